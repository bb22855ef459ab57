"""The statistics that a periodic Λ predicts. Phases here count from the first region's start.

A statistic of many bits depends on its *start*: the phase of its first bit, and the length of the
period at that time. The period wanders slowly, so it is taken as constant during one codeword. The
statistic is computed exactly for each start, and is then averaged. The starts are chosen in one of
three ways:

- If the period is a simple fraction and does not wander, only a limited number of starts give
  different results, and all of them are taken.
- Otherwise the starts form a Fibonacci lattice over the phase and the period's normal quantiles.
- Near a resonance, a few starts in ten thousand may lose most of the frames. So for a codeword that
  is long enough to resonate, a much finer lattice is ranked by the errors that each start meets,
  and is sampled most densely among the worst.
"""

import math
from fractions import Fraction
from functools import cache
from statistics import NormalDist

import numpy as np

from edgeplc._core.coding import MAX_CELLS, CodewordStarts
from edgeplc._core.cycle import CycleChain
from edgeplc._core.markov import Floats
from edgeplc.model.markov import FailureRates

# A bit that lies on an edge is in the region that starts there, whichever way the phase rounded.
ON_EDGE_BITS = 1e-6
# Pairs of successive Fibonacci numbers: the size of a lattice, and its step.
_LATTICES = ((8, 5), (21, 13), (89, 55), (233, 144), (610, 377), (1597, 987), (10946, 6765))
_RANKED_LATTICES = (*_LATTICES[-2:], (28657, 17711), (75025, 46368))
# The ranking looks up at most this many symbols, in a profile of 2**_CELL_DIGITS cells.
_MAX_LOOKUPS = 2e7
_CELL_DIGITS = 12
_RANKED_STARTS = 610
_USUAL_STARTS = 1597
_MIN_STARTS_IN_A_REGION = 16
# This many multiplications take about a second.
_MAX_PRODUCTS = 10**10
# The limits of an exact average: the number of starts, and the denominator of the period.
_MAX_EXACT_STARTS = 8192
_MAX_DENOMINATOR = 12
_QUICK_PHASES = 256
_OFFSETS = 16
_NEGLIGIBLE = 1e-80


def error_probability(chain: CycleChain) -> float:
    """The mean over the cycle, averaged over where in its first bit the cycle starts."""
    period = chain.period_bits
    cycles = np.arange(-chain.exact_cycles - 1, 1)[:, None]
    offsets, weights = intervals_between(((chain.ends + cycles) * period).ravel() % 1)
    bits = np.ceil(period - offsets).astype(np.int64)
    return min(float(weights @ chain.expected_errors(offsets, bits[:, None])[:, 0]) / period, 1.0)


def error_probability_at(chain: CycleChain, phases: Floats) -> Floats:
    positions = (phases % 1 * chain.period_bits + ON_EDGE_BITS) % chain.period_bits
    errors = chain.expected_errors(positions, np.ones((phases.size, 1), np.int64))
    return np.minimum(errors[:, 0], 1)


def error_probability_between(chain: CycleChain, phases: Floats, shares: Floats) -> Floats:
    """The mean over a share of the cycle from each phase, at several offsets within a bit."""
    period, offsets = chain.period_bits, (np.arange(_OFFSETS) + 0.5) / _OFFSETS
    positions = (phases[:, None] % 1 * period + offsets) % period
    bits = np.maximum(np.ceil(shares[:, None] * period - offsets), 0).astype(np.int64)
    bits[:, 0] = np.maximum(bits[:, 0], 1)
    errors = chain.expected_errors(positions.ravel(), bits.reshape(-1, 1)).reshape(bits.shape)
    means: Floats = errors.sum(axis=1) / bits.sum(axis=1)
    return means


def error_profile(chain: CycleChain, cells: int) -> Floats:
    """The mean error probability in equal cells of one cycle, to the nearest bit."""
    start, cell_bits = np.array([ON_EDGE_BITS]), chain.period_bits / cells
    if cell_bits < 1:
        by_bit = chain.expected_errors(start, np.ones((1, math.ceil(chain.period_bits)), np.int64))
        return by_bit.take((np.arange(cells) * cell_bits).astype(np.intp))
    bounds = (np.arange(cells + 1) * cell_bits + 0.5).astype(np.int64)
    bits = bounds[1:] - bounds[:-1]
    profile: Floats = chain.expected_errors(start, bits[None])[0] / bits
    return profile


def profile_cells(wanted: float) -> int:
    """The power of two, at least `wanted` if the C core allows it, into which a cycle is cut."""
    return min(1 << math.ceil(math.log2(wanted)), MAX_CELLS)


def block_errors(chain: CycleChain, wander: float, bits: int) -> Floats:
    """P(k errors in `bits` bits). Very unlikely counts are skipped, to keep long blocks quick."""
    max_t = min(bits, 64 + int(2 * bits * error_probability(chain)))
    while True:
        starts = _all_starts(chain, wander, _affordable_starts(chain, bits, 1, max_t))
        masses = starts.error_counts(chain, bits, max_t)
        if max_t == bits or masses[-1] < _NEGLIGIBLE:
            break
        max_t = min(bits, 2 * max_t)
    distribution = np.zeros(bits + 1)
    distribution[: max_t + 1] = np.where(masses < _NEGLIGIBLE, 0, masses)[:-1]
    return distribution / float(distribution.sum())


def failure_rates(
    chain: CycleChain, wander: float, length: int, symbol_bits: int, depth: int, max_t: int
) -> list[float]:
    """P(more than t wrong symbols) for t = 0..max_t."""
    codeword, stride_bits = (length, symbol_bits, depth), symbol_bits * depth
    affordable = _affordable_starts(chain, length, stride_bits, max_t)
    # How far the wander moves a codeword's end, in cycles.
    slip = 2 * wander * length * stride_bits / chain.period_bits
    if slip > chain.narrowest_share:
        starts = _ranked_starts(chain, wander, *codeword, int(min(affordable, _RANKED_STARTS)))
    else:
        starts = _all_starts(chain, wander, affordable)
    return starts.failure_rates(chain, *codeword, max_t)


def quick_failure_rates(chain: CycleChain) -> FailureRates:
    """Averages over a few well-chosen phases and no wander, at a hundredth of the full cost."""
    profile = error_profile(chain, profile_cells(max(chain.period_bits, _QUICK_PHASES)))

    def rates(length: int, symbol_bits: int, depth: int, max_t: int) -> list[float]:
        codeword = length, symbol_bits, depth
        starts = CodewordStarts.picked(profile, _QUICK_PHASES, [chain.period_bits], codeword)
        return starts.failure_rates(chain, *codeword, max_t)

    return rates


def _affordable_starts(chain: CycleChain, length: int, stride_bits: int, max_t: int) -> float:
    edges_met = chain.ends.size * min(stride_bits / chain.period_bits, chain.exact_cycles + 20)
    products = 2 * (length + 1) * chain.states**2 * (max_t + 8 + 8 * chain.states * edges_met)
    return max(_MAX_PRODUCTS / products, _LATTICES[0][0])


def _all_starts(chain: CycleChain, wander: float, affordable: float) -> CodewordStarts:
    if not wander and (exact := _distinct_starts(chain, min(affordable, _MAX_EXACT_STARTS))):
        return exact
    wanted = max(_USUAL_STARTS, _MIN_STARTS_IN_A_REGION / chain.narrowest_share)
    usable = [lattice for lattice in _LATTICES if lattice[0] <= affordable]
    count, step = next((lattice for lattice in usable if lattice[0] >= wanted), usable[-1])
    phases, deviations = _lattice(count, step)
    periods = chain.period_bits * (1 + wander * deviations)
    return CodewordStarts.given(phases, periods, np.full(count, 1 / count))


def _ranked_starts(
    chain: CycleChain, wander: float, length: int, symbol_bits: int, depth: int, count: int
) -> CodewordStarts:
    """One start from each stratum of the ranking, weighted by the stratum's size."""
    usable = [each for each in _RANKED_LATTICES if each[0] * length <= _MAX_LOOKUPS]
    phases, deviations = _lattice(*(usable or _RANKED_LATTICES[:1])[-1])
    periods, cells = chain.period_bits * (1 + wander * deviations), 1 << _CELL_DIGITS
    by_bit = error_profile(chain, cells)
    bit_cells = np.rint(np.arange(symbol_bits) * cells / chain.period_bits).astype(np.intp)
    right = np.prod([np.roll(1 - by_bit, -shift) for shift in bit_cells], axis=0)
    wrong, met = (1 - right).astype(np.float32), np.zeros(phases.size, np.float32)
    # In units of 2⁻³² cycles, a phase wraps round by itself.
    places, strides = (
        (cycles % 1 * 2**32).astype(np.uint32) for cycles in (phases, symbol_bits * depth / periods)
    )
    for _ in range(length):
        met += wrong.take(places >> (32 - _CELL_DIGITS))
        places += strides
    bounds = np.unique(np.rint(np.linspace(0, 1, count + 1) ** 3 * phases.size).astype(np.intp))
    chosen = np.argsort(-met, kind="stable")[(bounds[:-1] + bounds[1:]) // 2]
    return CodewordStarts.given(phases[chosen], periods[chosen], np.diff(bounds) / phases.size)


def _distinct_starts(chain: CycleChain, max_starts: float) -> CodewordStarts | None:
    """All the starts that give different results, or None if there are more than `max_starts`.

    With a period of a/b bits, the bits meet an edge in the same way every 1/b of a bit.
    """
    period = chain.period_bits
    fraction = Fraction(period).limit_denominator(_MAX_DENOMINATOR)
    steps = fraction.numerator
    if abs(fraction - period) > 1e-13 * period or steps > max_starts:
        return None
    offsets, weights = intervals_between(chain.ends * steps % 1)
    if steps * offsets.size > max_starts:
        return None
    phases = ((np.arange(steps)[:, None] + offsets) / steps).ravel()
    return CodewordStarts.given(
        phases, np.full(phases.size, period), np.tile(weights / steps, steps)
    )


def intervals_between(cuts: Floats) -> tuple[Floats, Floats]:
    """The middle and the width of each interval into which `cuts` divide 0 to 1."""
    bounds = np.sort(np.concatenate(([0, 1], cuts)))
    widths = np.diff(bounds)
    kept = widths > ON_EDGE_BITS
    return (bounds[:-1] + widths / 2)[kept], widths[kept] / widths[kept].sum()


@cache
def _lattice(count: int, step: int) -> tuple[Floats, Floats]:
    """Even phases, each with a quantile of the normal distribution."""
    phases = (np.arange(count) + 0.5) / count
    shuffled = phases[np.arange(count) * step % count].tolist()
    return phases, np.array(list(map(NormalDist().inv_cdf, shuffled)))
