"""The JSON that the page draws. It is private to the scripts in static/, and may change.

Each view copies what it needs under the board's lock, and does its sums after letting go.
"""

from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgeplc._errors import InputError
from edgeplc._text import virtual_probe_note
from edgeplc.fleet.dashboard.board import Board
from edgeplc.fleet.dashboard.condition import HIGH_ERROR_RATE, TROUBLES, SiteCondition
from edgeplc.fleet.dashboard.history import SPANS_S
from edgeplc.fleet.dashboard.record import SiteNotes, shown_text
from edgeplc.fleet.freshness import Instant
from edgeplc.fleet.overview.rows import natural_order
from edgeplc.messages.fields import labelled_figures
from edgeplc.messages.model_document import (
    ModelDocument,
    PeriodicDocument,
    ValidationDocument,
    decode_model_document,
)
from edgeplc.messages.noise_report import decode_noise
from edgeplc.model.markov import Model
from edgeplc.model.matrix_text import state_names
from edgeplc.model.periodic.description import (
    cycle_text,
    error_probability_in_parts,
    quiet_text,
    regions_of,
)

ROWS_A_PAGE = 50
_MOST_RUN_LENGTHS, _LONGEST_RUN_BITS = 256, 2**53
_UNMEASURED_PARTS = 100

Json = dict[str, Any]


def fleet_view(board: Board, now: Instant, match: str, page: int) -> Json:
    """One page of the sites whose names contain `match`, with those in trouble first."""
    with board.lock:
        conditions = board.conditions(now.steady_s)
    found = [each for each in conditions if match.lower() in each.name.lower()]
    found.sort(key=lambda each: (each.gravity, natural_order(each.name)))
    page = min(page, max(len(found) - 1, 0) // ROWS_A_PAGE)
    shown = found[page * ROWS_A_PAGE :][:ROWS_A_PAGE]
    troubles = Counter(each.troubles[0] for each in conditions if each.troubles)
    with board.lock:
        sites = board.fleet.sites
        return {
            "now_s": now.unix_s,
            "broker": board.broker,
            "broker_fault": board.broker_fault,
            "sites": len(conditions),
            "troubles": {name: troubles[name] for name in TROUBLES if troubles[name]},
            "found": len(found),
            "page": page,
            "rows_a_page": ROWS_A_PAGE,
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
    """With the last that was heard of each kind, and whether it is still live."""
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
            "advice": record.advice,
            "events": [event._asdict() for event in reversed(record.events)],
            "history": _history(record, now, span_s),
        }
    return view | {
        "model": _model(decode_model_document(model_payload)) if model_payload else None,
        "noise": decode_noise(noise_payload) if noise_payload else None,
    }


def _row(condition: SiteCondition) -> Json:
    model, link = condition.model, condition.link
    row: Json = {
        "site": condition.name,
        "troubles": condition.troubles,
        "is_reporting": condition.is_reporting,
        "transmits_only": bool(link and link.transmits_only),
        "is_virtual": condition.virtual_probe_dbfs is not None,
        "age_s": condition.model_age_s,
        "snr_db": link and link.snr_db,
        "advice": condition.advice,
    }
    if model:
        is_periodic = model.row.period_bits is not None
        row |= {"rate": model.rate, "is_bound": model.is_bound, "is_periodic": is_periodic}
        row["fit"] = model.row.periodic_fit if is_periodic else model.row.fit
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
    view: Json = {
        "sequence": document.sequence,
        "profile": document.profile and shown_text(document.profile),
        "rate": document.error_probability,
        "upper_bound": document.error_probability_upper_bound,
        "overtaken": bool(document.overtaken),
        "validation": _validation(document.validation),
        "forecast": document.forecast,
    }
    if model := document.model:
        view |= {
            "rate": model.error_probability,
            "states": state_names(model.states),
            "transition": model.transition.tolist(),
            "stationary": model.stationary.tolist(),
            "mean_burst_bits": model.mean_burst_bits,
            "runs": document.validation and _runs(model, document.validation),
        }
    if document.periodic:
        bit_rate_bps = document.symbol_rate_hz and 2 * document.symbol_rate_hz
        view["cycle"] = _cycle(document.periodic, bit_rate_bps)
    return view


def _validation(validation: ValidationDocument | None) -> Json | None:
    if validation is None:
        return None
    return {
        "verdict": validation.verdict,
        "reason": shown_text(validation.reason),
        "interval": validation.error_probability_interval,
    }


def _runs(model: Model, validation: ValidationDocument) -> Json | None:
    """Pr(0^m | 1), at the lengths where it was measured."""
    pairs = zip(validation.efrd_lengths_bits, validation.measured_efrd, strict=False)
    kept = sorted(pair for pair in pairs if 0 < pair[0] <= _LONGEST_RUN_BITS)[:_MOST_RUN_LENGTHS]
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


def _cycle(periodic: PeriodicDocument, bit_rate_bps: float | None) -> Json:
    model = periodic.model
    parts = len(periodic.measured_by_phase) or _UNMEASURED_PARTS
    return {
        "summary": cycle_text(model, bit_rate_bps),
        "quiet": quiet_text(model).replace("P_e", "Pₑ"),
        "validation": _validation(periodic.validation),
        "measured": periodic.measured_by_phase,
        "model": error_probability_in_parts(model, parts).tolist(),
        "regions": [region._asdict() for region in regions_of(model)],
    }


def _rounded(values: ArrayLike, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in np.asarray(values).tolist()]
