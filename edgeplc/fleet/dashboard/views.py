"""The JSON that the page draws. It is private to the scripts in static/, and may change.

Each view copies what it needs under the board's lock, and does its sums after letting go.
"""

from collections import Counter
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgeplc._errors import InputError
from edgeplc._text import scientific, virtual_probe_note
from edgeplc.fleet.dashboard.board import Board
from edgeplc.fleet.dashboard.condition import HIGH_ERROR_RATE, TROUBLES, SiteCondition
from edgeplc.fleet.dashboard.history import SPANS_S
from edgeplc.fleet.dashboard.record import SiteNotes
from edgeplc.fleet.freshness import Instant
from edgeplc.fleet.overview.rows import natural_order
from edgeplc.messages.cycle import CycleView, zero_note
from edgeplc.messages.fields import labelled_figures
from edgeplc.messages.link_report import LinkReport
from edgeplc.messages.model_document import ModelDocument, ValidationDocument, decode_model_document
from edgeplc.messages.noise_report import decode_noise
from edgeplc.messages.summary import shown_text, summary_of
from edgeplc.model.markov import Model
from edgeplc.model.matrix_text import state_names

ROWS_PER_PAGE = 50
_MAX_RUN_LENGTHS, _MAX_RUN_BITS = 256, 2**53

Json = dict[str, Any]


def fleet_view(board: Board, now: Instant, match: str, page: int) -> Json:
    """One page of the sites whose names contain `match`, with those in trouble first."""
    with board.lock:
        conditions = board.conditions(now.steady_s)
    found = [each for each in conditions if match.lower() in each.name.lower()]
    found.sort(key=lambda each: (each.trouble_rank, natural_order(each.name)))
    page = min(page, max(len(found) - 1, 0) // ROWS_PER_PAGE)
    shown = found[page * ROWS_PER_PAGE :][:ROWS_PER_PAGE]
    troubles = Counter(each.troubles[0] for each in conditions if each.troubles)
    with board.lock:
        sites = board.fleet.sites
        return {
            "now_s": now.unix_s,
            "broker": board.broker,
            "broker_fault": board.broker_fault,
            "caveat": board.caveat,
            "sites": len(conditions),
            "troubles": {name: troubles[name] for name in TROUBLES if troubles[name]},
            "found": len(found),
            "page": page,
            "rows_a_page": ROWS_PER_PAGE,
            "rows": [
                _row(each) | {"trend": _trend(sites[each.name].notes, now)}
                for each in shown
                if each.name in sites
            ],
            "messages": board.messages,
            "skipped": dict(board.fleet.skipped),
            "last_skipped": shown_text(board.fleet.last_skipped),
            "discarded": dict(board.discards()),
        }


def site_view(board: Board, now: Instant, name: str, span_s: int) -> Json | None:
    """One site's page: the last payload of each kind, and whether it is still live."""
    with board.lock:
        if name not in board.fleet.sites:
            return None
        record, condition = board.fleet.sites[name].notes, board.condition(name, now.steady_s)
        model_payload, noise_payload = record.model_payload, record.noise_payload
        level_dbfs = condition.virtual_probe_dbfs
        view = _row(condition) | {
            "now_s": now.unix_s,
            "span_s": span_s,
            "high_error_rate": HIGH_ERROR_RATE,
            "probe_note": None if level_dbfs is None else virtual_probe_note(level_dbfs),
            "live": {
                kind: getattr(condition, kind) is not None
                for kind in ("model", "link", "noise", "advice")
            },
            # JSON has no infinity, so an age that is not known becomes null.
            "link_age_s": now.steady_s - record.link_s,
            "noise_age_s": now.steady_s - record.noise_s,
            "link": record.link,
            "link_figures": record.link and dict(labelled_figures(record.link)),
            "counted_cycle": _counted_cycle(record.link),
            "advice": record.advice,
            "events": [event._asdict() for event in reversed(record.events)],
            "history": _history(record, now, span_s),
        }
    noise = decode_noise(noise_payload) if noise_payload else None
    return view | {
        "model": _model(decode_model_document(model_payload)) if model_payload else None,
        "noise": noise,
        "noise_zero_note": noise and zero_note(noise.phase_zero),
    }


def _row(condition: SiteCondition) -> Json:
    model, link = condition.model, condition.link
    row: Json = {
        "site": condition.name,
        "cautions": [shown_text(caution.message) for caution in condition.cautions],
        "troubles": condition.troubles,
        "is_reporting": condition.is_reporting,
        "transmits_only": bool(link and link.transmits_only),
        "is_virtual": condition.virtual_probe_dbfs is not None,
        "age_s": condition.model_age_s,
        "snr_db": link and link.snr_db,
        "advice": condition.advice,
    }
    if model:
        summary = model.summary
        row |= {"rate": summary.rate, "is_bound": summary.is_bound, "fit": summary.verdict}
        row["is_periodic"] = summary.period_bits is not None
    return row


def _trend(record: SiteNotes, now: Instant) -> Json:
    points = record.history.modelled(SPANS_S[0], now.unix_s, record.interval_s)
    return {
        "age_s": (now.unix_s - points.time_s).round().astype(int).tolist(),
        "rate": _rounded(points.rate, 2),
        "holes": np.flatnonzero(~points.is_joined).tolist(),
    }


def _history(record: SiteNotes, now: Instant, span_s: int) -> Json:
    steps = record.history.measured(span_s, now.unix_s, record.interval_s)
    points = record.history.modelled(span_s, now.unix_s, record.interval_s)
    return {
        "measured": {name: column.tolist() for name, column in steps._asdict().items()},
        "model": {name: column.tolist() for name, column in points._asdict().items()},
    }


def _model(document: ModelDocument) -> Json:
    model, validation = document.model, document.validation
    summary = summary_of(document, model)
    view: Json = {
        "sequence": document.sequence,
        "profile": document.profile and shown_text(document.profile),
        "verdict": summary.verdict,
        "verdict_text": summary.verdict_text,
        "tone": summary.tone,
        "warnings": [warning.message for warning in summary.warnings],
        "rate": summary.rate,
        "is_bound": summary.is_bound,
        "interval_text": summary.interval and summary.interval_text(partial(scientific, digits=2)),
        "interval_note": summary.interval_note,
        "mean_burst_bits": summary.mean_burst_bits,
        "forecast": document.forecast,
    }
    if model:
        view |= {
            "states": state_names(model.states),
            "transition": model.transition.tolist(),
            "stationary": model.stationary.tolist(),
            "runs": validation and _runs(model, validation),
        }
    if document.periodic:
        bit_rate_bps = document.symbol_rate_hz and 2 * document.symbol_rate_hz
        view["cycle"] = _cycle(CycleView(document.periodic, bit_rate_bps))
        view["reason_of_matrix"] = validation and shown_text(validation.reason)
    return view


def _runs(model: Model, validation: ValidationDocument) -> Json | None:
    """Pr(0^m | 1), at the lengths where it was measured."""
    pairs = zip(validation.efrd_lengths_bits, validation.measured_efrd, strict=False)
    kept = sorted(pair for pair in pairs if 0 < pair[0] <= _MAX_RUN_BITS)[:_MAX_RUN_LENGTHS]
    lengths, rate = [length for length, _ in kept], model.error_probability
    # A model that makes no error has no such curve.
    with suppress(InputError):
        if kept and 0 < rate < 1:
            return {
                "lengths_bits": lengths,
                "measured": [share for _, share in kept],
                "model": model.efrd(lengths).tolist(),
                "memoryless": np.exp(np.log1p(-rate) * np.array(lengths)).tolist(),
            }
    return None


def _cycle(cycle: CycleView) -> Json:
    model = cycle.curve(cycle.own_rates())
    quiet = cycle.quiet_text.replace("P_e", "Pₑ")
    return {
        "is_mains": cycle.mains is not None,
        "title": f"Errors over {cycle.axis_name}",
        "caption": f"{cycle.zero_note} The errors repeat every {cycle.period_text}. "
        f"The longest quiet window is {quiet}.",
        "phases": model.phases.tolist(),
        "measured": cycle.curve(cycle.measured_by_phase).rates.tolist(),
        "model": model.rates.tolist(),
        "edges": cycle.on_axis(cycle.model.edges).ravel().tolist(),
    }


def _counted_cycle(link: LinkReport | None) -> Json | None:
    """The receiver's own count by mains phase, in the form of `_cycle`."""
    if link is None or not any(rates := link.ber_by_mains_phase):
        return None
    return {
        "is_mains": True,
        "title": "Errors over the mains cycle",
        "caption": f"{zero_note(link.phase_zero)} The rates are as the receiver counts them.",
        "phases": [(part + 0.5) / len(rates) for part in range(len(rates))],
        "measured": rates,
        "model": [],
        "edges": [],
    }


def _rounded(values: ArrayLike, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in np.asarray(values).tolist()]
