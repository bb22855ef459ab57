"""The part of the surface that only running the commands shows, one fact a line.

Nothing private is used to read it, so this file works on any release.
"""

import csv
import json
import os
import re
import signal
import sqlite3
import subprocess
import tempfile
import urllib.request
import wave
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from support.broker import Mosquitto, free_port
from support.commands import EDGEPLC, wait_until
from support.daemon import as_text, bursty_bits, write_config

GOOD_MODEL = {"states": [1, 1], "transition": [[0.999, 0.001], [0.9, 0.1]]}
HOPELESS_MODEL = {"states": [1, 1], "transition": [[0.5, 0.5], [0.5, 0.5]]}
LARGE_MODEL = {"states": [1, 2], "transition": [[0.9, 0.05, 0.05], [0.5, 0.5, 0], [0.8, 0, 0.2]]}
MESSAGES = Path(__file__).with_name("messages.jsonl")


def run(folder, line):
    # A daemon keeps a note in its runtime directory.
    variables = os.environ | {"RUNTIME_DIRECTORY": str(folder)}
    command = [*EDGEPLC, *line.split()]
    return subprocess.run(command, cwd=folder, env=variables, input=b"", capture_output=True)


def output_of(folder, line):
    done = run(folder, line)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


@contextmanager
def started(folder, line):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    variables = os.environ | {"RUNTIME_DIRECTORY": str(folder)}
    # A job in a shell's background would pass on that it ignores Ctrl-C.
    command = ["env", "--default-signal=INT", *EDGEPLC, *line.split()]
    with subprocess.Popen(command, cwd=folder, env=variables, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def has_command(folder, name):
    return run(folder, f"{name} --help").returncode == 0


def write_inputs(folder):
    """Models, error files, a recording of noise, and a config whose broker is absent."""
    for name, model in {
        "good": GOOD_MODEL,
        "hopeless": HOPELESS_MODEL,
        "large": LARGE_MODEL,
    }.items():
        (folder / f"{name}.json").write_text(json.dumps(model))
    random = np.random.default_rng(1)
    (folder / "bursty.txt").write_bytes(as_text(bursty_bits(200_000)))
    error_rates = np.where(np.arange(200_000) % 500 < 40, 0.2, 1e-4)
    (folder / "periodic.txt").write_bytes(as_text(random.random(200_000) < error_rates))
    time_s = np.arange(3 * 192_000) / 192_000
    bursts = 1 + 3 * (time_s % 0.01 < 0.002) + 100 * (time_s % 0.37 < 2e-4)
    samples = 50 * bursts * random.standard_normal(time_s.size) + 300 * np.sin(4e5 * time_s)
    with wave.open(str(folder / "noise.wav"), "wb") as file:
        file.setparams((1, 2, 192_000, 0, "NONE", ""))
        file.writeframes(samples.astype("<i2").tobytes())
    write_site(folder, "state", "mains")


def write_site(folder, state_dir, scenario):
    source = {"scenario": scenario, "paced": False}
    write_config(folder, free_port(), state_dir=state_dir, source=source)


def exit_statuses(folder):
    (folder / "bad.toml").write_text("no_such_key = 1\n")
    (folder / "words.txt").write_text("These are no errors.\n")
    np.random.default_rng(1).normal(0, 0.01, 100_000).astype("<f4").tofile(folder / "noise.cf32")
    cases = {
        "--help": "--help",
        "no command": "",
        "an unknown command": "no-such-command",
        "an unknown option": "fit bursty.txt --no-such-option",
        "fit": "fit bursty.txt --states 1,1",
        "fit of a missing file": "fit missing.txt",
        "fit of a file that holds no errors": "fit words.txt",
        "simulate": "simulate good.json --bits 100",
        "advise": "advise good.json",
        "advise when no mode meets the target": "advise hopeless.json",
        "export netem of a model that netem cannot express": "export netem large.json",
        "extract without a lock": "extract noise.cf32 --sample-rate 4e4 --symbol-rate 1e4 -o e.txt",
        "run with a bad config": "run --config bad.toml",
        "run without a broker": "run --config edgeplc.toml --duration 1",
        "doctor when a check fails": "doctor --config edgeplc.toml",
        "console without a daemon": "console --config edgeplc.toml",
        "watch --once without a broker": f"watch --once --host 127.0.0.1 --port {free_port()}",
    }
    statuses = {case: run(folder, line).returncode for case, line in cases.items()}
    with started(folder, "run --config edgeplc.toml") as daemon:
        wait_until((folder / "state/console.sock").exists)
        statuses["run on a state directory in use"] = run(
            folder, cases["run without a broker"]
        ).returncode
        daemon.terminate()
        daemon.communicate()
        statuses["run stopped by SIGTERM"] = daemon.returncode
    with closing(sqlite3.connect(folder / "state/edgeplc.sqlite")) as store:
        store.execute("PRAGMA user_version = 1000")
    statuses["run on a store of a newer release"] = run(
        folder, cases["run without a broker"]
    ).returncode
    with started(folder, "simulate good.json --bits 20000000") as process:
        process.stdout.read(1)
        process.send_signal(signal.SIGINT)
        process.communicate()
        statuses["Ctrl-C"] = process.returncode
    return (f"exit status of {case} is {status}" for case, status in statuses.items())


def csv_columns(folder):
    output_of(folder, "run --config edgeplc.toml --duration 15")
    write_site(folder, "cut", "outages")
    output_of(folder, "run --config edgeplc.toml --duration 125")
    # In this time zone it is about 03:00, so the campaigns lie within one period of one day.
    zone = f"Etc/GMT{(datetime.now(UTC).hour + 9) % 24 - 12:+d}"
    written = {"export errors": "export errors state", "simulate": "simulate good.json --bits 10"}
    reports = {"files": "bursty.txt periodic.txt", "campaigns": f"state cut --timezone {zone}"}
    # The first release could neither write a probe nor report on a recording.
    if has_command(folder, "probe"):
        written["probe"] = "probe --profile cenelec-a --seconds 0.1 --sample-rate 192000"
        reports["a recording"] = "noise.wav"
        reports["a calibrated recording"] = "noise.wav --full-scale-dbuv 120"
    for name, line in written.items():
        output_of(folder, f"{line} -o {name[0]}.csv")
        yield from (f"csv of {name} has {column}" for column in header(folder / f"{name[0]}.csv"))
    for name, inputs in reports.items():
        with tempfile.TemporaryDirectory(dir=folder) as tables:
            output_of(folder, f"report {inputs} --states 2,1 --csv {Path(tables).name}")
            for path in Path(tables).iterdir():
                table = re.sub(r"\d{4}-\d\d-\d\d", "DAY", path.name).lstrip("123-")
                yield from (f"csv {table} of {name} has {column}" for column in header(path))


def header(path):
    with path.open(encoding="utf-8", newline="") as file:
        return next(csv.reader(file))


@contextmanager
def broker_of_a_site(folder):
    """Yields a broker, and a function that publishes one message of every kind, dated now."""

    def publish():
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")
        messages = [("edgeplc/lab/event", "junk")]
        for topic, payload in map(json.loads, MESSAGES.read_text().splitlines()):
            messages.append((topic, json.dumps(payload | {"time": now})))
        for topic, payload in messages:
            address = ["-h", "127.0.0.1", "-p", str(broker.port)]
            command = ["mosquitto_pub", *address, "-q", "1", "-r", "-t", topic, "-m", payload]
            subprocess.run(command, check=True)

    with Mosquitto(folder / "broker") as broker:
        yield f"--host 127.0.0.1 --port {broker.port}", publish


def json_output(folder):
    """What `--json` prints, apart from the payloads."""
    advice = json.loads(output_of(folder, "advise good.json --latency 0.01 --json"))
    yield from (f"output of advise has {field}" for field in advice)
    yield from (f"output of advise has best.{field}" for field in advice["best"])
    with broker_of_a_site(folder) as (address, publish):
        publish()
        rows = wait_until(lambda: output_of(folder, f"watch --once --json {address}"))
    yield from (f"output of watch has {field}" for field in json.loads(rows.splitlines()[0]))


def metrics(folder):
    if not has_command(folder, "dashboard"):
        return
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with (
        broker_of_a_site(folder) as (address, publish),
        started(folder, f"dashboard {address} --listen 127.0.0.1:0 --stale-after 600") as server,
    ):
        url = f"{server.stdout.readline().decode().strip()}metrics"

        def scrape(wanted):
            with direct.open(url, timeout=60) as answer:
                text = answer.read().decode()
            return wanted in text and text

        # It may not have subscribed yet. Advice is published last.
        text = wait_until(lambda: publish() or scrape("edgeplc_advice_info{"))
    for name, kind in re.findall(r"^# TYPE (edgeplc_\w+) (\w+)", text, re.MULTILINE):
        yield f"metric {name} is a {kind}"
    for name, labels in re.findall(r"^(edgeplc_\w+)\{(.*)\} ", text, re.MULTILINE):
        for label, value in re.findall(r'(\w+)="([^"]*)"', labels):
            yield f"metric {name} has the label {label}"
            if label in ("state", "verdict", "reason", "kind"):
                yield f"metric {name} has a series with {label}={value}"


#: By the first word of the facts that each gives.
READERS = {"exit": exit_statuses, "csv": csv_columns, "output": json_output, "metric": metrics}


def behaviour(kind):
    with tempfile.TemporaryDirectory() as name:
        write_inputs(Path(name))
        return set(READERS[kind](Path(name)))
