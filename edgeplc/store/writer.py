"""Writes the store for the daemon. A disk fault is reported in `fault`, and never raised.

Records wait in memory until `commit`, which writes them all in one transaction. While the disk
refuses, they go on waiting, up to a limit, and each later commit may try again.
"""

import fcntl
import json
import os
import sqlite3
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from edgeplc._core.runs import Runs
from edgeplc._errors import Error, InputError
from edgeplc.store import database, retention
from edgeplc.store.backlog import LinkBacklog, Outbox, Range
from edgeplc.store.database import FAULTS, DaemonRun
from edgeplc.store.noise_log import NoiseLog
from edgeplc.store.records import (
    COLUMNS,
    DamagedError,
    Record,
    inflate,
    unpack_payloads,
    unpack_runs,
)
from edgeplc.store.sequencer import Sequencer, boot_id, is_copied, read_stamp, renew_stamp

_MAX_WAITING_BYTES = 8 << 20
# The memory that a waiting record takes, beyond its body.
_OBJECT_BYTES = 250
_FIRST_RETRY_S, _MAX_RETRY_S = 0.5, 10.0
_INSERT = f"INSERT INTO records (session, {COLUMNS}) VALUES (?{', ?' * len(Record._fields)})"


class _State(msgspec.Struct, frozen=True):
    """The rows of the `state` table that a start needs."""

    boot_id: str | None = None
    last_sequence: int = 0
    #: JSON: the ranges of `Outbox`.
    outbox: str = "[]"
    #: The same, for `Store.unconfirmed`.
    unconfirmed: str = "[]"
    #: See `LinkBacklog`. The first release did not write it.
    links_sent_through_id: int | None = None
    #: See `sequencer.read_stamp`.
    stamp: str = ""
    #: Describes what the trackers have measured. They resume only if a later run measures the same.
    lineage: str = ""
    #: The last record that the trackers' snapshots include.
    tracked_through_id: int = 0


@dataclass(frozen=True)
class Recovered:
    """What an earlier run left for this one."""

    state: _State = field(default_factory=_State)
    outbox: tuple[Range, ...] = ()
    unconfirmed: tuple[Range, ...] = ()
    last_record_id: int = 0
    #: The payloads of the last round.
    newest: tuple[bytes, ...] = ()
    snapshots: dict[str, bytes] = field(default_factory=dict)


def _recover(path: Path) -> Recovered:
    if (connection := database.open_readable(path)) is None:
        return Recovered()
    with closing(connection):
        database.check_pages(connection)
        state = msgspec.convert(database.read_state(connection), _State)
        try:
            outbox = msgspec.json.decode(state.outbox, type=tuple[Range, ...])
            unconfirmed = msgspec.json.decode(state.unconfirmed, type=tuple[Range, ...])
        except msgspec.MsgspecError:
            raise DamagedError("its state is garbled") from None
        trackers = connection.execute("SELECT modulation, snapshot FROM trackers")
        snapshots = {modulation: inflate(body) for modulation, body in trackers}
        last_id, newest = database.last_record_id(connection), _newest_round(connection)
        return Recovered(state, outbox, unconfirmed, last_id, newest, snapshots)


def _newest_round(connection: sqlite3.Connection) -> tuple[bytes, ...]:
    row = connection.execute(
        "SELECT body FROM records WHERE sequence IS NOT NULL ORDER BY sequence DESC LIMIT 1"
    ).fetchone()
    return tuple(unpack_payloads(row[0])) if row else ()


def _errors_since(path: Path, record_id: int) -> Iterator[Runs | None]:
    """The runs stored after that record, with None for each gap."""
    if (connection := database.open_readable(path)) is None:
        return
    with closing(connection):
        rows = connection.execute(
            "SELECT id, kind, body FROM records WHERE id > ? ORDER BY id", (record_id,)
        )
        for row_id, kind, body in rows:
            was_thinned = row_id != record_id + 1
            if kind == "gap" or was_thinned:
                yield None
            if kind == "errors":
                yield unpack_runs(body)
            record_id = row_id


@dataclass(frozen=True)
class StoreFault:
    #: See `database.fault_cause`.
    cause: str
    message: str


class Store:
    """For one thread at a time, except `outbox`, `unconfirmed`, `links` and `qpsk_models`."""

    def __init__(self, directory: Path, session: DaemonRun, lineage: str, max_bytes: int) -> None:
        """Refuses a newer schema, and a directory that another daemon holds."""
        if os.path.isfile(directory):  # noqa: PTH113 - Path.is_file raises where it may not look
            raise InputError(f"state_dir {directory} is a file, not a directory")
        self.max_bytes = max_bytes
        #: Why records are waiting in memory, if they are.
        self.fault: StoreFault | None = None
        self.noise = NoiseLog()
        self._path = directory / database.FILE_NAME
        self._session, self._lineage = session, lineage
        self._lock: int | None = None
        self._connection: sqlite3.Connection | None = None
        self._session_id: int | None = None
        self._log_limited_for = 0
        self._changes: list[StoreFault | None] = []
        self._waiting: deque[Record] = deque()
        self._waiting_bytes = 0
        self._dropped: Record | None = None
        self._retry_at, self._retry_s = 0.0, _FIRST_RETRY_S
        self._needs_snapshots = True
        self._is_closing = False
        try:
            self._start()
        except BaseException:
            self._release()
            raise

    def _start(self) -> None:
        self.recovered = Recovered()
        try:
            self._hold_directory()
            self.recovered = _recover(self._path)
            self._connection = database.open_writable(self._path)
        except BlockingIOError:
            raise Error(f"another edgeplc daemon is using {self._path.parent}") from None
        except FAULTS as error:
            self._fail(error)
        state = self.recovered.state
        self.outbox = Outbox(self.recovered.outbox)
        #: Rounds that the broker acknowledged, but may have dropped without a word.
        self.unconfirmed = Outbox(self.recovered.unconfirmed)
        last_id = self.recovered.last_record_id
        self.links = LinkBacklog(self._path, state.links_sent_through_id, last_id)
        self.sequencer = Sequencer(self._path.parent)
        is_first_run = state.boot_id is None and not self._changes and not self.sequencer.last
        is_same_boot = bool(state.boot_id) and state.boot_id == boot_id()
        is_copy = state.boot_id is not None and is_copied(self._path.parent, state.stamp)
        self.sequencer.resume(
            state.last_sequence, certain=is_first_run or is_same_boot, is_copy=is_copy
        )

    def replay(self) -> Iterator[Runs | None]:
        """Yields the runs stored after the recovered QPSK snapshot, with None for each gap."""
        try:
            yield from _errors_since(self._path, self.recovered.state.tracked_through_id)
        except FAULTS as error:
            self._fail(error)

    def add(self, record: Record) -> None:
        if record.sequence is not None:
            self.outbox.add(record.sequence)
        self._waiting.append(record)
        self._waiting_bytes += record.size_bytes + _OBJECT_BYTES
        while self.fault and self._waiting_bytes > _MAX_WAITING_BYTES:
            self._drop_oldest()

    def commit(
        self, snapshots: Callable[[], Mapping[str, bytes]], *, with_snapshots: bool = False
    ) -> bool:
        """Returns whether all is on the disk. `snapshots` must cover every run that was added."""
        self._needs_snapshots |= with_snapshots
        # A second try is for a damaged store, which the first has set aside.
        for _ in range(2):
            if time.monotonic() < self._retry_at:
                break
            try:
                self._write(snapshots)
            except FAULTS as error:
                self._fail(error)
            else:
                self._succeed()
                return True
        return False

    @property
    def wants_retry(self) -> bool:
        return self.fault is not None and time.monotonic() >= self._retry_at

    def take_changes(self) -> list[StoreFault | None]:
        """Each fault since the last call, and None for each return to health."""
        changes, self._changes = self._changes, []
        return changes

    def qpsk_models(self, first: int, last: int) -> dict[int, bytes] | None:
        """Returns the surviving payloads by sequence, or None if the disk cannot be read now."""
        # Memory first: a record only ever moves from there to the disk.
        bodies = {
            record.sequence: record.body
            for record in self._waiting.copy()
            if record.sequence is not None and first <= record.sequence <= last
        }
        try:
            if len(bodies) <= last - first and (reader := database.open_readable(self._path)):
                with closing(reader):
                    query = "SELECT sequence, body FROM records WHERE sequence BETWEEN ? AND ?"
                    bodies |= dict(reader.execute(query, (first, last)).fetchall())
        except FAULTS as error:
            if not bodies and database.fault_cause(error) != "damaged":
                return None
        models = {}
        for sequence in sorted(bodies):
            with suppress(DamagedError):
                models[sequence] = unpack_payloads(bodies[sequence])[-1]
        return models

    def close(self, snapshots: Callable[[], Mapping[str, bytes]]) -> None:
        self._retry_at, self._is_closing = 0.0, True
        self.sequencer.close(stored=self.commit(snapshots, with_snapshots=True))
        self._release()

    def _hold_directory(self) -> None:
        """The lock is on the directory itself, which works on a read-only disk too."""
        directory = self._path.parent
        directory.mkdir(parents=True, exist_ok=True)
        if self._lock is not None:
            if os.path.samestat(os.fstat(self._lock), directory.stat()):
                return
            self._release()
        descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(descriptor)
            raise
        self._lock = descriptor

    def _write(self, snapshots: Callable[[], Mapping[str, bytes]]) -> None:
        if not self._path.exists():
            # SQLite would go on writing to a file that nobody can find.
            self._disconnect()
            self._session_id, self._needs_snapshots = None, True
        if self._connection is None:
            self._hold_directory()
            self._connection = database.open_writable(self._path)
        connection = self._connection
        if self._log_limited_for != self.max_bytes:
            retention.limit_log(connection, self.max_bytes)
            self._log_limited_for = self.max_bytes
        if not self._is_closing:
            # At a stop there is no later chance, so the last records are allowed past the cap.
            retention.check_log(connection, self._path, self.max_bytes, wait=not self.fault)
        connection.execute("BEGIN IMMEDIATE")
        session_id = self._session_id or self._begin_session(connection)
        records = [self._dropped, *self._waiting] if self._dropped else self._waiting
        connection.executemany(_INSERT, ((session_id, *record) for record in records))
        if self._needs_snapshots:
            self._write_snapshots(connection, snapshots())
        self.noise.write(connection, session_id, self.max_bytes)
        retention.enforce_cap(connection, self.max_bytes, self.outbox)
        last_id = database.last_record_id(connection)
        self._write_progress(connection, last_id)
        connection.execute("COMMIT")
        self._session_id, self.links.last_record_id = session_id, last_id

    def _write_progress(self, connection: sqlite3.Connection, last_id: int) -> None:
        if self._session_id is None or self._is_closing:
            self._write_stamp(connection)
        has_sent_all = self._is_closing and self.links.is_settled
        database.write_state(
            connection,
            last_sequence=self.sequencer.last,
            outbox=json.dumps(self.outbox.ranges),
            unconfirmed=json.dumps(self.unconfirmed.ranges),
            links_sent_through_id=last_id if has_sent_all else self.links.sent_through_id,
        )

    def _write_stamp(self, connection: sqlite3.Connection) -> None:
        # If the commit failed after a renewal, the store would pass for a copy.
        if self.fault is None:
            renew_stamp(self._path.parent)
        database.write_state(connection, stamp=read_stamp(self._path.parent))

    def _begin_session(self, connection: sqlite3.Connection) -> int | None:
        database.write_state(connection, boot_id=boot_id())
        names, marks = ", ".join(DaemonRun._fields), ", ".join("?" * len(DaemonRun._fields))
        insert = f"INSERT INTO sessions ({names}) VALUES ({marks})"
        return connection.execute(insert, self._session).lastrowid

    def _write_snapshots(
        self, connection: sqlite3.Connection, snapshots: Mapping[str, bytes]
    ) -> None:
        connection.execute("DELETE FROM trackers")
        rows = ((name, zlib.compress(snapshot, 1)) for name, snapshot in snapshots.items())
        connection.executemany("INSERT INTO trackers VALUES (?, ?)", rows)
        last_id = database.last_record_id(connection)
        database.write_state(connection, lineage=self._lineage, tracked_through_id=last_id)

    def _succeed(self) -> None:
        self._waiting.clear()
        self.noise.confirm()
        self._waiting_bytes, self._dropped, self._needs_snapshots = 0, None, False
        self._retry_s = _FIRST_RETRY_S
        if self.fault:
            self.fault = None
            self._changes.append(None)

    def _fail(self, error: BaseException) -> None:
        cause = database.fault_cause(error)
        reason = getattr(error, "strerror", None) or str(error)
        is_set_aside = cause == "damaged" and self._set_aside(reason)
        # Close after the renaming, so that SQLite does not checkpoint into the damaged file.
        self._disconnect()
        if is_set_aside:
            return
        if self.fault is None:
            message = f"cannot write to {self._path.parent}: {reason}; measuring goes on"
            self.fault = StoreFault(cause, message)
            self._changes.append(self.fault)
        self._retry_at = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _MAX_RETRY_S)

    def _set_aside(self, reason: str) -> bool:
        # A store that is damaged again before it holds anything is on a failing disk.
        if any(change and change.cause == "damaged" for change in (self.fault, *self._changes)):
            return False
        try:
            aside = database.set_aside(self._path)
        except OSError:
            return False
        message = f"the store is damaged ({reason}); it is set aside as {aside}"
        self._changes.append(StoreFault("damaged", message))
        return True

    def _drop_oldest(self) -> None:
        """Drops a waiting record. The bits of all dropped records are stored as one gap."""
        record = self._waiting.popleft()
        self._waiting_bytes -= record.size_bytes + _OBJECT_BYTES
        if record.sequence is not None:
            self.outbox.discard(record.sequence, record.sequence)
        if record.bits is not None:
            gap = self._dropped or Record("gap", record.start_s, 0, cause="store_fault", bits=0)
            end_s = max(gap.start_s, record.end_s)
            self._dropped = gap._replace(end_s=end_s, bits=(gap.bits or 0) + record.bits)
            self._needs_snapshots = True

    def _disconnect(self) -> None:
        if self._connection is not None:
            with suppress(sqlite3.Error):
                self._connection.close()
        self._connection, self._log_limited_for = None, 0

    def _release(self) -> None:
        self._disconnect()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
