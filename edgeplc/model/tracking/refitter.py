"""From time to time, refits a sample of the window and keeps the model with the better BIC.

Online EM converges slowly, never changes the order, and cannot revive a state that has fallen out
of use. A fit from several starts, at the present order and one state up and down, has none of
these limits, but costs far more. Refits are therefore frequent on a new channel and come every one
to three half-lives on a steady one. Their work is budgeted by the bits that have passed, so a line
that keeps changing cannot raise the cost without limit.
"""

from edgeplc._core.online import Filter
from edgeplc._core.tally import WeightedRuns
from edgeplc.model.fitting.local_search import LocalSearch
from edgeplc.model.fitting.orders import bic
from edgeplc.model.sequence import from_marked_runs
from edgeplc.model.tracking.online_em import OnlineEM
from edgeplc.model.tracking.window import Window
from edgeplc.model.tracking.window_sample import SAMPLE_RUNS, WindowSample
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
    unsampled = max(1 - weights.size / window.tally.runs, 0)
    return (current_bic - candidate_bic) / 2 - unsampled * (candidate.parameters + 2)
