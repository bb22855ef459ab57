"""The `noise` payload. Levels are in dBFS, and `full_scale_dbuv` turns them into dBµV."""

import math
from collections.abc import Iterable
from typing import Annotated, Final, Literal

import msgspec
from msgspec import Meta

from edgeplc._cautions import Caution, for_payload
from edgeplc._errors import InputError
from edgeplc.link.survey.figures import FoundTone, SurveyResult
from edgeplc.messages.model_document import Cautions, Count, Positive, Probability
from edgeplc.messages.times import format_time
from edgeplc.messages.topics import SITE_PATTERN
from edgeplc.noise.phase import PhaseZero

SCHEMA: Final = "edgeplc.noise/1"

Decibels = Annotated[float, Meta(ge=-1000, le=1000)]
Hertz = Annotated[float, Meta(ge=-1e12, le=1e12)]
NotNegative = Annotated[float, Meta(ge=0, le=1e12)]


class NoiseTone(msgspec.Struct, frozen=True, kw_only=True):
    frequency_hz: Hertz
    level_dbfs: Decibels
    prominence_db: Decibels


class ImpulseSummary(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    seconds: NotNegative
    threshold_dbfs: Decibels
    count: Count
    rate_hz: NotNegative
    time_share: Probability
    #: These are left out if there was no impulse.
    median_length_s: NotNegative | None = None
    max_length_s: NotNegative | None = None
    median_peak_dbfs: Decibels | None = None
    max_peak_dbfs: Decibels | None = None


class NoiseReport(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The line's noise since the last such report. A figure that is not valid is left out."""

    schema: Literal["edgeplc.noise/1"]
    site: Annotated[str, Meta(pattern=SITE_PATTERN)]
    time: str
    cautions: Cautions = ()
    #: All but `outer_tones` is about this band, and each spectrum divides it into equal parts.
    low_hz: Hertz
    high_hz: Hertz
    seconds: NotNegative
    probe_removed: bool
    full_scale_dbuv: Decibels | None = None
    level_dbfs: Decibels
    spectrum_dbfs_per_hz: Annotated[tuple[Decibels, ...], Meta(min_length=1, max_length=256)]
    mains_hz: Positive | None = None
    phase_zero: PhaseZero | None = None
    #: One spectrum for each equal part of the mains cycle. Until it is encoded, a part that has
    #: not been seen is NaN.
    by_mains_phase_dbfs_per_hz: Annotated[
        tuple[Annotated[tuple[Decibels, ...], Meta(min_length=1, max_length=32)], ...],
        Meta(max_length=32),
    ] = ()
    tones: Annotated[tuple[NoiseTone, ...], Meta(max_length=16)] = ()
    outer_tones: Annotated[tuple[NoiseTone, ...], Meta(max_length=16)] = ()
    impulses: ImpulseSummary | None = None

    @property
    def all_tones(self) -> list[NoiseTone]:
        """In the band and beside it, strongest first."""
        return sorted((*self.tones, *self.outer_tones), key=lambda tone: -tone.level_dbfs)

    @property
    def unit(self) -> str:
        """Of a level plus `offset_db`."""
        return "dBFS" if self.full_scale_dbuv is None else "dBµV"

    @property
    def offset_db(self) -> float:
        return self.full_scale_dbuv or 0.0

    def frequencies_hz(self, parts: int) -> list[float]:
        """The middle of each part of a spectrum."""
        return [
            self.low_hz + (self.high_hz - self.low_hz) * (i + 0.5) / parts for i in range(parts)
        ]


def noise_report(
    figures: SurveyResult,
    site: str,
    time_s: float,
    centre_hz: float,
    full_scale_dbuv: float | None,
    cautions: Iterable[Caution] = (),
) -> NoiseReport:
    """`centre_hz` is the probe's frequency on the line. Meaningless digits are rounded off."""
    found = figures.impulses
    lengths_s = tuple(map(_short, found.lengths_s)) if found.lengths_s else (None, None)
    peaks_dbfs = found.peaks_dbfs or (None, None)
    return NoiseReport(
        schema=SCHEMA,
        site=site,
        time=format_time(time_s),
        cautions=for_payload(cautions),
        low_hz=round(centre_hz - figures.half_width_hz, 6),
        high_hz=round(centre_hz + figures.half_width_hz, 6),
        seconds=_short(figures.seconds),
        probe_removed=figures.probe_removed,
        full_scale_dbuv=full_scale_dbuv,
        level_dbfs=round(figures.level_dbfs, 2),
        spectrum_dbfs_per_hz=_tenths(figures.spectrum_dbfs_per_hz),
        mains_hz=figures.mains_hz and _short(figures.mains_hz),
        phase_zero=figures.phase_zero if figures.by_mains_phase_dbfs_per_hz else None,
        by_mains_phase_dbfs_per_hz=tuple(map(_tenths, figures.by_mains_phase_dbfs_per_hz)),
        tones=noise_tones(figures.tones, centre_hz),
        outer_tones=noise_tones(figures.outer_tones, centre_hz),
        impulses=ImpulseSummary(
            seconds=_short(found.seconds),
            threshold_dbfs=round(found.threshold_dbfs, 1),
            count=found.number,
            rate_hz=_short(found.number / found.seconds),
            time_share=_short(found.time_share),
            median_length_s=lengths_s[0],
            max_length_s=lengths_s[1],
            median_peak_dbfs=peaks_dbfs[0],
            max_peak_dbfs=peaks_dbfs[1],
        ),
    )


def noise_tones(tones: Iterable[FoundTone], centre_hz: float) -> tuple[NoiseTone, ...]:
    return tuple(
        NoiseTone(
            frequency_hz=round(centre_hz + tone.offset_hz, 1),
            level_dbfs=round(tone.level_dbfs, 1),
            prominence_db=round(tone.prominence_db, 1),
        )
        for tone in tones
    )


def _short(value: float) -> float:
    return float(f"{value:.4g}")


def _tenths(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(round(value, 1) for value in values)


def encode_noise(report: NoiseReport) -> bytes:
    if any(math.isnan(spectrum[0]) for spectrum in report.by_mains_phase_dbfs_per_hz):
        # Subscribers expect a number in every part of the cycle.
        report = msgspec.structs.replace(report, phase_zero=None, by_mains_phase_dbfs_per_hz=())
    return msgspec.json.encode(report)


def decode_noise(payload: bytes) -> NoiseReport:
    try:
        report = msgspec.json.decode(payload, type=NoiseReport)
    except (msgspec.MsgspecError, RecursionError, UnicodeDecodeError) as error:
        raise InputError(f"not a noise report: {error}") from None
    if report.low_hz >= report.high_hz:
        raise InputError("not a noise report: its band is empty")
    if len(set(map(len, report.by_mains_phase_dbfs_per_hz))) > 1:
        raise InputError("not a noise report: its spectra by mains phase differ in length")
    return report
