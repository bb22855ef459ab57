"""When rounds fall, and what time it is on the line.

Line time is the count of bit times, measured or not, divided by the bit rate. Intervals and timers
never use the wall clock, so a clock that jumps changes only the dates on the records.
"""

import math
import time
from collections.abc import Callable

from edgeplc.agent.batch_queue import Batch
from edgeplc.agent.sources import Traits

# How late a live source may be before real time ends the interval instead.
_MAX_LATENESS_S = 2.0
# A single run that lasts this many intervals makes one round, so that 10¹² quiet bits take no time.
_LONG_RUN_INTERVALS = 12
# The other modulations' trackers have this long to see the same change.
_AFTER_CHANGE_S = 0.25
# Each round costs a write to the disk, so a line that keeps changing gets only a few in a row.
_MAX_EARLY_ROUNDS = 4


class LineClock:
    """Dates the last bit that was counted. `start_s` is the configured time of the first bit."""

    def __init__(self, traits: Traits, start_s: float | None, bit_times: Callable[[], int]) -> None:
        self._traits, self._start_s, self._bit_times = traits, start_s, bit_times
        # The wall clock at a known bit time, so that bits that waited in the queue keep their date.
        self._anchor: tuple[float, int] | None = None

    @property
    def line_time_s(self) -> float:
        return self._bit_times() / self._traits.bit_rate_bps

    def now_s(self) -> float:
        """Returns Unix time. A file with no start time is dated by when it is read."""
        if self._start_s is not None:
            return self._start_s + self.line_time_s
        if self._anchor is None:
            return time.time()
        time_s, bit_times = self._anchor
        return time_s - (bit_times - self._bit_times()) / self._traits.bit_rate_bps

    def synchronise(self, batch: Batch) -> None:
        """Call this before the batch's bits are counted."""
        if self._traits.is_live:
            self._anchor = (batch.time_s, self._bit_times() + batch.bits)

    def follow_wall_clock(self) -> None:
        """Keeps the time moving while a stalled source gives no bits."""
        self._anchor = None


class LineTimer:
    """Falls due after a period of line time or of real time, whichever passes first."""

    def __init__(self, clock: LineClock, period_s: float, *, due: bool = False) -> None:
        self._clock, self._period_s = clock, period_s
        self.restart()
        self._is_forced = due

    def restart(self) -> None:
        self._line_s, self._real_s = self._clock.line_time_s, time.monotonic()
        self._is_forced = False

    def force(self) -> None:
        self._is_forced = True

    @property
    def is_due(self) -> bool:
        passed_s = max(self._clock.line_time_s - self._line_s, time.monotonic() - self._real_s)
        return self._is_forced or passed_s >= self._period_s


class EarlyRounds:
    """Says when a change or a surge brings the next round forward.

    Each `after_` method returns the seconds until the round, or None to leave it as it is.
    """

    def __init__(self) -> None:
        self._in_a_row = 0
        self._is_next_early = self._has_reported_surge = False

    def after_change(self, due_in_s: float) -> float | None:
        if self._in_a_row >= _MAX_EARLY_ROUNDS or due_in_s <= _AFTER_CHANGE_S:
            return None
        self._is_next_early = True
        return _AFTER_CHANGE_S

    def after_surge(self) -> float | None:
        """A surge makes a round at once, but only once between two regular rounds."""
        if self._has_reported_surge:
            return None
        self._is_next_early = self._has_reported_surge = True
        return 0.0

    def end_round(self) -> None:
        if self._is_next_early:
            self._in_a_row += 1
        else:
            self._in_a_row, self._has_reported_surge = 0, False
        self._is_next_early = False


class RoundSchedule:
    """Ends an interval every `interval_s` of line time, and early when a live line changes."""

    def __init__(self, traits: Traits, interval_s: float) -> None:
        self._traits, self._interval_s = traits, interval_s
        self.bits_to_go = self._interval_bits
        #: Bit times, measured or not, since the last interval ended.
        self.elapsed_bits = 0
        self._began_at = time.monotonic()
        self._early = EarlyRounds()

    def start(self) -> None:
        self._began_at = time.monotonic()

    def set_interval(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self.bits_to_go = min(self.bits_to_go, self._interval_bits)

    def bits_to_take(self, bits_left_in_run: int) -> int:
        """Returns the bits up to the end of this interval, or of a later one in a very long run."""
        intervals = (bits_left_in_run - self.bits_to_go) // self._interval_bits
        skipped = intervals if intervals >= _LONG_RUN_INTERVALS else 0
        return self.bits_to_go + skipped * self._interval_bits

    def count(self, bits: int) -> None:
        self.bits_to_go -= bits
        self.elapsed_bits += bits

    def hasten_for_change(self) -> None:
        if self._traits.is_live:
            self._hasten(self._early.after_change(self.bits_to_go / self._traits.bit_rate_bps))

    @property
    def reacts_to_surges(self) -> bool:
        return self._traits.is_live

    def hasten_for_surge(self) -> None:
        self._hasten(self._early.after_surge())

    def roll_over(self) -> bool:
        """Returns whether the interval's last bit has passed, and if so counts towards the next."""
        if self.bits_to_go > 0:
            return False
        self.bits_to_go = self.bits_to_go % self._interval_bits or self._interval_bits
        return True

    def time_out(self) -> bool:
        """Like `roll_over`, by real time, so that a dead radio or a slow pipe is still reported."""
        if not (self._traits.is_live or self._traits.is_pipe):
            return False
        grace_s = _MAX_LATENESS_S if self._traits.is_live and self.elapsed_bits else 0.0
        if time.monotonic() - self._began_at < max(self._interval_s + grace_s, 0.5):
            return False
        self.bits_to_go = self._interval_bits
        return True

    def end_interval(self) -> None:
        self._began_at, self.elapsed_bits = time.monotonic(), 0
        self._early.end_round()

    def _hasten(self, delay_s: float | None) -> None:
        if delay_s is not None:
            self.bits_to_go = 2 * math.ceil(delay_s * self._traits.bit_rate_bps / 2)

    @property
    def _interval_bits(self) -> int:
        """The interval, rounded to whole symbols."""
        return 2 * max(round(self._interval_s * self._traits.bit_rate_bps / 2), 1)
