"""Plots in characters: Pr(0^m | 1), the error rate by phase, and the spectrum of the noise."""

import math
from collections.abc import Sequence

import numpy as np

from edgeplc.messages.cycle import Curve, CycleView
from edgeplc.model.markov import Model
from edgeplc.model.sequence import MAX_BITS

LEGEND = "o measured   . model   @ both"
_COLUMNS = 68
_ROWS = 16
# Each of these divides the rows evenly, so that every decade has a row of its own.
_DECADES = (1, 2, 4)
_MARGIN = 7
_CYCLE_ROWS, _SPECTRUM_ROWS = 12, 8
_CYCLE_DECADES = (1, 2, 3, 4, 6)


def plot_efrd(model: Model, lengths_bits: Sequence[int], measured: Sequence[float]) -> list[str]:
    points = [(m, p) for m, p in zip(lengths_bits, measured, strict=True) if m > 0 and p > 0]
    across = max(math.ceil(math.log10(max((m for m, _ in points), default=10))), 1)
    depth = -math.log10(min((p for _, p in points), default=1))
    down = next((decades for decades in _DECADES if decades >= depth), _DECADES[-1])

    def column(m: float) -> int:
        return round(math.log10(m) / across * _COLUMNS)

    def row(p: float) -> int:
        return round(-math.log10(max(p, 1e-300)) / down * _ROWS)

    lengths = np.rint(np.logspace(0, across, _COLUMNS + 1)).clip(1, MAX_BITS).astype(np.int64)
    curve = model.efrd(lengths).tolist()
    marks = {(row(p), column(m)): "." for m, p in zip(lengths.tolist(), curve, strict=True)}
    seen = {(row(p), column(m)) for m, p in points}
    marks |= {cell: "@" if cell in marks else "o" for cell in seen}
    ticks = {column(10**n): f"{10**n}" if n < 4 else f"1e{n}" for n in range(across + 1)}
    return [*(_row(y, down, marks) for y in range(_ROWS + 1)), *_axis(ticks)]


def plot_cycle(cycle: CycleView) -> list[str]:
    """On a logarithmic axis. A rate below it, such as 0, lies on the bottom row."""
    model, measured = (
        cycle.curve(cycle.own_rates(_COLUMNS + 1)),
        cycle.curve(cycle.measured_by_phase),
    )
    rates = [rate for rate in (*model.rates, *measured.rates) if rate > 0] or [1]
    top = math.ceil(math.log10(max(rates)))
    depth = top - math.log10(min(rates))
    down = next((decades for decades in _CYCLE_DECADES if decades >= depth), _CYCLE_DECADES[-1])

    def row(rate: float) -> int:
        return min(round((top - math.log10(max(rate, 1e-300))) / down * _CYCLE_ROWS), _CYCLE_ROWS)

    def cells(curve: Curve) -> set[tuple[int, int]]:
        points = zip(curve.phases.tolist(), curve.rates.tolist(), strict=True)
        return {(row(rate), int(phase * (_COLUMNS + 1))) for phase, rate in points}

    marks = dict.fromkeys(cells(model), ".")
    marks |= {cell: "@" if cell in marks else "o" for cell in cells(measured)}
    lines = []
    for y in range(_CYCLE_ROWS + 1):
        power, between = divmod(y * down, _CYCLE_ROWS)
        lines.append(_line("|" if between else f"1e{top - power} +", y, marks))
    labels = [f"{90 * n}" if cycle.mains else f"{n / 4:g}" for n in range(5)]
    labels[2] += " deg" if cycle.mains else ""
    return [*lines, *_axis({_COLUMNS * n // 4: label for n, label in enumerate(labels)})]


def plot_spectrum(levels_db: Sequence[float], low_hz: float, high_hz: float) -> list[str]:
    step_db = max(math.ceil((max(levels_db) - min(levels_db)) / (_SPECTRUM_ROWS - 2)), 1)
    top_db = step_db * math.ceil(max(levels_db) / step_db)
    marks: dict[tuple[int, int], str] = {}
    for x in range(_COLUMNS + 1):
        level_db = levels_db[min(x * len(levels_db) // _COLUMNS, len(levels_db) - 1)]
        marks |= {(y, x): "#" for y in range(round((top_db - level_db) / step_db), _SPECTRUM_ROWS)}
    lines = [_line(f"{top_db - y * step_db} +", y, marks) for y in range(_SPECTRUM_ROWS)]
    khz = np.linspace(low_hz, high_hz, 5) / 1e3
    return [*lines, *_axis({_COLUMNS * n // 4: f"{khz[n]:.4g}" for n in range(5)})]


def _row(y: int, decades: int, marks: dict[tuple[int, int], str]) -> str:
    power, between = divmod(y * decades, _ROWS)
    return _line("|" if between else f"{10**-power:g} +", y, marks)


def _line(edge: str, y: int, marks: dict[tuple[int, int], str]) -> str:
    cells = "".join(marks.get((y, x), " ") for x in range(_COLUMNS + 1))
    return f"{edge:>{_MARGIN + 1}}{cells}".rstrip()


def _axis(ticks: dict[int, str]) -> list[str]:
    """`ticks` gives the label at each column that has one."""
    rule = "".join("+" if x in ticks else "-" for x in range(_COLUMNS + 1))
    labels = ""
    for x, label in ticks.items():
        if (start := _MARGIN + 1 + x - len(label) // 2) > len(labels):
            labels = labels.ljust(start) + label
    return [" " * (_MARGIN + 1) + rule, labels]
