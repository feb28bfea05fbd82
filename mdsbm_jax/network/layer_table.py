"""Tables of layers by nodes, which leave out the nodes that are absent from a layer.

One node in one layer is a row, and has the number layer * n + node. In data by product or by year,
most of the S n rows have no edge, so neither memory nor time may depend on S n.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.arrays import freeze
from mdsbm_jax.network.pairs import Indices, first_of_each

_SPARSE = 16  # with more cells than this for each entry, sorting or searching beats a full array
_PIECE = 2**18  # entries handled at a time


@dataclass(frozen=True, eq=False)
class RowIndex:
    """The rows that a table stores: those that are listed, or all of them."""

    shape: tuple[int, int]  # (S, n)
    listed: NDArray[np.int64] | None = None  # rising

    def __post_init__(self) -> None:
        freeze(self.listed)

    @cached_property
    def _bounds(self) -> list[int]:
        firsts = np.arange(self.shape[0] + 1) * self.shape[1]
        return (firsts if self.listed is None else np.searchsorted(self.listed, firsts)).tolist()

    @property
    def size(self) -> int:
        """The number of stored rows."""
        return self._bounds[-1]

    def span(self, layer: int) -> slice:
        """Where a layer lies among the stored rows."""
        return slice(self._bounds[layer], self._bounds[layer + 1])

    def nodes(self, layer: int) -> Indices:
        """The nodes that are stored for a layer, in rising order."""
        n = self.shape[1]
        return np.arange(n) if self.listed is None else self.listed[self.span(layer)] - layer * n

    def places(self, layer: int, nodes: Indices) -> Indices:
        """The position of each given node in `self.nodes(layer)`, or -1 if it is not there."""
        if self.listed is None:
            return nodes
        stored, n = self.nodes(layer), self.shape[1]
        if n <= _SPARSE * np.size(nodes):
            place = np.full(n, -1)
            place[stored] = np.arange(len(stored))
            return place[nodes]
        found = np.searchsorted(stored, nodes)
        return np.where(np.append(stored, -1)[found] == nodes, found, -1)

    def gather(self, rows: Indices, values: NDArray[Any]) -> NDArray[Any]:
        """Move values from some rising rows to the stored rows, with 0 where none is given."""
        if self.listed is None:
            if len(rows) == self.size:
                return values
            moved = np.zeros(self.size, values.dtype)
            moved[rows] = values
            return moved
        found = np.searchsorted(rows, self.listed).clip(max=len(rows) - 1)
        return np.where(rows[found] == self.listed, values[found], 0)


@dataclass(frozen=True, eq=False)
class LayerTable:
    """An (S, n) table that stores only some rows. It is indexed and summed as an array is.

    `table[layer]` is (n,), `table[layer, nodes]` has a value for each node, and a list or a slice
    of layers gives a dense (layers, n) array.

    >>> table = LayerTable(RowIndex((2, 3), np.array([1, 5])), np.array([7, 2]))
    >>> table[1].tolist(), table[0, np.array([2, 1])].tolist(), table.sum(axis=1).tolist()
    ([0, 0, 2], [0, 7], [7, 2])
    """

    rows: RowIndex
    values: NDArray[Any]  # one for each stored row
    fill: int = 0  # the value of the other rows

    def __post_init__(self) -> None:
        freeze(self.values)

    @classmethod
    def whole(cls, array: NDArray[Any]) -> "LayerTable":
        """The table that stores all of an (S, n) array."""
        return cls(RowIndex((len(array), array.shape[1])), array.reshape(-1))

    def stored(self, layer: int) -> NDArray[Any]:
        """The values of `rows.nodes(layer)`."""
        return self.values[self.rows.span(layer)]

    def __getitem__(self, key: Any) -> NDArray[Any]:
        if self.rows.listed is None:
            return self.values.reshape(self.rows.shape)[key]
        n_layers, n = self.rows.shape
        if isinstance(key, tuple):
            layer, nodes = key
            layer = range(n_layers)[layer]
            if isinstance(nodes, slice):
                return self[layer][nodes]
            padded = np.append(self.stored(layer), self.values.dtype.type(self.fill))
            return padded[self.rows.places(layer, nodes)]
        layers = np.arange(n_layers)[key]
        dense = np.full((layers.size, n), self.fill, self.values.dtype)
        for row, layer in zip(dense, layers.ravel().tolist(), strict=True):
            row[self.rows.nodes(layer)] = self.stored(layer)
        return dense.reshape(*layers.shape, n)

    def sum(self, axis: int | None = None) -> Any:
        """The sum of the stored values: of all, for each node (0), or for each layer (1)."""
        layers = range(self.rows.shape[0])
        if axis is None:
            return self.values.sum()
        return self.over(layers) if axis == 0 else np.array([self.stored(s).sum() for s in layers])

    def over(self, layers: Iterable[int]) -> NDArray[Any]:
        """(n,): each node's sum of its stored values in some layers."""
        total = np.zeros(self.rows.shape[1], np.result_type(self.values, np.int64))
        for layer in layers:
            nodes = slice(None) if self.rows.listed is None else self.rows.nodes(layer)
            total[nodes] += self.stored(layer)
        return total


def marked(shape: tuple[int, int], entries: Sequence[tuple[Indices, Indices]]) -> LayerTable:
    """The table that is true at some entries, which are given as lists of layers and of nodes."""
    pieces = (
        layers[start : start + _PIECE] * np.int64(shape[1]) + nodes[start : start + _PIECE]
        for layers, nodes in entries
        for start in range(0, len(layers), _PIECE)
    )
    if shape[0] * shape[1] <= _SPARSE * sum(len(layers) for layers, _ in entries):
        is_marked = np.zeros(shape[0] * shape[1], dtype=bool)
        for rows in pieces:
            is_marked[rows] = True
        return LayerTable(RowIndex(shape), is_marked)
    rising = np.sort(np.concatenate([np.zeros(0, np.int64), *pieces]))
    listed = rising[first_of_each(rising)]
    return LayerTable(RowIndex(shape, listed), np.ones(len(listed), dtype=bool))


def rows_to_store(shape: tuple[int, int], entries: Sequence[tuple[Indices, Indices]]) -> RowIndex:
    """The rows of some entries, or all rows if a list would leave out no more than half."""
    table = marked(shape, entries)
    if table.rows.listed is not None or 2 * np.count_nonzero(table.values) >= table.rows.size:
        return table.rows
    return RowIndex(shape, np.flatnonzero(table.values))
