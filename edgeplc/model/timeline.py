"""Errors laid out in time, and their bursts as weighted events.

A burst weighs less the sooner it follows another. A long random cluster of errors thus counts for
little more than its start, and cannot drown a period or pull the phase.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.markov import Floats
from edgeplc._core.periodic import weighted_events
from edgeplc._core.runs import Runs
from edgeplc.model.runs import concatenate_runs
from edgeplc.model.sequence import GAP

# A burst has full weight after this share of the mean time between bursts. Independent errors lose
# a tenth of their evidence by that.
_CALM_SHARE = 0.25
# A segment with this many bursts and cycles can find its phase alone.
_MIN_OWN_EVENTS, MIN_OWN_CYCLES = 64, 16
_EXCERPT_STRETCHES = 64


class BurstTimeline:
    """A gap of length 0 is a break: how much time passed there is not known.

    A gap that outlasts the mean segment becomes a break too, since it would only waste work.
    """

    def __init__(self, marked: Runs, calm_bits: float | None = None) -> None:
        symbols, lengths = marked
        self._gaps = gaps = np.flatnonzero(symbols == GAP)
        #: The measured bits.
        self.bits = int(lengths.sum() - lengths[gaps].sum())
        is_long = lengths[gaps] > self.bits / (gaps.size + 1)
        if is_long.any():
            lengths = lengths.copy()
            lengths[gaps[is_long]] = 0
        self.runs = Runs(symbols, lengths)
        self.gap_bits = lengths[gaps]
        #: The time at which the runs end.
        self.end = self.bits + int(self.gap_bits.sum())
        self.calm_bits = calm_bits or _CALM_SHARE * self.bits / (symbols.size / 2 + 1)
        self.times, self.weights = weighted_events(self.runs, self.calm_bits)

    def without_gap_lengths(self) -> "BurstTimeline":
        """The same runs with a break for every gap."""
        if self.bits == self.end:
            return self
        symbols, lengths = self.runs
        return BurstTimeline(Runs(symbols, np.where(symbols == GAP, 0, lengths)), self.calm_bits)

    @cached_property
    def gap_ends(self) -> NDArray[np.int64]:
        return self._run_ends[self._gaps] if self._gaps.size else np.zeros(0, np.int64)

    @property
    def segment_starts(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """For time 0 and the end of each gap, the measured bits before it, and the time."""
        times = np.append(0, self.gap_ends)
        return times - np.append(0, self.gap_bits.cumsum()), times

    @cached_property
    def stretches(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The start and the length of each stretch between two breaks."""
        edges = np.concatenate(([0], self.gap_ends[self.gap_bits == 0], [self.end]))
        return edges[:-1], edges[1:] - edges[:-1]

    @cached_property
    def stretch_bits(self) -> int:
        """A typical stretch: at least half of the time lies in stretches that are this long."""
        lengths = np.sort(self.stretches[1])
        return int(lengths[lengths.cumsum().searchsorted(self.end // 2, "right") % lengths.size])

    def measured_before(self, times: Floats) -> Floats:
        """The number of measured bits before each time."""
        skipped = self.gap_bits.cumsum()
        corners = np.column_stack((self.gap_ends - self.gap_bits, self.gap_ends))
        measured = np.repeat(self.gap_ends - skipped, 2)
        known = np.r_[0, corners.ravel(), self.end], np.r_[0, measured, self.bits]
        return np.asarray(np.interp(times, *known), np.float64)

    def breaks(self, period_bits: float) -> NDArray[np.int64]:
        """The times at which the phase must be found anew, from 0 on.

        The length of a gap is trusted only where the segments are too small to do without it.
        """
        segments = self._gaps.size + 1
        stand_alone = (
            self.times.size >= _MIN_OWN_EVENTS * segments
            and self.bits >= MIN_OWN_CYCLES * period_bits * segments
        )
        ends = self.gap_ends[(self.gap_bits == 0) | stand_alone]
        breaks: NDArray[np.int64] = np.unique(np.append(0, ends[ends < self.end]))
        return breaks

    def chunks(self, max_runs: int) -> Iterator[tuple[Runs, int]]:
        """The runs in parts, each with the time at which it starts."""
        for first in range(0, self.runs.symbols.size, max_runs):
            yield self._slice(first, first + max_runs), self._start_of(first)

    def excerpt(self, max_runs: int) -> Runs:
        """Evenly spaced stretches, with gaps that keep them in their place in time."""
        count, size = self.runs.symbols.size, max_runs // _EXCERPT_STRETCHES
        if count <= max_runs:
            return self.runs
        parts, done = [], 0
        for first in np.linspace(0, count - size, _EXCERPT_STRETCHES).astype(int).tolist():
            skipped = self._start_of(first) - self._start_of(done)
            parts += [Runs(np.array([GAP], np.uint8), np.array([skipped], np.int64))]
            parts += [self._slice(first, done := first + size)]
        return concatenate_runs(parts)

    @cached_property
    def _run_ends(self) -> NDArray[np.int64]:
        ends: NDArray[np.int64] = self.runs.lengths.cumsum()
        return ends

    def _start_of(self, run: int) -> int:
        return int(self._run_ends[run - 1]) if run else 0

    def _slice(self, first: int, stop: int) -> Runs:
        return Runs(self.runs.symbols[first:stop], self.runs.lengths[first:stop])
