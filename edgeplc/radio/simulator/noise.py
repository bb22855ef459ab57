"""The noise of a simulated line, a frame at a time. Powers are in units of the background's."""

import cmath
import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.simulator import Carrier, OnePole, add_signal
from edgeplc.link.waveform import ROLL_OFF
from edgeplc.radio.profiles import Profile
from edgeplc.radio.simulator.scenario import (
    BandNoise,
    Impulses,
    MainsBursts,
    RepeatingImpulse,
    SteadyNoise,
)
from edgeplc.radio.simulator.timing import Frame, Mains

_MIDDLETON_STATES = 4
_IMPULSE_SYMBOLS = 64
#: Zeros before an impulse, which the interpolator reaches into.
_LEAD_IN_SAMPLES = 4


def power_ratio(decibels: float) -> float:
    return math.pow(10, decibels / 10)


def white_noise(random: np.random.Generator, size: int) -> NDArray[np.complex64]:
    """Complex Gaussian noise, in which I and Q have a variance of 1 each."""
    return random.standard_normal(2 * size, np.float32).view(np.complex64)


def background_filter(tilt_db: float, samples_per_symbol: int, power: float) -> OnePole:
    """Colours `white_noise` so that a matched filter passes as much as of white noise of `power`.

    The pole lies one symbol rate below the centre, so the density falls across the band.
    """
    turn = 2 * math.pi / samples_per_symbol
    tilt = power_ratio(tilt_db)
    # The density is 1 / (1 - depth cos(angle from the pole)), with depth = 2r / (1 + r²).
    depth = (tilt - 1) / (tilt * math.cos(turn / 2) - math.cos(3 * turn / 2))
    pole = cmath.rect(depth / (1 + math.sqrt(1 - depth**2)), -turn)
    offsets = np.linspace(-1, 1, 2001)
    into_roll_off = np.clip((abs(offsets) - 0.5) / ROLL_OFF + 0.5, 0, 1)
    passed = np.average(
        abs(1 - pole * np.exp(-1j * turn * offsets)) ** -2,
        weights=1 + np.cos(math.pi * into_roll_off),
    )
    return OnePole(math.sqrt(power / 2 / passed), pole)


def noise_power(
    noise: SteadyNoise | Impulses | MainsBursts, mains: Mains, frame: Frame, stream: int
) -> NDArray[np.float32]:
    """The power at each sample of the frame."""
    levels: NDArray[np.float32]
    match noise:
        case SteadyNoise():
            levels = np.ones(frame.size, np.float32)
        case Impulses():
            levels = _impulse_counts(noise, frame, stream)
        case MainsBursts():
            levels = np.zeros(frame.size, np.float32)
            timing = (noise.phase_deg, noise.per_cycle, noise.duration_s)
            for on, off in mains.spans(frame, *timing):
                levels[on:off] = 1
    levels *= np.float32(power_ratio(noise.power_db))
    return levels


def band_noise(
    noise: BandNoise, samples_per_symbol: int, frame: Frame, stream: int
) -> NDArray[np.complex128]:
    """The band's noise at each sample of the frame."""
    offsets = np.fft.fftfreq(frame.size, 1 / samples_per_symbol)
    band = np.flatnonzero((noise.low_symbol_rates <= offsets) & (offsets < noise.high_symbol_rates))
    spectrum = np.zeros(frame.size, np.complex128)
    deviation = math.sqrt(power_ratio(noise.power_db) / 2)
    spectrum[band] = deviation * white_noise(frame.random(stream), band.size)
    return np.fft.ifft(spectrum, norm="ortho")


def repeating_impulses(
    impulse: RepeatingImpulse, profile: Profile, mains: Mains, frame: Frame, stream: int
) -> NDArray[np.complex64]:
    """The samples of the frame, which may begin with the tail of the previous frame's impulse."""
    waveform = _impulse_waveform(impulse, round(profile.sample_rate_hz / profile.symbol_rate_hz))
    samples = np.zeros(frame.size, np.complex64)
    for index in range(max(frame.index - 1, 0), frame.index + 1):
        origin = replace(frame, index=index)
        moments = mains.moments(origin, impulse.phase_deg)
        heights_db = origin.random(stream).normal(0, impulse.spread_db, len(moments))
        for moment, height_db in zip(moments, heights_db, strict=True):
            start = moment + origin.start - frame.start
            on, off = max(math.ceil(start), 0), max(math.ceil(start) + waveform.size - 1, 0)
            # It is the real waveform that repeats, so the baseband turns against the carrier.
            turn_cycles = -(origin.start + moment) * profile.centre_hz / frame.sample_rate_hz % 1
            carrier = Carrier(power_ratio(height_db / 2), turn_cycles + impulse.inverted / 2, 0)
            add_signal(samples[on:off], waveform, on - start, 0, carrier)
    return samples


@lru_cache(maxsize=64)
def _impulse_waveform(impulse: RepeatingImpulse, samples_per_symbol: int) -> NDArray[np.complex64]:
    """Keeping only the causal half of the cepstrum gives the minimum phase."""
    length = _IMPULSE_SYMBOLS * samples_per_symbol
    size = 8 * length
    offsets, densities_db = zip(*impulse.spectrum, strict=True)
    density_db = np.interp(np.fft.fftfreq(size, 1 / samples_per_symbol), offsets, densities_db)
    cepstrum = np.fft.ifft(density_db * math.log(10) / 20)
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    waveform = np.fft.ifft(np.exp(np.fft.fft(cepstrum)))[:length]
    waveform *= math.sqrt(samples_per_symbol) * np.hanning(2 * length)[length:]
    return np.pad(waveform, (_LEAD_IN_SAMPLES, 0)).astype(np.complex64)


def _impulse_counts(impulses: Impulses, frame: Frame, stream: int) -> NDArray[np.float32]:
    weights = np.cumsum([impulses.index**m / math.factorial(m) for m in range(_MIDDLETON_STATES)])
    mean_draws = frame.size / frame.sample_rate_hz / impulses.duration_s
    random = frame.random(stream)
    draws = random.random(random.poisson(mean_draws))[::-1]
    moments = np.sort(random.integers(frame.size, size=draws.size))
    draws = np.concatenate(([_last_draw_before(frame, stream, mean_draws)], draws))
    states = np.searchsorted(weights / weights[-1], draws, side="right").astype(np.float32)
    return np.repeat(states, np.diff(np.concatenate(([0], moments, [frame.size]))))


def _last_draw_before(frame: Frame, stream: int, mean_draws: float) -> float:
    """The draw that is in force when the frame begins.

    Each frame uses its draws in reverse order, so its last is the first from its generator.
    """
    for frames_back in range(1, frame.index + 1):
        random = frame.random(stream, frames_back)
        if random.poisson(mean_draws):
            return random.random()
    return 0.0
