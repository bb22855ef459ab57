"""Checks that the broker accepts the login, and that a published message arrives.

It logs in under an id of its own, so that a running daemon keeps its connection. Its message goes
to the leaf `doctor`, which no subscriber acts on, and is not retained.
"""

import os
import time
from contextlib import closing
from dataclasses import dataclass

import msgspec
from msgspec.structs import replace

from edgeplc._errors import InputError
from edgeplc.agent.doctor.check_result import CheckResult
from edgeplc.messages.broker import (
    TOO_LARGE,
    Acknowledged,
    Connected,
    Connection,
    Disconnected,
    Notice,
    Received,
)
from edgeplc.messages.broker_settings import BrokerSettings
from edgeplc.messages.times import format_time
from edgeplc.messages.topics import topic

#: The remedy is chosen by the first of these words that occurs in the cause.
_REMEDIES = {
    "identifier": "check keepalive_s in [mqtt], and that the broker takes doctor's own client id",
    "protocol version": "change protocol in [mqtt]",
    "refused the login": "check username and password_file in [mqtt], and the broker's own users",
    "WebSocket": "check transport, tls and port in [mqtt]",
    "TLS": "check tls, ca_file, cert_file and port in [mqtt], and this host's date",
    "resolve": "check host in [mqtt], and this host's DNS",
}
_REMEDY = "start the broker, or check host and port in [mqtt] and any firewall between"
_LEAF = "doctor"
# The first release's ACL lacks that leaf, but allows any under `model`.
_OLDER_ACL_LEAF = "model/doctor"
# A model with a mains cycle takes several thousand bytes, and hardly any takes less than 1,300.
_LARGE_MODEL_BYTES, _SMALL_MODEL_BYTES = 8000, 1300
# How long a message may take to come back once it is acknowledged, and in all.
_ECHO_S, _ANSWER_S = 2.0, 10.0


@dataclass
class _Outcome:
    has_arrived: bool = False
    #: The broker says that it took the message, which only MQTT 5 does.
    is_taken: bool = False
    #: Why the broker dropped the message, or hung up.
    refusal: str | None = None
    #: The site's `status`, if the broker showed it.
    status: bytes | None = None

    @property
    def has_passed(self) -> bool:
        return self.has_arrived or self.is_taken


def check_broker(site: str, settings: BrokerSettings, *, is_running: bool) -> CheckResult:
    """`is_running` says whether the site's daemon is running."""
    watched = [topic(site, leaf) for leaf in ("status", _LEAF, _OLDER_ACL_LEAF)]
    try:
        connection = Connection(replace(settings, client_id=None), subscriptions=watched)
    except InputError as error:
        return CheckResult("broker", "FAIL", str(error), "correct the file, or its key in [mqtt]")
    with closing(connection):
        if cause := _log_in(connection):
            remedy = next((text for word, text in _REMEDIES.items() if word in cause), _REMEDY)
            return CheckResult("broker", "FAIL", f"{settings.address}: {cause}", remedy)
        if settings.protocol != "5":
            # A broker may allow each user one connection, and the trials log in too.
            connection.close()
            if lack := connection.missing_features(topic(site, _LEAF)):
                problem, _, remedy = lack.partition(": ")
                return CheckResult("broker", "FAIL", f"{settings.address}: {problem}", remedy)
        return _check_arrival(site, connection, is_running)


def _check_arrival(site: str, connection: Connection, is_running: bool) -> CheckResult:
    settings = connection.settings
    login = f"logged in at {settings.address}, {'with' if settings.uses_tls else 'without'} TLS"
    topics = settings.broker_topic(topic(site, "#"))
    # JSON may end in spaces.
    leaf, payload = _LEAF, _message(site).ljust(_LARGE_MODEL_BYTES)
    outcome = _send(connection, topic(site, leaf), payload)
    if (outcome.refusal or "").startswith(TOO_LARGE):
        takes_small = _send(connection, topic(site, leaf), payload[:_SMALL_MODEL_BYTES]).has_passed
        verb = "may drop" if takes_small else "drops"
        return CheckResult(
            "broker",
            "note" if takes_small else "FAIL",
            f"{login}, but it {verb} models: {outcome.refusal}",
            "raise its limit; in mosquitto, max_packet_size or message_size_limit",
        )
    if not outcome.has_passed:
        # An ACL may be older than that leaf. To repeat the status changes nothing.
        if outcome.status == b"online" or (outcome.status == b"offline" and not is_running):
            leaf, payload = "status", outcome.status
        else:
            leaf, payload = _OLDER_ACL_LEAF, _message(site)
        outcome = _send(connection, topic(site, leaf), payload)
    if outcome.has_arrived:
        return CheckResult("broker", "ok", f"{login}; a message arrived")
    if outcome.is_taken:
        name = settings.broker_topic(topic(site, leaf))
        detail = f"{login}; it takes a message on {name}, but does not let this user see it arrive"
        return CheckResult("broker", "note", detail, f"let this user read {topics} in its ACL")
    remedy = f"let this user write and read {topics} in the broker's ACL"
    if settings.username and settings.username != site:
        remedy = f'the shipped ACL needs username and site ("{site}") to be the same; or {remedy}'
    if settings.client_id:
        remedy += "; an ACL by client id also stops doctor, which has an id of its own"
    loss = f"it drops messages under {topics}: {outcome.refusal}"
    if not outcome.refusal:
        loss = f"it seems to drop messages under {topics}, since none comes back"
    return CheckResult("broker", "FAIL", f"{login}, but {loss}", remedy)


def _log_in(connection: Connection) -> str | None:
    """Returns the cause if the login fails."""
    while True:
        for notice in connection.poll(1.0):
            if isinstance(notice, Connected | Disconnected):
                return notice.cause if isinstance(notice, Disconnected) else None


def _message(site: str) -> bytes:
    fields = {"site": site, "time": format_time(time.time()), "token": os.urandom(8).hex()}
    return msgspec.json.encode({"schema": "edgeplc.doctor/1"} | fields)


def _send(connection: Connection, name: str, payload: bytes) -> _Outcome:
    if not connection.connected and (cause := _log_in(connection)):
        return _Outcome(refusal=cause)
    outcome, deadline = _Outcome(), time.monotonic() + _ANSWER_S
    connection.publish(name, payload)
    while connection.connected and not (outcome.has_arrived or outcome.refusal):
        if (left_s := deadline - time.monotonic()) <= 0:
            break
        for notice in connection.poll(left_s):
            _take(notice, Received(name, payload, retained=False), outcome)
            if isinstance(notice, Acknowledged):
                outcome.is_taken = connection.tells_refusals and not notice.refusal
                deadline = time.monotonic() + _ECHO_S
    if outcome.has_arrived or connection.tells_refusals:
        return outcome
    # Some brokers hang up on a message that is forbidden or too large.
    has_hung_up = not connection.connected
    if has_hung_up:
        _log_in(connection)
    if answer := connection.publish_under_mqtt_5(name, payload):
        outcome.is_taken = not (answer.refusal or has_hung_up)
        outcome.refusal = answer.refusal or outcome.refusal
    return outcome


def _take(notice: Notice, echo: Received, outcome: _Outcome) -> None:
    if notice == echo:
        outcome.has_arrived = True
    elif isinstance(notice, Received) and notice.topic.endswith("/status"):
        outcome.status = notice.payload
    elif isinstance(notice, Acknowledged):
        outcome.refusal = notice.refusal
    elif isinstance(notice, Disconnected):
        outcome.refusal = notice.cause
