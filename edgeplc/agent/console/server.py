"""The console's one thread, with its listening socket and its serial port.

It only reads the status, so it can never hold up the link.
"""

import errno
import logging
import math
import os
import select
import socket
import struct
import termios
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from edgeplc.agent.config import ConsoleConfig
from edgeplc.agent.console.commands import Commands
from edgeplc.agent.console.protocol import FAILED, SOCKET_NAME, abstract_address, file_address
from edgeplc.agent.console.screens import ConsoleHealth
from edgeplc.agent.console.session import Session
from edgeplc.agent.status import Status

MAX_CLIENTS = 16
_TEND_EVERY_S = 0.5
_WATCH_EVERY_S = 0.1
# However hard it is driven, the console rests enough to keep to this share of a core.
_CPU_SHARE = 0.1
_STOP_S = 2.0
_READ_BYTES = 4096
_log = logging.getLogger(__name__)

_CREDENTIALS = struct.Struct("iII")
_log = logging.getLogger(__name__)


class Transport:
    """Carries one session over a non-blocking descriptor."""

    def __init__(self, descriptor: int, session: Session, close: Callable[[], None]) -> None:
        self.descriptor, self.session, self.close = descriptor, session, close
        self._has_input_ended = False

    @property
    def awaited_events(self) -> int:
        wants_input = not (self._has_input_ended or self.session.has_input)
        return select.POLLIN * wants_input | select.POLLOUT * bool(self.session.output)

    def serve(self, events: int, now_s: float) -> bool:
        """Does what can be done without waiting. False once the conversation is over."""
        session = self.session
        if events & (select.POLLHUP | select.POLLERR | select.POLLNVAL):
            return False
        try:
            if events & select.POLLIN:
                self._read(now_s)
            session.step(now_s)
            if session.output:
                del session.output[: os.write(self.descriptor, session.output)]
        except BlockingIOError:
            pass
        except OSError:
            return False
        has_work = session.has_input or bool(session.output) or session.is_watching
        return has_work or not self._has_input_ended

    def _read(self, now_s: float) -> None:
        data = os.read(self.descriptor, _READ_BYTES)
        self._has_input_ended = not data
        # A last line needs no line end.
        self.session.receive(data or b"\n" * (not self.session.is_watching), now_s)


class Console:
    """Serves inside a `with` block, and picks up a reloaded config from the status."""

    def __init__(self, status: Status) -> None:
        self._status, self._health = status, ConsoleHealth()
        self._commands = Commands(status, self._health)
        self._listener = Listener(Path(status.state.config.state_dir))
        self._port = SerialPort(self._health)
        self._terminal: Transport | None = None
        self._clients: list[Transport] = []
        self._tended_at = -math.inf
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="console", daemon=True)

    def __enter__(self) -> None:
        self._alarm = os.eventfd(0)
        # Listen before the thread starts, so that the socket exists when the daemon reports ready.
        self._listener.tend()
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        os.eventfd_write(self._alarm, 1)
        self._thread.join(_STOP_S)
        if not self._thread.is_alive():
            os.close(self._alarm)

    @property
    def _transports(self) -> list[Transport]:
        return [*self._clients, *filter(None, [self._terminal])]

    def _run(self) -> None:
        try:
            while not self._stop.is_set():
                self._tend()
                began_s = time.thread_time()
                self._serve()
                self._stop.wait((time.thread_time() - began_s) * (1 / _CPU_SHARE - 1))
        finally:
            for transport in self._transports:
                self._drop(transport)
            self._listener.close()

    def _tend(self) -> None:
        if time.monotonic() - self._tended_at < _TEND_EVERY_S:
            return
        self._tended_at = time.monotonic()
        self._listener.tend()
        settings = self._status.state.config.console
        if self._terminal and not self._port.is_current(settings):
            self._drop(self._terminal)
        if not self._terminal and (descriptor := self._port.open(settings)) is not None:
            session = Session(self._commands, is_terminal=True)
            self._terminal = Transport(descriptor, session, self._port.close)

    def _serve(self) -> None:
        events = self._wait()
        for transport in self._transports:
            if not transport.serve(events.get(transport.descriptor, 0), time.monotonic()):
                self._drop(transport)
        if self._listener.socket and self._listener.socket.fileno() in events:
            self._accept()

    def _wait(self) -> dict[int, int]:
        poll = select.poll()
        poll.register(self._alarm, select.POLLIN)
        if self._listener.socket:
            poll.register(self._listener.socket, select.POLLIN)
        timeout_s = _TEND_EVERY_S
        for transport in self._transports:
            poll.register(transport.descriptor, transport.awaited_events)
            if transport.session.has_input:
                timeout_s = 0
            elif transport.session.is_watching:
                timeout_s = min(timeout_s, _WATCH_EVERY_S)
        return dict(poll.poll(1000 * timeout_s))

    def _accept(self) -> None:
        if (caller := self._listener.accept()) is None:
            return
        if not self._listener.admits(caller):
            refusal = "only root and the daemon's user may use the console"
        elif len(self._clients) >= MAX_CLIENTS:
            refusal = f"the console already has {MAX_CLIENTS} clients"
        else:
            session = Session(self._commands, is_terminal=False)
            self._clients.append(Transport(caller.fileno(), session, caller.close))
            return
        self._health.discards["refused clients"] += 1
        with caller, suppress(OSError):
            caller.send(f"{FAILED}{refusal}\n".encode())

    def _drop(self, transport: Transport) -> None:
        transport.close()
        if transport is self._terminal:
            self._terminal = None
        else:
            self._clients.remove(transport)


class Listener:
    """The listening socket. The daemon holds the state directory, so an older socket is stale."""

    def __init__(self, state_dir: Path) -> None:
        self.socket: socket.socket | None = None
        self._state_dir, self._path = state_dir, state_dir / SOCKET_NAME
        self._file: os.stat_result | None = None
        self._has_complained = False

    def tend(self) -> None:
        """Listens, and does so afresh if the socket's file has been deleted."""
        if self.socket and (self._file is None or self._owns_file()):
            return
        self.close()
        listener = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        try:
            self._bind(listener)
            listener.listen()
        except OSError as error:
            listener.close()
            if not self._has_complained:
                _log.warning("the console has no socket: %s", error.strerror)
            self._has_complained = True
        else:
            self.socket, self._has_complained = listener, False

    def accept(self) -> socket.socket | None:
        if self.socket is None:
            return None
        try:
            caller, _ = self.socket.accept()
        except OSError:
            return None
        caller.setblocking(False)
        return caller

    def admits(self, caller: socket.socket) -> bool:
        """Checks the caller's user id on an abstract socket, which has no file permissions."""
        credentials = caller.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        _, user, _ = _CREDENTIALS.unpack(credentials)
        return self._file is not None or user in (0, os.geteuid())

    def close(self) -> None:
        if self._owns_file():
            with suppress(OSError):
                self._path.unlink()
        if self.socket:
            self.socket.close()
        self.socket = self._file = None

    def _bind(self, listener: socket.socket) -> None:
        try:
            if self._path.is_socket():
                self._path.unlink()
            with file_address(self._state_dir) as address:
                listener.bind(address)
        except OSError:
            listener.bind(abstract_address(self._state_dir))
        else:
            self._path.chmod(0o660)
            self._file = self._path.stat()

    def _owns_file(self) -> bool:
        try:
            return self._file is not None and os.path.samestat(self._file, self._path.stat())
        except OSError:
            return False


class SerialPort:
    """The serial port, which may be absent at first, be unplugged, and come back.

    pyserial opens it and sets the line up. The bytes go through its descriptor, because pyserial's
    own `write` spins on a full buffer.
    """

    def __init__(self, health: ConsoleHealth) -> None:
        self._health = health
        self._settings = ConsoleConfig()
        self._serial: Any = None
        self._fault: str | None = None

    def is_current(self, settings: ConsoleConfig) -> bool:
        """Whether the open port is still the one that `settings` name."""
        if settings != self._settings or settings.port is None:
            return False
        try:
            return os.path.samestat(Path(settings.port).stat(), os.fstat(self._serial.fileno()))
        except OSError:
            return False

    def open(self, settings: ConsoleConfig) -> int | None:
        """The descriptor, which never blocks. None if there is no port now."""
        if settings != self._settings:
            self._settings, self._fault, self._health.port = settings, None, None
        if settings.port is None:
            return None
        import serial

        try:
            self._serial = serial.Serial(settings.port, settings.baud, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            self._note_fault(_cause(error))
            return None
        self._fault, self._health.port = None, f"{settings.port} at {settings.baud} baud"
        _log.info("console on %s", self._health.port)
        return int(self._serial.fileno())

    def close(self) -> None:
        """Closes at once: an unplugged adapter that is held open returns under another name."""
        # Closing would wait for unsent output.
        with suppress(OSError, termios.error):
            self._serial.reset_output_buffer()
        with suppress(OSError):
            self._serial.close()
        self._serial = None

    def _note_fault(self, cause: str) -> None:
        if cause != self._fault:
            _log.warning("no console on %s until it can be opened: %s", self._settings.port, cause)
        self._fault, self._health.port = cause, f"{self._settings.port}: {cause}"


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EWOULDBLOCK:
        return "another program has it"
    if number:
        return os.strerror(number)
    return "it is not a serial port" if str(errno.ENOTTY) in str(error) else str(error)
