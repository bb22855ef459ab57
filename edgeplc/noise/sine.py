"""Finds the mains sine in up to a second of samples, and measures its phase and frequency.

The samples are averaged in cells of a third of a millisecond. A window of one cycle slides over the
cells and gives the sine's phasor at each, which no harmonic disturbs. Nothing here assumes that the
samples are unbroken: what is judged over many cycles is a median, or is taken span by span.
"""

import math
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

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
        self, cells: Reals, cell_samples: int, rate_hz: float, frequency_hz: float
    ) -> None:
        self.cells, self.cell_samples, self.rate_hz = cells, cell_samples, rate_hz
        self._tuned_hz = frequency_hz
        self._times_s = (np.arange(cells.size) * cell_samples + (cell_samples - 1) / 2) / rate_hz
        self._period = min(rate_hz / cell_samples / frequency_hz, cells.size - 1e-9)
        #: The cells in a cycle, rounded up.
        self.cycle = int(self._period) + 1
        turned = cells * np.exp(-1j * math.tau * frequency_hz * self._times_s)
        #: For the cycle that starts at each cell: the phasor, and the power that is not the sine.
        self.phasors = 2j * self._cycle_means(turned)
        power = self._cycle_means(cells**2) - self._cycle_means(cells) ** 2
        self._sine_power = abs(self.phasors) ** 2 / 2
        self.rest_power = np.maximum(power - self._sine_power, 0)
        self.amplitude = math.sqrt(2 * _median(self._sine_power))

        before, after = self.phasors[: -self.cycle], self.phasors[self.cycle :]
        rest = self.rest_power[: -self.cycle] + self.rest_power[self.cycle :]
        # The cleaner half of the pairs of cycles is the half with fewer breaks.
        is_clean = rest <= _median(rest)
        turn = _median(np.angle(after * before.conj())[is_clean])
        self.frequency_hz = frequency_hz + turn / math.tau * rate_hz / cell_samples / self.cycle
        #: How far the phasor moves from the cycle that starts at each cell to the next cycle.
        self.changes = abs(after - before * np.exp(1j * turn))
        self._typical_change = _median(self.changes[is_clean])

    @classmethod
    def find(
        cls, samples: NDArray[np.float32], rate_hz: float, expected_hz: float | None
    ) -> "Sine | None":
        """`expected_hz` is the frequency of the sine in earlier samples, if they had one."""
        size = max(round(rate_hz / _CELL_RATE_HZ), 1)
        rows = samples[: samples.size // size * size].reshape(-1, size)
        cells = np.einsum("cs,s->c", rows, _taper(size))
        seconds = cells.size * size / rate_hz
        if seconds * max(NOMINAL_HZ) < _MIN_CYCLES or not np.isfinite(cells).all():
            return None
        cells = cells - cells.mean(dtype=np.float64, keepdims=True)
        share, nominal_hz = max((_share(cells, rate_hz / size, hz), hz) for hz in NOMINAL_HZ)
        is_expected = expected_hz is not None and is_near(expected_hz, nominal_hz)
        is_short = seconds * nominal_hz < 3
        min_share = _MIN_SHARE_IF_SHORT if is_short and not is_expected else _MIN_SHARE
        if share < min_share or seconds * nominal_hz < _MIN_CYCLES:
            return None
        sine = cls(cells, size, rate_hz, expected_hz if expected_hz and is_expected else nominal_hz)
        # A window that is not one cycle long lets the harmonics in.
        if abs(sine.frequency_hz - sine._tuned_hz) > 0.05:
            sine = cls(cells, size, rate_hz, sine.frequency_hz)
        is_steady = sine._typical_change < _MAX_TYPICAL_CHANGE * sine.amplitude
        return sine if is_steady and is_near(sine.frequency_hz, nominal_hz) else None

    @property
    def nominal_hz(self) -> float:
        return min(NOMINAL_HZ, key=lambda hz: abs(hz - self.frequency_hz))

    def span(self, first: int, end: int) -> Span | None:
        """Of these samples. None if they do not show the sine."""
        first, end = -(-first // self.cell_samples), end // self.cell_samples
        if end - first < self.cycle:
            time_s = first * self.cell_samples / self.rate_hz
            side = self._fit(slice(first, max(first, end)), time_s)
            return side and Span(time_s, side.radians / math.tau, self.frequency_hz, 0.0)
        kept = slice(first, end - self.cycle + 1)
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
        return Span(time_s, cycles, self._tuned_hz + slope_hz, spread * np.ptp(times_s))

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

    def value_at(self, radians: float) -> float:
        """Of the waveform with all its harmonics."""
        return float(self._waveform(np.array([radians]))[0][0])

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
        return Side(gain, noise * errors[0], radians, noise * errors[1] / gain)

    def _waveform(self, radians: Reals) -> tuple[Reals, Reals]:
        """Its values and slopes, without its mean."""
        orders = np.arange(1, self._harmonics.size)
        turns = np.exp(1j * radians[:, None] * orders)
        return (turns @ self._harmonics[1:]).real, -(turns @ (orders * self._harmonics[1:])).imag

    @cached_property
    def _harmonics(self) -> NDArray[np.complex128]:
        """The Fourier series of the cycle that is most surely whole, from its mean on."""
        doubts = self.rest_power
        if self.changes.size > self.cycle // 2:
            doubts = doubts[: self.changes.size] + 100 * self.changes**2
        first = int(np.argmin(doubts / (self._sine_power[: doubts.size] + 1e-300) + (doubts == 0)))
        times_s = self._times_s[first : first + self.cycle]
        lead_cycles = (self.frequency_hz - self._tuned_hz) * (times_s - times_s.mean())
        radians = math.tau * (self._tuned_hz * times_s + lead_cycles)
        radians += np.angle(self.phasors[first])
        count = min(_MAX_HARMONIC, self.cycle // 3)
        turns = np.exp(1j * radians[:, None] * np.arange(-count, count + 1))
        values = self.cells[first : first + self.cycle]
        series = np.linalg.solve(turns.conj().T @ turns, turns.conj().T @ values)[count:]
        return np.asarray(series * np.r_[1, np.full(count, 2)], np.complex128)

    def _cycle_means(self, values: NDArray[Any]) -> NDArray[Any]:
        whole, sums = self.cycle - 1, np.cumsum(values) - values
        means = sums[whole:] - sums[:-whole] + (self._period - whole) * values[whole:]
        return np.asarray(means / self._period)


def is_near(frequency_hz: float, nominal_hz: float) -> bool:
    return abs(frequency_hz / nominal_hz - 1) <= MAX_DEVIATION


def _median(values: Reals) -> float:
    return float(np.partition(values, values.size // 2)[values.size // 2]) if values.size else 0.0


def _share(cells: Reals, cell_rate_hz: float, frequency_hz: float) -> float:
    """Of the power that a sine of this frequency explains, in the upper quartile of the chunks."""
    size = round(_CHUNK_S * cell_rate_hz)
    size = size if cells.size >= 2 * size else cells.size
    chunks = cells[: cells.size // size * size].reshape(-1, size)
    parts = (chunks @ _sine_basis(size, frequency_hz / cell_rate_hz)) ** 2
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
