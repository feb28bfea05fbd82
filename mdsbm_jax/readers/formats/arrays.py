"""Dense and sparse arrays, in memory and in `.npy` and `.npz` files."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, size
from mdsbm_jax.network.edges import Edges, require_memory
from mdsbm_jax.network.multiplex import COPY_LIMIT, Multiplex, _presence, _tensor, blocks, names
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.pieces import Dense, Piece
from mdsbm_jax.readers.tables.numbers import bad_weight
from mdsbm_jax.readers.tables.table import as_cell, text
from mdsbm_jax.readers.text.unpack import unpacking

MAX_DECLARED_NODES = 2_000_000
"""A file may claim this many nodes. Up to here, `top` can still choose among them."""

_ADVICE = "Check the file, or save the array with np.save: a large .npy is read in place."
_NAME_KEYS = {"nodes": "nodes", "node_names": "nodes", "names": "nodes", "labels": "nodes"} | {
    "layers": "layers",
    "layer_names": "layers",
}


def numbered(n: int, origin: str, start: int = 0) -> tuple[str, ...]:
    """Names for as many nodes as a source claims to have."""
    if n > MAX_DECLARED_NODES:
        require_memory(1, n, origin, "Check the number of nodes that it declares.")
    return tuple(map(str, range(start, start + n)))


def dense(array: Any, origin: str) -> Dense:
    try:
        weights = _tensor(array, "weights")
    except InputError as error:
        advice = (
            str(error).replace(" Use `read` for files and tables.", "").partition(" Use `read`")
        )
        raise InputError(f"{origin}: {advice[0]}") from None
    return Dense(origin, weights, mapped=isinstance(array, np.memmap))


def sparse(matrix: Any, origin: str) -> Piece:
    """A SciPy sparse matrix, (n, n) or (S, n, n)."""
    shape = matrix.shape
    if len(shape) not in (2, 3) or shape[-1] != shape[-2] or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"{origin}: The sparse matrix has shape {shape} and type {matrix.dtype}. Layers must "
            "be square, and hold real numbers."
        )
    nodes = numbered(shape[-1], origin)
    entries = matrix.tocoo()
    *layer, source, target = entries.coords
    weight = entries.data.astype(np.float64)
    for i in np.flatnonzero(~(np.isfinite(weight) & (weight >= 0)))[:1]:
        raise bad_weight(origin, weight[i], f" at {[int(axis[i]) for axis in entries.coords]}")
    layers = numbered(shape[0], origin) if layer else ("",)
    edges = Edges(
        nodes, layers, layer[0] if layer else np.zeros_like(source), source, target, weight
    )
    return Piece(
        origin, "a sparse matrix whose rows send", edges, nodes_ordered=True, numbered=True
    )


def _layer_names(piece: Dense, alone: bool) -> tuple[str, ...]:
    if piece.layers is not None:
        return piece.layers
    if len(piece.weights) == 1:
        return (piece.label,)
    return tuple(str(s) if alone else f"{piece.label} / {s}" for s in range(len(piece.weights)))


def _network(piece: Dense, alone: bool) -> Multiplex:
    nodes = piece.nodes or numbered(piece.weights.shape[1], piece.origin)
    return Multiplex._adopt(piece.weights, nodes, _layer_names(piece, alone), piece.present)


def stacked(pieces: list[Piece | Dense], origin: str) -> Multiplex | None:
    """One unchecked network from arrays on the same nodes. None for any other pieces."""
    arrays = [piece for piece in pieces if isinstance(piece, Dense)]
    if len(arrays) < len(pieces) or len({(a.nodes, a.weights.shape[1]) for a in arrays}) > 1:
        return None
    nets = [_network(array, len(arrays) == 1) for array in arrays]
    if len(nets) == 1:
        return nets[0]
    layers = [name for net in nets for name in net.layers]
    require_memory(len(layers), len(nets[0].nodes), origin)
    present = None
    if any(net.present is not None for net in nets):
        present = np.concatenate([n.weights > 0 if n.present is None else n.present for n in nets])
    weights = np.concatenate([net._source for net in nets])
    return Multiplex._adopt(weights, nets[0].nodes, names(layers, len(layers), "layer"), present)


def as_piece(piece: Piece | Dense) -> Piece:
    """An array as edges, to be joined by name with other sources."""
    if isinstance(piece, Piece):
        return piece
    if piece.present is not None:
        raise InputError(
            f"{piece.origin} has `present`, which would be lost. Read it alone, and as directed."
        )
    net = _network(piece, False)
    require_memory(*net.shape[:2], piece.origin)
    found = []
    for layer, span in blocks(*net.shape[:2]):
        try:
            rows = net._rows(layer, span)
        except InputError as error:
            raise InputError(f"{piece.origin}: {error}") from None
        np.fill_diagonal(rows[:, span], piece.weights[layer].diagonal()[span] != 0)
        i, j = np.nonzero(rows)
        found.append((np.full(len(i), layer), span.start + i, j, rows[i, j].astype(np.float64)))
    edges = Edges(net.nodes, net.layers, *map(np.concatenate, zip(*found, strict=True)))
    return Piece(piece.origin, "", edges, nodes_ordered=True, numbered=piece.nodes is None)


@contextmanager
def _parsing(origin: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy warns of headers written by Python 2
            yield
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, EOFError, SyntaxError, TokenError) as error:
        raise InputError(
            f"{origin}: The array is truncated or damaged ({error}). Save it again."
        ) from None


def _claimed(stream: IO[bytes], origin: str, length: int) -> tuple[tuple[int, ...], int]:
    """The shape and the bytes that a `.npy` header claims, if `length` bytes can hold them."""
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError(
            f"{origin}: The array holds pickled Python objects, which are not safe to load. Save "
            "weights as numbers, and names with dtype=str."
        )
    n_bytes = math.prod(shape) * max(dtype.itemsize, 1)
    if min(shape, default=0) < 0 or max(n_bytes, *shape, 0) > length - stream.tell():
        raise InputError(
            f"{origin}: The header claims shape {shape}, which needs {size(abs(n_bytes))}, but "
            f"there is only {size(length)}. The file is truncated or damaged: save it again."
        )
    stream.seek(0)
    return shape, n_bytes


def read_npy(content: Path | bytes, origin: str) -> Dense:
    """A large file is memory-mapped, and none of its data is read."""
    with _parsing(origin):
        if isinstance(content, bytes):
            _claimed(io.BytesIO(content), origin, len(content))
            return dense(npy.read_array(io.BytesIO(content)), origin)
        with content.open("rb") as stream:
            _, n_bytes = _claimed(stream, origin, content.stat().st_size)
        return dense(np.load(content, mmap_mode="r" if n_bytes > COPY_LIMIT else None), origin)


def read_npz(data: bytes, origin: str) -> list[Piece | Dense]:
    """One tensor, or one matrix for each layer, with optional names; or SciPy's sparse file."""
    arrays = _unzipped(data, origin)
    if {"format", "shape", "data"} <= set(arrays):
        from scipy.sparse import load_npz

        with _parsing(origin), unpacking(origin):
            numbered(int(arrays["shape"].max()), origin)
            matrix = load_npz(io.BytesIO(data))
            if hasattr(matrix, "check_format"):
                matrix.check_format()
            return [sparse(matrix, origin)]
    present = arrays.pop("present", None)
    given = {
        _NAME_KEYS[key]: [text(as_cell(name)) for name in arrays.pop(key).tolist()]
        for key in list(arrays)
        if key in _NAME_KEYS and arrays[key].ndim == 1
    }
    if "weights" in arrays and len(arrays) > 1 and arrays["weights"].ndim == 3:
        arrays = {"weights": arrays["weights"]}
    layered = [dense(array, f"{origin}, array {key!r}") for key, array in arrays.items()]
    shapes = {piece.weights.shape for piece in layered}
    if len(shapes) != 1 or (len(layered) > 1 and len(layered[0].weights) > 1):
        raise InputError(
            f"{origin}: It holds {quoted(arrays) or 'no weights'}. Save one (S, n, n) array, or "
            "an (n, n) array for each layer, with `nodes` and `layers` if they have names."
        )
    piece = layered[0]
    piece.origin = origin
    if len(layered) > 1:
        piece.weights, piece.layers = np.concatenate([p.weights for p in layered]), tuple(arrays)
    try:
        if "nodes" in given:
            piece.nodes = names(given["nodes"], piece.weights.shape[1], "node")
        if "layers" in given:
            piece.layers = names(given["layers"], len(piece.weights), "layer")
        if present is not None:
            piece.present = _presence(present, piece.weights.shape)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return [piece]


def _unzipped(data: bytes, origin: str) -> dict[str, NDArray[Any]]:
    arrays = {}
    with unpacking(origin), zipfile.ZipFile(io.BytesIO(data)) as archive:
        total, free = (
            sum(member.file_size for member in archive.infolist()),
            memory.available_bytes(),
        )
        if 2 * total > free:
            raise InputError(
                f"{origin}: The arrays unpack to {size(total)}, and {size(free)} of memory is "
                f"available to hold and fit them. {_ADVICE}"
            )
        for member in archive.infolist():
            with archive.open(member) as stream, _parsing(origin):
                shape, _ = _claimed(stream, origin, member.file_size)
                if len(shape) > 1 and shape[-1] == shape[-2]:
                    require_memory(math.prod(shape[:-2]), shape[-1], origin, _ADVICE)
                arrays[member.filename.removesuffix(".npy")] = npy.read_array(stream)
    return arrays
