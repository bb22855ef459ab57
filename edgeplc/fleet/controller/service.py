"""Runs the controller as a service: on a broker, with a log, and under systemd if it is there."""

import logging
import math
import time
from collections.abc import Callable

import msgspec

from edgeplc._process.log import log_to_standard_error
from edgeplc._process.signals import Signals
from edgeplc._process.systemd import Watchdog, notify
from edgeplc.fleet.controller.controller import LEAVES, Controller
from edgeplc.fleet.freshness import Instant
from edgeplc.fleet.retained import FleetConnection
from edgeplc.fleet.subscription import check_subscribed
from edgeplc.messages.advice import Advice
from edgeplc.messages.broker import (
    Acknowledged,
    Disconnected,
    Notice,
    Received,
    Subscribed,
)
from edgeplc.messages.broker_settings import BrokerSettings
from edgeplc.messages.topics import topic

_log = logging.getLogger(__name__)

_POLL_S = 0.1
# Advice is worked out for this long at a time, so that the broker is still listened to.
_TURN_S = 0.05
_MAX_IN_FLIGHT = 1024
_STATUS_PERIOD_S = 1.0
_WARNING_PERIOD_S = 60.0
# After a refusal all advice is sent again, since a site that is offline causes no more of it.
_REFUSAL_RETRY_S = 10.0


def serve(
    controller: Controller,
    settings: BrokerSettings,
    signals: Signals,
    echo: Callable[[bytes], None] | None,
) -> None:
    """Runs until a signal stops it. `echo`, if given, gets each payload that is published."""
    service = _Service(controller, settings, echo)
    log_to_standard_error()
    notify(READY=1)
    try:
        while not signals.stops:
            service.turn()
    finally:
        notify(STOPPING=1)
        service.close()


class _Service:
    def __init__(
        self, controller: Controller, settings: BrokerSettings, echo: Callable[[bytes], None] | None
    ) -> None:
        self._controller, self._settings, self._echo = controller, settings, echo
        self._connection = FleetConnection(settings, controller.fleet.selection, LEAVES)
        self._watchdog = Watchdog()
        self._is_behind = False
        self._fault: str | None = None
        self._published = 0
        self._skipped = ""
        self._status_s = self._warning_s = 0.0
        self._retry_s = math.inf

    def turn(self) -> None:
        for notice in self._connection.poll(0 if self._is_behind else _POLL_S):
            self._take(notice)
        self._connection.log_caveat()
        if time.monotonic() >= self._retry_s:
            self._retry_s = math.inf
            self._controller.advise_again(Instant.now())
        self._is_behind = self._publish_due()
        self._watchdog.tend([None])
        if (now_s := time.monotonic()) >= self._status_s:
            self._status_s = now_s + _STATUS_PERIOD_S
            notify(STATUS=self._fault or self._summary())
            self._warn_of_skipped(now_s)

    def close(self) -> None:
        self._connection.close()
        _log.info("stopped: %s", self._summary())

    def _take(self, notice: Notice) -> None:
        if isinstance(notice, Received):
            self._controller.take(notice, Instant.now())
        elif isinstance(notice, Acknowledged):
            self._take_answer(notice.refusal)
        elif isinstance(notice, Disconnected):
            address = self._settings.address
            self._report_fault(f"no broker at {address}: {notice.cause}; still trying")
        elif isinstance(notice, Subscribed):
            check_subscribed(notice, self._settings, at_start=False)
            if not self._connection.recurring_cause:
                _log.info("advising the sites on the broker at %s", self._settings.address)
                self._fault = None
            self._controller.advise_again(Instant.now())

    def _take_answer(self, refusal: str | None) -> None:
        if refusal:
            self._report_fault(f"the broker drops the advice: {refusal}; check its ACL")
            self._retry_s = min(self._retry_s, time.monotonic() + _REFUSAL_RETRY_S)
        elif self._retry_s == math.inf and not self._connection.recurring_cause:
            self._fault = None

    def _publish_due(self) -> bool:
        """Publishes for one turn, and returns whether time ran out. Unsent advice stays due."""
        now = Instant.now()
        due = self._controller.due(now)
        while self._has_room() and (advice := next(due, None)):
            self._publish(advice)
            if time.monotonic() - now.steady_s > _TURN_S:
                return True
        return False

    def _has_room(self) -> bool:
        return self._connection.connected and self._connection.unacknowledged < _MAX_IN_FLIGHT

    def _publish(self, advice: Advice) -> None:
        payload = msgspec.json.encode(advice)
        if self._connection.publish(topic(advice.site, "advice"), payload, retain=True):
            self._published += 1
            if self._echo:
                self._echo(payload)

    def _report_fault(self, fault: str) -> None:
        if fault != self._fault:
            _log.warning("%s", fault)
        self._fault = fault

    def _warn_of_skipped(self, now_s: float) -> None:
        fleet = self._controller.fleet
        if now_s >= self._warning_s and (skipped := fleet.describe_skipped()) != self._skipped:
            self._skipped, self._warning_s = skipped, now_s + _WARNING_PERIOD_S
            last = self._settings.broker_topic(fleet.last_skipped)
            _log.warning("skipped so far: %s; the last was %s", skipped, last)

    def _summary(self) -> str:
        fleet = self._controller.fleet
        counts = f"sites {len(fleet.sites)}, advice published {self._published}"
        return f"{counts}, skipped {fleet.describe_skipped() or 'nothing'}"
