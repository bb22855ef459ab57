"""The table of sites. All that comes from the broker goes in as plain, printable text."""

import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.text import Text

from edgeplc._text import printable
from edgeplc.fleet.overview.rows import Row, State, natural_order

_HEADINGS = ("SITE", "STATE", "AGE", "P_e", "BURST", "FIT", "ADVICE")
_ALIGNMENTS = "<<>>><<"
_MIN_SITE_COLUMNS = 12
_MAX_REMARKS = 4
_GAP = "  "
# Trouble comes first.
_STYLES: dict[State, str] = {"offline": "red", "stale": "yellow", "no model": "dim", "online": ""}
_RANKS = {state: rank for rank, state in enumerate(_STYLES)}
_FITS = {"good fit": "good", "poor fit": "poor", "too few errors": "few", None: "-"}
_AGE_UNITS_S = {"y": 31_557_600, "d": 86400, "h": 3600, "m": 60}


def print_table(rows: list[Row], address: str) -> None:
    console = Console()
    console.print(site_table(rows, address, "", console.width, None))


@contextmanager
def live_table(address: str) -> Iterator[Callable[[list[Row], str], None]]:
    """Gives a function that shows rows and a warning."""
    console = Console()
    with Live(console=console, screen=True, auto_refresh=False) as live:
        yield lambda rows, warning: live.update(
            site_table(rows, address, warning, *console.size), refresh=True
        )


def site_table(rows: list[Row], address: str, warning: str, width: int, height: int | None) -> Text:
    """Without a height, every site and every remark is listed."""
    rows = sorted(rows, key=lambda row: (_RANKS[row.state], natural_order(row.site)))
    remarks = _remarks(rows)
    if height is None:
        remarks = [line for remark in remarks for line in textwrap.wrap(remark, max(width, 20))]
    elif len(remarks) > _MAX_REMARKS:
        hidden = len(remarks) - _MAX_REMARKS + 1
        remarks[_MAX_REMARKS - 1 :] = [f"and {hidden:,} more: list all with --once"]
    room = len(rows) if height is None else max(height - 3 - len(remarks), 1)
    shown = rows if len(rows) <= room else rows[: room - 1]
    heading, *lines = _aligned([_HEADINGS, *map(_cells, shown)], width)
    styled = [(remark, "yellow") for remark in remarks]
    styled += [(_summary(rows, address), ""), (warning, "yellow"), (heading, "bold")]
    styled += [(line, _STYLES[row.state]) for line, row in zip(lines, shown, strict=True)]
    if hidden := len(rows) - len(shown):
        styled.append((f"and {hidden:,} more: choose with --site, or list all with --once", "dim"))
    return Text("\n", no_wrap=True, overflow="crop").join(
        Text(printable(line), style) for line, style in styled
    )


def _remarks(rows: list[Row]) -> list[str]:
    """The cautions of the sites that are online, and then the warnings about their models."""
    online = [row for row in rows if row.state == "online"]
    remarks = [f"Caution, {row.site}: {each.message}" for row in online for each in row.cautions]
    remarks += [f"Warning, {row.site}: {each.message}" for row in online for each in row.warnings]
    return list(map(printable, remarks))


def _summary(rows: list[Row], address: str) -> str:
    counts = Counter(row.state for row in rows)
    states = ", ".join(f"{counts[state]:,} {state}" for state in reversed(_STYLES) if counts[state])
    key = "; v: a virtual probe" * any(row.virtual_probe_dbfs is not None for row in rows)
    return f"Sites on {address}: {states or 'none yet'}{key}"


def _aligned(table: list[tuple[str, ...]], width: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    spare = width - sum(widths[1:]) - len(_GAP) * len(widths[1:])
    widths[0] = min(widths[0], max(spare, _MIN_SITE_COLUMNS))
    layout = _GAP.join(f"{{:{side}{size}}}" for side, size in zip(_ALIGNMENTS, widths, strict=True))
    return [layout.format(_shortened(site, widths[0]), *rest).rstrip() for site, *rest in table]


def _shortened(name: str, width: int) -> str:
    """Names in a fleet often differ only at the end."""
    half = (width - 1) // 2
    return name if len(name) <= width else f"{name[: width - 1 - half]}~{name[-half:]}"


def _cells(row: Row) -> tuple[str, ...]:
    burst = f"{row.mean_burst_bits:.3g}" if row.mean_burst_bits else "-"
    fit = (
        _FITS[row.verdict] + "*" * bool(row.period_bits) + " !" * bool(row.cautions or row.warnings)
    )
    rate = _rate(row) if row.virtual_probe_dbfs is None else f"{_rate(row)} v"
    return row.site, row.state, _age(row), rate, burst, fit, _advice(row)


def _age(row: Row) -> str:
    if row.age_s is None:
        return "-"
    for unit, length_s in _AGE_UNITS_S.items():
        if row.age_s >= 2 * length_s:
            return f"{row.age_s / length_s:.0f}{unit}"
    return f"{row.age_s:.0f}s"


def _rate(row: Row) -> str:
    if row.is_bound:
        return f"<{row.error_probability_upper_bound:.1e}"
    return "-" if row.error_probability is None else f"{row.error_probability:.1e}"


def _advice(row: Row) -> str:
    if (advice := row.advice) is None:
        return "-"
    mark = "" if advice.reason == "model" else " !"
    return f"{advice.modulation} {printable(advice.code)[:16]} x{advice.depth}{mark}"
