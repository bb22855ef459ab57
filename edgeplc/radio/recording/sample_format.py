"""How samples lie in a file, by SigMF's names: cf32_le, ri16_be, cu8 and so on."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError

_NAME = re.compile(r"([cr])(f32|f64|[iu]32|[iu]16|[iu]8)(?:_([lb])e)?")
#: What UHD, GNU Radio, SoapySDR and the usual viewers call the same things.
_ALIASES = {
    **dict.fromkeys(["fc32", "cfile", "complex64"], "cf32"),
    **dict.fromkeys(["fc64", "complex128"], "cf64"),
    **dict.fromkeys(["sc16", "cs16"], "ci16"),
    **dict.fromkeys(["sc8", "cs8"], "ci8"),
}
#: ALSA's name for 24 bits in the low end of 32. It describes only WAV files here.
LOW_24_BITS = "s24_le"
_MIN_JUDGED_SAMPLES = 256


@dataclass(frozen=True)
class SampleFormat:
    name: str
    #: The type of a real sample, or of I and of Q.
    part: np.dtype[Any]
    is_real: bool

    @property
    def sample_bytes(self) -> int:
        return (1 if self.is_real else 2) * self.part.itemsize

    def decode(self, data: bytes) -> NDArray[Any]:
        """As float32 or complex64."""
        parts = to_full_scale(np.frombuffer(data, self.part))
        return parts if self.is_real else parts.view(np.complex64)

    def mismatch(self, data: bytes) -> str | None:
        """The reason why `data` is clearly not in this format, or None if it may be."""
        if len(data) < _MIN_JUDGED_SAMPLES * self.sample_bytes:
            return None
        if self.part.kind == "f":
            if _is_plausible(np.frombuffer(data, self.part)):
                return None
            return "many values are NaN, huge or tiny, as integers are when read as floats"
        if _is_float_signal(np.frombuffer(data, "<f4", len(data) // 4)):
            return "it holds floating-point numbers"
        return None


def to_full_scale(numbers: NDArray[Any]) -> NDArray[np.float32]:
    """Integers are scaled so that their range becomes ±1."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = numbers.astype(np.float32, copy=False)
    if numbers.dtype.kind != "f":
        half_range = 2.0 ** (8 * numbers.dtype.itemsize - 1)
        if numbers.dtype.kind == "u":
            values -= np.float32(half_range - 0.5)
        values *= np.float32(1 / half_range)
    return values


def _is_plausible(floats: NDArray[Any]) -> bool:
    """Integers of either sign, read as floats, are NaN, huge or next to nothing."""
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = abs(floats.astype(np.float32))
        # Programs mark a bad value with the standard NaN, infinity or nearly the largest float.
        is_mark = (sizes >= 9e37) | (sizes.view(np.uint32) == 0x7FC00000)
        is_mark &= (abs(floats) < 4e38) | ~np.isfinite(floats)
        sizes = abs(floats[~is_mark])
        absurd = np.count_nonzero((sizes != 0) & ~((sizes > 1e-20) & (sizes < 1e12)))
    return bool(sizes.size and absurd <= 0.1 * sizes.size)


def _is_float_signal(floats: NDArray[Any]) -> bool:
    """Integers on a strong DC offset also read as ordinary floats, but all of one sign."""
    with np.errstate(invalid="ignore"):
        ordinary = np.mean((abs(floats) > 1e-7) & (abs(floats) < 1e5))
    return bool(ordinary > 0.9 and 0.1 < np.mean(np.signbit(floats)) < 0.9)


def parse_format(name: str) -> SampleFormat:
    """Little-endian unless the name says otherwise."""
    plain = name.strip().lower()
    match = _NAME.fullmatch(_ALIASES.get(plain, plain))
    if not match:
        raise InputError(
            f"unknown sample format {name[:40]!r}: choose from cf32, cf64, ci32, ci16, ci8, "
            "cu32, cu16, cu8, with r in place of c if real, and _be added if big-endian"
        )
    domain, number, order = match.groups()
    part = np.dtype(f"{'>' if order == 'b' else '<'}{number[0]}{int(number[1:]) // 8}")
    return SampleFormat(match[0], part, is_real=domain == "r")
