"""The SQLite file: its schema, and the ways to open it."""

import errno
import itertools
import os
import re
import sqlite3
from pathlib import Path
from typing import NamedTuple

import msgspec

from edgeplc._errors import InputError
from edgeplc.store.records import DamagedError

FILE_NAME = "edgeplc.sqlite"
SCHEMA_VERSION = 1
# Every commit rewrites a few pages whole, so small pages reduce the wear on an SD card.
PAGE_BYTES = 1024

_APPLICATION_ID = int.from_bytes(b"ePLC")
# Only a store up to this size is checked at the start; checking more would delay measuring.
_CHECKED_BYTES = 32 << 20

_SCHEMA = f"""
BEGIN;
CREATE TABLE sessions (
    id INTEGER PRIMARY KEY,
    started_s REAL NOT NULL,
    site TEXT NOT NULL,
    profile TEXT NOT NULL,
    source TEXT NOT NULL,
    bit_rate_bps REAL NOT NULL,
    timezone TEXT
);
CREATE TABLE records (
    id INTEGER PRIMARY KEY,
    session INTEGER NOT NULL,
    kind TEXT NOT NULL,
    start_s REAL NOT NULL,
    end_s REAL NOT NULL,
    sequence INTEGER,
    cause TEXT,
    bits INTEGER,
    errors INTEGER,
    body BLOB NOT NULL
);
CREATE INDEX rounds ON records (sequence) WHERE sequence IS NOT NULL;
CREATE TABLE trackers (modulation TEXT PRIMARY KEY, snapshot BLOB NOT NULL);
CREATE TABLE state (key TEXT PRIMARY KEY, value) WITHOUT ROWID;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""

# SQLite quotes garbled text in its messages, and checks no column's type.
_GARBLED = (DamagedError, UnicodeDecodeError, msgspec.ValidationError)
#: Every exception that a failing disk or a damaged store can raise.
FAULTS = (sqlite3.Error, OSError, *_GARBLED)


class NewerSchemaError(InputError):
    """A later release wrote the store."""


class LogHeldError(OSError):
    """Another program's open read keeps the log from being emptied."""


class DaemonRun(NamedTuple):
    """One run of the daemon."""

    started_s: float
    site: str
    profile: str
    #: As `source_text` gives it.
    source: str
    bit_rate_bps: float
    #: An IANA name.
    timezone: str | None = None


def source_text(kind: str, virtual_probe_dbfs: float | None) -> str:
    """A run's `source`. It names a virtual probe, so that no release mixes those errors in."""
    if virtual_probe_dbfs is None:
        return kind
    return f"{kind} with a virtual probe at {round(virtual_probe_dbfs, 3):zg} dBFS"


def parse_source(text: str) -> tuple[str, float | None]:
    """The inverse of `source_text`: the kind of source, and the level of its virtual probe."""
    found = re.fullmatch(r"(.*) with a virtual probe at (-?[0-9]+(?:\.[0-9]+)?) dBFS", text)
    return (found[1], float(found[2])) if found else (text, None)


def open_writable(path: Path) -> sqlite3.Connection:
    """Makes the store if there is none. A commit is on the disk when it returns."""
    connection = sqlite3.connect(path, timeout=1, isolation_level=None, check_same_thread=False)
    try:
        is_new = not _has_schema(connection, path)
        if is_new:
            connection.execute(f"PRAGMA page_size = {PAGE_BYTES}")
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA secure_delete = OFF")
        connection.execute("PRAGMA cache_size = -512")
        if is_new:
            connection.executescript(_SCHEMA)
    except BaseException:
        connection.close()
        raise
    return connection


def open_readable(path: Path) -> sqlite3.Connection | None:
    """Returns None if there is no store. It works beside a writer, and on a read-only disk."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    try:
        return _open_readable(path, "mode=ro")
    except sqlite3.OperationalError as error:
        if _code(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL):
            raise
    # The log's shared index cannot be made, so no writer is at work, and no locks are needed.
    has_log = Path(f"{path}-wal").exists()
    return _open_readable(path, "mode=ro&vfs=unix-none" if has_log else "immutable=1")


def _open_readable(path: Path, options: str) -> sqlite3.Connection | None:
    uri = f"{path.absolute().as_uri()}?{options}"
    connection = sqlite3.connect(uri, uri=True, timeout=5, isolation_level=None)
    try:
        if "unix-none" in options:
            # This keeps the index in memory.
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        if _has_schema(connection, path):
            return connection
    except BaseException:
        connection.close()
        raise
    connection.close()
    return None


def _has_schema(connection: sqlite3.Connection, path: Path) -> bool:
    version, owner, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if version > SCHEMA_VERSION and owner in (_APPLICATION_ID, 0):
        raise NewerSchemaError(
            f"{path} has schema version {version}, newer than this edgeplc's {SCHEMA_VERSION}: "
            "upgrade edgeplc, or choose another state_dir"
        )
    if tables and (version, owner) != (SCHEMA_VERSION, _APPLICATION_ID):
        raise DamagedError("it is not an edgeplc store")
    return bool(tables)


def check_pages(connection: sqlite3.Connection) -> None:
    if pragma(connection, "page_count") * PAGE_BYTES <= _CHECKED_BYTES:
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise DamagedError("its pages are inconsistent")


def pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchone()[0])


def last_record_id(connection: sqlite3.Connection) -> int:
    return int(connection.execute("SELECT coalesce(max(id), 0) FROM records").fetchone()[0])


def read_state(connection: sqlite3.Connection) -> dict[str, object]:
    return dict(connection.execute("SELECT key, value FROM state").fetchall())


def write_state(connection: sqlite3.Connection, **values: object) -> None:
    connection.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", values.items())


def fault_cause(error: BaseException) -> str:
    """One of "damaged", "full", "read_only" and "io_error"."""
    code = _code(error)
    damage = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    # Python's own refusal of text that is not UTF-8 carries no code.
    is_garbled = code is None and isinstance(error, sqlite3.OperationalError)
    if isinstance(error, _GARBLED) or code in damage or is_garbled:
        return "damaged"
    number = getattr(error, "errno", None)
    is_full = code == sqlite3.SQLITE_FULL or number in (errno.ENOSPC, errno.EDQUOT)
    if is_full or isinstance(error, LogHeldError):
        return "full"
    refusals = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM)
    if code in refusals or number in (errno.EROFS, errno.EACCES, errno.EPERM):
        return "read_only"
    return "io_error"


def _code(error: BaseException) -> int | None:
    code: int | None = getattr(error, "sqlite_errorcode", None)
    return None if code is None else code & 0xFF


def set_aside(path: Path) -> Path:
    """Renames the store with its log, and overwrites no earlier one."""
    names = (Path(f"{path}.damaged-{number}") for number in itertools.count(1))
    aside = next(n for n in names if not (os.path.lexists(n) or os.path.lexists(f"{n}-wal")))
    for suffix in ("-wal", "-shm", ""):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{aside}{suffix}")
    return aside
