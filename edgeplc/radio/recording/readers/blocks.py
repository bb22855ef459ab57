"""Turns blocks of a recording's channels into `Samples`, and deals with bad values.

A value over the instrument's range is held at the largest valid magnitude of its channel, and is
counted as clipped. A gap in its place would hide an impulse. A missing value is NaN.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.noise.converter import count_clipped
from edgeplc.radio.protocol import Idle, Loss, Samples

#: No measurement is this large, not even in the codes of a 32-bit converter. Instruments mark a
#: value over their range with 9.9e37, the largest float, infinity or the like.
MAX_VALUE = 1e12
#: What SCPI instruments write for "not a number".
NO_VALUE = 9.91e37

#: Float32 or complex64 samples: the signal, or I and Q, and last the mains channel if there is one.
Block = list[NDArray[Any]]
#: Each call reads a file from its start.
BlockReader = Callable[[], Iterator[Block | Loss | Idle]]


def samples_of(
    read: BlockReader, *, has_mains: bool, has_full_scale: bool, is_pipe: bool = False
) -> Iterator[Samples | Loss | Idle]:
    """A pipe cannot be read twice, so its values are held at the largest magnitude so far."""
    peaks: NDArray[Any] | None = None
    for block in read():
        if not isinstance(block, list):
            yield block
            continue
        if is_pipe:
            peaks = np.maximum(_peaks(block), 0 if peaks is None else peaks)
        clipped = None
        if not all(map(_is_in_range, block)):
            if peaks is None:
                peaks = np.zeros(len(block))
                for other in read():
                    peaks = np.maximum(peaks, _peaks(other) if isinstance(other, list) else 0)
            block = [_with_nan_for_no_value(channel) for channel in block]
            clipped = _count_clipped(_signal(block, has_mains), has_full_scale)
            block = [_held(channel, peak) for channel, peak in zip(block, peaks, strict=True)]
        if has_mains and np.iscomplexobj(block[-1]):
            raise InputError("the mains channel must be real, and it is complex")
        mains = np.ascontiguousarray(block[-1]) if has_mains else None
        yield Samples(_signal(block, has_mains), clipped, mains)


def _signal(block: Block, has_mains: bool) -> NDArray[Any]:
    channels = block[:-1] if has_mains else block
    if len(channels) == 1:
        return np.ascontiguousarray(channels[0])
    if any(map(np.iscomplexobj, channels)):
        raise InputError("each channel is complex already, so two cannot be I and Q")
    return np.stack(channels, axis=1).view(np.complex64)[:, 0]


def _parts(channel: NDArray[Any]) -> NDArray[np.float32]:
    return np.ascontiguousarray(channel).view(np.float32)


def _is_in_range(channel: NDArray[Any]) -> bool:
    return _peak(_parts(channel)) <= MAX_VALUE


def _peak(parts: NDArray[np.float32]) -> float:
    """The largest magnitude, leaving out NaN."""
    peak = max(parts.max(initial=0), -parts.min(initial=0))
    return float(abs(parts[~np.isnan(parts)]).max(initial=0) if np.isnan(peak) else peak)


def _peaks(block: Block) -> list[float]:
    """The largest valid magnitude in each channel."""
    return [
        peak if (peak := _peak(parts)) <= MAX_VALUE else _peak(parts[abs(parts) <= MAX_VALUE])
        for parts in map(_parts, block)
    ]


def _with_nan_for_no_value(channel: NDArray[Any]) -> NDArray[Any]:
    parts = _parts(channel)
    return np.where(parts == np.float32(NO_VALUE), np.float32("nan"), parts).view(channel.dtype)


def _held(channel: NDArray[Any], peak: float) -> NDArray[Any]:
    return np.clip(_parts(channel), np.float32(-peak), np.float32(peak)).view(channel.dtype)


def _count_clipped(values: NDArray[Any], has_full_scale: bool) -> int:
    if has_full_scale:
        return count_clipped(values)
    is_over = abs(_parts(values)) > MAX_VALUE
    return int(np.count_nonzero(is_over.reshape(values.size, -1).any(axis=1)))
