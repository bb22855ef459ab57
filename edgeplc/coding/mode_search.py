"""Finds the code and depth of the highest goodput that meet a target.

One pass through a codeword gives the failure rates of a whole series of codes. The best mode so far
limits how strong a code is worth asking about, and a pass stops once the target is out of reach.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice

from edgeplc.coding.calibration import Calibration
from edgeplc.coding.codes import Code, bch_codes, reed_solomon_codes
from edgeplc.coding.defaults import LATENCY_S, TARGET_FRAME_ERROR_RATE
from edgeplc.coding.design_channel import DesignChannel
from edgeplc.coding.resonance import Rhythm, mains_rhythms
from edgeplc.link.results import BITS_PER_SYMBOL, Modulation
from edgeplc.model.arguments import checked_number

MAX_DEPTH = 256
_MIN_CODE_RATE = 1 / 8
# A deeper interleaver must lower the frame error rate by this share.
_MIN_DEPTH_GAIN = 0.01

#: The codes of one family and length, by rising `t`.
Series = tuple[Code, ...]


@dataclass(frozen=True, kw_only=True)
class Requirement:
    target_frame_error_rate: float = TARGET_FRAME_ERROR_RATE
    latency_s: float = LATENCY_S

    def __post_init__(self) -> None:
        check_requirement(self.target_frame_error_rate, self.latency_s)


def check_requirement(target_frame_error_rate: float, latency_s: float) -> None:
    checked_number("the target frame error rate", target_frame_error_rate, 1e-30, 0.5)
    checked_number("the latency limit in seconds", latency_s, 1e-9, 1e6)


def check_bit_rate(bit_rate_bps: float) -> None:
    checked_number("the bit rate", bit_rate_bps, 1e-6, 1e15)


@dataclass(frozen=True)
class Mode:
    """A modulation, code and interleaver depth. A frame is one codeword."""

    modulation: Modulation
    code: Code
    #: How many codewords are interleaved, symbol by symbol.
    depth: int
    #: On the line, parity included.
    bit_rate_bps: float
    #: Predicted on the design channel, so it includes the margin for the model's uncertainty.
    frame_error_rate: float

    @property
    def latency_s(self) -> float:
        """How long `depth` codewords take on the line."""
        return self.depth * self.code.n * self.code.symbol_bits / self.bit_rate_bps

    @property
    def goodput_bps(self) -> float:
        """The rate of data bits in the frames that decode."""
        return self.bit_rate_bps * self.code.rate * (1 - self.frame_error_rate)


@cache
def catalogue() -> tuple[Series, ...]:
    """All series of codes. Long ones come first: they usually win, which shortens the search."""
    series = [*map(reed_solomon_codes, range(4, 9)), *map(bch_codes, (6, 8, 10))]
    series.sort(key=lambda codes: -codes[0].n * codes[0].symbol_bits)
    return tuple(tuple(code for code in codes if code.rate >= _MIN_CODE_RATE) for codes in series)


def max_depth_within(code: Code, bit_rate_bps: float, latency_s: float) -> int:
    """The greatest interleaver depth within the latency limit, or 0 if no codeword fits."""
    codewords = latency_s * bit_rate_bps / (code.n * code.symbol_bits)
    return int(min(codewords * (1 + 1e-12), MAX_DEPTH))


def usable_depths(
    code: Code, modulation: Modulation, limit: int, rhythms: Sequence[Rhythm]
) -> Iterator[int]:
    """The depths from `limit` down to 1, except those that keep a codeword where errors gather.

    Some bits of an 8PSK or 16QAM symbol are weaker than others, which Λ does not know, so a binary
    codeword must pass through all of them in turn. No codeword may resonate with a rhythm. One that
    is not interleaved covers every phase, so depth 1 is always usable.
    """
    bits = BITS_PER_SYMBOL[modulation]
    has_weak_bits = code.symbol_bits == 1 and bits > 2
    for depth in range(limit, 1, -1):
        stride_symbols = code.symbol_bits * depth / bits
        if not (has_weak_bits and math.gcd(depth, bits) > 1) and not any(
            rhythm.resonates(code.n, stride_symbols) for rhythm in rhythms
        ):
            yield depth
    if limit:
        yield 1


def site_rhythms(designs: Iterable[DesignChannel], symbol_rate_hz: float) -> Sequence[Rhythm]:
    """The cycles to avoid for a modulation that has no periodic model of its own.

    All modulations meet the same noise, so another one's cycle is used. If none has a cycle and
    some fit is poor, the mains may be the cause, so every mains frequency is avoided.
    """
    all_designs = list(designs)
    if rhythm := next(filter(None, (design.channel.rhythm for design in all_designs)), None):
        return (rhythm,)
    is_poor = any(design.basis == "poor fit" for design in all_designs)
    return mains_rhythms(symbol_rate_hz) if is_poor else ()


def every_depth(usable: Iterator[int]) -> Iterable[int]:
    return sorted(usable)


def extreme_depths(usable: Iterator[int]) -> Iterable[int]:
    """Keeps only the greatest depth and depth 1.

    Frequent bursts are best spread widely, and rare ones are best kept within one codeword.
    """
    greatest = list(islice(usable, 1))
    return [*greatest, 1] if greatest > [1] else greatest


@dataclass(frozen=True)
class ModeSearch:
    #: The highest frame error rate.
    target: float
    latency_s: float
    symbol_rate_hz: float
    #: Chooses which to try of the usable depths, which come in falling order.
    depths: Callable[[Iterator[int]], Iterable[int]]
    #: The cycles to avoid on a channel that has no cycle of its own.
    rhythms: Sequence[Rhythm] = ()
    #: The margin for the uncertainty of a calibrated model, in standard errors.
    deviations: float = 0

    def best(
        self, designs: Mapping[Modulation, DesignChannel], min_goodput_bps: float = 0
    ) -> Mode | None:
        """The best mode of any modulation and code, if it reaches `min_goodput_bps`."""

        def rough_goodput(name: Modulation) -> float:
            """Sets only the order of the search, since a good first mode makes the rest quick."""
            return (
                BITS_PER_SYMBOL[name]
                * max(1 - 2 * designs[name].channel.error_probability, 0) ** 10
            )

        best, names = None, sorted(designs, key=rough_goodput, reverse=True)
        for codes in catalogue():
            for name in names:
                if mode := self.best_of(codes, name, designs[name], min_goodput_bps):
                    best, min_goodput_bps = mode, mode.goodput_bps * (1 + 1e-9)
        return best

    def rhythms_of(self, design: DesignChannel | None) -> Sequence[Rhythm]:
        return (design.channel.rhythm,) if design and design.channel.rhythm else self.rhythms

    def depths_for(
        self, code: Code, modulation: Modulation, design: DesignChannel | None = None
    ) -> Iterable[int]:
        limit = max_depth_within(
            code, self.symbol_rate_hz * BITS_PER_SYMBOL[modulation], self.latency_s
        )
        return self.depths(usable_depths(code, modulation, limit, self.rhythms_of(design)))

    def best_of(
        self,
        codes: Series,
        modulation: Modulation,
        design: DesignChannel,
        min_goodput_bps: float = 0,
    ) -> Mode | None:
        """The best mode of one series and one modulation, if it reaches `min_goodput_bps`."""
        bit_rate_bps = self.symbol_rate_hz * BITS_PER_SYMBOL[modulation]
        n, symbol_bits = codes[0].n, codes[0].symbol_bits
        if (max_t := _max_useful_t(codes, min_goodput_bps / bit_rate_bps)) < 0:
            return None
        # The mean number of wrong symbols is at least n P_e, and at most t + n * the failure rate.
        loosest = max(each.allowed(self.target) for each in design.calibrations or [Calibration()])
        if max_t < n * (design.channel.error_probability - loosest):
            return None
        best = None
        for depth in self.depths_for(codes[0], modulation, design):
            calibration = design.calibration(codes[0], depth, self.deviations)
            asked, allowed = -1, calibration.allowed(self.target)
            while asked < max_t:
                asked = min(
                    max_t, max(3 * asked, int(3 * n * design.channel.error_probability), 31)
                )
                rates = design.channel.failure_rates(n, symbol_bits, depth, asked, allowed)
                if code := _best_code(codes, rates, allowed, calibration):
                    rate = calibration.corrected(rates[code.t])
                    mode = Mode(modulation, code, depth, bit_rate_bps, rate)
                    if mode.goodput_bps >= min_goodput_bps and (
                        best is None or _is_better(mode, best)
                    ):
                        best = mode
                        max_t = _max_useful_t(codes, mode.goodput_bps / bit_rate_bps)
        return best


def _max_useful_t(codes: Series, min_code_rate: float) -> int:
    """The highest t among the codes of at least that rate, or -1."""
    min_k = min_code_rate * codes[0].n * (1 - 1e-12)
    count = bisect_left(codes, True, key=lambda code: code.k < min_k)
    return codes[count - 1].t if count else -1


def _best_code(
    codes: Series, rates: list[float], allowed: float, calibration: Calibration
) -> Code | None:
    if not rates or rates[-1] > allowed:
        return None
    first = bisect_left(
        codes, True, key=lambda code: code.t >= len(rates) or rates[code.t] <= allowed
    )
    best, best_data = None, 0.0
    for code in codes[first:]:
        if code.t >= len(rates) or code.k <= best_data:
            break
        if (data := code.k * (1 - calibration.corrected(rates[code.t]))) > best_data:
            best, best_data = code, data
    return best


def _is_better(mode: Mode, best: Mode) -> bool:
    if mode.code != best.code:
        return mode.goodput_bps > best.goodput_bps
    if mode.depth < best.depth:
        return mode.frame_error_rate * (1 - _MIN_DEPTH_GAIN) <= best.frame_error_rate
    return mode.frame_error_rate < best.frame_error_rate * (1 - _MIN_DEPTH_GAIN)
