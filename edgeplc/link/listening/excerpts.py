"""Excerpts of a long recording's noise, from which the error rate of all of it is estimated.

This is stratified sampling. Half of the excerpts are those with the highest peaks, because at high
levels a few rare impulses make all the errors. Each of them stands for itself. The other half are
spread evenly over the rest, and stand for it. Noise that fits is kept whole.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import numpy as np
from numpy.typing import NDArray

from edgeplc.link.downconverter import BASEBAND_SAMPLES_PER_SYMBOL

#: Two batches of the equaliser's learning, and eight cycles of the mains at 25 kBd.
EXCERPT_SYMBOLS = 4096
_SAMPLES = EXCERPT_SYMBOLS * BASEBAND_SAMPLES_PER_SYMBOL
# The smallest fractions of its multiples are evenly spread, and keep step with no period.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass
class _Excerpt:
    #: The excerpt of the lowest rank is the first to leave its half.
    rank: float
    number: int
    size: int = 0
    #: The samples before which the noise is broken.
    breaks: set[int] = field(default_factory=set)
    slot: int = -1

    def __lt__(self, other: "_Excerpt") -> bool:
        return self.rank < other.rank


class Excerpts:
    """It keeps about `symbols` of the downconverter's output, in `file`."""

    def __init__(self, symbols: int, file: IO[bytes]) -> None:
        self._half, self._file = math.ceil(symbols / EXCERPT_SYMBOLS / 2), file
        self.max_symbols = 2 * self._half * EXCERPT_SYMBOLS
        self._loudest: list[_Excerpt] = []
        self._spread: list[_Excerpt] = []
        self._filling, self._buffer = _Excerpt(0, 0), np.empty(_SAMPLES, np.complex64)

    @property
    def is_whole(self) -> bool:
        return self._filling.number <= 2 * self._half

    def add(self, noise: NDArray[np.complex64]) -> None:
        while noise.size:
            part = noise[: _SAMPLES - self._filling.size]
            self._buffer[self._filling.size :][: part.size] = part
            self._filling.size += part.size
            noise = noise[part.size :]
            if self._filling.size == _SAMPLES:
                self._offer(self._filling)
                self._filling = _Excerpt(0, self._filling.number + 1)

    def add_break(self) -> None:
        self._filling.breaks.add(self._filling.size)

    def noise(self) -> Iterator[NDArray[np.complex64] | None]:
        """In the order of time. None stands for a break."""
        next_number = 0
        for excerpt in self._kept():
            samples = self._buffer[: excerpt.size]
            if excerpt is not self._filling:
                self._file.seek(excerpt.slot * self._buffer.nbytes)
                samples = np.frombuffer(self._file.read(self._buffer.nbytes), np.complex64)
            breaks = excerpt.breaks | ({0} if excerpt.number > next_number else set())
            start = 0
            for end in sorted(breaks):
                yield from (samples[start:end], None)
                start = end
            yield samples[start:]
            next_number = excerpt.number + 1

    def weights(self) -> list[float]:
        """For each excerpt in `noise`, how much of the recording it stands for. The most is 1."""
        spread = {excerpt.number for excerpt in self._spread}
        own = 1.0 if self.is_whole else self._half / (self._filling.number - self._half)
        return [1.0 if excerpt.number in spread else own for excerpt in self._kept()]

    def _kept(self) -> list[_Excerpt]:
        return sorted((*self._loudest, *self._spread, self._filling), key=lambda e: e.number)

    def _offer(self, new: _Excerpt) -> None:
        # Within 3 dB of the highest magnitude, and many times as quick to find.
        parts = self._buffer.view(np.float32)
        new.rank = float(max(parts.max(), -parts.min()))
        if math.isnan(new.rank):
            new.rank = float(np.fmax.reduce(abs(parts), initial=0))
        slot = len(self._loudest) + len(self._spread)
        if quieter := self._admit(self._loudest, new):
            quieter.rank = -(quieter.number * _GOLDEN_RATIO % 1)
            if dropped := self._admit(self._spread, quieter):
                slot = dropped.slot
        if slot >= 0:
            new.slot = slot
            self._file.seek(slot * self._buffer.nbytes)
            self._file.write(self._buffer.data)

    def _admit(self, half: list[_Excerpt], excerpt: _Excerpt) -> _Excerpt | None:
        """Returns the one for which there is no room."""
        heapq.heappush(half, excerpt)
        return heapq.heappop(half) if len(half) > self._half else None
