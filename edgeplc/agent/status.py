"""What the daemon is doing, for any thread to look at without disturbing it."""

import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from edgeplc._cautions import Caution, for_payload
from edgeplc.agent.config import Config
from edgeplc.link.results import Modulation
from edgeplc.messages.event import Event
from edgeplc.messages.link_report import LinkReport
from edgeplc.messages.model_document import ModelDocument
from edgeplc.messages.noise_report import NoiseReport
from edgeplc.messages.summary import summary_of

_RECENT_EVENTS = 50


@dataclass(frozen=True, kw_only=True)
class DaemonState:
    """An immutable snapshot. Its strings may come from users or brokers, so escape them."""

    #: The settings in force. They hold no secret, only the names of files.
    config: Config
    #: In words, such as "the simulated line, scenario typical".
    source: str
    #: As the source gives it. A trace's mark is known only after the first read.
    source_probe_dbfs: float | None = None
    started_monotonic_s: float = field(default_factory=time.monotonic)
    broker_connected: bool = False
    #: Why it is not connected, or why it drops what we publish.
    broker_fault: str | None = None
    store_fault: str | None = None
    radio_fault: str | None = None
    #: As last published.
    link: LinkReport | None = None
    noise: NoiseReport | None = None
    #: The survey's looks that were left out, and its reports that were not stored, by cause.
    noise_omissions: Mapping[str, int] = field(default_factory=dict)
    #: The last round of this run.
    models: Mapping[Modulation, ModelDocument] = field(default_factory=dict)
    #: Oldest first.
    events: tuple[Event, ...] = ()

    @property
    def uptime_s(self) -> float:
        return time.monotonic() - self.started_monotonic_s

    @property
    def virtual_probe_dbfs(self) -> float | None:
        configured = self.config.source.virtual_probe_dbfs
        return self.source_probe_dbfs if configured is None else configured

    @property
    def cautions(self) -> tuple[Caution, ...]:
        """One of each kind, from whatever was last published."""
        payloads = (self.link, self.models.get("qpsk"), self.noise)
        return for_payload(each for payload in payloads if payload for each in payload.cautions)

    def summary(self) -> str:
        """One line, for `systemctl status` and a terminal."""
        parts = [f"caution: {caution.kind.replace('_', ' ')}" for caution in self.cautions]
        parts.append(self.link_summary())
        if model := self.models.get("qpsk"):
            parts.append(f"model {model.sequence}: {summary_of(model).line}")
        broker = self.broker_fault or ("connected" if self.broker_connected else "connecting")
        parts.append(f"broker: {broker}")
        if self.store_fault:
            parts.append(f"store: {self.store_fault}")
        return "; ".join(parts)

    def link_summary(self) -> str:
        source = self.config.source
        if self.radio_fault:
            return f"radio fault: {self.radio_fault}"
        if source.only_transmits:
            return "transmitting"
        if self.link is None:
            return "starting"
        if not source.kind_record.has_samples:
            return f"{self.link.bits:,} bits read"
        if not self.link.locked:
            return "no signal"
        return "locked" if self.link.snr_db is None else f"locked, SNR {self.link.snr_db:.1f} dB"


class Status:
    """Holds the current `state`. Writers replace it whole, so readers need no lock."""

    def __init__(self, state: DaemonState) -> None:
        self.state = state
        self._lock = threading.Lock()

    def update(self, **changes: Any) -> None:
        with self._lock:
            self.state = replace(self.state, **changes)

    def add_event(self, event: Event) -> None:
        with self._lock:
            events = (*self.state.events, event)[-_RECENT_EVENTS:]
            self.state = replace(self.state, events=events)
