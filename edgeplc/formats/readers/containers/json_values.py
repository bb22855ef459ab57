"""JSON objects, lists of records, and one record a line. A plain list of bits is read as text."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.files.byte_source import ByteSource
from edgeplc.files.encoding import decode_text
from edgeplc.files.kinds import Kind
from edgeplc.formats.readers.containers.child import read_isolated
from edgeplc.formats.readers.containers.variables import read_variables
from edgeplc.formats.readers.kind import FileKind
from edgeplc.formats.readers.text.rows import find_pair
from edgeplc.formats.reading import Reading

_NOT_ERRORS = "this JSON, such as a model file, is not an error sequence"
_SPACE = re.compile(r"[\s,]*")


def _recognise(source: ByteSource, reading: Reading) -> str | None:
    text = source.head_text
    if re.match(r'\s*(\{\s*["}]|\[\s*\{\s*"|\[\s*"[^"\n]*"\s*[,\]])', text):
        is_quoted_bits = re.match(r'\s*\[\s*"[0-7]"', text) and reading.request.format == "row"
        return None if is_quoted_bits else "it starts with a JSON object or string"
    if re.match(r"\s*\[\s*\[\s*[\w.+-]+\s*,", text):
        rows = re.sub(r"\s", "", text).replace("],", "\n").replace("[", "").replace("]", "")
        is_picked = reading.request.column is not None or reading.request.format == "runs"
        has_numbers = re.search(r"(?<![\d.e+-])([89]|\d\d)", text)
        is_pair = reading.request.leaves_layout_open and find_pair(rows.split("\n"))
        if is_picked or reading.request.wants_numbers or has_numbers or is_pair:
            return "it is a JSON list of lists that are not one stream of bits"
    return None


def parse(file: IO[bytes], reading: Reading) -> Iterator[Runs]:
    text, decoder = decode_text(file.read()), json.JSONDecoder()
    documents: list[Any] = []
    end = 0
    try:
        while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            document, end = decoder.raw_decode(text, start)
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    del text
    tree = {"": documents[0] if len(documents) == 1 else documents}
    if isinstance(tree[""], dict) and not any(
        isinstance(v, list | dict | str) for v in tree[""].values()
    ):
        raise InputError(_NOT_ERRORS)
    return read_variables(tree, reading, _NOT_ERRORS)


def _read(source: ByteSource, reading: Reading) -> Iterator[Runs]:
    if '"states"' in source.head_text and '"transition"' in source.head_text:
        raise InputError(_NOT_ERRORS)
    return read_isolated(parse, Kind("JSON"), source, reading)


KIND = FileKind(("json",), _recognise, _read)
