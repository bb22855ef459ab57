"""The search for the best model of each order."""

from collections.abc import Callable

import numpy as np

from edgeplc._core.fit import MAX_LANES, Limits, Pass, Steps, Summits
from edgeplc._core.markov import Floats, States
from edgeplc.model.sequence import ErrorSequence, flat_runs
from edgeplc.model.starts import Starts


class Search:
    def __init__(self, errors: ErrorSequence, symbols: int, on_call: Callable[[], None]) -> None:
        runs, bounds = flat_runs(errors)
        self.steps = Steps(runs, bounds)
        self._starts = Starts(runs, symbols)
        self._on_call = on_call

    def best(self, states: States, limits: Limits) -> Summits:
        self._starts.reseed(states)
        count = 1 if max(states) == 1 else 16 if sum(states) == 3 else 48
        first = self.climb(states, self._starts.scattered(states, count), Limits(5, 25, 1e-2))
        return self.climb(states, first.transitions[:8], limits)

    def climb(self, states: States, starts: Floats, limits: Limits) -> Summits:
        lanes = min(MAX_LANES, 2 * len(starts) - 1)
        return Pass(self.steps, states, lanes).climb(np.asarray(starts), limits, self._on_call)
