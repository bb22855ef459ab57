"""How well a periodic Λ describes its errors.

Seven checks run in turn, and the first that fails makes the fit poor: a second period, the error
rate by phase, the lengths of error-free runs, the lengths of bursts, the variance and then the tail
of the errors in a cycle, and the variation of the error rate along the sequence. As for a
stationary Λ, a discrepancy must be both significant and large.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from edgeplc._core.coding import CodewordStarts
from edgeplc._core.markov import Floats, stationary_vector
from edgeplc._core.tally import Tally
from edgeplc.model.periodic.model import MAX_PERIOD_BITS, MAX_WANDER, PeriodicModel, chain_of
from edgeplc.model.periodic_fitting.following import PhaseTrack
from edgeplc.model.periodic_fitting.likelihood import CycleLayout, Expected
from edgeplc.model.results import PeriodicFit
from edgeplc.model.timeline import BurstTimeline
from edgeplc.model.validation.goodness_of_fit import (
    SIGNIFICANT_Z,
    RunDistribution,
    chi_square_deviate,
    drift_discrepancy,
)
from edgeplc.model.validation.verdict import best_log_likelihood, validation_of

PHASE_PARTS = 50
# The smallest differences that matter: the share of the errors that lie at the wrong phase, and
# the ratio of two variances.
_MIN_MISPLACED, _MIN_VARIANCE_RATIO = 0.1, 1.3
#: Cycles are counted by which of these numbers of errors they reach, three to an octave.
TAIL_ERRORS = np.append(0, np.unique(np.rint(2 ** (np.arange(31) / 3)))).astype(np.intp)
# Codes are chosen for losses between these shares, and a prediction may be out by this factor.
_TAIL_SHARES, _MIN_TAIL_RATIO = (1e-3, 0.1), 2
# A tail that takes more products than this to predict is left unchecked.
_MAX_TAIL_PRODUCTS = 1e8
# A mains that swings by 0.2% has this standard deviation. It shows all of it in some minutes.
_MAINS_WANDER, _WANDER_CYCLES = 0.0014, 20_000
_GOOD_FIT = "The error rate by phase, run lengths and errors a cycle agree with the periodic model."
# The most places in a region at which runs are taken to start.
_MAX_PLACES = 24
_TINY = 1e-300


@dataclass
class CycleSums:
    """What is counted besides a `Tally`. To forget is to scale the arrays."""

    values: Floats = field(default_factory=lambda: np.zeros(2 * PHASE_PARTS + 8))
    #: The whole cycles with at least each of TAIL_ERRORS.
    tail: Floats = field(default_factory=lambda: np.zeros(TAIL_ERRORS.size))

    @classmethod
    def of(
        cls, timeline: BurstTimeline, track: PhaseTrack, found: Expected, layout: CycleLayout
    ) -> "CycleSums":
        steps, good = found.by_phase.sum(axis=1), layout.states[0]
        edges = np.linspace(0, len(steps), PHASE_PARTS + 1)
        by_part = [
            np.diff(np.interp(edges, np.arange(len(steps) + 1), np.append(0, bins.cumsum())))
            for bins in (steps.sum(axis=1), steps[:, good:].sum(axis=1))
        ]
        cycles, errors = _errors_by_cycle(timeline, track, layout.edges[layout.widest])
        moments = [cycles, *((errors**power).sum() for power in range(1, 5))]
        tail = np.append(cycles, errors.size - np.sort(errors).searchsorted(TAIL_ERRORS[1:]))
        return cls(np.concatenate((*by_part, track.period_sums, moments)), tail)

    @property
    def by_phase(self) -> Floats:
        """The bits, and the errors, in equal parts of the cycle."""
        return self.values[: 2 * PHASE_PARTS].reshape(2, -1)

    @property
    def has_period(self) -> bool:
        bits, total, _ = self.values[-8:-5].tolist()
        return bool(0 < 2 * bits <= total <= MAX_PERIOD_BITS * bits)

    @property
    def period(self) -> tuple[float, float]:
        """Its mean in bits, and its relative standard deviation."""
        bits, total, squares = self.values[-8:-5].tolist()
        return total / bits, math.sqrt(max(squares * bits / total**2 - 1, 0))

    @property
    def moments(self) -> Floats:
        """The sums over whole cycles of the powers 0 to 4 of their errors."""
        return self.values[-5:]


class CyclePrediction:
    """What a periodic Λ predicts of runs and error counts.

    The period is rounded to a whole number of steps, which changes these figures by less than a
    bit's share of a region.
    """

    def __init__(self, layout: CycleLayout, period_bits: float) -> None:
        self._good, size = layout.states[0], sum(layout.states)
        self._transitions = np.roll(layout.transitions, -layout.widest, axis=0)
        ends = np.rint(np.roll(layout.widths, -layout.widest).cumsum() * period_bits)
        self._widths = np.maximum(np.diff(ends, prepend=0), 1).astype(np.int64).tolist()
        self._corners = np.cumsum([0, *self._widths])
        self._cycle = self._counting_cycle()
        self._start = stationary_vector(self._cycle[:size, :size].copy())
        moves = self._transitions * (1 - np.eye(size))
        log_stays = np.log1p(-np.minimum(moves.sum(axis=2), 1 - 1e-15))
        self._decay = np.cumsum([np.zeros(size), *(log_stays.T * self._widths).T], axis=0)
        self._places, visits = self._visits()
        #: The flow into each state from another, for each place.
        self._entries = np.concatenate([v @ m for v, m in zip(visits, moves, strict=True)]) + _TINY
        flows = sum(
            v.sum(axis=0)[:, None] * t for v, t in zip(visits, self._transitions, strict=True)
        )
        errors = np.asarray(flows)[self._good :]
        #: Pr(0 | 1).
        self.burst_ending = float(errors[:, : self._good].sum() / (errors.sum() + _TINY))

    def log_survival(self, of_errors: bool, lengths_bits: Floats) -> Floats:
        """ln P(a run is at least so long), over all the phases at which runs start."""
        states = range(self._good, len(self._start)) if of_errors else range(self._good)
        turns, ends = np.divmod(self._places[:, None] + lengths_bits, self._corners[-1])
        survival = np.zeros(lengths_bits.size)
        for state in states:
            decay = self._decay[:, state]
            logs = np.interp(ends, self._corners, decay) + turns * decay[-1]
            logs -= np.interp(self._places + 1, self._corners, decay)[:, None]
            survival += self._entries[:, state] @ np.exp(np.maximum(logs, -600))
        return np.log(survival / float(self._entries[:, states].sum()) + _TINY)

    def count_variance(self, cycles: float) -> float:
        """The variance of the errors in so many whole cycles, over their bits."""
        size, count = len(self._start), int(min(max(cycles, 1), 2**20))
        moments = self._start @ np.linalg.matrix_power(self._cycle, count)[:size]
        total, mean, pairs = moments.reshape(3, size).sum(axis=1).tolist()
        variance = (2 * pairs + mean) / total - (mean / total) ** 2
        return max(variance, 0.0) / (count * float(self._corners[-1]))

    def _counting_cycle(self) -> Floats:
        """A cycle's matrix, in blocks that also count the errors and the pairs of errors."""
        size = self._transitions.shape[1]
        cycle = np.eye(3 * size)
        for transition, width in zip(self._transitions, self._widths, strict=True):
            step = np.zeros((3, size, 3, size))
            for k in range(3):
                step[k, :, k] = transition
                step[k, :, k + 1 : k + 2, self._good :] = transition[:, None, self._good :]
            cycle = cycle @ np.linalg.matrix_power(step.reshape(cycle.shape), width)
        return cycle

    def _visits(self) -> tuple[Floats, list[Floats]]:
        """Each stride's middle bit and, by region, the visits to the states before its bits."""
        size, state = len(self._start), self._start
        places, visits = [], []
        for first, transition, width in zip(
            self._corners.tolist(), self._transitions, self._widths, strict=False
        ):
            # The upper right block of a power is the sum of the powers below it.
            summing = np.eye(2 * size) + np.eye(2 * size, k=size)
            summing[:size, :size] = transition
            stride = math.ceil(width / _MAX_PLACES)
            leap, rows = np.linalg.matrix_power(summing, stride)[:size], []
            for done in range(0, width, stride):
                if done + stride > width:
                    leap = np.linalg.matrix_power(summing, width - done)[:size]
                state, row = (state @ leap).reshape(2, size)
                rows.append(row)
                places.append(first + done + (min(stride, width - done) - 1) / 2)
            visits.append(np.array(rows))
        return np.array(places), visits


def periodic_fit(
    layout: CycleLayout, log_likelihood: float, tally: Tally, sums: CycleSums, other_swing: float
) -> PeriodicFit:
    period_bits, measured_wander = sums.period
    wander = _expected_wander(measured_wander, tally.bits / period_bits)
    model = PeriodicModel(period_bits, layout.edges, layout.transitions, layout.states, wander)
    prediction = CyclePrediction(layout, period_bits)
    variance = prediction.count_variance(tally.place.width_bits / period_bits)
    clean, bursts = (RunDistribution.of(tally, of_errors=kind) for kind in (False, True))
    log_survival = prediction.log_survival(False, clean.edges_bits)
    fault = (
        (other_swing and f"The errors have a second period, with a swing of {other_swing:.0%}.")
        or _phase_discrepancy(sums, model)
        or clean.discrepancy(log_survival)
        or bursts.discrepancy(prediction.log_survival(True, bursts.edges_bits))
        or _variance_discrepancy(sums, prediction.count_variance(1) * period_bits)
        or _tail_discrepancy(sums, model, layout.widest)
        or drift_discrepancy(tally, variance)
    )
    validation = validation_of(
        tally,
        ("poor fit", fault) if fault else ("good fit", _GOOD_FIT),
        clean,
        np.exp(log_survival) * prediction.burst_ending,
        variance,
        (log_likelihood, best_log_likelihood(tally.steps)),
    )
    bits, errors = sums.by_phase
    return PeriodicFit(
        model=model,
        log_likelihood=log_likelihood,
        validation=validation,
        measured_by_phase=tuple((errors / np.maximum(bits, 1e-300)).clip(0, 1).tolist()),
    )


def _expected_wander(measured: float, cycles: float) -> float:
    """A short record sees part of a slow wander, and its mean period is off by the rest.

    Up to twice the measured spread predicts later minutes better, for sines and random walks alike.
    A steady period stays steady, and none is widened past what a mains does.
    """
    widened = measured * (1 + math.exp(-cycles / _WANDER_CYCLES))
    return min(max(measured, min(widened, _MAINS_WANDER)), MAX_WANDER)


def _errors_by_cycle(
    timeline: BurstTimeline, track: PhaseTrack, start_phase: float
) -> tuple[float, Floats]:
    """The number of cycles that no gap or break touches, and the errors in those that have any.

    A burst counts in the cycle where it starts.
    """
    clock = track.clock._replace(phases=track.clock.phases - start_phase)
    firsts = np.union1d(track.clock.starts[track.breaks], timeline.gap_ends).astype(np.float64)
    gap_bits = np.zeros(firsts.size + 1)
    gap_bits[firsts.searchsorted(timeline.gap_ends)] = timeline.gap_bits
    lasts = np.maximum(np.append(firsts[1:], timeline.end) - gap_bits[1:] - 1, firsts)
    lows, highs = np.ceil(clock.at(firsts)), np.floor(clock.at(lasts))
    errors = clock.errors_by_cycle(timeline.runs, firsts, lows, highs)
    return float(np.maximum(highs - lows, 0).sum()), errors


def _phase_discrepancy(sums: CycleSums, model: PeriodicModel) -> str | None:
    bits, errors = sums.by_phase
    # Eight points to a part, since an edge may lie inside it.
    phases = (np.arange(8 * PHASE_PARTS) + 0.5) / (8 * PHASE_PARTS)
    expected = bits * model.error_probability_at(phases).reshape(-1, 8).mean(axis=1) + 1e-9
    misplaced = float(np.abs(errors - expected).sum() / (errors.sum() + expected.sum()))
    # Errors come in bursts, and the largest bursts make most of the scatter.
    _, _, second, third, _ = sums.moments.tolist()
    dispersion = max(third / max(second, 1e-9), 1)
    statistic = float(((errors - expected) ** 2 / (expected + 1)).sum()) / dispersion
    if misplaced < _MIN_MISPLACED or chi_square_deviate(statistic, PHASE_PARTS) < SIGNIFICANT_Z:
        return None
    return f"The error rate by phase differs from the model's: {misplaced:.0%} are misplaced."


def _variance_discrepancy(sums: CycleSums, predicted: float) -> str | None:
    cycles = float(sums.moments[0])
    if cycles < 40 or predicted <= 0:
        return None
    _, mean, second, third, fourth = (sums.moments / cycles).tolist()
    variance = max(second - mean**2, 0)
    central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    ratio = variance / predicted
    # Too few large bursts lower the measured variance and its measured error alike.
    error = math.sqrt(max(central - variance**2, 0) / cycles) / min(max(ratio, 1e-3), 1)
    is_large = not 1 / _MIN_VARIANCE_RATIO < ratio < _MIN_VARIANCE_RATIO
    if not is_large or abs(variance - predicted) < SIGNIFICANT_Z * error + 0.25:
        return None
    return f"The number of errors in a cycle has {ratio:.2f} times the model's variance."


def _tail_discrepancy(sums: CycleSums, model: PeriodicModel, first_region: int) -> str | None:
    """The worst cycles lose the frames, yet they hardly move the likelihood or the variance."""
    cycles, (rarest, commonest) = float(sums.tail[0]), _TAIL_SHARES
    # One level past the measured tail, which may be the shorter.
    levels = TAIL_ERRORS[: np.count_nonzero(sums.tail >= rarest * cycles) + 1]
    bits, most = round(model.period_bits), int(levels[-1])
    if cycles < 40 or bits * most * sum(model.states) ** 2 > _MAX_TAIL_PRODUCTS:
        return None
    # Half a bit in, as the first bit of a cycle is on average.
    phase = model.edges[[first_region]] - model.edges[0] + 0.5 / model.period_bits
    start = CodewordStarts.given(phase % 1, np.array([model.period_bits]), np.ones(1))
    shares = np.zeros(most + 2)
    masses = start.error_counts(chain_of(model), bits, min(most, bits))
    shares[: masses.size] = masses[::-1].cumsum()[::-1]
    seen, expected = sums.tail[: levels.size], cycles * shares[levels] + 1e-9
    more, fewer = np.maximum(seen, expected), np.minimum(seen, expected)
    is_large = (more > _MIN_TAIL_RATIO * fewer) & (more >= rarest * cycles)
    # Twice the difference of a count's square roots is nearly normal.
    z_scores = 2 * (np.sqrt(more) - np.sqrt(fewer)) * (is_large & (fewer <= commonest * cycles))
    worst = int(z_scores.argmax())
    # Several levels are tried.
    if z_scores[worst] < SIGNIFICANT_Z + 0.5:
        return None
    return (
        f"{seen[worst] / cycles:.2%} of the cycles have {levels[worst]} or more errors, "
        f"where the model has {expected[worst] / cycles:.2%}."
    )
