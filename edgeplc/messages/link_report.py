"""The `link` payload. On the wire it is flat, so that a time-series database takes it as it is.

A field of `LinkStatus` needs only its twin here. The console, the dashboard, the metrics and the
schema then take it from its annotation.
"""

import re
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from edgeplc._errors import InputError
from edgeplc.messages.fields import about, duration_text, field_infos
from edgeplc.messages.model_document import Cautions, Count, Probability
from edgeplc.messages.topics import SITE_PATTERN
from edgeplc.noise.phase import PhaseZero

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
_DISCARDS = "site_discarded_total"


class LinkReport(msgspec.Struct, frozen=True, kw_only=True):
    """The link now. A figure that is not being measured is left out; counts are since start."""

    schema: Literal["edgeplc.link/1"]
    site: Annotated[str, Meta(pattern=SITE_PATTERN)]
    time: str
    cautions: Cautions = ()
    virtual_probe_dbfs: float | None = None
    # fmt: off
    locked: Annotated[bool, about(
        "Whether the receiver has its place in the test pattern.")]
    transmits_only: Annotated[bool | None, about(
        "True at the sending end of a link between two hosts, which measures nothing and so is "
        "never locked.")] = None

    snr_db: Annotated[float | None, about(
        "Es/N0 at the decisions, between impulses.",
        "SNR", "{:z.1f} dB", metric="link_snr_db")] = None
    level_dbfs: Annotated[float | None, about(
        "The received level, relative to the converter's full scale.",
        "Level", "{:z.1f} dBFS", metric="link_level_dbfs")] = None
    carrier_offset_hz: Annotated[float | None, about(
        "How far the carrier is from where it should be.",
        "Carrier offset", "{:+z.2f} Hz")] = None
    clock_offset_ppm: Annotated[float | None, about(
        "How far the transmitter's symbol clock is from the receiver's.",
        "Clock offset", "{:+z.1f} ppm")] = None
    spectrum_inverted: Annotated[bool | None, about(
        "Whether the signal arrives with its spectrum inverted.",
        "Spectrum", "inverted", hides_zero=True)] = None

    ber: Annotated[Probability | None, about(
        "Errors over bits since the report before.",
        "BER", "{:.2e} since the report before")] = None
    line_time_s: Annotated[float, Meta(ge=0), about(
        "The time that bits and gap_bits together take on the line.",
        "Line time", duration_text)] = 0.0
    bits: Annotated[Count, about(
        "Bits measured since the site's daemon started.",
        "Bits measured", metric="link_measured_bit_times_total")] = 0
    errors: Annotated[Count, about(
        "Errors counted in the measured bits.",
        "Errors", metric="link_bit_errors_total")] = 0
    gap_bits: Annotated[Count, about(
        "Bit times that were not measured.",
        "Not measured", "{:,} bits")] = 0
    gap_bits_by_cause: Annotated[dict[str, Count], about(
        "The bit times that were not measured for one cause, as in gap_outage_bits.",
        "Gaps by cause", hides_zero=True, metric="link_gap_bit_times_total")] = {}

    errored_seconds: Annotated[Count | None, about(
        "Seconds of line time with at least one error.",
        "Errored", "{:,} s", metric="link_errored_seconds_total")] = None
    unavailable_seconds: Annotated[Count | None, about(
        "Seconds of line time before the first lock or in an outage.",
        "Unavailable", "{:,} s", metric="link_unavailable_seconds_total")] = None
    clipped_samples: Annotated[Count | None, about(
        "Samples that reached the converter's full scale.",
        "Clipped", "{:,} samples", metric="link_clipped_samples_total")] = None
    jumps: Annotated[Count | None, about(
        "Sudden steps of the line's gain or phase, of at least 1 dB or 7 degrees.",
        "Jumps", "{:,} of gain or phase", metric="link_jumps_total")] = None
    radio_faults: Annotated[Count, about(
        "How often the radio has failed.",
        "Radio faults", metric="radio_faults_total")] = 0

    mains_hz: Annotated[float | None, about(
        "The mains frequency, where the line shows it.",
        "Mains", "{:.2f} Hz", metric="link_mains_hertz")] = None
    phase_zero: PhaseZero | None = None
    ber_by_mains_phase: Annotated[tuple[Probability, ...], about(
        "The recent error rate in one of the equal parts of the mains cycle, numbered from 00 at "
        "phase_zero.")] = ()
    gain_db_by_mains_phase: Annotated[tuple[float, ...], about(
        "The line's recent gain in the same part of the mains cycle, against the median of all "
        "parts.")] = ()
    phase_deg_by_mains_phase: Annotated[tuple[float, ...], about(
        "How far the line turns the signal in the same part of the mains cycle, against the "
        "median of all parts.")] = ()

    store_ok: Annotated[bool, about(
        "Whether the store can be written.",
        metric="store_ok")] = True
    backlog_models: Annotated[Count, about(
        "Models that are made, and not yet acknowledged by the broker.",
        "Backlog", "{:,} models", metric="backlog_models")] = 0
    discarded_models: Annotated[Count, about(
        "Models dropped from a full store or buffer before the broker had them.",
        "Dropped models", hides_zero=True, metric=_DISCARDS, metric_kind="model")] = 0
    discarded_events: Annotated[Count, about(
        "Events dropped from a full buffer before the broker had them.",
        "Dropped events", hides_zero=True, metric=_DISCARDS, metric_kind="event")] = 0
    discarded_links: Annotated[Count, about(
        "Missed link reports that the broker refused, or that left a full buffer.",
        "Dropped reports", hides_zero=True, metric=_DISCARDS, metric_kind="link")] = 0
    # fmt: on

    @property
    def discards(self) -> dict[str, int]:
        """How many of each kind of message the site dropped before the broker had them."""
        infos = field_infos(LinkReport).items()
        discards = ((name, info) for name, info in infos if info.metric == _DISCARDS)
        return {f"{info.metric_kind}s": getattr(self, name) for name, info in discards}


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
