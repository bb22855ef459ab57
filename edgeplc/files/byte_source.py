"""The bytes of a file, a pipe or standard input, unzipped, with a head to recognise them by."""

import gzip
import io
import os
import select
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import IO, Any

from edgeplc._errors import InputError
from edgeplc.files.encoding import decode_chunks, detect_encoding
from edgeplc.files.kinds import GZIP, Kind, kind_by_mark, suffix_of

HEAD_BYTES = 1 << 18
_CHUNK_BYTES = 1 << 18
# The format of a live pipe is recognised from what has arrived by its first pause this long.
_PAUSE_S = 0.5
_MIN_LIVE_HEAD_BYTES = 32


class _ChunkStream(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count


class ByteSource:
    """Read it once, by `chunks`, `text`, `stream` or `spooled`. Each starts with `head`."""

    def __init__(self, chunks: Iterator[bytes], suffix: str, has_paused: Callable[[], bool]):
        self.suffix = suffix
        #: Whether gzip was undone.
        self.is_unzipped = False
        #: Whether `head` is all that there is.
        self.is_whole = False
        head = bytearray()
        while len(head) < HEAD_BYTES and not self.is_whole:
            if len(head) >= _MIN_LIVE_HEAD_BYTES and has_paused():
                break
            chunk = next(chunks, b"")
            head += chunk
            self.is_whole = not chunk
        self.head = bytes(head)
        self.chunks: Iterator[bytes] = chain([self.head] if head else [], chunks)

    @cached_property
    def kind(self) -> Kind | None:
        """The kind whose mark it has."""
        return kind_by_mark(self.head, self.suffix)

    @cached_property
    def head_text(self) -> str:
        return "".join(decode_chunks([self.head], detect_encoding(self.head)))

    def text(self) -> Iterator[str]:
        return decode_chunks(self.chunks, detect_encoding(self.head))

    def stream(self) -> io.BufferedReader:
        return io.BufferedReader(_ChunkStream(self.chunks))

    @contextmanager
    def spooled(self, max_bytes: int, what: str) -> Iterator[IO[bytes]]:
        """A temporary copy, for readers that seek. `what` names the file in the limit's message."""
        with tempfile.TemporaryFile() as file:
            for chunk in self.chunks:
                file.write(chunk)
                if file.tell() > max_bytes:
                    raise InputError(f"past the limit of {max_bytes:,} bytes for {what}")
            file.seek(0)
            yield file


def source_of(chunks: Iterable[bytes]) -> ByteSource:
    return ByteSource(filter(None, chunks), "", lambda: False)


@contextmanager
def open_bytes(
    path: str | os.PathLike[str],
    *,
    live: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Iterator[ByteSource]:
    with ExitStack() as stack:
        try:
            if os.fspath(path) == "-":
                descriptor = sys.stdin.fileno()
            else:
                descriptor = stack.enter_context(Path(path).open("rb", buffering=0)).fileno()
        except OSError as error:
            raise InputError(error.strerror or str(error)) from None

        def has_paused() -> bool:
            return live and not select.select([descriptor], [], [], _PAUSE_S)[0]

        suffix = suffix_of(Path(path))
        source = ByteSource(_file_chunks(descriptor, progress), suffix, has_paused)
        if source.kind is GZIP:
            source = ByteSource(_unzipped_chunks(source), suffix, lambda: False)
            source.is_unzipped = True
        yield source


def _file_chunks(descriptor: int, progress: Callable[[float], None] | None) -> Iterator[bytes]:
    status = os.fstat(descriptor)
    size_bytes = status.st_size if stat.S_ISREG(status.st_mode) else 0
    read_bytes = 0
    while chunk := os.read(descriptor, _CHUNK_BYTES):
        yield chunk
        read_bytes += len(chunk)
        if progress and size_bytes:
            progress(min(1, read_bytes / size_bytes))


def _unzipped_chunks(source: ByteSource) -> Iterator[bytes]:
    try:
        with gzip.GzipFile(fileobj=source.stream()) as file:
            while chunk := file.read1(_CHUNK_BYTES):
                yield chunk
    except EOFError:
        raise InputError("the gzip file is cut short") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"the gzip file is damaged: {error}") from None
