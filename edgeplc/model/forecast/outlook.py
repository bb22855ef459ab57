"""Judges a score, and says in plain words whether the line can be predicted.

As with the verdict on a fit, a miss counts only if it is both large and significant. The same codes
are counted before and after the prediction: if those counts differ, the line has drifted, and if
they agree, the model is wrong.
"""

import math
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from edgeplc._core.markov import Floats
from edgeplc.model.forecast.score import Forecast

Outlook = Literal["holds", "drifts", "misses", "unsure"]

#: A prediction within this factor holds. Codes are chosen with about this much in reserve.
LARGE_FACTOR = 2.0
# Three standard deviations: one comparison in 370 passes it by chance.
_SIGNIFICANT_DEVIANCE = 9.0
# With fewer independent losses, a miss by `LARGE_FACTOR` is within two standard deviations.
_MIN_INDEPENDENT_LOSSES = 8.0
# The verdict "unsure" raises no alarm, so it needs less evidence. At most this share of steady
# lines get it by chance.
_DOUBTED_SHARE = 0.1

_HOLDS = "Taken together, the later losses were predicted to within a factor of two."
_UNSURE = "The lost frames are too few, or too clustered, to tell whether the model predicts."
_SUBJECTS = ("Frames", "Interleaved frames", "Frames that are not interleaved")


class Batches(NamedTuple):
    """The frames in successive stretches, and their losses as a mean over the codes."""

    frames: Floats
    lost: Floats

    @property
    def rate(self) -> float:
        return float(self.lost.sum() / self.frames.sum())


def dispersion_index(earlier: Batches, later: Batches) -> float:
    """The variance of the losses, divided by that of independent frames.

    It comes from the differences between neighbouring batches, which a drift hardly changes.
    """
    frames, lost = (np.concatenate(pair) for pair in zip(earlier, later, strict=True))
    frames, lost = frames[frames > 0], lost[frames > 0]
    if not lost.any():
        return 1.0
    steps = np.diff(lost / frames) ** 2 / (1 / frames[1:] + 1 / frames[:-1])
    return float(steps.mean() / (lost.sum() / frames.sum()))


def has_drifted(earlier: Batches, later: Batches, dispersion: float, comparisons: int) -> bool:
    """Whether the same codes lost a clearly different share of their frames."""
    frames, lost = (np.array([a.sum(), b.sum()]) for a, b in zip(earlier, later, strict=True))
    deviance = sum(map(_deviance, lost, frames * lost.sum() / frames.sum()))
    # The tail falls as exp(-deviance / 2), so this keeps the chance of a false alarm the same.
    limit = _SIGNIFICANT_DEVIANCE + 2 * math.log(comparisons)
    return differs_widely(earlier.rate, later.rate) and deviance > limit * dispersion


def is_doubtful(predicted: float, counted: float, effective_frames: float, parts: int) -> bool:
    """Whether one of the `parts` missed by so much that a good total should not be trusted."""
    limit = NormalDist().inv_cdf(_DOUBTED_SHARE / parts / 2) ** 2
    return (
        differs_widely(predicted, counted)
        and effective_frames * _deviance(counted, predicted) > limit
    )


def differs_widely(expected: float, counted: float) -> bool:
    return counted > LARGE_FACTOR * expected or expected > LARGE_FACTOR * counted


def judge(forecast: Forecast, effective_frames: float) -> tuple[Outlook, str]:
    """The verdict on a score, and its reason, where the line is not known to drift.

    `effective_frames` allows both for clustered losses and for the uncertainty of the models.
    """
    whole = forecast.predicted_frame_error_rate, forecast.counted_frame_error_rate
    pairs = [(c.predicted_frame_error_rate, c.counted_frame_error_rate) for c in forecast.codes]
    named = zip(_SUBJECTS, (whole, *pairs), strict=True)
    misses = [(subject, *pair) for subject, pair in named if differs_widely(*pair)]
    for subject, predicted, counted in misses:
        if effective_frames * _deviance(counted, predicted) > _SIGNIFICANT_DEVIANCE:
            how_often = times_as_often(predicted, counted)
            return "misses", f"{subject} were lost {how_often} predicted."
    if misses or forecast.effective_frames * max(whole) < _MIN_INDEPENDENT_LOSSES:
        return "unsure", _UNSURE
    return "holds", _HOLDS


def times_as_often(expected: float, counted: float) -> str:
    """Words such as "2.5 times more often than", for the middle of a sentence."""
    direction = "more" if counted > expected else "less"
    ratio = max(counted, expected) / max(min(counted, expected), 1e-300)
    size = "far" if ratio > 1000 else f"{ratio:.{0 if ratio >= 10 else 1}f} times"
    return f"{size} {direction} often than"


def _deviance(counted: float, expected: float) -> float:
    """The Poisson deviance, which is about the square of the miss in standard deviations."""
    ratio = max(counted, 1e-300) / max(expected, 1e-300)
    return 2 * (counted * math.log(ratio) - counted + expected)
