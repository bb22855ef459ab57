"""Converts a radio's own sample rate and centre frequency to the band's, and counts clipping.

A USRP makes the band's rate and frequency exactly, and its samples pass unchanged. Losses are
converted too, so that every sample time at the band's rate is either delivered or counted as lost.
This module does no I/O.
"""

import math

import numpy as np
from numpy.typing import NDArray

from edgeplc._core import link as core
from edgeplc.radio.profiles import Profile
from edgeplc.radio.protocol import Loss, Samples
from edgeplc.radio.usrp.messages import Tuning

#: The resampler's length, in samples at the lower of its two rates. It passes 0.4 of that rate to
#: each side, with aliases 80 dB down.
_RESAMPLER_TAPS, _RESAMPLER_KAISER_BETA = 26, 8.0
#: Rounding an output's time to this many parts of a sample adds noise 60 dB under the signal.
_PHASES = 1024

#: A smaller shift is left to the receiver's carrier recovery. A USRP tunes in steps of 0.02 Hz.
_MIN_SHIFT_HZ = 1.0

#: An envelope of this share of full scale counts as clipped. The strongest probe, looped back with
#: no loss, peaks at 0.96.
_CLIP_LEVEL = 0.98
#: Up to this share of the rate from the centre, the FPGA's filters let no alias through.
_CLEAN_BAND = 0.39
_CLIP_TAPS, _CLIP_KAISER_BETA = 63, 5.0


class BandConverter:
    def __init__(self, band: Profile, tuning: Tuning, is_real_mode: bool) -> None:
        self._clips = ClipCounter(tuning) if is_real_mode else None
        self._shift = FrequencyShift(tuning.frequency_hz - band.centre_hz, tuning.rate_hz)
        ratio = tuning.rate_hz / band.sample_rate_hz
        self._resampler = None if math.isclose(ratio, 1) else _Resampler(ratio)

    def convert(self, piece: Samples | Loss) -> Samples | Loss:
        if isinstance(piece, Loss):
            return Loss(self._skip(piece.samples), piece.cause)
        values = piece.values
        clipped = self._clips.count(values) if self._clips else core.count_clipped(values)
        values = self._shift.apply(values)
        return Samples(self._resampler.apply(values) if self._resampler else values, clipped)

    def _skip(self, samples: int) -> int:
        if self._clips:
            self._clips.restart()
        self._shift.skip(samples)
        return self._resampler.skip(samples) if self._resampler else samples


class _Resampler:
    """A polyphase filter that takes `ratio` inputs for each output."""

    def __init__(self, ratio: float) -> None:
        stretch, unit = max(ratio, 1), core.BANK_ALIGNMENT // 2
        self._taps = unit * math.ceil(_RESAMPLER_TAPS * stretch / unit)
        delays = np.arange(self._taps) - (self._taps // 2 - 1)
        offsets = delays - np.arange(_PHASES)[:, None] / _PHASES
        window = np.i0(_RESAMPLER_KAISER_BETA * np.sqrt(1 - (2 * offsets / self._taps) ** 2))
        bank = np.sinc(offsets / stretch) * window
        self._bank = core.aligned(np.repeat(bank / bank[0].sum(), 2, axis=1).astype(np.float32))
        self._step = round(ratio * core.POSITION_UNIT)
        self._unused: NDArray[np.complex64] = np.empty(0, np.complex64)
        #: The position of the next output's first tap, from the start of the unused input.
        self._position = 0

    def apply(self, values: NDArray[np.complex64]) -> NDArray[np.complex64]:
        values = np.concatenate((self._unused, values))
        end = (values.size - self._taps + 1) * core.POSITION_UNIT
        count = self._outputs_before(end)
        output = np.empty(count - count % core.RESAMPLE_GROUP, np.complex64)
        if output.size:
            core.resample(values, self._bank, self._position, self._step, output)
        used, self._position = divmod(self._position + output.size * self._step, core.POSITION_UNIT)
        self._unused = values[used:].copy()
        return output

    def skip(self, samples: int) -> int:
        """Returns how many outputs are lost: all that would need a lost input."""
        end = (self._unused.size + samples) * core.POSITION_UNIT
        lost = self._outputs_before(end)
        self._position += lost * self._step - end
        self._unused = self._unused[:0]
        return lost

    def _outputs_before(self, position: int) -> int:
        return max(-((self._position - position) // self._step), 0)


class FrequencyShift:
    """Moves a stream in frequency, for a radio that cannot tune to the band's centre."""

    def __init__(self, shift_hz: float, rate_hz: float) -> None:
        self._turns_per_sample = shift_hz / rate_hz if abs(shift_hz) > _MIN_SHIFT_HZ else 0.0
        self._turns = 0.0
        self._ramp: NDArray[np.complex64] = np.empty(0, np.complex64)

    def apply(self, values: NDArray[np.complex64]) -> NDArray[np.complex64]:
        if not self._turns_per_sample:
            return values
        if self._ramp.size < values.size:
            turns = self._turns_per_sample * np.arange(values.size)
            self._ramp = np.exp(2j * np.pi * turns).astype(np.complex64)
        start = np.complex64(np.exp(2j * np.pi * self._turns))
        self.skip(values.size)
        return values * self._ramp[: values.size] * start

    def skip(self, samples: int) -> None:
        self._turns = (self._turns + samples * self._turns_per_sample) % 1


class ClipCounter:
    """Counts the samples at which a USRP's converter clipped, from what its filters let through.

    In real mode the converter clips the line's voltage x at ±1. The FPGA then mixes x down and
    decimates it, so no sample sits at a limit: a sine at full scale arrives with a magnitude of
    0.5, and a square wave with 0.64. The magnitude alone does not show clipping either, because at
    a low centre frequency part of x's mirror image comes through and adds to a clean signal.

    So the samples are filtered once more, to the frequencies above 0 Hz. Twice the magnitude of the
    result is the envelope of x. The filter passes half at 0 Hz, where both images are present,
    which gives x itself for hum. A sample counts as clipped when the envelope reaches full scale.

    Whatever lies outside the sampled band cannot be seen, even if it overloads the converter.
    """

    def __init__(self, tuning: Tuning) -> None:
        low, high = max(-tuning.frequency_hz / tuning.rate_hz, -0.5), _CLEAN_BAND
        delays = np.arange(_CLIP_TAPS) - _CLIP_TAPS // 2
        window = np.kaiser(_CLIP_TAPS, _CLIP_KAISER_BETA)
        low_pass = (high - low) * np.sinc((high - low) * delays) * window
        band_pass = low_pass * np.exp(1j * np.pi * (high + low) * delays)
        self._taps = (2 * band_pass).astype(np.complex64)
        self._min_clipped_magnitude = _CLIP_LEVEL / abs(self._taps).sum()
        self._history: NDArray[np.complex64] = np.empty(0, np.complex64)

    def count(self, values: NDArray[np.complex64]) -> int:
        """`values` follow those of the last call, unless `restart` came between."""
        joined = np.concatenate((self._history, values))
        self._history = joined[1 - _CLIP_TAPS :].copy()
        if joined.size < _CLIP_TAPS or abs(joined).max() < self._min_clipped_magnitude:
            return 0
        return int(np.count_nonzero(abs(np.convolve(joined, self._taps, "valid")) >= _CLIP_LEVEL))

    def restart(self) -> None:
        self._history = self._history[:0]
