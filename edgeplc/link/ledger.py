"""The account of every bit time: measured, or a gap with its cause.

Symbols are numbered from the start of the stream, on the transmitter's clock as far as it is
known. So a gap has as many bits as were sent in it.
"""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edgeplc._core import link as core
from edgeplc._core.runs import encode_runs
from edgeplc.link.lock import Lock
from edgeplc.link.mains.meter import MainsMeter
from edgeplc.link.results import BITS_PER_SYMBOL, Gap, MainsPhase, Measured, Modulation
from edgeplc.link.waveform import PERIOD

# Lost samples also explain this much of a gap on either side, because of the filters, the block
# size and the time to lock again.
_LOSS_MARGIN_SYMBOLS = 384
_MAX_LOSSES = 4096
# A new lock continues the old numbering if it is within this margin, which allows for echoes and
# for clock drift during the gap.
_SAME_ALIGNMENT_SYMBOLS, _UNKNOWN_DRIFT = 8, 3e-5
_DERIVED: tuple[Modulation, ...] = ("bpsk", "8psk", "16qam")


class _Clock(NamedTuple):
    symbol: int
    position: float
    samples_per_symbol: float
    pattern_index: int | None


class _Loss(NamedTuple):
    start: int
    end: int
    cause: str


class Ledger:
    def __init__(
        self, symbol_rate_hz: float, modulations: bool, mains: bool, epochs: Iterator[int]
    ) -> None:
        self.mains = MainsMeter(symbol_rate_hz, epochs)
        self.errored_seconds = 0
        self._symbol_rate_hz = symbol_rate_hz
        self._modulations, self._feeds_mains = modulations, mains
        self._entries: list[Measured | Gap] = []
        self._next_symbol = 0
        self._clock = _Clock(0, 0.0, 2.0, None)
        # What to add to the lock's symbol numbers.
        self._lock_offset = 0
        self._losses: deque[_Loss] = deque(maxlen=_MAX_LOSSES)
        self._unlocked_cause = "acquiring"
        self._unavailable_symbols = 0
        self._errored_until = 0

    @property
    def unavailable_seconds(self) -> int:
        return round(self._unavailable_symbols / self._symbol_rate_hz)

    def take_entries(self) -> list[Measured | Gap]:
        entries, self._entries = self._entries, []
        self.mains.forget_before(self._next_time_s())
        return entries

    def note_loss(self, start_position: int, end_position: int, cause: str) -> None:
        """Names the cause of the gap that will be found there."""
        start = self.symbol_at(start_position) - _LOSS_MARGIN_SYMBOLS
        end = self.symbol_at(end_position) + _LOSS_MARGIN_SYMBOLS
        if self._losses and (last := self._losses[-1]).end > start:
            if last.cause == cause:
                start = self._losses.pop().start
            else:
                start = (last.end + start) // 2
                self._losses[-1] = last._replace(end=start)
        self._losses.append(_Loss(start, end, cause))

    def begin(self, lock: Lock) -> None:
        """Numbers a new lock's symbols, and enters the gap before them."""
        symbol, clock, ahead = self.symbol_at(lock.position), self._clock, None
        if clock.pattern_index is not None:
            elapsed = symbol - clock.symbol
            ahead = lock.progress.pattern_index - clock.pattern_index - elapsed
            ahead = (ahead + PERIOD // 2) % PERIOD - PERIOD // 2
            if abs(ahead) <= _SAME_ALIGNMENT_SYMBOLS + _UNKNOWN_DRIFT * abs(elapsed):
                symbol += ahead
            else:
                # Samples may have been lost uncounted, so the time that has passed is unknown.
                self.mains.lose_phase()
        self._lock_offset = symbol - lock.progress.decided
        start = self._lock_offset + lock.progress.opened
        if ahead == 0 or start <= self._next_symbol:
            # The last lock had this same signal. What it decided is not decided again.
            start = max(start, clock.symbol)
        self._enter_gap(start, self._unlocked_cause)
        self._unlocked_cause = "outage"

    def enter_decisions(self, lock: Lock, end: int) -> None:
        """Enters the lock's decisions up to its symbol `end`."""
        progress = lock.progress
        self._clock = _Clock(
            self._lock_offset + progress.decided,
            lock.position,
            2 * (1 + progress.drift),
            progress.pattern_index,
        )
        start = self._next_symbol - self._lock_offset
        if end <= start:
            return
        decisions = lock.decisions(start, end)
        if decisions.bits.max() <= 1:
            self._enter_measured(decisions)
            return
        marks = encode_runs(np.maximum(decisions.bits[::2], 1))
        for mark, length in zip(marks.symbols.tolist(), marks.lengths.tolist(), strict=True):
            if mark == 1:
                self._enter_measured(lock.decisions(start, start + length))
            else:
                cause = "outage" if mark == core.SLIPPED else "invalid_samples"
                self._enter_gap(self._next_symbol + length, cause)
            start += length

    def enter_unlocked(self, position: int) -> None:
        """No lock will cover the stream before `position`."""
        self._enter_gap(self.symbol_at(position), self._unlocked_cause)

    def symbol_at(self, position: float) -> int:
        clock = self._clock
        return clock.symbol + round((position - clock.position) / clock.samples_per_symbol)

    def _next_time_s(self) -> float:
        clock = self._clock
        position = clock.position + (self._next_symbol - clock.symbol) * clock.samples_per_symbol
        return max(position, 0) / (2 * self._symbol_rate_hz)

    def _enter_measured(self, decisions: core.Decisions) -> None:
        first, end = self._next_symbol, self._next_symbol + decisions.end - decisions.start
        wrong: dict[Modulation, core.Bits] = {"qpsk": decisions.bits}
        if self._modulations:
            wrong.update(zip(_DERIVED, core.derive_errors(decisions, first), strict=True))
        self._count_errored_seconds(wrong["qpsk"])
        # A piece has one rate of the mains, so it ends where that changes.
        phases: list[tuple[int, MainsPhase | None]] = [(first, None)]
        if self._feeds_mains:
            phases = self.mains.add(first, self._next_time_s(), decisions)
        for (start, phase), (stop, _) in pairwise([*phases, (end, None)]):
            runs = {}
            for name, bits in wrong.items():
                size = BITS_PER_SYMBOL[name]
                runs[name] = encode_runs(bits[size * (start - first) : size * (stop - first)])
            self._entries.append(Measured(self._next_time_s(), 2 * (stop - start), runs, phase))
            self._next_symbol = stop

    def _count_errored_seconds(self, bits: core.Bits) -> None:
        first, second_symbols = self._next_symbol, max(round(self._symbol_rate_hz), 1)
        while (rest := bits[2 * max(self._errored_until - first, 0) :]).size:
            wrong_at = int(rest.view(np.bool_).argmax())
            if not rest[wrong_at]:
                return
            symbol = first + (bits.size - rest.size + wrong_at) // 2
            self._errored_until = (symbol // second_symbols + 1) * second_symbols
            self.errored_seconds += 1

    def _enter_gap(self, end: int, cause: str) -> None:
        """`cause` applies to the parts of the gap that no loss of samples explains."""
        while self._next_symbol < end:
            while self._losses and self._losses[0].end <= self._next_symbol:
                self._losses.popleft()
            loss = self._losses[0] if self._losses else _Loss(end, end, cause)
            if loss.start <= self._next_symbol:
                self._enter_gap_piece(min(loss.end, end), loss.cause)
            else:
                self._enter_gap_piece(min(loss.start, end), cause)

    def _enter_gap_piece(self, end: int, cause: str) -> None:
        symbols = end - self._next_symbol
        last = self._entries[-1] if self._entries else None
        if isinstance(last, Gap) and last.cause == cause:
            self._entries[-1] = Gap(last.start_s, last.bits + 2 * symbols, cause)
        else:
            self._entries.append(Gap(self._next_time_s(), 2 * symbols, cause))
        if cause in ("acquiring", "outage"):
            self._unavailable_symbols += symbols
        self._next_symbol = end
