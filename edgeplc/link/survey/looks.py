"""Samples the line's time in looks of about a second, and sums them into figures.

A look begins and ends at fixed places in the stream, so no result depends on how the input was cut.
Memory is constant.
"""

import math
import random
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from edgeplc.link.downconverter import BASEBAND_SAMPLES_PER_SYMBOL, Downconverter
from edgeplc.link.results import LinkStatus
from edgeplc.link.survey import band
from edgeplc.link.survey.by_phase import PHASE_INTERVAL_S, MainsPhaseSum
from edgeplc.link.survey.figures import Baseband, Omission, Reals, SurveyResult
from edgeplc.link.survey.impulses import ImpulseSum
from edgeplc.link.survey.outer_tones import Excerpt, ExcerptCutter, OuterToneSum
from edgeplc.link.survey.probe_removal import MIN_SYMBOLS, remove_probe
from edgeplc.link.survey.spectrum import MIN_FRAME, SpectrumSum
from edgeplc.noise.phase import Phases, PhaseTrack, Reading, phase_zero

Results = list[SurveyResult | Omission]

# At high symbol rates a look is shorter, which bounds its cost and its memory.
_LOOK_S, _MIN_SYMBOLS, _MAX_SYMBOLS = 1.0, 12_500, 62_500
# The receiver's loops settle for this long before the first look at a probe, and it is given this
# long to find a lock before the next.
_SETTLING_S, _RETRY_S = 0.5, 5.0
# With more holes than this, their edges would spread the tones over the band.
_MIN_VALID_SHARE = 0.5


class Pace(NamedTuple):
    """In seconds of the line. The first look is reported at once, unless `report_s` is infinite."""

    #: From the start of one look to that of the next, on average. 0 leaves no time out.
    look_s: float
    report_s: float


#: Removing a probe costs several times as much as the rest.
WITH_A_PROBE, LISTENING, WHOLE = Pace(60, 0), Pace(5, 30), Pace(0, math.inf)


class Link(Protocol):
    """The receiver that gets the same samples as the survey."""

    def status(self) -> LinkStatus: ...

    def followed_mains(self) -> Reading | None: ...


class Pending(Protocol):
    def done(self) -> bool: ...

    def result(self) -> Results: ...


#: Starts the analysis of a look elsewhere, as an executor's `submit` does.
Submit = Callable[[Callable[[], Results]], Pending]


class NoiseSurvey:
    """With `has_probe`, the samples hold a sent probe, and a look without a lock is left out.

    With `submit`, the results are the same, but come a little later. One look is pending at most.
    """

    def __init__(
        self, symbol_rate_hz: float, has_probe: bool, pace: Pace, submit: Submit | None = None
    ) -> None:
        self._symbol_rate_hz, self._has_probe, self._pace = symbol_rate_hz, has_probe, pace
        self._look_symbols = min(max(_LOOK_S * symbol_rate_hz, _MIN_SYMBOLS), _MAX_SYMBOLS)
        self._parts: list[NDArray[np.complex64]] = []
        self._analyser = _Analyser(symbol_rate_hz, has_probe, pace.report_s)
        self._submit = submit
        self._pending: Pending | None = None
        self._results: Results = []
        self._cutter: ExcerptCutter | None = None
        self._sine = PhaseTrack()
        self._random = random.Random(0)
        #: When the samples of this rate began.
        self._origin_s = 0.0
        self._rate_hz = BASEBAND_SAMPLES_PER_SYMBOL * symbol_rate_hz
        self._downconverter: Downconverter | None = None
        #: In samples since the origin: the next sample, and the first of the next look.
        self._position, self._start = 0, round(has_probe * _SETTLING_S * self._rate_hz)

    def set_rate(self, rate_hz: float) -> None:
        """Of the complex baseband to come. It starts as the downconverter's. Only between looks."""
        if rate_hz == self._rate_hz:
            return
        self._origin_s += self._position / self._rate_hz
        self._start = round((self._start - self._position) * rate_hz / self._rate_hz)
        self._position, self._rate_hz, self._downconverter = 0, rate_hz, None
        if rate_hz != BASEBAND_SAMPLES_PER_SYMBOL * self._symbol_rate_hz:
            self._downconverter = Downconverter(rate_hz, self._symbol_rate_hz, 0.0, False)

    def set_source(self, rate_hz: float, centre_hz: float) -> None:
        """Of the samples that `add_source` will get. Only between looks."""
        self._cutter = ExcerptCutter(rate_hz, centre_hz, self._time_s(self._position))
        self._cutter.plan(self._time_s(self._start))

    def add_source(self, samples: NDArray[Any]) -> None:
        """The source's own samples, before `add` gets their baseband."""
        if self._cutter:
            self._cutter.add(samples)

    def note_mains(self, after_s: float, reading: Reading | None) -> None:
        """Takes a reading of the mains sine, which holds from so long after the next sample."""
        self._sine.forget_before(self._time_s(min(self._start, self._position)))
        self._sine.add(self._time_s(self._position) + after_s, reading)

    @property
    def room(self) -> int:
        """The most samples that `add` takes now. The look ends with them."""
        length = math.ceil(self._look_symbols * self._rate_hz / self._symbol_rate_hz)
        return self._start + length - self._position

    def add(self, samples: NDArray[np.complex64], link: Link) -> None:
        """`link` has had exactly these samples."""
        if (seen := samples[max(self._start - self._position, 0) :]).size:
            converter = self._downconverter
            self._parts.append(converter.process(seen) if converter else seen.astype(np.complex64))
        self._position += samples.size
        if not self.room:
            self._end_look(link)

    def skip(self, samples: int, link: Link) -> None:
        """No look spans a break. `link` has had the samples before it."""
        self._end_look(link)
        self._position += samples
        self._start = max(self._start, self._position)
        if self._cutter:
            self._cutter.resume(self._time_s(self._position))
            self._cutter.plan(self._time_s(self._start))

    def finish(self, link: Link) -> None:
        self._end_look(link)
        self._await_look()
        self._results += self._analyser.report()

    def take_results(self) -> Results:
        """The figures that have fallen due, and the cause for each look that was left out."""
        if self._pending and self._pending.done():
            self._await_look()
        results, self._results = self._results, []
        return results

    def _end_look(self, link: Link) -> None:
        if not self._parts:
            return
        baseband, self._parts = np.concatenate(self._parts), []
        phases = self._phases(baseband.size, link)
        if self._downconverter:
            self._downconverter.skip(0)
        status = link.status() if self._has_probe else None
        # A steady pace would see only one part of any noise whose period divides it.
        wait_s = self._pace.look_s * self._random.uniform(0.5, 1.5)
        if status and (not status.locked or self.room):
            wait_s = min(wait_s, _RETRY_S)
        elif self.room:
            # A recorder that breaks often gets as large a share of the time, in shorter looks.
            wait_s *= baseband.size / BASEBAND_SAMPLES_PER_SYMBOL / self._look_symbols
        excerpt = self._cutter.excerpt() if self._cutter else None
        look = _Look(baseband, excerpt, status, phases, self._time_s(self._start))
        analyse = partial(self._analyser.add, look)
        self._await_look()
        if self._submit:
            self._pending = self._submit(analyse)
        else:
            self._results += analyse()
        self._start = max(self._start + round(wait_s * self._rate_hz), self._position)
        if self._cutter:
            self._cutter.plan(self._time_s(self._start))

    def _phases(self, samples: int, link: Link) -> Phases | None:
        """Of a look that has just ended, from its first sample on."""
        seconds = samples / BASEBAND_SAMPLES_PER_SYMBOL / self._symbol_rate_hz
        ago_s = seconds + (self._downconverter.lag_s if self._downconverter else 0)
        offsets_s = np.arange(0, seconds + PHASE_INTERVAL_S, PHASE_INTERVAL_S) - ago_s
        if phases := self._sine.over(self._time_s(self._position) + offsets_s):
            return phases
        if now := link.followed_mains():
            return Phases(now.cycles + offsets_s * now.frequency_hz, now.frequency_hz, now.epoch)
        return None

    def _time_s(self, position: int) -> float:
        return self._origin_s + position / self._rate_hz

    def _await_look(self) -> None:
        if pending := self._pending:
            self._pending = None
            self._results += pending.result()


class _Look(NamedTuple):
    baseband: NDArray[np.complex64]
    excerpt: Excerpt | None
    #: At the look's end. None if no probe is sent.
    link: LinkStatus | None
    phases: Phases | None
    began_s: float


class _Analyser:
    """Sums the looks, and gives the figures when they are due."""

    def __init__(self, symbol_rate_hz: float, has_probe: bool, report_s: float) -> None:
        self._symbol_rate_hz, self._has_probe, self._report_s = symbol_rate_hz, has_probe, report_s
        self._report_at_s = 0.0 if report_s < math.inf else math.inf
        self._sums: _Sums | None = None

    def add(self, look: _Look) -> Results:
        omission = self._take(look)
        if self._sums and look.excerpt and not omission:
            self._sums.outer.add(look.excerpt)
        results: Results = [omission] if omission else []
        if self._sums and look.began_s >= self._report_at_s:
            self._report_at_s = look.began_s + self._report_s
            results += self.report()
        return results

    def report(self) -> Results:
        sums, self._sums = self._sums, None
        return [sums.figures(self._has_probe)] if sums else []

    def _take(self, look: _Look) -> Omission | None:
        link = look.link
        if link and not link.locked:
            return "no_lock"
        noise = band.narrowed(look.baseband, (link.clock_offset_ppm or 0) if link else 0)
        least = self._sums.spectrum.frame if self._sums else MIN_FRAME
        if noise.size < (band.SAMPLES_PER_SYMBOL * MIN_SYMBOLS if link else least):
            return "too_short"
        is_valid = np.isfinite(noise)
        kept: Reals = is_valid.astype(np.float64)
        if kept.mean() < (1 if link else _MIN_VALID_SHARE):
            return "invalid_samples"
        noise[~is_valid] = 0
        if not noise.any():
            return "silent"
        if link:
            if (removed := remove_probe(noise, link, self._symbol_rate_hz)) is None:
                return "probe_remains"
            noise, kept = removed
        self._sums = self._sums or _Sums(self._symbol_rate_hz, noise.size)
        # Removing a probe leaves out the first samples.
        skipped = band.DELAY_SYMBOLS + (is_valid.size - noise.size) / band.SAMPLES_PER_SYMBOL
        self._sums.add(noise, kept, look.phases, skipped / self._symbol_rate_hz)
        return None


class _Sums:
    def __init__(self, symbol_rate_hz: float, samples: int) -> None:
        self._half_width_hz = edge_hz = band.HALF_WIDTH * symbol_rate_hz
        rate_hz = band.SAMPLES_PER_SYMBOL * symbol_rate_hz
        self.spectrum = SpectrumSum(rate_hz, (-edge_hz, edge_hz), samples)
        self.outer = OuterToneSum(symbol_rate_hz)
        self._by_phase, self._impulses = MainsPhaseSum(symbol_rate_hz), ImpulseSum(symbol_rate_hz)

    def add(self, noise: Baseband, kept: Reals, phases: Phases | None, start_s: float) -> None:
        self.spectrum.add(noise, kept)
        self._impulses.add(noise, kept)
        self._by_phase.add(noise, kept, phases, start_s)

    def figures(self, probe_removed: bool) -> SurveyResult:
        by_phase = self._by_phase.densities_dbfs_per_hz().tolist()
        return SurveyResult(
            half_width_hz=self._half_width_hz,
            seconds=self._impulses.seconds,
            probe_removed=probe_removed,
            level_dbfs=self.spectrum.level_dbfs(),
            spectrum_dbfs_per_hz=tuple(self.spectrum.densities_dbfs_per_hz().tolist()),
            tones=self.spectrum.tones(),
            outer_tones=self.outer.tones(),
            mains_hz=self._by_phase.mains_hz,
            phase_zero=phase_zero(self._by_phase.epoch),
            was_rhythm_sought=self._by_phase.was_sought,
            by_mains_phase_dbfs_per_hz=tuple(map(tuple, by_phase)),
            impulses=self._impulses.found(),
        )
