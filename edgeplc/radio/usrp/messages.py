"""What passes between a radio and its driver process, in the order in which it happens.

    radio                        driver
                            ◀──  UhdLoaded
    OpenDevice              ──▶
                            ◀──  ClaimWanted, for each of the device's names
    ClaimAnswered           ──▶
                            ◀──  DeviceOpened
                            ◀──  a StreamEvent at least every second
    closes the connection   ──▶  stops the transmitter, and exits

`DriverFailed` can take the place of any message from the driver.
"""

import pickle
import socket
import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import Error
from edgeplc.radio.profiles import Profile
from edgeplc.radio.protocol import Fault, Idle
from edgeplc.radio.usrp.settings import UsrpSettings

_LENGTH = struct.Struct("=I")


class DeviceTrouble(Error):
    """A fault that opening the device again, now or later, may cure."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(cause, detail)
        self.cause, self.detail = cause, detail

    def __str__(self) -> str:
        return self.detail


class Tuning(NamedTuple):
    """The sample rate and centre frequency that the receiver or the transmitter really has."""

    rate_hz: float
    frequency_hz: float


@dataclass(frozen=True)
class UhdLoaded:
    folder: str


@dataclass(frozen=True)
class OpenDevice:
    band: Profile
    settings: UsrpSettings
    #: The transmitter is set up, but sends nothing.
    is_muted: bool


@dataclass(frozen=True)
class ClaimWanted:
    name: str


@dataclass(frozen=True)
class ClaimAnswered:
    is_granted: bool


@dataclass(frozen=True, kw_only=True)
class DeviceOpened:
    #: The motherboard and its profile, in words.
    description: str
    #: No test has covered this motherboard with these daughterboards and settings.
    is_untried: bool
    #: One converter samples the line itself, where other radios sample I and Q.
    is_real_mode: bool
    #: None if it only transmits.
    receiver: Tuning | None


@dataclass(frozen=True)
class ReceivedBlock:
    values: NDArray[np.complex64]
    #: Stamps are the device's time in samples, or None if it keeps none.
    stamp: int | None
    #: The host's monotonic time, which all processes share.
    received_s: float


@dataclass(frozen=True)
class ReceiveError:
    """Samples may have been lost. The next block's stamp shows whether they were."""

    cause: str


@dataclass(frozen=True)
class SignalBroken:
    cause: str
    stamp: int | None


@dataclass(frozen=True)
class SignalRestored:
    stamp: int | None


@dataclass(frozen=True)
class DriverFailed:
    error: Error
    #: False if it waits for the next OpenDevice.
    will_exit: bool


StreamEvent = ReceivedBlock | ReceiveError | SignalBroken | SignalRestored | Fault | Idle


class MessageSocket:
    """One end of a socket pair. Both ends are our own processes, so pickle is safe here."""

    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        self._received = bytearray()

    def send(self, message: object) -> None:
        """Raises ConnectionError if the other end is closed."""
        body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._socket.settimeout(None)
        self._socket.sendall(_LENGTH.pack(len(body)) + body, socket.MSG_NOSIGNAL)

    def receive(self, timeout_s: float | None = None) -> object:
        """None if nothing comes for that long, even halfway through a message.

        Raises ConnectionError if the other end is closed.
        """
        self._socket.settimeout(timeout_s)
        try:
            self._fill(_LENGTH.size)
            self._fill(_LENGTH.size + _LENGTH.unpack_from(self._received)[0])
        except TimeoutError:
            return None
        whole, self._received = self._received, bytearray()
        return pickle.loads(memoryview(whole)[_LENGTH.size :])

    def close(self) -> None:
        self._socket.close()

    def _fill(self, size: int) -> None:
        while (missing := size - len(self._received)) > 0:
            if not (part := self._socket.recv(missing)):
                raise ConnectionResetError
            self._received += part
