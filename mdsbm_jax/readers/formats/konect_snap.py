"""Reads the edge lists of the KONECT (`out.*`) and SNAP collections.

Their opening comments give the direction and the number of edges.
"""

import codecs
import re
from dataclasses import replace

import numpy as np

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Regrouping
from mdsbm_jax.readers.formats.arrays import numbered, two_sides
from mdsbm_jax.readers.formats.attributed import keep_one_edge_per_pair
from mdsbm_jax.readers.formats.delimited import read_delimited, text_grid
from mdsbm_jax.readers.pieces import File, Log, Piece, ReadOptions
from mdsbm_jax.readers.tables.edge_table import read_edge_table
from mdsbm_jax.readers.tables.table import filled

_HEADER = re.compile(rb"\W*% ?(\w+)[ \t]*(\w*).*\n(?:%[ \t]*(\d+)[ \t]+(\d+)[ \t]+(\d+)\s)?")
_TRUNCATED = "{}: The header declares {}, and the file has {:,}. It may be truncated."
_COLUMNS = ["source", "target", "weight", "time"]

SNAP_DIRECTION = rb"# ?(un)?directed (?:graph|network)[ \t]*+[:(\r\n]"
"""The comment that gives the direction. Only the first such comment counts."""


def read_konect(file: File, options: ReadOptions, log: Log) -> list[Piece]:
    origin = file.origin
    options.refuse(origin, "a KONECT file", "header_row", "name_column", "cells")
    header = _HEADER.match(file.data[:1000])
    spaced = re.sub(rb" +(?=[ \n])", b"", bytes(file.data).replace(b"\t", b" "))  # it mixes them
    grid = text_grid(spaced, origin, options.delimiter or " ", log)
    start = next((i for i, row in enumerate(grid.head) if not str(row[0]).startswith("%")), None)
    if header is None or start is None:
        raise InputError(f"{origin}: The KONECT file has no edges. Download it again.")
    structure, values = header[1].decode().lower(), header[2].decode()
    table = grid.body(start, (_COLUMNS + [""] * 50)[: filled(grid.head[start])])
    if options.weight is None:
        options = replace(options, weight="weight" if len(table.header) > 2 else False)
    piece = read_edge_table(replace(table, point_is_usual=True), options, log, totals=False)
    n_edges, *sizes = (int(size or 0) for size in header.groups()[2:])
    if max(len(table), np.nansum(piece.edges.weight)) < n_edges:
        log.doubt(_TRUNCATED.format(origin, count(n_edges, "edge"), len(table)))
    if structure == "bip":
        _part_sides(piece, sizes, log)
    elif max(sizes) > len(piece.edges.nodes):  # some nodes have no edge
        nodes = tuple(dict.fromkeys(numbered(max(sizes), origin, start=1) + piece.edges.nodes))
        piece.edges = piece.edges.regrouped(Regrouping(nodes, places(piece.edges.nodes, nodes)))
    if structure == "sym":
        piece.undirected = np.ones(len(piece.edges.weight), dtype=bool)
    piece.kind = f"a KONECT file ({structure} {values}), which is {piece.kind}"
    piece.repeats = None
    return [piece]


def _part_sides(piece: Piece, sizes: list[int], log: Log) -> None:
    """Give the two sides of a bipartite network separate nodes, since each counts from 1."""
    edges = piece.edges
    if not all(re.fullmatch("[1-9][0-9]{0,17}", name) for name in edges.nodes):
        raise InputError(f"{piece.origin}: A KONECT file numbers its nodes from 1. Correct it.")
    place = np.array([int(name) - 1 for name in edges.nodes])
    source, target = place[edges.source], place[edges.target]
    left, right = max(sizes[0], int(source.max()) + 1), max(sizes[1], int(target.max()) + 1)
    nodes = two_sides(left, right, piece.origin, log)
    piece.edges = replace(edges, nodes=nodes, source=source, target=target + left)
    piece.nodes_ordered, piece.doubts = True, []


def read_snap(file: File, options: ReadOptions, log: Log) -> list[Piece]:
    (piece,) = read_delimited(file, options, log)
    opening = file.data[: 2**16].removeprefix(codecs.BOM_UTF8)
    declared = re.search(rb"Nodes: *+\d++\s++Edges: *+(\d{1,18})", opening)
    rows = len(piece.edges.weight)
    undirected = any(re.findall(b"^" + SNAP_DIRECTION, opening, re.I | re.M)[:1])
    if declared and options.where is None and rows * (1 + undirected) < int(declared[1]):
        log.doubt(_TRUNCATED.format(file.origin, count(int(declared[1]), "edge"), rows))
    if undirected:
        piece.undirected = np.ones(rows, dtype=bool)
        keep_one_edge_per_pair(piece, log)  # some files list each edge from both ends
    return [piece]
