"""Puts the edges of several pieces on common nodes and layers, and cleans and counts them.

One large directed table takes another route to the same result, in steps and with few copies.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, count, in_bytes, some
from mdsbm_jax.network.arrays import names
from mdsbm_jax.network.census import census
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges, Regrouping
from mdsbm_jax.network.naming import natural_order, quoted
from mdsbm_jax.network.pairs import Indices, Pairs, Shape, among, concatenated, from_cells
from mdsbm_jax.network.tensor import Tensor
from mdsbm_jax.readers.pieces import Log, Piece, ReadOptions, Report

Plan = tuple[Regrouping, Regrouping]  # of a piece's nodes, and of its layers


LARGE = 2**20
"""The fast route pays off for a table with this many rows or more."""

_STEP = 2**16  # rows at a time: few enough to stay in the processor's cache
_FULL = 4
"""With up to this many cells an edge, an array is about as small as a list, and needs no sort."""


def aligned(pieces: list[Piece], origin: str, order: tuple[str, ...], log: Log) -> list[Plan]:
    """Match nodes and layers by name, in an order that does not depend on that of any rows."""
    numbered = any(piece.numbered for piece in pieces)
    if numbered and len(pieces) > 1 and len({frozenset(piece.edges.nodes) for piece in pieces}) > 1:
        raise InputError(
            f"{origin}: Layers whose nodes have no names can only be joined to layers with as "
            "many such nodes. Give them all one size, or give the nodes names."
        )
    own = [[name or piece.label for name in piece.edges.layers] for piece in pieces]
    times = Counter(name for some_layers in own for name in some_layers)
    layers = tuple(times)
    nodes = pieces[0].edges.nodes
    if len(pieces) > 1:
        nodes = tuple(dict.fromkeys(name for piece in pieces for name in piece.edges.nodes))
    _require_room(len(layers), len(nodes), origin)
    if all(piece.array for piece in pieces):
        names([name for some_layers in own for name in some_layers], times.total(), "layer")
    if order or not all(piece.layers_ordered for piece in pieces):
        layers = order or natural_order(layers)
    if not all(p.nodes_ordered for p in pieces) or len(nodes) > len(pieces[0].edges.nodes):
        nodes = natural_order(nodes)
    if pooled := [name for name in layers if times[name] > 1]:
        log.note(f"Pooled the edges of layers that are in more than one source: {quoted(pooled)}.")
    if lacking := [piece.origin for piece in pieces if len(piece.edges.nodes) < len(nodes)]:
        log.note(f"Nodes were matched by name. Some are not in {some(lacking, 4)}.")
    return [
        (Regrouping(nodes, places(p.edges.nodes, nodes)), Regrouping(layers, places(its, layers)))
        for p, its in zip(pieces, own, strict=True)
    ]


def _require_room(n_layers: int, n_nodes: int, origin: str) -> None:
    """So many layers of so many nodes most likely come from a wrong column."""
    needed = n_layers * n_nodes
    if needed > 2**24 and needed > (free := memory.available_bytes()):
        raise InputError(
            f"{origin}: For a network of {count(n_nodes, 'node')} and {count(n_layers, 'layer')}, "
            f"one byte for each node in each layer would take {in_bytes(needed)} of memory, and "
            f"{in_bytes(free)} is available. Check the source, target and layer columns."
        )


def joined(
    pieces: list[Piece], plans: list[Plan], options: ReadOptions, log: Log, report: Report
) -> Edges:
    """Return the edges of all the pieces, without zeros and self-loops, and with repeats summed."""
    directed, mutual, unknown = [], [], []
    for piece, plan in zip(pieces, plans, strict=True):
        edges = piece.edges.regrouped(*plan)
        report.count_weightless(edges)
        positive, loop = edges.weight > 0, edges.source == edges.target
        report.self_loops += int(np.count_nonzero(positive & loop))
        both = np.full(len(loop), options.undirected)
        if piece.undirected is not None:
            both |= piece.undirected
        unknown += _unknown(edges, both, options)
        positive &= ~loop
        directed.append(edges.where(positive & ~both))
        mutual.append(edges.where(positive & both))
    listed = _concatenated(mutual)
    low, high = np.minimum(listed.source, listed.target), np.maximum(listed.source, listed.target)
    pairs = replace(listed, source=low, target=high).summed()
    if len(pairs.weight):
        log.note(f"Undirected edges go both ways: {len(pairs.weight):,} of them, each made two.")
        directed.append(pairs.both_ways())
    every = _concatenated(directed)
    edges = replace(every, unknown=concatenated(unknown)).known()
    if hidden := len(every.weight) - len(edges.weight):
        log.doubt(
            f"Left out {count(hidden, 'row')} whose pair has another row with no weight. Their "
            "sum is unknown, and so is the pair."
        )
    summed = edges.summed()
    report.repeated_rows = len(edges.weight) - len(summed.weight) + hidden
    report.repeated_rows += len(listed.weight) - len(pairs.weight)
    return summed


def _unknown(edges: Edges, both: NDArray[np.bool_], options: ReadOptions) -> list[Pairs | None]:
    """List the pairs that were not observed. An undirected one is known if either end gives it."""
    found = [edges.unknown]
    if options.undirected and edges.unknown is not None:
        found.append(edges.unknown.reversed())
    if options.missing == "unknown":
        blank = np.isnan(edges.weight)
        mutual = edges.pairs.take(blank & both)
        given = np.sort(edges.pairs.take(~blank & both).reversed().cells(edges.shape))
        mutual = mutual.take(~among(mutual.cells(edges.shape), given))
        found += [edges.pairs.take(blank & ~both), mutual, mutual.reversed()]
    return found


def _concatenated(parts: list[Edges]) -> Edges:
    """The edges of all the parts, without their unknown pairs."""
    if len(parts) == 1:
        return replace(parts[0], unknown=None)
    arrays = zip(*((*part.pairs, part.weight) for part in parts), strict=True)
    layer, source, target, weight = map(np.concatenate, arrays)
    return Edges(parts[0].nodes, parts[0].layers, layer, source, target, weight)


def is_plain(piece: Piece, plan: Plan, options: ReadOptions) -> bool:
    """Whether a piece suits the fast route: large, directed, and with no unknown pairs."""
    edges = piece.edges
    return (
        LARGE <= len(edges.weight) <= math.prod(_shape(plan))
        and not options.undirected
        and (piece.undirected is None or not piece.undirected.any())
        and edges.unknown is None
        and (options.missing == "absent" or not np.isnan(edges.weight).any())
    )


def as_tensor(piece: Piece, plan: Plan, report: Report) -> Tensor | None:
    """Put a large piece in an array. Return None if it is mostly empty or repeats an edge."""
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
    """Sort and sum a large piece's edges. The piece is emptied, to free memory for sorting."""
    shape, length = _shape(plan), len(piece.edges.weight)
    report.count_weightless(piece.edges)
    cell_type = piece.edges.pairs.take(slice(0)).cells(shape).dtype
    cells, weight, end = np.empty(length, cell_type), np.empty(length), 0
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
        repeated = _with_neighbours(again)
        sums = Edges(*names, *from_cells(cells[repeated], shape), weight[repeated]).summed()
        first = np.append(True, ~again)
        weight[repeated[first[repeated]]] = sums.weight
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


def _steps(
    edges: Edges, plan: Plan
) -> Iterator[tuple[Indices, NDArray[np.float64], NDArray[np.bool_], int]]:
    """Yield, for each batch of rows, its cells, weights, mask of edges and count of self-loops."""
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
