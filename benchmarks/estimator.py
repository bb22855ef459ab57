"""The estimator's speed beside hmmlearn, and its time and memory on a long packed file.

Each row says whether it includes the search for a period, which hmmlearn does not make.
"""

import logging
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from hmmlearn.hmm import CategoricalHMM

from benchmarks import TRACES, _narrow_build
from benchmarks._costs import command_cost, least_costs
from benchmarks._scorecard import (
    MEMORY_MARGIN,
    TIME_MARGIN,
    TIME_RATIO_MARGIN,
    at_least,
    at_most,
    conclude,
    print_table,
)
from benchmarks.paper import DAY_1_MORNING
from edgeplc import Model, fit, read_errors

PAPERS_START = Model([[0.9, 0, 0.1], [0, 0.92, 0.08], [0.12, 0.7, 0.18]], (2, 1))
TWO_TWO_START = Model(
    [[0.97, 0, 0.02, 0.01], [0, 0.9, 0.03, 0.07], [0.5, 0.3, 0.2, 0], [0.2, 0.75, 0, 0.05]], (2, 2)
)
# P_e is 1e-3, nearly all in lone errors: the most runs that this rate can make.
SPARSE = Model([[0.9995, 0, 0.0005], [0, 0.99, 0.01], [0.47, 0.52, 0.01]], (2, 1))
PACKED_BITS = 10**9


def shortest_time_s(action, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def hmmlearn_fit(start, bits, **options):
    peer = CategoricalHMM(
        sum(start.states), params="st", init_params="", implementation="scaling", **options
    )
    peer.startprob_ = start.stationary.copy()
    peer.transmat_ = start.transition.copy()
    peer.emissionprob_ = np.repeat(np.eye(2), start.states, axis=0)
    return peer.fit(bits[:, None])


def hmmlearn_iteration_s(start, bits):
    """Without its set-up, which is the same for one iteration and for four."""
    one = shortest_time_s(lambda: hmmlearn_fit(start, bits, n_iter=1), 2)
    four = shortest_time_s(lambda: hmmlearn_fit(start, bits, n_iter=4, tol=-np.inf), 2)
    return (four - one) / 3


def ratio_row(job, ours_s, peer_s, goal, recorded):
    name = f"{job}: {ours_s * 1e3:.3g} ms against {peer_s * 1e3:.0f} ms"
    levels = {"goal": goal, "recorded": recorded, "margin": TIME_RATIO_MARGIN}
    return at_least(name, peer_s / ours_s, "{:.1f}×", **levels)


def million_bit_rows():
    bits, steps = DAY_1_MORNING.sample(10**6, seed=1), 200
    plain = {"init": TWO_TWO_START, "method": "baum-welch", "max_iter": steps, "tol": 0}
    yield ratio_row(
        "one 2+2 iteration on 10⁶ bits, no period search",
        shortest_time_s(lambda: fit(bits, periodic=False, **plain), 5) / steps,
        hmmlearn_iteration_s(TWO_TWO_START, bits),
        goal=150,
        recorded=342,
    )
    yield ratio_row(
        "a whole 2+1 fit of them with the period search, against one hmmlearn iteration",
        shortest_time_s(lambda: fit(bits, (2, 1)), 20),
        hmmlearn_iteration_s(PAPERS_START, bits),
        goal=10,
        recorded=12,
    )


def trace_rows():
    traces = [read_errors(path).to_bits() for path in sorted(TRACES.glob("*.txt"))]
    if not traces:
        print("The measured traces are absent, so their rows are left out.", file=sys.stderr)
        return
    peer_s = shortest_time_s(
        lambda: [hmmlearn_fit(PAPERS_START, t, n_iter=10**4) for t in traces], 2
    )
    found = sum(fit(bits, (2, 1)).periodic is not None for bits in traces)
    for job, periodic, recorded in (
        (f"2+1 fits of {len(traces)} measured traces, against one hmmlearn start each", False, 42),
        (f"the same with the period search, and the {found} periodic fits that follow", True, 10),
    ):
        ours_s = shortest_time_s(
            lambda p=periodic: [fit(t, (2, 1), periodic=p) for t in traces], 10
        )
        name = job if periodic else f"{job}, no period search"
        yield ratio_row(name, ours_s, peer_s, goal=20, recorded=recorded)
    slowest_s = max(shortest_time_s(lambda bits=bits: fit(bits), 1) for bits in traces)
    job = "the order by BIC with the period search, slowest of those traces"
    yield at_most(job, slowest_s, "{:.2f} s", goal=3, recorded=0.87, margin=TIME_MARGIN)


def write_packed(path, bits):
    piece_bits = 10**7
    with path.open("wb") as file:
        for seed in range(bits // piece_bits):
            file.write(np.packbits(SPARSE.sample(piece_bits, seed)).tobytes())


def packed_rows(directory):
    paths = directory / "short.bin", directory / "long.bin"
    for path, bits in zip(paths, (PACKED_BITS // 10, PACKED_BITS), strict=True):
        write_packed(path, bits)
    for order, options, recorded_mb, recorded_ratio in (
        ("at 2+1", ["--states", "2,1"], 121, 1.9),
        ("by BIC", [], 128, 3.5),
    ):
        fits = (partial(command_cost, "fit", p, "--format", "packed-msb", *options) for p in paths)
        short, long = least_costs(*fits)
        job = f"`edgeplc fit` {order} with the period search, 10⁹ packed bits"
        levels = {"goal": 200, "recorded": recorded_mb, "margin": MEMORY_MARGIN}
        yield at_most(f"{job}: peak memory", long.peak_mb, "{:.0f} MB", **levels)
        name = f"{job}: {long.elapsed_s:.2f} s against {short.elapsed_s:.2f} s for 10⁸"
        levels = {"goal": 11, "recorded": recorded_ratio, "margin": TIME_RATIO_MARGIN}
        yield at_most(name, long.elapsed_s / short.elapsed_s, "{:.1f}×", **levels)


def main():
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    rows = [*million_bit_rows(), *trace_rows()]
    if sys.argv[1:] == ["--ratios"]:
        print_table(["with 128-bit vectors, for information", "measured"], (r[:2] for r in rows))
        return 0
    with tempfile.TemporaryDirectory() as directory:
        rows += packed_rows(Path(directory))
    if _narrow_build.IS_NEEDED:
        _narrow_build.build()
        print(_narrow_build.run("benchmarks.estimator", "--ratios"), end="")
    return conclude(rows)


if __name__ == "__main__":
    sys.exit(main())
