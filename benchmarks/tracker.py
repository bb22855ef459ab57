"""The tracker's accuracy, its answer to a change, its false alarms and its cost, in simulation."""

import math
import sys
import time

import numpy as np

import edgeplc
from benchmarks._scorecard import (
    TIME_MARGIN,
    at_most,
    check,
    conclude,
    note,
)
from edgeplc._core.runs import encode_runs
from edgeplc.model.sequence import from_marked_runs
from support import channels
from support.channels import TWO_BY_TWO, bursts, mains, memoryless

DAY_BITS = 4 * 10**9
STEADY_LINES = {
    "memoryless, P_e 1e-3": memoryless(1e-3),
    "memoryless, P_e 1e-6": memoryless(1e-6),
    "bursts of 40 bits": bursts(10_000, 40),
    "slow states: 20,000 bits at 4e-2, 200,000 at 1e-3": bursts(2e5, 2e4, 1e-3, 4e-2),
    "rare huge bursts: 25,000 bits in 10⁷": bursts(1e7, 25_000, 1e-5, spread="fixed"),
    "mains-periodic, 500 bits": mains(500, 0.1, 1e-4, 0.04),
    "mains-periodic, 5,000 bits": mains(5000, 0.02, 1e-5, 0.2),
}
CHANGES = {
    "1e-3 to 4e-2": (memoryless(1e-3), memoryless(4e-2), 4e-2),
    "4e-2 to 1e-3": (memoryless(4e-2), memoryless(1e-3), 1e-3),
    "1e-3 to 4e-2, in bursts": (bursts(4990, 10), bursts(115, 10), 4e-2),
}
HALF_LIVES_BITS = (1e5, 1.5e7, math.inf)
CHANGE_SEEDS = 5

# Bits a second, and errors, for BPSK, QPSK, 8PSK and 16QAM on a line where QPSK has P_e 1e-2.
MODULATIONS = (
    (25_000, bursts(500, 25, 1e-5, 0.1)),
    (50_000, bursts(1000, 50, 1e-3, 0.19)),
    (75_000, bursts(1500, 75, 0.03, 0.28)),
    (100_000, bursts(2000, 100, 0.06, 0.33)),
)
HALF_LIFE_S = 300
UPDATES_PER_S = 10
ESTIMATE_INTERVAL_S = 5
LINE_TIME_S = 3600


def accuracy():
    print("| order | chosen | held-out log-likelihood, short of the truth's |\n|---|---|---|")
    errors, held_out = (TWO_BY_TWO.sample_runs(2 * 10**7, seed) for seed in (1, 2))
    worst = 0
    for states in ((2, 2), "auto"):
        tracker = edgeplc.Tracker(states, half_life_bits=1.5e7)
        tracker.update(errors)
        loss = tracker.model.log_likelihood(held_out) / TWO_BY_TWO.log_likelihood(held_out) - 1
        print(f"| {states} | {tracker.model.states} | {loss:.4%} |", flush=True)
        worst = max(worst, loss)
    yield check("held-out log-likelihood within 0.2% of the truth's", f"{worst:.4%}", worst < 0.002)


def follow_change(before, after, half_life_bits, seed):
    """The delay of the report and its error of position, in bits, and the model 200,000 bits on."""
    tracker = edgeplc.Tracker((2, 1), half_life_bits)
    change_bit = 2_000_000 + 3331 * seed
    tracker.update(channels.sequence(before, change_bit, seed))
    delay = misplaced = math.inf
    for step, piece in enumerate(np.split(channels.sequence(after, 200_000, seed).to_bits(), 200)):
        for change in tracker.update(piece):
            delay, misplaced = 1000 * (step + 1), abs(change.at_bit - change_bit)
    return delay, misplaced, tracker.model.error_probability


def changes():
    print("\n| change | trials | latest report | worst position | worst P_e after 200,000 bits |")
    print("|---|---|---|---|---|")
    for name, (before, after, truth) in CHANGES.items():
        trials = [
            (half_life, seed) for half_life in HALF_LIVES_BITS for seed in range(CHANGE_SEEDS)
        ]
        delays, misplaced, rates = np.array([follow_change(before, after, *t) for t in trials]).T
        miss = np.abs(rates / truth - 1).max()
        print(
            f"| {name} | {len(trials)} | {delays.max():,.0f} bits | {misplaced.max():,.0f} bits "
            f"off | {miss:.0%} off |",
            flush=True,
        )
        is_followed = miss < 0.2 and delays.max() <= 200_000
        yield check(f"{name}: reported, and P_e within 20%", f"{miss:.0%} off", is_followed)


def false_alarms():
    print("\n| steady line | false alarms in 4×10⁹ bits |\n|---|---|")
    total = 0
    for name, channel in STEADY_LINES.items():
        tracker = edgeplc.Tracker((2, 1), half_life_bits=1.5e7)
        alarms = sum(len(tracker.update(r)) for r in channels.pieces(channel, DAY_BITS, 1))
        print(f"| {name} | {alarms} |", flush=True)
        total += alarms
    yield check("false alarms", total, total == 0)


def seconds_of_updates(channel, bits_per_s):
    """For each second, the pieces that the daemon would hand to a tracker."""
    left = np.empty(0, np.uint8)
    for runs in channels.pieces(channel, LINE_TIME_S * bits_per_s, seed=1):
        left = np.concatenate((left, from_marked_runs(runs).to_bits()))
        while left.size >= bits_per_s:
            yield [encode_runs(piece) for piece in left[:bits_per_s].reshape(UPDATES_PER_S, -1)]
            left = left[bits_per_s:]


def cost():
    trackers = [edgeplc.Tracker("auto", HALF_LIFE_S * rate) for rate, _ in MODULATIONS]
    streams = [seconds_of_updates(channel, rate) for rate, channel in MODULATIONS]
    cpu_s = []
    for second, pieces in enumerate(zip(*streams, strict=True)):
        start = time.process_time()
        for moment in zip(*pieces, strict=True):
            for tracker, runs in zip(trackers, moment, strict=True):
                tracker.update(runs)
        if second % ESTIMATE_INTERVAL_S == 0:
            for tracker in trackers:
                tracker.estimate()
        cpu_s.append(time.process_time() - start)
    share = {"form": "{:.2%} of a core", "margin": TIME_MARGIN}
    yield at_most("four trackers, first minute", np.mean(cpu_s[:60]), recorded=0.022, **share)
    yield at_most("four trackers, first hour", np.mean(cpu_s), goal=0.01, recorded=0.012, **share)
    yield note("its second half", f"{np.mean(cpu_s[LINE_TIME_S // 2 :]):.2%} of a core")
    yield note("most CPU time for one second of line", f"{1000 * max(cpu_s):.0f} ms")
    yield note("largest snapshot", f"{max(len(t.snapshot()) for t in trackers):,} bytes")


def main():
    return conclude([*accuracy(), *changes(), *false_alarms(), *cost()])


if __name__ == "__main__":
    sys.exit(main())
