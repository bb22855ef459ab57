import socket
import threading

import pytest

from edgeplc import InputError
from edgeplc.messages.broker import (
    Acknowledged,
    Connected,
    Connection,
    Disconnected,
    Received,
    Subscribed,
    retry_delay_s,
)
from edgeplc.messages.broker_settings import BrokerSettings
from support.broker import free_port
from support.commands import wait_until


def next_notice(connection, kind):
    return wait_until(lambda: [n for n in connection.poll(0.1) if isinstance(n, kind)])[0]


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_subscriptions_outlive_the_broker(mosquitto, protocol):
    settings = BrokerSettings(port=mosquitto.port, protocol=protocol)
    connection = Connection(settings, subscriptions=["a/#"])
    for payload in (b"before", b"after"):
        assert next_notice(connection, Subscribed) == Subscribed(refused=())
        connection.publish("a/b", payload)
        assert next_notice(connection, Received) == Received("a/b", payload, retained=False)
        mosquitto.stop()
        next_notice(connection, Disconnected)
        assert connection.publish("a/b", b"never queued") is None
        mosquitto.start()


@pytest.mark.parametrize(("leave", "left"), [("close", "online"), ("abandon", "offline")])
def test_the_will_follows_only_a_disorderly_end(mosquitto, leave, left):
    connection = Connection(BrokerSettings(port=mosquitto.port), will=("status", b"offline"))
    next_notice(connection, Connected)
    message_id = connection.publish("status", b"online", retain=True)
    assert next_notice(connection, Acknowledged) == Acknowledged(message_id, refusal=None)
    getattr(connection, leave)()
    assert mosquitto.first_message("status") == left


def test_an_absent_broker_is_named():
    connection = Connection(BrokerSettings(port=free_port()))
    assert next_notice(connection, Disconnected).cause == "connection refused"


def test_a_server_of_another_protocol_is_a_failed_attempt():
    with socket.create_server(("127.0.0.1", 0)) as server:
        connection = Connection(BrokerSettings(port=server.getsockname()[1]))
        connection.poll(0)
        with server.accept()[0] as peer:
            peer.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9)
            assert next_notice(connection, Disconnected)


def test_another_thread_can_end_the_wait(mosquitto):
    connection = Connection(BrokerSettings(port=mosquitto.port, keepalive_s=60000))
    next_notice(connection, Connected)
    threading.Timer(0.01, connection.wake).start()
    assert connection.poll(10000) == []


def test_the_delay_doubles_with_jitter_up_to_a_limit():
    for failures, ceiling_s in [(0, 0.5), (1, 1), (4, 8), (10**6, 30)]:
        delays = {retry_delay_s(failures) for _ in range(50)}
        assert len(delays) == 50
        assert ceiling_s / 2 <= min(delays) < max(delays) <= ceiling_s


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"host": "mqtt://localhost"}, "no scheme or port"),
        ({"host": "localhost:1"}, "no scheme or port"),
        ({"tls": False, "ca_file": "ca.pem"}, "switched off"),
        ({"key_file": "key.pem"}, "needs its certificate"),
        ({"password_file": "secret"}, "needs a username"),
        ({"username": "u", "password_file": "absent"}, "cannot read the password file absent"),
        ({"ca_file": __file__}, "no PEM certificate"),
        ({"cert_file": __file__}, "not a PEM certificate"),
    ],
)
def test_settings_that_cannot_work_are_refused_at_once(settings, words):
    with pytest.raises(InputError, match=words):
        Connection(BrokerSettings(port=free_port(), **settings))
