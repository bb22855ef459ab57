"""The output of ping, in any language. Only a reply from the target counts as delivered.

On Linux, macOS and BSD, lines carry sequence numbers. The heading shows whether they start at 0 or
at 1, and the summary how many were sent, so losses at either end count. Windows prints one line for
each packet and no number. Several runs in a file are read with breaks between them.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import takewhile

import numpy as np

from edgeplc._core.runs import Runs, encode_runs
from edgeplc._errors import InputError
from edgeplc.files.byte_source import ByteSource
from edgeplc.formats.columns.counters import BREAK, LossCounter, report_events
from edgeplc.formats.readers.kind import FileKind
from edgeplc.formats.readers.text.table import line_batches
from edgeplc.formats.reading import Reading, leave_out

_MODULUS = 1 << 16
_MAX_LINE_CHARACTERS = 400
_ADDRESS = r"(\d{1,3}(\.\d{1,3}){3}|[0-9a-f]{0,4}:[0-9a-f]{0,4}:[0-9a-f:]*[0-9a-f])"

_HEADING = re.compile(r"\bPING6?[ (].*\d")
_STARTS_AT_0 = re.compile(r"PING6\(|(\)|\d\.\d+): \d+ data bytes")
_NUMBERED = re.compile(r"\bicmp_[rs]eq[= ](\d{1,12})|: seq=(\d{1,12}) ttl=| : \[(\d{1,12})\], ")
_ANSWER = re.compile(r"(?i)\b(ttl|hlim)=\d|([=<]|bytes, )[\d.,]+ ?ms")
_SUMMARY = re.compile(
    r"(?:^|\s)(\d{1,12})(?: [^\d,，=]{1,40})?[,，] ?(?:[^\d,，=]{1,20} )?(\d{1,12})"
    r"(?: [^\d,，=]{1,40})?[,，].*%"
)
_CUT = re.compile(r"(?i)\W*(\.\.\.|…|snip)\W*$")

_WINDOWS_HEADING = re.compile(rf"{_ADDRESS}.*[:：]\s*$")
_WINDOWS_REPLY = re.compile(rf"{_ADDRESS}.*: .*[=<] ?\d+ ?[^\s\d]{{1,4}}( +TTL=\d+)?\s*$")
_WINDOWS_SUMMARY = re.compile(r"= (\d{1,12})[^\w=][^=]*= (\d{1,12})[^\w=][^=]*= (\d{1,12})\b")
# A failure is a sentence. The ideographic full stop is also given as the code pages of China and
# Japan garble it.
_WINDOWS_FAILURE = re.compile(r"[^\W\d].*(\.|。|¡£|¡C|\ufffdB)\s*$")
_PROMPT = re.compile(r"^(PS )?[A-Za-z]:\\|^\s*[#(]|Microsoft")


def _head_lines(source: ByteSource) -> list[str]:
    lines = source.head_text[:20_000].split("\n")
    return [line[:_MAX_LINE_CHARACTERS] for line in lines if line.strip()][:100]


def _is_numbered(lines: list[str]) -> bool:
    numbered = sum(bool(_NUMBERED.search(line)) for line in lines)
    has_heading = any(map(_HEADING.search, lines[:10]))
    return numbered > len(lines) / 4 or (
        has_heading and bool(numbered or any(map(_SUMMARY.search, lines)))
    )


def _recognise(source: ByteSource, reading: Reading) -> str | None:
    lines = _head_lines(source)
    if reading.request.column is not None or source.head_text.lstrip().startswith(("{", '["')):
        return None
    if (
        sum(line.lstrip().startswith(("#", "%")) or not line.strip("01? ") for line in lines)
        > len(lines) / 2
    ):
        return None  # Bits, under a comment that quotes ping.
    if _is_numbered(lines):
        return "it has ping's lines with icmp_seq"
    replies = sum(bool(_WINDOWS_REPLY.search(line)) for line in lines)
    timeouts = sum("Request timed out." in line and "," not in line for line in lines)
    has_heading = any(_WINDOWS_HEADING.search(line) and "ping" in line.lower() for line in lines)
    failures = sum(bool(_WINDOWS_FAILURE.search(line)) for line in lines)
    is_windows = replies + (failures if has_heading or replies else timeouts) > len(lines) / 2
    is_short_run = has_heading and any(map(_WINDOWS_SUMMARY.search, lines))
    return "it has the lines of Windows' ping" if is_windows or is_short_run else None


def _read(source: ByteSource, reading: Reading) -> Iterator[Runs]:
    reading.speak_of_packets()
    if reading.request.column is not None or reading.request.format not in ("auto", "ping"):
        unwanted = "format" if reading.request.column is None else "column"
        raise InputError("it is the output of ping", leave_out(unwanted))
    batches = (
        [line[:_MAX_LINE_CHARACTERS] for line in lines] for lines in line_batches(source.text())
    )
    lines = _head_lines(source)
    if _is_numbered(lines):
        return _read_numbered(batches, reading)
    above = takewhile(lambda line: not _WINDOWS_REPLY.search(line), lines[:5])
    return _read_windows(batches, has_heading=any(map(_WINDOWS_HEADING.search, above)))


class _NumberedRun:
    def __init__(self, events: Counter[str], heading: str | None) -> None:
        self._events, self._arrived_before = events, events["arrived"]
        self.counter = LossCounter(events, _MODULUS, may_be_garbled=False)
        self.has_heading = heading is not None
        self._first = None if heading is None else int(not _STARTS_AT_0.search(heading))
        self.is_empty = True
        self._lowest: int | None = None

    def add(self, number: int, has_arrived: bool) -> None:
        if self.is_empty and self._first is not None and number > self._first:
            self.counter.add(self._first, has_arrived=False)
        self._lowest = number if self.is_empty else self._lowest
        self.is_empty = False
        self.counter.add(number % _MODULUS, has_arrived)

    def close(self, sent: int, received: int, reading: Reading) -> None:
        self.counter.settle()
        replies = self._events["arrived"] - self._arrived_before
        if not self.has_heading:
            # These may be an excerpt, unless they start the count and hold every reply.
            if replies != received or self._lowest not in (0, 1):
                reading.notes.append("without ping's heading, losses at the ends are not counted")
                return
        elif replies != received:
            raise InputError(
                f"ping's summary has {received:,} replies, but {replies:,} are listed: "
                "every reply needs its line, so run ping without -q or -f and cut nothing out"
            )
        if sent:
            if self.is_empty:
                self.add(self._first or 0, has_arrived=False)
            self.counter.extend_to(sent)


def _read_numbered(batches: Iterable[list[str]], reading: Reading) -> Iterator[Runs]:
    events: Counter[str] = Counter()
    run, unsummed = _NumberedRun(events, None), 0
    needs_break, marked_duplicates, cuts = False, 0, 0

    def taken(*, is_final: bool) -> Iterator[Runs]:
        nonlocal needs_break
        runs = run.counter.take(is_final=is_final)
        if runs.symbols.size:
            yield from [BREAK] * needs_break + [runs]
            needs_break = is_final

    for lines in batches:
        for line in lines:
            if numbered := _NUMBERED.search(line):
                is_reply = _ANSWER.search(line, numbered.end() - 4) and "BAD CHECKSUM" not in line
                run.add(int("".join(numbered.groups(""))), bool(is_reply))
                marked_duplicates += "DUP!" in line
            elif _HEADING.search(line):
                unsummed += not run.is_empty
                yield from taken(is_final=True)
                run = _NumberedRun(events, line)
            elif _CUT.match(line):
                cuts += 1
                yield from taken(is_final=True)
                run = _NumberedRun(events, None)
            elif summary := _SUMMARY.search(line):
                run.close(int(summary[1]), int(summary[2]), reading)
                yield from taken(is_final=True)
                run = _NumberedRun(events, None)
        yield from taken(is_final=False)
    yield from taken(is_final=True)
    report_events(events, reading)
    reading.note_count("cuts, read as breaks", cuts)
    if unsummed or not run.is_empty:
        if events["duplicates"] - marked_duplicates > 5 + events["arrived"] // 4:
            raise InputError(
                "many numbers come again without ping's DUP!, so these are the lines of several "
                "runs: keep one host's, with each run's heading and summary"
            )
        reading.notes.append("without ping's summary, losses after the last line cannot be seen")


def _is_failure(line: str) -> bool:
    is_sentence = _WINDOWS_FAILURE.search(line.rstrip('" ')) or "timed out" in line
    return bool(is_sentence) and not _PROMPT.search(line)


def _read_windows(batches: Iterable[list[str]], *, has_heading: bool) -> Iterator[Runs]:
    """Windows counts "unreachable" as received, so only its count of packets sent is checked."""
    packets, is_under_heading = 0, False
    # Above the first heading, a sentence is a title unless the log has no headings.
    has_started = not has_heading
    for lines in batches:
        symbols = bytearray()
        for line in lines:
            is_reply = _WINDOWS_REPLY.search(line)
            if not is_reply and (summary := _WINDOWS_SUMMARY.search(line)):
                # Ctrl-C may come between a request and its line.
                if not 0 <= int(summary[1]) - packets <= 1:
                    raise InputError(
                        f"ping's summary has {int(summary[1]):,} packets, but {packets:,} are "
                        "listed: keep every line of the run, or remove the summary"
                    )
                is_under_heading = has_started = False
            elif not is_reply and (_WINDOWS_HEADING.search(line) or _CUT.match(line)):
                is_under_heading = has_started = True
            elif is_reply or (has_started and _is_failure(line)):
                if is_under_heading and packets:
                    yield from (encode_runs(np.frombuffer(bytes(symbols), np.uint8)), BREAK)
                    symbols, packets = bytearray(), 0
                symbols.append(not is_reply)
                packets, is_under_heading, has_started = packets + 1, False, True
        yield encode_runs(np.frombuffer(bytes(symbols), np.uint8))


KIND = FileKind(("ping",), _recognise, _read)
