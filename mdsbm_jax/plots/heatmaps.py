"""Heat maps: P and A between clusters, and the observed shares between nodes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from numpy.typing import NDArray

from mdsbm_jax.network.observed import CODES_PER_NAT
from mdsbm_jax.plots.panels import (
    Layers,
    Target,
    choose_layers,
    figure_of,
    name_layer,
    owns_figure,
    panels,
    say_if_cut,
)
from mdsbm_jax.plots.style import BLANK, INK, Style, badge, cluster_color, ink_on, roles
from mdsbm_jax.plots.text import literal, shown
from mdsbm_jax.results.estimates import observed_of
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.views import as_fit, estimated_blocks, is_incoming

_NUMBERED_UP_TO = 10  # clusters; beyond it the cells are too small for their values
_NAMED_UP_TO = 100  # nodes
_PIXELS = 400  # a larger share matrix is averaged down to this many rows and columns


def connectivity(result: Fit | Selection, layers: Layers = None, *, ax: Target = None) -> Figure:
    """Heat maps of P, the probability of an edge from one cluster to another, a panel a layer.

    A cell is grey where its clusters hold no pair of nodes.
    """
    fit = as_fit(result)
    chosen = choose_layers(fit, layers)
    values = estimated_blocks(fit)[0][chosen]
    highest = np.nanmax(values, initial=0)
    scale = ScalarMappable(Normalize(0, 1 if highest > 0.5 else max(highest, 1e-6)), "YlGnBu")
    axes = _block_maps(fit, chosen, values, scale, ax, _probability)
    _color_bar(axes, scale, "Probability of an edge, P")
    say_if_cut(axes[0], fit, layers, ax)
    return figure_of(axes[0])


def concentration(result: Fit | Selection, layers: Layers = None, *, ax: Target = None) -> Figure:
    """Heat maps of A, the Dirichlet concentration of an edge between clusters, a panel a layer.

    The scale is logarithmic. A cell is grey where no edge joins its clusters.
    """
    fit = as_fit(result)
    chosen = choose_layers(fit, layers)
    values = estimated_blocks(fit)[1][chosen]
    # A spike at a bound would flatten every other cell, so it only saturates the scale.
    usual = values[(values > 1e-3) & (values < 1e3)]
    low, high = (usual.min() / 1.1, usual.max() * 1.1) if usual.size else (1e-3, 1e3)
    scale = ScalarMappable(LogNorm(low, high), "YlOrBr")
    axes = _block_maps(fit, chosen, values, scale, ax, _magnitude)
    _color_bar(axes, scale, "Concentration, A", beyond=(values < low, values > high))
    say_if_cut(axes[0], fit, layers, ax)
    return figure_of(axes[0])


def share_matrix(result: Fit | Selection, layers: Layers = None, *, ax: Target = None) -> Figure:
    """The observed shares with the nodes ordered by cluster, a panel a layer.

    White is no edge. Up to 100 nodes are named, in the same order in every panel. Above
    400, neighbouring cells are averaged.
    """
    fit = as_fit(result)
    chosen = choose_layers(fit, layers)
    n = len(fit.nodes)
    order = np.lexsort((-observed_of(fit).out_degree.sum(axis=0), fit.labels))
    images = np.array([_averaged(observed_of(fit).codes(s), order) for s in chosen])
    positive = images[images > 0] if images.any() else np.ones(1)
    high = float(np.quantile(positive, 0.999))
    low = float(np.clip(np.quantile(positive, 0.02), high / 1e4, high / 10))
    colors = ListedColormap(colormaps["magma_r"](np.linspace(0.03, 1, 128)))
    scale = ScalarMappable(LogNorm(low, high), colors.with_extremes(bad="white"))
    named = n <= _NAMED_UP_TO
    names = [shown(fit.nodes[i], 22) for i in order] if named else []
    side, room = (max(3.2, 0.5 + 0.078 * n), 1.1) if named else (3.5, 0.1)
    columns = 2 if side > 4 or len(chosen) == 4 else 3
    axes = panels(ax, len(chosen), (side, side + 0.2), columns, margin=(room + 0.8, room))
    for panel, s, image in zip(axes, chosen, images, strict=True):
        _paint(panel, np.ma.masked_equal(image, 0), scale, extent=(0, n, n, 0))
        _mark_clusters(panel, fit)
        if named:
            _name_nodes(panel, names, axes if owns_figure(ax) else [panel])
        _label_axes(panel, is_incoming(fit, s), "node")
        name_layer(panel, fit, s, 34)
    label = "Share" if n <= _PIXELS else "Mean share"
    _color_bar(axes, scale, label, beyond=(positive < low, positive > high))
    say_if_cut(axes[0], fit, layers, ax)
    return figure_of(axes[0])


def _block_maps(
    fit: Fit,
    chosen: list[int],
    values: NDArray[np.float64],
    scale: ScalarMappable,
    target: Target,
    write: Callable[[float], str],
) -> list[Axes]:
    k = fit.n_clusters
    side = max(2.5, 0.7 + 0.38 * k) if k <= _NUMBERED_UP_TO else min(1 + 0.2 * k, 7)
    columns = max(2, int(12 / side))
    axes = panels(target, len(chosen), (side, side + 0.4), columns, margin=(0.9, 0))
    scale.set_cmap(scale.cmap.with_extremes(bad=BLANK))
    ticks = range(0, k, math.ceil(k / 30))
    for ax, s, matrix in zip(axes, chosen, values, strict=True):
        _paint(ax, matrix, scale)
        ax.hlines(np.arange(1, k) - 0.5, -0.5, k - 0.5, "white", linewidth=1)
        ax.vlines(np.arange(1, k) - 0.5, -0.5, k - 0.5, "white", linewidth=1)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_ticks(ticks, [str(cluster) for cluster in ticks])
            for cluster, label in zip(ticks, axis.get_ticklabels(), strict=True):
                label.set(**badge(cluster, 8 if k <= _NUMBERED_UP_TO else 6))
        if k <= _NUMBERED_UP_TO:
            fills = scale.to_rgba(matrix)
            for i, j in np.argwhere(np.isfinite(matrix)):
                style: Style = {"color": ink_on(tuple(fills[i, j])), "size": 8, "in_layout": False}
                ax.text(j, i, write(matrix[i, j]), ha="center", va="center", **style)
        ax.tick_params(length=0, pad=5)
        ax.spines[:].set_visible(False)
        _label_axes(ax, is_incoming(fit, s), "cluster")
        name_layer(ax, fit, s, int(10 * side))
    return axes


def _paint(ax: Axes, values: NDArray[np.float64], scale: ScalarMappable, **where: Any) -> None:
    style: Style = {"cmap": scale.cmap, "norm": scale.norm, "interpolation": "none"}
    ax.imshow(values, origin="upper", **style, **where)
    ax.grid(False)


def _label_axes(ax: Axes, incoming: bool, noun: str) -> None:
    rows, columns = roles(incoming)
    ax.set_ylabel(f"{rows} {noun}", fontsize=9)
    ax.set_xlabel(f"{columns} {noun}", fontsize=9)


def _probability(value: float) -> str:
    return f"{value:.2f}" if value >= 0.0095 or value < 5e-5 else f"{value:.4f}"[1:]


def _magnitude(value: float) -> str:
    if not 0.001 <= value < 9999.5:
        return f"{value:.0e}".replace("e-0", "e-").replace("e+0", "e")
    return f"{value:.{3 if value < 0.01 else 2 if value < 10 else 0}f}"


def _color_bar(
    axes: list[Axes],
    scale: ScalarMappable,
    label: str,
    beyond: tuple[NDArray[np.bool_], NDArray[np.bool_]] | None = None,
) -> None:
    below, above = (side.any() for side in beyond) if beyond else (False, False)
    extend = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
    rows = len({ax.get_position(original=True).y0 for ax in axes})
    bar = axes[0].figure.colorbar(
        scale,
        ax=axes,
        extend=extend,
        shrink=min(0.8 / rows, 3 / figure_of(axes[0]).get_figheight()),
        aspect=18,
        pad=0.02,
    )
    bar.set_label(label, fontsize=9)
    bar.ax.spines[:].set_visible(False)
    bar.ax.tick_params(labelsize=8)
    if isinstance(scale.norm, LogNorm):
        low, high = scale.get_clim()
        bar.locator = LogLocator(subs=(1,) if high > 200 * low else (1, 2, 5))
        bar.formatter = FuncFormatter(lambda value, _: f"{value:.3g}")
        bar.minorlocator = NullLocator()


def _averaged(codes: NDArray[np.uint8], order: NDArray[np.intp]) -> NDArray[np.float64]:
    """A layer's shares in the given order, averaged to at most `_PIXELS` rows and columns."""
    table = np.exp((np.arange(256) - 255) / CODES_PER_NAT)
    table[0] = 0
    pixels = min(len(order), _PIXELS)
    groups = np.split(order, np.arange(1, pixels) * len(order) // pixels)
    widths = np.array([len(group) for group in groups])
    starts = np.cumsum(widths) - widths
    rows = (table[codes[group]].mean(axis=0)[order] for group in groups)
    return np.array([np.add.reduceat(row, starts) / widths for row in rows])


def _name_nodes(ax: Axes, names: list[str], grid: list[Axes]) -> None:
    """Names are slow to draw, so in a grid only the left and the bottom panels carry them."""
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
