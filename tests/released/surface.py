"""Lists what users' programs can depend on, one fact a line.

At a release, freeze the list beside this file:

    PYTHONPATH=tests .venv/bin/python -m released.surface > tests/released/COMMIT.txt

This file reads what the code declares, and `behaviour` reads the rest from the running commands.
"""

import dataclasses
import inspect
import json
import re
import typing
from importlib import import_module
from pathlib import Path

import click
import msgspec

import edgeplc
import edgeplc.cli
from edgeplc.agent.config import Config
from edgeplc.formats.names import READ_FORMATS
from edgeplc.radio.profiles import load_profile, profile_names
from edgeplc.radio.recording.sample_format import _ALIASES
from edgeplc.radio.simulator.named_scenarios import SCENARIOS
from edgeplc.radio.usrp.settings import device_profiles
from released.behaviour import READERS, behaviour

ROOT = Path(__file__).resolve().parents[2]
# The other classes are results, whose constructors are private.
CONSTRUCTED_BY_USERS = ("Code", "Model", "Tracker")
# A line with this word is a demand on callers, so a later release may not add one.
REQUIRED = "is required"
PROTOCOL_METHODS = ("__iter__", "__next__", "__len__", "__enter__", "__exit__")


def declarations():
    parts = (python_names, commands, config_keys, named_values, topics, payload_fields)
    return {fact for part in parts for fact in part()}


def python_names():
    for name in edgeplc.__all__:
        value = getattr(edgeplc, name)
        yield f"python {name}"
        if inspect.isclass(value):
            yield from members(name, value)
        if not inspect.isclass(value) or name in CONSTRUCTED_BY_USERS:
            yield from arguments(name, value)
    subscription = import_module(edgeplc.subscribe.__module__).Subscription
    yield from members("subscribe()", subscription)
    yield from members("Fit.orders[]", type(edgeplc.fit([0, 0, 0, 1, 1] * 200).orders[0]))


def members(name, kind):
    for base in kind.__mro__[1:]:
        if issubclass(base, Exception):
            yield f"python {name} derives from {base.__name__}"
    if issubclass(kind, Exception):
        return
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*dir(kind), *fields, *re.findall(r"self\.(\w+) =", inspect.getsource(kind))}:
        if member in PROTOCOL_METHODS:
            yield f"python {name}.{member}"
        elif not member.startswith("_"):
            yield f"python {name}.{member}"
            if callable(routine := getattr(kind, member, None)):
                yield from arguments(f"{name}.{member}", routine)


def arguments(name, routine):
    parameters = [p for p in inspect.signature(routine).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        start = f"python {name} argument {parameter.name}"
        yield start
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{start} is at position {position}"
        if parameter.default is parameter.empty:
            yield f"{start} {REQUIRED}"
        else:
            yield f"{start} defaults to {parameter.default!r}"


def commands():
    yield from flags("edgeplc", edgeplc.cli._group)
    for path in Path(edgeplc.cli.__file__).parent.glob("[a-z]*.py"):
        yield from flags(path.stem, import_module(f"edgeplc.cli.{path.stem}").command)
    for script in ("install", "uninstall"):
        text = (ROOT / "systemd" / script).read_text()
        for cases in re.findall(r"^ *(-[-\w |]+)\)", text, re.MULTILINE):
            yield from (f"script {script} {flag.strip()}" for flag in cases.split("|"))


def flags(name, command):
    yield f"command {name}"
    for child_name, child in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {child_name}", child)
    positional = [p for p in command.params if isinstance(p, click.Argument)]
    for parameter in command.params:
        spellings = [*parameter.opts, *parameter.secondary_opts]
        if parameter in positional:
            spellings = [f"#{positional.index(parameter) + 1}"]
        for spelling in spellings:
            start = f"command {name} argument {spelling}"
            yield start
            is_switch = getattr(parameter, "is_flag", False)
            yield f"{start} {'is a switch' if is_switch else 'takes a value'}"
            if parameter.required:
                yield f"{start} {REQUIRED}"
            if parameter.multiple or parameter.nargs == -1:
                yield f"{start} repeats"
            if type(parameter.default) in (str, int, float):
                yield f"{start} defaults to {parameter.default!r}"
            yield from (f"{start} accepts {c}" for c in getattr(parameter.type, "choices", ()))


def named_values():
    """The names that keys and flags accept, where their types do not list them."""
    for band in map(load_profile, profile_names()):
        yield f"profile {band.name} sends {band.symbol_rate_hz:g} Bd at {band.centre_hz:g} Hz"
    yield from (f"scenario {name}" for name in SCENARIOS)
    yield from (f"error format {name}" for name in READ_FORMATS)
    yield from (f"sample format {alias} is {name}" for alias, name in _ALIASES.items())
    for name, device in device_profiles().items():
        yield from (f"device {name} accepts clock {clock}" for clock in device.clock_sources)


def config_keys(table=Config, prefix=""):
    yield "config"
    for field in msgspec.structs.fields(table):
        key = prefix + field.encode_name
        if field.required:
            yield f"config argument {key} {REQUIRED}"
        if isinstance(field.default, msgspec.Struct):
            yield from config_keys(field.type, f"{key}.")
            continue
        yield f"config {key} defaults to {field.default!r}"
        if typing.get_origin(field.type) is typing.Literal:
            yield from (f"config {key} accepts {c}" for c in typing.get_args(field.type))


def topics():
    description = json.loads((ROOT / "docs/schemas/asyncapi.json").read_text())
    for name, channel in description["channels"].items():
        binding = description["operations"][f"publish_{name}"]["bindings"]["mqtt"]
        yield f"topic {channel['address']} at QoS {binding['qos']}, retain {binding['retain']}"
        for parameter, values in channel.get("parameters", {}).items():
            yield from (f"topic {name} has {parameter} {v}" for v in values.get("enum", ()))


def payload_fields():
    """From the schemas, which another test holds to the code."""
    for path in (ROOT / "docs/schemas").glob("*.schema.json"):
        yield from schema_facts(f"payload {path.name.split('.')[0]}", json.loads(path.read_text()))


def schema_facts(start, schema):
    if "type" in schema:
        yield f"{start} may be {schema['type']}"
    yield from (f"{start} may be {value!r}" for value in schema.get("enum", ()))
    yield from (f"{start}.{field} is always sent" for field in schema.get("required", ()))
    if isinstance(items := schema.get("items"), dict):
        yield from schema_facts(f"{start}[]", items)
    for choice in schema.get("anyOf", ()):
        yield from schema_facts(start, choice)
    for field, part in (schema.get("properties", {}) | schema.get("patternProperties", {})).items():
        yield from schema_facts(f"{start}.{field}", part)


if __name__ == "__main__":
    print(*sorted(declarations().union(*map(behaviour, READERS))), sep="\n")
