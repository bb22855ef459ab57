"""Symbols to runs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core._native import lib
from edgeplc._core.buffers import pointer


class Runs(NamedTuple):
    """`symbols[c]` repeats `lengths[c]` times. Neighbouring runs differ in symbol."""

    symbols: NDArray[np.uint8]
    lengths: NDArray[np.int64]


def encode_runs(sequence: NDArray[np.uint8]) -> Runs:
    sequence = np.ascontiguousarray(sequence)
    count = lib.runs_count(pointer(sequence), sequence.size)
    runs = Runs(np.empty(count, np.uint8), np.empty(count, np.int64))
    lib.runs_encode(pointer(sequence), sequence.size, pointer(runs.symbols), pointer(runs.lengths))
    return runs
