"""A recording of any kind as a radio, read at full speed and in constant memory."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from edgeplc._errors import InputError, Option, Remedy
from edgeplc.files import kinds
from edgeplc.files.byte_source import ByteSource, open_bytes
from edgeplc.files.kinds import Holds, Kind, kind_by_suffix, suffix_of
from edgeplc.radio.protocol import Idle, Loss, Samples
from edgeplc.radio.recording.files import STANDARD_INPUT, RecordingFiles, find_files
from edgeplc.radio.recording.readers.contents import IQ, Contents, Wanted
from edgeplc.radio.recording.readers.raw import open_raw
from edgeplc.radio.recording.sample_format import parse_format

#: The limit for a recording that is first copied to a temporary file, from gzip or standard input.
MAX_COPIED_BYTES = 4 << 30
_FORMAT = Option("sample_format")


class RecordingRadio:
    """What is `wanted` overrides what the file says. The path "-" is standard input."""

    def __init__(self, path: str | os.PathLike[str], wanted: Wanted | None = None) -> None:
        self._name = "standard input" if os.fspath(path) == "-" else os.fspath(Path(path))
        wanted = wanted or Wanted()
        with self.naming_the_file(), ExitStack() as stack:
            self.contents = _tuned(_open(find_files(Path(path)), wanted, stack), wanted.tuned_hz)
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
            raise error.prefixed(self._name) from None
        except OSError as error:
            raise InputError(f"{error.filename or self._name}: {error.strerror}") from None


def _tuned(contents: Contents, tuned_hz: float | None) -> Contents:
    if tuned_hz is None:
        return contents
    if not abs(tuned_hz) <= 1e12:
        raise InputError(f"the tuning must be a frequency within 1e12 Hz, not {tuned_hz:g}")
    if contents.is_real:
        raise InputError(
            "its samples are real, and only I and Q have a tuning",
            Remedy("leave out ", Option("tuned_hz")),
        )
    # Whoever states a tuning has said that two channels are I and Q.
    tuned = frozenset({float(tuned_hz)})
    return replace(contents, tuned_hz=tuned, tuned_by="user", is_iq_assumed=False)


def _open(files: RecordingFiles, wanted: Wanted, stack: ExitStack) -> Contents:
    suffix, kind = suffix_of(files.data_path), None
    has_format = wanted.sample_format is not None and not wanted.is_low_24_bits
    if files.data_bytes is None and (has_format or files.data_path != STANDARD_INPUT):
        if not has_format and kind_by_suffix(suffix) not in (None, kinds.RAW_SAMPLES, kinds.SIGMF):
            raise InputError(
                f"this is a stream, which may never end: a {suffix} recording must be a file",
                Remedy("bare samples need ", _FORMAT),
            )
        return open_raw(files, suffix, wanted, stack)

    with open_bytes(files.data_path) as source:
        if not source.head:
            raise InputError("the recording is empty")
        if not files.metadata:
            kind = _recognise(source, has_format)
        if files.data_bytes is None and kind is None:
            # Without a format, this raises at once, and does not wait for the stream to end.
            return open_raw(files, suffix, wanted, stack)
        is_zipped = source.is_unzipped and (not files.metadata or files.data_path.suffix == ".gz")
        if is_zipped or files.data_bytes is None:
            what = "a recording from gzip or from standard input"
            copy = stack.enter_context(source.spooled(MAX_COPIED_BYTES, what))
            size_bytes = files.data_bytes if files.start_byte else os.fstat(copy.fileno()).st_size
            files = replace(
                files, data_path=Path(f"/dev/fd/{copy.fileno()}"), data_bytes=size_bytes
            )
    if kind is None:
        return open_raw(files, suffix, wanted, stack)
    if wanted.sample_format is None or (wanted.is_low_24_bits and kind is kinds.SOUND):
        return _open_as(kind, files.data_path, wanted, stack)
    # The file says how its numbers are stored, so a format can only say what they stand for.
    is_real = parse_format(wanted.sample_format).is_real
    contents = _open_as(kind, files.data_path, wanted, stack)
    if contents.is_real != is_real:
        raise InputError(
            f"its header says what it holds, and that is not {wanted.sample_format}",
            Remedy("leave out ", _FORMAT),
            Remedy(Option("channel", IQ), " takes two channels as I and Q"),
        )
    return contents


def _recognise(source: ByteSource, has_format: bool) -> Kind | None:
    """None stands for bare samples. A mark overrides a given format, and that a suffix."""
    kind = source.kind
    if kind is None:
        kind = kind_by_suffix(source.suffix)
        if has_format or kind is kinds.RAW_SAMPLES:
            return None
        if kind is None or kind is kinds.SIGMF or Holds.RECORDING not in kind.holds:
            from edgeplc.radio.recording.readers.text import is_text

            kind = kinds.TABLE if is_text(source) else None if kind is kinds.SIGMF else kind
    if kind and Holds.RECORDING not in kind.holds:
        raise kind.refusal()
    return kind


def _open_as(kind: Kind, path: Path, wanted: Wanted, stack: ExitStack) -> Contents:
    """Each reader is imported only when it is needed."""
    if kind is kinds.SOUND:
        from edgeplc.radio.recording.readers.audio import open_audio

        return open_audio(path, wanted, stack)
    if kind is kinds.TABLE:
        from edgeplc.radio.recording.readers.text import open_text

        return open_text(path, wanted, stack)
    from edgeplc.radio.recording.readers.arrays import open_container, open_npy

    if kind is kinds.NPY:
        return open_npy(path, wanted, stack)
    return open_container(kind, path, wanted, stack)
