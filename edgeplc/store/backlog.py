"""What the broker has not had yet: rounds of models, and link reports."""

import threading
from collections import deque
from collections.abc import Iterable
from contextlib import closing, suppress
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from edgeplc.store import database
from edgeplc.store.records import unpack_payloads

Range = tuple[int, int]

_MAX_RANGES = 200
# Ranges further apart than this, as after a leap of the sequence, are never merged. The store's
# size cap bounds how many of them there are.
_MAX_MERGED_HOLE = 10_000
# Up to 7 MB, and 5.7 hours at the default interval.
_MAX_REPORTS = 4096


class Outbox:
    """A set of sequence numbers, kept as ranges so that it stays small however long an outage is.

    A range includes both of its ends. Any thread may use it.
    """

    def __init__(self, ranges: Iterable[Range] = ()) -> None:
        self._lock = threading.Lock()
        #: Sorted and disjoint. The tuple is replaced whole, so it can be read without the lock.
        self.ranges = tuple(ranges)
        #: Rounds that were given up undelivered.
        self.discarded = 0

    def __len__(self) -> int:
        return sum(last - first + 1 for first, last in self.ranges)

    def __contains__(self, sequence: int) -> bool:
        return any(first <= sequence <= last for first, last in self.ranges)

    def add(self, sequence: int) -> None:
        self.add_ranges([(sequence, sequence)])

    def add_ranges(self, more: Iterable[Range]) -> None:
        with self._lock:
            ranges = sorted([*self.ranges, *more])
            while len(ranges) > 1:
                hole, at = min((b[0] - a[1] - 1, i) for i, (a, b) in enumerate(pairwise(ranges)))
                # Too many ranges are merged across the smallest hole, whose rounds are then resent.
                if hole > (_MAX_MERGED_HOLE if len(ranges) > _MAX_RANGES else 0):
                    break
                ranges[at : at + 2] = [(ranges[at][0], max(ranges[at][1], ranges[at + 1][1]))]
            self.ranges = tuple(ranges)

    def move_to(self, other: "Outbox", *, before: int) -> bool:
        """Moves the numbers below `before`, and returns whether there were any."""
        moved = [(first, min(last, before - 1)) for first, last in self.ranges if first < before]
        if moved:
            other.add_ranges(moved)
            with self._lock:
                self._remove(moved[0][0], before - 1)
        return bool(moved)

    def deliver(self, sequence: int) -> None:
        with self._lock:
            self._remove(sequence, sequence)

    def discard(self, first: int, last: int) -> None:
        with self._lock:
            before = len(self)
            self._remove(first, last)
            self.discarded += before - len(self)

    def first_between(self, after: int, before: int) -> Range | None:
        """The oldest range that lies strictly between the two numbers."""
        clipped = ((max(first, after + 1), min(last, before - 1)) for first, last in self.ranges)
        return next(((first, last) for first, last in clipped if first <= last), None)

    def _remove(self, low: int, high: int) -> None:
        self.ranges = tuple(
            part
            for first, last in self.ranges
            for part in ((first, min(last, low - 1)), (max(first, high + 1), last))
            if part[0] <= part[1]
        )


class KeptLink(NamedTuple):
    #: The stored reports up to this record are no later than this one.
    through_id: int
    payload: bytes
    added_at_s: float = 0.0


class LinkBacklog:
    """The link reports that the broker has not had. Any thread may use it.

    The latest wait in memory. Those of an earlier run, and those that memory has no room for, come
    from the store, which keeps about one a minute. A report that is sent live is never
    acknowledged, so it is kept until the connection has lasted long enough to have carried it.
    """

    def __init__(self, path: Path, sent_through_id: int | None, last_record_id: int) -> None:
        #: The store's newest record. Its writer keeps this current.
        self.last_record_id = last_record_id
        #: No stored report up to this record is owed.
        self.sent_through_id = last_record_id if sent_through_id is None else sent_through_id
        #: Reports that were refused, or that left memory unsent.
        self.discarded = 0
        self._path = path
        self._lock = threading.Lock()
        # What is owed up to this record is only in the store.
        self._stored_through_id = last_record_id
        self._owed: deque[KeptLink] = deque()
        self._live: deque[KeptLink] = deque(maxlen=_MAX_REPORTS)

    @property
    def is_owing(self) -> bool:
        return bool(self._owed) or self.sent_through_id < self._stored_through_id

    @property
    def is_settled(self) -> bool:
        return not (self.is_owing or self._live)

    def add(self, payload: bytes, now_s: float, *, is_live: bool) -> None:
        with self._lock:
            self._live.append(KeptLink(self.last_record_id, payload, now_s))
        if not is_live:
            self.owe_live()

    def owe_live(self) -> None:
        """Moves the recent live reports to the backlog, since they may not have arrived."""
        with self._lock:
            self._owed.extend(self._live)
            self._live.clear()
            while len(self._owed) > _MAX_REPORTS:
                self._stored_through_id = self._owed.popleft().through_id
                self.discarded += 1

    def confirm_live(self, sent_by_s: float) -> None:
        """The live reports up to that time have arrived."""
        with self._lock:
            while self._live and self._live[0].added_at_s <= sent_by_s:
                link = self._live.popleft()
                if not self.is_owing:
                    self._advance(link)

    def oldest(self, count: int) -> list[KeptLink]:
        """The oldest reports that are owed, which stay so until `settle`. It may read the disk."""
        if self.sent_through_id < (through_id := self._stored_through_id):
            if stored := self._read(through_id, count):
                return stored
            self.sent_through_id = through_id
        with self._lock:
            return list(islice(self._owed, count))

    def settle(self, link: KeptLink, *, is_delivered: bool) -> None:
        with self._lock:
            self.discarded += not is_delivered
            with suppress(ValueError):
                self._owed.remove(link)
            self._advance(link)

    def _advance(self, link: KeptLink) -> None:
        # The ids start again in a store that replaces a damaged one.
        self._stored_through_id = min(self._stored_through_id, self.last_record_id)
        self.sent_through_id = min(max(self.sent_through_id, link.through_id), self.last_record_id)

    def _read(self, through_id: int, count: int) -> list[KeptLink]:
        """What cannot be read is given up, so that it does not hold up the rest."""
        query = (
            "SELECT id, body FROM records WHERE id > ? AND id <= ? AND kind = 'link' "
            "ORDER BY id LIMIT ?"
        )
        try:
            if (reader := database.open_readable(self._path)) is None:
                return []
            with closing(reader):
                rows = reader.execute(query, (self.sent_through_id, through_id, count)).fetchall()
            return [KeptLink(record_id, unpack_payloads(body)[-1]) for record_id, body in rows]
        except database.FAULTS:
            self.discarded += 1
            return []
