"""Now and then, a tracker's model has to defend itself against a fresh fit.

Online EM climbs slowly, never changes the order, and cannot bring back a state that has died. A
whole fit to a sample of the window does all three, but costs far more, so it is rationed.
"""

import math

from edgeplc._core.markov import States
from edgeplc._core.online import Filter
from edgeplc._core.tally import WeightedRuns
from edgeplc.model.fitting import fit
from edgeplc.model.learner import Learner
from edgeplc.model.sequence import from_marked_runs
from edgeplc.model.window import Window
from edgeplc.model.window_sample import WindowSample

# A review costs its sample's runs plus a fixed part, paid from credit that the line's bits earn.
_FIXED_COST_RUNS = 1000
_MOST_CREDIT_RUNS = 60_000
_CREDIT_RUNS_PER_BIT = 1 / 512
# A fit of one given order is about this much cheaper than a search.
_FIXED_ORDER_DISCOUNT = 8
# Each review that changes nothing doubles the wait for the next, up to this factor.
_MOST_PATIENCE = 4
# The fit cannot weigh its runs. These steps of EM bring the weights in.
_WEIGHTED_STEPS = 4


class Reviewer:
    def __init__(self, states: States | None) -> None:
        self._states = states
        self._credit_runs: float = _MOST_CREDIT_RUNS
        #: Of the fit that the model descends from.
        self.iterations, self.converged = 0, False
        self.restart()

    def restart(self, window_runs: float = 0) -> None:
        """`window_runs` are in the window already, and cannot be sampled."""
        self._sample = WindowSample()
        self._fresh_runs = 0
        self._runs_when_reviewed = window_runs
        self._patience = 1

    def consider(self, window: Window, block: WeightedRuns, age_nepers: float) -> None:
        """Takes note of a block that the window has just added, and reviews if it is time."""
        window_runs = window.tally.runs
        self._sample.offer(block, age_nepers, (window_runs + 1) / (window.tally.bits + 1))
        self._fresh_runs += block.runs.lengths.size
        earned = int(block.runs.lengths.sum()) * _CREDIT_RUNS_PER_BIT
        self._credit_runs = min(self._credit_runs + earned, _MOST_CREDIT_RUNS)
        is_due = self._fresh_runs >= self._patience * min(self._runs_when_reviewed, window_runs / 2)
        if is_due and self._credit_runs > 0 and window.supports_model:
            self._review(window)
            self._fresh_runs, self._runs_when_reviewed = 0, window_runs

    def _review(self, window: Window) -> None:
        sample = self._sample.weighted_runs()
        cost_runs = len(self._sample) + _FIXED_COST_RUNS
        self._credit_runs -= cost_runs / (_FIXED_ORDER_DISCOUNT if self._states else 1)
        found = fit(from_marked_runs(sample.runs), self._states)
        if found.model is None:
            return
        challenger = Learner.starting_from(found.model, found.bits)
        for _ in range(_WEIGHTED_STEPS):
            challenger.relearn(sample)
        if self.iterations and not _wins(challenger, window, sample, found.bits):
            self._patience = min(2 * self._patience, _MOST_PATIENCE)
            return
        # The sample need not end where the line is now.
        challenger.filter = Filter()
        window.learner = challenger
        self.iterations, self.converged = max(found.iterations, 1), found.converged
        self._patience = 1


def _wins(challenger: Learner, window: Window, sample: WeightedRuns, bits: int) -> bool:
    """By BIC, less what a fit gains by chance on a sample over a model that knows the whole."""
    weights, holder = sample.entry_weights, window.learner
    worth = float(weights.sum() / (weights @ weights))
    gain = worth * (challenger.score(sample) - holder.score(sample))
    penalty = (challenger.parameters - holder.parameters) * math.log(bits) / 2
    unsampled = max(1 - weights.size / window.tally.runs, 0)
    return gain > penalty + unsampled * (challenger.parameters + 2)
