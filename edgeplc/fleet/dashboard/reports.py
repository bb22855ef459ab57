"""Reads the payloads that the dashboard follows, within limits that bound what a site costs."""

from collections.abc import Callable
from typing import NamedTuple

import msgspec

from edgeplc._errors import InputError
from edgeplc.fleet.sites import News, Skipped, decode_news
from edgeplc.messages.event import Event
from edgeplc.messages.link_report import LinkReport, decode_link
from edgeplc.messages.model_document import ModelDocument, decode_model_document
from edgeplc.messages.noise_report import NoiseReport, decode_noise
from edgeplc.messages.summary import ModelSummary, summary_of
from edgeplc.messages.times import parse_time
from edgeplc.messages.topics import LINK_BACKFILL_LEAF, NOISE_LEAF

# A model of 8 regions and 16 states takes about half of this.
MAX_MODEL_BYTES = 64 * 1024
# The fullest noise report takes about 11 kB.
MAX_OTHER_BYTES = 16 * 1024
_MAX_GAP_CAUSES, _MAX_CAUSE_CHARACTERS = 32, 40
_MAX_COUNT = 2**63


class Dated(NamedTuple):
    payload: ModelSummary | LinkReport | Event | NoiseReport
    #: By the site's clock.
    unix_s: float
    is_backfill: bool


def _decode_event(payload: bytes) -> Event:
    try:
        return msgspec.json.decode(payload, type=Event)
    except (msgspec.MsgspecError, RecursionError, UnicodeDecodeError) as error:
        raise InputError(f"not an event: {error}") from None


def _decode_link(payload: bytes) -> LinkReport:
    link = decode_link(payload)
    causes = link.gap_bits_by_cause
    if len(causes) > _MAX_GAP_CAUSES or max(map(len, causes), default=0) > _MAX_CAUSE_CHARACTERS:
        raise InputError("the causes of gaps are too many or too long")
    numbers = (*msgspec.structs.astuple(link), *causes.values())
    if any(type(number) is int and number >= _MAX_COUNT for number in numbers):
        raise InputError("a count does not fit in 63 bits")
    return link


_DECODERS: dict[str, Callable[[bytes], ModelDocument | LinkReport | Event | NoiseReport]] = {
    "link": _decode_link,
    "event": _decode_event,
    NOISE_LEAF: decode_noise,
    "backfill": decode_model_document,
    LINK_BACKFILL_LEAF: _decode_link,
}
LEAVES = ("status", "model", "advice", *_DECODERS)


def decode_report(leaf: str, payload: bytes) -> News | Dated:
    if len(payload) > (MAX_MODEL_BYTES if leaf in ("model", "backfill") else MAX_OTHER_BYTES):
        raise Skipped("too_large")
    if leaf not in _DECODERS:
        return decode_news(leaf, payload)
    decoded = _DECODERS[leaf](payload)
    kept = summary_of(decoded) if isinstance(decoded, ModelDocument) else decoded
    return Dated(kept, parse_time(decoded.time or ""), leaf.startswith("backfill"))
