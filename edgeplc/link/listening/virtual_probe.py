"""The receiver, for a line on which nothing is sent.

Noise on a linear line adds to the signal, so adding the signal afterwards gives the errors that a
probe arriving at that level would have had. The line's echoes, loss and distortion are not in
them, and neither is any offset between two clocks.

An oscilloscope's capture is often too short to lock on. So the receiver gets captures end to end
under one unbroken probe, and `Splices` cuts the gaps into its results afterwards.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.link.downconverter import BASEBAND_SAMPLES_PER_SYMBOL
from edgeplc.link.receiver import Receiver
from edgeplc.link.results import BITS_PER_SYMBOL, Gap, LinkStatus, Measured, Modulation, Piece
from edgeplc.link.transmitter import Transmitter
from edgeplc.link.waveform import PERIOD
from edgeplc.noise.phase import Reading

#: The causes of the gap between two captures, and of the gap at a break that was found inside one.
BETWEEN_CAPTURES, LOST_SAMPLES = "recording_gap", "lost_samples"
#: Samples in volts or in a converter's counts lie above 0 dBFS.
LOWEST_DBFS, HIGHEST_DBFS = -160, 120
# A tone jumps in phase at a splice. The matched filter and the equaliser spread that this far.
_GUARD_SYMBOLS = 32


class _Splice(NamedTuple):
    start: int
    end: int
    lost_symbols: int
    cause: str


class Splices:
    """Symbols are numbered as the receiver saw them."""

    def __init__(self, symbol_rate_hz: float) -> None:
        self._count = 0
        self._symbol_rate_hz = symbol_rate_hz
        self._coming: deque[_Splice] = deque()
        self._next_symbol = self._lost_symbols = 0

    def add(self, symbol: int, lost_symbols: int, cause: str) -> None:
        self._count += 1
        start = symbol - _GUARD_SYMBOLS
        if self._coming and self._coming[-1].end >= start:
            overlapped = self._coming.pop()
            start, lost_symbols = overlapped.start, lost_symbols + overlapped.lost_symbols
        self._coming.append(_Splice(start, symbol + _GUARD_SYMBOLS, lost_symbols, cause))

    def cut(self, pieces: list[Piece]) -> list[Piece]:
        if not self._count:
            self._next_symbol += sum(piece.bits for piece in pieces) // 2
            return pieces
        return [part for piece in pieces for part in self._cut_one(piece)]

    def _cut_one(self, piece: Piece) -> list[Piece]:
        first, end = self._next_symbol, self._next_symbol + piece.bits // 2
        parts: list[Piece] = []
        runs = {} if isinstance(piece, Gap) else piece.runs
        ends = {name: np.cumsum(each.lengths) for name, each in runs.items()}
        while (start := self._next_symbol) < end:
            start_s = piece.start_s + (start - first + self._lost_symbols) / self._symbol_rate_hz
            splice = self._coming[0] if self._coming else _Splice(end, end, 0, "")
            if start < splice.start:
                stop = min(splice.start, end)
                parts.append(_part(piece, ends, start - first, stop - first, start_s))
            else:
                stop = min(splice.end, end)
                lost = self._coming.popleft().lost_symbols if stop == splice.end else 0
                self._lost_symbols += lost
                parts.append(Gap(start_s, 2 * (stop - start + lost), splice.cause))
            self._next_symbol = stop
        return parts


def _part(
    piece: Piece,
    ends: Mapping[Modulation, NDArray[np.int64]],
    start: int,
    stop: int,
    start_s: float,
) -> Piece:
    """`ends` are those of the piece's runs."""
    if isinstance(piece, Gap):
        return replace(piece, start_s=start_s, bits=2 * (stop - start))
    runs = {}
    for name, (symbols, lengths) in piece.runs.items():
        low, high = BITS_PER_SYMBOL[name] * start, BITS_PER_SYMBOL[name] * stop
        first, last = ends[name].searchsorted((low + 1, high))
        kept = lengths[first : last + 1].copy()
        kept[0] = ends[name][first] - low
        kept[-1] -= ends[name][last] - high
        runs[name] = Runs(symbols[first : last + 1], kept)
    mains = piece.mains and piece.mains.after(2 * start)
    return Measured(start_s, 2 * (stop - start), runs, mains)


@cache
def _one_period() -> NDArray[np.complex64]:
    ratio = BASEBAND_SAMPLES_PER_SYMBOL
    return Transmitter(ratio, 1).generate(PERIOD * ratio)


class ListeningReceiver:
    """It takes the downconverter's output, and its methods are those of `Receiver`."""

    def __init__(
        self,
        symbol_rate_hz: float,
        signal_dbfs: float,
        *,
        modulations: bool = False,
        mains: bool = True,
    ) -> None:
        if not LOWEST_DBFS <= signal_dbfs <= HIGHEST_DBFS:
            raise InputError(
                f"the signal's level must be from {LOWEST_DBFS} to {HIGHEST_DBFS} dBFS, "
                f"not {signal_dbfs:g}"
            )
        rate_hz = BASEBAND_SAMPLES_PER_SYMBOL * symbol_rate_hz
        self._receiver = Receiver(rate_hz, symbol_rate_hz, modulations=modulations, mains=mains)
        self._probe = _one_period() * np.float32(10 ** (signal_dbfs / 20))
        self._splices = Splices(symbol_rate_hz)
        self._position = 0

    def process(self, noise: NDArray[np.complex64]) -> list[Piece]:
        total, done = np.empty_like(noise), 0
        while done < noise.size:
            probe = self._probe[(self._position + done) % self._probe.size :][: noise.size - done]
            span = slice(done, done + probe.size)
            np.add(noise[span], probe, out=total[span])
            done += probe.size
        self._position += noise.size
        return self._splices.cut(self._receiver.process(total))

    def skip(self, samples: int, cause: str) -> list[Piece]:
        if cause in (BETWEEN_CAPTURES, LOST_SAMPLES):
            self.expect_splice(0, samples, cause)
            self._receiver.note_splice()
            return []
        self._position += samples
        return self._splices.cut(self._receiver.skip(samples, cause))

    def expect_splice(
        self, after_samples: int, lost_samples: int = 0, cause: str = BETWEEN_CAPTURES
    ) -> None:
        ratio, position = BASEBAND_SAMPLES_PER_SYMBOL, self._position + after_samples
        self._splices.add(position // ratio, lost_samples // ratio, cause)

    def note_mains(self, after_s: float, reading: Reading | None) -> None:
        self._receiver.note_mains(after_s, reading)

    def followed_mains(self) -> Reading | None:
        return self._receiver.followed_mains()

    def finish(self) -> list[Piece]:
        return self._splices.cut(self._receiver.finish())

    def status(self) -> LinkStatus:
        return self._receiver.status()
