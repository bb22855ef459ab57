"""Decides what goes into the store, and when it is committed.

Each round is committed, with the errors behind it, before it is published, so a kill loses no
published model. The sync is most of the cost of a commit, so other records wait for the next round,
or a minute at most. Tracker snapshots are large and are written rarely: after a restart the QPSK
tracker catches up from the stored errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from edgeplc._core.runs import Runs
from edgeplc.agent.pipeline.timing import LineClock, LineTimer
from edgeplc.agent.pipeline.trackers import Trackers
from edgeplc.agent.publisher import Round
from edgeplc.link.results import Gap, Piece
from edgeplc.model.runs import merge_runs
from edgeplc.store.records import Record, pack_payloads, pack_runs
from edgeplc.store.writer import Store

_COMMIT_PERIOD_S = 60.0
_LINK_PERIOD_S = 60.0
_SNAPSHOT_PERIOD_S = 600.0
_MAX_UNCOMMITTED_RUNS = 100_000
# The memory overhead of one piece, expressed in runs of 9 bytes.
_RUNS_PER_PIECE = 40


class Committer:
    def __init__(
        self, store: Store, trackers: Trackers, clock: LineClock, bit_rate_bps: float
    ) -> None:
        self._store, self._trackers, self._clock = store, trackers, clock
        self.errors = ErrorLog(bit_rate_bps)
        self._unstored_link: tuple[float, bytes] | None = None
        self._commit_timer = LineTimer(clock, _COMMIT_PERIOD_S)
        self._link_timer = LineTimer(clock, _LINK_PERIOD_S, due=True)
        self._snapshot_timer = LineTimer(clock, _SNAPSHOT_PERIOD_S)

    @property
    def is_due(self) -> bool:
        return self._commit_timer.is_due or self._store.wants_retry

    def add_event(self, now_s: float, payload: bytes) -> None:
        """An event makes a commit due at once."""
        self._store.add(Record("event", now_s, now_s, body=pack_payloads([payload])))
        self._commit_timer.force()

    def add_link(self, now_s: float, payload: bytes) -> None:
        """Only about one link report a minute is stored."""
        self._unstored_link = (now_s, payload)
        if self._link_timer.is_due:
            self.keep_last_link()

    def keep_last_link(self) -> None:
        if self._unstored_link is not None:
            time_s, payload = self._unstored_link
            self._store.add(Record("link", time_s, time_s, body=pack_payloads([payload])))
            self._unstored_link = None
            self._link_timer.restart()

    def request_snapshots(self) -> None:
        self._snapshot_timer.force()

    def commit_round(self, now_s: float, models: Round) -> None:
        """After this the round may be published, even if the disk refused it."""
        body = pack_payloads(payload for _, payload in models.messages)
        self._flush_errors()
        self._store.add(Record("models", now_s, now_s, sequence=models.sequence, body=body))
        self._store.sequencer.confirm(stored=self.commit())

    def commit(self) -> bool:
        """Returns whether everything is now on the disk."""
        self._flush_errors()
        with_snapshots = self._snapshot_timer.is_due
        if with_snapshots:
            self._snapshot_timer.restart()
        is_stored = self._store.commit(self._trackers.snapshots, with_snapshots=with_snapshots)
        self._commit_timer.restart()
        return is_stored

    def close(self) -> None:
        self._flush_errors()
        self._store.close(self._trackers.snapshots)

    def _flush_errors(self) -> None:
        for record in self.errors.flush(self._clock.now_s()):
            self._store.add(record)


@dataclass
class _Stretch:
    #: None where the bits were measured.
    cause: str | None
    bits: int = 0
    parts: list[Runs] = field(default_factory=list)


class ErrorLog:
    """Gathers the QPSK errors and the gaps between two commits, and dates them."""

    def __init__(self, bit_rate_bps: float) -> None:
        self._bit_rate_bps = bit_rate_bps
        self._stretches: list[_Stretch] = []
        self._run_count = 0
        self._end_s: float | None = None

    @property
    def is_full(self) -> bool:
        return self._run_count >= _MAX_UNCOMMITTED_RUNS

    def add(self, piece: Piece) -> None:
        cause = piece.cause if isinstance(piece, Gap) else None
        if not self._stretches or self._stretches[-1].cause != cause:
            self._stretches.append(_Stretch(cause))
        self._stretches[-1].bits += piece.bits
        if not isinstance(piece, Gap):
            self._stretches[-1].parts.append(piece.runs["qpsk"])
            self._run_count += piece.runs["qpsk"].symbols.size + _RUNS_PER_PIECE

    def flush(self, end_s: float) -> Iterator[Record]:
        """Yields the records, dated back from `end_s`, the time of the last bit.

        Input that is read faster than real time gets compressed dates, so records never overlap.
        """
        stretches, self._stretches, self._run_count = self._stretches, [], 0
        if not stretches:
            return
        total = sum(stretch.bits for stretch in stretches)
        start_s = end_s - total / self._bit_rate_bps
        if self._end_s is not None and start_s < self._end_s <= end_s:
            start_s = self._end_s
        self._end_s, bit_s, done = end_s, (end_s - start_s) / max(total, 1), 0
        for stretch in stretches:
            times = start_s + done * bit_s, start_s + (done + stretch.bits) * bit_s
            done += stretch.bits
            if stretch.cause is not None:
                yield Record("gap", *times, cause=stretch.cause, bits=stretch.bits)
                continue
            runs = merge_runs(stretch.parts)
            errors = int(runs.lengths.sum(where=runs.symbols != 0))
            yield Record("errors", *times, bits=stretch.bits, errors=errors, body=pack_runs(runs))
