"""Digits, run notation, rows and tables."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError, Option
from edgeplc.files.byte_source import ByteSource, source_of
from edgeplc.formats.columns.series import SAMPLE_VALUES
from edgeplc.formats.marks import COMMENT_PREFIXES, marked_level_dbfs
from edgeplc.formats.readers.kind import FileKind
from edgeplc.formats.readers.text import digits, rows, table
from edgeplc.formats.readers.text.layout import Layout, find_layout
from edgeplc.formats.reading import Reading

MAX_COMMENT_LINE_CHARACTERS = 4096
_OWN_COMMENT = re.compile(f"(?m)^(?:{'|'.join(map(re.escape, COMMENT_PREFIXES))}).*")
_OWN_DATA = re.compile(r"[0-7?\n]*|\n*[0-7?]\^[0-9?^ \n]*")
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f\x7f]")


def _recognise(source: ByteSource, _: Reading) -> str | None:
    text = source.head_text
    controls = len(_CONTROL_CHARACTER.findall(text))
    if controls <= len(text) // 1000 and text.count("ÿ") < len(text) / 4:
        return "it is text"
    if text.startswith(("0", "1")) and sum(map(text.count, "01\n")) > len(text) / 2:
        return "it is digits with a damaged patch"  # Which is refused by its line.
    return None


def _read(source: ByteSource, reading: Reading) -> Iterator[Runs]:
    if reading.request.format == "column":
        raise InputError(Option("format", "column"), " is for a file of variables, not for text")
    if reading.request.format == "row" and reading.request.column is not None:
        line = rows.one_line(source.text(), str(reading.request.column))
        reading.request = replace(reading.request, format="auto", column=None)
        return _read(source_of(text.encode() for text in line), reading)
    head, text = source.head_text, _without_own_comments(source.text(), reading)
    reading.virtual_probe_dbfs = marked_level_dbfs(head)
    if _is_written_by_edgeplc(head) and reading.request.format in ("auto", "text", "runs"):
        return _read_own_text(text, reading)
    if reading.request.leaves_layout_open and reading.request.column is None:
        text = rows.without_a_pair(head, text, reading)
    if reading.request.format == "auto" and not reading.request.wants_numbers:
        stated = digits.find_stated_length(head, source.is_whole, reading.request.symbols)
        if stated is not None:
            head, text = "".join(stated.blanked([head])), stated.blanked(text)
            return stated.checked(_read_text(head, source.is_whole, text, reading), reading)
    return _read_text(head, source.is_whole, text, reading)


def _is_written_by_edgeplc(head: str) -> bool:
    data, comments = _OWN_COMMENT.subn("", head)
    # The head may end in the first characters of a comment.
    return comments > 0 and _OWN_DATA.fullmatch(re.sub(r"\n#.*\Z", "", data)) is not None


def _read_own_text(text: Iterator[str], reading: Reading) -> Iterator[Runs]:
    """Its lines end wherever a comment was due, so their lengths say nothing of a layout."""
    start, skipped_lines = "", 0
    while len(start) < 2 and (chunk := next(text, None)) is not None:
        data = (start + chunk).lstrip("\n")
        start, skipped_lines = data, skipped_lines + len(start + chunk) - len(data)
    wanted = reading.request.format
    reading.format = wanted if wanted != "auto" else "runs" if start[1:2] == "^" else "text"
    reading.refuse_column()
    read = digits.read_digits if reading.format == "text" else digits.read_run_notation
    return read(chain([start], text), Layout(reading.format, skipped_lines), reading)


def _without_own_comments(chunks: Iterable[str], reading: Reading) -> Iterator[str]:
    """The same lines, but edgeplc's comments are emptied, and their text goes to `reading`."""

    def kept(comment: re.Match[str]) -> str:
        if len(comment[0]) > MAX_COMMENT_LINE_CHARACTERS:
            reading.discarded_comments += 1
        else:
            reading.add_comment(comment[0].rstrip())
        return ""

    # `held` is an unfinished line that is, or may yet become, a comment.
    held, is_inside_a_line = "", False
    for chunk in filter(None, chunks):
        rest, end, text = chunk.partition("\n") if is_inside_a_line else ("", "", held + chunk)
        last = text[text.rfind("\n") + 1 :]
        may_be_comment = any(prefix.startswith(last[: len(prefix)]) for prefix in COMMENT_PREFIXES)
        is_inside_a_line = not may_be_comment or bool(rest and not end)
        held = "" if is_inside_a_line else last[: MAX_COMMENT_LINE_CHARACTERS + 1]
        text = text if is_inside_a_line else text.removesuffix(last)
        yield rest + end + (_OWN_COMMENT.sub(kept, text) if "#" in text else text)
    yield _OWN_COMMENT.sub(kept, held)
    reading.note_count("comments past the limit, not used", reading.discarded_comments)


def _read_text(head: str, is_whole: bool, text: Iterable[str], reading: Reading) -> Iterator[Runs]:
    layout = find_layout(head, is_whole, reading.request)
    reading.format = "row" if layout.format == "list" else layout.format
    headings = [line for line in head.split("\n")[: layout.skipped_lines] if line.strip()]
    if sum(not line.startswith(COMMENT_PREFIXES) for line in headings) > any(layout.names):
        reading.notes.append(f"the values start on line {layout.skipped_lines + 1}")
    chunks = _skip_lines(text, layout.skipped_lines)
    if layout.format == "csv":
        is_all_seen = is_whole and head.count("\n") < SAMPLE_VALUES
        return table.read_column(chunks, layout, reading, is_all_seen=is_all_seen)
    if layout.format == "list":
        return table.read_list(chunks, layout, reading)
    reading.refuse_column()
    if layout.format == "row":
        return table.read_row(chunks, layout, reading)
    read = digits.read_digits if layout.format == "text" else digits.read_run_notation
    return read(chunks, layout, reading)


def _skip_lines(chunks: Iterable[str], count: int) -> Iterator[str]:
    for chunk in chunks:
        *skipped, rest = chunk.split("\n", count)
        count -= len(skipped)
        if count == 0:
            yield rest


KIND = FileKind(("text", "csv"), _recognise, _read)
