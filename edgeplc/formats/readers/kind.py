"""What each reader provides."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from edgeplc._core.runs import Runs
from edgeplc.files.byte_source import ByteSource
from edgeplc.files.kinds import Kind
from edgeplc.formats.reading import Reading


class FileKind(NamedTuple):
    #: The values of `--format` that choose it. The first is reported when it is recognised.
    formats: tuple[str, ...]
    #: Why the head of a file is of this kind, as a clause such as "it starts with...", or None.
    recognise: Callable[[ByteSource, Reading], str | None]
    read: Callable[[ByteSource, Reading], Iterator[Runs]]
    #: It is recognised by a mark, which bits would not hold by chance.
    is_marked: bool = False


def marked(
    kind: Kind, formats: tuple[str, ...], read: Callable[[ByteSource, Reading], Iterator[Runs]]
) -> FileKind:
    """The reader of a kind that the table of kinds recognises."""
    why = f"it has the mark of {kind.what}"
    return FileKind(formats, lambda source, _: why if source.kind is kind else None, read, True)
