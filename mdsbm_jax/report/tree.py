"""The report's dendrogram, and the levels of the tree to which its reader can step."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.results.analysis.tree import branches_of, cut, leaf_order
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import largest_members
from mdsbm_jax.results.fit import Fit

_FEWEST = 3  # occupied clusters: fewer have no coarser level but the whole network
_NAMED = 8  # members beside each leaf
_REACH = 96  # from the leaves to the root, in percent of the picture's width


def cluster_order(fit: Fit) -> NDArray[np.intp]:
    """The clusters in the order of the tree, or of their numbers if the page has no tree."""
    try:
        return leaf_order(fit.linkage) if fit.n_occupied >= _FEWEST else np.arange(fit.n_clusters)
    except Exception:  # `dendrogram` reports it
        return np.arange(fit.n_clusters)


def dendrogram(fit: Fit) -> dict[str, Any] | None:
    """What the page shows of the tree over the occupied clusters, or why that failed.

    The root is on the left. Across, places are in percent of the width, and down, in leaves.
    """
    if fit.n_occupied < _FEWEST:
        return None
    try:
        linkage = fit.linkage
    except Exception as error:  # the tree must not cost the user the rest of the page
        return {"failure": f"{type(error).__name__}: {error}"}
    sizes, order = np.bincount(fit.labels, minlength=fit.n_clusters), leaf_order(linkage)
    leading, top = largest_members(fit, _NAMED), max(linkage[-1, 2], 1)
    # The loss with 1, 2, ... groups, and the place of a line that cuts the tree into as many.
    losses = np.append(linkage[::-1, 2], 0)[: fit.n_occupied]
    places = _across(losses, top)
    lines = (places + np.append(0, places[:-1])) / 2
    return {
        "failure": "",
        "leaves": [
            {"number": k, "size": int(sizes[k]), "names": [fit.nodes[i] for i in leading[k]]}
            for k in order[sizes[order] > 0].tolist()
        ],
        "path": _path(linkage, sizes, top),
        "ticks": {tick: _across(tick, top) for tick in (0, _round(top / 5), _round(top))},
        "data": {
            "order": order.tolist(),
            "sizes": sizes.tolist(),
            "levels": [
                {"groups": cut(linkage, sizes, k).tolist(), "loss": round(loss), "line": line}
                for k, (loss, line) in enumerate(zip(losses, lines.round(2), strict=True), 1)
            ],
        },
    }


def finest_certain(fit: Fit, nodes: NDArray[np.intp], certain: float) -> NDArray[np.int64]:
    """For each of some nodes, the most groups at which its own group has probability `certain`."""
    sizes, levels = np.bincount(fit.labels, minlength=fit.n_clusters), np.ones(len(nodes), np.int64)
    try:
        cuts = (
            [cut(fit.linkage, sizes, k) for k in range(1, fit.n_occupied + 1)] if len(nodes) else []
        )
    except Exception:  # `dendrogram` reports it
        return levels
    groups, labels = np.array(cuts), fit.labels[nodes]
    for k in np.unique(labels).tolist():
        chances = fit.responsibilities[nodes[labels == k]] @ (groups == groups[:, [k]]).T
        levels[labels == k] = (chances >= certain).sum(axis=1)
    return levels


def _path(linkage: Floats, sizes: NDArray[np.intp], top: float) -> str:
    """The lines of the dendrogram, as the outline of an SVG path."""
    occupied = [k for k in branches_of(linkage)[-1] if sizes[k]]
    ends = {k: (100.0, row + 0.5) for row, k in enumerate(occupied)}
    path = ""
    for branch, (first, second, loss, _) in enumerate(linkage.tolist(), len(sizes)):
        joined = [ends[int(child)] for child in (first, second) if int(child) in ends]
        if len(joined) == 2:
            x, ((x0, y0), (x1, y1)) = _across(loss, top), joined
            path += f"M{x0:.2f} {y0:.2f}H{x:.2f}V{y1:.2f}H{x1:.2f}"
            ends[branch] = x, (y0 + y1) / 2
        elif joined:
            ends[branch] = joined[0]
    x, y = ends[2 * len(sizes) - 2]
    return f"{path}M{x:.2f} {y:.2f}H0"


def _across(loss: Any, top: float) -> Any:
    """The scale is of square roots, which leaves room for the many cheap merges."""
    return 99 - _REACH * np.sqrt(loss / top)


def _round(value: float) -> int:
    """Round down to one digit.

    >>> _round(2970.5), _round(0.25)
    (2000, 0)
    """
    unit = 10 ** math.floor(math.log10(max(value, 1)))
    return int(value // unit * unit)
