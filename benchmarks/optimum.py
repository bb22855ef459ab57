"""How near the default fit comes to the best of many random starts, each run to convergence."""

import sys

import numpy as np

from benchmarks import TRACES
from benchmarks._scorecard import (
    at_least,
    conclude,
)
from edgeplc import ErrorSequence, Model, fit, read_errors
from edgeplc._core.fit import MAX_LANES, Ascents, Limits, Pass, Steps
from edgeplc.model.sequence import as_sequence, flat_runs

ORDERS = [(2, 1), (3, 1), (2, 2), (3, 2), (3, 3), (4, 3)]
REFERENCE_STARTS = 200
NEAR_NATS = 0.5
MIN_NEAR_SHARE = 0.9
BITS = 60_000


def random_matrix(random, states, longest_bits):
    symbols = np.repeat(np.arange(len(states)), states)
    exits = random.lognormal(0, 1.5, (symbols.size,) * 2) * (symbols[:, None] != symbols)
    leave = np.asarray(longest_bits, float)[symbols] ** -random.uniform(0.01, 1, symbols.size)
    return exits * (leave / exits.sum(axis=1))[:, None] + np.diag(1 - leave)


def synthetic_sequences(random):
    for seed, states in enumerate([(2, 1), (2, 2), (3, 2), (4, 3), (5, 4)]):
        model = Model(random_matrix(random, states, (1000, 10)), states)
        yield model.sample_runs(BITS, seed)
    noise = random.standard_normal((2, BITS))
    power = sum(np.convolve(part, np.hanning(300), "same") ** 2 for part in noise)
    for rates in [
        np.where(np.arange(BITS) % 500 < 30, 0.3, 0.002),  # mains-periodic
        np.repeat(10 ** random.uniform(-3, -1, 10), BITS // 10),  # a rate that steps
        0.5 * np.exp(-10 * power / power.mean()),  # Rayleigh fading
    ]:
        yield random.random(BITS) < rates
    heavy_tailed = np.minimum(1 + random.pareto(np.tile([0.7, 1.8], 1500)), 1e6)
    yield ErrorSequence.from_runs(np.arange(heavy_tailed.size) % 2, heavy_tailed.astype(int))


def measured_sequences():
    """Of each trace: its middle third, every third bit, and its first half in short segments."""
    for path in sorted(TRACES.glob("*.txt")):
        bits = read_errors(path).to_bits()
        yield np.array_split(bits, 3)[1]
        yield bits[::3]
        yield np.array_split(bits[: bits.size // 2], bits.size // 200)


def reference_log_likelihoods(errors, states, random):
    runs, bounds = flat_runs(errors)
    longest = [runs.lengths[runs.symbols == symbol].max() + 1 for symbol in (0, 1)]
    starts = np.array([random_matrix(random, states, longest) for _ in range(REFERENCE_STARTS)])
    climber = Pass(Steps(runs, bounds), states, MAX_LANES)
    return climber.climb(Ascents.starting(starts), Limits(4, 1000, 1e-4), lambda: None)[1]


def main():
    random = np.random.default_rng(1)
    sequences = [*map(as_sequence, [*synthetic_sequences(random), *measured_sequences()])]
    print(
        f"| order | fits within {NEAR_NATS} nat | worst shortfall, nats "
        "| random starts as near: mean | least |\n|---|---|---|---|---|"
    )
    near_shares = []
    for states in ORDERS:
        shortfalls, lucky_shares = [], []
        for errors in sequences:
            found = fit(errors, states, periodic=False).log_likelihood
            reference = reference_log_likelihoods(errors, states, random)
            best = max(reference.max(), found)
            shortfalls.append(best - found)
            lucky_shares.append(np.mean(reference > best - NEAR_NATS))
        near = sum(shortfall < NEAR_NATS for shortfall in shortfalls)
        near_shares.append(near / len(sequences))
        print(
            f"| {states[0]}+{states[1]} | {near} of {len(sequences)} | {max(shortfalls):.2f} "
            f"| {np.mean(lucky_shares):.0%} | {min(lucky_shares):.1%} |"
        )
    name = f"fits within {NEAR_NATS} nat, at the worst order"
    # The margin allows one more miss than is recorded.
    levels = {"goal": MIN_NEAR_SHARE, "recorded": 26 / 27, "margin": 0.05}
    return conclude([at_least(name, min(near_shares), "{:.0%}", **levels)])


if __name__ == "__main__":
    sys.exit(main())
