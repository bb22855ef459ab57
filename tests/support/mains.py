"""Mains waveforms that are made without the simulator, and what the clock makes of samples."""

from typing import NamedTuple

import numpy as np

from edgeplc.noise.clock import Break, MainsClock

RATE_HZ = 48_000
#: The real recording: its rate, and the samples between two of its breaks.
REAL_RATE_HZ, REAL_BLOCK = 102_400, 8192


def waveform(cycles, noise=1e-4, height=1.0, seed=1):
    """A flat-topped sine at these phases, whose fundamental rises through zero at phase 0."""
    radians = 2 * np.pi * np.asarray(cycles)
    wave = np.sin(radians) + 0.02 * np.sin(3 * radians + 0.4) - 0.03 * np.sin(5 * radians + 0.3)
    hiss = noise * np.random.default_rng(seed).normal(size=radians.size)
    return (0.6 * height * wave + 0.05 + hiss).astype(np.float32)


def steady_cycles(seconds, mains_hz=50.0, first=0.3, rate_hz=RATE_HZ):
    return first + np.arange(round(seconds * rate_hz)) * mains_hz / rate_hz


def real_recording(shared_data):
    codes = np.fromfile(shared_data / "mains" / "supraharmonics.ru16", "<u2")
    return ((codes - 32767.5) / 32768).astype(np.float32)


class Followed(NamedTuple):
    #: The first and the last place at which each may lie.
    breaks: list
    #: At each sample; NaN where there is none.
    cycles: np.ndarray
    frequencies_hz: list


def follow(samples, rate_hz=RATE_HZ, cuts=(), mains=None):
    clock, released = MainsClock(), []
    clock.begin(rate_hz)
    for kept in np.split(np.arange(samples.size), cuts):
        released += clock.add(samples[kept], None if mains is None else mains[kept])
    found, place = Followed([], np.full(samples.size, np.nan), []), 0
    for item in released + clock.flush():
        if isinstance(item, Break):
            found.breaks.append((place, place := place + item.dropped_samples))
            continue
        end = place + item.values.size
        assert np.array_equal(item.values, samples[place:end], equal_nan=True)
        for index, reading in item.readings:
            seconds = np.arange(end - place - index) / rate_hz
            found.cycles[place + index : end] = reading.after(seconds).cycles if reading else np.nan
            found.frequencies_hz.extend([reading.frequency_hz] if reading else [])
        place = end
    assert place == samples.size
    return found


def phase_errors(cycles, truth):
    return abs((cycles - truth + 0.5) % 1 - 0.5)
