"""The emulated N210's sockets, and the thread that runs it.

Its clock keeps real time on an idle machine. On a busy one it falls behind rather than flood the
host or run out of samples to send, so a test meets only the faults that it asks for.
"""

import select
import socket
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from support import namespace
from support.n210 import fpga
from support.n210.analogue import Cable
from support.n210.firmware import Firmware, Hardware

_CONTROL_PORT = 49152
_STREAM_PORTS = (fpga.RECEIVE_PORT, fpga.TRANSMIT_PORT, fpga.SECOND_RECEIVE_PORT, fpga.COMMAND_PORT)
_TURN_S = 0.01
_MAX_TURN_S = 0.03
#: The clock waits this long for a host that is late. After that the host is taken to be gone.
_HOST_PATIENCE_S = 1.5
#: Half of what a socket holds under the kernel's default rmem_max.
_MAX_UNREAD_BYTES = 200_000
#: Room for a whole transmit buffer, which the host sends at once. Only root may exceed rmem_max.
_SOCKET_BYTES, _SO_RCVBUFFORCE = 4 << 20, 33


class N210:
    """It answers at each of `addresses`. Other keywords are those of `Hardware`."""

    def __init__(self, addresses=(namespace.USRP_ADDRESS,), line=None, **hardware):
        self.hardware = Hardware(**hardware)
        self.line = line or Cable()
        #: While this is false, it neither hears nor sends.
        self.is_connected = True
        #: How often a host has taken the receive stream, which each opening does twice.
        self.takeovers = 0
        self._sockets = []
        for address in addresses:
            namespace.plug_in(address)
            self._sockets += [_listen(address, port) for port in (_CONTROL_PORT, *_STREAM_PORTS)]
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.power_cycle()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        for listener in self._sockets:
            listener.close()

    def power_cycle(self):
        with self._lock:
            self._last_turn_s = self._host_ready_s = time.monotonic()
            self._hosts = {}
            self.fpga = fpga.Fpga(self.hardware, self._send)
            self._firmware = Firmware(self.hardware, self.fpga)

    @contextmanager
    def paused(self):
        """Gives the FPGA between two turns, for a test to strike with a fault."""
        with self._lock:
            yield self.fpga

    def _run(self):
        while not self._stopping.is_set():
            select.select(self._sockets, [], [], _TURN_S)
            with self._lock:
                for listener in self._sockets:
                    with suppress(BlockingIOError):
                        while True:
                            self._take(listener, *listener.recvfrom(9000))
                self._turn(time.monotonic())

    def _turn(self, now_s):
        if now_s - self._last_turn_s < _TURN_S:
            return
        ticks = round(min(now_s - self._last_turn_s, _MAX_TURN_S) * fpga.TICK_RATE_HZ)
        self._last_turn_s = now_s
        if not self.fpga.transmitter.would_underflow(ticks) and self._host_has_room():
            self._host_ready_s = now_s
        if now_s == self._host_ready_s or now_s > self._host_ready_s + _HOST_PATIENCE_S:
            self.fpga.run_until(self.fpga.ticks + ticks, self.line)

    def _host_has_room(self):
        """Whether the socket that gets our samples has few enough unread to take another turn."""
        if fpga.RECEIVE_PORT not in self._hosts or not self.fpga.receiver.is_streaming:
            return True
        _, (_, port) = self._hosts[fpga.RECEIVE_PORT]
        for row in Path("/proc/net/udp").read_text().splitlines():
            _, local_address, _, _, queues, *_ = row.split()
            if local_address.endswith(f":{port:04X}"):
                return int(queues.partition(":")[2], 16) < _MAX_UNREAD_BYTES
        return True

    def _take(self, listener, packet, host):
        if not self.is_connected:
            return
        address, port = listener.getsockname()
        if port == _CONTROL_PORT:
            with suppress(OSError):
                listener.sendto(self._firmware.answer(packet, address), host)
        elif packet[4:8] == bytes(4):
            # A header of zero asks for this port's stream. Nobody is refused.
            self._hosts[port] = listener, host
            self.takeovers += port == fpga.RECEIVE_PORT
        elif port == fpga.COMMAND_PORT:
            self.fpga.take_command(packet)
        elif port == fpga.TRANSMIT_PORT:
            self.fpga.transmitter.take(packet)

    def _send(self, port, packet):
        if self.is_connected and port in self._hosts:
            listener, host = self._hosts[port]
            # The cable may be out.
            with suppress(OSError):
                listener.sendto(packet, host)


def _listen(address, port):
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    try:
        listener.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _SOCKET_BYTES)
    except PermissionError:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BYTES)
    listener.bind((address, port))
    return listener


#: The transmit buffer is cut to what a socket holds under the kernel's default rmem_max.
ARGS = f"type=usrp2,addr={namespace.USRP_ADDRESS},send_buff_size=200000"
