"""Runs back to one symbol a bit, in bounded pieces."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.runs import Runs

_PIECE_BITS = 1 << 20


def expand_runs(pieces: Iterable[Runs]) -> Iterator[NDArray[np.uint8]]:
    for symbols, lengths in pieces:
        ends = np.cumsum(lengths)
        for start in range(0, int(ends[-1]) if ends.size else 0, _PIECE_BITS):
            end = start + _PIECE_BITS
            within = slice(np.searchsorted(ends, start), np.searchsorted(ends, end) + 1)
            counts = np.diff(ends[within].clip(start, end), prepend=start)
            yield np.repeat(symbols[within], counts.astype(np.intp))
