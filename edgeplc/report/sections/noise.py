"""A noise report as plots and tables: its spectrum, its mains phases, its tones and impulses."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from edgeplc.messages.cycle import zero_note
from edgeplc.messages.noise_report import NoiseReport, NoiseTone
from edgeplc.report.render import canvas, numbers
from edgeplc.report.render.chart import MAINS_PHASE, Chart, Scale, Series
from edgeplc.report.render.document import Cell, Column, Plot, Table

FREQUENCY = Scale("frequency_khz", "Frequency (kHz)", is_free=True)
# Less than this range of colours would make chance look like a pattern.
_MIN_RANGE_DB = 6


def level_key(report: NoiseReport) -> str:
    return "dbfs" if report.full_scale_dbuv is None else "dbuv"


def level_text(report: NoiseReport, dbfs: float) -> str:
    return f"{numbers.decibels(dbfs + report.offset_db)} {report.unit}"


def band_text(report: NoiseReport) -> str:
    return f"{report.low_hz / 1e3:.4g} to {report.high_hz / 1e3:.4g} kHz"


def density_scale(report: NoiseReport) -> Scale:
    label = f"Power density ({report.unit} in 1 Hz)"
    return Scale(f"{level_key(report)}_per_hz", label, is_free=True)


def spectrum_series(
    label: str, report: NoiseReport, dbfs_per_hz: Sequence[float], colour: int = 0
) -> Series:
    khz = np.array(report.frequencies_hz(len(dbfs_per_hz))) / 1e3
    return Series(label, khz, np.array(dbfs_per_hz) + report.offset_db, "line", colour)


def spectrum_plot(report: NoiseReport) -> Plot:
    series = [spectrum_series("mean", report, report.spectrum_dbfs_per_hz)]
    if rows := report.by_mains_phase_dbfs_per_hz:
        series += [
            spectrum_series(f"{name} phase", report, pick(rows, axis=0), i)._replace(look="dashes")
            for name, pick, i in (("loudest", np.nanmax, 1), ("quietest", np.nanmin, 2))
        ]
    caption = f"The band holds {level_text(report, report.level_dbfs)}, with tones and impulses."
    chart = Chart(FREQUENCY, density_scale(report), series)
    return chart.plot("noise-spectrum", "Spectrum in the probe's band", caption)


def phase_plot(report: NoiseReport) -> Plot | None:
    if not (spectra := report.by_mains_phase_dbfs_per_hz):
        return None
    zero, offset_db = report.phase_zero or "arbitrary", report.offset_db
    rows: list[Sequence[Cell]] = [
        (360 * (part + 0.5) / len(spectra), hz / 1e3, round(density + offset_db, 3), zero)
        for part, spectrum in enumerate(spectra)
        for hz, density in zip(report.frequencies_hz(len(spectrum)), spectrum, strict=True)
        if not np.isnan(density)
    ]
    keys = (MAINS_PHASE.key, FREQUENCY.key, density_scale(report).key, "phase_zero")
    caption = (
        f"The mains is at {report.mains_hz or 0:.2f} Hz. {zero_note(report.phase_zero)} "
        "A rare impulse leaves a stripe."
    )
    if np.isnan(spectra).any():
        caption += " The blank parts lie at the ends of the capture, which the filters use up."
    data = Table("noise-by-phase", None, list(map(Column, keys)), rows)
    draw = partial(_draw_phases, report)
    return Plot("noise-by-phase", "Spectrum by mains phase", caption, draw, data)


def _draw_phases(report: NoiseReport) -> Figure:
    levels = np.array(report.by_mains_phase_dbfs_per_hz).T + report.offset_db
    figure = Figure((canvas.WIDTH_IN, 3.46))
    axes = canvas.add_axes(figure, 0.7, 0.55, 3.2, 2.7)
    bottom = np.nanmin(levels)
    top = max(np.nanmax(levels), bottom + _MIN_RANGE_DB)
    steps = MaxNLocator(16, steps=[1, 2, 5, 10]).tick_values(bottom, top)
    axes.grid(False)
    mesh = axes.pcolormesh(
        np.linspace(0, 360, levels.shape[1] + 1),
        np.linspace(report.low_hz, report.high_hz, levels.shape[0] + 1) / 1e3,
        levels,
        cmap=colormaps["viridis"],
        norm=BoundaryNorm(steps, 256),
        edgecolors="face",
        linewidth=0.4,
    )
    axes.set(xlabel=MAINS_PHASE.label, ylabel=FREQUENCY.label)
    axes.set_xticks(MAINS_PHASE.ticks)
    bar = canvas.add_axes(figure, 4.0, 0.55, 0.14, 2.7)
    bar.grid(False)
    figure.colorbar(mesh, bar, label=density_scale(report).label)
    return figure


def tone_table(report: NoiseReport, tones: Sequence[NoiseTone], where: str) -> Table:
    columns = [
        Column("frequency_hz", "Frequency (kHz)", lambda hz: f"{hz / 1e3:,.2f}"),
        Column(f"level_{level_key(report)}", f"Level ({report.unit})", numbers.decibels),
        Column("prominence_db", "Above its surroundings (dB)", numbers.decibels),
    ]
    rows = [(t.frequency_hz, t.level_dbfs + report.offset_db, t.prominence_db) for t in tones]
    caption = f"The strongest {where}." if rows else f"None stands out {where}."
    return Table("tones" if rows else None, "Tones", columns, rows, caption)


def impulse_tables(report: NoiseReport) -> list[Table]:
    if (found := report.impulses) is None:
        return []
    shown = [("Rate", f"{numbers.amount(found.rate_hz)} a second")]
    lengths_s = (found.median_length_s, found.max_length_s)
    peaks_dbfs = (found.median_peak_dbfs, found.max_peak_dbfs)
    if found.count:
        shown.append(("Share of the time", numbers.share(found.time_share)))
    for name, length_s in zip(("Median length", "Longest"), lengths_s, strict=True):
        shown += [] if length_s is None else [(name, f"{numbers.amount(1e3 * length_s)} ms")]
    for name, dbfs in zip(("Median peak", "Highest peak"), peaks_dbfs, strict=True):
        shown += [] if dbfs is None else [(name, level_text(report, dbfs))]
    caption = (
        f"{numbers.count(found.count)} in {numbers.duration(found.seconds)} passed "
        f"{level_text(report, found.threshold_dbfs)}, which is 13 dB above the background."
    )
    levels = (found.threshold_dbfs, *peaks_dbfs)
    keys = ["seconds", "count", "rate_hz", "time_share", "median_length_s", "max_length_s"]
    keys += [f"{name}_{level_key(report)}" for name in ("threshold", "median_peak", "max_peak")]
    row = (
        *(found.seconds, found.count, found.rate_hz, found.time_share, *lengths_s),
        *(None if dbfs is None else dbfs + report.offset_db for dbfs in levels),
    )
    return [
        Table(
            None, "Impulses", [Column(None, "Figure"), Column(None, "Value", str)], shown, caption
        ),
        Table("impulses", None, list(map(Column, keys)), [row]),
    ]
