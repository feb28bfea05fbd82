"""From a list of edges to `Tiles`, and the first state of a run. This runs on the host."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.kernels.sized import layout
from mdsbm_jax.kernels.sized.balance import balance
from mdsbm_jax.kernels.sized.edges import EdgeList
from mdsbm_jax.kernels.sized.parameters import Sums
from mdsbm_jax.kernels.sized.passes import State
from mdsbm_jax.kernels.sized.scoring import Nodes
from mdsbm_jax.memory import usable_cores

MOVE_PROBABILITY = 0.6
"""The chance, at the start of a run, that a node which would gain by a move makes it in a pass."""
STEP_SIZE = 0.9
"""The first `step_size` of a run. At 1, a node whose edges are all certain would lose its size."""

_MOST_THREADS = 4  # each holds the temporaries of a whole layer
_THREAD_EDGES = 10_000  # in a layer; with fewer, threads only wait for one another

_Result = TypeVar("_Result")


class Prepared(NamedTuple):
    parts: dict[int, layout.Tiles]
    shape: layout.Shape
    whole: State  # with all nodes in one cluster
    log_pull: NDArray[np.float64]  # (rows,): what balancing took out of each receiver's weights
    balanced: NDArray[np.float32]  # the weights after that, in the edges' order

    @property
    def blocks(self) -> layout.Tiles:
        """The tiles of a network that is not divided, as `update` takes them."""
        return self.parts[0]


class LayerEdges(NamedTuple):
    """One layer, with its nodes numbered by their rows in it."""

    span: slice  # of its edges, among those of the network
    source: layout.Indices
    target: layout.Indices
    unknown: tuple[layout.Indices, layout.Indices]  # the sources and targets of such pairs


def prepare(
    edges: EdgeList, n_layers: int, n_nodes: int, dtype: DTypeLike = np.float64
) -> Prepared:
    """Lay out edges, in any order, for `update`, which takes the `blocks` of the result."""
    *ends, weight = map(np.asarray, edges[:4])
    if not (len(weight) and np.isfinite(weight).all() and (weight > 0).all()):
        raise InputError("There must be an edge, and every weight must be finite and above 0.")
    listed = ends if edges.unknown is None else np.hstack([ends, edges.unknown])
    try:
        cells = np.ravel_multi_index(tuple(listed), (n_layers, n_nodes, n_nodes))
    except (TypeError, ValueError):
        raise InputError(
            f"Layers must be whole numbers below {n_layers}, and nodes below {n_nodes}, from 0."
        ) from None
    order = np.argsort(cells)
    if (listed[1] == listed[2]).any() or not np.diff(cells[order]).all():
        raise InputError("List each pair once and leave out self-loops, as `read` does for you.")
    pairs, is_edge = np.array(listed, np.int32)[:, order], order < len(weight)
    layer, source, target = pairs[:, is_edge]
    weight = weight[order[is_edge]].astype(np.float64)
    edges = EdgeList(layer, source, target, weight, pairs[:, ~is_edge])
    most = layout.CPU_TILE if jax.default_backend() == "cpu" else layout.ACCELERATOR_TILE
    return build(edges, tile_shape(edges, n_layers, n_nodes, most), dtype, np.zeros)


def init(prepared: Prepared, labels: ArrayLike, n_clusters: int) -> State:
    """The state of a run that starts from `labels`. To `vmap` over K, give all the largest."""
    given, n = np.asarray(labels), prepared.shape.rows.n_nodes
    if given.shape != (n,) or not np.isin(given, np.arange(n_clusters)).all():
        raise InputError(f"Give each of the {n} nodes a label from 0 to {n_clusters - 1}.")
    return relabelled(prepared.whole, given.astype(np.int32), n_clusters, MOVE_PROBABILITY)


def threads() -> int:
    """How many layers `build` works on at once."""
    return min(usable_cores(), _MOST_THREADS)


def tile_shape(edges: EdgeList, n_layers: int, n: int, most_entries: int) -> layout.Shape:
    """The shape of the tiles. Edges and unknown pairs must be sorted by layer and by source."""
    nodes, lengths = [], []
    for layer in range(n_layers):
        _, source, target, unknown = _layer(edges, layer)
        is_present = np.zeros(n, bool)
        for ends in (source, target, *unknown):
            is_present[ends] = True
        nodes.append(np.flatnonzero(is_present).astype(np.int32))
        _, source, target, unknown = _layer(edges, layer, nodes[-1], n)
        sides = zip((source, target), unknown, strict=True)
        lengths.append([_lengths(len(nodes[-1]), *ends) for ends in sides])
    rows = layout.Rows(np.cumsum([0, *map(len, nodes)]), np.concatenate(nodes), n)
    return layout.shape_for(rows, np.hstack(lengths), most_entries)


def layer_edges(edges: EdgeList, rows: layout.Rows, layer: int) -> LayerEdges:
    return _layer(edges, layer, rows.nodes[rows.span(layer)], rows.n_nodes)


def build(
    edges: EdgeList,
    shape: layout.Shape,
    dtype: DTypeLike,
    allocate: Callable[..., Any],
    parts: Iterable[int] = (0,),
) -> Prepared:
    """Balance every layer, and lay out the given parts of the tiles."""
    rows = shape.rows
    tiles = {part: layout.empty_tiles(shape, part, dtype, allocate) for part in parts}
    nodes = allocate((2, shape.n_rows, len(Nodes._fields)), dtype)
    nodes.fill(0)
    log_pull, balanced = np.zeros(len(rows.nodes)), np.empty(len(edges.weight), np.float32)
    sums = np.zeros((len(Sums._fields), rows.n_layers, 1, 1))

    def one_layer(layer: int) -> float:
        span, source, target, hidden = layer_edges(edges, rows, layer)
        n = len(rows.nodes[rows.span(layer)])
        weights, logs, log_pull[rows.span(layer)], constant = balance(
            source, target, edges.weight[span], n
        )
        balanced[span], informative = weights, weights > layout.SILENT
        for side, ends in enumerate((source, target)):
            degree = np.bincount(ends, minlength=n)
            size, scale, _, _ = nodes[side, rows.span(layer)].T
            scale[:], size[:] = 1, (degree + (degree == 0) / n) / max(degree.mean(), 1 / n)
        known = max(n * (n - 1) - len(hidden[0]), 1)
        sums[:, layer, 0, 0] = len(source), known, informative.sum(), weights.sum(), logs.sum()
        sent = _by_sender(n, source, target, weights.astype(dtype, copy=False), logs, *hidden)
        for side, entries in enumerate((sent, _transposed(sent))):
            for part, held in tiles.items():
                layout.fill(held, shape, part, side, layer, entries)
        return constant

    constant = sum(over_layers(one_layer, edges, rows))
    for held in tiles.values():
        held.constant[0] = constant
    is_weighted = bool(Sums(*sums).edges.any())
    tiles = {part: replace(held, is_weighted=is_weighted) for part, held in tiles.items()}
    labels = np.where(np.arange(shape.n_padded) < rows.n_nodes, 0, -1).astype(np.int32)
    whole = State(
        labels=labels,
        wanted=labels,
        gains=np.zeros(shape.n_padded, dtype),
        nodes=nodes,
        sums=Sums(*sums),
        move_probability=np.float64(0),
        step_size=np.float64(STEP_SIZE),
        turn=np.int32(0),
    )
    return Prepared(tiles, shape, whole, log_pull, balanced)


def over_layers(
    work: Callable[[int], _Result], edges: EdgeList, rows: layout.Rows
) -> list[_Result]:
    """Do some work on each layer that has rows, in several threads if the layers are large."""
    layers = np.flatnonzero(np.diff(rows.firsts)).tolist()
    if len(edges.weight) < _THREAD_EDGES * len(layers):
        return [work(layer) for layer in layers]
    with ThreadPoolExecutor(threads()) as pool:
        return list(pool.map(work, layers))


def relabelled(
    parent: State, labels: NDArray[np.integer], width: int, move_probability: float
) -> State:
    """A run that starts from `labels`, with the sizes of an earlier one.

    For its first pass, each cluster has the parameters of the one that most of it was in.
    """
    sums = jax.device_get(parent.sums)
    before = sums.ties.shape[1]
    overlap = np.bincount(labels * before + parent.labels[: len(labels)], minlength=width * before)
    origin = overlap.reshape(width, before).argmax(axis=1)
    padded = np.full_like(parent.labels, -1)
    padded[: len(labels)] = labels
    used = np.bincount(labels, minlength=width) > 0
    return parent._replace(
        labels=padded,
        wanted=padded,
        sums=Sums(*(x[:, origin][:, :, origin] * np.outer(used, used) for x in sums)),
        move_probability=np.float64(move_probability),
        step_size=np.float64(STEP_SIZE),
        turn=np.int32(0),
    )


def _layer(
    edges: EdgeList, layer: int, nodes: layout.Indices | None = None, n: int = 0
) -> LayerEdges:
    """A layer's edges and unknown pairs, renumbered if its own `nodes` among the n are given."""

    def span(layers: layout.Indices) -> slice:
        return slice(*np.searchsorted(layers, np.array([layer, layer + 1], layers.dtype)))

    unknown = np.zeros((3, 0), np.int32) if edges.unknown is None else edges.unknown
    known, hidden = span(edges.layer), span(unknown[0])
    ends = [edges.source[known], edges.target[known], unknown[1][hidden], unknown[2][hidden]]
    if nodes is not None and len(nodes) < n:
        place = np.empty(n, np.int32)
        place[nodes] = np.arange(len(nodes))
        ends = [place.take(x) for x in ends]
    return LayerEdges(known, ends[0], ends[1], (ends[2], ends[3]))


def _lengths(n: int, known: layout.Indices, hidden: layout.Indices) -> layout.Indices:
    return np.bincount(known, minlength=n) + np.bincount(hidden, minlength=n)


def _by_sender(n: int, source: Any, target: Any, weights: Any, logs: Any, *hidden: Any) -> Any:
    starts = np.concatenate([[0], np.cumsum(_lengths(n, source, hidden[0]))]).astype(np.int32)
    if not len(hidden[0]):
        return layout.Side(starts, target, weights, logs)
    at = np.searchsorted(source, hidden[0])
    added = zip((target, weights, logs), (hidden[1], layout.HIDDEN, 0), strict=True)
    return layout.Side(starts, *(np.insert(known, at, new) for known, new in added))


def _transposed(sent: layout.Side) -> layout.Side:
    from scipy.sparse import csr_array

    n, positions = len(sent.starts) - 1, np.arange(len(sent.partners), dtype=np.int32)
    turned = csr_array((positions, sent.partners, sent.starts), (n, n)).tocsc()
    order = turned.data
    return layout.Side(
        turned.indptr, turned.indices, sent.weights.take(order), sent.logs.take(order)
    )
