"""Matrix Market (`.mtx`): a banner, a line of sizes, and then a line for each entry."""

import io
import re

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.readers.formats.arrays import numbered, sparse, two_sides
from mdsbm_jax.readers.formats.attributed import keep_one_edge_per_pair
from mdsbm_jax.readers.pieces import File, Log, Piece, ReadOptions

_COMMENTS = rb"(?:\s++|%[^\n]*+)*+"
_BANNER = (
    rb"\s*+%++ ?MatrixMarket[ \t]++matrix[ \t]++(coordinate|array)[ \t]++"
    rb"(real|double|(?:unsigned-)?integer|pattern)[ \t]++(general|symmetric|hermitian)\b[^\n]*+"
)
_SIZES = rb"(\d{1,18})[ \t]++(\d{1,18})(?:[ \t]++(\d{1,18}))?[ \t]*+(?:\n|\Z)"
_HEADER = re.compile(_BANNER + _COMMENTS + _SIZES, re.I)
_NOT_WEIGHTS = re.compile(rb"\s*+[^\n]*?\s(vector|complex|skew-symmetric)\s", re.I)


def read_matrix_market(file: File, options: ReadOptions, log: Log) -> list[Piece]:
    origin, data = file.origin, bytes(file.data)
    damaged = f"{origin}: The Matrix Market file is truncated or damaged"
    if not (header := _HEADER.match(data)):
        if kind := _NOT_WEIGHTS.match(data):
            raise InputError(
                f"{origin}: This is a {kind[1].decode()} Matrix Market file, which is not read. "
                "Give a matrix of real weights that are not negative."
            )
        raise InputError(f"{damaged}: its banner or its sizes cannot be read. Export it again.")
    form, field, symmetry = (word.decode().lower() for word in header.groups()[:3])
    height, width, claimed = (int(size or 0) for size in header.groups()[3:])
    is_array, mirrored = form == "array", symmetry != "general"
    if is_array:
        claimed = height * (height + 1) // 2 if mirrored else height * width
    if not claimed or not re.compile(_COMMENTS + rb"[!-~]").match(data, header.end()):
        raise InputError(f"{origin}: The matrix has no entries. Export or download it again.")
    entries = _entries(data, header.end(), origin)
    needed = 1 if is_array else 2 if field == "pattern" else 3
    if len(entries) != claimed or entries.shape[1] < needed or (mirrored and height != width):
        raise InputError(
            f"{damaged}: it claims {count(claimed, 'line')} of {count(needed, 'number')} for a "
            f"{symmetry} {height:,} x {width:,} matrix, and has {len(entries):,} of "
            f"{entries.shape[1]}. Export it again."
        )
    if entries.shape[1] > needed:
        log.doubt(
            f"{origin}: A {field} entry has {count(needed, 'number')}, so the rest of each line "
            "was not used. If it holds the weights, correct the file's first line."
        )
    square = height == width
    nodes = numbered(height, origin, start=1) if square else two_sides(height, width, origin, log)
    if is_array:  # it goes down each column, from the diagonal if it is symmetric
        weights = entries[(cells := np.flatnonzero(entries[:, 0])), 0]
        ends = np.cumsum(height - mirrored * np.arange(width))
        columns = np.searchsorted(ends, cells, side="right")
        rows = height + cells - ends[columns]
    else:
        indices = entries[:, :2]
        if not (
            (indices >= 1) & (indices <= (height, width)) & (np.floor(indices) == indices)
        ).all():
            raise InputError(f"{damaged}: an entry is in no row or no column. Export it again.")
        rows, columns = indices.T.astype(np.int32) - 1
        weights = np.ones(claimed) if field == "pattern" else entries[:, 2]
    # A symmetric file should list one triangle. If it lists both, each pair still has one edge.
    twice = mirrored and (rows < columns).any() and (rows > columns).any()
    pairs = rows, columns + (0 if square else height)
    if mirrored and not twice and not options.undirected:
        apart = rows != columns
        pairs = np.append(rows, columns[apart]), np.append(columns, rows[apart])
        weights = np.append(weights, weights[apart])
    piece = sparse(coo_array((weights, pairs), shape=(len(nodes),) * 2), origin, options, nodes)
    piece.kind += f" (Matrix Market, {field}, {symmetry})"
    if twice:
        piece.undirected = np.ones(len(weights), dtype=bool)
        keep_one_edge_per_pair(piece, log)
    return [piece]


def _entries(data: bytes, start: int, origin: str) -> NDArray[np.float64]:
    """The numbers on each line from `start` on. Fortran writes an exponent with a D."""
    stream = io.BytesIO(data.replace(b"D", b"e").replace(b"d", b"e"))
    stream.seek(start)
    try:
        return np.loadtxt(stream, comments="%", ndmin=2, encoding="latin-1")
    except ValueError:
        line = data.count(b"\n", 0, stream.tell() - 1) + 1
        raise InputError(
            f"{origin}, line {line}: Each Matrix Market entry needs as many numbers as the first, "
            "with a decimal point and no other mark. Correct it, or export the file again."
        ) from None
