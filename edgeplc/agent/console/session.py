"""One conversation, with no I/O: bytes and the time go in, and bytes come out.

Noise, and a far end that echoes, would keep a naive console answering itself for ever. So after a
screenful of input with neither a command nor a pause in it, the session is muted until the next
pause: it still obeys commands, but echoes nothing and complains of nothing.
"""

import math

from edgeplc._errors import InputError
from edgeplc.agent.console.commands import Commands
from edgeplc.agent.console.line_editor import LINE_END, MAX_LINE_CHARS, LineEditor
from edgeplc.agent.console.protocol import PROMPT, REFUSED
from edgeplc.agent.console.screens import caution_lines, watch_row

MAX_OUTPUT_BYTES = 65536
PAUSE_S = 0.5
_MUTE_AFTER_BYTES = 400
_MAX_ROWS_PER_S = 4
_PAIRED_LINE_END = {b"\r": b"\n", b"\n": b"\r"}


class Session:
    def __init__(self, commands: Commands, *, is_terminal: bool) -> None:
        """A terminal gets an echo, a prompt and CR LF. A program gets answers alone."""
        #: Bytes waiting to be sent. The transport deletes those that it has written.
        self.output = bytearray()
        self.is_watching = False
        self._commands, self._is_terminal = commands, is_terminal
        self._discards = commands.health.discards
        self._editor = LineEditor()
        self._input = b""
        self._paired_end = b""
        self._heard_at = self._row_at = -math.inf
        self._row = ""
        #: The kinds of caution that this watch has shown.
        self._cautioned: set[str] = set()
        self._idle_bytes = 0
        self._is_muted = False
        if is_terminal:
            site = commands.status.state.config.site
            self._write(f"\nedgeplc at {site}\nType help for the commands.\n")
            self._echo(PROMPT)

    @property
    def has_input(self) -> bool:
        """While this is true, call `step` and not `receive`."""
        return bool(self._input)

    def receive(self, data: bytes, now_s: float) -> None:
        if now_s - self._heard_at >= PAUSE_S:
            self._idle_bytes = 0
            if self._is_muted:
                self._is_muted = False
                self._editor.take()
                self._echo(f"\n(noise ignored)\n{PROMPT}")
        self._input, self._heard_at = data, now_s

    def step(self, now_s: float) -> None:
        """Answers one command at most, so that no caller can hold up another."""
        if self._input:
            self._heard_at = now_s
        while self._input and not self._take_line():
            pass
        # A slow line gets fewer rows, not old ones.
        is_free = not (self.output and self._row)
        if self.is_watching and is_free and now_s - self._row_at >= 1 / _MAX_ROWS_PER_S:
            self._write_row(now_s)

    def _write_row(self, now_s: float) -> None:
        """A caution that is new since the watch began comes before the row."""
        state = self._commands.status.state
        if (row := watch_row(state)) != self._row:
            self._row, self._row_at = row, now_s
            new = [caution for caution in state.cautions if caution.kind not in self._cautioned]
            self._cautioned |= {caution.kind for caution in new}
            self._write("".join(f"{line}\n" for line in (*caution_lines(new), row)))

    def _take_line(self) -> bool:
        """Takes input up to a line end, and says whether that was a command."""
        found = LINE_END.search(self._input)
        length = found.start() if found else len(self._input)
        keys, end = self._input[:length], self._input[length : length + 1]
        self._input = self._input[length + 1 :]
        # Telnet and some terminal servers follow CR with NUL.
        keys = keys.lstrip(b"\0")
        if not keys and end in (b"", self._paired_end):
            self._paired_end = b""
            self._count_idle(length + len(end))
            return False
        self._paired_end = _PAIRED_LINE_END.get(end, b"")
        self._count_idle(length + len(end))
        if self.is_watching:
            self.is_watching = False
            self._echo(PROMPT)
            # A key that stops the watch does no more than that, but a whole line is obeyed.
            if not (keys and end):
                return False
        if len(keys) > _MUTE_AFTER_BYTES:
            self._editor.spoil()
        else:
            self._echo(self._editor.type(keys))
        return bool(end) and self._enter()

    def _count_idle(self, count: int) -> None:
        self._idle_bytes += count
        self._is_muted |= self._is_terminal and self._idle_bytes > _MUTE_AFTER_BYTES
        if self._is_muted:
            self._discards["noise bytes"] += count

    def _enter(self) -> bool:
        try:
            command = self._command()
        except InputError as error:
            self._echo("\n")
            if not self._is_muted:
                self._write(f"{REFUSED}{error}\n")
            self._echo(PROMPT)
            return False
        if command is None:
            self._echo(f"\n{PROMPT}")
            return False
        self._idle_bytes, self._row, self._row_at = 0, "", -math.inf
        self.is_watching = command == "watch"
        if self.is_watching:
            self._cautioned = {caution.kind for caution in self._commands.status.state.cautions}
        answer = "".join(f"{line}\n" for line in self._commands.answer(command))
        if self._is_terminal:
            answer = f"\n{answer}{'' if self.is_watching else PROMPT}"
        self._write(answer)
        return True

    def _command(self) -> str | None:
        if (line := self._editor.take()) is None:
            self._discards["long lines"] += 1
            raise InputError(f"the line is longer than {MAX_LINE_CHARS} characters")
        return self._commands.parse(line) if line.strip() else None

    def _echo(self, text: str) -> None:
        if self._is_terminal and not self._is_muted:
            self._write(text)

    def _write(self, text: str) -> None:
        """Queues output. When the buffer is full, the old output is dropped and the new kept."""
        if len(self.output) + len(text) > MAX_OUTPUT_BYTES:
            self._discards["unread bytes"] += len(self.output)
            self.output.clear()
            text = f"\n(unread output dropped)\n{text}"
        self.output += text.replace("\n", "\r\n" if self._is_terminal else "\n").encode("ascii")
