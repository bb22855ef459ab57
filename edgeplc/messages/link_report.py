"""The `link` payload. On the wire it is flat, so that a time-series database takes it as it is."""

import re
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from edgeplc._errors import InputError
from edgeplc.messages.model_document import Count, Probability
from edgeplc.messages.topics import SITE_PATTERN

#: The fields of `LinkReport` that are sent as one key for each item, and the form of those keys.
FLATTENED_FIELDS = {
    "gap_bits_by_cause": r"^gap_([a-z0-9_]+)_bits$",
    "ber_by_mains_phase": r"^mains_phase_([0-9]{2})_ber$",
}


class LinkReport(msgspec.Struct, frozen=True, kw_only=True):
    """The link now. A figure that is not being measured is left out; counts are since start."""

    schema: Literal["edgeplc.link/1"]
    site: Annotated[str, Meta(pattern=SITE_PATTERN)]
    time: str
    locked: bool
    #: `bits` and `gap_bits` together, at the bit rate.
    line_time_s: Annotated[float, Meta(ge=0)] = 0.0
    #: Counted since the last report.
    ber: Probability | None = None
    bits: Count = 0
    errors: Count = 0
    gap_bits: Count = 0
    gap_bits_by_cause: dict[str, Count] = {}

    snr_db: float | None = None
    carrier_offset_hz: float | None = None
    clock_offset_ppm: float | None = None
    level_dbfs: float | None = None
    spectrum_inverted: bool | None = None
    clipped_samples: Count | None = None
    errored_seconds: Count | None = None
    unavailable_seconds: Count | None = None
    mains_hz: float | None = None
    ber_by_mains_phase: tuple[Probability, ...] = ()

    radio_faults: Count = 0
    store_ok: bool = True
    #: Made, and not yet acknowledged by the broker.
    backlog_models: Count = 0
    #: Dropped from a full store or buffer before the broker had them.
    discarded_models: Count = 0
    discarded_events: Count = 0


def encode_link(report: LinkReport) -> bytes:
    flat = msgspec.structs.asdict(report)
    flat |= {f"gap_{cause}_bits": bits for cause, bits in flat.pop("gap_bits_by_cause").items()}
    flat |= {f"mains_phase_{i:02}_ber": ber for i, ber in enumerate(flat.pop("ber_by_mains_phase"))}
    return msgspec.json.encode({key: value for key, value in flat.items() if value is not None})


def decode_link(payload: bytes) -> LinkReport:
    try:
        flat = msgspec.json.decode(payload, type=dict[str, Any])
        gaps, phases = (_gather(flat, pattern) for pattern in FLATTENED_FIELDS.values())
        flat["gap_bits_by_cause"] = gaps
        flat["ber_by_mains_phase"] = [phases[index] for index in sorted(phases)]
        return msgspec.convert(flat, LinkReport)
    except (msgspec.MsgspecError, RecursionError, UnicodeDecodeError) as error:
        raise InputError(f"not a link report: {error}") from None


def _gather(flat: dict[str, Any], pattern: str) -> dict[str, Any]:
    return {match[1]: value for key, value in flat.items() if (match := re.match(pattern, key))}
