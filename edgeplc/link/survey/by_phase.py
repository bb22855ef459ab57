"""The spectrum in each part of the mains cycle.

A look takes its phase from the mains clock. While the clock has none, the look's own noise is
searched for the mains, and the look is turned to match those before it.
"""

import numpy as np

from edgeplc._core.link import CELL_TYPE
from edgeplc.link.mains.search import PHASE_BINS, MainsFit, find_mains
from edgeplc.link.survey.band import (
    HALF_WIDTH,
    SAMPLES_PER_SYMBOL,
    periodograms,
    power_in_parts,
    power_of,
)
from edgeplc.link.survey.figures import Baseband, Reals, decibels
from edgeplc.noise.phase import SINE_EPOCH, Phases

PARTS = 12
#: The time between two of the phases that the clock gives for a look.
PHASE_INTERVAL_S = 1e-3
# Looks are matched in finer steps of phase than are reported.
_STEPS_PER_BIN = 6
_STEPS = _STEPS_PER_BIN * PHASE_BINS
_CELL_S, _MIN_FRAME = 0.7e-3, 32
# The search fits the phase to at least 20 cycles.
_MIN_LOOK_S = 0.45
# With less than this share of the usual weight, a part of the cycle has not been seen.
_MIN_SEEN = 0.1
# Chance passes this in one look of four thousand.
_MIN_DEVIATIONS = 3.0


class MainsPhaseSum:
    def __init__(self, symbol_rate_hz: float) -> None:
        self._rate_hz = SAMPLES_PER_SYMBOL * symbol_rate_hz
        self._part_hz = 2 * HALF_WIDTH * symbol_rate_hz / PARTS
        self._frame = max(2 ** round(np.log2(_CELL_S * self._rate_hz)), _MIN_FRAME)
        self._powers, self._weights = np.zeros((_STEPS, self._frame)), np.zeros(_STEPS)
        self._pattern = np.zeros(_STEPS)
        self._frequency_sum_hz = 0.0
        #: That of the clock whose zero the sums have. None if they have their own.
        self.epoch: int | None = None
        self.was_sought = False

    @property
    def mains_hz(self) -> float | None:
        return float(self._frequency_sum_hz / self._weights.sum()) if self._weights.any() else None

    def add(self, noise: Baseband, kept: Reals, clock: Phases | None, start_s: float) -> None:
        """The clock's phases begin `start_s` before the noise."""
        size = self._frame // 2
        if clock:
            middles_s = (np.arange(noise.size // size) + 0.5) * size / self._rate_hz
            places = (start_s + middles_s) / PHASE_INTERVAL_S
            cycles = np.interp(places, np.arange(clock.cycles.size), clock.cycles)
            if clock.epoch == SINE_EPOCH or _is_no_alias(cycles, noise, kept, size):
                self._add_frames(noise, kept, cycles, clock.frequency_hz, clock.epoch)
        if noise.size >= _MIN_LOOK_S * self._rate_hz:
            self.was_sought = True
            found = None if clock else self._find(noise, kept)
            if found and _is_no_alias(found.cycles, noise, kept, size):
                self._add_frames(noise, kept, found.cycles, found.frequency_hz, None)

    def densities_dbfs_per_hz(self) -> Reals:
        """A row for each part of the cycle, or none. A part that has not been seen is NaN.

        The filters use up the ends of a capture, so that happens in one of a single cycle.
        """
        turn = 0
        if self.epoch is None:
            around = sum(np.roll(self._pattern, -step) for step in range(_STEPS_PER_BIN))
            turn = _STEPS // 4 - int(np.argmax(around))
        powers = np.roll(self._powers, turn, axis=0).reshape(PHASE_BINS, -1, self._frame).sum(1)
        weights = np.roll(self._weights, turn).reshape(PHASE_BINS, -1).sum(axis=1)
        is_seen = weights > _MIN_SEEN * weights.mean()
        if not is_seen.any():
            return np.empty((0, PARTS))
        parts = np.array([power_in_parts(row, PARTS) for row in powers])
        return decibels(parts / np.where(is_seen, weights, np.nan)[:, None] / self._part_hz)

    def _add_frames(
        self, noise: Baseband, kept: Reals, cycles: Reals, frequency_hz: float, epoch: int | None
    ) -> None:
        """`cycles` is the phase of each cell, and a frame is two cells."""
        powers, weights = periodograms(noise, kept, self._frame)
        cycles = (cycles[:-1] + cycles[1:]) / 2
        is_known = np.isfinite(cycles)
        powers, weights = powers[is_known], weights[is_known]
        if not powers.any() or (self.epoch == SINE_EPOCH and epoch != SINE_EPOCH):
            return
        steps = np.floor(cycles[is_known] * _STEPS).astype(np.intp) % _STEPS
        levels = np.log(powers.sum(axis=1) / np.maximum(weights, 1e-9) + 1e-9 * powers.mean())
        pattern = np.bincount(steps, weights * (levels - np.average(levels, None, weights)), _STEPS)
        match = np.fft.irfft(np.fft.rfft(self._pattern) * np.fft.rfft(pattern).conj())
        turn = int(match.argmax())
        if epoch is None:
            steps, pattern = (steps + turn) % _STEPS, np.roll(pattern, turn)
        elif epoch != self.epoch:
            # The sums so far take the clock's zero.
            self.epoch = epoch
            for sums in (self._pattern, self._powers, self._weights):
                sums[:] = np.roll(sums, -turn, axis=0)
        self._pattern += pattern
        self._powers += np.transpose([np.bincount(steps, column, _STEPS) for column in powers.T])
        self._weights += np.bincount(steps, weights, _STEPS)
        self._frequency_sum_hz += frequency_hz * weights.sum()

    def _find(self, noise: Baseband, kept: Reals) -> MainsFit | None:
        size = self._frame // 2
        cells = np.zeros((1, noise.size // size), CELL_TYPE)
        power = power_of(noise[: cells.size * size]).reshape(-1, size).sum(axis=1)
        cells["symbols"] = kept[: cells.size * size].reshape(-1, size).sum(axis=1)
        cells["noise_power"] = power * size / (np.median(power) or power.mean() or 1)
        return find_mains(cells, self._rate_hz / size)


def _is_no_alias(cycles: Reals, noise: Baseband, kept: Reals, size: int) -> bool:
    """Faster periodic impulses can beat with the cells at a frequency of the mains.

    So the mains' first or second harmonic must also show in the samples themselves.
    """
    power, kept = (each[: cycles.size * size] for each in (power_of(noise), kept))
    levels = np.log1p(power / (np.median(power[::7]) or power.mean()))
    levels = ((levels - levels.sum() / kept.sum()) * kept).reshape(-1, size)
    within = np.diff(cycles).mean() * np.arange(size) / size
    lines = (
        np.einsum("cs,s->c", levels, np.exp(turn * within)) @ np.exp(turn * cycles)
        for turn in (2j * np.pi, 4j * np.pi)
    )
    by_chance = np.sqrt((levels.sum(axis=1) ** 2).sum())
    return bool(max(map(abs, lines)) > _MIN_DEVIATIONS * by_chance)
