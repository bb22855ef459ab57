"""Log lines that carry a sequence number as `seq=12` or `fcnt: 12`, among any other text."""

import re
from collections.abc import Iterator

import numpy as np

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.files.byte_source import ByteSource
from edgeplc.formats.columns import remedies, words
from edgeplc.formats.columns.cells import cell_count
from edgeplc.formats.columns.choice import choose
from edgeplc.formats.columns.decoding import ValueBatch, decode
from edgeplc.formats.columns.objections import marks_losses
from edgeplc.formats.columns.series import SAMPLE_VALUES, ValueSeries
from edgeplc.formats.readers.kind import FileKind
from edgeplc.formats.readers.text.table import line_batches
from edgeplc.formats.reading import Reading, give

_NUMBER = r"(0x[0-9a-f]{1,13}|[0-9]{1,15})\b"
_KEY = re.compile(r"""\b([A-Za-z_]{1,32})["']? ?[=:] ?["']?\w""")
# A key with a number or a denial, a key before any other word but a yes, or a digit.
_SAYS_NOTHING = re.compile(
    r"""(?i)\b\w+["']? ?[=:]( ?["']?([-\d][^\s,;]*|(false|no|none|null)\b(?! [a-z]+( |$)))"""
    r"|(?!true|yes)(?=\S))|\d"
)
_MIN_LINES, _MAX_KEYS = 3, 16


def _field(key: str, value: str) -> re.Pattern[str]:
    return re.compile(rf"""\b{re.escape(key)}["']? ?[=:] *["']?{value}""", re.IGNORECASE)


def _keys(source: ByteSource) -> list[str]:
    return list(dict.fromkeys(_KEY.findall(source.head_text[:20_000])))


def _flag_keys(source: ByteSource) -> list[str]:
    """Those that tell of an outcome by a number, as `lost=1` does."""
    start = source.head_text[:20_000]
    keys = (key for key in _keys(source) if words.outcome(key) is not None)
    return [key for key in keys if len(_field(key, _NUMBER).findall(start)) >= _MIN_LINES]


def _series(source: ByteSource, keys: list[str]) -> list[ValueSeries]:
    """The numbers under each key, on the first lines that have the first key."""
    fields = [_field(key, _NUMBER) for key in keys]
    lines = list(
        filter(fields[0].search, source.head_text.split("\n", SAMPLE_VALUES)[:SAMPLE_VALUES])
    )
    is_all_seen = source.is_whole and source.head_text.count("\n") < SAMPLE_VALUES
    return [
        ValueSeries.of_cells(
            key,
            key,
            ["".join(field.findall(line)[:1]) for line in lines],
            len(lines) if is_all_seen else None,
        )
        for key, field in zip(keys, fields, strict=True)
    ]


def _chosen_key(source: ByteSource, reading: Reading) -> str | None:
    """The key that was asked for, or else one that is named like a counter on most lines."""
    start, wanted = source.head_text[:20_000], reading.request.wanted_name or ""
    if reading.request.sequence is not None:
        keys, min_lines = [wanted] * (not wanted.isdecimal()), _MIN_LINES
    elif reading.request.leaves_layout_open and reading.request.column is None:
        keys = list(filter(words.names_a_counter, _keys(source)))
        has_symbols = re.search(r"(?m)(^|[,;\t ])[01]([,;\t ]|$)", start.replace(": ", ":"))
        min_lines = len(start) if has_symbols else max(_MIN_LINES, start.count("\n") // 2)
    elif reading.request.leaves_layout_open and wanted in _flag_keys(source):
        return wanted
    else:
        return None
    return next(
        (key for key in keys if len(_field(key, _NUMBER).findall(start)) >= min_lines), None
    )


def _remark(line: str) -> str:
    """What a line says besides its keys and numbers, so that `lost=0` tells of no loss."""
    return _SAYS_NOTHING.sub("", line[:400])


def _recognise(source: ByteSource, reading: Reading) -> str | None:
    key = _chosen_key(source, reading)
    return f"its lines carry a number under {key}" if key else None


def _read(source: ByteSource, reading: Reading) -> Iterator[Runs]:
    key = _chosen_key(source, reading) or ""
    everything = _series(source, list(dict.fromkeys([key, *_flag_keys(source)]))[:_MAX_KEYS])
    if reading.request.wanted_name is None:
        by_counter = give(f"if the numbers that {key} skips are losses", sequence=key)
        by_flag = remedies.as_errors(list(filter(marks_losses, everything)), reading)
        offered = [by_counter, *by_flag] if everything[0].skips else [*by_flag, by_counter]
        raise InputError("it is a log", *offered)
    number = _field(key, _NUMBER)
    sender_key = next(filter(words.names_a_sender, _keys(source)), None)
    if sender_key:
        everything.append(ValueSeries.of_cells(sender_key, sender_key, [], everything[0].size))
    sender = _field(sender_key or "", r"([\w:.-]+)")

    remarks = [_remark(line) for line in source.head_text.split("\n") if number.search(line)]
    lists_sending = len(set(map(words.tells_of_sending, remarks))) == 2

    def has_arrived(line: str) -> bool:
        remark = _remark(line)
        return words.outcome(remark) != 1 and not (lists_sending and words.tells_of_sending(remark))

    def batches() -> Iterator[ValueBatch]:
        for lines in line_batches(source.text()):
            found = [match for match in map(number.search, lines) if match]
            numbers = np.array([cell_count(match[1]) for match in found], float)
            senders = ["".join(sender.findall(match.string)[:1]) for match in found if sender_key]
            arrivals = np.array([has_arrived(match.string) for match in found], bool)
            yield ValueBatch(numbers, np.array(senders) if sender_key else None, arrivals)

    reading.unit = "packet"
    return decode(choose(everything, reading), batches(), reading)


KIND = FileKind(("log",), _recognise, _read)
