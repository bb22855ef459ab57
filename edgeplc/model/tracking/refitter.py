"""From time to time, refits a sample of the window and keeps the model with the better BIC.

Online EM converges slowly, never changes the order, and cannot revive a state that has fallen out
of use. A fit from several starts, at the present order and one state up and down, has none of
these limits, but costs far more. Refits are therefore frequent on a new channel and come every one
to three half-lives on a steady one. Their work is budgeted by the bits that have passed, so a line
that keeps changing cannot raise the cost without limit.
"""

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from edgeplc._core.online import Filter
from edgeplc._core.runs import Runs
from edgeplc._core.tally import WeightedRuns
from edgeplc.model.fitting.local_search import LocalSearch
from edgeplc.model.orders import bic
from edgeplc.model.runs import concatenate_runs
from edgeplc.model.sequence import GAP, from_marked_runs
from edgeplc.model.tracking.online_em import OnlineEM
from edgeplc.model.tracking.window import Window
from edgeplc.model.validation.verdict import supports_model

# Each bit adds to the work budget, and each refit draws on it, in the units of `LocalSearch.work`.
_BUDGET_PER_BIT = 4
_MAX_BUDGET = 5e8
# Each refit that changes nothing doubles the wait for the next, up to this factor.
_MAX_WAIT_FACTOR = 4
# A periodic line drives Λ to the costliest orders, and none of them fits it.
_PERIODIC_WAIT_FACTOR = 16
# The search ignores the sample's weights, so this many weighted EM steps follow it.
_WEIGHTED_STEPS = 3
# Odd, so that an excerpt of a binary sequence ends with the symbol that it starts with.
_EXCERPT_RUNS = 255
SAMPLE_RUNS = 64 * _EXCERPT_RUNS
_MAX_EXCERPTS = 256
# A refit ignores weights, so excerpts older than one half-life are thinned even if there is room.
_GRACE_NEPERS = math.log(2)
_GOLDEN_STEP = (math.sqrt(5) - 1) / 2
_BREAK = WeightedRuns(Runs(np.array([GAP], np.uint8), np.zeros(1, np.int64)), *np.zeros((2, 1)))


class Refitter:
    def __init__(self, *, change_order: bool) -> None:
        self._change_order = change_order
        self._budget = _MAX_BUDGET
        self._refits = 0
        #: These describe the last refit that was adopted.
        self.iterations, self.converged = 0, False
        self.restart()

    def restart(self, window_runs: float = 0) -> None:
        """`window_runs` are in the window already, and cannot be sampled."""
        self._sample = WindowSample()
        self._fresh_runs = 0
        self._runs_at_last_refit = window_runs
        self._wait_factor = 1

    def consider(
        self, window: Window, block: WeightedRuns, age_nepers: float, *, is_periodic: bool
    ) -> None:
        """Takes note of a block that the window has just added, and refits if that is due."""
        window_runs = window.tally.runs
        self._sample.offer(block, age_nepers, (window_runs + 1) / (window.tally.bits + 1))
        self._fresh_runs += block.runs.lengths.size
        earned = int(block.runs.lengths.sum()) * _BUDGET_PER_BIT
        self._budget = min(self._budget + earned, _MAX_BUDGET)
        if self._is_due(window_runs, is_periodic) and window.supports_model:
            self._refit(window)
            self._fresh_runs, self._runs_at_last_refit = 0, window_runs

    def _is_due(self, window_runs: float, is_periodic: bool) -> bool:
        """Due after half a window of runs. Routine refits save half the budget for a change."""
        reserve = _MAX_BUDGET / 2 if self._wait_factor > 1 else 0
        factor = _PERIODIC_WAIT_FACTOR if is_periodic and self.iterations else self._wait_factor
        wait_runs = factor * min(self._runs_at_last_refit, window_runs) / 2
        return self._fresh_runs >= wait_runs and self._budget > reserve

    def _refit(self, window: Window) -> None:
        sample, current = self._sample.weighted_runs(), window.em
        errors = from_marked_runs(sample.runs)
        if not supports_model(errors):
            return
        self._refits += 1
        search = LocalSearch(errors, len(current.states), self._refits)
        found = search.near(current.transition(), current.states, change_order=self._change_order)
        self._budget -= search.work
        candidate = OnlineEM.starting_from(found.transition, found.states, errors.bits)
        for _ in range(_WEIGHTED_STEPS):
            candidate.relearn(sample)
        margin = _margin(candidate, window, sample, errors.bits)
        if margin > 0 or not self.iterations:
            # The sample need not end where the line is now.
            candidate.filter = Filter()
            window.em = candidate
            self.iterations = max(int(found.ascent.iterations[0]), 1)
            self.converged = bool(found.ascent.converged[0])
        # While the window is small and still growing fast, keep refitting often.
        is_young = 1.4 * self._runs_at_last_refit < window.tally.runs < SAMPLE_RUNS
        is_improving = is_young or margin > candidate.parameters
        self._wait_factor = 1 if is_improving else min(2 * self._wait_factor, _MAX_WAIT_FACTOR)


def _margin(candidate: OnlineEM, window: Window, sample: WeightedRuns, bits: int) -> float:
    """The candidate's BIC advantage in nats, less what overfitting the sample would gain."""
    weights = sample.entry_weights
    weight_scale = float(weights.sum() / (weights @ weights))
    current_bic, candidate_bic = (
        bic(em.states, weight_scale * em.score(sample), bits) for em in (window.em, candidate)
    )
    unsampled = max(1 - weights.size / max(window.tally.runs, 1), 0)
    return (current_bic - candidate_bic) / 2 - unsampled * (candidate.parameters + 2)


@dataclass(order=True, slots=True)
class _Excerpt:
    """Its log weight and priority include the sample's age, so they need no update as it grows."""

    log_priority: float
    number: int
    log_random: float = field(compare=False)
    log_weight: float = field(compare=False)
    #: With the weights that they had at `born_nepers`.
    runs: WeightedRuns = field(compare=False)
    born_nepers: float = field(compare=False)


class WindowSample:
    """A bounded sample of excerpts that represents a tracker's whole window.

    The latest runs alone would not represent it, since one long burst can fill them. The method is
    priority sampling. An excerpt's priority is its size times its present weight, divided by a
    fixed pseudo-random number, and the excerpts of highest priority are kept. Dividing an excerpt's
    weights by its probability of being kept makes every sum over the sample unbiased.

    Age is measured in nepers: over one neper a weight falls by a factor of e.
    """

    def __init__(self) -> None:
        self._heap: list[_Excerpt] = []
        self._runs = 0
        self._offered = 0
        self._now_nepers = 0.0
        self._log_threshold = -math.inf

    def offer(self, block: WeightedRuns, age_nepers: float, runs_per_bit: float) -> None:
        """Sizes count bits as well as runs, so that rare long runs are in the sample too."""
        self._now_nepers += age_nepers
        starts = np.arange(0, block.entry_weights.size, _EXCERPT_RUNS)
        runs = np.add.reduceat(block.entry_weights, starts).tolist()
        bits = np.add.reduceat(block.bit_weights, starts).tolist()
        for start, run_weight, bit_weight in zip(starts.tolist(), runs, bits, strict=True):
            self._offered += 1
            log_random = -math.log(1 - self._offered * _GOLDEN_STEP % 1)
            size = run_weight + bit_weight * runs_per_bit
            log_priority = math.log(size + 1e-300) + self._now_nepers + log_random
            if log_priority > self._log_threshold:
                self._keep(_cut(block, start), log_priority, log_random)

    def weighted_runs(self) -> WeightedRuns:
        """The excerpts in order, with a gap after each stretch of neighbours."""
        self._drop_faded()
        parts: list[WeightedRuns] = []
        previous = None
        for excerpt in sorted(self._heap, key=lambda excerpt: excerpt.number):
            if previous is not None and excerpt.number != previous + 1:
                parts.append(_BREAK)
            runs, entry_weights, bit_weights = excerpt.runs
            scale = math.exp(excerpt.born_nepers - self._now_nepers - self._log_chance(excerpt))
            parts.append(WeightedRuns(runs, entry_weights * scale, bit_weights * scale))
            previous = excerpt.number
        return WeightedRuns(
            concatenate_runs([part.runs for part in parts]),
            np.concatenate([np.empty(0), *(part.entry_weights for part in parts)]),
            np.concatenate([np.empty(0), *(part.bit_weights for part in parts)]),
        )

    def _keep(self, runs: WeightedRuns, log_priority: float, log_random: float) -> None:
        now = self._now_nepers
        log_weight = now + math.log(runs.entry_weights[-1] + 1e-300)
        heapq.heappush(
            self._heap, _Excerpt(log_priority, self._offered, log_random, log_weight, runs, now)
        )
        self._runs += runs.entry_weights.size
        if len(self._heap) > _MAX_EXCERPTS:
            self._drop_faded()
        while self._runs > SAMPLE_RUNS or len(self._heap) > _MAX_EXCERPTS:
            lowest = heapq.heappop(self._heap)
            self._runs -= lowest.runs.entry_weights.size
            self._log_threshold = lowest.log_priority

    def _log_freshness(self, excerpt: _Excerpt) -> float:
        return excerpt.log_weight - self._now_nepers + _GRACE_NEPERS

    def _log_chance(self, excerpt: _Excerpt) -> float:
        by_size = excerpt.log_priority - excerpt.log_random - self._log_threshold
        return min(0.0, by_size, self._log_freshness(excerpt))

    def _drop_faded(self) -> None:
        self._heap = [
            kept for kept in self._heap if self._log_freshness(kept) + kept.log_random > 0
        ]
        heapq.heapify(self._heap)
        self._runs = sum(kept.runs.entry_weights.size for kept in self._heap)


def _cut(block: WeightedRuns, start: int) -> WeightedRuns:
    """A copy, so that an excerpt does not keep its whole block alive."""
    part = slice(start, start + _EXCERPT_RUNS)
    (symbols, lengths), entry_weights, bit_weights = block
    runs = Runs(symbols[part].copy(), lengths[part].copy())
    return WeightedRuns(runs, entry_weights[part].copy(), bit_weights[part].copy())
