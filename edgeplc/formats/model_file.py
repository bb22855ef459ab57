"""Model files: the document that `edgeplc fit --json` prints and the daemon publishes."""

import os
import sys
from typing import Literal, overload

import msgspec

from edgeplc._errors import InputError
from edgeplc.files.encoding import decode_text, read_small_text
from edgeplc.messages.model_document import (
    SCHEMA,
    ModelDocument,
    decode_model_document,
    document_of_model,
)
from edgeplc.model.markov import Model
from edgeplc.model.periodic.model import PeriodicModel

MAX_MODEL_BYTES = 1 << 20


def read_model_document(path: str | os.PathLike[str]) -> ModelDocument:
    """Reads a model file. `stationary` and `error_probability` are computed afresh from Λ."""
    if os.fspath(path) == "-":
        name, text = "standard input", decode_text(sys.stdin.buffer.read(MAX_MODEL_BYTES))
    else:
        name, text = os.fspath(path), read_small_text(path, MAX_MODEL_BYTES)
    try:
        return _parse(text)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@overload
def read_model(path: str | os.PathLike[str], *, periodic: Literal[False] = False) -> Model: ...
@overload
def read_model(path: str | os.PathLike[str], *, periodic: bool) -> Model | PeriodicModel: ...
def read_model(path: str | os.PathLike[str], *, periodic: bool = False) -> Model | PeriodicModel:
    """Reads Λ from a model file, or from standard input for "-".

    With `periodic`, it returns the file's periodic model instead, if the file has one.
    """
    document = read_model_document(path)
    model = (document.best if periodic else document).model
    if model is None:
        raise InputError(f"{path}: it holds no model, only a bound: the errors were too few")
    return model


def _parse(text: str) -> ModelDocument:
    if not text.lstrip().startswith("{"):
        raise InputError("not a model file: `edgeplc fit FILE --json` makes one")
    try:
        fields = msgspec.json.decode(text, type=dict)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"not a model file: {_with_line(str(error), text)}") from None
    if fields.setdefault("schema", SCHEMA) != SCHEMA:
        raise InputError(f"the schema {str(fields['schema'])[:40]!r} is not {SCHEMA}")
    if fields.get("transition") is not None:
        if fields.get("states") is None:
            raise InputError("`states` is missing: the number of states that emit each symbol")
        derived = document_of_model(Model(fields["transition"], fields["states"]))
        fields |= msgspec.to_builtins(derived)
    document = decode_model_document(msgspec.json.encode(fields))
    # Building the model checks it.
    _ = document.best.model
    return document


def _with_line(message: str, text: str) -> str:
    """Replaces the "(byte 123)" in msgspec's message by a line number, which people can find."""
    start, found, offset = message.rpartition(" (byte ")
    if not found:
        return message
    line = text.encode().count(b"\n", 0, int(offset.rstrip(")"))) + 1
    return f"{start} on line {line}"
