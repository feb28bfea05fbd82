"""Plots with a dot for each node: the check against simulated networks, and the nodes' sizes."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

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
    tidy,
)
from mdsbm_jax.plots.style import BAND, BLANK, INK, MUTED, N_COLORS, cluster_color, cluster_key
from mdsbm_jax.plots.text import log_ticks, number_clusters
from mdsbm_jax.results.analysis.diagnostics import replicate
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import is_incoming, model_of, observed_of, own_layers
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.model import N_NETWORKS
from mdsbm_jax.results.options import whole_number
from mdsbm_jax.results.views import as_fit

_MOST_DOTS = 800  # in a panel, shared equally by the clusters
_FEWEST_DOTS = 2  # of a cluster: its smallest and its largest member
_JITTER = 0.32  # of a row's height, to either side
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples scatter evenly


class Ranked(NamedTuple):
    """A statistic of some nodes in increasing order, and its simulated range at each rank."""

    layer: int
    label: str
    is_share: bool
    sample: str  # which nodes these are
    nodes: NDArray[np.int64]
    values: Floats
    low: Floats
    median: Floats
    high: Floats

    @property
    def note(self) -> str:
        slack = 1e-6 * self.high  # a share of 1 may have been computed in float32
        outside = (self.values < self.low - slack) | (self.values > self.high + slack)
        return f"{outside.mean():.0%} outside"


def comparisons(fit: Fit, layers: list[int], seed: int = 0) -> list[Ranked]:
    """Return two comparisons for each layer: of the degrees, and of the largest shares."""
    observed, found = observed_of(fit), []
    for s in layers:
        rows, degrees, shares = replicate(fit, s, seed)
        is_all = len(rows) in (len(fit.nodes), len(observed.rows.nodes(s)))
        sample = "Nodes" if is_all else f"{len(rows)} random nodes"
        degree = "In-degree" if is_incoming(fit, s) else "Out-degree"
        for label, values, simulated in (
            (degree, observed.out_degree[s, rows], degrees),
            ("Largest share", observed.largest_share[s, rows], shares),
        ):
            order = np.argsort(values, kind="stable")
            band = np.quantile(np.sort(simulated, axis=1), (0, 0.5, 1), axis=0)
            about = s, label, simulated is shares, f"{sample}, ranked"
            found.append(Ranked(*about, rows[order], values[order] * 1.0, *band))
    return found


def model_check(
    result: Result, layers: Layers = None, *, seed: int = 0, ax: Target = None
) -> Figure:
    """Observed out-degrees and largest shares, sorted, against 39 networks simulated from the fit.

    Each layer has two panels. The band is the range of the simulated values at each rank: where
    the model holds, 5% of the dots fall outside it on average. At most 300 nodes, drawn at random
    with `seed`, are compared. If the nodes of a size-corrected fit are absent from most layers,
    they are drawn from those that take part in the layer.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        layers: a name or a position, or a list of them. The default is the 8 with most edges.
        seed: the seed of the simulations and of the sample of nodes.
        ax: axes, one for each panel, or a figure to fill. The default is a new figure.
    """
    fit = as_fit(result)
    chosen = choose_layers(fit, layers)
    seed = whole_number("seed", seed, 0)
    clusters = cluster_key(fit) if fit.n_clusters <= N_COLORS else []
    key_columns = 3 if len(chosen) == 1 else 7
    key_height = 0.1 + 0.22 * np.ceil((len(clusters) + 2) / key_columns)
    axes = panels(ax, 2 * len(chosen), (2.75, 2.6), margin=(0, key_height), together=2)
    for panel, ranked in zip(axes, comparisons(fit, chosen, seed), strict=True):
        _compare(panel, ranked, fit)
    key = [
        Patch(color=BAND, label=f"{N_NETWORKS} simulations"),
        Line2D([], [], color=MUTED, linewidth=1, label="Their median"),
    ]
    if owns_figure(ax):
        managed = figure_of(axes[0]).get_constrained_layout()
        axes[0].figure.legend(
            handles=key + clusters,
            loc="outside lower center" if managed else "lower center",
            ncols=key_columns,
            frameon=False,
            fontsize=9,
        )
    else:
        axes[0].legend(handles=key, loc="lower right", frameon=False, fontsize=8)
    return finished(axes, fit, layers, ax)


def _compare(ax: Axes, ranked: Ranked, fit: Fit) -> None:
    values = ranked.values
    ranks = np.arange(1, len(values) + 1)
    ax.fill_between(ranks, ranked.low, ranked.high, color=BAND, linewidth=0.8)
    ax.plot(ranks, ranked.median, color=MUTED, linewidth=0.8)
    colors = [cluster_color(k) for k in fit.labels[ranked.nodes]]
    ax.scatter(ranks, values, 12 if len(values) <= 100 else 5, colors, linewidths=0, zorder=3)
    # The curves rise to the right, so one of two corners is free.
    is_high = np.median(values) > np.mean(ax.get_ylim())
    x, y, ha, va = (0.97, 0.03, "right", "bottom") if is_high else (0.04, 0.97, "left", "top")
    ax.text(x, y, ranked.note, transform=ax.transAxes, ha=ha, va=va, fontsize=9, color=MUTED)
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    if ranked.is_share:
        ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.3g}%"))
    else:
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    if not (ranked.high.any() or values.any()):
        ax.set_ylim(-0.05, 1.05)
    tidy(ax)
    ax.set_xlabel(ranked.sample, fontsize=9)
    ax.set_ylabel(ranked.label, fontsize=9)
    name_layer(ax, fit, ranked.layer, 24)


class Spread(NamedTuple):
    """The content of one panel of `sizes`: a row for each cluster, with dots for its members."""

    label: str
    limits: tuple[float, float]
    nodes: NDArray[np.intp]  # those that are drawn
    values: Floats
    heights: Floats  # near the number of the node's cluster
    quartiles: Floats  # (K, 3), of all members; NaN for a cluster that has no value


def node_sizes(fit: Fit, layers: list[int] | None = None) -> dict[str, Floats]:
    """Return each node's number of edges and any sizes that the model gives it, by title."""
    observed = observed_of(fit)
    layers = list(range(own_layers(fit))) if layers is None else layers
    edges = observed.out_degree.over(layers) + observed.in_degree.over(layers)
    return {"Edges": edges.astype(np.float64)} | model_of(fit).node_means(fit, layers)


def spreads(fit: Fit, layers: list[int] | None = None) -> list[Spread]:
    """Return a `Spread` for each measure of size.

    A large cluster is represented by members at evenly spaced ranks, from smallest to largest.
    """
    order = np.argsort(fit.labels, kind="stable")
    clusters = np.split(order, np.cumsum(np.bincount(fit.labels, minlength=fit.n_clusters))[:-1])
    is_small = len(order) <= _MOST_DOTS
    most = len(order) if is_small else max(_MOST_DOTS // fit.n_occupied, _FEWEST_DOTS)
    found = []
    for name, values in node_sizes(fit, layers).items():
        quartiles, drawn = np.full((fit.n_clusters, 3), np.nan), []
        for k, members in enumerate(clusters):
            members = members[values[members] > 0]
            members = members[np.argsort(values[members])]
            drawn.append(
                members[np.linspace(0, len(members) - 1, min(most, len(members)), dtype=int)]
            )
            if len(members):
                quartiles[k] = np.quantile(values[members], (0.25, 0.5, 0.75))
        nodes = np.concatenate(drawn)
        heights = fit.labels[nodes] + _JITTER * (2 * (np.arange(len(nodes)) * _GOLDEN % 1) - 1)
        low, high = (values[nodes].min(), values[nodes].max()) if len(nodes) else (1, 1)
        margin = max((high / low) ** 0.04, 1.1)
        label = "Edges, in and out" if name == "Edges" else f"{name} (typical: 1)"
        limits = low / margin, high * margin
        found.append(Spread(label, limits, nodes, values[nodes], heights, quartiles))
    return found


def sizes(result: Result, layers: Layers = None, *, ax: Target = None) -> Figure:
    """The sizes of each cluster's members, with their median and middle half, on a log scale.

    One panel has the nodes' edges. A size-corrected fit adds three: sending, receiving and pull.
    If the rows form a staircase, the clusters mostly sort the nodes by size. Layers are pooled.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        layers: a name or a position, or a list of them. The default is all.
        ax: axes, one for each panel, or a figure to fill. The default is a new figure.
    """
    fit = as_fit(result)
    measures = spreads(fit, None if layers is None else choose_layers(fit, layers))
    height = min(max(2, 1.1 + 0.3 * fit.n_clusters), 10)
    axes = panels(ax, len(measures), (2.8 if len(measures) > 1 else 6, height))
    for panel, spread in zip(axes, measures, strict=True):
        _draw(panel, spread, fit)
    axes[0].set_ylabel("Cluster", fontsize=9)
    if layers is None and owns_figure(ax):
        note = f"The clusters explain {fit.size_explained:.0%} of the variance in log edges"
        axes[0].figure.suptitle(note, fontsize=10, color=MUTED)
    return figure_of(axes[0])


def _draw(ax: Axes, spread: Spread, fit: Fit) -> None:
    k = fit.n_clusters
    colors = [cluster_color(cluster) for cluster in fit.labels[spread.nodes]]
    area = 16 if len(fit.nodes) <= 200 else 7
    ax.scatter(spread.values, spread.heights, area, colors or None, linewidths=0, alpha=0.8)
    rows = np.flatnonzero(np.isfinite(spread.quartiles[:, 0]))
    first, median, third = spread.quartiles[rows].T
    ax.hlines(rows, first, third, INK, linewidth=1.2)
    ax.vlines(median, rows - 0.3, rows + 0.3, INK, linewidth=1.5)
    ax.set(xlim=spread.limits, ylim=(k - 0.5, -0.5))
    ax.set_xscale("log")
    ticks = log_ticks(*spread.limits)
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.minorticks_off()
    tidy(ax)
    ax.grid(False)
    ax.grid(axis="x", color=BLANK, linewidth=0.6)
    number_clusters(ax.yaxis, range(0, k, math.ceil(k / 40)), 8 if k <= 24 else 6)
    ax.tick_params(axis="y", length=0, pad=6)
    ax.set_xlabel(spread.label, fontsize=9)
