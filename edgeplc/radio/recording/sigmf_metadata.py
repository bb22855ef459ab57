"""SigMF metadata: the fields that say where the samples are, and where some are missing."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from typing import Annotated

import msgspec

from edgeplc._errors import InputError
from edgeplc.files.encoding import decode_text

MAX_METADATA_BYTES = 16 << 20
#: A longer pause between captures counts as this long, since every missing bit is written out.
_MAX_PAUSE_S = 600

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


def _in_core(field: str) -> str:
    return f"core:{field}"


class Global(msgspec.Struct, rename=_in_core):
    datatype: str | None = None
    sample_rate: float | None = None
    num_channels: Annotated[int, msgspec.Meta(ge=1, le=1024)] = 1
    dataset: str | None = None
    offset: _Count = 0
    trailing_bytes: _Count = 0


class Capture(msgspec.Struct, rename=_in_core):
    sample_start: _Count = 0
    header_bytes: _Count = 0
    global_index: _Count | None = None
    frequency: float | None = None
    datetime: str | None = None


class Metadata(msgspec.Struct):
    overall: Global = msgspec.field(name="global")
    captures: list[Capture] = []


@dataclass(frozen=True)
class SampleSpan:
    """Samples that follow one another in the file, and did so on the line."""

    start_byte: int
    #: None where the end is not known beforehand, as in a pipe.
    size_bytes: int | None
    #: Samples missing before this span; None if it continues the one before.
    lost_samples: int | None = None


def parse_metadata(data: bytes) -> Metadata:
    if len(data) > MAX_METADATA_BYTES:
        raise InputError(f"the metadata is larger than {MAX_METADATA_BYTES >> 20} MiB")
    text = decode_text(data)
    try:
        # Python's parser names the line of a mistake, and lets an annotation hold NaN.
        metadata = msgspec.convert(json.loads(text), Metadata, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"bad SigMF metadata: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"the SigMF metadata is not valid JSON: {error}") from None
    return metadata


def find_spans(
    metadata: Metadata, data_bytes: int, sample_bytes: int, sample_rate_hz: float
) -> list[SampleSpan]:
    """Returns one span for each capture, leaving out header and trailing bytes."""
    captures = metadata.captures or [Capture()]
    if any(a.sample_start > b.sample_start for a, b in pairwise(captures)):
        raise InputError("the captures are not in order of core:sample_start")
    # Writers differ on whether sample_start includes core:offset.
    origin = metadata.overall.offset if captures[0].sample_start >= metadata.overall.offset else 0
    end_byte = data_bytes - metadata.overall.trailing_bytes
    spans, position, lost = [], 0, None
    for capture, following in pairwise(captures):
        position += capture.header_bytes
        size = (following.sample_start - origin) * sample_bytes
        spans.append(SampleSpan(position, size, lost))
        position, origin = position + size, following.sample_start
        lost = _lost_between(capture, following, sample_rate_hz)
    position += captures[-1].header_bytes
    if position > end_byte:
        raise InputError(
            f"the data is cut short: it has {data_bytes} bytes, and the metadata describes at "
            f"least {position + metadata.overall.trailing_bytes}"
        )
    return [*spans, SampleSpan(position, end_byte - position, lost)]


def _lost_between(first: Capture, second: Capture, sample_rate_hz: float) -> int | None:
    """None if the stream runs on. A break of unknown length counts as one sample."""
    recorded = second.sample_start - first.sample_start
    if second.global_index is not None:
        first_index = first.sample_start if first.global_index is None else first.global_index
        missing: float = second.global_index - first_index - recorded
    elif first.datetime and second.datetime:
        missing = _pause_s(first.datetime, second.datetime, recorded / sample_rate_hz)
        missing *= sample_rate_hz
    else:
        missing = 0
    retuned = len({first.frequency, second.frequency} - {None}) == 2
    if not missing and not retuned:
        return None
    return max(1, round(min(missing, _MAX_PAUSE_S * sample_rate_hz)))


def _pause_s(first: str, second: str, recorded_s: float) -> float:
    """Zero if the two times agree with the samples between them, as far as they can tell."""
    pause_s = (_parse_time(second) - _parse_time(first)).total_seconds() - recorded_s
    resolution_s = 1e-3 if "." in first + second else 1.0
    return pause_s if abs(pause_s) >= resolution_s else 0.0


def _parse_time(text: str) -> datetime:
    try:
        time = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"core:datetime {text[:40]!r} is not an ISO 8601 time") from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)
