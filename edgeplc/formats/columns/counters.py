"""Losses from the numbers that a counter skips.

A number that goes back is a wrap-around if the counter was near the end of a usual width. If not,
the numbers after it decide: the sender has restarted if they go on from it, and otherwise it was
late or a duplicate. A restart is a break, since nothing shows what was lost around it. A number
that stands far from all others, with none to bear it out, is a stray.
"""

from bisect import bisect_left
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.formats.reading import Reading
from edgeplc.model.runs import concatenate_runs, merge_runs
from edgeplc.model.sequence import GAP

#: A packet can be put in its place until this many later ones have come.
REORDER_PACKETS = 512
# The range of each usual width, and the losses that are plausible across its end at first sight.
_WRAP_LOSSES = {1 << 8: 32, 1 << 12: 32, 1 << 16: 2048, 1 << 24: 1 << 14, 1 << 32: 1 << 20}
_LOOKAHEAD = 8
# A step longer than this waits for the next number, which shows whether it was garbled.
_LONG_STEP = 100
# Fewer steps do not show what is usual for a link.
_MIN_STEPS = 20
# A longer step is a new random start, not an outage.
_MAX_OUTAGE_PACKETS = 1 << 24
BREAK = Runs(np.array([GAP], np.uint8), np.zeros(1, np.int64))

_DUPLICATES, _LATE, _WRAPS = "duplicates", "out of order", "wrap-arounds"
_RESTARTS, _STRAYS = "restarts, read as breaks", "stray numbers passed over"


def shown_cycle(numbers: NDArray[np.float64]) -> range | None:
    """The range of a counter that is seen to run through it at least twice, if no usual one."""
    if numbers.size < _LOOKAHEAD:
        return None
    lowest, span = int(numbers.min()), int(np.ptp(numbers)) + 1
    steps = np.diff(numbers)
    is_fall, is_leap = steps < -span / 2, steps > span / 2
    laps = np.count_nonzero(is_fall) - np.count_nonzero(is_leap)
    onward = steps[~is_fall & (steps > 0)]
    if laps < 2 or onward.size < 3 * np.count_nonzero(steps < 0):
        return None
    top = lowest + span - 1
    width = min(1 << top.bit_length(), 10 ** len(str(top)))
    # Restarts come at any count, and wraps cost no more than the other steps do.
    if span != width and np.median(steps[is_fall]) + span > np.quantile(onward, 0.99) + 1:
        return None
    # The ends of a round range may have been lost in every lap.
    is_unseen = (1 - 1 / onward.mean()) ** laps > 0.001 and width - span < onward.max()
    if is_unseen or span == width:
        return None if width in _WRAP_LOSSES else range(width)
    return range(lowest, top + 1)


def are_interleaved(numbers: NDArray[np.float64]) -> bool:
    """Whether most long jumps land just after where an earlier one left off.

    Restarts never do so, and of the two jumps around a garbled number only the second does.
    Counters that run close together make no long jumps, but keep going back to earlier numbers.
    """
    moves = np.diff(numbers)
    turns = min(np.count_nonzero(moves < 0), np.count_nonzero(moves > 0))
    repeats, steps = numbers.size - np.unique(numbers).size, abs(moves)
    if steps.max(initial=0) <= _LONG_STEP:
        return bool(min(turns, repeats) > max(_MIN_STEPS, numbers.size / 5))
    is_wrap = np.any([abs(steps - modulus) <= _LONG_STEP for modulus in _WRAP_LOSSES], axis=0)
    jumps = np.flatnonzero((steps > _LONG_STEP) & ~is_wrap)
    onward = np.tril(numbers[jumps + 1, None] - numbers[jumps], -1)
    resumed = np.count_nonzero(((onward > 0) & (onward <= _LONG_STEP)).any(axis=1))
    return resumed >= max(3, 0.75 * jumps.size)


class LossCounter:
    """Give it numbers in the order of arrival, and `take` the runs that can no longer change."""

    def __init__(
        self, events: Counter[str], modulus: int | None = None, *, may_be_garbled: bool = True
    ) -> None:
        self._events, self._modulus, self._may_be_garbled = events, modulus, may_be_garbled
        #: Unwrapped numbers in order, and those among them that were sent but did not arrive.
        self._recent: list[int] = []
        self._unanswered: set[int] = set()
        self._last_taken: int | None = None
        self._first = self._longest_step = self._offset = 0
        self._late_in_a_row = 0
        #: Numbers whose meaning the next ones decide.
        self._held: list[tuple[int, bool]] = []
        self._ready: list[Runs] = []

    def add(self, number: int, has_arrived: bool = True) -> None:
        if not self._recent:
            self._first, self._offset, self._late_in_a_row = number, 0, 0
            self._place(number, has_arrived)
            return
        if self._held and not self._goes_on_from_held(number):
            self._settle(number)
        highest = self._recent[-1]
        step = self._unwrapped(number) - highest
        if not self._held and 0 <= step <= _LONG_STEP:
            self._accept(number, has_arrived)
        elif self._held and number == self._held[-1][0] and has_arrived == self._held[-1][1]:
            self._events[_DUPLICATES] += has_arrived
        else:
            self._held.append((number, has_arrived))
            if len(self._held) == _LOOKAHEAD:
                self._settle(None)

    def extend_to(self, count: int) -> None:
        """The sender says that it sent `count` packets, so any after the last arrival were lost."""
        self.settle()
        if (last := self._first + count - 1) > self._recent[-1]:
            self._place(last, False)

    def settle(self) -> None:
        while self._held:
            self._settle(None)

    def take(self, *, is_final: bool = False) -> Runs:
        if is_final:
            self.settle()
            # Many came after the highest number, and still none near it.
            is_early = self._may_be_garbled and self._late_in_a_row >= _LOOKAHEAD
            if is_early and self._recent[-1] - self._recent[-2] > _LOOKAHEAD:
                self._pass_over(-1)
        self._release(len(self._recent) - (0 if is_final else REORDER_PACKETS))
        ready, self._ready = self._ready, []
        return concatenate_runs(ready)

    def _unwrapped(self, number: int) -> int:
        highest = self._recent[-1]
        value = number + self._offset
        if 0 <= value - highest <= 1:
            return value
        if modulus := self._modulus:
            if number >= modulus:
                return value
            if value - highest > modulus - min(modulus // 4, REORDER_PACKETS):
                return value - modulus  # Late, from before the wrap.
            is_wrap = 0 < value + modulus - highest <= self._wrap_losses(modulus, number) + 1
            return value + modulus if is_wrap else value
        modulus = next((m for m in _WRAP_LOSSES if m > highest), 0)
        is_wrap = value < highest < modulus
        is_wrap = is_wrap and value + modulus - highest <= self._wrap_losses(modulus, number) + 1
        return value + modulus if is_wrap else value

    def _wrap_losses(self, modulus: int, number: int) -> int:
        if self._modulus:
            return max(modulus // 4, min(2 * self._longest_step, modulus // 2))
        # A short counter that lands on its start has more likely been restarted.
        if modulus <= 1 << 12 and number <= 1:
            return max(self._longest_step - 1, number)
        return min(max(_WRAP_LOSSES[modulus], 2 * self._longest_step), modulus // 2)

    def _goes_on_from_held(self, number: int) -> bool:
        highest, last = self._recent[-1], self._unwrapped(self._held[-1][0])
        # After a restart near the end of a width, the next numbers alone would pass for a wrap.
        step = number - self._held[-1][0]
        return (
            step == 0 or last < last + step <= highest or last < self._unwrapped(number) <= highest
        )

    def _settle(self, following: int | None) -> None:
        held, self._held = self._held, []
        highest, value = self._recent[-1], self._unwrapped(held[0][0])
        after = None if following is None else self._unwrapped(following)
        if value > highest:
            is_garbled = after is not None and abs(after - highest) < min(
                _LONG_STEP, value - after - _LONG_STEP
            )
            # Nothing follows the last number to bear it out.
            is_unlike = len(self._recent) > _MIN_STEPS and value - highest > 10 * self._longest_step
            if is_garbled or (after is None and is_unlike and self._may_be_garbled):
                self._events[_STRAYS] += 1
                return
            has_restarted = value - highest > _MAX_OUTAGE_PACKETS
        else:
            has_restarted = self._is_restart([number for number, _ in held], after)
        if not has_restarted:
            for number, has_arrived in held:
                self._accept(number, has_arrived)
            return
        if self._may_be_garbled and following is None and len(held) == 1:
            self._events[_STRAYS] += 1
            return
        if self._may_be_garbled and len(self._recent) == 1:
            self._pass_over(0)
        else:
            self._events[_RESTARTS] += 1
            self._release(len(self._recent))
            self._ready.append(BREAK)
        self._last_taken = None
        for number, has_arrived in held:
            self.add(number, has_arrived)
        self.settle()

    def _is_restart(self, numbers: list[int], after: int | None) -> bool:
        highest, values = self._recent[-1], [self._unwrapped(number) for number in numbers]
        is_far = highest - values[0] > _LONG_STEP
        seen = sum(map(self._has_seen, values))
        is_at_start = numbers[0] <= max(self._first, 2 * _LOOKAHEAD)
        if len(values) < 3:
            goes_on_as_before = after is not None and abs(after - highest) <= _LONG_STEP
            is_odd = is_far or (seen > 0 and numbers[0] <= 1 and highest > _LOOKAHEAD)
            return is_odd and is_at_start and not goes_on_as_before
        if not seen:
            if after is not None and 0 < after - highest <= _LONG_STEP < highest - values[-1]:
                return False
            return is_far or values[-1] < self._first - _LOOKAHEAD
        return is_at_start or (seen < len(values) and len(values) == _LOOKAHEAD)

    def _has_seen(self, value: int) -> bool:
        at = bisect_left(self._recent, value, max(len(self._recent) - REORDER_PACKETS, 0))
        return self._recent[at : at + 1] == [value] and value not in self._unanswered

    def _accept(self, number: int, has_arrived: bool) -> None:
        value, highest = self._unwrapped(number), self._recent[-1]
        if value > highest:
            if value - number > self._offset:
                self._modulus = self._modulus or value - number
                self._offset = value - number
                self._events[_WRAPS] += 1
            self._longest_step = max(self._longest_step, value - highest)
        elif value < self._lowest_open():
            self._events[_STRAYS] += 1
            return
        elif self._has_seen(value):
            self._events[_DUPLICATES] += has_arrived
            return
        elif value < highest:
            self._events[_LATE] += has_arrived
        self._late_in_a_row = self._late_in_a_row + 1 if value < highest else 0
        self._place(value, has_arrived)

    def _pass_over(self, at: int) -> None:
        self._unanswered.discard(self._recent.pop(at))
        self._events[_STRAYS] += 1

    def _lowest_open(self) -> int:
        if len(self._recent) >= REORDER_PACKETS:
            return self._recent[-REORDER_PACKETS]
        return self._recent[0] - _LOOKAHEAD

    def _place(self, value: int, has_arrived: bool) -> None:
        at = bisect_left(self._recent, value)
        if self._recent[at : at + 1] != [value]:
            self._recent.insert(at, value)
        self._first = min(self._first, value)
        if has_arrived:
            self._unanswered.discard(value)
            self._events["arrived"] += 1
        else:
            self._unanswered.add(value)

    def _starts_with_a_stray(self) -> bool:
        if not self._may_be_garbled or len(self._recent) <= _MIN_STEPS:
            return False
        steps = np.diff(self._recent)
        return bool(steps[0] > max(_LONG_STEP, 10 * steps[1:].max()))

    def _release(self, count: int) -> None:
        if count > 0 and self._last_taken is None and self._starts_with_a_stray():
            self._pass_over(0)
            count -= 1
        if count <= 0:
            return
        values, self._recent = self._recent[:count], self._recent[count:]
        before = values[0] - 1 if self._last_taken is None else self._last_taken
        symbols, lengths = np.ones(2 * count, np.uint8), np.ones(2 * count, np.int64)
        lengths[::2] = np.diff(np.array(values, np.int64), prepend=before) - 1
        symbols[1::2] = [value in self._unanswered for value in values]
        self._unanswered.difference_update(values)
        self._last_taken = values[-1]
        self._ready.append(merge_runs([Runs(symbols[lengths > 0], lengths[lengths > 0])]))


def report_events(events: Counter[str], reading: Reading) -> None:
    """Refuses numbers too disorderly to be those of one counter, and notes the rest."""
    odd = events[_RESTARTS] + events[_STRAYS]
    if odd > 5 + events["arrived"] // 20:
        raise InputError(
            f"the numbers jump back and forth {odd:,} times, so they are not those of one counter: "
            "if several senders share the file, keep the rows of one"
        )
    for event in (_DUPLICATES, _LATE, _WRAPS, _RESTARTS, _STRAYS):
        reading.note_count(event, events[event])
