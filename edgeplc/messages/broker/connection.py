"""A connection to the broker that comes back by itself.

It has no thread and takes no callback, so no exception can be lost: its owner calls `poll` in a
loop and acts on what comes back. Nothing is queued while the broker is away. The owner names topics
from `edgeplc/`, and asks for the QoS and retention that it would like. The connection puts in the
`topic_prefix`, and lowers the rest to what the settings and the broker allow.

Under MQTT 3.1.1 a broker hangs up without a word, whatever it objects to. So the cause is worked
out here, from trial logins and from the pattern of the closes.
"""

import itertools
import os
import random
import select
import time
import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import msgspec

from edgeplc._text import printable
from edgeplc.messages.broker import causes
from edgeplc.messages.broker.notices import Acknowledged, Disconnected, Notice
from edgeplc.messages.broker.session import BrokerSession, Login, Outgoing, SendLimits
from edgeplc.messages.broker_settings import (
    BrokerSettings,
    check_settings,
    read_password,
    tls_context,
)

_FIRST_DELAY_S, _MAX_DELAY_S = 0.5, 30.0
# A connection that ends sooner than this counts as a failed attempt.
_STABLE_CONNECTION_S = 2.0
# Another client with our id, and with delays like ours, would have come back by then.
_UNCONTESTED_S = _MAX_DELAY_S + 5
# A broker that is restarted twice closes two connections in a row, so it takes a third.
_SUSPECT_CLOSES = 3
_TRIAL_LOGIN_S = 3.0
_MAX_UNACKNOWLEDGED = 4096


def retry_delay_s(failures: int) -> float:
    """Doubles with each failure. The jitter keeps a fleet from returning all at once."""
    ceiling_s = min(_FIRST_DELAY_S * 2.0 ** min(failures, 16), _MAX_DELAY_S)
    return random.uniform(ceiling_s / 2, ceiling_s)


class Connection:
    """Only `wake` is thread-safe. Settings that can never work raise InputError at once."""

    def __init__(
        self,
        settings: BrokerSettings,
        *,
        client_id: str = "",
        will: tuple[str, bytes] | None = None,
        subscriptions: Iterable[str] = (),
        subscription_qos: int = 0,
    ) -> None:
        """`will` is a topic and its retained payload. The settings override the id and the QoS.

        Sessions are clean, so subscribing at QoS 1 saves nothing over a reconnect.
        """
        check_settings(settings)
        self.settings = settings
        self.connected = False
        #: What may be sent on the present connection, or on the last.
        self.limits = SendLimits(qos=0 if settings.qos == 0 else 1, retain=settings.retain)
        #: Why connections keep being closed soon after the login. None once one has lasted.
        self.recurring_cause: str | None = None
        self._configured = self._next_limits = self.limits
        self._login = Login(settings, read_password(settings), tls_context(settings))
        self._fixed_id = settings.client_id or client_id
        self._will = self._outgoing(*will) if will else None
        self._subscriptions = tuple(subscriptions)
        self._subscription_qos = subscription_qos if settings.qos is None else settings.qos
        self._session: BrokerSession | None = None
        self._message_ids = itertools.count(1)
        # For each of the last connections that were closed in a row: was a message unanswered?
        self._closes: list[bool] = []
        self._failures = 0
        self._retry_at = 0.0
        self._may_log_in_twice = True
        self._alarm = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        weakref.finalize(self, os.close, self._alarm).atexit = False

    def poll(self, timeout_s: float) -> list[Notice]:
        """What has happened, waiting up to `timeout_s`. An attempt to connect can take longer."""
        if self._session is None and time.monotonic() >= self._retry_at:
            self._session = self._new_session(self._next_limits, self._will)
        if self._session is None:
            watched = select.poll()
            watched.register(self._alarm, select.POLLIN)
            watched.poll(max(min(timeout_s, self._retry_at - time.monotonic()), 0) * 1000)
            notices = []
        else:
            notices = self._exchange(self._session, timeout_s)
        with suppress(BlockingIOError):
            os.eventfd_read(self._alarm)
        return notices

    def subscribe(self, filters: Iterable[str], qos: int = 0) -> None:
        """For the present connection only."""
        if self._session and self.connected:
            self._session.subscribe([self.settings.broker_topic(name) for name in filters], qos)

    def unsubscribe(self, filters: Iterable[str]) -> None:
        if self._session and self.connected:
            self._session.unsubscribe([self.settings.broker_topic(name) for name in filters])

    def publish(
        self, topic: str, payload: bytes, *, qos: int = 1, retain: bool = False
    ) -> int | None:
        """The message's id, or None if the broker is away or too far behind to be sent more."""
        if not (self._session and self.connected) or self.unacknowledged >= _MAX_UNACKNOWLEDGED:
            return None
        message_id = next(self._message_ids)
        self._session.publish(message_id, self._outgoing(topic, payload, qos, retain))
        return message_id

    @property
    def unacknowledged(self) -> int:
        return self._session.unacknowledged if self._session else 0

    @property
    def tells_refusals(self) -> bool:
        """Whether a message that the broker drops is acknowledged with a refusal."""
        return self.settings.protocol == "5" and self.limits.qos > 0

    def missing_features(self, topic: str) -> str | None:
        """Says what the settings ask for and the broker lacks. Nothing is published on `topic`."""
        return self._missing_features(self._outgoing(topic, b""))

    def publish_under_mqtt_5(
        self, topic: str, payload: bytes, *, retain: bool = False
    ) -> Acknowledged | None:
        """Publishes from a second login, whose answer says what this one's cannot.

        It blocks for a few seconds at most. None if the broker will not tell.
        """
        if not (self._session and self._may_log_in_twice):
            return None
        login = replace(self._login, settings=msgspec.structs.replace(self.settings, protocol="5"))
        trial = BrokerSession(login, _random_id(), replace(self.limits, qos=1), will=None)
        if _await_trial(trial, lambda: trial.has_logged_in) and trial.limits.qos:
            trial.publish(0, self._outgoing(topic, payload, 1, retain))
            _await_trial(trial, lambda: not trial.unacknowledged)
        trial.close()
        # A broker may allow each user one connection, and end the older.
        self._session.exchange(0)
        self._may_log_in_twice = not self._session.has_ended
        return next((notice for notice in trial.notices if isinstance(notice, Acknowledged)), None)

    def wake(self) -> None:
        """Makes `poll` return. Any thread or signal handler may call this."""
        os.eventfd_write(self._alarm, 1)

    def hurry(self) -> None:
        """Starts the back-off again, with an attempt at the next `poll`."""
        self._failures, self._retry_at = 0, 0.0

    def close(self) -> None:
        """Disconnects cleanly, so the broker discards the will."""
        if self._session is not None:
            self._session.close()
        self.abandon()

    def abandon(self) -> None:
        """Closes the socket without a DISCONNECT, so the broker publishes the will."""
        if self._session is not None:
            self._session.abandon()
        self._session, self.connected = None, False

    def _outgoing(self, topic: str, payload: bytes, qos: int = 1, retain: bool = True) -> Outgoing:
        return Outgoing(self.settings.broker_topic(topic), payload, qos, retain)

    def _new_session(self, limits: SendLimits, will: Outgoing | None) -> BrokerSession:
        return BrokerSession(self._login, self._fixed_id or _random_id(), limits, will)

    def _exchange(self, session: BrokerSession, timeout_s: float) -> list[Notice]:
        session.exchange(timeout_s, self._alarm)
        if session.has_logged_in and not self.connected:
            self.connected, self.limits = True, session.limits
            self._next_limits = self._configured
            if self._subscriptions and not session.has_ended:
                self.subscribe(self._subscriptions, self._subscription_qos)
        age_s = time.monotonic() - session.started_at
        if age_s > _UNCONTESTED_S:
            self._closes, self.recurring_cause = [], None
        notices, session.notices = session.notices, []
        if session.has_ended:
            self.abandon()
            if not self._lower_will(session):
                notices.append(Disconnected(printable(self._cause_of_end(session))))
                if session.has_logged_in and age_s > _STABLE_CONNECTION_S:
                    self._failures = 0
                self._retry_at = time.monotonic() + retry_delay_s(self._failures)
                self._failures += 1
        return notices

    def _lower_will(self, session: BrokerSession) -> bool:
        """Drops the retention or QoS that the broker refused in our will. True if it did so."""
        tried = self._next_limits
        if not session.has_logged_in and session.reason == "Retain not supported":
            self._next_limits = replace(tried, retain=False)
        elif not session.has_logged_in and session.reason == "QoS not supported":
            self._next_limits = replace(tried, qos=0)
        return self._next_limits != tried

    def _cause_of_end(self, session: BrokerSession) -> str:
        if session.has_logged_in and session.cause is None:
            return self._cause_of_close(session)
        self._closes, self.recurring_cause = [], None
        if session.reason == "Session taken over" and self._fixed_id:
            self.recurring_cause = causes.of_duplicate_id(self._fixed_id, is_certain=True)
        if cause := self.recurring_cause or session.cause:
            return cause
        if self._will and self._accepts_will(self._will, SendLimits(qos=0, retain=False)):
            return self._missing_features(self._will) or causes.CLOSED_AT_LOGIN
        return causes.of_close_at_any_login(self.settings)

    def _cause_of_close(self, session: BrokerSession) -> str:
        self._closes = [*self._closes, session.awaits_answer][-_SUSPECT_CLOSES:]
        is_proven = self._will or session.has_been_acknowledged or self.settings.protocol == "5"
        if session.last_sent and not is_proven:
            self.recurring_cause = self._missing_features(session.last_sent)
        if not self.recurring_cause and len(self._closes) == _SUSPECT_CLOSES:
            if all(self._closes):
                self.recurring_cause = causes.of_closes_at_messages(self._fixed_id)
            elif self._fixed_id:
                self.recurring_cause = causes.of_duplicate_id(self._fixed_id, is_certain=False)
        return self.recurring_cause or causes.CLOSED

    def _missing_features(self, message: Outgoing) -> str | None:
        wanted = self._configured
        lacks_retain = (
            wanted.retain and self._accepts_will(message, SendLimits(0, retain=True)) is False
        )
        lacks_qos = (
            wanted.qos > 0 and self._accepts_will(message, SendLimits(1, retain=False)) is False
        )
        cause = causes.of_missing_features(lacks_retain=lacks_retain, lacks_qos=lacks_qos)
        # A broker that hangs up on every login lacks neither.
        return cause if cause and self._accepts_will(message, SendLimits(0, retain=False)) else None

    def _accepts_will(self, will: Outgoing, limits: SendLimits) -> bool | None:
        """Logs in with that will, and out again. False if the broker hangs up, None if unclear."""
        trial = self._new_session(limits, will._replace(qos=1, retain=True))
        _await_trial(trial, lambda: trial.has_logged_in)
        has_hung_up = trial.has_ended and trial.cause is None
        trial.close()
        return True if trial.has_logged_in else (False if has_hung_up else None)


def _random_id() -> str:
    return f"edgeplc{os.urandom(8).hex()}"


def _await_trial(trial: BrokerSession, is_done: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + _TRIAL_LOGIN_S
    while not (is_done() or trial.has_ended) and time.monotonic() < deadline:
        trial.notices = [notice for notice in trial.notices if isinstance(notice, Acknowledged)]
        trial.exchange(0.1)
    return is_done()
