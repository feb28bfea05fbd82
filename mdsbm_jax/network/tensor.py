"""A network as an (S, n, n) array, which is read and checked a tile of rows at a time."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.arrays import frozen
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.pairs import Pairs, Shape, concatenated

TILE_CELLS = 2**18
"""Cells handled at a time on the host: few enough to stay in the processor's cache."""

RowReader = Callable[[int, int, int], ArrayLike]


@dataclass(frozen=True, eq=False)
class Tensor:
    """A network as the array that was given, whose values are checked only as rows are read.

    The weights may still hold self-loops, and any value at all on the unknown pairs.
    """

    nodes: tuple[str, ...]
    layers: tuple[str, ...]
    weights: NDArray[Any]
    present: NDArray[np.bool_] | None = None  # false on the diagonal
    unknown: NDArray[np.bool_] | None = None  # false on the diagonal, and true somewhere

    @property
    def shape(self) -> Shape:
        return len(self.layers), len(self.nodes), len(self.nodes)

    @property
    def float_type(self) -> type[np.floating]:
        return np.float32 if self.weights.dtype == np.float32 else np.float64

    def given_rows(self, layer: int, span: slice, transposed: bool) -> NDArray[Any]:
        return rows_of(self.weights, layer, span, transposed)

    def rows(self, layer: int, span: slice, transposed: bool = False) -> NDArray[np.floating]:
        """A checked, writable copy of some rows (or columns), 0 on self-loops and unknown pairs."""
        given = self.given_rows(layer, span, transposed)
        kind = np.float32 if given.dtype == np.float32 else np.float64
        tile: NDArray[Any] = np.array(given, dtype=kind, order="C")
        if self.unknown is not None:
            np.putmask(tile, rows_of(self.unknown, layer, span, transposed), 0)
        if not (tile.min() >= 0 and tile.max() < np.inf):
            row, column = np.argwhere(~(np.isfinite(tile) & (tile >= 0)))[0]
            i, j = (column, span.start + row) if transposed else (span.start + row, column)
            raise InputError(
                f"The weight at [{layer}, {i}, {j}] (layer {self.layers[layer]!r}, from "
                f"{self.nodes[i]!r} to {self.nodes[j]!r}) is {tile[row, column]}. Weights must "
                "be finite and not negative: correct it, or use 0 for no edge."
            )
        np.fill_diagonal(tile[:, span], 0)
        if self.present is not None:
            marked = rows_of(self.present, layer, span, transposed)
            for row, column in np.argwhere((tile > 0) & ~marked)[:1]:
                i, j = (column, span.start + row) if transposed else (span.start + row, column)
                raise InputError(
                    f"The edge at [{layer}, {i}, {j}] has a positive weight, but `present` is "
                    "false there. Mark it as present, or set its weight to 0."
                )
        return tile

    def count_self_loops(self) -> int:
        return int(np.count_nonzero(self.weights.diagonal(axis1=1, axis2=2)))

    def activity(self) -> NDArray[np.float64]:
        """The weight that each node sends and receives, over all layers."""
        total = np.zeros(len(self.nodes))
        with np.errstate(over="ignore"):
            for layer, span in tiles(*self.shape[:2]):
                rows = self.rows(layer, span)
                total[span] += rows.sum(axis=1, dtype=np.float64)
                total += rows.sum(axis=0, dtype=np.float64)
        return total

    def unknown_pairs(self) -> Pairs | None:
        if self.unknown is None:
            return None
        return concatenated(
            _listed(self.unknown[layer, span], layer, span)
            for layer, span in tiles(*self.shape[:2])
        )

    def edge_tiles(self) -> Iterator[tuple[Pairs, NDArray[np.float64]]]:
        """Yield the pairs that have an edge, and their weights, a tile of rows at a time."""
        for layer, span in tiles(*self.shape[:2]):
            rows = self.rows(layer, span)
            positive = rows > 0
            yield _listed(positive, layer, span), rows[positive].astype(np.float64)

    def edges(self) -> Edges:
        """Return the positive weights as a sorted list of edges."""
        found = ((*pairs, weight) for pairs, weight in self.edge_tiles())
        layers, source, target, weight = map(np.concatenate, zip(*found, strict=True))
        return Edges(self.nodes, self.layers, layers, source, target, weight, self.unknown_pairs())


class FetchedRows(Tensor):
    """A tensor whose rows come from a function, and are all held only if `weights` is asked for."""

    _get_rows: RowReader
    _lock: threading.Lock

    def __init__(self, get_rows: RowReader, nodes: tuple[str, ...], layers: tuple[str, ...]):
        vars(self).update(nodes=nodes, layers=layers, _get_rows=get_rows, _lock=threading.Lock())

    @cached_property
    def weights(self) -> NDArray[Any]:
        everything = slice(0, len(self.nodes))
        return frozen(np.array([self.rows(layer, everything) for layer in range(len(self.layers))]))

    def given_rows(self, layer: int, span: slice, transposed: bool) -> NDArray[Any]:
        if transposed:
            raise InputError(
                "A network made by from_rows supplies only what nodes send. For shares of what "
                "is received, supply the transposed rows and keep direction='out'."
            )
        with self._lock:  # blocks are converted in several threads
            tile = np.array(self._get_rows(layer, span.start, span.stop))
        wanted = span.stop - span.start, len(self.nodes)
        if tile.shape != wanted or tile.dtype.kind not in "biuf":
            raise InputError(
                f"get_rows({layer}, {span.start}, {span.stop}) returned {tile.dtype} of shape "
                f"{tile.shape}. It must return numbers of shape {wanted}."
            )
        return tile


def rows_of(array: NDArray[Any], layer: int, span: slice, transposed: bool) -> NDArray[Any]:
    """A view of some rows, or columns, of one layer."""
    return (array[layer].T if transposed else array[layer])[span]


def tiles(n_layers: int, n_nodes: int, rows: range | None = None) -> Iterator[tuple[int, slice]]:
    """Yield the (layer, rows) of each tile of a tensor, with about `TILE_CELLS` cells in each."""
    rows = range(n_nodes) if rows is None else rows
    height = max(16, TILE_CELLS // n_nodes)
    for layer in range(n_layers):
        for start in range(rows.start, rows.stop, height):
            yield layer, slice(start, min(start + height, rows.stop))


def _listed(marked: NDArray[np.bool_], layer: int, span: slice) -> Pairs:
    i, j = np.nonzero(marked)
    return Pairs(np.full(len(i), layer, np.int32), span.start + i, j).narrowed()
