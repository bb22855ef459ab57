"""Advice on one model, as plain text of 80 columns or as JSON."""

import textwrap
from collections.abc import Sequence
from typing import Any

import msgspec

from edgeplc._cautions import Caution
from edgeplc.cli._output.fit import caution_lines
from edgeplc.coding.mode_search import Mode, catalogue, max_depth_within
from edgeplc.coding.recommendation import Recommendation

_HEADINGS = ("", "code", "corrects", "depth", "latency", "frame errors", "goodput")


def as_text(found: Recommendation, cautions: Sequence[Caution] = ()) -> str:
    demand = (
        f"a frame error rate of at most {found.target_frame_error_rate:g}, within "
        f"{found.latency_limit_s:g} s at {found.bit_rate_bps:,.10g} bit/s"
    )
    if found.best is None:
        parts = [textwrap.fill(f"Nothing meets the target: {demand}.", 80)]
    else:
        rows = [_HEADINGS, _cells("Best", found.best)]
        rows += [_cells("" if i else "Next", mode) for i, mode in enumerate(found.runners_up)]
        parts = [textwrap.fill(f"For {demand}:", 80), _table(rows)]
    # The notes begin with the cautions, which the reader should see before the table.
    notes = textwrap.fill(" ".join(found.notes[len(cautions) :]), 80)
    return "\n\n".join([*caution_lines(cautions), *parts, notes])


def shortfall(found: Recommendation) -> str:
    """Why there is no best mode, in one line."""
    if any(
        max_depth_within(codes[0], found.bit_rate_bps, found.latency_limit_s)
        for codes in catalogue()
    ):
        return "no code meets the target; try a longer --latency or a higher --target"
    return "not even the shortest codeword fits in the latency limit"


def as_json_text(found: Recommendation) -> bytes:
    fields = vars(found) | {
        "best": found.best and _fields(found.best),
        "runners_up": list(map(_fields, found.runners_up)),
    }
    return msgspec.json.format(msgspec.json.encode(fields))


def _fields(mode: Mode) -> dict[str, Any]:
    """Named as in the `advice` payload."""
    return {
        "modulation": mode.modulation,
        "code": str(mode.code),
        **{name: getattr(mode.code, name) for name in ("n", "k", "t", "symbol_bits")},
        "depth": mode.depth,
        "latency_s": mode.latency_s,
        "goodput_bps": mode.goodput_bps,
        "frame_error_rate": mode.frame_error_rate,
    }


def _cells(label: str, mode: Mode) -> tuple[str, ...]:
    code = mode.code
    size = f" x {code.symbol_bits}" if code.symbol_bits > 1 else ""
    goodput = f"{mode.goodput_bps:,.0f}" if mode.goodput_bps >= 100 else f"{mode.goodput_bps:.3g}"
    return (
        label,
        str(code),
        f"{code.t}{size} bit{'s' if size or code.t > 1 else ''}",
        str(mode.depth),
        f"{mode.latency_s:.3g} s",
        f"{mode.frame_error_rate:.1e}",
        f"{goodput} bit/s",
    )


def _table(rows: list[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([*map(str.ljust, row[:2], widths), *map(str.rjust, row[2:], widths[2:])])
        for row in rows
    )
