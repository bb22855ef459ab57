"""The one place where a source's samples meet the receiver, for `extract` and for the daemon.

    samples ──▶ mains clock ──▶ downconverter ──▶ virtual probe, if listening ──▶ receiver
            └─▶ converter watch               └─▶ noise survey, if there is one

Like `link`, it does no I/O, and gives the same result however its input is cut.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

from edgeplc.link.acquisition.correlation import WINDOW_SYMBOLS
from edgeplc.link.downconverter import BASEBAND_SAMPLES_PER_SYMBOL, Downconverter
from edgeplc.link.joining import CaptureJoiner
from edgeplc.link.listening.virtual_probe import BETWEEN_CAPTURES, LOST_SAMPLES, ListeningReceiver
from edgeplc.link.receiver import Receiver
from edgeplc.link.results import LinkStatus, Piece
from edgeplc.link.survey.looks import NoiseSurvey
from edgeplc.link.waveform import MAX_SAMPLES_PER_SYMBOL
from edgeplc.noise.cautions import RecorderLog, too_short
from edgeplc.noise.clock import Break, MainsClock, Stretch
from edgeplc.noise.converter import ConverterWatch
from edgeplc.noise.phase import SINE_EPOCH
from edgeplc.radio.protocol import Loss, Samples

#: A break of unknown length between two captures.
NEW_CAPTURE = Loss(1, BETWEEN_CAPTURES)
#: The symbols that a lock takes, with those that fill the filters.
LOCKING_SYMBOLS = WINDOW_SYMBOLS + 16

Tap = Callable[[Samples | Loss], None]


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
    """With `signal_dbfs` it listens. `tap` and `survey` get the baseband with no virtual probe.

    `source_tap` gets the source's own samples, and a `Loss` at each break. A caution ends
    `caution_memory_s` of the line's time after its last cause.
    """

    def __init__(
        self,
        sampling: Sampling,
        symbol_rate_hz: float,
        signal_dbfs: float | None = None,
        *,
        modulations: bool = False,
        tap: Tap | None = None,
        source_tap: Tap | None = None,
        survey: NoiseSurvey | None = None,
        caution_memory_s: float = math.inf,
    ) -> None:
        self._symbol_rate_hz, self._signal_dbfs = symbol_rate_hz, signal_dbfs
        self._modulations, self._survey = modulations, survey
        self._tap, self._source_tap = tap or _ignore, source_tap or _ignore
        # A virtual probe would take silence for a perfect line.
        self._clock = MainsClock(drops_silence=self._is_listening)
        self._joiner = CaptureJoiner(2 * symbol_rate_hz)
        self._log = RecorderLog(caution_memory_s)
        self._epochs = count(SINE_EPOCH + 1)
        #: The counts of the receivers of earlier captures.
        self._earlier = LinkStatus()
        self._sine_hz: float | None = None
        self._has_ended = False
        #: The captures so far, with each break that was found inside one starting another.
        self.unbroken_parts = 1
        self._adopt(sampling)
        self._receiver = self._new_receiver()

    def process(self, piece: Samples) -> list[Piece]:
        self._log.add(piece.values, piece.clipped)
        return self._receive(self._clock.add(piece.values, piece.mains))

    def skip(self, loss: Loss) -> list[Piece]:
        if loss == NEW_CAPTURE:
            return self.begin_capture(self._sampling)
        pieces = self._receive(self._clock.flush())
        self._clock.skip(loss.samples)
        return pieces + self._pass_over(loss)

    def begin_capture(self, sampling: Sampling) -> list[Piece]:
        pieces = self._receive(self._clock.flush())
        pieces += self._break(Loss(0, BETWEEN_CAPTURES))
        self._adopt(sampling)
        if not self._is_listening:
            self._receiver = self._new_receiver()
        return pieces

    def flush(self) -> list[Piece]:
        """No more samples will come. The status is then still that of a running receiver."""
        self._has_ended = True
        self._log.end_capture()
        return self._receive(self._clock.flush())

    def finish(self) -> list[Piece]:
        pieces = self.flush()
        if self._survey:
            self._survey.finish(self._receiver)
        return pieces + self._joiner.join(self._receiver.finish())

    def status(self) -> LinkStatus:
        status = self._receiver.status().counted_on_from(self._earlier)
        if self._sine_hz and status.mains_hz is None:
            status = replace(status, mains_hz=self._sine_hz, phase_zero="zero_crossing")
        cautions = self._log.cautions()
        if self._has_ended:
            cautions += too_short(self._log.seconds, self.shortest_s)
        clipped_samples = self._log.faults().clipped_samples
        return replace(status, clipped_samples=clipped_samples, cautions=tuple(cautions))

    @property
    def shortest_s(self) -> float:
        """The least recording in which the receiver can lock."""
        return LOCKING_SYMBOLS / self._symbol_rate_hz + self._filling_s

    def _adopt(self, sampling: Sampling) -> None:
        rate_hz, symbol_rate_hz = sampling.rate_hz, self._symbol_rate_hz
        is_too_fast = rate_hz > MAX_SAMPLES_PER_SYMBOL * symbol_rate_hz
        self._sampling = sampling
        self._downconverter = (
            Downconverter(rate_hz, symbol_rate_hz, sampling.centre_hz, sampling.is_real)
            if sampling.is_real or sampling.centre_hz or is_too_fast or self._is_listening
            else None
        )
        self._filling_s = -2 * self._downconverter.lag_s if self._downconverter else 0.0
        self._baseband_rate_hz = (
            BASEBAND_SAMPLES_PER_SYMBOL * symbol_rate_hz if self._downconverter else rate_hz
        )
        self._clock.begin(rate_hz)
        band_hz = (sampling.centre_hz - symbol_rate_hz / 2, sampling.centre_hz + symbol_rate_hz / 2)
        self._log.begin_capture(ConverterWatch(rate_hz, band_hz, sampling.has_full_scale))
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
        rate_hz = self._baseband_rate_hz
        return Receiver(rate_hz, symbol_rate_hz, modulations=modulations, epochs=self._epochs)

    def _receive(self, released: list[Stretch | Break]) -> list[Piece]:
        pieces: list[Piece] = []
        self._log.silent_samples = self._clock.silent_samples
        for item in released:
            if isinstance(item, Stretch):
                pieces += self._joiner.join(self._demodulate(item))
                continue
            self._log.breaks += 1
            pieces += self._break(Loss(item.dropped_samples, LOST_SAMPLES))
            if not self._is_listening:
                self._receiver = self._new_receiver()
        return pieces

    def _demodulate(self, stretch: Stretch) -> list[Piece]:
        samples, receiver, survey = stretch.values, self._receiver, self._survey
        lag_s = self._downconverter.lag_s if self._downconverter else 0.0
        for index, reading in stretch.readings:
            after_s = lag_s + index / self._sampling.rate_hz
            self._sine_hz = reading and reading.frequency_hz
            self._joiner.note_reading(reading and reading.cycles)
            receiver.note_mains(after_s, reading)
            if survey:
                survey.note_mains(after_s, reading)
        self._source_tap(Samples(samples))
        if survey:
            survey.add_source(samples)
        if self._downconverter:
            samples = self._downconverter.process(samples)
        self._tap(Samples(samples))
        if not survey:
            return receiver.process(samples)
        pieces: list[Piece] = []
        while samples.size:
            # The survey asks how the receiver stands at the very end of a look.
            part, samples = samples[: survey.room], samples[survey.room :]
            pieces += receiver.process(part)
            survey.add(part, receiver)
        return pieces

    def _break(self, dropped: Loss) -> list[Piece]:
        """Passes a break of unknown length. A virtual probe runs on, and a sent one ends here."""
        self.unbroken_parts += 1
        self._joiner.note_break()
        if self._is_listening:
            return self._pass_over(dropped)
        self._note_loss(dropped)
        pieces = self._joiner.join(self._receiver.finish())
        self._earlier = self._receiver.status().counted_on_from(self._earlier)
        self._joiner.begin_receiver(dropped.cause)
        return pieces

    def _pass_over(self, loss: Loss) -> list[Piece]:
        return self._joiner.join(self._receiver.skip(self._note_loss(loss), loss.cause))

    def _note_loss(self, loss: Loss) -> int:
        """Tells all stages but the receiver, and returns the samples of baseband that are lost."""
        self._source_tap(loss)
        if self._downconverter:
            loss = Loss(self._downconverter.skip(loss.samples), loss.cause)
        self._tap(loss)
        if self._survey:
            self._survey.skip(loss.samples, self._receiver)
        return loss.samples


def _ignore(piece: Samples | Loss) -> None:
    pass
