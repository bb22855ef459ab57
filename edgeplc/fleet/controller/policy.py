"""Decides when a site changes its mode: slower at once, and faster only if the gain pays for it.

A mode is entered well below the target, with a margin for the model's standard error. It is left
only when the best estimate exceeds the target, so a noisy estimate does not force a change.

A change disturbs the modem, so it has a price. The controller adds up the data that a faster mode
would have carried, and changes when that sum reaches the price. After any change on a steady line,
small gains must also wait for five minutes.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from edgeplc.coding.design_channel import DesignChannel
from edgeplc.coding.mode_search import (
    Mode,
    ModeSearch,
    Requirement,
    catalogue,
    extreme_depths,
    max_depth_within,
    site_rhythms,
    usable_depths,
)
from edgeplc.coding.resonance import Rhythm, mains_rhythms
from edgeplc.link.results import BITS_PER_SYMBOL, Modulation

# docs/reference/measurements.md gives what other values of these do.
# A mode is entered at this share of the target. The rest is for the frames that are lost between
# a change of the line and the round that shows it.
_ENTRY_SHARE = 0.5
_ENTRY_DEVIATIONS = 1.0
# Smaller gains are ignored. That is little more than ties: one step of RS(255) gains 0.8% or more.
_MIN_GAIN = 0.01
# A change of mode is priced at this much data, about one interleaver block.
_PRICE_S = 0.25
# How long small gains wait after a change on a steady line.
_STEADY_S = 300.0
# A gain of this size does not wait. Modes that are nearly tied differ by only a few percent.
_LARGE_GAIN = 0.1


@dataclass(frozen=True)
class Decision:
    #: None if nothing meets the target.
    mode: Mode | None = None
    time_s: float = 0.0
    #: How much more goodput the best faster mode would give, as a share of this mode's.
    gain: float = 0.0
    #: The data that faster modes would have added, in seconds of this mode's goodput.
    forgone_s: float = 0.0
    #: A small gain is not taken before this.
    steady_until_s: float = -math.inf
    #: The bits behind each modulation's last model. They fall when its tracker starts afresh.
    bits: Mapping[Modulation, float] = field(default_factory=dict)


def decide(
    last: Decision,
    designs: Mapping[Modulation, DesignChannel],
    requirement: Requirement,
    symbol_rate_hz: float,
    now_s: float,
    overtaken: Collection[Modulation] = (),
) -> Decision:
    """Decides on a new round of models. Modulations that are `overtaken` are not in `designs`."""
    target = requirement.target_frame_error_rate
    rhythms = site_rhythms(designs.values(), symbol_rate_hz)
    entry = ModeSearch(
        target * _ENTRY_SHARE,
        requirement.latency_s,
        symbol_rate_hz,
        extreme_depths,
        rhythms,
        _ENTRY_DEVIATIONS,
    )
    bits = {name: design.bits for name, design in designs.items()}
    restarted = {name for name in bits if bits[name] < last.bits.get(name, 0) / 2}
    is_steady = last.mode is not None and not restarted
    staying = replace(entry, rhythms=()) if is_steady and _found_no_cycle(designs) else entry
    current = _reassessed(last.mode, designs, staying)
    kept = Decision(
        current,
        now_s,
        steady_until_s=last.steady_until_s if is_steady else -math.inf,
        bits={**last.bits, **bits},
    )

    def changed_to(mode: Mode | None) -> Decision:
        until_s = now_s + _STEADY_S if is_steady else -math.inf
        return replace(kept, mode=_reassessed(mode, designs, entry), steady_until_s=until_s)

    if current is None or current.frame_error_rate > target:
        # If no mode meets the stricter target for entry, the plain target is enough.
        best = entry.best(designs) or replace(entry, target=target, deviations=0).best(designs)
        is_premature = best and not current and _is_stopgap(best, overtaken, symbol_rate_hz)
        return changed_to(None if is_premature else best)
    may_change = now_s >= kept.steady_until_s
    min_gain = _MIN_GAIN if may_change else _LARGE_GAIN
    if (faster := entry.best(designs, current.goodput_bps * (1 + min_gain))) is None:
        return kept
    gain = faster.goodput_bps / current.goodput_bps - 1
    # Only a gain that was on offer at both ends of the interval counts.
    forgone_s = last.forgone_s + min(gain, last.gain) * (now_s - last.time_s)
    if faster.modulation in restarted:
        # The line has been like this for as long as the new model's data.
        forgone_s = gain * bits[faster.modulation] / faster.bit_rate_bps
    if forgone_s >= _PRICE_S:
        return changed_to(faster)
    return replace(kept, gain=gain, forgone_s=forgone_s)


def most_robust(
    latency_s: float,
    symbol_rate_hz: float,
    bpsk: DesignChannel | None = None,
    rhythms: Sequence[Rhythm] = (),
) -> Mode:
    """The fallback: BPSK with the strongest Reed-Solomon code and depth within the latency.

    It resonates neither with `rhythms` nor with any mains, since the line may have changed. With
    no model of BPSK, its frame error rate is given as 1.
    """
    codes = [series[-1] for series in catalogue() if series[-1].family == "RS"]
    code = next((c for c in codes if max_depth_within(c, symbol_rate_hz, latency_s)), codes[-1])
    limit = max(max_depth_within(code, symbol_rate_hz, latency_s), 1)
    depth = next(usable_depths(code, "bpsk", limit, (*rhythms, *mains_rhythms(symbol_rate_hz))))
    return Mode(
        "bpsk", code, depth, symbol_rate_hz, bpsk.failure_rate(code, depth) if bpsk else 1.0
    )


def _found_no_cycle(designs: Mapping[Modulation, DesignChannel]) -> bool:
    """Whether the daemon searched for a mains cycle and found none.

    Every daemon that keeps a score also searches for cycles. If it found none, a poor fit is too
    weak a sign of the mains to end the mode in use, since poor fits come and go on a steady line.
    A poor fit still keeps the controller from entering a depth that resonates with the mains.
    """
    is_scored = any(design.calibrations for design in designs.values())
    return is_scored and not any(design.channel.rhythm for design in designs.values())


def _is_stopgap(mode: Mode, overtaken: Collection[Modulation], symbol_rate_hz: float) -> bool:
    """Whether the next smaller constellation, whose new model is still to come, is likely to win.

    Trackers restart from the densest constellation down, since it has the most errors, and a modem
    should not follow them step by step. A code that is mostly parity spends more than the one bit a
    symbol that the denser constellation adds, and with hard decisions that seldom pays.
    """
    bits = BITS_PER_SYMBOL[mode.modulation] - 1
    is_awaited = any(BITS_PER_SYMBOL[name] == bits for name in overtaken)
    could_win = bits * symbol_rate_hz > mode.goodput_bps * (1 + _LARGE_GAIN)
    return is_awaited and could_win and mode.code.rate < 1 / 2


def _reassessed(
    mode: Mode | None, designs: Mapping[Modulation, DesignChannel], search: ModeSearch
) -> Mode | None:
    """The mode with its frame error rate under the new models, or None if it is now unusable."""
    if mode is None or mode.modulation not in designs:
        return None
    if mode.bit_rate_bps != search.symbol_rate_hz * BITS_PER_SYMBOL[mode.modulation]:
        return None
    design = designs[mode.modulation]
    usable = usable_depths(mode.code, mode.modulation, mode.depth, search.rhythms_of(design))
    if next(usable) != mode.depth:
        return None
    return replace(mode, frame_error_rate=design.failure_rate(mode.code, mode.depth))
