"""Fits a periodic Λ: finds the cycle, gives every bit its phase, and chooses the regions.

A periodic Λ has to pass two tests. Its period must show, against the mains clock or as a line in
the spectrum. And its BIC must beat that of the stationary Λ, after paying for every phase that had
to be learnt from the bursts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgeplc._core.markov import Floats, States
from edgeplc._core.periodic import Clock
from edgeplc._core.tally import Tally
from edgeplc.model import orders
from edgeplc.model.markov import Model
from edgeplc.model.periodic.model import MAX_PERIOD_BITS
from edgeplc.model.periodic_fitting.following import PhaseTrack, PhaseTracker
from edgeplc.model.periodic_fitting.likelihood import (
    CycleLayout,
    Expected,
    expected,
    maximised,
    penalty_nats,
    phase_bins,
)
from edgeplc.model.periodic_fitting.mains import MainsClock, Placement
from edgeplc.model.periodic_fitting.repetition import repeats
from edgeplc.model.periodic_fitting.search import RegionSearch
from edgeplc.model.periodic_fitting.template import Template
from edgeplc.model.periodic_fitting.verdict import CycleSums, periodic_fit
from edgeplc.model.results import PeriodicFit
from edgeplc.model.sequence import Anchor
from edgeplc.model.spectrum import Line, find_line
from edgeplc.model.timeline import BurstTimeline

# A phase that is fitted to noise gains up to about this much.
_PHASE_NATS = 3.0
_MAX_LENGTHENINGS = 3


class Effort(NamedTuple):
    #: The runs on which the structure is chosen, and those on which it is then refined.
    searched_runs: int
    polished_runs: int
    #: For each new state.
    starts: int


_WHOLE_FILE = Effort(searched_runs=1 << 16, polished_runs=1 << 18, starts=6)


class Candidate(NamedTuple):
    """Errors that may be periodic, by the mains clock or by a line in their spectrum."""

    timeline: BurstTimeline
    mains: MainsClock | None
    cycle: Placement | Line


class Phasing(NamedTuple):
    """Every bit's phase, and the template that the bursts then make."""

    track: PhaseTrack
    template: Template
    placement: Placement | None
    #: The swing of a second period, or 0.
    other_swing: float = 0.0


class Discovery(NamedTuple):
    layout: CycleLayout
    phasing: Phasing
    found: Expected
    #: Roughly the nanoseconds that the search took.
    work: float


def find_candidate(
    timeline: BurstTimeline,
    anchors: Sequence[Anchor],
    hint_bits: float | None = None,
    first_bit: int = 0,
) -> Candidate | None:
    """The mains cycle goes first, unless the hint names another period."""
    if anchors:
        measured = timeline.without_gap_lengths()
        mains = MainsClock.of(measured, anchors, first_bit)
        if mains and (hint_bits is None or mains.periods_of(hint_bits)):
            if mains.gives_phase and (periods := mains.periods()):
                return Candidate(measured, mains, Placement(periods, 0.0, mains.epoch))
            hint_bits = mains.cycle_bits
    line, timeline = find_line(timeline, hint_bits)
    return Candidate(timeline, MainsClock.of(timeline, anchors, first_bit), line) if line else None


def fit_periodic(
    candidate: Candidate,
    rival: Model,
    rival_log_likelihood: float,
    states: States | None,
    on_step: Callable[[], None],
) -> PeriodicFit | None:
    """None unless it is better than the stationary model `rival`. `states` fixes the order."""
    timeline = candidate.timeline
    layout, phasing, found, _ = discover(candidate, len(rival.states), states, _WHOLE_FILE, on_step)
    rival_score = stationary_score(rival, rival_log_likelihood, timeline.bits)
    if periodic_score(layout.states, phasing.track, found, timeline.bits) <= rival_score:
        return None
    tally = Tally()
    tally.add(timeline.runs)
    sums = CycleSums.of(timeline, phasing.track, found, layout)
    result = periodic_fit(layout, found.log_likelihood, tally, sums, phasing.other_swing)
    return replace(result, mains=phasing.placement and phasing.placement.published())


def discover(
    candidate: Candidate,
    alphabet: int,
    states: States | None,
    effort: Effort,
    on_step: Callable[[], None] = lambda: None,
) -> Discovery:
    """The best periodic Λ of a candidate."""
    timeline, phasing = candidate.timeline, _phased(candidate, on_step)
    clock, bins = phasing.track.clock, phase_bins(phasing.track.period_bits)
    count = timeline.runs.symbols.size

    def search_on(runs: int) -> RegionSearch:
        penalty = _parameter_nats(timeline.bits)
        return RegionSearch(timeline.excerpt(runs), clock, bins, penalty, on_step, effort.starts)

    search = search_on(effort.searched_runs)
    layout, work = search.best(alphabet, states).layout, search.work
    if count > effort.searched_runs:
        search = search_on(effort.polished_runs)
        layout = search.polished(layout).layout
        work += search.work
    if count > effort.polished_runs:
        counts = expected(timeline, clock, layout, 0).counts
        layout = layout._replace(transitions=maximised(counts, layout.states))
        on_step()
    layout = _in_standard_order(layout)
    return Discovery(layout, phasing, expected(timeline, clock, layout, bins), work + 500 * count)


def followed(
    timeline: BurstTimeline,
    mains: MainsClock | None,
    period_bits: float,
    template: Template,
    placement: Placement | None,
    *,
    sharpen: bool = False,
) -> Phasing:
    """The phase of new errors under a known model. `sharpen` makes the template anew from them."""
    if mains and placement and mains.gives_phase and placement.epoch == mains.epoch:
        template = mains.template(placement) if sharpen else template
        return Phasing(mains.track(placement, template), template, placement)
    tracker = PhaseTracker(timeline, _base(mains, period_bits))
    track = tracker.follow(template)
    if sharpen:
        track = tracker.refined(track, template := tracker.template(track), 0)
    return Phasing(track, template, mains.placement(track) if mains else placement)


def adjusted(timeline: BurstTimeline, phasing: Phasing, layout: CycleLayout) -> Discovery:
    """A known model with its edges and Λ fitted anew, but not its order or its period."""
    clock, bins = phasing.track.clock, phase_bins(phasing.track.period_bits)
    penalty = _parameter_nats(timeline.bits)
    search = RegionSearch(timeline.runs, clock, bins, penalty, lambda: None, starts=0)
    layout = search.polished(layout).layout
    return Discovery(layout, phasing, expected(timeline, clock, layout, bins), search.work)


def periodic_score(states: States, track: PhaseTrack, found: Expected, bits: int) -> float:
    """The log-likelihood, less the penalty for Λ and the clock. One region is no cycle."""
    if len(found.counts) < 2:
        return -math.inf
    clock_nats = _PHASE_NATS * track.freedom + 2 * _parameter_nats(bits)
    return (
        found.log_likelihood
        - penalty_nats(found.counts, states, _parameter_nats(bits))
        - clock_nats
    )


def stationary_score(model: Model, log_likelihood: float, bits: int) -> float:
    counts = bits * model.stationary[:, None] * model.transition
    return log_likelihood - penalty_nats(counts[None], model.states, 0)


def _parameter_nats(bits: int) -> float:
    """BIC's penalty for what all the bits estimate: an edge, the period, or its wander."""
    return math.log(bits) / 2


def _base(mains: MainsClock | None, period_bits: float) -> Clock:
    return (mains and mains.guide(period_bits)) or Clock.steady(period_bits)


def _phased(candidate: Candidate, on_step: Callable[[], None]) -> Phasing:
    """Takes the phase from the clock or locks to the line, and then goes on to the whole cycle."""
    timeline, mains, cycle = candidate
    if isinstance(cycle, Placement):
        assert mains is not None
        template = mains.template(cycle)
        track = mains.track(cycle, template)
        cycles, other_swing = repeats(timeline, track)
        if cycles == 1:
            return Phasing(track, template, cycle, other_swing)
        # Some loads skip whole cycles, and the clock cannot tell one cycle from the next.
        base = Clock.steady(track.period_bits)
    else:
        base, cycles = _base(mains, cycle.period_bits), cycle.harmonic
        tracker, sinusoid = PhaseTracker(timeline, base), Template.sinusoid(cycle.swing)
        track = tracker.refined(tracker.searched(sinusoid), sinusoid, 0)
    for _ in range(1 + _MAX_LENGTHENINGS):
        on_step()
        # Only within a stretch is it known which of the line's cycles comes first.
        firsts = track.clock.starts[track.breaks]
        lengths = np.diff(firsts, append=timeline.end)
        first = int(firsts[lengths.argmax()])
        stretch = (first, first + int(lengths.max())) if cycles > 1 else (0, timeline.end)
        track, base = track.slowed(cycles), Clock(base.starts, *(x / cycles for x in base[1:]))
        tracker = PhaseTracker(timeline, base)
        track, template = tracker.learn(tracker.template(track, *stretch), track)
        cycles, other_swing = repeats(timeline, track)
        if cycles == 1 or cycles * track.period_bits > MAX_PERIOD_BITS / 2:
            break
    return Phasing(track, template, mains.placement(track) if mains else None, other_swing)


def _in_standard_order(layout: CycleLayout) -> CycleLayout:
    """Each symbol's states from longest-lived to shortest, over the whole cycle."""
    mean: Floats = np.einsum("r,rij->ij", layout.widths, layout.transitions)
    ranks = orders.standard_ranks(mean, layout.states)
    return layout._replace(transitions=layout.transitions[:, ranks][:, :, ranks].copy())
