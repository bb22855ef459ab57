"""Finds the mains sine in up to a second of samples, and measures its phase and frequency.

The samples are averaged in cells of a third of a millisecond. A window of one cycle slides over the
cells and gives the sine's phasor at each, which no harmonic disturbs. Nothing here assumes that the
samples are unbroken: what is judged over many cycles is a median over the cycles with no click.
"""

import cmath
import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Indices = NDArray[np.intp]

NOMINAL_HZ = (50.0, 60.0)
#: The mains is followed within this share of its nominal frequency.
MAX_DEVIATION = 0.04
_CELL_RATE_HZ = 3000
# The sine must hold this share of the cells' power, which is about all that lies below 1.5 kHz.
# Slow noise often looks like a sine for one or two cycles, so a first, short capture needs more.
_MIN_SHARE, _MIN_SHARE_IF_SHORT = 0.5, 0.95
# 50 Hz is told from 60 Hz in chunks of this length, which is short so that few hold a break.
_CHUNK_S = 0.025
# A capture of one cycle may fall short of it by its last cell, and by the mains running slow.
_MIN_CYCLES = 0.95
# From one cycle to the next, the sine typically changes by less than this share of itself.
# The weakest sine that has the share above changes by 0.25.
_MAX_TYPICAL_CHANGE = 0.35
# With a click in every cycle, only a waveform that repeats closely shows that they are no breaks.
_MAX_CHANGE_WITH_CLICKS = 0.05
# A distorted capture of a few cycles must repeat but for this share of its power.
_MAX_UNREPEATED = 0.02
# A smaller step than this share of the amplitude hardly moves the phasor of its cycle.
_MIN_CLICK_SHARE = 0.02
# Over a shorter span, the harmonics would put the frequency further out than the nominal one is.
_MIN_CYCLES_FOR_FREQUENCY = 1.4
# What a line through the phase may leave, besides noise. A jump of 3° leaves this much.
_MAX_SCATTER_CYCLES = 2e-3
# Neighbouring cells start almost the same cycle, so a median needs only every so many.
_STRIDE = 5
_MAX_HARMONIC = 15
# The lengths in cycles over which the waveform is fitted beside a suspected break.
_SIDE_CYCLES = (1, 0.5, 0.25, 0.125)
_MIN_FITTED_CELLS = 5


class Side(NamedTuple):
    """The waveform as fitted on one side of a place, with standard errors."""

    gain: float
    gain_error: float
    #: At that place.
    radians: float
    radians_error: float
    #: The RMS of what the fit leaves.
    noise: float


class Span(NamedTuple):
    """A straight line through the phase of some unbroken cells."""

    time_s: float
    #: At that time, from the rising zero crossing.
    cycles: float
    frequency_hz: float
    #: How much that frequency should count beside others. It grows as the cube of the length.
    weight: float


class Sine:
    """Cells are numbered from 0, and times count from the first sample."""

    def __init__(
        self, cells: Reals, cell_samples: int, rate_hz: float, frequency_hz: float, clicks: Indices
    ) -> None:
        """`clicks` are the cells in which the waveform steps, and so may be broken."""
        self.cells, self.cell_samples, self.rate_hz = cells, cell_samples, rate_hz
        self._tuned_hz = frequency_hz
        self._times_s, oscillator = _oscillator(cells.size, cell_samples, rate_hz, frequency_hz)
        self._period = min(rate_hz / cell_samples / frequency_hz, cells.size - 1e-9)
        #: The cells in a cycle, rounded up.
        self.cycle = int(self._period) + 1
        #: For the cycle that starts at each cell: the phasor, and the power that is not the sine.
        self.phasors = self._cycle_means(cells * oscillator)
        power = self._cycle_means(cells**2) - self._cycle_means(cells) ** 2
        self._sine_power = (self.phasors.real**2 + self.phasors.imag**2) / 2
        self.rest_power = np.maximum(power - self._sine_power, 0)
        self.amplitude = math.sqrt(2 * _median(self._sine_power[::_STRIDE])) + 1e-300

        # For the cycle that starts at each cell, whether it has no click but at its very ends.
        self._is_whole = _has_none(clicks, self.phasors.size, 2, self.cycle - 2)
        before, after = self.phasors[: -self.cycle], self.phasors[self.cycle :]
        is_whole = _has_none(clicks, before.size, 0, 2 * self.cycle)
        #: Few pairs of cycles are whole, as in a short capture or among many breaks.
        self.is_short = np.count_nonzero(is_whole) <= is_whole.size / 4
        pair_s = self.cycle * cell_samples / rate_hz
        self.frequency_hz, self._typical_change = frequency_hz, 0.0
        if self.is_short:
            # A break leaves the height alone, and noise moves that by about half as much.
            heights = abs(self.phasors[self._is_whole])
            self._typical_change = 2 * _median(abs(heights - _median(heights)))
            self.frequency_hz = self._frequency_between(clicks)
        else:
            pairs = np.flatnonzero(is_whole)[::_STRIDE]
            both = np.add.outer([0, self.cycle], pairs)
            rest = self.rest_power[both]
            rest = (rest / (self._sine_power[both] + rest + 1e-300) + (rest == 0)).sum(axis=0)
            # Breaks that make no click lie in the half that is less like a sine.
            pairs = pairs[rest <= _median(rest)]
            turn = _median(np.angle(after[pairs] * before[pairs].conj()))
            self.frequency_hz += turn / math.tau / pair_s
        turn = math.tau * (self.frequency_hz - frequency_hz) * pair_s
        #: How far the phasor moves from the cycle that starts at each cell to the next cycle.
        self.changes = abs(after - before * cmath.exp(1j * turn))
        if not self.is_short:
            self._typical_change = _median(self.changes[pairs])

    @classmethod
    def find(
        cls,
        samples: NDArray[np.float32],
        rate_hz: float,
        expected_hz: float | None,
        clicks: Sequence[tuple[int, float, float]],
    ) -> "Sine | None":
        """`expected_hz` is the frequency of the sine in earlier samples, if they had one.

        Each click starts with the sample and the size of a sudden step.
        """
        size = max(round(rate_hz / _CELL_RATE_HZ), 1)
        rows = samples[: samples.size // size * size].reshape(-1, size)
        cells = np.einsum("cs,s->c", rows, _taper(size))
        seconds = cells.size * size / rate_hz
        if seconds * max(NOMINAL_HZ) < _MIN_CYCLES or not np.isfinite(cells).all():
            return None
        cells = cells - cells.mean(dtype=np.float64, keepdims=True)
        min_step = _MIN_CLICK_SHARE * math.sqrt(2 * (cells @ cells) / cells.size) if clicks else 0
        loud = np.array(sorted(at // size for at, step, _ in clicks if abs(step) > min_step), int)
        unbroken = _typical_length([-1, *loud.tolist(), cells.size])
        # Clicks that come more than once a cycle are a part of the waveform, as in a square wave.
        has_own_clicks = unbroken < _MIN_CYCLES * rate_hz / size / max(NOMINAL_HZ)
        loud = loud[:0] if has_own_clicks else loud
        chunks = _chunks(cells, rate_hz / size, loud)
        share, nominal_hz = max((_share(chunks, hz * size / rate_hz), hz) for hz in NOMINAL_HZ)
        if share < _MIN_SHARE or seconds * nominal_hz < _MIN_CYCLES:
            return None
        is_expected = expected_hz is not None and is_near(expected_hz, nominal_hz)
        # Rounding lets one oscillator serve many frames.
        tuned_hz = round(expected_hz, 2) if expected_hz and is_expected else nominal_hz
        sine = cls(cells, size, rate_hz, tuned_hz, loud)
        if not is_near(sine.frequency_hz, nominal_hz, 2 * MAX_DEVIATION):
            return None
        # A window that is not one cycle long lets the harmonics in.
        if abs(sine.frequency_hz - tuned_hz) > 0.05:
            sine = cls(cells, size, rate_hz, sine.frequency_hz, loud)
        if sine.is_short or seconds * nominal_hz < 3:
            is_sure = is_expected or share >= _MIN_SHARE_IF_SHORT or sine._repeats()
        else:
            limit = _MAX_CHANGE_WITH_CLICKS if has_own_clicks else _MAX_TYPICAL_CHANGE
            is_sure = sine._typical_change < limit * sine.amplitude
        return sine if is_sure and is_near(sine.frequency_hz, nominal_hz) else None

    @property
    def nominal_hz(self) -> float:
        return min(NOMINAL_HZ, key=lambda hz: abs(hz - self.frequency_hz))

    def span(self, first: int, end: int) -> Span | None:
        """Of these samples. None if they do not show the sine."""
        span = self._line(first, end)
        # Among many short spans, the longest may well hide a break. The median is safe from that.
        if span and (self.is_short or not is_near(span.frequency_hz, self.nominal_hz)):
            return span._replace(frequency_hz=self.frequency_hz)
        return span

    def _line(self, first: int, end: int) -> Span | None:
        first, end = -(-first // self.cell_samples), end // self.cell_samples
        if end - first < self.cycle:
            time_s = first * self.cell_samples / self.rate_hz
            side = self._fit(slice(first, max(first, end)), time_s)
            return side and Span(time_s, side.radians / math.tau, self.frequency_hz, 0.0)
        kept = slice(first, end - self.cycle + 1, _STRIDE if end - first > 4 * self.cycle else 1)
        weights = self._sine_power[kept]
        if not weights.sum() * (1 - _MIN_SHARE) > self.rest_power[kept].sum() * _MIN_SHARE:
            return None
        phasors, weights = self.phasors[kept], weights / weights.sum()
        times_s = self._times_s[kept] + (self._period - 1) / 2 * self.cell_samples / self.rate_hz
        time_s = float(weights @ times_s)
        offsets_s, mean = times_s - time_s, phasors.sum()
        spread = float(weights @ offsets_s**2)
        leads = np.angle(phasors * mean.conjugate()) / math.tau
        slope_hz = float((weights * offsets_s) @ leads) / (spread or 1)
        cycles = self._tuned_hz * time_s + np.angle(mean) / math.tau + float(weights @ leads)
        # A line through many cycles is more exact than the median, unless a small jump lies in it.
        scatter = math.sqrt(weights @ (leads - weights @ leads - slope_hz * offsets_s) ** 2)
        is_straight = (
            scatter < _MAX_SCATTER_CYCLES + self._typical_change / self.amplitude / math.pi
        )
        frequency_hz = self._tuned_hz + slope_hz if is_straight else self.frequency_hz
        return Span(time_s, cycles, frequency_hz, spread * float(times_s[-1] - times_s[0]))

    def side(self, first: int, direction: int, place: float) -> Side | None:
        """The fit to the cells from `first` on, in the direction 1 or -1, as seen at a sample.

        Of several lengths it takes the one that fixes the phase best, which is one with no break.
        """
        best: Side | None = None
        for cycles in _SIDE_CYCLES:
            last = first + direction * (round(cycles * self.cycle) - 1)
            if min(first, last) < 0 or max(first, last) >= self.cells.size:
                continue
            side = self._fit(slice(min(first, last), max(first, last) + 1), place / self.rate_hz)
            if side and (best is None or side.radians_error < best.radians_error):
                best = side
            elif best and cycles < 0.5:
                break
        return best

    def radians_in_whole_cycles(self, cell: int) -> float | None:
        """How far the phase moves between the cycles before and after a cell, if both are there."""
        if not self.cycle <= cell < self.phasors.size - 1:
            return None
        seconds = (self.cycle + 1) * self.cell_samples / self.rate_hz
        turn = np.angle(self.phasors[cell + 1] * self.phasors[cell - self.cycle].conjugate())
        drift = math.tau * (self.frequency_hz - self._tuned_hz) * seconds
        return math.remainder(float(turn) - drift, math.tau)

    def value_at(self, radians: float) -> float:
        """Of the waveform with all its harmonics."""
        return float(self._waveform(np.array([radians]))[0][0])

    def _frequency_between(self, clicks: Indices) -> float:
        """The median over the spans between the clicks that are long enough to show it."""
        bounds = [-1, *clicks.tolist(), self.cells.size]
        shortest = _MIN_CYCLES_FOR_FREQUENCY * self.cycle
        # Among short spans, a longer one hides a break.
        if _typical_length(bounds) < shortest:
            return self._tuned_hz
        spans = (
            self._line((start + 1) * self.cell_samples, end * self.cell_samples)
            for start, end in pairwise(bounds)
            if end - start >= shortest
        )
        found_hz = [span.frequency_hz for span in spans if span]
        return float(np.median(found_hz)) if found_hz else self._tuned_hz

    def _repeats(self) -> bool:
        """Whether the first half cycle or more comes again a cycle later, as noise does not."""
        first = self.cells[: self.cells.size - self.cycle]
        again = np.interp(
            np.arange(first.size) + self._period, np.arange(self.cells.size), self.cells
        )
        rest = first - again
        return first.size >= self.cycle / 2 and bool(
            rest @ rest < _MAX_UNREPEATED * (first @ first)
        )

    def _fit(self, kept: slice, time_s: float) -> Side | None:
        values = self.cells[kept] - self._harmonics[0].real
        if values.size < _MIN_FITTED_CELLS:
            return None
        angles = math.tau * self.frequency_hz * (self._times_s[kept] - time_s)
        # A plain sine gives the start, and Gauss-Newton steps then fit the whole waveform.
        (cosine, sine), _ = _least_squares(np.sin(angles), np.cos(angles), values)
        radians = math.atan2(sine, cosine)
        for _ in range(3):
            wave, slope = self._waveform(angles + radians)
            (gain, shift), errors = _least_squares(wave, slope, values)
            if gain <= 0:
                return None
            radians += math.atan2(shift, gain)
        rest = values - gain * wave - shift * slope
        if rest @ rest > (1 - _MIN_SHARE) * (values @ values):
            return None
        # A few cells may fit well by luck, so they get at least the noise that the phasors show.
        usual = self._typical_change * math.sqrt(self.cycle / 8)
        noise = max(math.sqrt(rest @ rest / (rest.size - 2)), usual)
        return Side(gain, noise * errors[0], radians, noise * errors[1] / gain, noise)

    def _waveform(self, radians: Reals) -> tuple[Reals, Reals]:
        """Its values and slopes, without its mean."""
        orders = np.arange(1, self._harmonics.size)
        turns = np.exp(1j * radians[:, None] * orders)
        return (turns @ self._harmonics[1:]).real, -(turns @ (orders * self._harmonics[1:])).imag

    @cached_property
    def _harmonics(self) -> NDArray[np.complex128]:
        """The Fourier series of the cycle that is most surely whole, from its mean on."""
        doubts = self.rest_power
        if not self.is_short:
            doubts = doubts[: self.changes.size] + 100 * self.changes**2
        doubts = doubts / (self._sine_power[: doubts.size] + doubts + 1e-300) + (doubts == 0)
        first = int(np.argmin(doubts + ~self._is_whole[: doubts.size]))
        times_s = self._times_s[first : first + self.cycle]
        lead_cycles = (self.frequency_hz - self._tuned_hz) * (times_s - times_s.mean())
        radians = math.tau * (self._tuned_hz * times_s + lead_cycles)
        radians += np.angle(self.phasors[first])
        count = min(_MAX_HARMONIC, self.cycle // 3)
        turns = np.exp(1j * radians[:, None] * np.arange(-count, count + 1))
        # A click may lie in the cells at either end.
        ends = 2 * (self.is_short and self.cycle > 3 * count + 4)
        turns, values = (
            turns[ends : self.cycle - ends],
            self.cells[first + ends : first + self.cycle - ends],
        )
        series = np.linalg.solve(turns.conj().T @ turns, turns.conj().T @ values)[count:]
        return np.asarray(series * np.r_[1, np.full(count, 2)], np.complex128)

    def _cycle_means(self, values: NDArray[Any]) -> NDArray[Any]:
        whole, sums = self.cycle - 1, np.cumsum(values) - values
        means = sums[whole:] - sums[:-whole] + (self._period - whole) * values[whole:]
        return np.asarray(means / self._period)


def is_near(frequency_hz: float, nominal_hz: float, share: float = MAX_DEVIATION) -> bool:
    return abs(frequency_hz / nominal_hz - 1) <= share


def _has_none(places: Indices, count: int, start: int, end: int) -> NDArray[np.bool_]:
    """For each of so many cells, whether no place lies from `start` up to `end` cells after it."""
    is_free = np.ones(count, np.bool_)
    for place in places.tolist():
        is_free[max(place - end + 1, 0) : max(place - start + 1, 0)] = False
    return is_free


@lru_cache(maxsize=8)
def _oscillator(
    count: int, cell_samples: int, rate_hz: float, frequency_hz: float
) -> tuple[Reals, NDArray[np.complex128]]:
    """The middle of each cell, and the factors whose mean over a cycle gives a sine's phasor."""
    times_s = (np.arange(count) * cell_samples + (cell_samples - 1) / 2) / rate_hz
    return times_s, 2j * np.exp(-1j * math.tau * frequency_hz * times_s)


def _median(values: NDArray[Any]) -> float:
    return float(np.partition(values, values.size // 2)[values.size // 2]) if values.size else 0.0


def _typical_length(bounds: list[int]) -> int:
    """Of the span in which the median cell lies, when the spans are sorted by length."""
    lengths = sorted(end - start for start, end in pairwise(bounds))
    half = sum(lengths) / 2
    return next(n for n, total in zip(lengths, accumulate(lengths), strict=True) if total >= half)


def _chunks(cells: Reals, cell_rate_hz: float, clicks: Indices) -> Reals:
    """Rows of cells with no click in them."""
    bounds = [-1, *clicks.tolist(), cells.size]
    size, typical = round(_CHUNK_S * cell_rate_hz), _typical_length(bounds) - 1
    size = size if typical >= 2 * size else typical
    spans = [cells[start + 1 : end] for start, end in pairwise(bounds)]
    return np.concatenate([span[: span.size // size * size] for span in spans]).reshape(-1, size)


def _share(chunks: Reals, cycles_per_cell: float) -> float:
    """Of the power that a sine of this frequency explains, in the upper quartile of the chunks."""
    parts = (chunks @ _sine_basis(chunks.shape[1], cycles_per_cell)) ** 2
    powers = np.einsum("cs,cs->c", chunks, chunks)
    shares = (parts[:, 1] + parts[:, 2]) / (powers * (1 + 1e-9) - parts[:, 0] + 1e-300)
    return float(np.sort(shares)[3 * shares.size // 4])


@lru_cache(maxsize=2)
def _taper(size: int) -> NDArray[np.float32]:
    """It keeps the noise in a modem's band out of the cells, by 60 dB or more."""
    weights = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    return np.asarray(weights / weights.sum(), np.float32)


@lru_cache(maxsize=8)
def _sine_basis(size: int, cycles_per_cell: float) -> Reals:
    """Orthonormal columns: a constant, and then a sine and a cosine."""
    angles = math.tau * cycles_per_cell * np.arange(size)
    return np.asarray(np.linalg.qr(np.c_[np.ones(size), np.sin(angles), np.cos(angles)])[0])


def _least_squares(
    first: Reals, second: Reals, values: Reals
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The factors of two columns, and their standard errors for noise of unit power."""
    a, b, c = float(first @ first), float(first @ second), float(second @ second)
    x, y, determinant = float(first @ values), float(second @ values), abs(a * c - b * b) + 1e-300
    factors = (c * x - b * y) / determinant, (a * y - b * x) / determinant
    return factors, (math.sqrt(c / determinant), math.sqrt(a / determinant))
