"""Finds the longest stretch of the cycle in which a modem can send without meeting a burst.

Each region is cut into cells of one bit from its own start, so no cell spans an edge and even a
region narrower than a bit is seen. A cell is judged by its worst bit, over the ways in which the
bits can lie against the cycle.

Phases here count from the first region's start.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.cycle import CycleChain
from edgeplc._core.markov import Floats
from edgeplc.model.periodic.closed_forms import ON_EDGE_BITS, error_probability, intervals_between

# The mean is set by the strongest burst, so a weaker one can lie wholly below it. A region counts
# as such a burst if it is an order of magnitude worse than the background, which is the error
# probability that the quietest tenth of the cycle stays within.
_BURST_FACTOR = 10
_BACKGROUND_SHARE = 0.1
# A region below this share of the mean is never a burst. It holds under 1% of the errors, so a fit
# has seen few of them, and its ratio to a background of almost no errors is mostly chance.
_MIN_BURST_SHARE_OF_MEAN = 0.01
# This far into a region the error probability changes slowly, so each further cell is longer than
# the one before, by one part in this many.
_SINGLE_BIT_CELLS = 4096


class QuietWindow(NamedTuple):
    #: As a share of the cycle.
    start_phase: float
    #: 0 if no bit is quiet, and the period if all are.
    bits: float
    #: The mean inside the window.
    error_probability: float


class _Cells(NamedTuple):
    """The cells of one region, with the mean and the highest error probability in each."""

    bits: Floats
    mean: Floats
    worst: Floats


def longest_quiet_window(
    chain: CycleChain, limit: float, *, avoid_bursts: bool = False
) -> QuietWindow:
    """The longest stretch in which no bit's error probability exceeds `limit`.

    With `avoid_bursts`, the limit is the cycle's mean, and weaker bursts are left out too.
    """
    edges_bits = np.append(0, chain.ends) * chain.period_bits
    regions = [
        _cells_of_region(chain, start, bits)
        for start, bits in zip(edges_bits.tolist(), np.diff(edges_bits).tolist(), strict=False)
        if bits > 2 * ON_EDGE_BITS
    ]
    bits, mean, worst = map(np.concatenate, zip(*regions, strict=True))
    is_noisy = worst > limit * (1 + 1e-9)
    if avoid_bursts:
        is_noisy |= np.repeat(_are_bursts(regions, limit), [each.bits.size for each in regions])
    noisy = np.flatnonzero(is_noisy)
    if not noisy.size:
        return QuietWindow(0.0, chain.period_bits, error_probability(chain))
    # Two cycles end to end, so that a window can wrap round.
    starts_bits = np.append(0, np.tile(bits, 2).cumsum())
    firsts, stops = noisy + 1, np.append(noisy[1:], noisy[0] + bits.size)
    lengths_bits = starts_bits[stops] - starts_bits[firsts]
    longest = lengths_bits.argmax()
    first, length_bits = firsts[longest], float(lengths_bits[longest])
    errors = float(np.tile(bits * mean, 2)[first : stops[longest]].sum())
    start_phase = float(starts_bits[first % bits.size]) / chain.period_bits
    return QuietWindow(start_phase, length_bits, errors / length_bits if length_bits else 0.0)


def _cells_of_region(chain: CycleChain, start_bits: float, region_bits: float) -> _Cells:
    whole_bits = math.ceil(region_bits - 2 * ON_EDGE_BITS)
    bounds: NDArray[np.int64] = np.arange(min(whole_bits - 1, _SINGLE_BIT_CELLS))
    if whole_bits - 1 > _SINGLE_BIT_CELLS:
        count = math.ceil(_SINGLE_BIT_CELLS * math.log(whole_bits / _SINGLE_BIT_CELLS))
        growing = np.geomspace(_SINGLE_BIT_CELLS, whole_bits - 1, count + 1).astype(np.int64)
        bounds = np.append(bounds, growing)
    # The last bit is a cell of its own, because it may lie only partly in the region.
    bounds = np.union1d(bounds, [whole_bits - 1, whole_bits]).astype(np.int64)
    # Bits may start anywhere in a cell. That matters only where it moves a bit across an edge, and
    # the edges of the last cycle and the region's own end are the ones that count.
    edges_bits = chain.ends * chain.period_bits - start_bits
    past_edges_bits = np.where(edges_bits > 0, edges_bits - chain.period_bits, edges_bits)
    offsets, weights = intervals_between(np.append(past_edges_bits, region_bits) % 1)
    counts = np.tile(np.diff(bounds), (offsets.size, 1))
    rates = chain.expected_errors((start_bits + offsets) % chain.period_bits, counts) / counts
    is_inside = bounds[:-1] + offsets[:, None] < region_bits
    return _Cells(
        np.diff(np.append(bounds[:-1], region_bits)),
        weights @ (rates * is_inside) / np.maximum(weights @ is_inside, ON_EDGE_BITS),
        rates.max(axis=0, where=is_inside, initial=0),
    )


def _are_bursts(regions: list[_Cells], mean_error_probability: float) -> list[bool]:
    """Judges each region by its last bit, where the burst before it has had time to die away."""
    levels = sorted((float(each.mean[-1]), float(each.bits.sum())) for each in regions)
    quieter_bits = np.cumsum([bits for _, bits in levels])
    background = levels[quieter_bits.searchsorted(_BACKGROUND_SHARE * quieter_bits[-1])][0]
    threshold = max(_BURST_FACTOR * background, _MIN_BURST_SHARE_OF_MEAN * mean_error_probability)
    return [bool(each.mean[-1] > threshold) for each in regions]
