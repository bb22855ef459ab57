"""A recording of any kind as a radio, read at full speed and in constant memory."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgeplc._errors import InputError
from edgeplc.radio.protocol import Idle, Loss, Samples
from edgeplc.radio.recording.files import RecordingFiles, find_files
from edgeplc.radio.recording.readers.contents import FORMAT_OPTION, IQ, Contents, Wanted
from edgeplc.radio.recording.readers.npy import open_npy
from edgeplc.radio.recording.readers.raw import open_raw
from edgeplc.radio.recording.sample_format import is_format_name, parse_format

_Reader = Callable[[Path, Wanted, ExitStack], Contents]
_HEAD_BYTES = 512


class RecordingRadio:
    """A rate or format given here overrides the file's own. Raw samples may come from a pipe."""

    def __init__(
        self, path: str | os.PathLike[str], wanted: Wanted | float | None = None, *rest: Any
    ) -> None:
        """The fields of `wanted` may also be given one by one."""
        self._path = Path(path)
        if not isinstance(wanted, Wanted):
            wanted = Wanted(wanted, *rest)
        with self.naming_the_file(), ExitStack() as stack:
            self.contents = _tuned(_open(find_files(self._path), wanted, stack), wanted.tuned_hz)
            self._resources = stack.pop_all()
        self.sample_rate_hz = self.contents.sample_rate_hz
        #: What the file holds; None for a pipe.
        self.total_samples = self.contents.total_samples

    def read(self) -> Samples | Loss | Idle | None:
        with self.naming_the_file():
            return next(self.contents.pieces, None)

    def close(self) -> None:
        self._resources.close()

    @contextmanager
    def naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None
        except OSError as error:
            raise InputError(f"{error.filename or self._path}: {error.strerror}") from None


def _tuned(contents: Contents, tuned_hz: float | None) -> Contents:
    if tuned_hz is None:
        return contents
    if not abs(tuned_hz) <= 1e12:
        raise InputError(f"the tuning must be a frequency within 1e12 Hz, not {tuned_hz:g}")
    if contents.is_real:
        raise InputError("its samples are real, and only I and Q have a tuning: leave it out")
    # Whoever states a tuning has said that two channels are I and Q.
    return replace(contents, tuned_hz=frozenset({float(tuned_hz)}), is_iq_assumed=False)


def _open_audio(path: Path, wanted: Wanted, stack: ExitStack) -> Contents:
    from edgeplc.radio.recording.readers.audio import open_audio

    return open_audio(path, wanted, stack)


def _open_matlab(path: Path, wanted: Wanted, stack: ExitStack) -> Contents:
    from edgeplc.radio.recording.readers.matlab import open_matlab

    return open_matlab(path, wanted, stack)


def _open_text(path: Path, wanted: Wanted, stack: ExitStack) -> Contents:
    from edgeplc.radio.recording.readers.text import open_text

    return open_text(path, wanted, stack)


_BY_MAGIC: dict[tuple[bytes, ...], _Reader] = {
    (b"RIFF", b"RIFX", b"RF64", b"riff.\x91", b"fLaC"): _open_audio,
    (b"\x93NUMPY",): open_npy,
    (b"MATLAB ",): _open_matlab,
}
_BY_SUFFIX: dict[str, _Reader] = {
    **dict.fromkeys([".wav", ".flac", ".w64", ".rf64", ".aiff", ".aif"], _open_audio),
    **dict.fromkeys([".caf", ".au", ".ogg", ".opus", ".mp3"], _open_audio),
    **dict.fromkeys([".csv", ".tsv", ".txt"], _open_text),
    ".npy": open_npy,
    ".mat": _open_matlab,
}


def _open(files: RecordingFiles, wanted: Wanted, stack: ExitStack) -> Contents:
    if files.data_bytes == 0:
        raise InputError("the recording is empty")
    reader = None if files.metadata else _choose_reader(files, wanted)
    if reader is None:
        return open_raw(files, wanted, stack)
    if wanted.sample_format is None:
        return reader(files.data_path, wanted, stack)
    # The file says how its numbers are stored, so a format can only say what they stand for.
    is_real = parse_format(wanted.sample_format).is_real
    contents = reader(files.data_path, wanted, stack)
    if contents.is_real != is_real:
        raise InputError(
            f"its header says what it holds, and that is not {wanted.sample_format}: "
            f"leave out {FORMAT_OPTION}; the channel {IQ} takes two as I and Q"
        )
    return contents


def _choose_reader(files: RecordingFiles, wanted: Wanted) -> _Reader | None:
    """None for raw samples."""
    suffix = files.data_path.suffix.lower()
    is_said_to_be_raw = wanted.sample_format is not None or is_format_name(suffix[1:])
    if files.data_bytes is None:
        if suffix in _BY_SUFFIX and not is_said_to_be_raw:
            raise InputError(
                f"this is a stream, which may never end: a {suffix} recording must be a file, "
                f"and raw samples need {FORMAT_OPTION}"
            )
        return None
    with files.data_path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for magics, reader in _BY_MAGIC.items():
        if head.startswith(magics):
            return reader
    if is_said_to_be_raw:
        return None
    from edgeplc.radio.recording.readers.text import is_text

    return _BY_SUFFIX.get(suffix, _open_text if is_text(head) else None)
