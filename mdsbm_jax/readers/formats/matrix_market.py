"""Matrix Market (`.mtx`), through SciPy."""

import io

import numpy as np
from scipy.io import mminfo, mmread
from scipy.sparse import coo_array

from mdsbm_jax.errors import InputError
from mdsbm_jax.readers.formats.arrays import numbered, sparse, two_sides
from mdsbm_jax.readers.pieces import File, Log, Options, Piece
from mdsbm_jax.readers.text.unpack import parsed_by_library

_ENTRIES_PER_BYTE = 2
"""No file holds more, even of a symmetric array, so a larger claim is refused unallocated."""


def read(file: File, options: Options, log: Log) -> list[Piece]:
    origin = file.origin
    data = b"%%MatrixMarket" + bytes(file.data).lstrip().lstrip(b"%")[len("MatrixMarket") :]
    data = data.rstrip() + b"\n"
    with parsed_by_library(origin, "Matrix Market"):
        height, width, entries, _, field, symmetry = mminfo(io.BytesIO(data))
        if field == "complex":
            raise InputError(f"{origin}: The Matrix Market file is complex. Weights must be real.")
        if entries > _ENTRIES_PER_BYTE * len(data) or (height != width and symmetry != "general"):
            raise ValueError(f"it claims {entries:,} entries of a {height:,} x {width:,} matrix")
        matrix = coo_array(mmread(io.BytesIO(data), spmatrix=False))
    if height == width:
        nodes = numbered(height, origin, start=1)
    else:
        nodes = two_sides(height, width, origin, log)
        ends = matrix.row, matrix.col.astype(np.int64) + height
        matrix = coo_array((matrix.data, ends), shape=(len(nodes), len(nodes)))
    piece = sparse(matrix, origin, options, nodes)
    piece.kind += f" (Matrix Market, {field}, {symmetry})"
    return [piece]
