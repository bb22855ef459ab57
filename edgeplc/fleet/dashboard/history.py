"""A site's error rate over time, in fixed memory.

Each span is a ring of equal slots of time, and a slot keeps the newest report that falls in it.
Reports carry running counts, so the difference between two slots is the exact mean between them.
A report may therefore come late, twice or out of order.
"""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc.messages.link_report import LinkReport

SPANS_S = (900, 3 * 3600, 24 * 3600)
SLOTS = 300
#: Clocks that agree this well are taken to be the same.
CLOCK_TOLERANCE_S = 10.0
# The oldest part of a backfill has a report a minute. A longer silence than a few is a hole.
_MAX_BACKFILL_STEP_S = 60.0
_HOLE_STEPS = 2.5

Floats = NDArray[np.float64]


class MeasuredSteps(NamedTuple):
    """The mean error rate from each start to its end. It is NaN where no bit was measured."""

    start_s: Floats
    end_s: Floats
    rate: Floats


class ModelPoints(NamedTuple):
    time_s: Floats
    rate: Floats
    #: The errors were too few for a model, and `rate` is an upper bound.
    is_bound: NDArray[np.bool_]
    #: No hole lies between it and the point before.
    is_joined: NDArray[np.bool_]


class _Rings:
    """Rows of a Unix time and other numbers, laid out as the `struct` codes say."""

    __slots__ = ("_bytes", "_layout")

    def __init__(self, layout: struct.Struct) -> None:
        self._layout = layout
        self._bytes = bytearray(len(SPANS_S) * SLOTS * layout.size)

    def add(self, now_s: float, time_s: float, *values: float) -> None:
        for ring, span_s in enumerate(SPANS_S):
            offset = (ring * SLOTS + int(time_s * SLOTS / span_s) % SLOTS) * self._layout.size
            held_s = self._layout.unpack_from(self._bytes, offset)[0]
            # A row lies in the future once this host's clock has been set back.
            if held_s <= time_s or held_s > now_s + CLOCK_TOLERANCE_S:
                self._layout.pack_into(self._bytes, offset, time_s, *values)

    def columns(self, span_s: int, now_s: float) -> list[Floats]:
        """Oldest first."""
        codes = ",".join(self._layout.format.removeprefix("="))
        offset = SPANS_S.index(span_s) * SLOTS * self._layout.size
        rows = np.frombuffer(self._bytes, codes, SLOTS, offset)
        times_s = rows["f0"]
        kept = np.flatnonzero((times_s > now_s - span_s) & (times_s <= now_s + CLOCK_TOLERANCE_S))
        kept = kept[times_s[kept].argsort()]
        return [rows[name][kept].astype(np.float64) for name in rows.dtype.names or ()]


_LINK, _MODEL = struct.Struct("=ddddf"), struct.Struct("=df?")


class RateHistory:
    __slots__ = ("_links", "_models")

    def __init__(self) -> None:
        self._links, self._models = _Rings(_LINK), _Rings(_MODEL)

    def add_link(self, now_s: float, time_s: float, link: LinkReport) -> None:
        rate = np.nan if link.ber is None else link.ber
        self._links.add(now_s, time_s, link.line_time_s, link.bits, link.errors, rate)

    def add_model(self, now_s: float, time_s: float, rate: float, is_bound: bool) -> None:
        self._models.add(now_s, time_s, rate, is_bound)

    def measured(self, span_s: int, now_s: float, interval_s: float) -> MeasuredSteps:
        """After a hole or a restart, a report stands for its own interval alone."""
        end_s, line_time_s, *counts, own_rate = self._links.columns(span_s, now_s)
        step_s, bits, errors = (_steps(column) for column in (end_s, *counts))
        # Counts start again with the daemon, so it must have run for all of the step.
        is_one_run = (line_time_s >= step_s) & (errors >= 0) & (bits >= errors)
        follows = is_one_run & (step_s <= _max_step_s(span_s, interval_s))
        mean = np.divide(errors, bits, out=np.full_like(bits, np.nan), where=bits > 0)
        length_s = np.where(follows, step_s, np.fmin(step_s, interval_s))
        return MeasuredSteps(end_s - length_s, end_s, np.where(follows, mean, own_rate))

    def modelled(self, span_s: int, now_s: float, interval_s: float) -> ModelPoints:
        time_s, rate, is_bound = self._models.columns(span_s, now_s)
        is_joined = _steps(time_s) <= _HOLE_STEPS * max(span_s / SLOTS, interval_s)
        return ModelPoints(time_s, rate, is_bound > 0, is_joined)


def _steps(column: Floats) -> Floats:
    steps = np.full_like(column, np.nan)
    steps[1:] = column[1:] - column[:-1]
    return steps


def _max_step_s(span_s: int, interval_s: float) -> float:
    return _HOLE_STEPS * max(span_s / SLOTS, interval_s, _MAX_BACKFILL_STEP_S)
