"""Keeps text from outside as text."""


def printable(text: str) -> str:
    """`text` on one line, with every character that a terminal would obey spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
