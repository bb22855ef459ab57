"""Keeps a periodic Λ of a stream, beside the tracker's stationary one.

Until there is a period, the latest runs are searched for one, less and less often. Once there is,
each block of about 2,000 cycles gets its phase and adds its expected transitions to the window. The
phase comes from the mains clock where that is exact, and otherwise from matching the block to the
template. None is carried from block to block, so a gap or a restart needs no special care. The
edges and the order are refitted as the data grow, every few half-lives, and whenever a block's
bursts stop matching the template, as when a dimmer is turned.
"""

import copy
import math
from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from edgeplc._core.markov import Floats, States
from edgeplc._core.runs import Runs
from edgeplc._core.tally import Tally
from edgeplc.model.periodic_fitting.fitter import (
    Discovery,
    Effort,
    Phasing,
    adjusted,
    discover,
    find_candidate,
    followed,
    periodic_score,
    stationary_score,
)
from edgeplc.model.periodic_fitting.likelihood import (
    CycleLayout,
    Expected,
    expected,
    maximised,
    phase_bins,
)
from edgeplc.model.periodic_fitting.mains import MainsClock, Placement, zero_of
from edgeplc.model.periodic_fitting.template import Template
from edgeplc.model.periodic_fitting.verdict import CycleSums, periodic_fit
from edgeplc.model.results import PeriodicFit
from edgeplc.model.runs import concatenate_runs
from edgeplc.model.sequence import GAP, Anchor, from_marked_runs
from edgeplc.model.timeline import BurstTimeline
from edgeplc.model.tracking.window import Window, fade, weighted
from edgeplc.model.validation.verdict import best_log_likelihood

_KEPT_RUNS = 1 << 15
_EFFORT = Effort(searched_runs=1 << 14, polished_runs=_KEPT_RUNS, starts=3)
_FIRST_SEARCH_RUNS = 96
# A block ends after so many cycles or runs, but not before it holds enough to find its phase.
_BLOCK_CYCLES, _MAX_BLOCK_RUNS = 2000, 1 << 15
_MIN_BLOCK_NATS, _MIN_BLOCK_RUNS = 100, 64
# A young window is refitted each time that its runs have grown by this factor, up to _KEPT_RUNS.
_GROWTH = 6
# The order and the period that so many runs gave are kept for as long as they fit.
_SETTLED_RUNS = 2048
_REFIT_INTERVAL_HALF_LIVES = 2.9
# A block stops matching the template when it would gain this much a burst from its own.
_MISFIT_NATS = 0.1
# As in `refitter`, fits draw on a budget of work that each bit adds to.
_BUDGET_PER_BIT, _MAX_BUDGET = 8, 1e9
# An anchor is kept if the last one is this many cycles old, or misses it by this share of a cycle.
_ANCHOR_CYCLES, _ANCHOR_TOLERANCE = 16, 0.004
_MAX_ANCHORS = 4096


@dataclass
class CycleWindow:
    """All that is remembered of a periodic line, as sums that fade with age.

    The edges and the template are fixed together, so the zero of phase cannot creep.
    """

    layout: CycleLayout
    template: Template
    #: That of the timelines whose bursts match the template.
    calm_bits: float
    #: The swing of a second period, or 0.
    other_swing: float
    #: Expected transitions by region.
    counts: Floats
    #: In log-likelihood, over the best stationary model with one state a symbol.
    gain_nats: float = 0.0
    sums: CycleSums = field(default_factory=CycleSums)
    tally: Tally = field(default_factory=Tally)
    placement: Placement | None = None
    _fit: PeriodicFit | None = None

    @classmethod
    def of(cls, new: Discovery, timeline: BurstTimeline, rate: float) -> "CycleWindow":
        phasing, counts = new.phasing, np.zeros_like(new.found.counts)
        window = cls(new.layout, phasing.template, timeline.calm_bits, phasing.other_swing, counts)
        window.add(timeline, phasing, new.found, rate)
        return window

    def follow(self, timeline: BurstTimeline, mains: MainsClock | None) -> tuple[Phasing, Expected]:
        period_bits = self.sums.period[0]
        phasing = followed(timeline, mains, period_bits, self.template, self.placement)
        bins = phase_bins(period_bits)
        return phasing, expected(timeline, phasing.track.clock, self.layout, bins)

    def add(self, timeline: BurstTimeline, phasing: Phasing, found: Expected, rate: float) -> None:
        """One step of online EM."""
        block, nepers = weighted(timeline.runs, rate)
        kept, weight = math.exp(-nepers), float(block.bit_weights.sum()) / timeline.bits
        states = self.layout.states
        for sums in (self.tally.sums, self.counts, self.sums.values, self.sums.tail):
            fade(sums, kept)
        self.tally.add_weighted(block, rate)
        self.counts += weight * found.counts
        added = CycleSums.of(timeline, phasing.track, found, self.layout)
        self.sums.values += weight * added.values
        self.sums.tail += weight * added.tail
        firsts = np.cumsum((0, *states[:-1]))
        steps = np.add.reduceat(np.add.reduceat(found.counts.sum(axis=0), firsts), firsts, axis=1)
        gain_nats = found.log_likelihood - best_log_likelihood(steps)
        self.gain_nats = self.gain_nats * kept + weight * gain_nats
        self.layout = self.layout._replace(transitions=maximised(self.counts, states))
        self.placement, self._fit = phasing.placement, None

    def renew_other_swing(self, swing: float) -> None:
        self.other_swing, self._fit = swing, None

    def fit(self) -> PeriodicFit:
        if self._fit is None:
            own = best_log_likelihood(self.tally.steps) + self.gain_nats
            self._fit = periodic_fit(self.layout, own, self.tally, self.sums, self.other_swing)
        return self._fit

    @property
    def fits_well(self) -> bool:
        return self.fit().validation.verdict == "good fit"


class _Part(NamedTuple):
    runs: Runs
    #: The measured bits before it, and those before its segment.
    first_bit: int
    segment_bit: int


class CycleTracker:
    def __init__(self, states: States | None) -> None:
        self._states = states
        self._budget = _MAX_BUDGET
        self._anchors: deque[Anchor] = deque(maxlen=_MAX_ANCHORS)
        self.restart()

    def restart(self, window: CycleWindow | None = None, segment_bit: int = 0) -> None:
        """The next runs go on with a segment that began at the measured bit `segment_bit`."""
        self.window = window
        self._latest: deque[_Part] = deque()
        self._block: list[_Part] = []
        # The runs behind the last fit, and the runs and the age that have come since.
        self._fitted_runs = 0 if window is None else round(window.tally.runs)
        self._fresh_runs, self._fresh_half_lives = 0, 0.0
        self._end_bit, self._segment_bit = 0, segment_bit
        # Whether the order was kept through the last fit, and so rests on fewer runs.
        self._is_order_kept = False

    def note_mains(self, anchor: Anchor, *, starts_segment: bool) -> None:
        """Keeps an anchor unless the last one says the same. At one bit, the later one counts."""
        if self._anchors and self._anchors[-1].bit == anchor.bit:
            self._anchors.pop()
        elif self._anchors and not starts_segment and zero_of(self._anchors[-1]) == zero_of(anchor):
            last = self._anchors[-1]
            elapsed = (anchor.bit - last.bit) * last.cycles_per_bit
            miss = abs(last.cycles + elapsed - anchor.cycles)
            if elapsed < _ANCHOR_CYCLES and miss < _ANCHOR_TOLERANCE:
                return
        self._anchors.append(anchor)

    @property
    def placement(self) -> Placement | None:
        """None also while it counts from an arbitrary zero that the clock no longer has."""
        placement = self.window.placement if self.window else None
        if placement and placement.epoch is not None and self._anchors:
            return placement if placement.epoch == zero_of(self._anchors[-1]) else None
        return placement

    def fit(self, stationary: Window) -> PeriodicFit | None:
        """Its log-likelihood is scaled to the stationary window."""
        if self.window is None:
            return None
        gain_nats = self.window.gain_nats * stationary.tally.bits / self.window.tally.bits
        return replace(
            self.window.fit(),
            log_likelihood=stationary.two_state_log_likelihood() + gain_nats,
            mains=self.placement and self.placement.published(),
        )

    def add(self, runs: Runs, end_bit: int, stationary: Window, rate: float) -> None:
        """Takes a block that `stationary` has just added, and which ends at that measured bit."""
        part = self._keep(runs, end_bit, stationary, rate)
        if self.window is None:
            self._block = []
            wait_runs = min(max(self._fitted_runs, _FIRST_SEARCH_RUNS), _KEPT_RUNS)
            if self._fresh_runs >= wait_runs or self._fresh_half_lives > _REFIT_INTERVAL_HALF_LIVES:
                self._refit(stationary, rate)
            return
        self._block.append(part)
        if self._block_is_whole(self.window, rate):
            self._learn(self.window, stationary, rate)

    def ended(self, runs: Runs, end_bit: int, stationary: Window, rate: float) -> "CycleTracker":
        """What is known if the stream ends with these runs. This tracker does not change.

        A short record with a mains clock is fitted as a whole, since its next block may never come.
        """
        kept_runs = _count(self._latest)
        is_short = self._fitted_runs <= kept_runs < _SETTLED_RUNS
        if not (is_short and self._anchors and runs.symbols.size):
            return self
        twin = copy.copy(self)
        twin._latest, twin.window = self._latest.copy(), copy.copy(self.window)
        twin._keep(runs, end_bit, stationary, rate)
        mains = twin._with_mains(twin._latest)[1]
        if not (mains and mains.gives_phase and (twin.window or mains.periods())):
            return self
        twin._refit(stationary, rate)
        return twin

    def _keep(self, runs: Runs, end_bit: int, stationary: Window, rate: float) -> _Part:
        bits, gaps = int(runs.lengths.sum()), np.flatnonzero(runs.symbols == GAP)
        runs = Runs(runs.symbols.copy(), runs.lengths.copy())
        part, self._end_bit = _Part(runs, end_bit - bits, self._segment_bit), end_bit
        if gaps.size:
            self._segment_bit = end_bit - int(runs.lengths[gaps[-1] :].sum())
        self._latest.append(part)
        while _count(self._latest) - self._latest[0].runs.symbols.size >= _KEPT_RUNS:
            self._latest.popleft()
        if len(self._anchors) == _MAX_ANCHORS and self._anchors[0].from_zero_crossing:
            # Rare errors would outlast their anchors, and cannot be fitted without them.
            while len(self._latest) > 1 and self._latest[1].first_bit <= self._anchors[0].bit:
                self._latest.popleft()
        self._fresh_runs += runs.symbols.size
        self._fresh_half_lives += bits * rate / math.log(2)
        self._budget = min(self._budget + bits * _BUDGET_PER_BIT, _MAX_BUDGET)
        if self.window and len(self.window.layout.states) < len(stationary.em.states):
            self.window, self._fitted_runs = None, 0
        return part

    def _block_is_whole(self, window: CycleWindow, rate: float) -> bool:
        runs, bits = _count(self._block), self._end_bit - self._block[0].first_bit
        nats = runs * window.template.nats_per_burst / 2
        is_long = bits >= _BLOCK_CYCLES * window.sums.period[0] or bits * rate > 0.5
        is_enough = runs >= _MIN_BLOCK_RUNS and nats >= _MIN_BLOCK_NATS
        return runs >= _MAX_BLOCK_RUNS or (is_enough and (is_long or runs >= window.tally.runs))

    def _learn(self, window: CycleWindow, stationary: Window, rate: float) -> None:
        block, self._block = self._block, []
        timeline, mains = self._with_mains(block, window.calm_bits)
        if not timeline.times.size:
            return
        phasing, found = window.follow(timeline, mains)
        phases = phasing.track.clock.at(timeline.times)
        misfit_nats = window.template.misfit_nats(phases, timeline.weights)
        if misfit_nats > _MISFIT_NATS * timeline.weights.sum() and self._budget > 0:
            self._latest = deque(block)
            self._refit(stationary, rate)
            if self.window is not window:
                # The block may hold both the old line and the new, so the next one is fitted alone.
                self._latest.clear()
                self._fitted_runs = 0
                return
        window.add(timeline, phasing, found, rate)
        due_runs = min(_GROWTH * self._fitted_runs, _KEPT_RUNS)
        is_young = 2 * self._fitted_runs <= due_runs <= _count(self._latest)
        if not self._fresh_runs:
            return
        if is_young and self._fitted_runs >= _SETTLED_RUNS and window.fits_well:
            self._adjust(window, rate)
        elif (
            is_young
            or self._fresh_half_lives > _REFIT_INTERVAL_HALF_LIVES
            or (self._is_order_kept and not window.fits_well)
        ):
            self._refit(stationary, rate)

    def _adjust(self, window: CycleWindow, rate: float) -> None:
        """Sharpens a model that fits, at a small part of the cost of a refit."""
        self._note_fit(is_order_kept=True)
        timeline, mains = self._with_mains(self._latest)
        known = window.sums.period[0], window.template, window.placement
        phasing = followed(timeline, mains, *known, sharpen=True)
        self.window = CycleWindow.of(adjusted(timeline, phasing, window.layout), timeline, rate)

    def _refit(self, stationary: Window, rate: float) -> None:
        """Keeps the best of the stationary Λ, the present periodic one and a new one, by BIC."""
        if self._budget <= 0 or not stationary.supports_model:
            return
        self._note_fit(is_order_kept=False)
        timeline, present = BurstTimeline(_joined(self._latest)), self.window
        first = self._latest[0]
        hint_bits = present.sums.period[0] if present else None
        candidate = find_candidate(timeline, self._anchors_for(first), hint_bits, first.first_bit)
        if candidate is None and present is None:
            return
        model = stationary.model()
        assert model is not None
        bits, errors = timeline.bits, from_marked_runs(timeline.runs)
        best = stationary_score(model, model.log_likelihood(errors), bits)
        self.window = None
        if present is not None:
            phasing, found = present.follow(*self._with_mains(self._latest, present.calm_bits))
            score = periodic_score(present.layout.states, phasing.track, found, bits)
            if score > best:
                # A new fit gains about a nat a parameter just by being fitted to these runs.
                self.window, best = present, score + present.layout.parameters
        if candidate is None:
            return
        new = discover(candidate, len(model.states), self._states, _EFFORT)
        self._budget -= new.work
        if periodic_score(new.layout.states, new.phasing.track, new.found, bits) > best:
            self.window = CycleWindow.of(new, timeline, rate)
        elif self.window is not None:
            self.window.renew_other_swing(new.phasing.other_swing)

    def _note_fit(self, *, is_order_kept: bool) -> None:
        self._fitted_runs, self._is_order_kept = _count(self._latest), is_order_kept
        self._fresh_runs, self._fresh_half_lives = 0, 0.0

    def _with_mains(
        self, parts: list[_Part] | deque[_Part], calm_bits: float | None = None
    ) -> tuple[BurstTimeline, MainsClock | None]:
        timeline = BurstTimeline(_joined(parts), calm_bits)
        return timeline, MainsClock.of(timeline, self._anchors_for(parts[0]), parts[0].first_bit)

    def _anchors_for(self, first: _Part) -> list[Anchor]:
        """Those that may hold for the runs from this part on."""
        anchors: list[Anchor] = []
        for anchor in reversed(self._anchors):
            if first.segment_bit <= anchor.bit < self._end_bit:
                anchors.append(anchor)
            if anchor.bit <= first.first_bit:
                break
        return anchors[::-1]


def _joined(parts: list[_Part] | deque[_Part]) -> Runs:
    return concatenate_runs([part.runs for part in parts])


def _count(parts: list[_Part] | deque[_Part]) -> int:
    return sum(part.runs.symbols.size for part in parts)
