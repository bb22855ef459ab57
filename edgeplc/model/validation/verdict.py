"""How well a model describes the errors that it was fitted to.

Five checks run in turn, and the first that fails makes the fit poor: a period, the lengths of
error-free runs, the lengths of bursts, the correlation of successive error-free runs, and the
variation of the error rate along the sequence.
"""

import numpy as np

from edgeplc._core.markov import Floats
from edgeplc._core.runs import Runs
from edgeplc._core.tally import Tally
from edgeplc.model.markov import Model
from edgeplc.model.results import PeriodicFit, Validation, Verdict
from edgeplc.model.sequence import ErrorSequence, flat_runs, marked_runs
from edgeplc.model.spectrum import MIN_SWING, Line, find_line
from edgeplc.model.timeline import BurstTimeline
from edgeplc.model.validation.goodness_of_fit import (
    Prediction,
    RunDistribution,
    drift_discrepancy,
    memory_discrepancy,
)
from edgeplc.model.validation.interval import error_probability_interval

MIN_BURSTS = 10
_MAX_EFRD_POINTS = 32
_MAX_SEARCHED_RUNS = 1 << 20
_TOO_FEW = f"It takes at least {MIN_BURSTS} separate bursts of errors to support a model."
_GOOD_FIT = "Run lengths, their memory and the error rate agree with the model; no period shows."


def supports_model(errors: ErrorSequence) -> bool:
    """Whether there are enough separate bursts of errors to fit a model to."""
    (symbols, _), bounds = flat_runs(errors)
    right = symbols == 0
    starts, ends = right[:-1] > right[1:], right[:-1] < right[1:]
    starts[bounds[1:-1] - 1] = ends[bounds[1:-1] - 1] = False
    return max(np.count_nonzero(starts), np.count_nonzero(ends)) >= MIN_BURSTS


def tally_supports_model(tally: Tally) -> bool:
    """A burst counts by its start or by its end, whichever was seen more often."""
    return bool(max(tally.steps[0, 1:].sum(), tally.steps[1:, 0].sum()) > MIN_BURSTS - 0.5)


def validate(
    errors: ErrorSequence,
    model: Model | None,
    log_likelihood: float | None,
    two_state_log_likelihood: float | None,
    periodic: PeriodicFit | None = None,
) -> Validation:
    runs, bounds = flat_runs(errors)
    runs = marked_runs(errors) if bounds.size > 2 else runs
    tally = Tally()
    tally.add(runs)
    return validate_tally(tally, runs, model, log_likelihood, two_state_log_likelihood, periodic)


def validate_tally(
    tally: Tally,
    latest: ErrorSequence | Runs,
    model: Model | None,
    log_likelihood: float | None,
    two_state_log_likelihood: float | None,
    periodic: PeriodicFit | None = None,
) -> Validation:
    """A period is looked for in `latest`, which may be only the end of what was tallied.

    `periodic` is the better model of the same errors, if there is one.
    """
    if model is None or not tally.bits:
        return _without_model(tally)
    prediction = Prediction(model)
    variance = prediction.count_variance()
    clean = RunDistribution.of(tally, of_errors=False)
    log_survival = prediction.log_survival(False, clean.edges_bits)
    verdict: Verdict = "poor fit"
    reason = (
        _period_discrepancy(latest, periodic)
        or clean.discrepancy(log_survival)
        or _burst_discrepancy(tally, prediction)
        or memory_discrepancy(tally, prediction)
        or drift_discrepancy(tally, variance)
    )
    if not tally_supports_model(tally):
        verdict, reason = "too few errors", _TOO_FEW
    elif reason is None:
        verdict, reason = "good fit", _GOOD_FIT
    predicted_efrd = np.exp(log_survival) * _share_ending_bursts(_error_steps(model))
    log_likelihoods = log_likelihood, two_state_log_likelihood
    return validation_of(tally, (verdict, reason), clean, predicted_efrd, variance, log_likelihoods)


def validation_of(
    tally: Tally,
    finding: tuple[Verdict, str],
    clean: RunDistribution,
    predicted_efrd: Floats,
    variance: float,
    log_likelihoods: tuple[float | None, float | None],
) -> Validation:
    """Adds the figures to a verdict. The log-likelihoods are the model's and the two-state one."""
    (verdict, reason), (log_likelihood, two_state_log_likelihood) = finding, log_likelihoods
    efrd = clean.survival * _share_ending_bursts(tally.steps[1:])
    shown = slice(None, None, -(-efrd.size // _MAX_EFRD_POINTS))
    return Validation(
        verdict=verdict,
        reason=reason,
        measured_error_probability=min(tally.errors / tally.bits, 1.0),
        error_probability_interval=error_probability_interval(tally, variance),
        run_distance=min(float(np.abs(efrd - predicted_efrd).max()), 1.0),
        gain_over_memoryless_nats=_gain(log_likelihood, best_log_likelihood(tally.symbol_bits)),
        gain_over_two_state_nats=_gain(log_likelihood, two_state_log_likelihood),
        efrd_lengths_bits=tuple(map(int, clean.edges_bits[shown].tolist())),
        measured_efrd=tuple(efrd[shown].tolist()),
    )


def best_log_likelihood(counts: Floats) -> float:
    """Of counted outcomes, under the probabilities that their shares of each row give."""
    totals = counts.sum(axis=-1, keepdims=True) + 1e-300
    # Where one outcome has nearly all of a row, its logarithm comes from what the others have.
    shares, others = counts / totals, (totals - counts) / totals
    logs = np.where(shares > 0.5, np.log1p(-np.minimum(others, 0.5)), np.log(shares + 1e-300))
    return float((counts * logs).sum())


def _without_model(tally: Tally) -> Validation:
    share = tally.errors / tally.bits if tally.bits else 0.0
    return Validation(
        verdict="too few errors",
        reason=f"Most bits are wrong. {_TOO_FEW}" if share > 0.5 else _TOO_FEW,
        measured_error_probability=share,
        error_probability_interval=error_probability_interval(tally, 0),
    )


def _period_discrepancy(errors: ErrorSequence | Runs, periodic: PeriodicFit | None) -> str | None:
    """A periodic model may rest on more than the quick search sees, such as the mains clock."""
    if periodic is None:
        runs = errors if isinstance(errors, Runs) else marked_runs(errors)
        latest = Runs(runs.symbols[-_MAX_SEARCHED_RUNS:], runs.lengths[-_MAX_SEARCHED_RUNS:])
        line, _ = find_line(BurstTimeline(latest), quick=True)
    else:
        amplitudes = np.abs(np.fft.rfft(periodic.measured_by_phase))
        line = Line(periodic.model.period_bits, 2 * amplitudes[1:].max() / (amplitudes[0] + 1e-300))
    if line is None or line.swing < MIN_SWING:
        return None
    return (
        f"The errors are periodic, which no Markov model is: their rate swings by "
        f"{line.swing:.0%} about every {line.fundamental_bits:.0f} bits."
    )


def _burst_discrepancy(tally: Tally, prediction: Prediction) -> str | None:
    bursts = RunDistribution.of(tally, of_errors=True)
    return bursts.discrepancy(prediction.log_survival(True, bursts.edges_bits))


def _error_steps(model: Model) -> Floats:
    """How often an error leads to a right bit, and to another error."""
    good = model.states[0]
    onward = model.stationary[good:] @ model.transition[good:]
    return np.array([[onward[:good].sum(), onward[good:].sum()]])


def _share_ending_bursts(steps: Floats) -> float:
    """Pr(0 | 1), from steps whose first column leads to a right bit."""
    total = float(steps.sum())
    return min(float(steps[:, 0].sum()) / total, 1.0) if total else 0.0


def _gain(log_likelihood: float | None, baseline: float | None) -> float | None:
    return None if log_likelihood is None or baseline is None else log_likelihood - baseline
