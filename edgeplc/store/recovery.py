"""What an earlier run left for this one."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from edgeplc._core.runs import Runs
from edgeplc.store.backlog import Range
from edgeplc.store.database import check_pages, last_record_id, open_readable, read_state
from edgeplc.store.records import DamagedError, inflate, unpack_payloads, unpack_runs


class State(msgspec.Struct, frozen=True):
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
    #: What the trackers have measured. They serve a later run only if it measures the same.
    lineage: str = ""
    #: The last record that the trackers' snapshots include.
    tracked_through_id: int = 0


@dataclass(frozen=True)
class Recovered:
    state: State = field(default_factory=State)
    outbox: tuple[Range, ...] = ()
    unconfirmed: tuple[Range, ...] = ()
    last_record_id: int = 0
    #: The payloads of the last round.
    newest: tuple[bytes, ...] = ()
    snapshots: dict[str, bytes] = field(default_factory=dict)


def recover(path: Path) -> Recovered:
    if (connection := open_readable(path)) is None:
        return Recovered()
    with closing(connection):
        check_pages(connection)
        state = msgspec.convert(read_state(connection), State)
        try:
            outbox = msgspec.json.decode(state.outbox, type=tuple[Range, ...])
            unconfirmed = msgspec.json.decode(state.unconfirmed, type=tuple[Range, ...])
        except msgspec.MsgspecError:
            raise DamagedError("its state is garbled") from None
        trackers = connection.execute("SELECT modulation, snapshot FROM trackers")
        snapshots = {modulation: inflate(body) for modulation, body in trackers}
        last_id, newest = last_record_id(connection), _newest_round(connection)
        return Recovered(state, outbox, unconfirmed, last_id, newest, snapshots)


def _newest_round(connection: sqlite3.Connection) -> tuple[bytes, ...]:
    row = connection.execute(
        "SELECT body FROM records WHERE sequence IS NOT NULL ORDER BY sequence DESC LIMIT 1"
    ).fetchone()
    return tuple(unpack_payloads(row[0])) if row else ()


def errors_since(path: Path, record_id: int) -> Iterator[Runs | None]:
    """The runs stored after that record, with None for each gap."""
    if (connection := open_readable(path)) is None:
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
