"""The history of noise reports, in a table of its own.

Release 1.0 would treat an unknown kind of record as damage, but it ignores an unknown table. The
newest reports are all kept, and every tenth of the older ones. They take about a tenth of the cap.
"""

import sqlite3
from collections import deque
from collections.abc import Iterator

import msgspec

from edgeplc.store.records import inflate, pack_payloads

_TABLE = """CREATE TABLE IF NOT EXISTS noise (
    id INTEGER PRIMARY KEY, session INTEGER NOT NULL, time_s REAL NOT NULL, body BLOB NOT NULL
)"""
# A row with spectra by mains phase takes one or two pages.
_SHARE_OF_CAP, _ROW_BYTES = 0.1, 1500
_THINNING = 10
# About two hours of reports, for while the disk cannot be written.
_MAX_WAITING_REPORTS = 256
_ROWS_PER_READ = 64


class NoiseLog:
    def __init__(self) -> None:
        #: Reports that left memory before the disk took them.
        self.discarded = 0
        self._waiting: deque[tuple[float, bytes]] = deque(maxlen=_MAX_WAITING_REPORTS)
        # Rows up to this one have been thinned, once the transaction in progress is committed.
        self._thinned_through = self._thinning_through = 0

    def add(self, time_s: float, payload: bytes) -> None:
        self.discarded += len(self._waiting) == _MAX_WAITING_REPORTS
        self._waiting.append((time_s, pack_payloads([payload])))

    def write(self, connection: sqlite3.Connection, session_id: int | None, max_bytes: int) -> None:
        """Runs within the caller's transaction. Call `confirm` once that is committed."""
        if self._waiting:
            connection.execute(_TABLE)
            rows = ((session_id, *row) for row in self._waiting)
            connection.executemany("INSERT INTO noise VALUES (NULL, ?, ?, ?)", rows)
        elif not _has_table(connection):
            return
        (last,) = connection.execute("SELECT coalesce(max(id), 0) FROM noise").fetchone()
        half = max(int(_SHARE_OF_CAP * max_bytes / _ROW_BYTES / 2), 1)
        self._thinning_through = last - half
        connection.execute(
            f"DELETE FROM noise WHERE id > ? AND id <= ? AND id % {_THINNING} != 1",
            (self._thinned_through, self._thinning_through),
        )
        connection.execute("DELETE FROM noise WHERE id <= ?", (last - half * (1 + _THINNING),))

    def confirm(self) -> None:
        self._waiting.clear()
        self._thinned_through = self._thinning_through


def read_noise(
    connection: sqlite3.Connection, since_s: float, until_s: float
) -> Iterator[tuple[int, float, bytes]]:
    """Each report's session, time and payload, in the order of writing."""
    query = (
        "SELECT id, session, time_s, body FROM noise WHERE id > ? AND time_s >= ? AND time_s < ? "
        f"ORDER BY id LIMIT {_ROWS_PER_READ}"
    )
    last = 0
    while _has_table(connection):
        if not (rows := connection.execute(query, (last, since_s, until_s)).fetchall()):
            return
        for row in rows:
            last, session_id, time_s = msgspec.convert(row[:3], tuple[int, int, float])
            yield session_id, time_s, inflate(row[3])


def _has_table(connection: sqlite3.Connection) -> bool:
    return bool(connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'noise'").fetchall())
