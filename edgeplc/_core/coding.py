"""How often an interleaved block code fails on a Markov channel."""

import math
from typing import Any

import numpy as np

from edgeplc._core._native import ffi, lib
from edgeplc._core.buffers import pointer
from edgeplc._core.cycle import CycleChain
from edgeplc._core.markov import Floats

MAX_CELLS: int = lib.CODING_MAX_CELLS


class MarkovChannel:
    """A stationary chain whose states from `good` on are errors."""

    def __init__(self, transition: Floats, stationary: Floats, good: int) -> None:
        # The C struct only points at these buffers, so they must be kept alive.
        self._buffers = pointer(np.ascontiguousarray(transition)), pointer(stationary)
        self._channel = ffi.new("coding_channel *", [len(stationary), good, *self._buffers])

    def failure_rates(
        self, length: int, symbol_bits: int, depth: int, max_t: int, ceiling: float = math.inf
    ) -> list[float]:
        """P(more than t wrong symbols) for t = 0..max_t. May be empty if all exceed `ceiling`."""
        rates = ffi.new("double[]", max_t + 1)
        status = lib.coding_failure_rates(
            self._channel, length, symbol_bits, depth, max_t, ceiling, rates
        )
        return _listed(status, rates)


class CodewordStarts:
    """Ways for a codeword to meet a cycle. Phases count from the first region's start."""

    def __init__(self, starts: Any, count: int) -> None:
        self._starts, self._count = starts, count

    @classmethod
    def given(cls, phases: Floats, periods_bits: Floats, weights: Floats) -> "CodewordStarts":
        table = np.column_stack((phases, periods_bits, weights))
        return cls(ffi.from_buffer("coding_start[]", table), len(table))

    @classmethod
    def evenly_spaced(cls, count: int, period_bits: float) -> "CodewordStarts":
        phases = (np.arange(count) + 0.5) / count
        return cls.given(phases, np.full(count, period_bits), np.full(count, 1 / count))

    @classmethod
    def picked(
        cls, profile: Floats, phases: int, periods_bits: list[float], codeword: tuple[int, int, int]
    ) -> "CodewordStarts":
        """A few that stand for `phases` even ones, at the period that suits the codeword least.

        `profile` is the error probability in equal cells. `codeword` is its length, its symbols'
        bits and its depth.
        """
        assert 0 < profile.size <= MAX_CELLS and profile.size % phases == phases % 16 == 0
        starts = ffi.new("coding_start[]", lib.CODING_MAX_STARTS)
        periods = len(periods_bits), periods_bits
        count = lib.coding_pick_starts(
            profile.size, pointer(profile), phases, *periods, *codeword, starts
        )
        return cls(starts, count)

    def failure_rates(
        self,
        chain: CycleChain,
        length: int,
        symbol_bits: int,
        depth: int,
        max_t: int,
        ceiling: float = math.inf,
    ) -> list[float]:
        """As `MarkovChannel.failure_rates`, averaged over the starts."""
        status, _, rates = self._count_wrong(chain, length, symbol_bits, depth, max_t, ceiling)
        return _listed(status, rates)

    def error_counts(self, chain: CycleChain, bits: int, max_t: int) -> Floats:
        """P(k errors in a block) for k = 0..max_t, and then P(more)."""
        status, masses, _ = self._count_wrong(chain, bits, 1, 1, max_t, math.inf)
        return np.array(_listed(status, masses))

    def _count_wrong(
        self, chain: CycleChain, length: int, bits: int, depth: int, max_t: int, ceiling: float
    ) -> tuple[int, Any, Any]:
        masses, rates = ffi.new("double[]", max_t + 2), ffi.new("double[]", max_t + 1)
        status = lib.coding_periodic_failure_rates(
            chain.c, length, bits, depth, max_t, ceiling, self._count, self._starts, masses, rates
        )
        return status, masses, rates


def _listed(status: int, values: Any) -> list[float]:
    if status == lib.CODING_NO_MEMORY:
        raise MemoryError
    return list(values) if status == lib.CODING_DONE else []
