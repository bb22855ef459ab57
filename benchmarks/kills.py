"""SIGKILL at random moments, on a daemon that commits as fast as it can."""

import json
import random
import signal
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from itertools import pairwise
from pathlib import Path

from benchmarks._scorecard import (
    check,
    conclude,
    note,
)
from edgeplc.store.history import History
from support.broker import Mosquitto
from support.commands import wait_until
from support.daemon import Listener, RunningDaemon, write_config

KILLS = 100
# One kill in this many falls anywhere in the start: the imports, the recovery, the first commit.
EARLY_EVERY = 4
TABLES = {"source": {"paced": False}, "model": {"publish_interval_s": 0.2}}
LEAVES = ("model", "model/bpsk", "model/8psk", "model/16qam", "backfill")


def is_sound(state: Path) -> bool:
    """Opens the store read-only, so that the daemon has to recover the log itself."""
    with closing(sqlite3.connect(f"file:{state}/edgeplc.sqlite?mode=ro", uri=True)) as store:
        return store.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def kill_repeatedly(config: Path, listener: Listener, kills: int) -> int:
    """How many times the store was sound afterwards."""
    moments, start_s, sound = random.Random(1), 0.0, 0
    for kill in range(1, kills + 1):
        seen, began = len(listener.payloads("model")), time.monotonic()
        with RunningDaemon(config) as daemon:
            if kill % EARLY_EVERY == 0:
                time.sleep(moments.uniform(0.5, 1) * start_s)
            else:
                wait_until(lambda seen=seen: len(listener.payloads("model")) > seen)
                start_s = time.monotonic() - began
                time.sleep(moments.uniform(0, 0.1))
            daemon.stop(signal.SIGKILL)
        wait_until(lambda: listener.payloads("status")[-1] == b"offline")
        sound += is_sound(config.parent / "state") and "store" not in daemon.log.partition("\n")[2]
    return sound


def main(kills: int = KILLS) -> int:
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name, "mosquitto")) as broker,
        Listener(broker.port) as listener,
    ):
        config = write_config(Path(name), broker.port, **TABLES)
        sound = kill_repeatedly(config, listener, kills)
        with RunningDaemon(config, "--duration", 1) as daemon:
            daemon.wait()
        with History(Path(name, "state")) as history:
            stored = set(history.model_payloads(modulation=None))
            models = list(history.models())
            bits = sum(s.bits for s in history.stretches() if s.gap_cause is None)
        listener.wait_for("model", lambda model: model["sequence"] == models[-1].sequence)
    published = set(listener.payloads(*LEAVES))
    keys = {(d["sequence"], d["modulation"]) for d in map(json.loads, published)}
    repeats = len(published) - len(keys)
    repeats += sum(a >= b for a, b in pairwise(listener.sequences("model")))
    undelivered = {m.sequence for m in models} - set(listener.sequences("model", "backfill"))
    rows = [
        note("kills", kills),
        check("times the store was sound and opened", sound, sound == kills),
        check("model documents published", len(published), len(published) > kills),
        check("of those, missing from the store", len(published - stored), published <= stored),
        check("sequences that repeated or fell", repeats, not repeats),
        check("stored models never delivered", len(undelivered), not undelivered),
        check(
            "stored bits that the last model lacks", bits - models[-1].bits, bits == models[-1].bits
        ),
    ]
    return conclude(rows)


if __name__ == "__main__":
    sys.exit(main())
