"""A polyphase matched filter. Its output, "the stream", has two samples a nominal symbol.

Nothing feeds back into this stage, so the stream can be searched and demodulated again. Stream
sample n lies n / 2 symbols after the first input sample. A NaN input makes every stream sample that
depends on it NaN, and lost samples are passed on in the same way.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edgeplc._core import link as core
from edgeplc.link.sliding_buffer import SlidingBuffer
from edgeplc.link.waveform import root_raised_cosine

_FILTER_SYMBOLS = 12
# The window keeps DC and tones out. The equaliser undoes what it does to the pulse.
_KAISER_BETA = 5.0
_PHASES_PER_SYMBOL = 1024
_LEVEL_SYMBOLS, _POWER_SAMPLES = 4096, 32
# The share of the signal's power that the filter passes.
_PASSED_POWER = 0.9


class FrontEnd:
    def __init__(self, samples_per_symbol: float) -> None:
        self.stream = SlidingBuffer(np.complex64)
        self.clipped_samples = 0
        #: Where the stream began, or began again.
        self.origin = 0
        self._bank = core.aligned(_filter_bank(samples_per_symbol))
        self._taps = self._bank.shape[1] // 2
        self._step = round(samples_per_symbol / 2 * core.POSITION_UNIT)
        # Indices are shifted so that an output's position is that of its first tap.
        self._lead = self._taps // 2 - 1
        self._input_end = self._lead
        self._unused: NDArray[np.complex64] = np.zeros(self._lead, np.complex64)
        self._seam = self._taps + math.ceil(core.RESAMPLE_GROUP * samples_per_symbol)

    @property
    def samples_in(self) -> int:
        """So far, with those that were jumped over."""
        return self._input_end - self._lead

    def position_after(self, samples: int) -> int:
        """The stream index of the input that lies `samples` ahead."""
        return (self.samples_in + samples) * core.POSITION_UNIT // self._step

    def add(self, samples: NDArray[np.complex64]) -> None:
        """`samples` must be contiguous. Only their ends are copied."""
        self.clipped_samples += core.count_clipped(samples)
        seam = np.concatenate((self._unused, samples[: self._seam]))
        self._filter(seam, self._input_end - self._unused.size)
        if samples.size > self._seam:
            self._filter(samples, self._input_end)
        self._input_end += samples.size

    def jump(self, samples: int) -> None:
        """Starts again `samples` later, with an empty stream."""
        self._input_end += samples
        self._unused = self._unused[:0]
        self.origin = -(-self._input_end * core.POSITION_UNIT // self._step)
        self.stream.drop_before(self.origin)

    def _filter(self, samples: NDArray[np.complex64], first: int) -> None:
        position = self.stream.end * self._step - first * core.POSITION_UNIT
        last_position = (samples.size - self._taps + 1) * core.POSITION_UNIT - 1
        count = max((last_position - position) // self._step + 1, 0)
        count -= count % core.RESAMPLE_GROUP
        if count:
            core.resample(samples, self._bank, position, self._step, self.stream.grow(count))
            position += count * self._step
        self._unused = samples[position // core.POSITION_UNIT :].copy()

    def level_dbfs(self) -> float | None:
        """The recent power in the signal's band. The median leaves impulses out."""
        spans = min(self.stream.end - self.origin, 2 * _LEVEL_SYMBOLS) // _POWER_SAMPLES
        power = median_power(self.stream.view(self.stream.end - spans * _POWER_SAMPLES))
        return 10 * math.log10(power / _PASSED_POWER) if power > 0 else None


def median_power(stream: NDArray[np.complex64]) -> float:
    """The median of the mean power of short spans, leaving out those that hold NaN."""
    parts = stream.view(np.float32).reshape(-1, 2 * _POWER_SAMPLES)
    energies = np.sort(np.einsum("ij,ij->i", parts, parts))
    valid = np.count_nonzero(np.isfinite(energies))
    return float(energies[valid // 2]) / _POWER_SAMPLES if valid else 0.0


@lru_cache(maxsize=1)
def _filter_bank(samples_per_symbol: float) -> NDArray[np.float32]:
    unit = core.BANK_ALIGNMENT // 2
    taps = unit * math.ceil(_FILTER_SYMBOLS * samples_per_symbol / unit)
    phases = 2 * math.ceil(_PHASES_PER_SYMBOL / samples_per_symbol / 2)
    offsets = np.arange(taps) - (taps // 2 - 1) - np.arange(phases)[:, None] / phases
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * offsets / taps) ** 2))
    bank = root_raised_cosine(offsets / samples_per_symbol) * window
    return np.repeat(bank / bank[0].sum(), 2, axis=1).astype(np.float32)
