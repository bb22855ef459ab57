"""Writes the probe as WAV, CSV or SigMF, a block at a time."""

import json
import tarfile
import wave
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.radio.probe_signal import ProbeSignal

#: As 16-bit stereo, these just fit in a WAV file.
MAX_SAMPLES = 10**9
_BLOCK_SAMPLES = 1 << 15
_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"

Create = Callable[[str], AbstractContextManager[BinaryIO]]


def write_probe(probe: ProbeSignal, path: str, tuned_hz: float | None, create: Create) -> None:
    """The suffix chooses the format, and "-" is WAV. `create` opens a file for writing.

    `tuned_hz` is the frequency on the line that complex baseband is meant for.
    """
    suffix = ".wav" if path == "-" else Path(path).suffix.lower()
    if suffix in (_META, _DATA):
        base = path[: -len(suffix)]
        with create(base + _META) as metadata, create(base + _DATA) as data:
            metadata.write(_metadata(probe, tuned_hz))
            data.writelines(block.astype("<f4").tobytes() for block in _frames(probe))
    elif suffix == _ARCHIVE:
        with create(path) as file:
            _write_archive(probe, Path(path).stem, _metadata(probe, tuned_hz), file)
    elif suffix in (".wav", ".csv"):
        with create(path) as file:
            (_write_wav if suffix == ".wav" else _write_csv)(probe, file)
    else:
        raise InputError(f"{path}: the name must end in .wav, .csv, {_META} or {_ARCHIVE}")


def _channels(probe: ProbeSignal) -> int:
    return 2 if probe.centre_hz is None else 1


def _frames(probe: ProbeSignal) -> Iterator[NDArray[Any]]:
    for done in range(0, probe.samples, _BLOCK_SAMPLES):
        block = probe.generate(min(_BLOCK_SAMPLES, probe.samples - done))
        yield block.view(np.float32).reshape(block.size, -1)


def _write_wav(probe: ProbeSignal, file: BinaryIO) -> None:
    """16-bit PCM, which every player and generator takes."""
    if probe.sample_rate_hz % 1 or probe.sample_rate_hz >= 2**30:
        raise InputError(f"a WAV file cannot state a rate of {probe.sample_rate_hz:.12g} Hz")
    with wave.open(file, "wb") as sound:
        rate_hz = int(probe.sample_rate_hz)
        sound.setparams((_channels(probe), 2, rate_hz, probe.samples, "NONE", ""))
        for block in _frames(probe):
            sound.writeframesraw(np.rint(block * 32768).astype(np.int16).tobytes())


def _write_csv(probe: ProbeSignal, file: BinaryIO) -> None:
    file.write(b"time_s,I,Q\n" if probe.centre_hz is None else b"time_s,value\n")
    row, done = "%.12g" + ",%.6g" * _channels(probe) + "\n", 0
    for block in _frames(probe):
        times_s = np.arange(done, done + len(block)) / probe.sample_rate_hz
        file.write((row * len(block) % tuple(np.column_stack((times_s, block)).flat)).encode())
        done += len(block)


def _metadata(probe: ProbeSignal, tuned_hz: float | None) -> bytes:
    is_complex = probe.centre_hz is None
    description = f"edgeplc's probe: PRBS-15 as QPSK at {probe.symbol_rate_hz:.9g} Bd"
    capture: dict[str, float] = {"core:sample_start": 0}
    if is_complex and tuned_hz is not None:
        capture["core:frequency"] = tuned_hz
    overall = {
        "core:datatype": "cf32_le" if is_complex else "rf32_le",
        "core:sample_rate": probe.sample_rate_hz,
        "core:version": "1.0.0",
        "core:description": description + ("" if is_complex else f", on {probe.centre_hz:.9g} Hz"),
    }
    document = {"global": overall, "captures": [capture], "annotations": []}
    return json.dumps(document, indent=2).encode() + b"\n"


def _write_archive(probe: ProbeSignal, name: str, metadata: bytes, file: BinaryIO) -> None:
    """`tarfile` would want the samples as a file that exists, so only its headers are used."""
    samples = (block.astype("<f4").tobytes() for block in _frames(probe))
    data_bytes = 4 * _channels(probe) * probe.samples
    for suffix, size, chunks in ((_DATA, data_bytes, samples), (_META, len(metadata), [metadata])):
        member = tarfile.TarInfo(f"{name}/{name}{suffix}")
        member.size = size
        file.write(member.tobuf())
        file.writelines(chunks)
        file.write(bytes(-size % tarfile.BLOCKSIZE))
    file.write(bytes(2 * tarfile.BLOCKSIZE))
