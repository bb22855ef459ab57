"""Fits each region's Λ, given the regions and a clock.

The recursion is that of `model.likelihood`, with two changes. The jump into a run uses the Λ of the
region that holds the run's first bit, and a state's chance of staying is the product of each
region's λ to the power of the run's further bits in that region. Expected counts are kept by
region. A segment starts from the stationary vector of the region in which it starts.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edgeplc._core.markov import Floats, States
from edgeplc._core.periodic import Clock, Cut, new_filter
from edgeplc.model.arguments import within_blocks
from edgeplc.model.timeline import BurstTimeline

_MAX_PHASE_BINS = 2048
_CHUNK_RUNS = 1 << 16
# Each row is given this many exits of the cycle's mean row, which a state that the region hardly
# sees then follows.
_PRIOR_EXITS = 0.05
# Charged once for each entry of the order, or states that are hardly used would be free.
_ORDER_NATS = 2.5
_MIN_COUNT = 1e-9
_FLOOR = 1e-24


class CycleLayout(NamedTuple):
    """A periodic Λ without its period."""

    states: States
    edges: Floats
    transitions: Floats

    @property
    def parameters(self) -> int:
        return self.edges.size * region_parameters(self.states)

    @property
    def widths(self) -> Floats:
        return np.diff(self.edges, append=self.edges[0] + 1)

    @property
    def widest(self) -> int:
        """Cycles are counted from this region's start, which keeps a noisy window in one piece."""
        return int(self.widths.argmax())


class Expected(NamedTuple):
    log_likelihood: float
    #: Transitions by region, and by equal bins of the cycle.
    counts: Floats
    by_phase: Floats


class Optimum(NamedTuple):
    layout: CycleLayout
    log_likelihood: float
    counts: Floats
    passes: int


def region_parameters(states: States) -> int:
    """The free entries of its Λ, and its edge."""
    return sum(count * (sum(states) - count) for count in states) + 1


def phase_bins(period_bits: float) -> int:
    """As near as can be, each bin holds a whole number of bits."""
    return max(round(period_bits / math.ceil(period_bits / _MAX_PHASE_BINS)), 2)


def expected(timeline: BurstTimeline, clock: Clock, layout: CycleLayout, bins: int) -> Expected:
    """In bounded memory: the log-likelihood is exact, and counts look ahead within a chunk only."""
    states, edges, transitions = layout
    counts, by_phase = np.zeros_like(transitions), np.zeros((bins, *transitions.shape[1:]))
    carried = new_filter()
    log_likelihood = sum(
        Cut(runs, clock, edges, first_bit).expect(states, transitions, counts, by_phase, carried)
        for runs, first_bit in timeline.chunks(_CHUNK_RUNS)
    )
    return Expected(log_likelihood, counts, by_phase)


def maximised(counts: Floats, states: States) -> Floats:
    """The M-step."""
    allowed, jumps = _masks(states)
    pooled = counts.sum(axis=0) + _MIN_COUNT * allowed
    exits = np.maximum((pooled * jumps).sum(axis=1, keepdims=True), _PRIOR_EXITS)
    return normalised(counts + pooled * (_PRIOR_EXITS / exits), states)


def penalty_nats(counts: Floats, states: States, edge_nats: float) -> float:
    """Half of BIC's penalty, with each entry of Λ charged by the transitions that estimate it.

    Charging each for all the bits would make a narrow region cost as much as a wide one. States for
    rare bursts, which decide the loss of frames, could then never pay their way.
    """
    jumps = counts * (1 - np.eye(counts.shape[-1]))
    order_nats = _ORDER_NATS * region_parameters(states)
    return float(np.log1p(jumps).sum()) / 2 + len(counts) * edge_nats + order_nats


def climb(cut: Cut, start: CycleLayout, cycles: int, tolerance_nats: float) -> Optimum:
    """EM, extrapolated from each two steps (SQUAREM)."""
    states, passes = start.states, 0

    def step(transitions: Floats) -> tuple[float, Floats, Floats]:
        nonlocal passes
        passes += 1
        counts = np.zeros_like(transitions)
        return cut.expect(states, transitions, counts), maximised(counts, states), counts

    current, longest = start.transitions, 4.0
    nats, onward, counts = step(current)
    if max(states) == 1:
        return Optimum(
            start._replace(transitions=onward), cut.expect(states, onward), counts, passes
        )
    for _ in range(cycles):
        onward_nats, further, counts = step(onward)
        # In square roots, weighted by visits, distance is measured as the likelihood measures it.
        roots = np.sqrt([current, onward, further])
        move, bend = roots[1] - roots[0], roots[2] - 2 * roots[1] + roots[0]
        visits = counts.sum(axis=2, keepdims=True)
        stride = math.sqrt((visits * move**2).sum() / ((visits * bend**2).sum() + 1e-300))
        stride = min(max(stride, 1), longest)
        leap = normalised((roots[0] + 2 * stride * move + stride**2 * bend) ** 2, states)
        leap_nats, landed, _ = step(leap)
        before = nats
        if leap_nats >= onward_nats:
            current, nats, onward = leap, leap_nats, landed
            longest *= 3 if stride == longest else 1
        else:
            current, nats, onward = onward, onward_nats, further
            longest = max(stride / 3, 1.5)
        if nats - before < tolerance_nats:
            break
    return Optimum(start._replace(transitions=current), nats, counts, passes)


def normalised(weights: Floats, states: States) -> Floats:
    shares: Floats = weights / weights.sum(axis=-1, keepdims=True) + _FLOOR * _masks(states)[0]
    return shares


@lru_cache(maxsize=64)
def _masks(states: States) -> tuple[Floats, Floats]:
    """The entries that Λ may have, and those of them that change the state."""
    allowed = (~within_blocks(states)).astype(np.float64)
    return allowed, allowed - np.eye(len(allowed))
