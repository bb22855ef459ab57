"""What a subscriber knows of the sites. A site is named by its topic, not by its payloads."""

import math
import re
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from fnmatch import translate
from typing import Generic, NamedTuple, TypeVar

from edgeplc._errors import InputError
from edgeplc.coding.estimate import ChannelEstimate
from edgeplc.fleet.freshness import Freshness, Instant, stale_limit_s
from edgeplc.link.results import BITS_PER_SYMBOL, Modulation
from edgeplc.messages.advice import Advice, decode_advice
from edgeplc.messages.broker import Received
from edgeplc.messages.estimates import estimate_of_document
from edgeplc.messages.model_document import ModelDocument, decode_model_document
from edgeplc.messages.topics import is_site_name, model_leaf, split_topic, topic

MAX_SITES = 10_000
MAX_PAYLOAD_BYTES = 256 * 1024
_MAX_SEQUENCE = 2**63
# In a full table, a site that has been silent for this long gives up its place.
_SILENT_S = 600.0
_MODULATIONS = {model_leaf(name): name for name in BITS_PER_SYMBOL}
_STATUSES = {b"online": True, b"offline": False}

Notes = TypeVar("Notes")
Read = TypeVar("Read")


def exact_leaves(leaves: Iterable[str]) -> list[str]:
    """Spells out `model/+`, because some brokers send no retained messages to a wildcard."""
    others = [leaf for leaf in _MODULATIONS if leaf != "model"]
    return [exact for leaf in leaves for exact in (others if leaf == "model/+" else [leaf])]


class Selection:
    """Sites by name, or by a pattern with * and ?. None means all."""

    def __init__(self, sites: Iterable[str] = ()) -> None:
        wanted = list(dict.fromkeys([sites] if isinstance(sites, str) else sites)) or ["*"]
        for name in wanted:
            if not is_site_name(re.sub(r"[*?]", "x", name)):
                raise InputError(
                    f'{name[:80]!r} is no site: use letters, digits, "-" and "_", '
                    "and * or ? for several"
                )
        #: The sites that are given by their whole name.
        self.names = frozenset(filter(is_site_name, wanted))
        patterns = [translate(name) for name in wanted if name not in self.names]
        self.has_pattern = bool(patterns)
        self._pattern = re.compile("|".join(patterns)) if patterns else None

    def filters(self, *leaves: str) -> list[str]:
        """A topic filter cannot match part of a name, so for a pattern the broker sends all."""
        if self.has_pattern:
            return [topic("+", leaf) for leaf in leaves]
        return [topic(name, leaf) for leaf in exact_leaves(leaves) for name in sorted(self.names)]

    def __contains__(self, name: str) -> bool:
        return name in self.names or bool(self._pattern and self._pattern.match(name))


@dataclass(slots=True)
class Site(Generic[Notes]):
    name: str
    #: Whatever the subscriber keeps for this site.
    notes: Notes
    first_heard_s: float
    heard_s: float
    #: None until a status has arrived.
    online: bool | None = None
    streams: dict[Modulation, Freshness] = field(default_factory=dict)

    def is_fresh(self, modulation: Modulation, now_s: float) -> bool:
        return modulation in self.streams and now_s <= self.streams[modulation].fresh_until_s


class NewModel(NamedTuple):
    modulation: Modulation
    document: ModelDocument
    estimate: ChannelEstimate


#: A bool is the site's status.
News = NewModel | Advice | bool


class Fleet(Generic[Notes]):
    def __init__(
        self,
        new_notes: Callable[[], Notes],
        selection: Selection,
        stale_after_s: float | None = None,
        check: Callable[[NewModel], None] = lambda _: None,
        max_sites: int | None = None,
    ) -> None:
        """`check` raises InputError for a model that is of no use to this subscriber."""
        if stale_after_s is not None and not 0 < stale_after_s < math.inf:
            raise InputError(f"a model goes stale after a positive time, not {stale_after_s} s")
        #: Ordered by when each was last heard, the oldest first.
        self.sites: OrderedDict[str, Site[Notes]] = OrderedDict()
        #: Messages, by cause.
        self.skipped: Counter[str] = Counter()
        #: The topic and the cause of the last message that was skipped.
        self.last_skipped = ""
        #: How many silent sites have given up their place in a full table.
        self.forgotten = 0
        self.selection = selection
        self._new_notes, self._max_sites = new_notes, max_sites
        self._stale_after_s, self._check = stale_after_s, check

    def take(self, message: Received, now: Instant) -> tuple[Site[Notes], News] | None:
        return self.take_with(decode_news, message, now)

    def take_with(
        self, decode: Callable[[str, bytes], Read], message: Received, now: Instant
    ) -> tuple[Site[Notes], Read] | None:
        """`decode` reads a leaf's payload, or raises InputError or Skipped."""
        if (parts := split_topic(message.topic)) is None:
            self._skip(message, "unknown_topic")
        elif parts[0] in self.selection:
            try:
                news = decode(parts[1], _checked_size(message.payload))
                return self._enter(parts[0], news, message.retained, now), news
            except Skipped as skipped:
                self._skip(message, skipped.args[0])
            except InputError as error:
                self._skip(message, "malformed", str(error))
        return None

    def describe_skipped(self) -> str:
        """Such as "3 malformed, 1 too large"."""
        counts = self.skipped.most_common()
        return ", ".join(f"{count} {cause.replace('_', ' ')}" for cause, count in counts)

    def _skip(self, message: Received, cause: str, detail: str = "") -> None:
        # Each new connection brings the retained messages again.
        if not (message.retained and cause == "repeated"):
            self.skipped[cause] += 1
            self.last_skipped = f"{message.topic[:120]}: {detail[:200] or cause.replace('_', ' ')}"

    def _enter(self, name: str, news: object, retained: bool, now: Instant) -> Site[Notes]:
        now_s = now.steady_s
        site = self.sites.get(name) or Site(name, self._new_notes(), now_s, now_s)
        if isinstance(news, NewModel):
            self._enter_model(site, news, retained, now)
        elif isinstance(news, bool):
            if news and site.online is False:
                for stream in site.streams.values():
                    stream.may_restart = True
            site.online = news
        if name not in self.sites:
            self._make_room(now_s)
            self.sites[name] = site
        site.heard_s = now_s
        self.sites.move_to_end(name)
        return site

    def _enter_model(self, site: Site[Notes], new: NewModel, retained: bool, now: Instant) -> None:
        self._check(new)
        stream = site.streams.get(new.modulation) or Freshness()
        if cause := stream.refusal(new.document.sequence, now.steady_s):
            raise Skipped(cause)
        limit_s = self._stale_after_s or stale_limit_s(new.document.publish_interval_s)
        stream.accept(new.document, retained, now, limit_s)
        site.streams[new.modulation] = stream

    def _make_room(self, now_s: float) -> None:
        if len(self.sites) >= (self._max_sites or MAX_SITES):
            oldest = next(iter(self.sites.values()))
            if now_s - oldest.heard_s < _SILENT_S or oldest.is_fresh("qpsk", now_s):
                raise Skipped("too_many_sites")
            del self.sites[oldest.name]
            self.forgotten += 1


class Skipped(Exception):
    """A message is skipped. The argument is the cause under which it is counted."""


def _checked_size(payload: bytes) -> bytes:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise Skipped("too_large")
    if not payload:
        # How a retained message is deleted.
        raise Skipped("empty")
    return payload


def decode_news(leaf: str, payload: bytes) -> News:
    if leaf in _MODULATIONS:
        document = decode_model_document(payload)
        if (document.sequence or 0) >= _MAX_SEQUENCE:
            raise InputError("`sequence` does not fit in 63 bits")
        return NewModel(_MODULATIONS[leaf], document, estimate_of_document(document))
    if leaf == "advice":
        return decode_advice(payload)
    if leaf != "status":
        raise Skipped("unknown_topic")
    if payload.strip() not in _STATUSES:
        raise InputError("a status is `online` or `offline`")
    return _STATUSES[payload.strip()]
