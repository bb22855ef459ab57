"""What the daemon is doing, for any thread to look at without disturbing it."""

import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from edgeplc._text import order_text
from edgeplc.agent.config import Config
from edgeplc.link.results import Modulation
from edgeplc.messages.event import Event
from edgeplc.messages.link_report import LinkReport
from edgeplc.messages.model_document import ModelDocument
from edgeplc.messages.noise_report import NoiseReport

_RECENT_EVENTS = 50


@dataclass(frozen=True, kw_only=True)
class DaemonState:
    """An immutable snapshot. Its strings may come from users or brokers, so escape them."""

    #: The settings in force. They hold no secret, only the names of files.
    config: Config
    #: In words, such as "the simulated line, scenario typical".
    source: str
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

    def summary(self) -> str:
        """One line, for `systemctl status` and a terminal."""
        parts = [self.link_summary()]
        if model := self.models.get("qpsk"):
            parts.append(f"model {model.sequence}: {_model_summary(model)}")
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


def _model_summary(model: ModelDocument) -> str:
    if model.states is None:
        return f"too few errors, P_e at most {model.error_probability_upper_bound or 1:.2e}"
    return f"{order_text(model.states)} states, P_e {model.error_probability:.2e}"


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
