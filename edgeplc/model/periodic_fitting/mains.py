"""The mains clock that anchors give, and what it says about the errors.

A clock that follows the mains sine gives every bit its phase, so nothing has to be learnt from the
bursts, and gaps and short captures cost nothing. A clock that follows the noise is less exact. It
guides the tracking of rare bursts, and says where a model lies against the noise's own cycle.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.markov import Floats
from edgeplc._core.periodic import Clock, Marks
from edgeplc.model.periodic.model import MAX_PERIOD_BITS
from edgeplc.model.periodic_fitting.following import PhaseTrack, PhaseTracker
from edgeplc.model.periodic_fitting.repetition import MIN_DIFFERENCE
from edgeplc.model.periodic_fitting.template import Template
from edgeplc.model.results import MainsPlacement
from edgeplc.model.sequence import Anchor
from edgeplc.model.spectrum import HINTED_NATS
from edgeplc.model.timeline import MIN_OWN_CYCLES, BurstTimeline

# After this many cycles without an anchor, the clock has lost the mains.
_MAX_HELD_CYCLES = 500
# An anchor whose frequency is further than this share from the usual one is of another line.
_MAX_RATE_DEVIATION = 0.05
# A cycle must be long enough to be cut into its parts.
_MIN_CYCLE_BITS = 24
# Loads repeat once or twice a cycle on each of up to three phases.
_PERIODS = (6, 4, 3, 2)
_SOUGHT_HARMONICS, _COMPARED_HARMONICS = 8, 24
_MAX_EVENTS = 1 << 17
# With fewer bursts than this in a period, any clock knows the phase better than they do.
_SPARSE_EVENTS = 0.5
# A period is a whole fraction of the mains cycle if it is this near to one, and if its phase then
# keeps in step with the clock's: their difference must have a phasor of this mean length.
_RATIO_TOLERANCE, _MIN_COHERENCE = 0.02, 0.9
_MIN_PLACING_EVENTS = 10


class Placement(NamedTuple):
    """The model's phase is `periods` times the mains phase, less `offset`."""

    periods: int
    offset: float
    #: The epoch whose zero the mains phase has, or None for the rising zero crossing.
    epoch: int | None

    def published(self) -> MainsPlacement:
        return MainsPlacement(
            periods=self.periods,
            start_phase=self.offset % 1 % 1 / self.periods,
            phase_zero="zero_crossing" if self.epoch is None else "arbitrary",
        )


def zero_of(anchor: Anchor) -> int | None:
    """As `Placement.epoch`. Anchors that agree in this can be compared."""
    return None if anchor.from_zero_crossing else anchor.epoch


class MainsClock:
    """The mains phase along a timeline, from the anchors that share the zero of the last."""

    def __init__(self, timeline: BurstTimeline, anchors: Sequence[Anchor], first_bit: int) -> None:
        """There is at least one anchor, and `first_bit` is the timeline's first measured bit."""
        self._timeline, self.epoch = timeline, zero_of(anchors[-1])
        bits = np.array([anchor.bit - first_bit for anchor in anchors], np.int64)
        cycles, rates = np.array([anchor[1:3] for anchor in anchors], np.float64).T
        is_usable = np.array([zero_of(anchor) == self.epoch for anchor in anchors])
        usual_rate = np.sort(rates)[rates.size // 2]
        is_usable &= np.abs(rates - usual_rate) < _MAX_RATE_DEVIATION * usual_rate
        rates = np.where(is_usable, rates, usual_rate)
        segment_bits, segment_times = timeline.segment_starts
        stale_bits = bits + np.minimum(_MAX_HELD_CYCLES / rates, 2**53).astype(np.int64)
        stale_bits = stale_bits[stale_bits < np.append(bits[1:], timeline.bits)]
        firsts = np.unique(np.concatenate((segment_bits, bits, stale_bits)).clip(0))
        firsts = firsts[firsts < timeline.bits]

        k = np.maximum(bits.searchsorted(firsts, "right") - 1, 0)
        segments = segment_bits.searchsorted(firsts, "right") - 1
        elapsed = (firsts - bits[k]) * rates[k]
        is_in_segment = np.maximum(bits[k], 0) >= segment_bits[segments]
        #: Marks the pieces of `clock` that an anchor holds for. In the others it only runs on.
        self.is_known: Marks = (
            is_usable[k] & is_in_segment & (elapsed >= 0) & (elapsed < _MAX_HELD_CYCLES - rates[k])
        )
        self._piece_bits = np.diff(firsts, append=timeline.bits)
        self._is_first = firsts == segment_bits[segments]
        phases = _unwrapped(cycles[k] + elapsed, self._piece_bits * rates[k], self._is_first)
        self.clock = Clock(firsts + (segment_times - segment_bits)[segments], phases, rates[k])
        self.cycle_bits = timeline.bits / float(self._piece_bits @ rates[k])
        self._known_share = int(self._piece_bits @ self.is_known) / timeline.bits

    @classmethod
    def of(
        cls, timeline: BurstTimeline, anchors: Sequence[Anchor], first_bit: int = 0
    ) -> "MainsClock | None":
        """None if no anchor holds for any of the timeline's bits."""
        if not anchors or not timeline.bits:
            return None
        mains = cls(timeline, anchors, first_bit)
        is_sound = _MIN_CYCLE_BITS <= mains.cycle_bits < MAX_PERIOD_BITS / 2
        return mains if is_sound and mains._known_share else None

    @property
    def gives_phase(self) -> bool:
        """Whether to take the phase from this clock, instead of from the bursts."""
        segment_bits = self._timeline.bits / np.count_nonzero(self._is_first)
        has_short_segments = segment_bits < MIN_OWN_CYCLES * self.cycle_bits
        return self._known_share >= 0.5 and (self.epoch is None or bool(has_short_segments))

    def periods(self) -> int:
        """How often the errors repeat in a cycle, or 0 if their rate does not follow the mains.

        Real half cycles differ, so the answer is 1 unless the data show that the parts are alike.
        """
        times, weights = self._known_events()
        if not times.size:
            return 0
        phases = self.clock.at(times)
        nats = [self._line_nats(phases, weights, k + 1) for k in range(_SOUGHT_HARMONICS)]
        if max(nats) < HINTED_NATS:
            return 0
        # Without weights, which would hide a difference in the density of two bursts.
        cycles = np.floor(phases)
        firsts = np.flatnonzero(np.diff(cycles, prepend=-np.inf))
        turns, phasors = np.exp(2j * np.pi * phases), np.ones(phases.size, complex)
        powers, variances = np.empty((2, _COMPARED_HARMONICS))
        for k in range(_COMPARED_HARMONICS):
            phasors *= turns
            by_cycle = np.add.reduceat(phasors, firsts) / phases.size
            powers[k] = abs(by_cycle.sum() - self._mean_phasor(k + 1)) ** 2
            variances[k] = np.vdot(by_cycle, by_cycle).real
        for periods in _PERIODS:
            differs = np.arange(1, _COMPARED_HARMONICS + 1) % periods != 0
            bound = math.sqrt(powers[differs].sum()) + 2 * math.sqrt(variances[differs].sum())
            # The mean rate counts too, as a phasor of length 1 that has no mirror image.
            is_alike = bound < MIN_DIFFERENCE * math.sqrt(0.5 + powers[~differs].sum())
            if is_alike and (int(np.argmax(nats)) + 1) % periods == 0:
                return periods
        return 1

    def template(self, placement: Placement) -> Template:
        times, weights = self._known_events()
        phases = self._model_clock(placement).at(times)
        return Template.folded(phases, weights, self.cycle_bits / placement.periods)

    def track(self, placement: Placement, template: Template) -> PhaseTrack:
        """The model's phase by this clock. Where no anchor holds, the template finds it."""
        clock, timeline = self._model_clock(placement), self._timeline
        if self.is_known.all():
            return PhaseTrack(clock, self._is_first, timeline.end)
        steady = Clock.steady(self.cycle_bits / placement.periods)
        followed = PhaseTracker(timeline, steady).follow(template)
        starts = np.union1d(clock.starts, followed.clock.starts)
        times = starts.astype(np.float64)
        is_known = self.is_known[self._pieces_at(times)]
        rates = np.where(is_known, clock.rates_at(times), followed.clock.rates_at(times))
        phases = np.where(is_known, clock.at(times), followed.clock.at(times))
        is_jump = ~is_known & np.isin(starts, followed.clock.starts[followed.breaks])
        breaks = is_jump | np.isin(starts, clock.starts[self._is_first])
        phases = _unwrapped(phases, np.diff(starts, append=timeline.end) * rates, breaks)
        freedom = max(followed.freedom * (1 - self._known_share), np.count_nonzero(is_jump))
        return PhaseTrack(Clock(starts, phases, rates), breaks, timeline.end, float(freedom))

    def guide(self, period_bits: float) -> Clock | None:
        """This clock at the given period, if the bursts are too rare to be followed without it."""
        is_sparse = self._timeline.times.size * period_bits < _SPARSE_EVENTS * self._timeline.end
        periods = self.periods_of(period_bits)
        if not (is_sparse and periods and self._known_share > 0.75):
            return None
        return self._model_clock(Placement(periods, 0.0, self.epoch))

    def periods_of(self, period_bits: float) -> int:
        """How many such periods make a cycle, or 0 if no whole number does."""
        ratio = self.cycle_bits / period_bits
        return round(ratio) if abs(ratio - round(ratio)) < _RATIO_TOLERANCE * ratio else 0

    def placement(self, track: PhaseTrack) -> Placement | None:
        """Of a phase that was followed in the bursts. None unless it keeps step with this clock."""
        times, weights = self._known_events()
        periods = self.periods_of(track.period_bits)
        if not periods or times.size < _MIN_PLACING_EVENTS:
            return None
        offsets = periods * self.clock.at(times) - track.clock.at(times)
        mean = complex(np.average(np.exp(2j * np.pi * offsets), weights=weights))
        offset = math.atan2(mean.imag, mean.real) / (2 * math.pi) % 1
        return Placement(periods, offset, self.epoch) if abs(mean) > _MIN_COHERENCE else None

    def _model_clock(self, placement: Placement) -> Clock:
        (starts, phases, rates), (periods, offset, _) = self.clock, placement
        return Clock(starts, phases * periods - offset, rates * periods)

    def _pieces_at(self, times: Floats) -> NDArray[np.intp]:
        return self.clock.starts.searchsorted(times, "right") - 1

    def _known_events(self) -> tuple[Floats, Floats]:
        """The times and weights of the bursts that an anchor holds for, or of an even sample."""
        step = self._timeline.times.size // _MAX_EVENTS | 1
        times, weights = self._timeline.times[::step], self._timeline.weights[::step]
        is_known = self.is_known[self._pieces_at(times)]
        return times[is_known], weights[is_known]

    def _mean_phasor(self, harmonic: int) -> complex:
        """Over all known bits. It is not 0 where the captures favour a part of the cycle."""
        _, phases, rates = self.clock
        bits = self._piece_bits * self.is_known
        spans = harmonic * rates * bits
        phasors = np.exp(2j * np.pi * (harmonic * phases + spans / 2)) * np.sinc(spans)
        return complex(np.average(phasors, weights=bits))

    def _line_nats(self, phases: Floats, weights: Floats, harmonic: int) -> float:
        """Rayleigh's test, in which all the bursts of one turn of the harmonic count as one."""
        phasors = weights * (np.exp(2j * np.pi * harmonic * phases) - self._mean_phasor(harmonic))
        firsts = np.flatnonzero(np.diff(np.floor(harmonic * phases), prepend=-np.inf))
        by_turn = np.add.reduceat(phasors, firsts)
        return float(abs(by_turn.sum()) ** 2 / (np.vdot(by_turn, by_turn).real + 1e-300))


def _unwrapped(phases: Floats, spans: Floats, is_first: Marks) -> Floats:
    """Adds whole cycles, so that each piece goes on from the last, or follows it within a cycle."""
    steps = phases[1:] - phases[:-1] - spans[:-1]
    turns = np.where(is_first[1:], np.floor(steps), np.rint(steps))
    unwrapped: Floats = phases - np.append(np.floor(phases[0]), turns).cumsum()
    return unwrapped
