"""What `joining.joined` does, for one large directed table: in steps, and with few copies."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.census import census
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.pairs import Indices, Pairs, Shape, from_cells
from mdsbm_jax.network.tensor import Tensor
from mdsbm_jax.readers.joining import Plan
from mdsbm_jax.readers.pieces import Options, Piece, Report

LARGE = 2**20
"""Rows, from which this is worth it."""

_STEP = 2**16  # rows at a time: few enough to stay in the processor's cache
_FULL = 4
"""With at most so many cells for each edge, an array is about as small as a list, and unsorted."""


def is_plain(piece: Piece, plan: Plan, options: Options) -> bool:
    """Whether a piece is large, directed and known, and has no more rows than pairs."""
    edges = piece.edges
    return (
        LARGE <= len(edges.weight) <= math.prod(_shape(plan))
        and not options.undirected
        and (piece.undirected is None or not piece.undirected.any())
        and edges.unknown is None
        and (options.missing == "absent" or not np.isnan(edges.weight).any())
    )


def as_tensor(piece: Piece, plan: Plan, report: Report) -> Tensor | None:
    """None if most cells would be empty, or if an edge is repeated."""
    shape = _shape(plan)
    if math.prod(shape) > _FULL * len(piece.edges.weight):
        return None
    weights, n_edges, n_loops = np.zeros(shape), 0, 0
    for cells, weight, kept, loops in _steps(piece.edges, plan):
        if not n_edges and (np.diff(np.sort(cells[kept])) == 0).any():
            return None
        weights.reshape(-1)[cells] = np.where(kept, weight, 0)
        n_edges, n_loops = n_edges + int(np.count_nonzero(kept)), n_loops + loops
    tensor = Tensor(plan[0].names, plan[1].names, weights)
    counted = census(tensor, checked=True)
    if counted.edges.sum() < n_edges:  # one edge was written over another
        return None
    report.census, report.self_loops = counted, n_loops
    report.count_weightless(piece.edges)
    return tensor


def as_edges(piece: Piece, plan: Plan, report: Report) -> Edges:
    """The piece gives up its own edges, so that their memory is free for sorting."""
    shape, length = _shape(plan), len(piece.edges.weight)
    report.count_weightless(piece.edges)
    cells, weight, end = np.empty(length, _cell_type(shape)), np.empty(length), 0
    for some_cells, some_weights, kept, loops in _steps(piece.edges, plan):
        start, end = end, end + int(np.count_nonzero(kept))
        cells[start:end], weight[start:end] = some_cells[kept], some_weights[kept]
        report.self_loops += loops
    piece.edges, some_weights = piece.edges.where(np.zeros(length, dtype=bool)), weight[:0].copy()
    cells, order = _sorted(cells[:end], math.prod(shape))
    weight = weight.take(order)
    del order
    names = plan[0].names, plan[1].names
    if (again := cells[1:] == cells[:-1]).any():
        among = _with_neighbours(again)
        sums = Edges(*names, *from_cells(cells[among], shape), weight[among]).summed()
        first = np.append(True, ~again)
        weight[among[first[among]]] = sums.weight
        cells = cells[first]
        weight = weight[first]
    report.repeated_rows = end - len(cells)
    pairs = Pairs(*(np.empty(len(cells), dtype=np.int32) for _ in range(3)))
    for part in _parts(len(cells)):
        pairs.layer[part], pairs.source[part], pairs.target[part] = from_cells(cells[part], shape)
    return Edges(*names, *pairs, weight)


def _parts(length: int) -> Iterator[slice]:
    return (slice(start, start + _STEP) for start in range(0, length, _STEP))


def _with_neighbours(alike: NDArray[np.bool_]) -> Indices:
    """The positions of the entries that are like the one before them or the one after."""
    return np.flatnonzero(np.append(alike, False) | np.append(False, alike))


def _shape(plan: Plan) -> Shape:
    return len(plan[1].names), len(plan[0].names), len(plan[0].names)


def _cell_type(shape: Shape) -> np.dtype:
    none = np.zeros(0, dtype=np.int32)
    return Pairs(none, none, none).cells(shape).dtype


def _steps(
    edges: Edges, plan: Plan
) -> Iterator[tuple[Indices, NDArray[np.float64], NDArray[np.bool_], int]]:
    """Some rows' new cells and weights, which of them are edges, and how many are self-loops."""
    nodes, layers = plan
    n = len(nodes.names)
    place, slabs = nodes.place, layers.place.astype(np.intp) * n
    for part in _parts(len(edges.weight)):
        source, target, weight = edges.source[part], edges.target[part], edges.weight[part]
        cells = (slabs.take(edges.layer[part]) + place.take(source)) * n + place.take(target)
        positive = weight > 0
        kept = positive & (source != target)
        yield cells, weight, kept, int(np.count_nonzero(positive ^ kept))


def _sorted(cells: Indices, n_cells: int) -> tuple[Indices, Indices]:
    """The cells in rising order, and where each of them was.

    Each position is sorted in the low bits of a key, which is much faster than `np.argsort`.
    """
    low = len(cells).bit_length()
    lost = max(0, n_cells.bit_length() + low - 64)
    keys = np.empty(len(cells), dtype=np.uint64)
    for part in _parts(len(cells)):
        some = cells[part].astype(np.uint64) >> lost << low
        keys[part] = some | np.arange(part.start, part.start + len(some), dtype=np.uint64)
    keys.sort()
    keys &= (1 << low) - 1
    order = keys.view(np.int64)
    cells = cells.take(order)
    if lost:  # neighbours that only the lost bits tell apart
        close = _with_neighbours(np.diff(cells) < 1 << lost)
        moved = close[np.argsort(cells[close])]
        cells[close], order[close] = cells[moved], order[moved]
    return cells, order
