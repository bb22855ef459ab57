"""Corrects a model's frame error rates by how its forecasts have fared. This is the outer loop.

The score is taken at one loss rate, near 3%, and must be extended to other rates. A model may be
wrong about how often the line is bad, which multiplies every rate by one ratio. Or it may be wrong
about how bad the line gets, which raises every rate to one power, since a tail falls exponentially.
The score cannot tell which, so the worse of the two corrections is used.

A good score never lowers the rate of a code that is weaker than the scored one. Under dropouts of
one fixed length, correcting a few symbols fewer turns no losses into many.
"""

import math
from typing import NamedTuple, Self

# A miss counts only if it exceeds this many standard deviations. Otherwise the margin of a correct
# model would wander by chance, and the mode with it.
_CHANCE_DEVIATIONS = 2.0
# A lower power says only that the model is useless, and a lower rate that nothing is ever lost.
_MIN_POWER, _MIN_RATE = 0.1, 1e-12


class Calibration(NamedTuple):
    ratio: float = 1.0
    power: float = 1.0
    #: The model's rate at which it was scored.
    scored_rate: float = 1.0

    @classmethod
    def of_score(cls, frames: float, predicted: float, counted: float, relevance: float) -> Self:
        """The correction for a predicted and a counted loss rate, over independent `frames`.

        `relevance` is the share of those frames that came after the line last changed. Earlier ones
        say nothing about the present model, so the ratio is raised to that power.
        """
        if not _MIN_RATE < predicted < 1:
            return cls()
        # The square root of a Poisson count has a standard deviation of 1/2.
        miss = math.sqrt(counted) - math.sqrt(predicted)
        chance = _CHANCE_DEVIATIONS / 2 / math.sqrt(frames)
        # The non-negative garrote. Subtracting all of `chance` would bias even a large miss.
        shrunk_miss = miss - chance * chance / miss if abs(miss) > chance else 0
        ratio = (math.sqrt(predicted) + shrunk_miss) ** 2 / predicted
        ratio = max(ratio, _MIN_RATE) ** relevance
        return cls(ratio, max(1 + math.log(ratio) / math.log(predicted), _MIN_POWER), predicted)

    def corrected(self, model_rate: float) -> float:
        floor = model_rate if model_rate > self.scored_rate else 0
        return min(max(self.ratio * model_rate, math.pow(model_rate, self.power), floor), 1.0)

    def allowed(self, rate: float) -> float:
        """The inverse of `corrected`: the highest model rate whose correction is within `rate`."""
        return min(rate / self.ratio, math.pow(rate, 1 / self.power), max(self.scored_rate, rate))
