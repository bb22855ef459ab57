"""Measured against model Pr(0^m | 1), drawn in characters on logarithmic axes."""

import math
from collections.abc import Sequence

import numpy as np

from edgeplc.model.markov import Model
from edgeplc.model.sequence import MAX_BITS

LEGEND = "o measured   . model   @ both"
_COLUMNS = 68
_ROWS = 16
# Each of these divides the rows evenly, so that every decade has a row of its own.
_DECADES = (1, 2, 4)
_MARGIN = 7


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
    ticks = {column(10**power): power for power in range(across + 1)}
    return [*(_row(y, down, marks) for y in range(_ROWS + 1)), *_axis(ticks)]


def _row(y: int, decades: int, marks: dict[tuple[int, int], str]) -> str:
    power, between = divmod(y * decades, _ROWS)
    edge = "|" if between else f"{10**-power:g} +"
    cells = "".join(marks.get((y, x), " ") for x in range(_COLUMNS + 1))
    return f"{edge:>{_MARGIN + 1}}{cells}".rstrip()


def _axis(ticks: dict[int, int]) -> list[str]:
    """`ticks` gives the power of ten at each column that has one."""
    rule = "".join("+" if x in ticks else "-" for x in range(_COLUMNS + 1))
    labels = ""
    for x, power in ticks.items():
        label = f"{10**power}" if power < 4 else f"1e{power}"
        if (start := _MARGIN + 1 + x - len(label) // 2) > len(labels):
            labels = labels.ljust(start) + label
    return [" " * (_MARGIN + 1) + rule, labels]
