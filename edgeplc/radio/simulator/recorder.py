"""A simulated line as a sound card or an oscilloscope records it, with the truth for tests.

    line ──▶ up to its carrier, anti-alias filter ──▶ + mains sine ──▶ converter ──▶ lost samples

Like the line, the recording is made in fixed frames, so it is the same however it is read.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgeplc._core.simulator import Carrier, add_tone
from edgeplc._errors import InputError
from edgeplc.link.downconverter import check_band
from edgeplc.radio.profiles import Profile
from edgeplc.radio.protocol import Samples
from edgeplc.radio.receive_chain import Sampling
from edgeplc.radio.simulator.line import SimulatedLine
from edgeplc.radio.simulator.noise import power_ratio
from edgeplc.radio.simulator.scenario import LostSamples, Scenario
from edgeplc.radio.simulator.timing import FRAME_S, Frame, Stream

#: The resampler looks 1 / `_GRID_HZ` seconds past each end of a frame. That margin must hold
#: whole samples and whole cycles of the carrier, so both frequencies are multiples of this.
_GRID_HZ = 100
#: The width of the filter's two edges. Its ringing dies away well within the margin.
_FILTER_EDGE_HZ = 1000
#: The relative amplitude of each harmonic, as a sine. These signs flatten the crests, as
#: rectifiers do, and leave the zero crossings where the fundamental has them.
_HARMONICS = {3: 0.4, 5: -0.8, 7: 0.4, 11: -0.2}


class Break(NamedTuple):
    #: The number, in the recording, of the first sample after the break.
    sample: int
    lost_samples: int


class SimulatedRecorder:
    """Real samples of a scenario that has a `recorder`. Nothing in them marks a lost sample."""

    def __init__(
        self, profile: Profile, scenario: Scenario, seed: int = 1, *, transmitting: bool = True
    ) -> None:
        if (settings := scenario.recorder) is None:
            raise InputError("the scenario has no recorder")
        rate_hz, centre_hz = settings.sample_rate_hz, settings.centre_hz or profile.centre_hz
        check_band(rate_hz, profile.symbol_rate_hz, centre_hz, is_real=True)
        if rate_hz % _GRID_HZ or centre_hz % _GRID_HZ:
            raise InputError(
                f"the recorder's sample rate and centre must be multiples of {_GRID_HZ} Hz, "
                f"not {rate_hz:.9g} and {centre_hz:.9g}"
            )
        profile = replace(profile, centre_hz=centre_hz)
        line = SimulatedLine(profile, scenario, seed, transmitting=transmitting)
        self.sample_rate_hz, self.signal_rms, self.mains = rate_hz, line.signal_rms, line.mains
        self.sampling = Sampling(rate_hz, is_real=True, centre_hz=centre_hz)
        #: The number of the next sample in the recording.
        self.position = 0
        self._settings, self._seed = settings, seed
        self._upconverter = _Upconverter(line, rate_hz, centre_hz)
        self._coming_breaks = _breaks(settings.lost_samples, seed)
        self._next_break = next(self._coming_breaks, None)
        self._lost_so_far = 0
        self._has_reference = settings.reference_channel
        self._frame_size = round(FRAME_S * rate_hz)
        self._frame_index = -1
        self._frame: NDArray[np.float32] = np.empty((0, 0), np.float32)

    def generate(self, count: int) -> Samples:
        """The next `count` samples, in new arrays."""
        channels = np.empty((1 + self._has_reference, count), np.float32)
        done = 0
        while done < count:
            while self._next_break and self._next_break.sample <= self.position:
                self._lost_so_far += self._next_break.lost_samples
                self._next_break = next(self._coming_breaks)
            index, offset = divmod(self.position + self._lost_so_far, self._frame_size)
            size = min(count - done, self._frame_size - offset)
            if self._next_break:
                size = min(size, self._next_break.sample - self.position)
            if index != self._frame_index:
                self._frame_index, self._frame = index, self._record_frame(index)
            channels[:, done : done + size] = self._frame[:, offset : offset + size]
            done += size
            self.position += size
        return Samples(channels[0], mains=channels[1] if self._has_reference else None)

    def skip(self, count: int) -> None:
        """Lets `count` samples of the recording go by, at next to no cost."""
        self.position += count

    def breaks(self, end: int) -> list[Break]:
        """Where samples are lost within the first `end` samples of the recording."""
        coming = _breaks(self._settings.lost_samples, self._seed)
        return list(takewhile(lambda found: found.sample < end, coming))

    def line_samples(self, samples: ArrayLike) -> NDArray[np.int64]:
        """The number that each of these samples of the recording would have with none lost."""
        samples = np.asarray(samples, np.int64)
        breaks = self.breaks(int(samples.max(initial=0)) + 1)
        lost = np.cumsum([0, *(found.lost_samples for found in breaks)])
        passed = np.searchsorted([found.sample for found in breaks], samples, side="right")
        return np.asarray(samples + lost[passed])

    def mains_phase(self, samples: ArrayLike) -> NDArray[np.float64]:
        """At these samples of the recording, the share of a cycle since the rising crossing."""
        return self.mains.cycles(self.line_samples(samples), self.sample_rate_hz) % 1

    def _record_frame(self, index: int) -> NDArray[np.float32]:
        """One row for each channel."""
        channels = np.zeros((1 + self._has_reference, self._frame_size), np.float32)
        channels[0] = self._upconverter.frame(index)
        if (mains_dbfs := self._settings.mains_dbfs) is not None:
            frame = Frame(index, self._frame_size, self.sample_rate_hz, self._seed)
            channels[-1] += self._mains_voltage(frame, math.sqrt(2 * power_ratio(mains_dbfs)))
        if self._settings.bits is None:
            return np.clip(channels, -1, 1, out=channels)
        step = 2.0 ** (1 - self._settings.bits)
        return np.clip(np.rint(channels / step) * step, -1, 1 - step, out=channels)

    def _mains_voltage(self, frame: Frame, peak: float) -> NDArray[np.float32]:
        distortion = self._settings.mains_distortion / math.hypot(*_HARMONICS.values())
        shares = {1: 1.0} | {order: distortion * share for order, share in _HARMONICS.items()}
        phasors = np.zeros(frame.size, np.complex64)
        for part in self.mains.steady_parts(frame):
            on, off = part.span
            step_cycles = (part.last_cycles - part.first_cycles) / frame.size
            cycles = part.first_cycles % 1 + on * step_cycles
            for order, share in shares.items():
                harmonic = Carrier(peak * part.voltage * share, order * cycles, order * step_cycles)
                add_tone(phasors[on:off], harmonic)
        return phasors.imag


class _Upconverter:
    """Moves a line's baseband to its carrier, at another rate and with the same RMS.

    It works by overlap-save, with no delay. What would fall below 0 Hz or above half the sample
    rate is removed. Frames must be asked for in rising order.
    """

    def __init__(self, line: SimulatedLine, rate_hz: float, centre_hz: float) -> None:
        line_rate_hz, window_s = line.sample_rate_hz, FRAME_S + 2 / _GRID_HZ
        self._line, self._line_margin = line, round(line_rate_hz / _GRID_HZ)
        self._line_frame_size = round(FRAME_S * line_rate_hz)
        self._window = np.zeros(round(window_s * line_rate_hz), np.complex64)
        self._size, self._margin = round(window_s * rate_hz), round(rate_hz / _GRID_HZ)
        low_hz = max(centre_hz - line_rate_hz / 2, 0)
        high_hz = min(centre_hz + line_rate_hz / 2, rate_hz / 2)
        bins = np.arange(round(low_hz * window_s), round(high_hz * window_s))
        self._kept_bins = slice(bins[0], bins[-1] + 1)
        self._line_bins = bins - round(centre_hz * window_s)
        from_edge_hz = np.minimum(bins / window_s - low_hz, high_hz - bins / window_s)
        taper = np.sin(np.pi / 2 * np.clip(from_edge_hz / _FILTER_EDGE_HZ, 0, 1)) ** 2
        self._gains = (taper * math.sqrt(rate_hz / line_rate_hz / 2)).astype(np.float32)

    def frame(self, index: int) -> NDArray[np.floating]:
        window, line = self._window, self._line
        end = (index + 1) * self._line_frame_size + self._line_margin
        fresh = min(end - line.position, window.size)
        line.skip(end - fresh - line.position)
        window[: window.size - fresh] = window[fresh:]
        window[window.size - fresh :] = line.generate(fresh)
        spectrum = np.zeros(self._size // 2 + 1, np.complex64)
        spectrum[self._kept_bins] = np.fft.fft(window, norm="ortho")[self._line_bins] * self._gains
        return np.fft.irfft(spectrum, self._size, norm="ortho")[self._margin : -self._margin]


def _breaks(losses: LostSamples | None, seed: int) -> Iterator[Break]:
    if losses is None:
        return
    random, sample = np.random.default_rng([0, Stream.LOST_SAMPLES, seed]), 0
    while True:
        kept = losses.block_samples
        sample += kept if losses.regular else int(random.geometric(1 / kept))
        lost = losses.min_samples * (losses.max_samples / losses.min_samples) ** random.random()
        yield Break(sample, round(lost))
