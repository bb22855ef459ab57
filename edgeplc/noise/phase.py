"""Readings of the mains clock, and the phase at any time between them."""

from bisect import bisect_right
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: Where phase 0 of the mains cycle lies: at the rising zero crossing, or at an unknown place.
PhaseZero = Literal["zero_crossing", "arbitrary"]

#: The epoch of every reading that comes from the sine, whose zero is the rising zero crossing.
SINE_EPOCH = 0
#: A frequency is reported as the mean over this time, at the end of what it describes.
FREQUENCY_SPAN_S = 2


class Reading(NamedTuple):
    """The mains at one moment."""

    #: The cycles that have passed. The phase is the fraction.
    cycles: float
    frequency_hz: float
    #: Readings of one epoch share a zero. Outside `SINE_EPOCH` that zero is arbitrary.
    epoch: int = SINE_EPOCH

    def after(self, seconds: float) -> "Reading":
        return self._replace(cycles=self.cycles + seconds * self.frequency_hz)


def phase_zero(epoch: int | None) -> PhaseZero:
    return "zero_crossing" if epoch == SINE_EPOCH else "arbitrary"


class Phases(NamedTuple):
    """The mains over a span of time, in one epoch."""

    #: NaN where the phase is unknown, or belongs to an earlier epoch.
    cycles: NDArray[np.float64]
    frequency_hz: float
    epoch: int


class PhaseTrack:
    """Readings in the order of time. Each holds until the next, and None means unknown."""

    def __init__(self) -> None:
        self._times_s: list[float] = [-np.inf]
        self._readings: list[Reading | None] = [None]

    def add(self, time_s: float, reading: Reading | None) -> None:
        """It replaces whatever was known from that time on."""
        while self._times_s[-1] >= time_s:
            del self._times_s[-1], self._readings[-1]
        if reading or self._readings[-1]:
            self._times_s.append(time_s)
            self._readings.append(reading)

    def forget_before(self, time_s: float) -> None:
        passed = slice(1, max(bisect_right(self._times_s, time_s) - 1, 1))
        del self._times_s[passed], self._readings[passed]

    def at(self, time_s: float) -> Reading | None:
        index = bisect_right(self._times_s, time_s) - 1
        reading = self._readings[index]
        return reading and reading.after(time_s - self._times_s[index])

    def changes(self, start_s: float, end_s: float) -> list[float]:
        """The times of the readings after `start_s`, up to and including `end_s`."""
        times_s = self._times_s
        return times_s[bisect_right(times_s, start_s) : bisect_right(times_s, end_s)]

    def over(self, times_s: NDArray[np.float64]) -> Phases | None:
        """At these rising times, in the last epoch among them. None if none of them is known."""
        indices = np.searchsorted(self._times_s, times_s, "right") - 1
        used = range(indices[0], indices[-1] + 1) if indices.size else ()
        known = {index: reading for index in used if (reading := self._readings[index])}
        if not known:
            return None
        epoch = known[max(known)].epoch
        table = np.full((len(self._readings), 3), np.nan)
        for index, reading in known.items():
            if reading.epoch == epoch:
                table[index] = self._times_s[index], reading.cycles, reading.frequency_hz
        starts_s, cycles, frequencies_hz = table[indices].T
        if np.isnan(cycles).all():
            return None
        passed, is_known = cycles + (times_s - starts_s) * frequencies_hz, np.isfinite(cycles)
        is_recent = is_known & (times_s >= times_s[is_known][-1] - FREQUENCY_SPAN_S)
        return Phases(passed, float(frequencies_hz[is_recent].mean()), epoch)
