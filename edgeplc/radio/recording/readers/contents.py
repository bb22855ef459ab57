"""What a reader is asked for, and what it answers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from edgeplc._errors import InputError, Option, Remedy
from edgeplc.radio.protocol import Idle, Loss, Samples
from edgeplc.radio.recording.sample_format import LOW_24_BITS

BLOCK_SAMPLES = 3 << 16
GIVE_RATE = Remedy("give the sample rate with ", Option("sample_rate_hz"))
#: The channel that stands for two, which are I and Q.
IQ = "iq"

_NUMBERED = re.compile(r"(?:c|ch|chan|channel)?_?(\d{1,4})(?!\d).*")


@dataclass(frozen=True)
class Wanted:
    """What the user has said. It overrides what the file says."""

    sample_rate_hz: float | None = None
    sample_format: str | None = None
    channel: str | int | None = None
    #: The channel that carries the mains sine.
    mains_channel: str | int | None = None
    #: The frequency on the line that 0 Hz in complex samples stands for.
    tuned_hz: float | None = None

    @property
    def is_low_24_bits(self) -> bool:
        return (self.sample_format or "").strip().lower() == LOW_24_BITS

    def rate_hz(self, stated_hz: float | None, why_none: str) -> float:
        rate_hz = stated_hz if self.sample_rate_hz is None else self.sample_rate_hz
        if rate_hz is None:
            raise InputError(why_none, GIVE_RATE)
        if not 1 <= rate_hz <= 1e12:
            raise InputError(f"the sample rate must be from 1 to 1e12 Hz, not {rate_hz:g}")
        return float(rate_hz)


@dataclass(frozen=True, kw_only=True)
class Contents:
    pieces: Iterator[Samples | Loss | Idle]
    sample_rate_hz: float
    is_real: bool
    #: None for a pipe.
    total_samples: int | None
    #: False for samples in volts, where ±1 is no limit.
    has_full_scale: bool = True
    #: The name of the channel that is read, if there are several.
    channel: str | None = None
    #: Two channels are read as I and Q, though nobody has said that they are.
    is_iq_assumed: bool = False
    #: The frequencies on the line that the file says its 0 Hz stands for.
    tuned_hz: frozenset[float] = frozenset()
    #: Who says so: SigMF metadata, the header of a WAV file, or the user.
    tuned_by: Literal["sigmf", "wav", "user"] = "sigmf"
    #: What speaks against this reading, and the option that would change it. It is not raised.
    doubt: InputError | None = None


def numbered(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


@dataclass(frozen=True)
class Chosen:
    """Channels, by their indices."""

    #: One channel, or I and Q.
    signal: list[int]
    mains: int | None
    #: What to call the signal, if the file has several channels.
    name: str | None

    @property
    def indices(self) -> list[int]:
        return self.signal if self.mains is None else [*self.signal, self.mains]


def choose_channels(names: Sequence[str], wanted: Wanted, headings: Sequence[str] = ()) -> Chosen:
    """Unless a channel is named, the signal is whatever the mains channel leaves.

    A channel also goes by its heading, which is its name with its unit.
    """
    mains = find_mains(names, wanted, headings)
    others = [index for index in range(len(names)) if index != mains] or [0]
    asked = None if wanted.channel is None else _plain(wanted.channel)
    is_named_iq = [_plain(names[n]) for n in others] in (["i", "q"], ["real", "imag"])
    if asked is not None and (index := _find(names, headings, str(wanted.channel))) is not None:
        signal = [index]
    elif (asked, len(others)) in ((None, 1), (IQ, 2)) or (asked is None and is_named_iq):
        signal = others
    else:
        choices = _listed(names, headings) + f", or {IQ} if they are I and Q" * (len(others) == 2)
        problem = f"no channel {str(wanted.channel)[:30]!r}" if asked else f"{len(names)} channels"
        raise InputError(f"it has {problem}", Remedy(Option("channel"), f" takes {choices}"))
    name = None if len(names) == 1 else IQ if len(signal) == 2 else names[signal[0]]
    return Chosen(signal, mains, name)


def find_mains(names: Sequence[str], wanted: Wanted, headings: Sequence[str] = ()) -> int | None:
    if wanted.mains_channel is None:
        return None
    if (index := _find(names, headings, str(wanted.mains_channel))) is None:
        asked = str(wanted.mains_channel)[:30]
        choices = Remedy(Option("mains_channel"), f" takes {_listed(names, headings)}")
        raise InputError(f"it has no channel {asked!r}", choices)
    return index


def _find(names: Sequence[str], headings: Sequence[str], asked: str) -> int | None:
    # The exact spelling comes first, since Va and VA may be two channels.
    for labels in (headings, names):
        if asked and asked in labels:
            return labels.index(asked)
    asked, plain = _plain(asked), [_plain(name) for name in names]
    for labels in (plain, [_plain(heading) for heading in headings]):
        if asked and asked in labels:
            return labels.index(asked)
    # Beside CH2 and CH4, "2" means CH2, and not the second of them.
    numbers = [match[1] for name in plain if (match := _NUMBERED.fullmatch(name))]
    if len(set(numbers)) < len(names):
        numbers = numbered(len(names))
    if (match := _NUMBERED.fullmatch(asked)) and match[1] in numbers:
        return numbers.index(match[1])
    return plain.index(f"channel{asked}") if f"channel{asked}" in plain else None


def _listed(names: Sequence[str], headings: Sequence[str]) -> str:
    """Channels whose names do not tell them apart are listed by heading, or else by number."""
    usable = (each for each in (names, headings) if len(set(each) - {""}) == len(names))
    names = next(usable, numbered(len(names)))
    return ", ".join(name[:30] for name in names[:12]) + ", …" * (len(names) > 12)


def _plain(name: str | int) -> str:
    return "".join(str(name).lower().split())
