"""The rules of publishing, as a state machine with no I/O, thread or clock.

Its owner tells it the time, what to publish and what the broker did, and carries out the commands
that it returns. These rules hold whatever the broker does:

- A connection begins with `online` and the newest round, in case retained messages were lost.
- A round stays in the store's outbox until its QPSK model is acknowledged, so it may be sent twice
  but is never lost. Rounds and link reports that were not sent live follow on the backfill topics.
- After an outage, the backlog and late events wait until subscribers have had time to come back.
- They also wait while the connection is near its rate limit. Live messages never wait for that.
- Every queue is bounded, and an event that does not fit is counted.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from edgeplc.agent.publisher.backfill import (
    BATCH_SIZE,
    Backfill,
    ReadBacklog,
    SendRate,
    SubscriberWait,
)
from edgeplc.agent.publisher.receipts import Receipts
from edgeplc.messages.broker import Acknowledged
from edgeplc.messages.topics import LINK_BACKFILL_LEAF, NOISE_LEAF
from edgeplc.store.backlog import KeptLink, LinkBacklog, Outbox


class Policy(NamedTuple):
    qos: int
    retain: bool = False
    #: How many messages may wait to be sent, and how many of them a new connection still sends.
    max_waiting: int = 0
    max_late: int = 0
    #: Whether a message that is refused, or is in flight when the connection ends, waits again.
    is_resent: bool = False
    #: Set for a topic that an older ACL may forbid, so that its refusal is no fault. Some brokers
    #: refuse by hanging up, so a close within this time of a message is blamed on it.
    hang_up_s: float | None = None


#: By topic leaf. The other modulations' models go with `model`.
POLICIES = {
    "status": Policy(qos=1, retain=True),
    "model": Policy(qos=1, retain=True, max_waiting=64),
    "event": Policy(qos=1, max_waiting=256, max_late=256, is_resent=True),
    "link": Policy(qos=0, max_waiting=64, max_late=1),
    NOISE_LEAF: Policy(qos=0, max_waiting=1, max_late=1, hang_up_s=1.0),
    "backfill": Policy(qos=1),
    LINK_BACKFILL_LEAF: Policy(qos=1, hang_up_s=2.0),
}

_MAX_IN_FLIGHT = 16
# One close may be chance, so a topic or the subscription is given up only after two in a row.
_MAX_HANG_UPS = 2
# After a restart, a new round is awaited for this long before the last run's is sent.
_INHERITED_HOLD_S = 10.0
# A dead connection is noticed within this many keep-alive periods.
_LOSS_KEEPALIVES = 2.5


@dataclass(frozen=True)
class Round:
    sequence: int
    #: Topic leaves and payloads, with the QPSK model last.
    messages: tuple[tuple[str, bytes], ...]


class Publish(NamedTuple):
    leaf: str
    payload: bytes
    #: Set for a QPSK model, whose acknowledgement delivers its round.
    sequence: int | None = None
    late_link: KeptLink | None = None

    @property
    def policy(self) -> Policy:
        return POLICIES.get(self.leaf, POLICIES["model"])


class Subscribe(NamedTuple):
    leaves: tuple[str, ...]


class TryUnderMqtt5(NamedTuple):
    """Publish this status from a second login, and pass the answer to `on_trial`."""

    status: bytes


class Warn(NamedTuple):
    #: The topic's full name goes in place of %s.
    text: str
    leaf: str


Command = Publish | Subscribe | TryUnderMqtt5 | ReadBacklog | Warn


class Terms(NamedTuple):
    """What a connection allows."""

    retain: bool
    qos: int
    #: Whether a message that the broker drops is acknowledged with a refusal.
    tells_refusals: bool
    keepalive_s: float


@dataclass
class _Session:
    """The state that ends with a connection."""

    terms: Terms
    receipts: Receipts
    has_late_events: bool
    in_flight: list[Publish] = field(default_factory=list)
    #: The last sequence sent on `model`, or 0 if the newest round has yet to be sent.
    published: int = 0
    warned_leaves: set[str] = field(default_factory=set)
    #: When each topic that an older ACL may forbid was last sent.
    sent_at_s: dict[str, float] = field(default_factory=dict)
    rate: SendRate = field(default_factory=SendRate)
    is_leaving: bool = False


class Delivery:
    """Call `advance` before anything else, whenever time has passed."""

    def __init__(self, outbox: Outbox, unconfirmed: Outbox, links: LinkBacklog, now_s: float):
        #: When the broker last answered, or was first asked something.
        self.progress_at_s = self._now_s = now_s
        #: By leaf. Only events are then lost to subscribers; the backfill covers link reports.
        self.overflows = Counter[str]()
        self._outbox, self._unconfirmed, self._links = outbox, unconfirmed, links
        self._session: _Session | None = None
        self._commands: list[Command] = []
        self._rounds: deque[Round] = deque(maxlen=POLICIES["model"].max_waiting)
        self._newest: Round | None = None
        self._newest_from_s = -math.inf
        self._waiting = {leaf: deque[Publish]() for leaf in ("event", "link", NOISE_LEAF)}
        self._refused: deque[Publish] = deque()
        # Closes in a row, by the leaf that is blamed. The subscription counts as "#".
        self._hang_ups = Counter[str]()
        self._backfill, self._subscribers = Backfill(outbox), SubscriberWait()
        self._is_hurried = False

    def advance(self, now_s: float) -> None:
        self._now_s = now_s
        if self._session:
            self._session.receipts.now_s = now_s

    def inherit(self, last_run: Round) -> None:
        """Keeps the last run's round, to be sent if no new one comes, as on a dead line."""
        self._newest, self._newest_from_s = last_run, self._now_s + _INHERITED_HOLD_S

    def offer_round(self, newest: Round) -> None:
        self._newest, self._newest_from_s = newest, -math.inf
        self._rounds.append(newest)

    def offer(self, leaf: str, payload: bytes) -> None:
        waiting = self._waiting[leaf]
        waiting.append(Publish(leaf, payload))
        if leaf == "link":
            is_live = self._is_heard and len(waiting) <= POLICIES[leaf].max_waiting
            self._links.add(payload, self._now_s, is_live=is_live)
        self._trim(waiting, POLICIES[leaf].max_waiting)

    def hurry(self) -> None:
        """Stops waiting for subscribers, because the daemon is about to stop."""
        self.progress_at_s, self._is_hurried = self._now_s, True

    def on_connected(self, terms: Terms) -> None:
        by_echo = not terms.tells_refusals and self._subscribe()
        self._subscribers.on_return(self._now_s)
        self._resend_dropped()
        self._rounds.clear()
        for leaf, waiting in self._waiting.items():
            self._trim(waiting, POLICIES[leaf].max_late)
        receipts = Receipts(self._outbox, self._unconfirmed, self._now_s, by_echo=by_echo)
        self._session = _Session(terms, receipts, has_late_events=bool(self._waiting["event"]))
        self._send(self._session, Publish("status", b"online"))

    def on_subscribed(self) -> None:
        del self._hang_ups["#"]

    def on_disconnected(self) -> None:
        """An attempt to connect has failed, or the connection has ended against our will."""
        session = self._session
        self.on_closed()
        self._subscribers.on_outage(self._now_s)
        if session is None:
            return
        for leaf, sent_at_s in session.sent_at_s.items():
            is_blamed = self._now_s - sent_at_s <= (POLICIES[leaf].hang_up_s or 0)
            self._hang_ups[leaf] = self._hang_ups[leaf] + 1 if is_blamed else 0
            if self._is_given_up(leaf):
                self._commands.append(
                    Warn("the broker hangs up on %s, so it is not sent again", leaf)
                )

    def on_closed(self) -> None:
        if self._session:
            self._wait_again([sent for sent in self._session.in_flight if sent.policy.is_resent])
        self._session = None
        self._commands = [command for command in self._commands if isinstance(command, Warn)]
        self._waiting["link"].clear()
        self._links.owe_live()

    def on_acknowledged(self, sent: Publish, refusal: str | None) -> None:
        session, leaf, policy = self._connected(), sent.leaf, sent.policy
        session.in_flight.remove(sent)
        if policy.qos:
            self.progress_at_s = self._now_s
        if policy.hang_up_s is None:
            session.receipts.on_answer(leaf, sent.sequence, refusal)
        elif refusal and leaf not in session.warned_leaves:
            session.warned_leaves.add(leaf)
            self._commands.append(Warn(f"the broker drops %s: {refusal}", leaf))
        if policy.qos and session.terms.qos:
            del self._hang_ups[leaf]
        if sent.late_link:
            self._links.settle(sent.late_link, is_delivered=not refusal)
        if leaf == "backfill" and not refusal:
            self._backfill.on_delivered()
        if policy.is_resent and refusal:
            self._refused.append(sent)
            self._trim(self._refused, policy.max_waiting)

    def on_echo(self, leaf: str, payload: bytes) -> None:
        if self._session:
            self._session.receipts.on_echo(leaf, payload)

    def on_trial(self, answer: Acknowledged | None) -> None:
        self._connected().receipts.on_trial(answer)

    def on_backlog(
        self, request: ReadBacklog, models: dict[int, bytes] | None, links: list[KeptLink]
    ) -> None:
        """`models` is None if the disk cannot be read now."""
        session = self._connected()
        self._backfill.on_read(request, models)
        for sequence, payload in (models or {}).items():
            self._send(session, Publish("backfill", payload, sequence))
        for link in links:
            if self._is_given_up(LINK_BACKFILL_LEAF):
                self._links.settle(link, is_delivered=False)
            self._send(session, Publish(LINK_BACKFILL_LEAF, link.payload, late_link=link))

    def leave(self) -> None:
        """Sends `offline`, and nothing after it."""
        if self._session:
            self._session.is_leaving = True
            self._send(self._session, Publish("status", b"offline"))

    def next_commands(self) -> list[Command]:
        """What to do now. Call it again after doing that, until it returns nothing."""
        if session := self._session:
            if session.receipts.is_trial_due:
                self._commands.append(TryUnderMqtt5(session.receipts.status))
            elif not session.is_leaving:
                self._send_what_is_due(session)
            loss_s = _LOSS_KEEPALIVES * session.terms.keepalive_s
            has_left = session.is_leaving and not self.awaits_answer
            self._links.confirm_live(sent_by_s=self._now_s - (0 if has_left else loss_s))
        commands, self._commands = self._commands, []
        return commands

    def fault(self, topics: str) -> str | None:
        """Why our messages do not arrive. `topics` is the filter that covers the site's."""
        return self._session.receipts.fault(topics) if self._session else None

    @property
    def awaits_answer(self) -> bool:
        session = self._session
        return session is not None and (bool(session.in_flight) or session.receipts.awaits_echo)

    @property
    def is_behind(self) -> bool:
        return self._session is not None and len(self._rounds) > 2

    @property
    def is_backfilling(self) -> bool:
        return self._is_heard and (self._has_backlog or bool(self._backfill.unheard))

    @property
    def is_idle(self) -> bool:
        """Whether we are connected, with nothing left to send and nothing unanswered."""
        is_waiting = self._rounds or any(self._waiting.values())
        has_work = is_waiting or self._has_backlog or self.is_backfilling or self.awaits_answer
        return not (self._session is None or has_work or self._session.receipts.is_trial_due)

    @property
    def _is_held(self) -> bool:
        return not self._is_hurried and self._now_s < self._subscribers.ends_at_s

    @property
    def _is_heard(self) -> bool:
        """Whether what is published now can be expected to reach subscribers."""
        return not (self._session is None or self._session.receipts.is_shut_out or self._is_held)

    @property
    def _has_backlog(self) -> bool:
        if self._session is None or self._session.receipts.is_shut_out:
            return False
        return self._links.is_owing or self._backfill.has_work(self._session.published, self._now_s)

    def _connected(self) -> _Session:
        assert self._session
        return self._session

    def _is_given_up(self, leaf: str) -> bool:
        return self._hang_ups[leaf] >= _MAX_HANG_UPS

    def _subscribe(self) -> bool:
        """Subscribes to our own messages, unless the broker keeps hanging up on that."""
        if self._is_given_up("#"):
            del self._hang_ups["#"]
            text = "the broker hangs up on a subscription to %s, so delivery is not checked"
            self._commands.append(Warn(text, "model"))
            return False
        self._hang_ups["#"] += 1
        self._commands.append(Subscribe(("status", "model")))
        return True

    def _send_what_is_due(self, session: _Session) -> None:
        receipts = session.receipts
        if receipts.take_recovery():
            session.has_late_events |= bool(self._refused)
            self._resend_dropped()
        if receipts.is_status_due:
            self._send(session, Publish("status", b"online"))
        if receipts.is_round_due:
            session.published = 0
        while len(session.in_flight) < _MAX_IN_FLIGHT and self._send_one_of_each(session):
            pass
        if self._is_heard and not self.awaits_answer:
            # A subscriber that is back by now has had the newest model, if that is retained.
            has_newest = session.terms.retain or self._is_hurried
            self._backfill.repeat_unheard(before=session.published if has_newest else math.inf)
            has_room = session.rate.has_room(2 * BATCH_SIZE, self._now_s)
            read = self._backfill.next(session.published, self._now_s) if has_room else None
            if read and self._has_backlog:
                self._commands.append(read)

    def _send_one_of_each(self, session: _Session) -> bool:
        """Returns whether anything was waiting."""
        newest = self._rounds.popleft() if self._rounds else None
        if not session.published and self._now_s >= self._newest_from_s:
            newest = newest or self._newest
        if newest:
            self._send_round(session, newest)
        session.has_late_events &= bool(self._waiting["event"])
        # New events wait behind the late ones, to keep their order.
        held = "event" if session.has_late_events and self._must_events_wait(session) else None
        ready = [waiting for leaf, waiting in self._waiting.items() if waiting and leaf != held]
        for waiting in ready:
            self._send(session, waiting.popleft())
        return bool(newest or ready)

    def _must_events_wait(self, session: _Session) -> bool:
        # A file can fill the rate for as long as it is read, which must not cost any event.
        free_places = POLICIES["event"].max_waiting - len(self._waiting["event"])
        is_nearly_full = free_places < _MAX_IN_FLIGHT
        return self._is_held or not (is_nearly_full or session.rate.has_room(1, self._now_s))

    def _send_round(self, session: _Session, newest: Round) -> None:
        if session.published and not session.terms.retain:
            # Nothing else tells a subscriber that has come since the last round.
            self._send(session, Publish("status", b"online"))
        session.published = newest.sequence
        if self._is_held:
            self._backfill.unheard.append(newest.sequence)
        for leaf, payload in newest.messages:
            sequence = newest.sequence if leaf == "model" else None
            self._send(session, Publish(leaf, payload, sequence))

    def _send(self, session: _Session, message: Publish) -> None:
        leaf = message.leaf
        if self._is_given_up(leaf):
            return
        if hang_up_s := message.policy.hang_up_s:
            if self._now_s - session.sent_at_s.get(leaf, math.inf) > hang_up_s:
                del self._hang_ups[leaf]
            session.sent_at_s[leaf] = self._now_s
        if not session.in_flight:
            self.progress_at_s = self._now_s
        session.receipts.on_sent(leaf, message.payload, message.sequence)
        session.in_flight.append(message)
        session.rate.on_sent(self._now_s)
        self._commands.append(message)

    def _resend_dropped(self) -> None:
        self._backfill.restart()
        self._wait_again(list(self._refused))
        self._refused.clear()

    def _wait_again(self, messages: list[Publish]) -> None:
        for message in reversed(messages):
            self._waiting[message.leaf].appendleft(message)
            self._trim(self._waiting[message.leaf], message.policy.max_waiting)

    def _trim(self, messages: deque[Publish], max_count: int) -> None:
        while len(messages) > max_count:
            self.overflows[messages.popleft().leaf] += 1
