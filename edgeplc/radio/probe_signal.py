"""The probe as a generator or a sound card plays it: on its carrier, and able to loop.

A loop has no seam if it holds whole periods of the pattern, whole cycles of the carrier and whole
samples. Only by luck do all three meet, so the symbol rate and the carrier are moved to make them:
by at most 10 ppm, and by half a cycle over the loop. The receiver follows five times as much.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.link.transmitter import Transmitter
from edgeplc.link.waveform import PERIOD

#: The waveform peaks at 1.6 times its RMS, and on a carrier at √2 times that.
MAX_REAL_RMS, MAX_COMPLEX_RMS = 0.43, 0.6
_MAX_RATE_SHIFT = 1e-5


def loop_samples(sample_rate_hz: float, symbol_rate_hz: float, seconds: float = 0) -> int:
    """The length of the seamless loop that is nearest to `seconds`."""
    periods = max(round(seconds * symbol_rate_hz / PERIOD), 1)
    return round(periods * PERIOD * sample_rate_hz / symbol_rate_hz)


class ProbeSignal:
    """It repeats after `samples` if that length allows. With no centre it is complex baseband."""

    def __init__(
        self,
        sample_rate_hz: float,
        symbol_rate_hz: float,
        centre_hz: float | None,
        rms: float,
        samples: int,
    ) -> None:
        max_rms = MAX_COMPLEX_RMS if centre_hz is None else MAX_REAL_RMS
        if not 0 < rms <= max_rms:
            raise InputError(f"above {20 * math.log10(max_rms):.1f} dBFS the probe would clip")
        seconds = samples / sample_rate_hz
        periods = seconds * symbol_rate_hz / PERIOD
        self.is_seamless = abs(round(periods) / periods - 1) <= _MAX_RATE_SHIFT
        if self.is_seamless:
            # Rounding must not take the ratio under the least that the link works with.
            symbol_rate_hz = min(round(periods) * PERIOD / seconds, sample_rate_hz / 2)
            centre_hz = centre_hz and round(centre_hz * seconds) / seconds
        self.sample_rate_hz, self.samples, self.rms = sample_rate_hz, samples, rms
        self.symbol_rate_hz, self.centre_hz = symbol_rate_hz, centre_hz
        self._transmitter = Transmitter(sample_rate_hz, symbol_rate_hz)
        self._made = 0

    def summary(self) -> str:
        rate_hz, seconds = self.sample_rate_hz, self.samples / self.sample_rate_hz
        place = "as I and Q" if self.centre_hz is None else f"on {self.centre_hz:.8g} Hz"
        text = (
            f"{seconds:.8g} s ({self.samples:,} samples) at {self.symbol_rate_hz:.8g} Bd {place}, "
            f"{20 * math.log10(self.rms):.1f} dBFS\n"
        )
        if self.is_seamless:
            return f"{text}It loops with no seam."
        loop_s = loop_samples(rate_hz, self.symbol_rate_hz, seconds) / rate_hz
        return (
            f"{text}Played in a loop, it has a seam, which a receiver reports as a gap. "
            f"--seconds {loop_s:.8g} loops with none."
        )

    def generate(self, count: int) -> NDArray[Any]:
        """The next `count` samples, as float32 or complex64."""
        baseband = self._transmitter.generate(count) * np.float32(self.rms)
        first, self._made = self._made, self._made + count
        if self.centre_hz is None:
            return baseband
        turns = np.arange(first, first + count) * (self.centre_hz / self.sample_rate_hz) % 1
        return np.asarray(math.sqrt(2) * (baseband * np.exp(2j * np.pi * turns)).real, np.float32)
