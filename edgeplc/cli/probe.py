"""`edgeplc probe`: the test signal as a file."""

import click


@click.command(
    "probe",
    short_help="Write the test signal for a signal generator or a player.",
    epilog="\b\nExample:\n  edgeplc probe --profile cenelec-a --sample-rate 192000 -o probe.wav",
)
@click.option("--profile", metavar="NAME", help="The band, such as cenelec-a.")
@click.option("--sample-rate", type=float, required=True, metavar="HZ", help="The player's rate.")
@click.option("--seconds", type=float, help="The length.  [default: the shortest seamless loop]")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, allow_dash=True),
    required=True,
    help='A .wav, .csv, .sigmf-meta or .sigmf file, or "-" for WAV on standard output.',
)
@click.option("--centre", type=float, metavar="HZ", help="Overrides the profile's carrier.")
@click.option("--symbol-rate", type=float, metavar="HZ", help="Overrides the profile's.")
@click.option(
    "--signal-dbfs", type=float, default=-12.0, show_default=True, metavar="DB", help="The RMS."
)
@click.option("--iq", is_flag=True, help="Write complex baseband, not real samples on a carrier.")
def command(
    profile: str | None,
    sample_rate: float,
    seconds: float | None,
    output: str,
    centre: float | None,
    symbol_rate: float | None,
    signal_dbfs: float,
    iq: bool,
) -> None:
    """Write the test signal for a signal generator or a player.

    If its length allows, the file loops with no seam. Sending on a public grid is regulated, and
    needs a coupler that is rated for the mains.
    """
    from edgeplc._errors import InputError
    from edgeplc.formats.output import whole_output
    from edgeplc.link.downconverter import check_band
    from edgeplc.link.waveform import samples_per_symbol
    from edgeplc.radio.probe_signal import ProbeSignal, loop_samples
    from edgeplc.radio.recording.probe_file import MAX_SAMPLES, write_probe
    from edgeplc.radio.recording.tuning import WantedTuning

    tuning = WantedTuning.of(profile, symbol_rate, centre)
    symbol_rate_hz, centre_hz = tuning.symbol_rate_hz, None if iq else tuning.real_centre_hz()
    check_band(sample_rate, symbol_rate_hz, centre_hz or 0, is_real=not iq)
    samples_per_symbol(sample_rate, symbol_rate_hz)
    if seconds is None:
        seconds = loop_samples(sample_rate, symbol_rate_hz) / sample_rate
    if not 1 <= seconds * sample_rate <= MAX_SAMPLES:
        raise InputError(
            f"--seconds must be above 0, and at this rate at most {MAX_SAMPLES / sample_rate:.6g}"
        )
    if not -100 <= signal_dbfs <= 0:
        raise InputError(f"--signal-dbfs must be from -100 to 0, not {signal_dbfs:g}")
    samples, rms = round(seconds * sample_rate), 10 ** (signal_dbfs / 20)
    probe = ProbeSignal(sample_rate, symbol_rate_hz, centre_hz, rms, samples)
    write_probe(probe, output, tuning.centre_hz, whole_output)
    click.echo(probe.summary(), err=True)
