"""Reads a config file. Whatever is wrong with it becomes one line that names the key."""

import difflib
import json
import os
import tomllib
import zoneinfo
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect
from msgspec.structs import replace

from edgeplc._errors import InputError
from edgeplc.agent.config import Config, SourceConfig, flatten
from edgeplc.agent.source_kinds import check_source
from edgeplc.files.encoding import read_small_text
from edgeplc.messages.broker_settings import FILE_KEYS, check_settings, credential
from edgeplc.messages.topics import is_site_name
from edgeplc.radio.profiles import load_profile

_MAX_BYTES = 65536
_KEYS = tuple(flatten(Config()))
_TABLES = {key.partition(".")[0] for key in _KEYS if "." in key}


def load_config(path: str | os.PathLike[str] | None) -> Config:
    """None gives the defaults. Paths in a file are relative to that file."""
    if path is None:
        return parse_config("", Path.cwd())
    text = read_small_text(path, _MAX_BYTES)
    # A pipe, such as the shell's <(...), has no directory of its own.
    base = Path(path).absolute().parent if Path(path).is_file() else Path.cwd()
    try:
        return parse_config(text, base)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_config(text: str, base: Path) -> Config:
    """Checks all that can be checked without opening another file."""
    try:
        table = tomllib.loads(text.removeprefix("\ufeff"))
    except RecursionError:
        raise InputError("not valid TOML: nested too deeply") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None
    # `protocol = 5` is the natural way to write it.
    if isinstance(mqtt := table.get("mqtt"), dict) and mqtt.get("protocol") in (5, "5.0"):
        mqtt["protocol"] = "5"
    given = dict(_settings(table))
    for key, value in given.items():
        _check_setting(key, value)
    for key in given.keys() & {"source.path", "source.args", "source.role"}:
        # A user must not mistake the default, simulated line for a real one.
        if "source.kind" not in given:
            raise InputError(f"{key} is set, but source.kind does not say what to read")
    config = msgspec.convert(table, Config)
    if (scenario := config.source.scenario).lower().endswith(".toml"):
        source = replace(config.source, scenario=str(base / _expand_home(scenario)))
        config = replace(config, source=source)
    _check_together(config)
    timezone = config.timezone or _host_timezone()
    config = replace(config, timezone=timezone, source=_with_signal_level(config.source))
    return _with_absolute_paths(config, base, "state_dir" in given)


def _settings(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if name in _TABLES and isinstance(value, dict):
            yield from ((f"{name}.{key}", item) for key, item in value.items())
        elif name in _TABLES:
            raise InputError(f"{name} must be a table: write [{name}] on a line of its own")
        elif isinstance(value, dict) and name not in _KEYS:
            nearest = difflib.get_close_matches(name.lower(), _TABLES, 1, 0)[0]
            raise InputError(f"unknown table [{name[:60]}]; the nearest known one is [{nearest}]")
        elif "." in name:
            raise InputError(f"unknown key {name[:60]!r}: write it without the quotes")
        else:
            yield name, value


def _check_setting(key: str, value: Any) -> None:
    if key not in _KEYS:
        raise InputError(f"unknown key {key[:60]}; the nearest known one is {_nearest_key(key)}")
    table, _, name = key.rpartition(".")
    owner = type(getattr(Config(), table)) if table else Config
    wanted = next(field.type for field in msgspec.structs.fields(owner) if field.name == name)
    try:
        msgspec.convert(value, wanted)
    except (msgspec.ValidationError, OverflowError):
        shown = json.dumps(value, default=str, ensure_ascii=False)[:60]
        raise InputError(
            f"{key} must be {_describe(inspect.type_info(wanted))}, not {shown}"
        ) from None
    if isinstance(value, str) and "\0" in value:
        raise InputError(f"{key} holds a NUL character")


def _nearest_key(key: str) -> str:
    table, _, name = key.lower()[:60].rpartition(".")

    def likeness(known: str) -> float:
        known_table, _, known_name = known.rpartition(".")
        ratio = difflib.SequenceMatcher(None, name, known_name).ratio()
        return ratio + 0.15 * (known_table == table)

    return max(_KEYS, key=likeness)


def _describe(wanted: inspect.Type) -> str:
    match wanted:
        case inspect.UnionType(types=types):
            return " or ".join(_describe(t) for t in types if not isinstance(t, inspect.NoneType))
        case inspect.LiteralType(values=values):
            return " or ".join(map(json.dumps, values))
        case inspect.IntType() | inspect.FloatType():
            noun = "a whole number" if isinstance(wanted, inspect.IntType) else "a number"
            if wanted.le is not None:
                return f"{noun} from {wanted.ge:.12g} to {wanted.le:.12g}"
            return noun if wanted.ge is None else f"{noun} of at least {wanted.ge:.12g}"
        case inspect.TupleType(item_types=items):
            return f"a pair such as [2, 1], each {_describe(items[0])}"
        case inspect.BoolType():
            return "true or false"
        case inspect.DateTimeType():
            return "a time such as 2026-03-01T06:00:00Z"
        case inspect.StrType(max_length=int(longest)):
            return f"text in quotes, of 1 to {longest} characters"
    return "text in quotes"


def _check_together(config: Config) -> None:
    if not is_site_name(config.site):
        raise InputError(f'site must be 1 to 64 letters, digits, "-" or "_", not {config.site!r}')
    load_profile(config.profile)
    if config.timezone and not _is_timezone(config.timezone):
        raise InputError(
            f'timezone must be a name such as "Europe/Berlin", not {config.timezone[:60]!r}'
        )
    for table, check in (("source", check_source), ("mqtt", lambda c: check_settings(c.mqtt))):
        try:
            check(config)
        except InputError as error:
            raise InputError(f"[{table}]: {error}") from None


def _with_signal_level(source: SourceConfig) -> SourceConfig:
    default_dbfs = source.kind_record.default_signal_dbfs
    if source.role == "listen" and source.signal_dbfs is None and default_dbfs:
        return replace(source, signal_dbfs=default_dbfs(source))
    return source


def _is_timezone(name: str) -> bool:
    try:
        # UTC needs no time zone database.
        return name == "UTC" or bool(zoneinfo.ZoneInfo(name))
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return False


def _host_timezone() -> str:
    linked = os.path.realpath("/etc/localtime").partition("/zoneinfo/")[2]
    return next(filter(_is_timezone, (os.environ.get("TZ", "").lstrip(":"), linked, "UTC")))


def _with_absolute_paths(config: Config, base: Path, has_state_dir: bool) -> Config:
    def place(name: str | None) -> str | None:
        return name and str(base / _expand_home(name))

    # systemd lists several directories with colons; the first is ours.
    managed = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    state_name = config.state_dir if has_state_dir or not managed else "."
    files: dict[str, Any] = {
        key: str(credential(name) or place(name))
        for key in FILE_KEYS
        if (name := getattr(config.mqtt, key))
    }
    source = config.source
    path = source.kind_record.standard_input if source.path == "-" else place(source.path)
    return replace(
        config,
        state_dir=str(Path(managed or base) / _expand_home(state_name)),
        source=replace(source, path=path, sent_path=place(source.sent_path)),
        mqtt=replace(config.mqtt, **files),
        console=replace(config.console, port=place(config.console.port)),
    )


def _expand_home(name: str) -> Path:
    try:
        return Path(name).expanduser()
    except RuntimeError:
        return Path(name)
