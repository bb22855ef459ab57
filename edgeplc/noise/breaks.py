"""Finds where a recorder has lost samples, and tells that from what happens on the line.

After lost samples the mains waveform goes on at the same height, from another phase. An impulse
leaves the phase alone, and a dip changes the height. That leaves a jump in the phase of the mains
itself, which differs from a break in two ways. It passes through the wiring and the recorder's
filter, so it takes several samples, where a break takes none. And it is small.

So a step in phase at the same height is a break if the samples make just that step between one
sample and the next, or if it is larger than the mains can jump. A break that meets neither test
makes no click that stands out of the noise, and is followed as a jump.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.steps import find_steps
from edgeplc.noise.sine import Side, Sine

#: 54°. Generators on a grid must ride through jumps of 50°, and larger ones come with a deep dip.
MAX_JUMP_CYCLES = 0.15
#: The height may change by this much at a break. A dip is at least 10% deep by definition.
MAX_HEIGHT_CHANGE = 0.05
# A step in phase is this many times its standard error. Real mains wobbles by up to seven.
_MIN_DEVIATIONS = 8
# The step between two samples may differ by this share from the one that the phases predict.
_MAX_STEP_MISMATCH = 0.33
# A click stands this far above the noise of the samples within the reach. Chance would pass six
# several times an hour.
_MIN_CLICK, _REACH = 7.0, 32
# The samples beside a break take no part in its step. An anti-alias filter at its very sharpest
# gives them 15%.
_MAX_SMEAR = 0.03
# Fitting costs a millisecond, so only the largest clicks are tried. It allows one in each cycle.
_MAX_CLICKS = 48
# The sine is followed afresh after a change of more than this share, which is 3° of phase. Noise
# may raise that to the second figure, which a step of MAX_JUMP_CYCLES still passes.
_MIN_CHANGE, _CLEAR_CHANGE = 0.05, 0.75


class Cut(NamedTuple):
    """A place where the sine does not go on as before, somewhere from one sample up to another."""

    start: int
    end: int
    #: Samples were lost here. Otherwise the mains itself has jumped or dipped.
    is_break: bool


def find_cuts(samples: NDArray[np.float32], sine: Sine, resolution: float) -> list[Cut]:
    """In order. `resolution` is the converter's step, which is no click however clean it is."""
    clicks = sorted(_clicks(samples, sine, 2.5 * resolution))
    cuts = [Cut(place, place, True) for place, *step in clicks if _explains(sine, place, *step)]
    loud = {place for place, step, _ in clicks if abs(step) > _MIN_CHANGE * sine.amplitude}
    # Between two breaks in quick succession there is too little to fit, so they count as one.
    for start, end in pairwise(sorted(loud | {cut.start for cut in cuts})):
        if end - start < sine.cycle * sine.cell_samples / 4 and _shifted(sine, start, end):
            first = min((cut.start for cut in cuts if cut.end == start), default=start)
            cuts = [cut for cut in cuts if not start <= cut.end <= end] + [Cut(first, end, True)]
    return sorted(cuts + _other_cuts(sine, cuts))


def _clicks(
    samples: NDArray[np.float32], sine: Sine, min_step: float
) -> list[tuple[int, float, float]]:
    """The place, size and standard error of each clean step that a change of the sine goes with."""
    places = find_steps(samples, min_step)
    places = places[(places >= _REACH + 3) & (places < samples.size - _REACH - 2)]
    if not places.size:
        return []
    slopes = np.diff(samples[places[:, None] + np.arange(-_REACH - 3, _REACH + 3)].astype(float))
    beside, beyond = slopes[:, 1:-3] + slopes[:, 3:-1], slopes[:, :-4] + slopes[:, 4:]
    # Both are blind to the sine's own slope, and to a change of that slope at the step.
    all_steps, all_smears = slopes[:, 2:-2] - beside / 2, (beside - beyond) / 2
    is_far = abs(np.arange(-_REACH, _REACH + 1)) > 4
    noise, smear_noise = (np.sqrt(np.mean(a[:, is_far] ** 2, 1)) for a in (all_steps, all_smears))
    steps, smears = all_steps[:, _REACH], all_smears[:, _REACH]
    is_clean = abs(steps) > _MIN_CLICK * noise
    is_clean &= abs(smears) < _MAX_SMEAR * abs(steps) + 3 * smear_noise
    clicks = []
    for index in np.flatnonzero(is_clean)[np.argsort(-abs(steps[is_clean]))].tolist():
        # Near an end, only a part of a cycle shows the change. Hence the generous factor.
        pair = min(max(places[index] // sine.cell_samples - sine.cycle, 0), sine.changes.size - 1)
        changes = sine.changes[max(pair - sine.cycle // 2, 0) : pair + sine.cycle // 2]
        if not changes.size or abs(steps[index]) < 16 * changes.max():
            clicks.append((int(places[index]), float(steps[index]), float(noise[index])))
            if len(clicks) == _MAX_CLICKS:
                break
    return clicks


def _explains(sine: Sine, place: int, step: float, noise: float) -> bool:
    """Whether a shift of the waveform in time accounts for this step just before a sample."""
    if (sides := _shifted(sine, place, place)) is None:
        return False
    before, after = sides
    predicted = before.gain * (sine.value_at(after.radians) - sine.value_at(before.radians))
    return abs(step - predicted) < _MAX_STEP_MISMATCH * abs(predicted) + 2 * noise


def _other_cuts(sine: Sine, known: list[Cut]) -> list[Cut]:
    """The changes of the sine that come with no click."""
    changes, cycle, size = sine.changes.copy(), sine.cycle, sine.cell_samples
    if not changes.size or changes.max() <= _MIN_CHANGE * sine.amplitude:
        return []
    # In Gaussian noise, the factor makes the lower quartile a level that chance passes rarely.
    noise = 7 * np.quantile(changes, 0.25) / sine.amplitude
    threshold = min(max(noise, _MIN_CHANGE), _CLEAR_CHANGE) * sine.amplitude
    misfits = sine.rest_power[:-cycle] + sine.rest_power[cycle:]

    def settle(pair: int) -> None:
        changes[max(pair - cycle, 0) : max(pair + cycle + 1, 0)] = 0

    for cut in known:
        settle(cut.start // size - cycle)
    cuts = []
    while changes[peak := int(changes.argmax())] > threshold:
        # The change lies where the cycles before and after are both most like a sine.
        first = max(peak - cycle // 2, 0)
        near = misfits[first : peak + cycle // 2 + 1]
        likely = first + np.flatnonzero(near <= near.min() * (1 + 8 / cycle))
        start, end = (int(likely[0]) + cycle - 1) * size, (int(likely[-1]) + cycle + 1) * size
        sides = _shifted(sine, start, end)
        cuts.append(Cut(start, end, sides is not None and _is_large(*sides)))
        settle(peak)
        settle(first + int(near.argmin()))
    return cuts


def _shifted(sine: Sine, start: int, end: int) -> tuple[Side, Side] | None:
    """The waveform on both sides of these samples, if its phase differs and its height does not."""
    size, place = sine.cell_samples, (start + end - 1) / 2
    before, after = sine.side(start // size - 1, -1, place), sine.side(-(-end // size), 1, place)
    if before is None or after is None:
        return None
    allowed = MAX_HEIGHT_CHANGE * before.gain
    # In noise that could hide a dip, nothing is called a break.
    doubt = math.hypot(before.gain_error, after.gain_error)
    is_as_high = doubt < allowed and abs(after.gain - before.gain) < allowed + doubt
    error = math.hypot(before.radians_error, after.radians_error)
    is_shifted = _radians_between(before, after) > _MIN_DEVIATIONS * error
    return (before, after) if is_shifted and is_as_high else None


def _radians_between(before: Side, after: Side) -> float:
    return abs(math.remainder(after.radians - before.radians, math.tau))


def _is_large(before: Side, after: Side) -> bool:
    error = math.hypot(before.radians_error, after.radians_error)
    return _radians_between(before, after) > math.tau * MAX_JUMP_CYCLES + 2 * error
