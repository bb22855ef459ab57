"""One place in the pattern, followed through the stream, with the decisions not yet reported."""

import numpy as np
from numpy.typing import NDArray

from edgeplc._core import link as core
from edgeplc.link.acquisition import WINDOW_SYMBOLS, find_places, pattern_as_received
from edgeplc.link.first_equaliser import FirstEqualiser, design
from edgeplc.link.spool import Spool
from edgeplc.link.waveform import PERIOD

# A new lock also receives this much from before the window that it was found in.
REWIND_SYMBOLS = 2048
# Training starts this far into the window, which leaves room for the equaliser at both ends.
_MARGIN_SYMBOLS = 64
_TRAINING_BLOCKS = core.BATCH // core.BLOCK


class Lock:
    """Symbols are counted from the first that it received."""

    def __init__(self, equaliser: FirstEqualiser, window_start: int) -> None:
        place = equaliser.place
        self.inverted = place.inverted
        self._lead_samples = 2 * equaliser.lead_symbols
        self._demodulator = core.Demodulator(
            pattern_as_received(place.inverted),
            (place.pattern_index + _MARGIN_SYMBOLS) % PERIOD,
            equaliser.taps,
            window_start + place.half + 2 * _MARGIN_SYMBOLS - self._lead_samples,
            place.carrier_rad_per_symbol,
        )
        self._bits = Spool(np.dtype((np.uint8, 2)))
        self._noise = Spool(np.complex64)
        self.progress = self._demodulator.progress()

    @classmethod
    def acquire(cls, stream: Spool, window_end: int, origin: int) -> "Lock | None":
        """From the window before `window_end`. It reads nothing later, nor before `origin`."""
        window_start = window_end - 2 * WINDOW_SYMBOLS
        window = stream.view(window_start, window_end)
        finite = np.where(np.isfinite(window), window, 0).astype(np.complex128)
        equalisers = [design(finite, place) for place in find_places(finite)]
        if not equalisers:
            return None
        lock = cls(min(equalisers, key=lambda each: each.squared_error), window_start)
        plain_blocks = lock._demodulator.train(window, window_start)
        # If the signal has only just begun, the next window will train on more of it.
        early = plain_blocks % 2 ** (_TRAINING_BLOCKS // 4)
        if not early or plain_blocks.bit_count() < _TRAINING_BLOCKS // 3:
            return None
        spare_symbols = _MARGIN_SYMBOLS - core.TAPS // 2 - 4
        rewind = min(REWIND_SYMBOLS, (window_start - origin) // 2 + spare_symbols)
        lock._demodulator.rewind(rewind)
        lock.run(stream, until=rewind + core.BATCH, patience=rewind + core.BATCH)
        return lock if lock.progress.opened >= 0 else None

    @property
    def position(self) -> float:
        """Where in the stream the next symbol is."""
        return self.progress.position + self._lead_samples

    @property
    def doubted_symbols(self) -> int:
        return self.progress.decided - self.progress.confirmed

    def run(self, stream: Spool, until: int, patience: int) -> None:
        """Decides up to the symbol `until`, or until `patience` symbols are in doubt."""
        self._bits.grow_to(until)
        self._noise.grow_to(until)
        first = self._noise.first
        bits, noise = self.decisions(first, until)
        self._demodulator.run(stream.view(), stream.first, bits, noise, first, patience)
        self.progress = self._demodulator.progress()
        self._bits.drop_from(self.progress.decided)
        self._noise.drop_from(self.progress.decided)

    def decisions(self, start: int, end: int) -> tuple[core.Bits, NDArray[np.complex64]]:
        """Two bits and the noise for each symbol. Both last until the next `run`."""
        return self._bits.view(start, end).reshape(-1), self._noise.view(start, end)

    def forget_final(self) -> None:
        self._bits.drop_before(self.progress.final)
        self._noise.drop_before(self.progress.final)
