"""What the whole daemon costs at `cenelec-a` with its defaults, in CPU and memory.

Two daemons run in real time, with four trackers, the store and a real broker. One reads the
simulated line from a pipe, so that the simulator is not counted; the other simulates it itself.
The line is `mains`, which keeps four periodic models busy too, unless an argument names another.
Release 1.1 runs the same two daemons at the same time, as the peer.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks import _release
from benchmarks._costs import cpu_s, resident_mb
from benchmarks._scorecard import (
    MEMORY_MARGIN,
    TIME_RATIO_MARGIN,
    at_most,
    check,
    conclude,
    note,
)
from edgeplc.link.results import BITS_PER_SYMBOL
from edgeplc.messages.topics import model_leaf
from edgeplc.radio.simulator.radio import SimulatedRadio
from support.broker import Mosquitto
from support.daemon import Listener, RunningDaemon, write_config

WARM_UP_S, MEASURED_S = 12, 40
MODEL_LEAVES = tuple(map(model_leaf, BITS_PER_SYMBOL))
FROM_A_PIPE = {"kind": "recording", "path": "-", "sample_rate_hz": 250e3, "sample_format": "cf32"}


#: Each daemon's job, and its goal as a share of a core.
JOBS = {"receiving and tracking": 0.02, "with the simulator and transmitter": 0.1}


class TwoDaemons:
    """One that reads a pipe and one that simulates, on a broker of their own."""

    def __init__(self, stack: ExitStack, scenario: str, source_tree: Path | None) -> None:
        place = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(place / "mosquitto"))
        self.listener = stack.enter_context(Listener(broker.port))
        self.processes = []
        for site, source in (("receiving", FROM_A_PIPE), ("simulating", {"scenario": scenario})):
            (place / site).mkdir()
            config = write_config(place / site, broker.port, site=site, source=source)
            daemon = RunningDaemon(config, stdin=subprocess.PIPE, cwd=source_tree)
            stack.enter_context(daemon).wait_for_log("connected")
            self.processes.append(daemon.process)

    def cpu_times_s(self) -> list[float]:
        return [cpu_s(process.pid) for process in self.processes]

    def peak_mb(self) -> float:
        return max(resident_mb(process.pid, peak=True) for process in self.processes)


def feed(pairs: list[TwoDaemons], radio: SimulatedRadio, seconds: float) -> None:
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        if (values := getattr(radio.read(), "values", None)) is not None:
            for pair in pairs:
                pair.processes[0].stdin.write(values.tobytes())
                pair.processes[0].stdin.flush()


def main(scenario: str = "mains") -> int:
    release = _release.directory("1.1")
    with ExitStack() as stack:
        ours, peer = pairs = [TwoDaemons(stack, scenario, tree) for tree in (None, release)]
        radio = SimulatedRadio("cenelec-a", scenario)
        feed(pairs, radio, WARM_UP_S)
        before_s = np.array([pair.cpu_times_s() for pair in pairs])
        feed(pairs, radio, MEASURED_S)
        shares, peer_shares = ([pair.cpu_times_s() for pair in pairs] - before_s) / MEASURED_S
        peak_mb, peer_mb = ours.peak_mb(), peer.peak_mb()
        links = {link["site"]: link for link in ours.listener.documents("link")}.values()
        payloads = ours.listener.payloads(*MODEL_LEAVES)
    rows = []
    for (job, goal), share, peer_share in zip(JOBS.items(), shares, peer_shares, strict=True):
        rows.append(at_most(job, share, "{:.2%} of a core", goal=goal))
        rows.append(_release.no_worse(job, share / peer_share, TIME_RATIO_MARGIN))
    cycles = [model["periodic"] for model in map(json.loads, payloads) if "periodic" in model]
    good = sum(cycle["validation"]["verdict"] == "good fit" for cycle in cycles)
    measured_s = min(link["bits"] for link in links) / 50_000
    has_worked = len(links) == 2 and measured_s >= MEASURED_S
    largest = max(map(len, payloads))
    rows += [
        at_most("peak resident memory", peak_mb, "{:.0f} MB", goal=100),
        _release.no_worse("peak resident memory", peak_mb / peer_mb, MEMORY_MARGIN),
        # The size of a payload grows with the number of regions that are fitted.
        at_most("largest model", largest, "{:,.0f} bytes", goal=8000, recorded=3604, margin=0.5),
        note("models, periodic ones, good fits", f"{len(payloads)}, {len(cycles)}, {good}"),
        check("line time that each measured", f"{measured_s:.0f} s", has_worked),
    ]
    return conclude(rows)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
