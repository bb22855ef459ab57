"""How often the verdict and the confidence interval are right, on simulated errors."""

import sys

import numpy as np

import edgeplc
from benchmarks._scorecard import (
    at_least,
    check,
    conclude,
)
from support import channels
from support.channels import TWO_BY_TWO, bursts, mains, memoryless

ORDERS = [(1, 1), (2, 1), (2, 2), (3, 2), (4, 3), (2, 1, 1, 1)]
SAMPLES_BY_RUNS = {100: 25, 1000: 25, 10_000: 8, 100_000: 2}
PERIODIC_BITS = 100_000
PERIODIC_SAMPLES = 5
PERIODIC = {
    "P_e 0.3 for 10% of 500 bits, else 0": mains(500, 0.1, 0, 0.3),
    "P_e 0.2 for 10% of 500 bits, else 0.01": mains(500, 0.1, 0.01, 0.2),
    "P_e 0.05 for half of 417 bits, else 0.01": mains(416.7, 0.5, 0.01, 0.05),
    "P_e 0.02 for 5% of 500 bits, else 0.0001": mains(500, 0.05, 1e-4, 0.02),
    "P_e 0.4 for 20% of 2,500 bits, else 0.001": mains(2500, 0.2, 1e-3, 0.4),
}
COVERAGE_SAMPLES = 400
# The channel, its bits, and its true error probability.
COVERAGE = {
    "memoryless, 3 errors": (memoryless(3e-5), 10**5, 3e-5),
    "memoryless, 1,000 errors": (memoryless(0.01), 10**5, 0.01),
    "100 bursts of 40 bits": (bursts(960, 40), 10**5, 0.02),
    "20 bursts of 500 bits": (bursts(49_500, 500), 10**6, 0.005),
    "5 bursts of 500 bits": (bursts(199_500, 500), 10**6, 0.00125),
    "30 bursts of log-normal length": (bursts(9900, 100, spread="lognormal"), 300_000, 0.005),
    "states that last a 20th of the sample": (bursts(1e4, 1e4, 0.002, 0.02), 200_000, 0.011),
    "mains-periodic": (mains(500, 0.1, 0.001, 0.2), 10**5, 0.0209),
}


def true_model_fits(states, runs, samples, *, choose_order=False):
    """Each sample comes from a model of its own."""
    random = np.random.default_rng([runs, *states])
    for seed in range(samples):
        model = channels.random_model(states, random)
        bits = int(runs / (model.stationary @ (1 - model.transition.diagonal())))
        fit = edgeplc.fit(model.sample_runs(bits, seed), None if choose_order else states)
        yield fit.validation, model.error_probability


def covers(validation, error_probability):
    low, high = validation.error_probability_interval
    return low <= error_probability <= high


def true_models():
    print("| true order | fitted | samples | good fit | interval covers |\n|---|---|---|---|---|")
    shares = []
    for states, choose_order in [*((order, False) for order in ORDERS), ((2, 2), True)]:
        results = [
            result
            for runs, samples in SAMPLES_BY_RUNS.items()
            for result in true_model_fits(states, runs, samples, choose_order=choose_order)
        ]
        good = np.mean([validation.verdict == "good fit" for validation, _ in results])
        covered = np.mean([covers(*result) for result in results])
        name, fitted = "+".join(map(str, states)), "by BIC" if choose_order else "the same"
        print(f"| {name} | {fitted} | {len(results)} | {good:.0%} | {covered:.0%} |", flush=True)
        shares.append((good, covered))
    good, covered = np.min(shares, axis=0)
    # The margin allows two more misses among the 60 samples of an order.
    levels = {"form": "{:.0%}", "goal": 0.9, "margin": 0.04}
    yield at_least("good fits of a true model, at the worst order", good, recorded=0.98, **levels)
    yield at_least("intervals that cover, at the worst order", covered, recorded=0.95, **levels)


def periodic_errors():
    print("\n| periodic errors | poor fit with 2+1 | poor fit by BIC |\n|---|---|---|")
    seeds = range(PERIODIC_SAMPLES)
    cases = {
        name: [channels.sequence(channel, PERIODIC_BITS, seed) for seed in seeds]
        for name, channel in PERIODIC.items()
    }
    cases["a 2+2 Λ for 30% of 500 bits, else 0"] = [
        channels.gated(TWO_BY_TWO, 500, 150, 10 * PERIODIC_BITS, seed) for seed in seeds
    ]
    missed = 0
    for name, samples in cases.items():
        poor = [
            sum(edgeplc.fit(errors, states).validation.verdict == "poor fit" for errors in samples)
            for states in ((2, 1), None)
        ]
        print(f"| {name} | {poor[0]} of {len(seeds)} | {poor[1]} of {len(seeds)} |", flush=True)
        missed += 2 * len(seeds) - sum(poor)
    yield check("periodic errors that were no poor fit", missed, not missed)


def coverage():
    """The model is 1+1, which is wrong for all but the memoryless channels."""
    print("\n| errors | interval covers | binomial interval covers |\n|---|---|---|")
    worst = 1
    for name, (channel, bits, truth) in COVERAGE.items():
        samples = [channels.sequence(channel, bits, seed) for seed in range(COVERAGE_SAMPLES)]
        ours = np.mean([covers(edgeplc.fit(e, (1, 1)).validation, truth) for e in samples])
        misses = np.abs([errors.errors - truth * bits for errors in samples])
        binomial = np.mean(misses <= 1.96 * np.sqrt(bits * truth * (1 - truth)))
        print(f"| {name} | {ours:.0%} | {binomial:.0%} |", flush=True)
        worst = min(worst, ours)
    # The margin is two standard errors of a share of 400 samples.
    name = "intervals of a 1+1 model that cover, on the worst line"
    yield at_least(name, worst, "{:.1%}", goal=0.92, recorded=0.92, margin=0.03)


def main():
    return conclude([*true_models(), *periodic_errors(), *coverage()])


if __name__ == "__main__":
    sys.exit(main())
