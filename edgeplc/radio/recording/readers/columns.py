"""Columns of numbers as a recording: which is the time, which are channels, and their samples."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.radio.protocol import Loss
from edgeplc.radio.receive_chain import NEW_CAPTURE
from edgeplc.radio.recording.readers.blocks import Block, samples_of
from edgeplc.radio.recording.readers.contents import (
    BLOCK_SAMPLES,
    Contents,
    Wanted,
    choose_channels,
    find_mains,
)
from edgeplc.radio.recording.readers.timebase import find_timebase
from edgeplc.radio.recording.sample_format import to_full_scale

MOST_COLUMNS = 1024
#: The channel that stands for every column in turn, each a capture of its own.
_ALL = "all"
TIME_NAME = re.compile(r"(.*\.)?(t|x|times?|seconds?|zeit|temps|tiempo|tempo)(?![a-z]).*", re.I)
_JUDGED_ROWS = 4096


@dataclass(frozen=True)
class NumberColumn:
    name: str
    size: int
    #: The values from one row up to another.
    read: Callable[[int, int], NDArray[Any]]
    #: What turns a value into volts or seconds.
    scale: float = 1.0
    #: The file gives it a unit of time.
    is_in_seconds: bool = False

    def blocks(self, start: int = 0, end: int | None = None) -> Iterator[NDArray[Any]]:
        end = self.size if end is None else end
        for first in range(start, end, BLOCK_SAMPLES):
            yield self.read(first, min(first + BLOCK_SAMPLES, end))

    @cached_property
    def head(self) -> NDArray[Any]:
        return self.read(0, min(self.size, _JUDGED_ROWS))


def read_columns(
    columns: Sequence[NumberColumn],
    wanted: Wanted,
    stated_rate_hz: float | None = None,
    capture_starts: Sequence[int] = (),
) -> Contents:
    """`capture_starts` are rows at which the file itself marks a new capture."""
    counters = [c for c in columns if _counts_rows(c)] if len(columns) > 1 else []
    others = [c for c in columns if c not in counters]
    clocks = [c for c in others if _tells_time(c)] if len(others) > 1 else []
    channels = [c for c in others if c not in clocks]
    if not channels:
        raise InputError("it holds times or row numbers, but no samples")
    names = [channel.name for channel in channels]
    mains = find_mains(names, wanted)
    name: str | None
    if str(wanted.channel).lower() == _ALL and len(names) > (mains is not None):
        captures, name = [[c] for n, c in enumerate(channels) if n != mains], _ALL
    else:
        chosen = choose_channels(names, wanted)
        captures, name = [[channels[index] for index in chosen.signal]], chosen.name
    size = captures[0][0].size
    if any(column.size != size for column in captures[0]):
        raise InputError("I and Q differ in length")
    kinds = {len(capture) == 1 and capture[0].head.dtype.kind != "c" for capture in captures}
    if len(kinds) > 1:
        raise InputError("some channels are real and some complex: choose one")
    if mains is not None:
        if any(capture[0].size != channels[mains].size for capture in captures):
            raise InputError("the signal and the mains channel differ in length")
        captures = [[*capture, channels[mains]] for capture in captures]

    starts = set(capture_starts)
    if clock := next((c for c in (*clocks, *counters) if c.size == size), None):
        timebase = find_timebase(block * np.float64(clock.scale) for block in clock.blocks())
        starts.update(timebase.capture_starts)
        if clock in clocks and wanted.sample_rate_hz is None:
            stated_rate_hz = timebase.rate_hz(stated_rate_hz)
    has_full_scale = _is_scaled(captures[0][0].head)
    read = partial(_pieces, captures, sorted(starts))
    return Contents(
        pieces=samples_of(read, has_mains=mains is not None, has_full_scale=has_full_scale),
        sample_rate_hz=wanted.rate_hz(stated_rate_hz, "it has no time column, and states no rate"),
        is_real=kinds.pop(),
        total_samples=sum(capture[0].size for capture in captures),
        has_full_scale=has_full_scale,
        channel=name,
    )


def _steps(column: NumberColumn) -> NDArray[np.float64]:
    head = column.head
    return np.empty(0) if head.dtype.kind == "c" else np.diff(head[np.isfinite(head)].astype(float))


def _counts_rows(column: NumberColumn) -> bool:
    steps = _steps(column)
    return not column.is_in_seconds and steps.size > 0 and bool(np.mean(steps == 1) > 0.98)


def _tells_time(column: NumberColumn) -> bool:
    """Time rises, except where a capture starts. Unless it is named so, it must rise evenly."""
    steps = _steps(column)
    if column.is_in_seconds:
        return True
    if not steps.size or np.mean(steps < 0) > 0.02:
        return False
    rises = steps[steps > 0]
    if TIME_NAME.fullmatch(column.name):
        return bool(rises.size or column.head[0])
    return rises.size >= 8 and bool(np.quantile(rises, 0.9) < 2.5 * np.quantile(rises, 0.1))


def _pieces(captures: list[list[NumberColumn]], starts: list[int]) -> Iterator[Block | Loss]:
    for number, columns in enumerate(captures):
        size = columns[0].size
        inner = [start for start in starts if 0 < start < size]
        for start, end in zip([0, *inner], [*inner, size], strict=True):
            if number or start:
                yield NEW_CAPTURE
            for blocks in zip(*(column.blocks(start, end) for column in columns), strict=True):
                yield [_as_samples(*pair) for pair in zip(blocks, columns, strict=True)]


def _is_scaled(values: NDArray[Any]) -> bool:
    """No converter has 64 bits: such integers are just numbers."""
    return values.dtype.kind in "iu" and values.dtype.itemsize <= 4


def _as_samples(values: NDArray[Any], column: NumberColumn) -> NDArray[Any]:
    if _is_scaled(values):
        return to_full_scale(values)
    with np.errstate(over="ignore", invalid="ignore"):
        kind = np.complex64 if values.dtype.kind == "c" else np.float32
        return np.asarray(values * column.scale, kind)
