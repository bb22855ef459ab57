"""A model as the search for a mode sees it: a channel that gives the failure rates of codes.

Λ and a periodic model are made worse by different rules, and run on different C kernels. The rest
of `coding` sees only the `Channel` that comes out.

A modem cannot choose the phase at which a codeword starts, and all phases come round within a few
blocks, so a periodic channel averages over them. The mains can stay at one frequency for minutes,
so it takes the period, within the model's wander, that is worst for the codeword.
"""

import math
from typing import Protocol

import numpy as np

from edgeplc._core.coding import CodewordStarts, MarkovChannel
from edgeplc._core.cycle import CycleChain
from edgeplc._core.markov import Floats, stationary_vector
from edgeplc.coding.resonance import Rhythm
from edgeplc.model.markov import ErrorModel, Model
from edgeplc.model.periodic import closed_forms
from edgeplc.model.periodic.model import PeriodicModel, chain_of
from edgeplc.model.results import Validation
from edgeplc.model.sequence import MAX_BITS

_MIN_PHASES = 128
_MIN_PHASES_IN_A_REGION = 2
# From one period that is tried to the next, a codeword's end moves by this share of a cycle.
_PERIOD_STEP_CYCLES = 1 / 48
_MAX_PERIODS_EACH_WAY = 16


class Channel(Protocol):
    error_probability: float
    #: The channel's cycle, if it has one.
    rhythm: Rhythm | None

    def failure_rates(
        self, length: int, symbol_bits: int, depth: int, max_t: int, ceiling: float = math.inf
    ) -> list[float]:
        """P(more than t wrong symbols) for t = 0..max_t. May be empty if all exceed `ceiling`."""

    def refined(self) -> "Channel | None":
        """A slower and more exact form of this channel, or None if there is none."""


def channel_of(model: ErrorModel, bits_per_symbol: int, factor: float | None = None) -> Channel:
    """The model's channel. With a `factor`, its bursts are that many times as frequent and long."""
    if isinstance(model, PeriodicModel):
        chain = chain_of(model) if factor is None else _worsened_cycle(model, factor)
        return PeriodicChannel(chain, model.wander, bits_per_symbol)
    assert isinstance(model, Model)
    if factor is None:
        return StationaryChannel(model.transition, model.stationary, model.states[0])
    quiet = _quietest_state(model)
    return StationaryChannel.of_matrix(_worsened(model, quiet, factor), model.states[0], quiet)


def overstates_clustering(model: ErrorModel, validation: Validation) -> bool:
    """Whether the real gaps between bursts are more even than Λ's, as they are under mains noise.

    Then more gaps reach the usual length, and fewer go far beyond it. Evenly spaced bursts harm a
    code less than random ones, so such a Λ is already pessimistic.
    """
    if not isinstance(model, Model):
        return False
    curve = zip(validation.efrd_lengths_bits, validation.measured_efrd, strict=False)
    points = [(bits, share) for bits, share in curve if bits <= MAX_BITS]
    quiet = _quietest_state(model)
    leave = 1 - float(model.transition[quiet, quiet])
    if not (usual := [(bits, share) for bits, share in points if bits * leave <= 1]):
        return False
    (usual_bits, usual_share), (longest_bits, longest_share) = usual[-1], points[-1]
    predicted = model.efrd([usual_bits, longest_bits])
    return bool(usual_share > 1.15 * predicted[0] or longest_share < 0.2 * predicted[1])


class StationaryChannel(MarkovChannel):
    """The channel of a Λ whose first `good` states emit right bits. Its rates are exact."""

    rhythm: Rhythm | None = None

    def __init__(self, transition: Floats, stationary: Floats, good: int) -> None:
        super().__init__(transition, stationary, good)
        self.error_probability: float = min(sum(stationary[good:].tolist()), 1.0)

    @classmethod
    def of_matrix(cls, transition: Floats, good: int, quiet: int) -> "StationaryChannel":
        """Finds the stationary vector itself. Every state must lead to the state `quiet`."""
        order = list(range(len(transition)))
        order[0], order[quiet] = quiet, 0
        stationary = stationary_vector(transition.take(order, 0).take(order, 1)).take(order)
        if not math.isfinite(sum(stationary.tolist())):
            # The transitions underflow a double, so assume the worst: every bit is wrong.
            transition = np.eye(len(order))
            stationary = transition[-1]
        return cls(transition, stationary, good)

    def refined(self) -> None:
        return None


class PeriodicChannel:
    """Averages over a few well-chosen phases, which costs as much as a few stationary channels."""

    def __init__(self, chain: CycleChain, wander: float, bits_per_symbol: int) -> None:
        self.chain, self.wander = chain, wander
        self.phases = closed_forms.profile_cells(
            max(_MIN_PHASES_IN_A_REGION / chain.narrowest_share, _MIN_PHASES)
        )
        cells = closed_forms.profile_cells(max(chain.period_bits, self.phases))
        self._profile = closed_forms.error_profile(chain, cells)
        self.error_probability = min(float(self._profile.sum()) / cells, 1.0)
        rhythm = Rhythm.of_profile(self._profile, chain.period_bits / bits_per_symbol, wander)
        self.rhythm: Rhythm | None = rhythm
        self._tolerance = rhythm.tolerance

    def periods_bits(self, span_bits: int) -> list[float]:
        """The periods that are tried for a codeword that is spread over `span_bits`."""
        period_bits, tolerance = self.chain.period_bits, self._tolerance
        wanted = math.ceil(tolerance * span_bits / period_bits / _PERIOD_STEP_CYCLES)
        steps = min(wanted, _MAX_PERIODS_EACH_WAY)
        return [period_bits * (1 + tolerance * step / steps) for step in range(-steps, steps + 1)]

    def failure_rates(
        self, length: int, symbol_bits: int, depth: int, max_t: int, ceiling: float = math.inf
    ) -> list[float]:
        codeword = length, symbol_bits, depth

        def at_worst_of(periods_bits: list[float]) -> list[float]:
            starts = CodewordStarts.picked(self._profile, self.phases, periods_bits, codeword)
            return starts.failure_rates(self.chain, *codeword, max_t, ceiling)

        # Most codes that a search asks about fail at the model's own period, which is quick to try.
        if ceiling < 1 and not at_worst_of([self.chain.period_bits]):
            return []
        return at_worst_of(self.periods_bits(length * symbol_bits * depth))

    def refined(self) -> Channel:
        return _AllPhasesChannel(self)


class _AllPhasesChannel:
    """Averages over all phases, and takes the worst of each period and of the wander's average."""

    def __init__(self, quick: PeriodicChannel) -> None:
        self._quick = quick
        self.error_probability, self.rhythm = quick.error_probability, quick.rhythm

    def failure_rates(
        self, length: int, symbol_bits: int, depth: int, max_t: int, ceiling: float = math.inf
    ) -> list[float]:
        quick, asked, found = self._quick, (length, symbol_bits, depth, max_t), []
        for period_bits in quick.periods_bits(length * symbol_bits * depth):
            starts = CodewordStarts.evenly_spaced(quick.phases, period_bits)
            found.append(starts.failure_rates(quick.chain, *asked, ceiling))
            if not found[-1]:
                return []
        return list(map(max, *found, closed_forms.failure_rates(quick.chain, quick.wander, *asked)))

    def refined(self) -> None:
        return None


def _quietest_state(model: Model) -> int:
    """The error-free state that lasts longest, among those that are ever visited."""
    stays, shares = model.transition.diagonal().tolist(), model.stationary.tolist()
    return max(range(model.states[0]), key=lambda state: (shares[state] > 0, stays[state]))


def _worsened(model: Model, quiet: int, factor: float) -> Floats:
    """Λ with more and longer bursts. A burst is all that happens between two stays in `quiet`.

    The odds of leaving that state rise by `factor`, and the chance of returning to it falls by as
    much, so a burst keeps its density of errors. Lists are quicker than arrays at this size.
    """
    rows = model.transition.tolist()
    rows[quiet][quiet] /= factor
    rows[quiet] = _scaled(rows[quiet], 1)
    for state in range(model.states[0], len(rows)):
        row = rows[state]
        returning, row[quiet] = row[quiet] / factor, 0
        # A state whose only exit is to the quiet state gets a self-loop, to lengthen its burst.
        row[state] += sum(row) < 1e-12
        rows[state] = _scaled(row, 1 - returning)
        rows[state][quiet] = returning
    return np.array(rows)


def _scaled(row: list[float], total: float) -> list[float]:
    scale = total / sum(row)
    return [scale * value for value in row]


def _worsened_cycle(model: PeriodicModel, factor: float) -> CycleChain:
    """The periodic chain with more and longer bursts.

    Each region may have a quiet state of its own, so the odds of an error rise by `factor` in every
    state. The odds of returning from an error to the region's quietest state fall by as much.
    """
    good, matrices = model.states[0], model.transitions.copy()
    quietest = matrices.diagonal(axis1=1, axis2=2)[:, :good].argmax(axis=1)
    matrices[:, :good, good:] *= factor
    matrices[np.arange(len(matrices)), good:, quietest] /= factor
    matrices /= matrices.sum(axis=2, keepdims=True)
    return CycleChain(model.period_bits, chain_of(model).ends, matrices, good)
