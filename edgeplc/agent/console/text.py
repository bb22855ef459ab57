"""Lays text out for the plainest terminal: 80 columns of ASCII."""

import textwrap
from collections.abc import Mapping

# A line that filled the last column would make some terminals skip a row.
WIDTH = 79
_LABEL_WIDTH = 18


def plain(text: str) -> str:
    """`text` with everything but printable ASCII spelled out."""
    return "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)


def wrapped(text: str, label: str = "", indent: int = 0) -> list[str]:
    first = f"{label} ".ljust(indent) if label else ""
    return textwrap.wrap(
        plain(text),
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * indent,
        break_on_hyphens=False,
    )


def facts(values: Mapping[str, str | None]) -> list[str]:
    """Two columns. A fact that is None is left out."""
    return [
        line
        for label, value in values.items()
        if value is not None
        for line in wrapped(value, label, _LABEL_WIDTH)
    ]


def figure(value: float | None, form: str) -> str | None:
    return None if value is None else form.format(value)


def short_time(rfc_3339: str) -> str:
    return rfc_3339[:19].replace("T", " ")


def counts(by_name: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in by_name.items() if count) or "none"
