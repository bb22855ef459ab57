"""One opening of a sound card. Any trouble ends it.

It uses PortAudio's blocking calls, since callbacks need memory that the service's hardening
forbids. It asks only for as much as is ready, so a card that hangs does not hang the caller.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.radio.protocol import Samples
from edgeplc.radio.soundcard.settings import SoundcardSettings

_BUFFER_S, _LONGEST_POLL_S = 1.0, 0.1
# A sound server may take seconds to wake an idle card.
_START_S = 5.0
# PortAudio's codes for a count of channels, and a rate, that the card does not have.
_WRONG_SETTING = (-9998, -9997)


class CardTrouble(Exception):
    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def load_portaudio() -> Any:
    try:
        import sounddevice
    except OSError:
        raise InputError("a sound card needs PortAudio: install libportaudio2") from None
    except Exception as error:  # Its own error's class is lost with the import.
        raise InputError(f"PortAudio does not start: {error}") from None
    return sounddevice


def look_for_cards_again() -> None:
    """PortAudio lists the cards only as it starts, and sounddevice has no public call for that."""
    portaudio = load_portaudio()
    with _as_trouble(portaudio):
        if portaudio._initialized:
            portaudio._terminate()
        portaudio._initialize()


class Card:
    """Raises InputError if the card cannot do what is asked. Nothing is played before `play`."""

    def __init__(self, settings: SoundcardSettings) -> None:
        self._portaudio, self._settings = load_portaudio(), settings
        self._streams: dict[str, Any] = {}
        self._due_s: dict[str, float] = {}
        with ExitStack() as stack, _as_trouble(self._portaudio):
            for kind, is_used in (("input", settings.receives), ("output", settings.transmits)):
                if is_used:
                    self._streams[kind] = stream = self._open(kind)
                    stack.callback(stream.close)
                    if abs(stream.samplerate / settings.sample_rate_hz - 1) > 1e-5:
                        raise self._refusal(f"it gives {stream.samplerate:g} instead")
            self._resources = stack.pop_all()
        #: How long the caller may wait between two calls of `record` or `play`.
        self.poll_s = min(_LONGEST_POLL_S, *(s.latency / 4 for s in self._streams.values()))

    def record(self) -> Samples:
        """All that has arrived since the last call, which may be nothing."""
        with _as_trouble(self._portaudio):
            stream = self._started("input")
            if not (count := self._ready("input", stream.read_available, "overrun")):
                return Samples(np.empty(0, np.float32))
            frames, has_overflowed = stream.read(count)
        if has_overflowed:
            raise CardTrouble("overrun", "the sound card's samples were not read in time")
        channel, mains_channel = self._settings.channel, self._settings.mains_channel
        mains = None if mains_channel is None else frames[:, mains_channel - 1].copy()
        return Samples(frames[:, channel - 1].copy(), mains=mains)

    def play(self, loop: NDArray[np.float32], position: int) -> int:
        """Fills the card's buffer from `position` in `loop`, and returns where that ended."""
        with _as_trouble(self._portaudio):
            stream = self._started("output")
            count = self._ready("output", stream.write_available, "underrun")
            indices = np.arange(position, position + count)
            if count and stream.write(loop.take(indices, mode="wrap")):
                raise CardTrouble("underrun", "the sound card ran out of samples to send")
        return (position + count) % loop.size

    def close(self) -> None:
        """What is still in the buffer is not played."""
        self._resources.close()

    def _open(self, kind: str) -> Any:
        portaudio, settings = self._portaudio, self._settings
        try:
            found = portaudio.query_devices(
                None if settings.device == "auto" else settings.device, kind
            )
        except ValueError as error:
            if str(error).startswith("Multiple"):
                raise InputError(" ".join(f"device must name one card. {error}".split())) from None
            raise CardTrouble("no_device", f"no sound {kind} is {settings.device!r}") from None
        self.name: str = found["name"]
        # Asked for one channel, a sound server would mix the left and the right.
        inputs = max(settings.highest_channel, min(found["max_input_channels"], 2))
        try:
            return (portaudio.InputStream if kind == "input" else portaudio.OutputStream)(
                samplerate=settings.sample_rate_hz,
                device=found["index"],
                channels=inputs if kind == "input" else 1,
                dtype="float32",
                latency=_BUFFER_S,
                dither_off=True,
            )
        except portaudio.PortAudioError as error:
            if error.args[1:2] and error.args[1] in _WRONG_SETTING:
                raise self._refusal(error.args[0]) from None
            raise

    def _refusal(self, reason: str) -> InputError:
        rate_hz, channel = self._settings.sample_rate_hz, self._settings.highest_channel
        return InputError(
            f"the sound card {self.name!r} does not take {rate_hz:.9g} samples a second "
            f"on channel {channel}: {reason}"
        )

    def _started(self, kind: str) -> Any:
        if kind not in self._due_s:
            self._streams[kind].start()
            self._due_s[kind] = time.monotonic() + _START_S
        return self._streams[kind]

    def _ready(self, kind: str, count: int, cause: str) -> int:
        """A sound server drops samples without a word, so a long pause counts as a loss too."""
        now_s = time.monotonic()
        if now_s > self._due_s[kind]:
            if count:
                raise CardTrouble(cause, f"the sound card's {kind} was not served in time")
            raise CardTrouble("device_lost", f"the sound card's {kind} has stopped")
        if count:
            # An output takes a buffer full before it has started.
            patience_s = _START_S if kind == "output" else self._streams[kind].latency
            self._due_s[kind] = now_s + max(patience_s, 2 * _LONGEST_POLL_S)
        return count


@contextmanager
def _as_trouble(portaudio: Any) -> Iterator[None]:
    try:
        yield
    except portaudio.PortAudioError as error:
        raise CardTrouble("device_lost", f"the sound card fails: {error}") from None
