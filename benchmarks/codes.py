"""Predicted failure rates beside a real decoder's, and beside the later losses of measured traces.

It also counts how often the forecast of `fit` raises a false alarm on a stationary sequence.
"""

import sys
from collections import Counter

import numpy as np

from benchmarks import TRACES
from benchmarks._scorecard import (
    Row,
    at_most,
    check,
    conclude,
)
from benchmarks.paper import DAY_1_MORNING
from edgeplc import ErrorSequence, Model, fit, read_errors
from edgeplc.coding.codes import Code
from edgeplc.messages.estimates import advise
from edgeplc.model.forecast.description import percent
from edgeplc.model.forecast.holdout import hold_out
from support import channels
from support.coding import counted_failures, decoded_failures, rate_and_error

FRAMES = 4000
MAX_STANDARD_ERRORS = 3
# Rare bursts of about 30 bits.
BURSTY = Model([[0.999, 0, 0.001], [0, 0.7, 0.3], [0.1, 0.6, 0.3]], states=(2, 1))
DECODER_CASES = [
    ("bursty", BURSTY, Code.reed_solomon(255, 223), 1),
    ("bursty", BURSTY, Code.reed_solomon(255, 229), 6),
    ("bursty", BURSTY, Code.reed_solomon(60, 52), 3),
    ("bursty", BURSTY, Code.reed_solomon(31, 25, 5), 1),
    ("bursty", BURSTY, Code.reed_solomon(31, 25, 5), 16),
    ("day 1 morning", DAY_1_MORNING, Code.reed_solomon(15, 5, 4), 1),
    ("day 1 morning", DAY_1_MORNING, Code.reed_solomon(15, 5, 4), 8),
]
TRACE_CASES = [
    (Code(63, 45, 3, family="BCH"), 1),
    (Code.reed_solomon(31, 19, 5), 1),
    (Code.reed_solomon(31, 19, 5), 8),
]
SAMPLES, MAX_FALSE_ALARMS = 40, 0.02
# Each with its bits, and the order that is fitted to it.
STATIONARY_LINES = {
    "independent errors": (channels.memoryless(0.02), 10**5, (1, 1)),
    "short bursts": (channels.bursts(1000, 30), 10**6, (2, 1)),
    "30 bursts": (channels.bursts(3300, 30), 10**5, (2, 1)),
    "lognormal bursts": (channels.bursts(5000, 100, 1e-4, spread="lognormal"), 10**6, (2, 2)),
    "states of 20,000 bits": (channels.bursts(2e4, 2e4, 1e-3, 1e-2), 10**6, (2, 2)),
    "mains": (channels.mains(500, 0.1, 1e-4, 0.05), 10**5, (2, 1)),
}


def check_decoder() -> Row:
    print("| channel | code | depth | predicted | reedsolo | standard errors apart |")
    print("|---|---|---|---|---|---|")
    worst = 0.0
    for seed, (name, model, code, depth) in enumerate(DECODER_CASES):
        errors = model.sample(FRAMES * code.n * code.symbol_bits, seed)
        rate, error = rate_and_error(decoded_failures(errors, code, depth, seed))
        predicted = code.failure_rate(model, depth)
        apart = abs(rate - predicted) / error
        print(f"| {name} | {code} | {depth} | {predicted:.4f} | {rate:.4f} | {apart:.1f} |")
        worst = max(apart, worst)
    name = f"predictions within {MAX_STANDARD_ERRORS} standard errors of the decoder"
    return check(name, f"{worst:.1f} at worst", worst <= MAX_STANDARD_ERRORS)


def check_false_alarms() -> Row:
    def cases(name: str) -> list[tuple[ErrorSequence, tuple[int, ...]]]:
        if name in STATIONARY_LINES:
            line, bits, states = STATIONARY_LINES[name]
            return [(channels.sequence(line, bits, seed), states) for seed in range(SAMPLES)]
        random, states = np.random.default_rng(1), (3, 2)
        models = [channels.random_model(states, random) for _ in range(2 * SAMPLES)]
        return [(m.sample_runs(10 ** (5 + i % 2), i), states) for i, m in enumerate(models)]

    verdicts, total = ("holds", "unsure", "misses", "drifts"), Counter()
    print(f"\n| stationary line | {' | '.join(verdicts)} |\n|---|---|---|---|---|")
    for name in (*STATIONARY_LINES, "random 3+2 models"):
        found = Counter(
            hold_out(errors, fit(errors, states)).verdict for errors, states in cases(name)
        )
        print(f"| {name} | {' | '.join(str(found[verdict]) for verdict in verdicts)} |")
        total += found
    share = total["drifts"] / total.total()
    # Five alarms are recorded, so by chance alone there may well be ten.
    name = "stationary sequences said to drift"
    return at_most(name, share, "{:.1%}", goal=MAX_FALSE_ALARMS, recorded=5 / 320, margin=1)


def tabulate_forecasts(traces: dict[str, np.ndarray]) -> None:
    print("\n| trace | fit | frames | predicted | counted | forecast |\n|---|---|---|---|---|---|")
    for name, bits in traces.items():
        whole = fit(bits)
        holdout = hold_out(ErrorSequence.from_bits(bits), whole)
        score = holdout.forecast
        rates = map(percent, (score.predicted_frame_error_rate, score.counted_frame_error_rate))
        cells = name, (whole.periodic or whole).validation.verdict, f"{score.frames:,.0f}", *rates
        print(f"| {' | '.join(cells)} | {holdout.verdict} |")


def tabulate_halves(traces: dict[str, np.ndarray]) -> None:
    """Every model is fitted to the first half of a trace, and every loss counted in the second."""
    halves = {name: np.array_split(bits, 2) for name, bits in traces.items()}
    fits = {name: fit(first) for name, (first, _) in halves.items()}
    print("\n| trace | first half | code | depth | frames | second half | model | memoryless |")
    print("|---|---|---|---|---|---|---|---|")
    for name, (first, second) in halves.items():
        model, p = fits[name].best.model, first.mean()
        memoryless = Model([[1 - p, p], [1 - p, p]], (1, 1))
        kind = "periodic" if fits[name].periodic else "+".join(map(str, model.states))
        labels = f"{name} | {kind}, {(fits[name].periodic or fits[name]).validation.verdict}"
        for code, depth in TRACE_CASES:
            failures = counted_failures(second, code, depth)
            rates = failures.mean(), *(code.failure_rate(m, depth) for m in (model, memoryless))
            cells = " | ".join(f"{rate:.2g}" for rate in rates)
            print(f"| {labels} | {code} | {depth} | {failures.size:,} | {cells} |")
            labels = " | "
    print("\n| trace | advised for 1% | depth | predicted | lost in the second half |")
    print("|---|---|---|---|---|")
    for name, (_, second) in halves.items():
        if (best := advise(fits[name]).best) is None:
            print(f"| {name} | nothing | | | |")
            continue
        failures = counted_failures(second, best.code, best.depth)
        lost = f"{failures.sum()} of {failures.size}"
        print(f"| {name} | {best.code} | {best.depth} | {best.frame_error_rate:.2%} | {lost} |")


def main() -> int:
    rows = [check_decoder(), check_false_alarms()]
    if paths := sorted(TRACES.glob("*.txt")):
        traces = {path.stem: read_errors(path).to_bits() for path in paths}
        tabulate_forecasts(traces)
        tabulate_halves(traces)
    else:
        print("\nThe measured traces are absent.")
    return conclude(rows)


if __name__ == "__main__":
    sys.exit(main())
