"""A live page of every site on a broker, and metrics for Prometheus."""

from typing import Any

import click

from edgeplc.cli._options.broker import broker_options, broker_settings

_EXAMPLES = """\b
Examples:
  edgeplc dashboard --host broker.lan
  edgeplc dashboard --listen 0.0.0.0:8080 --allow-host monitor.lan"""


@click.command("dashboard", epilog=_EXAMPLES)
@click.option(
    "--listen",
    default="127.0.0.1:8080",
    show_default=True,
    metavar="ADDRESS:PORT",
    help="Where to serve. Port 0 takes a free one.",
)
@click.option(
    "--allow-host",
    "allowed_hosts",
    multiple=True,
    metavar="NAME",
    help="A name by which the page is reached, besides localhost. May be repeated.",
)
@broker_options
def command(
    listen: str,
    allowed_hosts: tuple[str, ...],
    sites: tuple[str, ...],
    stale_after_s: float | None,
    **broker: Any,
) -> None:
    """Serve a live page of the sites, and /metrics, until Ctrl-C.

    It prints the page's address. It only reads from the broker, and has no login of its own.
    """
    from edgeplc._process.signals import Signals

    with Signals() as signals:
        from edgeplc.fleet.dashboard.board import Board
        from edgeplc.fleet.dashboard.record import LEAVES
        from edgeplc.fleet.dashboard.server import PageServer
        from edgeplc.fleet.dashboard.service import serve
        from edgeplc.fleet.retained import FleetConnection
        from edgeplc.fleet.sites import Selection

        settings = broker_settings(broker)
        board = Board(settings.address, Selection(sites), stale_after_s)
        connection = FleetConnection(settings, board.fleet.selection, LEAVES)
        with PageServer(board, listen, allowed_hosts) as server:
            click.echo(server.url)
            serve(board, connection, server, signals)
