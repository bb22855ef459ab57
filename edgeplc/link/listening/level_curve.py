"""The error rate against the virtual probe's level.

Each point is a run of the whole receiver over the same noise. A formula would not do, because the
equaliser treats tones and coloured noise differently at each level.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from edgeplc.link.listening.excerpts import EXCERPT_SYMBOLS
from edgeplc.link.listening.virtual_probe import HIGHEST_DBFS, LOWEST_DBFS
from edgeplc.link.results import Measured, Piece

STEP_DB = 3
UNLOCKED_CAUSES = ("acquiring", "outage")
# The curve goes down until the error rate is this high, and up until there are no errors.
_HIGHEST_ERROR_RATE = 0.01
_MAX_STEPS_DOWN, _MAX_STEPS_UP = 10, 30
# Locking takes up to this many bits, even on a good line.
_LOCKING_BITS = 1000


class LevelPoint(NamedTuple):
    """The counts are whole numbers, unless they are weighted."""

    signal_dbfs: float
    bits: float
    errors: float
    #: The bits in which the receiver had no lock.
    unlocked_bits: float

    @classmethod
    def of(
        cls, signal_dbfs: float, pieces: Iterable[Piece], weights: Sequence[float] = (1,)
    ) -> "LevelPoint":
        """There is a weight for each excerpt's worth of bits. The last holds to the end."""
        bits = errors = unlocked_bits = 0.0
        # The weighted count of the bits before each excerpt, and before one beyond any recording.
        starts = np.append(2.0 * EXCERPT_SYMBOLS * np.arange(len(weights)), 2.0**52)
        before = np.append(0, np.cumsum(np.diff(starts) * weights))
        position = 0
        for piece in pieces:
            low, high = np.interp((position, position + piece.bits), starts, before).tolist()
            if isinstance(piece, Measured):
                symbols, lengths = piece.runs["qpsk"]
                (wrong,) = symbols.nonzero()
                ends = position + lengths.cumsum()[wrong]
                lows, highs = np.interp((ends - lengths[wrong], ends), starts, before)
                bits += high - low
                errors += float((highs - lows).sum())
            elif piece.cause in UNLOCKED_CAUSES:
                unlocked_bits += high - low
            position += piece.bits
        return cls(signal_dbfs, bits, errors, unlocked_bits)

    @property
    def outage_bits(self) -> float:
        return max(self.unlocked_bits - _LOCKING_BITS, 0)

    @property
    def error_rate(self) -> float:
        """Half of the bits in an outage count as wrong, so that losing the lock is no gain."""
        if not self.bits:
            return 0.5
        return (self.errors + self.outage_bits / 2) / (self.bits + self.outage_bits)


def trace_curve(measure: Callable[[float], LevelPoint], start_dbfs: float) -> list[LevelPoint]:
    """Points `STEP_DB` apart, from the lowest level to the highest."""
    points = [measure(min(max(start_dbfs, LOWEST_DBFS), HIGHEST_DBFS))]
    for _ in range(_MAX_STEPS_DOWN):
        level_dbfs = points[0].signal_dbfs - STEP_DB
        if points[0].error_rate >= _HIGHEST_ERROR_RATE or level_dbfs < LOWEST_DBFS:
            break
        points.insert(0, measure(level_dbfs))
    for _ in range(_MAX_STEPS_UP):
        level_dbfs = points[-1].signal_dbfs + STEP_DB
        if not points[-1].error_rate or level_dbfs > HIGHEST_DBFS:
            break
        points.append(measure(level_dbfs))
    return points


def needed_level_dbfs(points: list[LevelPoint], error_rate: float) -> float | None:
    """The level from which the curve stays under `error_rate`. None if the points cannot tell.

    Between two points, the logarithm of Q⁻¹(error rate) is taken to be linear in the level, as it
    is in Gaussian noise. Where the upper point has no errors, its own level is given.
    """
    for low, high in reversed(list(pairwise(points))):
        if high.error_rate > error_rate or high.bits * error_rate < 10:
            return None
        if low.error_rate > error_rate:
            if not high.errors or low.error_rate >= 0.5:
                return high.signal_dbfs
            wanted, lower, upper = (
                math.log(-NormalDist().inv_cdf(rate))
                for rate in (error_rate, low.error_rate, high.error_rate)
            )
            share = (wanted - lower) / (upper - lower)
            return low.signal_dbfs + share * (high.signal_dbfs - low.signal_dbfs)
    return None
