"""Tells a card's samples from the zeros that software puts in their place. It does no I/O.

A converter's own noise never stays at exactly zero for a millisecond. A muted input does, and so
does a sound server that has lost its card or missed a deadline. A virtual probe would find such a
line perfect, and a sent one would count errors that the line did not make.
"""

import numpy as np

from edgeplc.noise.converter import silence_samples
from edgeplc.radio.protocol import Loss, Samples

SILENCE = "silence"
_NOTHING = Samples(np.empty(0, np.float32))


class DropoutDetector:
    """A block is held until the next has come, so trouble also costs the block before it."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._shortest = silence_samples(sample_rate_hz)
        self._held = _NOTHING
        #: How long the input has been nothing but zeros.
        self.silent_s = 0.0

    def add(self, block: Samples) -> list[Samples | Loss]:
        if block.values.size < self._shortest:
            self._held = Samples.joined([self._held, block])
            return []
        held, self._held = self._held, block
        if not (size := held.values.size):
            return []
        zeros = np.flatnonzero(np.concatenate((held.values, block.values[: self._shortest])) == 0)
        reach = self._shortest - 1
        self.silent_s = 0.0 if held.values.any() else self.silent_s + size / self._rate_hz
        return [Loss(size, SILENCE) if (zeros[reach:] - zeros[:-reach] == reach).any() else held]

    def discard(self) -> int:
        """Returns how many samples were held."""
        count, self._held = self._held.values.size, _NOTHING
        return count
