"""Runs the parser of a container in the guarded child, and brings back its runs and findings."""

import dataclasses
import tempfile
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import IO, Any

import numpy as np

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.files.byte_source import ByteSource
from edgeplc.files.isolation import MAX_FILE_BYTES, run_isolated
from edgeplc.files.kinds import Kind
from edgeplc.formats.reading import Reading, ReadOptions


def read_isolated(
    parser: Callable[..., Iterator[Runs]],
    kind: Kind,
    source: ByteSource,
    reading: Reading,
    **keywords: str,
) -> Iterator[Runs]:
    """`parser` takes the file, the reading and `keywords`."""
    with source.spooled(MAX_FILE_BYTES, kind.what) as file, tempfile.TemporaryFile() as reply:
        request = [parser.__module__, parser.__name__, _fields(reading), keywords]
        vars(reading).update(vars(_reading(run_isolated(_parse, request, file, reply, kind))))
        reply.seek(0)
        while count := int.from_bytes(reply.read(8)):
            symbols = np.frombuffer(reply.read(count), np.uint8)
            yield Runs(symbols, np.frombuffer(reply.read(8 * count), np.int64))


def _fields(reading: Reading) -> dict[str, Any]:
    notes = [note if isinstance(note, str) else note.to_json() for note in reading.notes]
    return dataclasses.asdict(dataclasses.replace(reading, notes=[])) | {"notes": notes}


def _reading(fields: dict[str, Any]) -> Reading:
    notes = [n if isinstance(n, str) else InputError.from_json(n) for n in fields.pop("notes")]
    return Reading(ReadOptions(**fields.pop("request")), notes=notes, **fields)


def _parse(request: Any, file: IO[bytes], output: IO[bytes]) -> dict[str, Any]:
    module, name, fields, keywords = request
    reading = _reading(fields)
    for symbols, lengths in getattr(import_module(module), name)(file, reading, **keywords):
        if symbols.size:
            output.write(symbols.size.to_bytes(8) + symbols.tobytes() + lengths.tobytes())
    return _fields(reading)
