"""Finds the interleaver depths that resonate with a cycle of the line's noise.

A codeword's symbols lie one stride apart. If the stride is p/q of the period, they visit only q
phases, so some codewords meet the noisy part of the cycle again and again and others never do.
The effect is as strong as the qth harmonic of the error rate over the cycle. The ratio need not be
exact: the symbols stay bunched unless that harmonic slips by over half a turn during the codeword.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from edgeplc._core.markov import Floats

# The period is taken to range over this many standard deviations of its wander, and at least over
# this share of itself, since a short fit sees little of how a mains drifts.
_WANDER_DEVIATIONS, _MIN_TOLERANCE = 3, 0.002
# A mains that has not been measured may be this far from its nominal frequency.
_NOMINAL_TOLERANCE = 0.005
# A harmonic resonates if it has this share of the strongest one's amplitude. The side lobes of a
# square burst's spectrum stay just below it, and are left to the failure rate.
_MIN_HARMONIC_SHARE = 0.25
# The first harmonics resonate however weak they are now, since a turned dimmer changes that.
_MIN_HARMONICS, _MAX_HARMONICS = 8, 48


@dataclass(frozen=True, slots=True)
class Rhythm:
    """A cycle of the noise. It is timed in the line's symbols, so it serves every modulation."""

    period_symbols: float
    #: The share of the period by which it may be longer or shorter.
    tolerance: float
    #: The highest harmonic that can resonate.
    harmonics: int = _MIN_HARMONICS

    @classmethod
    def of_profile(cls, profile: Floats, period_symbols: float, wander: float) -> Self:
        """`profile` is the error probability in equal parts of the cycle."""
        amplitudes = np.abs(np.fft.rfft(profile)[1 : _MAX_HARMONICS + 1]).tolist()
        threshold = max(_MIN_HARMONIC_SHARE * max(amplitudes), 1e-9 * float(profile.sum()))
        strong = (number for number, each in enumerate(amplitudes, 1) if each > threshold)
        harmonics = max(*strong, _MIN_HARMONICS, 0)
        return cls(period_symbols, max(_WANDER_DEVIATIONS * wander, _MIN_TOLERANCE), harmonics)

    def resonates(self, length: int, stride_symbols: float) -> bool:
        """Whether a codeword of `length` symbols does, at any period within the tolerance."""
        stride, slip = stride_symbols / self.period_symbols, 0.5 / length
        shortest, longest = stride / (1 + self.tolerance), stride / (1 - self.tolerance)
        # With fewer than two symbols on each phase, nothing is bunched.
        for harmonic in range(1, min(self.harmonics, length // 2) + 1):
            turns = int(harmonic * longest + slip)
            if turns and turns >= harmonic * shortest - slip:
                return True
        return False


@lru_cache(maxsize=16)
def mains_rhythms(symbol_rate_hz: float) -> tuple[Rhythm, ...]:
    """Whole and half cycles of 50 and 60 Hz, which are avoided if a line's cycle is unknown."""
    return tuple(Rhythm(symbol_rate_hz / hz, _NOMINAL_TOLERANCE) for hz in (50, 60, 100, 120))
