"""Bare samples, from a file or a pipe, with or without SigMF metadata."""

import fcntl
import os
import select
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from io import FileIO

from edgeplc._errors import InputError, Option, Remedy
from edgeplc.files.kinds import RAW_SAMPLES, SOUND, kind_by_mark, kind_by_suffix
from edgeplc.radio.protocol import Idle, Loss
from edgeplc.radio.receive_chain import NEW_CAPTURE
from edgeplc.radio.recording.files import STANDARD_INPUT, RecordingFiles
from edgeplc.radio.recording.readers.blocks import Block, samples_of
from edgeplc.radio.recording.readers.contents import (
    BLOCK_SAMPLES,
    Contents,
    Wanted,
    choose_channels,
    numbered,
)
from edgeplc.radio.recording.sample_format import SampleFormat, parse_format
from edgeplc.radio.recording.sigmf_metadata import SampleSpan, find_spans

_PIPE_WAIT_S = 0.5
_PIPE_BYTES = 1 << 20


def open_raw(files: RecordingFiles, suffix: str, wanted: Wanted, stack: ExitStack) -> Contents:
    metadata, form = files.metadata, _choose_format(files, suffix, wanted.sample_format)
    if metadata:
        rate_hz = wanted.rate_hz(
            metadata.overall.sample_rate, "the metadata has no core:sample_rate"
        )
    else:
        rate_hz = wanted.rate_hz(None, "raw samples have no rate")
    names = numbered(metadata.overall.num_channels if metadata else 1)
    chosen = choose_channels(names, wanted)
    frame_bytes = form.sample_bytes * len(names)
    spans = _lay_out(files, frame_bytes, rate_hz)
    if spare := (spans[-1].size_bytes or 0) % frame_bytes:
        # Any other file may be an instrument's own, with a header, and must not be cut.
        is_bare = metadata or kind_by_suffix(suffix) is RAW_SAMPLES
        cause = "the file has a header or is cut short"
        if is_bare and wanted.sample_format is None and suffix == files.data_path.suffix.lower():
            cause = f"the file is truncated (`truncate -s -{spare}` removes the partial sample)"
        raise InputError(
            f"the data ends in the middle of a {form.name} sample: the format is wrong, or {cause}"
        )
    is_standard_input = files.data_path == STANDARD_INPUT
    file = stack.enter_context(FileIO(os.dup(0) if is_standard_input else files.data_path))
    total_bytes = sum(span.size_bytes or 0 for span in spans)
    captures = metadata.captures if metadata else []
    reader = _RawReader(file, form, len(names), chosen.indices)
    return Contents(
        pieces=samples_of(
            lambda: reader.read_spans(spans, files.start_byte),
            has_mains=chosen.mains is not None,
            has_full_scale=True,
            is_pipe=files.data_bytes is None,
        ),
        sample_rate_hz=rate_hz,
        is_real=form.is_real and len(chosen.signal) == 1,
        total_samples=None if files.data_bytes is None else total_bytes // frame_bytes,
        channel=chosen.name,
        tuned_hz=frozenset(c.frequency for c in captures if c.frequency),
    )


class _RawReader:
    """A frame is one sample of every channel."""

    def __init__(self, file: FileIO, form: SampleFormat, channels: int, chosen: list[int]) -> None:
        self._file, self._format, self._channels, self._chosen = file, form, channels, chosen
        self._frame_bytes = form.sample_bytes * channels
        self._block_bytes = BLOCK_SAMPLES // channels * self._frame_bytes
        self._has_begun = False

    def read_spans(self, spans: list[SampleSpan], start_byte: int) -> Iterator[Block | Loss | Idle]:
        for span in spans:
            if span.lost_samples:
                yield Loss(span.lost_samples, NEW_CAPTURE.cause)
            if span.size_bytes is None:
                yield from self._read_pipe()
            else:
                yield from self._read_file(start_byte + span.start_byte, span.size_bytes)

    def _read_file(self, start_byte: int, size_bytes: int) -> Iterator[Block]:
        for done in range(0, size_bytes, self._block_bytes):
            wanted = min(self._block_bytes, size_bytes - done)
            data = os.pread(self._file.fileno(), wanted, start_byte + done)
            if len(data) < wanted:
                raise InputError("the data is cut short")
            yield self._decode(data)

    def _read_pipe(self) -> Iterator[Block | Idle]:
        held = b""
        # The usual 64 KiB hold 33 ms at 250 kS/s: too little slack, and too many wake-ups.
        with suppress(OSError):
            fcntl.fcntl(self._file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        while True:
            if not select.select([self._file], [], [], _PIPE_WAIT_S)[0]:
                yield Idle()
            elif data := self._file.read(self._block_bytes):
                held += data
                # A WAV's header is a few stray samples, and `arecord` writes one to a pipe.
                if not self._has_begun and (kind := kind_by_mark(held)) and kind is not SOUND:
                    raise InputError(f"this is {kind.what}, not bare samples: save it as a file")
                if whole := len(held) - len(held) % self._frame_bytes:
                    yield self._decode(held[:whole])
                    held = held[whole:]
            elif held:
                raise InputError(f"the stream ends in the middle of a {self._format.name} sample")
            elif not self._has_begun:
                raise InputError("the recording is empty")
            else:
                return

    def _decode(self, data: bytes) -> Block:
        if not self._has_begun and (reason := self._format.mismatch(data)):
            raise InputError(
                f"this does not look like {self._format.name}: {reason}",
                Remedy("give the format with ", Option("sample_format")),
            )
        self._has_begun = True
        frames = self._format.decode(data).reshape(-1, self._channels)
        return [frames[:, index] for index in self._chosen]


def _choose_format(files: RecordingFiles, suffix: str, given: str | None) -> SampleFormat:
    if given is not None:
        return parse_format(given)
    if files.metadata:
        if files.metadata.overall.datatype is not None:
            return parse_format(files.metadata.overall.datatype)
        reason = "the metadata has no core:datatype"
    elif kind_by_suffix(suffix) is RAW_SAMPLES:
        return parse_format(suffix[1:])
    elif suffix == ".sigmf-data":
        reason = "its .sigmf-meta file is missing"
    else:
        reason = "there is no SigMF metadata, and the extension does not name a sample format"
    bare = "" if files.metadata else "if it holds bare samples with no header, "
    raise InputError(
        reason, Remedy(f"{bare}give cf32, ri16 or another with ", Option("sample_format"))
    )


def _lay_out(files: RecordingFiles, frame_bytes: int, sample_rate_hz: float) -> list[SampleSpan]:
    if files.data_bytes is None:
        return [SampleSpan(0, None)]
    spans = [SampleSpan(0, files.data_bytes)]
    if files.metadata:
        spans = find_spans(files.metadata, files.data_bytes, frame_bytes, sample_rate_hz)
    if not any(span.size_bytes for span in spans):
        raise InputError("the recording is empty")
    return spans
