"""The mains clock: it follows the sine, gives samples their phase, and cuts them at breaks.

It holds the samples back for a frame, so that it knows what follows each of them. Frames lie at
fixed places in the stream, so no result depends on how the input is cut. Memory is constant.

The time that a break took is unknown. The clock counts the shortest that leads to the next phase.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc.noise.breaks import Cut, find_clicks, find_cuts
from edgeplc.noise.converter import resolution_of, silence_samples
from edgeplc.noise.phase import Reading
from edgeplc.noise.sine import Sine, Span, is_near

#: Slower samples have too few in a cycle, and faster ones would take too much memory.
MIN_RATE_HZ, MAX_RATE_HZ = 2_000, 250e6
# A frame is shorter if it would hold more samples than this, but is at least as long as a margin.
_FRAME_S, _MAX_FRAME_SAMPLES = 0.5, 2**21
# A frame is analysed with three cycles on each side. In its last half cycle, a break that is only
# roughly placed could fall into two frames or into neither, so the frame is made to reach past it.
_MARGIN_S, _OVERLAP_S = 0.06, 0.01
# The frequency is averaged over about this much of the recording, which spans short captures.
_FREQUENCY_MEMORY_S = 0.25
# A frequency from less than a tenth of a cycle more than one cycle counts less than the nominal.
_NOMINAL_WEIGHT = 0.002**3 / 12
# Samples are noisy if fewer of them are zero. Noise of 1.3 codes leaves this many.
_MAX_ZERO_SHARE = 0.3


@dataclass
class Stretch:
    """Samples with no break among them."""

    values: NDArray[Any]
    #: Readings of the clock, each with the index of the sample from which it holds.
    readings: list[tuple[int, Reading | None]] = field(default_factory=list)


class Break(NamedTuple):
    """Samples were lost here. So many beside it are left out, since it may lie among them."""

    dropped_samples: int


class MainsClock:
    """With `drops_silence`, a run of zeros in a noisy recording becomes samples with no value."""

    def __init__(self, *, drops_silence: bool = False) -> None:
        #: How many have been dropped in that way.
        self.silent_samples = 0
        self._drops_silence, self._is_noisy = drops_silence, False
        self._rate_hz = 0.0
        self._resolution: float | None = None
        self._frequency_hz: float | None = None
        self._frequency_weight = 0.0
        #: The last reading, carried on to the next sample that will be released.
        self._expected: Reading | None = None
        self._is_after_break = False
        #: The samples that are held, in blocks, and the samples that carry their sine.
        self._values: list[NDArray[Any]] = []
        self._sines: list[NDArray[np.float32]] = []
        #: How many are held, and how many of those are released and serve only as a margin.
        self._held = self._released = 0

    def begin(self, rate_hz: float) -> None:
        """The samples to come are a new capture. Call `flush` first."""
        self._rate_hz, self._resolution = rate_hz, None
        self._is_after_break, self._is_noisy = True, False

    def skip(self, samples: int) -> None:
        """Passes over a known number of lost samples. Call `flush` first."""
        self._expected = self._expected and self._expected.after(samples / self._rate_hz)

    def add(self, values: NDArray[Any], mains: NDArray[np.float32] | None) -> list[Stretch | Break]:
        """The sine is looked for in `mains`, or without that in real `values`."""
        has_no_sine = mains is None and np.iscomplexobj(values)
        if has_no_sine or not MIN_RATE_HZ <= self._rate_hz <= MAX_RATE_HZ:
            return [Stretch(values, [(0, None)])]
        self._held += values.size
        is_due = self._held >= self._released + self._frame_samples + self._samples(_MARGIN_S)
        # The caller may use its arrays again.
        self._values.append(values if is_due else values.copy())
        self._sines += [] if mains is None else [mains.copy()]
        return self._release(is_final=False) if is_due else []

    def flush(self) -> list[Stretch | Break]:
        """Releases all that is held, since no sample will follow it directly."""
        return self._release(is_final=True) if self._values else []

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._rate_hz)

    @property
    def _frame_samples(self) -> int:
        return max(min(self._samples(_FRAME_S), _MAX_FRAME_SAMPLES), self._samples(_MARGIN_S))

    def _release(self, *, is_final: bool) -> list[Stretch | Break]:
        values = np.concatenate(self._values)
        sines = np.concatenate(self._sines) if self._sines else values
        margin, frame = self._samples(_MARGIN_S), self._frame_samples
        start, first = self._released, self._released
        results: list[Stretch | Break] = []
        readings: list[tuple[int, Reading | None]] = []
        while start < values.size and (is_final or start + frame + margin <= values.size):
            origin, limit = max(start - margin, 0), start + frame + margin
            if self._drops_silence:
                self._drop_silence(values[origin:limit])
            window = _without_holes(np.asarray(sines[origin:limit], np.float32))
            end = window.size if limit > values.size else window.size - margin
            events, end = self._analyse(window, start - origin, end)
            for place, event in events:
                if isinstance(event, Break):
                    results += [Stretch(values[first : origin + place], readings), event]
                    first, readings = origin + place + event.dropped_samples, []
                else:
                    readings.append((origin + place - first, event))
            start = origin + end
        results.append(Stretch(values[first:start], readings))
        kept = slice(values.size if is_final else max(start - margin, 0), None)
        self._values = [] if is_final else [values[kept].copy()]
        self._sines = [sines[kept].copy()] if self._sines and not is_final else []
        self._held, self._released = values.size - kept.start, start - kept.start
        return [each for each in results if isinstance(each, Break) or each.values.size]

    def _drop_silence(self, values: NDArray[Any]) -> None:
        """A converter's noise never stays at zero. Software that has missed a deadline does."""
        shortest = silence_samples(self._rate_hz)
        if np.count_nonzero(values == 0) < shortest and not np.isnan(values[0]):
            self._is_noisy = True
            return
        is_void = (values == 0) | np.isnan(values)
        starts, ends = (
            np.flatnonzero(np.diff(is_void, prepend=False, append=False)).reshape(-1, 2).T
        )
        is_run = ends - starts >= shortest
        # Coarse or synthetic samples rest at zero for much of the time.
        self._is_noisy |= bool(is_void.mean() < _MAX_ZERO_SHARE)
        for start, end in zip(starts[is_run], ends[is_run], strict=True) if self._is_noisy else ():
            self.silent_samples += int(np.count_nonzero(values[start:end] == 0))
            values[start:end] = np.nan

    def _analyse(
        self, window: NDArray[np.float32], start: int, end: int
    ) -> tuple[list[tuple[int, Reading | Break | None]], int]:
        """What happens from `start` up to about `end` in the window, and where that ended."""
        if self._resolution is None:
            self._resolution = resolution_of(window)
        clicks = find_clicks(window, self._resolution)
        sine = Sine.find(window, self._rate_hz, self._frequency_hz, clicks)
        if sine is None:
            self._frequency_hz = None
            self.skip(end - start)
            return [(start, None)], end
        cuts = find_cuts(window, sine, clicks, self._resolution)
        overlap = self._samples(_OVERLAP_S)
        for cut in cuts:
            if cut.is_break and start <= cut.start < end + overlap:
                end = min(max(end, cut.end + overlap // 2), window.size)
        parts = list(pairwise([Cut(0, 0, False), *cuts, Cut(window.size, window.size, False)]))
        spans = [sine.span(cut.end, following.start) for cut, following in parts]
        frequency_hz = self._average_frequency(spans, sine, (end - start) / self._rate_hz)

        events: list[tuple[int, Reading | Break | None]] = []
        for (cut, following), span in zip(parts, spans, strict=True):
            first, stop = max(cut.start, start), min(following.start, end)
            if cut.is_break and start <= cut.start < end:
                events.append((cut.start, Break(cut.end - cut.start)))
                self.skip(cut.end - cut.start)
                first, self._is_after_break = cut.end, True
            if first < stop:
                if span:
                    cycles = span.cycles + (first / self._rate_hz - span.time_s) * frequency_hz
                    self._expected = Reading(self._counted_on(cycles), frequency_hz)
                events.append((first, self._expected if span else None))
                self.skip(stop - first)
        return events, end

    def _average_frequency(self, spans: list[Span | None], sine: Sine, seconds: float) -> float:
        earlier_hz, weight = self._frequency_hz, self._frequency_weight
        if earlier_hz is None or not is_near(earlier_hz, sine.nominal_hz):
            earlier_hz, weight = sine.nominal_hz, _NOMINAL_WEIGHT
        weight *= math.exp(-seconds / _FREQUENCY_MEMORY_S)
        self._frequency_weight = weight + sum(span.weight for span in spans if span)
        total_hz = weight * earlier_hz + sum(s.weight * s.frequency_hz for s in spans if s)
        self._frequency_hz = total_hz / self._frequency_weight if total_hz else earlier_hz
        return self._frequency_hz

    def _counted_on(self, cycles: float) -> float:
        """This phase, with as many whole cycles as have passed."""
        is_after_break, self._is_after_break = self._is_after_break, False
        if self._expected is None:
            return cycles % 1
        ahead = cycles - self._expected.cycles
        return self._expected.cycles + (ahead % 1 if is_after_break else math.remainder(ahead, 1))


def _without_holes(samples: NDArray[np.float32]) -> NDArray[np.float32]:
    """Samples that are not numbers are bridged by a straight line, which makes no click."""
    if math.isfinite(np.einsum("s->", samples)) or not (is_known := np.isfinite(samples)).any():
        return samples
    bridged, holes = samples.copy(), np.flatnonzero(~is_known)
    bridged[holes] = np.interp(holes, np.flatnonzero(is_known), samples[is_known])
    return bridged
