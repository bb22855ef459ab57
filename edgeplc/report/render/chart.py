"""Series on one pair of axes. A chart's CSV holds the very numbers that it draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from edgeplc.report.render import canvas, numbers
from edgeplc.report.render.document import Cell, Column, Plot, Table

_LEFT_IN, _RIGHT_IN, _BOTTOM_IN, _AXES_IN, _LEGEND_ROW_IN = 0.9, 0.2, 0.55, 2.55, 0.21
_LEGEND_LETTERS_PER_INCH = 11
# A free y is in decibels. A narrower range would make chance look like a pattern.
_MIN_RANGE_DB = 10
_STEP_DASHES = ("-", "--", "-.", ":")


class Series(NamedTuple):
    #: Empty for a line that only joins the points of another series.
    label: str
    x: NDArray[Any]
    #: NaN where there is no value.
    y: NDArray[Any]
    #: Points are measurements, and a step starts at its x. The last x of steps ends them.
    look: Literal["points", "steps", "line", "dashes"]
    #: Its place in the palette.
    colour: int = 0
    in_legend: bool = True


class Scale(NamedTuple):
    #: Used in the exported CSV.
    key: str
    label: str
    is_log: bool = False
    ticks: Sequence[float] = ()
    #: The ticks of a linear x count in this, as its label says.
    unit: int = 1
    #: A linear axis that spans only its values, which may be negative.
    is_free: bool = False


MAINS_PHASE = Scale("phase_deg", "Phase of the mains cycle (degrees)", ticks=range(0, 361, 90))


@dataclass(frozen=True)
class Chart:
    x: Scale
    y: Scale
    series: Sequence[Series]
    #: Stretches of x to shade, as not measured.
    gaps: Sequence[tuple[float, float]] = ()
    is_wide: bool = False

    def plot(self, name: str, title: str, caption: str) -> Plot:
        rows: list[Sequence[Cell]] = [
            (series.label, x, None if math.isnan(y) else y)
            for series in self.series
            if series.label
            for x, y in zip(series.x.tolist(), series.y.tolist(), strict=False)
        ]
        columns = [Column("series"), Column(self.x.key), Column(self.y.key)]
        return Plot(name, title, caption, self.draw, Table(name, None, columns, rows), self.is_wide)

    def draw(self) -> Figure:
        width_in = canvas.WIDE_IN if self.is_wide else canvas.WIDTH_IN
        axes_width_in = width_in - _LEFT_IN - _RIGHT_IN
        labels = [s.label for s in self.series if s.in_legend] + ["not measured"] * bool(self.gaps)
        letters = max(map(len, labels)) + 3
        columns = min(max(int(axes_width_in * _LEGEND_LETTERS_PER_INCH / letters), 1), len(labels))
        legend_in = math.ceil(len(labels) / columns) * _LEGEND_ROW_IN + 0.15
        axes_in = 1.2 * _AXES_IN if self.is_wide else _AXES_IN
        figure = Figure((width_in, _BOTTOM_IN + axes_in + legend_in))
        axes = canvas.add_axes(figure, _LEFT_IN, _BOTTOM_IN, axes_width_in, axes_in)
        self._set_scales(axes)
        for series in self.series:
            self._draw_series(axes, series)
        if self.gaps:
            spans = [(start, end - start) for start, end in self.gaps]
            look: dict[str, Any] = {"color": "#d5d9de", "linewidth": 0, "label": "not measured"}
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **look)
        spacing = {"borderaxespad": 0.2, "columnspacing": 1, "handlelength": 1.6, "borderpad": 0}
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1.02), ncols=columns, **spacing)
        return figure

    def _set_scales(self, axes: Axes) -> None:
        """The measurements set the range of y: a model's tail may fall for ever."""
        x = np.concatenate([series.x for series in self.series])
        measured = [series.y for series in self.series if series.look in ("points", "steps")]
        y = np.concatenate(measured or [series.y for series in self.series])
        axes.set(xlabel=self.x.label, ylabel=self.y.label)
        if self.x.is_log:
            axes.set(xscale="log", xlim=(0.85, max(1.2 * x.max(), 10)))
            canvas.mark_decades(axes.xaxis)
        elif self.x.is_free:
            axes.set_xlim(_span(x, 0.02, 1e-3))
            axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
        elif self.x.ticks:
            axes.set(xticks=self.x.ticks, xlim=(self.x.ticks[0], self.x.ticks[-1]))
        else:
            axes.set_xlim(-0.03 * x.max(), 1.03 * x.max())
            axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
            axes.xaxis.set_major_formatter(
                FuncFormatter(lambda value, _: f"{value / self.x.unit:g}")
            )
        if self.y.is_log:
            set_log_range(axes, y)
        elif self.y.is_free:
            axes.set_ylim(_span(y, 0.06, _MIN_RANGE_DB))
            axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        else:
            axes.set_ylim(0, 1.08 * np.nanmax(y) or 1)
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _linear_tick(value)))

    def _draw_series(self, axes: Axes, series: Series) -> None:
        look: dict[str, Any] = {
            "color": canvas.COLOURS[series.colour],
            "label": series.label if series.in_legend else None,
        }
        y = np.where(series.y > 0, series.y, np.nan) if self.y.is_log else series.y
        if series.look == "points":
            look |= {"marker": canvas.MARKERS[series.colour], "linestyle": "none", "zorder": 3}
            axes.plot(series.x, y, markersize=4.2, markerfacecolor="none", **look)
        elif series.look == "steps":
            x, dashes = np.repeat(series.x, 2)[1:-1], _STEP_DASHES[series.colour]
            axes.plot(x, np.repeat(y, 2), linestyle=dashes, linewidth=1.3, clip_on=False, **look)
        else:
            axes.plot(series.x, y, "--" if series.look == "dashes" else "-", linewidth=1.4, **look)


def _span(values: NDArray[Any], margin: float, min_span: float) -> tuple[float, float]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    reach = (0.5 + margin) * max(high - low, min_span)
    return (low + high) / 2 - reach, (low + high) / 2 + reach


def set_log_range(axes: Axes, probabilities: NDArray[Any]) -> None:
    shown = probabilities[probabilities > 0]
    low, high = (shown.min() / 3, shown.max() * 2) if shown.size else (1e-6, 1)
    axes.set(yscale="log", ylim=(low, min(high, 1.3)))
    canvas.mark_decades(axes.yaxis)


def _linear_tick(value: float) -> str:
    return numbers.scientific(value, 2).replace(".0×", "×") if 0 < value < 1e-4 else f"{value:g}"
