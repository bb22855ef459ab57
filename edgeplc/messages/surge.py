"""When there are far more errors than the last model leaves room for.

A tracker takes seconds to be sure of a change, and a modem loses every frame meanwhile. So a site
that counts a surge publishes at once, and a controller finds the same surge in the `bits` and
`errors` of the two documents.
"""

import math
from typing import NamedTuple, Self

from edgeplc.messages.model_document import ModelDocument

_DRIFT = 1.1
_STANDARD_DEVIATIONS = 4
_LUMPS = 8
_FEWEST_ERRORS = 100


class ErrorLimit(NamedTuple):
    bound: float
    #: The variance of a count of errors over its mean: about twice the errors in a burst.
    lump: float

    @classmethod
    def of(cls, document: ModelDocument) -> Self | None:
        """None unless it comes from a tracker or a fit."""
        bound, bits = document.error_probability_upper_bound, document.effective_bits
        if not bound or not bits:
            return None
        # The bound lies about two standard deviations above the estimate.
        deviation = (bound - document.error_probability) / 2
        return cls(bound, deviation * deviation * bits / bound)

    def is_exceeded(self, bits: int, errors: int) -> bool:
        """By errors counted since the document."""
        expected = self.bound * bits
        chance = _STANDARD_DEVIATIONS * math.sqrt(expected * self.lump) + _LUMPS * self.lump
        return errors > _DRIFT * expected + chance + _FEWEST_ERRORS
