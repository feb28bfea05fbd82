"""NumPy's `.npy` files."""

import io
import math
import warnings
from typing import IO

import numpy as np
from numpy.lib import format as npy

from mdsbm_jax.errors import InputError, size
from mdsbm_jax.network.arrays import is_left_in_place
from mdsbm_jax.readers.formats.arrays import dense
from mdsbm_jax.readers.pieces import Dense, File, Log, Options
from mdsbm_jax.readers.text.unpack import parsed_by_library


def read_npy(file: File, options: Options, log: Log) -> list[Dense]:
    """A large file is memory-mapped, and none of its data is read."""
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
