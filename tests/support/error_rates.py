"""Bit error rates of Gray-coded modulations in white noise, at an Es/N0 given as a ratio."""

import math

import numpy as np


def _tail(x):
    return math.erfc(x / math.sqrt(2)) / 2


def _psk8(snr):
    """The density of the received phase, over the bits that each sector gets wrong."""
    phase = (np.arange(8000) + 0.5) * 2 * np.pi / 8000
    along = math.sqrt(snr) * np.cos(phase)
    beyond = np.array([math.erfc(-x) for x in along])
    density = math.exp(-snr) + math.sqrt(np.pi) * along * np.exp(along**2 - snr) * beyond
    # By sectors from the sent point. Three away, it is 1 or 3 bits equally often.
    wrong_bits = np.array([0, 1, 2, 2, 2, 2, 2, 1, 0])[np.rint(phase * 4 / np.pi).astype(int)]
    return float(np.mean(density * wrong_bits)) / 3


def _qam16(snr):
    step = math.sqrt(snr / 5)
    return (3 * _tail(step) + 2 * _tail(3 * step) - _tail(5 * step)) / 4


ERROR_RATES = {
    "bpsk": lambda snr: _tail(math.sqrt(2 * snr)),
    "qpsk": lambda snr: _tail(math.sqrt(snr)),
    "8psk": _psk8,
    "16qam": _qam16,
}
