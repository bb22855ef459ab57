"""Starting points in which a hidden regime, such as an impulse, lasts through errors and edges.

A regime takes two states, an error-free one and an error state, that lead to each other. Either
alone gains little, so growing one state at a time seldom finds it.
"""

from collections.abc import Iterator

import numpy as np

from edgeplc._core.markov import Floats
from edgeplc.model.arguments import state_symbols, within_blocks
from edgeplc.model.fitting import orders
from edgeplc.model.periodic.estimation.likelihood import CycleLayout, Optimum, normalised

# The new regime's share of the entries, and its odds of an error over those of the old one.
_SPLITS = ((0.15, 2.5), (0.3, 0.4))
# The share of a regime's own transitions that cross to its twin at first.
_CROSSING = 0.03


def split_regimes(parent: Optimum) -> Iterator[CycleLayout]:
    """Each error-free state and the error state that it mostly leads to, with a twin of both."""
    (states, edges, transitions), flows = parent.layout, parent.counts.sum(axis=0)
    for good in range(states[0] if states[0] < orders.MAX_CHOSEN_GOOD else 0):
        error = states[0] + int(flows[good, states[0] :].argmax())
        symbol = int(state_symbols(states)[error])
        if states[symbol] >= orders.MAX_CHOSEN_ERROR:
            continue
        larger = orders.with_states(orders.with_states(states, 0, +1), symbol, +1)
        origin = np.sort(np.append(np.arange(len(flows)), [good, error]))
        old, new = [good, error + 1], [good + 1, error + 2]
        for share, odds in _SPLITS:
            weights = np.ones((origin.size, origin.size))
            weights[:, old], weights[:, new] = 1 - share, share
            weights[np.ix_(old, new)], weights[np.ix_(new, old)] = _CROSSING * share, _CROSSING
            weights[np.ix_(old, old)], weights[np.ix_(new, new)] = 1, [1, odds]
            weights[within_blocks(larger)] = 0
            twinned = transitions[:, origin][:, :, origin] * weights
            yield CycleLayout(larger, edges, normalised(np.ascontiguousarray(twinned), larger))


def overlaid(fitted: Optimum) -> CycleLayout:
    """The widest region's Λ everywhere, with independent errors added to give each region's rate.

    Few impulses cross a narrow region, so its own fit may well end them all at its edge.
    """
    (states, edges, transitions), counts = fitted.layout, fitted.counts
    good, bits = states[0], counts.sum(axis=(1, 2))
    widest = int(bits.argmax())
    base, flows = transitions[widest], counts[widest]
    rates = counts[:, :, good:].sum(axis=(1, 2)) / np.maximum(bits, 1e-9)
    added = ((rates - rates[widest]) / (1 - rates[widest] + 1e-9)).clip(0, 0.9)[:, None, None]
    # An added error is in the state that most surely leads back to the one whose bit it replaces.
    onward = base[good:, :good] * (flows[good:].sum(axis=1, keepdims=True) > 1)
    stand_ins: Floats = np.eye(len(base))[good + onward.argmax(axis=0)]
    moved = base[:, :good] @ stand_ins
    moved[:, :good] -= base[:, :good]
    result = (base + added * moved) * ~within_blocks(states)
    return CycleLayout(states, edges, normalised(result, states))
