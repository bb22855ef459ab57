import argparse
import random
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from itertools import product
from pathlib import Path

from benchmarks import closed_loop
from benchmarks.closed_loop.lines import LINES, Trial
from benchmarks.closed_loop.report import OWN, SHARED, report
from benchmarks.closed_loop.rivals import RIVALS, held_out
from benchmarks.closed_loop.runs import Run, run_trial
from benchmarks.closed_loop.sweep import sweep

SETS = 5
# Long enough for an outer loop, which starts cold, to settle, and to count changes of mode.
SECONDS = 300
# A rival is scored on one set, has its settings checked on a second, and is tuned on the rest.
MIN_SETS = 3


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("benchmarks.closed_loop", description=closed_loop.__doc__)
    add = parser.add_argument
    add("--seeds", type=int, nargs="+", help=f"one for each set (default: {SETS} fresh ones)")
    add("--seconds", type=int, default=SECONDS, help=f"scored in a run (default: {SECONDS})")
    add("--processes", type=int, default=2)
    add("--cache", type=Path, help="keeps the simulations; empty it when the daemon has changed")
    add("--sweep", action="store_true", help="also try other values of the policy's constants")
    options = parser.parse_args()
    options.seeds = options.seeds or random.sample(range(1000, 10**6), SETS)
    if len(set(options.seeds)) < max(len(options.seeds), MIN_SETS) or min(options.seeds) < 0:
        parser.error(f"give at least {MIN_SETS} seeds, all different and none negative")
    if options.seconds < 10 or options.processes < 1:
        parser.error("give at least 10 seconds and one process")
    return options


def score_rivals(pool: Executor, runs: list[Run]) -> dict:
    groups = [(SHARED, runs), *((OWN, [r for r in runs if r.line == line]) for line in LINES)]
    jobs = [
        (tuning, name, group, pool.submit(held_out, name, group))
        for (tuning, group), name in product(groups, RIVALS)
    ]
    rivals = {tuning: {name: {} for name in RIVALS} for tuning in (SHARED, OWN)}
    for tuning, name, group, job in jobs:
        rivals[tuning][name] |= zip(group, job.result(), strict=True)
    return rivals


def main() -> int:
    options = parse_options()
    seeds = " ".join(map(str, options.seeds))
    print(f"To repeat this run: --seeds {seeds} --seconds {options.seconds}\n", flush=True)
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    trials = [Trial(*key, options.seconds, options.cache) for key in product(LINES, options.seeds)]
    with ProcessPoolExecutor(options.processes) as pool:
        runs = list(pool.map(run_trial, trials))
        rivals = score_rivals(pool, runs)
        if options.sweep:
            sweep(pool, trials, runs)
    return report(runs, rivals)


if __name__ == "__main__":
    sys.exit(main())
