"""Ribbon diagrams: the shares that clusters exchange, and nodes moving between clusters with K."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle, Wedge
from matplotlib.path import Path

from mdsbm_jax.plots.panels import (
    Layers,
    Result,
    Target,
    choose_layers,
    figure_of,
    finished,
    name_layer,
    panels,
)
from mdsbm_jax.plots.style import MUTED, Style, cluster_color, ink_on
from mdsbm_jax.plots.text import literal, shown
from mdsbm_jax.results.blocks import Floats, by_block
from mdsbm_jax.results.estimates import is_incoming, largest_members
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.views import as_fit, as_selection

_SPAN = 160  # degrees of the circle that each side takes
_RIM = 0.13
_NUMBER_ROOM = 4  # degrees between the numbers of two clusters
_PULL = 0.45  # how far from the centre the control points of a ribbon lie
_BAR = 0.16  # the width of a cluster's bar, where columns are 1 apart
_STEPS = np.linspace(0, 1, 20)
_MOST_RIBBONS = 1500  # in a panel: the rest are too thin to see, and only fill the file
_LINE = 0.13  # the height of a label, in inches


def chord(result: Result, layers: Layers = None, *, ax: Target = None) -> Figure:
    """Chord diagrams of V, with senders on the left and receivers on the right, by layer.

    Each sending cluster's ribbons carry its colour and sum to 100%, which the rim breaks down.
    In a layer of incoming shares, that holds for each receiving cluster instead.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        layers: a name or a position, or a list of them. The default is the 8 with most edges.
        ax: axes, one for each panel, or a figure to fill. The default is a new figure.
    """
    fit = as_fit(result)
    chosen = choose_layers(fit, layers)
    columns = 2 if len(chosen) == 4 else 3
    axes = panels(ax, len(chosen), (4.2, 4.3) if len(chosen) <= 4 else (3.6, 3.8), columns)
    for panel, s, shares in zip(axes, chosen, fit.cluster_shares()[chosen], strict=True):
        if shares.any():
            _draw_chord(panel, shares, is_incoming(fit, s))
        else:
            panel.text(0, 0, "No edges", ha="center", va="center", color=MUTED)
        panel.set(xlim=(-1.36, 1.36), ylim=(-1.45, 1.3), aspect="equal")
        panel.set_axis_off()
        name_layer(panel, fit, s, 36)
    return finished(axes, fit, layers, ax)


def cluster_flow(result: Result, *, ax: Target = None) -> Figure:
    """How nodes move between clusters as K grows: a column for each K, ribbons for the nodes.

    Clusters keep the numbers and colours of their own fit. Those of the last K are labelled with
    their best-connected members.

    Args:
        result: a selection or a cross-validation, whose fits give the columns.
        ax: the axes to draw on, or a figure to fill. The default is a new figure.
    """
    selection = as_selection(result)
    fits = list(selection.fits.values())
    most = max(fit.n_occupied for fit in fits)
    size = (min(max(6.5, 3.2 + 1.0 * len(fits)), 14), min(max(4, 0.3 * most), 9))
    (panel,) = panels(ax, 1, size)
    n = len(fits[0].nodes)
    gap = n * min(0.035, 0.6 / most)
    tops = [_stack(fits[0], np.zeros(n), gap)]
    for x, (before, after) in enumerate(pairwise(fits)):
        tops.append(_stack(after, tops[-1][before.labels], gap))
        moves = by_block(before.labels, after.labels, max(before.n_clusters, after.n_clusters))
        _draw_moves(panel, x, moves, tops[-2], tops[-1], _MOST_RIBBONS // (len(fits) - 1))
    reach = (n + gap * most) / 2
    line = _LINE * 2 * reach / (size[1] - 0.6)
    _name_members(panel, len(fits) - 1 + _BAR, fits[-1], tops[-1], line)
    for x, (fit, top) in enumerate(zip(fits, tops, strict=True)):
        sizes = np.bincount(fit.labels)
        for k in np.flatnonzero(sizes).tolist():
            color, middle = cluster_color(k), top[k] + sizes[k] / 2
            panel.add_patch(Rectangle((x - _BAR / 2, top[k]), _BAR, sizes[k], color=color, lw=0))
            if sizes[k] > 0.7 * line:
                style: Style = {"color": ink_on(color), "size": 8, "weight": "bold"}
                panel.text(x, middle, str(k), ha="center", va="center", **style)
    panel.set(xlim=(-_BAR, max(len(fits) - 1, 0.5) + _BAR), ylim=(reach, -reach), yticks=[])
    labels = [f"K = {fit.n_clusters}" if len(fits) <= 12 else str(fit.n_clusters) for fit in fits]
    best = fits.index(selection.best)
    labels[best] += "\nchosen" if len(fits) > 1 else ""
    panel.set_xticks(range(len(fits)), labels, fontsize=9)
    panel.get_xticklabels()[best].set_fontweight("bold")
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)
    return figure_of(panel)


def _draw_chord(ax: Axes, shares: Floats, incoming: bool) -> None:
    """Draw one chord diagram. The rows of `shares` go on the left, or the right if incoming."""
    side = 1 if incoming else -1
    gap = min(4, 40 / len(shares))
    # One scale for both sides, so that a ribbon is as wide where it ends as where it starts.
    n_arcs = max(shares.any(axis=0).sum(), shares.any(axis=1).sum())
    widths = shares * (_SPAN - gap * (n_arcs - 1)) / shares.sum()
    starts = _draw_rim(ax, widths, side, gap)
    ends = _draw_rim(ax, widths.T, -side, gap).T
    outlines, colors, rims = [], [], []
    for k, h in _widest(shares, _MOST_RIBBONS):
        outlines.append(_ribbon(starts[k, h], ends[k, h], widths[k, h], side))
        colors.append(cluster_color(k))
        rims.append(min(0.3, 0.3 * widths[k, h]))  # a full one would hide a thin ribbon
        if widths[k, h] >= 5:
            angle = starts[k, h] + widths[k, h] / 2
            x, y = _on_circle(angle, side, 1.015 + _RIM / 2)
            style: Style = {"color": ink_on(colors[-1]), "size": 6.5, "in_layout": False}
            turn: Style = {"rotation": side * (90 - angle), "rotation_mode": "anchor"}
            ax.text(x, y, f"{100 * shares[k, h]:.0f}", ha="center", va="center", **style, **turn)
    ax.add_collection(
        PathCollection(outlines, facecolors=colors, edgecolors="white", lw=rims, alpha=0.62)
    )
    for x, word in ((-1, "Senders"), (1, "Receivers")):
        unit = " (%)" if x == side else ""
        ax.text(0.9 * x, -1.45, word + unit, ha="center", va="bottom", size=9, color=MUTED)


def _draw_rim(ax: Axes, widths: Floats, side: int, gap: float) -> Floats:
    """Draw an arc for each row, and return where each cell starts, in degrees from the top."""
    totals = widths.sum(axis=1)
    room = totals + gap * (totals > 0)
    tops = 90 - (room.sum() - gap) / 2 + np.cumsum(room) - room
    numbered = -np.inf
    for k in np.flatnonzero(totals).tolist():
        angles = sorted(90 - side * np.array([tops[k], tops[k] + totals[k]]))
        ax.add_patch(Wedge((0, 0), 1.015 + _RIM, *angles, width=_RIM, color=cluster_color(k), lw=0))
        middle = tops[k] + totals[k] / 2
        if middle - numbered < _NUMBER_ROOM:
            continue
        numbered, (x, y) = middle, _on_circle(middle, side, 1.25)
        size = 9 if len(widths) <= 10 else 6.5
        ax.text(x, y, str(k), ha="center", va="center", size=size, weight="bold", in_layout=False)
    return tops[:, None] + np.cumsum(widths, axis=1) - widths


def _on_circle(degrees: float, side: int, radius: float) -> Floats:
    angle = np.radians(degrees)
    return radius * np.array([side * np.sin(angle), np.cos(angle)])


def _ribbon(start: float, end: float, width: float, side: int) -> Path:
    """An arc on each side, joined by two curves that are pulled towards the centre."""
    leaving = _arc(start, width, side)
    arriving = _arc(end, width, -side)[::-1]
    across = [_PULL * leaving[-1], _PULL * arriving[0]]
    back = [_PULL * arriving[-1], _PULL * leaving[0], leaving[0], leaving[0]]
    points = np.concatenate([leaving, across, arriving, back])
    return Path(points, [Path.MOVETO, *[Path.CURVE4] * (len(points) - 2), Path.CLOSEPOLY])


def _arc(start: float, width: float, side: int) -> Floats:
    """The control points of an arc of the unit circle, from the top down."""
    points = np.array(Path.arc(start, start + max(width, 1e-6), n=1 + int(width // 60)).vertices)
    return points[:, ::-1] * (side, 1)


def _stack(fit: Fit, previous: Floats, gap: float) -> Floats:
    """Return the top of each cluster's bar.

    Bars are ordered by the mean height of their nodes in the previous column, so few ribbons cross.
    """
    sizes = np.bincount(fit.labels)
    order = np.argsort(np.bincount(fit.labels, previous) / np.maximum(sizes, 1), kind="stable")
    room = (sizes + gap * (sizes > 0))[order]
    tops = np.empty(len(sizes))
    tops[order] = np.cumsum(room) - room - (room.sum() - gap) / 2
    return tops


def _widest(widths: Floats, limit: int) -> list[list[int]]:
    """The row and column of at most `limit` positive cells, the largest last."""
    order = np.argsort(widths[widths > 0], kind="stable")
    return list(np.argwhere(widths > 0)[order[-max(limit, 1) :]].tolist())


def _draw_moves(ax: Axes, x: int, moves: Floats, left: Floats, right: Floats, limit: int) -> None:
    leaving, arriving = left.copy(), right.copy()
    xs = x + _BAR / 2 + (1 - _BAR) * _STEPS
    ease = _STEPS**2 * (3 - 2 * _STEPS)
    outlines, colors = [], []
    for k, h in sorted(_widest(moves, limit), key=lambda to: (left[to[0]], right[to[1]])):
        ys = leaving[k] + (arriving[h] - leaving[k]) * ease
        outlines.append(np.column_stack([[*xs, *xs[::-1]], [*ys, *(ys + moves[k, h])[::-1]]]))
        colors.append(cluster_color(k))
        leaving[k] += moves[k, h]
        arriving[h] += moves[k, h]
    ax.add_collection(PolyCollection(outlines, facecolors=colors, linewidths=0, alpha=0.4))


def _name_members(ax: Axes, x: float, fit: Fit, tops: Floats, line: float) -> None:
    """Label each bar with its two best-connected members, unless a larger bar's label is there."""
    sizes, leading = np.bincount(fit.labels), largest_members(fit, 2)
    taken: list[float] = []
    for k in np.argsort(-sizes, kind="stable")[: fit.n_occupied].tolist():
        middle = tops[k] + sizes[k] / 2
        if all(abs(middle - other) > 0.85 * line for other in taken):
            taken.append(middle)
            names = ", ".join(shown(fit.nodes[i], 20) for i in leading[k])
            names += f" +{sizes[k] - 2:,}" if sizes[k] > 2 else ""
            ax.text(x, middle, names, va="center", size=8, **literal(names))
