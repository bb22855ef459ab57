"""The error rate through time, over lanes of outages and events."""

import math
from collections.abc import Sequence
from datetime import datetime, tzinfo
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure

from edgeplc._text import counted
from edgeplc.report.campaign.periods import local_time
from edgeplc.report.campaign.site_record import SiteRecord
from edgeplc.report.campaign.store_reader import CLOCK_JUMPED
from edgeplc.report.render import canvas, numbers
from edgeplc.report.render.chart import set_log_range
from edgeplc.report.render.document import Column, Plot, Table
from edgeplc.report.sections.counts import Counts
from edgeplc.store.history import STOPPED

_DAY_S = 86400
_MAX_STEPS, _MAX_MARKS = 400, 200
# Data this far apart, as from a clock that was not set, get time lines of their own.
_APART_S = 7 * _DAY_S
_MAX_TIMELINES = 3
_LANES = {
    "channel_changed": ("channel changed", "D", canvas.PURPLE),
    "link_lost": ("link lost", "v", canvas.VERMILION),
    "radio_fault": ("radio fault", "X", canvas.INK),
    "store_fault": ("store fault", "s", canvas.ORANGE),
    CLOCK_JUMPED: ("clock jumped", "o", canvas.GREEN),
}
_LEFT_IN, _BOTTOM_IN, _LANE_IN, _RATE_IN = 1.3, 0.72, 0.24, 2.1


class _Steps(NamedTuple):
    start_s: float
    step_s: float
    bits: Counts
    errors: Counts

    @property
    def end_s(self) -> float:
        return self.start_s + self.step_s * self.bits.size


def timelines(site: SiteRecord) -> list[Plot]:
    spans = _spans(site)
    longest = sorted(spans, key=lambda span: span[0] - span[1])[:_MAX_TIMELINES]
    plots = []
    for number, span in enumerate(sorted(longest), 1):
        steps = _steps(site, *span)
        name = "timeline" if len(longest) == 1 else f"timeline-{number}"
        caption = f"Errors per bit, in steps of {numbers.duration(steps.step_s)}."
        if left_out := len(spans) - len(longest):
            caption += f" Left out: {counted(left_out, 'shorter spell')} of data, far apart."
        rows = [
            (local_time(steps.start_s + i * steps.step_s, site.zone), bits, errors)
            for i, (bits, errors) in enumerate(np.column_stack(steps[2:]).tolist())
        ]
        data = Table(name, None, [Column("start"), Column("bits"), Column("errors")], rows)
        first, last = (
            datetime.fromtimestamp(t, site.zone).date() for t in (span[0], span[1] - 1e-3)
        )
        title = f"Error rate, {first}" if first == last else f"Error rate, {first} to {last}"
        plots.append(Plot(name, title, caption, partial(_draw, site, steps), data, is_wide=True))
    return plots


def _spans(site: SiteRecord) -> list[tuple[float, float]]:
    """The spells in which the daemon ran."""
    step_s = site.rate.step_s
    spans = [(step * step_s, (step + 1) * step_s) for step in site.rate.bits]
    spans += [(o.start_s, o.end_s) for o in site.outages if o.cause != STOPPED]
    return _joined(spans, _APART_S)


def _joined(spans: Sequence[tuple[float, float]], apart_s: float) -> list[tuple[float, float]]:
    joined: list[tuple[float, float]] = []
    for start_s, end_s in sorted(spans):
        if joined and start_s - joined[-1][1] <= apart_s:
            joined[-1] = joined[-1][0], max(joined[-1][1], end_s)
        else:
            joined.append((start_s, end_s))
    return joined


def _steps(site: SiteRecord, start_s: float, end_s: float) -> _Steps:
    rate = site.rate
    joined = 2 ** math.ceil(math.log2(max((end_s - start_s) / rate.step_s / _MAX_STEPS, 1)))
    step_s = joined * rate.step_s
    first = math.floor(start_s / step_s)
    counts = np.zeros((2, max(math.ceil(end_s / step_s) - first, 1)), np.int64)
    for step, bits in rate.bits.items():
        if 0 <= (place := step // joined - first) < counts.shape[1]:
            counts[:, place] += bits, rate.errors[step]
    return _Steps(first * step_s, step_s, counts[0], counts[1])


def _draw(site: SiteRecord, steps: _Steps) -> Figure:
    """Time runs from 0 to 1."""
    span_s = steps.end_s - steps.start_s
    marks: dict[str, set[float]] = {}
    for event in site.events:
        if event.kind in _LANES and steps.start_s <= event.time_s <= steps.end_s:
            place = round((event.time_s - steps.start_s) / span_s * _MAX_MARKS) / _MAX_MARKS
            marks.setdefault(event.kind, set()).add(place)
    kinds = [kind for kind in _LANES if kind in marks]
    lanes_in, width_in = _LANE_IN * (2 + len(kinds)), canvas.WIDE_IN - _LEFT_IN - 0.45
    figure = Figure((canvas.WIDE_IN, _BOTTOM_IN + lanes_in + _RATE_IN + 0.25))
    lanes = canvas.add_axes(figure, _LEFT_IN, _BOTTOM_IN, width_in, lanes_in)
    rate = canvas.add_axes(figure, _LEFT_IN, _BOTTOM_IN + lanes_in + 0.1, width_in, _RATE_IN)

    _draw_rate(rate, steps)
    edges = np.linspace(0, 1, steps.bits.size + 1)
    clean = np.column_stack((edges[:-1], edges[1:]))[(steps.bits > 0) & (steps.errors == 0)]
    _draw_bars(lanes, 0, clean.tolist(), canvas.SKY)
    outages_s = np.array([(outage.start_s, outage.end_s) for outage in site.outages])
    _draw_bars(lanes, 1, ((outages_s - steps.start_s) / span_s).tolist(), canvas.GREY)
    for lane, kind in enumerate(kinds, 2):
        _, marker, colour = _LANES[kind]
        places = sorted(marks[kind])
        lanes.plot(places, [lane] * len(places), marker, color=colour, markersize=5, clip_on=False)

    times_s, labels = _time_ticks(steps.start_s, steps.end_s, site.zone)
    ticks = [(time_s - steps.start_s) / span_s for time_s in times_s]
    rate.set_xticks(ticks, [])
    rate.set(xlim=(0, 1), ylabel="Errors per bit")
    lanes.set_xticks(ticks, labels)
    names = ["no errors", "not measured", *(_LANES[kind][0] for kind in kinds)]
    lanes.set_yticks(range(len(names)), names, size=9)
    lanes.set(xlim=(0, 1), ylim=(len(names) - 0.5, -0.5), xlabel=f"Time in {site.zone}")
    return figure


def _draw_rate(axes: Axes, steps: _Steps) -> None:
    rates = np.where(steps.errors > 0, steps.errors / np.maximum(steps.bits, 1), np.nan)
    edges = np.linspace(0, 1, rates.size + 1)
    axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(rates, 2), color=canvas.BLUE, linewidth=1.3)
    # A step between two without errors is too short to see as a line.
    is_blank = np.pad(np.isnan(rates), 1, constant_values=True)
    lone = np.flatnonzero(is_blank[:-2] & ~is_blank[1:-1] & is_blank[2:])
    axes.plot((lone + 0.5) / rates.size, rates[lone], ".", color=canvas.BLUE, markersize=4)
    set_log_range(axes, rates)


def _draw_bars(axes: Axes, lane: int, spans: Sequence[tuple[float, float]], colour: str) -> None:
    """Draws spans of time, each wide enough to be seen however short it is."""
    min_width = 1 / (2 * _MAX_STEPS)
    seen = [(max(start, 0), min(end, 1)) for start, end in spans if end > 0 and start < 1]
    if bars := [(start, max(end - start, min_width)) for start, end in _joined(seen, min_width)]:
        axes.broken_barh(bars, (lane - 0.3, 0.6), color=colour, linewidth=0, zorder=2)


def _time_ticks(start_s: float, end_s: float, zone: tzinfo) -> tuple[list[float], list[str]]:
    """Round times on the site's clock. The date is under the first of each day."""
    locator: Any = AutoDateLocator(zone, minticks=3, maxticks=10)  # type: ignore[no-untyped-call]
    ends = (datetime.fromtimestamp(time_s, zone) for time_s in (start_s, max(end_s, start_s + 5)))
    times_s = [round(day * _DAY_S) for day in locator.tick_values(*ends)]
    times_s = [time_s for time_s in times_s if start_s <= time_s <= end_s]
    moments = [datetime.fromtimestamp(time_s, zone) for time_s in times_s]
    if len(moments) > 1 and all(
        moment.hour == moment.minute == 0 == moment.second for moment in moments
    ):
        return times_s, [str(moment.date()) for moment in moments]
    clock = "%H:%M:%S" if any(moment.second for moment in moments) else "%H:%M"
    return times_s, [
        moment.strftime(clock)
        + ("" if last and last.date() == moment.date() else f"\n{moment.date()}")
        for last, moment in pairwise([None, *moments])
        if moment
    ]
