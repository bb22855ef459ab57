"""Output files that appear whole or not at all."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from edgeplc._errors import InputError


def would_overwrite(output: str, inputs: Iterable[Path]) -> bool:
    """Whether `output` is one of `inputs`, under any name."""
    if output == "-" or not Path(output).is_file():
        return False
    return any(path.exists() and path.samefile(output) for path in inputs)


@contextmanager
def whole_output(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that replaces `path` only if the block succeeds. "-" is standard output."""
    if os.fspath(path) == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if Path(path).exists() and not Path(path).is_file():
        with _create(Path(path), "wb", shown=path) as device:
            yield device
        return
    target = Path(path).resolve()
    partial = target.with_name(f".edgeplc-{secrets.token_hex(6)}.partial")
    try:
        with _create(partial, "xb", shown=path) as file:
            yield file
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        if partial.exists():
            partial.unlink()


def _create(path: Path, mode: str, shown: str | os.PathLike[str]) -> BinaryIO:
    try:
        return path.open(mode)  # type: ignore[return-value]
    except OSError as error:
        raise InputError(f"cannot write {shown}: {error.strerror}") from None
