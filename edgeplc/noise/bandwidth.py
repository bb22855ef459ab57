"""Finds out from real samples that the recorder has not passed the signal's band.

Many cards accept 192 kS/s but run or filter at far less, which makes any line look quiet. That
leaves one of two marks:

- A filter, or a good resampler, leaves a cliff. Within half an octave the spectrum falls far under
  its lowest level so far, and it stays down. A signal on the line makes no cliff, because it ends
  at the floor beside it.
- A cheap resampler, such as ALSA's own, leaves images and no cliff. The spectrum above half the
  first rate is then a mirror image of that below, in phase as well as in shape.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: Fewer samples are not judged.
MIN_SAMPLES = 8192
# Every card passes the audio band. Below it, a coupler may let nothing through.
_AUDIO_HZ = (5000, 15_000)
# Faster recorders are not sound cards, and a frame of theirs does not resolve the audio band.
_MAX_RATE_HZ = 400_000
_FRAME_SAMPLES, _BINS_PER_LEVEL = 1024, 4
# Noise that falls as the fourth power of frequency loses 6 dB in half an octave.
_CLIFF_DB, _CLIFF_WIDTH = 20, math.sqrt(2)
# A real line can fall by 25 dB, but its noise goes on sloping. Behind a filter there is only the
# converter's flat noise, or else a resampler's residue, which is uneven but lies far deeper.
_FLAT_DB, _UNEVEN_CLIFF_DB = 6, 40
_CARD_RATES_HZ = (44_100, 48_000, 88_200, 96_000)
# The part of the spectrum that is compared with its image, as shares of the first rate. The
# converter's filter passes it, and its image is the strongest.
_MIRRORED = (0.2, 0.42)
# An image has a coherence near 1, and unrelated noise has about 0.2.
_MIN_COHERENCE_GAIN = 0.4


class Narrowing(NamedTuple):
    #: Nothing of the line is in the samples above this frequency.
    edge_hz: float
    #: Whether images fill the spectrum above it, so that it is half of the recorder's true rate.
    has_images: bool


def find_narrowing(
    samples: NDArray[Any], rate_hz: float, band_hz: tuple[float, float]
) -> Narrowing | None:
    """None unless it cuts into the band."""
    if samples.size < MIN_SAMPLES or rate_hz > _MAX_RATE_HZ:
        return None
    frames = samples[: samples.size // _FRAME_SAMPLES * _FRAME_SAMPLES].reshape(-1, _FRAME_SAMPLES)
    frames = frames * kaiser_window(_FRAME_SAMPLES)
    spectra = np.fft.rfft(frames)
    for first_hz in _CARD_RATES_HZ:
        if first_hz < min(rate_hz / 1.8, 2 * band_hz[1]):
            bins = slice(*(round(s * first_hz / rate_hz * _FRAME_SAMPLES) for s in _MIRRORED))
            # An impulse, or the skirt of a tone, is coherent at any shift.
            image, other = (
                _coherence(frames, spectra, bins, share * first_hz / rate_hz) for share in (1, 0.96)
            )
            if np.median(image - other) > _MIN_COHERENCE_GAIN:
                return Narrowing(first_hz / 2, has_images=True)
    edge_hz = _cliff_hz(spectra, rate_hz, band_hz[1])
    return None if edge_hz is None else Narrowing(edge_hz, has_images=False)


@cache
def kaiser_window(size: int) -> NDArray[Any]:
    """Its skirts keep a full-scale mains sine under the rounding of 16 bits."""
    return np.kaiser(size, 14)


def _coherence(
    frames: NDArray[Any], spectra: NDArray[Any], bins: slice, shift_cycles: float
) -> NDArray[Any]:
    """For each frame, how well the phases in `bins` agree with those that lie a shift lower."""
    shifted = np.fft.fft(frames * np.exp(2j * np.pi * shift_cycles * np.arange(_FRAME_SAMPLES)))
    products = spectra[:, bins] * shifted[:, bins].conj()
    return np.asarray(abs(np.mean(products / (abs(products) + 1e-300), axis=1)))


def _cliff_hz(spectra: NDArray[Any], rate_hz: float, top_hz: float) -> float | None:
    # Medians over time and over neighbouring bins leave out impulses and tones.
    powers = abs(spectra[:, 1:].T) ** 2
    levels = np.median(powers.reshape(len(powers) // _BINS_PER_LEVEL, -1), axis=1)
    frequencies_hz = (np.arange(levels.size) + 0.5) * _BINS_PER_LEVEL * rate_hz / _FRAME_SAMPLES
    is_judged = frequencies_hz >= _AUDIO_HZ[0]
    frequencies_hz, levels_db = frequencies_hz[is_judged], 10 * np.log10(levels[is_judged] + 1e-30)
    # The level just before a cliff, which a gentle slope leaves lower than all earlier ones.
    lowest_so_far_db = np.minimum.accumulate(levels_db)
    edge_hz = None
    for foot in np.flatnonzero((frequencies_hz >= _AUDIO_HZ[1]) & (frequencies_hz <= top_hz)):
        before = np.searchsorted(frequencies_hz, frequencies_hz[foot] / _CLIFF_WIDTH) - 1
        floor_db, highest_db = lowest_so_far_db[before], levels_db[foot:].max()
        if (drop_db := floor_db - highest_db) > _CLIFF_DB:
            edge_hz = edge_hz or float(frequencies_hz[levels_db > floor_db - _CLIFF_DB / 2].max())
            if drop_db > _UNEVEN_CLIFF_DB or highest_db - np.median(levels_db[foot:]) < _FLAT_DB:
                return edge_hz
    return None
