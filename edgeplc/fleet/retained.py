"""A subscriber's connection, which gets retained messages even from a broker that withholds them.

RabbitMQ and AWS IoT send none to a filter with a wildcard. So until a wildcard has brought one,
the retained topics of each known site are fetched by exact filters. A site is known once it has
been heard, or if the user names it. One that is neither cannot be found, and `caveat` says so.

An exact filter is soon removed again, because AWS IoT allows a connection only 50.
"""

import logging
import time
from collections import deque
from collections.abc import Iterable

from edgeplc.fleet.sites import MAX_SITES, Selection, exact_leaves
from edgeplc.messages.broker import Connection, Disconnected, Notice, Received, Subscribed
from edgeplc.messages.broker_settings import BrokerSettings
from edgeplc.messages.topics import split_topic, topic

_log = logging.getLogger(__name__)

#: MQTT does not mark the end of the retained messages, so they are awaited for this long.
SETTLE_S = 0.5
_POLL_S = 0.1
# With the dashboard's own filters, this stays under the 50 of AWS IoT.
_MAX_OPEN_FILTERS = 32
# Some brokers refuse a filter by hanging up. One close may be chance.
_MAX_HANG_UPS = 2
_RETAINED_LEAVES = frozenset(exact_leaves(["status", "model/+", "model", "advice"]))

_WITHHELD = (
    "stopped sites may be missing unless named with --site: "
    "the broker sends no retained messages to a wildcard"
)
_NONE_CAME = (
    "stopped sites may be missing unless named with --site: "
    "no retained message has come, and RabbitMQ and AWS IoT send none to a wildcard"
)


class FleetConnection(Connection):
    """Follows those leaves of the selected sites."""

    def __init__(
        self, settings: BrokerSettings, selection: Selection, leaves: Iterable[str]
    ) -> None:
        leaves = list(leaves)
        super().__init__(settings, subscriptions=selection.filters(*leaves))
        #: Whether a retained message has come that the wildcard should have brought, and did not.
        self.withholds_retained = False
        self._selection = selection
        self._leaves = [leaf for leaf in exact_leaves(leaves) if leaf in _RETAINED_LEAVES]
        self._is_in_doubt = selection.has_pattern
        self._known_sites = set(selection.names)
        self._hang_ups = 0
        self._logged_caveat: str | None = None
        self._forget_session()

    def _forget_session(self) -> None:
        self._subscribed_s: float | None = None
        self._has_settled = False
        self._wanted = deque(name for site in self._known_sites for name in self._topics(site))
        self._asked: set[str] = set()
        # The hash of the last payload on each retained topic.
        self._heard: dict[str, int] = {}
        # The exact filters that stand now, and when the broker answered them.
        self._open: list[str] = []
        self._answered_s: float | None = None

    @property
    def may_miss_sites(self) -> bool:
        """Whether a wildcard is in use that has brought no retained message so far."""
        return self._is_in_doubt and self.limits.retain

    @property
    def is_fetching(self) -> bool:
        can_fetch = self.may_miss_sites and self.connected and self._hang_ups < _MAX_HANG_UPS
        return can_fetch and bool(self._wanted or self._open)

    @property
    def caveat(self) -> str | None:
        """Tells the user that the list of sites may not be whole."""
        if not self.may_miss_sites:
            return None
        if self.withholds_retained:
            return _WITHHELD
        return _NONE_CAME if self._has_settled and not (self._heard or self.is_fetching) else None

    def log_caveat(self) -> None:
        """Logs it if it is new. An empty broker looks the same, so only proof is a warning."""
        if (caveat := self.caveat) and caveat != self._logged_caveat:
            self._logged_caveat = caveat
            _log.log(logging.WARNING if self.withholds_retained else logging.INFO, "%s", caveat)

    def poll(self, timeout_s: float) -> list[Notice]:
        notices = super().poll(min(timeout_s, _POLL_S) if self.is_fetching else timeout_s)
        now_s = time.monotonic()
        notices = [notice for notice in notices if self._take(notice, now_s)]
        if self._subscribed_s is not None and now_s - self._subscribed_s >= SETTLE_S:
            self._has_settled = True
            self._fetch(now_s)
        return notices

    def _take(self, notice: Notice, now_s: float) -> bool:
        """Returns whether the notice is for the owner."""
        if isinstance(notice, Received):
            return self._take_message(notice)
        if isinstance(notice, Disconnected):
            self._hang_ups += bool(self._open) and self._answered_s is None
            self._forget_session()
        elif isinstance(notice, Subscribed):
            if self._subscribed_s is not None:
                # A refusal is no fault here, since the wildcard still works.
                self._answered_s, self._hang_ups = now_s, 0
                return False
            self._subscribed_s = now_s
        return True

    def _take_message(self, message: Received) -> bool:
        name = message.topic
        is_asked = name in self._asked
        if message.retained and not is_asked:
            self._is_in_doubt = self.withholds_retained = False
        if not (is_asked or self._is_in_doubt):
            return True
        site, leaf = split_topic(name) or ("", "")
        is_new = site not in self._known_sites and len(self._known_sites) < MAX_SITES
        if site and is_new and site in self._selection:
            self._known_sites.add(site)
            self._wanted += self._topics(site)
        if site not in self._known_sites or leaf not in self._leaves:
            return True
        last, self._heard[name] = self._heard.get(name), hash(message.payload)
        if message.retained:
            self.withholds_retained |= last is None and self._is_in_doubt
            # What came live is at least as new.
            return last is None
        # A broker may send a copy for each filter that matches.
        return not (name in self._open and last == self._heard[name])

    def _fetch(self, now_s: float) -> None:
        if self._open:
            if self._answered_s is None:
                return
            is_complete = all(name in self._heard for name in self._open)
            if not is_complete and now_s - self._answered_s < SETTLE_S:
                return
            self.unsubscribe(self._open)
            self._open, self._answered_s = [], None
        while self.is_fetching and self._wanted and len(self._open) < _MAX_OPEN_FILTERS:
            if (name := self._wanted.popleft()) not in self._heard:
                self._open.append(name)
        if self._open:
            self._asked.update(self._open)
            self.subscribe(self._open)

    def _topics(self, site: str) -> list[str]:
        return [topic(site, leaf) for leaf in self._leaves]
