"""The controller, which turns the sites' messages and the time into advice. It does no I/O.

A round is the set of models, one for each modulation, that a site publishes under one sequence
number. QPSK comes last. Only the newest round is kept, so a controller that falls behind skips the
older ones.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from edgeplc._errors import InputError
from edgeplc.coding import defaults
from edgeplc.coding.calibration import Calibration
from edgeplc.coding.design_channel import DesignChannel, check_designable, design_for
from edgeplc.coding.mode_search import Requirement, check_bit_rate
from edgeplc.coding.resonance import Rhythm
from edgeplc.fleet.controller.policy import Decision, decide, most_robust
from edgeplc.fleet.freshness import Instant, stale_limit_s
from edgeplc.fleet.sites import Fleet, NewModel, Selection, Site
from edgeplc.link.results import BITS_PER_SYMBOL, Modulation
from edgeplc.messages.advice import Advice, AdviceReason
from edgeplc.messages.broker import Received
from edgeplc.messages.model_document import ForecastDocument
from edgeplc.messages.times import format_time
from edgeplc.model.changes.received import OvertakenModels

# In this order, so that among retained messages a site's status and round come before its model.
LEAVES = ("status", "model/+", "model")

# A daemon's model has at most this many states. The search's cost grows with their square.
_MAX_STATES = 16
# How long the controller waits for the rest of a round.
_ROUND_WAIT_S = 0.3
_STALENESS_CHECK_S = 0.25


@dataclass(slots=True)
class _SiteState:
    designs: dict[Modulation, DesignChannel] = field(default_factory=dict)
    overtaken: OvertakenModels[Modulation] = field(
        default_factory=lambda: OvertakenModels(BITS_PER_SYMBOL)
    )
    symbol_rate_hz: float | None = None
    virtual_probe_dbfs: float | None = None
    decision: Decision = field(default_factory=Decision)
    #: The decision before this round, from which it is decided again if a late model arrives.
    before_round: Decision = field(default_factory=Decision)
    #: The reason given in the last advice.
    reason: AdviceReason | None = None


class Controller:
    def __init__(
        self,
        requirement: Requirement,
        selection: Selection,
        *,
        stale_after_s: float | None = None,
        bit_rate_bps: float | None = None,
    ) -> None:
        """`bit_rate_bps` is that of QPSK, at sites whose models do not give their own."""
        if bit_rate_bps is not None:
            check_bit_rate(bit_rate_bps)
        self.fleet = Fleet(_SiteState, selection, stale_after_s, _check_model)
        self._requirement = requirement
        self._symbol_rate_hz = bit_rate_bps / 2 if bit_rate_bps else defaults.SYMBOL_RATE_HZ
        self._first_model_wait_s = stale_after_s or stale_limit_s(None)
        # When each waiting site is to be advised, in order of arrival.
        self._due_s: dict[str, float] = {}
        self._next_check_s = -math.inf

    def take(self, message: Received, now: Instant) -> None:
        if (taken := self.fleet.take(message, now)) is None:
            return
        site, news = taken
        if isinstance(news, NewModel):
            self._take_model(site, news, now.steady_s)
        elif "qpsk" in site.streams:
            self._schedule_if_changed(site, now.steady_s)

    def advise_again(self, now: Instant) -> None:
        """Makes all advice due again, because the broker may have lost what it retained."""
        advised = (site.name for site in self.fleet.sites.values() if site.notes.reason)
        self._due_s |= dict.fromkeys(advised, now.steady_s + _ROUND_WAIT_S)

    def due(self, now: Instant) -> Iterator[Advice]:
        """Yields the advice that is due, computed lazily. Sites that are not reached stay due."""
        now_s = now.steady_s
        if now_s >= self._next_check_s:
            self._next_check_s = now_s + _STALENESS_CHECK_S
            for site in self.fleet.sites.values():
                self._schedule_if_changed(site, now_s)
        for name in [name for name, due_s in self._due_s.items() if due_s <= now_s]:
            del self._due_s[name]
            waiting = self.fleet.sites.get(name)
            if waiting and (reason := self._situation(waiting, now_s)):
                yield self._advise(waiting, reason, now)

    def _take_model(self, site: Site[_SiteState], new: NewModel, now_s: float) -> None:
        notes = site.notes
        notes.designs[new.modulation] = _design_of(new)
        notes.overtaken.take(new.modulation, new.document)
        if new.modulation == "qpsk":
            notes.symbol_rate_hz, notes.before_round = new.document.symbol_rate_hz, notes.decision
            notes.virtual_probe_dbfs = new.document.virtual_probe_dbfs
        elif "qpsk" not in site.streams or site.streams["qpsk"].sequence != new.document.sequence:
            return
        fresh = sum(site.is_fresh(name, now_s) for name in site.streams)
        is_complete = len(_newest_round(site, now_s)) == fresh
        due_s = now_s if is_complete else now_s + _ROUND_WAIT_S
        self._due_s[site.name] = min(due_s, self._due_s.get(site.name, math.inf))

    def _schedule_if_changed(self, site: Site[_SiteState], now_s: float) -> None:
        advised = (
            "model" if site.notes.reason in ("changing", "target_not_met") else site.notes.reason
        )
        if self._situation(site, now_s) not in (advised, None):
            self._due_s.setdefault(site.name, now_s)

    def _situation(self, site: Site[_SiteState], now_s: float) -> AdviceReason | None:
        """What the site's advice must rest on, or None while its first model may yet arrive."""
        if "qpsk" not in site.streams:
            known_s = now_s - site.first_heard_s
            if site.online is False and known_s > _ROUND_WAIT_S:
                return "offline"
            return "no_model" if known_s > self._first_model_wait_s else None
        if site.online is False:
            return "offline"
        return "model" if site.is_fresh("qpsk", now_s) else "stale"

    def _advise(self, site: Site[_SiteState], reason: AdviceReason, now: Instant) -> Advice:
        notes, requirement = site.notes, self._requirement
        symbol_rate_hz = notes.symbol_rate_hz or self._symbol_rate_hz
        if reason == "model":
            newest = _newest_round(site, now.steady_s)
            designs = {name: newest[name] for name in newest if name not in notes.overtaken}
            overtaken = newest.keys() - designs.keys()
            notes.decision = decide(
                notes.before_round, designs, requirement, symbol_rate_hz, now.steady_s, overtaken
            )
            if notes.decision.mode is None:
                reason = "changing" if overtaken else "target_not_met"
        else:
            designs, notes.decision, notes.before_round = {}, Decision(), Decision()
        notes.reason = reason
        mode = notes.decision.mode or most_robust(
            requirement.latency_s, symbol_rate_hz, designs.get("bpsk"), _last_rhythms(notes)
        )
        is_predicted = mode.modulation in designs
        return Advice(
            schema="edgeplc.advice/1",
            site=site.name,
            time=format_time(now.unix_s),
            sequence=site.streams["qpsk"].sequence if "qpsk" in site.streams else None,
            reason=reason,
            modulation=mode.modulation,
            code=str(mode.code),
            n=mode.code.n,
            k=mode.code.k,
            t=mode.code.t,
            symbol_bits=mode.code.symbol_bits,
            depth=mode.depth,
            latency_s=mode.latency_s,
            goodput_bps=mode.goodput_bps if is_predicted else None,
            frame_error_rate=mode.frame_error_rate if is_predicted else None,
            target_frame_error_rate=requirement.target_frame_error_rate,
            virtual_probe_dbfs=notes.virtual_probe_dbfs,
        )


def _design_of(new: NewModel) -> DesignChannel:
    """The channel to design for, with the margin that the site's forecast score gives.

    A daemon that keeps no score gets the fixed margins of advice on one model.
    """
    estimate, score = replace(new.estimate, modulation=new.modulation), new.document.forecast
    # A daemon that keeps a score always sends `overtaken`, even before its first score.
    if score is None and new.document.overtaken is None:
        return design_for(estimate)
    if score is None or not (score.effective_frames or score.frames) >= 1:
        return design_for(estimate, (Calibration(), Calibration()))
    plain, interleaved = (_calibration(score, each, estimate.bits) for each in (False, True))
    return design_for(estimate, (plain, interleaved))


def _calibration(score: ForecastDocument, is_interleaved: bool, model_bits: float) -> Calibration:
    code = next((code for code in score.codes if (code.depth > 1) == is_interleaved), None)
    # The score and the model forget alike, but only the model starts afresh at a change.
    scored_bits = score.frames * code.n * code.symbol_bits if code else 0
    rates = code or score
    return Calibration.of_score(
        score.effective_frames or score.frames,
        rates.predicted_frame_error_rate,
        rates.counted_frame_error_rate,
        relevance=model_bits / scored_bits if 0 < model_bits < scored_bits else 1,
    )


def _newest_round(site: Site[_SiteState], now_s: float) -> dict[Modulation, DesignChannel]:
    """The design channels of the newest round: fresh, and no older than the QPSK model."""
    newest = site.streams["qpsk"].sequence or 0
    return {
        name: design
        for name, design in site.notes.designs.items()
        if site.is_fresh(name, now_s) and (site.streams[name].sequence or 0) >= newest
    }


def _last_rhythms(notes: _SiteState) -> list[Rhythm]:
    """The cycles of the site's last models. Stale ones count, since nothing better is known."""
    return list(filter(None, (design.channel.rhythm for design in notes.designs.values())))


def _check_model(new: NewModel) -> None:
    check_designable(new.estimate)
    check_bit_rate(2 * (new.document.symbol_rate_hz or 1))
    models = new.estimate.model, new.estimate.best_model
    if any(model and sum(model.states) > _MAX_STATES for model in models):
        raise InputError(f"the controller takes models of at most {_MAX_STATES} states")
