"""Cuts and joins the pieces in which errors travel, without changing a bit."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from edgeplc._core.runs import Runs
from edgeplc.link.results import BITS_PER_SYMBOL, Gap, MainsPhase, Measured, Piece
from edgeplc.model.runs import merge_runs, slice_runs
from edgeplc.model.sequence import GAP, Anchor

# A block of a trace holds far fewer. The bound is for a file that names bits which never come.
_MAX_ANCHORS = 1 << 18


def pieces_of_marked_runs(runs: Runs, start_s: float, bit_rate_bps: float) -> Iterator[Piece]:
    """Splits an error file's runs, in which GAP marks a gap, into measured pieces and gaps."""
    kept = (runs.lengths > 0) | (runs.symbols == GAP)
    if not kept.any():
        return
    symbols, lengths = merge_runs([Runs(runs.symbols[kept], runs.lengths[kept])])
    first = 0
    for stop in [*np.flatnonzero(symbols == GAP).tolist(), symbols.size]:
        if first < stop:
            bits = int(lengths[first:stop].sum())
            yield Measured(start_s, bits, {"qpsk": Runs(symbols[first:stop], lengths[first:stop])})
            start_s += bits / bit_rate_bps
        if stop < symbols.size:
            yield Gap(start_s, int(lengths[stop]), "not_in_trace")
            start_s += int(lengths[stop]) / bit_rate_bps
        first = stop + 1


class AnchorFollower:
    """Gives a trace's pieces the mains phase of its anchors, which it gets ahead of them."""

    def __init__(self, bit_rate_bps: float) -> None:
        self.anchors: deque[Anchor] = deque(maxlen=_MAX_ANCHORS)
        self._bit_rate_bps, self._measured_bits = bit_rate_bps, 0
        self._phase: MainsPhase | None = None

    def phased(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        for piece in pieces:
            if isinstance(piece, Gap):
                self._phase = None
                yield piece
            elif self.anchors or self._phase:
                yield from self._parts(Cutter(piece, self._bit_rate_bps))
            else:
                self._measured_bits += piece.bits
                yield piece

    def _parts(self, cutter: "Cutter") -> Iterator[Measured]:
        while cutter.bits_left:
            while self.anchors and (late_bits := self._measured_bits - self.anchors[0].bit) >= 0:
                _, cycles, cycles_per_bit, epoch, _ = self.anchors.popleft()
                self._phase = MainsPhase(cycles, cycles_per_bit, epoch).after(late_bits)
            part = cutter.take(-late_bits if self.anchors else cutter.bits_left)
            yield replace(part, mains=self._phase)
            self._measured_bits += part.bits
            self._phase = self._phase and self._phase.after(part.bits)


class Cutter:
    """Hands out one `Measured` in parts. With several modulations, cut it between symbols."""

    def __init__(self, piece: Measured, bit_rate_bps: float) -> None:
        self._piece, self._bit_rate_bps = piece, bit_rate_bps
        self._ends = {name: np.cumsum(runs.lengths) for name, runs in piece.runs.items()}
        self._taken = 0

    @property
    def bits_left(self) -> int:
        return self._piece.bits - self._taken

    @property
    def bits_left_in_run(self) -> int:
        ends = self._ends["qpsk"]
        return int(ends[ends.searchsorted(self._taken, "right")]) - self._taken

    def take(self, bits: int) -> Measured:
        first, stop = self._taken, min(self._taken + bits, self._piece.bits)
        self._taken = stop
        parts = {}
        for name, runs in self._piece.runs.items():
            size = BITS_PER_SYMBOL[name]
            parts[name] = slice_runs(runs, self._ends[name], first * size // 2, stop * size // 2)
        start_s, mains = self._piece.start_s + first / self._bit_rate_bps, self._piece.mains
        return Measured(start_s, stop - first, parts, mains.after(first) if mains else None)
