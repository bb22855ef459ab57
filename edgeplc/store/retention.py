"""Keeps the store under its cap.

The oldest records are thinned first. Their error runs and gaps are deleted. What stays is every
event, one QPSK model and one link report in every five minutes, and every QPSK model that the
broker has not had. Once the thinned records fill half of the store, the oldest of them are deleted
too. Records are aged by the order of writing, so a wrong clock does not matter.
"""

import sqlite3
from dataclasses import asdict, dataclass
from pathlib import Path

import msgspec

from edgeplc.store.backlog import Outbox
from edgeplc.store.database import PAGE_BYTES, LogHeldError, pragma, read_state, write_state
from edgeplc.store.records import COLUMNS, Record, pack_payloads, record_of, unpack_payloads

_THINNED_PERIOD_S = 300
_RECORDS_PER_STEP = 50
# Bounds the time of one commit. A cap that was lowered is reached over many.
_STEPS_PER_COMMIT = 100
_PAGES_FREED_PER_COMMIT = 8192
_MAX_LOG_PAGES = 1000
_LOG_INDEX_BYTES = 32768
# The assumed share of a page that holds data.
_PACKING = 0.7


@dataclass
class _Thinned:
    """How far the thinning of old records has come. The `state` table stores these fields."""

    thinned_through_id: int = 0
    thinned_bytes: int = 0
    #: The periods in which a model and a link report were last kept.
    models_period: int = -1
    link_period: int = -1


def limit_log(connection: sqlite3.Connection, max_bytes: int) -> None:
    pages = _log_bytes(max_bytes) // 2 // PAGE_BYTES
    connection.execute(f"PRAGMA wal_autocheckpoint = {pages}")
    connection.execute(f"PRAGMA journal_size_limit = {_log_bytes(max_bytes)}")


def _log_bytes(max_bytes: int) -> int:
    return min(max_bytes // 4, 2 * _MAX_LOG_PAGES * PAGE_BYTES)


def check_log(connection: sqlite3.Connection, path: Path, max_bytes: int, *, wait: bool) -> None:
    """Raises LogHeldError if the log is about to pass the cap and cannot be emptied.

    SQLite keeps all that is written while any read is open, whatever `limit_log` has set.
    """
    log = Path(f"{path}-wal")
    log_bytes = log.stat().st_size if log.exists() else 0
    # The log is normally emptied at half of its share. The last quarter is left for this commit.
    reserve_bytes = _log_bytes(max_bytes) // 4
    room_bytes = max_bytes - path.stat().st_size - _LOG_INDEX_BYTES - reserve_bytes
    # Each page in the log takes 8 bytes in the index.
    if log_bytes * (1 + 8 / PAGE_BYTES) <= max(room_bytes, 3 * reserve_bytes):
        return
    patience_ms = pragma(connection, "busy_timeout")
    connection.execute(f"PRAGMA busy_timeout = {patience_ms if wait else 0}")
    is_held = pragma(connection, "wal_checkpoint(TRUNCATE)")
    connection.execute(f"PRAGMA busy_timeout = {patience_ms}")
    if is_held:
        raise LogHeldError("a long SQLite reader has made the log grow to the size cap")


def enforce_cap(connection: sqlite3.Connection, max_bytes: int, outbox: Outbox) -> None:
    """Thins and deletes old records, within the caller's transaction."""
    budget_pages = (max_bytes - _log_bytes(max_bytes) - _LOG_INDEX_BYTES) // PAGE_BYTES
    if _used_pages(connection) > budget_pages:
        _make_room(connection, budget_pages, outbox)
    excess = pragma(connection, "page_count") - budget_pages
    # Python steps this pragma once, and each step frees one page.
    for _ in range(min(excess, pragma(connection, "freelist_count"), _PAGES_FREED_PER_COMMIT)):
        connection.execute("PRAGMA incremental_vacuum(1)").close()


def _used_pages(connection: sqlite3.Connection) -> int:
    return pragma(connection, "page_count") - pragma(connection, "freelist_count")


def _make_room(connection: sqlite3.Connection, budget_pages: int, outbox: Outbox) -> None:
    old = msgspec.convert(read_state(connection), _Thinned)
    for _ in range(_STEPS_PER_COMMIT):
        may_thin = old.thinned_bytes < _PACKING * budget_pages * PAGE_BYTES / 2
        if not ((may_thin and _thin(connection, old, outbox)) or _drop(connection, old, outbox)):
            break
        if _used_pages(connection) <= budget_pages:
            break
    connection.execute(
        "DELETE FROM sessions WHERE id < (SELECT session FROM records ORDER BY id LIMIT 1)"
    )
    write_state(connection, **asdict(old))


def _oldest(connection: sqlite3.Connection, condition: str, bound: int) -> dict[int, Record]:
    """Leaves out the newest record, because SQLite would reuse its id if it were deleted."""
    rows = connection.execute(
        f"SELECT id, {COLUMNS} FROM records WHERE id {condition} ? "
        f"AND id < (SELECT max(id) FROM records) ORDER BY id LIMIT {_RECORDS_PER_STEP}",
        (bound,),
    )
    return {row[0]: record_of(row[1:]) for row in rows}


def _thin(connection: sqlite3.Connection, old: _Thinned, outbox: Outbox) -> bool:
    records = _oldest(connection, ">", old.thinned_through_id)
    for record_id, record in records.items():
        old.thinned_through_id = record_id
        if not _is_kept(record, old, outbox):
            connection.execute("DELETE FROM records WHERE id = ?", (record_id,))
            continue
        if record.kind == "models" and len(payloads := unpack_payloads(record.body)) > 1:
            record = record._replace(body=pack_payloads(payloads[-1:]))
            connection.execute("UPDATE records SET body = ? WHERE id = ?", (record.body, record_id))
        old.thinned_bytes += record.size_bytes
    return bool(records)


def _is_kept(record: Record, old: _Thinned, outbox: Outbox) -> bool:
    period = int(record.end_s // _THINNED_PERIOD_S)
    if record.kind == "link":
        is_first, old.link_period = period != old.link_period, period
        return is_first
    if record.sequence is not None:
        is_first, old.models_period = period != old.models_period, period
        return is_first or record.sequence in outbox
    return record.kind == "event"


def _drop(connection: sqlite3.Connection, old: _Thinned, outbox: Outbox) -> bool:
    records = _oldest(connection, "<=", old.thinned_through_id)
    for record_id, record in records.items():
        connection.execute("DELETE FROM records WHERE id = ?", (record_id,))
        old.thinned_bytes -= record.size_bytes
        if record.sequence is not None:
            outbox.discard(record.sequence, record.sequence)
    if not records:
        old.thinned_bytes = 0
    return bool(records)
