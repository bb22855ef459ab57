"""PortAudio's devices and blocking streams. All use of sounddevice's private names is here.

Callbacks would need memory that the service's hardening forbids. Streams are opened through the C
interface, because sounddevice opens only the devices that PortAudio lists. That list has neither
ALSA's stable names, such as `hw:CARD=Board`, nor `plughw`, which converts between formats.
"""

import atexit
import ctypes
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.radio.soundcard.settings import MAX_CHANNELS, SoundcardSettings

#: The buffer that is asked for. A card may have less.
BUFFER_S = 1.0
# Samples arrive a period at a time. With PortAudio's 4, one period can be half of a small buffer.
_PERIODS_PER_BUFFER = 16
_ALSA_NAME = re.compile(r"\w+:\S+")
# PortAudio's error codes.
_WRONG_CHANNELS, _WRONG_RATE, _WRONG_FORMAT = -9998, -9997, -9994


class CardTrouble(Exception):
    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def load_portaudio() -> Any:
    """Raises InputError if it is not installed, and CardTrouble if it does not start."""
    try:
        import sounddevice
    except OSError:
        raise InputError("a sound card needs PortAudio: install libportaudio2") from None
    except Exception as error:  # Its own error's class is lost with the import.
        raise CardTrouble("no_device", f"PortAudio does not start: {error}") from None
    # The handler would wait for a card that hangs, and so keep the process from ending.
    atexit.unregister(sounddevice._exit_handler)
    # Only Linux has this function.
    with suppress(AttributeError):
        ctypes.CDLL(sounddevice._libname).PaAlsa_SetNumPeriods(_PERIODS_PER_BUFFER)
    return sounddevice


def look_for_cards_again() -> None:
    """PortAudio lists the cards only as it starts."""
    portaudio = load_portaudio()
    with _as_trouble(portaudio):
        if portaudio._initialized:
            portaudio._terminate()
        portaudio._initialize()


class _AlsaStreamInfo(ctypes.Structure):
    """`PaAlsaStreamInfo` of pa_linux_alsa.h."""

    _fields_ = (
        ("size", ctypes.c_ulong),
        ("host_api", ctypes.c_int),
        ("version", ctypes.c_ulong),
        ("name", ctypes.c_char_p),
    )


class Stream:
    """The "input" or the "output" of a card. Every failure is a `CardTrouble`."""

    def __init__(self, settings: SoundcardSettings, kind: str) -> None:
        self._portaudio = portaudio = load_portaudio()
        self._lib, self._ffi, self._kind = portaudio._lib, portaudio._ffi, kind
        self._settings = settings
        with _as_trouble(portaudio):
            self._stream = self._open(self._find())
        granted = self._lib.Pa_GetStreamInfo(self._stream)
        #: The length of the buffer, less one period.
        self.latency_s: float = max(granted.inputLatency, granted.outputLatency)
        if abs((rate_hz := granted.sampleRate) / settings.sample_rate_hz - 1) > 1e-5:
            self.close()
            raise self._refusal(f"it gives {rate_hz:g} instead")

    def start(self) -> None:
        self._checked(self._lib.Pa_StartStream(self._stream))

    def available(self) -> int:
        """The frames that can be read or written without waiting."""
        if self._kind == "input":
            return self._checked(self._lib.Pa_GetStreamReadAvailable(self._stream))
        return self._checked(self._lib.Pa_GetStreamWriteAvailable(self._stream))

    def read(self, count: int) -> NDArray[np.float32]:
        """One column for each channel."""
        frames = np.empty((count, self._channels), np.float32)
        self._checked(self._lib.Pa_ReadStream(self._stream, self._ffi.from_buffer(frames), count))
        return frames

    def write(self, samples: NDArray[np.float32]) -> None:
        """Every channel plays the same."""
        frames = self._ffi.from_buffer(np.repeat(samples, self._channels))
        self._checked(self._lib.Pa_WriteStream(self._stream, frames, samples.size))

    def close(self) -> None:
        """What is still in the buffer is not played."""
        self._lib.Pa_CloseStream(self._stream)

    def _find(self) -> dict[str, Any] | None:
        """The device in PortAudio's list, or None for a name that is left to ALSA."""
        device = self._settings.device
        try:
            listed: dict[str, Any] = self._portaudio.query_devices(
                None if device == "auto" else device, self._kind
            )
        except ValueError as error:
            if str(error).startswith("Multiple"):
                detail = " ".join(f"device must name one card. {error}".split())
                raise CardTrouble("wrong_device", detail) from None
            if not _ALSA_NAME.fullmatch(device):
                raise self._absence() from None
            self.name = device
            return None
        self.name = listed["name"]
        return listed

    def _open(self, listed: dict[str, Any] | None) -> Any:
        lib, ffi, settings = self._lib, self._ffi, self._settings
        is_input = self._kind == "input"
        needed = settings.highest_channel if is_input else 1
        wanted = ffi.new("PaStreamParameters *")
        wanted.sampleFormat, wanted.suggestedLatency = lib.paFloat32, BUFFER_S
        # Asked for one channel, a sound server or `plughw` would mix the left and the right.
        if listed:
            wanted.device = listed["index"]
            counts = [max(needed, min(listed["max_input_channels"], 2)) if is_input else 1]
        else:
            info = _AlsaStreamInfo(
                ctypes.sizeof(_AlsaStreamInfo), lib.paALSA, 1, self.name.encode()
            )
            wanted.device = lib.paUseHostApiSpecificDeviceSpecification
            wanted.hostApiSpecificStreamInfo = ffi.cast("void *", ctypes.addressof(info))
            # PortAudio does not know how many channels such a card has, and many take no fewer.
            counts = sorted(range(needed, MAX_CHANNELS + 1), key=lambda count: count != 2)
        stream = ffi.new("PaStream **")
        sides = (wanted, ffi.NULL) if is_input else (ffi.NULL, wanted)
        for count in counts:
            wanted.channelCount = self._channels = count
            code = lib.Pa_OpenStream(
                stream, *sides, settings.sample_rate_hz, 0, lib.paDitherOff, ffi.NULL, ffi.NULL
            )
            if code != _WRONG_CHANNELS:
                break
        if code in (_WRONG_CHANNELS, _WRONG_RATE):
            raise self._refusal(ffi.string(lib.Pa_GetErrorText(code)).decode())
        if code == _WRONG_FORMAT:
            detail = f"the sound card {self.name!r} has no sample format that PortAudio takes"
            raise CardTrouble("wrong_format", f"{detail}, so it needs a plughw: name")
        if code == lib.paBadIODeviceCombination:
            # This is PortAudio's code for a name that ALSA cannot open.
            raise self._absence()
        self._checked(code)
        return stream[0]

    def _checked(self, code: int) -> int:
        if code >= 0:
            return code
        if code == self._lib.paInputOverflowed:
            raise CardTrouble("overrun", "the sound card's samples were not read in time")
        if code == self._lib.paOutputUnderflowed:
            raise CardTrouble("underrun", "the sound card ran out of samples to send")
        with _as_trouble(self._portaudio):
            return int(self._portaudio._check(code))

    def _absence(self) -> CardTrouble:
        return CardTrouble("no_device", f"no sound {self._kind} is {self._settings.device!r}")

    def _refusal(self, reason: str) -> CardTrouble:
        rate_hz, channel = self._settings.sample_rate_hz, self._settings.highest_channel
        return CardTrouble(
            "wrong_device",
            f"the sound card {self.name!r} does not take {rate_hz:.9g} samples a second "
            f"on channel {channel}: {reason}",
        )


@contextmanager
def _as_trouble(portaudio: Any) -> Iterator[None]:
    try:
        yield
    except portaudio.PortAudioError as error:
        raise CardTrouble("device_lost", f"the sound card fails: {error}") from None
