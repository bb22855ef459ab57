"""Text with one character a bit, the paper's run notation, and a length stated before the bits."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from edgeplc._core.runs import Runs, encode_runs
from edgeplc._errors import InputError
from edgeplc.formats.readers.text.layout import Layout
from edgeplc.formats.reading import Reading, give
from edgeplc.model.sequence import GAP, MAX_BITS

# Besides white space: Ctrl-Z, and the marks and invisible spaces that joining or pasting leaves.
_BLANKS = " \t\n\v\f\x1a\xa0\u200b\u202f\ufeff"
_BLANK_BYTES = _BLANKS.encode("ascii", "ignore")
_WIDE_BLANK = re.compile("[\xa0\u200b\u202f\ufeff]")
_STRAY = 254
_RUN = re.compile(r"([0-9?])\^(?:([0-9]{1,19})|\{([0-9]{1,19})\}|\(([0-9]{1,19})\))")
_RUN_TOKEN = re.compile(rf"[^{_BLANKS},;$}}]+\}}?|\}}")
_MAX_TOKEN_CHARACTERS = 64
# After any comments: a length or a shape alone on its line, or a length before single values.
_STATED = re.compile(
    r"(?:[ \t]*(?:[#%].*)?\n){0,100}[ \t]*"
    r"(?P<stated>[1-9][0-9]{0,14}(?:[ \t,;]+[1-9][0-9]{0,14})?(?=[ \t,;]*\n)"
    r"|[1-9][0-9]{1,14}[ \t,;]+(?=(?:[0-7][ \t,;]+){8}))[ \t,;]*"
)
_VALUE = re.compile(r"[^\s,;\[\]]+")
_SYMBOLS = re.compile(r"[0-7?]+|[0-7]\.0*")


def read_digits(chunks: Iterable[str], layout: Layout, reading: Reading) -> Iterator[Runs]:
    allowed = "01234567"[: reading.request.symbols] + "?"
    table = bytearray([_STRAY]) * 256
    for symbol, character in zip([*range(reading.request.symbols), GAP], allowed, strict=True):
        table[ord(character)] = symbol
    line, column = layout.skipped_lines + 1, 0
    for chunk in cut_after(chunks, "\n") if layout.is_one_a_line else chunks:
        if layout.is_one_a_line and (at := chunk.replace("1", "0").find("00")) >= 0:
            line, column = _advance(line, column, chunk[:at])
            raise reading.stray(f"line {line}", chunk[at:].partition("\n")[0])
        narrow = chunk if chunk.isascii() else _WIDE_BLANK.sub(" ", chunk)
        symbols = narrow.encode().translate(table, _BLANK_BYTES)
        if _STRAY in symbols:
            at = next(i for i, c in enumerate(chunk) if c not in allowed and c not in _BLANKS)
            line, column = _advance(line, column, chunk[:at])
            raise reading.stray(f"line {line}, character {column + 1}", chunk[at])
        line, column = _advance(line, column, chunk)
        yield encode_runs(np.frombuffer(symbols, np.uint8))


def _advance(line: int, column: int, text: str) -> tuple[int, int]:
    last_end = text.rfind("\n")
    if last_end < 0:
        return line, column + len(text)
    return line + text.count("\n"), len(text) - last_end - 1


def read_run_notation(chunks: Iterable[str], layout: Layout, reading: Reading) -> Iterator[Runs]:
    line, total_bits = layout.skipped_lines + 1, 0
    for text in cut_after(chunks, _BLANKS + ",;}"):
        symbols, lengths = [], []
        for token in _RUN_TOKEN.finditer(text):
            run = _RUN.fullmatch(token[0])
            if not run or (run[1] != "?" and int(run[1]) >= reading.request.symbols):
                line += text.count("\n", 0, token.start())
                if run:
                    raise reading.stray(f"line {line}", run[1])
                raise InputError(f"line {line}: {token[0][:24]!r} is not a run such as 0^12")
            symbols.append(GAP if run[1] == "?" else int(run[1]))
            lengths.append(int(run[2] or run[3] or run[4]))
            total_bits += lengths[-1]
        if total_bits > MAX_BITS:
            raise InputError(f"the runs add up to more than the limit of {MAX_BITS:,} bits")
        line += text.count("\n")
        yield Runs(np.array(symbols, np.uint8), np.array(lengths, np.int64))


def cut_after(chunks: Iterable[str], separators: str) -> Iterator[str]:
    """The same text, cut only after a separator or inside a token too long to be a value."""
    rest = ""
    for chunk in chunks:
        text = rest + chunk
        cut = max(map(text.rfind, separators)) + 1
        if len(text[cut:].strip()) > _MAX_TOKEN_CHARACTERS or len(rest) > len(chunk) + (1 << 16):
            cut = len(text)
        yield text[:cut]
        rest = text[cut:]
    yield rest


class StatedLength(NamedTuple):
    """A count such as 1000 before the bits themselves, which must not become four more."""

    bits: int
    #: Where it stands in the text.
    start: int
    end: int
    #: Its digits could also be bits.
    is_digits: bool

    def blanked(self, chunks: Iterable[str]) -> Iterator[str]:
        offset = 0
        for chunk in chunks:
            start, end = (min(max(at - offset, 0), len(chunk)) for at in (self.start, self.end))
            offset += len(chunk)
            yield chunk[:start] + " " * (end - start) + chunk[end:] if end > start else chunk

    def checked(self, pieces: Iterable[Runs], reading: Reading) -> Iterator[Runs]:
        bits = 0
        for runs in pieces:
            bits += int(runs.lengths.sum())
            yield runs
        if bits != self.bits:
            remedy = [give("if that number is bits too", format="text")] * self.is_digits
            raise InputError(
                f"it starts with the length {self.bits}, but {bits:,} bits follow", *remedy
            )
        reading.notes.append("the first number is the length")


def find_stated_length(head: str, is_whole: bool, symbols: int) -> StatedLength | None:
    match = _STATED.match(head)
    if match is None:
        return None
    numbers = re.findall("[0-9]+", match["stated"])
    bits, rest = math.prod(map(int, numbers)), head[match.end() :]
    values = _VALUE.findall(rest)
    if bits < 10 or not values or not all(map(_SYMBOLS.fullmatch, values[:-1][:200] or values)):
        return None
    if re.search(f"[{symbols}-9]", "".join(values[:200])):
        return None
    following = sum(1 if "." in value else len(value) for value in values)
    if is_whole and numbers == [str(following), str(rest.count("1"))]:
        bits = following  # The length, and then the number of errors.
    is_digits = int(max("".join(numbers))) < symbols
    # Wrapped digits never have a first line shorter than the second, or one number unlike the rest.
    next_line = rest.lstrip().partition("\n")[0].strip()
    stands_out = len(next_line) > len(match["stated"]) or len(values[0]) == 1
    is_round = not is_digits or bool(re.fullmatch("1+0{2,}", str(bits)))
    if is_whole:
        is_length = bits == following or (
            stands_out and is_round and bits / 2 < following < 2 * bits
        )
    else:
        is_length = (
            stands_out and is_round and bits >= following and len(next_line) != len(numbers[0])
        )
    if not is_length or (len(next_line) == len(match["stated"]) and is_digits):
        return None
    return StatedLength(bits, match.start("stated"), match.end(), is_digits and "," not in rest)
