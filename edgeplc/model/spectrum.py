"""Finds a period in the errors, as a line in the spectrum of their bursts. A Λ has no such line.

The spectra of frames of 4,096 bins are averaged, for bins of 1, 3, 12, 48 bits and so on. Each
frequency is thus seen in frames of 64 to 1,024 of its cycles: the short frames hold a line that
wanders in one place, and the long ones bring out a weak, steady one.

No frame spans a break of unknown length. A frame spans a gap of stated length only if the line then
bears that length out, since some files hold a placeholder there.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.markov import Floats
from edgeplc._core.periodic import spread
from edgeplc.model.periodic.model import MAX_PERIOD_BITS
from edgeplc.model.timeline import BurstTimeline

#: A period must fit this many times into a frame.
MIN_CYCLES = 7
#: A line that moves the error rate by less than this share of itself does not matter in practice.
MIN_SWING = 0.2
#: The evidence that a line needs if its frequency is known beforehand. A few dozen frequencies are
#: then tried, instead of ten thousand.
HINTED_NATS = 7.0
# Chance gives such a line in about one search in a thousand.
_LINE_NATS = 14.0
# A quick search skips peaks under this multiple of the power that independent bursts would have.
# Two such frequencies together would still fall short of _LINE_NATS.
_QUICK_RATIO = 11
_HINT_TOLERANCE, _HINT_HARMONICS = 0.02, 8

# The 2, 3 or 4 bits of a modulation symbol have unequal error rates, which are not the line's
# doing. Periods that divide this number are therefore ignored, unless a hint names them.
_SYMBOL_GROUP_BITS = 12
# Periods below this are sought bit by bit, and the others in bins of 3 bits or more.
_MIN_BINNED_PERIOD_BITS = 14
_FRAME_BINS, _MIN_FRAME_BINS, _LOWEST_INDEX = 4096, 48, 64
_MIN_EVENTS = 24
# A resolution takes frames for this many events, or a quarter of all, within limits on its cost.
_ENOUGH_EVENTS = 16384
_MIN_FRAMES, _MAX_FRAMES, _MAX_FINE_FRAMES = 4, 256, 24
# A line is measured against this many frequencies on either side, past those that it leaks into.
_NEIGHBOURS, _LEAKAGE = 16, 1
# A line's frequency is tuned on the sums of this many parts of each frame.
_TUNING_PARTS = 16
# The evidence, in standard deviations, that bursts recur only after several of a line's cycles.
_RECURRENCE_Z, _MAX_HARMONIC = 4, 128
# The stated lengths of gaps are trusted if no other lengths could change the period by this share.
_GAP_TOLERANCE = 0.02
# Two spans that differ by less than this share of a cycle lead to much the same phase.
_ALIKE_CYCLES = 0.1

_Phasors = NDArray[np.complex128]


class Line(NamedTuple):
    period_bits: float
    #: The amplitude of the swing in the rate of bursts, as a share of the mean rate.
    swing: float
    #: Which harmonic of the errors' own period the line is.
    harmonic: int = 1

    @property
    def fundamental_bits(self) -> float:
        return self.period_bits * self.harmonic


class _Frames(NamedTuple):
    origins: Floats
    width_bits: int
    bins: int
    #: How many of them would fit without overlap.
    separate: float

    @property
    def bits(self) -> int:
        return self.width_bits * self.bins


class _Peak(NamedTuple):
    period_bits: float
    swing: float
    #: The log-likelihood ratio against a spectrum that is smooth there.
    nats: float
    frames: _Frames

    @property
    def cycles(self) -> float:
        """In a frame. The period is known to about one part in so many."""
        return self.frames.bits / self.period_bits


def find_line(
    timeline: BurstTimeline, hint_bits: float | None = None, *, quick: bool = False
) -> tuple[Line | None, BurstTimeline]:
    """The errors' line, and their timeline without the gap lengths that it does not bear out.

    Lines at a hinted period go first. A `quick` search takes only the latest frame of every
    other resolution, and only lines that swing by MIN_SWING.
    """
    if timeline.bits < timeline.end:
        found = _strongest_line(timeline, hint_bits, quick)
        if found and found[1].bears_out_gaps(found[0].harmonic):
            return found[0], timeline
        timeline = timeline.without_gap_lengths()
    found = _strongest_line(timeline, hint_bits, quick)
    return found[0] if found else None, timeline


def _strongest_line(
    timeline: BurstTimeline, hint_bits: float | None, quick: bool
) -> tuple[Line, "_Cycles"] | None:
    """The lowest of the strong lines that the strongest is a harmonic of."""
    if timeline.times.size < _MIN_EVENTS:
        return None
    min_nats = _LINE_NATS if hint_bits is None else HINTED_NATS
    found = [
        peak
        for frames in _resolutions(timeline, quick)
        for peak in _peaks(timeline, frames, min_nats, quick)
        if peak.period_bits < MAX_PERIOD_BITS / 2
    ]
    peaks = [peak for peak in found if hint_bits and _is_hinted(peak, hint_bits)]
    peaks = peaks or [peak for peak in found if peak.nats > _LINE_NATS and not _is_of_symbols(peak)]
    if not peaks:
        return None
    # Single bits resolve the high harmonics of a long period too, and at their full strength.
    top = max(peaks, key=lambda peak: peak.swing / (2 if peak.frames.width_bits == 1 else 1))
    strong = [peak for peak in peaks if peak.swing >= top.swing / 2]
    peak = max(strong, key=lambda peak: (_harmonic_number(top, peak), peak.cycles))
    cycles = _Cycles(timeline, peak)
    line = Line(cycles.period_bits, peak.swing, cycles.recurrence())
    max_bits = min(timeline.stretch_bits / (MIN_CYCLES - 0.5), MAX_PERIOD_BITS / 2)
    if hint_bits and peak.nats <= _LINE_NATS:
        # The weaker evidence was for the hinted period, and not for a longer one.
        max_bits = min(max_bits, hint_bits + line.period_bits / 2)
    return (line, cycles) if line.fundamental_bits <= max_bits else None


def _resolutions(timeline: BurstTimeline, quick: bool) -> Iterator[_Frames]:
    """Ever longer frames, of which the last nearly fill a typical stretch between breaks."""
    width_bits = 1
    while (bins := min(timeline.stretch_bits // width_bits, _FRAME_BINS)) >= _MIN_FRAME_BINS:
        # Four leading binary digits make a length that transforms quickly.
        spare_digits = bins.bit_length() - 4
        yield _placed_frames(timeline, width_bits, bins >> spare_digits << spare_digits, quick)
        if bins < _FRAME_BINS and width_bits > 1:
            break
        width_bits = 3 if width_bits == 1 else width_bits * (16 if quick else 4)


def _placed_frames(timeline: BurstTimeline, width_bits: int, bins: int, quick: bool) -> _Frames:
    """Evenly spaced frames in the stretches that are long enough."""
    frame_bits, (starts, lengths) = width_bits * bins, timeline.stretches
    if lengths.size > 1:
        starts, lengths = starts[lengths >= frame_bits], lengths[lengths >= frame_bits]
    if quick:
        origins = (starts + lengths - float(frame_bits))[-(_FRAME_BINS // bins) :]
        return _Frames(origins, width_bits, bins, origins.size)
    room, slots = int(lengths.sum()) / frame_bits, np.ceil(lengths / frame_bits - 0.25)
    wanted = max(room * max(_ENOUGH_EVENTS / timeline.times.size, 0.25), _MIN_FRAMES)
    limit = (_MAX_FRAMES if width_bits > 3 else _MAX_FINE_FRAMES) * (_FRAME_BINS // bins)
    ends = slots.cumsum()
    chosen = np.rint(np.linspace(0, ends[-1] - 1, int(min(wanted, limit, ends[-1]))))
    k = ends.searchsorted(chosen, "right")
    shares = (chosen - ends[k] + slots[k]) / np.maximum(slots[k] - 1, 1)
    origins = starts[k] + shares * (lengths[k] - frame_bits)
    return _Frames(origins, width_bits, bins, min(room, origins.size))


def _binned(timeline: BurstTimeline, frames: _Frames) -> tuple[Floats, float] | None:
    """The bursts by frame and bin, and their power if they were independent. None if too few."""
    origins, width_bits, bins, _ = frames
    firsts, stops = timeline.times.searchsorted([origins, origins + frames.bits]).tolist()
    if sum(stops) - sum(firsts) < _MIN_EVENTS:
        return None
    sums, chance_power = np.zeros((origins.size, bins)), 0.0
    for row, origin, first, stop in zip(sums, origins.tolist(), firsts, stops, strict=True):
        weights = timeline.weights[first:stop]
        spread(timeline.times[first:stop], weights, origin, width_bits, row)
        chance_power += float(np.einsum("i,i", weights, weights))
    if timeline.bits < timeline.end:
        # Gaps are filled at the mean rate, or regular gaps would make a line.
        edges = origins[:, None] + (np.arange(bins + 1) - 0.5) * width_bits
        missing = 1 - np.diff(timeline.measured_before(edges)) / width_bits
        rates = sums.sum(axis=1) / np.maximum(bins - missing.sum(axis=1), 1)
        sums += missing * rates[:, None]
    return sums, chance_power


def _peaks(
    timeline: BurstTimeline, frames: _Frames, min_nats: float, quick: bool
) -> Iterator[_Peak]:
    if (binned := _binned(timeline, frames)) is None:
        return
    sums, chance_power = binned
    spectra = np.fft.rfft(sums)
    powers = spectra.real**2 + spectra.imag**2
    power = powers.sum(axis=0)
    steady, power[0] = float(power[0]), 0
    min_swing = min_power = 0.0
    if quick:
        # A line between two frequencies, or one that wanders, shares its power between them.
        min_swing = MIN_SWING
        min_power = max(steady * min_swing**2 / 8, _QUICK_RATIO * chance_power / len(sums))
    lowest, highest = _searched_indices(frames)
    at = lowest + np.flatnonzero(power[lowest : highest + 1] > min_power)
    if not at.size:
        return
    at = at[(power[at] >= power[at - 1]) & (power[at] > power[at + 1])]
    # Frames of unequal power average as fewer would.
    totals = powers[:, 1:].sum(axis=1)
    count = float(totals.sum() ** 2 / (totals @ totals)) * frames.separate / len(sums)
    noise, neighbours = _noise_around(power, at)
    noise += 1e-12 * steady
    beside = np.where(power[at - 1] > power[at + 1], at - 1, at + 1)
    nats = np.maximum(
        _evidence(power[at] / noise, count, 1.5 * count * neighbours),
        _evidence((power[at] + power[beside]) / noise / 2, 2 * count, 1.5 * count * neighbours),
    )
    for k in np.flatnonzero(nats > min_nats).tolist():
        main, side = np.maximum(power[[at[k], beside[k]]] - noise[k], 0).tolist()
        cycles = float(at[k] + (beside[k] - at[k]) * side**0.5 / (side**0.5 + main**0.5))
        if (swing := 2 * math.sqrt((main + side) / steady)) >= min_swing:
            yield _Peak(frames.bits / cycles, swing, float(nats[k]), frames)


def _searched_indices(frames: _Frames) -> tuple[int, int]:
    """The lowest and the highest frequency that a resolution answers for."""
    boundary = int(frames.bits / _MIN_BINNED_PERIOD_BITS) + 1
    if frames.width_bits == 1:
        return max(boundary, MIN_CYCLES), int(frames.bins / 2.2)
    lowest = _LOWEST_INDEX if frames.bins == _FRAME_BINS else MIN_CYCLES
    return lowest, min(boundary, frames.bins // 4 + 1)


def _noise_around(power: Floats, at: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """The higher of the mean powers below and above, and the number of terms in each mean.

    Taking the higher keeps a slope from being taken for a line.
    """
    # With few cycles, the neighbours stop short of the next harmonic.
    reach = np.minimum(_NEIGHBOURS + _LEAKAGE, at - 2 - _LEAKAGE)
    # The spectrum is its own mirror image at the top.
    sums = np.concatenate((power, power[-2 : -2 * _NEIGHBOURS : -1])).cumsum()
    below = sums[at - _LEAKAGE - 1] - sums[at - reach - 1]
    above = sums[at + reach] - sums[at + _LEAKAGE]
    terms = (reach - _LEAKAGE).astype(np.float64)
    return np.maximum(below, above) / terms, terms


def _evidence(ratios: Floats, terms: float, noise_terms: Floats) -> Floats:
    """For the ratio of two means of exponential variables, that the first is truly the higher."""
    ratios, both = np.maximum(ratios, 1), terms + noise_terms
    nats: Floats = both * np.log((terms * ratios + noise_terms) / both) - terms * np.log(ratios)
    return nats


def _harmonic_number(peak: _Peak, base: _Peak) -> int:
    """Which harmonic of `base` the peak is, or 0."""
    ratio = base.period_bits / peak.period_bits
    tolerance = 0.004 + 0.7 / min(peak.cycles, base.cycles)
    return round(ratio) if abs(ratio - round(ratio)) < min(tolerance * ratio, 0.2) else 0


def _is_hinted(peak: _Peak, hint_bits: float) -> bool:
    ratio = hint_bits / peak.period_bits
    harmonics = 1 if peak.frames.width_bits == 1 else _HINT_HARMONICS
    tolerance = _HINT_TOLERANCE + 0.5 / peak.cycles
    return round(ratio) <= harmonics and abs(ratio - round(ratio)) < tolerance * ratio


def _is_of_symbols(peak: _Peak) -> bool:
    turns = _SYMBOL_GROUP_BITS / peak.period_bits
    return abs(turns - round(turns)) < turns / peak.cycles


class _Cycles:
    """The bursts in a peak's frames, each with its phase in the peak's cycle."""

    def __init__(self, timeline: BurstTimeline, peak: _Peak) -> None:
        origins = peak.frames.origins
        firsts, stops = timeline.times.searchsorted([origins, origins + peak.frames.bits])
        counts = stops - firsts
        events = np.arange(counts.sum()) + np.repeat(stops - counts.cumsum(), counts)
        self._timeline, self._peak, self._times = timeline, peak, timeline.times[events]
        self._frames = np.repeat(np.arange(origins.size), counts)
        self._weights = timeline.weights[events]
        shares = (self._times - origins[self._frames]) / peak.frames.bits
        cycles = peak.cycles + self._tuning(shares)
        self.period_bits = peak.frames.bits / cycles
        phasors = self._weights * np.exp(2j * np.pi * cycles * shares)
        angles = np.angle(_sums(self._frames, phasors))[self._frames]
        # Each frame's bursts are centred in their cycles, so that none is split between two.
        self._phases = cycles * shares + (0.5 - angles / (2 * np.pi))
        self._phasors = phasors * np.exp(-1j * angles)

    def _tuning(self, shares: Floats) -> float:
        """The change to the cycles in a frame that gives the most power."""
        parts = self._frames * _TUNING_PARTS + (shares * _TUNING_PARTS).astype(np.intp)
        phasors = self._weights * np.exp(2j * np.pi * self._peak.cycles * shares)
        size = self._peak.frames.origins.size * _TUNING_PARTS
        sums = _sums(parts, phasors, size)[:size].reshape(-1, _TUNING_PARTS)
        changes = np.linspace(-0.75, 0.75, 49)
        turns = np.exp(2j * np.pi * np.outer(np.arange(_TUNING_PARTS) / _TUNING_PARTS, changes))
        powers = (np.abs(np.einsum("fp,pc->fc", sums, turns)) ** 2).sum(axis=0)
        return float(changes[powers.argmax()])

    def recurrence(self) -> int:
        """The number of cycles at whose multiples the cycles resemble each other most.

        Narrow bursts have many harmonics of like strength, and short frames may show only those.
        The cycles of harmonic k resemble each other only k cycles apart.
        """
        frames, cycles = self._peak.frames.origins.size, int(self._phases.max()) + 2
        places = self._frames * cycles + self._phases.astype(np.intp)
        series = _sums(places, self._phasors, frames * cycles).reshape(frames, cycles)
        lags = np.arange(1, min(max(cycles - 1, 2), _MAX_HARMONIC + 1))
        power = (np.abs(np.fft.fft(series, 2 << cycles.bit_length())) ** 2).sum(axis=0)
        products, pairs = np.fft.ifft(power)[lags].real, frames * np.maximum(cycles - 2 - lags, 1)
        # A matched filter for each k, in units of the scatter that independent cycles would have.
        is_multiple = lags % lags[:, None] == 0
        scores = (is_multiple @ products) / np.sqrt(is_multiple @ pairs / 2)
        is_clear = scores.max() > _RECURRENCE_Z * np.mean(np.abs(series) ** 2)
        return int(scores.argmax()) + 1 if is_clear else 1

    def bears_out_gaps(self, harmonic: int) -> bool:
        """Whether the segments, where the gaps' lengths put them, agree on this line.

        Segments at wrong places can line up by chance. Lengths that are all alike, as placeholders
        are, can make a line in three more ways: it can be the rhythm of the gaps themselves, an
        alias that is not found inside the segments, or the true line shifted.
        """
        timeline = self._timeline
        gaps = timeline.gap_ends.searchsorted(self._times, "right")
        is_first = (np.diff(gaps, prepend=-1) != 0) | (np.diff(self._frames, prepend=-1) != 0)
        segments = is_first.cumsum() - 1
        if self._agreement_nats(segments) < HINTED_NATS:
            return False
        stated = timeline.gap_bits[timeline.gap_bits > 0] / self.period_bits
        if np.median(np.abs(stated - np.median(stated))) > _ALIKE_CYCLES:
            return True
        spacings = np.diff(timeline.gap_ends) / self.period_bits
        is_whole = np.abs(spacings - np.maximum(np.rint(spacings), 1)) < _ALIKE_CYCLES
        return (
            2 * np.count_nonzero(is_whole) < is_whole.size
            and self._repeats_inside(segments, harmonic)
            and self._possible_shift(gaps) < _GAP_TOLERANCE
        )

    def _repeats_inside(self, segments: NDArray[np.intp], harmonic: int) -> bool:
        """Whether cycles a period apart are as alike inside the segments as the line implies.

        Segments too short to tell pass only if they are unevenly spaced, which rules out an alias.
        """
        timeline, frames = self._timeline, self._peak.frames
        keys = segments * (int(self._peak.cycles) + 3 + harmonic) + self._phases.astype(np.intp)
        keys, places = np.unique(keys, return_inverse=True)
        sums, later = _sums(places, self._phasors), keys.searchsorted(keys + harmonic) % keys.size
        found = np.vdot(sums * (keys[later] == keys + harmonic), sums[later]).real
        lengths = np.diff(timeline.segment_starts[0], append=timeline.bits)
        paired = np.maximum(lengths - harmonic * self.period_bits, 0).sum() / timeline.bits
        cycles = frames.origins.size * self._peak.cycles * timeline.bits / timeline.end
        mean = self._phasors.real.sum() / cycles
        implied = paired * cycles * mean**2
        scatter = np.vdot(sums, sums).real * math.sqrt(paired / cycles / 2)
        if implied > 2 * scatter:
            return bool(found > implied / 2)
        return bool(np.std(np.diff(timeline.gap_ends)) > 0.2 * np.mean(lengths))

    def _agreement_nats(self, segments: NDArray[np.intp]) -> float:
        """That a frame's segments share one phase, against each having its own (Rayleigh)."""
        by_frame, by_segment = (
            np.abs(_sums(groups, self._phasors)) ** 2 for groups in (self._frames, segments)
        )
        ratio = max(float(by_frame.sum() / by_segment.sum()), 1)
        return self._peak.frames.separate * (ratio - 1 - math.log(ratio))

    def _possible_shift(self, gaps: NDArray[np.intp]) -> float:
        """The share by which a like error in all gaps may have moved the line, at 95% confidence.

        Such an error steps the phase at each gap. The step is found by regression on the number
        of gaps passed, less the part of that number which a change of frequency would explain.
        """
        totals = np.bincount(self._frames, self._weights) + 1e-300

        def centred(values: Floats) -> Floats:
            centres: Floats = np.bincount(self._frames, values * self._weights) / totals
            return values - centres[self._frames]

        phases, passed = centred(self._phases), centred(gaps.astype(np.float64))
        gaps_per_cycle = (self._weights * phases) @ passed / ((self._weights * phases) @ phases)
        unexplained = passed - gaps_per_cycle * phases
        pulls = self._phasors.imag * unexplained
        curvature = 2 * np.pi * float(self._phasors.real @ unexplained**2)
        if curvature <= 1e-6 * totals.sum():
            return math.inf
        return (
            float(abs(pulls.sum()) + 2 * np.linalg.norm(pulls)) * float(gaps_per_cycle) / curvature
        )


def _sums(groups: NDArray[np.intp], phasors: _Phasors, size: int = 0) -> _Phasors:
    sums = np.bincount(groups, phasors.real, size).astype(np.complex128)
    sums.imag = np.bincount(groups, phasors.imag, size)
    return sums
