"""Lends numpy arrays to C, which trusts their type and layout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeplc._core._native import ffi

_C_TYPES = {
    np.dtype(np.uint8): "uint8_t[]",
    np.dtype(np.int16): "int16_t[]",
    np.dtype(np.int32): "int32_t[]",
    np.dtype(np.int64): "int64_t[]",
    np.dtype(np.uint64): "uint64_t[]",
    np.dtype(np.float32): "float[]",
    np.dtype(np.float64): "double[]",
    np.dtype(np.complex64): "float[]",
}


def pointer(array: NDArray[Any]) -> Any:
    """A typed pointer to a contiguous array. cffi refuses a strided one, or the wrong type."""
    return ffi.from_buffer(_C_TYPES[array.dtype], array)
