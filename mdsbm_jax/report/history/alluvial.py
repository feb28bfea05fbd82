"""The alluvial diagram: a lane for each cluster, with ribbons for the nodes that change lanes."""

from collections.abc import Iterator, Sequence
from html import escape
from itertools import pairwise

import numpy as np

from mdsbm_jax.errors import count
from mdsbm_jax.plots.style import MUTED, cluster_color
from mdsbm_jax.plots.text import shown
from mdsbm_jax.report import svg
from mdsbm_jax.report.history.course import Course, Table
from mdsbm_jax.results.blocks import Floats

_WIDTH, _LEFT, _TOP = 1100, 190, 26
_BARS, _GAP, _LOWEST_LANE = 380, 12, 14  # pixels: of all lanes' bars together, and of one lane
_MOST_COLUMNS, _MOST_BARS = 50, 2500
_MOST_RIBBONS = 2000  # of nodes that move; the narrowest are left out
_THINNEST = 0.8  # pixels, so that one node among thousands can be seen


def columns(course: Course) -> list[int]:
    """The periods that are drawn: all of them, or as many as there is room for, evenly spaced."""
    n_periods = len(course.labels)
    room = np.clip(_MOST_BARS // course.n_clusters, 2, _MOST_COLUMNS)
    return list(np.linspace(0, n_periods - 1, min(n_periods, room)).round().astype(int).tolist())


def draw(course: Course, periods: Sequence[str], leaders: Sequence[Sequence[str]]) -> svg.Panels:
    """Draw the diagram. `leaders` has some names for each cluster, which label its lane."""
    drawn, k = columns(course), course.n_clusters
    sizes = course.sizes[drawn]
    flows = np.array([course.flows(a, b)[:k, :k] for a, b in pairwise(drawn)])
    order = [cluster for cluster in lane_order(flows.sum(axis=0)) if course.sizes[:, cluster].any()]
    unit = min(_BARS / sizes.max(axis=0).sum(), 8)  # pixels for each node
    heights = np.maximum(unit * sizes.max(axis=0), _LOWEST_LANE)[order] + _GAP * min(16 / k, 1)
    middles = np.zeros(k)
    middles[order] = _TOP + np.cumsum(heights) - heights / 2
    tops, bottom = middles - unit * sizes / 2, _TOP + heights.sum()
    step = (_WIDTH - _LEFT - 40) / (len(drawn) - 0.8)
    bar = min(0.25 * step, 14)
    xs = _LEFT + 10 + step * np.arange(len(drawn))
    names = [shown(periods[t], 20) for t in drawn]

    parts = list(_ribbons(flows, sizes, order, xs + bar, step - bar, tops, unit, names))
    for column, cluster in np.argwhere(sizes).tolist():
        size, present = sizes[column, cluster], course.present[drawn[column], cluster]
        words = f"{names[column]}, cluster {cluster}: {count(present, 'node')}"
        words += f", and {size - present:,} absent" * int(size > present)
        box = {"x": xs[column], "y": tops[column, cluster], "width": bar}
        pale = svg.tag("rect", height=max(unit * size, _THINNEST), fill_opacity="0.5", **box)
        solid = svg.tag("rect", height=max(unit * present, _THINNEST), **box)
        parts.append(svg.tag("g", _tip(words) + pale + solid, fill=cluster_color(cluster)))
    stride = int((svg.text_width(names, 11) + 10) // step) + 1
    for x, name in zip(xs[::stride] + bar / 2, names[::stride], strict=True):
        parts += [svg.text(x, y, name, fill=MUTED) for y in (_TOP - 12, bottom + 10)]
    for cluster, height in zip(order, heights, strict=True):
        lines = leaders[cluster][: int(height // 14)]
        parts.append(svg.badge(12, middles[cluster], cluster))
        for at, name in enumerate(lines):
            y = middles[cluster] + 14 * (at - (len(lines) - 1) / 2)
            parts.append(svg.text(30, y, shown(name, 24), "start"))
    return svg.Panels([svg.panel(_WIDTH, bottom + 22, parts)])


def lane_order(moves: Table) -> list[int]:
    """Chain the clusters, so that those between which most nodes move are neighbours.

    >>> lane_order(np.array([[0, 1, 5], [0, 0, 0], [0, 3, 0]]))
    [0, 2, 1]
    """
    between = np.triu(moves + moves.T, 1)
    chain_of = {k: [k] for k in range(len(moves))}  # by the clusters at the ends of the chains
    for a, b in np.argwhere(between)[np.argsort(-between[between > 0], kind="stable")].tolist():
        if a in chain_of and b in chain_of and chain_of[a] is not chain_of[b]:
            first, second = chain_of.pop(a), chain_of.pop(b)
            joined = first[:: 1 if first[-1] == a else -1] + second[:: 1 if second[0] == b else -1]
            chain_of[joined[0]] = chain_of[joined[-1]] = joined
    chains = {
        min(chain): chain[:: 1 if chain[0] < chain[-1] else -1] for chain in chain_of.values()
    }
    return [k for _, chain in sorted(chains.items()) for k in chain]


def _ribbons(
    flows: Table,
    sizes: Table,
    order: list[int],
    xs: Floats,
    length: float,
    tops: Floats,
    unit: float,
    names: list[str],
) -> Iterator[str]:
    """The ribbons of the nodes that stay, and over them the widest of those that move."""
    flows, sizes, tops = flows[:, order][:, :, order], sizes[:, order], tops[:, order]
    # Nodes that arrive or leave have no ribbon, and take both ends of their bar.
    starts = np.cumsum(flows, 2) - flows + (sizes[:-1] - flows.sum(2))[:, :, None] / 2
    ends = np.cumsum(flows, 1) - flows + (sizes[1:] - flows.sum(1))[:, None] / 2
    starts, ends = tops[:-1, :, None] + unit * starts, tops[1:, None] + unit * ends
    staying = flows * np.eye(len(order), dtype=bool)
    moving = flows - staying
    widest = np.argwhere(moving)[np.argsort(-moving[moving > 0], kind="stable")[:_MOST_RIBBONS]]
    for cells, opacity in ((np.argwhere(staying), "0.25"), (widest, "0.8")):
        for column, a, b in cells.tolist():
            n, y = flows[column, a, b], starts[column, a, b]
            rise, half, width = ends[column, a, b] - y, length / 2, max(unit * n, _THINNEST)
            path = (
                f"M{xs[column]:.1f} {y:.1f}{_curve(half, rise)}v{width:.1f}{_curve(-half, -rise)}z"
            )
            words = f"{names[column + 1]}: {count(n, 'node')} "
            words += f"staying in {order[a]}" if a == b else f"from {order[a]} to {order[b]}"
            color = cluster_color(order[a])
            # A steep ribbon is narrower than it is high, so its outline keeps it in sight.
            outline = {} if a == b else {"stroke": color, "stroke_width": "0.6"}
            yield svg.tag("path", _tip(words), d=path, fill=color, opacity=opacity, **outline)


def _curve(half: float, rise: float) -> str:
    return f"c{half:.1f} 0 {half:.1f} {rise:.1f} {2 * half:.1f} {rise:.1f}"


def _tip(words: str) -> str:
    return svg.tag("title", escape(words))
