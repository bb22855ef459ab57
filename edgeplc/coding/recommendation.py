"""Advice on one model."""

from dataclasses import dataclass, replace

from edgeplc.coding import defaults
from edgeplc.coding.design_channel import Basis, DesignChannel, design_for, observed_bits
from edgeplc.coding.estimate import ChannelEstimate
from edgeplc.coding.mode_search import (
    Mode,
    ModeSearch,
    Series,
    catalogue,
    check_bit_rate,
    check_requirement,
    every_depth,
    site_rhythms,
)
from edgeplc.link.results import BITS_PER_SYMBOL, Modulation

_RUNNERS_UP = 4
# The refined channel is tried first on codes that correct up to this many times as much.
_NEAR_STRENGTH = 1.1


@dataclass(frozen=True, kw_only=True)
class Recommendation:
    #: None if nothing meets the target.
    best: Mode | None
    #: The best modes of other families and lengths of code, by falling goodput.
    runners_up: tuple[Mode, ...]
    basis: Basis
    #: What was allowed for, and what the data cannot show, in sentences of plain ASCII.
    notes: tuple[str, ...]
    target_frame_error_rate: float
    latency_limit_s: float
    bit_rate_bps: float


def recommend(
    estimate: ChannelEstimate,
    target_frame_error_rate: float,
    latency_s: float,
    bit_rate_bps: float | None,
) -> Recommendation:
    """Searches every series of codes at every depth. `edgeplc.advise` is its public form."""
    check_requirement(target_frame_error_rate, latency_s)
    modulation = estimate.modulation
    bits_per_symbol = BITS_PER_SYMBOL[modulation]
    if bit_rate_bps is None:
        bit_rate_bps = (estimate.symbol_rate_hz or defaults.SYMBOL_RATE_HZ) * bits_per_symbol
    check_bit_rate(bit_rate_bps)
    symbol_rate_hz = bit_rate_bps / bits_per_symbol
    estimate = estimate.at_symbol_rate(symbol_rate_hz)
    design = design_for(estimate)
    rhythms = site_rhythms([design], symbol_rate_hz)
    search = ModeSearch(target_frame_error_rate, latency_s, symbol_rate_hz, every_depth, rhythms)
    found = (_best_of(search, codes, modulation, design) for codes in catalogue())
    modes = sorted(filter(None, found), key=lambda mode: -mode.goodput_bps)
    best = modes[0] if modes else None
    return Recommendation(
        best=best,
        runners_up=tuple(modes[1 : 1 + _RUNNERS_UP]),
        basis=design.basis,
        notes=_notes(estimate, design, best, target_frame_error_rate),
        target_frame_error_rate=target_frame_error_rate,
        latency_limit_s=latency_s,
        bit_rate_bps=bit_rate_bps,
    )


def _best_of(
    search: ModeSearch, codes: Series, modulation: Modulation, design: DesignChannel
) -> Mode | None:
    """The best mode of a series. The quick channel chooses the depth, the refined one the code."""
    mode = search.best_of(codes, modulation, design)
    if mode is None or (channel := design.channel.refined()) is None:
        return mode
    at_depth = replace(search, depths=lambda _: [mode.depth])
    refined = replace(design, channel=channel)
    # The two channels nearly agree, so much stronger codes are seldom worth their cost.
    near = tuple(code for code in codes if code.t <= _NEAR_STRENGTH * mode.code.t + 2)
    return at_depth.best_of(near, modulation, refined) or at_depth.best_of(
        codes, modulation, refined
    )


def _notes(
    estimate: ChannelEstimate, design: DesignChannel, best: Mode | None, target: float
) -> tuple[str, ...]:
    notes = [design.explain()]
    if rhythm := design.channel.rhythm:
        period_bits = rhythm.period_symbols * BITS_PER_SYMBOL[estimate.modulation]
        notes.append(
            f"The errors repeat every {period_bits:,.1f} bits, so the periodic "
            "model is used. Depths that resonate with a period within "
            f"{100 * rhythm.tolerance:.2g}% of that are left out."
        )
    if best and design.basis != "model as given" and estimate.best_model:
        plain_rate = best.code.failure_rate(estimate.best_model, best.depth)
        notes.append(
            f"With no allowance the model gives {best.code} a frame error rate of {plain_rate:.2g}."
        )
    if best and (bits := observed_bits(estimate)):
        frames = bits / (best.code.n * best.code.symbol_bits)
        if frames * target < 1:
            notes.append(
                f"The data are as long as {frames:,.0f} frames, too few to show a rate of "
                f"{target:g}: a kind of burst that they missed is not allowed for."
            )
    return tuple(notes)
