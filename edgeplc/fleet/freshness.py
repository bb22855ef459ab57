"""Decides whether a model is new, and how old it is.

A site's clock may be wrong by any amount, and a model may be resent long after it was made. So a
model is fresh if its `time` is recent, or if it arrives live with about the same lag as the one
before. A site whose clock is behind therefore loses one round.
"""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple, Self

from edgeplc.messages.model_document import ModelDocument
from edgeplc.messages.times import parse_time

_STALE_INTERVALS = 4
DEFAULT_INTERVAL_S = 5.0
# A round takes time to make and to arrive.
_DUE_INTERVALS, _DUE_MARGIN_S = 1.25, 1.0
_STALE_RANGE_S = (10.0, 4 * 86400.0)


class Instant(NamedTuple):
    """Ages use the monotonic clock. Unix time is only compared with the `time` of a payload."""

    steady_s: float
    unix_s: float

    @classmethod
    def now(cls) -> Self:
        return cls(time.monotonic(), time.time())


def stale_limit_s(publish_interval_s: float | None) -> float:
    shortest_s, longest_s = _STALE_RANGE_S
    limit_s = _STALE_INTERVALS * (publish_interval_s or DEFAULT_INTERVAL_S)
    return min(max(limit_s, shortest_s), longest_s)


def next_model_within_s(publish_interval_s: float | None) -> float:
    return _DUE_INTERVALS * (publish_interval_s or DEFAULT_INTERVAL_S) + _DUE_MARGIN_S


@dataclass(slots=True)
class Freshness:
    """The order and age of the models on one topic. Times are on the monotonic clock."""

    sequence: int | None = None
    #: When the newest was made, if that is known.
    made_s: float | None = None
    fresh_until_s: float = -math.inf
    #: Until then, a first model that looks stale may only come from a wrong clock.
    second_due_s: float | None = None
    #: The site has been offline, so its numbers may start again.
    may_restart: bool = False
    _lag_s: float | None = None
    _refused_sequence: int | None = None

    def refusal(self, sequence: int | None, now_s: float) -> str | None:
        """The cause for skipping a model with this sequence number, or None to accept it.

        Lower numbers are taken once the stream is stale and two in a row rise, for then the site
        has lost its store and we missed the restart.
        """
        if sequence is None or self.sequence is None or sequence > self.sequence:
            return None
        if sequence == self.sequence:
            return "repeated"
        rises = self._refused_sequence is not None and sequence > self._refused_sequence
        if self.may_restart or (rises and now_s > self.fresh_until_s):
            return None
        self._refused_sequence = sequence
        return "out_of_order"

    def accept(self, document: ModelDocument, retained: bool, now: Instant, limit_s: float) -> None:
        """Raises InputError, and changes nothing, if `time` is not a time."""
        lag_s = None if document.time is None else now.unix_s - parse_time(document.time)
        age_s = lag_s if lag_s is not None and lag_s > -limit_s else None
        if not retained and self._is_current(lag_s, limit_s):
            age_s = 0
        self.made_s = None if age_s is None else now.steady_s - max(age_s, 0)
        self.fresh_until_s = -math.inf if self.made_s is None else self.made_s + limit_s
        if self.second_due_s is None:
            self.second_due_s = now.steady_s + next_model_within_s(document.publish_interval_s)
        self.sequence, self.may_restart = document.sequence, False
        self._lag_s, self._refused_sequence = lag_s, None

    def _is_current(self, lag_s: float | None, limit_s: float) -> bool:
        if lag_s is None or abs(lag_s) < limit_s:
            return True
        return lag_s < 0 or (self._lag_s is not None and lag_s < self._lag_s + limit_s)
