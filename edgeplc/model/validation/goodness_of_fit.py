"""Compares what a model predicts with the counts in a `Tally`.

A check returns a sentence if it finds a discrepancy that is both statistically significant and
large enough to matter, and otherwise None. On enough data every model of a real line is
significantly wrong, yet one that misplaces 2% of the runs is still good for choosing a code.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgeplc._core.markov import Floats
from edgeplc._core.tally import LENGTH_EDGES_BITS, Tally
from edgeplc.model.closed_forms import leave_probabilities
from edgeplc.model.markov import Model
from edgeplc.model.validation.interval import batch_variance

# Standard deviations beyond which chance is ruled out: about one time in a thousand.
SIGNIFICANT_Z = 3.1
# The smallest differences that matter: in a distribution, in a correlation, and in the error rate
# from batch to batch as a share of its mean.
_MIN_DISTANCE = 0.05
_MIN_CORRELATION = 0.05
_MIN_DRIFT = 0.2
_TINY = 1e-300
_NEARLY_ONE = 1 - 1e-15


class Prediction:
    """What the model predicts of runs and of error counts."""

    def __init__(self, model: Model) -> None:
        self.good = model.states[0]
        self.stationary = model.stationary
        self.leave = leave_probabilities(model.transition)
        self.moves = model.transition - np.diag(model.transition.diagonal())
        self.log_stay = np.log1p(-np.minimum(self.leave, _NEARLY_ONE))
        self.entries = self.stationary * self.leave + _TINY

    def log_survival(self, of_errors: bool, lengths_bits: Floats) -> Floats:
        """ln P(a run is at least so long)."""
        states = slice(self.good, None) if of_errors else slice(self.good)
        entries = self.entries[states]
        terms = np.multiply.outer(self.log_stay[states], lengths_bits - 1)
        terms += np.log(entries / entries.sum())[:, None]
        survival: Floats = np.logaddexp.reduce(terms)
        return survival

    def pair_correlation(self, length_bits: float) -> float:
        """The correlation between successive error-free runs being at least this long."""
        good = self.good
        jumps = self.moves / np.maximum(self.leave, _TINY)[:, None]
        within_burst = np.eye(len(jumps) - good) - _NEARLY_ONE * jumps[good:, good:]
        onward = jumps[:good, good:] @ np.linalg.solve(within_burst, jumps[good:, :good])
        entries = self.entries[:good] / self.entries[:good].sum()
        long = np.exp(self.log_stay[:good] * (length_bits - 1))
        return _correlation(float(entries @ long), float((entries * long) @ onward @ long))

    def count_variance(self) -> float:
        """The variance of the number of errors in n bits, over n, for large n."""
        centred = np.full(self.leave.size, -float(self.stationary[self.good :].sum()))
        centred[self.good :] += 1
        # Poisson's equation. Scaling each row by the state's rate of leaving keeps it well posed.
        leave = np.maximum(self.leave, 1e-100)
        system = (
            np.eye(leave.size) - self.moves / leave[:, None] + self.entries / self.entries.sum()
        )
        try:
            excess = np.linalg.solve(system, centred / leave)
        except np.linalg.LinAlgError:
            return math.inf
        return max(float((self.stationary * centred) @ (2 * excess - centred)), 0.0)


@dataclass(frozen=True)
class RunDistribution:
    """The measured lengths of one kind of run, at the edges of the tally's bins."""

    of_errors: bool
    edges_bits: Floats
    #: For each bin, the runs that could be seen to end in it, and those that did.
    at_risk: Floats
    ended: Floats
    #: P(a run is at least so long), allowing for runs that a gap cut short (Kaplan and Meier).
    survival: Floats

    @classmethod
    def of(cls, tally: Tally, *, of_errors: bool) -> "RunDistribution":
        ended = tally.ended[int(of_errors)]
        at_risk = (ended + tally.cut_short[int(of_errors)])[::-1].cumsum()[::-1]
        # A tracker's histogram never quite empties: leave out what it has all but forgotten.
        bins = int(np.count_nonzero(at_risk > 0.01))
        at_risk, ended = at_risk[:bins], ended[:bins]
        survival = np.ones(bins + 1)
        np.cumprod(1 - ended / at_risk, out=survival[1:])
        return cls(of_errors, LENGTH_EDGES_BITS[: bins + 1], at_risk, ended, survival)

    def discrepancy(self, log_survival: Floats) -> str | None:
        """Compares the distributions both by their shares of runs and by their shares of bits.

        On a bursty line nearly all runs lie inside bursts, while the few between bursts hold
        nearly all the bits.
        """
        if not self.ended.size:
            return None
        predicted = np.exp(log_survival)
        widths = self.edges_bits[1:] - self.edges_bits[:-1]
        excess = self.survival - predicted
        bits = float(np.maximum(self.survival, predicted)[:-1] @ widths)
        by_bits = float(np.abs((excess[:-1] * widths).cumsum()).max()) / bits
        distance = max(float(np.abs(excess).max()), by_bits)
        if distance < _MIN_DISTANCE or self._deviance_z_score(log_survival) < SIGNIFICANT_Z:
            return None
        kind = "error bursts" if self.of_errors else "error-free runs"
        return f"The lengths of {kind} differ from the model's: {distance:.0%} are misplaced."

    def _deviance_z_score(self, log_survival: Floats) -> float:
        """The likelihood-ratio test of each bin's chance of ending a run, as a normal deviate."""
        log_pass = np.minimum(log_survival[1:] - log_survival[:-1], -_TINY)
        end = -np.expm1(log_pass)
        passed = self.at_risk - self.ended
        deviance = 2 * float(
            self.ended @ (np.log(self.ended / self.at_risk + _TINY) - np.log(end))
            + passed @ (np.log(passed / self.at_risk + _TINY) - log_pass)
        )
        # A bin in which the outcome is nearly sure adds less than one degree of freedom.
        freedom = 1 + float(np.minimum(np.sqrt(2 * self.at_risk * end * (1 - end)), 1.1).sum())
        return chi_square_deviate(deviance, freedom)


def memory_discrepancy(tally: Tally, prediction: Prediction) -> str | None:
    """Compares the correlation of successive error-free runs with the model's."""
    each = tally.pair_each[::-1].cumsum()[::-1]
    pairs = float(each[0])
    # Runs that must share a short segment are correlated by that alone.
    if pairs < 40 or tally.cut_short.sum() > 0.01 * pairs + 1:
        return None
    octave = int(np.abs(each - pairs / 2).argmin())
    rarer = min(float(each[octave]), pairs - float(each[octave]))
    if rarer < 20:
        return None
    both = float(tally.pair_shorter[octave:].sum())
    measured = _correlation(float(each[octave]) / pairs, both / pairs)
    if abs(measured) < _MIN_CORRELATION and prediction.leave.size == prediction.good + 1:
        return None
    predicted = prediction.pair_correlation(2.0**octave)
    deviation = math.sqrt(1 / pairs + max(abs(measured), abs(predicted)) / rarer)
    if abs(measured - predicted) < max(_MIN_CORRELATION, (SIGNIFICANT_Z + 0.5) * deviation):
        return None
    return (
        f"Successive error-free runs have a correlation of {measured:.2f}, "
        f"where the model has {predicted:z.2f}."
    )


def drift_discrepancy(tally: Tally, model_variance: float) -> str | None:
    """Whether the error rate varies along the sequence more than the model lets it."""
    variance, freedom = batch_variance(tally.batch_bits, tally.batch_errors)
    if not variance:
        return None
    expected = model_variance * tally.bits
    drift = math.sqrt(max(variance - expected, 0) * freedom) / tally.errors
    # Counts of bursts have longer tails than χ² assumes, so half the degrees of freedom are used.
    ratio = variance / max(expected, _TINY)
    if (
        drift < _MIN_DRIFT
        or chi_square_deviate(ratio * freedom / 2, freedom / 2) < SIGNIFICANT_Z + 1
    ):
        return None
    return f"The error rate varies along the sequence by {drift:.0%} more than the model allows."


def _correlation(share: float, both: float) -> float:
    return (both - share**2) / max(share * (1 - share), _TINY)


def chi_square_deviate(statistic: float, freedom: float) -> float:
    variance = 2 / (9 * freedom)
    return (math.cbrt(statistic / freedom) - 1 + variance) / math.sqrt(variance)
