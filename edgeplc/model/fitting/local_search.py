"""A search near a model that is already good: at its order, then one state up or down at a time.

It costs a small part of what `fit` does. Each search draws different starts, so a later one may
find a maximum that an earlier one missed.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from edgeplc._core.fit import MAX_LANES, Ascents, Limits, Pass, Steps
from edgeplc._core.markov import Floats, States, stationary_vector
from edgeplc.model import orders
from edgeplc.model.arguments import state_symbols
from edgeplc.model.sequence import ErrorSequence, flat_runs
from edgeplc.model.starts import Starts, lifted, typical_lengths

_SCREENING = Limits(plain_steps=3, max_iterations=24, tolerance_nats=0.02)
_FINAL = Limits(plain_steps=0, max_iterations=150, tolerance_nats=0.005)
_MAX_MOVES = 4
# What a climb costs besides its passes, in the units of `Steps.work`.
_WORK_PER_CLIMB = 5e5


class Candidate(NamedTuple):
    bic: float
    states: States
    ascent: Ascents

    @property
    def transition(self) -> Floats:
        transition: Floats = self.ascent.transitions[0]
        return transition


class LocalSearch:
    def __init__(self, errors: ErrorSequence, alphabet: int, seed: int) -> None:
        runs, bounds = flat_runs(errors)
        self._bits = errors.bits
        self._steps = Steps(runs, bounds, coarse=True)
        self._seen = np.flatnonzero(np.bincount(runs.symbols)).tolist()
        self._starts = Starts([typical_lengths(runs, symbol) for symbol in range(alphabet)], [seed])
        #: Roughly the nanoseconds spent so far, reckoned without a clock.
        self.work = 0.0

    def near(self, transition: Floats, states: States, *, change_order: bool) -> Candidate:
        best = self._finished(self._race(states, self._variants(transition, states)))
        for _ in range(_MAX_MOVES if change_order else 0):
            rivals = [self._race(*neighbour) for neighbour in self._neighbours(best)]
            rival = min(rivals, key=lambda candidate: candidate.bic)
            if rival.bic >= best.bic:
                break
            best = self._finished(rival)
        return best

    def _variants(self, transition: Floats, states: States) -> Floats:
        """The model itself, copies with a state grown anew, and fresh starts."""
        if max(states) == 1:
            return transition[None]
        near = [transition[None], self._starts.variants(transition[None], states, MAX_LANES)]
        fresh = self._starts.scattered(states, 2 * MAX_LANES)
        return np.concatenate((*near, fresh))[: 2 * MAX_LANES]

    def _neighbours(self, best: Candidate) -> Iterator[tuple[States, Floats]]:
        states, copies = best.states, np.repeat(best.ascent.transitions, MAX_LANES, axis=0)
        for symbol in self._seen:
            if states[symbol] < (orders.MAX_CHOSEN_ERROR if symbol else orders.MAX_CHOSEN_GOOD):
                larger = orders.with_states(states, symbol, +1)
                yield larger, self._starts.grown(copies, states, symbol)
            if states[symbol] > 1:
                smaller = orders.with_states(states, symbol, -1)
                yield smaller, lifted(_mergers(best.transition, states, symbol), smaller)

    def _race(self, states: States, starts: Floats) -> Candidate:
        return self._climb(states, Ascents.starting(starts), _SCREENING)

    def _finished(self, candidate: Candidate) -> Candidate:
        return self._climb(candidate.states, candidate.ascent, _FINAL)

    def _climb(self, states: States, field: Ascents, limits: Limits) -> Candidate:
        lanes = min(2 * len(field.transitions) - 1, MAX_LANES)
        found = Pass(self._steps, states, lanes).climb(field, limits, lambda: None)
        taken = found.iterations - field.iterations
        passes = max(int(taken.max()), int(taken.sum()) / lanes)
        self.work += passes * self._steps.work(states) + _WORK_PER_CLIMB
        best = found.ranked().chosen(slice(1))
        bic = orders.bic(states, float(best.log_likelihoods[0]), self._bits)
        return Candidate(bic, states, best)


def _mergers(transition: Floats, states: States, symbol: int) -> Floats:
    """For each pair of the symbol's states, the model in which the two are one."""
    flows = stationary_vector(transition)[:, None] * transition
    merged = []
    for kept, dropped in combinations(np.flatnonzero(state_symbols(states) == symbol), 2):
        joining = np.eye(len(flows))
        joining[dropped, kept] = 1
        joining = np.delete(joining, dropped, axis=1)
        joined = joining.T @ flows @ joining
        merged.append(joined / joined.sum(axis=1, keepdims=True))
    return np.array(merged)
