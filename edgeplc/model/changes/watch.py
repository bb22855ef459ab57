"""Finds the models of a site that still describe the line as it was before a surge of errors.

All modulations meet the same noise, but their trackers take different times to detect a change and
restart. So after a surge in one, every model is overtaken until its tracker has restarted or has
counted enough symbols without a surge.

A surge is far more errors than the last model's upper bound allows. A tracker takes seconds to be
sure of a change, and a modem loses every frame meanwhile. A surge shows within a fraction
of a second.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

from edgeplc.model.sequence import MAX_BITS

# As long as a tracker takes to see a large change in QPSK. A shorter calm proves little.
_CALM_SYMBOLS = 2**16
# Page's test for a doubled rate: errors at less than this times the bound speak against one.
_DOUBLING_RATIO = 1 / math.log(2)
# Shorter pieces are joined, so that a window spans many cycles of the mains at the usual rates.
_WINDOW_SYMBOLS = 2**12

Name = TypeVar("Name", bound=str)
_DRIFT_FACTOR = 1.1
_STANDARD_DEVIATIONS = 4
# Counts of a few bursts have a longer tail than a normal distribution, so this is added.
_TAIL_DISPERSIONS = 8
_MIN_ERRORS = 100
# Student's t at z deviations is about z times the root of n / (n - z²/2), for n counts.
_SPENT_WINDOWS = _STANDARD_DEVIATIONS**2 / 2


class ErrorLimit(NamedTuple):
    bound: float
    #: The variance of a count of errors over its mean: about twice the errors in a burst.
    dispersion_index: float

    @classmethod
    def of(cls, error_probability: float, bound: float | None, bits: float | None) -> Self | None:
        """From an estimate, its upper 95% bound and the bits behind it, if there are such."""
        if not bound or not bits:
            return None
        # The bound lies about two standard deviations above the estimate.
        deviation = (bound - error_probability) / 2
        return cls(bound, deviation * deviation * bits / bound)

    def is_exceeded(self, bits: int, errors: int) -> bool:
        """Whether the errors counted since the estimate was made are a surge."""
        expected = self.bound * bits
        chance = (
            _STANDARD_DEVIATIONS * math.sqrt(expected * self.dispersion_index)
            + _TAIL_DISPERSIONS * self.dispersion_index
        )
        return errors > _DRIFT_FACTOR * expected + chance + _MIN_ERRORS


@dataclass(slots=True)
class Scatter:
    """How far the errors of short windows have really strayed from the models before them.

    The bound's dispersion is at least that of Λ, which takes the even bursts of mains noise for
    random ones. It may then be ten times the true one, and hide a doubling of the errors.
    """

    windows: float = 0
    bits: float = 0
    squares: float = 0

    def add(self, bits: int, excess_errors: float) -> None:
        self.windows += 1
        self.bits += bits
        self.squares += excess_errors**2

    def forget_beyond(self, bits: float) -> None:
        if self.bits > bits:
            kept = bits / self.bits
            self.windows, self.bits, self.squares = self.windows * kept, bits, self.squares * kept

    def is_exceeded(self, error_probability: float, bits: int, errors: int) -> bool:
        """The scatter includes the models' own error, so their bound is not needed.

        However they are correlated, k windows have at most k times the dispersion of one.
        """
        if self.windows <= _SPENT_WINDOWS or not error_probability:
            return False
        window_bits = self.bits / self.windows
        windows = max(bits / window_bits, 1)
        variance = self.squares / (self.windows - _SPENT_WINDOWS)
        dispersion_index = windows * variance / (error_probability * window_bits)
        limit = ErrorLimit(error_probability, dispersion_index)
        return limit.is_exceeded(round(windows * window_bits), errors)


class Published(Protocol):
    """What is needed of a model document."""

    @property
    def error_probability(self) -> float: ...
    @property
    def error_probability_upper_bound(self) -> float | None: ...
    @property
    def bits(self) -> int | None: ...
    @property
    def errors(self) -> int | None: ...
    @property
    def effective_bits(self) -> float | None: ...
    @property
    def overtaken(self) -> bool | None: ...


@dataclass(slots=True)
class _Standing:
    """Of a modulation's newest model."""

    bits: int
    errors: int
    error_probability: float
    limit: ErrorLimit
    scatter: Scatter
    #: The totals of bits and errors when the line last looked no worse than the model.
    onset: tuple[int, int]
    #: The totals when the current window began.
    window: tuple[int, int]
    #: Whether a window has passed the limit that the scatter sets.
    has_strayed: bool = False
    #: How many more symbols must pass without a surge before the model is trusted.
    calm_symbols_needed: float = 0

    def shows_surge(self, bits: int, errors: int) -> bool:
        """The errors are also counted from the likeliest onset among the earlier calls.

        Otherwise a late surge would first have to outweigh the calm before it.
        """
        if bits <= self.bits:
            return False
        recent_bits, recent_errors = bits - self.onset[0], errors - self.onset[1]
        if recent_bits > 0 and self.limit.is_exceeded(recent_bits, recent_errors):
            return True
        if recent_errors <= _DOUBLING_RATIO * self.limit.bound * recent_bits:
            self.onset = bits, errors
        return self.has_strayed or self.limit.is_exceeded(bits - self.bits, errors - self.errors)


class ChangeWatch(Generic[Name]):
    """Give it each model of a round, end the round, and then ask which are overtaken."""

    def __init__(self, bits_per_symbol: Mapping[Name, int]) -> None:
        self._bits_per_symbol = bits_per_symbol
        self._standings: dict[Name, _Standing] = {}
        # Whether the current round has shown a surge, and which trackers have restarted in it.
        self._surged = False
        self._restarted: set[Name] = set()

    def is_overtaken(self, name: Name) -> bool:
        return name in self._standings and self._standings[name].calm_symbols_needed > 0

    def shows_surge(self, name: Name, bits: int, errors: int) -> bool:
        """Whether a tracker's totals have risen by a surge since its last model.

        Call it as the errors come, so that it learns how they scatter between rounds.
        """
        last = self._standings.get(name)
        if last is None or bits <= last.bits:
            return False
        for since_bits, since_errors in (last.window, last.onset):
            last.has_strayed |= last.scatter.is_exceeded(
                last.error_probability, bits - since_bits, errors - since_errors
            )
        window_bits, window_errors = bits - last.window[0], errors - last.window[1]
        if window_bits >= _WINDOW_SYMBOLS * self._bits_per_symbol[name]:
            last.scatter.add(window_bits, window_errors - last.error_probability * window_bits)
            last.window = bits, errors
        return last.shows_surge(bits, errors)

    def note_restart(self, name: Name) -> None:
        """A tracker has detected a change, so its next model is of the new line."""
        self._restarted.add(name)

    def take(self, name: Name, model: Published) -> None:
        bits, errors, bound = model.bits, model.errors, model.error_probability_upper_bound
        limit = ErrorLimit.of(model.error_probability, bound, model.effective_bits)
        if limit is None or bits is None or errors is None or bits > MAX_BITS:
            self._standings.pop(name, None)
            return
        last = self._standings.get(name)
        is_surge = last is not None and last.shows_surge(bits, errors)
        # A model that is already overtaken is still counting the same surge.
        self._surged |= is_surge and not self.is_overtaken(name)
        scatter = last.scatter if last and name not in self._restarted else Scatter()
        scatter.forget_beyond(model.effective_bits or 0)
        totals = bits, errors
        new = _Standing(*totals, model.error_probability, limit, scatter, totals, totals)
        self._standings[name] = new
        if last and bits > last.bits and name not in self._restarted:
            calm_symbols = (bits - last.bits) / self._bits_per_symbol[name]
            still_needed = last.calm_symbols_needed - calm_symbols
            new.calm_symbols_needed = _CALM_SYMBOLS if is_surge else still_needed

    def end_round(self) -> None:
        for name, standing in self._standings.items():
            if self._surged and name not in self._restarted:
                standing.calm_symbols_needed = _CALM_SYMBOLS
        self._surged, self._restarted = False, set()
