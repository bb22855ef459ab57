"""The receiver: samples in, and for every bit time either a decision or a gap.

A bit is reported only once it is confirmed: later bits have matched the pattern at the same
alignment. Until then it is held, for at most the hold-over. If the pattern is not back by then, or
returns at another alignment, everything held becomes a gap.

A new lock is trained before it reports, and reports only from where the pattern was seen. After the
symbols that it was trained on, no decision depends on anything beyond the reach of the filters.

Every choice is made at a fixed position in the stream, so no result depends on how the input was
cut. Memory is constant.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from edgeplc._core import link as core
from edgeplc._errors import InputError
from edgeplc.link.acquisition.schedule import STEP_SYMBOLS, AcquisitionSchedule
from edgeplc.link.front_end import FrontEnd
from edgeplc.link.ledger import Ledger
from edgeplc.link.lock import Lock
from edgeplc.link.results import Gap, LinkStatus, Measured
from edgeplc.link.waveform import samples_per_symbol
from edgeplc.noise.phase import Reading

HOLD_OVER_S = 1.0
# At extreme symbol rates, these leave enough symbols for a confirmation, and bound the memory.
_MIN_HELD_SYMBOLS, _MAX_HELD_SYMBOLS = 1024, 2**20
# The symbols needed to confirm that the signal is back.
_CONFIRMING_SYMBOLS = 4 * core.BLOCK
# With this many symbols unconfirmed, acquisition runs alongside the lock.
_REACQUIRE_AFTER_SYMBOLS = 2048
# Input is taken in pieces that bound the memory, and are long beside the cost of a call.
_PIECE_SYMBOLS, _MAX_PIECE_SAMPLES = 2**16, 2**18


class Receiver:
    """With `modulations`, it also derives the errors of BPSK, 8PSK and 16QAM.

    Without `mains`, it saves the time of looking for the mains and of counting jumps. Receivers
    that follow each other on one line share `epochs`, which numbers their zeros of mains phase.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        symbol_rate_hz: float,
        *,
        modulations: bool = False,
        mains: bool = True,
        epochs: Iterator[int] | None = None,
    ) -> None:
        ratio = samples_per_symbol(sample_rate_hz, symbol_rate_hz)
        held = min(max(HOLD_OVER_S * symbol_rate_hz, _MIN_HELD_SYMBOLS), _MAX_HELD_SYMBOLS)
        self._sample_rate_hz, self._symbol_rate_hz = sample_rate_hz, symbol_rate_hz
        self._hold_over_symbols = round(held) + _CONFIRMING_SYMBOLS
        self._hold_over_samples = round(held * ratio)
        self._piece_samples = min(round(_PIECE_SYMBOLS * ratio), _MAX_PIECE_SAMPLES)
        self._front_end = FrontEnd(ratio)
        self._acquisition = AcquisitionSchedule(self._front_end, symbol_rate_hz)
        self._ledger = Ledger(symbol_rate_hz, modulations, mains, epochs or count(1))
        self._lock: Lock | None = None
        self._finished = False

    def process(self, samples: ArrayLike) -> list[Measured | Gap]:
        """Takes complex baseband, full scale at ±1, and returns what has become final."""
        self._refuse_if_finished()
        values = np.asarray(samples)
        if values.ndim != 1 or values.dtype.kind not in "iufc":
            raise InputError(
                f"samples must be one row of numbers, not {values.dtype} of shape {values.shape}"
            )
        for start in range(0, values.size, self._piece_samples):
            piece = values[start : start + self._piece_samples]
            self._front_end.add(np.require(piece, np.complex64, ("C", "A")))
            self._advance()
        return self._ledger.take_entries()

    def skip(self, samples: int, cause: str) -> list[Measured | Gap]:
        """Accounts for lost samples. They become a gap of this cause, now or in a later call."""
        self._refuse_if_finished()
        samples = int(samples)
        if samples < 0:
            raise InputError(f"cannot skip {samples} samples")
        front_end = self._front_end
        start, end = front_end.position_after(0), front_end.position_after(samples)
        self._ledger.note_loss(start, end, cause)
        if samples <= self._hold_over_samples:
            return self.process(np.broadcast_to(np.complex64(np.nan), samples))
        self._catch_up()
        self._drop_lock()
        front_end.jump(samples)
        self._ledger.enter_unlocked(end)
        return self._ledger.take_entries()

    def note_mains(self, after_s: float, reading: Reading | None) -> None:
        """Takes a reading of the mains sine, which holds from so long after the next sample."""
        self._ledger.mains.sine.add(self._now_s + after_s, reading)

    def note_splice(self) -> None:
        """The next sample continues the probe, but not the mains."""
        self._ledger.mains.splices_s.append(self._now_s)

    def followed_mains(self) -> Reading | None:
        """The mains at the next sample, as the line's noise predicts it."""
        meter, symbol = (
            self._ledger.mains,
            self._ledger.symbol_at(self._front_end.position_after(0)),
        )
        return None if meter.splices_s else meter.followed_at(symbol)

    def finish(self) -> list[Measured | Gap]:
        """Ends the stream, and returns all that was held."""
        if self._finished:
            return []
        self._finished = True
        end = self._front_end.position_after(0)
        self._catch_up()
        if self._lock is None or not self._enter_last_decisions(self._lock):
            self._drop_lock()
            self._ledger.enter_unlocked(end)
        return self._ledger.take_entries()

    def status(self) -> LinkStatus:
        lock, ledger, rate_hz = self._lock, self._ledger, self._symbol_rate_hz
        mains = ledger.mains.profile() if lock else None
        return LinkStatus(
            locked=lock is not None,
            snr_db=-10 * math.log10(lock.progress.noise) if lock else None,
            carrier_offset_hz=lock.progress.carrier * rate_hz / math.tau if lock else None,
            clock_offset_ppm=-1e6 * lock.progress.drift if lock else None,
            level_dbfs=self._front_end.level_dbfs(),
            spectrum_inverted=lock.inverted if lock else None,
            clipped_samples=self._front_end.clipped_samples,
            errored_seconds=ledger.errored_seconds,
            unavailable_seconds=ledger.unavailable_seconds,
            jumps=ledger.mains.jumps,
            mains_hz=mains.frequency_hz if mains else None,
            phase_zero=mains.phase_zero if mains else "arbitrary",
            ber_by_mains_phase=mains.ber if mains else None,
            gain_db_by_mains_phase=mains.gain_db if mains else None,
            phase_deg_by_mains_phase=mains.phase_deg if mains else None,
        )

    @property
    def _now_s(self) -> float:
        return self._front_end.samples_in / self._sample_rate_hz

    def _refuse_if_finished(self) -> None:
        if self._finished:
            raise InputError("the receiver has finished: make a new one for more samples")

    def _advance(self) -> None:
        while self._demodulate(self._lock) if self._lock else self._acquire():
            pass
        position = round(self._lock.position) if self._lock else self._acquisition.next_step
        self._front_end.stream.drop_before(self._acquisition.oldest_needed(position))

    def _catch_up(self) -> None:
        """The stream ends here, so acquisition cannot wait for its next scheduled attempt."""
        if self._lock is None or self._lock.unconfirmed_symbols >= _REACQUIRE_AFTER_SYMBOLS:
            self._adopt_lock(self._acquisition.catch_up(self._front_end.stream.end))
            self._advance()

    def _acquire(self) -> bool:
        """One step without a lock. False if the stream does not reach that far."""
        position = self._acquisition.next_step
        if position > self._front_end.stream.end:
            self._ledger.enter_unlocked(self._acquisition.oldest_needed(position))
            return False
        self._adopt_lock(self._acquisition.step(position))
        return True

    def _demodulate(self, lock: Lock) -> bool:
        """Demodulates to the next point where the lock may change. False if the stream ends."""
        stream, before = self._front_end.stream, lock.progress.decided
        if lock.unconfirmed_symbols < _REACQUIRE_AFTER_SYMBOLS:
            until = before + max(stream.end - round(lock.position), 0) // 2
            lock.run(stream, until, min(_REACQUIRE_AFTER_SYMBOLS, self._hold_over_symbols))
        else:
            lock.run(stream, (before // STEP_SYMBOLS + 1) * STEP_SYMBOLS, self._hold_over_symbols)
        progress = lock.progress
        self._ledger.enter_decisions(lock, progress.final)
        lock.forget_final()
        if lock.unconfirmed_symbols >= self._hold_over_symbols:
            self._drop_lock()
            self._acquisition.resume(round(lock.position))
            return True
        if progress.decided == before:
            return False
        if lock.unconfirmed_symbols >= _REACQUIRE_AFTER_SYMBOLS:
            # Flipped bits must not be taken for a new phase.
            if progress.decided % STEP_SYMBOLS == 0 and not progress.reversed:
                self._adopt_lock(self._acquisition.step(round(lock.position)))
            return True
        return progress.decided % STEP_SYMBOLS == 0

    def _adopt_lock(self, lock: Lock | None) -> None:
        if lock:
            self._drop_lock()
            self._ledger.begin(lock)
            self._lock = lock

    def _drop_lock(self) -> None:
        if self._lock:
            self._ledger.enter_decisions(self._lock, self._lock.progress.confirmed)
            self._lock = None

    def _enter_last_decisions(self, lock: Lock) -> bool:
        """False if the stream ends in a long unconfirmed span, which is an outage."""
        if lock.unconfirmed_symbols > 2 * _CONFIRMING_SYMBOLS:
            return False
        end = lock.run_to_end(self._front_end.stream)
        self._ledger.enter_decisions(lock, end)
        return True
