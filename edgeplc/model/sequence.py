"""An error sequence, held as runs.

Symbol 0 is a right bit, and any other an error. A gap ends a segment, and no run spans it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgeplc._core.runs import Runs, encode_runs
from edgeplc._errors import InputError
from edgeplc.model.runs import concatenate_runs

MAX_SYMBOLS = 8
# Every count of bits stays exact in a double.
MAX_BITS = 2**53
# The symbol of a run of bits that were not measured. Such a run alone may have length 0: a break
# of unknown length.
GAP = 255


class Anchor(NamedTuple):
    """The mains phase at one bit. It holds until the next anchor or the end of its segment."""

    #: The number of measured bits before that bit. Gaps do not count.
    bit: int
    #: The unwrapped phase, in whole mains cycles.
    cycles: float
    cycles_per_bit: float
    #: An epoch ends when the clock loses the mains. The next one counts from a new zero.
    epoch: int
    #: Whether whole numbers of `cycles` are rising zero crossings, whatever the epoch.
    from_zero_crossing: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class ErrorSequence:
    """Runs in segments. Make one with `read_errors`, `from_bits`, `from_runs` or `join`."""

    _symbols: NDArray[np.uint8]
    _lengths: NDArray[np.int64]
    # Segment s is the runs _bounds[s]:_bounds[s + 1], and _gaps[s] unmeasured bits precede it.
    # One more entry of _gaps follows the last segment.
    _bounds: NDArray[np.int64]
    _gaps: NDArray[np.int64]
    _anchors: tuple[Anchor, ...] = ()

    @classmethod
    def from_bits(cls, bits: ArrayLike) -> "ErrorSequence":
        """From one symbol a bit. NaN and masked entries are gaps."""
        return from_marked_runs(encode_runs(as_symbols(bits)))

    @classmethod
    def from_runs(cls, symbols: ArrayLike, lengths: ArrayLike) -> "ErrorSequence":
        """One segment in which `symbols[c]` repeats `lengths[c]` times."""
        run_symbols, run_lengths = as_symbols(symbols), _as_numbers(lengths)
        if run_symbols.shape != run_lengths.shape:
            raise InputError(f"{run_symbols.size} symbols for {run_lengths.size} run lengths")
        whole = (run_lengths >= 0) & (run_lengths <= MAX_BITS)
        if not whole.all() or (run_lengths != np.floor(run_lengths.astype(np.float64))).any():
            raise InputError(f"a run length must be a whole number from 0 to {MAX_BITS}")
        return from_marked_runs(Runs(run_symbols, run_lengths.astype(np.int64)))

    @classmethod
    def join(cls, sequences: Iterable["ErrorSequence"]) -> "ErrorSequence":
        """Several sequences as one, with a break between them."""
        parts = list(sequences)
        if len(parts) == 1:
            return parts[0]
        a_break = Runs(np.array([GAP], np.uint8), np.zeros(1, np.int64))
        joined = from_marked_runs(
            concatenate_runs([runs for part in parts for runs in (marked_runs(part), a_break)])
        )
        return replace(joined, _anchors=tuple(_joined_anchors(parts)))

    @cached_property
    def bits(self) -> int:
        """The number of measured bits."""
        return int(self._lengths.sum())

    @cached_property
    def errors(self) -> int:
        return int(np.einsum("i,i", self._lengths, self._symbols != 0))

    @property
    def gap_bits(self) -> int:
        """The number of bits that were not measured."""
        return int(self._gaps.sum())

    @property
    def segments(self) -> tuple[Runs, ...]:
        """Each segment's `(symbols, lengths)`."""
        return tuple(iter_segments(self))

    def to_bits(self) -> NDArray[np.uint8]:
        """One symbol for each measured bit. Gaps are left out."""
        return np.repeat(self._symbols, self._lengths.astype(np.intp, copy=False))

    def __len__(self) -> int:
        return self.bits

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ErrorSequence):
            return NotImplemented
        ours, theirs = marked_runs(self), marked_runs(other)
        return np.array_equal(ours.symbols, theirs.symbols) and np.array_equal(
            ours.lengths, theirs.lengths
        )

    def __repr__(self) -> str:
        segments = self._bounds.size - 1
        return f"ErrorSequence(bits={self.bits}, errors={self.errors}, segments={segments})"


def as_sequence(errors: "ErrorSequence | ArrayLike") -> ErrorSequence:
    """What the public functions accept: a sequence, an array, or a list of either as segments."""
    if isinstance(errors, ErrorSequence):
        return errors
    if isinstance(errors, Runs):
        return ErrorSequence.from_runs(*errors)
    if isinstance(errors, list | tuple) and errors and _is_segment(errors[0]):
        parts: list[Any] = list(errors)
        is_column = all(isinstance(row, list | tuple) and len(row) == 1 for row in parts)
        if not is_column:
            return ErrorSequence.join(map(as_sequence, parts))
    return ErrorSequence.from_bits(errors)


def with_mains(sequence: ErrorSequence, anchors: Iterable[Anchor]) -> ErrorSequence:
    """The same errors with the mains phase attached, in place of any that they had.

    Of several anchors at one bit the last counts. Those past the last bit are dropped.
    """
    by_bit = {anchor.bit: checked_anchor(anchor) for anchor in anchors}
    kept = (by_bit[bit] for bit in sorted(by_bit) if bit < sequence.bits)
    return replace(sequence, _anchors=tuple(kept))


def anchors_of(sequence: ErrorSequence) -> tuple[Anchor, ...]:
    return sequence._anchors


def checked_anchor(anchor: Anchor) -> Anchor:
    if not (
        anchor.bit >= 0 and math.isfinite(anchor.cycles) and 0 < anchor.cycles_per_bit < math.inf
    ):
        raise InputError(
            f"the mains phase at bit {anchor.bit} is not valid: "
            f"{anchor.cycles} cycles, advancing by {anchor.cycles_per_bit} a bit"
        )
    return anchor


def _joined_anchors(parts: list[ErrorSequence]) -> Iterator[Anchor]:
    """No two parts share an epoch."""
    first_bit = 0
    epochs: dict[tuple[int, int], int] = {}
    for number, part in enumerate(parts):
        for anchor in part._anchors:
            epoch = epochs.setdefault((number, anchor.epoch), len(epochs))
            yield anchor._replace(bit=first_bit + anchor.bit, epoch=epoch)
        first_bit += part.bits


def as_symbols(values: ArrayLike) -> NDArray[np.uint8]:
    """Checked symbols, with GAP for NaN and masked entries."""
    array = _as_numbers(values)
    if array.dtype.kind == "b":
        return array.astype(np.uint8)
    if array.dtype.kind != "f" and (
        not array.size or 0 <= array.min() <= array.max() < MAX_SYMBOLS
    ):
        return array.astype(np.uint8, copy=False)
    missing = np.isnan(array)
    stray = np.flatnonzero(~(missing | np.isin(array, np.arange(MAX_SYMBOLS))))
    if stray.size:
        raise InputError(
            f"the value {array[stray[0]]} at index {stray[0]} is not a symbol "
            f"from 0 to {MAX_SYMBOLS - 1}"
        )
    return np.where(missing, GAP, array.astype(np.float32)).astype(np.uint8)


def _is_segment(item: Any) -> bool:
    return isinstance(item, ErrorSequence | list | tuple) or np.ndim(item) > 0


def _as_numbers(values: ArrayLike) -> NDArray[Any]:
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise InputError("expected an array of numbers, not rows of different lengths") from None
    if array.dtype.kind not in "biuf":
        hint = "; read_errors reads a file" if array.dtype.kind in "SU" else ""
        raise InputError(f"expected an array of numbers, not {type(values).__name__}{hint}")
    if sum(size > 1 for size in array.shape) > 1:
        raise InputError(f"expected one row or column, not an array of shape {array.shape}")
    if hasattr(array, "mask"):
        array = np.where(array.mask, np.nan, np.asarray(array))
    return np.asarray(array).reshape(-1)


def from_marked_runs(runs: Runs) -> ErrorSequence:
    """From trusted runs among which GAP marks the gaps. Neighbours of one symbol are merged."""
    symbols, lengths = runs
    if lengths.sum(dtype=np.float64) > MAX_BITS:
        raise InputError(f"the sequence is longer than the limit of {MAX_BITS} bits")
    if not lengths.all():
        kept = (lengths > 0) | (symbols == GAP)
        symbols, lengths = symbols[kept], lengths[kept]
    differs = symbols[1:] != symbols[:-1]
    if not differs.all():
        firsts = np.flatnonzero(np.concatenate(([True], differs)))
        symbols, lengths = symbols[firsts], np.add.reduceat(lengths, firsts)
    gap_at = np.flatnonzero(symbols == GAP)
    gap_lengths = lengths[gap_at]
    if gap_at.size:
        symbols, lengths = np.delete(symbols, gap_at), np.delete(lengths, gap_at)
    runs_before_gap = gap_at - np.arange(gap_at.size)
    bounds = np.unique(np.concatenate(([0], runs_before_gap, [symbols.size]))).astype(np.int64)
    gaps = np.zeros(bounds.size, np.int64)
    gaps[np.searchsorted(bounds, runs_before_gap)] = gap_lengths
    return ErrorSequence(
        _read_only(symbols), _read_only(lengths), _read_only(bounds), _read_only(gaps)
    )


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def marked_runs(sequence: ErrorSequence) -> Runs:
    """The inverse of `from_marked_runs`."""
    shown = sequence._gaps > 0
    shown[1:-1] = True
    at = sequence._bounds[shown]
    return Runs(
        np.insert(sequence._symbols, at, GAP),
        np.insert(sequence._lengths, at, sequence._gaps[shown]),
    )


def flat_runs(sequence: ErrorSequence) -> tuple[Runs, NDArray[np.int64]]:
    """All measured runs, and the bounds: segment s is the runs `bounds[s]:bounds[s + 1]`."""
    return Runs(sequence._symbols, sequence._lengths), sequence._bounds


def iter_segments(sequence: ErrorSequence) -> Iterator[Runs]:
    for start, end in pairwise(sequence._bounds.tolist()):
        yield Runs(sequence._symbols[start:end], sequence._lengths[start:end])
