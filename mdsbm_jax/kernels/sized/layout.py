"""Edges as the passes read them: twice, by sender and by receiver, in tiles of whole rows.

A tile is small enough to stay in cache, and no temporary of a pass is larger than a tile's.
Shapes are rounded up to a few sizes, so that compiled code serves other networks too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import DTypeLike, NDArray

from mdsbm_jax.kernels.step import Held, rounded_up

SILENT = 0.0
"""In place of a weight: an edge whose weight says nothing."""
HIDDEN = -1.0
"""In place of a weight: a pair that was not observed."""

CPU_TILE, ACCELERATOR_TILE = 2**12, 2**22
"""The most entries in a tile, unless one row has more."""

_LEAST_TILE = 2**10  # below this, starting a tile costs more than its entries
_TILES_PER_LAYER = 4  # a layer's last tile is half empty on average, so it should have several
_SPARE_ROWS = 1.1  # times the rows that a tile holds on average
_FREE_ENTRIES = 2**19  # up to this many, spare capacity costs nothing, since it is never visited


class Side(NamedTuple):
    """One layer's entries, sorted by the node whose row they are in."""

    starts: NDArray[np.integer]  # (n + 1,): where each row begins
    partners: NDArray[np.integer]
    weights: NDArray[np.floating]  # or SILENT, or HIDDEN
    logs: NDArray[np.floating]  # of the weights; 0 where there is none


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tiles:
    """A network as the passes take it, first in senders' rows and then in receivers'."""

    rows: Int[Held, "tiles entries"]  # counted from the tile's first node; `height` is padding
    partners: Int[Held, "tiles entries"]
    weights: Float[Held, "tiles entries"]
    logs: Float[Held, "tiles entries"]
    spans: Int[Held, "tiles 3"]  # the layer, the first node, and the number of rows
    sides: Int[Held, " 3"]  # the senders' first tile, the receivers' first, and the end of those
    constant: Float[Held, " 1"]  # -sum of log x, which completes the density of the shares
    height: int = field(metadata={"static": True})
    n_layers: int = field(metadata={"static": True})
    n_padded: int = field(metadata={"static": True})


class Shape(NamedTuple):
    n_layers: int
    n_nodes: int
    n_padded: int  # with room for a whole tile after the last node
    entries: int
    height: int
    capacity: int
    cuts: list[tuple[int, int, int, int]]  # each tile's side, layer, first node and end

    def n_bytes(self, dtype: DTypeLike) -> int:
        return self.capacity * self.entries * (8 + 2 * np.dtype(dtype).itemsize)


def shape_for(starts: Sequence[Sequence[NDArray[np.integer]]], most_entries: int) -> Shape:
    """The shape of the tiles, given where each row's entries begin as `starts[side][layer]`."""
    n, n_layers = len(starts[0][0]) - 1, len(starts[0])
    per_layer = sum(int(layer[-1]) for layer in starts[0]) / n_layers
    longest = max(int(np.diff(layer).max()) for side in starts for layer in side)
    wanted = np.clip(per_layer / _TILES_PER_LAYER, _LEAST_TILE, most_entries)
    entries = rounded_up(max(wanted, longest))
    n_padded = rounded_up(n, 1 if n <= _LEAST_TILE else 8)
    rows = _SPARE_ROWS * entries * n / max(per_layer, 1)
    height = min(n_padded, rounded_up(rows, 1 if n <= _LEAST_TILE else 4))
    cuts = [(side, *cut) for side in (0, 1) for cut in _cut(starts[side], entries, height)]
    capacity = max(rounded_up(len(cuts), 8), _FREE_ENTRIES // entries)
    return Shape(n_layers, n, n_padded + height, entries, height, capacity, cuts)


def _cut(
    starts: Sequence[NDArray[np.integer]], entries: int, height: int
) -> Iterator[tuple[int, int, int]]:
    for layer, begins in enumerate(starts):
        first = 0
        while first < len(begins) - 1:
            ahead = begins[first : first + height + 1] - begins[first]
            end = first + int(np.searchsorted(ahead, entries, "right")) - 1
            yield layer, first, end
            first = end


def empty_tiles(shape: Shape, dtype: DTypeLike, allocate: Any) -> Tiles:
    """Tiles to `fill`, a layer at a time. Those beyond the ones in use are never read."""
    size, spans = (shape.capacity, shape.entries), np.zeros((shape.capacity, 3), np.int32)
    side, layer, first, end = np.transpose(shape.cuts)
    spans[: len(side)] = np.transpose([layer, first, end - first])
    sides = np.searchsorted(side, range(3)).astype(np.int32)
    rows, partners, weights, logs = (allocate(size, t) for t in (np.int32, np.int32, dtype, dtype))
    fixed = shape.height, shape.n_layers, shape.n_padded
    return Tiles(rows, partners, weights, logs, spans, sides, np.zeros(1), *fixed)


def fill(tiles: Tiles, side: int, layer: int, entries: Side) -> None:
    begin, end = tiles.sides[side : side + 2]
    for index in begin + np.flatnonzero(tiles.spans[begin:end, 0] == layer):
        _, first, n_rows = tiles.spans[index]
        starts = entries.starts[first : first + n_rows + 1]
        here = slice(starts[0], starts[-1])
        rows = np.repeat(np.arange(n_rows, dtype=np.int32), np.diff(starts))
        for array, values, padding in (
            (tiles.rows, rows, tiles.height),
            (tiles.partners, entries.partners[here], 0),
            (tiles.weights, entries.weights[here], SILENT),
            (tiles.logs, entries.logs[here], 0),
        ):
            array[index, : len(rows)] = values
            array[index, len(rows) :] = padding
