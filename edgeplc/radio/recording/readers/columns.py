"""Columns of numbers as a recording: which is the time, which are channels, and their samples."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError, Option, Remedy
from edgeplc.files.columns import Matrix
from edgeplc.radio.protocol import Loss
from edgeplc.radio.receive_chain import NEW_CAPTURE
from edgeplc.radio.recording.readers.blocks import Block, samples_of
from edgeplc.radio.recording.readers.contents import (
    BLOCK_SAMPLES,
    GIVE_RATE,
    IQ,
    Contents,
    Wanted,
    choose_channels,
    find_mains,
)
from edgeplc.radio.recording.readers.timebase import find_timebase
from edgeplc.radio.recording.sample_format import to_full_scale

TIME_NAME = re.compile(r"(.*\.)?(t|x|times?|seconds?|zeit|temps|tiempo|tempo)(?![a-z]).*", re.I)
_CHANNEL_NAME = re.compile(r"(.*\.)?(c|ch|chan|channel)[ _]?\d+v?|channel [a-h]", re.I)
#: The channel that stands for every column in turn, each a capture of its own.
_ALL = "all"
_JUDGED_ROWS = 4096
# A line fitted to a staircase of n steps has a slope that is wrong by about 1/n².
_MIN_TICKS = 30
_AS_PAIRS = Remedy(
    "give ",
    Option("channel", IQ),
    Option("sample_rate_hz", placeholder="HZ"),
    ", with the rate of the pairs",
)

#: What a heading's unit says that a column measures. A "date" is a time of day, in seconds.
Quantity = Literal["time", "date", "signal"] | None


@dataclass(frozen=True)
class NumberColumn:
    name: str
    matrix: Matrix
    index: int
    #: What turns a value into volts or seconds.
    scale: float = 1.0
    quantity: Quantity = None
    #: The name as the file writes it, with its unit.
    heading: str = ""

    @property
    def size(self) -> int:
        return self.matrix.rows

    def blocks(self, start: int, end: int) -> Iterator[NDArray[Any]]:
        for first in range(start, end, BLOCK_SAMPLES):
            yield self.matrix.column(self.index, first, min(first + BLOCK_SAMPLES, end))

    @property
    def is_complex(self) -> bool:
        return self.matrix.dtype.kind == "c"

    @property
    def has_full_scale(self) -> bool:
        """No converter has 64 bits, so such integers are just numbers."""
        return self.matrix.dtype.kind in "iu" and self.matrix.dtype.itemsize <= 4

    @cached_property
    def head(self) -> NDArray[Any]:
        return self.matrix.column(self.index, 0, min(self.size, _JUDGED_ROWS))

    @cached_property
    def steps(self) -> NDArray[np.float64]:
        """Between its first values. It is empty for a complex column."""
        if self.is_complex:
            return np.empty(0)
        with np.errstate(over="ignore"):
            return np.diff(self.head[np.isfinite(self.head)].astype(float))


def read_columns(
    columns: Sequence[NumberColumn],
    wanted: Wanted,
    stated_rate_hz: float | None = None,
    capture_starts: Sequence[int] = (),
    *,
    is_said_to_be_iq: bool = False,
) -> Contents:
    """`capture_starts` are rows at which the file itself marks a new capture."""
    # Headings such as C1 and C2 may be mere numbering, unless another one names the time.
    is_labelled = any(map(_is_called_time, columns))
    suspects = [c for c in columns if not (is_labelled and _is_called_channel(c))]
    counters = [c for c in suspects if _counts_rows(c)] if len(columns) > 1 else []
    others = [c for c in columns if c not in counters]
    clocks = _clocks([c for c in others if c in suspects]) if len(others) > 1 else []
    channels = [c for c in others if c not in clocks]
    is_only_time = len(channels) == 1 and _is_called_time(channels[0]) and not clocks
    if not channels or (is_only_time and _only_rises(channels[0])):
        raise InputError("it holds times or row numbers, but no samples")
    doubt = None
    if len(channels) == 1 and not channels[0].is_complex:
        if str(wanted.channel).lower() == IQ:
            channels, wanted = _alternating(channels[0], wanted, capture_starts)
            clocks = counters = []
        elif is_said_to_be_iq:
            raise InputError("its rows are I and Q in turn", _AS_PAIRS)
        elif any(map(_comes_in_pairs, clocks)):
            doubt = InputError("each time stands twice, as if the rows were I and Q", _AS_PAIRS)
    captures, name, has_mains = _captures(channels, wanted)
    first = captures[0][0]

    starts = set(capture_starts)
    if clock := next((c for c in (*clocks, *counters) if c.size == first.size), None):
        times_s = (block * np.float64(clock.scale) for block in clock.blocks(0, clock.size))
        timebase = find_timebase(times_s)
        starts.update(timebase.capture_starts)
        if clock in clocks and wanted.sample_rate_hz is None:
            if clock.quantity == "date" and timebase.ticks < _MIN_TICKS:
                raise InputError("its times of day are too coarse to show the rate", GIVE_RATE)
            stated_rate_hz = timebase.rate_hz(stated_rate_hz)
    read = partial(_blocks, captures, sorted(starts))
    return Contents(
        pieces=samples_of(read, has_mains=has_mains, has_full_scale=first.has_full_scale),
        sample_rate_hz=wanted.rate_hz(stated_rate_hz, "it has no time column, and states no rate"),
        is_real=len(captures[0]) == 1 + has_mains and not first.is_complex,
        total_samples=sum(capture[0].size for capture in captures),
        has_full_scale=first.has_full_scale,
        channel=name,
        doubt=doubt,
    )


def _captures(
    channels: list[NumberColumn], wanted: Wanted
) -> tuple[list[list[NumberColumn]], str | None, bool]:
    """The columns of each capture, the signal's name, and whether each ends with the mains."""
    names, headings = [c.name for c in channels], [c.heading for c in channels]
    mains = find_mains(names, wanted, headings)
    name: str | None
    if str(wanted.channel).lower() == _ALL and len(names) > (mains is not None):
        captures, name = [[c] for index, c in enumerate(channels) if index != mains], _ALL
    else:
        chosen = choose_channels(names, wanted, headings)
        captures, name = [[channels[index] for index in chosen.signal]], chosen.name
    if len({capture[0].is_complex for capture in captures}) > 1:
        raise InputError("some channels are real and some complex: choose one")
    if mains is not None:
        captures = [[*capture, channels[mains]] for capture in captures]
    for first, *rest in captures:
        if other := next((column for column in rest if column.size != first.size), None):
            raise InputError(f"{first.name[:30]} and {other.name[:30]} differ in length")
    return captures, name, mains is not None


def _alternating(
    column: NumberColumn, wanted: Wanted, capture_starts: Sequence[int]
) -> tuple[list[NumberColumn], Wanted]:
    """Makers differ on whether the times count the rows or the pairs, so the rate is not taken."""
    rate_hz = wanted.rate_hz(None, "its times may count the rows, or the pairs of I and Q")
    matrix = column.matrix
    if matrix.rows % 2 or capture_starts or (matrix.is_by_columns and matrix.width > 1):
        raise InputError("its rows are not one capture of whole pairs of I and Q")
    pairs = replace(matrix, rows=matrix.rows // 2, width=2 * matrix.width, is_by_columns=False)
    parts = [
        replace(column, name=name, heading="", matrix=pairs, index=column.index + offset)
        for name, offset in (("I", 0), ("Q", matrix.width))
    ]
    return parts, replace(wanted, sample_rate_hz=rate_hz)


def _comes_in_pairs(clock: NumberColumn) -> bool:
    return clock.steps.size > 1 and not clock.steps[::2].any() and bool(clock.steps[1::2].all())


def _only_rises(column: NumberColumn) -> bool:
    return column.steps.size > 0 and bool((column.steps > 0).all())


def _counts_rows(column: NumberColumn) -> bool:
    steps = column.steps
    is_time = column.quantity in ("time", "date")
    return not is_time and steps.size > 0 and bool(np.mean(steps == 1) > 0.98)


def _clocks(columns: list[NumberColumn]) -> list[NumberColumn]:
    """The columns that tell the time, the best first. Times of day are often a host's, and coarse.

    A channel can rise as evenly as time does, as a sawtooth. But beside a time column it also falls
    where no capture starts.
    """
    rising = sorted(filter(_tells_time, columns), key=lambda column: not _is_called_time(column))
    clocks = [
        column
        for column in rising
        if _is_called_time(column) or np.sum(column.steps < 0) <= np.sum(rising[0].steps < 0)
    ]
    return sorted(clocks, key=lambda column: column.quantity == "date")


def _is_called_time(column: NumberColumn) -> bool:
    return column.quantity in ("time", "date") or bool(TIME_NAME.fullmatch(column.name))


def _is_called_channel(column: NumberColumn) -> bool:
    if column.quantity is None:
        return bool(_CHANNEL_NAME.fullmatch(column.name))
    return column.quantity == "signal"


def _tells_time(column: NumberColumn) -> bool:
    """Time printed with few digits stands still between rises. It falls only at a new capture.

    A flat channel or a square wave also stands still, but it falls as often as it rises.
    """
    if column.quantity in ("time", "date"):
        return True
    steps = column.steps
    rises, falls = np.flatnonzero(steps > 0), np.count_nonzero(steps < 0)
    if not steps.size or falls > 0.02 * steps.size or 4 * falls > rises.size:
        return False
    if _is_called_time(column):
        # A time with too few digits may never move, but a flat X or T1 is as likely a channel.
        is_vague = re.fullmatch(r"x|[tx]_?\d+", column.name, re.I)
        return bool(rises.size or (column.head[0] and not is_vague))
    # With no name to go by, it must rise by even steps, and all the way along.
    longest_pause = np.diff(rises, prepend=-1, append=steps.size).max()
    if rises.size < 8 or longest_pause > steps.size / 4:
        return False
    return bool(np.quantile(steps[rises], 0.9) < 2.5 * np.quantile(steps[rises], 0.1))


def _blocks(captures: list[list[NumberColumn]], starts: list[int]) -> Iterator[Block | Loss]:
    for number, columns in enumerate(captures):
        size = columns[0].size
        inner = [start for start in starts if 0 < start < size]
        for start, end in zip([0, *inner], [*inner, size], strict=True):
            if number or start:
                yield NEW_CAPTURE
            for blocks in zip(*(column.blocks(start, end) for column in columns), strict=True):
                yield [_as_samples(*pair) for pair in zip(blocks, columns, strict=True)]


def _as_samples(values: NDArray[Any], column: NumberColumn) -> NDArray[Any]:
    if column.has_full_scale:
        return to_full_scale(values)
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = values if column.scale == 1 else values * column.scale
        return scaled.astype(np.complex64 if column.is_complex else np.float32)
