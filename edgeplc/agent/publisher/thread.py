"""The thread that talks to the broker. It does the I/O, and `delivery` makes the decisions.

The lock is never held across the network or the disk, so offering a message does not wait for them.
"""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partialmethod

from edgeplc.agent.publisher import delivery
from edgeplc.agent.publisher.backfill import BATCH_PERIOD_S, BATCH_SIZE, ReadBacklog
from edgeplc.agent.publisher.delivery import Delivery, Publish, Round, Terms
from edgeplc.agent.status import Status
from edgeplc.messages import broker
from edgeplc.messages.broker import Connection
from edgeplc.messages.broker_settings import BrokerSettings
from edgeplc.messages.topics import NOISE_LEAF, split_topic, topic
from edgeplc.store.writer import Store

_log = logging.getLogger(__name__)

_TURN_S = 0.5
# A file is no longer slowed for a broker that has been silent for this long.
_MAX_SILENCE_S = 2.0
# Long enough to miss an echo, so that a short run reports that too.
_GOODBYE_S = 2.5


def connection_for(site: str, settings: BrokerSettings) -> Connection:
    """The id is fixed, so that a dead connection's will is sent before our new `online`."""
    will = (topic(site, "status"), b"offline")
    return Connection(settings, client_id=f"edgeplc-{site}", will=will)


class Publisher:
    """`run` is the thread's body. The other public methods are called from other threads."""

    def __init__(self, connection: Connection, store: Store, status: Status) -> None:
        #: A heartbeat for the watchdog, which rises with each turn of the loop.
        self.beats = 0
        self.ever_connected = self._has_tried = self._is_stopping = False
        self._connection, self._store, self._status = connection, store, status
        self._replacement: Connection | None = None
        self._delivery = Delivery(store.outbox, store.unconfirmed, store.links, time.monotonic())
        self._changed = threading.Condition()
        self._sent_by_id: dict[int | None, Publish] = {}

    @property
    def discarded_events(self) -> int:
        return self._delivery.overflows["event"]

    @property
    def silent_s(self) -> float:
        """The time since the broker last answered, or was first asked something."""
        return time.monotonic() - self._delivery.progress_at_s

    @property
    def is_idle(self) -> bool:
        with self._changed:
            return self._delivery.is_idle

    def inherit(self, last_run: Round) -> None:
        with self._rules() as rules:
            rules.inherit(last_run)

    def offer_round(self, newest: Round) -> None:
        with self._rules(wake=True) as rules:
            rules.offer_round(newest)

    def _offer(self, leaf: str, payload: bytes) -> None:
        with self._rules(wake=True) as rules:
            rules.offer(leaf, payload)

    offer_link = partialmethod(_offer, "link")
    offer_noise = partialmethod(_offer, NOISE_LEAF)
    offer_event = partialmethod(_offer, "event")

    def wait_for_room(self) -> None:
        """Slows a source that is not live to the broker's pace, as long as the broker answers."""
        with self._changed:
            while not self._has_tried or self._delivery.is_behind:
                if (left_s := _MAX_SILENCE_S - self.silent_s) <= 0:
                    return
                self._changed.wait(left_s)

    def reconnect_with(self, connection: Connection) -> None:
        """With unchanged settings, it takes over only when the present connection ends."""
        with self._rules(wake=True):
            self._replacement = connection

    def hurry(self) -> None:
        """Cuts every delay short, because the daemon is about to stop."""
        with self._rules(wake=True) as rules:
            rules.hurry()
            self._connection.hurry()

    def stop(self) -> None:
        with self._rules(wake=True):
            self._is_stopping = True

    def run(self) -> None:
        while not self._is_stopping:
            self.beats += 1
            with self._rules() as rules:
                timeout_s = BATCH_PERIOD_S if rules.is_backfilling else _TURN_S
                new, old = self._replacement, self._connection
                is_replaced = new and not (old.connected and new.settings == old.settings)
                self._replacement = None if is_replaced else new
            if new and is_replaced:
                self._leave()
                self._connection = new
            self._turn(timeout_s)
        self._leave()

    @contextmanager
    def _rules(self, *, wake: bool = False) -> Iterator[Delivery]:
        with self._changed:
            self._delivery.advance(time.monotonic())
            yield self._delivery
            self._changed.notify_all()
        if wake:
            self._connection.wake()

    def _turn(self, timeout_s: float) -> None:
        notices = self._connection.poll(timeout_s)
        with self._rules() as rules:
            for notice in notices:
                self._pass_on(notice, rules)
            commands = rules.next_commands()
        while commands:
            for command in commands:
                self._carry_out(command)
            with self._rules() as rules:
                commands = rules.next_commands()
        fault = self._connection.recurring_cause or rules.fault(self._broker_topic("#"))
        if self._connection.connected and fault != self._status.state.broker_fault:
            level = logging.WARNING if fault else logging.INFO
            _log.log(level, "%s", fault or "the broker takes what we publish")
            self._status.update(broker_fault=fault)

    def _pass_on(self, notice: broker.Notice, rules: Delivery) -> None:
        connection, settings = self._connection, self._connection.settings
        match notice:
            case broker.Connected():
                self.ever_connected = self._has_tried = True
                qos, retain = connection.limits.qos, connection.limits.retain
                if not connection.recurring_cause:
                    lacks = ["retained messages"] * (not retain) + ["QoS 1"] * (not qos)
                    without = f", without {' or '.join(lacks)}" if lacks else ""
                    _log.info("connected to the broker at %s%s", settings.address, without)
                self._status.update(broker_connected=True, broker_fault=connection.recurring_cause)
                self._sent_by_id.clear()
                terms = Terms(retain, qos, connection.tells_refusals, settings.keepalive_s)
                rules.on_connected(terms)
            case broker.Disconnected(cause):
                self._has_tried = True
                if cause != self._status.state.broker_fault:
                    _log.warning("no broker at %s: %s; still trying", settings.address, cause)
                self._status.update(broker_connected=False, broker_fault=cause)
                rules.on_disconnected()
            case broker.Acknowledged(message_id, refusal) if message_id in self._sent_by_id:
                rules.on_acknowledged(self._sent_by_id.pop(message_id), refusal)
            case broker.Subscribed():
                rules.on_subscribed()
            case broker.Received(name, payload, retained=False) if parts := split_topic(name):
                rules.on_echo(parts[1], payload)

    def _carry_out(self, command: delivery.Command) -> None:
        connection = self._connection
        match command:
            case Publish(leaf, payload):
                qos, retain = command.policy.qos, command.policy.retain
                message_id = connection.publish(self._topic(leaf), payload, qos=qos, retain=retain)
                self._sent_by_id[message_id] = command
            case delivery.Subscribe(leaves):
                connection.subscribe(map(self._topic, leaves))
            case delivery.TryUnderMqtt5(status):
                answer = connection.publish_under_mqtt_5(self._topic("status"), status, retain=True)
                # An ACL may go by the client id, and the trial has another.
                is_unclear = answer and answer.refusal and connection.settings.client_id
                with self._rules() as rules:
                    rules.on_trial(None if is_unclear else answer)
            case ReadBacklog(sequences):
                models = self._store.qpsk_models(sequences[0], sequences[-1]) if sequences else {}
                links = self._store.links.oldest(BATCH_SIZE)
                with self._rules() as rules:
                    rules.on_backlog(command, models, links)
            case delivery.Warn(text, leaf):
                _log.warning(text, self._broker_topic(leaf))

    def _leave(self) -> None:
        """A clean disconnect cancels the will, so it waits until `offline` has arrived."""
        with self._rules(wake=True) as rules:
            rules.leave()
        deadline = time.monotonic() + _GOODBYE_S
        while rules.awaits_answer and time.monotonic() < deadline:
            self._turn(0.1)
        if self._sent_by_id:
            self._connection.abandon()
        self._connection.close()
        with self._rules():
            rules.on_closed()
        self._status.update(broker_connected=False)

    def _topic(self, leaf: str) -> str:
        return topic(self._status.state.config.site, leaf)

    def _broker_topic(self, leaf: str) -> str:
        return self._connection.settings.broker_topic(self._topic(leaf))
