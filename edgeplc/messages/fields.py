"""What a payload's field means and how it is shown, stated once beside the field itself.

The JSON schemas take the meaning. The console and the dashboard list every field that has a label,
and /metrics has a series for every field that names one.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, get_type_hints

import msgspec
from msgspec import Meta


@dataclass(frozen=True)
class FieldInfo:
    meaning: str
    #: Plain ASCII. Without a label, the field is not listed for people.
    label: str | None = None
    #: A format string, with the unit, or a function. It applies to each value of a mapping.
    form: str | Callable[[Any], str] = "{:,}"
    #: True for a field that is listed only while it is not zero or false.
    hides_zero: bool = False
    #: The series' name after `edgeplc_`. A name that ends in `_total` is a counter.
    metric: str | None = None
    #: The `kind` label that tells apart several fields of one metric.
    metric_kind: str | None = None

    def text(self, value: Any) -> str:
        return self.form.format(value) if isinstance(self.form, str) else self.form(value)


def about(meaning: str, *shown: Any, **more: Any) -> Meta:
    """The annotation of a field. It takes the arguments of `FieldInfo`."""
    return Meta(description=meaning, extra={"info": FieldInfo(meaning, *shown, **more)})


@cache
def field_infos(payload_type: type) -> dict[str, FieldInfo]:
    """For each field that is annotated with `about`, in the order of the class."""
    return {
        name: meta.extra["info"]
        for name, hint in get_type_hints(payload_type, include_extras=True).items()
        for meta in getattr(hint, "__metadata__", ())
        if meta.extra
    }


def labelled_figures(payload: msgspec.Struct) -> Iterator[tuple[str, str]]:
    """The label and the text of each field that people are shown, if its value is known."""
    for name, info in field_infos(type(payload)).items():
        value = getattr(payload, name)
        if info.label is None or value is None or (info.hides_zero and not value):
            continue
        if isinstance(value, Mapping):
            counts = (f"{key.replace('_', ' ')} {info.text(n)}" for key, n in value.items() if n)
            yield info.label, ", ".join(counts) or "none"
        else:
            yield info.label, info.text(value)


def duration_text(seconds: float) -> str:
    """Such as "2 d 3:04:05"."""
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    days, hour = divmod(hours, 24)
    return f"{f'{days} d ' if days else ''}{hour}:{minute:02}:{second:02}"
