"""Writes clusters onto the nodes of a networkx or igraph graph. Neither library is imported."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count, warn
from mdsbm_jax.network.naming import quoted, tidy
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.roster import looked_up


def annotate(nodes: Sequence[str], labels: NDArray[np.integer], graph: Any) -> None:
    """Set the attribute `cluster` on each of a graph's nodes that is named in `nodes`.

    The graph's other nodes, and those whose label is -1, are left with no cluster.
    """
    is_igraph = hasattr(graph, "get_edgelist")
    if not is_igraph and not hasattr(graph, "adjacency"):
        raise InputError(
            f"Cannot annotate an object of type {type(graph).__name__}. Give a networkx or an "
            "igraph graph, or use `to_frame()` for a table of the clusters."
        )
    known = {tidy(name): i for i, name in enumerate(nodes)} | {n: i for i, n in enumerate(nodes)}
    names, found = (_in_igraph if is_igraph else _in_networkx)(graph, known)
    if not (found >= 0).any():
        raise InputError(
            f"None of the graph's nodes ({quoted(names, 3)}) is one of the result's "
            f"({quoted(nodes, 3)}). Give the graph that was fitted, or name its nodes alike."
        )
    unlabelled = [names[i] for i in np.flatnonzero(found < 0)]
    if unlabelled and len(np.unique(found[found >= 0])) < len(nodes):  # neither holds the other
        warn(
            f"{count(len(unlabelled), 'node')} of the graph matched no name in the result, and "
            f"got no cluster: {quoted(unlabelled)}."
        )
    clusters = [None if k < 0 else k for k in np.where(found < 0, -1, labels[found]).tolist()]
    if is_igraph:
        graph.vs["cluster"] = clusters
        return
    for values, cluster in zip(graph.nodes.values(), clusters, strict=True):
        if cluster is None:
            values.pop("cluster", None)
        else:
            values["cluster"] = cluster


def _in_networkx(graph: Any, known: dict[str, int]) -> tuple[list[str], Indices]:
    """Match the nodes themselves, or the labels by which the graph's file would name them."""
    ways = [_named(graph, map(repr, graph))]
    for key in ("label", "name"):
        ways.append(_named((own.get(key, node) for node, own in graph.nodes.items()), graph))
    return _best(ways, known)


def _in_igraph(graph: Any, known: dict[str, int]) -> tuple[list[str], Indices]:
    """Match the vertices by an attribute that names them, or failing that by their numbers."""
    numbers = [str(i) for i in range(graph.vcount())]
    keys = [key for key in ("name", "label", "id", "_nx_name") if key in graph.vs.attributes()]
    ways = [
        _named((i if name in (None, "") else name for i, name in enumerate(graph.vs[key])), numbers)
        for key in keys
    ]
    names, found = _best(ways or [numbers], known)
    is_named = "name" in keys or "label" in keys  # which is how `read` decides
    return (names, found) if is_named and (found >= 0).any() else _best([numbers, *ways], known)


def _named(given: Iterable[object], ids: Iterable[object]) -> list[str]:
    """Return names as `read` makes them: as text, and with its id where a name is repeated."""
    names = list(map(str, given))
    times = Counter(names)
    return [f"{n} ({key})" if times[n] > 1 else n for n, key in zip(names, ids, strict=True)]


def _best(ways: list[list[str]], known: dict[str, int]) -> tuple[list[str], Indices]:
    """Return the first way of naming that finds the most nodes, and the position of each."""
    matched = ((names, looked_up(names, known)) for names in ways)
    return max(matched, key=lambda one: int(np.count_nonzero(one[1] >= 0)))
