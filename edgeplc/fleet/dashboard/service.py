"""Runs the dashboard: this thread follows the broker, and others answer over HTTP."""

import logging
import threading

from edgeplc._process.log import log_to_standard_error
from edgeplc._process.signals import Signals
from edgeplc._process.systemd import Watchdog, notify
from edgeplc.fleet.dashboard.board import Board
from edgeplc.fleet.dashboard.server import PageServer
from edgeplc.fleet.freshness import Instant
from edgeplc.fleet.retained import FleetConnection
from edgeplc.fleet.subscription import check_subscribed
from edgeplc.messages.broker import Disconnected, Notice, Received, Subscribed

_log = logging.getLogger(__name__)

_POLL_S = 0.2


def serve(board: Board, connection: FleetConnection, server: PageServer, signals: Signals) -> None:
    """Runs until a signal stops it. It waits for an absent broker, and the page says so."""
    log_to_standard_error()
    if not server.is_on_loopback:
        _log.warning("there is no login: anyone who can reach %s can read it", server.url)
    threading.Thread(target=server.serve_forever, args=[_POLL_S], name="http", daemon=True).start()
    notify(READY=1)
    watchdog, status = Watchdog(), ""
    try:
        while not (signals.stops or signals.failure):
            for notice in connection.poll(_POLL_S):
                with board.lock:
                    _take(board, connection, notice)
            if connection.connected and board.broker_fault and not connection.recurring_cause:
                board.broker_fault = None
                _log.info("following the sites on the broker at %s", board.broker)
            board.caveat = connection.caveat
            connection.log_caveat()
            watchdog.tend([None])
            if status != (status := _status(board, server)):
                notify(STATUS=status)
    finally:
        notify(STOPPING=1)
        connection.close()
        server.shutdown()
    if signals.failure:
        raise signals.failure
    if skipped := board.fleet.describe_skipped():
        _log.info("skipped %s", skipped)


def _status(board: Board, server: PageServer) -> str:
    if board.broker_fault:
        return f"no broker at {board.broker}: {board.broker_fault}"
    return f"serving {server.url}: sites {len(board.fleet.sites)}"


def _take(board: Board, connection: FleetConnection, notice: Notice) -> None:
    if isinstance(notice, Received):
        if connection.settings.retain or not notice.retained:
            board.take(notice, Instant.now())
    elif isinstance(notice, Subscribed):
        check_subscribed(notice, connection.settings, at_start=False)
    elif isinstance(notice, Disconnected):
        if notice.cause != board.broker_fault:
            _log.warning("no broker at %s: %s; still trying", board.broker, notice.cause)
        board.broker_fault = notice.cause
