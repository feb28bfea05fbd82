"""Edges that carry named attributes, as in GraphML, multinet and networkx."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.naming import natural_order, quoted, tidy
from mdsbm_jax.readers.pieces import Columns, Options, Piece, flag, listed
from mdsbm_jax.readers.tables.edge_table import JOINT
from mdsbm_jax.readers.tables.numbers import mostly_numbers, strict_weight
from mdsbm_jax.readers.tables.roles import WEIGHTS, matching
from mdsbm_jax.readers.tables.table import as_cell, text


class AttributedEdge(NamedTuple):
    source: int
    target: int
    undirected: bool
    attributes: Mapping[Any, Any]
    place: str  # for messages
    layer: str = ""  # where the format has layers of its own


def read_attributed(
    origin: str,
    kind: str,
    nodes: tuple[str, ...],
    edges: Sequence[AttributedEdge],
    options: Options,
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
    own = [_layer(edge, layer_keys) for edge in edges]
    # A layer in which no edge has a weight is an unweighted layer.
    weighted = {
        name
        for name, edge in zip(own, edges, strict=True)
        if len(weight_keys) > 1 or any(key in edge.attributes for key in weight_keys)
    }
    names, weights = [], []
    for key in weight_keys or [None]:
        for name, edge in zip(own, edges, strict=True):
            names.append(JOINT.join(filter(None, [name, str(key) * (len(weight_keys) > 1)])))
            value = edge.attributes.get(key) if name in weighted else 1
            weights.append(strict_weight(value, edge.place))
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
    found = Edges(nodes, layers or ("",), places(names, layers), source, target, np.array(weights))
    return Piece(origin, kind, found, undirected=undirected.astype(bool))


def _layer(edge: AttributedEdge, keys: list[Any]) -> str:
    parts = [tidy(text(as_cell(edge.attributes.get(key)))) for key in keys]
    if "" in parts:
        raise InputError(
            f"{edge.place}: The edge has no {quoted([keys[parts.index('')]])}, so its layer is "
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
