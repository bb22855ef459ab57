"""Text for people to read."""

from collections.abc import Iterable


def printable(text: str) -> str:
    """`text` on one line, with every character that a terminal would obey spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def order_text(states: Iterable[int]) -> str:
    """Such as 2+1."""
    return "+".join(map(str, states))
