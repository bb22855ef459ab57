"""The survey's way from the daemon to the broker, the store, the console and the report."""

import json
import subprocess
import threading
from pathlib import Path

import pytest

from edgeplc.agent.config import Config
from edgeplc.agent.config_file import load_config
from edgeplc.agent.console.screens import noise_screen
from edgeplc.agent.sources import open_source
from edgeplc.agent.status import DaemonState
from edgeplc.link.survey import band
from edgeplc.messages.noise_report import decode_noise
from support.broker import Mosquitto
from support.commands import edgeplc
from support.daemon import Listener, write_config

ACL = Path(__file__).parents[2] / "systemd" / "mosquitto.acl"
SOURCE = {"kind": "simulated", "scenario": "mains", "paced": False, "full_scale_dbuv": 110}


@pytest.mark.parametrize("role", ["receive", "listen"])
def test_noise_is_published_stored_and_drawn(tmp_path, mosquitto, role):
    config = write_config(tmp_path, mosquitto.port, source=SOURCE | {"role": role})
    with Listener(mosquitto.port) as listener:
        edgeplc("run", "--config", config, "--duration", 2)
        listener.wait_for_offline()
    (payload,) = listener.payloads("noise")
    assert edgeplc("export", "noise", tmp_path / "state").stdout == payload.decode() + "\n"
    report = decode_noise(payload)
    assert len(payload) < 3000
    assert (report.low_hz, report.high_hz) == (45_500, 80_500)
    assert report.probe_removed == (role == "receive")
    assert report.impulses.rate_hz == pytest.approx(100, abs=2)
    assert report.impulses.median_length_s == pytest.approx(0.8e-3, rel=0.1)

    lines = noise_screen(DaemonState(config=Config(), source="", noise=report))
    assert all(len(line) < 80 and line.isascii() for line in lines)
    assert f"{report.level_dbfs + 110:.1f} dBuV" in lines[1]
    if role == "listen":
        page = edgeplc("report", tmp_path / "state", "--states", "1,1", "-o", "-").stdout
        assert f"{report.level_dbfs + 110:.1f} dBµV" in page
        assert "Spectrum by mains phase" in page


def test_a_live_source_reads_on_while_a_look_is_analysed(tmp_path, monkeypatch):
    threads, narrowed = [], band.narrowed

    def noting_the_thread(*look):
        threads.append(threading.current_thread())
        return narrowed(*look)

    monkeypatch.setattr(band, "narrowed", noting_the_thread)
    path = write_config(tmp_path, 1, source=SOURCE | {"role": "listen", "paced": True})
    for _ in open_source(load_config(path)).batches(stop := threading.Event()):
        if threads:
            stop.set()
    assert not threads[0].is_alive()


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_an_acl_without_the_topic_is_no_fault(tmp_path, protocol):
    old = "".join(line for line in ACL.read_text().splitlines(True) if "/noise" not in line)
    (acl := tmp_path / "acl").write_text(old)
    (passwords := tmp_path / "passwords").write_text("lab:secret\n")
    (password := tmp_path / "password").write_text("secret\n")
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True, capture_output=True)
    with Mosquitto(tmp_path / "broker", f"password_file {passwords}\nacl_file {acl}") as broker:
        mqtt = {"username": "lab", "password_file": password, "protocol": protocol}
        config = write_config(tmp_path, broker.port, mqtt=mqtt, source=SOURCE)
        assert "warning" not in edgeplc("run", "--config", config, "--duration", 2).stderr
        assert broker.first_message("edgeplc/lab/model", "-u", "lab", "-P", "secret")
    assert json.loads(edgeplc("export", "noise", tmp_path / "state").stdout)["site"] == "lab"
