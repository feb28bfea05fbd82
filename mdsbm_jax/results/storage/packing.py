"""Large arrays of floats in fewer bytes, where `results.rounding` lets that be done exactly."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.results import rounding

IN_PARTS = np.dtype("<u2")
"""The type of probabilities that are saved as whole `rounding.PARTS`."""

_FIRST_LOOK = 1000  # numbers, by which most arrays that cannot be packed are known at once


def packed(array: NDArray[Any]) -> NDArray[Any]:
    """The array in the smallest form from which `unpacked` gives it back, bit for bit."""
    if array.dtype != np.float64 or array.size <= rounding.LARGE:
        return array
    first = array.flat[:_FIRST_LOOK]
    for form in (_in_parts, _in_single_precision):
        with np.errstate(all="ignore"):
            if _is_kept(first, form(first)) and _is_kept(array, small := form(array)):
                return small
    return array


def unpacked(array: NDArray[Any]) -> NDArray[np.float64]:
    """The floats that a saved array stands for."""
    return array / rounding.PARTS if array.dtype == IN_PARTS else np.asarray(array, np.float64)


def _in_parts(array: NDArray[np.float64]) -> NDArray[np.uint16]:
    return np.rint(array * rounding.PARTS).astype(IN_PARTS)


def _in_single_precision(array: NDArray[np.float64]) -> NDArray[np.float32]:
    return array.astype(np.float32)


def _is_kept(array: NDArray[np.float64], small: NDArray[Any]) -> bool:
    return np.array_equal(unpacked(small).view(np.int64), array.view(np.int64))
