"""Lists of ordered pairs of nodes in layers, and the sorting and searching that they need."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count

Indices = NDArray[np.integer]
Shape = tuple[int, int, int]  # (S, n, n)


class Pairs(NamedTuple):
    """A list of (layer, source, target) triples, which can index an (S, n, n) array.

    The number of pairs is `len(pairs.layer)`.
    """

    layer: Indices
    source: Indices
    target: Indices

    def take(self, chosen: Any) -> "Pairs":
        """The pairs that a mask, a slice or positions choose."""
        return Pairs(self.layer[chosen], self.source[chosen], self.target[chosen])

    def reversed(self) -> "Pairs":
        return Pairs(self.layer, self.target, self.source)

    def followed_by(self, other: "Pairs") -> "Pairs":
        """Return these pairs and then the others, as one list."""
        return Pairs(*map(np.concatenate, zip(self, other, strict=True)))

    def narrowed(self) -> "Pairs":
        """The same pairs as int32."""
        return Pairs(*(np.asarray(part, dtype=np.int32) for part in self))

    def cells(self, shape: Shape) -> NDArray[Any]:
        """Return each pair's position in the flattened (S, n, n) array, which is its sort key."""
        n_layers, n, _ = shape
        if n_layers * n * n >= 2**63:
            raise InputError(
                f"A network of {count(n, 'node')} and {count(n_layers, 'layer')} has too many "
                "pairs to number. Check the source, target and layer columns."
            )
        cells = np.multiply(self.layer, n, dtype=np.int32 if n_layers * n * n < 2**31 else np.int64)
        cells += self.source
        cells *= n
        cells += self.target
        return cells

    def span(self, layer: int, senders: slice | None = None) -> slice:
        """Return the slice of a sorted list that holds one layer, or some of its senders."""
        start, stop = _positions(self.layer, layer, layer + 1)
        if senders is None:
            return slice(start, stop)
        first, last = _positions(self.source[start:stop], senders.start, senders.stop)
        return slice(start + first, start + last)


def _positions(rising: Indices, low: int, high: int) -> list[int]:
    # With another type, NumPy would convert the whole array before it searched.
    return np.searchsorted(rising, np.array([low, high], rising.dtype)).tolist()


def in_layer(pairs: Pairs | None, layer: int) -> Pairs:
    """Return the pairs of a sorted list that lie in one layer. None counts as an empty list."""
    return Pairs(*np.zeros((3, 0), np.int32)) if pairs is None else pairs.take(pairs.span(layer))


def from_cells(cells: NDArray[Any], shape: Shape) -> Pairs:
    """The inverse of `Pairs.cells`, as int32."""
    n = shape[1]
    rows = cells // n
    target = (cells - rows * n).astype(np.int32)
    layer = rows // n
    rows -= layer * n
    return Pairs(layer, rows, target).narrowed()


def concatenated(parts: Iterable[Pairs | None]) -> Pairs | None:
    """Join lists of pairs into one. Return None if they hold no pair."""
    given = [part for part in parts if part is not None and len(part.layer)]
    if len(given) <= 1:
        return given[0] if given else None
    return Pairs(*map(np.concatenate, zip(*given, strict=True)))


def distinct(pairs: Pairs | None, shape: Shape) -> Pairs | None:
    """Return the pairs sorted, without repeats or self-loops, or None if no pair is left."""
    if pairs is None:
        return None
    cells = np.sort(pairs.cells(shape)[pairs.source != pairs.target])
    return from_cells(cells[first_of_each(cells)], shape) if len(cells) else None


def first_of_each(rising: NDArray[Any]) -> NDArray[np.bool_]:
    """Which entries of a sorted array differ from the one before."""
    first = np.ones(len(rising), dtype=bool)
    np.not_equal(rising[1:], rising[:-1], out=first[1:])
    return first


def renumbered(codes: Indices) -> tuple[Indices, Indices]:
    """Return the different codes in rising order, and which of them each entry has, as int32.

    Codes that lie close together are marked in a table, which is much faster than sorting.

    >>> [part.tolist() for part in renumbered(np.array([7, 5, 7]))]
    [[5, 7], [1, 0, 1]]
    """
    low, high = (int(codes.min()), int(codes.max())) if len(codes) else (0, 0)
    if high - low > 4 * len(codes):
        values, inverse = np.unique(codes, return_inverse=True)
        return values, inverse.astype(np.int32)
    codes = codes - low if low else codes
    used = np.zeros(high - low + 1, dtype=bool)
    used[codes] = True
    if used.all():
        return np.arange(low, high + 1), codes.astype(np.int32, copy=False)
    return np.flatnonzero(used) + low, (np.cumsum(used, dtype=np.int32) - 1)[codes]


def among(cells: NDArray[Any], rising: NDArray[Any]) -> NDArray[np.bool_]:
    """Return which of `cells` occur in the sorted array `rising`."""
    if not len(rising):
        return np.zeros(len(cells), dtype=bool)
    return rising.take(np.searchsorted(rising, cells), mode="clip") == cells
