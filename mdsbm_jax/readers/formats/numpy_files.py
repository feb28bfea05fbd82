"""Reads NumPy's `.npy` and `.npz` files, and SciPy's sparse `.npz` files."""

import io
import math
import warnings
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, in_bytes
from mdsbm_jax.network.arrays import as_presence, is_left_in_place, names
from mdsbm_jax.network.edges import require_memory
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.formats.arrays import dense, numbered, sparse
from mdsbm_jax.readers.pieces import Dense, File, Log, Piece, ReadOptions
from mdsbm_jax.readers.tables.table import as_cell, text
from mdsbm_jax.readers.text.unpack import parsed_by_library

_ADVICE = "Check the file, or save the array with np.save: a large .npy is read in place."
_NAME_KEYS = dict.fromkeys(["nodes", "node_names", "names", "labels"], "nodes")
_NAME_KEYS |= dict.fromkeys(["layers", "layer_names"], "layers")


def read_npy(file: File, options: ReadOptions, log: Log) -> list[Dense]:
    """Read an array. A large file is memory-mapped, and none of its data is read yet."""
    # NumPy warns of headers that Python 2 wrote.
    with parsed_by_library(file.origin, "NumPy"), warnings.catch_warnings(action="ignore"):
        if file.path is None:
            claimed(io.BytesIO(file.data), file.origin, len(file.data))
            return [dense(npy.read_array(io.BytesIO(file.data)), file.origin)]
        with file.path.open("rb") as stream:
            _, n_bytes = claimed(stream, file.origin, file.path.stat().st_size)
        array = np.load(file.path, mmap_mode="r" if is_left_in_place(n_bytes) else None)
        return [dense(array, file.origin)]


def claimed(stream: IO[bytes], origin: str, length: int) -> tuple[tuple[int, ...], int]:
    """Return the shape and the bytes that a `.npy` header claims. Raise if the file is shorter."""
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
            f"{origin}: The header claims shape {shape}, which needs {in_bytes(abs(n_bytes))}, but "
            f"there is only {in_bytes(length)}. The file is truncated or damaged: save it again."
        )
    stream.seek(0)
    return shape, n_bytes


def read_npz(file: File, options: ReadOptions, log: Log) -> list[Piece | Dense]:
    """Read one tensor, or a matrix for each layer, with optional names; or a sparse matrix."""
    data, origin = bytes(file.data), file.origin
    with warnings.catch_warnings(action="ignore"):  # NumPy warns of headers that Python 2 wrote
        arrays = _unzipped(data, origin)
    if {"format", "shape", "data"} <= set(arrays):
        from scipy.sparse import load_npz

        with parsed_by_library(origin, "SciPy"):
            numbered(int(arrays["shape"].max()), origin)
            matrix = load_npz(io.BytesIO(data))
            if hasattr(matrix, "check_format"):
                matrix.check_format()
            return [sparse(matrix, origin, options)]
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
            piece.present = as_presence(present, piece.weights.shape)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return [piece]


def _unzipped(data: bytes, origin: str) -> dict[str, NDArray[Any]]:
    arrays = {}
    with parsed_by_library(origin, "packed"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        total = sum(member.file_size for member in archive.infolist())
        free = memory.available_bytes()
        if 2 * total > free:
            raise InputError(
                f"{origin}: The arrays unpack to {in_bytes(total)}, and {in_bytes(free)} of memory "
                f"is available to hold and fit them. {_ADVICE}"
            )
        for member in archive.infolist():
            with archive.open(member) as stream, parsed_by_library(origin, "NumPy"):
                shape, _ = claimed(stream, origin, member.file_size)
                if len(shape) > 1 and shape[-1] == shape[-2]:
                    require_memory(math.prod(shape[:-2]), shape[-1], origin, _ADVICE)
                arrays[member.filename.removesuffix(".npy")] = npy.read_array(stream)
    return arrays
