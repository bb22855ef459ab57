"""The likelihood of a sequence, and the paper's plain Baum-Welch steps.

Let run c of C have symbol μ_c and length m_c. X is Λ without its diagonal λ, and e_c(i) is
λ_i^(m_c - 1) for the states of μ_c and 0 for the others. ∘ multiplies entry by entry.

    forward          α_1 = π ∘ e_1, and α_c = (α_{c-1} X) ∘ e_c
    likelihood       P = Σ_i α_C(i)
    backward         β_C = 1, and β_c = X (e_{c+1} ∘ β_{c+1})
    expected stays   N_ii = Σ_c α_c(i) β_c(i) (m_c - 1) / P
    expected jumps   N_ij = Σ_{c<C} α_c(i) X_ij e_{c+1}(j) β_{c+1}(j) / P
    the step         Λ_ij = N_ij / Σ_k N_ik, and π = α_1 ∘ β_1 / P

π starts as the stationary vector. These formulas correct the printed ones, in which the expected
jumps lack β_{c+1}, the backward vector is named α and has its factors in row order, and the
denominators hold the self-transitions of the last run only.

A Λ with an allowed entry below 1e-30 takes a slower pass in logarithms, because scaling could drop
the only possible path.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgeplc._core.fit import MIN_SCALABLE_ENTRY, Pass, Steps
from edgeplc._core.markov import Floats, States, expect_exactly
from edgeplc._errors import InputError
from edgeplc.model.arguments import within_blocks
from edgeplc.model.sequence import ErrorSequence, flat_runs


class Estimate(NamedTuple):
    transition: Floats
    iterations: int
    converged: bool


class Expectation:
    """Forward/backward over one sequence: scaled, or in logarithms for a Λ with zeros."""

    def __init__(self, errors: ErrorSequence, states: States, steps: Steps | None = None) -> None:
        self.states = states
        self._runs = flat_runs(errors)
        self._allowed = ~within_blocks(states)
        self._scaled = Pass(steps or Steps(*self._runs), states)

    def __call__(self, transition: Floats, start: Floats, counts: Floats | None = None) -> float:
        """The log-likelihood. `counts` receives expected transitions and a row of first states."""
        if transition[self._allowed].min() >= MIN_SCALABLE_ENTRY:
            return self._scaled.expect(transition, start, counts)
        return expect_exactly(self.states, transition, start, *self._runs, counts)


def baum_welch(
    expect: Expectation,
    transition: Floats,
    start: Floats,
    max_iterations: int,
    tolerance_nats: float,
    progress: Callable[[float], None],
) -> Estimate:
    """Re-estimates Λ and the start vector. A tolerance of 0 takes every step."""
    current = np.vstack((transition, start))
    counts = np.empty_like(current)
    previous = -np.inf
    for iteration in range(max_iterations):
        log_likelihood = expect(current[:-1], current[-1], counts)
        if log_likelihood == -np.inf:
            raise InputError(
                "the sequence is impossible under `init`, and Baum-Welch cannot leave its zeros"
            )
        if tolerance_nats and log_likelihood - previous < tolerance_nats:
            return Estimate(_connected(current[:-1], transition), iteration, converged=True)
        previous = log_likelihood
        totals = counts.sum(axis=1, keepdims=True)
        # A state that was never visited keeps its row.
        np.divide(counts, totals, out=current, where=totals > 0)
        progress((iteration + 1) / max_iterations)
    return Estimate(_connected(current[:-1], transition), max_iterations, converged=False)


def _connected(estimate: Floats, initial: Floats) -> Floats:
    """Keeps a tiny probability for each transition that the steps have driven to zero.

    Without it a state that the sequence ends in could be absorbing, and leave the model with no
    stationary start that explains the sequence.
    """
    connected: Floats = np.maximum(estimate, np.minimum(initial, MIN_SCALABLE_ENTRY))
    return connected
