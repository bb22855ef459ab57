"""Tells the converter from the line: samples that it has clipped, and noise that is its own.

Clipping is counted in every sample. Resolution and bandwidth are judged in a glance at the samples
every few seconds, at fixed places in the stream, so no result depends on how the input is cut.
"""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc.noise.bandwidth import MIN_SAMPLES, Narrowing, find_narrowing, kaiser_window

# Just under 127/128, the top of the coarsest converter.
_FULL_SCALE = 0.992
# A converter may end short of full scale, as an oscilloscope does in volts. Its last code then has
# many more samples than the one before. Even a pure sine puts only 2.4 times as many there.
_MIN_PILE, _MIN_PILE_RATIO = 10, 4
# That takes noise of a quarter of a code. Values that show no codes are taken to have 16 bits.
_MIN_MARGIN_FOR_RAILS_DB, _FINEST_STEP = 2.5, 2**-16
_GLANCE_SAMPLES, _GLANCE_INTERVAL_S, _FRAME_SAMPLES = 8192, 5.0, 128
# Judging the bandwidth in every glance would add a twentieth to the time of an extraction.
_GLANCES_PER_BANDWIDTH = 6
#: A real converter's own noise is up to a code, so it fills a good part of fewer codes than this.
MIN_CODES = 32
#: Noise within this much of the rounding's may be the converter's. It is about one code, as RMS.
MIN_MARGIN_DB = 10.0


class Coarseness(NamedTuple):
    #: How many codes lie between the lowest sample and the highest.
    codes: int
    #: How far the background noise in the band lies above the noise of rounding to those codes.
    margin_db: float

    @property
    def hides_the_line(self) -> bool:
        return self.codes < MIN_CODES or self.margin_db < MIN_MARGIN_DB


class ConverterWatch:
    """Watches samples of one rate and scale. `band_hz` is where the signal lies in them."""

    def __init__(self, rate_hz: float, band_hz: tuple[float, float], has_full_scale: bool) -> None:
        self.rate_hz, self._band_hz, self._has_full_scale = rate_hz, band_hz, has_full_scale
        self._top, self._bottom = _Rail(), _Rail()
        self._counted = 0
        #: Those that are not numbers.
        self.invalid_samples = 0
        self._glance: list[NDArray[Any]] = []
        #: The next sample's place in the interval that starts with a glance.
        self._place = 0
        self._interval = max(round(_GLANCE_INTERVAL_S * rate_hz), _GLANCE_SAMPLES)
        self._resolution, self._margin_db = 0.0, math.inf
        self._is_noisy = False
        self._glances = 0
        self._narrowings: deque[Narrowing | None] = deque(maxlen=3)

    @property
    def narrowing(self) -> Narrowing | None:
        """What most of the last few glances found, so that one odd moment decides nothing."""
        found = sorted(each for each in self._narrowings if each)
        return found[len(found) // 2] if 2 * len(found) > len(self._narrowings) else None

    @property
    def clipped_samples(self) -> int:
        # A waveform with no noise on it may rest on one value by itself.
        return max(self._counted, (self._top.pile + self._bottom.pile) * self._is_noisy)

    @property
    def coarseness(self) -> Coarseness | None:
        """As of the last glance. None if the samples show no codes."""
        if not self._resolution:
            return None
        codes = round((self._top.value + self._bottom.value) / self._resolution) + 1
        return Coarseness(codes, self._margin_db)

    def add(self, samples: NDArray[Any], clipped: int | None) -> None:
        """`clipped` is the source's own count, where it has one."""
        if not samples.size:
            return
        parts = _parts(samples)
        low, high = float(parts.min()), float(parts.max())
        if not math.isfinite(high - low):
            is_valid = np.isfinite(samples)
            self.invalid_samples += samples.size - int(np.count_nonzero(is_valid))
            parts = _parts(samples[is_valid])
            low, high = float(parts.min(initial=0)), float(parts.max(initial=0))
        if high >= self._top.next_value:
            self._top.add(parts[parts >= self._top.next_value])
        if -low >= self._bottom.next_value:
            self._bottom.add(-parts[parts <= -self._bottom.next_value])
        if clipped is None and self._has_full_scale and max(high, -low) >= _FULL_SCALE:
            clipped = count_clipped(samples)
        self._counted += clipped or 0
        while samples.size:
            is_glance = self._place < _GLANCE_SAMPLES
            part = samples[: (_GLANCE_SAMPLES if is_glance else self._interval) - self._place]
            self._glance += [part.copy()] if is_glance else []
            samples, self._place = samples[part.size :], (self._place + part.size) % self._interval
            if is_glance and self._place % _GLANCE_SAMPLES == 0:
                self.judge()

    def judge(self) -> None:
        """Judges the glance so far. Call it when the samples end."""
        samples, self._glance = np.concatenate([np.empty(0, np.float32), *self._glance]), []
        if (samples := samples[np.isfinite(samples)]).size < _FRAME_SAMPLES:
            return
        self._resolution = resolution_of(_parts(samples))
        # Rounding adds white noise of a twelfth of the step's square, to I and to Q.
        step = self._resolution or _FINEST_STEP * (self._top.value + self._bottom.value)
        rounding = step**2 / 12 * (2 if np.iscomplexobj(samples) else 1)
        self._margin_db = 10 * math.log10(self._background(samples) / (rounding or 1) + 1e-12)
        self._is_noisy |= self._margin_db > _MIN_MARGIN_FOR_RAILS_DB
        self._glances += 1
        is_in_doubt = len(self._narrowings) < 3 or any(self._narrowings)
        is_due = is_in_doubt or self._glances % _GLANCES_PER_BANDWIDTH == 0
        if is_due and np.isrealobj(samples) and samples.size >= MIN_SAMPLES and samples.any():
            self._narrowings.append(find_narrowing(samples, self.rate_hz, self._band_hz))

    def _background(self, samples: NDArray[Any]) -> float:
        """The power of white noise that has the band's median density."""
        size = max(2 ** int(math.log2(samples.size / 8)), _FRAME_SAMPLES)
        frames = samples[: samples.size // size * size].reshape(-1, size)
        window = kaiser_window(size)
        powers = abs(np.fft.fft(frames * window)) ** 2 / (window @ window)
        low, high = (round(hz / self.rate_hz * size) for hz in self._band_hz)
        return float(np.median(powers[:, np.arange(low, high + 1) % size])) / math.log(2)


class _Rail:
    """The highest value so far and the next highest, with how often each has come."""

    def __init__(self) -> None:
        self._counts = {-math.inf: 0}

    @property
    def value(self) -> float:
        return max(self._counts)

    @property
    def next_value(self) -> float:
        return min(self._counts)

    @property
    def pile(self) -> int:
        count, below = self._counts[self.value], self._counts[self.next_value]
        return count if count >= max(_MIN_PILE, _MIN_PILE_RATIO * below) else 0

    def add(self, values: NDArray[Any]) -> None:
        """`values` are those that reach `next_value`."""
        for _ in range(2):
            if values.size:
                rest = values[values < (highest := float(values.max()))]
                self._counts[highest] = self._counts.get(highest, 0) + values.size - rest.size
                values = rest
        self._counts = dict(sorted(self._counts.items())[-2:])


def silence_samples(rate_hz: float) -> int:
    """So many zeros in a row come from software, and not from a converter."""
    return max(round(1e-3 * rate_hz), 64)


def count_clipped(samples: NDArray[Any]) -> int:
    """The samples that are at full scale, in I or in Q if they are complex."""
    is_clipped = abs(_parts(samples)) >= _FULL_SCALE
    if np.iscomplexobj(samples):
        is_clipped = is_clipped[::2] | is_clipped[1::2]
    return int(np.count_nonzero(is_clipped))


def resolution_of(values: NDArray[Any]) -> float:
    """The step between a converter's codes, or 0 if these real values do not show one."""
    # An odd stride takes both I and Q.
    steps = np.diff(np.unique(values[:: values.size // 4096 | 1]).astype(np.float64))
    if not (steps := np.sort(steps[np.isfinite(steps)])).size:
        return 0.0
    # Text has rounded the values, so the steps between neighbouring codes differ a little.
    step = float(steps[steps < 1.5 * steps[steps.size // 10]].mean())
    multiples = steps[steps < 8 * step] / step
    return step if np.mean(abs(multiples - np.rint(multiples)) < 0.25) >= 0.9 else 0.0


def _parts(samples: NDArray[Any]) -> NDArray[Any]:
    """Real samples as they are, and complex ones as I and Q in turn."""
    return np.ascontiguousarray(samples).view(samples.real.dtype)
