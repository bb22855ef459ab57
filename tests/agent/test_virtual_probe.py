"""Every result of listening says so, and stays apart from those of a sent probe."""

import json
import re
import subprocess

import pytest

from edgeplc.agent.config import Config
from edgeplc.agent.config_file import load_config
from edgeplc.agent.console.commands import Commands
from edgeplc.agent.console.screens import ConsoleHealth
from edgeplc.agent.status import DaemonState, Status
from edgeplc.coding.mode_search import Requirement
from edgeplc.fleet.controller.controller import Controller
from edgeplc.fleet.freshness import Instant
from edgeplc.fleet.overview.rows import Overview
from edgeplc.fleet.overview.table import site_table
from edgeplc.fleet.sites import Selection
from edgeplc.messages.broker import Received
from edgeplc.messages.times import parse_time
from edgeplc.store.history import History
from support.broker import Mosquitto
from support.commands import edgeplc, refusal
from support.daemon import Listener, RunningDaemon, as_text, bursty_bits, write_config

NOTE = "The probe was virtual, at -31.5 dBFS. The line's own distortion is left out."
LISTENING_SINCE = "2026-03-01T07:00:00.000Z"


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    """A run with a sent probe, and an hour later one that listens."""
    place = tmp_path_factory.mktemp("site")
    line = {"kind": "simulated", "scenario": "mains", "paced": False}
    runs = (
        {"start_time": "2026-03-01T06:00:00Z"},
        {"start_time": LISTENING_SINCE, "role": "listen", "signal_dbfs": -31.5},
    )
    with Mosquitto(place / "mosquitto") as broker:
        for run in runs:
            config = write_config(place, broker.port, source=line | run, site="lab")
            edgeplc("run", "--config", config, "--duration", 6)
    return place / "state"


def on_one_line(text):
    return " ".join(text.split())


def test_payloads_give_the_level_only_when_listening(state):
    with History(state) as history:
        for kind in ("models", "link"):
            levels = {
                (time_s > parse_time(LISTENING_SINCE), json.loads(body).get("virtual_probe_dbfs"))
                for _, time_s, body in history.dated(kind)
            }
            assert levels == {(False, None), (True, -31.5)}
        first, *_, last = history.models(modulation=None)
    assert (first.probe_note, last.probe_note) == (None, NOTE)


def test_an_export_does_not_mix_probes_and_its_remedies_work(state, tmp_path):
    line = refusal("export", "errors", state, "-o", tmp_path / "all.txt", status=1)
    assert "from sent to virtual at -31.5 dBFS" in line and not (tmp_path / "all.txt").exists()
    (time,) = re.findall(r"give (\S+) as", line)
    virtual = edgeplc("export", "errors", state, "--since", time)
    assert NOTE in virtual.stderr and virtual.stdout.startswith("# virtual probe at -31.5 dBFS\n")
    assert "virtual" not in edgeplc("export", "errors", state, "--until", time).stderr


def test_the_report_has_a_chapter_for_each_probe(state, tmp_path):
    edgeplc("report", state, "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text().replace("&#39;", "'")
    assert page.count(NOTE) == 1 and page.count("come from the simulated line") == 2


def test_the_console_says_it(state):
    with History(state) as history:
        *_, model = history.models()
        *_, link = history.links()
    config = load_config(state.parent / "edgeplc.toml")
    status = Status(DaemonState(config=config, source="", link=link, models={"qpsk": model}))
    for command in ("status", "link", "model"):
        assert NOTE in on_one_line(" ".join(Commands(status, ConsoleHealth()).answer(command)))


@pytest.mark.parametrize("is_pipe", [False, True])
def test_a_trace_passes_on_its_mark_and_keeps_its_lineage(mosquitto, tmp_path, is_pipe):
    path = tmp_path / "errors.txt"
    quiet, noisy = bursty_bits(10**6, 1, 2.5e-4), bursty_bits(200_000, 2, 1e-2)
    source = {"kind": "trace", "path": "-" if is_pipe else path}
    config = write_config(tmp_path, mosquitto.port, source=source)
    for mark, level in ((b"", None), (b"# virtual probe at -31.5 dBFS\n", -31.5)):
        path.write_bytes(text := mark + as_text(quiet) + as_text(noisy) * bool(mark) + b"\n")
        with (
            Listener(mosquitto.port) as listener,
            RunningDaemon(config, stdin=subprocess.PIPE) as daemon,
        ):
            daemon.process.communicate(text if is_pipe else b"")
            daemon.wait()
            listener.wait_for_offline(times=1 + bool(mark))
        for leaf in ["model", "link"] + ["event"] * bool(mark):
            assert listener.documents(leaf)[-1].get("virtual_probe_dbfs") == level
        assert (NOTE in daemon.log) == bool(mark) and "afresh" not in daemon.log
    model = listener.documents("model")[-1]
    assert (model["probe_note"], model["bits"]) == (NOTE, 2_200_000)


def test_the_console_says_that_a_trace_is_marked():
    status = Status(DaemonState(config=Config(), source="", source_probe_dbfs=-31.5))
    assert NOTE in on_one_line(" ".join(Commands(status, ConsoleHealth()).answer("status")))


def test_subscribers_pass_it_on(state, tmp_path):
    with History(state) as history:
        *_, payload = history.model_payloads()
    now = Instant(0, parse_time(json.loads(payload)["time"]))
    controller, overview = Controller(Requirement(), Selection()), Overview(Selection())
    for subscriber in (controller, overview):
        subscriber.take(Received("edgeplc/lab/model", payload, False), now)
    assert next(controller.due(now)).virtual_probe_dbfs == -31.5
    assert "v: a virtual probe" in site_table(overview.rows(0), "", "", 80, 9).plain
    (tmp_path / "model.json").write_bytes(payload)
    assert NOTE in on_one_line(edgeplc("advise", tmp_path / "model.json").stdout)
