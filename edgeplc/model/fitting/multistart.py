"""The search for the highest maximum of the likelihood at a given order.

1. Each start takes four Baum-Welch steps and then limited-memory BFGS steps (csrc/fit/ascent.c).
2. The starts race: all run for 16 iterations, the best third to 40, and the best half of those to
   the end. The best distinct results are the leaders. Half the starts are random. The others are
   the leaders of the orders below, with a state split or added. The best models of those orders
   also remain candidates, so more states never fit worse.
3. Perturbed copies of the leaders race in further rounds, for as long as they improve on them.
4. Past 65,536 runs the race uses an excerpt. Its leaders and fresh starts then race on the whole,
   except on a periodic line: that is alike throughout, and its excerpt stands for it.

Races may round run lengths by up to 3%; the final optimisation uses the exact ones. Every choice
depends on seeded random numbers and counts of work, never on time, so a search is repeatable.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.fit import MAX_LANES, Ascents, Limits, Pass, Steps
from edgeplc._core.markov import Floats, States
from edgeplc._core.runs import Runs
from edgeplc.model.orders import padded, parent_orders, with_states
from edgeplc.model.starts import Starts, lifted, typical_lengths

_PLAIN_STEPS = 4
# For each stage of a race: the iteration at which it ends, and the share of starts that go on.
_RACE_STAGES = ((16, 1 / 3), (40, 1 / 2))
_EXPLORING_ITERATIONS = 400
_EXPLORING_TOLERANCE_NATS = 1e-3
# Maxima closer than this count as one.
_SAME_NATS = 0.02
_LEADERS = 4
_MAX_ROUNDS = 6
_STARTS_PER_EXTRA_STATE = 24
# On a long periodic line no Λ fits, and the time goes to the periodic model.
_MAX_PERIODIC_STARTS = 32
# Budgets for the number of starts in a round and the number of rounds, each times `Steps.work`.
_STARTS_WORK = 3e7
_ROUNDS_WORK = 1e6
# Where a pass costs less, it takes two rounds without a gain to end the search.
_CHEAP_WORK = 5e4

# With more distinct steps than this, exploring rounds the lengths.
_MANY_DISTINCT_STEPS = 1000
_EXCERPT_STRETCHES = 64
_STRETCH_RUNS = 512
_EXTREME_RUNS = 8


class MultiStart:
    """Keeps the best models of each order, since larger orders are grown from them."""

    def __init__(
        self,
        runs: Runs,
        bounds: NDArray[np.int64],
        max_iterations: int,
        tolerance_nats: float,
        on_call: Callable[[], None],
        seed: int = 0,
        *,
        is_periodic: bool = False,
    ) -> None:
        self._is_periodic = is_periodic
        self.steps = Steps(runs, bounds)
        self._is_long = runs.symbols.size > 2 * _EXCERPT_STRETCHES * _STRETCH_RUNS
        self._runs, self._bounds = runs, bounds
        self._limits = Limits(_PLAIN_STEPS, max_iterations, tolerance_nats)
        self._on_call = on_call
        self._seed = seed
        self._found: dict[States, Ascents] = {}

    def leaders(self, states: States) -> Ascents:
        """The highest maxima found, the best first."""
        if states not in self._found:
            if max(states) == 1:
                self._found[states] = self._climb(self.steps, states, _even(len(states)))
            else:
                self._found[states] = self._search(states)
        return self._found[states]

    def contender(self, states: States) -> Ascents:
        """The best leader, optimised on the exact sequence well enough to compare orders."""
        leader = self.leaders(states).chosen(slice(1))
        if self._trusts_excerpt(states):
            return self._climb(self.steps, states, leader, iterations=0)
        return self._climb(self.steps, states, leader, _EXPLORING_ITERATIONS)

    def best(self, states: States) -> Ascents:
        """The best leader, optimised on the exact sequence to full precision."""
        return self._climb(self.steps, states, self.leaders(states).chosen(slice(1)))

    def refined(self, transition: Floats, states: States) -> Ascents:
        """The maximum next to a given model, whose zeros may grow."""
        starts = np.stack((transition, lifted(transition, states)))
        return self._climb(self.steps, states, Ascents.starting(starts)).chosen(slice(1))

    def one_state_log_likelihood(self) -> float:
        """The baseline: the best model with one state a symbol, whatever the fit's limits."""
        symbols = self.steps.symbols
        limits = Limits(_PLAIN_STEPS, _EXPLORING_ITERATIONS, 1e-7)
        found = Pass(self.steps, (1,) * symbols).climb(_even(symbols), limits, self._on_call)
        return float(found.log_likelihoods[0])

    def _search(self, states: States) -> Ascents:
        starts = Starts(self._typical_lengths, [self._seed, *states])
        # With one state for each error symbol, a pass costs the same however long the sequence is.
        steps = self._excerpt if self._is_long and max(states[1:]) > 1 else self._coarse
        found = self._explore(steps, states, starts)
        if self._trusts_excerpt(states):
            found = self._climb(self._coarse, states, found.chosen(slice(2)), iterations=0)
        elif steps is not self._coarse:
            # What is rare or slow shows only in the whole, so fresh starts race there too.
            fresh = self._offspring(states, starts, 2 * MAX_LANES - _LEADERS)
            field = Ascents.starting(np.concatenate((found.transitions, fresh)))
            found = self._race(self._coarse, states, field, finalists=2)
        return _distinct(Ascents.joined(found, *self._inherited(states)))

    def _trusts_excerpt(self, states: States) -> bool:
        return self._is_periodic and self._is_long and max(states[1:]) > 1

    def _explore(self, steps: Steps, states: States, starts: Starts) -> Ascents:
        extra_states = sum(states) - len(states)
        affordable = max(int(_STARTS_WORK / steps.work(states)), MAX_LANES)
        if self._trusts_excerpt(states):
            affordable = min(affordable, _MAX_PERIODIC_STARTS)
        half = min(_STARTS_PER_EXTRA_STATE * extra_states, affordable) // 2
        field = [starts.scattered(states, half), self._offspring(states, starts, half)]
        found = self._race(steps, states, Ascents.starting(np.concatenate(field)))
        misses, patience = 0, 2 if steps.work(states) < _CHEAP_WORK else 1
        rounds = min(int(_ROUNDS_WORK / steps.work(states)), _MAX_ROUNDS if extra_states > 1 else 0)
        for _ in range(rounds):
            variants = starts.variants(found.transitions, states, 2 * half)
            challengers = self._race(steps, states, Ascents.starting(variants))
            gain = challengers.log_likelihoods[0] - found.log_likelihoods[0]
            found = _distinct(Ascents.joined(found, challengers))
            misses = 0 if gain > _SAME_NATS else misses + 1
            if misses == patience:
                break
        return found

    def _race(
        self, steps: Steps, states: States, field: Ascents, finalists: int = MAX_LANES
    ) -> Ascents:
        for iterations, share in _RACE_STAGES:
            field = self._climb(steps, states, field, iterations)
            field = field.chosen(slice(max(int(len(field.transitions) * share), finalists)))
        return _distinct(self._climb(steps, states, field, _EXPLORING_ITERATIONS))

    def _climb(
        self, steps: Steps, states: States, field: Ascents, iterations: int | None = None
    ) -> Ascents:
        """To full precision, or roughly for at most `iterations`."""
        limits = self._limits
        if iterations is not None:
            limits = Limits(
                _PLAIN_STEPS, min(iterations, limits.max_iterations), _EXPLORING_TOLERANCE_NATS
            )
        lanes = min(2 * len(field.transitions) - 1, MAX_LANES)
        return Pass(steps, states, lanes).climb(field, limits, self._on_call).ranked()

    def _offspring(self, states: States, starts: Starts, count: int) -> Floats:
        """Starts that are grown from the leaders of the orders below."""
        parents = parent_orders(states)
        batches = []
        for order in parents:
            leaders = self.leaders(order).transitions
            batch = starts.picked(leaders, count // len(parents))
            for symbol in range(len(states)):
                if order[symbol] < states[symbol]:
                    batch = starts.grown(batch, order, symbol)
                    order = with_states(order, symbol, +1)
            batches.append(batch)
        return np.concatenate(batches)

    def _inherited(self, states: States) -> list[Ascents]:
        """The best models of the orders below, so that more states never fit worse."""
        inherited = []
        for order in parent_orders(states):
            best = self.leaders(order).chosen(slice(1))
            copy = best._replace(transitions=padded(best.transitions[0], order, states)[None])
            inherited.append(self._climb(self._coarse, states, copy, iterations=0))
        return inherited

    @cached_property
    def _typical_lengths(self) -> list[NDArray[np.int64]]:
        return [typical_lengths(self._runs, symbol) for symbol in range(self.steps.symbols)]

    @cached_property
    def _coarse(self) -> Steps:
        if self.steps.distinct <= _MANY_DISTINCT_STEPS:
            return self.steps
        return Steps(self._runs, self._bounds, coarse=True)

    @cached_property
    def _excerpt(self) -> Steps:
        return Steps(*_excerpt(self._runs, self._bounds), coarse=True)


def _even(symbols: int) -> Ascents:
    """With one state a symbol there is one maximum, so any start will do."""
    return Ascents.starting(np.full((1, symbols, symbols), 1 / symbols))


def _distinct(found: Ascents) -> Ascents:
    """The best results, keeping one of each group whose log-likelihoods are nearly equal."""
    found = found.ranked()
    drops = -np.diff(found.log_likelihoods, prepend=np.inf)
    return found.chosen(np.flatnonzero(drops > _SAME_NATS)[:_LEADERS])


def _excerpt(runs: Runs, bounds: NDArray[np.int64]) -> tuple[Runs, NDArray[np.int64]]:
    """Evenly spaced stretches, and the surroundings of the longest runs, as segments."""
    count = runs.symbols.size
    kept = np.zeros(count, bool)
    for start in np.linspace(0, count - _STRETCH_RUNS, _EXCERPT_STRETCHES).astype(int):
        kept[start : start + _STRETCH_RUNS] = True
    part_runs = -(-count // _EXTREME_RUNS)
    for start in range(0, count, part_runs):
        symbols, lengths = (values[start : start + part_runs] for values in runs)
        for kind in (symbols == 0, symbols != 0):
            longest = start + int(np.argmax(lengths * kind))
            kept[max(longest - 16, 0) : longest + 16] = True
    at = np.flatnonzero(kept)
    begins = (np.diff(at, prepend=-2) > 1) | (bounds[np.searchsorted(bounds, at)] == at)
    excerpt_bounds = np.append(np.flatnonzero(begins), at.size).astype(np.int64)
    return Runs(runs.symbols[at], runs.lengths[at]), excerpt_bounds
