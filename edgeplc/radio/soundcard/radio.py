"""A sound card as a radio. After any trouble it reopens the card, with back-off."""

import time
from collections import deque
from contextlib import suppress

import numpy as np

from edgeplc.link.receiver import HOLD_OVER_S
from edgeplc.radio.probe_signal import ProbeSignal, loop_samples
from edgeplc.radio.protocol import Fault, Idle, Loss, Samples
from edgeplc.radio.soundcard.card import Card
from edgeplc.radio.soundcard.dropouts import DropoutDetector
from edgeplc.radio.soundcard.portaudio import CardTrouble, load_portaudio, look_for_cards_again
from edgeplc.radio.soundcard.settings import SoundcardSettings

_FIRST_RETRY_S, _MAX_RETRY_S = 0.1, 4.0
#: `read` returns at least this often.
_REMINDER_S = 1.0
# A converter pops as it starts.
_SETTLING_S = 0.1
# By then the receiver has let go of its lock, so zeros can make no errors.
_LASTING_SILENCE_S = 2 * HOLD_OVER_S
_MUTED = Fault("silence", "the sound card gives only zeros: its input is muted or missing")


class SoundcardRadio:
    """Every trouble is a `Fault`, and the time that it takes is a `Loss`.

    That holds from the first opening, since at boot a card can be late or have another's number.
    """

    def __init__(self, settings: SoundcardSettings) -> None:
        # Only a library that is missing is a reason not to start.
        with suppress(CardTrouble):
            load_portaudio()
        self._settings = settings
        self.sample_rate_hz = rate_hz = settings.sample_rate_hz
        if settings.transmits:
            size = loop_samples(rate_hz, settings.symbol_rate_hz)
            signal = (settings.symbol_rate_hz, settings.centre_hz, settings.amplitude)
            self._loop = ProbeSignal(rate_hz, *signal, size).generate(size)
        self._card: Card | None = None
        self._dropouts = DropoutDetector(rate_hz)
        self._pieces: deque[Samples | Loss | Fault | Idle] = deque()
        self._position = self._unsettled = 0
        #: The trouble since which no sample has come, and the time that is accounted for.
        self._fault: Fault | None = None
        self._accounted_s = time.monotonic()
        self._retry_s, self._retry_at_s = _FIRST_RETRY_S, 0.0
        self._closed = False

    def read(self) -> Samples | Loss | Fault | Idle | None:
        remind_at_s = time.monotonic() + _REMINDER_S
        while not self._pieces and not self._closed:
            try:
                self._serve(self._card) if self._card else self._reopen()
            except CardTrouble as trouble:
                self._fail(Fault(trouble.cause, str(trouble)))
            if not self._pieces and time.monotonic() > remind_at_s:
                self._account_for_loss()
                self._pieces.append(self._fault or Idle())
        return None if self._closed else self._pieces.popleft()

    def close(self) -> None:
        self._closed = True
        self._close_card()

    def _reopen(self) -> None:
        if (wait_s := self._retry_at_s - time.monotonic()) > 0:
            time.sleep(min(wait_s, _REMINDER_S))
            return
        if self._fault and self._fault.cause not in ("overrun", "underrun"):
            look_for_cards_again()
        self._card = Card(self._settings)
        self._unsettled = round(_SETTLING_S * self.sample_rate_hz)
        # Going on from the same place could pass for an echo at the far end, and not for a gap.
        self._position = 0

    def _serve(self, card: Card) -> None:
        if self._settings.transmits:
            self._position = card.play(self._loop, self._position)
        if not self._settings.receives:
            self._fault, self._retry_s = None, _FIRST_RETRY_S
            self._pieces.append(Idle())
        elif (block := card.record()).values.size > self._unsettled:
            block, self._unsettled = block.part(slice(self._unsettled, None)), 0
            self._account_for_loss(block.values.size)
            self._fault, self._retry_s = None, _FIRST_RETRY_S
            self._accounted_s = time.monotonic()
            for piece in self._dropouts.add(block):
                self._pieces += self._judge(piece)
        else:
            self._unsettled -= block.values.size
        time.sleep(card.poll_s)

    def _judge(self, piece: Samples | Loss) -> list[Samples | Loss | Fault]:
        """Lasting silence is a fault to a listener, and a line with no signal to a receiver."""
        if isinstance(piece, Samples) or self._dropouts.silent_s < _LASTING_SILENCE_S:
            return [piece]
        if self._settings.role == "listen":
            return [piece, _MUTED]
        return [Samples(np.zeros(piece.samples, np.float32))]

    def _fail(self, fault: Fault) -> None:
        self._close_card()
        self._fault = fault
        self._retry_at_s = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _MAX_RETRY_S)
        self._account_for_loss()
        self._pieces.append(fault)

    def _account_for_loss(self, arrived: int = 0) -> None:
        """During a fault, the host's clock tells how many samples are missing."""
        if self._fault is None or not self._settings.receives:
            return
        now_s = time.monotonic()
        missing = round((now_s - self._accounted_s) * self.sample_rate_hz) - arrived
        self._accounted_s = now_s
        cause = self._fault.cause if self._fault.cause in ("overrun", "underrun") else "device_lost"
        self._pieces.append(Loss(self._dropouts.discard() + max(missing, 1), cause))

    def _close_card(self) -> None:
        card, self._card = self._card, None
        if card:
            card.close()
