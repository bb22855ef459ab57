"""Finds the mains in a few seconds of cells, and fits its phase to them.

The spectrum of a feature of the cells is searched for harmonics of a frequency near 50 or 60 Hz.
The phase of the clearest harmonic, followed over time, gives the mains phase.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc.noise.phase import FREQUENCY_SPAN_S
from edgeplc.noise.sine import MAX_DEVIATION, NOMINAL_HZ

#: The equal parts in which the mains cycle is reported.
PHASE_BINS = 20
_CANDIDATES_HZ = np.outer(NOMINAL_HZ, 1 + np.linspace(-MAX_DEVIATION, MAX_DEVIATION, 41)).ravel()
_HARMONICS = np.array([1, 2, 3, 4, 6])
# The noise near a harmonic is the median over this far to each side.
_NEIGHBOURHOOD_HZ = 30
_MIN_SIGNIFICANCE = 6.0
# A periodic change of less than this share is ignored.
_MIN_DEPTH = 0.02
_MAX_OTHER_LINE = 0.5
# Above the ripple that the receiver's own blocks leave on a clean signal.
_NOISE_FLOOR = 1e-3

Reals = NDArray[np.float64]
#: Of `CELL_TYPE`, with a frame in each row.
Cells = NDArray[np.void]
#: Gives a number for each cell, in nepers or radians.
Feature = Callable[[Cells], Reals]


class MainsFit(NamedTuple):
    feature: Feature
    #: The mains cycles that have passed at each cell. The zero crossing is unknown, so the
    #: noisiest part is put at the first crest of a sine, which lets reports be compared.
    cycles: Reals
    frequency_hz: float


def log_noise(cells: Cells) -> Reals:
    """The logarithm keeps one large impulse from hiding many small ones."""
    return np.asarray(np.log(cells["noise_power"] / np.maximum(cells["symbols"], 1) + _NOISE_FLOOR))


def _log_gain(cells: Cells) -> Reals:
    return np.asarray(np.log(abs(cells["line"]) / np.maximum(cells["symbols"], 1) + 1e-30))


def _phase(cells: Cells) -> Reals:
    """Without what is left of the carrier offset."""
    phase = np.unwrap(np.angle(cells["line"]))
    ramp = np.linspace(-1, 1, phase.shape[1])
    return np.asarray(phase - np.outer(phase @ ramp / (ramp @ ramp), ramp))


def centred(feature: Feature, cells: Cells) -> Reals:
    """The feature less its mean in each frame, and 0 where nothing was measured."""
    measured = cells["symbols"] > 0
    values = feature(cells) * measured
    means = values.sum(axis=1, keepdims=True) / np.maximum(measured.sum(axis=1, keepdims=True), 1)
    return np.asarray((values - means) * measured)


def find_mains(cells: Cells, rate_hz: float) -> MainsFit | None:
    """The cells must hold no long gap."""
    highest_hz = _HARMONICS[-1] * _CANDIDATES_HZ[-1] + _NEIGHBOURHOOD_HZ
    if rate_hz < 2 * highest_hz or not cells.size:
        return None
    # A load may move gain or phase and add no noise. Its jumps then come in every cycle.
    has_jumps = cells["jumps"].sum() >= cells.size / rate_hz * _CANDIDATES_HZ[0]
    for feature in (_log_gain, _phase, log_noise) if has_jumps else (log_noise,):
        frames = centred(feature, cells)
        if found := _find_periodicity(frames, rate_hz):
            cycles, frequency_hz = _track_phase(frames.reshape(-1), rate_hz, *found)
            noise = np.bincount(phase_bins(cycles), centred(log_noise, cells).ravel(), PHASE_BINS)
            shift = (PHASE_BINS // 4 - int(noise.argmax())) / PHASE_BINS
            return MainsFit(feature, cycles + shift, frequency_hz)
    return None


def phase_bins(cycles: Reals) -> NDArray[np.intp]:
    return np.floor(cycles * PHASE_BINS).astype(np.intp) % PHASE_BINS


def last_stretch(cells: Cells) -> Cells:
    """The frames since the last long gap, across which the phase of the mains is lost."""
    usable = np.count_nonzero(cells["symbols"], axis=1) >= cells.shape[1] / 2
    end = int(np.flatnonzero(usable).max(initial=-1)) + 1
    start = int(np.flatnonzero(~usable[:end]).max(initial=-1)) + 1
    return cells[start:end]


def _find_periodicity(frames: Reals, rate_hz: float) -> tuple[float, int] | None:
    """The rough frequency, and the number of its clearest harmonic."""
    count, frame = frames.shape
    size = 2 ** math.ceil(math.log2(3 * frame))
    taper = np.hanning(frame)
    spectra = np.fft.rfft(frames * taper, size)
    spectrum = (spectra.real**2 + spectra.imag**2).mean(axis=0)
    bins = np.rint(np.outer(_CANDIDATES_HZ, _HARMONICS) * size / rate_hz).astype(np.intp)
    reach = round(_NEIGHBOURHOOD_HZ * size / rate_hz)
    # One background for each harmonic of 50 Hz and of 60 Hz.
    centres = bins.reshape(2, -1, _HARMONICS.size)[:, _CANDIDATES_HZ.size // 4]
    around = np.median(spectrum[centres[..., None] + np.arange(-reach, reach + 1)], axis=-1)
    background = np.repeat(around, _CANDIDATES_HZ.size // 2, axis=0) / _median_of_mean(count)
    ratios = spectrum[bins] / (background + 1e-30)

    best = int(np.log1p(ratios).sum(axis=1).argmax())
    clearest = int(ratios[best].argmax())
    rough_hz, height = float(_CANDIDATES_HZ[best]), spectrum[bins[best, clearest]]
    is_mains = (
        _significance(ratios[best], count) >= _MIN_SIGNIFICANCE
        and _significance(ratios[best, :2], count) >= _MIN_SIGNIFICANCE / 2
        and 2 * math.sqrt(height) / taper.sum() >= _MIN_DEPTH
        and _stands_alone(spectrum, np.arange(spectrum.size) * rate_hz / size, rough_hz, height)
    )
    return (rough_hz, int(_HARMONICS[clearest])) if is_mains else None


def _stands_alone(spectrum: Reals, bin_hz: Reals, mains_hz: float, height: float) -> bool:
    """Rejects other periodic noise, which has strong lines between the mains harmonics."""
    cycles = bin_hz / mains_hz
    between = spectrum[(abs(cycles - np.rint(cycles)) > 0.1) & (cycles > 1) & (cycles < 6)]
    background = np.median(between)
    return bool(between.max() - background < _MAX_OTHER_LINE * (height - background))


def _significance(ratios: Reals, count: int) -> float:
    """In standard deviations, under a cube root that makes a mean of powers nearly normal."""
    return float(np.cbrt(ratios.mean()) - 1) * math.sqrt(9 * count * ratios.size)


def _median_of_mean(count: int) -> float:
    """Of `count` exponential variables of mean 1 (Wilson and Hilferty)."""
    return (1 - 1 / (9 * count)) ** 3


def _track_phase(
    values: Reals, rate_hz: float, rough_hz: float, harmonic: int
) -> tuple[Reals, float]:
    """The mains cycles that have passed at each cell, and the frequency towards the end."""
    time_s = np.arange(values.size) / rate_hz
    # A whole number of cycles in each sum cancels the other harmonics.
    length = round(4 * rate_hz / rough_hz)
    count = values.size // length
    turned = values * np.exp(-2j * np.pi * harmonic * rough_hz * time_s)
    sums = turned[-count * length :].reshape(count, length).sum(axis=1)
    sum_time_s = time_s[-count * length :].reshape(count, length).mean(axis=1)
    smooth = np.convolve(sums, np.hanning(7)[1:-1], "same")
    lead = np.unwrap(np.angle(smooth)) / (2 * np.pi * harmonic)
    lead += np.angle(sums * smooth.conj()) / (2 * np.pi * harmonic)
    # Mains drifts slowly: a degree more for every two seconds follows it.
    degree = min(1 + int(time_s[-1] / 2), np.count_nonzero(sums) // 12 + 1)
    curve = np.polynomial.Polynomial.fit(sum_time_s, lead, degree, w=np.sqrt(abs(smooth * sums)))
    end_s = float(sum_time_s[np.flatnonzero(sums)[-1]])
    start_s = max(end_s - FREQUENCY_SPAN_S, 0)
    offset_hz = (curve(end_s) - curve(start_s)) / (end_s - start_s)
    return np.asarray(rough_hz * time_s + curve(time_s), np.float64), rough_hz + float(offset_hz)
