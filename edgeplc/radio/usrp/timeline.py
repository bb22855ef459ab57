"""Turns timestamped blocks into samples that are known to be complete, and losses. It does no I/O.

UHD stamps only the first sample of a block, and may silently lose packets within one. So a block is
held until the next stamp shows that nothing is missing from it, and a loss also costs the block
before it. The delay also gives a report of a break in our own transmission time to arrive.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgeplc.radio.protocol import Loss, Samples

#: How far a reader can be behind the device, with the socket buffer that UHD asks for.
_MAX_BACKLOG_S = 60
#: A margin around a break, for the device's filters, the line's echoes and a packet in flight.
_MARGIN_S = 0.01
#: A stream can start halfway between two whole stamps, and its stamps then round either way.
_ROUNDING_SAMPLES = 1


@dataclass
class _Spoiled:
    start: float
    end: float
    cause: str


class Timeline:
    """Accounts for every sample time of one device.

    Stamps are the device's time in samples. `now_s` is the host's monotonic time.
    """

    def __init__(self, sample_rate_hz: float, now_s: float) -> None:
        #: The device's sample rate. It may change before the first block, and after `interrupt`.
        self.rate_hz = sample_rate_hz
        self._held: NDArray[np.complex64] = np.empty(0, np.complex64)
        #: The stamp that the next block should have; None where the device's clock is not known.
        self._expected: int | None = None
        self._last_s = now_s
        self._suspected_cause: str | None = None
        self._spoiled: _Spoiled | None = None

    def suspect(self, cause: str) -> None:
        """Names the cause of the loss, if the next stamp shows one."""
        self._suspected_cause = self._suspected_cause or cause

    def spoil_from(self, stamp: int | None, cause: str) -> None:
        """Marks a break in our transmission from `stamp`, or from the held block if None."""
        start = -math.inf if stamp is None else stamp - _MARGIN_S * self.rate_hz
        if self._spoiled:
            start, cause = min(start, self._spoiled.start), self._spoiled.cause
        self._spoiled = _Spoiled(start, math.inf, cause)

    def spoil_until(self, stamp: int | None) -> None:
        """Ends the break at `stamp`, or if None after the block that is being received."""
        if stamp is None:
            stamp = (self._expected or 0) + 2 * self._held.size
        if self._spoiled:
            self._spoiled.end = stamp + _MARGIN_S * self.rate_hz

    def add(
        self, values: NDArray[np.complex64], stamp: int | None, now_s: float
    ) -> list[Samples | Loss]:
        """Holds this block, and returns the previous one, or the loss that came before it."""
        by_host = max(0, round((now_s - self._last_s) * self.rate_hz) - values.size)
        if stamp is None:
            stamp = (self._expected or 0) + (max(1, by_host) if self._suspected_cause else 0)
        cause = self._suspected_cause or "discontinuity"
        pieces: list[Samples | Loss]
        if self._expected is None:
            pieces = [Loss(by_host, cause)] if self._suspected_cause and by_host else []
        elif abs(stamp - self._expected) <= _ROUNDING_SAMPLES:
            pieces = [self._release(stamp)]
        else:
            missing = stamp - self._expected
            if not 0 < missing <= by_host + _MAX_BACKLOG_S * self.rate_hz:
                missing = by_host  # The device's clock was set, as a GPSDO does after start.
            pieces = [Loss(self._held.size + missing, cause)]
        self._held, self._expected = values, stamp + values.size
        self._last_s, self._suspected_cause = now_s, None
        return pieces

    def interrupt(self, cause: str, now_s: float) -> list[Loss]:
        """The device is closed. Accounts for the time until now, by the host's clock."""
        lost = self._held.size + round((now_s - self._last_s) * self.rate_hz)
        self._held, self._expected, self._spoiled = self._held[:0], None, None
        self._last_s, self._suspected_cause = now_s, cause
        return [Loss(lost, cause)] if lost else []

    def _release(self, end: int) -> Samples | Loss:
        start = end - self._held.size
        if self._spoiled and start >= self._spoiled.end:
            self._spoiled = None
        if self._spoiled and end > self._spoiled.start:
            return Loss(self._held.size, self._spoiled.cause)
        return Samples(self._held)
