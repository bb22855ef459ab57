"""When things happen on a simulated line: its frames, the mains, and the switching of events."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgeplc.radio.simulator.scenario import (
    Dropouts,
    Event,
    MainsLoad,
    RandomAppliance,
    Scenario,
    VoltageDip,
)

FRAME_S = 0.1
_DRIFT_PERIOD_S = 60
_NEVER = 2**62
_NUDGE_SAMPLES = 0.01

#: From the first sample up to the second, counted from the start of a frame.
Span = tuple[int, int]


class Stream(IntEnum):
    """Independent streams of random numbers. Changing one changes what a seed gives."""

    BACKGROUND = 0
    BURSTS = 1
    TRANSMITTER_STARTS = 2
    SWITCHING = 3
    #: Each noise source has a stream of its own, from this one on.
    FIRST_NOISE_SOURCE = 4
    VOLTAGE_DIPS = 2**31
    LOST_SAMPLES = 2**31 + 1


@dataclass(frozen=True)
class Frame:
    """A fixed part of the stream. Its random numbers depend only on its index and the seed."""

    index: int
    size: int
    sample_rate_hz: float
    seed: int

    @property
    def start(self) -> int:
        return self.index * self.size

    def random(self, stream: int, frames_back: int = 0) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64([self.index - frames_back, stream, self.seed]))


def sample_at(time_s: float, sample_rate_hz: float) -> int:
    return round(min(time_s * sample_rate_hz, _NEVER))


@dataclass(frozen=True)
class SteadyMains:
    """A part of a frame in which no voltage dip begins or ends."""

    span: Span
    #: As a share of the usual voltage.
    voltage: float
    #: The phase at the start and at the end of the whole frame, had this state lasted through it.
    first_cycles: float
    last_cycles: float

    def crossings(self, frame_size: int, phase_deg: float, per_cycle: int) -> list[float]:
        """The samples at which a phase recurs, from just before the frame to just after it."""
        # Counted in recurrences, the phase is a whole number at each.
        first = (self.first_cycles - phase_deg / 360) * per_cycle
        last = (self.last_cycles - phase_deg / 360) * per_cycle
        spacing = frame_size / (last - first)
        return [(n - first) * spacing for n in range(math.floor(first), math.ceil(last) + 1)]


class Mains:
    """The one mains voltage, which both the synchronous noise and the recorded sine follow.

    Its phase is counted in cycles, and is a whole number at each rising zero crossing.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed = scenario, seed

    def dips(self, start_s: float, end_s: float) -> list[VoltageDip]:
        """The voltage dips that overlap this time."""
        dips = list(self._scenario.voltage_dips)
        if interval_s := self._scenario.dip_interval_s:
            intervals = range(int(start_s / interval_s), int(end_s / interval_s) + 1)
            dips += (self._random_dip(index, interval_s) for index in intervals)
        return [dip for dip in dips if dip.start_s <= end_s and dip.end_s > start_s]

    def cycles(self, samples: ArrayLike, sample_rate_hz: float) -> NDArray[np.float64]:
        """The phase at each of `samples`, which are counted from the start of the line."""
        samples = np.asarray(samples)
        times_s = samples / sample_rate_hz
        cycles = np.asarray(self._cycles_without_jumps(times_s))
        for dip in self.dips(0, times_s.max(initial=0) + 1 / sample_rate_hz):
            on, off = _samples_of(dip, sample_rate_hz)
            cycles[(on <= samples) & (samples < off)] += dip.phase_jump_deg / 360
        return cycles

    def steady_parts(self, frame: Frame) -> Iterator[SteadyMains]:
        rate_hz = frame.sample_rate_hz
        times_s = (frame.start / rate_hz, (frame.start + frame.size) / rate_hz)
        first, last = (float(self._cycles_without_jumps(time_s)) for time_s in times_s)
        dips = [(dip, *_samples_of(dip, rate_hz, frame.start)) for dip in self.dips(*times_s)]
        edges = {edge for _, on, off in dips for edge in (on, off) if 0 < edge < frame.size}
        for span in pairwise(sorted({0, frame.size, *edges})):
            active = [dip for dip, on, off in dips if on <= span[0] < off]
            jump = sum(dip.phase_jump_deg for dip in active) / 360
            voltage = math.prod(1 - dip.depth for dip in active)
            yield SteadyMains(span, voltage, first + jump, last + jump)

    def spans(
        self, frame: Frame, phase_deg: float, per_cycle: int, duration_s: float
    ) -> list[Span]:
        """Spans that begin `per_cycle` times in each cycle. None runs into the next."""
        length = duration_s * frame.sample_rate_hz
        spans = []
        for part in self.steady_parts(frame):
            starts = part.crossings(frame.size, phase_deg, per_cycle)
            low, high = part.span
            for start, following in pairwise(starts):
                end = min(start + length, following)
                spans.append((max(low, round(start)), min(max(low, round(end)), high)))
        return spans

    def moments(self, frame: Frame, phase_deg: float) -> list[float]:
        """The samples of the frame, with their fractions, at which the mains has this phase."""
        # The nudge gives a moment on the very edge of two frames to one of them, despite rounding.
        return [
            moment
            for part in self.steady_parts(frame)
            for moment in part.crossings(frame.size, phase_deg, 1)
            if part.span[0] <= moment + _NUDGE_SAMPLES < part.span[1]
        ]

    def _cycles_without_jumps(self, time_s: Any) -> Any:
        scenario, radians_per_s = self._scenario, 2 * math.pi / _DRIFT_PERIOD_S
        drift = scenario.mains_drift_hz * (1 - np.cos(radians_per_s * time_s)) / radians_per_s
        return scenario.mains_hz * time_s + drift

    def _random_dip(self, index: int, interval_s: float) -> VoltageDip:
        """The dip of one interval. Its length is log-uniform, so that short ones are common."""
        random = np.random.default_rng([index, Stream.VOLTAGE_DIPS, self._seed])
        duration_s = (0.5 / self._scenario.mains_hz) ** random.random()
        start_s = index * interval_s + random.uniform(0, interval_s - duration_s)
        return VoltageDip(start_s, duration_s, random.uniform(0.1, 0.9), random.uniform(-30, 30))


def _samples_of(dip: VoltageDip, rate_hz: float, origin: int = 0) -> Span:
    return sample_at(dip.start_s, rate_hz) - origin, sample_at(dip.end_s, rate_hz) - origin


class Switch:
    """Tells when an event is active. Frames must be queried in order."""

    def __init__(
        self, event: Event, mains: Mains, sample_rate_hz: float, random: np.random.Generator
    ) -> None:
        self.event, self._mains = event, mains
        self._coming = (
            (sample_at(on_s, sample_rate_hz), sample_at(off_s, sample_rate_hz))
            for on_s, off_s in _on_and_off_times_s(event, random)
        )
        self._known = deque([next(self._coming)])

    def spans(self, frame: Frame) -> list[Span]:
        spans, event = self._spans_switched_on(frame), self.event
        if isinstance(event, MainsLoad):
            parts = self._mains.spans(frame, event.phase_deg, event.per_cycle, event.on_s)
            spans = [(max(on, a), min(off, b)) for on, off in spans for a, b in parts]
        return [(on, off) for on, off in spans if off >= on]

    def _spans_switched_on(self, frame: Frame) -> list[Span]:
        while True:
            while len(self._known) > 1 and self._known[0][1] < frame.start:
                self._known.popleft()
            if self._known[-1][0] >= frame.start + frame.size:
                break
            self._known.append(next(self._coming, (_NEVER, _NEVER)))
        spans = ((on - frame.start, off - frame.start) for on, off in self._known)
        return [(max(on, 0), min(off, frame.size)) for on, off in spans if on < frame.size]


def _on_and_off_times_s(event: Event, random: np.random.Generator) -> Iterator[tuple[float, float]]:
    if not isinstance(event, RandomAppliance | Dropouts):
        yield event.start_s, event.start_s + event.duration_s
        return
    off_s = 0.0
    while True:
        on_s = off_s + random.exponential(event.mean_off_s)
        if isinstance(event, Dropouts):
            off_s = on_s + event.duration_s
        else:
            off_s = on_s + random.exponential(event.mean_on_s)
        yield on_s, off_s
