"""Edges as the passes read them: twice, by sender and by receiver, in tiles of whole rows.

A *row* is a node in a layer in which it has an edge or an unknown pair. The rows of all layers
stand in one sequence, so nothing is stored or computed for a node where it is absent.

A *tile* lists some rows, with their entries on one side. It is small enough to stay in cache, and
no temporary of a pass is larger than a tile's. It consists of *slabs* of equal depth, each of which
lies in one layer and so has one set of parameters. Where layers are large, a tile is one slab.
Where they are small, it spans several layers, so that there are about edges / entries tiles.
A row that has no entry on a side, such as a node that only receives, is in none of that side's.

Shapes are rounded up to a few sizes, so that compiled code serves other networks too.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import DTypeLike, NDArray

from mdsbm_jax.kernels.sized.panels import Panels
from mdsbm_jax.kernels.step import Held, rounded_up

Indices = NDArray[np.integer]

SILENT = 0.0
"""In place of a weight: an edge whose weight says nothing."""
HIDDEN = -1.0
"""In place of a weight: a pair that was not observed."""

CPU_TILE, ACCELERATOR_TILE = 2**12, 2**19
"""The most entries in a tile, unless one row has more."""

_LEAST_TILE = 2**10  # below this, starting a tile costs more than its entries
_PIECES = 4  # a stretch's last tile or slab is half empty on average, so it should have several
_DEPTHS = 8, 128  # of slabs that share a tile: deeper ones would add padding, and save no time
_ROW_ENTRIES = 4  # where rows have fewer on average they would fill the cache, so tiles are smaller
_SPARE_ROWS = 1.1  # times the rows that a tile holds on average
_FREE_ENTRIES = 2**19  # up to this many, spare capacity costs nothing, since it is never visited


class Rows(NamedTuple):
    """The rows of a network, by layer and then by node."""

    firsts: Indices  # (S + 1,): where each layer's rows begin
    nodes: Indices  # (rows,)
    n_nodes: int

    @property
    def n_layers(self) -> int:
        return len(self.firsts) - 1

    @property
    def layers(self) -> Indices:
        """The layer of each row."""
        return np.repeat(np.arange(self.n_layers), np.diff(self.firsts))

    def span(self, layer: int) -> slice:
        return slice(self.firsts[layer], self.firsts[layer + 1])


class Side(NamedTuple):
    """One layer's entries, sorted by their rows, which count from the layer's first."""

    starts: Indices  # where each row begins, and where the last ends
    partners: Indices
    weights: NDArray[np.floating]  # or SILENT, or HIDDEN
    logs: NDArray[np.floating]  # of the weights; 0 where there is none


class Listed(NamedTuple):
    """The edges and the unknown pairs as one list, by the rows of their ends."""

    source: Int[Held, " pairs"]
    target: Int[Held, " pairs"]
    weights: Float[Held, " pairs"]  # or SILENT, or HIDDEN
    values: Float[Held, "covariates pairs"]


class Covariates(NamedTuple):
    """A network's covariates, standardised, in the three orders in which they are read."""

    panels: Panels  # of all pairs
    of_entries: Float[Held, "covariates tiles entries"]
    listed: Listed


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tiles:
    """A network as the passes take it, first with rows as senders and then as receivers.

    With an `axis`, these are one device's part of the tiles, and the devices along that axis of
    the mesh add up what they find.
    """

    rows: Int[Held, "tiles entries"]  # a place in the tile's `owners`; `height` is padding
    partners: Int[Held, "tiles entries"]  # the row of the other end
    weights: Float[Held, "tiles entries"]
    logs: Float[Held, "tiles entries"]
    owners: Int[Held, "tiles height"]  # the tile's rows, padded with the last row of all
    layers: Int[Held, "tiles slabs"]
    sides: Int[Held, " 3"]  # the senders' first tile, the receivers' first, and the end of those
    row_layers: Int[Held, " rows"]
    row_nodes: Int[Held, " rows"]  # for padding, a number beyond all the nodes
    constant: Float[Held, " 1"]  # -sum of log x, which completes the density of the shares
    slabs: int = field(metadata={"static": True})
    depth: int = field(metadata={"static": True})
    axis: str | None = field(default=None, metadata={"static": True})
    is_weighted: bool = field(default=True, metadata={"static": True})  # some weight is not SILENT
    covariates: Covariates | None = None

    @property
    def height(self) -> int:
        """The rows that a tile has room for."""
        return self.slabs * self.depth


class Queue(NamedTuple):
    """The rows that have entries on one side, in the order in which the tiles take them.

    Each layer is padded, so that no slab has two layers.
    """

    firsts: Indices  # (S + 1,): the place at which each layer begins
    rows: Indices  # the row at each place, and -1 for padding
    starts: Indices  # where the entries of each place begin, and where the last ends
    cuts: Indices  # each tile's first place, and the end of the last


class Shape(NamedTuple):
    """Where every row and entry goes."""

    rows: Rows
    queues: Sequence[Queue]  # of the senders and of the receivers
    entries: int
    slabs: int
    depth: int
    n_parts: int = 1  # among which the tiles are divided

    @property
    def n_padded(self) -> int:
        """The number of nodes, with padding."""
        return padded(self.rows.n_nodes)

    @property
    def n_rows(self) -> int:
        """The number of rows, with padding, to which the last always belongs."""
        return padded(len(self.rows.nodes)) + 1

    @property
    def places(self) -> Indices:
        """Where the network's own rows stand among those."""
        return np.arange(len(self.rows.nodes))

    @property
    def capacity(self) -> int:
        """The tiles that each part has room for."""
        used = sum(-(-(len(x.cuts) - 1) // self.n_parts) for x in self.queues)
        return max(rounded_up(used, 8), _FREE_ENTRIES // self.entries // self.n_parts)

    def n_bytes(self, dtype: DTypeLike) -> int:
        """The size of one part."""
        tile = self.entries * (8 + 2 * np.dtype(dtype).itemsize) + 4 * self.slabs * self.depth
        return self.capacity * tile + 8 * self.n_rows

    def own_cuts(self, side: int, part: int) -> Indices:
        """The `cuts` of one part, which takes every side's tiles in equal stretches."""
        cuts = self.queues[side].cuts
        begin, end = (len(cuts) - 1) * np.array([part, part + 1]) // self.n_parts
        return cuts[begin : end + 1]


def shape_for(rows: Rows, lengths: Indices, most_entries: int) -> Shape:
    """The shape of the tiles, given the number of entries in each row as `lengths[side, row]`."""
    total, n_rows = int(lengths[0].sum()), int(np.count_nonzero(lengths, axis=1).max())
    most = most_entries * min(1, total / (_ROW_ENTRIES * n_rows))
    entries = rounded_up(max(min(total / _PIECES, most), _LEAST_TILE, lengths.max()))
    wanted = min(_SPARE_ROWS * entries * n_rows / total, most_entries / _ROW_ENTRIES)
    in_a_layer = n_rows / rows.n_layers
    steps = 1 if in_a_layer <= _LEAST_TILE else 4
    if rows.n_layers == 1 or total >= _PIECES * entries * rows.n_layers:
        slabs, depth = 1, min(padded(in_a_layer), rounded_up(wanted, steps))
    else:
        depth = int(np.clip(rounded_up(min(wanted, in_a_layer)) // _PIECES, *_DEPTHS))
        # A tile may begin within a slab, and each layer may end within one.
        slabs = rounded_up(min(wanted, n_rows) * (1 / depth + 0.5 / in_a_layer) + 1, steps)
    shape = Shape(rows, (), entries, slabs, depth)
    return shape._replace(queues=[_queue(shape, of_side) for of_side in lengths])


def _queue(shape: Shape, lengths: Indices) -> Queue:
    listed, unit = np.flatnonzero(lengths), _alignment(shape)
    counts = np.diff(before := np.searchsorted(listed, shape.rows.firsts))
    firsts = np.concatenate([[0], np.cumsum(-(-counts // unit) * unit)])
    places = np.arange(len(listed)) + np.repeat((firsts - before)[:-1], counts)
    rows, starts = np.full(firsts[-1], -1, np.int32), np.zeros(firsts[-1] + 1, np.int64)
    rows[places], starts[places + 1] = listed, lengths[listed]
    np.cumsum(starts, out=starts)
    return Queue(firsts, rows, starts, np.array([0, *_ends(shape, firsts, starts)]))


def padded(length: float) -> int:
    """The length to which an array over nodes or rows is padded."""
    return rounded_up(length, 1 if length <= _LEAST_TILE else 8)


def _alignment(shape: Shape) -> int:
    """Layers and slabs begin at multiples of this. A lone slab may begin at any place."""
    return shape.depth if shape.slabs > 1 else 1


def _ends(shape: Shape, firsts: Indices, starts: Indices) -> Iterator[int]:
    """Where each tile of one side ends: at its last row or entry, or with a lone slab's layer."""
    first, unit = 0, _alignment(shape)
    for stop in firsts[1:] if shape.slabs == 1 else firsts[-1:]:
        while first < stop:
            limit = min(first - first % unit + shape.slabs * shape.depth, stop)
            ahead = starts[first : limit + 1]
            first += int(np.searchsorted(ahead, ahead[0] + shape.entries, "right")) - 1
            yield first


def empty_tiles(shape: Shape, part: int, dtype: DTypeLike, allocate: Callable[..., Any]) -> Tiles:
    """A part's tiles to `fill`, a layer at a time. Those beyond the ones in use are never read."""
    sides = np.cumsum(
        [0, *(len(shape.own_cuts(side, part)) - 1 for side in (0, 1))], dtype=np.int32
    )
    row_layers, row_nodes = np.zeros((2, shape.n_rows), np.int32)
    row_nodes[:], places = shape.n_padded, shape.places
    row_layers[places], row_nodes[places] = shape.rows.layers, shape.rows.nodes
    size = shape.capacity, shape.entries
    rows, partners, weights, logs = (allocate(size, t) for t in (np.int32, np.int32, dtype, dtype))
    owners = np.full((shape.capacity, shape.slabs * shape.depth), shape.n_rows - 1, np.int32)
    layers = np.zeros((shape.capacity, shape.slabs), np.int32)
    tables = owners, layers, sides, row_layers, row_nodes, np.zeros(1)
    axis = "rows" if shape.n_parts > 1 else None
    return Tiles(rows, partners, weights, logs, *tables, shape.slabs, shape.depth, axis)


def fill(tiles: Tiles, shape: Shape, part: int, side: int, layer: int, entries: Side) -> None:
    """Write one side of a layer into those tiles of a part that hold some of its rows."""
    cuts, (firsts, queued, starts, _) = shape.own_cuts(side, part), shape.queues[side]
    begin, stop = firsts[layer : layer + 2]
    since = max(int(np.searchsorted(cuts, begin, "right")) - 1, 0)
    for turn in range(since, min(int(np.searchsorted(cuts, stop)), len(cuts) - 1)):
        index, first, end = tiles.sides[side] + turn, cuts[turn], cuts[turn + 1]
        low, high = max(first, begin), min(end, stop)
        here = slice(starts[low] - starts[begin], starts[high] - starts[begin])
        there = slice(starts[low] - starts[first], starts[high] - starts[first])
        rows = np.arange(low, high) - (first - first % _alignment(shape))
        tiles.owners[index, rows] = queued[low:high] % shape.n_rows  # so -1 is the last row
        tiles.layers[index, rows // shape.depth] = layer
        for array, values, padding in (
            (tiles.rows, np.repeat(rows, np.diff(starts[low : high + 1])), tiles.height),
            (tiles.partners, entries.partners[here] + np.int32(shape.rows.firsts[layer]), 0),
            (tiles.weights, entries.weights[here], SILENT),
            (tiles.logs, entries.logs[here], 0),
        ):
            array[index, there] = values
            if high == end:
                array[index, there.stop :] = padding
