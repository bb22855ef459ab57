"""The subscribers on a broker that has the limits of RabbitMQ and AWS IoT.

The limits are imitated by a relay in front of mosquitto.
"""

import json
import select
import socket
import socketserver
import threading
from contextlib import closing, suppress
from urllib.request import ProxyHandler, build_opener

import pytest

from edgeplc import subscribe
from edgeplc.fleet.retained import FleetConnection
from edgeplc.fleet.sites import Selection
from edgeplc.messages.broker import Disconnected, Received, Subscribed
from edgeplc.messages.broker_settings import BrokerSettings
from support.commands import EDGEPLC, wait_until
from support.sites import Client, bursty, payload, running, stop

MODEL = bursty(1e-4)
PUBLISH, SUBSCRIBE, UNSUBSCRIBE = 3, 8, 10
WITHHELD = "the broker sends no retained messages to a wildcard"


def read_packet(stream):
    """The fixed header, and the rest."""
    head, length = stream.recv(1), 0
    while len(head) == 1 or head[-1] & 0x80:
        byte = stream.recv(1)[0]
        length |= (byte & 0x7F) << 7 * (len(head) - 1)
        head += bytes([byte])
    return head, stream.recv(length, socket.MSG_WAITALL) if length else b""


def strings(body, bytes_after_each):
    while body:
        end = 2 + int.from_bytes(body[:2])
        yield body[2:end].decode()
        body = body[end + bytes_after_each :]


class Relay(socketserver.BaseRequestHandler):
    """For MQTT 3.1.1. It passes a retained message only to an exact filter, and hangs up on more
    than 8 filters in a packet or 50 in all."""

    def handle(self):
        client, self.filters = self.request, set()
        self.server.clients.append(self)
        with suppress(OSError, IndexError), socket.create_connection(self.server.broker) as broker:
            while True:
                source = select.select([client, broker], [], [])[0][0]
                head, body = read_packet(source)
                if source is client:
                    if not self.allows(head[0] >> 4, body):
                        return
                    broker.sendall(head + body)
                elif head[0] & 0xF1 != PUBLISH << 4 | 1 or next(strings(body, 0)) in self.filters:
                    client.sendall(head + body)

    def allows(self, kind, body):
        if kind not in (SUBSCRIBE, UNSUBSCRIBE):
            return True
        named = set(strings(body[2:], kind == SUBSCRIBE))
        self.filters = self.filters | named if kind == SUBSCRIBE else self.filters - named
        return len(named) <= 8 and len(self.filters) <= 50 and not named & self.server.forbidden


@pytest.fixture
def strict(mosquitto):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads = True
        server.broker, server.port = ("127.0.0.1", mosquitto.port), server.server_address[1]
        server.clients, server.forbidden = [], set()
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def sites(mosquitto):
    """`dark` has stopped, and `lab` is running."""
    with Client(mosquitto.port) as client:
        for name, status in (("dark", b"offline"), ("lab", b"online")):
            client.publish(f"{name}/status", status)
            client.publish(f"{name}/model/8psk", payload(MODEL))
            client.publish(f"{name}/model", payload(MODEL))
        yield client


class Follower:
    def __init__(self, port, *wanted, protocol="3.1.1"):
        settings = BrokerSettings(port=port, protocol=protocol)
        self.connection = FleetConnection(settings, Selection(wanted), ["status", "model", "link"])
        self.close, self.notices = self.connection.close, []
        self.until(lambda: self.count(Subscribed))

    def count(self, kind):
        return sum(isinstance(notice, kind) for notice in self.notices)

    def heard(self, retained):
        messages = (notice for notice in self.notices if isinstance(notice, Received))
        return sorted(m.topic.removeprefix("edgeplc/") for m in messages if m.retained == retained)

    def until(self, is_done):
        wait_until(lambda: self.notices.extend(self.connection.poll(0.02)) or is_done())

    def until_fetched(self, count):
        self.until(lambda: self.count(Received) >= count and not self.connection.is_fetching)


def test_sites_that_are_heard_get_their_retained_topics_within_the_limits(strict, sites):
    names = [f"n{number:02}" for number in range(60)]
    for name in names:
        sites.publish(f"{name}/status", b"online")
    with closing(Follower(strict.port, "n*")) as follower:
        follower.until(lambda: follower.connection.caveat)
        assert "no retained message has come" in follower.connection.caveat
        for name in ("lab", *names):
            sites.publish(f"{name}/link", b"{}", retain=False)
        follower.until_fetched(121)
        assert follower.heard(retained=True) == [f"{name}/status" for name in names]
        assert (follower.count(Subscribed), follower.count(Disconnected)) == (1, 0)
        assert WITHHELD in follower.connection.caveat
        wait_until(lambda: len(strict.clients[0].filters) == 3)


def test_a_site_that_stops_during_an_outage_is_seen_after_it(strict, sites):
    with closing(Follower(strict.port, "lab", "x*")) as follower:
        follower.until_fetched(2)
        strict.clients[0].request.shutdown(socket.SHUT_RDWR)
        sites.publish("lab/status", b"offline")
        follower.until(lambda: Received("edgeplc/lab/status", b"offline", True) in follower.notices)


def test_a_broker_that_hangs_up_on_exact_filters_is_still_followed(strict, sites):
    strict.forbidden = {"edgeplc/dark/status"}
    with closing(Follower(strict.port, "dark", "*")) as follower:
        follower.until(lambda: follower.count(Subscribed) == 3 and follower.connection.caveat)
        sites.publish("lab/link", b"{}", retain=False)
        follower.until_fetched(1)
        assert follower.count(Disconnected) == 2


def test_mosquitto_is_asked_nothing_twice(mosquitto, sites):
    with closing(Follower(mosquitto.port, "lab", "*")) as follower:
        follower.until_fetched(4)
        assert follower.heard(True) == ["dark/model", "dark/status", "lab/model", "lab/status"]
        assert not follower.connection.may_miss_sites and follower.connection.caveat is None


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_an_empty_mosquitto_is_not_blamed_and_repeats_nothing(mosquitto, protocol):
    with (
        Client(mosquitto.port) as site,
        closing(Follower(mosquitto.port, protocol=protocol)) as follower,
    ):
        site.publish("lab/status", b"online")
        follower.until(lambda: follower.connection._asked)
        site.publish("lab/model", payload(MODEL))
        site.publish("lab/link", b"{}", retain=False)
        follower.until(lambda: "lab/link" in follower.heard(False))
        follower.until_fetched(3)
        assert follower.heard(False) == ["lab/link", "lab/model", "lab/status"]
        assert not follower.heard(True) and follower.connection.caveat is None


def test_once_lists_named_and_running_sites_and_says_what_it_cannot_find(strict, sites):
    sites.publish("unnamed/status", b"offline")
    command = (*EDGEPLC, "watch", "--port", strict.port, "--once", "--site", "dark", "--site", "*")
    with running(*command) as process:
        sequences = iter(range(2, 10**6))
        wait_until(
            lambda: (
                sites.publish("lab/model", payload(MODEL, next(sequences)))
                or process.poll() is not None
            )
        )
        lines, warning = process.communicate()
    rows = [(row["site"], row["state"]) for row in map(json.loads, lines.splitlines())]
    assert rows == [("dark", "offline"), ("lab", "online")] and WITHHELD in warning


@pytest.mark.parametrize("other", ["lab", "*"])
def test_the_dashboard_can_alert_on_a_named_site_that_stopped_before_it(strict, sites, other):
    options = ("--port", strict.port, "--listen", "127.0.0.1:0", "--site", "dark", "--site", other)
    with running(*EDGEPLC, "dashboard", *options) as process:
        url = process.stdout.readline().strip() + "metrics"

        def metrics():
            with build_opener(ProxyHandler({})).open(url) as answer:
                return answer.read().decode()

        wait_until(lambda: 'edgeplc_site_up{site="dark"} 0' in metrics())
        wait_until(lambda: f"\nedgeplc_dashboard_may_miss_sites {int(other == '*')}" in metrics())
        assert (WITHHELD in stop(process)) == (other == "*")


def test_the_controller_advises_a_named_site_that_stopped_before_it(strict, sites):
    with running(*EDGEPLC, "advise", "--port", strict.port, "--site", "dark", "--site", "*") as one:
        sites.wait_for_advice("dark", reason="offline", sequence=1)
        assert WITHHELD in stop(one)


def test_a_subscription_to_named_sites_gets_every_modulation(strict, sites):
    with subscribe("127.0.0.1", strict.port, sites=["lab", "dark"], modulations=True) as models:
        got = {(model.site, model.modulation) for model in map(next, [models] * 4)}
    assert got == {(site, name) for site in ("lab", "dark") for name in ("qpsk", "8psk")}
