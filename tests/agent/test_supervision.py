"""The daemon as systemd sees it: the notify socket, and SIGHUP."""

import signal
import socket
import subprocess

import pytest

from support.broker import Mosquitto, free_port
from support.daemon import Listener, RunningDaemon, bursty_bits, write_config


@pytest.fixture
def manager(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(60)
        yield manager


def environment(manager):
    return {"NOTIFY_SOCKET": f"@{manager.getsockname()[1:].decode()}", "WATCHDOG_USEC": "400000"}


def expect(manager, words):
    while words not in (message := manager.recv(4096).decode()):
        pass
    return message


def test_it_is_ready_and_feeds_the_watchdog_with_no_broker_and_a_silent_pipe(tmp_path, manager):
    config = write_config(tmp_path, free_port(), source={"kind": "trace", "path": "-"})
    with RunningDaemon(config, environment=environment(manager), stdin=subprocess.PIPE) as daemon:
        assert "STATUS=starting" in expect(manager, "READY=1")
        expect(manager, "broker: connection refused")
        for _ in range(2):
            expect(manager, "WATCHDOG=1")
        daemon.process.send_signal(signal.SIGHUP)
        assert "MONOTONIC_USEC=" in expect(manager, "RELOADING=1")
        expect(manager, "READY=1")
        daemon.process.terminate()
        expect(manager, "STOPPING=1")
        daemon.wait()


def test_a_bad_config_is_the_status_and_never_ready(tmp_path, manager):
    config = write_config(tmp_path, free_port(), site="a b")
    with RunningDaemon(config, environment=environment(manager)) as daemon:
        daemon.wait(status=2)
    assert expect(manager, "").startswith(f"STATUS={config}: site must be")


def test_a_bad_reload_changes_nothing_and_a_good_one_moves_to_another_broker(tmp_path, mosquitto):
    source = {"kind": "trace", "path": "-"}
    config = write_config(tmp_path, mosquitto.port, source=source, model={"publish_interval_s": 1})
    with (
        Mosquitto(tmp_path / "second") as second,
        Listener(mosquitto.port) as old,
        Listener(second.port) as new,
        RunningDaemon(config, stdin=subprocess.PIPE) as daemon,
    ):
        daemon.wait_for_log("connected")
        write_config(tmp_path, second.port, source=source, model={"publish_interval_s": -1})
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for_log("old settings stay")
        daemon.feed(bursty_bits(50_000))
        last = old.wait_for("model", lambda model: model["bits"] == 50_000)
        assert last["publish_interval_s"] == 1

        model = {"publish_interval_s": 0.2, "half_life_s": 0.1}
        write_config(tmp_path, second.port, source=source, model=model, profile="fcc")
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for_log("only at a restart: profile")
        assert new.wait_for("model") == last
        old.wait_for_offline()
        daemon.feed(bursty_bits(50_000))
        last = new.wait_for("model", lambda model: model["bits"] == 100_000)
        assert (last["publish_interval_s"], last["profile"]) == (0.2, "cenelec-a")
        assert last["effective_bits"] == pytest.approx(5000 / 0.693, rel=0.3)
        daemon.stop()
