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
from edgeplc.model.periodic.estimation.following import PhaseTrack
from edgeplc.model.spectrum import MIN_CYCLES, MIN_SWING
from edgeplc.model.timeline import BurstTimeline

# With more, a second period would too often pass for a repeat.
_MAX_REPEAT = 8
_MIN_FRAME_CYCLES, _MAX_FRAME_CYCLES, _MAX_FRAMES = 24, 1680, 64
_MAX_PARTS = 16
# The evidence for a line, and the lesser evidence that puts a line down to the gaps.
_SIGNIFICANT_Z, _GAP_Z = 5.5, 2.5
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
    # Regular gaps make lines of their own.
    gap_phases, phases = framed(timeline.gap_ends.astype(np.float64)), framed(timeline.times)
    gap_bits = timeline.gap_bits.astype(np.float64)
    gap_lines = _lines(gap_phases, gap_bits, shape, _GAP_Z)
    gap_lines |= _lines(gap_phases, gap_bits, (frames, cycles, 1), _GAP_Z)
    found = []
    for weights in (timeline.weights, np.ones(phases.size)):
        lines = _lines(phases, weights, shape, _SIGNIFICANT_Z)
        own = {
            at: swing for at, swing in lines.items() if not gap_lines.keys() & {at - 1, at, at + 1}
        }
        found.append(_explained(own, cycles))
    return max(found)


def _lines(
    phases: Floats, weights: Floats, shape: tuple[int, int, int], min_z: float
) -> dict[int, float]:
    """The swing of each line, by its number of turns in a frame."""
    if np.count_nonzero(weights) < MIN_CYCLES:
        return {}
    frames, cycles, parts = shape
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
    at = np.flatnonzero((deviations > min_z * scale) & (swings > MIN_DIFFERENCE))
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
