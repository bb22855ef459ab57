"""The publisher and a real store, on brokers that drop messages or go away."""

import json
import socket
import threading
import time
from contextlib import contextmanager

import pytest

from edgeplc.agent.config import Config
from edgeplc.agent.publisher import Publisher, Round, backfill, connection_for, receipts
from edgeplc.agent.status import DaemonState, Status
from edgeplc.messages.broker_settings import BrokerSettings
from edgeplc.store.database import DaemonRun
from edgeplc.store.records import Record, pack_payloads
from edgeplc.store.writer import Store
from support.broker import hanging_up_at, open_broker
from support.commands import wait_until
from support.daemon import Listener

OPEN, READ_ONLY = "topic readwrite #\n", "topic read #\n"


@pytest.fixture(autouse=True)
def quick(tmp_path, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    monkeypatch.setattr(receipts, "_ECHO_S", 0.2)


class Site:
    def __init__(self, directory, settings):
        self.status = Status(DaemonState(config=Config(mqtt=settings), source=""))
        self.store = Store(directory, DaemonRun(0, "lab", "cenelec-a", "trace", 1), "", 10**8)
        self.publisher = Publisher(connection_for("lab", settings), self.store, self.status)

    @property
    def receipts(self):
        return self.publisher._delivery._session.receipts

    def make_rounds(self, count, padding=0):
        for _ in range(count):
            sequence = self.store.sequencer.next()
            link = json.dumps({"sequence": sequence}).encode()
            model = link + b" " * padding
            self.store.add(Record("models", 0, 0, sequence, body=pack_payloads([model])))
            self.store.commit(dict)
            self.publisher.offer_round(Round(sequence, (("model", model),)))
            self.publisher.offer_link(link)

    def wait_for_fault(self, words):
        wait_until(lambda: words in (self.status.state.broker_fault or "none"))

    def wait_until_idle(self):
        wait_until(lambda: self.publisher.is_idle)


@contextmanager
def running_site(directory, port, **keys):
    site = Site(directory / "state", BrokerSettings(port=port, **keys))
    thread = threading.Thread(target=site.publisher.run, daemon=True)
    thread.start()
    try:
        wait_until(lambda: site.status.state.broker_connected or site.status.state.broker_fault)
        yield site
    finally:
        site.publisher.stop()
        thread.join()
        site.store.close(dict)


def guarded_broker(directory, rules):
    (directory / "acl").write_text(rules)
    return open_broker(directory, f"acl_file {directory}/acl")


def wait_for_all(listener, last, *leaves):
    wait_until(lambda: set(listener.sequences(*leaves)) == set(range(1, last + 1)))


@pytest.mark.parametrize("keys", [{}, {"protocol": "5"}, {"protocol": "5", "qos": 0}])
def test_a_mended_acl_brings_the_status_and_the_dropped_models(tmp_path, keys):
    with (
        guarded_broker(tmp_path, READ_ONLY) as broker,
        Listener(broker.port) as listener,
        running_site(tmp_path, broker.port, **keys) as site,
    ):
        site.make_rounds(20)
        site.publisher.offer_event(b"{}")
        site.wait_for_fault("what we publish")
        site.wait_until_idle()
        (tmp_path / "acl").write_text(OPEN)
        broker.reload()
        site.make_rounds(1)
        wait_for_all(listener, 21, "model", "backfill")
        assert broker.first_message("edgeplc/lab/status") == "online"
        site.wait_for_fault("none")
        wait_until(lambda: not len(site.store.outbox))
        assert keys != {"protocol": "5"} or listener.payloads("event") == [b"{}"]


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_the_status_is_mended_on_a_dead_line_too(tmp_path, protocol):
    with (
        guarded_broker(tmp_path, READ_ONLY) as broker,
        running_site(tmp_path, broker.port, protocol=protocol) as site,
    ):
        site.wait_for_fault("what we publish")
        (tmp_path / "acl").write_text(OPEN)
        broker.reload()
        assert broker.first_message("edgeplc/lab/status") == "online"


WRITE_ONLY = "topic read #\nuser lab\ntopic write #\n"


@pytest.mark.parametrize(
    ("protocol", "mended"),
    [("5", WRITE_ONLY), ("3.1.1", WRITE_ONLY), ("3.1.1", WRITE_ONLY + OPEN)],
    ids=["5", "write only", "3.1.1"],
)
def test_a_mended_acl_needs_no_new_round(tmp_path, monkeypatch, protocol, mended):
    if mended == WRITE_ONLY:
        monkeypatch.setattr(receipts, "_REFUSED_TRIAL_PERIOD_S", 0.3)
    with (
        guarded_broker(tmp_path, READ_ONLY) as broker,
        Listener(broker.port) as listener,
        running_site(tmp_path, broker.port, protocol=protocol, username="lab") as site,
    ):
        site.make_rounds(5)
        site.wait_for_fault("not authorized")
        wait_until(lambda: site.receipts.is_shut_out)
        site.wait_until_idle()
        (tmp_path / "acl").write_text(mended)
        broker.reload()
        wait_for_all(listener, 5, "model", "backfill")
        assert json.loads(broker.first_message("edgeplc/lab/model")) == {"sequence": 5}
        assert broker.first_message("edgeplc/lab/status") == "online"
        site.wait_for_fault("none")


def test_a_site_that_may_only_write_has_no_fault(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(receipts, "_TRIAL_PERIOD_S", 0.3)
    with (
        guarded_broker(tmp_path, WRITE_ONLY) as broker,
        running_site(tmp_path, broker.port, username="lab") as site,
    ):
        site.make_rounds(1)
        wait_until(lambda: site.receipts._write_only_at)
        site.make_rounds(3)
        wait_until(lambda: site.receipts._write_only_at == 4)
        assert "drop" not in caplog.text
        (tmp_path / "acl").write_text(READ_ONLY)
        broker.reload()
        site.wait_for_fault("drops what we publish: not authorized")


def test_a_trial_that_ends_the_connection_is_not_repeated(tmp_path):
    (tmp_path / "acl").write_text(WRITE_ONLY)
    settings = f"acl_file {tmp_path}/acl\nuse_username_as_clientid true"
    with (
        open_broker(tmp_path, settings) as broker,
        running_site(tmp_path, broker.port, username="lab") as site,
    ):
        site.wait_for_fault("seems to drop")
        assert site.status.state.broker_connected


@pytest.mark.parametrize("qos", [0, 1])
def test_a_broker_that_hangs_up_on_late_link_reports_is_still_used(
    tmp_path, monkeypatch, mosquitto, qos
):
    monkeypatch.setattr(backfill, "_MARGIN_S", 0)
    with (
        hanging_up_at(mosquitto.port, b"backfill/link") as port,
        running_site(tmp_path, port, qos=qos) as site,
    ):

        def has_given_up():
            site.store.links.add(b"{}", 0, is_live=False)
            return site.store.links.discarded

        wait_until(has_given_up)
        site.wait_until_idle()
        assert site.status.state.broker_fault is None


def test_models_that_were_dropped_silently_are_sent_by_the_next_run(tmp_path):
    with guarded_broker(tmp_path, READ_ONLY) as broker, Listener(broker.port) as listener:
        with running_site(tmp_path, broker.port) as site:
            site.make_rounds(3)
            site.wait_until_idle()
        (tmp_path / "acl").write_text(OPEN)
        broker.reload()
        with running_site(tmp_path, broker.port) as site:
            site.make_rounds(1)
            wait_for_all(listener, 4, "model", "backfill")


def test_a_site_that_may_only_write_keeps_no_backlog_and_repeats_nothing(tmp_path):
    rules = "topic read #\nuser lab\ntopic write #\n"
    with guarded_broker(tmp_path, rules) as broker, Listener(broker.port) as listener:
        for stops in (1, 2):
            with running_site(tmp_path, broker.port, username="lab") as site:
                site.make_rounds(2)
                site.wait_until_idle()
                assert len(site.store.outbox) == 0
            listener.wait_for_offline(stops)
    assert listener.sequences("model", "backfill") == [1, 2, 3, 4]


def test_a_model_that_is_too_large_holds_up_no_other(tmp_path):
    with open_broker(tmp_path, "max_packet_size 500") as broker, Listener(broker.port) as listener:
        with running_site(tmp_path, broker.port, protocol="5") as site:
            site.make_rounds(1, padding=500)
            site.wait_for_fault("at most 500 bytes")
            site.make_rounds(1)
            listener.wait_for("model")
        assert site.store.outbox.ranges == ((1, 1),)


def test_a_subscriber_that_comes_back_late_gets_every_model_link_and_event(tmp_path, mosquitto):
    with running_site(tmp_path, mosquitto.port) as site:
        mosquitto.stop()
        wait_until(lambda: not site.status.state.broker_connected)
        site.make_rounds(30)
        site.publisher.offer_event(b"1")
        mosquitto.start()
        wait_until(lambda: site.status.state.broker_connected)
        site.make_rounds(3)
        site.publisher.offer_event(b"2")
        time.sleep(0.5)
        with Listener(mosquitto.port) as listener:
            wait_for_all(listener, 33, "model", "backfill")
            wait_for_all(listener, 33, "backfill/link")
    assert listener.sequences("backfill/link") == list(range(1, 34))
    assert listener.payloads("link") == [] and listener.payloads("event") == [b"1", b"2"]


def test_an_acl_that_is_older_than_the_link_backfill_is_no_fault(tmp_path):
    rules = OPEN + "topic deny edgeplc/lab/backfill/link\n"
    with (
        guarded_broker(tmp_path, rules) as broker,
        running_site(tmp_path, broker.port, protocol="5") as site,
    ):
        site.store.links.add(b"{}", 0, is_live=False)
        wait_until(lambda: site.store.links.discarded)
        site.wait_until_idle()
        assert site.status.state.broker_fault is None


def test_a_broker_that_hangs_up_on_subscriptions_is_still_used(tmp_path):
    def serve(server):
        for _ in range(3):
            with server.accept()[0] as peer:
                peer.recv(1000)
                peer.sendall(b"\x20\x02\x00\x00")
                first_packets.append(peer.recv(1000)[0] >> 4)

    first_packets = []
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, args=[server], daemon=True).start()
        with running_site(tmp_path, server.getsockname()[1]):
            wait_until(lambda: len(first_packets) == 3)
            server.close()
    subscribe, publish = 8, 3
    assert first_packets == [subscribe, subscribe, publish]
