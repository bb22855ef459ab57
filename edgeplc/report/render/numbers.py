"""Numbers as people read them."""

import math

from edgeplc._text import power_of_ten as power_of_ten
from edgeplc._text import scientific as scientific

#: A probability too small to occur once in the longest sequence.
NEARLY_ZERO = 1e-18
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_MAX_NAME_CHARACTERS = 28
_TIME_UNITS_S = {"days": 86400, "h": 3600, "min": 60}


def probability(value: float, digits: int = 3) -> str:
    """Never rounds a small probability to 0, or a long stay to 1."""
    if value in (0, 1):
        return f"{value:.0f}"
    if value < 0.01:
        return scientific(value, digits)
    if not 0.99 < value < 1:
        return f"{value:#.{digits}g}"
    nines = -math.ceil(math.log10(1 - value))
    return f"{value:.{nines + digits - 1}f}" if nines < 6 else f"1−{scientific(1 - value, 2)}"


def entry(value: float, digits: int = 4) -> str:
    return "≈ 0" if 0 < value <= NEARLY_ZERO else probability(value, digits)


def count(value: float) -> str:
    return f"{round(value):,}"


def amount(value: float) -> str:
    """About three digits."""
    if not math.isfinite(value):
        return "∞"
    if value >= 1e7:
        return scientific(value)
    return count(value) if value >= 100 else f"{value:.3g}"


def nats(value: float) -> str:
    return f"{value:z,.1f}".replace("-", "−")


def decibels(value: float) -> str:
    return f"{value:z.1f}".replace("-", "−")


def share(value: float) -> str:
    """A percentage that is never rounded to 0% or to 100%."""
    if 0 < value < 0.001:
        return "< 0.1%"
    return "> 99.9%" if 0.999 < value < 1 else f"{100 * value:.3g}%"


def duration(seconds: float) -> str:
    for unit, unit_s in _TIME_UNITS_S.items():
        if seconds >= 2 * unit_s:
            return f"{amount(seconds / unit_s)} {unit}"
    return f"{amount(seconds)} s"


def spaced(name: str) -> str:
    return name.replace("_", " ")


def shortened(name: str) -> str:
    """Keeps the end of a long path, which is the part that tells files apart."""
    return name if len(name) <= _MAX_NAME_CHARACTERS else f"…{name[1 - _MAX_NAME_CHARACTERS :]}"
