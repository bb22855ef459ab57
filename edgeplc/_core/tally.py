"""Counts that describe a sequence without a model. csrc/include/api_tally.h defines each."""

import math
from typing import NamedTuple

import numpy as np

from edgeplc._core._native import ffi, lib
from edgeplc._core.buffers import pointer
from edgeplc._core.markov import Floats
from edgeplc._core.runs import Runs

#: The shortest length in each bin, and the end of the last.
LENGTH_EDGES_BITS = np.array(
    [1, 2, 3, *((4 + k % 4) * 2.0 ** (k // 4) for k in range(lib.TALLY_LENGTH_BINS - 2))]
)
BATCHES: int = lib.TALLY_BATCHES

_SUMS = np.dtype(
    [
        ("symbol_bits", float, lib.TALLY_SYMBOLS),
        ("steps", float, (lib.TALLY_SYMBOLS, lib.TALLY_SYMBOLS)),
        ("ended", float, (2, lib.TALLY_LENGTH_BINS)),
        ("cut_short", float, (2, lib.TALLY_LENGTH_BINS)),
        ("pair_shorter", float, lib.TALLY_OCTAVES),
        ("pair_each", float, lib.TALLY_OCTAVES),
        ("batch_bits", float, BATCHES),
        ("batch_errors", float, BATCHES),
    ]
)
assert _SUMS.itemsize == ffi.sizeof("tally_sums")
SUM_COUNT = _SUMS.itemsize // 8


class WeightedRuns(NamedTuple):
    """Runs, the weight where each starts, and the summed weight of each one's bits."""

    runs: Runs
    entry_weights: Floats
    bit_weights: Floats


class BatchPlace(NamedTuple):
    width_bits: int = 1
    filled_bits: int = 0
    batch: int = 0


class Tally:
    def __init__(self, sums: Floats | None = None, place: BatchPlace | None = None) -> None:
        self.sums = np.zeros(SUM_COUNT) if sums is None else sums
        self._cursor = ffi.new("tally_cursor *", [*(place or BatchPlace()), -1, -1])
        self._c_sums = ffi.from_buffer("tally_sums *", self.sums)
        fields = self.sums.view(_SUMS)[0]
        self.symbol_bits: Floats = fields["symbol_bits"]
        self.steps: Floats = fields["steps"]
        self.ended: Floats = fields["ended"]
        self.cut_short: Floats = fields["cut_short"]
        self.pair_shorter: Floats = fields["pair_shorter"]
        self.pair_each: Floats = fields["pair_each"]
        self.batch_bits: Floats = fields["batch_bits"]
        self.batch_errors: Floats = fields["batch_errors"]

    @property
    def place(self) -> BatchPlace:
        cursor = self._cursor
        return BatchPlace(cursor.batch_width_bits, cursor.batch_filled_bits, cursor.batch)

    @property
    def bits(self) -> float:
        return math.fsum(self.symbol_bits.tolist())

    @property
    def errors(self) -> float:
        return math.fsum(self.symbol_bits[1:].tolist())

    @property
    def runs(self) -> float:
        """Those whose start and end were both seen."""
        return float(self.ended.sum())

    def copy(self) -> "Tally":
        twin = Tally(self.sums.copy())
        twin._cursor[0] = self._cursor[0]
        return twin

    def add(self, runs: Runs) -> None:
        """Adds whole segments at full weight."""
        self._add(runs, True, 0.0, ffi.NULL, ffi.NULL)

    def add_weighted(self, block: WeightedRuns, rate: float) -> None:
        """Adds runs of which the last has ended, or is a gap."""
        self._add(block.runs, False, rate, pointer(block.entry_weights), pointer(block.bit_weights))

    def _add(self, runs: Runs, ends_segment: bool, rate: float, *weights: object) -> None:
        arrays = pointer(runs.symbols), pointer(runs.lengths), runs.symbols.size
        lib.tally_runs(self._c_sums, self._cursor, *arrays, ends_segment, rate, *weights)


class FrameLayout(NamedTuple):
    length: int
    symbol_bits: int
    depth: int
    #: The wrong symbols that a frame survives: interleaved, and then not.
    max_wrong: tuple[int, int]


class FrameTally(NamedTuple):
    blocks: int
    lost: tuple[int, int]
    #: The sum over the blocks of the square of their losses, both codes together.
    squares: int


class FrameCounter:
    """Counts the frames that two codes would lose. csrc/include/api_frames.h has the rules."""

    def __init__(self) -> None:
        self._c = ffi.new("frames_counter *")

    def set_layout(self, layout: FrameLayout | None) -> None:
        """The open block keeps its layout. The tallies start again, and None counts nothing."""
        if layout:
            assert layout.depth <= lib.FRAMES_MAX_DEPTH and max(layout.max_wrong) < layout.length
        lib.frames_set_layout(self._c, ffi.new("frames_layout *", layout))

    def count(self, runs: Runs) -> None:
        symbols, lengths = runs
        lib.frames_count(self._c, pointer(symbols), pointer(lengths), symbols.size)

    @property
    def is_carrying(self) -> bool:
        """Whether the open block began before the last `set_layout`."""
        return bool(self._c.is_carried)

    @property
    def tallies(self) -> tuple[FrameTally, ...]:
        """Of the blocks that began after the last `set_layout`, and of the one that was open."""
        return tuple(
            FrameTally(tally.blocks, (tally.lost[0], tally.lost[1]), tally.squares)
            for tally in self._c.tallies
        )
