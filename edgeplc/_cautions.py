"""Faults of the recorder or the recording, which are said before any figure that they may spoil."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

CautionKind = Literal["breaks", "clipping", "quantisation", "resampled", "too_short"]

#: What each kind means. It stands in for a message that a payload has no room for.
MEANINGS: dict[CautionKind, str] = {
    "breaks": "Samples are missing.",
    "clipping": "The recorder clipped.",
    "quantisation": "The converter is too coarse.",
    "resampled": "The samples were resampled.",
    "too_short": "The recording is too short.",
}
MAX_MESSAGE_BYTES = 300


@dataclass(frozen=True)
class Caution:
    """A reason to doubt the figures that comes from the recorder, and not from the line."""

    kind: CautionKind
    #: One or two whole sentences: what was found, and what it does to the figures.
    message: str


def for_payload(cautions: Iterable[Caution]) -> tuple[Caution, ...]:
    """The first caution of each kind, with a message of bounded length."""
    messages: dict[CautionKind, str] = {}
    for caution in cautions:
        is_short = len(caution.message.encode()) <= MAX_MESSAGE_BYTES
        messages.setdefault(caution.kind, caution.message if is_short else MEANINGS[caution.kind])
    return tuple(Caution(kind, message) for kind, message in messages.items())
