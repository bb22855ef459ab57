"""The rate of bursts by phase, against which a phase is measured."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.markov import Floats
from edgeplc._core.periodic import GRID, spread

MAX_TEMPLATE_BINS = 4096
# A share of the mean rate is added everywhere, so that one stray burst cannot decide a phase.
_FLOOR = 0.03
# Blurs are standard deviations, in cycles. The widest leaves little but the fundamental.
_WIDEST_BLUR = 1 / 6
# About the error of a phase on the coarse grid.
_GRID_BLUR = 1 / GRID


class Template:
    def __init__(self, rates: NDArray[np.float32], blur: float) -> None:
        """`rates` has a mean of 1, with bin k at the phase k / size. Below `blur` it is noise."""
        self.rates, self.blur = rates, blur
        self._slopes: dict[float, tuple[Floats, float]] = {}

    @classmethod
    def sinusoid(cls, swing: float) -> "Template":
        wave = min(swing, 0.9) * np.cos(2 * np.pi * np.arange(GRID) / GRID)
        return cls((1 + wave).astype(np.float32), _GRID_BLUR)

    @classmethod
    def folded(cls, phases: Floats, weights: Floats, period_bits: float) -> "Template":
        """The blur is that with which odd and even cycles best predict each other."""
        bins = int(min(max(2 ** math.ceil(math.log2(period_bits)), GRID), MAX_TEMPLATE_BINS))
        cycles = np.floor(phases)
        is_odd = cycles.astype(np.int64) & 1
        halves = np.array([fold(phases, weights * (is_odd == k), bins) for k in (0, 1)]) + 1e-9
        finest = max(1 / period_bits, 1 / bins)
        blurs = np.geomspace(_WIDEST_BLUR, finest, 2 + int(abs(math.log2(_WIDEST_BLUR / finest))))
        shapes = _blurred(halves / halves.mean(axis=1, keepdims=True), blurs[:, None, None])
        nats = (np.log(shapes) * halves[::-1]).sum(axis=(1, 2))
        rates = halves.sum(axis=0)
        return cls((rates / rates.mean()).astype(np.float32), float(blurs[nats.argmax()]))

    @property
    def blurs(self) -> list[float]:
        """From that of the coarse grid down to the template's own, by halves."""
        count = max(math.ceil(math.log2(_GRID_BLUR / self.blur)), 0)
        return [*(_GRID_BLUR / 2**k for k in range(count)), self.blur]

    def log_rates(self, blur: float) -> Floats:
        return np.log(_blurred(self.rates, np.array(max(blur, self.blur))))

    @cached_property
    def grid_scores(self) -> NDArray[np.float32]:
        """The nats of a burst at each phase of the grid (row) under each offset (column)."""
        on_grid = self.log_rates(_GRID_BLUR)[:: self.rates.size // GRID]
        steps = np.arange(GRID)
        scores: NDArray[np.float32] = on_grid[(steps[:, None] + steps) % GRID].astype(np.float32)
        return scores

    @cached_property
    def nats_per_burst(self) -> float:
        """What a burst tells of the phase."""
        logs = self.log_rates(self.blur)
        return float((np.exp(logs) * logs).mean())

    def slopes(self, blur: float) -> tuple[Floats, float]:
        """The log rate's slope by bin, and how fast a burst's mean slope falls with its offset."""
        blur = max(blur, self.blur)
        if blur not in self._slopes:
            self._slopes[blur] = self._slopes_at(blur)
        return self._slopes[blur]

    def _slopes_at(self, blur: float) -> tuple[Floats, float]:
        logs, bins = self.log_rates(blur), self.rates.size
        before, after = np.roll(logs, 1), np.roll(logs, -1)
        # The template's own noise would pass for curvature.
        expected = _blurred(self.rates, np.array(self.blur))
        return (after - before) * bins / 2, float(expected @ (2 * logs - before - after)) * bins

    def misfit_nats(self, phases: Floats, weights: Floats) -> float:
        """What the bursts would gain from a template of their own, beyond what chance gives."""
        bins = self.rates.size
        own = fold(np.arange(bins) / bins, self.rates.astype(np.float64), GRID)
        both = np.array([fold(phases, weights, GRID), own])
        seen, expected = _blurred(both / both.mean(axis=1, keepdims=True), np.array(self.blur))
        return float(weights.sum() * (seen * np.log(seen / expected)).mean()) - GRID


def fold(phases: Floats, weights: Floats, bins: int) -> Floats:
    sums = np.zeros(bins)
    spread(phases - np.floor(phases), weights, 0, 1 / bins, sums)
    return sums


def _blurred(rates: NDArray[np.floating[Any]], blurs: NDArray[np.floating[Any]]) -> Floats:
    spectrum = np.fft.rfft(rates)
    kernels = np.exp(-np.minimum(2 * (np.pi * blurs * np.arange(spectrum.shape[-1])) ** 2, 50))
    blurred: Floats = (np.maximum(np.fft.irfft(spectrum * kernels), 0) + _FLOOR) / (1 + _FLOOR)
    return blurred
