"""Coding and modulation, for one model or live as an MQTT controller."""

from typing import Any

import click

from edgeplc._errors import Error
from edgeplc.cli._options.broker import broker_options, broker_settings
from edgeplc.coding import defaults

_EXAMPLES = """\b
Examples:
  edgeplc advise model.json --target 1e-4 --latency 0.1
  edgeplc fit errors.txt --json | edgeplc advise -
  edgeplc advise --host broker.lan --ca-file ca.pem --site 'north-*'"""


@click.command(
    "advise", short_help="Choose a code and modulation, for a model or a fleet.", epilog=_EXAMPLES
)
@click.argument("model", required=False)
@click.option(
    "--target",
    default=defaults.TARGET_FRAME_ERROR_RATE,
    show_default=True,
    metavar="RATE",
    help="The highest frame error rate. A frame is one codeword.",
)
@click.option(
    "--latency",
    "latency_s",
    default=defaults.LATENCY_S,
    show_default=True,
    metavar="SECONDS",
    help="The longest that an interleaved block may take on the line.",
)
@click.option(
    "--bit-rate",
    "bit_rate_bps",
    type=float,
    metavar="BPS",
    help="The line's bit rate.  [default: the model's own, or 50000]",
)
@click.option("--profile", metavar="NAME", help="Take the bit rate from this band profile.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
@broker_options
def command(
    model: str | None,
    target: float,
    latency_s: float,
    bit_rate_bps: float | None,
    profile: str | None,
    as_json: bool,
    sites: tuple[str, ...],
    stale_after_s: float | None,
    **broker: Any,
) -> None:
    """Advise on the code, interleaver and modulation of the highest goodput.

    With MODEL, a model file or - for standard input, it prints the best code and the runners-up,
    and exits 1 if nothing meets the target.

    With --host or --port it is a controller: it publishes `advice` for each site on the broker
    until it is stopped. The bit rate is then that of QPSK, for sites that do not give their own.
    """
    if profile is not None and bit_rate_bps is not None:
        raise click.UsageError("give --bit-rate or --profile, not both")
    if model is not None:
        if any(broker.values()) or sites or stale_after_s is not None:
            raise click.UsageError("give MODEL or the options of a broker, not both")
        from pathlib import Path

        from edgeplc.formats.output import refuse_to_overwrite

        refuse_to_overwrite("-", [Path(model)])
        _advise_on_file(model, target, latency_s, bit_rate_bps, profile, as_json)
    elif broker["host"] is None and broker["port"] is None:
        raise click.UsageError("give a MODEL file, or a broker with --host")
    else:
        from edgeplc._process.signals import Signals

        # Before the slow imports, so that an early signal is not fatal.
        with Signals() as signals:
            from edgeplc.coding.mode_search import Requirement
            from edgeplc.fleet.controller.controller import Controller
            from edgeplc.fleet.controller.service import serve
            from edgeplc.fleet.sites import Selection

            controller = Controller(
                Requirement(target_frame_error_rate=target, latency_s=latency_s),
                Selection(sites),
                stale_after_s=stale_after_s,
                bit_rate_bps=bit_rate_bps if profile is None else _bit_rate_bps(profile, "qpsk"),
            )
            serve(controller, broker_settings(broker), signals, click.echo if as_json else None)


def _bit_rate_bps(profile: str, modulation: Any) -> float:
    from edgeplc.link.results import BITS_PER_SYMBOL
    from edgeplc.radio.profiles import load_profile

    return load_profile(profile).symbol_rate_hz * BITS_PER_SYMBOL[modulation]


def _advise_on_file(
    path: str,
    target: float,
    latency_s: float,
    bit_rate_bps: float | None,
    profile: str | None,
    as_json: bool,
) -> None:
    from edgeplc.cli._output.advice import as_json_text, as_text, shortfall
    from edgeplc.formats.model_file import read_model_document
    from edgeplc.messages.estimates import advise

    document = read_model_document(path)
    if profile is not None:
        bit_rate_bps = _bit_rate_bps(profile, document.modulation or "qpsk")
    found = advise(
        document, target_frame_error_rate=target, latency_s=latency_s, bit_rate_bps=bit_rate_bps
    )
    click.echo(as_json_text(found) if as_json else as_text(found, document.cautions))
    if found.best is None:
        raise Error(shortfall(found))
