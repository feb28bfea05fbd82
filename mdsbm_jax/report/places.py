"""What the report calls the nodes, and where it puts them: its `names` and `regions`."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, Notice, count, some, warn
from mdsbm_jax.network.attributes import Attributes
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.plots.placement import Placement, by_edges, countries_among, place, require_match
from mdsbm_jax.report.map import node_map
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import Estimates, observed_of

_LISTED = 200  # of the nodes that have no place


def shown_names(
    nodes: Sequence[str], attributes: Attributes, column: str | None
) -> tuple[str, ...]:
    """Return the names in a column of the node table, or without a column the nodes' own.

    A node that has no name there keeps its own, and one that shares its name gets its own too.
    """
    if column is None:
        return tuple(nodes)
    if not attributes.nodes:
        raise InputError(
            f"The names cannot be taken from {column!r}, because the network has no node table. "
            "Read it with --node-table FILE (node_table= in Python)."
        )
    alike = [title for title in attributes.nodes if title.casefold() == str(column).casefold()]
    if column not in attributes.nodes and len(alike) != 1:
        raise InputError(
            f"The node table has no column {column!r}. Give --names (names= in Python) one of "
            f"{some([repr(title) for title in attributes.nodes], 30)}."
        )
    values = attributes.nodes[column if column in attributes.nodes else alike[0]]
    names = [
        node if np.isnan(values.values[i]) else values.shown(i) for i, node in enumerate(nodes)
    ]
    uses = Counter(names)
    return tuple(
        name if uses[name] == 1 or name == node else f"{name} ({node})"
        for name, node in zip(names, nodes, strict=True)
    )


def own_regions(
    nodes: Sequence[str], names: Sequence[str], regions: Any, order: Sequence[int] | None = None
) -> Placement:
    """Match nodes to a user's regions by their own or their shown names, and warn of the rest."""
    placement = place(list(dict.fromkeys((tuple(nodes), tuple(names)))), regions, order=order)
    require_match(placement, nodes, ", or give --names the column of the node table that it holds")
    if left := [repr(nodes[i]) for i in placement.unmatched(len(nodes))]:
        warn(
            f"The regions were matched by their property {placement.key!r}. There is none for "
            f"{len(left):,} of the {count(len(nodes), 'node')}: {some(left, 20)}.",
            Notice,
        )
    return placement


def map_section(
    fit: Estimates,
    names: Sequence[str],
    regions: Any,
    labels: Indices,
    own: Floats,
    most_nodes: int | None = None,
) -> dict[str, Any] | None:
    """What the report shows of its map, or why that failed. None if no node has a place.

    The fit has the names of the network, and `names` are those that are shown. The map opens with
    the `labels`, whose probabilities are `own`.
    """
    codes, attributes, order = fit.nodes, observed_of(fit).attributes, by_edges(fit)
    placement = None if regions is None else own_regions(codes, names, regions, order)
    try:
        positions, is_spherical = attributes.positions(), attributes.is_spherical
        if placement is None and (is_spherical or positions is None):
            placement = countries_among([codes, names], order, positions)
        drawn = node_map(names, labels, own, positions, is_spherical, placement, most_nodes)
    except Exception as error:  # the map must not cost the user the rest of the page
        return {"failure": f"{type(error).__name__}: {error}"}
    if drawn is None:
        return None
    without = placement.unmatched(len(names)) if placement and regions is not None else []
    as_dots = sorted({names[i] for i in without}.difference(drawn.unplaced))
    return {
        "failure": "",
        "drawn": drawn,
        "key": placement and placement.key,
        "lists": [
            {"id": name, "title": title, "names": found[:_LISTED], "more": len(found[_LISTED:])}
            for name, title, found in (
                ("unplaced", "Not on the map", drawn.unplaced),
                ("unmatched", "Drawn as dots, because no region has their names", as_dots),
            )
            if found
        ],
    }


def mapped_nodes(section: dict[str, Any] | None) -> NDArray[np.intp]:
    """The nodes on the map of a `map_section`, in the order of the script's arrays."""
    return section["drawn"].nodes if section and not section["failure"] else np.zeros(0, np.intp)
