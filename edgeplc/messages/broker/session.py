"""One login to the broker, within the limits that the broker states under MQTT 5.

Each has a new paho client, so no old message is resent. paho obeys none of the limits, so messages
wait here until the broker's Receive Maximum has room for them.
"""

import logging
import select
import socket
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from ssl import SSLContext
from typing import Any, NamedTuple

from paho.mqtt.client import DISCONNECT, PUBACK, Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from edgeplc.messages.broker import causes
from edgeplc.messages.broker.notices import (
    TOO_LARGE,
    Acknowledged,
    Connected,
    Notice,
    Received,
    Subscribed,
)
from edgeplc.messages.broker_settings import BrokerSettings

_HANDSHAKE_S = 15.0
_PACKETS_PER_EXCHANGE = 256
_PROTOCOLS = {"3.1.1": MQTTProtocolVersion.MQTTv311, "5": MQTTProtocolVersion.MQTTv5}
# mosquitto's default Receive Maximum, which MQTT 3.1.1 gives it no way to state.
_MAX_IN_FLIGHT = 20
# At QoS 0, a close that comes this soon after a message may be the answer to it.
_ANSWER_S = 0.2
# AWS IoT takes no more in one SUBSCRIBE.
_MAX_FILTERS_PER_PACKET = 8
_UNSPECIFIED_ERROR, _PACKET_TOO_LARGE = 0x80, 0x95


class Outgoing(NamedTuple):
    #: As the broker knows it.
    topic: str
    payload: bytes
    qos: int
    retain: bool

    @property
    def packet_bytes(self) -> int:
        """The size of its PUBLISH packet under MQTT 5, with no properties."""
        body = 2 + len(self.topic.encode()) + 2 * self.qos + 1 + len(self.payload)
        return 1 + (body.bit_length() + 6) // 7 + body


@dataclass(frozen=True)
class SendLimits:
    """What may be sent."""

    qos: int
    retain: bool
    in_flight: int = _MAX_IN_FLIGHT
    packet_bytes: int | None = None

    def applied_to(self, message: Outgoing) -> Outgoing:
        qos, retain = min(message.qos, self.qos), message.retain and self.retain
        return message._replace(qos=qos, retain=retain)


@dataclass(frozen=True)
class Login:
    settings: BrokerSettings
    password: bytes | None
    tls: SSLContext | None


class _PahoClient(Client):
    """paho's client, mended where its releases differ or fail. Nothing else uses its internals."""

    #: From the broker's DISCONNECT. paho 2.1 drops a reason that comes with no properties.
    disconnect_reason: ReasonCode | None = None
    #: Of the PUBACK being handled. mosquitto says so with a code that paho does not allow there.
    was_too_large = False

    def change_keepalive(self, keepalive_s: int) -> None:
        """paho 2.1 ignores the broker's keep-alive, and its setter refuses once connected."""
        self._keepalive = keepalive_s

    def send_without_delay(self) -> None:
        stream = getattr(self.socket(), "_socket", self.socket())
        if isinstance(stream, socket.socket):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _packet_handle(self) -> MQTTErrorCode:
        kind, body = self._in_packet["command"] & 0xF0, self._in_packet["packet"]
        if kind == DISCONNECT and body:
            self.disconnect_reason = ReasonCode(PacketTypes.DISCONNECT, identifier=body[0])
        self.was_too_large = kind == PUBACK and len(body) > 2 and body[2] == _PACKET_TOO_LARGE
        if self.was_too_large:
            body[2] = _UNSPECIFIED_ERROR
        return super()._packet_handle()

    def _sock_send(self, buf: bytes | bytearray) -> int:
        # A WebSocket frame that is partly written counts as 0 bytes. paho then forgets the
        # packet, and garbles the next. This way it comes back to finish the frame.
        if not (written := super()._sock_send(buf)):
            raise BlockingIOError
        return written


class BrokerSession:
    """Its owner calls `exchange` until `has_ended`, and empties `notices`."""

    def __init__(
        self, login: Login, client_id: str, limits: SendLimits, will: Outgoing | None
    ) -> None:
        """Blocks while the socket is opened."""
        self.limits = limits
        self.notices: list[Notice] = []
        self.started_at = time.monotonic()
        self.has_logged_in = self.has_ended = self.has_been_acknowledged = False
        #: Why it ended, or None if the broker hung up without a word.
        self.cause: str | None = None
        #: The code with which the broker refused the login or ended the session.
        self.reason: ReasonCode | None = None
        self.last_sent: Outgoing | None = None
        self._settings = settings = login.settings
        self._waiting: deque[tuple[int, Outgoing]] = deque()
        # Our message ids: by paho's at QoS 1, and those that paho has yet to write at QoS 0.
        self._in_flight: dict[int, int] = {}
        self._unwritten: list[int] = []
        self._sent_at = 0.0
        # The filters of each SUBSCRIBE that awaits its answer, by paho's id.
        self._subscribing: dict[int | None, Sequence[str]] = {}
        self._refused_filters: list[str] = []
        self._client = self._new_client(login, client_id, will and limits.applied_to(will))
        try:
            self._client.connect(settings.host, settings.tcp_port, settings.keepalive_s)
            self._client.send_without_delay()
        except (OSError, UnicodeError) as error:
            self._end(causes.of_error(error, settings, has_logged_in=False))

    @property
    def keepalive_s(self) -> int:
        return self._client.keepalive

    @property
    def unacknowledged(self) -> int:
        return len(self._waiting) + len(self._in_flight) + len(self._unwritten)

    @property
    def awaits_answer(self) -> bool:
        if self.limits.qos:
            return bool(self._in_flight)
        return time.monotonic() - self._sent_at < _ANSWER_S

    def subscribe(self, filters: Sequence[str], qos: int) -> None:
        """One `Subscribed` follows, once the broker has answered all that was asked."""
        for some in _in_packets(filters):
            _, mid = self._client.subscribe([(name, qos) for name in some])
            self._subscribing[mid] = some

    def unsubscribe(self, filters: Sequence[str]) -> None:
        for some in _in_packets(filters):
            self._client.unsubscribe(some)

    def publish(self, message_id: int, message: Outgoing) -> None:
        message, max_bytes = self.limits.applied_to(message), self.limits.packet_bytes
        if max_bytes and message.packet_bytes > max_bytes:
            refusal = f"{TOO_LARGE}, since it takes at most {max_bytes:,} bytes"
            self.notices.append(Acknowledged(message_id, refusal))
        else:
            self._waiting.append((message_id, message))
            self._send_waiting()

    def exchange(self, timeout_s: float, alarm: int | None = None) -> None:
        """Waits for the socket, or for the descriptor `alarm`, and then reads and writes."""
        if self.has_ended:
            return
        client = self._client
        self._wait(min(timeout_s, self.keepalive_s / 4), alarm)
        try:
            self._read()
        except Exception:
            # paho parses whatever answers on the port, and fails on it in many ways.
            self._end(self.cause or "what answers there does not speak MQTT")
            return
        if client.want_write():
            client.loop_write()
        self._send_waiting()
        client.loop_misc()
        if client.socket() is None:
            self._end(self.cause)
        elif not self.has_logged_in and time.monotonic() - self.started_at > _HANDSHAKE_S:
            self._end("the broker did not answer the login")

    def close(self) -> None:
        """Disconnects cleanly, so the broker discards the will."""
        self._client.disconnect()
        self.abandon()

    def abandon(self) -> None:
        if (stream := self._client.socket()) is not None:
            stream.close()
        self.has_ended = True

    def _end(self, cause: str | None) -> None:
        self.cause = cause
        self.abandon()

    def _new_client(self, login: Login, client_id: str, will: Outgoing | None) -> _PahoClient:
        settings = login.settings
        client = _PahoClient(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=_PROTOCOLS[settings.protocol],
            transport=settings.transport,
            reconnect_on_failure=False,
        )
        client.max_inflight_messages_set(0)
        if settings.username:
            # paho sends bytes as they are, though it declares a str.
            password: Any = login.password
            client.username_pw_set(settings.username, password)
        if login.tls:
            client.tls_set_context(login.tls)
        if will:
            client.will_set(*will)
        # The cause of a failed read, such as a TLS alert, goes only to paho's log.
        logger = logging.Logger("paho", logging.ERROR)
        logger.addFilter(self._on_error_logged)
        client.enable_logger(logger)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message
        client.on_publish = self._on_publish
        client.on_subscribe = self._on_subscribe
        return client

    def _wait(self, timeout_s: float, alarm: int | None) -> None:
        stream: Any = self._client.socket()
        # TLS may hold bytes that have already left the socket.
        if stream is None or self.notices or (hasattr(stream, "pending") and stream.pending()):
            return
        watched = select.poll()
        watched.register(stream, select.POLLIN | (select.POLLOUT * self._client.want_write()))
        if alarm is not None:
            watched.register(alarm, select.POLLIN)
        watched.poll(max(timeout_s, 0) * 1000)

    def _read(self) -> None:
        for _ in range(_PACKETS_PER_EXCHANGE):
            noticed = len(self.notices)
            self._client.loop_read()
            if len(self.notices) == noticed:
                return

    def _send_waiting(self) -> None:
        client = self._client
        while client.socket() is not None and not client.want_write():
            self.notices += [Acknowledged(message_id, None) for message_id in self._unwritten]
            self._unwritten.clear()
            is_full = len(self._in_flight) >= self.limits.in_flight
            if not self._waiting or (is_full and self._waiting[0][1].qos):
                return
            message_id, message = self._waiting.popleft()
            self.last_sent, self._sent_at = message, time.monotonic()
            sent = client.publish(*message)
            if message.qos:
                self._in_flight[sent.mid] = message_id
            elif sent.rc == MQTTErrorCode.MQTT_ERR_SUCCESS:
                self._unwritten.append(message_id)

    def _on_error_logged(self, record: logging.LogRecord) -> bool:
        errors = [item for item in record.args or () if isinstance(item, OSError)]
        if errors and not self.cause:
            self.cause = causes.of_error(errors[0], self._settings, self.has_logged_in)
        return False

    def _on_connect(self, _: Any, __: Any, ___: Any, reason: ReasonCode, stated: Any) -> None:
        if reason.is_failure:
            self.reason = reason
            self.cause = f"the broker refused the login: {str(reason).lower()}"
            return
        self.has_logged_in = True
        self.limits = SendLimits(
            qos=min(self.limits.qos, getattr(stated, "MaximumQoS", 1)),
            retain=self.limits.retain and bool(getattr(stated, "RetainAvailable", True)),
            in_flight=min(_MAX_IN_FLIGHT, getattr(stated, "ReceiveMaximum", _MAX_IN_FLIGHT)),
            packet_bytes=getattr(stated, "MaximumPacketSize", None),
        )
        ours_s = self._settings.keepalive_s
        self._client.change_keepalive(min(getattr(stated, "ServerKeepAlive", 0) or ours_s, ours_s))
        self.notices.append(Connected())

    def _on_disconnect(self, _: Any, __: Any, flags: Any, reason: ReasonCode, ___: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self.reason = self._client.disconnect_reason or reason
            self.cause = f"the broker ended the connection: {str(self.reason).lower()}"
        elif reason == "Keep alive timeout":
            self.cause = "the broker stopped answering"

    def _on_message(self, _: Any, __: Any, message: MQTTMessage) -> None:
        topic = self._settings.local_topic(message.topic)
        self.notices.append(Received(topic, bytes(message.payload), bool(message.retain)))

    def _on_publish(self, _: Any, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
        if (message_id := self._in_flight.pop(mid, None)) is not None:
            refusal = TOO_LARGE if self._client.was_too_large else str(reason).lower()
            self.has_been_acknowledged = True
            self.notices.append(Acknowledged(message_id, refusal if reason.is_failure else None))

    def _on_subscribe(self, _: Any, __: Any, mid: int, reasons: list[ReasonCode], ___: Any) -> None:
        answers = zip(self._subscribing.pop(mid, ()), reasons, strict=False)
        self._refused_filters += [name for name, why in answers if why.is_failure]
        if not self._subscribing:
            self.notices.append(Subscribed(tuple(self._refused_filters)))
            self._refused_filters.clear()


def _in_packets(filters: Sequence[str]) -> list[list[str]]:
    starts = range(0, len(filters), _MAX_FILTERS_PER_PACKET)
    return [list(filters[start : start + _MAX_FILTERS_PER_PACKET]) for start in starts]
