"""Error files to a model."""

from typing import Any

import click

from edgeplc._cautions import for_payload
from edgeplc._text import printable, virtual_probe_note
from edgeplc.cli._options.error_files import error_file_options, read_files
from edgeplc.cli._output.progress import progress_bar

_EXAMPLES = """\b
Examples:
  edgeplc fit errors.txt
  edgeplc fit morning.csv noon.csv --states 2,1 --json > model.json
  edgeplc fit received.u8 --sent sent.u8"""


@click.command("fit", epilog=_EXAMPLES)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@error_file_options
@click.option(
    "--period-bits", type=float, metavar="BITS", help="A period to look for, known to within 2%."
)
@click.option("--no-periodic", is_flag=True, help="Skip the search for a period.")
@click.option("--json", "as_json", is_flag=True, help="Print the model file instead of a summary.")
def command(
    files: tuple[str, ...],
    states: tuple[int, ...] | None,
    period_bits: float | None,
    no_periodic: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Fit a model to error files.

    Several files fit as one, and - is standard input.
    """
    from pathlib import Path

    import msgspec

    from edgeplc.cli._output.fit import caution_lines, summarise
    from edgeplc.formats.output import refuse_to_overwrite
    from edgeplc.formats.reader import common_probe_dbfs
    from edgeplc.messages.model_document import document_of_fit
    from edgeplc.model.fitting.fitter import fit
    from edgeplc.model.forecast.holdout import hold_out
    from edgeplc.model.sequence import ErrorSequence

    if no_periodic and period_bits is not None:
        raise click.UsageError("give --period-bits or --no-periodic, not both")
    refuse_to_overwrite("-", [Path(name) for name in (*files, options["sent"]) if name])
    error_files = read_files(files, states, **options)
    cautions = for_payload(caution for file in error_files for caution in file.cautions)
    for line in (*caution_lines(cautions), *(printable(file.describe()) for file in error_files)):
        click.echo(line, err=as_json)
    probe_dbfs = common_probe_dbfs(error_files)
    sequence = ErrorSequence.join(file.sequence for file in error_files)
    with progress_bar("Fitting") as progress:
        result = fit(
            sequence,
            states,
            progress=progress,
            period_bits=period_bits,
            periodic=not no_periodic,
        )
        holdout = hold_out(sequence, result)
    if as_json:
        document = document_of_fit(result, cautions, holdout)
        document = msgspec.structs.replace(document, virtual_probe_dbfs=probe_dbfs)
        click.echo(msgspec.json.format(msgspec.json.encode(document)))
    else:
        has_packets = any(file.unit == "packet" for file in error_files)
        click.echo("\n" + summarise(result, "packet" if has_packets else "bit", holdout, cautions))
        if probe_dbfs is not None:
            click.echo("\n" + virtual_probe_note(probe_dbfs))
