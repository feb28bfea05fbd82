"""Checks on the arrays and the names that a `Multiplex` is given."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdsbm_jax.errors import InputError, count, some

COPY_LIMIT = 128 * 2**20
NO_EDGES = "The network has no edges: every weight off the diagonal is 0. Check the weights."


def is_left_in_place(n_bytes: int) -> bool:
    """Return whether an array is so large that it is read where it is, instead of copied."""
    return n_bytes > COPY_LIMIT


def names(given: Iterable[object] | None, length: int, kind: str) -> tuple[str, ...]:
    """Return checked node or layer names as text. The default is "0", "1", and so on."""
    if isinstance(given, str):
        given = [given]
    texts = tuple(map(str, range(length) if given is None else given))
    if len(texts) != length:
        raise InputError(
            f"Got {count(len(texts), f'{kind} name')} for {count(length, kind)}. "
            f"Give one name for each {kind}."
        )
    if given is not None and len(set(texts)) < length:
        repeated = [repr(name) for name, times in Counter(texts).items() if times > 1]
        raise InputError(f"The {kind} names {some(repeated)} are repeated. Make them unique.")
    return texts


def as_weights(
    values: Any, unknown: ArrayLike | None = None
) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """Return checked, read-only weights and the mask of unknown pairs, or None if there is none.

    The masked cells of a masked array count as unknown.
    """
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        with suppress(ValueError):  # layers of different sizes are refused below
            values = np.ma.stack(values)
    array, hidden = _tensor(values, "weights"), None
    if unknown is not None:
        hidden = _mask(unknown, "unknown", array.shape, for_every_layer=True)
    if np.ma.is_masked(values):
        masked = np.ma.getmaskarray(values).reshape(array.shape)
        hidden = masked if hidden is None else hidden | masked
    if hidden is None:
        return array, None
    loops = np.nonzero(hidden.diagonal(axis1=1, axis2=2) & (array.diagonal(axis1=1, axis2=2) != 0))
    if len(loops[0]):  # a self-loop is no pair, but what lies under the mask must not be seen
        array = array.copy()
        array[loops[0], loops[1], loops[1]] = 0
    hidden = cleared(hidden, np.bool_)
    return frozen(array), hidden if hidden.any() else None


def as_presence(
    present: ArrayLike, shape: tuple[int, ...], unknown: NDArray[np.bool_] | None = None
) -> NDArray[np.bool_]:
    """Return a checked copy of `present`, which is false on self-loops and unknown pairs."""
    return cleared(_mask(present, "present", shape), np.bool_, unknown)


def _tensor(values: ArrayLike, name: str) -> NDArray[Any]:
    """A read-only (S, n, n) array of real numbers."""
    try:
        array = np.asarray(np.ma.filled(values, 0) if np.ma.isMaskedArray(values) else values)
        if array.dtype.kind in "OV":
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"`{name}` is not an array of numbers with layers of one size ({error}). "
            "Use `read` for files, tables, sparse matrices and graphs."
        ) from None
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"`{name}` must hold real numbers, not {array.dtype}. Use `read` for files and tables."
        )
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2]:
        raise InputError(
            f"`{name}` has shape {array.shape}, but layers must be square: (S, n, n) or (n, n). "
            "If the layers are on the last axis, move them first with np.moveaxis(a, -1, 0)."
        )
    if array.size == 0:
        raise InputError(NO_EDGES)
    array = array.reshape((1, *array.shape)) if array.ndim == 2 else array.view()
    if not is_left_in_place(array.nbytes):
        array = array.copy()
    return frozen(array)


def _mask(
    values: ArrayLike, name: str, shape: tuple[int, ...], for_every_layer: bool = False
) -> NDArray[np.bool_]:
    mask = _tensor(values, name)
    if for_every_layer and np.ndim(values) == 2 and mask.shape[1:] == shape[1:]:
        mask = np.broadcast_to(mask, shape)
    if mask.shape != shape:
        raise InputError(f"`{name}` has shape {mask.shape}. Give it the weights' shape, {shape}.")
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise InputError(f"`{name}` must hold only true and false, or 1 and 0.")
    return mask.astype(bool, copy=False)


def cleared(
    tensor: NDArray[Any], dtype: type[np.generic], unknown: NDArray[np.bool_] | None = None
) -> NDArray[Any]:
    """A read-only copy with 0 on the diagonal and on unknown pairs."""
    copy = np.array(tensor, dtype=dtype, order="C")
    for layer in copy:
        np.fill_diagonal(layer, 0)
    if unknown is not None:
        np.putmask(copy, unknown, 0)
    return frozen(copy)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Make an array read-only, and return it."""
    freeze(array)
    return array


def freeze(*arrays: NDArray[Any] | None) -> None:
    """Make each array read-only, skipping any None."""
    for array in arrays:
        if array is not None:
            array.flags.writeable = False
