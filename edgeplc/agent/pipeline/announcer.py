"""Sends each event to the log, the store, the status and the broker."""

import logging
from typing import Any

import msgspec

from edgeplc._text import printable
from edgeplc.agent.pipeline.committer import Committer
from edgeplc.agent.pipeline.timing import LineClock
from edgeplc.agent.publisher import Publisher
from edgeplc.agent.status import Status
from edgeplc.messages.event import Event, EventKind
from edgeplc.messages.times import format_time
from edgeplc.model.results import Change
from edgeplc.store.writer import Store

_log = logging.getLogger(__name__)

_GOOD_NEWS = ("channel_changed", "link_back", "radio_back", "store_back")


class Announcer:
    def __init__(
        self, clock: LineClock, committer: Committer, publisher: Publisher, status: Status
    ) -> None:
        self._clock, self._committer = clock, committer
        self._publisher, self._status = publisher, status

    def announce(self, kind: EventKind, message: str, **details: Any) -> None:
        now_s, config = self._clock.now_s(), self._status.state.config
        event = Event(
            schema="edgeplc.event/1",
            site=config.site,
            time=format_time(now_s),
            kind=kind,
            # A file name need not be valid Unicode.
            message=printable(message),
            virtual_probe_dbfs=self._status.state.virtual_probe_dbfs,
            **details,
        )
        level = logging.INFO if kind in _GOOD_NEWS else logging.WARNING
        _log.log(level, "%s: %s", kind.replace("_", " "), message)
        payload = msgspec.json.encode(event)
        self._committer.add_event(now_s, payload)
        self._status.add_event(event)
        self._publisher.offer_event(payload)

    def announce_change(self, change: Change) -> None:
        before, after = change.error_probability_before, change.error_probability_after
        message = f"the error probability went from {before:.2e} to {after:.2e}"
        details = {"error_probability_before": before, "error_probability_after": after}
        self.announce("channel_changed", message, **details)

    def announce_store_faults(self, store: Store) -> None:
        """Announces each fault of the store, and each recovery, since the last call."""
        for fault in store.take_changes():
            if fault is None:
                self.announce("store_back", "the store can be written again")
            else:
                self.announce("store_fault", fault.message, cause=fault.cause)
            self._status.update(store_fault=store.fault and store.fault.message)
