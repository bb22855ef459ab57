"""The series at /metrics. A site's figure is left out while it is stale or not being measured."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

from prometheus_client import Metric, ProcessCollector, generate_latest

from edgeplc.fleet.dashboard.board import Board
from edgeplc.fleet.dashboard.condition import SiteCondition
from edgeplc.fleet.overview.rows import State
from edgeplc.messages.advice import AdviceReason
from edgeplc.messages.fields import FieldInfo, field_infos
from edgeplc.messages.link_report import LinkReport
from edgeplc.model.results import Verdict

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_Labelled = list[tuple[dict[str, str], float]]


class _Series(NamedTuple):
    #: After `edgeplc_`. One that ends in `_total` is a counter.
    name: str
    meaning: str
    #: From a part of the site's condition to a number, to labelled numbers, or to None.
    read: Callable[[Any], float | _Labelled | None]


def _one_of(label: str, choices: Any, chosen: str | None) -> _Labelled | None:
    """Every choice has a series, so that a change starts no new one."""
    if chosen is None:
        return None
    return [({label: each.replace(" ", "_")}, each == chosen) for each in get_args(choices)]


def _by(label: str, counts: Mapping[str, int]) -> _Labelled:
    return [({label: key}, count) for key, count in counts.items()]


def _series_of_fields(payload_type: type) -> Iterator[_Series]:
    """The series that a payload's fields name. A mapping's keys become the label `cause`."""
    by_metric: dict[str, dict[str, FieldInfo]] = {}
    for name, info in field_infos(payload_type).items():
        if info.metric:
            by_metric.setdefault(info.metric, {})[name] = info
    for metric, infos in by_metric.items():
        meaning = " ".join(info.meaning for info in infos.values())
        yield _Series(metric, meaning, partial(_read_fields, infos))


def _read_fields(infos: Mapping[str, FieldInfo], payload: object) -> float | _Labelled | None:
    if len(infos) > 1:
        return _by("kind", {str(i.metric_kind): getattr(payload, n) for n, i in infos.items()})
    value: float | Mapping[str, int] | None = getattr(payload, next(iter(infos)))
    return _by("cause", value) if isinstance(value, Mapping) else value


# fmt: off
_SITE = (
    _Series("site_caution", "1 for each fault of the recorder that may spoil the site's figures.",
            lambda site: _by("kind", {caution.kind: 1 for caution in site.cautions})),
    _Series("site_up", "1 while fresh models or link reports come from the site.",
            lambda site: site.is_reporting),
    _Series("site_state", "1 for the state that edgeplc watch shows.",
            lambda site: _one_of("state", State, site.state)),
    _Series("site_virtual_probe_dbfs", "Only where errors are those of a virtual probe: its level.",
            lambda site: site.virtual_probe_dbfs),
    _Series("model_age_seconds", "The age of the newest model, however stale.",
            lambda site: site.model_age_s),
)
_MODEL = (
    _Series("model_error_probability", "The model's probability that a bit is wrong.",
            lambda model: None if model.summary.is_bound else model.summary.rate),
    _Series("model_error_probability_upper_bound", "The upper end of its 95% interval.",
            lambda model: model.summary.upper_bound),
    _Series("model_mean_burst_length", "The mean length of an unbroken run of errors, in bits.",
            lambda model: model.summary.mean_burst_bits),
    _Series("model_best_verdict", "1 for the verdict that the page shows: on the better model.",
            lambda model: _one_of("verdict", Verdict, model.summary.verdict)),
    _Series("model_verdict", "1 for the verdict on the one model for all phases.",
            lambda model: _one_of("verdict", Verdict, model.row.fit)),
    _Series("model_overtaken", "1 if a surge has shown the line to be worse than the model.",
            lambda model: bool(model.summary.warning("overtaken"))),
    _Series("periodic_period_length", "The period of the periodic model, in bits.",
            lambda model: model.summary.period_bits),
    _Series("periodic_verdict", "1 for the verdict on the periodic model.",
            lambda model: _one_of("verdict", Verdict, model.row.periodic_fit)),
    _Series("forecast_failed", "1 if the frames lost are clearly far from those predicted.",
            lambda model: model.forecast and bool(model.summary.warning("forecast_failed"))),
    _Series("forecast_frames", "The frames that the forecast was scored on, after forgetting.",
            lambda model: model.forecast and model.forecast.frames),
    _Series("forecast_predicted_frame_error_ratio", "The share that models said would be lost.",
            lambda model: model.forecast and model.forecast.predicted_frame_error_rate),
    _Series("forecast_counted_frame_error_ratio", "The share of those frames that was lost.",
            lambda model: model.forecast and model.forecast.counted_frame_error_rate),
)
_LINK = (
    _Series("link_locked", "1 while the receiver has the signal. A transmitting end has none.",
            lambda link: None if link.transmits_only else link.locked),
    *_series_of_fields(LinkReport),
)
_NOISE = (
    _Series("noise_level_dbfs", "The noise in the surveyed band.", lambda noise: noise.level_dbfs),
    _Series("noise_impulse_rate_hertz", "Impulses a second.", lambda noise: noise.impulse_rate_hz),
    _Series("noise_tones", "Tones that stand out of the noise.", lambda noise: noise.tones),
)
_ADVICE = (
    _Series("advice_info", "The advised mode.",
            lambda advice: [({"modulation": advice.modulation, "code": advice.code,
                              "depth": str(advice.depth)}, 1)]),
    _Series("advice_reason", "1 for what the advice rests on. All but model are fallbacks.",
            lambda advice: _one_of("reason", AdviceReason, advice.reason)),
    _Series("advice_goodput_bytes_per_second", "The predicted goodput of the advised mode.",
            lambda advice: advice.goodput_bps and advice.goodput_bps / 8),
    _Series("advice_frame_error_ratio", "The predicted share of its frames that is lost.",
            lambda advice: advice.frame_error_rate),
)
_OWN = (
    _Series("dashboard_broker_connected", "0 while there is no broker, so all sites fall silent.",
            lambda board: board.broker_fault is None),
    _Series("dashboard_may_miss_sites", "1 if the broker may hide sites that stopped earlier.",
            lambda board: board.caveat is not None),
    _Series("dashboard_sites", "Sites in the table.", lambda board: len(board.fleet.sites)),
    _Series("dashboard_messages_total", "Messages received.", lambda board: board.messages),
    _Series("dashboard_skipped_messages_total", "Messages that were not used, by cause.",
            lambda board: _by("cause", board.fleet.skipped)),
    _Series("dashboard_discarded_total", "History, sites and connections dropped, by cause.",
            lambda board: _by("cause", board.discards())),
)
# fmt: on
_PARTS = {"model": _MODEL, "link": _LINK, "noise": _NOISE, "advice": _ADVICE}


class _Scrape:
    """Makes one family at a time, since all samples of a large fleet at once take much memory."""

    def __init__(self, board: Board, now_s: float) -> None:
        with board.lock:
            self._sites: list[SiteCondition] = board.conditions(now_s)
            self._own = [_family(series, [({}, board)]) for series in _OWN]

    def collect(self) -> Iterator[Metric]:
        yield from self._own
        yield from ProcessCollector(registry=None).collect()
        named = [({"site": site.name}, site) for site in self._sites]
        yield from (_family(series, named) for series in _SITE)
        for part, table in _PARTS.items():
            live = [(labels, found) for labels, site in named if (found := getattr(site, part))]
            yield from (_family(series, live) for series in table)


def _family(series: _Series, subjects: Iterable[tuple[dict[str, str], object]]) -> Metric:
    name = f"edgeplc_{series.name}"
    kind: Literal["counter", "gauge"] = "counter" if name.endswith("_total") else "gauge"
    family = Metric(name.removesuffix("_total"), series.meaning, kind)
    for labels, subject in subjects:
        found = series.read(subject)
        if isinstance(found, list):
            for more, value in found:
                family.add_sample(name, labels | more, value)
        elif found is not None and math.isfinite(found):
            family.add_sample(name, labels, found)
    return family


def metrics_text(board: Board, now_s: float) -> bytes:
    scrape: Any = _Scrape(board, now_s)
    text: bytes = generate_latest(scrape)
    return text
