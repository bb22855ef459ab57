"""The block-diagonal Markov model Λ, and the interface that it shares with the periodic model.

Λ follows A. D. Familua, "A Block Diagonal Markov Model for Indoor Software-Defined Power Line
Communication". No state leads to another state of its own symbol, so the state cannot change
inside a run, and every computation takes a whole run at a time.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgeplc._core.coding import MarkovChannel
from edgeplc._core.markov import Floats, States, draw_runs
from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.model import arguments, closed_forms
from edgeplc.model.equivalence import block_diagonal_form
from edgeplc.model.likelihood import Expectation
from edgeplc.model.runs import concatenate_runs
from edgeplc.model.sequence import ErrorSequence, as_sequence, from_marked_runs

_MAX_BLOCK_BITS = 2**16
# Either is about 4 GB of memory.
_MAX_SAMPLE_BITS = 2**32
_MAX_SAMPLE_RUNS = 2 * 10**8

#: Takes a codeword's length in symbols, the bits of a symbol, the interleaver depth and `max_t`.
#: Returns P(more than t wrong symbols) for t = 0..max_t.
FailureRates = Callable[[int, int, int, int], list[float]]


class ErrorModel(ABC):
    """What Λ and the periodic model have in common, so that callers need not ask which they hold.

    The methods that start with an underscore are hidden only from the public API. The rest of
    edgeplc calls `_sample_pieces`, `_failure_rates` and `_lowest_resonant_harmonic`.
    """

    __slots__ = ("_states",)
    _states: States

    @property
    def states(self) -> States:
        """The number of states that emit each symbol."""
        return self._states

    @property
    @abstractmethod
    def error_probability(self) -> float:
        """The share of all bits that are wrong."""

    def block_errors(self, n: int) -> Floats:
        """P(k errors in `n` bits) for k = 0..n, for a block that starts at a random moment."""
        bits = arguments.checked_count("the block length", n, highest=_MAX_BLOCK_BITS)
        return self._block_errors(bits)

    def sample(self, n: int, seed: int | None = None) -> NDArray[np.uint8]:
        """Draws `n` symbols. The same seed gives the same symbols."""
        bits = arguments.checked_count("the number of bits", n, highest=_MAX_SAMPLE_BITS)
        symbols, filled = np.empty(bits, np.uint8), 0
        for runs in self._sample_pieces(bits, seed):
            piece = np.repeat(runs.symbols, runs.lengths.astype(np.intp, copy=False))
            symbols[filled : filled + piece.size] = piece
            filled += piece.size
        return symbols

    def _sample_pieces(self, bits: int, seed: int | None) -> Iterator[Runs]:
        """The runs of `sample(bits, seed)`, in pieces of bounded size."""
        bits = arguments.checked_count("the number of bits", bits)
        if seed is not None:
            seed = arguments.checked_count("the seed", seed, highest=2**128 - 1)
        return self._draw_runs(bits, np.random.SeedSequence(seed))

    @abstractmethod
    def _draw_runs(self, bits: int, seed: np.random.SeedSequence) -> Iterator[Runs]:
        """Does the work of `_sample_pieces`, whose arguments have been checked."""

    @abstractmethod
    def _block_errors(self, bits: int) -> Floats:
        """Does the work of `block_errors`, whose argument has been checked."""

    @abstractmethod
    def _failure_rates(self, *, quick: bool = False) -> FailureRates:
        """How often codewords fail. With `quick`, an approximation may be used to save time."""

    @abstractmethod
    def _lowest_resonant_harmonic(self, length: int, stride_bits: int) -> float:
        """The lowest harmonic of the model's cycle that a codeword keeps in step with, or inf.

        The codeword has `length` symbols, which start `stride_bits` apart.
        """


class Model(ErrorModel):
    """A Markov chain whose states each emit one symbol, and cannot change within a run.

    `states[s]` states emit symbol `s`, and the rows of `transition` go by symbol. Any symbol but 0
    is an error. A model is immutable, and its samples start from the stationary distribution.
    """

    __slots__ = ("_stationary", "_transition")

    def __init__(self, transition: ArrayLike, states: Sequence[int]) -> None:
        self._states = arguments.checked_states(states)
        matrix = arguments.checked_stochastic(transition, self._states)
        forbidden = arguments.within_blocks(self._states) & (matrix > 0)
        if forbidden.any():
            i, j = np.argwhere(forbidden)[0]
            raise InputError(
                f"the matrix is not block diagonal: transition[{i}][{j}] joins two states of one "
                "symbol and must be 0; Model.from_markov converts a general matrix"
            )
        self._transition = arguments.read_only(matrix)
        self._stationary = arguments.read_only(arguments.checked_stationary(matrix))

    @classmethod
    def from_markov(cls, a: ArrayLike, states: Sequence[int]) -> "Model":
        """The Λ that gives every sequence the probability that the general matrix `a` gives it.

        Raises InputError, with the reason, if there is none.
        """
        order = arguments.checked_states(states)
        general = arguments.checked_stochastic(a, order)
        return cls(
            block_diagonal_form(general, arguments.checked_stationary(general), order), order
        )

    @property
    def transition(self) -> Floats:
        """Λ, read-only."""
        return self._transition

    @property
    def stationary(self) -> Floats:
        """The share of the time that the chain spends in each state, read-only."""
        return self._stationary

    @property
    def error_probability(self) -> float:
        return min(float(self._stationary[self._states[0] :].sum()), 1.0)

    @property
    def mean_burst_bits(self) -> float:
        """The mean length of an unbroken run of errors: 0 without errors, inf if it never ends."""
        return closed_forms.mean_burst(*self._chain)

    def log_likelihood(self, errors: ErrorSequence | ArrayLike) -> float:
        """ln P(errors | Λ), or -inf if they cannot happen. Each segment starts stationary."""
        sequence = as_sequence(errors)
        arguments.check_alphabet(sequence, self._states)
        return Expectation(sequence, self._states)(self._transition, self._stationary)

    @overload
    def efrd(self, m: int) -> float: ...
    @overload
    def efrd(self, m: Sequence[int] | NDArray[Any]) -> Floats: ...
    def efrd(self, m: ArrayLike) -> float | Floats:
        """Pr(0^m | 1): the probability that at least `m` right bits follow an error."""
        lengths = arguments.checked_counts("m", m)
        return _float_if_scalar(closed_forms.error_free_runs(*self._chain, lengths))

    @overload
    def burst_lengths(self, m: int) -> float: ...
    @overload
    def burst_lengths(self, m: Sequence[int] | NDArray[Any]) -> Floats: ...
    def burst_lengths(self, m: ArrayLike) -> float | Floats:
        """The probability that an unbroken run of errors is exactly `m` bits long."""
        lengths = arguments.checked_counts("m", m)
        return _float_if_scalar(closed_forms.burst_lengths(*self._chain, lengths))

    @overload
    def autocorrelation(self, lags: int) -> float: ...
    @overload
    def autocorrelation(self, lags: Sequence[int] | NDArray[Any]) -> Floats: ...
    def autocorrelation(self, lags: ArrayLike) -> float | Floats:
        """The correlation coefficient between errors `lags` bits apart: 1 at lag 0."""
        steps = arguments.checked_counts("a lag", lags)
        return _float_if_scalar(closed_forms.autocorrelation(*self._chain, steps))

    def sample_runs(self, n: int, seed: int | None = None) -> ErrorSequence:
        """The same symbols as `sample`, at a cost that grows with the runs, not the bits."""
        bits = arguments.checked_count("the number of bits", n)
        runs = bits * float(self._stationary @ closed_forms.leave_probabilities(self._transition))
        if runs > _MAX_SAMPLE_RUNS:
            raise InputError(
                f"{bits} bits would be about {runs:.2g} runs; the limit is {_MAX_SAMPLE_RUNS:.0e}"
            )
        return from_marked_runs(concatenate_runs(list(self._sample_pieces(bits, seed))))

    def _draw_runs(self, bits: int, seed: np.random.SeedSequence) -> Iterator[Runs]:
        words = seed.generate_state(4, np.uint64).tolist()
        return draw_runs(self._states, self._transition, self._stationary, bits, words)

    def _block_errors(self, bits: int) -> Floats:
        return closed_forms.block_errors(*self._chain, bits)

    def _failure_rates(self, *, quick: bool = False) -> FailureRates:
        return MarkovChannel(*self._chain).failure_rates

    def _lowest_resonant_harmonic(self, length: int, stride_bits: int) -> float:
        return math.inf

    @property
    def _chain(self) -> tuple[Floats, Floats, int]:
        return self._transition, self._stationary, self._states[0]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return self._states == other._states and np.array_equal(self._transition, other._transition)

    def __hash__(self) -> int:
        return hash((self._states, *self._transition.ravel().tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._transition.tolist(), self._states)

    def __repr__(self) -> str:
        return f"Model({self._transition.tolist()}, states={self._states})"


def _float_if_scalar(values: Floats) -> float | Floats:
    return values if values.ndim else float(values)
