"""From a list of edges to `Tiles`, and the first state of a run. This runs on the host."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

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


class Prepared(NamedTuple):
    blocks: layout.Tiles  # the public name for them
    whole: State  # with all nodes in one cluster
    log_pull: NDArray[np.float64]  # (S, n): what balancing took out of each receiver's weights
    balanced: list[NDArray[np.float32]]  # each layer's weights after that, in the edges' order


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
    given, n = np.asarray(labels), prepared.log_pull.shape[1]
    if given.shape != (n,) or not np.isin(given, np.arange(n_clusters)).all():
        raise InputError(f"Give each of the {n} nodes a label from 0 to {n_clusters - 1}.")
    return relabelled(prepared.whole, given.astype(np.int32), n_clusters, MOVE_PROBABILITY)


def threads() -> int:
    """How many layers `build` works on at once."""
    return min(usable_cores(), _MOST_THREADS)


def tile_shape(edges: EdgeList, n_layers: int, n: int, most_entries: int) -> layout.Shape:
    """The shape of the tiles. Edges and unknown pairs must be sorted by layer and by source."""
    pairs = [_layer(edges, layer) for layer in range(n_layers)]
    starts = [[_starts(n, p[side], p[3 + side]) for p in pairs] for side in (0, 1)]
    return layout.shape_for(starts, most_entries)


def build(edges: EdgeList, shape: layout.Shape, dtype: DTypeLike, allocate: Any) -> Prepared:
    n_layers, n = shape.n_layers, shape.n_nodes
    tiles = layout.empty_tiles(shape, dtype, allocate)
    nodes = np.zeros((2, n_layers, shape.n_padded, len(Nodes._fields)), dtype)
    log_pull, sums = np.zeros((n_layers, n)), np.zeros((len(Sums._fields), n_layers, 1, 1))

    def one_layer(layer: int) -> tuple[float, NDArray[np.float32]]:
        source, target, weight, *hidden = _layer(edges, layer)
        weights, logs, log_pull[layer], constant = balance(source, target, weight, n)
        informative = weights > layout.SILENT
        for side, ends in enumerate((source, target)):
            degree = np.bincount(ends, minlength=n)
            size, scale, _, _ = nodes[side, layer, :n].T
            scale[:], size[:] = 1, (degree + (degree == 0) / n) / max(degree.mean(), 1 / n)
        known = max(n * (n - 1) - len(hidden[0]), 1)
        sums[:, layer, 0, 0] = len(source), known, informative.sum(), weights.sum(), logs.sum()
        sent = _by_sender(n, source, target, weights.astype(dtype, copy=False), logs, *hidden)
        layout.fill(tiles, 0, layer, sent)
        layout.fill(tiles, 1, layer, _transposed(sent))
        return constant, weights.astype(np.float32)

    with ThreadPoolExecutor(threads()) as pool:
        constants, balanced = zip(*pool.map(one_layer, range(n_layers)), strict=True)
    tiles.constant[0] = sum(constants)
    labels = np.where(np.arange(shape.n_padded) < n, 0, -1).astype(np.int32)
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
    return Prepared(tiles, whole, log_pull, list(balanced))


def relabelled(
    parent: State, labels: NDArray[np.integer], width: int, move_probability: float
) -> State:
    """A run that starts from `labels`, with the sizes of an earlier one.

    For its first pass, each cluster has the parameters of the one that most of it was in.
    """
    before = parent.sums.ties.shape[1]
    overlap = np.bincount(labels * before + parent.labels[: len(labels)], minlength=width * before)
    origin = overlap.reshape(width, before).argmax(axis=1)
    padded = np.full_like(parent.labels, -1)
    padded[: len(labels)] = labels
    used = np.bincount(labels, minlength=width) > 0
    return parent._replace(
        labels=padded,
        wanted=padded,
        sums=Sums(*(x[:, origin][:, :, origin] * np.outer(used, used) for x in parent.sums)),
        move_probability=np.float64(move_probability),
        step_size=np.float64(STEP_SIZE),
        turn=np.int32(0),
    )


def _layer(edges: EdgeList, layer: int) -> tuple[NDArray[Any], ...]:
    """A layer's edges (source, target, weight) and its unknown pairs (source, target)."""

    def part(layers: NDArray[np.integer], *arrays: NDArray[Any]) -> list[NDArray[Any]]:
        start, stop = np.searchsorted(layers, np.array([layer, layer + 1], layers.dtype))
        return [array[start:stop] for array in arrays]

    unknown = np.zeros((3, 0), np.int32) if edges.unknown is None else edges.unknown
    return (*part(edges.layer, edges.source, edges.target, edges.weight), *part(*unknown))


def _starts(n: int, *rows: NDArray[np.integer]) -> NDArray[np.int32]:
    lengths = sum(np.bincount(part, minlength=n) for part in rows)
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)


def _by_sender(n: int, source: Any, target: Any, weights: Any, logs: Any, *hidden: Any) -> Any:
    starts = _starts(n, source, hidden[0])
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
