"""What the dashboard reads and keeps of one site, within limits that bound what a site costs.

History is dated by this host's clock. A site's clock may be wrong by any amount, so its live
messages give the offset, and that offset places the messages that come late.
"""

import bisect
import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import msgspec

from edgeplc._cautions import for_payload
from edgeplc._errors import InputError
from edgeplc._text import printable
from edgeplc.fleet.dashboard.history import CLOCK_TOLERANCE_S, SPANS_S, RateHistory
from edgeplc.fleet.freshness import DEFAULT_INTERVAL_S, Instant
from edgeplc.fleet.overview.rows import Row, row_of_model, summary_of_new
from edgeplc.fleet.sites import NewModel, News, Skipped, decode_news
from edgeplc.messages.advice import Advice
from edgeplc.messages.event import Event, EventKind
from edgeplc.messages.link_report import LinkReport, decode_link
from edgeplc.messages.model_document import ForecastDocument, ModelDocument, decode_model_document
from edgeplc.messages.noise_report import NoiseReport, decode_noise
from edgeplc.messages.summary import MAX_TEXT_CHARACTERS as MAX_TEXT_CHARACTERS
from edgeplc.messages.summary import ModelSummary, shown_text, summary_of
from edgeplc.messages.times import parse_time
from edgeplc.messages.topics import LINK_BACKFILL_LEAF, NOISE_LEAF

# A model of 8 regions and 16 states takes about half of this.
MAX_MODEL_BYTES = 64 * 1024
# The fullest noise report takes about 11 kB.
MAX_OTHER_BYTES = 16 * 1024
_MAX_GAP_CAUSES, _MAX_CAUSE_CHARACTERS = 32, 40
_MAX_COUNT = 2**63
# A live message can be this late before its connection is given up. More is the clock's doing.
_MAX_DELAY_S = 120.0
MAX_EVENTS = 50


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


class PastEvent(NamedTuple):
    time_s: float
    kind: EventKind
    message: str


class ModelFigures(NamedTuple):
    summary: ModelSummary
    row: Row
    interval_s: float | None
    forecast: ForecastDocument | None


class NoiseFigures(NamedTuple):
    level_dbfs: float
    impulse_rate_hz: float | None
    tones: int
    seconds: float


class SiteNotes:
    """The two large payloads stay as they came, which is smallest, until someone looks at them."""

    def __init__(self, discarded: Counter[str]) -> None:
        self.model: ModelFigures | None = None
        self.link: LinkReport | None = None
        self.noise: NoiseFigures | None = None
        self.advice: Advice | None = None
        self.model_payload = self.noise_payload = b""
        #: When each was made, on the monotonic clock, or -inf if that is not known.
        self.link_s = self.noise_s = self.advice_s = -math.inf
        #: Link reports in a row, since the last model, that tell of measured bits.
        self.missed_models = 0
        self.history = RateHistory()
        #: Oldest first.
        self.events: list[PastEvent] = []
        self._discarded = discarded
        self._clock_offset_s = 0.0
        self._link_steps_s: tuple[float, ...] = ()
        self._latest_s = {"model": 0.0, "link": 0.0}

    @property
    def interval_s(self) -> float:
        """A site that has never had a signal has no model to state it.

        Then it is the shorter of the last two steps between reports, since one may span an absence.
        """
        stated_s = self.model.interval_s if self.model else None
        return stated_s or max(min(self._link_steps_s, default=0), DEFAULT_INTERVAL_S)

    def take_model(
        self, name: str, new: NewModel, payload: bytes, is_live: bool, now: Instant
    ) -> None:
        document, summary = new.document, summary_of_new(new)
        rate, is_bound = summary.rate, summary.is_bound
        self.model_payload, self.missed_models = payload, 0
        self.model = ModelFigures(
            summary=summary,
            row=row_of_model(name, document, summary),
            interval_s=document.publish_interval_s,
            forecast=document.forecast,
        )
        site_s = parse_time(document.time) if document.time else None
        if site_s is not None and is_live and self.link is None:
            self._set_clock(site_s, now)
        if site_s is None and is_live:
            self.history.add_model(now.unix_s, now.unix_s, rate, is_bound)
        elif site_s is not None and (time_s := self._place(site_s, now, "model")) is not None:
            self.history.add_model(now.unix_s, time_s, rate, is_bound)

    def take_advice(self, advice: Advice, retained: bool, now: Instant) -> None:
        self.advice = msgspec.structs.replace(advice, time="", code=printable(advice.code))
        self.advice_s = -math.inf if retained else now.steady_s

    def take_dated(self, dated: Dated, payload: bytes, retained: bool, now: Instant) -> None:
        report, is_live = dated.payload, not (dated.is_backfill or retained)
        # An event may have waited, but nothing comes early.
        is_early = dated.unix_s + self._clock_offset_s > now.unix_s
        is_present = is_live and isinstance(report, LinkReport)
        if is_present or (is_live and is_early):
            self._set_clock(dated.unix_s, now)
        if isinstance(report, NoiseReport):
            self._take_noise(report, payload, dated.unix_s, now)
            return
        if isinstance(report, LinkReport) and is_present:
            self._take_link(report, now)
        if (time_s := self._place(dated.unix_s, now, "link" if is_present else None)) is None:
            return
        if isinstance(report, LinkReport):
            self.history.add_link(now.unix_s, time_s, report)
        elif isinstance(report, Event):
            self._add_event(PastEvent(time_s, report.kind, shown_text(report.message)))
        else:
            self.history.add_model(now.unix_s, time_s, report.rate, report.is_bound)

    def _take_link(self, report: LinkReport, now: Instant) -> None:
        if self.link:
            self._link_steps_s = (*self._link_steps_s[-1:], now.steady_s - self.link_s)
        self.link = msgspec.structs.replace(report, time="", cautions=for_payload(report.cautions))
        self.link_s = now.steady_s
        measures = report.locked and report.ber is not None
        self.missed_models = self.missed_models + 1 if measures else 0

    def _take_noise(self, report: NoiseReport, payload: bytes, site_s: float, now: Instant) -> None:
        age_s = now.unix_s - site_s - self._clock_offset_s
        self.noise_s = now.steady_s - max(age_s, 0) if age_s > -CLOCK_TOLERANCE_S else -math.inf
        rate_hz = report.impulses.rate_hz if report.impulses else None
        self.noise = NoiseFigures(report.level_dbfs, rate_hz, len(report.tones), report.seconds)
        self.noise_payload = payload

    def _set_clock(self, site_s: float, now: Instant) -> None:
        offset_s = now.unix_s - site_s
        if not -CLOCK_TOLERANCE_S <= offset_s - self._clock_offset_s <= _MAX_DELAY_S:
            self._clock_offset_s = offset_s if abs(offset_s) > CLOCK_TOLERANCE_S else 0.0

    def _place(self, site_s: float, now: Instant, newest_of: str | None) -> float | None:
        time_s = site_s + self._clock_offset_s
        # A daemon that has fallen behind may date a report before the last, so arrival decides.
        if newest_of:
            if time_s < self._latest_s[newest_of] <= now.unix_s + CLOCK_TOLERANCE_S:
                time_s = self._latest_s[newest_of]
            self._latest_s[newest_of] = time_s
        if now.unix_s - SPANS_S[-1] < time_s <= now.unix_s + CLOCK_TOLERANCE_S:
            return time_s
        self._discarded["outside_history"] += 1
        return None

    def _add_event(self, event: PastEvent) -> None:
        if event in self.events:
            self._discarded["repeated_event"] += 1
            return
        bisect.insort(self.events, event, key=lambda each: each.time_s)
        if len(self.events) > MAX_EVENTS:
            del self.events[0]
            self._discarded["old_event"] += 1
