import random

import pytest

from edgeplc.agent.console.commands import Commands
from edgeplc.agent.console.screens import HELP, ConsoleHealth
from edgeplc.agent.console.session import MAX_OUTPUT_BYTES, PAUSE_S, Session
from edgeplc.agent.status import Status
from support.console import PROMPT, assert_plain, daemon_state, link_report

NO_EVENTS = "No events since the daemon started.\r\n"


class Conversation:
    def __init__(self):
        self.status, self.health, self.now_s = Status(daemon_state()), ConsoleHealth(), 0.0
        self.session = Session(Commands(self.status, self.health), is_terminal=True)
        self.banner = self.take()

    def feed(self, data):
        self.session.receive(data, self.now_s)
        self.session.step(self.now_s)
        while self.session.has_input:
            self.session.step(self.now_s)

    def take(self):
        text = self.session.output.decode("ascii")
        self.session.output.clear()
        return text

    def say(self, data, piece_bytes=4096):
        for start in range(0, len(data), piece_bytes):
            self.feed(data[start : start + piece_bytes])
        return self.take()


@pytest.fixture
def talk():
    return Conversation()


@pytest.mark.parametrize("piece_bytes", [1, 4096])
@pytest.mark.parametrize("end", [b"\r", b"\n", b"\r\n", b"\n\r", b"\r\0"])
def test_any_line_end_and_case_gives_one_answer(talk, end, piece_bytes):
    heard = talk.say(b"EVents" + end + end + b" events " + end, piece_bytes)
    assert heard == f"EVents\r\n{NO_EVENTS}{PROMPT}\r\n{PROMPT} events \r\n{NO_EVENTS}{PROMPT}"


@pytest.mark.parametrize(
    ("keys", "echo"),
    [
        (b"\b\x7fevx\bents", "evx\b \bents"),
        (b"evx\x7fents", "evx\b \bents"),
        (b"ab\x15events", "ab\b \b\b \bevents"),
        (b"a\x03events", "a\b \bevents"),
        (b"\x1b[A\x1bOP\x1b[15;2~eve\xff\x00\x13nts", "events"),
        (b"\x1bevents", "events"),
    ],
)
def test_editing(talk, keys, echo):
    assert talk.say(keys + b"\r", 1) == f"{echo}\r\n{NO_EVENTS}{PROMPT}"


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        (b"!sh", 'unknown command "!sh"'),
        (b"status; reboot", "unknown command"),
        (b"config site x", "takes nothing"),
        (b"model 64qam", "one of bpsk, qpsk, 8psk, 16qam"),
        (b"y" * 70, "unknown command"),
        (b"events" + b" " * 70 + b"x", "longer than 70"),
    ],
)
def test_anything_else_is_refused_in_one_line(talk, line, complaint):
    heard = talk.say(line + b"\r")
    assert_plain(PROMPT + heard)
    assert complaint in heard.split("\r\n")[1] and heard.count("\n") == 2


def test_noise_is_counted_and_hardly_answered_and_a_command_still_is(talk):
    answered = talk.say(random.Random(1).randbytes(200_000))
    # A lone "?" in the noise asks for help.
    assert len(answered.replace("\r\n", "\n").replace(HELP, "")) < 400
    assert NO_EVENTS in talk.say(b"\revents\r")
    assert talk.health.discards["noise bytes"] > 199_000


def test_after_noise_and_a_pause_the_line_is_clean(talk):
    talk.say(b"x" * 1_000_000)
    talk.now_s += PAUSE_S
    assert talk.say(b"events\r", 1).endswith(f"{PROMPT}events\r\n{NO_EVENTS}{PROMPT}")


@pytest.mark.parametrize("piece_bytes", [1, 4096])
@pytest.mark.parametrize(
    "keys", ["", "a", "a\b", "\r", "help\r", "events\r", "watch\r", "efrd\r", "config\r" * 9]
)
def test_a_far_end_that_echoes_falls_silent(talk, keys, piece_bytes):
    heard = keys or talk.banner
    for _ in range(500):
        heard = talk.say(heard.encode(), piece_bytes)
    assert not heard


def test_a_reader_that_has_stopped_gets_the_newest_answer(talk):
    talk.feed(b"efrd\r" * 500 + b"events\r")
    heard = talk.take()
    assert len(heard) <= MAX_OUTPUT_BYTES and heard.endswith(NO_EVENTS + PROMPT)
    assert talk.health.discards["unread bytes"] > 300_000


def test_watch_shows_each_report_once_until_a_key(talk):
    assert talk.say(b"watch\r\n").count("06:00:00") == 1
    talk.session.step(1)
    assert not talk.take()
    talk.status.update(link=link_report(time="2026-03-01T06:00:05.000Z", locked=False))
    talk.session.step(2)
    assert talk.take().startswith("06:00:05  no signal")
    assert talk.say(b"q") == PROMPT
    assert NO_EVENTS in talk.say(b"events\r")
    assert NO_EVENTS in talk.say(b"watch\revents\r")


def test_a_screen_that_fails_does_not_end_the_session(talk):
    talk.status.update(models={"qpsk": object()})
    assert "failed: model cannot be shown" in talk.say(b"model\r")
    assert NO_EVENTS in talk.say(b"events\r")
