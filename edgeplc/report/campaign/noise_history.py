"""A site's stored noise reports: an even sample of them, and the section that draws it."""

from datetime import tzinfo

import numpy as np
from msgspec.structs import replace

from edgeplc._text import counted
from edgeplc.messages.noise_report import NoiseReport, decode_noise
from edgeplc.report.campaign.periods import PARTS, local_time, period_at
from edgeplc.report.render.chart import Chart, Scale, Series
from edgeplc.report.render.document import Plot, Section, Table
from edgeplc.report.sections import noise

_MAX_REPORTS = 1024


class NoiseHistory:
    """With `full_scale_dbuv` set, that replaces the reports' own calibration."""

    def __init__(self) -> None:
        self.full_scale_dbuv: float | None = None
        self._count, self._stride = 0, 1
        self._sample: list[tuple[float, bytes]] = []
        self._newest: tuple[float, bytes] | None = None

    def add(self, time_s: float, payload: bytes) -> None:
        self._newest = (time_s, payload)
        if self._count % self._stride == 0:
            self._sample.append(self._newest)
        self._count += 1
        if len(self._sample) > _MAX_REPORTS:
            self._sample, self._stride = self._sample[::2], 2 * self._stride

    def sections(self, zone: tzinfo) -> list[Section]:
        if self._newest is None:
            return []
        newest = self._decode(self._newest[1])
        dated = [(time_s, self._decode(payload)) for time_s, payload in self._sample]
        alike = [(time_s, report) for time_s, report in dated if _kind(report) == _kind(newest)]
        alike = alike or [(self._newest[0], newest)]
        text = f"From {noise.band_text(newest)}"
        text += ", with the probe taken out." if newest.probe_removed else "."
        sample = f"These are {len(alike):,} of {counted(self._count, 'report')}, evenly spaced."
        if len(alike) < len(dated):
            sample += " Those of another band or calibration than the last are left out."
        last = [noise.spectrum_plot(newest), noise.phase_plot(newest)]
        tables = [
            noise.tone_table(newest, newest.all_tones, "in and beside the band"),
            *noise.impulse_tables(newest),
        ]
        title = f"The last noise report, of {local_time(self._newest[0], zone)}"
        blocks: list[Table | Plot] = [*filter(None, last), *tables]
        sections = [Section(title, blocks, text)]
        if len(alike) > 1:
            over_time = [*_plots_over_time(alike, zone), _by_part_of_day(alike, zone)]
            sections.append(Section("Noise over time", over_time, sample))
        return sections

    def _decode(self, payload: bytes) -> NoiseReport:
        report, dbuv = decode_noise(payload), self.full_scale_dbuv
        return report if dbuv is None else replace(report, full_scale_dbuv=dbuv)


def _kind(report: NoiseReport) -> tuple[object, ...]:
    return report.low_hz, report.high_hz, len(report.spectrum_dbfs_per_hz), report.full_scale_dbuv


def _plots_over_time(dated: list[tuple[float, NoiseReport]], zone: tzinfo) -> list[Plot]:
    times_s, reports = np.array([time_s for time_s, _ in dated]), [report for _, report in dated]
    first = reports[0]
    hours = (times_s - times_s.min()) / 3600
    x = Scale("hours", f"Hours since {local_time(times_s.min(), zone)}", is_free=True)
    levels = np.array([report.level_dbfs + first.offset_db for report in reports])
    rates_hz = np.array([r.impulses.rate_hz if r.impulses else np.nan for r in reports])
    level = Scale(f"level_{noise.level_key(first)}", f"Level ({first.unit})", is_free=True)
    return [
        Chart(x, level, [Series("in the band", hours, levels, "points")]).plot(
            "noise-level", "Level", "The mean power, with tones and impulses."
        ),
        Chart(
            x,
            Scale("rate_hz", "Impulses a second"),
            [Series("impulses", hours, rates_hz, "points")],
        ).plot("impulse-rate", "Impulses", "Those 13 dB or more above the background."),
    ]


def _by_part_of_day(dated: list[tuple[float, NoiseReport]], zone: tzinfo) -> Plot:
    first, series = dated[0][1], []
    parts = np.array([period_at(time_s, zone).part for time_s, _ in dated])
    powers = 10 ** (np.array([report.spectrum_dbfs_per_hz for _, report in dated]) / 10)
    for part in sorted(set(parts.tolist())):
        mean = 10 * np.log10(powers[parts == part].mean(axis=0))
        series.append(noise.spectrum_series(PARTS[part], first, mean, part))
    chart = Chart(noise.FREQUENCY, noise.density_scale(first), series)
    return chart.plot("noise-by-part-of-day", "Spectrum by part of the day", "Mean powers.")
