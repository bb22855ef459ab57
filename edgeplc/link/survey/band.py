"""Narrows the downconverter's output to the surveyed band, and takes spectra of that."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edgeplc._core import downconverter as core
from edgeplc.link.downconverter import BASEBAND_SAMPLES_PER_SYMBOL
from edgeplc.link.survey.figures import Baseband, Reals

SAMPLES_PER_SYMBOL = 2
#: In symbol rates from the centre. The downconverter is flat this far, and the probe ends within.
HALF_WIDTH = 0.7
_EDGE = HALF_WIDTH / SAMPLES_PER_SYMBOL
# By Kaiser's formulas, this filter is 70 dB down from 0.97 symbol rates on.
_TAPS, _CUT_OFF, _KAISER_BETA = 64, 0.835, 6.8
# Rounding an output's time to this many parts of an input sample is an error 70 dB down.
_PHASES = 512
#: The first narrowed sample stands for the moment so many symbols after the first of the input.
DELAY_SYMBOLS = (_TAPS // 2 - 1) / BASEBAND_SAMPLES_PER_SYMBOL


@cache
def _bank() -> NDArray[np.float32]:
    offsets = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * offsets / _TAPS) ** 2))
    taps = np.sinc(2 * _CUT_OFF / BASEBAND_SAMPLES_PER_SYMBOL * offsets) * window
    taps /= taps.sum(axis=1, keepdims=True)
    bank = np.zeros((_PHASES, 2, 2 * _TAPS), np.float32)
    bank[:, 0, ::2] = bank[:, 1, 1::2] = taps
    return bank


def narrowed(baseband: NDArray[np.complex64], clock_offset_ppm: float = 0.0) -> Baseband:
    """At two samples a symbol of a transmitter whose clock is so much faster."""
    ratio = BASEBAND_SAMPLES_PER_SYMBOL / SAMPLES_PER_SYMBOL / (1 + clock_offset_ppm / 1e6)
    step = round(ratio * core.POSITION_UNIT)
    count = max((baseband.size - _TAPS) * core.POSITION_UNIT // step, 0)
    return core.mix_and_decimate(baseband, _bank(), 0, step, 0, 0, count).astype(np.complex128)


def power_of(values: Baseband) -> Reals:
    return np.asarray(values.real**2 + values.imag**2)


def periodograms(noise: Baseband, kept: Reals, size: int) -> tuple[Reals, Reals]:
    """Of Hann frames that overlap by half: the power in each bin, and each frame's weight.

    The bins go from low to high. `noise` is 0 wherever `kept` is, and a whole frame weighs 1.
    """
    window = np.hanning(size + 1)[:-1]
    window /= np.sqrt(size * (window @ window))
    # The alternating sign moves the centre to the middle bin.
    frames = sliding_window_view(noise, size)[:: size // 2] * (window * (-1) ** np.arange(size))
    weights = np.einsum("ij,j->i", sliding_window_view(kept, size)[:: size // 2], size * window**2)
    return power_of(np.fft.fft(frames)), weights


def power_in_parts(bins: Reals, parts: int, band: tuple[float, float] = (-_EDGE, _EDGE)) -> Reals:
    """Sums the bins of one spectrum into equal parts of a band, given in cycles a sample."""
    edges = bins.size * (np.linspace(*band, parts + 1) + 0.5) + 0.5
    starts = np.arange(bins.size)
    shares = np.minimum(edges[1:, None], starts + 1) - np.maximum(edges[:-1, None], starts)
    return np.asarray(np.einsum("ij,j->i", np.maximum(shares, 0), bins))
