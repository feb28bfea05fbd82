"""Reads dense and sparse arrays, from memory or from a file."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, count, in_bytes
from mdsbm_jax.network.arrays import as_weights, names
from mdsbm_jax.network.edges import Edges, require_memory
from mdsbm_jax.network.pairs import Pairs
from mdsbm_jax.network.tensor import Tensor
from mdsbm_jax.readers.pieces import Dense, Log, Piece, ReadOptions
from mdsbm_jax.readers.tables.weights import Marks, bad_weight, coded, positions

MAX_DECLARED_NODES = 20_000_000
"""A source may declare up to this many nodes, provided that their names fit in memory."""

NAME_BYTES = 400
"""What a node costs while its name is matched and sorted."""

_FEW_NODES = 100_000  # up to this many, the free memory is not checked


def numbered(n: int, origin: str, start: int = 0) -> tuple[str, ...]:
    """Name as many nodes as a source declares by their numbers, unless they are too many."""
    most = min(MAX_DECLARED_NODES, memory.available_bytes() // NAME_BYTES) if n > _FEW_NODES else n
    if n > most:
        raise InputError(
            f"{origin}: It declares {count(n, 'node')}. Naming them needs about "
            f"{in_bytes(n * NAME_BYTES)} of memory, and the limit here is {most:,} nodes. Check "
            "the number."
        )
    return tuple(map(str, range(start, start + n)))


def two_sides(n_left: int, n_right: int, origin: str, log: Log) -> tuple[str, ...]:
    """Name the senders and the receivers of a source that numbers each side from 1."""
    ids = numbered(n_left + n_right, origin, start=1)
    log.note(
        f"{origin}: The network has two sides: {n_left:,} senders, called 'left 1' and so on, and "
        f"{n_right:,} receivers, called 'right 1' and so on."
    )
    return (*("left " + i for i in ids[:n_left]), *("right " + i for i in ids[:n_right]))


def dense(array: Any, origin: str) -> Dense:
    try:
        weights, unknown = as_weights(array)
    except InputError as error:
        raise InputError(f"{origin}: {str(error).partition(' Use `read`')[0]}") from None
    return Dense(origin, weights, unknown=unknown, mapped=isinstance(array, np.memmap))


def _marked(values: NDArray[Any], options: ReadOptions) -> NDArray[np.bool_] | None:
    """Mark the values that `na_values` or `missing` makes missing. Return None if none is."""
    marks = Marks(options)
    if not marks.numbers and "nan" not in marks:
        return None
    marked = values != values if "nan" in marks else np.zeros(values.shape, dtype=bool)
    for number in marks.numbers:
        marked |= values == number
    return marked if marked.any() else None


def without_marks(piece: Dense, options: ReadOptions) -> None:
    """Make the cells that are marked as missing absent or unknown."""
    if (marked := _marked(piece.weights, options)) is None:
        return
    if options.missing == "unknown":
        hidden = marked if piece.unknown is None else marked | piece.unknown
        piece.weights, piece.unknown = as_weights(piece.weights, hidden)
    else:
        require_memory(len(piece.weights), piece.weights.shape[1], piece.origin)
        piece.weights = np.where(marked, piece.weights.dtype.type(0), piece.weights)
    if piece.present is not None:
        piece.present = piece.present & ~marked


def sparse(matrix: Any, origin: str, options: ReadOptions, nodes: tuple[str, ...] = ()) -> Piece:
    """Read a SciPy sparse matrix, (n, n) or (S, n, n). Without `nodes`, they count from 0."""
    shape = matrix.shape
    if len(shape) not in (2, 3) or shape[-1] != shape[-2] or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"{origin}: The sparse matrix has shape {shape} and type {matrix.dtype}. Layers must "
            "be square, and hold real numbers."
        )
    own, nodes = nodes, nodes or numbered(shape[-1], origin)
    entries = matrix.tocoo()
    *layer, source, target = entries.coords

    def fault(codes: NDArray[np.float64]) -> InputError:
        bad = positions(codes)[:100]
        cell = [own[axis[bad[0]]] if own else str(axis[bad[0]]) for axis in entries.coords]
        return bad_weight(origin, entries.data[bad].tolist(), f" at [{', '.join(cell)}]")

    weight = np.nan_to_num(entries.data.astype(np.float64), False, -1, math.inf, -1)
    if (marked := _marked(entries.data, options)) is not None:
        weight[marked] = np.nan
    layers = numbered(shape[0], origin) if layer else ("",)
    pairs = Pairs(layer[0] if layer else np.zeros(len(source), np.int16), source, target)
    edges = Edges(nodes, layers, *pairs, coded(weight)[0])
    kind = "a sparse matrix whose rows send"
    return Piece(origin, kind, edges, nodes_ordered=True, numbered=True, array=True, fault=fault)


def _tensor(piece: Dense, alone: bool) -> Tensor:
    counted = tuple(str(s) if alone else f"{piece.label} / {s}" for s in range(len(piece.weights)))
    layers = piece.layers or ((piece.label,) if len(piece.weights) == 1 else counted)
    nodes = piece.nodes or numbered(piece.weights.shape[1], piece.origin)
    return Tensor(nodes, layers, piece.weights, piece.present, piece.unknown)


def stacked(pieces: list[Piece | Dense], origin: str) -> Tensor | None:
    """Stack arrays on the same nodes into one unchecked tensor. Return None for other pieces."""
    arrays = [piece for piece in pieces if isinstance(piece, Dense)]
    if len(arrays) < len(pieces) or len({(a.nodes, a.weights.shape[1]) for a in arrays}) > 1:
        return None
    parts = [_tensor(array, len(arrays) == 1) for array in arrays]
    if len(parts) == 1:
        return parts[0]
    layers = [name for part in parts for name in part.layers]
    require_memory(len(layers), len(parts[0].nodes), origin)
    present = unknown = None
    if any(part.unknown is not None for part in parts):
        unknown = np.concatenate(
            [np.zeros(p.shape, bool) if p.unknown is None else p.unknown for p in parts]
        )
    if any(part.present is not None for part in parts):
        present = np.concatenate([p.weights > 0 if p.present is None else p.present for p in parts])
        present = present if unknown is None else present & ~unknown
    weights = np.concatenate([part.weights for part in parts])
    return Tensor(parts[0].nodes, names(layers, len(layers), "layer"), weights, present, unknown)


def as_piece(piece: Piece | Dense, undirected: bool) -> Piece:
    """Convert an array to edges, so that it can be joined by name with other sources."""
    if isinstance(piece, Piece):
        return piece
    if piece.present is not None:
        raise InputError(
            f"{piece.origin} has `present`, which would be lost. Read it alone, and as directed."
        )
    tensor = _tensor(piece, False)
    require_memory(*tensor.shape[:2], piece.origin)
    try:
        edges = tensor.edges()
    except InputError as error:
        raise InputError(f"{piece.origin}: {error}") from None
    if undirected and piece.unknown is not None and edges.unknown is not None:
        # A pair is known if either of its cells is.
        edges = replace(edges, unknown=edges.unknown.take(piece.unknown[edges.unknown.reversed()]))
    layer, node = np.nonzero(piece.weights.diagonal(axis1=1, axis2=2))
    loops: tuple[Any, ...] = (layer, node, node, np.ones(len(node)))  # counted, then dropped
    layers, source, target, weight = map(
        np.concatenate, zip((*edges.pairs, edges.weight), loops, strict=True)
    )
    edges = replace(edges, layer=layers, source=source, target=target, weight=weight)
    return Piece(piece.origin, "", edges, nodes_ordered=True, numbered=piece.nodes is None)
