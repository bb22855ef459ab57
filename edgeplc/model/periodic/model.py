"""The periodic model: a few regions of a cycle, each with its own block-diagonal Λ.

The step into a bit uses the Λ of the region that holds the bit's phase. The state carries over
from one region to the next.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from reprlib import repr as short_repr
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgeplc._core.cycle import MAX_REGIONS, CycleChain
from edgeplc._core.markov import Floats, States
from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.model import arguments
from edgeplc.model.arguments import checked_number
from edgeplc.model.markov import ErrorModel, FailureRates
from edgeplc.model.periodic import closed_forms
from edgeplc.model.periodic.closed_forms import ON_EDGE_BITS
from edgeplc.model.periodic.quiet_window import QuietWindow, longest_quiet_window
from edgeplc.model.runs import merge_runs

MIN_PERIOD_BITS, MAX_PERIOD_BITS = 2.0, 1e8
MAX_WANDER = 0.1
# A row this close to 1 is left as it is, so that a model read back is the model written.
_ROW_SUM_ROUNDING = 1e-11
# The harmonics of the cycle that a codeword may resonate with.
_HARMONICS = np.arange(1, 65)

# The correlation time of a sample's drifting period: 10 s for half cycles of a 50 Hz mains.
_DRIFT_CYCLES = 1000
_MAX_DRIFT_DEVIATIONS = 5
_CYCLES_AT_A_TIME = 1024
_UNIFORMS_AT_A_TIME = 1 << 14


class PeriodicModel(ErrorModel):
    """A Markov chain whose matrix depends on the phase of a cycle of `period_bits` bits.

    Region r starts at the phase `edges[r]`, a share of the cycle, and has the matrix
    `transitions[r]`. The last region wraps round to the first edge. `wander` is the standard
    deviation of the period, as a share of it. A model is immutable. Its samples start at phase 0,
    and their period drifts slowly by `wander`.
    """

    __slots__ = ("_chain", "_edges", "_error_probability", "_wander")

    def __init__(
        self,
        period_bits: float,
        edges: ArrayLike,
        transitions: ArrayLike,
        states: Sequence[int],
        wander: float = 0.0,
    ) -> None:
        period_bits = checked_number("period_bits", period_bits, MIN_PERIOD_BITS, MAX_PERIOD_BITS)
        self._wander = checked_number("wander", wander, 0, MAX_WANDER)
        self._states = arguments.checked_states(states)
        self._edges = arguments.read_only(_checked_edges(edges))
        matrices = arguments.read_only(
            _checked_transitions(transitions, self._edges.size, self._states)
        )
        first, *others = self._edges.tolist()
        ends = np.array([*(edge - first for edge in others), 1.0])
        self._chain = CycleChain(period_bits, ends, matrices, self._states[0])
        self._error_probability: float | None = None
        if self._chain.states_before(0) is None:
            raise InputError(
                "the model has no unique steady state: "
                "its states fall into groups that never reach each other"
            )

    @property
    def period_bits(self) -> float:
        """The mean length of the cycle. It need not be whole."""
        return self._chain.period_bits

    @property
    def edges(self) -> Floats:
        """Where each region starts, as ascending shares of the cycle, read-only."""
        return self._edges

    @property
    def transitions(self) -> Floats:
        """Each region's Λ, read-only."""
        return self._chain.transitions

    @property
    def wander(self) -> float:
        return self._wander

    @property
    def error_probability(self) -> float:
        """The mean over the cycle."""
        if self._error_probability is None:
            self._error_probability = closed_forms.error_probability(self._chain)
        return self._error_probability

    @overload
    def error_probability_at(self, phase: float) -> float: ...
    @overload
    def error_probability_at(self, phase: Sequence[float] | NDArray[Any]) -> Floats: ...
    def error_probability_at(self, phase: ArrayLike) -> float | Floats:
        """The probability that a bit at this share of the cycle is wrong. Phases wrap round."""
        phases = _finite_array("a phase", phase)
        found = closed_forms.error_probability_at(self._chain, phases.ravel() - self._edges[0])
        return found.reshape(phases.shape) if phases.ndim else float(found[0])

    def longest_quiet_window(self, limit: float | None = None) -> QuietWindow:
        """The longest stretch of the cycle in which no bit's error probability exceeds `limit`.

        By default the limit is the mean, `error_probability`, and the window also leaves out any
        weaker burst that stays below the mean.
        """
        if limit is None:
            window = longest_quiet_window(self._chain, self.error_probability, avoid_bursts=True)
        else:
            window = longest_quiet_window(self._chain, checked_number("limit", limit, 0, 1))
        return window._replace(start_phase=(window.start_phase + float(self._edges[0])) % 1)

    def _draw_runs(self, bits: int, seed: np.random.SeedSequence) -> Iterator[Runs]:
        phase = -float(self._edges[0]) % 1
        return _draw_cycles(self._chain, self._states, self._wander, phase, bits, seed)

    def _block_errors(self, bits: int) -> Floats:
        return closed_forms.block_errors(self._chain, self._wander, bits)

    def _failure_rates(self, *, quick: bool = False) -> FailureRates:
        if quick:
            return closed_forms.quick_failure_rates(self._chain)
        return partial(closed_forms.failure_rates, self._chain, self._wander)

    def _lowest_resonant_harmonic(self, length: int, stride_bits: int) -> float:
        cycles = _HARMONICS * stride_bits / self.period_bits
        tolerance = 1 / length + 2 * self._wander * cycles
        in_step = (np.abs(cycles - cycles.round()) < tolerance) & (cycles > 0.5)
        return min(_HARMONICS[in_step].tolist(), default=math.inf)

    def _arguments(self) -> tuple[Any, ...]:
        edges, transitions = self._edges.tolist(), self.transitions.tolist()
        return self.period_bits, edges, transitions, self._states, self._wander

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PeriodicModel):
            return NotImplemented
        return self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash((self.period_bits, self._states, *self.transitions.ravel().tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments()

    def __repr__(self) -> str:
        return "PeriodicModel({}, {}, {}, states={}, wander={})".format(*self._arguments())


def chain_of(model: PeriodicModel) -> CycleChain:
    return model._chain


def _finite_array(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(np.nan)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite numbers, in even rows: {short_repr(values)}")
    return np.array(array, np.float64, order="C")


def _checked_edges(edges: ArrayLike) -> Floats:
    array = _finite_array("edges", edges)
    if array.ndim != 1 or not 1 <= array.size <= MAX_REGIONS:
        raise InputError(f"edges must list the starts of 1 to {MAX_REGIONS} regions")
    starts = array.tolist()
    if starts[0] < 0 or starts[-1] >= 1 or starts != sorted(set(starts)):
        raise InputError(
            f"edges must be ascending shares of the cycle, from 0 to below 1: {short_repr(starts)}"
        )
    return array


def _checked_transitions(transitions: ArrayLike, regions: int, states: States) -> Floats:
    matrices, size = _finite_array("transitions", transitions), sum(states)
    if matrices.shape != (regions, size, size):
        raise InputError(
            f"states {states} need a {size}x{size} matrix for each of the {regions} edges, "
            f"not transitions of shape {matrices.shape}"
        )
    # A controller builds hundreds of models a second, so valid matrices skip the slow check.
    if matrices.min() < 0 or np.abs(matrices.sum(axis=2) - 1).max() > _ROW_SUM_ROUNDING:
        for region, matrix in enumerate(matrices):
            try:
                matrix[:] = arguments.checked_stochastic(matrix, states)
            except InputError as error:
                raise InputError(f"region {region}: {error}") from None
    if (forbidden := (matrices > 0) & arguments.within_blocks(states)).any():
        region, i, j = np.argwhere(forbidden)[0]
        raise InputError(
            f"region {region} is not block diagonal: transition[{i}][{j}] joins two states of "
            "one symbol and must be 0"
        )
    return matrices


def _draw_cycles(
    chain: CycleChain,
    states: States,
    wander: float,
    phase: float,
    bits: int,
    seed: np.random.SeedSequence,
) -> Iterator[Runs]:
    """Draws the runs of `bits` bits, at a cost that grows with the runs and regions.

    `phase` is that of the first bit, counted from the first region's start.
    """
    drift, random = map(np.random.default_rng, seed.spawn(2))
    position = (phase * chain.period_bits + ON_EDGE_BITS) % chain.period_bits
    before = chain.states_before(position)
    assert before is not None
    state = int(random.choice(before.size, p=before / before.sum()))
    symbols = arguments.state_symbols(states).astype(np.uint8)
    # The last run is held back, since it may go on.
    held: list[Runs] = []
    for pieces in _region_lengths(
        chain, _periods(chain.period_bits, wander, drift), position, bits
    ):
        for runs in chain.draw(state, pieces, lambda: 1 - random.random(_UNIFORMS_AT_A_TIME)):
            state = int(runs.symbols[-1])
            merged = merge_runs([*held, Runs(symbols[runs.symbols], runs.lengths)])
            held = [Runs(merged.symbols[-1:], merged.lengths[-1:])]
            if merged.symbols.size > 1:
                yield Runs(merged.symbols[:-1], merged.lengths[:-1])
    yield from held


def _periods(period_bits: float, wander: float, random: np.random.Generator) -> Iterator[Floats]:
    """The lengths of successive cycles, a batch at a time.

    They drift as a first-order autoregression, slowly enough to be steady during a codeword.
    """
    decay = np.exp(-np.arange(1, _CYCLES_AT_A_TIME + 1) / _DRIFT_CYCLES)
    kick = math.sqrt(1 - decay[0] ** 2)
    deviation = random.standard_normal()
    while True:
        kicks = kick * random.standard_normal(decay.size)
        deviations = decay * (deviation + np.cumsum(kicks / decay))
        deviation = deviations[-1]
        yield period_bits * (
            1 + wander * deviations.clip(-_MAX_DRIFT_DEVIATIONS, _MAX_DRIFT_DEVIATIONS)
        )


def _region_lengths(
    chain: CycleChain, periods: Iterator[Floats], position: float, bits: int
) -> Iterator[NDArray[np.int64]]:
    """How many of the bits lie in each region of each cycle, a batch of cycles at a time."""
    # Where the batch's first cycle starts, counted from the next bit.
    start = -position
    while bits > 0:
        lengths = next(periods)
        starts = start + (np.cumsum(lengths) - lengths)
        ends = (starts[:, None] + lengths[:, None] * chain.ends).ravel()
        counts = np.maximum.accumulate(np.ceil(ends).clip(0, bits)).astype(np.int64)
        yield np.diff(counts, prepend=0)
        start, bits = ends[-1] - counts[-1], bits - int(counts[-1])
