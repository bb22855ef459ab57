"""Following a phase, and forward/backward by regions of the cycle."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core._native import ffi, lib
from edgeplc._core.buffers import pointer
from edgeplc._core.markov import Floats, States
from edgeplc._core.runs import Runs

GRID: int = lib.PERIODIC_GRID

Bins = NDArray[np.int32]
Marks = NDArray[np.bool_]


class Clock(NamedTuple):
    """Phase against time, in straight pieces. Time is in bits, and phase in cycles."""

    starts: NDArray[np.int64]
    phases: Floats
    #: Cycles a bit.
    rates: Floats

    @classmethod
    def steady(cls, period_bits: float, phase: float = 0.0) -> "Clock":
        return cls(np.zeros(1, np.int64), np.array([phase]), np.array([1 / period_bits]))

    def at(self, times: Floats) -> Floats:
        """The phases at times in rising order."""
        phases = np.empty(times.size)
        lib.periodic_phases(self.lent(), pointer(times), times.size, pointer(phases))
        return phases

    def rates_at(self, times: Floats) -> Floats:
        rates: Floats = self.rates[np.maximum(self.starts.searchsorted(times, "right") - 1, 0)]
        return rates

    def pulls(self, times: Floats, weights: Floats, slopes: Floats) -> Floats:
        """For each piece, its events' weight, and the weighted sum of their phases' slopes."""
        assert slopes.size.bit_count() == 1
        sums = np.zeros((2, self.starts.size))
        events = pointer(times), pointer(weights), times.size
        lib.periodic_pulls(self.lent(), *events, pointer(slopes), slopes.size, *map(pointer, sums))
        return sums

    def errors_by_cycle(self, runs: Runs, firsts: Floats, lows: Floats, highs: Floats) -> Floats:
        """Of the cycles that have any. From the time firsts[k], lows[k] to below highs[k] count."""
        errors = np.empty(runs.symbols.size)
        stretches = pointer(firsts), pointer(lows), pointer(highs), firsts.size
        arrays = pointer(runs.symbols), pointer(runs.lengths), errors.size
        count = lib.periodic_errors_by_cycle(self.lent(), *arrays, *stretches, pointer(errors))
        return errors[:count]

    def lent(self) -> Any:
        return ffi.new("periodic_clock *", [*map(pointer, self), self.starts.size])


def weighted_events(runs: Runs, calm_bits: float) -> tuple[Floats, Floats]:
    """The times and weights of the bursts."""
    times, weights = np.empty((2, runs.symbols.size // 2 + 1))
    count = lib.periodic_events(
        pointer(runs.symbols),
        pointer(runs.lengths),
        runs.symbols.size,
        calm_bits,
        pointer(times),
        pointer(weights),
    )
    return times[:count], weights[:count]


def spread(places: Floats, weights: Floats, origin: float, width: float, sums: Floats) -> None:
    """Adds each weight to the two sums around its place. Sum k lies at origin + k * width."""
    arrays = pointer(places), pointer(weights), places.size
    lib.periodic_spread(*arrays, origin, width, sums.size, pointer(sums))


def coarse_path(
    scores: NDArray[np.float32], jump_nats: NDArray[np.float32], turn_nats: float
) -> tuple[Bins, Bins, Marks]:
    """Each block's offset and shift, in steps of the grid, and whether a jump leads to it."""
    offsets, shifts = np.empty((2, len(scores)), np.int32)
    jumped = np.empty(len(scores), np.uint8)
    outputs = pointer(offsets), pointer(shifts), pointer(jumped)
    inputs = pointer(scores), pointer(jump_nats), len(scores)
    _checked(lib.periodic_coarse_path(*inputs, turn_nats, *outputs))
    return offsets, shifts, jumped.view(np.bool_)


def smooth(
    times: Floats, guesses: Floats, measured: Floats, precisions: Floats, breaks: Marks
) -> tuple[Floats, Floats, float]:
    """The phases, their rates, and the degrees of freedom that they took."""
    phases, rates = guesses.copy(), np.empty(times.size)
    inputs = pointer(times), pointer(measured), pointer(precisions), pointer(breaks.view(np.uint8))
    freedom = lib.periodic_smooth(*inputs, times.size, pointer(phases), pointer(rates))
    return phases, rates, _checked(freedom)


class Cut:
    """Runs that are cut at the edges of regions. They start at `first_bit` of the clock."""

    def __init__(self, runs: Runs, clock: Clock, edges: Floats, first_bit: int = 0) -> None:
        assert 0 < edges.size <= lib.PERIODIC_MAX_REGIONS
        count, self._regions = runs.symbols.size, edges.size
        assert count * edges.size < 2**31
        by_run = [np.empty(count, kind) for kind in (np.uint8, float, float, np.int32)]
        # The pages that stay unused cost nothing.
        by_kind = [np.empty(count, kind) for kind in (np.uint8, np.int32, np.int32)]
        by_part = [np.empty(count * edges.size, kind) for kind in (np.uint8, float)]
        self._pointers = [pointer(array) for array in (runs.symbols, *by_run, *by_kind, *by_part)]
        self._cut = ffi.new("periodic_cut *", [count, *self._pointers])
        lib.periodic_cut_runs(
            self._cut, pointer(runs.lengths), first_bit, clock.lent(), pointer(edges), edges.size
        )

    def expect(
        self,
        states: States,
        transitions: Floats,
        counts: Floats | None = None,
        by_phase: Floats | None = None,
        carried: Any = None,
    ) -> float:
        """The log-likelihood. `counts` gains the transitions by region, and `by_phase` by bin.

        `states` must cover the symbols. A `carried` filter leads from one cut into the next.
        """
        assert transitions.shape == (self._regions, sum(states), sum(states))
        log_likelihood = lib.periodic_expect(
            self._cut,
            len(states),
            states,
            self._regions,
            pointer(transitions),
            new_filter() if carried is None else carried,
            ffi.NULL if counts is None else pointer(counts),
            0 if by_phase is None else len(by_phase),
            ffi.NULL if by_phase is None else pointer(by_phase),
        )
        return _checked(log_likelihood)


def new_filter() -> Any:
    return ffi.new("periodic_filter *", [-1])


def merge_regions(
    by_phase: Floats, edges: Bins, max_count: int, min_count: int
) -> dict[int, tuple[float, Bins]]:
    """For each number of regions, the counts' log-likelihood and the first bin of each region."""
    max_count = min(max_count, edges.size)
    found, scores = np.empty((max_count, max_count), np.int32), np.empty(max_count)
    inputs = pointer(by_phase), *by_phase.shape[:2], pointer(edges), edges.size
    outputs = pointer(found), pointer(scores)
    if not lib.periodic_merge_regions(*inputs, max_count, min_count, *outputs):
        raise MemoryError
    return {
        count: (float(scores[count - 1]), np.sort(found[count - 1, :count]))
        for count in range(min(min_count, max_count), max_count + 1)
    }


def _checked(result: float) -> float:
    if math.isnan(result):
        raise MemoryError
    return result
