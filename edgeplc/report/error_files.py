"""The chapter on one error file, and the one that compares several."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from edgeplc._text import Unit, order_text, printable, virtual_probe_note, worded
from edgeplc.coding.recommendation import Recommendation
from edgeplc.formats.reader import ErrorFile
from edgeplc.messages.estimates import advise
from edgeplc.messages.summary import ModelSummary, summary_of_fit
from edgeplc.model.fitting.fitter import fit
from edgeplc.model.forecast.holdout import Holdout, hold_out
from edgeplc.model.results import Fit, PeriodicFit
from edgeplc.model.sequence import flat_runs
from edgeplc.report.render import numbers
from edgeplc.report.render.canvas import COLOURS
from edgeplc.report.render.document import Chapter, Column, KeyFigure, Plot, Section, Summary, Table
from edgeplc.report.sections import counts, sequence_plots
from edgeplc.report.sections.advised_code import code_figure, code_section
from edgeplc.report.sections.cycle import cycle_section
from edgeplc.report.sections.diagram import state_diagram
from edgeplc.report.sections.findings import Finding, finding_columns, rate_sentence
from edgeplc.report.sections.forecast import forecast_figure, forecast_section
from edgeplc.report.sections.model_tables import check_table, order_table, transition_tables

_ASSUMED_RATE = "A file has no bit rate, so that of the profile cenelec-a is assumed."
# Errors are called bursty if one error makes the next at least this many times likelier.
_BURSTY = 2


class FileResult(NamedTuple):
    finding: Finding
    chapter: Chapter


def analyse_file(
    file: ErrorFile,
    title: str,
    states: Sequence[int] | None,
    progress: Callable[[float], None] | None,
    bit_rate_bps: float | None = None,
) -> FileResult:
    """`title` stands for the file everywhere, since a page is passed on and a path is private."""
    sequence, unit = file.sequence, file.unit
    fitted = fit(sequence, states, progress=progress)
    validation, holdout = fitted.validation, hold_out(sequence, fitted)
    found = summary_of_fit(fitted, holdout, file.cautions)
    # The codes on offer correct bits, so they say nothing about lost packets.
    is_advisable = unit == "bit" and not found.may_be_of_the_converter
    advice = advise(fitted, bit_rate_bps=bit_rate_bps) if is_advisable else None
    finding = Finding(
        bits=sequence.bits,
        errors=sequence.errors,
        interval=validation.error_probability_interval,
        model=fitted.model,
        summary=found,
        validation=replace(validation, reason=worded(validation.reason, unit)),
        efrd=counts.measured_efrd(counts.tally_of(sequence)),
        periodic=fitted.periodic,
    )
    bursts = counts.burst_lengths(sequence)
    sections = [_measurements(file, title, finding, fitted.periodic, bursts), *_model(fitted, unit)]
    if fitted.periodic:
        sections.insert(0, cycle_section(fitted.periodic, "The periodic model", unit, bit_rate_bps))
    if holdout:
        sections.append(forecast_section(holdout, "Forecast", "forecast", unit))
    if advice is not None:
        sections.append(code_section(advice, "Advised code", "" if bit_rate_bps else _ASSUMED_RATE))
    summary = _summary(fitted, found, bursts, advice, holdout, unit)
    if (probe_dbfs := file.reading.virtual_probe_dbfs) is not None:
        summary, sections = marked_as_virtual(summary, sections, virtual_probe_note(probe_dbfs))
    subtitle = printable(file.describe(title))
    return FileResult(
        finding, Chapter(printable(title), subtitle, summary, sections, _notes(file), unit)
    )


def marked_as_virtual(
    summary: Summary, sections: Sequence[Section], note: str
) -> tuple[Summary, list[Section]]:
    headline, paragraphs = f"{summary.headline} (virtual probe)", [note, *summary.paragraphs]
    marked = [replace(section, title=f"{section.title} (virtual probe)") for section in sections]
    return replace(summary, headline=headline, paragraphs=paragraphs), marked


def comparison(results: Sequence[FileResult]) -> Chapter:
    rows = [(result.chapter.title, *result.finding.cells()) for result in results]
    name = Column("file", "File", numbers.shortened, is_number=False)
    units = {result.chapter.unit for result in results}
    unit: Unit = "packet" if units == {"packet"} else "bit"
    table = Table("summary", "Side by side", [name, *finding_columns(unit)], rows, is_wide=True)
    labelled = {
        f"{number}: {numbers.shortened(result.chapter.title)}": result.finding
        for number, result in enumerate(results[: len(COLOURS)], 1)
    }
    caption = "" if len(results) == len(labelled) else f"The first {len(labelled)} files."
    plot = sequence_plots.efrd_comparison(labelled, "efrd", caption, is_wide=True, unit=unit)
    subtitle = f"{len(results)} error files, each with a model of its own"
    notes = ["In the logs of losses, each bit here is a packet."] if len(units) > 1 else []
    sections = [Section("", [table, *filter(None, [plot])])]
    return Chapter("Comparison", subtitle, None, sections, notes, unit)


def _summary(
    fitted: Fit,
    found: ModelSummary,
    bursts: counts.Counts,
    advice: Recommendation | None,
    holdout: Holdout | None,
    unit: Unit,
) -> Summary:
    rate = fitted.validation.measured_error_probability
    interval = found.interval_text(numbers.probability)
    figures = [KeyFigure("Measured Pₑ", numbers.probability(rate), interval)]
    text = rate_sentence(fitted.bits, fitted.errors)
    if found.states is None:
        figures.append(KeyFigure("Model", "none", "too few errors"))
        low, high = fitted.validation.error_probability_interval
        side, limit = ("least", low) if rate > 0.5 else ("most", high)
        if 0 < limit < 1:
            text += f" Pₑ is at {side} {numbers.probability(limit)}, with 95% confidence."
    else:
        states = f"{order_text(found.states)} states"
        figures.append(KeyFigure("Model Pₑ", numbers.probability(found.error_probability), states))
        text += _clustering(fitted.errors, bursts.size, rate)
    if bursts.size:
        mean, longest = numbers.amount(bursts.mean()), numbers.amount(bursts.max())
        figures.append(KeyFigure(f"Mean burst ({unit}s)", mean, f"the longest has {longest}"))
    if found.period_bits:
        figures.append(KeyFigure(f"Period ({unit}s)", f"{found.period_bits:,.1f}", "of the errors"))
    if advice is not None:
        figures.append(code_figure(advice))
    if holdout:
        figures.append(forecast_figure(holdout))
    paragraphs = [
        *(each.message for each in found.warnings),
        found.reason,
        text,
        found.interval_note,
    ]
    shown = [worded(paragraph, unit) for paragraph in paragraphs if paragraph]
    return Summary(
        found.tone, worded(_headline(fitted, found), unit), shown, figures, found.cautions
    )


def _headline(fitted: Fit, found: ModelSummary) -> str:
    if found.may_be_of_the_converter:
        if any(caution.kind == "resampled" for caution in found.cautions):
            return "The recorder does not pass the band"
        return "The converter is too coarse to show the line"
    if fitted.errors in (0, fitted.bits):
        return "Every bit is wrong" if fitted.errors else "No errors"
    if found.verdict in ("good fit", "poor fit"):
        return f"{str(found.verdict).capitalize()}: {found.meaning}"
    return "Too few errors to support a model"


def _clustering(errors: int, bursts: int, rate: float) -> str:
    after_error = 1 - bursts / errors
    if errors - bursts < 10 or after_error < _BURSTY * rate:
        return ""
    return (
        f" They come in bursts: the bit after an error is {numbers.amount(after_error / rate)} "
        "times as likely to be wrong as the average bit."
    )


def _notes(file: ErrorFile) -> list[str]:
    runs, bounds = flat_runs(file.sequence)
    notes = []
    if bounds.size > 2:
        notes.append(f"Gaps cut the sequence into {bounds.size - 1:,} parts. No run spans a gap.")
    if runs.symbols.max() > 1:
        notes.append("Each symbol counts as one bit here, and any symbol but 0 as an error.")
    return notes


def _measurements(
    file: ErrorFile,
    name: str,
    finding: Finding,
    periodic: PeriodicFit | None,
    bursts: counts.Counts,
) -> Section:
    sequence, model, unit = file.sequence, finding.model, file.unit
    rate = sequence.errors / sequence.bits
    row = (printable(name), *finding.cells())
    blocks: list[Table | Plot | None] = [
        Table("summary", None, [Column("file"), *finding_columns(unit)], [row])
    ]
    if finding.efrd is not None:
        blocks.append(sequence_plots.efrd_plot(finding.efrd, rate, model, unit))
    if 0 < rate < 1:
        blocks.append(sequence_plots.burst_plot(bursts, rate, model, unit))
        blocks.append(sequence_plots.block_plot(sequence, model, unit, periodic))
    blocks.append(sequence_plots.rate_plot(sequence, unit))
    title = "Measured against the model" if model else "What was measured"
    return Section(title, list(filter(None, blocks)))


def _model(fitted: Fit, unit: Unit) -> list[Section]:
    model = fitted.model
    if model is None:
        return []
    blocks: list[Table | Plot] = [state_diagram(model, unit), *transition_tables(model, unit)]
    blocks += [check_table(fitted, model, unit), order_table(fitted.orders)]
    states = f"{order_text(model.states)} states"
    if fitted.periodic:
        text = (
            f"Without the period, it is a {fitted.validation.verdict}. {fitted.validation.reason}"
        )
        return [Section(f"One model for all phases: {states}", blocks, worded(text, unit))]
    return [Section(f"The model: {states}", blocks)]
