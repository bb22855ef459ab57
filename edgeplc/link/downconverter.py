"""Real or complex samples at any rate, to complex baseband at four samples a symbol.

The signal keeps its RMS, so a level means the same on both sides. Whatever is far from the band,
such as the mains' hum, ends 110 dB down. No output is made from a filter that is only partly
filled, because the step of that hum at the edge of a capture would look like an impulse.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeplc._core import downconverter as core
from edgeplc._errors import InputError
from edgeplc.link.waveform import ROLL_OFF

BASEBAND_SAMPLES_PER_SYMBOL = 4

# Frequencies here are in symbol rates from the centre.
_SIGNAL_EDGE = (1 + ROLL_OFF) / 2
_PASS_EDGE, _NEAREST_STOP_EDGE, _USUAL_STOP_EDGE = 0.7, 0.8, 1.5
# The mains' strong harmonics reach about this far above 0 Hz.
_HUM_WIDTH = 0.08
_STOP_DB = 110
# Rounding an output's time to this many parts of a symbol is an error 65 dB under the signal.
_PHASES_PER_SYMBOL = 4096
# Faster samples are first decimated in rough stages, whose filters are short.
_MAX_SAMPLES_PER_SYMBOL, _ROUGH_DECIMATION = 256, 16


def check_band(
    sample_rate_hz: float, symbol_rate_hz: float, centre_hz: float, is_real: bool
) -> None:
    """Raises InputError unless such samples can hold a signal that lies at `centre_hz` in them."""
    if not 1e-3 <= symbol_rate_hz < math.inf:
        raise InputError(f"the symbol rate must be a positive number, not {symbol_rate_hz}")
    if not math.isfinite(centre_hz):
        raise InputError(f"the centre must be a frequency, not {centre_hz}")
    low_hz, high_hz = (centre_hz + side * _SIGNAL_EDGE * symbol_rate_hz for side in (-1, 1))
    if is_real and low_hz <= 0:
        raise InputError(
            f"at {symbol_rate_hz:g} Bd, real samples need a centre above "
            f"{_SIGNAL_EDGE * symbol_rate_hz:g} Hz, not {centre_hz:g}"
        )
    needed_hz = 2 * max(high_hz, -low_hz, symbol_rate_hz)
    if not sample_rate_hz >= needed_hz:
        band = f"from {low_hz / 1e3:.4g} to {high_hz / 1e3:.4g} kHz"
        raise InputError(
            f"{sample_rate_hz:.9g} samples a second are too few: a signal {band}"
            f"{'' if is_real else ' of complex baseband'} needs at least {math.ceil(needed_hz)}"
        )


class Downconverter:
    """`centre_hz` is where the signal lies in the input."""

    def __init__(
        self, sample_rate_hz: float, symbol_rate_hz: float, centre_hz: float, is_real: bool
    ) -> None:
        check_band(sample_rate_hz, symbol_rate_hz, centre_hz, is_real)
        ratio, centre = sample_rate_hz / symbol_rate_hz, centre_hz / symbol_rate_hz
        stop_edge = min(_USUAL_STOP_EDGE, centre - _HUM_WIDTH if is_real else ratio - _PASS_EDGE)
        stop_edge = max(stop_edge, _NEAREST_STOP_EDGE)
        self._symbol_rate_hz = symbol_rate_hz
        self._stages: list[_Stage] = []
        while ratio > _MAX_SAMPLES_PER_SYMBOL:
            slower = ratio / _ROUGH_DECIMATION
            self._stages.append(_Stage(ratio, slower, centre, slower - stop_edge, is_real))
            ratio, centre, is_real = slower, 0.0, False
        self._stages.append(_Stage(ratio, BASEBAND_SAMPLES_PER_SYMBOL, centre, stop_edge, is_real))

    @property
    def lag_s(self) -> float:
        """How far the moment that the next output stands for lies before the next input."""
        return sum(stage.lag_symbols for stage in self._stages) / self._symbol_rate_hz

    def process(self, samples: NDArray[Any]) -> NDArray[np.complex64]:
        for stage in self._stages:
            samples = stage.process(samples)
        return samples

    def skip(self, samples: int) -> int:
        """Passes over lost samples, and returns how many outputs are lost with them."""
        for stage in self._stages:
            samples = stage.skip(samples)
        return samples


class _Stage:
    """Rates and frequencies are in symbol rates."""

    def __init__(
        self, input_rate: float, output_rate: float, centre: float, stop_edge: float, is_real: bool
    ) -> None:
        self._input_rate = input_rate
        self._step = round(input_rate / output_rate * core.POSITION_UNIT)
        self._turn_step = round(-centre / input_rate * core.TURN_UNIT)
        phases = math.ceil(_PHASES_PER_SYMBOL / input_rate)
        taps = _low_pass(_PASS_EDGE / input_rate, stop_edge / input_rate, phases)
        self._taps = taps.shape[1]
        turned = taps * np.exp(-2j * np.pi * centre / input_rate * np.arange(self._taps))
        if is_real:
            # Half of a real signal's power is at negative frequencies, and is filtered out.
            turned *= math.sqrt(2)
        else:
            turned = np.stack((turned, 1j * turned), axis=2).reshape(phases, -1)
        self._bank = _aligned(np.stack((turned.real, turned.imag), axis=1))
        self._held: NDArray[Any] = np.empty(0, np.float32 if is_real else np.complex64)
        #: The numbers of the first held input, and of the next output.
        self._first = self._next_output = 0

    @property
    def lag_symbols(self) -> float:
        ahead = (
            self._first + self._held.size
        ) * core.POSITION_UNIT - self._next_output * self._step
        return (ahead / core.POSITION_UNIT - (self._taps // 2 - 1)) / self._input_rate

    def process(self, samples: NDArray[Any]) -> NDArray[np.complex64]:
        held = np.concatenate((self._held, samples), dtype=self._held.dtype)
        position = self._next_output * self._step - self._first * core.POSITION_UNIT
        end = (held.size - self._taps + 1) * core.POSITION_UNIT
        count = max(-((position - end) // self._step), 0)
        turn = self._first * self._turn_step
        output = core.mix_and_decimate(
            held, self._bank, position, self._step, turn, self._turn_step, count
        )
        used = min((position + count * self._step) // core.POSITION_UNIT, held.size)
        self._held, self._first = held[used:].copy(), self._first + used
        self._next_output += count
        return output

    def skip(self, samples: int) -> int:
        self._first += self._held.size + samples
        self._held = self._held[:0]
        resumed = -(-self._first * core.POSITION_UNIT // self._step)
        lost, self._next_output = resumed - self._next_output, resumed
        return lost


def _aligned(taps: NDArray[np.float64]) -> NDArray[np.float32]:
    """A vector that lies across two lines of the cache takes twice as long to load."""
    room = np.empty(taps.size + core.WIDTH_UNIT, np.float32)
    aligned = room[-(room.ctypes.data // 4) % core.WIDTH_UNIT :][: taps.size].reshape(taps.shape)
    aligned[:] = taps
    return aligned


def _low_pass(pass_edge: float, stop_edge: float, phases: int) -> NDArray[np.float64]:
    """A row of taps for each phase, by Kaiser's formulas. The edges are in cycles a sample."""
    length = (_STOP_DB - 7.95) / (14.36 * (stop_edge - pass_edge)) + 2
    count = core.WIDTH_UNIT * math.ceil(length / core.WIDTH_UNIT)
    offsets = np.arange(count) - (count // 2 - 1) - np.arange(phases)[:, None] / phases
    window = np.i0(0.1102 * (_STOP_DB - 8.7) * np.sqrt(1 - (2 * offsets / count) ** 2))
    taps = np.sinc((pass_edge + stop_edge) * offsets) * window
    return np.asarray(taps / taps.sum(axis=1, keepdims=True))
