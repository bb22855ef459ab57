"""The comment lines that edgeplc writes into `text` and `runs` error files.

    # virtual probe at -50 dBFS
    # mains at bit 8400: 12.2371 cycles from a rising zero crossing, 700.117 bits a cycle
    # caution (clipping): The recorder clipped 12 samples. ...

The bit is counted among the measured ones, from 0. A line that is not understood is a comment.
"""

import re
from collections.abc import Iterable
from typing import cast, get_args

from edgeplc._cautions import Caution, CautionKind, for_payload
from edgeplc.model.sequence import Anchor
from edgeplc.noise.phase import SINE_EPOCH

#: A line that starts with one of these may stand anywhere in such a file.
COMMENT_PREFIXES = ("# virtual probe", "# mains", "# caution")
_PROBE = re.compile(r"(?m)^# virtual probe at (-?\d{1,4}(?:\.\d{1,20})?(?:e-\d{1,3})?) dBFS\b")
_MAINS = re.compile(
    r"# mains at bit (\d{1,16}): (-?\d{1,12}\.\d{1,9}) cycles from a rising zero crossing, "
    r"([1-9]\d{0,11}\.\d{1,9}) bits a cycle"
)
_CAUTION = re.compile(rf"# caution \(({'|'.join(get_args(CautionKind))})\): (.*\S)")


def probe_line(level_dbfs: float) -> bytes:
    return f"# virtual probe at {level_dbfs:g} dBFS\n".encode()


def line_of(mark: Anchor | Caution) -> bytes:
    if isinstance(mark, Caution):
        return f"# caution ({mark.kind}): {mark.message}\n".encode()
    return (
        f"# mains at bit {mark.bit}: {mark.cycles:.4f} cycles from a rising zero crossing, "
        f"{1 / mark.cycles_per_bit:.4f} bits a cycle\n"
    ).encode()


def marked_level_dbfs(head: str) -> float | None:
    found = _PROBE.search(head)
    return float(found[1]) if found else None


def anchors_in(comments: Iterable[str]) -> list[Anchor]:
    return [
        Anchor(int(found[1]), float(found[2]), 1 / float(found[3]), SINE_EPOCH, True)
        for found in map(_MAINS.match, comments)
        if found
    ]


def cautions_in(comments: Iterable[str]) -> tuple[Caution, ...]:
    matches = filter(None, map(_CAUTION.match, comments))
    return for_payload(Caution(cast(CautionKind, found[1]), found[2]) for found in matches)
