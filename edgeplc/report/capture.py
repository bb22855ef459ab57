"""The chapter on captures of a line: the noise, the level that it asks for, a model and advice."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import replace

import numpy as np

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc._text import counted, printable, virtual_probe_note
from edgeplc.formats.reader import ErrorFile
from edgeplc.formats.reading import Reading
from edgeplc.link.listening.level_curve import LevelPoint, needed_level_dbfs
from edgeplc.link.survey.figures import OMISSIONS
from edgeplc.messages.noise_report import NoiseReport, noise_report, noise_tones
from edgeplc.model.runs import concatenate_runs
from edgeplc.model.sequence import Anchor, from_marked_runs, with_mains
from edgeplc.radio.recording.extraction import Extraction
from edgeplc.report.capture_survey import (
    Captures,
    SurveyedCaptures,
    holds_a_probe,
    survey_captures,
    within_reach,
)
from edgeplc.report.error_files import analyse_file, marked_as_virtual
from edgeplc.report.render import numbers
from edgeplc.report.render.chart import Chart, Scale, Series
from edgeplc.report.render.document import Chapter, Column, KeyFigure, Plot, Section, Summary, Table
from edgeplc.report.sections import noise

ProgressBar = Callable[[str], AbstractContextManager[Callable[[float], None] | None]]

_ERROR_RATES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
# The probe is put where a coded modem would work, or lower if a model needs more errors than that.
_USUAL_ERROR_RATE, _WANTED_ERRORS = 1e-3, 1000
_WIDE_PARTS = 256


def capture_chapter(
    captures: Captures,
    title: str,
    states: Sequence[int] | None,
    full_scale_dbuv: float | None,
    progress_bar: ProgressBar,
) -> Chapter:
    captures, shortfall = within_reach(captures)
    tuning, given_dbfs = captures.tuning, captures.tuning.signal_dbfs
    # A level makes the tuning that of a listener. Any will do until one is chosen.
    listening = replace(captures, tuning=replace(tuning, signal_dbfs=given_dbfs or 0.0))
    is_sent = holds_a_probe(captures)
    if is_sent and given_dbfs is not None:
        raise InputError(f"{title} holds a sent probe, which is no noise: leave out --signal-dbfs")
    with progress_bar("Surveying") as progress:
        found = survey_captures(captures if is_sent else listening, progress)
    left_out = [
        f"The survey left out {counted(count, 'part')} of a second or less: {OMISSIONS[cause]}."
        for cause, count in Counter(found.omissions).items()
    ]
    if found.figures is None and not is_sent:
        cause = OMISSIONS[found.omissions[0] if found.omissions else "too_short"]
        raise InputError(f"{title} has no noise to survey: {cause}")
    centre_hz = captures.centre_hz(is_sent)
    report = found.figures and noise_report(found.figures, "capture", 0, centre_hz, full_scale_dbuv)
    level_dbfs = given_dbfs if is_sent or given_dbfs is not None else _chosen_level(found.curve)
    received = replace(captures, tuning=replace(tuning, signal_dbfs=level_dbfs))
    notes = [*left_out, *([_unit_note(found)] if report and full_scale_dbuv is None else [])]
    if doubt := captures.contents().doubt:
        notes.insert(0, f"{title}: {doubt}.")
    kind = "real" if found.sampling.is_real else "complex"
    subtitle = (
        f"{numbers.duration(found.seconds)} of {kind} samples at {found.sampling.rate_hz:,.0f} S/s"
        f", with a {'sent' if is_sent else 'virtual'} probe of {tuning.symbol_rate_hz:,.0f} Bd at "
        f"{centre_hz / 1e3:.4g} kHz."
    )
    if shortfall:
        subtitle += f" That is below the bands of power-line modems. For those, {shortfall}."
    lead = [_in_short(report, found.curve)] if report else []
    sections = [_noise_section(report, found, centre_hz)] if report else []
    figures = [_noise_figure(report)] if report else []
    if not (is_sent or any(point.bits for point in found.curve)):
        paragraphs = [*lead, "Several captures of one line may make up the time together."]
        headline = "Too short for a virtual probe"
        summary = Summary("neutral", headline, paragraphs, figures, cautions=found.cautions)
        return Chapter(printable(title), subtitle, summary, sections, notes)

    chapter = _model_chapter(received, title, states, progress_bar)
    assert chapter.summary
    summary, about_errors = chapter.summary, chapter.sections
    if report and level_dbfs is not None:
        sections.append(_level_section(report, found.curve, level_dbfs))
        figures.append(KeyFigure("Virtual probe", noise.level_text(report, level_dbfs), "RMS"))
        note = f"Nothing was sent. {virtual_probe_note(level_dbfs)}"
        if given_dbfs is None:
            note += " That level gives errors enough for a model; --signal-dbfs sets another."
        summary, about_errors = marked_as_virtual(summary, about_errors, note)
    paragraphs = [*lead, *summary.paragraphs]
    summary = replace(summary, paragraphs=paragraphs, figures=[*figures, *summary.figures])
    sections += about_errors
    return Chapter(chapter.title, subtitle, summary, sections, [*notes, *chapter.notes])


def _in_short(report: NoiseReport, curve: list[LevelPoint]) -> str:
    traits = [f"is at {noise.level_text(report, report.level_dbfs)}"]
    if report.by_mains_phase_dbfs_per_hz:
        powers = np.sum(10 ** (np.array(report.by_mains_phase_dbfs_per_hz) / 10), axis=1)
        swing_db = 10 * np.log10(np.nanmax(powers) / np.nanmin(powers))
        traits.append(
            f"varies by {swing_db:.0f} dB over the cycle of the {report.mains_hz:.0f} Hz mains"
        )
    if found := report.impulses:
        rate = f"{numbers.amount(found.rate_hz)} impulses a second"
        traits.append(f"has {rate if found.count else 'no impulses'}")
    text = f"From {noise.band_text(report)}, the noise {', '.join(traits[:-1])} and {traits[-1]}."
    if (dbfs := needed_level_dbfs(curve, _USUAL_ERROR_RATE)) is not None:
        text += (
            f" QPSK must arrive at {noise.level_text(report, dbfs)} for one error in "
            f"{1 / _USUAL_ERROR_RATE:,.0f} bits."
        )
    return text


def _unit_note(found: SurveyedCaptures) -> str:
    unit = "the recorder's full scale" if found.sampling.has_full_scale else "1 in the file's unit"
    return f"0 dBFS is an RMS of {unit}. With --full-scale-dbuv, levels are in dBµV on the line."


def _chosen_level(curve: list[LevelPoint]) -> float:
    bits = max((point.bits for point in curve), default=0)
    for error_rate in (max(_USUAL_ERROR_RATE, _WANTED_ERRORS / max(bits, 1)), _ERROR_RATES[0]):
        if (
            error_rate <= _ERROR_RATES[0]
            and (dbfs := needed_level_dbfs(curve, error_rate)) is not None
        ):
            return round(dbfs, 1)
    return next((point.signal_dbfs for point in curve if point.bits and not point.outage_bits), 0.0)


def _model_chapter(
    captures: Captures, title: str, states: Sequence[int] | None, progress_bar: ProgressBar
) -> Chapter:
    extraction = Extraction(captures.paths, captures.wanted, captures.tuning, with_curve=False)
    with closing(extraction):
        pieces = list(extraction.pieces())
    sequence = from_marked_runs(concatenate_runs([p for p in pieces if isinstance(p, Runs)]))
    sequence = with_mains(sequence, (piece for piece in pieces if isinstance(piece, Anchor)))
    with progress_bar("Fitting") as progress:
        file = ErrorFile(title, sequence, Reading(), extraction.cautions)
        rate_bps = 2 * captures.tuning.symbol_rate_hz
        return analyse_file(file, title, states, progress, rate_bps).chapter


def _noise_figure(report: NoiseReport) -> KeyFigure:
    return KeyFigure("Noise", noise.level_text(report, report.level_dbfs), noise.band_text(report))


def _noise_section(report: NoiseReport, found: SurveyedCaptures, centre_hz: float) -> Section:
    blocks: list[Table | Plot | None] = [noise.spectrum_plot(report), noise.phase_plot(report)]
    tones = noise.tone_table(report, report.all_tones, "in and beside the probe's band")
    if wide := found.wide:
        zero_hz = centre_hz - found.sampling.centre_hz
        khz = (zero_hz + wide.frequencies_hz(_WIDE_PARTS)) / 1e3
        densities = wide.densities_dbfs_per_hz(_WIDE_PARTS) + report.offset_db
        inside = (report.low_hz <= 1e3 * khz) & (1e3 * khz <= report.high_hz)
        series = [Series("the recording", khz, densities, "line", 7)]
        series.append(Series("the probe's band", khz[inside], densities[inside], "line"))
        chart = Chart(noise.FREQUENCY, noise.density_scale(report), series, is_wide=True)
        caption = "A fall towards the upper end may be the recorder's filter, and not the line."
        blocks.insert(0, chart.plot("wide-spectrum", "All that was recorded", caption))
        beside = wide.tones_beside(found.sampling.centre_hz, (report.high_hz - report.low_hz) / 2)
        others = noise_tones(beside, zero_hz)
        both = sorted([*report.tones, *others], key=lambda tone: -tone.level_dbfs)
        tones = noise.tone_table(report, both, "in the recording")
    text = f"{numbers.duration(report.seconds)} of noise"
    text += ", with the probe taken out." if report.probe_removed else "."
    if report.mains_hz is None and found.figures and found.figures.was_rhythm_sought:
        text += " No rhythm of the mains was found in it."
    elif report.mains_hz is None:
        text += (
            " Whether it follows the mains is not known. That takes the mains sine, in the signal "
            "or in a channel named by --mains-channel, or else half a second without a break."
        )
    return Section("The noise", [*filter(None, blocks), tones, *noise.impulse_tables(report)], text)


def _level_section(report: NoiseReport, curve: list[LevelPoint], level_dbfs: float) -> Section:
    key, label = f"signal_{noise.level_key(report)}", f"Level of the virtual probe ({report.unit})"
    levels = np.array([point.signal_dbfs + report.offset_db for point in curve])
    rates = np.array([point.error_rate for point in curve])
    series = [
        Series("measured", levels, rates, "points"),
        Series("", levels, rates, "line", 0, False),
    ]
    chart = Chart(
        Scale(key, label, is_free=True), Scale("error_rate", "Errors per bit", True), series
    )
    caption = (
        "Each point is a run of the receiver, on excerpts if the recording is long. An outage "
        "counts as half wrong, and a level without errors has no point."
    )
    plot = chart.plot("level-curve", "Error rate against level", caption)
    needed = ((error_rate, needed_level_dbfs(curve, error_rate)) for error_rate in _ERROR_RATES)
    rows = [
        (error_rate, dbfs + report.offset_db) for error_rate, dbfs in needed if dbfs is not None
    ]
    columns = [
        Column("error_rate", "Error rate", lambda rate: numbers.scientific(rate, 1)),
        Column(key, f"Needs ({report.unit})", numbers.decibels),
    ]
    caption = "As it arrives at the recorder, without coding. Lower rates take a longer recording."
    table = Table("needed-levels", "The level that this line needs", columns, rows, caption)
    text = f"What follows this section is for {noise.level_text(report, level_dbfs)}."
    return Section("Signal level (virtual probe)", [plot, table], text)
