"""Sudden steps in real samples. csrc/include/api_steps.h says what the call means."""

import numpy as np
from numpy.typing import NDArray

from edgeplc._core._native import lib
from edgeplc._core.buffers import pointer


def find_steps(samples: NDArray[np.float32], min_size: float) -> NDArray[np.int64]:
    places = np.empty(samples.size // lib.STEPS_BLOCK + 1, np.int64)
    return places[: lib.steps_find(pointer(samples), samples.size, min_size, pointer(places))]
