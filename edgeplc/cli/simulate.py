"""A model to an error file."""

import click

from edgeplc.cli._output.progress import progress_bar
from edgeplc.formats.names import WRITTEN_FORMATS


def _parse_bits(_context: click.Context, _: click.Parameter, text: str) -> int:
    try:
        bits = float(text)
    except ValueError:
        bits = 0.0
    if not (bits.is_integer() and 1 <= bits <= 2**53):
        raise click.BadParameter(f"{text!r} is not a count such as 20000 or 1e6, up to 2^53")
    return int(bits)


@click.command(
    "simulate",
    epilog="\b\nExample:\n  edgeplc simulate model.json --bits 1e6 --seed 1 -o errors.txt",
)
@click.argument("model_file", metavar="MODEL")
@click.option("--bits", required=True, callback=_parse_bits, metavar="N", help="How many to draw.")
@click.option(
    "--seed", type=click.IntRange(min=0), metavar="S", help="The same seed gives the same bits."
)
@click.option(
    "-o",
    "--output",
    default="-",
    metavar="FILE",
    help="By default, standard output. .gz is zipped.",
)
@click.option(
    "--format",
    type=click.Choice(WRITTEN_FORMATS),
    metavar="FORMAT",
    help=f"{', '.join(WRITTEN_FORMATS)}. By default the suffix chooses, or else text.",
)
def command(model_file: str, bits: int, seed: int | None, output: str, format: str | None) -> None:
    """Draw an error file from a model, or from its periodic model if it has one."""
    from collections.abc import Callable, Iterator
    from pathlib import Path

    from edgeplc._core.runs import Runs
    from edgeplc.formats.model_file import read_model
    from edgeplc.formats.output import refuse_to_overwrite
    from edgeplc.formats.writer import write_errors

    refuse_to_overwrite(output, [Path(model_file)])
    drawn = read_model(model_file, periodic=True)._sample_pieces(bits, seed)

    def pieces(progress: Callable[[float], None] | None) -> Iterator[Runs]:
        drawn_bits = 0
        for runs in drawn:
            yield runs
            drawn_bits += int(runs.lengths.sum())
            if progress:
                progress(drawn_bits / bits)

    with progress_bar("Drawing") as progress:
        write_errors(output, pieces(progress), format)
