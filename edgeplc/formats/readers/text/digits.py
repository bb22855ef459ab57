"""Text with one character a bit, and the paper's run notation."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from edgeplc._core.runs import Runs, encode_runs
from edgeplc._errors import InputError
from edgeplc.formats.readers.text.layout import Layout
from edgeplc.formats.reading import Reading
from edgeplc.model.sequence import GAP, MAX_BITS

# Besides white space: Ctrl-Z, and the marks and invisible spaces that joining or pasting leaves.
_BLANKS = " \t\n\v\f\x1a\xa0\u200b\u202f\ufeff"
_BLANK_BYTES = _BLANKS.encode("ascii", "ignore")
_WIDE_BLANK = re.compile("[\xa0\u200b\u202f\ufeff]")
_STRAY = 254
_RUN = re.compile(r"([0-9?])\^(?:([0-9]{1,19})|\{([0-9]{1,19})\}|\(([0-9]{1,19})\))")
_RUN_TOKEN = re.compile(rf"[^{_BLANKS},;$}}]+\}}?|\}}")
_LONGEST_TOKEN = 64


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
        if len(text[cut:].strip()) > _LONGEST_TOKEN or len(rest) > len(chunk) + (1 << 16):
            cut = len(text)
        yield text[:cut]
        rest = text[cut:]
    yield rest
