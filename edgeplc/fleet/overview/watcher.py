"""Follows a broker for `edgeplc watch`, and shows it as a table or as JSON lines."""

import json
import time
from collections.abc import Callable, Iterable

import msgspec

from edgeplc._process.signals import Signals
from edgeplc._text import counted
from edgeplc.fleet.freshness import Instant, next_model_within_s
from edgeplc.fleet.overview.rows import Overview, Row
from edgeplc.fleet.retained import SETTLE_S, FleetConnection
from edgeplc.fleet.subscription import check_subscribed
from edgeplc.messages.broker import Disconnected, Received, Subscribed
from edgeplc.messages.broker_settings import BrokerSettings

_LINES_PERIOD_S = 0.1
_TABLE_PERIOD_S = 0.5
_LEAVES = ("status", "model", "advice")
_MAX_WAIT_S = 30.0


class Watcher:
    def __init__(
        self,
        overview: Overview,
        settings: BrokerSettings,
        signals: Signals,
        *,
        print_line: Callable[[str], None],
        warn: Callable[[str], None],
    ) -> None:
        self._print_line, self._warn = print_line, warn
        self._overview, self._settings, self._signals = overview, settings, signals
        self._connection = FleetConnection(settings, overview.fleet.selection, _LEAVES)
        self._fault: str | None = None
        # When the subscription began, or the last retained message came.
        self._retained_s: float | None = None

    def run(self, *, once: bool, as_json: bool) -> None:
        try:
            self._gather_retained()
            if once:
                self._gather_live()
                self._show_once(as_json)
            elif as_json:
                self._follow_as_lines()
            else:
                self._follow_as_table()
        finally:
            self._connection.close()
        if skipped := self._overview.fleet.describe_skipped():
            self._warn(f"skipped {skipped}")

    def _gather_retained(self) -> None:
        while not self._signals.stops and (
            self._retained_s is None or time.monotonic() - self._retained_s < SETTLE_S
        ):
            self._listen(_LINES_PERIOD_S)

    def _gather_live(self) -> None:
        """Waits for what the retained messages cannot tell."""
        start_s, connection = time.monotonic(), self._connection
        if connection.may_miss_sites or not connection.limits.retain:
            self._listen(next_model_within_s(None))
        end_s = start_s + _MAX_WAIT_S
        while not self._signals.stops and (
            (connection.is_fetching and time.monotonic() < end_s)
            or any(due_s < end_s for due_s in self._doubts())
        ):
            self._listen(_LINES_PERIOD_S)
        if connection.caveat:
            self._warn(connection.caveat)
        if doubts := self._doubts():
            sites = counted(len(doubts), "stale site")
            self._warn(f"{sites} may only have a wrong clock; watch for longer to tell")

    def _doubts(self) -> list[float]:
        """For each online site that looks stale: when its next model, which would tell, is due."""
        now_s = time.monotonic()
        return [
            due_s
            for site in self._overview.fleet.sites.values()
            if site.online and "qpsk" in site.streams and not site.is_fresh("qpsk", now_s)
            if (due_s := site.streams["qpsk"].second_due_s or 0) > now_s
        ]

    def _listen(self, duration_s: float) -> None:
        end_s = time.monotonic() + duration_s
        while (left_s := end_s - time.monotonic()) > 0 and not self._signals.stops:
            for notice in self._connection.poll(left_s):
                check_subscribed(notice, self._settings, at_start=self._retained_s is None)
                if isinstance(notice, Received):
                    self._overview.take(notice, Instant.now())
                    if notice.retained:
                        self._retained_s = time.monotonic()
                elif isinstance(notice, Subscribed):
                    self._fault = self._connection.recurring_cause and self._fault
                    self._retained_s = time.monotonic()
                elif isinstance(notice, Disconnected):
                    self._fault = f"no broker at {self._settings.address}: {notice.cause}"

    def _show_once(self, as_json: bool) -> None:
        rows = self._overview.rows(time.monotonic())
        if as_json:
            self._print_lines(sorted(rows, key=lambda row: row.site))
        else:
            from edgeplc.fleet.overview.table import print_table

            print_table(rows, self._settings.address)

    def _follow_as_lines(self) -> None:
        told = None
        while not self._signals.stops:
            if (caveat := self._connection.caveat) and caveat != told:
                self._warn(told := caveat)
            self._print_lines(self._overview.changes(time.monotonic()))
            fault = self._fault
            self._listen(_LINES_PERIOD_S)
            if self._fault and (not fault or self._is_news(fault)):
                self._warn(f"{self._fault}; still trying")

    def _is_news(self, last_fault: str) -> bool:
        return self._fault != last_fault and bool(self._connection.recurring_cause)

    def _follow_as_table(self) -> None:
        from edgeplc.fleet.overview.table import live_table

        with live_table(self._settings.address) as show:
            while not self._signals.stops:
                skipped = self._overview.fleet.describe_skipped()
                remarks = (skipped and f"skipped {skipped}", self._connection.caveat)
                warning = self._fault or "; ".join(filter(None, remarks))
                show(self._overview.rows(time.monotonic()), warning)
                self._listen(_TABLE_PERIOD_S)

    def _print_lines(self, rows: Iterable[Row]) -> None:
        """Prints ASCII only, since JSON allows some characters that control a terminal."""
        for row in rows:
            self._print_line(json.dumps(msgspec.to_builtins(row), separators=(",", ":")))
