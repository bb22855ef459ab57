"""A day of line time from the error runs onward, and an hour from the samples onward.

The real daemon reads each from a pipe as fast as it can. Meanwhile the line changes and fails, the
broker goes away, the disk refuses writes, the config is reloaded and the process is killed.
"""

import json
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import edgeplc
from benchmarks._costs import cpu_s, resident_mb
from benchmarks._scorecard import (
    Row,
    at_most,
    check,
    conclude,
    note,
)
from edgeplc.model.sequence import marked_runs
from edgeplc.radio.profiles import load_profile
from edgeplc.radio.simulator.line import SimulatedLine
from edgeplc.radio.simulator.named_scenarios import load_scenario
from edgeplc.radio.simulator.scenario import Blackout, TransmitterOff
from edgeplc.store.history import History
from support.broker import Mosquitto
from support.commands import wait_until
from support.daemon import Listener, RunningDaemon, write_config

PROFILE = load_profile("cenelec-a")
STEPS = 120
# The steps at which each fault begins and ends.
BROKER_AWAY = ((4, 10), (50, 58), (100, 104))
DISK_REFUSES = ((8, 13), (70, 73))
RELOADS, BAD_RELOADS, KILLS = (16, 80), (18, 90), (2, 118)
# Memory is compared between these stretches of one process.
EARLY, LATE = slice(20, 40), slice(97, 117)
MAX_GROWTH_MB = 3
# The receiver holds back this much while it decides, and a kill loses it with the last interval.
MAX_LOST_AT_A_KILL_S = 7


@dataclass
class Input:
    name: str
    line_time_s: int
    source: dict[str, object]
    #: The bytes of one step, given its number and its line time.
    step: Callable[[int, int], Iterator[bytes]]
    #: Those that the accounts must show.
    causes: set[str]
    recorded_growth_mb: float


def error_runs(step: int, seconds: int) -> Iterator[bytes]:
    """P_e is 3e-4, and ten times that in one hour of six. Each step has a gap."""
    leave = 1e-3 if step % 30 >= 25 else 1e-4
    rows = [[1 - leave, 0, leave], [0, 0.8, 0.2], [0.33, 0.47, 0.2]]
    gap_bits = 1000 * (step + 1)
    bits = round(seconds * PROFILE.bit_rate_bps) - gap_bits
    symbols, lengths = marked_runs(edgeplc.Model(rows, states=(2, 1)).sample_runs(bits, step))
    yield b"?^%d\n" % gap_bits
    yield b"".join(b"%d^%d\n" % run for run in zip(symbols.tolist(), lengths.tolist(), strict=True))


def samples(line_time_s: int) -> Callable[[int, int], Iterator[bytes]]:
    """Appliances come and go; every five minutes bring a blackout, an outage and a restart."""
    scenario, events = load_scenario("appliances"), []
    for at in range(0, line_time_s, 300):
        events += [Blackout(at + 40, 0.5), TransmitterOff(at + 130, 8), TransmitterOff(at + 220, 0)]
    line = SimulatedLine(PROFILE, replace(scenario, events=(*scenario.events, *events)))

    def step(number: int, seconds: int) -> Iterator[bytes]:
        for second in range(seconds):
            values = line.generate(round(PROFILE.sample_rate_hz))
            if second == 3 and number % 10 == 5:
                values[:20_000] = np.nan
            yield values.tobytes()

    return step


class Tally(Listener):
    """Keeps of each message only what the checks need."""

    def __init__(self, port: int) -> None:
        self.models: dict[int, set[int]] = {}
        self.events: set[bytes] = set()
        super().__init__(port, "soak")

    def keep(self, leaf: str, payload: bytes) -> None:
        if leaf in ("model", "backfill"):
            self.models.setdefault(json.loads(payload)["sequence"], set()).add(hash(payload))
        elif leaf == "event":
            self.events.add(payload)


class Site:
    def __init__(self, config: Path, broker: Mosquitto) -> None:
        self._config, self._broker, self._text = config, broker, config.read_text()
        self._log = ""
        self.start()

    def start(self) -> None:
        # The log goes through a pipe, which the limit on file size does not touch.
        self.daemon = RunningDaemon(
            self._config,
            stdin=subprocess.PIPE,
            prefix=("bash", "-c", 'exec "$@" 2> >(cat >&2)', "-"),
        )
        self.daemon.wait_for_log("broker at")

    def disturb(self, step: int) -> None:
        self._log = self.daemon.log
        for begin, end in BROKER_AWAY:
            if step in (begin, end):
                (self._broker.stop if step == begin else self._broker.start)()
        for begin, end in DISK_REFUSES:
            if step in (begin, end):
                limit = 0 if step == begin else resource.RLIM_INFINITY
                limits = (limit, resource.RLIM_INFINITY)
                resource.prlimit(self.daemon.process.pid, resource.RLIMIT_FSIZE, limits)
            if step == end:
                self._wait_for_one_more("store back")
        if step in RELOADS + BAD_RELOADS:
            self._config.write_text(self._text + "nonsense" * (step in BAD_RELOADS))
            self.daemon.process.send_signal(signal.SIGHUP)
            self._wait_for_one_more("reloaded")
            self._config.write_text(self._text)
        if step in KILLS:
            self.drain()
            self.daemon.stop(signal.SIGKILL)
            self.start()

    def _wait_for_one_more(self, words: str) -> None:
        before = self._log.count(words)
        wait_until(lambda: self.daemon.log.count(words) > before)

    def drain(self) -> None:
        """Waits until the daemon has nothing left to do."""
        used_s = [-1.0]

        def is_idle() -> bool:
            time.sleep(0.3)
            used_s.append(cpu_s(self.daemon.process.pid))
            return used_s[-1] - used_s[-2] < 0.015

        wait_until(is_idle)


def soak(given: Input, place: Path) -> int:
    settings = f"allow_anonymous true\npersistence true\npersistence_location {place}/"
    with (
        Mosquitto(place, f"{settings}\nmax_queued_messages 0") as broker,
        Tally(broker.port) as tally,
    ):
        began, memory_mb = time.monotonic(), []
        site = Site(write_config(place, broker.port, source=given.source), broker)
        try:
            for step in range(STEPS):
                site.disturb(step)
                site.daemon.process.stdin.writelines(given.step(step, given.line_time_s // STEPS))
                site.daemon.process.stdin.flush()
                memory_mb.append(resident_mb(site.daemon.process.pid))
            site.daemon.process.stdin.close()
            site.daemon.wait()
        finally:
            site.daemon.process.kill()
        took_s = time.monotonic() - began
        with History(place / "state") as history:
            last = max(model.sequence for model in history.models())
            wait_until(lambda: last in tally.models)
            print(f"\n{given.name}: {given.line_time_s:,} s of line time in {took_s:.0f} s")
            return conclude(
                accounts(given, history) + delivery(history, tally) + memory(given, memory_mb)
            )


def accounts(given: Input, history: History) -> list[Row]:
    bits: Counter[str | None] = Counter()
    for stretch in history.stretches():
        bits[stretch.gap_cause] += stretch.bits
    total = round(given.line_time_s * PROFILE.bit_rate_bps)
    lost, most = total - bits.total(), len(KILLS) * MAX_LOST_AT_A_KILL_S * PROFILE.bit_rate_bps
    *_, last = history.models()
    return [
        note("bit times given", total),
        check("measured, as stored and as in the last model", bits[None], bits[None] == last.bits),
        *(
            check(f"gap: {c}", bits[c], bits[c] > 0)
            for c in sorted(given.causes | {*bits} - {None, "stopped"})
        ),
        check(f"in the daemon's memory at the {len(KILLS)} kills", lost, 0 <= lost <= most),
    ]


def delivery(history: History, tally: Tally) -> list[Row]:
    stored = {
        json.loads(payload)["sequence"]: {hash(payload)} for payload in history.model_payloads()
    }
    kinds = Counter(json.loads(payload)["kind"] for payload in tally.events)
    said = kinds["store_fault"] == kinds["store_back"] == len(DISK_REFUSES)
    return [
        check("models, each delivered and stored alike", len(stored), stored == tally.models),
        check(
            "events", ", ".join(f"{count} {kind}" for kind, count in sorted(kinds.items())), said
        ),
    ]


def memory(given: Input, memory_mb: list[float]) -> list[Row]:
    early, late = max(memory_mb[EARLY]), max(memory_mb[LATE])
    name = f"growth of resident memory, from {early:.1f} MB"
    # The heap grows in steps of a few megabytes, at moments that differ between runs.
    levels = {"goal": MAX_GROWTH_MB, "recorded": given.recorded_growth_mb, "margin": 1}
    return [at_most(name, late - early, "{:.1f} MB", **levels)]


def inputs(day_s: int = 86400, hour_s: int = 3600) -> list[Input]:
    trace = {"kind": "trace", "path": "-", "format": "runs"}
    iq = {"kind": "recording", "path": "-", "sample_rate_hz": 250e3, "sample_format": "cf32"}
    return [
        Input("From the error runs", day_s, trace, error_runs, {"not_in_trace"}, 2.2),
        Input(
            "From the samples",
            hour_s,
            iq,
            samples(hour_s),
            {"acquiring", "outage", "invalid_samples"},
            4.1,
        ),
    ]


def main() -> int:
    status = 0
    for given in inputs():
        with tempfile.TemporaryDirectory() as name:
            status |= soak(given, Path(name))
    return status


if __name__ == "__main__":
    sys.exit(main())
