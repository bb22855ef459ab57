"""`edgeplc run` from each source to a real mosquitto."""

import json
import os
import signal
import subprocess

import pytest

import edgeplc
from support.broker import free_port
from support.commands import edgeplc as run_command
from support.commands import refusal, wait_until
from support.daemon import Listener, RunningDaemon, as_text, bursty_bits, write_config


def run_to_end(directory, port, *arguments, status=0, **tables):
    config = write_config(directory, port, **tables)
    return run_command("run", "--config", config, *arguments, status=status)


def retained_model(mosquitto):
    return json.loads(mosquitto.first_message("edgeplc/lab/model"))


def test_a_recording_becomes_a_retained_model(tmp_path, mosquitto, shared_data):
    recording = shared_data / "captures" / "flips.sigmf-meta"
    run_to_end(tmp_path, mosquitto.port, source={"kind": "recording", "path": recording})
    model = retained_model(mosquitto)
    truth = "".join(recording.with_suffix(".truth").read_text().split())
    assert len(truth) - 8000 <= model["bits"] <= len(truth)
    run_command("extract", recording, "--symbol-rate", 25000, "-o", tmp_path / "errors.txt")
    extracted = edgeplc.read_errors(tmp_path / "errors.txt")
    assert (model["bits"], model["errors"]) == (extracted.bits, extracted.errors)
    assert edgeplc.Model(model["transition"], states=model["states"]).error_probability > 0
    assert mosquitto.first_message("edgeplc/lab/status") == "offline"


def test_a_recording_with_no_signal_fails_and_says_so(tmp_path, mosquitto, shared_data):
    source = {"kind": "recording", "path": shared_data / "captures" / "no-signal.sigmf-meta"}
    assert "no lock" in run_to_end(tmp_path, mosquitto.port, source=source, status=1).stderr


@pytest.mark.parametrize(
    "name", ["hf-qpsk", "fsk-quiet", "fsk-3m", "fsk-moving", "lorawan-rare", "lorawan-lossy"]
)
def test_each_measured_trace_is_counted_exactly(tmp_path, mosquitto, shared_data, name):
    path = shared_data / "traces" / f"{name}.txt"
    run_to_end(tmp_path, mosquitto.port, source={"kind": "trace", "path": path})
    model, text = retained_model(mosquitto), path.read_text()
    assert (model["bits"], model["errors"]) == (text.count("0") + text.count("1"), text.count("1"))


def test_the_simulated_line_gives_whole_rounds_and_flat_link_reports(tmp_path, mosquitto):
    with Listener(mosquitto.port) as listener:
        tables = {"source": {"paced": False}, "model": {"publish_interval_s": 1}}
        run_to_end(tmp_path, mosquitto.port, "--duration", 2.5, **tables)
        listener.wait_for_offline()
    rounds = [(leaf, json.loads(p)) for leaf, p in listener.messages if leaf.startswith("model")]
    leaves = ["model/bpsk", "model/8psk", "model/16qam", "model"]
    assert [(leaf, d["sequence"]) for leaf, d in rounds] == [
        (leaf, sequence) for sequence in (1, 2, 3) for leaf in leaves
    ]
    bpsk, psk8, qam16, qpsk = (document for _, document in rounds[-4:])
    assert [d["bits"] / qpsk["bits"] for d in (bpsk, psk8, qam16)] == [0.5, 1.5, 2]
    assert bpsk["error_probability"] < qpsk["error_probability"] < qam16["error_probability"]
    link = listener.documents("link")[-1]
    assert link["locked"] and link["snr_db"] > 0
    assert link["bits"] + link["gap_bits"] == pytest.approx(2.5 * 50_000, abs=200)
    assert not any(isinstance(value, list | dict) for value in link.values())


def test_an_outage_makes_events_and_no_models(tmp_path, mosquitto):
    source = {"scenario": "outages", "paced": False}
    model = {"publish_interval_s": 1, "modulations": False}
    with Listener(mosquitto.port) as listener:
        run_to_end(tmp_path, mosquitto.port, "--duration", 15, source=source, model=model)
        listener.wait_for_offline()
    lost, back = (e for e in listener.documents("event") if e["kind"].startswith("link"))
    assert (lost["kind"], back["kind"]) == ("link_lost", "link_back")
    assert back["duration_s"] == pytest.approx(3, abs=0.3)
    bits = [document["bits"] for document in listener.documents("model")]
    assert bits == sorted(set(bits))
    assert len(bits) <= len(listener.documents("link")) - 2


@pytest.mark.parametrize(
    ("text", "bits", "errors"),
    [("0" * 999, 999, 0), ("1" * 999, 999, 999), ("1", 1, 1), (f"0^{10**12} 1^2", 10**12 + 2, 2)],
    ids=["no errors", "all errors", "one bit", "long run"],
)
def test_too_little_for_a_model_gives_a_bound(tmp_path, mosquitto, text, bits, errors):
    (tmp_path / "errors.txt").write_text(text)
    run_to_end(tmp_path, mosquitto.port, source={"kind": "trace", "path": "errors.txt"})
    model = retained_model(mosquitto)
    assert (model["bits"], model["errors"], model["transition"]) == (bits, errors, None)
    assert model["error_probability"] <= model["error_probability_upper_bound"] > 0


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"sight": "a"}, "unknown key sight; the nearest known one is site"),
        ({"source": {"kind": "trace", "path": "empty.txt"}}, "empty"),
        ({"source": {"kind": "trace", "path": "log.csv"}}, "give invert = true in [source]"),
        ({"source": {"kind": "recording", "path": "absent.sigmf-meta"}}, "absent"),
        ({"state_dir": "empty.txt"}, "not a directory"),
    ],
)
def test_bad_input_is_one_line(tmp_path, tables, words):
    (tmp_path / "empty.txt").touch()
    (tmp_path / "log.csv").write_text("received\n1\n0\n1\n1\n")
    assert words in refusal("run", "--config", write_config(tmp_path, free_port(), **tables))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_it_cleanly(tmp_path, mosquitto, number):
    config = write_config(tmp_path, mosquitto.port, model={"publish_interval_s": 0.2})
    with Listener(mosquitto.port) as listener, RunningDaemon(config) as daemon:
        listener.wait_for("model")
        daemon.stop(number)
        listener.wait_for_offline()
    assert listener.payloads("status") == [b"online", b"offline"]


@pytest.mark.parametrize("kind", ["trace", "recording"])
def test_a_pipe_that_nobody_opens_does_not_hold_up_the_stop(tmp_path, mosquitto, kind):
    os.mkfifo(tmp_path / "pipe.cf32")
    source = {"kind": kind, "path": "pipe.cf32", "sample_rate_hz": 1e5}
    config = write_config(tmp_path, mosquitto.port, source=source)
    with Listener(mosquitto.port) as listener, RunningDaemon(config) as daemon:
        wait_until(lambda: listener.payloads("status"))
        daemon.stop()
        listener.wait_for_offline()


def test_a_slow_pipe_is_published_and_a_stray_value_ends_the_run(tmp_path, mosquitto):
    tables = {"source": {"kind": "trace", "path": "-"}, "model": {"publish_interval_s": 0.5}}
    config = write_config(tmp_path, mosquitto.port, **tables)
    with Listener(mosquitto.port) as listener, RunningDaemon(config, stdin=subprocess.PIPE) as run:
        run.feed(bursty_bits(5000))
        listener.wait_for("model", lambda model: model["bits"] == 5000)
        run.process.communicate(b"01x")
        run.wait(status=2)
        listener.wait_for_offline()
    assert "'x'" in run.log.splitlines()[-1]


def test_a_change_of_channel_is_an_event(tmp_path, mosquitto):
    before, after = bursty_bits(10**6, 1, 2.5e-4), bursty_bits(200_000, 2, 1e-2)
    (tmp_path / "errors.txt").write_bytes(as_text(before) + as_text(after))
    with Listener(mosquitto.port) as listener:
        run_to_end(tmp_path, mosquitto.port, source={"kind": "trace", "path": "errors.txt"})
        listener.wait_for_offline()
    (event,) = listener.documents("event")
    assert event["kind"] == "channel_changed"
    assert event["error_probability_before"] == pytest.approx(before.mean(), rel=0.3)
    last = listener.documents("model")[-1]
    assert last["error_probability"] == pytest.approx(after.mean(), rel=0.2)
