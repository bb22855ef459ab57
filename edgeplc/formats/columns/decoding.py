"""Turns the values of a chosen series into runs, a batch at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.runs import Runs, encode_runs
from edgeplc._errors import InputError, Option, Remedy
from edgeplc.formats.columns import remedies
from edgeplc.formats.columns.choice import Choice
from edgeplc.formats.columns.counters import (
    BREAK,
    LossCounter,
    are_interleaved,
    report_events,
    shown_cycle,
)
from edgeplc.formats.columns.objections import marks_losses
from edgeplc.formats.reading import MAX_LOADED_VALUES, Reading
from edgeplc.model.runs import merge_runs
from edgeplc.model.sequence import GAP, MAX_BITS

PIECE_VALUES = 1 << 18
_MAX_SENDERS = 4096
# An edge further than this from a whole bit shows that the rate is wrong.
_EDGE_TOLERANCE_BITS = 0.3

Counts = NDArray[np.int64]


class ValueBatch(NamedTuple):
    #: NaN is a missing value.
    values: NDArray[Any]
    #: Those of the choice's partner, if it has one.
    partners: NDArray[Any] | None = None
    #: For sequence numbers, where a log also lists packets that did not arrive.
    has_arrived: NDArray[np.bool_] | None = None


def decode(choice: Choice, batches: Iterable[ValueBatch], reading: Reading) -> Iterator[Runs]:
    if choice.meaning == "sequence":
        return _witnessed(_losses(choice, batches, reading), choice, reading)
    if choice.origin is not None:
        batches = _ends_to_lengths(batches, choice.origin)
    decoders = {"symbols": decode_symbols, "positions": _positions, "gaps": _gaps}
    return (decoders | {"runs": _runs, "edges": _edges})[choice.meaning](batches, reading)


def _numbered(batches: Iterable[ValueBatch]) -> Iterator[tuple[int, NDArray[Any], Any]]:
    offset = 0
    for values, partners, _ in batches:
        if values.size:
            yield offset, values, partners
        offset += values.size


def _ends_to_lengths(batches: Iterable[ValueBatch], last_end: float) -> Iterator[ValueBatch]:
    for _, values, ends in _numbered(batches):
        yield ValueBatch(values, np.diff(ends, prepend=last_end))
        last_end = ends[-1]


def _checked_symbols(values: NDArray[Any], offset: int, reading: Reading) -> NDArray[np.uint8]:
    missing = np.isnan(values)
    valid = missing.copy()
    for symbol in range(reading.request.symbols):
        valid |= values == symbol
    if not valid.all():
        at = int(np.argmin(valid))
        raise reading.stray(f"value {offset + at + 1}", values[at])
    symbols = np.where(missing, 0, values).astype(np.uint8)
    symbols[missing] = GAP
    return symbols


def _checked_counts(values: NDArray[Any], offset: int, reading: Reading) -> Counts:
    numbers = values.astype(np.float64)
    valid = (numbers >= 0) & (numbers < MAX_BITS) & (numbers == np.floor(numbers))
    if not valid.all():
        at = int(np.argmin(valid))
        raise reading.stray(f"value {offset + at + 1}", values[at], "a whole number from 0 to 2^53")
    return numbers.astype(np.int64)


def _within_limit(total: float) -> float:
    if total > MAX_BITS:
        raise InputError(f"the runs add up to more than the limit of {MAX_BITS:,} bits")
    return total


def decode_symbols(batches: Iterable[ValueBatch], reading: Reading) -> Iterator[Runs]:
    for offset, values, _ in _numbered(batches):
        yield encode_runs(_checked_symbols(values, offset, reading))


def _runs(batches: Iterable[ValueBatch], reading: Reading) -> Iterator[Runs]:
    total = 0.0
    for offset, values, partners in _numbered(batches):
        lengths = _checked_counts(partners, offset, reading)
        total = _within_limit(total + lengths.sum(dtype=float))
        yield Runs(_checked_symbols(values, offset, reading), lengths)


def _edges(batches: Iterable[ValueBatch], reading: Reading) -> Iterator[Runs]:
    """Each row starts a run, and the last row is the last bit."""
    rate, total = reading.request.bit_rate_bps or 1.0, 0.0
    symbols: NDArray[np.uint8] = np.empty(0, np.uint8)
    times: NDArray[np.float64] = np.empty(0)
    for offset, values, partners in _numbered(batches):
        symbols = np.append(symbols[-1:], _checked_symbols(values, offset, reading))
        times = np.append(times[-1:], partners)
        with np.errstate(all="ignore"):
            bits = np.diff(times) * rate
            is_whole = abs(bits - bits.round()) <= _EDGE_TOLERANCE_BITS
        valid = is_whole & ((bits == 0) | (bits > 0.5))
        if not valid.all():
            at = int(np.argmin(valid))
            raise InputError(
                f"the run from {times[at]:g} lasts {bits[at]:.3g} bits at {rate:g} a second, "
                "not a whole number",
                Remedy("give the link's ", Option("bit_rate_bps")),
            )
        total = _within_limit(total + bits.sum())
        yield Runs(symbols[:-1], bits.round().astype(np.int64))
    yield Runs(symbols[-1:], np.ones(symbols[-1:].size, np.int64))


def _error_after_each(right_bits: Counts) -> Runs:
    lengths = np.ones(2 * right_bits.size, np.int64)
    lengths[::2] = right_bits
    symbols = np.tile(np.array([0, 1], np.uint8), right_bits.size)
    return merge_runs([Runs(symbols[lengths > 0], lengths[lengths > 0])])


def _right_bits(count: int) -> Runs:
    return Runs(np.zeros(1, np.uint8), np.array([count], np.int64))


def _gaps(batches: Iterable[ValueBatch], reading: Reading) -> Iterator[Runs]:
    total, shortest = 0, MAX_BITS
    for offset, values, _ in _numbered(batches):
        gaps = _checked_counts(values, offset, reading)
        _within_limit(total + gaps.sum(dtype=float))
        total, shortest = total + int(gaps.sum()) + gaps.size, min(shortest, int(gaps.min()))
        yield _error_after_each(gaps)
    if shortest == 1:
        reading.notes.append("no gap is 0: each is read as right bits, not as a distance")
    if reading.request.bits is not None:
        if total > reading.request.bits:
            raise InputError(
                f"the gaps and their errors are {total:,} bits, more than ", Option("bits")
            )
        yield _right_bits(reading.request.bits - total)


def _loaded(batches: Iterable[ValueBatch]) -> list[ValueBatch]:
    kept, count = [], 0
    for batch in batches:
        kept.append(batch)
        if (count := count + batch.values.size) > MAX_LOADED_VALUES // 2:
            raise InputError(f"past the limit of {MAX_LOADED_VALUES // 2:,} values to put in order")
    return kept


def _positions(batches: Iterable[ValueBatch], reading: Reading) -> Iterator[Runs]:
    """Whether they count from 0 or from 1 moves only the ends of the sequence, by one bit."""
    bits = reading.request.bits or 0
    parts = [_checked_counts(v, at, reading) for at, v, _ in _numbered(_loaded(batches))]
    positions = np.concatenate([np.empty(0, np.int64), *parts])
    del parts
    positions.sort()
    if not positions.size:
        yield _right_bits(bits)
        return
    if (repeated := positions[1:][positions[1:] == positions[:-1]]).size:
        raise InputError(f"the position {repeated[0]} is listed twice, as if counted in each frame")
    first = int(positions[0] > 0 and (positions[-1] == bits or reading.counts_from_1))
    if positions[-1] - first >= bits:
        raise InputError(f"the position {positions[-1]:,} lies beyond ", Option("bits", bits))
    reading.notes.append(f"the first bit is position {first}")
    gaps = np.diff(positions, prepend=first - 1) - 1
    for start in range(0, gaps.size, PIECE_VALUES):
        yield _error_after_each(gaps[start : start + PIECE_VALUES])
    yield _right_bits(bits + first - 1 - int(positions[-1]))


def _witnessed(pieces: Iterable[Runs], choice: Choice, reading: Reading) -> Iterator[Runs]:
    """A table that gives a lost packet its row too skips no number."""
    has_losses = False
    for runs in pieces:
        has_losses = has_losses or 1 in runs.symbols
        yield runs
    marking = list(filter(marks_losses, choice.witnesses))
    unseen = [series for series in choice.witnesses if series.size != series.sample.size]
    if not has_losses and (marking or unseen):
        offered = remedies.as_errors(marking or unseen, reading)
        raise InputError(
            "no number is skipped, but another column tells of losses, so leave out ",
            Option("sequence"),
            *offered,
        )
    reading.notes += [f"failures in {series.label} are not counted as losses" for series in marking]


def _losses(choice: Choice, batches: Iterable[ValueBatch], reading: Reading) -> Iterator[Runs]:
    """Each sender has its own counter. The first streams, and the others follow it after breaks."""
    reading.speak_of_packets()
    if choice.series.is_newest_first:
        reading.notes.append("the newest row is first")
        kept = reversed(_loaded(batches))
        batches = (
            ValueBatch(batch.values[::-1], *(p if p is None else p[::-1] for p in batch[1:]))
            for batch in kept
        )
    sample = choice.series.numbers
    cycle = shown_cycle(sample[::-1] if choice.series.is_newest_first else sample) or range(0)
    if choice.partner is None and not cycle and are_interleaved(sample):
        raise InputError(
            "the numbers switch between counters, as if several senders share the file: "
            "keep the rows of one, or head the column that tells them apart `sender`"
        )
    if cycle:
        reading.notes.append(f"the counter runs from {cycle[0]} to {cycle[-1]}")
    events: Counter[str] = Counter()
    counters: dict[str, LossCounter] = {}
    waiting: dict[str, list[Runs]] = {}
    unnumbered = waiting_runs = offset = 0
    for values, partners, has_arrived in batches:
        is_known = ~np.isnan(values)
        unnumbered += values.size - np.count_nonzero(is_known)
        numbers = _checked_counts(np.where(is_known, values, 0), offset, reading)[is_known].tolist()
        senders = [""] * len(numbers) if partners is None else map(str, partners[is_known].tolist())
        arrivals = [True] * len(numbers) if has_arrived is None else has_arrived[is_known].tolist()
        offset += values.size
        for number, sender, is_arrival in zip(numbers, senders, arrivals, strict=True):
            if sender not in counters:
                if len(counters) == _MAX_SENDERS:
                    raise InputError(f"past the limit of {_MAX_SENDERS:,} senders")
                counters[sender] = LossCounter(events, len(cycle) or None)
            counters[sender].add(number - cycle.start, is_arrival)
        for place, (sender, counter) in enumerate(counters.items()):
            runs = counter.take()
            if place == 0:
                yield runs
            elif runs.symbols.size:
                waiting.setdefault(sender, []).append(runs)
                waiting_runs += runs.symbols.size
        if waiting_runs > MAX_LOADED_VALUES:
            raise InputError(f"past the limit of {MAX_LOADED_VALUES:,} runs: take it in parts")
    for counter in counters.values():
        counter.settle()
    report_events(events, reading)
    for place, (sender, counter) in enumerate(counters.items()):
        yield from [BREAK] * bool(place) + waiting.get(sender, [])
        yield counter.take(is_final=True)
    if choice.partner is not None and len(counters) > 1:
        reading.note_count(f"senders in {choice.partner.label}, counted apart", len(counters))
    reading.note_count("rows without a number", unnumbered)
