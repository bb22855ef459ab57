"""Text for people to read."""

import re
from collections.abc import Iterable
from typing import Literal

#: What one step of an error sequence is.
Unit = Literal["bit", "packet"]

_PACKET_WORDS = {
    "right bit": "delivered packet",
    "bit": "packet",
    "Bit": "Packet",
    "wrong": "lost",
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_BIT_WORD = re.compile(rf"\b({'|'.join(_PACKET_WORDS)})(?=s?\b)")


def printable(text: str) -> str:
    """`text` on one line, with every character that a terminal would obey spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def worded(text: str, unit: Unit) -> str:
    """Our own sentence about bits, as it reads for `unit`. Never pass it users' text."""
    return text if unit == "bit" else _BIT_WORD.sub(lambda word: _PACKET_WORDS[word[0]], text)


def order_text(states: Iterable[int]) -> str:
    """Such as 2+1."""
    return "+".join(map(str, states))


def virtual_probe_note(level_dbfs: float) -> str:
    """What every result of listening says about itself."""
    return f"The probe was virtual, at {level_dbfs:g} dBFS. The line's own distortion is left out."


def power_of_ten(exponent: int) -> str:
    return f"10{str(exponent).translate(_RAISED)}"


def scientific(value: float, digits: int = 3) -> str:
    """Such as 1.25×10⁻³."""
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}×{power_of_ten(int(exponent))}"
