"""One opening of a sound card. Any trouble ends it, with a `CardTrouble`.

It asks only for as much as is ready, so it notices a card that has stopped.
"""

import time
from contextlib import ExitStack

import numpy as np
from numpy.typing import NDArray

from edgeplc.radio.protocol import Samples
from edgeplc.radio.soundcard.portaudio import BUFFER_S, CardTrouble, Stream
from edgeplc.radio.soundcard.settings import SoundcardSettings

_MAX_POLL_S = 0.1
# A sound server may take seconds to wake an idle card.
_START_S = 5.0


class Card:
    """Nothing is played before `play`."""

    def __init__(self, settings: SoundcardSettings) -> None:
        self._settings = settings
        self._streams: dict[str, Stream] = {}
        self._due_s: dict[str, float] = {}
        with ExitStack() as stack:
            for kind, is_used in (("input", settings.receives), ("output", settings.transmits)):
                if is_used:
                    self._streams[kind] = stream = Stream(settings, kind)
                    stack.callback(stream.close)
                    self.name = stream.name
            self._resources = stack.pop_all()
        #: How long the caller may wait between two calls of `record` or `play`.
        self.poll_s = min(_MAX_POLL_S, *(s.latency_s / 4 for s in self._streams.values()))

    def record(self) -> Samples:
        """All that has arrived since the last call, which may be nothing."""
        if not (count := self._ready("input", "overrun")):
            return Samples(np.empty(0, np.float32))
        frames = self._streams["input"].read(count)
        channel, mains_channel = self._settings.channel, self._settings.mains_channel
        mains = None if mains_channel is None else frames[:, mains_channel - 1].copy()
        return Samples(frames[:, channel - 1].copy(), mains=mains)

    def play(self, loop: NDArray[np.float32], position: int) -> int:
        """Fills the card's buffer from `position` in `loop`, and returns where that ended."""
        if count := self._ready("output", "underrun"):
            indices = np.arange(position, position + count)
            self._streams["output"].write(loop.take(indices, mode="wrap"))
        return (position + count) % loop.size

    def close(self) -> None:
        """What is still in the buffer is not played."""
        self._resources.close()

    def _ready(self, kind: str, cause: str) -> int:
        """The frames that can be moved now.

        A card reports its own overruns. A sound server drops samples without a word once the
        buffer that was asked for is full, so a pause of that length counts as a loss too.
        """
        stream = self._streams[kind]
        if kind not in self._due_s:
            stream.start()
            self._due_s[kind] = time.monotonic() + _START_S
        count, now_s = stream.available(), time.monotonic()
        if now_s > self._due_s[kind]:
            if count:
                raise CardTrouble(cause, f"the sound card's {kind} was not served in time")
            raise CardTrouble("device_lost", f"the sound card's {kind} has stopped")
        if count:
            # An output takes a buffer full before it has started.
            self._due_s[kind] = now_s + (_START_S if kind == "output" else BUFFER_S)
        return count
