"""Heat maps: P, A and the lift between clusters, and the observed shares between nodes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import NullLocator
from numpy.typing import NDArray

from mdsbm_jax.plots import grids
from mdsbm_jax.plots.grids import NAMED_UP_TO, NUMBERED_UP_TO, UNKNOWN, Grids
from mdsbm_jax.plots.panels import (
    Layers,
    Result,
    Target,
    choose_layers,
    figure_of,
    finished,
    name_layer,
    owns_figure,
    panels,
)
from mdsbm_jax.plots.style import INK, Style, cluster_color, ink_on, roles
from mdsbm_jax.plots.text import literal, number_clusters, shown
from mdsbm_jax.results.estimates import is_incoming
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.views import as_fit


def connectivity(result: Result, layers: Layers = None, *, ax: Target = None) -> Figure:
    """Heat maps of P, the probability of an edge from one cluster to another, by layer.

    A cell is grey where its clusters hold no known pair of nodes.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        layers: a name or a position, or a list of them. The default is the 8 with most edges.
        ax: axes, one for each panel, or a figure to fill. The default is a new figure.
    """
    return _block_maps(as_fit(result), layers, grids.of_connectivity, ax)


def concentration(result: Result, layers: Layers = None, *, ax: Target = None) -> Figure:
    """Heat maps of A, the Dirichlet concentration of an edge between clusters, by layer.

    The scale is logarithmic. A cell is grey where no edge joins its clusters.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        layers: a name or a position, or a list of them. The default is the 8 with most edges.
        ax: axes, one for each panel, or a figure to fill. The default is a new figure.
    """
    return _block_maps(as_fit(result), layers, grids.of_concentration, ax)


def lift(result: Result, layers: Layers = None, *, ax: Target = None) -> Figure:
    """Heat maps of how many times more a cluster sends to each than sizes alone would give.

    Each layer has a panel, in which red is more and blue is less. The fit must be size-corrected.
    If it has covariates, the comparison is with what sizes and covariates would give.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        layers: a name or a position, or a list of them. The default is the 8 with most edges.
        ax: axes, one for each panel, or a figure to fill. The default is a new figure.
    """
    return _block_maps(as_fit(result), layers, grids.of_lift, ax)


def share_matrix(result: Result, layers: Layers = None, *, ax: Target = None) -> Figure:
    """Heat maps of each layer's observed shares, with the nodes ordered by cluster.

    White is no edge, and blue an unknown pair. Up to 100 nodes are named, in the same order in
    every panel. Above 400, neighbouring cells are averaged.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        layers: a name or a position, or a list of them. The default is the 8 with most edges.
        ax: axes, one for each panel, or a figure to fill. The default is a new figure.
    """
    fit = as_fit(result)
    chosen = choose_layers(fit, layers)
    n = len(fit.nodes)
    shares, order = grids.of_shares(fit, chosen)
    named = n <= NAMED_UP_TO
    names = [shown(fit.nodes[i], 22) for i in order] if named else []
    side, room = (max(3.2, 0.5 + 0.078 * n), 1.1) if named else (3.5, 0.1)
    columns = 2 if side > 4 or len(chosen) == 4 else 3
    axes = panels(ax, len(chosen), (side, side + 0.2), columns, margin=(room + 0.8, room))
    for panel, s, image in zip(axes, chosen, shares.values, strict=True):
        _paint(panel, np.ma.masked_where(~(image > 0), image), shares.scale, extent=(0, n, n, 0))
        if np.isnan(image).any():
            scale = ScalarMappable(cmap=ListedColormap([UNKNOWN]))
            _paint(panel, np.where(np.isnan(image), 1, np.nan), scale, extent=(0, n, n, 0))
        _mark_clusters(panel, fit)
        if named:
            _name_nodes(panel, names, axes if owns_figure(ax) else [panel])
        _label_axes(panel, is_incoming(fit, s), "node")
        name_layer(panel, fit, s, 34)
    unknown = "\n(blue: unknown)" if np.isnan(shares.values).any() else ""
    _color_bar(axes, shares._replace(label=shares.label + unknown))
    return finished(axes, fit, layers, ax)


def _block_maps(
    fit: Fit, layers: Layers, content: Callable[[Fit, list[int]], Grids], target: Target
) -> Figure:
    chosen = choose_layers(fit, layers)
    blocks, k = content(fit, chosen), fit.n_clusters
    side = max(2.5, 0.7 + 0.38 * k) if k <= NUMBERED_UP_TO else min(1 + 0.2 * k, 7)
    columns = max(2, int(12 / side))
    axes = panels(target, len(chosen), (side, side + 0.4), columns, margin=(0.9, 0))
    stride = math.ceil(k / 30)
    for ax, s, matrix in zip(axes, chosen, blocks.values, strict=True):
        _paint(ax, matrix, blocks.scale)
        if stride == 1:
            ax.hlines(np.arange(1, k) - 0.5, -0.5, k - 0.5, "white", linewidth=1)
            ax.vlines(np.arange(1, k) - 0.5, -0.5, k - 0.5, "white", linewidth=1)
        for axis in (ax.xaxis, ax.yaxis):
            number_clusters(axis, range(0, k, stride), 8 if k <= NUMBERED_UP_TO else 6)
        if k <= NUMBERED_UP_TO:
            fills = blocks.scale.to_rgba(matrix)
            for i, j in np.argwhere(np.isfinite(matrix)):
                style: Style = {"color": ink_on(tuple(fills[i, j])), "size": 8, "in_layout": False}
                ax.text(j, i, blocks.write(matrix[i, j]), ha="center", va="center", **style)
        ax.tick_params(length=0, pad=5)
        ax.spines[:].set_visible(False)
        _label_axes(ax, is_incoming(fit, s), "cluster")
        name_layer(ax, fit, s, int(10 * side))
    _color_bar(axes, blocks)
    return finished(axes, fit, layers, target)


def _paint(ax: Axes, values: NDArray[np.float64], scale: ScalarMappable, **where: Any) -> None:
    style: Style = {"cmap": scale.cmap, "norm": scale.norm, "interpolation": "none"}
    ax.imshow(values, origin="upper", **style, **where)
    ax.grid(False)


def _label_axes(ax: Axes, incoming: bool, noun: str) -> None:
    rows, columns = roles(incoming)
    ax.set_ylabel(f"{rows} {noun}", fontsize=9)
    ax.set_xlabel(f"{columns} {noun}", fontsize=9)


def _color_bar(axes: list[Axes], content: Grids) -> None:
    low, high = content.scale.get_clim()
    drawn = content.values[content.values > 0]
    below, above = (drawn < low).any(), (drawn > high).any()
    extend = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
    rows = len({ax.get_position(original=True).y0 for ax in axes})
    bar = axes[0].figure.colorbar(
        content.scale,
        ax=axes,
        extend=extend,
        shrink=min(0.8 / rows, 3 / figure_of(axes[0]).get_figheight()),
        aspect=18,
        pad=0.02,
    )
    bar.set_label(content.label, fontsize=9)
    bar.set_ticks(list(content.ticks), labels=list(content.ticks.values()))
    bar.minorlocator = NullLocator()
    bar.ax.spines[:].set_visible(False)
    bar.ax.tick_params(labelsize=8)


def _name_nodes(ax: Axes, names: list[str], grid: list[Axes]) -> None:
    """Name the nodes on the left and bottom panels of a grid only, as names are slow to draw."""
    corners = np.array([other.get_position(original=True).p0 for other in grid])
    x, y = ax.get_position(original=True).p0
    places = np.arange(len(names)) + 0.5
    style: Style = {"fontsize": min(8, max(5.5, 190 / len(names))), **literal(*names)}
    turned: Style = {"rotation": 90, "rotation_mode": "anchor", "ha": "right", "va": "center"}
    if not (corners[:, 0] < x).any():
        ax.set_yticks(places, names, **style)
    if not ((corners[:, 0] == x) & (corners[:, 1] < y)).any():
        ax.set_xticks(places, names, **style, **turned)


def _mark_clusters(ax: Axes, fit: Fit) -> None:
    """Lines between the clusters, and a strip of their colours along both axes."""
    n = len(fit.nodes)
    sizes = np.bincount(fit.labels)
    ends = np.cumsum(sizes)
    strip = 0.02 * n
    for k in np.flatnonzero(sizes):
        start, color = ends[k] - sizes[k], cluster_color(int(k))
        ax.add_patch(Rectangle((-1.3 * strip, start), strip, sizes[k], color=color, linewidth=0))
        ax.add_patch(Rectangle((start, n + 0.3 * strip), sizes[k], strip, color=color, linewidth=0))
    borders = np.unique([0, *ends])
    ax.hlines(borders, 0, n, INK, linewidth=0.5, clip_on=False)
    ax.vlines(borders, 0, n, INK, linewidth=0.5, clip_on=False)
    ax.set(xlim=(-1.3 * strip, n), ylim=(n + 1.3 * strip, 0))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0, pad=2)
    wide = np.flatnonzero(sizes > n / 18)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks((ends - sizes / 2)[wide], [str(k) for k in wide], fontsize=8)
