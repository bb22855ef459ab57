"""Tones beside the surveyed band, from an excerpt of the source's own samples in each look."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc.link.survey.band import HALF_WIDTH
from edgeplc.link.survey.figures import FoundTone
from edgeplc.link.survey.spectrum import SpectrumSum

#: In symbol rates from the centre. It covers the band of each profile.
REACH = 1.5
# Radios' and sound cards' filters are flat up to about these shares of the rate.
_FLAT_COMPLEX, _FLAT_REAL, _LOWEST_REAL = 0.4, 0.48, 1 / 256
# Faster samples would give too coarse a spectrum.
_MAX_SAMPLES_PER_SYMBOL = 100
# The source's samples lead the baseband by less than the delay.
_DELAY_S, _EXCERPT_S, _LONGEST_EXCERPT = 0.1, 0.25, 2**16


class Excerpt(NamedTuple):
    values: NDArray[Any]
    rate_hz: float
    #: Where the probe's centre lies in these samples.
    centre_hz: float


class ExcerptCutter:
    """Keeps the newest block, since the look that it belongs to may not be planned yet."""

    def __init__(self, rate_hz: float, centre_hz: float, now_s: float) -> None:
        self._rate_hz, self._centre_hz = rate_hz, centre_hz
        self._size = min(round(_EXCERPT_S * rate_hz), _LONGEST_EXCERPT)
        self._block: NDArray[Any] = np.empty(0)
        self._parts: list[NDArray[Any]] = []
        #: The numbers of the block's first sample, and of the excerpt's.
        self._first = self._start = round(now_s * rate_hz)

    def plan(self, look_start_s: float) -> None:
        self._parts, self._start = [], round((look_start_s + _DELAY_S) * self._rate_hz)
        self._cut()

    def add(self, block: NDArray[Any]) -> None:
        self._first, self._block = self._first + self._block.size, block
        self._cut()

    def resume(self, now_s: float) -> None:
        self._first, self._block = round(now_s * self._rate_hz), np.empty(0)

    def excerpt(self) -> Excerpt | None:
        if not self._parts or sum(part.size for part in self._parts) < self._size:
            return None
        return Excerpt(np.concatenate(self._parts), self._rate_hz, self._centre_hz)

    def _cut(self) -> None:
        start = self._start - self._first
        if (part := self._block[max(start, 0) : max(start + self._size, 0)]).size:
            self._parts.append(part.copy())


class OuterToneSum:
    def __init__(self, symbol_rate_hz: float) -> None:
        self._symbol_rate_hz = symbol_rate_hz
        self._spectrum: SpectrumSum | None = None
        self._rate_hz = self._centre_hz = 0.0

    def add(self, excerpt: Excerpt) -> None:
        values, rate_hz, centre_hz = excerpt
        is_real, reach_hz = np.isrealobj(values), REACH * self._symbol_rate_hz
        if not self._spectrum and rate_hz <= _MAX_SAMPLES_PER_SYMBOL * self._symbol_rate_hz:
            low, high = (_LOWEST_REAL, _FLAT_REAL) if is_real else (-_FLAT_COMPLEX, _FLAT_COMPLEX)
            low_hz = max(centre_hz - reach_hz, low * rate_hz)
            high_hz = min(centre_hz + reach_hz, high * rate_hz)
            self._spectrum = SpectrumSum(rate_hz, (low_hz, high_hz), values.size)
            self._rate_hz, self._centre_hz = rate_hz, centre_hz
        is_alike = (rate_hz, centre_hz) == (self._rate_hz, self._centre_hz)
        is_valid = np.isfinite(values).all()
        if self._spectrum and is_alike and is_valid and values.size >= self._spectrum.frame:
            # Half of the power of real samples lies at negative frequencies.
            scaled = values * np.complex128(math.sqrt(2) if is_real else 1)
            self._spectrum.add(scaled, np.ones(values.size))

    def tones(self) -> tuple[FoundTone, ...]:
        if not self._spectrum:
            return ()
        found = self._spectrum.tones_beside(self._centre_hz, HALF_WIDTH * self._symbol_rate_hz)
        return tuple(tone._replace(offset_hz=tone.offset_hz - self._centre_hz) for tone in found)
