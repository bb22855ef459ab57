"""WAV, FLAC and other sound files, through libsndfile."""

import os
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import Error, InputError, Option, Remedy
from edgeplc.files.columns import Matrix
from edgeplc.radio.recording.readers.blocks import Block, samples_of
from edgeplc.radio.recording.readers.contents import (
    BLOCK_SAMPLES,
    IQ,
    Contents,
    Wanted,
    choose_channels,
    numbered,
)
from edgeplc.radio.recording.sample_format import LOW_24_BITS, to_full_scale

try:
    import soundfile
except OSError:
    raise Error("reading WAV and FLAC needs libsndfile: install libsndfile1") from None

_LOSSLESS = ("PCM_", "FLOAT", "DOUBLE")
# libsndfile reads what there is of a short file, and tells only its log.
_SHORT_DATA = re.compile(
    r"^ *(?:data|SSND|riff|Riff size|Data Size) *: (\d+) \(should be (\d+)\)", re.MULTILINE
)
# A recorder that cannot know the length writes one of about 2 or 4 GiB.
_UNKNOWN_LENGTHS = (range(2**31 - 2**16, 2**31 + 1), range(2**32 - 2**16, 2**32))
# The count of frames in a FLAC stream that does not state one.
_UNKNOWN_FRAMES = 2**63 - 1
_COMPARED_FRAMES = 1 << 14
# Taggers and careless writers leave less than this after the stated end, or else a named chunk.
_MAX_SPARE_BYTES = 1024
_MAX_CHUNKS, _MAX_CHUNK_BYTES = 100, 1 << 16
_MEND_LENGTH = "`sox --ignore-length OLD.wav NEW.wav` mends that"
_AS_24_BITS = Remedy("if `arecord -f S24_LE` wrote it, give ", Option("sample_format", LOW_24_BITS))


class _Frames(NamedTuple):
    size: int
    #: From one frame up to another, as float32 with a column for each channel.
    read: Callable[[int, int], NDArray[np.float32]]


class _Chunk(NamedTuple):
    start_byte: int
    size_bytes: int
    head: bytes


def open_audio(path: Path, wanted: Wanted, stack: ExitStack) -> Contents:
    raw = stack.enter_context(path.open("rb"))
    _check_stated_end(raw)
    chunks = _wav_chunks(raw)
    with _refusing_damage():
        file = stack.enter_context(soundfile.SoundFile(os.fsencode(path)))
    _check(file, chunks)
    frames, doubt = _low_24_bits(raw, chunks, wanted)
    frames = frames or _Frames(file.frames, partial(_decoded, file))

    tuned_hz = _stated_tuning_hz(chunks)
    is_iq_assumed = False
    if wanted.channel in (None, "") and wanted.mains_channel is None:
        live = _only_live_channel(frames) if file.channels > 1 else None
        is_iq = live is None and file.channels == 2
        wanted = replace(wanted, channel=IQ if is_iq else live)
        is_iq_assumed = is_iq and not tuned_hz
    chosen = choose_channels(numbered(file.channels), wanted)
    is_real = len(chosen.signal) == 1

    def blocks() -> Iterator[Block]:
        step = BLOCK_SAMPLES // file.channels
        for start in range(0, frames.size, step):
            block = frames.read(start, min(start + step, frames.size))
            yield [block[:, index] for index in chosen.indices]

    return Contents(
        pieces=samples_of(blocks, has_mains=chosen.mains is not None, has_full_scale=True),
        sample_rate_hz=wanted.rate_hz(file.samplerate, ""),
        is_real=is_real,
        total_samples=frames.size,
        channel=chosen.name,
        is_iq_assumed=is_iq_assumed,
        tuned_by="wav",
        tuned_hz=frozenset([tuned_hz] if tuned_hz and not is_real else []),
        doubt=doubt,
    )


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except soundfile.LibsndfileError as error:
        detail = error.error_string.removeprefix("Error : ").rstrip(".")
        raise InputError(f"the sound file is damaged or cut short: {detail}") from None


def _decoded(file: Any, start: int, end: int) -> NDArray[np.float32]:
    # numpy scales integers several times as fast as libsndfile does.
    kind = "int16" if file.subtype == "PCM_16" else "float32"
    with _refusing_damage():
        if file.tell() != start:
            file.seek(start)
        frames = file.read(end - start, kind, always_2d=True)
    if len(frames) < end - start:
        missing = file.frames - start - len(frames)
        raise InputError(f"the sound file is cut short by {missing:,} samples")
    return to_full_scale(frames)


def _check(file: Any, chunks: dict[bytes, _Chunk]) -> None:
    if not file.subtype.startswith(_LOSSLESS):
        raise InputError(f"{file.subtype_info} is a lossy encoding: record as PCM or as floats")
    if not file.frames and b"data" in chunks and chunks[b"data"].size_bytes:
        raise InputError(
            f"its header gives no length, as when a recorder is killed: {_MEND_LENGTH}"
        )
    if not file.frames:
        raise InputError("the recording is empty, or its header says so")
    if file.frames == _UNKNOWN_FRAMES:
        raise InputError("the FLAC file does not state its length: encode it again, to a file")
    if short := _SHORT_DATA.search(file.extra_info):
        stated, found = map(int, short.groups())
        if found < stated and not any(stated in lengths for lengths in _UNKNOWN_LENGTHS):
            raise InputError(
                f"the sound file is cut short: it has {found:,} of its {stated:,} bytes of "
                "samples; copy it again, or save what there is from a sound editor"
            )


def _check_stated_end(file: IO[bytes]) -> None:
    """A recorder that is killed leaves an old length, and libsndfile would stop there."""
    head = file.read(8)
    end = 8 + int.from_bytes(head[4:], "little")
    spare = file.seek(0, os.SEEK_END) - end
    file.seek(end + end % 2)
    is_named = re.match(rb"ID3|TAG|[A-Za-z][\w ]{3}", file.read(4))
    # libsndfile itself mends some headers that were never filled in.
    if head[:4] == b"RIFF" and end > 16 and spare > _MAX_SPARE_BYTES and not is_named:
        raise InputError(
            f"its header leaves out its last {spare:,} bytes, as when a recorder is killed: "
            f"{_MEND_LENGTH}"
        )


def _wav_chunks(file: IO[bytes]) -> dict[bytes, _Chunk]:
    """By name, for what libsndfile does not tell. Data with no stated length runs to the end."""
    file_bytes, position = file.seek(0, os.SEEK_END), 12
    file.seek(0)
    chunks: dict[bytes, _Chunk] = {}
    for _ in range(_MAX_CHUNKS if file.read(4) in (b"RIFF", b"RF64") else 0):
        if (start := position + 8) > file_bytes:
            break
        file.seek(position)
        name, size = struct.unpack("<4sI", file.read(8))
        if name == b"data" and (not size or any(size in each for each in _UNKNOWN_LENGTHS)):
            size = file_bytes
        size = min(size, file_bytes - start)
        chunks.setdefault(name, _Chunk(start, size, file.read(min(size, _MAX_CHUNK_BYTES))))
        position = start + size + size % 2
    return chunks


def _stated_tuning_hz(chunks: dict[bytes, _Chunk]) -> float | None:
    """Radio programs state it in the chunk `auxi`: after two dates, or in SDR Console's XML."""
    data = chunks[b"auxi"].head if b"auxi" in chunks else b""
    if b"<?xml" in (text := data.replace(b"\0", b"")):
        found = re.search(rb'RadioCenterFreq="(\d{1,12})"', text)
        return float(found[1]) if found else None
    return float(int.from_bytes(data[32:36], "little")) if len(data) >= 36 else None


def _low_24_bits(
    file: IO[bytes], chunks: dict[bytes, _Chunk], wanted: Wanted
) -> tuple[_Frames | None, InputError | None]:
    """The frames, if the file has 24 bits in the low end of 32, or else a doubt that it may have.

    `arecord -f S24_LE` writes that. Older versions put 24 bits in the header, which is then clear.
    Newer ones put 32, and the file is then just like a true one that stays under -48 dBFS.
    """
    form = chunks[b"fmt "].head if b"fmt " in chunks and b"data" in chunks else b""
    tag, channels, _, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", form.ljust(16, b"\0"))
    # An extensible header states its true tag further on.
    is_pcm = tag == 1 or (tag == 0xFFFE and form[24:26] == b"\1\0")
    if not is_pcm or not channels or frame_bytes != 4 * channels:
        if wanted.is_low_24_bits:
            raise InputError(
                "it is not a WAV of 32-bit integers", Remedy("leave out ", Option("sample_format"))
            )
        return None, None
    data = chunks[b"data"]
    count = data.size_bytes // frame_bytes
    words = Matrix(file, data.start_byte, np.dtype("<i4"), count * channels, 1)

    def read(start: int, end: int) -> NDArray[np.float32]:
        values = words.column(0, start * channels, end * channels) << 8
        return to_full_scale(values).reshape(-1, channels)

    if wanted.is_low_24_bits:
        return _Frames(count, read), None
    low = high = used_bits = 0
    for start in range(0, words.rows, BLOCK_SAMPLES):
        block = words.column(0, start, min(start + BLOCK_SAMPLES, words.rows))
        low, high = min(low, int(block.min())), max(high, int(block.max()))
        used_bits |= int(np.bitwise_or.reduce(block))
        # The top byte repeats the sign, or with some drivers is always 0.
        if low < -(2**23) or high >= (2**23 if low < 0 else 2**24):
            return None, None
    if bits == 24:
        return _Frames(count, read), None
    if not used_bits & 0xFF:
        # These are 24 bits in the high end, as the WAV format intends.
        return None, None
    if high >= 2**23:
        raise InputError("its samples fill only the low 24 of their 32 bits", _AS_24_BITS)
    doubt = "its 32-bit samples stay within 24 bits, so its level may read 48 dB too low"
    return None, InputError(doubt, _AS_24_BITS)


def _only_live_channel(frames: _Frames) -> str | None:
    """Recorders save one input as stereo, with the other channel a copy or all zeros."""
    start = max(frames.size - _COMPARED_FRAMES, 0) // 2
    channels = frames.read(start, min(start + _COMPARED_FRAMES, frames.size)).T
    live = np.flatnonzero(channels.any(axis=1))
    if live.size and all(np.array_equal(channels[n], channels[live[0]], True) for n in live):
        return str(live[0] + 1)
    return None
