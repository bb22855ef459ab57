"""Turns the bytes from a terminal into lines. Whatever comes, it holds one short line at most."""

import re
from typing import Literal

MAX_LINE_CHARS = 70
LINE_END = re.compile(rb"[\r\n]")

_BACKSPACES = b"\b\x7f"
_CLEARS = b"\x03\x15"  # Ctrl-C and Ctrl-U
_ESCAPE = 0x1B
_RUB_OUT = "\b \b"


class LineEditor:
    def __init__(self) -> None:
        self._line = ""
        self._is_too_long = False
        self._escape: Literal["begun", "in sequence"] | None = None

    def type(self, keys: bytes) -> str:
        """`keys` holds no line end. Returns the echo."""
        return "".join(map(self._type_key, keys))

    def spoil(self) -> None:
        """Marks the line as too long, for text that is not worth looking at."""
        self._is_too_long = True

    def take(self) -> str | None:
        """Ends the line. None if it was too long."""
        line = None if self._is_too_long else self._line
        self._line, self._is_too_long, self._escape = "", False, None
        return line

    def _type_key(self, key: int) -> str:
        if self._is_part_of_escape(key):
            return ""
        if key in _BACKSPACES or key in _CLEARS:
            kept = self._line[:-1] if key in _BACKSPACES else ""
            echo = _RUB_OUT * (len(self._line) - len(kept))
            self._line, self._is_too_long = kept, False
            return echo
        character = " " if key == ord("\t") else chr(key)
        if not " " <= character <= "~":
            return ""
        if len(self._line) >= MAX_LINE_CHARS:
            self._is_too_long = True
            return ""
        self._line += character
        return character

    def _is_part_of_escape(self, key: int) -> bool:
        """Arrow and function keys send ESC, [ or O, any parameters, and one final character."""
        stage, self._escape = self._escape, None
        if key == _ESCAPE:
            self._escape = "begun"
        elif (stage == "begun" and key in b"[O") or (stage == "in sequence" and 32 <= key < 64):
            self._escape = "in sequence"
        return self._escape is not None or stage == "in sequence"
