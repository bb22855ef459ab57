"""What the survey reports. Frequencies are from the probe's centre, and powers are in dBFS."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgeplc.noise.phase import PhaseZero

Reals = NDArray[np.float64]
Baseband = NDArray[np.complex128]
#: Why a look was left out.
Omission = Literal["no_lock", "probe_remains", "too_short", "silent", "invalid_samples"]
OMISSIONS: dict[Omission, str] = {
    "no_lock": "there was no lock, so the probe could not be taken out",
    "probe_remains": "the probe could not be taken out well enough",
    "too_short": "the samples ended too soon",
    "silent": "every sample is zero, as from a muted input",
    "invalid_samples": "some samples are not numbers",
}

# Far below any converter's noise. It keeps a logarithm finite.
_MIN_POWER = 1e-40


class FoundTone(NamedTuple):
    offset_hz: float
    level_dbfs: float
    prominence_db: float


class FoundImpulses(NamedTuple):
    seconds: float
    threshold_dbfs: float
    number: int
    time_share: float
    #: The median and the greatest. None if there was no impulse.
    lengths_s: tuple[float, float] | None
    peaks_dbfs: tuple[float, float] | None


@dataclass(frozen=True, kw_only=True)
class SurveyResult:
    #: The band reaches this far to each side of the centre.
    half_width_hz: float
    seconds: float
    probe_removed: bool
    level_dbfs: float
    spectrum_dbfs_per_hz: tuple[float, ...]
    tones: tuple[FoundTone, ...]
    #: Beside the band.
    outer_tones: tuple[FoundTone, ...] = ()
    mains_hz: float | None
    phase_zero: PhaseZero = "arbitrary"
    #: Whether any look was long enough to show a rhythm of the mains without the sine.
    was_rhythm_sought: bool = True
    by_mains_phase_dbfs_per_hz: tuple[tuple[float, ...], ...]
    impulses: FoundImpulses


def decibels(power: ArrayLike) -> Reals:
    return np.asarray(10 * np.log10(np.maximum(power, _MIN_POWER)))
