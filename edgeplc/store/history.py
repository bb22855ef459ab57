"""Reads a state directory, while the daemon runs or from a read-only copy.

Times are Unix seconds. A range includes `since_s` and excludes `until_s`. Everything comes in the
order in which it happened, which is not the order of its times if the site's clock has jumped back.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import msgspec
import numpy as np

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.link.results import Modulation
from edgeplc.messages.event import Event
from edgeplc.messages.link_report import LinkReport, decode_link
from edgeplc.messages.model_document import ModelDocument, decode_model_document
from edgeplc.model.runs import slice_runs
from edgeplc.model.sequence import GAP
from edgeplc.store import database
from edgeplc.store.database import DaemonRun
from edgeplc.store.noise_log import read_noise
from edgeplc.store.records import (
    COLUMNS,
    DamagedError,
    Kind,
    Record,
    record_of,
    unpack_payloads,
    unpack_runs,
)

__all__ = ["DaemonRun", "History", "Stretch", "is_state_directory"]

# Reads are short, so that they do not block the daemon's WAL checkpoints.
_RECORDS_PER_READ = 64
_IDS_PER_READ = 20_000
#: The cause of the break between two runs of the daemon.
STOPPED = "stopped"


@dataclass(frozen=True)
class Stretch:
    """Consecutive bits that were all measured, or one gap. Measured neighbours have no break."""

    start_s: float
    end_s: float
    #: 0 for a break of unknown length.
    bits: int
    errors: int
    #: None where the bits were measured.
    gap_cause: str | None
    #: A gap is one run of the symbol GAP.
    runs: Runs
    session: DaemonRun


class _Modulation(msgspec.Struct):
    modulation: Modulation


def is_state_directory(path: str | os.PathLike[str]) -> bool:
    return Path(path, database.FILE_NAME).is_file()


class History:
    """The store as it was when it was opened. A fault of the store raises InputError."""

    def __init__(self, state_dir: str | os.PathLike[str]) -> None:
        self._path = Path(state_dir)
        with self._faults_as_input_errors():
            if not self._path.is_file():
                self._path /= database.FILE_NAME
            connection = database.open_readable(self._path)
            if connection is None:
                raise InputError(f"{state_dir} holds no edgeplc store")
            self._connection = connection
            ends = "SELECT (SELECT min(id) FROM records), (SELECT max(id) FROM records)"
            first_id, last_id = connection.execute(ends).fetchone()
            self._ids = range(first_id or 0, (last_id or 0) + 1)
            rows = connection.execute(f"SELECT id, {', '.join(DaemonRun._fields)} FROM sessions")
            self._sessions = {row[0]: msgspec.convert(row[1:], DaemonRun) for row in rows}
        if not self._sessions:
            raise InputError(f"{state_dir} holds no edgeplc store")

    @property
    def sessions(self) -> tuple[DaemonRun, ...]:
        """Each run of the daemon, oldest first."""
        return tuple(self._sessions.values())

    @property
    def site(self) -> str:
        return self.sessions[-1].site

    @property
    def profile(self) -> str:
        return self.sessions[-1].profile

    @property
    def timezone(self) -> str | None:
        return self.sessions[-1].timezone

    def span_s(self) -> tuple[float, float] | None:
        """The earliest and the latest time, or None if there are no records."""
        with self._faults_as_input_errors():
            query = "SELECT min(start_s), max(end_s) FROM records"
            earliest_s, latest_s = self._connection.execute(query).fetchone()
        return None if earliest_s is None else (earliest_s, latest_s)

    def model_payloads(
        self,
        since_s: float = -math.inf,
        until_s: float = math.inf,
        modulation: Modulation | None = "qpsk",
    ) -> Iterator[bytes]:
        """The models, byte for byte as published. A `modulation` of None selects all."""
        with self._faults_as_input_errors():
            for _, record in self._records(since_s, until_s, "models"):
                for payload in unpack_payloads(record.body):
                    found = msgspec.json.decode(payload, type=_Modulation).modulation
                    if modulation in (None, found):
                        yield payload

    def models(
        self,
        since_s: float = -math.inf,
        until_s: float = math.inf,
        modulation: Modulation | None = "qpsk",
    ) -> Iterator[ModelDocument]:
        return map(decode_model_document, self.model_payloads(since_s, until_s, modulation))

    def events(self, since_s: float = -math.inf, until_s: float = math.inf) -> Iterator[Event]:
        payloads = self.payloads("event", since_s, until_s)
        return (msgspec.json.decode(payload, type=Event) for payload in payloads)

    def links(self, since_s: float = -math.inf, until_s: float = math.inf) -> Iterator[LinkReport]:
        """About one report a minute, and each session's first and last. Counts start with it."""
        return map(decode_link, self.payloads("link", since_s, until_s))

    def payloads(self, kind: Kind, since_s: float, until_s: float) -> Iterator[bytes]:
        return (payload for _, _, payload in self.dated(kind, since_s, until_s))

    def dated(
        self, kind: Kind, since_s: float = -math.inf, until_s: float = math.inf
    ) -> Iterator[tuple[DaemonRun, float, bytes]]:
        """Each "link", "event" or QPSK "models" payload, with its session and time."""
        with self._faults_as_input_errors():
            for (_, session_id), record in self._records(since_s, until_s, kind):
                yield self._session(session_id), record.end_s, unpack_payloads(record.body)[-1]

    def noise(
        self, since_s: float = -math.inf, until_s: float = math.inf
    ) -> Iterator[tuple[DaemonRun | None, float, bytes]]:
        """Each `noise` payload, with its time, and its session unless the size cap has taken it."""
        with self._faults_as_input_errors():
            for session_id, time_s, payload in read_noise(self._connection, since_s, until_s):
                yield self._sessions.get(session_id), time_s, payload

    def stretches(self, since_s: float = -math.inf, until_s: float = math.inf) -> Iterator[Stretch]:
        """The QPSK errors and the gaps, cut to the range. The size cap drops these first."""
        with self._faults_as_input_errors():
            previous: tuple[int, int, float] | None = None
            for (record_id, session_id), record in self._records(since_s, until_s, "errors", "gap"):
                session = self._session(session_id)
                if (stretch := _cut(record, session, since_s, until_s)) is None:
                    continue
                if previous and (cause := self._break(*previous[:2], record_id, session_id)):
                    start_s = min(previous[2], stretch.start_s)
                    yield Stretch(start_s, stretch.start_s, 0, 0, cause, _gap_runs(0), session)
                yield stretch
                # What follows a stretch that was cut short does not continue it.
                is_whole = stretch.end_s >= record.end_s
                previous = (record_id if is_whole else -1, session_id, stretch.end_s)

    def runs(self, since_s: float = -math.inf, until_s: float = math.inf) -> Iterator[Runs]:
        """The runs of `stretches`, in which the symbol GAP marks a gap."""
        return (stretch.runs for stretch in self.stretches(since_s, until_s))

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _session(self, session_id: int) -> DaemonRun:
        if session_id not in self._sessions:
            raise DamagedError("a record belongs to no session")
        return self._sessions[session_id]

    def _break(self, last_id: int, last_session: int, next_id: int, session: int) -> str | None:
        """Returns the cause of the break between two stretches, or None if they are contiguous."""
        if session != last_session:
            return STOPPED
        if next_id == last_id + 1:
            return None
        # Records between them are out of the range if the clock jumped, or have just been thinned.
        (others,) = self._connection.execute(
            "SELECT count(*) FROM records WHERE id > ? AND id < ? "
            "AND kind NOT IN ('errors', 'gap')",
            (last_id, next_id),
        ).fetchone()
        return None if others == next_id - last_id - 1 else "left_out"

    def _records(
        self, since_s: float, until_s: float, *kinds: Kind
    ) -> Iterator[tuple[tuple[int, int], Record]]:
        query = (
            f"SELECT id, session, {COLUMNS} FROM records WHERE id >= ? AND id < ? "
            f"AND kind IN ({', '.join('?' * len(kinds))}) AND end_s >= ? AND start_s < ? "
            f"ORDER BY id LIMIT {_RECORDS_PER_READ}"
        )
        start = self._ids.start
        while start < self._ids.stop:
            stop = min(start + _IDS_PER_READ, self._ids.stop)
            values = (start, stop, *kinds, since_s, until_s)
            rows = self._connection.execute(query, values).fetchall()
            yield from ((row[:2], record_of(row[2:])) for row in rows)
            is_cut_short = len(rows) == _RECORDS_PER_READ
            start = self._first_id_from(max(rows[-1][0], start) + 1 if is_cut_short else stop)

    def _first_id_from(self, start: int) -> int:
        query = "SELECT min(id) FROM records WHERE id >= ?"
        found: int | None = self._connection.execute(query, (start,)).fetchone()[0]
        return self._ids.stop if found is None else max(found, start)

    @contextmanager
    def _faults_as_input_errors(self) -> Iterator[None]:
        try:
            yield
        except database.FAULTS as error:
            verdict = "is damaged" if database.fault_cause(error) == "damaged" else "cannot be read"
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"{self._path} {verdict}: {reason}") from None


def _gap_runs(bits: int) -> Runs:
    return Runs(np.array([GAP], np.uint8), np.array([bits], np.int64))


def _cut(record: Record, session: DaemonRun, since_s: float, until_s: float) -> Stretch | None:
    bits, errors = record.bits or 0, record.errors or 0
    runs = unpack_runs(record.body) if record.kind == "errors" else _gap_runs(bits)
    if runs.lengths.sum() != bits or bits < 0 or record.end_s < record.start_s:
        raise DamagedError("a record contradicts itself")
    start_s, end_s = max(record.start_s, since_s), min(record.end_s, until_s)
    if (start_s, end_s) != (record.start_s, record.end_s):
        bits_per_s = bits / (record.end_s - record.start_s)
        first, stop = (round((t - record.start_s) * bits_per_s) for t in (start_s, end_s))
        if first >= stop:
            return None
        runs, bits = slice_runs(runs, np.cumsum(runs.lengths), first, stop), stop - first
        errors = int(runs.lengths.sum(where=runs.symbols == 1))
    return Stretch(start_s, end_s, bits, errors, record.cause, runs, session)
