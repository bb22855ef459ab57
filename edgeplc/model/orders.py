"""Orders, which give the number of states for each symbol, and moving a matrix between them."""

import math

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.markov import Floats, States
from edgeplc.model.arguments import state_symbols, within_blocks
from edgeplc.model.closed_forms import leave_probabilities

# The largest order that is chosen without being asked for.
MAX_CHOSEN_GOOD = 4
MAX_CHOSEN_ERROR = 3
# The probability of reaching a symbol that never occurs. It is the FLOOR of csrc/fit/ascent.c.
_UNSEEN = 1e-24


def bic(states: States, log_likelihood: float, bits: int) -> float:
    """k ln(bits) - 2 ln P, where k counts the free entries of Λ. Lower is better."""
    free_parameters = sum(count * (sum(states) - count) for count in states)
    return free_parameters * math.log(bits) - 2 * log_likelihood


def candidate_orders(symbols: int) -> list[States]:
    """The orders that BIC compares, smallest first. Error symbols all have one state count."""
    orders = [
        (good, *[error] * (symbols - 1))
        for error in range(1, MAX_CHOSEN_ERROR + 1)
        for good in range(1, MAX_CHOSEN_GOOD + 1)
    ]
    return sorted(orders, key=sum)


def parent_orders(states: States) -> list[States]:
    """The orders that this one is grown from. A large order has only one, to limit the work."""
    good, error = states[0], max(states[1:])
    fewer_good = with_states(states, 0, -1)
    fewer_error = (good, *(min(count, error - 1) for count in states[1:]))
    if good > MAX_CHOSEN_GOOD or error > MAX_CHOSEN_ERROR:
        return [fewer_good if good > error else fewer_error]
    return [order for order in (fewer_good, fewer_error) if min(order)]


def lineage(states: States) -> list[States]:
    """The order and all that it is grown from, the smallest first."""
    orders = {states}.union(*map(lineage, parent_orders(states)))
    return sorted(orders, key=lambda order: (sum(order), order))


def with_states(states: States, symbol: int, change: int) -> States:
    return (*states[:symbol], states[symbol] + change, *states[symbol + 1 :])


def padded(transition: Floats, states: States, larger: States) -> Floats:
    """The same model with more states, which are copies of each symbol's last."""
    firsts = np.cumsum((0, *states))
    origin = np.concatenate(
        [firsts[s] + np.minimum(np.arange(count), states[s] - 1) for s, count in enumerate(larger)]
    )
    matrix: Floats = transition[origin][:, origin] / np.bincount(origin)[origin]
    matrix[origin[:, None] == origin] = 0
    np.fill_diagonal(matrix, transition.diagonal()[origin])
    return matrix


def widened(transition: Floats, seen_symbols: list[int], states: States) -> Floats:
    """A model of the symbols that occur, with states added for the others that nothing reaches."""
    seen = np.isin(state_symbols(states), seen_symbols)
    matrix = np.full((seen.size, seen.size), _UNSEEN)
    matrix[np.ix_(seen, seen)] = transition
    matrix[np.ix_(~seen, seen)] = 1 / len(transition)
    matrix[within_blocks(states)] = 0
    return matrix


def in_standard_order(transition: Floats, states: States) -> Floats:
    """The states of each symbol by falling self-transition, so that labels do not swap."""
    ranks = standard_ranks(transition, states)
    ordered: Floats = transition[np.ix_(ranks, ranks)]
    return ordered


def standard_ranks(transition: Floats, states: States) -> NDArray[np.intp]:
    keys = leave_probabilities(transition), -transition.diagonal(), state_symbols(states)
    return np.asarray(np.lexsort(keys), np.intp)
