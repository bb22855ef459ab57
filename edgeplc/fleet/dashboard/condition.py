"""What holds for a site at this moment. The page and the metrics both take it from here.

A figure that has gone stale is None, so that it cannot pass for a live one.
"""

from dataclasses import dataclass
from typing import Literal, get_args

from edgeplc._cautions import Caution, for_payload
from edgeplc.fleet.dashboard.record import ModelFigures, NoiseFigures, SiteNotes
from edgeplc.fleet.freshness import stale_limit_s
from edgeplc.fleet.overview.rows import State, model_age_s, state_of
from edgeplc.fleet.sites import Site
from edgeplc.messages.advice import Advice
from edgeplc.messages.link_report import LinkReport

#: From here, independent errors cost RS(255,223) most of its frames. The alert rule uses it too.
HIGH_ERROR_RATE = 1e-2
# A survey states how long it listened, which is less than the time between two after a gap.
_MIN_SURVEY_S = 60.0
# This many intervals also make a model stale.
# A broker may pass link reports and drop models, by ACL or by size.
_MAX_MISSED_MODELS = 4

#: The gravest first.
Trouble = Literal[
    "offline",
    "silent",
    "link lost",
    "no model",
    "store failing",
    "caution",
    "error rate high",
    "target not met",
    "overtaken",
    "forecast failed",
]
TROUBLES: tuple[Trouble, ...] = get_args(Trouble)


@dataclass(frozen=True, slots=True, kw_only=True)
class SiteCondition:
    name: str
    #: Those of the link report and the model, while these are live.
    cautions: tuple[Caution, ...]
    #: The state that `edgeplc watch` shows.
    state: State
    #: A fresh model or link report has come, and the site has not said since that it is offline.
    is_reporting: bool
    troubles: tuple[Trouble, ...]
    model_age_s: float | None
    virtual_probe_dbfs: float | None
    model: ModelFigures | None
    link: LinkReport | None
    noise: NoiseFigures | None
    advice: Advice | None

    @property
    def trouble_rank(self) -> int:
        return TROUBLES.index(self.troubles[0]) if self.troubles else len(TROUBLES)


def condition_of(site: Site[SiteNotes], now_s: float, stale_after_s: float | None) -> SiteCondition:
    record, state = site.notes, state_of(site, now_s)
    limit_s = stale_after_s or stale_limit_s(record.interval_s)
    model = record.model if state == "online" else None
    link = record.link if state != "offline" and now_s - record.link_s <= limit_s else None
    is_reporting = bool(model or link)
    noise = record.noise if is_reporting else None
    if noise and now_s - record.noise_s > stale_limit_s(max(noise.seconds, _MIN_SURVEY_S)):
        noise = None
    advice = _standing_advice(record, model is not None, now_s - record.advice_s <= limit_s)
    summary = model.summary if model else None
    cautions = for_payload(each for part in (link, summary) if part for each in part.cautions)
    found: dict[Trouble, object] = {
        "offline": state == "offline",
        # A site that has only said `online` gets time for its first report.
        "silent": state != "offline"
        and not is_reporting
        and (record.model or now_s - site.first_heard_s > limit_s),
        "link lost": link and not (link.locked or link.transmits_only),
        "no model": link and not model and record.missed_models > _MAX_MISSED_MODELS,
        "store failing": link and not link.store_ok,
        "caution": cautions,
        "error rate high": summary and not summary.is_bound and summary.rate >= HIGH_ERROR_RATE,
        "target not met": advice and advice.reason == "target_not_met",
        "overtaken": summary and summary.warning("overtaken"),
        "forecast failed": summary and summary.warning("forecast_failed"),
    }
    last_model, last_link = (model, link) if is_reporting else (record.model, record.link)
    levels = (
        part.virtual_probe_dbfs for part in (last_model and last_model.row, last_link) if part
    )
    return SiteCondition(
        name=site.name,
        cautions=cautions,
        state=state,
        is_reporting=is_reporting,
        troubles=tuple(trouble for trouble in TROUBLES if found[trouble]),
        model_age_s=model_age_s(site, now_s),
        virtual_probe_dbfs=next((level for level in levels if level is not None), None),
        model=model,
        link=link,
        noise=noise,
        advice=advice,
    )


def _standing_advice(record: SiteNotes, has_model: bool, is_recent: bool) -> Advice | None:
    """Retained advice outlives its controller, so it must be recent or answer the newest model."""
    if (advice := record.advice) is None:
        return None
    answers = advice.sequence == (record.model.row.sequence if record.model else None)
    if advice.reason in ("offline", "stale", "no_model"):
        return advice if is_recent or (answers and not has_model) else None
    return (
        advice if has_model and (is_recent or (answers and advice.sequence is not None)) else None
    )
