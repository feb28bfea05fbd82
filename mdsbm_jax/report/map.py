"""The interactive map of a page, from plain arrays. `templates/map.js` draws it in the browser.

To use it in a page, call the macro `map_figure` of `map.html`, and in the page's script
`clusterMap(element)`. That returns an object whose `paint` method colours the map again.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdsbm_jax.plots.chart import Chart, is_local, lay_out
from mdsbm_jax.plots.placement import Placement
from mdsbm_jax.plots.projections import KM_PER_DEGREE
from mdsbm_jax.plots.style import N_COLORS, cluster_color
from mdsbm_jax.plots.text import shown
from mdsbm_jax.regions import Points
from mdsbm_jax.report.members import CERTAIN

_STEPS = 1_000_000  # across the view. Coordinates are whole steps, which are 40 m on a world map.
_NODES_BYTES = 5_000_000  # that the nodes may take in the page; beyond them, a sample is drawn
_NODE_BYTES = 24  # that one takes besides its name
_MOST_CORNERS = 400_000  # of all the outlines, which then take about 3 MB
_GRAINS = (10, 20, 50, 100, 200, 300, 500, 700, 1000, 1500)  # the last is about a pixel and a half
_NAME_LENGTH = 80


class NodeMap(NamedTuple):
    """What a page needs for its map."""

    data: dict[str, Any]  # for the script
    nodes: NDArray[np.intp]  # the nodes that are drawn, in the order of the script's arrays
    unplaced: list[str]  # the names of those that have neither a region nor a position
    is_sample: bool  # whether others were left out to keep the page small
    has_regions: bool


def node_map(
    names: Sequence[str],
    labels: ArrayLike,
    probabilities: ArrayLike,
    positions: Points | None = None,
    is_spherical: bool = False,
    placement: Placement | None = None,
    most_nodes: int | None = None,
) -> NodeMap | None:
    """Return the map of n nodes, or None if none of them has a place.

    Args:
        names: (n,), what is shown on pointing at each node.
        labels: (n,), the cluster of each, or -1 where it is absent.
        probabilities: (n,), the probability of each node's own cluster.
        positions: (n, 2), east and then north, with NaN where a node has none.
        is_spherical: whether those are degrees of longitude and latitude, rather than a plane's.
        placement: regions for the nodes, from `place` or `countries_among`.
        most_nodes: a limit on the nodes that are drawn, besides that of the map's own size.
    """
    if (chart := lay_out(len(names), positions, is_spherical, placement)) is None:
        return None
    is_placed = np.isfinite(chart.centres[:, 0])
    # A random order lets no cluster cover the others, and makes the first nodes a fair sample.
    nodes = np.random.default_rng(0).permutation(np.flatnonzero(is_placed))
    nodes = nodes[: _NODES_BYTES // _NODE_BYTES][:most_nodes]
    texts = [shown(names[i], _NAME_LENGTH) for i in nodes.tolist()]
    used = np.cumsum([len(json.dumps(text)) + _NODE_BYTES for text in texts])
    nodes = nodes[used <= _NODES_BYTES]
    step = (chart.high - chart.low).max() / _STEPS
    x, y = _in_steps(chart.centres[nodes], chart, step).T.tolist()
    data = {
        "names": texts[: len(nodes)],
        "x": x,
        "y": y,
        "labels": np.asarray(labels)[nodes].tolist(),
        "percents": percents(np.asarray(probabilities)[nodes]),
        "certain": round(100 * CERTAIN),
        "colors": [cluster_color(k) for k in range(N_COLORS)],
        "size": np.round((chart.high - chart.low) / step).tolist(),
        "km": step * KM_PER_DEGREE if is_local(chart) else None,
        "grid": [_path(_in_steps(line, chart, step), 100) for line in chart.grid],
        **_regions(chart, nodes, step),
    }
    unplaced = [names[i] for i in np.flatnonzero(~is_placed).tolist()]
    return NodeMap(data, nodes, unplaced, len(nodes) < is_placed.sum(), bool(chart.node_of))


def percents(probabilities: ArrayLike) -> list[Any]:
    """Return probabilities as the script takes them: whole percents, rounded down.

    >>> percents([0.899, 0.9, 1.0, float("nan")])
    [89, 90, 100, 0]
    """
    return list((100 * np.nan_to_num(probabilities) + 1e-9).astype(int).tolist())


def _regions(chart: Chart, nodes: NDArray[np.intp], step: float) -> dict[str, Any]:
    """The regions in and around the view. A node whose outline is lost has side 0, and is a dot."""
    drawn_as = {node: position for position, node in enumerate(nodes.tolist())}
    reach = (chart.high - chart.low).max()
    low, high = chart.low - reach, chart.high + reach

    def near(lines: list[Points]) -> list[NDArray[np.int64]]:
        kept = (line for line in lines if (line.max(0) > low).all() and (line.min(0) < high).all())
        return [_in_steps(line, chart, step) for line in kept]

    shapes = [
        (drawn_as.get(chart.node_of.get(r, -1), -1), near(region.rings), near(region.lines))
        for r, region in enumerate(chart.regions)
    ]
    shapes.sort(key=lambda shape: shape[0] >= 0)  # the nodes are drawn over the background
    grain = _finest_grain([line for _, rings, lines in shapes for line in rings + lines])
    regions, sides = [], [0] * len(nodes) if chart.node_of else []
    for node, rings, lines in shapes if grain else ():
        outlines = [path for ring in rings if len(path := _path(ring, grain)) > 7]
        if outlines or lines:
            regions.append([node, outlines, [_path(line, grain) for line in lines]])
        if outlines and node >= 0:
            sides[node] = round(chart.sides[nodes[node]] / step)
    return {"regions": regions, "sides": sides}


def _finest_grain(lines: list[NDArray[np.int64]]) -> int:
    """Return the finest grid, in steps, on which outlines fit into the page. 0 if there is none."""
    corners = np.concatenate([np.zeros((1, 2)), *lines])
    for grain in _GRAINS:
        if np.diff(np.round(corners / grain), axis=0).any(axis=1).sum() <= _MOST_CORNERS:
            return grain
    return 0


def _in_steps(points: Points, chart: Chart, step: float) -> NDArray[np.int64]:
    """Return points as whole steps to the right of, and down from, the view's top left corner."""
    steps = (points - (chart.low[0], chart.high[1])) * (1, -1) / step
    return np.asarray(np.round(np.clip(steps, -1e12, 1e12)), np.int64)


def _path(points: NDArray[np.int64], grain: int) -> list[int]:
    """Return a line on a coarser grid: the grain, then the move to each corner, in grains.

    >>> _path(np.array([[10, 20], [11, 21], [40, 20]]), 10)
    [10, 1, 2, 3, 0]
    """
    moves = np.diff(np.round(points / grain).astype(int), axis=0, prepend=0)
    return [grain, *moves[0].tolist(), *moves[1:][moves[1:].any(axis=1)].ravel().tolist()]
