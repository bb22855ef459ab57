"""Λ and its stationary vector as a table of plain text."""

from edgeplc.model.markov import Model

_GAP = "  "


def state_names(states: tuple[int, ...]) -> list[str]:
    """The symbol that a state emits, and a letter."""
    return [f"{s}{'abcdefgh'[i]}" for s, count in enumerate(states) for i in range(count)]


def matrix_lines(model: Model, width: int) -> list[str]:
    """Columns that do not fit in `width` go on in another panel below."""
    names = state_names(model.states)
    headings = [*(f"to {name}" for name in names), "share"]
    values = [*model.transition.T, model.stationary]
    labels = _aligned(["state", *names])
    panels = [labels]
    for heading, column in zip(headings, values, strict=True):
        cells = _aligned([heading, *map(_probability, column)])
        if len(panels[-1][0] + cells[0]) > width:
            panels.append(labels)
        panels[-1] = [row + cell for row, cell in zip(panels[-1], cells, strict=True)]
    return [row.rstrip() for panel in panels for row in ("", *panel)][1:]


def _aligned(cells: list[str]) -> list[str]:
    return [_GAP + cell.ljust(max(map(len, cells))) for cell in cells]


def _probability(value: float) -> str:
    """Never rounds a small probability to 0, or a long stay to 1."""
    if 0 < 1 - value < 1e-4:
        return f"1-{1 - value:.1e}"
    if 0 < value < 1e-4:
        return f"{value:.2e}"
    return f"{value:.6f}" if value else "0"
