"""Whether the errors take several cycles of a line to repeat, as with unlike half cycles.

Each part of the cycle gives a series of counts, one a cycle. Errors that repeat after k cycles put
lines at multiples of 1/k in the spectra of those series. Any other line is a second period.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgeplc._core.markov import Floats
from edgeplc._core.periodic import spread
from edgeplc.model.periodic_fitting.following import PhaseTrack
from edgeplc.model.periodic_fitting.template import MAX_TEMPLATE_BINS, fold
from edgeplc.model.spectrum import MIN_CYCLES, MIN_SWING
from edgeplc.model.timeline import BurstTimeline

# With more, a second period would too often pass for a repeat.
_MAX_REPEAT = 8
_MIN_FRAME_CYCLES, _MAX_FRAME_CYCLES, _MAX_FRAMES = 24, 1680, 64
_MAX_PARTS = 16
_SIGNIFICANT_Z = 5.5
# A cycle's worth of gap is filled with this many equal bursts.
_FILLING_BURSTS = 32
#: Cycles that differ by a smaller share are taken as alike.
MIN_DIFFERENCE = 0.05


class Repeats(NamedTuple):
    #: After so many cycles the errors repeat.
    cycles: int = 1
    #: The swing of the strongest line that has no such relation to the cycle, or 0.
    other_swing: float = 0.0


def repeats(timeline: BurstTimeline, track: PhaseTrack) -> Repeats:
    """Tries with and without weights, which hide random clusters but also a burst's density."""
    period_bits, starts = track.period_bits, track.clock.starts[track.breaks].astype(np.float64)
    lows = track.clock.at(starts)
    spans = track.clock.at(np.append(starts[1:], track.end) - 1.0) - lows
    cycles = int(min(spans @ spans / (spans.sum() + 1e-9), _MAX_FRAME_CYCLES))
    cycles -= cycles % _MIN_FRAME_CYCLES
    if not cycles:
        return Repeats()
    # No frame spans a break, after which it is not known which of the line's cycles comes first.
    room = spans // cycles * cycles
    earlier = room.cumsum() - room

    def framed(times: Floats) -> Floats:
        """Phases with the stretches' whole frames laid end to end, and -1 outside of them."""
        k = starts.searchsorted(times, "right") - 1
        within = track.clock.at(times) - lows[k]
        # Each frame is turned so that it starts at a whole cycle.
        turned = within // cycles * cycles + (within + lows[k] % 1) % cycles
        return np.where(within < room[k], earlier[k] + turned, -1)

    frames = min(int(room.sum()) // cycles, _MAX_FRAMES)
    shape = frames, cycles, int(min(max(period_bits // 4, 1), _MAX_PARTS))
    phases, found = framed(timeline.times), []
    for weights in (timeline.weights, np.ones(phases.size)):
        times, weight = _hidden_bursts(timeline, track, weights)
        filled = np.append(phases, framed(times)), np.append(weights, np.full(times.size, weight))
        found.append(_explained(_lines(*filled, *shape), cycles))
    return max(found)


def _hidden_bursts(
    timeline: BurstTimeline, track: PhaseTrack, weights: Floats
) -> tuple[Floats, float]:
    """The times and the weight of bursts that fill the gaps as a mean cycle would.

    Regular gaps would otherwise make lines of their own.
    """
    if timeline.bits == timeline.end or not weights.size:
        return np.zeros(0), 0.0
    rates = fold(track.clock.at(timeline.times), weights, MAX_TEMPLATE_BINS).cumsum()
    shares = (np.arange(_FILLING_BURSTS) + 0.5) / _FILLING_BURSTS
    typical = rates.searchsorted(shares * rates[-1]) / MAX_TEMPLATE_BINS
    starts = (timeline.gap_ends - timeline.gap_bits).astype(np.float64)
    lows, spans = track.clock.at(starts), timeline.gap_bits / track.period_bits
    # Filling bursts are numbered through all the cycles, so each gap holds a range of numbers.
    firsts, stops = (
        np.floor(ends).astype(np.int64) * _FILLING_BURSTS + typical.searchsorted(ends % 1)
        for ends in (lows, lows + spans)
    )
    counts = (stops - firsts) * (spans.cumsum() < _MAX_FRAMES * _MAX_FRAME_CYCLES)
    gaps = np.repeat(np.arange(counts.size), counts)
    cycles, k = np.divmod(
        np.arange(gaps.size) + (firsts + counts - counts.cumsum())[gaps], _FILLING_BURSTS
    )
    times = starts[gaps] + (cycles + typical[k] - lows[gaps]) * track.period_bits
    cycles_in_all = timeline.end / track.period_bits
    return times, float(rates[-1]) / max(
        _FILLING_BURSTS * cycles_in_all - (stops - firsts).sum(), 1
    )


def _lines(
    phases: Floats, weights: Floats, frames: int, cycles: int, parts: int
) -> dict[int, float]:
    """The swing of each line, by its number of turns in a frame."""
    if np.count_nonzero(weights) < MIN_CYCLES:
        return {}
    sums = np.zeros(frames * cycles * parts)
    spread(phases, weights, 0, 1 / parts, sums)
    spectra = np.fft.rfft(sums.reshape(frames, cycles, parts), axis=1)
    means = spectra[:, 0].real.mean(axis=0)
    by_part = (spectra.real**2 + spectra.imag**2).mean(axis=0)
    power = (by_part / (means + means.mean() / 10 + 1e-100)).sum(axis=1)
    steady, power = power[0] + 1e-100, power[1:]
    noise = np.median(sliding_window_view(np.pad(power, 12, "reflect"), 25), axis=1) + 1e-9 * steady
    # The cube root of a sum of powers is nearly normal. The last frequency's are real numbers.
    deviations = np.cbrt(power / noise) - 1
    deviations[-1] /= math.sqrt(2)
    scale = max(1.48 * float(np.median(np.abs(deviations))), 1 / math.sqrt(9 * frames * parts))
    swings = np.sqrt(np.maximum(power - noise, 0) / steady)
    at = np.flatnonzero((deviations > _SIGNIFICANT_Z * scale) & (swings > MIN_DIFFERENCE))
    return dict(zip((at + 1).tolist(), swings[at].tolist(), strict=True))


def _explained(lines: dict[int, float], cycles: int) -> Repeats:
    top = max(lines.values(), default=0.0)
    for turns in sorted(lines, key=lambda turns: -lines[turns])[:3]:
        for count in range(2, _MAX_REPEAT + 1):
            multiple = round(turns * count / cycles)
            if (
                multiple
                and abs(turns - multiple * cycles / count) < 0.55
                and lines[turns] > top / 2
            ):
                return Repeats(count)
    other = max((2 * swing for turns, swing in lines.items() if turns >= MIN_CYCLES), default=0.0)
    return Repeats(1, other if other > MIN_SWING else 0.0)
