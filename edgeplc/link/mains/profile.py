"""The error rate, gain and phase in equal parts of the mains cycle."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc.link.mains.search import PHASE_BINS, Cells, Reals, phase_bins
from edgeplc.noise.phase import PhaseZero

# The line is compared with its mean over this many cycles around, which follows a slow drift.
_REFERENCE_CYCLES = 4
_MIN_GAIN = 1e-5


class MainsProfile(NamedTuple):
    frequency_hz: float
    phase_zero: PhaseZero
    ber: tuple[float, ...]
    gain_db: tuple[float, ...]
    phase_deg: tuple[float, ...]


def fold(
    cells: Cells, cycles: Reals, rate_hz: float, frequency_hz: float, phase_zero: PhaseZero
) -> MainsProfile:
    """`cycles` is the phase at each cell, or NaN for a cell that does not count."""
    cells = np.where(np.isnan(cycles), np.zeros((), cells.dtype), cells)
    bins = phase_bins(np.nan_to_num(cycles))

    def by_phase(values: Reals) -> Reals:
        return np.asarray(np.bincount(bins, values, PHASE_BINS), np.float64)

    ber = by_phase(cells["wrong_bits"]) / np.maximum(2 * by_phase(cells["symbols"]), 1)
    line, weights = _line_against_its_mean(cells, rate_hz / frequency_hz)
    response = (by_phase(line.real) + 1j * by_phase(line.imag)) / (by_phase(weights) + 1e-300)
    gain_db = 20 * np.log10(np.maximum(abs(response), _MIN_GAIN))
    phase_deg = np.angle(response, deg=True)
    columns = (
        ber,
        np.round(gain_db - np.median(gain_db), 2),
        np.round((phase_deg - np.median(phase_deg) + 180) % 360 - 180, 1),
    )
    return MainsProfile(frequency_hz, phase_zero, *(tuple(c.tolist()) for c in columns))


def _line_against_its_mean(
    cells: Cells, cycle_cells: float
) -> tuple[NDArray[np.complex128], Reals]:
    """For each cell, the line over its local mean, times a weight; and that weight."""
    symbols = cells["symbols"]
    counts = np.maximum(symbols, 1)
    variance = np.maximum(cells["line_power"] - abs(cells["line"]) ** 2 / counts, 0) / counts
    # A cell under an impulse counts for little. Ordinary ones all count alike.
    usual = 4 * np.median(variance[symbols > 0]) + 1e-6 * np.median(cells["line_power"] / counts)
    trust = (usual + 1e-300) / (np.maximum(variance, usual) + 1e-300)
    line, weights = cells["line"] * trust, symbols * trust
    # What is left of the carrier offset shows from one cycle to the next.
    lag = round(cycle_cells)
    line *= np.exp(-1j * np.angle(np.vdot(line[:-lag], line[lag:])) / lag * np.arange(line.size))
    length = round(_REFERENCE_CYCLES * cycle_cells)
    mean = _moving_sum(line, length) / (_moving_sum(weights, length) + 1e-300)
    return line * mean.conj(), weights * abs(mean) ** 2


def _moving_sum(values: NDArray[np.inexact], length: int) -> NDArray[np.inexact]:
    """Centred, except near the ends, so that it always covers whole cycles."""
    sums = np.cumsum(np.concatenate(([0], values)))
    return np.pad(sums[length:] - sums[:-length], ((length - 1) // 2, length // 2), "edge")
