"""The sample rate and the starts of captures, from a column of times.

Oscilloscopes print time with too few digits, so the step between two rows is often far off, and
may be zero. The rate therefore comes from a straight line fitted to all the rows of each capture.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError, Option, Remedy
from edgeplc.radio.recording.readers.contents import GIVE_RATE

MAX_CAPTURES = 100_000
# A break is a step this much longer than its neighbours, and than nearly all other steps.
_BREAK_RATIO, _NEARLY_ALL = 1.5, 0.998
_CHECKED_ROWS_PER_BLOCK = 8


@dataclass
class _Capture:
    """Rows and times are counted from its first."""

    first_row: int
    first_s: float
    rows: int = 0
    sum_s: float = 0.0
    sum_row_s: float = 0.0
    checked: list[tuple[int, float]] = field(default_factory=list)

    def add(self, times_s: NDArray[np.float64]) -> None:
        rows, since_s = np.arange(self.rows, self.rows + times_s.size), times_s - self.first_s
        self.rows += times_s.size
        self.sum_s += float(since_s.sum())
        self.sum_row_s += float((rows * since_s).sum())
        some = slice(None, None, -(times_s.size // _CHECKED_ROWS_PER_BLOCK + 1))
        self.checked += zip(rows[some].tolist(), since_s[some].tolist(), strict=True)


class Timebase:
    def __init__(self, captures: list[_Capture], coarsest_s: float) -> None:
        self._captures, self._coarsest_s = captures, coarsest_s
        self.capture_starts = [capture.first_row for capture in captures[1:]]

    @property
    def ticks(self) -> float:
        """How many of the clock's coarsest steps the longest capture lasts."""
        longest_s = max(since_s for capture in self._captures for _, since_s in capture.checked)
        return longest_s / self._coarsest_s if self._coarsest_s else 0.0

    def rate_hz(self, stated_hz: float | None) -> float:
        """A stated rate is taken if the times agree with it, since it has more digits."""
        spread = sum(c.rows * (c.rows**2 - 1) / 12 for c in self._captures)
        rise_s = sum(c.sum_row_s - (c.rows - 1) / 2 * c.sum_s for c in self._captures)
        if not (spread and rise_s > 0):
            raise InputError("its times do not rise", GIVE_RATE)
        if stated_hz and self._fits(1 / stated_hz):
            return stated_hz
        if not self._fits(rise_s / spread):
            raise InputError(
                "its times are not evenly spaced",
                Remedy("save the samples as they were taken"),
                Remedy("if only the times are wrong, give ", Option("sample_rate_hz")),
            )
        return spread / rise_s

    def _fits(self, step_s: float) -> bool:
        return all(
            abs(since_s - row * step_s) <= _BREAK_RATIO * self._coarsest_s
            for capture in self._captures
            for row, since_s in capture.checked
        )


def find_timebase(blocks: Iterable[NDArray[np.float64]]) -> Timebase:
    captures: list[_Capture] = []
    row, last_s, coarsest_s = 0, None, 0.0
    for times_s in blocks:
        if not (is_time := abs(times_s) < 1e18).all():
            raise InputError(f"sample {row + int(is_time.argmin()) + 1:,} has no time")
        steps_s = np.diff(times_s, prepend=times_s[0] if last_s is None else last_s)
        is_start = _are_breaks(steps_s)
        coarsest_s = steps_s.max(where=~is_start, initial=coarsest_s)
        is_start[0] |= not captures
        if len(captures) + np.count_nonzero(is_start) > MAX_CAPTURES:
            raise InputError(f"its times jump or go back more than {MAX_CAPTURES:,} times")
        for number, part in enumerate(np.split(times_s, np.flatnonzero(is_start))):
            if number:
                captures.append(_Capture(row, part[0]))
            if part.size:
                captures[-1].add(part)
            row += part.size
        last_s = times_s[-1]
    return Timebase(captures, coarsest_s)


def _are_breaks(steps_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    is_break: NDArray[np.bool_] = steps_s < 0
    rising = np.flatnonzero(steps_s > 0)
    if rising.size > 2:
        rises_s = np.pad(steps_s[rising], 1)
        usual_s = np.quantile(rises_s, _NEARLY_ALL, method="lower")
        longest_s = np.maximum(np.maximum(rises_s[:-2], rises_s[2:]), usual_s)
        is_break[rising] = rises_s[1:-1] > _BREAK_RATIO * longest_s
    return is_break
