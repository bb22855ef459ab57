"""Follows the phase of a cycle through the bursts, however its frequency wanders.

A coarse search finds the best path over a grid of phases and frequencies, in blocks of about 32
cycles. It may start anywhere after a gap, and may jump at a penalty. Newton steps then refine the
path in pieces a quarter as long: the template's slope at a piece's bursts measures its phase, and a
Kalman smoother weighs that against its neighbours'. The template sharpens with each step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edgeplc._core.markov import Floats
from edgeplc._core.periodic import GRID, Clock, Marks, coarse_path, smooth, spread
from edgeplc.model.periodic_fitting.template import Template
from edgeplc.model.timeline import BurstTimeline

# The search then reaches 0.8% to either side of its guide's frequency, in steps of 0.05%.
_BLOCK_CYCLES = 32
_MIN_BLOCK_EVENTS = 0.5
_PIECES_PER_BLOCK = 4
# A jump disturbs the rate in fewer pieces than this.
_STEADYING_PIECES = 16
# The penalties for a step in frequency, and of a jump in phase where there is no gap.
_TURN_NATS, _JUMP_NATS = 3.0, 20.0
# The search keeps 8 KB for each block, so it takes a long sequence in parts.
_MAX_BLOCKS = 2048
# More bursts than this add only time to a template.
_MAX_FOLDED_EVENTS = 1 << 17


class PhaseTrack(NamedTuple):
    """A clock, with what it cost to fit."""

    clock: Clock
    #: Marks the pieces at which the phase starts anew.
    breaks: Marks
    end: int
    freedom: float = 0.0

    @property
    def piece_bits(self) -> NDArray[np.int64]:
        return np.diff(self.clock.starts, append=self.end)

    @property
    def period_sums(self) -> Floats:
        """The sums over all bits of 1, the period and its square."""
        sums: Floats = self.clock.rates ** -np.arange(3)[:, None] @ self.piece_bits
        return sums

    @property
    def period_bits(self) -> float:
        return self.end / float(self.clock.rates @ self.piece_bits)

    def slowed(self, factor: int) -> "PhaseTrack":
        starts, phases, rates = self.clock
        return self._replace(clock=Clock(starts, phases / factor, rates / factor))


class PhaseTracker:
    """`base` is the clock that the phase would keep if it did not wander."""

    def __init__(self, timeline: BurstTimeline, base: Clock) -> None:
        self._timeline, self._base = timeline, base
        self._period_bits = period_bits = 1 / float(np.median(base.rates))
        self._breaks = timeline.breaks(period_bits)
        lengths = np.diff(self._breaks, append=timeline.end).astype(np.float64)
        # Short stretches give a rough frequency, and need the wider reach of short blocks.
        stretch_bits = float(lengths @ lengths) / timeline.end
        block_bits = min(_BLOCK_CYCLES * period_bits, max(stretch_bits / 8, 2 * period_bits))
        sparse_bits = _MIN_BLOCK_EVENTS * timeline.end / max(timeline.times.size, 1)
        cycles = max(round(max(block_bits, sparse_bits) / period_bits / _PIECES_PER_BLOCK), 1)
        self._piece_bits = round(cycles * period_bits)

    def follow(self, template: Template) -> PhaseTrack:
        """The track that matches a known template."""
        track = self.searched(template)
        # Far from the guide's frequency, each block's bursts were smeared over several steps.
        if np.abs(self._drifts(track)).mean() * self._piece_bits * _PIECES_PER_BLOCK > 2 / GRID:
            track = self.searched(template, self._steadied(track))
        return self.refined(track, template, *template.blurs)

    def learn(self, template: Template, rough: PhaseTrack) -> tuple[PhaseTrack, Template]:
        """The track and the template, improved by turns."""
        track, blur = self.searched(template, self._steadied(rough)), 2 / GRID
        for _ in range(12):
            template = self.template(track)
            is_sharp = blur <= template.blur
            track = self.refined(track, template, blur := blur / 2)
            if is_sharp:
                break
        return track, self.template(track)

    def template(self, track: PhaseTrack, first: int = 0, stop: float = math.inf) -> Template:
        """Of the bursts between two times."""
        low, high = self._timeline.times.searchsorted([first, stop]).tolist()
        chosen = slice(low, high, (high - low) // _MAX_FOLDED_EVENTS | 1)
        times, weights = self._timeline.times[chosen].copy(), self._timeline.weights[chosen].copy()
        return Template.folded(track.clock.at(times), weights, track.period_bits)

    def searched(self, template: Template, guide: Clock | None = None) -> PhaseTrack:
        guide = guide or self._base
        timeline, block_bits = self._timeline, self._piece_bits * _PIECES_PER_BLOCK
        starts, is_first = _grid(self._breaks, timeline.end, block_bits)
        guided = guide.at(timeline.times)
        bounds = np.append(timeline.times.searchsorted(starts), guided.size)
        jump_nats = np.where(is_first, 0, _JUMP_NATS).astype(np.float32)
        paths = []
        for part in np.array_split(np.arange(starts.size), -(-starts.size // _MAX_BLOCKS)):
            edges = bounds[part[0] : part[-1] + 2]
            events = slice(edges[0], edges[-1])
            sums = _block_folds(guided[events], timeline.weights[events], np.diff(edges))
            scores = np.einsum("bp,po->bo", sums, template.grid_scores)
            paths.append(coarse_path(scores, jump_nats[part], _TURN_NATS))
        offsets, shifts, jumped = map(np.concatenate, zip(*paths, strict=True))
        # The nearest turn to the one that the shift leads to.
        moves = (np.diff(offsets, prepend=0) - shifts + GRID // 2) % GRID - GRID // 2 + shifts
        rates = shifts / (GRID * block_bits)
        lead = Clock(starts, (moves.cumsum() - shifts / 2) / GRID, rates)
        jumps = np.flatnonzero(jumped & ~is_first)
        for block in jumps.tolist():
            self._place_jump(lead, block, guided, template)
        breaks = np.union1d(self._breaks, lead.starts[jumps])
        starts, is_first = _grid(breaks, timeline.end, self._piece_bits)
        centres = starts + np.diff(starts, append=timeline.end) / 2
        rates = guide.rates_at(centres) + lead.rates_at(centres)
        phases = guide.at(centres) + lead.at(centres) - rates * (centres - starts)
        return PhaseTrack(Clock(starts, phases, rates), is_first, timeline.end)

    def refined(self, track: PhaseTrack, template: Template, *blurs: float) -> PhaseTrack:
        """One Newton step at each blur."""
        timeline, clock, freedom = self._timeline, track.clock, track.freedom
        halves = track.piece_bits / 2
        centres = clock.starts + halves
        base, base_rates = self._base.at(centres), self._base.rates_at(centres)
        cycles = centres / self._period_bits
        for slopes, curvature in map(template.slopes, blurs):
            if curvature < 1e-6:
                continue
            weights, pulls = clock.pulls(timeline.times, timeline.weights, slopes)
            # Differences leave out the error of the phase, which neighbours share.
            changes = pulls[1:] - pulls[:-1]
            scatter = float(np.square(changes).sum()) / 2 / max(float(weights.sum()), 1e-9)
            precisions = weights * (curvature**2 / max(scatter, curvature / 16))
            leads = clock.phases + clock.rates * halves - base
            measured = leads + pulls / (curvature * np.maximum(weights, 1e-9))
            leads, drifts, freedom = smooth(cycles, leads, measured, precisions, track.breaks)
            rates = base_rates + drifts.clip(-0.25, 0.25) / self._period_bits
            clock = Clock(clock.starts, base + leads - rates * halves, rates)
        return track._replace(clock=clock, freedom=freedom)

    def _drifts(self, track: PhaseTrack) -> Floats:
        """Each piece's rate, less that of the base."""
        return track.clock.rates - self._base.rates_at(track.clock.starts + track.piece_bits / 2)

    def _steadied(self, track: PhaseTrack) -> Clock:
        """A guide with the track's slow drift, but without its jumps or what they did to it."""
        starts, bits, drifts = track.clock.starts, track.piece_bits, self._drifts(track)
        around = sliding_window_view(
            np.pad(drifts, _STEADYING_PIECES, "reflect"), 2 * _STEADYING_PIECES + 1
        )
        steady = np.median(around[::_PIECES_PER_BLOCK], axis=1).repeat(_PIECES_PER_BLOCK)[
            : starts.size
        ]
        rates, gains = track.clock.rates - drifts + steady, steady * bits
        phases = self._base.at(starts + bits / 2) + gains.cumsum() - gains / 2 - rates * bits / 2
        return Clock(starts, phases, rates)

    def _place_jump(self, lead: Clock, block: int, guided: Floats, template: Template) -> None:
        """Moves the start of a block to the burst from which its phase fits better."""
        starts, phases, rates = lead
        times, weights = self._timeline.times, self._timeline.weights
        stop = starts[block + 1] if block + 1 < starts.size else self._timeline.end
        near = slice(*times.searchsorted([starts[block - 1] + 1, stop]))
        if near.start == near.stop:
            return
        nats = []
        for k in (block - 1, block):
            places = guided[near] + phases[k] + rates[k] * (times[near] - starts[k])
            nats.append(template.grid_scores[0, np.rint(places * GRID).astype(np.int64) % GRID])
        gains = ((nats[1] - nats[0]) * weights[near])[::-1].cumsum()[::-1]
        start = int(times[near][gains.argmax()])
        phases[block] += rates[block] * (start - starts[block])
        starts[block] = start


def _grid(breaks: NDArray[np.int64], end: int, width: int) -> tuple[NDArray[np.int64], Marks]:
    """The starts of pieces that fill each stretch between breaks, and which are its first."""
    counts = -(-np.diff(breaks, append=end) // width)
    within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.repeat(breaks, counts) + within * width, within == 0


def _block_folds(phases: Floats, weights: Floats, counts: NDArray[np.intp]) -> NDArray[np.float32]:
    """The bursts by block and by phase of the grid."""
    rows = np.repeat(np.arange(counts.size) * (GRID + 1.0), counts)
    sums = np.zeros((counts.size, GRID + 1))
    spread(rows + (phases - np.floor(phases)) * GRID, weights, 0, 1, sums.reshape(-1))
    sums[:, 0] += sums[:, GRID]
    return sums[:, :GRID].astype(np.float32)
