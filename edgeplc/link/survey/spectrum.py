"""The mean spectrum by Welch's method, and the tones that stand out of it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgeplc.link.survey.band import periodograms, power_in_parts
from edgeplc.link.survey.figures import Baseband, FoundTone, Reals, decibels

PARTS, MAX_TONES = 64, 8
MIN_FRAME = 128
# In a longer frame, impulses in step with the mains would show as tones 100 Hz apart.
_LONGEST_FRAME_S, _LONGEST_FRAME = 0.021, 4096
# A tone is compared with the median of this many bins to each side, and fills this many itself.
_NEIGHBOURS, _LOBE = 12, 2
# It is this many times that median, and this many standard deviations above it.
_MIN_PROMINENCE, _MIN_DEVIATIONS = 4.0, 5.5
# The filters' leaks and rounding lie below this share of the strongest bin.
_DYNAMIC_RANGE = 1e-7


class SpectrumSum:
    """`samples` is the length of the first look, which no frame exceeds."""

    def __init__(self, rate_hz: float, band_hz: tuple[float, float], samples: int) -> None:
        longest = max(min(int(_LONGEST_FRAME_S * rate_hz), _LONGEST_FRAME, samples), MIN_FRAME)
        self.frame: int = 2 ** (longest.bit_length() - 1)
        self._bin_hz, self._band_hz = rate_hz / self.frame, band_hz
        self._band = (band_hz[0] / rate_hz, band_hz[1] / rate_hz)
        self._powers, self._squares, self._weight = np.zeros(self.frame), np.zeros(self.frame), 0.0

    def add(self, noise: Baseband, kept: Reals) -> None:
        powers, weights = periodograms(noise, kept, self.frame)
        self._powers += powers.sum(axis=0)
        self._squares += (powers**2).sum(axis=0)
        self._weight += weights.sum()

    def level_dbfs(self) -> float:
        return float(decibels(power_in_parts(self._powers / self._weight, 1, self._band)[0]))

    def frequencies_hz(self, parts: int) -> Reals:
        """The middle of each part of the band."""
        return np.linspace(*self._band_hz, 2 * parts + 1, dtype=np.float64)[1::2]

    def densities_dbfs_per_hz(self, parts: int = PARTS) -> Reals:
        part_hz = (self._band_hz[1] - self._band_hz[0]) / parts
        return decibels(power_in_parts(self._powers / self._weight, parts, self._band) / part_hz)

    def tones(self) -> tuple[FoundTone, ...]:
        return tuple(self._tones(self._powers.max())[:MAX_TONES])

    def tones_beside(self, centre_hz: float, half_width_hz: float) -> tuple[FoundTone, ...]:
        """For samples that no filter has touched, so that hum outside the band hides nothing."""
        hz = (np.arange(self.frame) - self.frame / 2) * self._bin_hz
        inside = self._powers[(self._band_hz[0] <= hz) & (hz <= self._band_hz[1])]
        found = self._tones(inside.max()) if inside.any() else []
        return tuple([t for t in found if abs(t.offset_hz - centre_hz) > half_width_hz][:MAX_TONES])

    def _tones(self, strongest: float) -> list[FoundTone]:
        powers = self._powers / self._weight
        around = sliding_window_view(np.pad(powers, _NEIGHBOURS, "wrap"), 2 * _NEIGHBOURS + 1)
        floor = np.maximum(np.median(around, axis=1), _DYNAMIC_RANGE * strongest / self._weight)
        lobes = around[:, _NEIGHBOURS - _LOBE : _NEIGHBOURS + _LOBE + 1]
        # A bin that a few impulses have filled is as uncertain as a mean of so few frames.
        frames = np.maximum(self._powers**2 / (self._squares + 1e-300), 1)
        by_chance = (1 + _MIN_DEVIATIONS / np.sqrt(9 * frames)) ** 3
        is_tone = powers > floor * np.maximum(by_chance, _MIN_PROMINENCE)
        found = []
        for index in np.flatnonzero(is_tone & (lobes.argmax(axis=1) == _LOBE)):
            excess = np.maximum(lobes[index] - floor[index], 0)
            shift = excess @ np.arange(-_LOBE, _LOBE + 1) / excess.sum()
            offset_hz = float(index + shift - self.frame / 2) * self._bin_hz
            if self._band_hz[0] <= offset_hz <= self._band_hz[1]:
                levels = decibels([excess.sum(), powers[index] / floor[index]])
                found.append(FoundTone(offset_hz, *levels.tolist()))
        return sorted(found, key=lambda tone: -tone.level_dbfs)
