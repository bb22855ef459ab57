"""Block codes, and how often they fail on the channel that a model describes.

A failure rate is computed from the model, for hard decisions and a bounded-distance decoder. In a
model of more than two symbols, each step counts as one bit.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import Self

from edgeplc._errors import InputError
from edgeplc.model.arguments import checked_count
from edgeplc.model.markov import ErrorModel

_MAX_LENGTH = 2**16 - 1
_MAX_SYMBOL_BITS = 1024
_MAX_DEPTH = 10**9
# This many multiplications take a few seconds.
_MAX_PRODUCTS = 2 * 10**10


@dataclass(frozen=True)
class Code:
    """A codeword has `n` symbols, of which `k` are data, and survives up to `t` wrong ones."""

    n: int
    k: int
    t: int
    symbol_bits: int = 1
    #: The family, such as RS or BCH, affects only the printed name.
    family: str = field(default="block", kw_only=True)

    def __post_init__(self) -> None:
        n = self._check_field("n", 1, _MAX_LENGTH)
        k = self._check_field("k", 1, n)
        self._check_field("t", 0, (n - k) // 2)
        self._check_field("symbol_bits", 1, _MAX_SYMBOL_BITS)

    def _check_field(self, name: str, lowest: int, highest: int) -> int:
        value = checked_count(f"the code's {name}", getattr(self, name), lowest, highest)
        object.__setattr__(self, name, value)
        return value

    @classmethod
    def reed_solomon(cls, n: int, k: int, symbol_bits: int = 8) -> Self:
        """RS(n, k), shortened if `n` is less than 2^symbol_bits - 1."""
        code = cls(n, k, 0, symbol_bits)
        if code.n >= 2**code.symbol_bits:
            raise InputError(
                f"a Reed-Solomon code over {symbol_bits}-bit symbols has at most "
                f"{2**code.symbol_bits - 1} of them, not {n}"
            )
        return cls(n, k, (code.n - code.k) // 2, symbol_bits, family="RS")

    @property
    def rate(self) -> float:
        return self.k / self.n

    def failure_rate(self, model: ErrorModel, depth: int = 1) -> float:
        """P(more than `t` wrong symbols), with `depth` codewords interleaved symbol by symbol.

        For a periodic model it is the average over the starting phase and the period's wander.
        """
        if not isinstance(model, ErrorModel):
            raise InputError(
                f"a failure rate needs a Model or a PeriodicModel, not {type(model).__name__}"
            )
        depth = checked_count("the interleaver depth", depth, 1, _MAX_DEPTH)
        if self.n * (self.t + 1) * sum(model.states) ** 2 > _MAX_PRODUCTS:
            raise InputError(
                f"{self} is too large for this model: "
                f"n * (t + 1) * states^2 may be at most {_MAX_PRODUCTS:.0e}"
            )
        return model._failure_rates()(self.n, self.symbol_bits, depth, self.t)[-1]

    def __str__(self) -> str:
        return f"{self.family}({self.n},{self.k})"


@cache
def reed_solomon_codes(symbol_bits: int) -> tuple[Code, ...]:
    """The Reed-Solomon codes of full length, by rising `t`."""
    n = 2**symbol_bits - 1
    return tuple(Code.reed_solomon(n, k, symbol_bits) for k in range(n - 2, 0, -2))


@cache
def bch_codes(field_bits: int) -> tuple[Code, ...]:
    """The primitive narrow-sense binary BCH codes, by rising `t`.

    To correct t errors the generator needs the roots α to α^2t, and with each root its squares.
    """
    n = 2**field_bits - 1
    roots: set[int] = set()
    t_by_k = {}
    for t in range(1, n // 2 + 1):
        roots |= {((2 * t - 1) << shift) % n for shift in range(field_bits)}
        t_by_k[n - len(roots)] = t
    return tuple(Code(n, k, t, family="BCH") for k, t in t_by_k.items())
