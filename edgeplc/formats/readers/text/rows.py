"""Sent and received bits on two lines of one file, which must not be joined into one sequence."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError, Option
from edgeplc.formats.columns import words
from edgeplc.formats.pair import are_sent_and_received
from edgeplc.formats.reading import Reading

_LINES, _CHARACTERS, _MIN_BITS = 20, 16384, 32
_LABEL = re.compile(r"""\s*["']?([^\W\d][^,;:=\t\n"']{0,40}?)["']?\s*[,;:=\t ]\s*(?=[\[01])""")
_FRACTION = re.compile(r"\.0*(e[+-]?0*)?", re.IGNORECASE)
_SEPARATORS = re.compile(r"""[\s,;|\[\]"']""")


def _split_label(line: str) -> tuple[str, str]:
    label = _LABEL.match(line)
    return (label[1], line[label.end() :]) if label else ("", line)


def _bits(values: str) -> NDArray[np.uint8] | None:
    digits = _SEPARATORS.sub("", _FRACTION.sub("", values))
    if len(digits) < _MIN_BITS or digits.strip("01"):
        return None
    return np.frombuffer(digits.encode(), np.uint8) - np.uint8(ord("0"))


def find_pair(lines: Sequence[str]) -> tuple[int, int] | None:
    """The numbers of the sent line and the received one, if the first two lines of bits are so."""
    found = []
    for number, line in enumerate(lines[:_LINES], 1):
        label, values = _split_label(line[:_CHARACTERS])
        if (bits := _bits(values)) is not None:
            found.append((number, words.names_sent_bits(label), bits))
    if len(found) < 2:
        return None
    (first, is_first_sent, ours), (second, is_second_sent, theirs) = found[:2]
    if is_first_sent == is_second_sent and not are_sent_and_received(ours, theirs):
        return None
    return (second, first) if is_second_sent else (first, second)


def without_a_pair(head: str, chunks: Iterable[str], reading: Reading) -> Iterator[str]:
    """The same text. The head is checked at once, and lines that start after it as they pass."""

    def refuse_pair(lines: Sequence[str]) -> None:
        if pair := find_pair(lines):
            sent, received = map(str, pair)
            raise InputError(
                f"lines {sent} and {received} are sent and received bits, not errors",
                reading.as_pair("", received, sent, format="row"),
            )

    def watched() -> Iterator[str]:
        starts = [""]
        for chunk in chunks:
            if len(starts) <= _LINES:
                before = len(starts), len(starts[-1])
                first, *others = chunk.split("\n", _LINES)
                starts[-1] += first[: _CHARACTERS - len(starts[-1])]
                starts += [line[:_CHARACTERS] for line in others]
                if len(starts) > before[0] or before[1] < _CHARACTERS == len(starts[-1]):
                    refuse_pair(starts)
            yield chunk

    refuse_pair(head.split("\n", _LINES))
    return iter(chunks) if head.count("\n") >= _LINES else watched()


def one_line(chunks: Iterable[str], wanted: str) -> Iterator[str]:
    """The values on the line of that number, without their label."""
    if not re.fullmatch("[1-9][0-9]{0,8}", wanted):
        raise InputError("with the format row, ", Option("column"), " takes the number of a line")
    to_skip, start = int(wanted) - 1, ""
    has_started = False
    for chunk in chunks:
        *skipped, rest = chunk.split("\n", to_skip)
        if to_skip := to_skip - len(skipped):
            continue
        text, end, _ = rest.partition("\n")
        if has_started:
            yield text
        elif len(start := start + text) > 64:
            has_started = True
            yield _split_label(start)[1]
        if end:
            break
    if not has_started:
        yield _split_label(start)[1]
