"""What the recorder has done to the samples, in words that go before every figure."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from edgeplc._cautions import Caution
from edgeplc._text import counted
from edgeplc.noise.bandwidth import Narrowing
from edgeplc.noise.converter import MIN_CODES, Coarseness, ConverterWatch

#: A shorter recording holds under 25 mains cycles, and under 5 impulses of a kind that comes ten
#: times a second.
MIN_SECONDS = 0.5


@dataclass
class RecorderFaults:
    clipped_samples: int = 0
    #: The places inside a capture at which samples were lost.
    breaks: int = 0
    invalid_samples: int = 0
    silent_samples: int = 0
    coarseness: Coarseness | None = None
    narrowing: Narrowing | None = None

    def cautions(self) -> list[Caution]:
        found = []
        if self.narrowing:
            message = (
                f"The samples {narrowing_text(self.narrowing)}. The line seems far quieter than "
                "it is. Record from the card itself (hw:...) at its own rate, or use another."
            )
            found.append(Caution("resampled", message))
        if self.clipped_samples:
            message = (
                f"The recorder clipped {counted(self.clipped_samples, 'sample')}. Impulses are "
                "higher than they seem, so the line may need more signal than is said here. "
                "Record again with less gain."
            )
            found.append(Caution("clipping", message))
        if self.coarseness and self.coarseness.hides_the_line:
            found.append(Caution("quantisation", _coarseness_text(self.coarseness)))
        sentences = []
        if self.breaks:
            sentences.append(f"The recorder lost samples at {counted(self.breaks, 'place')}.")
        if self.invalid_samples:
            sentences.append(f"There is no value for {counted(self.invalid_samples, 'sample')}.")
        if self.silent_samples:
            sentences.append(f"Zeros stand in for {counted(self.silent_samples, 'sample')}.")
        if sentences:
            sentences.append("Each such place is a gap, and does not count as noise of the line.")
            found.append(Caution("breaks", " ".join(sentences)))
        return found


class RecorderLog:
    """Sums the recorder's faults over all captures, and knows which of them are recent."""

    def __init__(self, memory_s: float) -> None:
        self.seconds, self.breaks, self.silent_samples = 0.0, 0, 0
        self._memory_s = memory_s
        self._earlier = RecorderFaults()
        self._watch: ConverterWatch | None = None
        #: The last caution of each kind, with the time at which it became what it is.
        self._said: dict[str, tuple[Caution, float]] = {}

    def begin_capture(self, watch: ConverterWatch) -> None:
        self.end_capture()
        self._earlier, self._watch = self.faults(), watch

    def add(self, samples: NDArray[Any], clipped: int | None) -> None:
        assert self._watch
        self._watch.add(samples, clipped)
        self.seconds += samples.size / self._watch.rate_hz

    def end_capture(self) -> None:
        if self._watch:
            self._watch.judge()

    def faults(self) -> RecorderFaults:
        earlier, watch = self._earlier, self._watch
        if watch is None:
            return earlier
        was_coarse = earlier.coarseness and earlier.coarseness.hides_the_line
        return RecorderFaults(
            clipped_samples=earlier.clipped_samples + watch.clipped_samples,
            breaks=self.breaks,
            silent_samples=self.silent_samples,
            invalid_samples=earlier.invalid_samples + watch.invalid_samples,
            coarseness=earlier.coarseness if was_coarse else watch.coarseness,
            narrowing=earlier.narrowing or watch.narrowing,
        )

    def cautions(self) -> list[Caution]:
        recent = []
        for caution in self.faults().cautions():
            said, since_s = self._said.get(caution.kind, (None, 0.0))
            # A count that has stopped rising is history, but the other kinds are states.
            if caution != said or caution.kind in ("quantisation", "resampled"):
                self._said[caution.kind] = caution, (since_s := self.seconds)
            if self.seconds - since_s <= self._memory_s:
                recent.append(caution)
        return recent


def too_short(seconds: float, model_needs_s: float) -> list[Caution]:
    """`model_needs_s` is the least time in which the receiver locks."""
    # Rounding must not make the two lengths look alike.
    held_s, needed_s = _rounded(seconds, math.floor), _rounded(model_needs_s, math.ceil)
    if seconds < model_needs_s:
        reason = f"A model needs at least {needed_s:g} s at this symbol rate."
    elif seconds < MIN_SECONDS:
        reason = "It may have missed rarer impulses, so the line may be worse than it seems."
    else:
        return []
    return [Caution("too_short", f"The recording holds only {held_s:g} s. {reason}")]


def narrowing_text(found: Narrowing) -> str:
    """Continues a sentence whose subject is the samples."""
    cause = f"from {found.edge_hz / 500:g} kS/s" if found.has_images else "or filtered"
    return f"were resampled {cause}, so nothing passes above {found.edge_hz / 1e3:.0f} kHz"


def _coarseness_text(found: Coarseness) -> str:
    if found.codes < MIN_CODES:
        fact = f"The samples use only {found.codes} of the converter's codes."
    else:
        fact = f"The noise in the band is only {max(found.margin_db, 0):.0f} dB above the "
        fact += "converter's rounding."
    return (
        f"{fact} What is measured may be the converter's own noise, and the line may be quieter. "
        "Record again with more gain or more bits, or filter the mains out."
    )


def _rounded(seconds: float, direction: Callable[[float], int]) -> float:
    """To three digits."""
    unit = 10.0 ** (math.floor(math.log10(seconds or 1)) - 2)
    return direction(round(seconds / unit, 6)) * unit
