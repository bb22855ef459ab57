"""WAV and FLAC, through libsndfile."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from edgeplc._errors import Error, InputError
from edgeplc.radio.recording.readers.blocks import Block, samples_of
from edgeplc.radio.recording.readers.contents import (
    BLOCK_SAMPLES,
    IQ,
    Contents,
    Wanted,
    choose_channels,
    numbered,
)
from edgeplc.radio.recording.sample_format import to_full_scale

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
_MOST_SPARE_BYTES = 1024


def open_audio(path: Path, wanted: Wanted, stack: ExitStack) -> Contents:
    _check_stated_end(path)
    with _refusing_damage():
        file = stack.enter_context(soundfile.SoundFile(os.fsencode(path)))
        _check(file)
        names = numbered(file.channels)
        is_iq_assumed = False
        if wanted.channel in (None, "") and wanted.mains_channel is None:
            live = _only_live_channel(file)
            is_iq_assumed = live is None and file.channels == 2
            wanted = replace(wanted, channel=IQ if is_iq_assumed else live)
    chosen = choose_channels(names, wanted)
    read = partial(_read, path, chosen.indices)
    return Contents(
        pieces=samples_of(read, has_mains=chosen.mains is not None, has_full_scale=True),
        sample_rate_hz=wanted.rate_hz(file.samplerate, ""),
        is_real=len(chosen.signal) == 1,
        total_samples=file.frames,
        channel=chosen.name,
        is_iq_assumed=is_iq_assumed,
    )


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except soundfile.LibsndfileError as error:
        detail = error.error_string.removeprefix("Error : ").rstrip(".")
        raise InputError(f"the sound file is damaged or cut short: {detail}") from None


def _check(file: Any) -> None:
    if not file.subtype.startswith(_LOSSLESS):
        raise InputError(f"{file.subtype_info} is a lossy encoding: record as PCM or as floats")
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


def _check_stated_end(path: Path) -> None:
    """A recorder that is killed leaves an old length, and libsndfile would stop there."""
    with path.open("rb") as file:
        head = file.read(8)
        end = 8 + int.from_bytes(head[4:], "little")
        spare = file.seek(0, os.SEEK_END) - end
        file.seek(end + end % 2)
        is_named = re.match(rb"ID3|TAG|[A-Za-z][\w ]{3}", file.read(4))
    # libsndfile itself mends a header that was never filled in.
    if head[:4] == b"RIFF" and end > 16 and spare > _MOST_SPARE_BYTES and not is_named:
        raise InputError(
            f"its header leaves out its last {spare:,} bytes, as when a recorder is killed: "
            "`sox --ignore-length OLD.wav NEW.wav` mends that"
        )


def _only_live_channel(file: Any) -> str | None:
    """Recorders save one input as stereo, with the other channel a copy or all zeros."""
    if file.channels == 1:
        return None
    file.seek(max(file.frames - _COMPARED_FRAMES, 0) // 2)
    channels = file.read(_COMPARED_FRAMES, "float32").T
    file.seek(0)
    live = np.flatnonzero(channels.any(axis=1))
    if live.size and (channels[live] == channels[live[0]]).all():
        return str(live[0] + 1)
    return None


def _read(path: Path, chosen: list[int]) -> Iterator[Block]:
    with _refusing_damage(), soundfile.SoundFile(os.fsencode(path)) as file:
        # numpy scales integers several times as fast as libsndfile does.
        left, kind = file.frames, "int16" if file.subtype == "PCM_16" else "float32"
        while left:
            frames = file.read(BLOCK_SAMPLES // file.channels, kind, always_2d=True)
            if not len(frames):
                raise InputError(f"the sound file is cut short by {left:,} samples")
            left -= len(frames)
            frames = to_full_scale(frames) if kind == "int16" else frames
            yield [frames[:, index] for index in chosen]
