"""The `link` payload. On the wire it is flat, so that a time-series database takes it as it is."""

import re
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from edgeplc._errors import InputError
from edgeplc.link.results import PhaseZero
from edgeplc.messages.model_document import Cautions, Count, Probability
from edgeplc.messages.topics import SITE_PATTERN

#: The fields of `LinkReport` with a value for each part of the mains cycle, and how their keys end.
BY_MAINS_PHASE = {
    "ber_by_mains_phase": "ber",
    "gain_db_by_mains_phase": "gain_db",
    "phase_deg_by_mains_phase": "phase_deg",
}
#: The fields of `LinkReport` that are sent as one key for each item, and the form of those keys.
FLATTENED_FIELDS = {
    "gap_bits_by_cause": r"^gap_([a-z0-9_]+)_bits$",
    **{field: rf"^mains_phase_([0-9]{{2}})_{end}$" for field, end in BY_MAINS_PHASE.items()},
}


class LinkReport(msgspec.Struct, frozen=True, kw_only=True):
    """The link now. A figure that is not being measured is left out; counts are since start."""

    schema: Literal["edgeplc.link/1"]
    site: Annotated[str, Meta(pattern=SITE_PATTERN)]
    time: str
    cautions: Cautions = ()
    locked: bool
    transmits_only: bool | None = None
    virtual_probe_dbfs: float | None = None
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
    jumps: Count | None = None
    mains_hz: float | None = None
    phase_zero: PhaseZero | None = None
    ber_by_mains_phase: tuple[Probability, ...] = ()
    gain_db_by_mains_phase: tuple[float, ...] = ()
    phase_deg_by_mains_phase: tuple[float, ...] = ()

    radio_faults: Count = 0
    store_ok: bool = True
    #: Made, and not yet acknowledged by the broker.
    backlog_models: Count = 0
    #: Dropped from a full store or buffer before the broker had them.
    discarded_models: Count = 0
    discarded_events: Count = 0
    discarded_links: Count = 0


def encode_link(report: LinkReport) -> bytes:
    flat = msgspec.structs.asdict(report)
    flat |= {f"gap_{cause}_bits": bits for cause, bits in flat.pop("gap_bits_by_cause").items()}
    for field, end in BY_MAINS_PHASE.items():
        flat |= {f"mains_phase_{i:02}_{end}": value for i, value in enumerate(flat.pop(field))}
    return msgspec.json.encode(
        {key: value for key, value in flat.items() if value not in (None, ())}
    )


def decode_link(payload: bytes) -> LinkReport:
    try:
        flat = msgspec.json.decode(payload, type=dict[str, Any])
        flat |= {field: _gather(flat, pattern) for field, pattern in FLATTENED_FIELDS.items()}
        for field in BY_MAINS_PHASE:
            flat[field] = [flat[field][index] for index in sorted(flat[field])]
        return msgspec.convert(flat, LinkReport)
    except (msgspec.MsgspecError, RecursionError, UnicodeDecodeError) as error:
        raise InputError(f"not a link report: {error}") from None


def _gather(flat: dict[str, Any], pattern: str) -> dict[str, Any]:
    return {match[1]: value for key, value in flat.items() if (match := re.match(pattern, key))}
