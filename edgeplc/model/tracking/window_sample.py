"""A bounded sample of excerpts that represents a tracker's whole window.

The latest runs alone would not represent it, since one long burst can fill them. The method is
priority sampling. An excerpt's priority is its size times its present weight, divided by a fixed
pseudo-random number, and the excerpts of highest priority are kept. Dividing an excerpt's weights
by its probability of being kept makes every sum over the sample unbiased.

Age is measured in nepers: over one neper a weight falls by a factor of e.
"""

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from edgeplc._core.runs import Runs
from edgeplc._core.tally import WeightedRuns
from edgeplc.model.runs import concatenate_runs
from edgeplc.model.sequence import GAP

# Odd, so that an excerpt of a binary sequence ends with the symbol that it starts with.
_EXCERPT_RUNS = 255
SAMPLE_RUNS = 64 * _EXCERPT_RUNS
_MAX_EXCERPTS = 256
# A refit ignores weights, so excerpts older than one half-life are thinned even if there is room.
_GRACE_NEPERS = math.log(2)
_GOLDEN_STEP = (math.sqrt(5) - 1) / 2
_BREAK = WeightedRuns(Runs(np.array([GAP], np.uint8), np.zeros(1, np.int64)), *np.zeros((2, 1)))


@dataclass(order=True, slots=True)
class _Excerpt:
    """Its log weight and priority include the sample's age, so they need no update as it grows."""

    log_priority: float
    number: int
    log_random: float = field(compare=False)
    log_weight: float = field(compare=False)
    #: With the weights that they had at `born_nepers`.
    runs: WeightedRuns = field(compare=False)
    born_nepers: float = field(compare=False)


class WindowSample:
    def __init__(self) -> None:
        self._heap: list[_Excerpt] = []
        self._runs = 0
        self._offered = 0
        self._now_nepers = 0.0
        self._log_threshold = -math.inf

    def offer(self, block: WeightedRuns, age_nepers: float, runs_per_bit: float) -> None:
        """Sizes count bits as well as runs, so that rare long runs are in the sample too."""
        self._now_nepers += age_nepers
        starts = np.arange(0, block.entry_weights.size, _EXCERPT_RUNS)
        runs = np.add.reduceat(block.entry_weights, starts).tolist()
        bits = np.add.reduceat(block.bit_weights, starts).tolist()
        for start, run_weight, bit_weight in zip(starts.tolist(), runs, bits, strict=True):
            self._offered += 1
            log_random = -math.log(1 - self._offered * _GOLDEN_STEP % 1)
            size = run_weight + bit_weight * runs_per_bit
            log_priority = math.log(size + 1e-300) + self._now_nepers + log_random
            if log_priority > self._log_threshold:
                self._keep(_cut(block, start), log_priority, log_random)

    def weighted_runs(self) -> WeightedRuns:
        """The excerpts in order, with a gap after each stretch of neighbours."""
        self._drop_faded()
        parts: list[WeightedRuns] = []
        previous = None
        for excerpt in sorted(self._heap, key=lambda excerpt: excerpt.number):
            if previous is not None and excerpt.number != previous + 1:
                parts.append(_BREAK)
            runs, entry_weights, bit_weights = excerpt.runs
            scale = math.exp(excerpt.born_nepers - self._now_nepers - self._log_chance(excerpt))
            parts.append(WeightedRuns(runs, entry_weights * scale, bit_weights * scale))
            previous = excerpt.number
        return WeightedRuns(
            concatenate_runs([part.runs for part in parts]),
            np.concatenate([np.empty(0), *(part.entry_weights for part in parts)]),
            np.concatenate([np.empty(0), *(part.bit_weights for part in parts)]),
        )

    def _keep(self, runs: WeightedRuns, log_priority: float, log_random: float) -> None:
        now = self._now_nepers
        log_weight = now + math.log(runs.entry_weights[-1] + 1e-300)
        heapq.heappush(
            self._heap, _Excerpt(log_priority, self._offered, log_random, log_weight, runs, now)
        )
        self._runs += runs.entry_weights.size
        if len(self._heap) > _MAX_EXCERPTS:
            self._drop_faded()
        while self._runs > SAMPLE_RUNS or len(self._heap) > _MAX_EXCERPTS:
            lowest = heapq.heappop(self._heap)
            self._runs -= lowest.runs.entry_weights.size
            self._log_threshold = lowest.log_priority

    def _log_freshness(self, excerpt: _Excerpt) -> float:
        return excerpt.log_weight - self._now_nepers + _GRACE_NEPERS

    def _log_chance(self, excerpt: _Excerpt) -> float:
        by_size = excerpt.log_priority - excerpt.log_random - self._log_threshold
        return min(0.0, by_size, self._log_freshness(excerpt))

    def _drop_faded(self) -> None:
        self._heap = [
            kept for kept in self._heap if self._log_freshness(kept) + kept.log_random > 0
        ]
        heapq.heapify(self._heap)
        self._runs = sum(kept.runs.entry_weights.size for kept in self._heap)


def _cut(block: WeightedRuns, start: int) -> WeightedRuns:
    """A copy, so that an excerpt does not keep its whole block alive."""
    part = slice(start, start + _EXCERPT_RUNS)
    (symbols, lengths), entry_weights, bit_weights = block
    runs = Runs(symbols[part].copy(), lengths[part].copy())
    return WeightedRuns(runs, entry_weights[part].copy(), bit_weights[part].copy())
