"""The known symbols through a filter, and their correlation with a signal, block by block.

A signal has the shape (2, symbols): the first and the second sample of each symbol. So have taps.
"""

from functools import cache

import numpy as np

from edgeplc.link.survey.band import power_of
from edgeplc.link.survey.figures import Baseband, Reals
from edgeplc.link.waveform import PERIOD, pattern_symbols

#: The symbols in a block, which is also the length of the filter.
BLOCK = 64
#: The tap of the strongest path. The pulse begins 16 symbols earlier.
MAIN_TAP = 22
_SEARCH_SIZE = 2**16
#: The most symbols that `powers_by_lag` takes.
MAX_SEARCHED = _SEARCH_SIZE - PERIOD


def symbols_from(index: int, count: int, inverted: bool) -> Baseband:
    symbols = pattern_symbols().take(np.arange(index, index + count), mode="wrap")
    return np.asarray(symbols.conj() if inverted else symbols, np.complex128)


@cache
def _search_spectrum() -> Baseband:
    return np.fft.fft(symbols_from(0, _SEARCH_SIZE, False))


def powers_by_lag(values: Baseband, inverted: bool) -> Reals:
    """For each index, the power in `values`, one a symbol, of the pattern that starts there."""
    spectrum = np.fft.fft(values.conj() if inverted else values, _SEARCH_SIZE)
    return power_of(np.fft.ifft(_search_spectrum() * spectrum.conj())[:PERIOD]) / values.size**2


class PatternFilter:
    """The main tap puts the pattern's symbol `index` first."""

    def __init__(self, index: int, blocks: int, inverted: bool) -> None:
        symbols = symbols_from(index + MAIN_TAP - BLOCK, (blocks + 1) * BLOCK, inverted)
        rows = symbols.reshape(-1, BLOCK)
        self._spectra = np.fft.fft(np.hstack((rows[:-1], rows[1:])))

    def through(self, taps: Baseband) -> Baseband:
        spectra = self._spectra * np.fft.fft(taps, 2 * BLOCK)[:, None]
        return np.fft.ifft(spectra)[..., BLOCK:].reshape(2, -1)

    def correlation(self, signal: Baseband) -> Baseband:
        return np.fft.ifft(self._products(signal).sum(axis=1))[:, BLOCK:]

    def correlations(self, signal: Baseband) -> Baseband:
        """Of the shape (blocks, 2, taps)."""
        return np.fft.ifft(self._products(signal))[..., BLOCK:].swapaxes(0, 1)

    def _products(self, signal: Baseband) -> Baseband:
        return np.fft.fft(signal.reshape(2, -1, BLOCK), 2 * BLOCK) * self._spectra.conj()
