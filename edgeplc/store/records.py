"""The rows of the store's one growing table, and the form of their bodies.

Every body is zlib data, whose checksum tells a damaged one from a good one.
"""

import zlib
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from edgeplc._core.runs import Runs

Kind = Literal["models", "errors", "gap", "link", "event"]

_ROW_OVERHEAD_BYTES = 50


class DamagedError(Exception):
    """The store is not as it was written."""


class Record(NamedTuple):
    kind: Kind
    #: Unix time. They differ only in "errors" and "gap" records.
    start_s: float
    end_s: float
    #: Set only in a "models" record.
    sequence: int | None = None
    #: Set only in a "gap" record.
    cause: str | None = None
    #: Set only in "errors" and "gap" records.
    bits: int | None = None
    errors: int | None = None
    body: bytes = b""

    @property
    def size_bytes(self) -> int:
        return len(self.body) + _ROW_OVERHEAD_BYTES


COLUMNS = ", ".join(Record._fields)


def record_of(row: Sequence[object]) -> Record:
    """Makes a record from the values of `COLUMNS`, and checks their types."""
    return msgspec.convert(row, Record, builtin_types=[bytes])


def pack_payloads(payloads: Iterable[bytes]) -> bytes:
    """JSON payloads as they were published, one a line. In a round, the QPSK model is the last."""
    return zlib.compress(b"\n".join(payloads))


def unpack_payloads(body: bytes) -> list[bytes]:
    return inflate(body).split(b"\n")


def pack_runs(runs: Runs) -> bytes:
    """One byte for the first symbol, one for the width of a length in bytes, and then the lengths.

    The 1st, 3rd, 5th... lengths come before the 2nd, 4th, 6th... The lowest bytes of all lengths
    come first, then all second bytes, and so on, which compresses well.
    """
    width = (int(runs.lengths.max()).bit_length() + 7) // 8
    ordered = np.concatenate((runs.lengths[::2], runs.lengths[1::2])).astype("<u8")
    planes = ordered.view(np.uint8).reshape(-1, 8)[:, :width].T
    # Lengths hardly repeat, so a search for long matches would only cost time.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    return packer.compress(bytes([runs.symbols[0], width]) + planes.tobytes()) + packer.flush()


def unpack_runs(body: bytes) -> Runs:
    data = inflate(body)
    first, width = data[:2]
    planes = np.frombuffer(data, np.uint8, offset=2).reshape(width, -1)
    count = planes.shape[1]
    ordered = np.zeros((count, 8), np.uint8)
    ordered[:, :width] = planes.T
    lengths = np.empty(count, np.int64)
    lengths[::2], lengths[1::2] = np.split(ordered.view("<u8")[:, 0], [(count + 1) // 2])
    return Runs(((np.arange(count) + first) % 2).astype(np.uint8), lengths)


def inflate(body: bytes) -> bytes:
    try:
        return zlib.decompress(body)
    except (zlib.error, TypeError):
        raise DamagedError("a record fails its checksum") from None
