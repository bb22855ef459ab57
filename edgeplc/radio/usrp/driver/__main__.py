"""Serves one radio, over the socket whose descriptor is the argument.

`messages` describes the exchange.
"""

import fcntl
import os
import signal
import socket
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from edgeplc._errors import Error
from edgeplc.radio.usrp import messages
from edgeplc.radio.usrp.driver.device import UHD_ERRORS, Device, device_names, one_line
from edgeplc.radio.usrp.driver.streams import Streams
from edgeplc.radio.usrp.messages import DeviceTrouble, DriverFailed, MessageSocket, OpenDevice
from edgeplc.radio.usrp.uhd_loader import load_uhd


def main() -> None:
    _die_with_the_parent()
    radio = MessageSocket(socket.socket(fileno=int(sys.argv[1])))
    # The radio says "stop" by closing its end.
    # A failure is reported before the device is closed, which is where UHD most often aborts.
    with suppress(ConnectionError), ExitStack() as cleanup:
        try:
            radio.send(messages.UhdLoaded(str(Path(load_uhd().__file__).parent)))
            _stream(radio, _await_a_free_device(radio), cleanup)
        except Error as error:
            radio.send(DriverFailed(error, will_exit=True))
        except UHD_ERRORS as error:
            radio.send(DriverFailed(DeviceTrouble("device_lost", one_line(error)), will_exit=True))


def _die_with_the_parent() -> None:
    """Has the kernel kill us when standard input closes, so that no orphan goes on transmitting.

    That works even while UHD hangs with the GIL held. If the parent is already dead, our first
    message fails, before any device is opened.
    """
    fcntl.fcntl(0, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(0, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(0, fcntl.F_SETFL, os.O_ASYNC)


def _await_a_free_device(radio: MessageSocket) -> OpenDevice:
    """One process serves all the tries for an absent device, since loading UHD is costly."""
    while True:
        request = radio.receive()
        assert isinstance(request, OpenDevice)
        try:
            for name in device_names(request.settings):
                radio.send(messages.ClaimWanted(name))
                if radio.receive() != messages.ClaimAnswered(is_granted=True):
                    detail = f"another edgeplc process has the radio with {name}"
                    raise DeviceTrouble("device_busy", detail)
        except DeviceTrouble as trouble:
            radio.send(DriverFailed(trouble, will_exit=False))
        else:
            return request


def _stream(radio: MessageSocket, request: OpenDevice, cleanup: ExitStack) -> None:
    device = Device(request.band, request.settings)
    streams = cleanup.enter_context(closing(Streams(device, request.band, request.settings)))
    radio.send(device.summary())
    streams.start(request.is_muted)
    while True:
        for event in streams.step():
            radio.send(event)


if __name__ == "__main__":
    main()
