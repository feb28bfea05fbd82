"""Edges that carry named attributes, as in GraphML, multinet and networkx."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.naming import natural_order, quoted, tidy
from mdsbm_jax.readers.pieces import Columns, Log, Options, Piece, flag, listed
from mdsbm_jax.readers.tables.keys import JOINT
from mdsbm_jax.readers.tables.numbers import mostly_numbers
from mdsbm_jax.readers.tables.roles import WEIGHTS, matching
from mdsbm_jax.readers.tables.table import as_cell, text
from mdsbm_jax.readers.tables.weights import StrictWeights


class AttributedEdge(NamedTuple):
    source: int
    target: int
    undirected: bool
    attributes: Mapping[Any, Any]
    place: str = ""  # for messages, where the file has lines
    layer: str = ""  # where the format has layers of its own


def read_attributed(
    origin: str,
    kind: str,
    nodes: tuple[str, ...],
    edges: Sequence[AttributedEdge],
    options: Options,
    log: Log,
    declared_layers: Sequence[str] = (),
    declared_numbers: Sequence[str] | None = None,
) -> Piece:
    """Make a piece, with `weight` and `layer` naming attributes as they otherwise name columns."""
    options.refuse(origin, kind, "source", "target", "where", "columns_send", "layout")
    keys = list(dict.fromkeys(key for edge in edges for key in edge.attributes))
    layer_keys = _named(keys, options.layer, "layer", origin) if edges else []
    if options.layer is None and not declared_layers:
        layer_keys = [key for key in keys if str(key).casefold() == "layer"][:1]
    weight_keys = _named(keys, options.weight, "weight", origin) if edges else []
    if options.weight is None:
        free = [key for key in keys if key not in layer_keys]
        weight_keys = _weight(free, edges, origin, declared_numbers)

    def place(edge: AttributedEdge) -> str:
        return edge.place or f"{origin}, edge {nodes[edge.source]!r} to {nodes[edge.target]!r}"

    own = [_layer(edge, layer_keys, place) if layer_keys else edge.layer for edge in edges]
    # A layer in which no edge has a weight is an unweighted layer.
    weighted = {
        name
        for name, edge in zip(own, edges, strict=True)
        if len(weight_keys) > 1 or any(key in edge.attributes for key in weight_keys)
    }
    names, weights, strict, lacking = [], [], StrictWeights(options), 0
    for key in weight_keys or [None]:
        suffix = [str(key)] if len(weight_keys) > 1 else []
        spelled = {name: JOINT.join(filter(None, [name, *suffix])) for name in set(own)}
        names += [spelled[name] for name in own]
        for name, edge in zip(own, edges, strict=True):
            if name in weighted and (suffix or key in edge.attributes):
                weights.append(strict(edge.attributes.get(key), partial(place, edge)))
            else:
                weights.append(1.0)
                lacking += name in weighted
    if lacking:
        log.doubt(
            f"{origin}: {quoted(weight_keys)} is not given for {count(lacking, 'edge')}, each of "
            "which counts as 1. Give them a weight, or count every edge as 1 with weight=False "
            "(--no-weight)."
        )
    plain = len(weight_keys) < 2 and not layer_keys
    layers = tuple(dict.fromkeys([*(declared_layers if plain else ()), *natural_order(set(names))]))
    repeats = max(1, len(weight_keys))
    source, target, undirected = (
        np.tile(np.array([edge[i] for edge in edges], dtype=np.int32), repeats) for i in range(3)
    )
    kind += f": weight {quoted(weight_keys)}" if weight_keys else ": no weight, so each edge is 1"
    if weight_keys and (unweighted := natural_order(set(own) - weighted)):
        kind += f", but 1 for each edge of {quoted(unweighted)}"
    if layer_keys:
        kind += f"; layer {quoted(layer_keys)}"
    if unused := [key for key in keys if key not in weight_keys and key not in layer_keys]:
        kind += f"; not used: {quoted(unused)}"
    found = Edges(
        nodes,
        layers or ("",),
        places(names, layers),
        source,
        target,
        np.array(weights, dtype=float),
    )
    return Piece(origin, kind, found, undirected=undirected.astype(bool), fault=strict.fault)


def keep_one_edge_per_pair(piece: Piece, log: Log) -> None:
    """For a format that has no parallel edges: the last mention of a pair is its edge."""
    edges, both = piece.edges, piece.undirected
    assert both is not None
    turned = both & (edges.source > edges.target)
    low, high = (np.where(turned, *ends) for ends in permutations((edges.target, edges.source)))
    pairs = (edges.layer.astype(np.int64) * len(edges.nodes) + low) * len(edges.nodes) + high
    order = np.argsort(pairs, kind="stable")
    again = np.flatnonzero(np.diff(pairs[order]) == 0)
    if not len(again):
        return
    earlier, later = order[again], order[again + 1]
    agree = np.array_equal(edges.weight[earlier], edges.weight[later], equal_nan=True)
    (log.note if agree else log.doubt)(
        f"{piece.origin}: The format has one edge for each pair, so "
        f"{count(len(again), 'repeated edge')} went unused"
        + ("." if agree else ". Their weights differ, and the last was taken.")
    )
    kept = np.ones(len(pairs), dtype=bool)
    kept[earlier] = False
    piece.edges, piece.undirected = edges.where(kept), both[kept]


def _layer(edge: AttributedEdge, keys: list[Any], place: Callable[[AttributedEdge], str]) -> str:
    parts = [tidy(text(as_cell(edge.attributes.get(key)))) for key in keys]
    if "" in parts:
        raise InputError(
            f"{place(edge)}: The edge has no {quoted([keys[parts.index('')]])}, so its layer is "
            "unknown. Give it one, or pass layer=False (--no-layer)."
        )
    return JOINT.join(filter(None, [edge.layer, *parts]))


def _named(keys: list[Any], wanted: Columns, option: str, origin: str) -> list[Any]:
    titles, found = [str(key) for key in keys], []
    for name in listed(wanted):
        for part in [name] if matching(titles, name) else str(name).split(","):
            if not (matches := matching(titles, part)):
                raise InputError(
                    f"{origin}: No edge has the attribute {str(part)!r} for {flag(option)}. "
                    f"The attributes are: {quoted(titles) or 'none'}."
                )
            found.append(keys[matches[0]])
    return list(dict.fromkeys(found))


def _weight(
    keys: list[Any], edges: Sequence[AttributedEdge], origin: str, declared: Sequence[str] | None
) -> list[Any]:
    if standard := [key for key in keys if str(key).casefold() == "weight"]:
        return standard[:1]
    if declared is not None and len(declared) < 2:  # the format says which attributes are numbers
        return [key for key in keys if key in declared]
    numeric = [
        key
        for key in keys[:100]
        if str(key).casefold() not in ("id", "key", "edge id", "suid", "label", "name")
        and mostly_numbers([as_cell(e.attributes[key]) for e in edges if key in e.attributes][:200])
    ]
    usual = [key for key in numeric if str(key).casefold() in WEIGHTS]
    if len(usual) == 1 or not numeric:
        return usual or numeric
    raise InputError(
        f"{origin}: Cannot tell which edge attribute is the weight: it could be "
        f"{quoted(numeric)}. Name it with {flag('weight', 'NAME')}, or count each edge as 1 with "
        "weight=False (--no-weight)."
    )
