"""Keeps a periodic Λ of a stream, beside the tracker's stationary one.

Until there is a period, the latest runs are searched for one, less and less often. Once there is,
each block of about 2,000 cycles finds its own phase against the template, and adds its
expected transitions to the window. No phase is carried from block to block, so a gap or a restart
needs no special care. The edges and the order are refitted as the data grow, every few half-lives,
and whenever a block's bursts stop matching the template, as when a dimmer is turned.
"""

from collections import deque

import numpy as np

from edgeplc._core.markov import States
from edgeplc._core.periodic import Clock
from edgeplc._core.runs import Runs
from edgeplc.model.periodic.estimation.fitter import (
    Discovery,
    Effort,
    adjusted,
    discover,
    periodic_worth,
    stationary_worth,
)
from edgeplc.model.periodic.estimation.following import Course, Follower
from edgeplc.model.periodic.estimation.likelihood import Expected, expected, phase_bins
from edgeplc.model.periodic.estimation.spectrum import strongest_line
from edgeplc.model.periodic.estimation.timeline import BurstTimeline
from edgeplc.model.runs import concatenate_runs
from edgeplc.model.sequence import Anchor, from_marked_runs
from edgeplc.model.tracking.cycle_window import CycleWindow
from edgeplc.model.tracking.window import Window

_KEPT_RUNS = 1 << 15
_EFFORT = Effort(searched_runs=1 << 14, polished_runs=_KEPT_RUNS, starts=3)
_FIRST_SEARCH_RUNS = 96
# A block ends after so many cycles or runs, but not before it holds enough to find its phase.
_BLOCK_CYCLES, _MOST_BLOCK_RUNS = 2000, 1 << 15
_LEAST_BLOCK_NATS, _LEAST_BLOCK_RUNS = 100, 64
# A young window is refitted each time that its runs have grown by this factor, up to _KEPT_RUNS.
_GROWTH = 6
# The order and the period that so many runs gave are kept for as long as they fit.
_SETTLED_RUNS = 2048
_ROUTINE_NEPERS = 2.0
# A block stops matching the template when it would gain this much a burst from its own.
_MISFIT_NATS = 0.1
# As in `refitter`, fits draw on a budget of work that each bit adds to.
_BUDGET_PER_BIT, _MOST_BUDGET = 8, 1e9
# With fewer bursts than this in a cycle, the receiver knows the phase better than they do.
_SPARSE_EVENTS = 0.5
_ANCHOR_CYCLES, _MOST_ANCHORS = 16, 4096
# Cycles without an anchor, after which the receiver has lost the mains.
_STALE = 500


class CycleTracker:
    def __init__(self, states: States | None) -> None:
        self._states = states
        self._budget = _MOST_BUDGET
        self._anchors: deque[Anchor] = deque(maxlen=_MOST_ANCHORS)
        self.restart()

    def restart(self, window: CycleWindow | None = None) -> None:
        self.window = window
        self._latest: deque[Runs] = deque()
        self._block: list[Runs] = []
        # The runs behind the last fit, and the runs and the age that have come since.
        self._fitted_runs = 0 if window is None else round(window.tally.runs)
        self._fresh_runs, self._fresh_nepers = 0, 0.0
        self._end_bit = 0
        # Whether the order was kept through the last fit, and so rests on fewer runs.
        self._is_order_kept = False

    def note_mains(self, anchor: Anchor) -> None:
        """Keeps an anchor where the last one has aged, or no longer leads to it."""
        if self._anchors:
            last = self._anchors[-1]
            elapsed = (anchor.bit - last.bit) * last.cycles_per_bit
            if elapsed < _ANCHOR_CYCLES and abs(last.cycles + elapsed - anchor.cycles) < 0.01:
                return
            if anchor.epoch != last.epoch:
                self._anchors.clear()
        self._anchors.append(anchor)

    def add(self, runs: Runs, end_bit: int, stationary: Window, rate: float) -> None:
        """Takes a block that `stationary` has just added, and which ends at that measured bit."""
        runs = Runs(runs.symbols.copy(), runs.lengths.copy())
        bits, self._end_bit = int(runs.lengths.sum()), end_bit
        self._latest.append(runs)
        while _count(self._latest) - self._latest[0].symbols.size >= _KEPT_RUNS:
            self._latest.popleft()
        self._fresh_runs += runs.symbols.size
        self._fresh_nepers += bits * rate
        self._budget = min(self._budget + bits * _BUDGET_PER_BIT, _MOST_BUDGET)
        if self.window and len(self.window.layout.states) < len(stationary.em.states):
            self.window, self._fitted_runs = None, 0
        if self.window is None:
            self._block = []
            wait_runs = min(max(self._fitted_runs, _FIRST_SEARCH_RUNS), _KEPT_RUNS)
            if self._fresh_runs >= wait_runs or self._fresh_nepers > _ROUTINE_NEPERS:
                self._refit(stationary, rate)
            return
        self._block.append(runs)
        if self._block_is_whole(self.window, rate):
            self._learn(self.window, stationary, rate)

    def _block_is_whole(self, window: CycleWindow, rate: float) -> bool:
        runs, bits = _count(self._block), sum(int(part.lengths.sum()) for part in self._block)
        nats = runs * window.template.nats_per_burst / 2
        is_long = bits >= _BLOCK_CYCLES * window.sums.period[0] or bits * rate > 0.5
        is_enough = runs >= _LEAST_BLOCK_RUNS and nats >= _LEAST_BLOCK_NATS
        return runs >= _MOST_BLOCK_RUNS or (is_enough and (is_long or runs >= window.tally.runs))

    def _learn(self, window: CycleWindow, stationary: Window, rate: float) -> None:
        block, self._block = self._block, []
        timeline = BurstTimeline(concatenate_runs(block), window.calm_bits)
        if not timeline.times.size:
            return
        course, found = self._followed(window, timeline)
        misfit_nats = window.template.misfit_nats(course.clock.at(timeline.times), timeline.weights)
        if misfit_nats > _MISFIT_NATS * timeline.weights.sum() and self._budget > 0:
            self._latest = deque(block)
            self._refit(stationary, rate)
            if self.window is not window:
                # The block may hold both the old line and the new, so the next one is fitted alone.
                self._latest.clear()
                self._fitted_runs = 0
                return
        window.add(timeline, course, found, rate)
        due_runs = min(_GROWTH * self._fitted_runs, _KEPT_RUNS)
        is_young = 2 * self._fitted_runs <= due_runs <= _count(self._latest)
        if not self._fresh_runs:
            return
        if is_young and self._fitted_runs >= _SETTLED_RUNS and window.fits_well:
            self._adjust(window, rate)
        elif (
            is_young
            or self._fresh_nepers > _ROUTINE_NEPERS
            or (self._is_order_kept and not window.fits_well)
        ):
            self._refit(stationary, rate)

    def _adjust(self, window: CycleWindow, rate: float) -> None:
        """Sharpens a model that fits, at a small part of the cost of a refit."""
        timeline = BurstTimeline(self._take_latest())
        base = self._base(timeline, window.sums.period[0])
        self._adopt(adjusted(timeline, base, window.layout, window.template), timeline, rate)
        self._is_order_kept = True

    def _take_latest(self) -> Runs:
        runs = concatenate_runs(list(self._latest))
        self._fitted_runs, self._fresh_runs, self._fresh_nepers = runs.symbols.size, 0, 0.0
        return runs

    def _adopt(self, new: Discovery, timeline: BurstTimeline, rate: float) -> None:
        counts, calm_bits = np.zeros_like(new.found.counts), timeline.calm_bits
        self.window = CycleWindow(new.layout, new.template, calm_bits, new.other_swing, counts)
        self.window.add(timeline, new.course, new.found, rate)

    def _refit(self, stationary: Window, rate: float) -> None:
        """Keeps the best of the stationary Λ, the present periodic one and a new one, by BIC."""
        if self._budget <= 0 or not stationary.supports_model:
            return
        runs, self._is_order_kept = self._take_latest(), False
        timeline, present = BurstTimeline(runs), self.window
        anchors = self._anchors_so_far()
        hint_bits = present.sums.period[0] if present else None
        line = strongest_line(timeline, 1 / anchors[-1].cycles_per_bit if anchors else hint_bits)
        if line is None and present is None:
            return
        model = stationary.model()
        assert model is not None
        bits, errors = timeline.bits, from_marked_runs(runs)
        best = stationary_worth(model, model.log_likelihood(errors), bits)
        self.window = None
        if present is not None:
            course, found = self._followed(present, BurstTimeline(runs, present.calm_bits))
            # A new fit gains about a nat a parameter just by being fitted to these runs.
            worth = periodic_worth(present.layout.states, course, found, bits)
            if worth > best:
                self.window, best = present, worth + present.layout.parameters
        if line is None:
            return
        base = self._base(timeline, line.period_bits)
        new = discover(timeline, base, line.swing, len(model.states), self._states, _EFFORT)
        self._budget -= new.work
        if periodic_worth(new.layout.states, new.course, new.found, bits) > best:
            self._adopt(new, timeline, rate)
        elif self.window is not None:
            self.window.renew_other_swing(new.other_swing)

    def _followed(self, window: CycleWindow, timeline: BurstTimeline) -> tuple[Course, Expected]:
        period_bits = window.sums.period[0]
        course = Follower(timeline, self._base(timeline, period_bits)).follow(window.template)
        return course, expected(timeline, course.clock, window.layout, phase_bins(period_bits))

    def _base(self, timeline: BurstTimeline, period_bits: float) -> Clock:
        """The receiver's clock, if bursts are rare and the period is a harmonic of the mains."""
        is_sparse = timeline.times.size * period_bits < _SPARSE_EVENTS * timeline.end
        if is_sparse and (anchors := self._anchors_so_far()):
            bits, cycles, rates, *_ = map(np.array, zip(*anchors, strict=True))
            starts = bits - (self._end_bit - timeline.end)
            ratio = 1 / (period_bits * float(rates[-1]))
            if starts[0] < timeline.end / 4 and abs(ratio - round(ratio)) < 0.02 * ratio:
                return Clock(starts.astype(np.int64), cycles * round(ratio), rates * round(ratio))
        return Clock.steady(period_bits)

    def _anchors_so_far(self) -> list[Anchor]:
        """There are none if they have stopped coming."""
        anchors = [anchor for anchor in self._anchors if anchor.bit < self._end_bit]
        if anchors and (self._end_bit - anchors[-1].bit) * anchors[-1].cycles_per_bit > _STALE:
            return []
        return anchors


def _count(parts: list[Runs] | deque[Runs]) -> int:
    return sum(part.symbols.size for part in parts)
