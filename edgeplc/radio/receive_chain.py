"""The one place where a source's samples meet the receiver, for `extract` and for the daemon.

    samples ──▶ downconverter, if they need it ──▶ virtual probe, if listening ──▶ receiver
                                               └─▶ noise survey, if there is one

Like `link`, it does no I/O, and gives the same result however its input is cut.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeplc.link.downconverter import BASEBAND_SAMPLES_PER_SYMBOL, Downconverter
from edgeplc.link.listening.virtual_probe import BETWEEN_CAPTURES, ListeningReceiver
from edgeplc.link.receiver import Receiver
from edgeplc.link.results import Gap, LinkStatus, Piece
from edgeplc.link.survey.looks import NoiseSurvey
from edgeplc.link.waveform import MAX_SAMPLES_PER_SYMBOL
from edgeplc.radio.protocol import Loss, Samples

#: A break of unknown length. What follows it has nothing to do with what came before.
NEW_CAPTURE = Loss(1, BETWEEN_CAPTURES)
# Just under 127/128, the top of the coarsest converter.
_CLIPPED = 0.992


@dataclass(frozen=True)
class Sampling:
    """How a source's samples hold the line."""

    rate_hz: float
    is_real: bool = False
    #: Where the signal lies in these samples. It is 0 in complex baseband that is tuned to it.
    centre_hz: float = 0.0
    #: False for samples in volts, where ±1 is no limit.
    has_full_scale: bool = True


class ReceiveChain:
    """With `signal_dbfs` it listens. `tap` and `survey` get the baseband with no virtual probe."""

    def __init__(
        self,
        sampling: Sampling,
        symbol_rate_hz: float,
        signal_dbfs: float | None = None,
        *,
        modulations: bool = False,
        tap: Callable[[Samples | Loss], None] | None = None,
        survey: NoiseSurvey | None = None,
    ) -> None:
        self._symbol_rate_hz, self._signal_dbfs = symbol_rate_hz, signal_dbfs
        self._modulations, self._tap = modulations, tap or (lambda piece: None)
        self._survey = survey
        self._clipped_samples = 0
        #: The bits and the counts of the receivers of earlier captures.
        self._earlier_bits, self._earlier = 0, LinkStatus()
        self._bits = 0
        self._adopt(sampling)
        self._receiver = self._new_receiver()

    def process(self, piece: Samples) -> list[Piece]:
        samples = piece.values
        if piece.clipped is not None:
            self._clipped_samples += piece.clipped
        elif self._sampling.has_full_scale:
            self._clipped_samples += count_clipped(samples)
        if self._survey:
            self._survey.add_source(samples)
        if self._downconverter:
            samples = self._downconverter.process(samples)
        self._tap(Samples(samples))
        if not (survey := self._survey):
            return self._in_sequence(self._receiver.process(samples))
        pieces: list[Piece] = []
        while samples.size:
            # The survey asks how the receiver stands at the very end of a look.
            part, samples = samples[: survey.room], samples[survey.room :]
            pieces += self._receiver.process(part)
            survey.add(part, self._receiver.status)
        return self._in_sequence(pieces)

    def skip(self, loss: Loss) -> list[Piece]:
        if loss == NEW_CAPTURE:
            return self.begin_capture(self._sampling)
        if self._downconverter:
            loss = Loss(self._downconverter.skip(loss.samples), loss.cause)
        return self._skip_baseband(loss)

    def begin_capture(self, sampling: Sampling) -> list[Piece]:
        """A sent probe must be found afresh in each capture. A virtual one runs on."""
        if self._survey:
            self._survey.skip(0, self._receiver.status)
        self._adopt(sampling)
        if self._is_listening:
            return self._skip_baseband(NEW_CAPTURE)
        self._tap(NEW_CAPTURE)
        pieces = self._in_sequence(self._receiver.finish())
        self._earlier_bits, self._earlier = self._bits, self.status()
        self._receiver = self._new_receiver()
        return pieces

    def finish(self) -> list[Piece]:
        if self._survey:
            self._survey.finish(self._receiver.status)
        return self._in_sequence(self._receiver.finish())

    def status(self) -> LinkStatus:
        status = self._receiver.status().counted_on_from(self._earlier)
        return replace(status, clipped_samples=self._clipped_samples)

    def _adopt(self, sampling: Sampling) -> None:
        rate_hz, symbol_rate_hz = sampling.rate_hz, self._symbol_rate_hz
        is_too_fast = rate_hz > MAX_SAMPLES_PER_SYMBOL * symbol_rate_hz
        self._sampling = sampling
        self._downconverter = (
            Downconverter(rate_hz, symbol_rate_hz, sampling.centre_hz, sampling.is_real)
            if sampling.is_real or sampling.centre_hz or is_too_fast or self._is_listening
            else None
        )
        self._baseband_rate_hz = (
            BASEBAND_SAMPLES_PER_SYMBOL * symbol_rate_hz if self._downconverter else rate_hz
        )
        if self._survey:
            self._survey.set_rate(self._baseband_rate_hz)
            self._survey.set_source(rate_hz, sampling.centre_hz)

    @property
    def _is_listening(self) -> bool:
        return self._signal_dbfs is not None

    def _new_receiver(self) -> Receiver | ListeningReceiver:
        symbol_rate_hz, modulations = self._symbol_rate_hz, self._modulations
        if self._signal_dbfs is not None:
            return ListeningReceiver(symbol_rate_hz, self._signal_dbfs, modulations=modulations)
        return Receiver(self._baseband_rate_hz, symbol_rate_hz, modulations=modulations)

    def _skip_baseband(self, loss: Loss) -> list[Piece]:
        self._tap(loss)
        if self._survey:
            self._survey.skip(loss.samples, self._receiver.status)
        return self._in_sequence(self._receiver.skip(loss.samples, loss.cause))

    def _in_sequence(self, pieces: list[Piece]) -> list[Piece]:
        """Places the results for a later capture after those for the earlier ones."""
        self._bits += sum(piece.bits for piece in pieces)
        if not self._earlier_bits:
            return pieces
        earlier_s = self._earlier_bits / (2 * self._symbol_rate_hz)
        return [
            Gap(piece.start_s + earlier_s, piece.bits, BETWEEN_CAPTURES)
            if isinstance(piece, Gap) and piece.cause == "acquiring"
            else replace(piece, start_s=piece.start_s + earlier_s)
            for piece in pieces
        ]


def count_clipped(samples: NDArray[Any]) -> int:
    parts = np.ascontiguousarray(samples).view(samples.real.dtype)
    if not parts.size or -_CLIPPED < parts.min() <= parts.max() < _CLIPPED:
        return 0
    return int(np.count_nonzero((abs(parts) >= _CLIPPED).reshape(samples.size, -1).any(axis=1)))
