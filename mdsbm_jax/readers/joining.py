"""The edges of several pieces on common nodes and layers, cleaned and counted."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, count, size, some
from mdsbm_jax.network.arrays import names
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges, Regrouping
from mdsbm_jax.network.naming import natural_order, quoted
from mdsbm_jax.network.pairs import Pairs, among, concatenated
from mdsbm_jax.readers.pieces import Log, Options, Piece, Report

Plan = tuple[Regrouping, Regrouping]  # of a piece's nodes, and of its layers

_ROW_BYTES = 8  # for each node in each layer, which is the least that any use of a network takes


def aligned(pieces: list[Piece], origin: str, log: Log) -> list[Plan]:
    """Match nodes and layers by name, in an order that does not depend on that of any rows."""
    numbered = any(piece.numbered for piece in pieces)
    if numbered and len(pieces) > 1 and len({frozenset(piece.edges.nodes) for piece in pieces}) > 1:
        raise InputError(
            f"{origin}: Layers whose nodes have no names can only be joined to layers with as "
            "many such nodes. Give them all one size, or give the nodes names."
        )
    own = [[name or piece.label for name in piece.edges.layers] for piece in pieces]
    times = Counter(name for some_layers in own for name in some_layers)
    layers = tuple(times)
    nodes = pieces[0].edges.nodes
    if len(pieces) > 1:
        nodes = tuple(dict.fromkeys(name for piece in pieces for name in piece.edges.nodes))
    _require_room(len(layers), len(nodes), origin)
    if all(piece.array for piece in pieces):
        names([name for some_layers in own for name in some_layers], times.total(), "layer")
    if not all(piece.layers_ordered for piece in pieces):
        layers = natural_order(layers)
    if not all(p.nodes_ordered for p in pieces) or len(nodes) > len(pieces[0].edges.nodes):
        nodes = natural_order(nodes)
    if pooled := [name for name in layers if times[name] > 1]:
        log.note(f"Pooled the edges of layers that are in more than one source: {quoted(pooled)}.")
    if lacking := [piece.origin for piece in pieces if len(piece.edges.nodes) < len(nodes)]:
        log.note(f"Nodes were matched by name. Some are not in {some(lacking, 4)}.")
    return [
        (Regrouping(nodes, places(p.edges.nodes, nodes)), Regrouping(layers, places(its, layers)))
        for p, its in zip(pieces, own, strict=True)
    ]


def _require_room(n_layers: int, n_nodes: int, origin: str) -> None:
    needed = n_layers * n_nodes * _ROW_BYTES
    if needed > 2**24 and needed > (free := memory.available_bytes()):
        raise InputError(
            f"{origin}: A network of {count(n_nodes, 'node')} and {count(n_layers, 'layer')} needs "
            f"{size(needed)} of memory or more, and {size(free)} is available. Check the source, "
            "target and layer columns."
        )


def joined(
    pieces: list[Piece], plans: list[Plan], options: Options, log: Log, report: Report
) -> Edges:
    """All the edges: positive, off the diagonal and summed."""
    directed, mutual, unknown = [], [], []
    for piece, plan in zip(pieces, plans, strict=True):
        edges = piece.edges.regrouped(*plan)
        report.count_weightless(edges)
        positive, loop = edges.weight > 0, edges.source == edges.target
        report.self_loops += int(np.count_nonzero(positive & loop))
        both = np.full(len(loop), options.undirected)
        if piece.undirected is not None:
            both |= piece.undirected
        unknown += _unknown(edges, both, options)
        positive &= ~loop
        directed.append(edges.where(positive & ~both))
        mutual.append(edges.where(positive & both))
    listed = _concatenated(mutual)
    low, high = np.minimum(listed.source, listed.target), np.maximum(listed.source, listed.target)
    pairs = replace(listed, source=low, target=high).summed()
    if len(pairs.weight):
        log.note(f"Undirected edges go both ways: {len(pairs.weight):,} of them, each made two.")
        directed.append(pairs.both_ways())
    every = _concatenated(directed)
    edges = replace(every, unknown=concatenated(unknown)).known()
    if hidden := len(every.weight) - len(edges.weight):
        log.doubt(
            f"Left out {count(hidden, 'row')} whose pair has another row with no weight. Their "
            "sum is unknown, and so is the pair."
        )
    summed = edges.summed()
    report.repeated_rows = len(edges.weight) - len(summed.weight) + hidden
    report.repeated_rows += len(listed.weight) - len(pairs.weight)
    return summed


def _unknown(edges: Edges, both: NDArray[np.bool_], options: Options) -> list[Pairs | None]:
    """The pairs that were not observed. An undirected one is known if either end gives it."""
    found = [edges.unknown]
    if options.undirected and edges.unknown is not None:
        found.append(edges.unknown.reversed())
    if options.missing == "unknown":
        blank = np.isnan(edges.weight)
        mutual = edges.pairs.take(blank & both)
        given = np.sort(edges.pairs.take(~blank & both).reversed().cells(edges.shape))
        mutual = mutual.take(~among(mutual.cells(edges.shape), given))
        found += [edges.pairs.take(blank & ~both), mutual, mutual.reversed()]
    return found


def _concatenated(parts: list[Edges]) -> Edges:
    """The edges of all the parts, without their unknown pairs."""
    if len(parts) == 1:
        return replace(parts[0], unknown=None)
    arrays = zip(*((*part.pairs, part.weight) for part in parts), strict=True)
    layer, source, target, weight = map(np.concatenate, arrays)
    return Edges(parts[0].nodes, parts[0].layers, layer, source, target, weight)
