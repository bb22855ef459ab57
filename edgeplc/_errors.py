"""What a user can cause. Each message is one line that names the cause."""

import json
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple, Self


class Error(Exception):
    """The base of all that edgeplc raises on purpose. By itself: the job failed (exit 1)."""


class Option(NamedTuple):
    """An option that a message names, with the value to give it, if there is one."""

    #: Its name in Python. The flag has dashes and no unit: sample_rate_hz is --sample-rate.
    name: str
    #: True stands for a flag that takes no value.
    value: str | float | None = None
    #: Shown in place of a value that only the user knows, such as N.
    placeholder: str = ""


class Remedy:
    """Advice that is left out where one of its options cannot be given."""

    def __init__(self, *parts: str | Option) -> None:
        self.parts = parts


class InputError(Error, ValueError):
    """Bad usage, config or input (exit 2).

    A message that names options is given in parts, so that each interface can spell them its way:

        error = InputError("no rate is stated", Remedy("give ", Option("sample_rate_hz", 48000)))

        str(error)                          no rate is stated: give --sample-rate 48000
        str(error.with_keywords())          no rate is stated: give sample_rate_hz=48000
        str(error.with_config_keys(keys))   ...: give sample_rate_hz = 48000 in [source]

    Texts and options are joined as they stand, and neighbouring options form a list. The remedies
    follow after a colon. To add a file's name, raise `error.prefixed(name)`: an f-string would fix
    the options as flags. Between processes, use `to_json` and `from_json`.
    """

    def __init__(self, *parts: object) -> None:
        self._cause = tuple(part for part in parts if not isinstance(part, Remedy))
        self._remedies = tuple(part for part in parts if isinstance(part, Remedy))
        super().__init__(_message(self._cause, self._remedies, _as_flags))

    def prefixed(self, place: object) -> "InputError":
        return InputError(f"{place}: ", *self._cause, *self._remedies)

    def renamed(self, names: Mapping[str, str]) -> "InputError":
        """The same error, where the options in `names` go by other names."""

        def rename(parts: Iterable[Any]) -> list[Any]:
            return [
                part._replace(name=names.get(part.name, part.name))
                if isinstance(part, Option)
                else part
                for part in parts
            ]

        return InputError(*rename(self._cause), *(Remedy(*rename(r.parts)) for r in self._remedies))

    def with_keywords(self) -> "InputError":
        """The error for the caller of a Python function."""
        return InputError(_message(self._cause, self._remedies, _as_keywords))

    def with_config_keys(self, keys: Mapping[str, str]) -> "InputError":
        """The error for the daemon. `keys` maps each option that it has to its key in [source]."""
        offered = [
            remedy
            for remedy in self._remedies
            if all(part.name in keys for part in remedy.parts if isinstance(part, Option))
        ]
        error = InputError(*self._cause, *offered).renamed(keys)
        return InputError(_message(error._cause, error._remedies, _as_config_keys))

    def to_json(self) -> list[Any]:
        """Plain lists, for `json.dumps`."""
        return [self._cause, *(remedy.parts for remedy in self._remedies)]

    @classmethod
    def from_json(cls, data: list[Any]) -> Self:
        cause, *remedies = (
            [part if isinstance(part, str) else Option(*part) for part in parts] for parts in data
        )
        return cls(*cause, *(Remedy(*parts) for parts in remedies))


def _message(
    cause: Iterable[object],
    remedies: Iterable[Remedy],
    spell: Callable[[Sequence[Option]], str],
) -> str:
    def joined(parts: Iterable[Any]) -> str:
        groups = groupby(parts, key=lambda part: isinstance(part, Option))
        return "".join(
            spell(list(group)) if are_options else "".join(map(str, group))
            for are_options, group in groups
        )

    advice = "; ".join(joined(remedy.parts) for remedy in remedies)
    return f"{joined(cause)}: {advice}" if advice else joined(cause)


def _as_flags(options: Sequence[Option]) -> str:
    def flag(option: Option) -> str:
        name = option.name.removesuffix("_hz").removesuffix("_bps").replace("_", "-")
        has_value = option.value is not None and option.value is not True
        value = shlex.quote(str(option.value)) if has_value else option.placeholder
        return f"--{name} {value}".rstrip()

    return " ".join(map(flag, options))


def _assignments(options: Sequence[Option], sign: str, literal: Callable[[Any], str]) -> str:
    shown = [(o.name, o.placeholder if o.value is None else literal(o.value)) for o in options]
    return ", ".join(f"{name}{sign}{value}" if value else f"`{name}`" for name, value in shown)


def _as_keywords(options: Sequence[Option]) -> str:
    return _assignments(options, "=", repr)


def _as_config_keys(options: Sequence[Option]) -> str:
    keys = _assignments(options, " = ", lambda value: json.dumps(value, ensure_ascii=False))
    return f"{keys} in [source]"
