"""The text that Octave's `save` writes by default, often under the name .mat.

A variable is `# name:` and `# type:`, more such keys, and then its values or its parts. With
`# rows:` a matrix is written row by row, and with `# ndims:` its shape and then column by column.
"""

import math
import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.files.byte_source import ByteSource, source_of
from edgeplc.files.encoding import decode_text
from edgeplc.files.kinds import Kind
from edgeplc.files.workspace import Stored
from edgeplc.formats.readers.containers.child import read_isolated
from edgeplc.formats.readers.containers.variables import check_size, read_variables
from edgeplc.formats.readers.kind import FileKind
from edgeplc.formats.readers.text import plain
from edgeplc.formats.reading import Reading

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_KEY = re.compile(r"^[#%] (\w+): *(\d+) *$", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*\n?", re.MULTILINE)

# The name, the type and the text of each variable or part.
_Blocks = deque[tuple[str, str, str]]


def _recognise(source: ByteSource, _: Reading) -> str | None:
    is_octave = source.head_text.startswith(("#", "%")) and _START.search(source.head_text[:1000])
    return "it has Octave's lines of name and type" if is_octave else None


def parse(file: IO[bytes], reading: Reading) -> Iterator[Runs]:
    text = decode_text(file.read())
    _, *parts = _START.split(text)
    blocks = deque(zip(parts[::3], parts[1::3], parts[2::3], strict=True))
    if len(blocks) == 1 and blocks[0][1] == "matrix" and _is_one_stream(blocks[0][2], reading):
        return plain.KIND.read(source_of([text.encode()]), reading)
    tree = {}
    while blocks:
        name, value = _variable(blocks)
        tree[name] = value
    reading.counts_from_1 = True
    return read_variables(tree, reading)


def _is_one_stream(body: str, reading: Reading) -> bool:
    """A lone wide matrix is also plain text under comments, and is read as such."""
    keys = {key: int(value) for key, value in _KEY.findall(body[:200])}
    is_wide = keys.get("rows", 0) > 1 and keys.get("columns", 0) > 4
    return (
        is_wide
        and reading.request.column is None
        and reading.request.leaves_layout_open
        and keys["rows"] > 2
    )


def _variable(blocks: _Blocks) -> tuple[str, Any]:
    name, kind, body = blocks.popleft()
    keys = {key: int(value) for key, value in _KEY.findall(body[:400])}
    data = _COMMENT.sub("", body)
    shape = [keys["rows"], keys["columns"]] if "columns" in keys else []
    if "ndims" in keys:
        sizes, _, data = data.partition("\n")
        shape = [int(size) for size in sizes.split()]
    if kind.endswith("struct"):
        return name, dict(_variable(blocks) for _ in range(keys["length"]))
    if kind == "cell":
        return name, [_variable(blocks)[1] for _ in range(math.prod(shape))]
    if kind.endswith("string"):
        return name, data.strip()
    if "complex" in kind or not re.search("matrix|scalar|bool|range", kind) or "diagonal" in kind:
        return name, None
    values = np.array(data.replace("NA", "nan").split(), float)
    if "range" in kind:
        start, limit, step = values[:3]
        size = max(math.floor((limit - start) / step + 1e-9) + 1, 0) if step else 0
        return name, Stored(size, lambda: start + step * np.arange(size))
    if "sparse" in kind:
        check_size(math.prod(shape))
        rows, columns, entries = values.reshape(-1, 3).T
        matrix = np.zeros(shape)
        matrix[rows.astype(np.intp) - 1, columns.astype(np.intp) - 1] = entries
        return name, matrix
    if "permutation" in kind:
        return name, None
    if values.size != math.prod(shape):
        raise InputError(f"{name} has {values.size:,} of its {math.prod(shape):,} values")
    return name, values.reshape(shape, order="F" if "ndims" in keys else "C")[()]


_read = partial(read_isolated, parse, Kind("a text file of Octave's"))
KIND = FileKind(("octave", "mat"), _recognise, _read, is_marked=True)
