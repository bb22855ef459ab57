"""All that the dashboard knows. One thread writes it, and readers hold `lock`."""

import threading
from collections import Counter

from edgeplc.fleet.dashboard.condition import SiteCondition, condition_of
from edgeplc.fleet.dashboard.record import Dated, SiteNotes, decode_report
from edgeplc.fleet.freshness import Instant
from edgeplc.fleet.sites import Fleet, NewModel, Selection
from edgeplc.messages.advice import Advice
from edgeplc.messages.broker import Received

#: A site costs about 70 kB, most of it history.
MAX_SITES = 2000


class Board:
    def __init__(self, broker: str, selection: Selection, stale_after_s: float | None) -> None:
        self.lock = threading.Lock()
        self.broker = broker
        #: Why there is no broker, or None while there is one.
        self.broker_fault: str | None = "connecting"
        #: Why the list of sites may not be whole.
        self.caveat: str | None = None
        self.messages = 0
        #: By cause: what was dropped from a site's history, and connections that were closed.
        self.discarded: Counter[str] = Counter()
        self.fleet = Fleet(
            lambda: SiteNotes(self.discarded), selection, stale_after_s, max_sites=MAX_SITES
        )
        self._stale_after_s = stale_after_s

    def take(self, message: Received, now: Instant) -> None:
        self.messages += 1
        if (taken := self.fleet.take_with(decode_report, message, now)) is None:
            return
        site, news = taken
        if isinstance(news, NewModel):
            is_live = site.streams["qpsk"].made_s == now.steady_s and not message.retained
            site.notes.take_model(site.name, news, message.payload, is_live, now)
        elif isinstance(news, Advice):
            site.notes.take_advice(news, message.retained, now)
        elif isinstance(news, Dated):
            site.notes.take_dated(news, message.payload, message.retained, now)

    def condition(self, name: str, now_s: float) -> SiteCondition:
        return condition_of(self.fleet.sites[name], now_s, self._stale_after_s)

    def conditions(self, now_s: float) -> list[SiteCondition]:
        return [self.condition(name, now_s) for name in self.fleet.sites]

    def discards(self) -> Counter[str]:
        return self.discarded + Counter(silent_site=self.fleet.forgotten)
