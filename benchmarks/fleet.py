"""One controller and 1,000 sites on one mosquitto: how soon does advice follow a model?

The sites' rounds are the daemon's own, from simulated lines. Every entry of every matrix is then
disturbed, so that no model is seen twice. The delay runs from the publishing of a round's first
model to the arrival of its advice at a subscriber.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import msgspec
import numpy as np

from benchmarks._costs import cpu_s, resident_mb
from benchmarks._scorecard import (
    MEMORY_MARGIN,
    at_most,
    check,
    conclude,
    note,
)
from benchmarks._simulated_site import record_site
from edgeplc.messages.advice import decode_advice
from edgeplc.messages.broker import Connection, Received, Subscribed
from edgeplc.messages.broker_settings import BrokerSettings
from edgeplc.messages.model_document import ModelDocument, decode_model_document
from edgeplc.messages.times import format_time
from edgeplc.model.markov import Model
from edgeplc.radio.simulator.named_scenarios import SCENARIOS
from support.broker import Mosquitto

SITES = 1000
INTERVAL_S = 5.0
ROUNDS = 5
LINES = ("quiet", "typical", "mains", "appliances", "severe", "demo", "rectifier", "dropouts")
LINE_S = 20
# The chance that a site's next round comes from another line.
CHANGE = 0.1
# Put in each payload beforehand, and replaced by the time as it is sent.
NOW = "the present"

Round = list[tuple[str, ModelDocument]]


def recorded_rounds() -> list[Round]:
    records = (record_site(SCENARIOS[name], 1, LINE_S) for name in LINES)
    return [
        [(leaf, decode_model_document(payload)) for leaf, payload in published.messages]
        for record in records
        for published in record.rounds
    ]


def disturbed_rows(rows, random: np.random.Generator) -> np.ndarray:
    weights = np.array(rows) * random.lognormal(0, 0.03, np.shape(rows))
    return weights / weights.sum(axis=-1, keepdims=True)


def disturbed(document: ModelDocument, random: np.random.Generator) -> ModelDocument:
    bound = document.error_probability_upper_bound
    if document.transition is None:
        return msgspec.structs.replace(
            document, error_probability_upper_bound=bound * random.lognormal(0, 0.1)
        )
    model = Model(disturbed_rows(document.transition, random), document.states)
    periodic = document.periodic and msgspec.structs.replace(
        document.periodic,
        period_bits=document.periodic.period_bits * random.normal(1, 5e-4),
        transitions=disturbed_rows(document.periodic.transitions, random).tolist(),
    )
    return msgspec.structs.replace(
        document,
        periodic=periodic,
        transition=model.transition.tolist(),
        stationary=model.stationary.tolist(),
        error_probability=model.error_probability,
        error_probability_upper_bound=bound * model.error_probability / document.error_probability,
    )


def load(rounds: list[Round]) -> list[tuple[str, int, list[tuple[str, bytes]]]]:
    """Each site's name, sequence and messages, in the order of sending."""
    random, schedule = np.random.default_rng(1), []
    sources = random.integers(len(rounds), size=SITES)
    for sequence in range(1, ROUNDS + 1):
        changed = random.random(SITES) < CHANGE
        sources[changed] = random.integers(len(rounds), size=changed.sum())
        for index, source in enumerate(sources):
            stamp = {"site": f"site-{index}", "sequence": sequence, "time": NOW}
            messages = [
                (
                    f"edgeplc/site-{index}/{leaf}",
                    msgspec.json.encode(msgspec.structs.replace(disturbed(old, random), **stamp)),
                )
                for leaf, old in rounds[source]
            ]
            schedule.append((stamp["site"], sequence, messages))
    return schedule


def delays_s(port: int, schedule: list) -> np.ndarray:
    """Infinite for a round that got no advice from its model."""
    connection = Connection(BrokerSettings(port=port), subscriptions=["edgeplc/+/advice"])
    while not any(isinstance(notice, Subscribed) for notice in connection.poll(1)):
        pass
    due_s, delays = {}, {}

    def listen_until(end_s: float) -> None:
        while True:
            for notice in connection.poll(end_s - time.monotonic()):
                advice = isinstance(notice, Received) and decode_advice(notice.payload)
                if advice and advice.reason not in ("stale", "no_model"):
                    key = advice.site, advice.sequence
                    delays.setdefault(key, time.monotonic() - due_s[key])
            if time.monotonic() >= end_s:
                return

    start_s = time.monotonic()
    for index, (site, sequence, messages) in enumerate(schedule):
        # If the sender itself falls behind, that counts as delay too.
        due_s[site, sequence] = start_s + index * INTERVAL_S / SITES
        listen_until(due_s[site, sequence])
        now = format_time(time.time()).encode()
        for topic, payload in messages:
            connection.publish(topic, payload.replace(NOW.encode(), now), retain=True)
    listen_until(time.monotonic() + 1.5)
    connection.close()
    return np.array([delays.get(key, np.inf) for key in due_s])


def main() -> int:
    rounds = recorded_rounds()
    schedule = load(rounds)
    states = [sum(document.states or ()) for each in rounds for _, document in each]
    periodic = np.mean([bool(document.periodic) for each in rounds for _, document in each])
    with tempfile.TemporaryDirectory() as directory, Mosquitto(Path(directory)) as broker:
        program, address = [sys.executable, "-m", "edgeplc"], ["--port", str(broker.port)]
        command = [*program, "advise", *address]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as controller:
            try:
                controller.stderr.readline()
                idle_s = cpu_s(controller.pid)
                delays = delays_s(broker.port, schedule)
                core_share = (cpu_s(controller.pid) - idle_s) / (ROUNDS * INTERVAL_S)
                memory_mb = resident_mb(controller.pid, peak=True)
            finally:
                controller.terminate()
        listing = subprocess.check_output([*program, "watch", "--once", *address]).splitlines()
    listed = sum(bool(row["sequence"] and row["advice"]) for row in map(json.loads, listing))
    median, high, longest = np.quantile(delays, [0.5, 0.99, 1], method="higher")
    rows = [
        note("models a second", round(len(rounds[0]) * SITES / INTERVAL_S)),
        note("states of a model, mean and most", f"{np.mean(states):.1f}, {max(states)}"),
        check("models with a periodic one", f"{periodic:.0%}", periodic > 0.1),
        note("rounds advised on", f"{np.isfinite(delays).sum():,} of {delays.size:,}"),
        note("delay, median", f"{median * 1000:.0f} ms"),
        # Time spent in a queue grows much faster than the load, so the margin is wide.
        at_most(
            "delay, 99th percentile", high * 1000, "{:.0f} ms", goal=1000, recorded=37, margin=9
        ),
        note("delay, longest", f"{longest * 1000:.0f} ms"),
        check("sites in full in `edgeplc watch --once`", listed, listed == SITES),
        # One thread cannot take twice the recorded share, so TIME_MARGIN would never fail.
        at_most("share of a core", core_share, "{:.0%}", recorded=0.57, margin=0.5),
        at_most("peak resident memory", memory_mb, "{:.0f} MB", recorded=70, margin=MEMORY_MARGIN),
    ]
    return conclude(rows)


if __name__ == "__main__":
    sys.exit(main())
