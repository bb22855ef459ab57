"""Recordings, error files and state directories to tables and plots."""

from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgeplc._errors import Error, InputError
from edgeplc._text import printable
from edgeplc.cli._options.error_files import error_file_options, read_files
from edgeplc.cli._options.recordings import RecordingOptions, recording_options
from edgeplc.cli._output.progress import progress_bar

if TYPE_CHECKING:
    from edgeplc.files.kinds import Holds
    from edgeplc.formats.reader import ErrorFile

_EXAMPLES = """\b
Examples:
  edgeplc report noise.wav
  edgeplc report errors.txt -o report.html
  edgeplc report state --since 2026-03-01 -o campaign.html
  edgeplc report a.csv b.csv --csv tables --plots figures --plot-format pdf"""
_USUAL_PROFILE = "cenelec-a"
# Neither symbols, nor positions, nor times take both signs and more values than this.
_MAX_SYMBOLS = 8


class _NotErrorsError(InputError):
    """A file that could not be read as errors holds a waveform."""


def _holds(path: Path) -> "Holds":
    """What the file may hold, by its mark or else its suffix. A stream is not looked into."""
    from edgeplc.files.byte_source import open_bytes
    from edgeplc.files.kinds import Holds, kind_by_suffix, suffix_of

    kind = None
    if path.is_file():
        with suppress(InputError), open_bytes(path) as source:
            kind = source.kind
    kind = kind or kind_by_suffix(suffix_of(path))
    return kind.holds if kind else Holds.NOTHING


def _is_recording(path: Path, is_said_to_be: bool) -> bool:
    from edgeplc.files.kinds import Holds

    if path.is_dir() or path.suffix.lower() == ".sqlite":
        return False
    if is_said_to_be and str(path) == "-":
        raise click.UsageError("a report reads its recording twice, so save it as a file first")
    return is_said_to_be or _holds(path) is Holds.RECORDING


def _holds_a_waveform(name: str) -> bool:
    import numpy as np

    from edgeplc.files.kinds import Holds
    from edgeplc.radio.protocol import Samples
    from edgeplc.radio.recording.radio import RecordingRadio
    from edgeplc.radio.recording.readers.contents import Wanted

    if not Path(name).is_file() or _holds(Path(name)) is not Holds.EITHER:
        return False
    for channel in (None, 1):
        # Any rate will do for a glance.
        wanted = Wanted(1e6, channel=channel)
        with suppress(InputError), closing(RecordingRadio(name, wanted)) as radio:
            if isinstance(piece := radio.read(), Samples):
                values = np.unique(piece.values.real[~np.isnan(piece.values)])
                return values.size > _MAX_SYMBOLS and bool(values[0] < 0 < values[-1])
    return False


def _parse_time(_context: click.Context, _: click.Parameter, text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a time such as 2026-03-01T06:00") from None


@click.command(
    "report", short_help="Draw noise, errors or a campaign as one HTML page.", epilog=_EXAMPLES
)
@click.argument("inputs", nargs=-1, required=True, metavar="FILE_OR_STATE_DIR...")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, allow_dash=True),
    default="report.html",
    help='The page to write, or "-" for standard output. By default report.html.',
)
@click.option(
    "--csv", type=click.Path(file_okay=False), metavar="DIR", help="Also write the tables there."
)
@click.option(
    "--plots", type=click.Path(file_okay=False), metavar="DIR", help="Also write the plots there."
)
@click.option("--plot-format", type=click.Choice(["svg", "pdf"]), help="By default svg.")
@click.option("--timezone", metavar="ZONE", help="Such as Europe/Berlin. By default the site's.")
@click.option(
    "--since",
    callback=_parse_time,
    metavar="TIME",
    help="The start of a campaign, such as 2026-03-01 or 2026-03-01T06:00, in its time zone.",
)
@click.option("--until", callback=_parse_time, metavar="TIME", help="Its end, not included.")
@recording_options(f"The files are recordings of this band ({_USUAL_PROFILE}).")
@click.option(
    "--full-scale-dbuv", type=float, metavar="DB", help="The level on the line that gives 0 dBFS."
)
@error_file_options
def command(
    inputs: tuple[str, ...],
    output: str,
    csv: str | None,
    plots: str | None,
    plot_format: str | None,
    states: tuple[int, ...] | None,
    timezone: str | None,
    since: datetime | None,
    until: datetime | None,
    recording: RecordingOptions,
    full_scale_dbuv: float | None,
    **options: Any,
) -> None:
    """Write one HTML page on recordings, error files, or campaigns in state directories.

    The page needs no other file and no network. Recordings are captures of one line: their noise is
    surveyed, and a virtual probe is added. Each other input gets its own model, and several are
    also compared.
    """
    if plot_format and plots is None:
        raise click.UsageError("--plot-format needs --plots DIR")
    if full_scale_dbuv is not None and not -100 <= full_scale_dbuv <= 300:
        raise click.UsageError("--full-scale-dbuv must be from -100 to 300")
    try:
        from edgeplc.report.build import ReportJob, write_report
    except ModuleNotFoundError as error:
        package = (error.name or "edgeplc").partition(".")[0]
        if package == "edgeplc":
            raise
        from edgeplc._extras import install_command

        raise Error(f"report needs {package}: {install_command('jinja2', 'matplotlib')}") from None

    from edgeplc.report.capture_survey import Captures

    has_options = recording.is_any_given
    recordings = [name for name in inputs if _is_recording(Path(name), has_options)]
    if has_options and not recordings:
        raise click.UsageError("--profile, --signal-dbfs and the like are for recordings")
    tuning, wanted = recording.tuning(_USUAL_PROFILE), recording.wanted()

    def read_file(path: str) -> "ErrorFile":
        try:
            return read_files([path], states, **options)[0]
        except InputError as error:
            is_said_to_be_errors = any(map(options.get, ("column", "sequence", "sent")))
            if not is_said_to_be_errors and _holds_a_waveform(path):
                raise _NotErrorsError(str(error)) from None
            raise

    job = ReportJob(
        inputs=inputs,
        full_scale_dbuv=full_scale_dbuv,
        sent=options["sent"],
        states=states,
        timezone=timezone,
        since=since,
        until=until,
        read_file=read_file,
        progress_bar=progress_bar,
        say=lambda line: click.echo(printable(line), err=True),
    )

    def write(paths: list[str]) -> None:
        captures = Captures(paths, wanted, tuning, not recording.is_band_given) if paths else None
        whole = replace(job, inputs=[n for n in inputs if n not in paths], captures=captures)
        write_report(whole, output, csv, plots, "pdf" if plot_format == "pdf" else "svg")

    try:
        write(recordings)
    except _NotErrorsError:
        write([name for name in inputs if name in recordings or _holds_a_waveform(name)])
