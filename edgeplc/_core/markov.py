"""A block-diagonal model's stationary vector, samples and exact expected counts."""

from collections.abc import Iterator
from itertools import accumulate
from math import isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeplc._core._native import ffi, lib
from edgeplc._core.buffers import pointer
from edgeplc._core.runs import Runs

Floats = NDArray[np.float64]
States = tuple[int, ...]

MAX_STATES_PER_SYMBOL: int = lib.MARKOV_MAX_PER_SYMBOL
_RUNS_PER_PIECE = 1 << 16


def c_order(states: States) -> Any:
    return ffi.new("markov_order *", [len(states), sum(states), [0, *accumulate(states)]])


def stationary_vector(transition: Floats) -> Floats:
    """For a matrix in which every state leads to state 0."""
    stationary = np.empty(len(transition))
    lib.markov_stationary(
        len(transition), pointer(np.ascontiguousarray(transition)), pointer(stationary)
    )
    return stationary


def draw_runs(
    states: States, transition: Floats, start: Floats, bits: int, seed_words: list[int]
) -> Iterator[Runs]:
    """`bits` bits in pieces of bounded size. `seed_words` are four random 64-bit numbers."""
    sampler = ffi.new("markov_sampler *", [seed_words, bits, -1])
    model = c_order(states), pointer(transition), pointer(start)
    while sampler.bits_left:
        room = min(sampler.bits_left, _RUNS_PER_PIECE)
        symbols, lengths = np.empty(room, np.uint8), np.empty(room, np.int64)
        count = lib.markov_sample(sampler, *model, room, pointer(symbols), pointer(lengths))
        yield Runs(symbols[:count], lengths[:count])


def expect_exactly(
    states: States,
    transition: Floats,
    start: Floats,
    runs: Runs,
    bounds: NDArray[np.int64],
    counts: Floats | None = None,
) -> float:
    """The log-likelihood. `counts` receives the expected transitions and a row of first states."""
    log_likelihood: float = lib.markov_expect_exactly(
        c_order(states),
        pointer(transition),
        pointer(start),
        pointer(runs.symbols),
        pointer(runs.lengths),
        pointer(bounds),
        bounds.size - 1,
        ffi.NULL if counts is None else pointer(counts),
    )
    if isnan(log_likelihood):
        raise MemoryError
    return log_likelihood
