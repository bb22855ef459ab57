"""Gaps where captures of noise were joined.

An oscilloscope's capture is often too short to lock on. So the receiver gets captures end to end
under one unbroken probe, and the gaps are cut into its results afterwards.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.runs import Runs
from edgeplc.link.results import BITS_PER_SYMBOL, Gap, Measured, Modulation, Piece

# A tone jumps in phase at a splice. The matched filter and the equaliser spread that this far.
_GUARD_SYMBOLS = 32


class _Splice(NamedTuple):
    start: int
    end: int
    lost_symbols: int
    cause: str


class Splices:
    """Symbols are numbered as the receiver saw them."""

    def __init__(self, symbol_rate_hz: float) -> None:
        self._count = 0
        self._symbol_rate_hz = symbol_rate_hz
        self._coming: deque[_Splice] = deque()
        self._next_symbol = self._lost_symbols = 0

    def add(self, symbol: int, lost_symbols: int, cause: str) -> None:
        self._count += 1
        start = symbol - _GUARD_SYMBOLS
        if self._coming and self._coming[-1].end >= start:
            overlapped = self._coming.pop()
            start, lost_symbols = overlapped.start, lost_symbols + overlapped.lost_symbols
        self._coming.append(_Splice(start, symbol + _GUARD_SYMBOLS, lost_symbols, cause))

    def cut(self, pieces: list[Piece]) -> list[Piece]:
        if not self._count:
            self._next_symbol += sum(piece.bits for piece in pieces) // 2
            return pieces
        return [part for piece in pieces for part in self._cut_one(piece)]

    def _cut_one(self, piece: Piece) -> list[Piece]:
        first, end = self._next_symbol, self._next_symbol + piece.bits // 2
        parts: list[Piece] = []
        runs = {} if isinstance(piece, Gap) else piece.runs
        ends = {name: np.cumsum(each.lengths) for name, each in runs.items()}
        while (start := self._next_symbol) < end:
            start_s = piece.start_s + (start - first + self._lost_symbols) / self._symbol_rate_hz
            splice = self._coming[0] if self._coming else _Splice(end, end, 0, "")
            if start < splice.start:
                stop = min(splice.start, end)
                parts.append(_part(piece, ends, start - first, stop - first, start_s))
            else:
                stop = min(splice.end, end)
                lost = self._coming.popleft().lost_symbols if stop == splice.end else 0
                self._lost_symbols += lost
                parts.append(Gap(start_s, 2 * (stop - start + lost), splice.cause))
            self._next_symbol = stop
        return parts


def _part(
    piece: Piece,
    ends: Mapping[Modulation, NDArray[np.int64]],
    start: int,
    stop: int,
    start_s: float,
) -> Piece:
    """`ends` are those of the piece's runs."""
    if isinstance(piece, Gap):
        return replace(piece, start_s=start_s, bits=2 * (stop - start))
    runs = {}
    for name, (symbols, lengths) in piece.runs.items():
        low, high = BITS_PER_SYMBOL[name] * start, BITS_PER_SYMBOL[name] * stop
        first, last = ends[name].searchsorted((low + 1, high))
        kept = lengths[first : last + 1].copy()
        kept[0] = ends[name][first] - low
        kept[-1] -= ends[name][last] - high
        runs[name] = Runs(symbols[first : last + 1], kept)
    mains = piece.mains and piece.mains.after(2 * start)
    return Measured(start_s, 2 * (stop - start), runs, mains)
