"""Online EM: Λ as the row-normalised sum of expected transitions, which fade with age.

The model that is handed out is adjusted so that its P_e is the weighted error rate, up to and
including the run that is still open. On a line that goes quiet, P_e therefore keeps falling.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from edgeplc._core.markov import Floats, States, stationary_vector
from edgeplc._core.online import Filter
from edgeplc._core.tally import WeightedRuns
from edgeplc.model.arguments import state_symbols, within_blocks
from edgeplc.model.markov import Model
from edgeplc.model.orders import in_standard_order
from edgeplc.model.validation.verdict import best_log_likelihood

# Added to every count, so that no sequence is impossible and no state out of reach.
_MIN_COUNT = 1e-9
# The weight, in transitions, of a model that only serves as a starting point.
_HINT_WEIGHT = 1e-3


@dataclass
class OnlineEM:
    states: States
    counts: Floats
    #: The entropy of the hidden state path. Adding Σ counts ∘ ln Λ gives the log-likelihood.
    entropy: float = 0.0
    filter: Filter = field(default_factory=Filter)

    @classmethod
    def blank(cls, states: States) -> "OnlineEM":
        """Each symbol's states differ tenfold in length, so that EM can tell them apart."""
        stays = np.concatenate([10.0 ** np.arange(count) for count in states])
        em = cls(states, _between_symbols(states) + np.diag(stays))
        em.restart()
        return em

    @classmethod
    def starting_from(cls, transition: Floats, states: States, bits: float) -> "OnlineEM":
        return cls(states, bits * stationary_vector(transition)[:, None] * transition)

    @property
    def parameters(self) -> int:
        return int(_between_symbols(self.states).sum())

    def copy(self) -> "OnlineEM":
        return OnlineEM(self.states, self.counts.copy(), self.entropy, self.filter.copy())

    def restart(self) -> None:
        """Forgets the data, and keeps the model only to start from."""
        self.counts *= _HINT_WEIGHT / max(float(self.counts.sum()), _HINT_WEIGHT)
        self.entropy, self.filter = 0.0, Filter()

    def cover(self, alphabet: int) -> None:
        """Gives a state to each symbol that has none."""
        missing = alphabet - len(self.states)
        if missing > 0:
            self.states += (1,) * missing
            self.counts = np.pad(self.counts, (0, missing))

    def learn(self, block: WeightedRuns, kept: float) -> None:
        """One step of EM, after which the earlier data have `kept` of their weight."""
        flows = self._flows()
        self.counts *= kept
        added = self.filter.expect(self.states, flows, block, self.counts)
        self.entropy = self.entropy * kept + added

    def relearn(self, sample: WeightedRuns) -> None:
        """One step of EM on the sample alone."""
        self.filter = Filter()
        self.learn(sample, kept=0)

    def score(self, sample: WeightedRuns) -> float:
        """The sample's weighted log-likelihood."""
        counts = np.zeros_like(self.counts)
        entropy = Filter().expect(self.states, self._flows(), sample, counts)
        logs = np.log(self.transition() + within_blocks(self.states))
        return entropy + float((counts * logs).sum())

    def transition(self) -> Floats:
        return _shares(self._flows())

    def gain_over_two_state_nats(self) -> float:
        """The gain in log-likelihood over the best model with one state a symbol."""
        firsts = np.cumsum((0, *self.states[:-1]))
        by_symbol = np.add.reduceat(np.add.reduceat(self.counts, firsts), firsts, axis=1)
        return best_log_likelihood(self.counts) + self.entropy - best_log_likelihood(by_symbol)

    def model(self, error_odds: float) -> Model:
        """Λ, with exactly the measured number of errors to each right bit."""
        flows = self._flows()
        _match_odds(flows, self.states[0], error_odds)
        return Model(in_standard_order(_shares(flows), self.states), self.states)

    def _flows(self) -> Floats:
        """The counts, closed into a loop so that as much enters each state as leaves it.

        The stationary vector is then the share of time that each state had. Without this, a state
        that was entered once and not yet left would hold all of it.
        """
        crossings = _between_symbols(self.states)
        moves = (self.counts + _MIN_COUNT) * crossings
        leaving = moves.sum(axis=1)
        surplus = moves.sum(axis=0) - leaving
        ends = np.maximum(surplus, 0)
        returns = np.outer(ends / (ends.sum() + _MIN_COUNT**2), ends - surplus)
        direct = returns * crossings
        # A return to a state of the same symbol has to pass through another symbol.
        detours, jumps = returns - direct, moves / leaving[:, None]
        flows: Floats = moves + direct + detours.sum(axis=1)[:, None] * jumps + jumps.T @ detours
        np.fill_diagonal(flows, self.counts.diagonal() + _MIN_COUNT)
        return flows


@lru_cache(maxsize=64)
def _between_symbols(states: States) -> Floats:
    symbols = state_symbols(states)
    return np.asarray(symbols[:, None] != symbols, dtype=np.float64)


def _shares(flows: Floats) -> Floats:
    shares: Floats = flows / flows.sum(axis=1, keepdims=True)
    return shares


def _match_odds(flows: Floats, good: int, error_odds: float) -> None:
    """Scales the stays of the commoner kind of state, which leaves the flows in balance."""
    time, stays = flows.sum(axis=1), flows.diagonal().copy()
    common, rare = slice(good), slice(good, None)
    if error_odds > 1:
        common, rare, error_odds = rare, common, 1 / error_odds
    missing = time[rare].sum() / error_odds - time[common].sum()
    stays[common] *= max(1 + missing / stays[common].sum(), _MIN_COUNT)
    np.fill_diagonal(flows, stays)
