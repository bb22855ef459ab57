"""The receiver, for a line on which nothing is sent.

Noise on a linear line adds to the signal, so adding the signal afterwards gives the errors that a
probe arriving at that level would have had. The line's echoes, loss and distortion are not in
them, and neither is any offset between two clocks.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.link.downconverter import BASEBAND_SAMPLES_PER_SYMBOL
from edgeplc.link.listening.splices import Splices
from edgeplc.link.receiver import Receiver
from edgeplc.link.results import LinkStatus, Piece
from edgeplc.link.transmitter import Transmitter
from edgeplc.link.waveform import PERIOD
from edgeplc.noise.phase import Reading

#: The causes of the gap between two captures, and of the gap at a break that was found inside one.
BETWEEN_CAPTURES, LOST_SAMPLES = "recording_gap", "lost_samples"
#: Samples in volts or in a converter's counts lie above 0 dBFS.
LOWEST_DBFS, HIGHEST_DBFS = -160, 120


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
