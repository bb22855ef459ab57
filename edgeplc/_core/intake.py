"""Joins pieces of input into blocks of whole runs, and detects a change of channel."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from edgeplc._core._native import ffi, lib
from edgeplc._core.buffers import pointer
from edgeplc._core.markov import Floats
from edgeplc._core.runs import Runs

ONSET_BITS: int = lib.DETECTOR_ONSET_BITS
MIN_BLOCK_RUNS = 24
MAX_BLOCK_RUNS = 4096
#: At least this many of the latest runs are kept.
RECENT_RUNS = 16384
_CAPACITY_RUNS = RECENT_RUNS + 3 * MAX_BLOCK_RUNS


class Stop(IntEnum):
    DONE = lib.INTAKE_DONE
    BLOCK = lib.INTAKE_BLOCK
    CHANGE = lib.INTAKE_CHANGE
    BAD_SYMBOL = lib.INTAKE_BAD_SYMBOL
    BAD_LENGTH = lib.INTAKE_BAD_LENGTH


class Alarm(NamedTuple):
    #: Whether onsets or errors raised the alarm, and their rate per bit before and after.
    by_onsets: bool
    rates: tuple[float, float]
    error_probabilities: tuple[float, float]
    #: How long ago the change was: at least, most likely, and at most.
    ages_bits: tuple[int, int, int]


class Intake:
    def __init__(self, alphabet: int) -> None:
        self._runs = Runs(np.zeros(_CAPACITY_RUNS, np.uint8), np.zeros(_CAPACITY_RUNS, np.int64))
        self._pointers = [pointer(array) for array in self._runs]
        self._state = state = ffi.new("intake *", self._pointers)
        state.alphabet, state.min_runs = alphabet, MIN_BLOCK_RUNS
        #: The change detector's statistics of the channel's past.
        self.baselines: Floats = np.frombuffer(ffi.buffer(state.detector.baselines))
        self.start_block()

    @property
    def bits(self) -> int:
        return int(self._state.bits)

    @property
    def errors(self) -> int:
        return int(self._state.errors)

    @property
    def block(self) -> Runs:
        """The runs since the last block, as a view that is valid until the next call."""
        return self._slice(self._state.block_start)

    @property
    def recent(self) -> Runs:
        """The latest runs, as a view that is valid until the next call."""
        return self._slice(max(self._state.count - RECENT_RUNS, 0))

    @property
    def alarm(self) -> Alarm:
        alarm = self._state.detector.alarm
        cell_bits = lib.DETECTOR_CELL_BITS << alarm.level
        window_bits = lib.DETECTOR_WINDOW * cell_bits
        return Alarm(
            alarm.measure == lib.DETECTOR_ONSETS,
            (alarm.before[alarm.measure], alarm.after[alarm.measure]),
            (alarm.before[lib.DETECTOR_ERRORS], alarm.after[lib.DETECTOR_ERRORS]),
            (window_bits - cell_bits, window_bits, window_bits + lib.DETECTOR_GUARD * cell_bits),
        )

    def feed(self, piece: Runs) -> int:
        """Returns a `Stop`. After BLOCK call `start_block`; after it or CHANGE, feed this again."""
        symbols, lengths = piece
        if symbols.size != lengths.size:
            return Stop.BAD_LENGTH
        stop: int = lib.intake_feed(self._state, pointer(symbols), pointer(lengths), symbols.size)
        return stop

    def abandon_piece(self) -> None:
        self._state.next_run = self._state.next_bit = 0

    def start_block(self, runs: float = 0, span_bits: float = 0, *, still_open: int = 0) -> None:
        """The next block ends after about `runs` or `span_bits`, and has `still_open` already."""
        state = self._state
        if state.count + MAX_BLOCK_RUNS >= _CAPACITY_RUNS:
            self.set_recent(self.recent)
        state.block_start, state.block_start_bit = state.count - still_open, state.bits
        state.max_runs = int(min(max(runs, MIN_BLOCK_RUNS), MAX_BLOCK_RUNS))
        state.max_bits = int(min(span_bits, 2**62))

    def set_counts(self, bits: int, errors: int) -> None:
        self._state.bits, self._state.errors = bits, errors

    def set_recent(self, runs: Runs) -> None:
        """Replaces the latest runs. Call `start_block` next."""
        self._state.count = self._state.block_start = count = runs.symbols.size
        self._runs.symbols[:count], self._runs.lengths[:count] = runs

    def _slice(self, start: int) -> Runs:
        end = self._state.count
        return Runs(self._runs.symbols[start:end], self._runs.lengths[start:end])
