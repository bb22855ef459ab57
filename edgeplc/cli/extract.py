"""`edgeplc extract`: recordings to an error file."""

import click

from edgeplc.cli._options.recordings import RecordingOptions, recording_options


@click.command(
    "extract",
    short_help="Write the bit errors of a recording.",
    epilog="\b\nExample:\n"
    "  edgeplc extract line.wav --profile cenelec-a -o errors.txt\n"
    "  edgeplc extract noise.wav --profile cenelec-a --listen --signal-dbfs -50 \\\n"
    "    -o errors.txt\n"
    "  edgeplc extract capture.sigmf-meta --symbol-rate 25000 -o errors.txt",
)
@click.argument("recordings", type=click.Path(), nargs=-1, required=True, metavar="RECORDING...")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, allow_dash=True),
    required=True,
    help='The error file to write, or "-" for standard output.',
)
@recording_options("The band, such as cenelec-a.", "--format")
@click.option("--listen", is_flag=True, help="Add a virtual probe to the recorded noise.")
@click.option("--no-curve", is_flag=True, help="Leave out the error rate at other levels.")
@click.option(
    "--curve-seconds", type=float, metavar="S", help="How much noise each other level is tried on."
)
def command(
    recordings: tuple[str, ...],
    output: str,
    recording: RecordingOptions,
    listen: bool,
    no_curve: bool,
    curve_seconds: float | None,
) -> None:
    """Receive a recording, and write its bit errors.

    It reads WAV, FLAC, SigMF, .npy, .mat, an oscilloscope's CSV and raw samples. Several captures
    make one sequence with gaps.

    The file has one character for each bit from the first lock on: 0 for a right bit, 1 for a
    wrong one, and ? for one that was not measured. With no lock, no file is written. Lines that
    start with # give a virtual probe's level, the phase of the mains sine, and cautions.
    """
    if listen != (recording.signal_dbfs is not None):
        raise click.UsageError(
            "--listen and --signal-dbfs go together: the second is the level of the virtual probe"
        )

    from contextlib import closing

    from edgeplc.formats.output import would_overwrite
    from edgeplc.formats.writer import write_errors
    from edgeplc.radio.recording.extraction import Extraction
    from edgeplc.radio.recording.files import paths_of

    tuning = recording.tuning()
    if would_overwrite(output, [path for name in recordings for path in paths_of(name)]):
        raise click.UsageError(f"{output} is the recording itself: choose another output")
    extraction = Extraction(
        recordings, recording.wanted(), tuning, with_curve=not no_curve, curve_seconds=curve_seconds
    )
    with closing(extraction):
        write_errors(output, extraction.pieces(), virtual_probe_dbfs=tuning.signal_dbfs)
        click.echo(extraction.summary(), err=True)
