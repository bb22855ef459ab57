"""The work of `edgeplc report`. Importing this module needs the `report` extra."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from edgeplc._cautions import Caution
from edgeplc._errors import InputError
from edgeplc._text import counted
from edgeplc.formats.output import refuse_to_overwrite, store_files, whole_output
from edgeplc.formats.reader import ErrorFile
from edgeplc.model.arguments import checked_states
from edgeplc.radio.recording.files import paths_of
from edgeplc.report.campaign.chapter import site_chapter, site_comparison, site_row
from edgeplc.report.campaign.period_fits import fit_periods
from edgeplc.report.campaign.periods import load_zone, site_time_s
from edgeplc.report.campaign.store_reader import read_sites
from edgeplc.report.capture import capture_chapter
from edgeplc.report.capture_survey import Captures
from edgeplc.report.error_files import analyse_file, comparison
from edgeplc.report.render.canvas import PlotFormat
from edgeplc.report.render.document import Cell, Chapter
from edgeplc.report.render.output import plot_files, render_page, table_files
from edgeplc.store.database import FILE_NAME
from edgeplc.store.history import History
from edgeplc.store.sequencer import NOTE_NAME

_NO_ZONE = "The store names no time zone, so these are periods of UTC. --timezone sets one."


@dataclass(frozen=True, kw_only=True)
class ReportJob:
    """What to report on, and how the caller reads files and shows progress."""

    #: Error files and state directories.
    inputs: Sequence[str]
    captures: Captures | None = None
    full_scale_dbuv: float | None = None
    #: The file of sent bits that `read_file` also reads, which must not be overwritten either.
    sent: str | None
    states: tuple[int, ...] | None
    timezone: str | None
    since: datetime | None
    until: datetime | None
    read_file: Callable[[str], ErrorFile]
    #: Takes a label, and yields a function to call with the fraction done, or None.
    progress_bar: Callable[[str], AbstractContextManager[Callable[[float], None] | None]]
    #: Shows one line, which may hold users' text.
    say: Callable[[str], None]


def write_report(
    job: ReportJob, output: str, csv_dir: str | None, plots_dir: str | None, plot_format: PlotFormat
) -> None:
    inputs = [path for name in (*job.inputs, job.sent) if name for path in _files_of(name)]
    inputs += (
        [path for name in job.captures.paths for path in paths_of(name)] if job.captures else []
    )
    refuse_to_overwrite(output, inputs)
    with whole_output(output) as page:
        chapters = _chapters(job)
        with job.progress_bar("Drawing") as progress:
            page.write(render_page(chapters, progress))
        exports = []
        if csv_dir is not None:
            exports.append((csv_dir, list(table_files(chapters)), "table"))
        if plots_dir is not None:
            with job.progress_bar("Exporting") as progress:
                files = list(plot_files(chapters, plot_format, progress))
            exports.append((plots_dir, files, "plot"))
        for directory, files, _ in exports:
            for name, _content in files:
                refuse_to_overwrite(str(Path(directory, name)), inputs)
        for directory, files, noun in exports:
            _write_files(job, directory, files, noun)
    if output != "-":
        job.say(f"wrote {output}")


def _chapters(job: ReportJob) -> list[Chapter]:
    """The captures, the files and the sites. A comparison leads several files, or sites."""
    inputs, states = job.inputs, job.states
    stores = [path for path in inputs if Path(path).is_dir() or Path(path).name == FILE_NAME]
    if not stores and (job.timezone or job.since or job.until):
        raise InputError("--timezone, --since and --until are for state directories")
    if states is not None and len(checked_states(states)) != 2 and stores:
        raise InputError("a state directory holds bits, so --states takes two counts")
    paths = [path for path in inputs if path not in stores]
    files = []
    for path, title in zip(paths, _short_names(paths), strict=True):
        file = job.read_file(path)
        _say_cautions(job, file.cautions)
        job.say(file.describe())
        with job.progress_bar("Fitting") as progress:
            files.append(analyse_file(file, title, states, progress))
    named_stores = zip(stores, _short_names(stores), strict=True)
    sites = [site for path, name in named_stores for site in _sites(job, path, name)]
    chapters = [_capture(job, job.captures)] if job.captures else []
    of_files, of_sites = [file.chapter for file in files], [chapter for _, chapter in sites]
    chapters += [_with_cautions(comparison(files), of_files)] if len(files) > 1 else []
    chapters += of_files
    if len(sites) > 1:
        chapters.append(_with_cautions(site_comparison([row for row, _ in sites]), of_sites))
    return chapters + of_sites


def _with_cautions(comparison: Chapter, compared: Sequence[Chapter]) -> Chapter:
    """A comparison stands before the chapters that it compares, so it repeats their cautions."""
    cautions = [
        f"Caution, {chapter.title}: {caution.message}"
        for chapter in compared
        for caution in (chapter.summary.cautions if chapter.summary else ())
    ]
    return replace(comparison, notes=[*cautions, *comparison.notes])


def _capture(job: ReportJob, captures: Captures) -> Chapter:
    title, others = Path(captures.paths[0]).name, len(captures.paths) - 1
    title += f" and {others:,} more" if others else ""
    chapter = capture_chapter(captures, title, job.states, job.full_scale_dbuv, job.progress_bar)
    _say_cautions(job, chapter.summary.cautions if chapter.summary else ())
    job.say(f"{title}: {chapter.subtitle}")
    return chapter


def _say_cautions(job: ReportJob, cautions: Iterable[Caution]) -> None:
    for caution in cautions:
        job.say(f"Caution: {caution.message}")


def _short_names(paths: Sequence[str]) -> list[str]:
    """The end of each path, with only as many folders as tell it from the others."""
    wholes = [Path(os.path.normpath(Path(path).absolute())).parts[1:] for path in paths]

    def shortest(parts: tuple[str, ...]) -> str:
        ends = (parts[-count:] for count in range(1, len(parts)))
        others = [other for other in wholes if other != parts]
        return "/".join(next((e for e in ends if all(o[-len(e) :] != e for o in others)), parts))

    named = zip(paths, wholes, strict=True)
    return ["standard input" if path == "-" else shortest(parts) for path, parts in named]


def _sites(job: ReportJob, path: str, name: str) -> Iterator[tuple[Sequence[Cell], Chapter]]:
    since, until = job.since, job.until
    with History(path) as history, job.progress_bar("Reading") as progress:
        zone_name = job.timezone or history.timezone
        zone = UTC if zone_name in (None, "UTC", "Etc/UTC") else load_zone(zone_name or "")
        since_s = site_time_s(since, zone) if since else -math.inf
        until_s = site_time_s(until, zone) if until else math.inf
        if since_s >= until_s:
            raise InputError("--since must be before --until")
        records = read_sites(history, zone, (since_s, until_s), progress)
    for record in records:
        record.noise.full_scale_dbuv = job.full_scale_dbuv
        bits = sum(period.bits for period in record.periods.values())
        facts = f"{bits:,} bits in {counted(len(record.periods), 'period')} of {zone}"
        job.say(f"{path}: site {record.setup.site}, profile {record.setup.profile}, {facts}")
        with job.progress_bar("Fitting") as progress:
            campaign = fit_periods(record, job.states, progress)
        remarks = [] if zone_name else [_NO_ZONE]
        limits = [f"{word} {time}" for word, time in (("from", since), ("before", until)) if time]
        if limits:
            remarks.append(f"Only the time {' and '.join(limits)} is included.")
        yield site_row(campaign), site_chapter(campaign, name, remarks)


def _files_of(name: str) -> list[Path]:
    is_store = Path(name).is_dir() or Path(name).name == FILE_NAME
    return store_files(name, FILE_NAME, NOTE_NAME) if is_store else [Path(name)]


def _write_files(
    job: ReportJob, directory: str, files: Iterable[tuple[str, bytes]], noun: str
) -> None:
    try:
        Path(directory).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {directory}: {error.strerror}") from None
    count = 0
    for name, content in files:
        with whole_output(Path(directory, name)) as file:
            file.write(content)
        count += 1
    job.say(f"wrote {counted(count, noun)} to {directory}")
