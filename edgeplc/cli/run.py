"""edgeplc run"""

from pathlib import Path

import click


@click.command(
    "run",
    short_help="Run the daemon.",
    epilog="\b\nExample:\n  edgeplc run --config site.toml\n  edgeplc run --duration 30",
)
@click.option(
    "--config",
    "config_path",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A TOML file. Without one: the simulated line, and a broker at 127.0.0.1:1883.",
)
@click.option(
    "--duration",
    "duration_s",
    type=float,
    metavar="SECONDS",
    help="Stop after this long. On the simulated line it is line time.",
)
def command(config_path: Path | None, duration_s: float | None) -> None:
    """Run the daemon: measure errors, track their model, and publish it over MQTT.

    A recording or a trace is read to its end. SIGTERM and Ctrl-C stop the daemon cleanly, and
    SIGHUP reloads the config.
    """
    if duration_s is not None and not 0 < duration_s < 1e12:
        raise click.BadParameter("it must be a positive number of seconds", param_hint="--duration")

    from edgeplc._process.signals import Signals

    # Before the slow imports, so that an early signal is not fatal.
    with Signals() as signals:
        from edgeplc._process.heap import share_one_heap
        from edgeplc.agent.daemon import run_daemon

        share_one_heap()
        run_daemon(config_path, duration_s, signals)
