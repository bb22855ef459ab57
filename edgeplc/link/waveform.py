"""The waveform: continuous, unframed QPSK.

Bits are ITU-T O.150 PRBS-15: `b[n] = b[n-14] xor b[n-15]`, inverted. The pair `(b0, b1)` is the
point `((1 - 2 b0) + j (1 - 2 b1)) / √2`, shaped by a root raised cosine. The period of the bits is
odd, so the symbols repeat after two of them.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError

PERIOD = 2**15 - 1
ROLL_OFF = 0.35
MIN_SAMPLES_PER_SYMBOL, MAX_SAMPLES_PER_SYMBOL = 2, 4096


@cache
def pattern_bits() -> NDArray[np.uint8]:
    """One period of the bits."""
    register = np.ones(PERIOD, np.uint8)
    for start in range(15, PERIOD, 14):
        end = min(start + 14, PERIOD)
        register[start:end] = register[start - 14 : end - 14] ^ register[start - 15 : end - 15]
    register ^= 1
    register.flags.writeable = False
    return register


@cache
def pattern_symbols() -> NDArray[np.complex64]:
    """One period of the symbols."""
    levels = (1 - 2 * np.tile(pattern_bits(), 2).astype(np.float32)) * np.float32(math.sqrt(0.5))
    symbols: NDArray[np.complex64] = levels.view(np.complex64)
    symbols.flags.writeable = False
    return symbols


def root_raised_cosine(time_symbols: NDArray[np.float64]) -> NDArray[np.float64]:
    """The pulse of unit energy. Written with sinc, it has no point at which it divides by zero."""
    t, quarter = time_symbols, math.pi / 4
    rising = np.sinc(ROLL_OFF * t + 0.25) * np.cos(math.pi * t + quarter)
    falling = np.sinc(ROLL_OFF * t - 0.25) * np.cos(math.pi * t - quarter)
    flat = np.sinc((1 - ROLL_OFF) * t)
    return np.asarray((1 - ROLL_OFF) * flat + ROLL_OFF * (rising + falling))


def samples_per_symbol(sample_rate_hz: float, symbol_rate_hz: float) -> float:
    """The ratio of two rates that the link can work with."""
    for name, rate_hz in (("sample", sample_rate_hz), ("symbol", symbol_rate_hz)):
        if not 0 < rate_hz < math.inf:
            raise InputError(f"the {name} rate must be a positive number, not {rate_hz}")
    ratio = sample_rate_hz / symbol_rate_hz
    if not MIN_SAMPLES_PER_SYMBOL <= ratio <= MAX_SAMPLES_PER_SYMBOL:
        raise InputError(
            f"{sample_rate_hz:g} samples a second at {symbol_rate_hz:g} Bd are {ratio:.4g} samples "
            f"a symbol; the link needs {MIN_SAMPLES_PER_SYMBOL} to {MAX_SAMPLES_PER_SYMBOL}"
        )
    return ratio
