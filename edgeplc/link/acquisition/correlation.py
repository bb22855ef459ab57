"""Finds the pattern in a window of the stream, after levelling bursts and removing tones.

A carrier offset does not rotate the product of each sample with the one a symbol earlier, so one
FFT correlation of these products covers every pattern position and every offset. It also has false
peaks, because the product of two shifts of the pattern is a third shift. Each of the highest peaks
is therefore checked by a coherent correlation, which also measures the carrier.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc.link.waveform import PERIOD, pattern_symbols

WINDOW_SYMBOLS = 2304
# At least PERIOD + WINDOW_SYMBOLS, with only small factors.
_FFT_SIZE = 36864
_PEAKS = 4
# The share of the window's power that a match must explain. Noise alone gives about 0.005.
_MIN_SHARE = 0.04
# Peaks this close together are echoes of one match.
_ECHO_SYMBOLS = 8
_CARRIER_SUM_SYMBOLS, _CARRIER_BINS = 8, 2048
_POWER_SAMPLES = 16

Signal = NDArray[np.complex128]


class PatternMatch(NamedTuple):
    """Sample `half` (0 or 1) of the window is nearest to the symbol `pattern_index`."""

    share: float
    inverted: bool
    half: int
    pattern_index: int
    carrier_rad_per_symbol: float


@cache
def pattern_as_received(inverted: bool) -> NDArray[np.complex64]:
    return pattern_symbols().conj() if inverted else pattern_symbols()


def symbols_from(pattern_index: int, inverted: bool) -> NDArray[np.complex64]:
    indices = np.arange(pattern_index, pattern_index + WINDOW_SYMBOLS)
    return pattern_as_received(inverted).take(indices, mode="wrap")


def local_power(samples: Signal) -> NDArray[np.float64]:
    kernel = np.full(_POWER_SAMPLES, 1 / _POWER_SAMPLES)
    return np.convolve(samples.real**2 + samples.imag**2, kernel, "same")


def find_matches(window: Signal) -> list[PatternMatch]:
    """The likely matches, best first. Two false ones lie half a period from the true one."""
    if not window.any():
        return []
    cleaned = _levelled(_without_tones(_levelled(window)))
    checked = [_check(cleaned, *candidate) for candidate in _candidates(cleaned)]
    checked.sort(reverse=True)
    min_share = max(_MIN_SHARE, 0.4 * checked[0].share)
    matches: list[PatternMatch] = []
    for match in checked:
        if match.share >= min_share and not any(_is_echo(match, other) for other in matches):
            matches.append(match)
    return [] if matches and _is_of_a_faster_signal(cleaned, matches[0]) else matches


def _is_of_a_faster_signal(cleaned: Signal, match: PatternMatch) -> bool:
    """Every other bit of the pattern is the pattern again, so a signal at twice or four times the
    symbol rate matches in part. Unlike a true one, it also matches a quarter of a period away."""
    shares = (
        _check(cleaned, inverted, match.half, match.pattern_index + shift).share
        for inverted in (False, True)
        for quarter in (PERIOD // 4, 3 * PERIOD // 4)
        for shift in (quarter, quarter + 1)
    )
    return max(shares) > 0.4 * match.share


def _is_echo(match: PatternMatch, other: PatternMatch) -> bool:
    distance = (match.pattern_index - other.pattern_index + _ECHO_SYMBOLS) % PERIOD
    return match.inverted == other.inverted and distance <= 2 * _ECHO_SYMBOLS


def _levelled(samples: Signal) -> Signal:
    """Scales to unit power throughout, so that a burst cannot dominate the correlation."""
    levelled: Signal = samples / np.sqrt(local_power(samples) + 1e-100)
    return levelled


def _without_tones(samples: Signal) -> Signal:
    spectrum = np.fft.fft(samples)
    power = spectrum.real**2 + spectrum.imag**2
    quarter = samples.size // 4
    limit = 8 * np.median(np.concatenate((power[:quarter], power[-quarter:]))) + 1e-100
    return np.fft.ifft(spectrum * (limit / np.maximum(power, limit)))


@cache
def _product_spectrum(inverted: bool) -> NDArray[np.complex64]:
    symbols = np.resize(pattern_as_received(inverted), _FFT_SIZE + 1)
    return np.fft.fft(symbols[1:] * symbols[:-1].conj()).astype(np.complex64)


def _candidates(cleaned: Signal) -> list[tuple[bool, int, int]]:
    candidates = []
    for half in (0, 1):
        samples = cleaned[half::2]
        spectrum = np.fft.fft(samples[1:] * samples[:-1].conj(), _FFT_SIZE).conj()
        for inverted in (False, True):
            heights = abs(np.fft.ifft(spectrum * _product_spectrum(inverted))[:PERIOD])
            for _ in range(_PEAKS):
                peak = int(heights.argmax())
                candidates.append((inverted, half, peak))
                heights[peak] = 0
    return candidates


def _check(cleaned: Signal, inverted: bool, half: int, pattern_index: int) -> PatternMatch:
    residue = cleaned[half::2] * symbols_from(pattern_index, inverted).conj()
    sums = residue.reshape(-1, _CARRIER_SUM_SYMBOLS).sum(axis=1)
    heights = abs(np.fft.fft(sums, _CARRIER_BINS))
    peak = int(heights.argmax())
    turns = ((peak / _CARRIER_BINS + 0.5) % 1 - 0.5) / _CARRIER_SUM_SYMBOLS
    share = float(heights[peak] / WINDOW_SYMBOLS) ** 2
    return PatternMatch(share, inverted, half, pattern_index, 2 * np.pi * turns)
