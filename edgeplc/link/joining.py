"""Puts the results for all captures on one time line.

Where the sine is known on both sides of a break of unknown length, the gap is given the shortest
length that leads from the one phase to the other. The errors then keep their place in the mains
cycle wherever they go, even in a file that has no room for the phase.
"""

from collections import deque
from dataclasses import replace

from edgeplc.link.listening.virtual_probe import LOST_SAMPLES
from edgeplc.link.results import Gap, MainsPhase, Measured, Piece
from edgeplc.noise.phase import SINE_EPOCH

# More breaks than this cannot be waiting for the receiver's decisions, unless it has no lock.
_MAX_PENDING_BREAKS = 1024


class CaptureJoiner:
    def __init__(self, bit_rate_bps: float) -> None:
        self._bit_rate_bps = bit_rate_bps
        #: The bits so far, and those of them that the present receiver knows nothing of.
        self._bits = self._earlier_bits = 0
        #: What ended the last receiver, and so is the cause of the present one's first gap.
        self._cause: str | None = None
        self._last_gap: Gap | None = None
        #: The sine's phase at the next bit, if no time has been lost.
        self._expected: MainsPhase | None = None
        #: The clock's first reading after each break that the results have not yet reached.
        self._breaks_cycles: deque[float] = deque(maxlen=_MAX_PENDING_BREAKS)
        self._is_after_break = False

    def note_break(self) -> None:
        self._is_after_break = True

    def note_reading(self, cycles: float | None) -> None:
        if self._is_after_break and cycles is not None:
            self._breaks_cycles.append(cycles)
        self._is_after_break = False

    def begin_receiver(self, cause: str) -> None:
        self._earlier_bits, self._cause = self._bits, cause if self._bits else None

    def join(self, pieces: list[Piece]) -> list[Piece]:
        joined: list[Piece] = []
        for piece in pieces:
            if self._earlier_bits:
                piece = replace(
                    piece, start_s=piece.start_s + self._earlier_bits / self._bit_rate_bps
                )
            if isinstance(piece, Gap):
                if self._cause and piece.cause == "acquiring":
                    piece = replace(piece, cause=self._cause)
                self._last_gap = piece
            elif bits := self._missing_bits(piece):
                cause = self._last_gap.cause if self._last_gap else LOST_SAMPLES
                joined.append(Gap(piece.start_s, bits, cause))
                piece = replace(piece, start_s=piece.start_s + bits / self._bit_rate_bps)
                self._bits, self._earlier_bits = self._bits + bits, self._earlier_bits + bits
            if isinstance(piece, Measured):
                is_from_sine = piece.mains is not None and piece.mains.epoch == SINE_EPOCH
                self._expected = piece.mains if is_from_sine else None
            self._expected = self._expected and self._expected.after(piece.bits)
            self._bits += piece.bits
            joined.append(piece)
        return joined

    def _missing_bits(self, piece: Measured) -> int:
        if piece.mains is None or piece.mains.epoch != SINE_EPOCH:
            return 0
        has_passed_a_break = False
        while self._breaks_cycles and self._breaks_cycles[0] <= piece.mains.cycles:
            has_passed_a_break = True
            self._breaks_cycles.popleft()
        if not (has_passed_a_break and self._expected):
            return 0
        cycles = piece.mains.cycles - self._expected.cycles
        return 2 * max(round(cycles / piece.mains.cycles_per_bit / 2), 0)
