"""The calling end of the console's socket: one connection for each command."""

import select
import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from edgeplc._errors import Error, InputError
from edgeplc._text import printable
from edgeplc.agent.console.protocol import FAILED, REFUSED, abstract_address, file_address

_PATIENCE_S = 10.0
_MAX_LINE_BYTES = 4096


def is_listening(state_dir: Path) -> bool:
    """Raises Error if there may be a daemon that we are not allowed to reach."""
    if connection := _connect(state_dir):
        connection.close()
    return connection is not None


def is_watch(command: str) -> bool:
    return command.lower().split() == ["watch"]


def ask(state_dir: Path, command: str, keyboard: int | None = None) -> Iterator[str]:
    """The lines of the answer. A watch goes on until the descriptor `keyboard` can be read."""
    if (connection := _connect(state_dir)) is None:
        raise Error(f"no daemon is running on {state_dir}")
    with connection:
        # If the daemon has hung up, its reason is still there to be read.
        with suppress(BrokenPipeError):
            connection.sendall(f"{printable(command)[:_MAX_LINE_BYTES]}\n".encode())
            connection.shutdown(socket.SHUT_WR)
        try:
            yield from _answer(connection, is_watch(command), keyboard)
        except TimeoutError:
            raise Error(f"the daemon on {state_dir} does not answer") from None


def _answer(connection: socket.socket, is_endless: bool, keyboard: int | None) -> Iterator[str]:
    count = 0
    # Unbuffered, so that `select` sees all that is unread.
    with connection.makefile("rb", buffering=0) as stream, suppress(ConnectionResetError):
        while data := stream.readline(_MAX_LINE_BYTES):
            line = printable(data.decode("ascii", "backslashreplace").removesuffix("\n"))
            for prefix, kind in ((REFUSED, InputError), (FAILED, Error)):
                if not count and line.startswith(prefix):
                    raise kind(line.removeprefix(prefix))
            yield line
            count += 1
            # The heading and the first row come at once, and the others when they will.
            if is_endless and count > 1:
                sources = [connection.fileno(), *([] if keyboard is None else [keyboard])]
                if keyboard in select.select(sources, [], [])[0]:
                    return
    if is_endless or not count:
        raise Error("the daemon has stopped")


def _connect(state_dir: Path) -> socket.socket | None:
    connection = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    connection.settimeout(_PATIENCE_S)
    try:
        try:
            with file_address(state_dir) as address:
                connection.connect(address)
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            connection.connect(abstract_address(state_dir))
    except OSError as error:
        connection.close()
        if isinstance(error, ConnectionRefusedError):
            return None
        if isinstance(error, PermissionError):
            raise Error(f"no permission to use the console in {state_dir}: try sudo") from None
        raise Error(f"cannot reach the daemon on {state_dir}: {error.strerror or error}") from None
    return connection
