"""The console's thread, on a real pty and a real socket."""

import os
import socket
import termios
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from edgeplc._cautions import Caution
from edgeplc._errors import Error
from edgeplc.agent.console import client
from edgeplc.agent.console.server import MAX_CLIENTS, Console
from edgeplc.agent.status import Status
from support.commands import wait_until
from support.console import PROMPT, Terminal, assert_plain, daemon_state, link_report


def status_of(state_dir, **console):
    return Status(daemon_state({"state_dir": str(state_dir), "console": console}))


def status(state_dir):
    return " ".join(" ".join(client.ask(state_dir, "status")).split())


def open_files():
    names = []
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            names.append(str(link.readlink()).removesuffix(" (deleted)"))
    return names


def connect(state_dir):
    caller = socket.socket(socket.AF_UNIX)
    with client.file_address(state_dir) as address:
        caller.connect(address)
    return caller


@pytest.fixture
def terminal(tmp_path):
    with Terminal(tmp_path / "tty") as end, Console(status_of(tmp_path, port=str(end.path))):
        end.read_until(PROMPT)
        yield end


def test_the_port_and_the_socket_give_the_same_answers(terminal, tmp_path):
    for command in ("help", "link", "model", "efrd", "events", "config"):
        heard = terminal.ask(command)
        assert_plain(heard)
        assert heard.split("\r\n") == [command, *client.ask(tmp_path, command), PROMPT]
    assert termios.tcgetattr(terminal.slave)[4] == termios.B115200


def test_a_port_that_is_absent_then_plugged_in_and_pulled(tmp_path):
    with Console(status_of(tmp_path, port=str(tmp_path / "tty"))):
        for _ in range(2):
            wait_until(lambda: "No such file" in status(tmp_path))
            with Terminal(tmp_path / "tty") as end:
                end.read_until(PROMPT)
                assert "baud" in end.ask("status")
                end.send(b"efrd\r" * 100 + b"watch\r")
            # Held open, a USB adapter would come back under another name.
            wait_until(lambda: end.device not in open_files())


def test_a_port_that_cannot_serve_is_named_with_its_cause(terminal, tmp_path):
    (tmp_path / "file").touch()
    (other := tmp_path / "other").mkdir()
    for name, cause in (("file", "not a serial port"), ("tty", "another program has it")):
        with Console(status_of(other, port=str(tmp_path / name))):
            wait_until(lambda cause=cause: cause in status(other))


def test_a_reader_that_has_stopped_holds_nobody_up_and_nothing_spins(terminal, tmp_path):
    terminal.send(b"efrd\r" * 200 + b"events\r")
    wait_until(lambda: "unread bytes" in status(tmp_path))
    began_s = time.process_time()
    time.sleep(0.5)
    assert time.process_time() - began_s < 0.2
    terminal.read_until("No events")


def test_a_pty_that_echoes_falls_silent(terminal, tmp_path):
    heard = b"status\r"
    while heard or "noise bytes" not in status(tmp_path):
        terminal.send(heard)
        heard = terminal.read(0.05)
    terminal.send(b"\revents\r")
    terminal.read_until("No events")


def test_clients_are_served_together_up_to_the_limit(tmp_path):
    with Console(status_of(tmp_path)), ExitStack() as stack:
        callers = [stack.enter_context(connect(tmp_path)) for _ in range(MAX_CLIENTS)]
        callers[0].sendall(b"efrd\n" * 500)
        callers[1].sendall(b"half a li")
        for caller in callers[2:]:
            caller.sendall(b"watch\n")
        assert all(caller.recv(8) == b"time UTC" for caller in callers[2:])
        with pytest.raises(Error, match=f"already has {MAX_CLIENTS} clients"):
            status(tmp_path)
        callers[-1].close()
        assert "refused clients 1" in status(tmp_path)


def test_a_path_too_long_for_a_socket(tmp_path):
    (state_dir := tmp_path / ("d" * 200)).mkdir()
    with Console(status_of(state_dir)):
        assert "locked" in status(state_dir)
        assert (state_dir / "console.sock").stat().st_mode & 0o777 == 0o660
    assert not any(state_dir.iterdir())


def test_a_directory_that_takes_no_socket():
    """Not even root can make a file in /proc."""
    state_dir = Path(f"/proc/{os.getpid()}")
    with Console(status_of(state_dir)):
        assert "locked" in status(state_dir)
    assert not client.is_listening(state_dir)


def test_a_file_in_the_way_is_left_alone(tmp_path):
    (tmp_path / "console.sock").write_text("mine")
    with Console(status_of(tmp_path)):
        assert "locked" in status(tmp_path)
    assert (tmp_path / "console.sock").read_text() == "mine"


def test_a_deleted_socket_comes_back(tmp_path):
    with Console(status_of(tmp_path)):
        (tmp_path / "console.sock").unlink()
        wait_until(lambda: client.is_listening(tmp_path))


def test_a_watch_that_is_stopped_at_once_still_shows_its_cautions_and_one_row(tmp_path):
    state = status_of(tmp_path)
    state.update(link=link_report(cautions=(Caution("breaks", "Samples are missing. " * 5),)))
    with Console(state), Path(os.devnull).open("rb") as keyboard:
        *cautions, heading, row = client.ask(tmp_path, "watch", keyboard.fileno())
    assert cautions[0].startswith("Caution") and "SNR" in heading and "locked" in row
