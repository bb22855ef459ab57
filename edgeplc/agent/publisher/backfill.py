"""Chooses which missed models to send, and when. It is part of the state machine in `delivery`."""

import math
from collections import deque
from typing import NamedTuple

from edgeplc.messages.broker import retry_delay_s
from edgeplc.store.backlog import Outbox

# AWS IoT discards what passes 100 messages a second. The rest is left for live messages to come.
_MAX_MESSAGES_PER_S = 80
# Models and link reports each get half of that, evenly spread.
BATCH_SIZE = 4
BATCH_PERIOD_S = 2 * BATCH_SIZE / _MAX_MESSAGES_PER_S
# paho waits for up to 120 s between attempts. The margin covers clients with a short, fixed delay.
_MAX_RECONNECT_DELAY_S, _MARGIN_S = 120.0, 5.0
_MAX_UNHEARD = 16384


class ReadBacklog(NamedTuple):
    """Read these models and the oldest missed link reports, and pass them to `on_backlog`."""

    sequences: range


class SendRate:
    """Counts all that a connection has sent in the last second, for late messages to yield to."""

    def __init__(self) -> None:
        self._sent_at_s: deque[float] = deque(maxlen=_MAX_MESSAGES_PER_S)

    def on_sent(self, now_s: float) -> None:
        self._sent_at_s.append(now_s)

    def has_room(self, messages: int, now_s: float) -> bool:
        while self._sent_at_s and now_s - self._sent_at_s[0] > 1:
            self._sent_at_s.popleft()
        return len(self._sent_at_s) + messages <= _MAX_MESSAGES_PER_S


class SubscriberWait:
    """The time that subscribers get to come back after an outage of the broker.

    Most retry with a delay that doubles, which makes them late by up to the length of the outage.
    """

    def __init__(self) -> None:
        self.ends_at_s = -math.inf
        self._away_since_s: float | None = None
        self._length_s = 0.0

    def on_outage(self, now_s: float) -> None:
        if self._away_since_s is None:
            self._away_since_s = now_s

    def on_return(self, now_s: float) -> None:
        if self._away_since_s is None:
            return
        outage_s = now_s - self._away_since_s
        length_s = min(outage_s, _MAX_RECONNECT_DELAY_S) + _MARGIN_S
        if self.ends_at_s > self._away_since_s and length_s <= self._length_s:
            # Only a longer outage renews a wait, or a poor network would never end it.
            self.ends_at_s += outage_s
        else:
            self.ends_at_s, self._length_s = now_s + length_s, length_s
        self._away_since_s = None


class Backfill:
    """Goes through the outbox in passes. What the broker refuses stays for the next pass.

    `published` is the last sequence sent on `model`. Only older models are backfilled.
    """

    def __init__(self, outbox: Outbox) -> None:
        #: Sequences that were published while subscribers may still have been away.
        self.unheard: deque[int] = deque(maxlen=_MAX_UNHEARD)
        self._outbox = outbox
        self.restart()

    def restart(self) -> None:
        self._sent_through = self._failures = 0
        self._due_at_s = self._retry_at_s = -math.inf
        self._has_progressed = True

    def repeat_unheard(self, *, before: float) -> None:
        while self.unheard:
            if (sequence := self.unheard.popleft()) < before:
                self._outbox.add(sequence)
                self._sent_through = min(self._sent_through, sequence - 1)

    def has_work(self, published: int, now_s: float) -> bool:
        return now_s >= self._retry_at_s and self._outbox.first_between(0, published) is not None

    def next(self, published: int, now_s: float) -> ReadBacklog | None:
        """Call this with nothing in flight, since what is in flight is still in the outbox."""
        if now_s < self._due_at_s:
            return None
        self._due_at_s = now_s + BATCH_PERIOD_S
        if self.has_work(published, now_s):
            missed = self._outbox.first_between(self._sent_through, published)
            if missed and self._has_progressed:
                return ReadBacklog(range(missed[0], missed[1] + 1)[:BATCH_SIZE])
            self._retry_at_s = now_s + retry_delay_s(self._failures)
            self._failures += 1
            self._sent_through, self._has_progressed = self._sent_through if missed else 0, True
        return ReadBacklog(range(0))

    def on_read(self, request: ReadBacklog, models: dict[int, bytes] | None) -> None:
        """Models that the store has lost are given up. If it could not be read, they stay."""
        for sequence in request.sequences:
            self._sent_through, self._has_progressed = sequence, models == {}
            if models is not None and sequence not in models:
                self._outbox.discard(sequence, sequence)

    def on_delivered(self) -> None:
        self._has_progressed, self._failures = True, 0
