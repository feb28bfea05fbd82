"""SNAP's edge lists, whose opening comments give the direction and the number of edges."""

import codecs
import re

import numpy as np

from mdsbm_jax.errors import count
from mdsbm_jax.readers.formats import delimited
from mdsbm_jax.readers.formats.attributed import keep_one_edge_per_pair
from mdsbm_jax.readers.pieces import File, Log, Options, Piece

DIRECTION = rb"# ?(un)?directed (?:graph|network)[ \t]*+[:(\r\n]"
"""The comment that gives the direction. Only the first such comment counts."""


def read_snap(file: File, options: Options, log: Log) -> list[Piece]:
    (piece,) = delimited.read_delimited(file, options, log)
    opening = file.data[: 2**16].removeprefix(codecs.BOM_UTF8)
    declared = re.search(rb"Nodes: *+\d++\s++Edges: *+(\d{1,18})", opening)
    rows = len(piece.edges.weight)
    undirected = any(re.findall(b"^" + DIRECTION, opening, re.I | re.M)[:1])
    if declared and options.where is None and rows * (1 + undirected) < int(declared[1]):
        log.doubt(
            f"{file.origin}: The header declares {count(int(declared[1]), 'edge')}, and the file "
            f"has {rows:,}. It may be truncated."
        )
    if undirected:
        piece.undirected = np.ones(rows, dtype=bool)
        keep_one_edge_per_pair(piece, log)  # some files list each edge from both ends
    return [piece]
