"""Repeats the paper's experiment on errors drawn from its six converged matrices.

A. D. Familua, "A Block Diagonal Markov Model for Indoor Software-Defined Power Line Communication".
Its measured sequences are not published, so samples of its converged models stand in for them.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

import edgeplc
from benchmarks._scorecard import (
    check,
    conclude,
    print_table,
)

BITS = 20_000
EFRD_LENGTHS = (1, 5, 10, 20, 50, 100)


class Session(NamedTuple):
    """Each matrix as the paper lists it: Λ11, Λ13, Λ22, Λ23, Λ31, Λ32, Λ33."""

    initial: tuple[float, ...]
    converged: tuple[float, ...]
    printed_model_error_probability: float


SESSIONS = {
    "day 1 morning": Session(
        (0.9000, 0.1000, 0.9200, 0.0800, 0.1200, 0.7000, 0.1800),
        (0.9683, 0.0317, 0.9205, 0.0795, 0.1273, 0.8188, 0.0539),
        0.0501,
    ),
    "day 1 noon": Session(
        (0.9200, 0.0800, 0.9220, 0.0780, 0.0085, 0.9364, 0.0551),
        (0.9810, 0.0190, 0.9229, 0.0771, 0.0585, 0.9064, 0.0351),
        0.0320,
    ),
    "day 1 evening": Session(
        (0.9215, 0.0785, 0.9346, 0.0654, 0.7285, 0.2060, 0.0655),
        (0.9705, 0.0295, 0.9346, 0.0654, 0.2080, 0.7665, 0.0255),
        0.0751,
    ),
    "day 2 morning": Session(
        (0.9266, 0.0734, 0.9224, 0.0776, 0.5000, 0.4200, 0.0800),
        (0.9564, 0.0436, 0.9726, 0.0274, 0.5098, 0.4624, 0.0278),
        0.0476,
    ),
    "day 2 noon": Session(
        (0.9539, 0.0461, 0.9229, 0.0771, 0.3856, 0.5711, 0.0433),
        (0.9539, 0.0461, 0.9529, 0.0471, 0.3453, 0.5711, 0.0836),
        0.0378,
    ),
    "day 2 evening": Session(
        (0.9794, 0.0206, 0.9628, 0.0372, 0.4021, 0.5008, 0.0971),
        (0.9594, 0.0406, 0.9428, 0.0572, 0.4501, 0.5021, 0.0478),
        0.0667,
    ),
}


class Outcome(NamedTuple):
    truth: edgeplc.Model
    measured: np.ndarray
    fit: edgeplc.Fit
    regenerated: np.ndarray


def model_of(entries):
    stay_1, leave_1, stay_2, leave_2, *from_error = entries
    return edgeplc.Model([[stay_1, 0, leave_1], [0, stay_2, leave_2], from_error], states=(2, 1))


DAY_1_MORNING = model_of(SESSIONS["day 1 morning"].converged)


def repeat(session, seed):
    truth = model_of(session.converged)
    measured = truth.sample(BITS, seed=seed)
    fit = edgeplc.fit(measured, init=model_of(session.initial), method="baum-welch", max_iter=5000)
    return Outcome(truth, measured, fit, fit.model.sample(BITS, seed=seed + len(SESSIONS)))


def counted_efrd(bits, lengths):
    right_bits_after_error = np.diff(np.flatnonzero(bits)) - 1
    return np.array([np.mean(right_bits_after_error >= m) for m in lengths])


def binomial_deviation(error_probability):
    return math.sqrt(error_probability * (1 - error_probability) / BITS)


def agrees(outcome):
    """The fit is as likely as the truth, and regenerates the errors to within chance."""
    measured, regenerated = outcome.measured, outcome.regenerated
    lengths = range(1, 200)
    distance = np.abs(counted_efrd(measured, lengths) - counted_efrd(regenerated, lengths)).max()
    return (
        outcome.fit.log_likelihood > outcome.truth.log_likelihood(measured) - 0.5
        and outcome.fit.validation.verdict == "good fit"
        and abs(measured.mean() - regenerated.mean()) < 4 * binomial_deviation(measured.mean())
        # Kolmogorov and Smirnov's limit for two samples, at 1%.
        and distance < 1.63 * math.sqrt(2 / measured.sum())
    )


def fit_row(name, outcome):
    fit = outcome.fit
    rates = outcome.measured.mean(), fit.model.error_probability, outcome.regenerated.mean()
    gain = fit.log_likelihood - outcome.truth.log_likelihood(outcome.measured)
    return [
        name,
        *(f"{rate:.4f}" for rate in rates),
        f"{fit.validation.run_distance:.3f}",
        f"{gain:+.1f}",
        str(fit.iterations),
        fit.validation.verdict,
    ]


def efrd_row(name, outcome):
    both = (counted_efrd(bits, EFRD_LENGTHS) for bits in (outcome.measured, outcome.regenerated))
    return [name, *(f"{ours:.3f} / {again:.3f}" for ours, again in zip(*both, strict=True))]


def disagreement_row(name, session):
    stationary = model_of(session.converged).error_probability
    printed = session.printed_model_error_probability
    apart = abs(printed - stationary) / binomial_deviation(stationary)
    return [name, f"{stationary:.4f}", f"{printed:.4f}", f"{apart:.0f}"]


def main():
    outcomes = {name: repeat(SESSIONS[name], seed) for seed, name in enumerate(SESSIONS, start=1)}
    rates = ["measured P_e", "model P_e", "regenerated P_e"]
    print(
        f"Plain Baum-Welch from the paper's initial estimates, on {BITS:,} bits of each matrix:\n"
    )
    print_table(
        ["matrix", *rates, "run distance", "nats over truth", "steps", "verdict"],
        [fit_row(*item) for item in outcomes.items()],
    )
    print("Pr(0^m | 1), measured / regenerated:\n")
    print_table(
        ["matrix", *(f"m = {m}" for m in EFRD_LENGTHS)],
        [efrd_row(*item) for item in outcomes.items()],
    )
    print("The paper's table of error probabilities does not agree with its matrices:\n")
    print_table(
        ["matrix", "P_e of the printed Λ", "printed model P_e", "standard deviations apart"],
        [disagreement_row(*item) for item in SESSIONS.items()],
    )
    agreeing = sum(map(agrees, outcomes.values()))
    name, found = "measured and regenerated errors agree", f"{agreeing} of {len(outcomes)}"
    return conclude([check(name, found, agreeing == len(outcomes))])


if __name__ == "__main__":
    sys.exit(main())
