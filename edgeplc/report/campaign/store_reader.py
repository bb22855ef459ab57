"""Reads a state directory into periods.

Every bit is counted once: from its error runs where they remain, and from the counters in the link
reports where they have been thinned out. Nothing relies on times being in order.

Counts from link reports are dated to within five minutes, and those just before the oldest
remaining run are missing. Bits go under the time that the site's clock showed. If it went back from
thinned data to before the oldest run of the same start of the daemon, the thinned counts from there
on are left out.
"""

import math
from collections.abc import Callable, Iterator
from datetime import tzinfo
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from edgeplc._errors import InputError
from edgeplc._text import printable
from edgeplc.messages.event import Event
from edgeplc.messages.link_report import LinkReport, decode_link
from edgeplc.messages.model_document import decode_model_document
from edgeplc.model.runs import slice_runs
from edgeplc.report.campaign.periods import Period, period_at
from edgeplc.report.campaign.site_record import (
    GAP_MARK,
    Outage,
    PeriodRecord,
    RunSample,
    Setup,
    SiteEvent,
    SiteRecord,
)
from edgeplc.report.render import numbers
from edgeplc.report.sections.counts import bits_before
from edgeplc.store.history import STOPPED, DaemonRun, History, Stretch

CLOCK_JUMPED = "clock_jumped"
#: A host without a clock starts in 1970 or 2000.
EARLIEST_SET_CLOCK_S = 1e9

# The most runs kept, at 9 bytes each: for all periods together, and for one period.
_MAX_KEPT_RUNS, _MAX_RUNS_PER_PERIOD = 1 << 23, 1 << 21
_MAX_PERIODS = 8000
_MIN_JUMP_S = 60.0
# Thinning keeps a link report in every five minutes.
_THINNED_INTERVAL_S = 360.0


class _Link(NamedTuple):
    session: DaemonRun
    time_s: float
    report: LinkReport


def read_sites(
    history: History,
    zone: tzinfo,
    span_s: tuple[float, float],
    progress: Callable[[float], None] | None,
) -> list[SiteRecord]:
    """One record for each set-up that the store has seen within the span, the oldest first."""
    reader = _Reader(history, zone, span_s)
    reader.read_runs(progress)
    reader.read_links()
    reader.read_events()
    reader.read_models()
    reader.read_noise()
    setups = dict.fromkeys(map(_setup, history.sessions))
    found = [reader.sites[setup] for setup in setups if setup in reader.sites]
    return found or [SiteRecord(_setup(history.sessions[-1]), zone)]


class _Reader:
    def __init__(self, history: History, zone: tzinfo, span_s: tuple[float, float]) -> None:
        self.sites: dict[Setup, SiteRecord] = {}
        self._history, self._zone, self._span_s = history, zone, span_s
        self._period = period_at(0, zone)
        self._samples: list[RunSample] = []
        self._open_sample: RunSample | None = None
        self._first_stretch: Stretch | None = None
        self._thinned_s = math.inf, -math.inf
        # Keyed by identity, since two runs of the daemon can compare equal.
        self._run_order = {id(session): order for order, session in enumerate(history.sessions)}

    def read_runs(self, progress: Callable[[float], None] | None) -> None:
        last_s = min((self._history.span_s() or (0, 0))[1], self._span_s[1])
        previous = None
        for stretch in self._history.stretches(*self._span_s):
            first = self._first_stretch = self._first_stretch or stretch
            site = self._site(stretch.session)
            if previous is not None:
                _note_jump(site, stretch.start_s, stretch.start_s - previous.end_s)
            if stretch.gap_cause is None:
                self._take_measured(site, stretch)
            else:
                self._take_gap(site, stretch, previous)
            previous = stretch
            if progress and last_s > first.start_s:
                progress(max((stretch.end_s - first.start_s) / (last_s - first.start_s), 0))
        self._switch_sample(None)

    def read_links(self) -> None:
        previous: _Link | None = None
        is_thinned = True
        for session, time_s, payload in self._history.dated("link", *self._span_s):
            site, link = self._site(session), _Link(session, time_s, decode_link(payload))
            _add_to_mains(site, link.report, self._period_at(time_s).part)
            site.cautions |= {each.kind: (time_s, each) for each in link.report.cautions}
            # Thinning deletes the oldest runs first, so counters are used only before the first
            # run.
            is_thinned = is_thinned and self._precedes_the_runs(link)
            if is_thinned:
                is_same_run = previous and previous.session is session
                if earlier := previous if is_same_run else self._start_of_counting(link):
                    self._take_counters(site, earlier, link)
            previous = link

    def read_events(self) -> None:
        for session, time_s, payload in self._history.dated("event", *self._span_s):
            site, event = self._site(session), msgspec.json.decode(payload, type=Event)
            site.add_event(SiteEvent(time_s, event.kind, printable(event.message)))
            if event.duration_s and self._thinned_s[0] <= time_s <= self._thinned_s[1]:
                site.add_outage(
                    Outage(time_s - event.duration_s, time_s, event.duration_s, "outage")
                )

    def read_models(self) -> None:
        lacking = [
            period
            for site in self.sites.values()
            for period, record in site.periods.items()
            if record.bits and record.sample is None
        ]
        if not lacking:
            return
        since_s = max(min(lacking).start_s, self._span_s[0])
        until_s = min(max(lacking).end_s, self._span_s[1])
        nearest: dict[tuple[Setup, Period], tuple[float, bytes]] = {}
        for session, time_s, payload in self._history.dated("models", since_s, until_s):
            period = self._period_at(time_s)
            found = abs(time_s - (period.start_s + period.end_s) / 2), payload
            key = _setup(session), period
            nearest[key] = min(nearest.get(key, found), found)
        for (setup, period), (_, payload) in nearest.items():
            record = self.sites[setup].periods.get(period) if setup in self.sites else None
            if record and record.sample is None:
                record.published = decode_model_document(payload)

    def read_noise(self) -> None:
        for session, time_s, payload in self._history.noise(*self._span_s):
            if session is not None:
                self._site(session).noise.add(time_s, payload)

    def _site(self, session: DaemonRun) -> SiteRecord:
        setup = _setup(session)
        if setup not in self.sites:
            self.sites[setup] = SiteRecord(setup, self._zone)
        return self.sites[setup]

    def _period_at(self, time_s: float) -> Period:
        if not self._period.start_s <= time_s < self._period.end_s:
            self._period = period_at(time_s, self._zone)
        return self._period

    def _precedes_the_runs(self, link: _Link) -> bool:
        first = self._first_stretch
        if first is None:
            return True
        order, first_order = self._run_order[id(link.session)], self._run_order[id(first.session)]
        return (order, link.time_s) <= (first_order, first.start_s)

    def _start_of_counting(self, link: _Link) -> _Link | None:
        """A report of zero counts at the daemon's start, or None if that is too long ago."""
        report = link.report
        began_s = link.time_s - report.line_time_s
        earliest_s = min(self._period_at(link.time_s).start_s, link.time_s - _THINNED_INTERVAL_S)
        if began_s < max(earliest_s, self._span_s[0]):
            return None
        zero = LinkReport(schema=report.schema, site=report.site, time=report.time, locked=False)
        return _Link(link.session, began_s, zero)

    def _parts(
        self, site: SiteRecord, start_s: float, end_s: float
    ) -> Iterator[tuple[PeriodRecord, float]]:
        """Each period that a stretch of time touches, and the share of the stretch by its end."""
        time_s = start_s
        while True:
            period = self._period_at(time_s)
            time_s = period.end_s
            if time_s >= end_s:
                yield _record_of(site, period), 1.0
                return
            yield _record_of(site, period), (time_s - start_s) / (end_s - start_s)

    def _take_measured(self, site: SiteRecord, stretch: Stretch) -> None:
        first = 0
        for record, share in self._parts(site, stretch.start_s, stretch.end_s):
            stop = round(share * stretch.bits)
            if stop == first:
                continue
            runs, errors = stretch.runs, stretch.errors
            if stop - first < stretch.bits:
                runs = slice_runs(runs, np.cumsum(runs.lengths), first, stop)
                errors = int(runs.lengths @ runs.symbols)
            if record.sample is None:
                record.sample = RunSample()
                self._samples.append(record.sample)
            self._switch_sample(record.sample)
            record.sample.add(runs)
            while record.sample.kept_runs > _MAX_RUNS_PER_PERIOD:
                record.sample.halve()
            record.bits += stop - first
            record.errors += errors
            first = stop
        _add_to_rate(site, stretch)

    def _switch_sample(self, sample: RunSample | None) -> None:
        if self._open_sample is not None and self._open_sample is not sample:
            self._open_sample.add(GAP_MARK)
            self._open_sample.flush()
            while sum(sample.kept_runs for sample in self._samples) > _MAX_KEPT_RUNS:
                max(self._samples, key=lambda sample: sample.kept_runs).halve()
        self._open_sample = sample

    def _take_gap(self, site: SiteRecord, stretch: Stretch, previous: Stretch | None) -> None:
        if self._open_sample is not None:
            self._open_sample.add(GAP_MARK)
        cause, duration_s = stretch.gap_cause or "", stretch.bits / site.setup.bit_rate_bps
        if stretch.bits:
            # A period that is all outage still gets its row.
            list(self._parts(site, stretch.start_s, stretch.end_s))
        elif cause == STOPPED and previous and _setup(previous.session) == site.setup:
            duration_s = (stretch.end_s - stretch.start_s) * (
                stretch.start_s > EARLIEST_SET_CLOCK_S
            )
        if duration_s:
            site.gap_s[cause] += duration_s
            outage = Outage(stretch.start_s, stretch.end_s, duration_s, cause)
            site.add_outage(outage, continues=_continues(previous, stretch))

    def _take_counters(self, site: SiteRecord, earlier: _Link, later: _Link) -> None:
        """What was counted between two link reports goes to the period of their middle."""
        before, after = earlier.report, later.report
        for cause, bits in after.gap_bits_by_cause.items():
            if lost := bits - before.gap_bits_by_cause.get(cause, 0):
                site.gap_s[cause] += lost / site.setup.bit_rate_bps
        duration_s, passed_s = after.line_time_s - before.line_time_s, later.time_s - earlier.time_s
        _note_jump(site, later.time_s, passed_s if passed_s < 0 else max(passed_s - duration_s, 0))
        if passed_s >= 0:
            # A replay can be faster than the line.
            duration_s = min(duration_s, passed_s)
        middle_s = later.time_s - duration_s / 2
        bits, errors = after.bits - before.bits, after.errors - before.errors
        record = _record_of(site, self._period_at(middle_s))
        record.bits += bits
        record.errors += errors
        if bits:
            site.rate.widen_to(duration_s)
            site.rate.add(middle_s, bits, errors)
        first_s, last_s = self._thinned_s
        self._thinned_s = min(first_s, earlier.time_s), max(last_s, later.time_s)


def _setup(session: DaemonRun) -> Setup:
    return Setup(session.site, session.profile, session.source, session.bit_rate_bps)


def _record_of(site: SiteRecord, period: Period) -> PeriodRecord:
    if period not in site.periods:
        if len(site.periods) == _MAX_PERIODS:
            raise InputError(f"the campaign has over {_MAX_PERIODS // 4:,} days: give --since")
        site.periods[period] = PeriodRecord()
    return site.periods[period]


def _continues(previous: Stretch | None, gap: Stretch) -> bool:
    if previous is None or previous.gap_cause != gap.gap_cause:
        return False
    return abs(gap.start_s - previous.end_s) <= _MIN_JUMP_S


def _note_jump(site: SiteRecord, time_s: float, jump_s: float) -> None:
    """Records a clock jump. A forward one is ignored for a trace, whose pipe may have paused."""
    if jump_s < -_MIN_JUMP_S or (jump_s > _MIN_JUMP_S and site.setup.source != "trace"):
        way = "forward" if jump_s > 0 else "back"
        message = f"the clock jumped {way} by {numbers.duration(abs(jump_s))}"
        site.add_event(SiteEvent(time_s, CLOCK_JUMPED, message))


def _add_to_mains(site: SiteRecord, report: LinkReport, part: int) -> None:
    site.link_reports += report.locked
    if report.ber_by_mains_phase:
        mains = site.mains[report.phase_zero or "arbitrary", part]
        mains.reports += 1
        mains.ber_sums = mains.ber_sums + report.ber_by_mains_phase
        mains.frequency_sum_hz += report.mains_hz or 0


def _add_to_rate(site: SiteRecord, stretch: Stretch) -> None:
    rate, start_s, duration_s = site.rate, stretch.start_s, stretch.end_s - stretch.start_s
    rate.make_room(duration_s)
    first, stop = math.floor(start_s / rate.step_s), math.ceil(stretch.end_s / rate.step_s)
    if stop - first <= 1 or duration_s <= 0:
        rate.add(start_s, stretch.bits, stretch.errors)
        return
    edges_s = np.arange(first, stop + 1) * rate.step_s
    places = (np.clip((edges_s - start_s) / duration_s, 0, 1) * stretch.bits).round()
    errors = bits_before(stretch.runs, stretch.runs.symbols != 0, places.astype(np.int64))
    totals = zip(places.tolist(), errors.tolist(), strict=True)
    for step, (before, after) in enumerate(pairwise(totals), first):
        if after[0] > before[0]:
            rate.add((step + 0.5) * rate.step_s, round(after[0] - before[0]), after[1] - before[1])
