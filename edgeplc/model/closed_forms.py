"""The statistics that Λ predicts. The first `good` states emit right bits, and the rest errors.

Probabilities are built from sums of products, and 1 - λ from the entries off the diagonal, so both
tails and states that last 10¹² bits keep their relative accuracy.
"""

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.markov import Floats

# Smaller terms are dropped: products of them would be subnormal, which is slow.
_NEGLIGIBLE = 1e-290


def leave_probabilities(transition: Floats) -> Floats:
    """1 - λ for each state."""
    leave: Floats = transition.sum(axis=1, where=~np.eye(len(transition), dtype=bool))
    return leave


def error_free_runs(
    transition: Floats, stationary: Floats, good: int, lengths: NDArray[np.int64]
) -> Floats:
    """Pr(0^m | 1)."""
    entry = _normalised(stationary[good:]) @ transition[good:, :good]
    stay = transition.diagonal()[:good]
    leave = np.minimum(leave_probabilities(transition)[:good], 0.75)
    log_stay = np.where(stay < 0.5, np.log(np.maximum(stay, _NEGLIGIBLE)), np.log1p(-leave))
    survival = np.exp(np.maximum(lengths - 1, 0)[..., None] * log_stay) @ entry
    return np.where(lengths == 0, 1.0, np.minimum(survival, 1))


def mean_burst(transition: Floats, stationary: Floats, good: int) -> float:
    errors = float(stationary[good:].sum())
    bursts = float((stationary[:good] @ transition[:good, good:]).sum())
    if bursts == 0:
        return float("inf") if errors else 0.0
    return errors / bursts


def burst_lengths(
    transition: Floats, stationary: Floats, good: int, lengths: NDArray[np.int64]
) -> Floats:
    """The probability that a run of errors, of whatever symbols, is exactly m bits long."""
    entry = _normalised(stationary[:good] @ transition[:good, good:])
    ending = transition[good:, :good].sum(axis=1)
    # The good states become one last state that is never left.
    burst = np.eye(len(entry) + 1)
    burst[:-1] = np.column_stack((transition[good:, good:], ending))
    reached = _advance(np.append(entry, 0), burst, np.maximum(lengths - 1, 0))
    return np.where(lengths == 0, 0.0, reached[..., :-1] @ ending)


def autocorrelation(
    transition: Floats, stationary: Floats, good: int, lags: NDArray[np.int64]
) -> Floats:
    """For a binary variable this is Pr(1 at the lag | 1) - Pr(1 at the lag | 0)."""
    if not (stationary[:good].any() and stationary[good:].any()):
        return np.where(lags == 0, 1.0, 0.0)
    contrast = np.concatenate((-_normalised(stationary[:good]), _normalised(stationary[good:])))
    return np.where(lags == 0, 1.0, _advance(contrast, transition, lags)[..., good:].sum(axis=-1))


def block_errors(transition: Floats, stationary: Floats, good: int, bits: int) -> Floats:
    """P(k errors in `bits` bits), by carrying P(next state, errors so far) through the block."""
    onward = np.ascontiguousarray(transition.T)
    joint, min_errors = stationary[:, None], 0
    for bit in range(bits):
        emitted = np.zeros((len(joint), joint.shape[1] + 1))
        emitted[:good, :-1], emitted[good:, 1:] = joint[:good], joint[good:]
        joint = onward @ emitted
        if bit % 16 == 15:
            kept = np.flatnonzero(joint.max(axis=0) > _NEGLIGIBLE)
            joint, min_errors = joint[:, kept[0] : kept[-1] + 1], min_errors + kept[0]
    distribution = np.zeros(bits + 1)
    distribution[min_errors : min_errors + joint.shape[1]] = joint.sum(axis=0)
    return distribution / float(distribution.sum())


def _normalised(weights: Floats) -> Floats:
    """Scales the weights to sum to 1. If all are 0, it makes them equal."""
    total = float(weights.sum())
    return weights / total if total else np.full(weights.size, 1 / weights.size)


def _advance(vector: Floats, stochastic: Floats, steps: NDArray[np.int64]) -> Floats:
    """`vector` times each power of a stochastic matrix, by repeated squaring."""
    vectors = np.tile(vector, (steps.size, 1))
    power = stochastic
    for bit in range(int(steps.max(initial=0)).bit_length()):
        chosen = (steps.ravel() >> bit) & 1 == 1
        vectors[chosen] = vectors[chosen] @ power
        power = power @ power
        # Without this the rounding of λ doubles with each squaring.
        power /= power.sum(axis=1, keepdims=True)
    return vectors.reshape(*steps.shape, vector.size)
