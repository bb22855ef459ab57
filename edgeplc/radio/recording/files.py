"""Finds a recording's data, and its metadata if it has any, from the name that a user gives."""

import gzip
import os
import stat
import tarfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from edgeplc._errors import InputError
from edgeplc.files.byte_source import open_bytes
from edgeplc.files.kinds import suffix_of
from edgeplc.radio.recording.sigmf_metadata import MAX_METADATA_BYTES, Metadata, parse_metadata

_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
STANDARD_INPUT = Path("-")
_MAX_ARCHIVE_MEMBERS = 1000
# Linux's /dev/zero, /dev/full, /dev/random and /dev/urandom.
_ENDLESS_DEVICES = {os.makedev(1, minor) for minor in (5, 7, 8, 9)}


@dataclass(frozen=True)
class RecordingFiles:
    data_path: Path
    #: None for a pipe.
    data_bytes: int | None
    metadata: Metadata | None = None
    #: Where the data starts, within an archive. It counts the bytes after gzip is undone.
    start_byte: int = 0


def find_files(path: Path) -> RecordingFiles:
    if path == STANDARD_INPUT:
        return RecordingFiles(path, None)
    suffix = suffix_of(path)
    if suffix == _META:
        return _from_metadata(path)
    if suffix == _DATA and (metadata_path := _beside(path, _META)).exists():
        return _from_metadata(metadata_path)
    if not path.exists() or path.is_dir():
        # Completion in a shell stops at "name.sigmf-".
        base = str(path).removesuffix(f"{_ARCHIVE}-").removesuffix(_ARCHIVE)
        for candidate in (Path(base + _META), Path(base + _ARCHIVE), Path(base + _DATA)):
            if candidate.is_file():
                return find_files(candidate)
    size = _size_bytes(path)
    if suffix == _ARCHIVE:
        return _from_archive(path)
    return RecordingFiles(path, size)


def paths_of(name: str) -> list[Path]:
    """Every file of a recording, as far as they can be found."""
    with suppress(InputError, OSError, ValueError):
        data_path = find_files(Path(name)).data_path
        return [Path(name), data_path, _beside(data_path, _META)]
    return [Path(name)]


def _beside(path: Path, suffix: str) -> Path:
    """The file of the same base with another suffix. Either may also end in .gz."""
    plain = (path.with_suffix("") if path.suffix.lower() == ".gz" else path).with_suffix(suffix)
    zipped = plain.with_name(f"{plain.name}.gz")
    return zipped if zipped.exists() and not plain.exists() else plain


def _size_bytes(path: Path) -> int | None:
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError("this is a directory: name a recording in it")
    if stat.S_ISCHR(status.st_mode) and status.st_rdev in _ENDLESS_DEVICES:
        raise InputError("this device never ends, and is no recording")
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def _require_a_file(path: Path) -> None:
    if _size_bytes(path) is None:
        raise InputError("this is a stream, which may never end: SigMF must be a file")


def _from_metadata(path: Path) -> RecordingFiles:
    _require_a_file(path)
    with open_bytes(path) as source:
        metadata = parse_metadata(source.stream().read(MAX_METADATA_BYTES + 1))
    data_path = _beside(path, _DATA)
    if dataset := metadata.overall.dataset:
        if Path(dataset).name != dataset or "\0" in dataset:
            raise InputError(f"core:dataset {dataset[:80]!r} must name a file beside the metadata")
        data_path = path.with_name(dataset)
    if not data_path.is_file():
        raise InputError(f"the data file {data_path.name} is missing")
    return RecordingFiles(data_path, _size_bytes(data_path), metadata)


def _from_archive(path: Path) -> RecordingFiles:
    """An archive is a plain tar file, so the samples are read where they lie."""
    _require_a_file(path)
    try:
        with tarfile.open(path, "r:gz" if path.suffix.lower() == ".gz" else "r:") as archive:
            members = {m.name: m for m in islice(archive, _MAX_ARCHIVE_MEMBERS) if m.isfile()}
            # The names that start with "._" are what tar adds on a Mac.
            names = [n for n in members if n.endswith(_META) and Path(n).name[:2] != "._"]
            if len(names) != 1:
                raise InputError(
                    f"the archive holds {len(names)} recordings: unpack it with tar and name one"
                )
            file = archive.extractfile(members[names[0]])
            assert file is not None
            metadata = parse_metadata(file.read(MAX_METADATA_BYTES + 1))
    except (tarfile.TarError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"not a whole SigMF archive: {error}") from None
    data_name = names[0].removesuffix(_META) + _DATA
    data = members.get(data_name)
    if data is None or data.issparse():
        raise InputError(f"the archive has no plain data file {data_name}")
    return RecordingFiles(path, data.size, metadata, data.offset_data)
