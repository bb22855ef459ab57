"""What a periodic Λ predicts of runs and error counts, for the verdict.

The period is rounded to a whole number of steps, which changes these figures by less than a bit's
share of a region.
"""

import math

import numpy as np

from edgeplc._core.markov import Floats, stationary_vector
from edgeplc.model.periodic.estimation.likelihood import CycleLayout

# The most places in a region at which runs are taken to start.
_MAX_PLACES = 24
_TINY = 1e-300


class CyclePrediction:
    def __init__(self, layout: CycleLayout, period_bits: float) -> None:
        self._good, size = layout.states[0], sum(layout.states)
        self._transitions = np.roll(layout.transitions, -layout.widest, axis=0)
        ends = np.rint(np.roll(layout.widths, -layout.widest).cumsum() * period_bits)
        self._widths = np.maximum(np.diff(ends, prepend=0), 1).astype(np.int64).tolist()
        self._corners = np.cumsum([0, *self._widths])
        self._cycle = self._counting_cycle()
        self._start = stationary_vector(self._cycle[:size, :size].copy())
        moves = self._transitions * (1 - np.eye(size))
        log_stays = np.log1p(-np.minimum(moves.sum(axis=2), 1 - 1e-15))
        self._decay = np.cumsum([np.zeros(size), *(log_stays.T * self._widths).T], axis=0)
        self._places, visits = self._visits()
        #: The flow into each state from another, for each place.
        self._entries = np.concatenate([v @ m for v, m in zip(visits, moves, strict=True)]) + _TINY
        flows = sum(
            v.sum(axis=0)[:, None] * t for v, t in zip(visits, self._transitions, strict=True)
        )
        errors = np.asarray(flows)[self._good :]
        #: Pr(0 | 1).
        self.burst_ending = float(errors[:, : self._good].sum() / (errors.sum() + _TINY))

    def log_survival(self, of_errors: bool, lengths_bits: Floats) -> Floats:
        """ln P(a run is at least so long), over all the phases at which runs start."""
        states = range(self._good, len(self._start)) if of_errors else range(self._good)
        turns, ends = np.divmod(self._places[:, None] + lengths_bits, self._corners[-1])
        survival = np.zeros(lengths_bits.size)
        for state in states:
            decay = self._decay[:, state]
            logs = np.interp(ends, self._corners, decay) + turns * decay[-1]
            logs -= np.interp(self._places + 1, self._corners, decay)[:, None]
            survival += self._entries[:, state] @ np.exp(np.maximum(logs, -600))
        return np.log(survival / float(self._entries[:, states].sum()) + _TINY)

    def count_variance(self, cycles: float) -> float:
        """The variance of the errors in so many whole cycles, over their bits."""
        size, count = len(self._start), int(min(max(cycles, 1), 2**20))
        moments = self._start @ np.linalg.matrix_power(self._cycle, count)[:size]
        total, mean, pairs = moments.reshape(3, size).sum(axis=1).tolist()
        variance = (2 * pairs + mean) / total - (mean / total) ** 2
        return max(variance, 0.0) / (count * float(self._corners[-1]))

    def _counting_cycle(self) -> Floats:
        """A cycle's matrix, in blocks that also count the errors and the pairs of errors."""
        size = self._transitions.shape[1]
        cycle = np.eye(3 * size)
        for transition, width in zip(self._transitions, self._widths, strict=True):
            step = np.zeros((3, size, 3, size))
            for k in range(3):
                step[k, :, k] = transition
                step[k, :, k + 1 : k + 2, self._good :] = transition[:, None, self._good :]
            cycle = cycle @ np.linalg.matrix_power(step.reshape(cycle.shape), width)
        return cycle

    def _visits(self) -> tuple[Floats, list[Floats]]:
        """Each stride's middle bit and, by region, the visits to the states before its bits."""
        size, state = len(self._start), self._start
        places, visits = [], []
        for first, transition, width in zip(
            self._corners.tolist(), self._transitions, self._widths, strict=False
        ):
            # The upper right block of a power is the sum of the powers below it.
            summing = np.eye(2 * size) + np.eye(2 * size, k=size)
            summing[:size, :size] = transition
            stride = math.ceil(width / _MAX_PLACES)
            leap, rows = np.linalg.matrix_power(summing, stride)[:size], []
            for done in range(0, width, stride):
                if done + stride > width:
                    leap = np.linalg.matrix_power(summing, width - done)[:size]
                state, row = (state @ leap).reshape(2, size)
                rows.append(row)
                places.append(first + done + (min(stride, width - done) - 1) / 2)
            visits.append(np.array(rows))
        return np.array(places), visits
