"""Detects a surge: far more errors than the last model's upper bound allows.

A tracker takes seconds to be sure of a change, and a modem loses every frame meanwhile. A surge
shows within a fraction of a second.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

_DRIFT_FACTOR = 1.1
_STANDARD_DEVIATIONS = 4
# Counts of a few bursts have a longer tail than a normal distribution, so this is added.
_TAIL_DISPERSIONS = 8
_MIN_ERRORS = 100
# Student's t at z deviations is about z times the root of n / (n - z²/2), for n counts.
_SPENT_WINDOWS = _STANDARD_DEVIATIONS**2 / 2


class ErrorLimit(NamedTuple):
    bound: float
    #: The variance of a count of errors over its mean: about twice the errors in a burst.
    dispersion_index: float

    @classmethod
    def of(cls, error_probability: float, bound: float | None, bits: float | None) -> Self | None:
        """From an estimate, its upper 95% bound and the bits behind it, if there are such."""
        if not bound or not bits:
            return None
        # The bound lies about two standard deviations above the estimate.
        deviation = (bound - error_probability) / 2
        return cls(bound, deviation * deviation * bits / bound)

    def is_exceeded(self, bits: int, errors: int) -> bool:
        """Whether the errors counted since the estimate was made are a surge."""
        expected = self.bound * bits
        chance = (
            _STANDARD_DEVIATIONS * math.sqrt(expected * self.dispersion_index)
            + _TAIL_DISPERSIONS * self.dispersion_index
        )
        return errors > _DRIFT_FACTOR * expected + chance + _MIN_ERRORS


@dataclass(slots=True)
class Scatter:
    """How far the errors of short windows have really strayed from the models before them.

    The bound's dispersion is at least that of Λ, which takes the even bursts of mains noise for
    random ones. It may then be ten times the true one, and hide a doubling of the errors.
    """

    windows: float = 0
    bits: float = 0
    squares: float = 0

    def add(self, bits: int, excess_errors: float) -> None:
        self.windows += 1
        self.bits += bits
        self.squares += excess_errors**2

    def forget_beyond(self, bits: float) -> None:
        if self.bits > bits:
            kept = bits / self.bits
            self.windows, self.bits, self.squares = self.windows * kept, bits, self.squares * kept

    def is_exceeded(self, error_probability: float, bits: int, errors: int) -> bool:
        """The scatter includes the models' own error, so their bound is not needed.

        However they are correlated, k windows have at most k times the dispersion of one.
        """
        if self.windows <= _SPENT_WINDOWS or not error_probability:
            return False
        window_bits = self.bits / self.windows
        windows = max(bits / window_bits, 1)
        variance = self.squares / (self.windows - _SPENT_WINDOWS)
        dispersion_index = windows * variance / (error_probability * window_bits)
        limit = ErrorLimit(error_probability, dispersion_index)
        return limit.is_exceeded(round(windows * window_bits), errors)
