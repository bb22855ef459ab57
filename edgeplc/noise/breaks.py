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
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.steps import find_steps
from edgeplc.noise.sine import Reals, Side, Sine

#: 54°. Generators on a grid must ride through jumps of 50°, and larger ones come with a deep dip.
MAX_JUMP_CYCLES = 0.15
#: The height may change by this much at a break. A dip is at least 10% deep by definition.
MAX_HEIGHT_CHANGE = 0.05
# A step in phase is this many times its standard error. Real mains wobbles by up to seven.
_MIN_DEVIATIONS = 8
# The step between two samples may differ by this share from the one that the phases predict.
_MAX_STEP_MISMATCH = 0.25
# A click stands this far above the noise of the samples within the reach. Chance would pass six
# several times an hour.
_MIN_CLICK, _REACH = 7.0, 32
# It is also more than two of the converter's codes.
_MIN_CLICK_CODES = 2.5
# The samples beside a break take no part in its step. An anti-alias filter at its very sharpest
# gives them 15%.
_MAX_SMEAR = 0.03
# Over a part of a cycle, the slow tail of an impulse can pass for a shift of up to this size. So
# such a shift must also show between whole cycles.
_MAX_FEIGNED_RADIANS = 0.5
# A tail also spoils the fit on one side. After a break the two sides fit about equally well: within
# this factor, or within this share of the shift.
_MAX_NOISE_RATIO, _MAX_NOISE_SHARE = 3.0, 0.03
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


class Click(NamedTuple):
    """A step just before one sample, with its standard error."""

    place: int
    step: float
    noise: float


def find_clicks(samples: NDArray[np.float32], resolution: float) -> list[Click]:
    """The largest first. `resolution` is the converter's step, which is no click."""
    return _clicks(samples, find_steps(samples, _MIN_CLICK_CODES * resolution), 1)


def find_cuts(
    samples: NDArray[np.float32], sine: Sine, clicks: list[Click], resolution: float
) -> list[Cut]:
    """In order."""
    clicks = list(
        islice((click for click in clicks if _is_near_a_change(sine, click)), _MAX_CLICKS)
    )
    cuts = [Cut(click.place, click.place, True) for click in clicks if _explains(sine, click)]
    loud = {place for place, step, _ in clicks if abs(step) > _MIN_CHANGE * sine.amplitude}
    # Between two breaks in quick succession there is too little to fit, so they count as one.
    for start, end in pairwise(sorted(loud | {cut.start for cut in cuts})):
        if end - start < sine.cycle * sine.cell_samples / 4 and _shifted(sine, start, end):
            first = min((cut.start for cut in cuts if cut.end == start), default=start)
            cuts = [cut for cut in cuts if not start <= cut.end <= end] + [Cut(first, end, True)]
    for cut in _changes(sine, cuts):
        # White noise and high tones hide a step less if pairs of samples are compared. That is too
        # slow to do everywhere, but here the sine has shown where to look.
        reach = sine.cycle * sine.cell_samples // 2
        first = max(cut.start - reach, 0)
        steps = _steps(samples[first : cut.end + reach].astype(float), 2)
        place = first + _half_span(2) + int(abs(steps).argmax())
        found = _clicks(samples, np.array([place]), 2)
        is_click = (
            found
            and abs(found[0].step) > _MIN_CLICK_CODES * resolution
            and _explains(sine, found[0])
        )
        is_known = any(known.start <= place <= known.end for known in cuts)
        cuts.append(Cut(place, place, True) if is_click and not is_known else cut)
    return _apart(sorted(cuts))


def _apart(cuts: list[Cut]) -> list[Cut]:
    """Cuts that overlap are made one."""
    kept: list[Cut] = []
    for cut in cuts:
        if kept and cut.start <= kept[-1].end:
            last = kept.pop()
            cut = Cut(last.start, max(last.end, cut.end), last.is_break or cut.is_break)
        kept.append(cut)
    return kept


def _half_span(width: int) -> int:
    """The samples on each side of a place that its step is worked out from."""
    return 2 if width == 1 else 6


def _steps(values: Reals, width: int) -> Reals:
    """Along the last axis, between means of one or two samples, without the sine's own slope."""
    if width == 2:
        values = (values[..., 1:] + values[..., :-1]) / 2
    rises, apart = values[..., width:] - values[..., :-width], width**2
    return rises[..., apart:-apart] - (rises[..., : -2 * apart] + rises[..., 2 * apart :]) / 2


def _clicks(samples: NDArray[np.float32], places: NDArray[np.int64], width: int) -> list[Click]:
    """Those of the places that have a clean step, from the largest to the smallest."""
    side = _REACH + _half_span(width)
    places = places[(places >= side) & (places <= samples.size - side)]
    if not places.size:
        return []
    around = samples[places[:, None] + np.arange(-side, side)].astype(float)
    slopes = np.diff(around)
    smears = (slopes[:, 1:-3] + slopes[:, 3:-1] - slopes[:, :-4] - slopes[:, 4:]) / 2
    steps, noise = _middle_and_noise(_steps(around, width), _half_span(width))
    smear, smear_noise = _middle_and_noise(smears, 3)
    is_clean = abs(steps) > _MIN_CLICK * noise
    is_clean &= abs(smear) < _MAX_SMEAR * abs(steps) + 3 * smear_noise
    rows = zip(*(each[is_clean].tolist() for each in (places, steps, noise)), strict=True)
    return sorted((Click(*row) for row in rows), key=lambda click: -abs(click.step))


def _middle_and_noise(rows: Reals, spread: int) -> tuple[Reals, Reals]:
    """The middle of each row, and the RMS of the values that are more than `spread` from it."""
    middle = rows.shape[1] // 2
    is_far = abs(np.arange(rows.shape[1]) - middle) > spread
    return rows[:, middle], np.sqrt(np.mean(rows[:, is_far] ** 2, axis=1))


def _is_near_a_change(sine: Sine, click: Click) -> bool:
    """Whether the sine moves enough around a click to be worth fitting there."""
    pair = min(max(click.place // sine.cell_samples - sine.cycle, 0), sine.changes.size - 1)
    changes = sine.changes[max(pair - sine.cycle // 2, 0) : pair + sine.cycle // 2]
    # Near an end, only a part of a cycle shows the change. Hence the generous factor.
    return not changes.size or abs(click.step) < 16 * changes.max()


def _explains(sine: Sine, click: Click) -> bool:
    """Whether a shift of the waveform in time accounts for this step."""
    place, step, noise = click
    if (sides := _shifted(sine, place, place)) is None:
        return False
    before, after = sides
    predicted = before.gain * (sine.value_at(after.radians) - sine.value_at(before.radians))
    error = math.hypot(noise, before.noise, after.noise)
    return abs(step - predicted) < _MAX_STEP_MISMATCH * abs(predicted) + error


def _changes(sine: Sine, known: list[Cut]) -> list[Cut]:
    """The changes of the sine, apart from the known ones, as nearly as the cells place them."""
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
        start, end = (int(likely[0]) + cycle - 2) * size, (int(likely[-1]) + cycle + 2) * size
        sides = _shifted(sine, start, end)
        cuts.append(Cut(start, end, sides is not None and _is_large(*sides)))
        settle(peak)
        settle(first + int(near.argmin()))
    return cuts


def _shifted(sine: Sine, start: int, end: int) -> tuple[Side, Side] | None:
    """The waveform on both sides of these samples, if its phase differs and its height does not."""
    size, place = sine.cell_samples, (start + end - 1) / 2
    before, after = sine.side(start // size - 1, -1, place), sine.side(-(-end // size), 1, place)
    if before is None or after is None or not _is_as_high(before, after):
        return None
    radians = math.remainder(after.radians - before.radians, math.tau)
    if abs(radians) < _MIN_DEVIATIONS * math.hypot(before.radians_error, after.radians_error):
        return None
    if abs(radians) >= _MAX_FEIGNED_RADIANS:
        return before, after
    whole = sine.radians_in_whole_cycles((start + end) // 2 // size)
    # Another break within those cycles moves them further than an impulse does.
    is_lasting = whole is None or abs(whole) >= _MAX_FEIGNED_RADIANS
    is_lasting |= whole is not None and abs(whole - radians) < _MAX_STEP_MISMATCH * abs(radians)
    low, high = sorted((before.noise, after.noise))
    is_even = high < _MAX_NOISE_RATIO * low + _MAX_NOISE_SHARE * abs(radians) * sine.amplitude
    return (before, after) if is_lasting and is_even else None


def _is_as_high(before: Side, after: Side) -> bool:
    """False also in noise that could hide a dip."""
    allowed = MAX_HEIGHT_CHANGE * before.gain
    doubt = math.hypot(before.gain_error, after.gain_error)
    return doubt < allowed and abs(after.gain - before.gain) < allowed + doubt


def _radians_between(before: Side, after: Side) -> float:
    return abs(math.remainder(after.radians - before.radians, math.tau))


def _is_large(before: Side, after: Side) -> bool:
    error = math.hypot(before.radians_error, after.radians_error)
    return _radians_between(before, after) > math.tau * MAX_JUMP_CYCLES + 2 * error
