"""Files that are known but not read, and what to do with each."""

import re
from collections.abc import Iterator

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.files.byte_source import ByteSource
from edgeplc.files.kinds import Holds
from edgeplc.formats.readers.kind import FileKind
from edgeplc.formats.reading import Reading

_IPERF = re.compile(
    r'(?m)^\[ *ID\].*Interval +Transfer|"version":\s*"iperf'
    r"|^\[ *\d+\] +[\d.]+- ?[\d.]+ +sec |^\d{14}[\d.]*,([^,\n]+,){5}\d+\.\d+-\d+\.\d+,"
)


def _recognise(source: ByteSource, _: Reading) -> str | None:
    if source.kind and Holds.ERRORS not in source.kind.holds:
        return str(source.kind.refusal())
    if _IPERF.search(source.head_text):
        return (
            "this is the output of iperf, which counts the losses of each interval but not their "
            "order: log each packet's sequence number instead, or use ping"
        )
    return None


def _refuse(source: ByteSource, reading: Reading) -> Iterator[Runs]:
    raise InputError(_recognise(source, reading))


KIND = FileKind(("unknown",), _recognise, _refuse, is_marked=True)
