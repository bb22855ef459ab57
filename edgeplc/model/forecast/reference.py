"""The two reference codes at which a model is scored, and the losses that it predicts for them.

At a fixed code most lines would lose no frame or every frame, which says nothing about the model.
So each code corrects as many symbols as brings its predicted loss nearest to `AIMED_LOSS`. One is
interleaved, and tests the error rate over a long stretch. The other is not, and tests the bursts.
"""

import math
from typing import NamedTuple

import numpy as np

from edgeplc._core.tally import FrameLayout
from edgeplc.model.markov import ErrorModel, FailureRates

#: Near the 1% that codes are chosen for, yet often enough to be counted within a minute.
AIMED_LOSS = 0.03
#: At that loss rate, this many frames hold about ten losses.
MIN_FRAMES = 300
#: Interleaver depths, in order of preference. At the first, a block of RS(255) takes a quarter of a
#: second at 50 kbit/s. The others are used where the first would resonate with a cycle.
DEPTHS = (6, 7, 5, 8)


class FrameShape(NamedTuple):
    length: int
    symbol_bits: int

    @property
    def bits(self) -> int:
        return self.length * self.symbol_bits


#: Reed-Solomon codes of full length, and binary codes for the shortest sequences.
_SIZES = ((255, 8), (63, 6), (31, 5), (15, 4), (31, 1), (15, 1))
SHAPES = tuple(FrameShape(*size) for size in _SIZES)


class PredictedLosses(NamedTuple):
    layout: FrameLayout
    #: Of the interleaved code, and then of the code without interleaving.
    frame_error_rates: tuple[float, float]


def shape_for(bits: float) -> FrameShape:
    """The longest frame that fits `MIN_FRAMES` times into `bits`, or else the shortest frame."""
    return next((shape for shape in SHAPES if bits >= MIN_FRAMES * shape.bits), SHAPES[-1])


def predict(model: ErrorModel, shape: FrameShape) -> PredictedLosses:
    """Chooses the two reference codes for a model, and predicts their frame error rates."""
    # If a frame's symbols keep in step with a cycle, its loss depends on the exact period. Higher
    # harmonics are weaker, so the best depth is the one that resonates with no low harmonic.
    depth = max(
        DEPTHS,
        key=lambda depth: model._lowest_resonant_harmonic(shape.length, depth * shape.symbol_bits),
    )
    failure_rates = model._failure_rates(quick=True)
    # The work grows with the highest t, so the search starts a little above the mean error count.
    mean_errors = min(model.error_probability * shape.bits, shape.length)
    first_max_t = int(mean_errors + 2 * math.sqrt(mean_errors)) + 12
    (interleaved_t, interleaved_rate), (plain_t, plain_rate) = (
        _nearest_to_aim(failure_rates, shape, each, first_max_t) for each in (depth, 1)
    )
    layout = FrameLayout(*shape, depth, (interleaved_t, plain_t))
    return PredictedLosses(layout, (interleaved_rate, plain_rate))


def _nearest_to_aim(
    failure_rates: FailureRates, shape: FrameShape, depth: int, max_t: int
) -> tuple[int, float]:
    """The t whose failure rate is nearest to `AIMED_LOSS` by ratio, and that rate."""
    limit = shape.length - 1
    rates = failure_rates(*shape, depth, min(max_t, limit))
    while rates[-1] > AIMED_LOSS and max_t < limit:
        max_t *= 3
        rates = failure_rates(*shape, depth, min(max_t, limit))
    t = int(np.abs(np.log(np.maximum(rates, 1e-300) / AIMED_LOSS)).argmin())
    return t, min(max(rates[t], 0.0), 1.0)
