"""The user's end of `edgeplc console`: one command, a prompt, or commands from a pipe.

Each command has a connection of its own, so a session outlives a restart of the daemon.
"""

import os
import select
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edgeplc._errors import Error, InputError
from edgeplc._text import printable
from edgeplc.agent.console.line_editor import MAX_LINE_CHARS, LineEditor
from edgeplc.agent.console.protocol import (
    FAILED,
    PROMPT,
    REFUSED,
    WATCH_HEADING,
    abstract_address,
    file_address,
)

# Where `edgeplc run` with no config, and the installed service, keep their state.
_DEFAULT_STATE_DIRS = (Path("state"), Path("/var/lib/edgeplc"))
_QUIT_WORDS = ("quit", "exit")
_KEYBOARD = 0
_ANSWER_TIMEOUT_S = 10.0
_MAX_LINE_BYTES = 4096


def run_shell(state_dir: Path | None, command: str) -> None:
    """Prints the answer to `command`. If that is empty, reads commands from standard input."""
    state_dir = _find_daemon(state_dir)
    if command:
        _show(state_dir, command)
    elif os.isatty(_KEYBOARD):
        _converse(state_dir)
    else:
        for line in _piped_lines():
            if line.lower() in _QUIT_WORDS:
                break
            _show(state_dir, line, _KEYBOARD)


def _find_daemon(state_dir: Path | None) -> Path:
    places = [state_dir] if state_dir else _DEFAULT_STATE_DIRS
    if found := next(filter(is_listening, places), None):
        return found
    hint = "" if state_dir else "; name another with --config or --state-dir"
    raise Error(f"no daemon is running on {' or '.join(map(str, places))}{hint}")


def _show(state_dir: Path, line: str, keyboard: int | None = None) -> None:
    for text in ask(state_dir, line, keyboard):
        print(text, flush=True)


def _piped_lines() -> Iterator[str]:
    """Reads byte by byte, so that a watch can tell whether more input is waiting."""
    editor = LineEditor()
    while True:
        key = os.read(_KEYBOARD, 1)
        if key not in (b"\r", b"\n", b""):
            editor.type(key)
        elif (line := editor.take()) is None:
            raise InputError(f"the line is longer than {MAX_LINE_CHARS} characters")
        elif line.strip():
            yield line.strip()
        if not key:
            return


def _converse(state_dir: Path) -> None:
    with suppress(ImportError):
        import readline  # noqa: F401 - gives `input` its history and editing

    print("Type help for the commands, and quit to leave.")
    while True:
        try:
            line = input(PROMPT).strip()
            if line.lower() in _QUIT_WORDS:
                return
            if is_watch(line):
                with _single_keys():
                    _show(state_dir, line, _KEYBOARD)
            elif line:
                _show(state_dir, line)
        except EOFError:
            print()
            return
        except KeyboardInterrupt:
            print()
        except (Error, UnicodeDecodeError) as error:
            # The daemon may only be restarting, so the conversation goes on.
            print(f"{REFUSED}{error}", file=sys.stderr)


@contextmanager
def _single_keys() -> Iterator[None]:
    """Any key can be read at once. It is not shown, and is thrown away at the end."""
    import termios
    import tty

    saved = termios.tcgetattr(_KEYBOARD)
    try:
        tty.setcbreak(_KEYBOARD)
        yield
    finally:
        termios.tcsetattr(_KEYBOARD, termios.TCSAFLUSH, saved)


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
    count, is_past_heading = 0, False
    # Unbuffered, so that `select` sees all that is unread.
    with connection.makefile("rb", buffering=0) as stream, suppress(ConnectionResetError):
        while data := stream.readline(_MAX_LINE_BYTES):
            line = printable(data.decode("ascii", "backslashreplace").removesuffix("\n"))
            for prefix, kind in ((REFUSED, InputError), (FAILED, Error)):
                if not count and line.startswith(prefix):
                    raise kind(line.removeprefix(prefix))
            yield line
            count += 1
            # Cautions, the heading and the first row come at once. Any later row is waited for.
            if is_past_heading:
                sources = [connection.fileno(), *([] if keyboard is None else [keyboard])]
                if keyboard in select.select(sources, [], [])[0]:
                    return
            is_past_heading |= is_endless and line == WATCH_HEADING
    if is_endless or not count:
        raise Error("the daemon has stopped")


def _connect(state_dir: Path) -> socket.socket | None:
    connection = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    connection.settimeout(_ANSWER_TIMEOUT_S)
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
