"""One row of facts for each site, for people who watch a fleet."""

import re
from dataclasses import dataclass
from typing import Any, Literal

import msgspec

from edgeplc._cautions import Caution, for_payload
from edgeplc.fleet.freshness import Instant
from edgeplc.fleet.sites import Fleet, NewModel, Selection, Site
from edgeplc.messages.advice import Advice
from edgeplc.messages.broker import Received
from edgeplc.messages.model_document import ModelDocument
from edgeplc.messages.summary import ModelSummary, ModelWarning, summary_of
from edgeplc.model.results import Verdict

State = Literal["online", "stale", "no model", "offline"]


class Row(msgspec.Struct, frozen=True, kw_only=True):
    """A line of `watch --json`. What is not known is None."""

    site: str
    cautions: tuple[Caution, ...] = ()
    state: State
    age_s: float | None = None
    sequence: int | None = None
    #: The verdict that every output shows: `periodic_fit` where there is one, or else `fit`.
    verdict: Verdict | None = None
    warnings: tuple[ModelWarning, ...] = ()
    error_probability: float | None = None
    error_probability_upper_bound: float | None = None
    #: The errors are so few that the upper bound is the figure to show.
    is_bound: bool = False
    mean_burst_bits: float | None = None
    #: The verdict on Λ.
    fit: Verdict | None = None
    #: Of the periodic model, where the site has one.
    period_bits: float | None = None
    periodic_fit: Verdict | None = None
    #: Where the site listens: its errors are those of a virtual probe of this level.
    virtual_probe_dbfs: float | None = None
    advice: Advice | None = None


@dataclass(slots=True)
class _SiteState:
    #: The part that comes from the newest model.
    row: Row | None = None
    advice: Advice | None = None
    #: The state that `changes` last returned, or None if a model or advice has come since.
    reported: State | None = None


class Overview:
    def __init__(self, selection: Selection, stale_after_s: float | None = None) -> None:
        self.fleet = Fleet(_SiteState, selection, stale_after_s)

    def take(self, message: Received, now: Instant) -> None:
        if (taken := self.fleet.take(message, now)) is None:
            return
        site, news = taken
        if isinstance(news, NewModel):
            site.notes.row = row_of_model(site.name, news.document, summary_of_new(news))
            site.notes.reported = None
        elif isinstance(news, Advice):
            # Its `time` could be text of any length.
            site.notes.advice = msgspec.structs.replace(news, time=news.time[:40])
            site.notes.reported = None

    def rows(self, now_s: float) -> list[Row]:
        return [_row(site, now_s) for site in self.fleet.sites.values()]

    def changes(self, now_s: float) -> list[Row]:
        """The rows with a new model, advice or state since the last call."""
        rows = []
        for site in self.fleet.sites.values():
            if site.notes.reported != (state := state_of(site, now_s)):
                site.notes.reported = state
                rows.append(_row(site, now_s))
        return rows


def natural_order(name: str) -> str:
    """Puts site-2 before site-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(8), name)


def summary_of_new(new: NewModel) -> ModelSummary:
    """Its cautions are bounded, since it is kept for each site of a fleet."""
    document = msgspec.structs.replace(new.document, cautions=for_payload(new.document.cautions))
    return summary_of(document, new.estimate.model)


def row_of_model(name: str, document: ModelDocument, summary: ModelSummary) -> Row:
    own = document.validation.verdict if document.validation else None
    return Row(
        site=name,
        cautions=summary.cautions,
        state="online",
        sequence=document.sequence,
        verdict=summary.verdict,
        warnings=summary.warnings,
        error_probability=summary.error_probability,
        error_probability_upper_bound=summary.upper_bound,
        is_bound=summary.is_bound,
        mean_burst_bits=summary.mean_burst_bits,
        fit=own if summary.period_bits else summary.verdict,
        period_bits=summary.period_bits,
        periodic_fit=summary.verdict if summary.period_bits else None,
        virtual_probe_dbfs=document.virtual_probe_dbfs,
    )


def state_of(site: Site[Any], now_s: float) -> State:
    if site.online is False:
        return "offline"
    if "qpsk" not in site.streams:
        return "no model"
    return "online" if site.is_fresh("qpsk", now_s) else "stale"


def model_age_s(site: Site[Any], now_s: float) -> float | None:
    made_s = site.streams["qpsk"].made_s if "qpsk" in site.streams else None
    return None if made_s is None else round(now_s - made_s, 1)


def _row(site: Site[_SiteState], now_s: float) -> Row:
    return msgspec.structs.replace(
        site.notes.row or Row(site=site.name, state="no model"),
        state=state_of(site, now_s),
        age_s=model_age_s(site, now_s),
        advice=site.notes.advice,
    )
