"""Accounts for every bit time, and says when the link or the radio comes and goes."""

import math
import time
from collections import Counter
from typing import Any, Protocol

from edgeplc._cautions import Caution
from edgeplc.link.results import Gap, LinkStatus, Piece
from edgeplc.messages.event import EventKind
from edgeplc.messages.link_report import BY_MAINS_PHASE
from edgeplc.radio.protocol import Fault

# A radio that falters again and again is announced this often, and counted each time.
_FAULT_REPEAT_S = 60.0


class Announce(Protocol):
    def __call__(self, kind: EventKind, message: str, **details: Any) -> None: ...


class LinkMonitor:
    def __init__(self, bit_rate_bps: float, announce: Announce) -> None:
        self.bits = self.errors = 0
        #: All bit times so far, whether measured or in a gap.
        self.bit_times = 0
        self.cautions: tuple[Caution, ...] = ()
        self._bit_rate_bps, self._announce = bit_rate_bps, announce
        self._gap_bits: Counter[str] = Counter()
        self._reported = (0, 0)
        self._status: LinkStatus | None = None
        self._is_measuring = False
        self._lost_at_bit: int | None = None
        self._fault: Fault | None = None
        self._fault_count = 0
        self._is_fault_announced = False
        self._announced_at: dict[str, float] = {}

    @property
    def line_time_s(self) -> float:
        return self.bit_times / self._bit_rate_bps

    @property
    def has_unreported_bits(self) -> bool:
        return self.bits > self._reported[0]

    def count(self, piece: Piece) -> None:
        self._is_measuring = not isinstance(piece, Gap)
        if isinstance(piece, Gap):
            self._gap_bits[piece.cause] += piece.bits
            if piece.cause == "outage" and self._lost_at_bit is None:
                self._lost_at_bit = self.bit_times
                self._announce("link_lost", "the signal is gone")
        else:
            runs = piece.runs["qpsk"]
            self.bits += piece.bits
            self.errors += int(runs.lengths @ runs.symbols)
            if self._lost_at_bit is not None:
                away_s = (self.bit_times - self._lost_at_bit) / self._bit_rate_bps
                self._lost_at_bit = None
                message = f"the signal is back after {away_s:.1f} s"
                self._announce("link_back", message, duration_s=away_s)
        self.bit_times += piece.bits

    def observe(self, status: LinkStatus | None, fault: Fault | None) -> None:
        self._fault_count += fault is not None and self._fault is None
        self._status, self._fault = status, fault
        now = time.monotonic()
        if fault is None and self._is_fault_announced:
            self._is_fault_announced = False
            self._announce("radio_back", "the radio works again")
        elif fault is not None:
            last = self._announced_at.get(fault.cause, -math.inf)
            is_repeat = now - last < _FAULT_REPEAT_S
            if is_repeat and self._is_fault_announced:
                # It is one fault that goes on.
                self._announced_at[fault.cause] = now
            elif not is_repeat:
                self._announced_at[fault.cause], self._is_fault_announced = now, True
                self._announce("radio_fault", fault.detail, cause=fault.cause)

    def report(self) -> dict[str, Any]:
        """The fields of a `LinkReport` that are about the line. It starts a new `ber` interval."""
        bits, errors = self.bits - self._reported[0], self.errors - self._reported[1]
        self._reported = (self.bits, self.errors)
        return self._receiver_figures() | {
            "line_time_s": self.line_time_s,
            "ber": errors / bits if bits else None,
            "bits": self.bits,
            "errors": self.errors,
            "gap_bits": self.bit_times - self.bits,
            "gap_bits_by_cause": dict(self._gap_bits),
            "radio_faults": self._fault_count,
        }

    def _receiver_figures(self) -> dict[str, Any]:
        status = self._status
        if status is None:
            return {"locked": self._is_measuring}
        if self._fault is not None:
            # No samples arrive during a fault, so only the receiver's counters are still valid.
            status = LinkStatus(**status.counters())
        figures = {key: _shown(value) for key, value in vars(status).items()}
        figures["cautions"] = self.cautions
        if not any(figures[name] for name in BY_MAINS_PHASE):
            figures["phase_zero"] = None
        for name in BY_MAINS_PHASE:
            figures[name] = tuple(_shown(value) or 0.0 for value in figures[name] or ())
        return figures


def _shown(value: Any) -> Any:
    """Rounds a float to five digits. NaN and infinity become None, since JSON has neither."""
    if isinstance(value, float):
        return float(f"{value:.5g}") if math.isfinite(value) else None
    return value
