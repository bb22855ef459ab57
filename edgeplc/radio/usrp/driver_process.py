"""Starts the process that calls UHD, notices when it dies or hangs, and ends it."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress

from edgeplc.radio.usrp.messages import DeviceTrouble, DriverFailed, MessageSocket, UhdLoaded

#: `receive` waits this long at a time.
WAIT_S = 1.0
#: A slow host takes several seconds to load UHD, and an X3x0 some ten to open.
OPENING_TIMEOUT_S = 30.0
#: A driver that is only waiting for samples still sends a message twice a second.
STREAMING_TIMEOUT_S = 5.0
#: Enough for a USRP to play out its buffer, which takes 1.3 s at the lowest rate.
_EXIT_TIMEOUT_S = 3.0
#: Ctrl-C and systemd signal every process of a group. The radio decides when its driver stops.
_SIGNALS_FOR_THE_PARENT = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class DriverProcess:
    """The child process. Methods raise DeviceTrouble if it cannot be started, has died or hangs."""

    def __init__(self) -> None:
        self._silent_s = 0.0
        try:
            ours, theirs = socket.socketpair()
            self._messages = MessageSocket(ours)
            with theirs:
                self._process = _spawn(theirs.fileno())
        except OSError as error:
            detail = f"the process for UHD cannot be started: {error.strerror}"
            raise DeviceTrouble("driver_failed", detail) from None

    def await_uhd(self) -> UhdLoaded:
        """Waits until a new process has loaded UHD. Raises UhdUnusable if it cannot."""
        while not isinstance(message := self.receive(OPENING_TIMEOUT_S), UhdLoaded):
            if isinstance(message, DriverFailed):
                raise message.error
        return message

    def send(self, message: object) -> None:
        # The next `receive` reports a process that has died.
        with suppress(ConnectionError):
            self._messages.send(message)

    def receive(self, timeout_s: float) -> object:
        """The next message, or None after WAIT_S. Silence for `timeout_s` is a hang."""
        try:
            message = self._messages.receive(WAIT_S)
        except ConnectionError:
            self.close()
            raise DeviceTrouble("driver_failed", _describe_exit(self._process.returncode)) from None
        # Waits are counted, not timed, so that a host that was suspended does not blame UHD.
        self._silent_s = self._silent_s + WAIT_S if message is None else 0.0
        if self._silent_s >= timeout_s:
            self._process.kill()
            raise DeviceTrouble("driver_failed", f"UHD hung for {timeout_s:g} s, and was killed")
        return message

    def close(self) -> None:
        """Lets the process stop the transmitter and release the device. Kills it if it hangs."""
        self._messages.close()
        try:
            self._process.wait(_EXIT_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            # A process that is stuck in the kernel outlasts even this.
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(WAIT_S)
        assert self._process.stdin
        self._process.stdin.close()


def _spawn(descriptor: int) -> subprocess.Popen[bytes]:
    """Starts the driver. Its standard input is a pipe that closes when we die, which kills it."""
    # It imports the same edgeplc as we did, however we were started.
    variables = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    # A child inherits the signal mask, so it is covered from its first instruction.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS_FOR_THE_PARENT)
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "edgeplc.radio.usrp.driver", str(descriptor)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[descriptor],
            env=os.environ | variables,
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _describe_exit(status: int | None) -> str:
    if status is not None and status < 0:
        return f"UHD crashed: {signal.strsignal(-status)} (signal {-status})"
    return f"UHD ended its process with status {status}"
