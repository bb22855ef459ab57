"""Checks a caller's orders, matrices and counts, and raises InputError for a bad one."""

from collections.abc import Sequence
from numbers import Real
from reprlib import repr as short_repr
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgeplc._core.markov import MAX_STATES_PER_SYMBOL, Floats, States, stationary_vector
from edgeplc._errors import InputError
from edgeplc.model.sequence import MAX_BITS, MAX_SYMBOLS, ErrorSequence, flat_runs

# Forgives entries that were rounded to four decimals for print.
_ROW_SUM_TOLERANCE = 5e-4
# A row this close to 1 is left as it is, so that a model read back is the model written.
_ROW_SUM_ROUNDING = 2e-14


def state_symbols(states: States) -> NDArray[np.intp]:
    """The symbol that each state emits."""
    return np.repeat(np.arange(len(states)), states)


def within_blocks(states: States) -> NDArray[np.bool_]:
    """Marks the entries that Λ must have zero: between two states of one symbol."""
    symbols = state_symbols(states)
    marks: NDArray[np.bool_] = symbols[:, None] == symbols
    np.fill_diagonal(marks, False)
    return marks


def checked_states(states: Sequence[int]) -> States:
    try:
        counts = tuple(states)
    except TypeError:
        counts = ()
    if not 2 <= len(counts) <= MAX_SYMBOLS or not all(
        _is_whole(count, 1, MAX_STATES_PER_SYMBOL) for count in counts
    ):
        raise InputError(
            f"states must give 1 to {MAX_STATES_PER_SYMBOL} states for each of 2 to "
            f"{MAX_SYMBOLS} symbols, such as (2, 1), not {short_repr(states)}"
        )
    return tuple(map(int, counts))


def checked_count(name: str, value: Any, lowest: int = 0, highest: int = MAX_BITS) -> int:
    if not _is_whole(value, lowest, highest):
        raise InputError(
            f"{name} must be a whole number from {lowest} to {highest}, not {short_repr(value)}"
        )
    return int(value)


def checked_number(name: str, value: Any, lowest: float, highest: float) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and lowest <= value <= highest):
        raise InputError(f"{name} must be from {lowest:g} to {highest:g}, not {short_repr(value)}")
    return float(value)


def checked_counts(name: str, values: ArrayLike) -> NDArray[np.int64]:
    array = _real_array(name, values)
    stray = array[~((array >= 0) & (array <= MAX_BITS) & (array == np.floor(array)))]
    if stray.size:
        raise InputError(f"{name} must be a whole number from 0 to {MAX_BITS}, not {stray[0]:g}")
    return array.astype(np.int64)


def checked_stochastic(transition: ArrayLike, states: States) -> Floats:
    """A copy of the matrix whose rows sum to 1."""
    matrix = _real_array("the transition matrix", transition)
    size = sum(states)
    if matrix.shape != (size, size):
        raise InputError(
            f"states {states} need a {size}x{size} transition matrix, not shape {matrix.shape}"
        )
    improper = ~((matrix >= 0) & (matrix <= 1 + _ROW_SUM_TOLERANCE))
    if improper.any():
        i, j = np.argwhere(improper)[0]
        fault = "negative" if matrix[i, j] < 0 else "not a probability"
        raise InputError(f"transition[{i}][{j}] is {fault}: {matrix[i, j]:g}")
    sums = matrix.sum(axis=1)
    misses = np.abs(sums - 1)
    if misses.max() > max(_ROW_SUM_TOLERANCE, size * 5e-5):
        row = misses.argmax()
        raise InputError(f"row {row} of the transition matrix sums to {sums[row]:.6g}, not 1")
    matrix /= np.where(misses > _ROW_SUM_ROUNDING, sums, 1)[:, None]
    return np.minimum(matrix, 1, out=matrix)


def checked_stationary(transition: Floats) -> Floats:
    """The stationary vector. Raises InputError if the chain has more than one."""
    leads_to = (transition > 0) | np.eye(len(transition), dtype=bool)
    for _ in range(len(transition).bit_length()):
        leads_to = leads_to @ leads_to
    recurrent = np.flatnonzero(leads_to.all(axis=0))
    if not recurrent.size:
        raise InputError(
            "the model has no unique stationary vector: "
            "its states fall into groups that never reach each other"
        )
    stationary = np.zeros(len(transition))
    stationary[recurrent] = stationary_vector(transition[recurrent][:, recurrent])
    if not np.isfinite(stationary).all():
        raise InputError("the model's transitions are too small to give a stationary vector")
    return stationary


def check_alphabet(errors: ErrorSequence, states: States) -> None:
    highest = int(flat_runs(errors)[0].symbols.max(initial=0))
    if highest >= len(states):
        raise InputError(
            f"the sequence has the symbol {highest}, but states {states} "
            f"cover only the symbols 0 to {len(states) - 1}"
        )


def read_only(array: Floats) -> Floats:
    """A copy that is backed by `bytes`, so numpy cannot make it writable again."""
    return np.frombuffer(array.tobytes()).reshape(array.shape)


def _is_whole(value: Any, lowest: int, highest: int) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and lowest <= value <= highest and value == int(value)


def _real_array(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be real numbers in rows of one length: {short_repr(values)}")
