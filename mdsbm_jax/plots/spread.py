"""How large the members of each cluster are."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mdsbm_jax.plots.panels import (
    Layers,
    Result,
    Target,
    choose_layers,
    figure_of,
    owns_figure,
    panels,
)
from mdsbm_jax.plots.style import BLANK, INK, MUTED, badge, cluster_color, tidy
from mdsbm_jax.plots.ticks import log_ticks
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import model_of, observed_of, own_layers
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.views import as_fit

_MOST_DOTS = 800  # in a panel, shared equally by the clusters
_FEWEST_DOTS = 2  # of a cluster: its smallest and its largest member
_JITTER = 0.32  # of a row's height, to either side
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples scatter evenly


class Spread(NamedTuple):
    """One measure of size: a row for each cluster, with dots for its members."""

    label: str
    limits: tuple[float, float]
    nodes: NDArray[np.intp]  # those that are drawn
    values: Floats
    heights: Floats  # near the number of the node's cluster
    quartiles: Floats  # (K, 3), of all members; NaN for a cluster that has no value


def node_sizes(fit: Fit, layers: list[int] | None = None) -> dict[str, Floats]:
    """Each node's edges and any terms that the model gives it, over some layers or all."""
    observed = observed_of(fit)
    layers = list(range(own_layers(fit))) if layers is None else layers
    edges = observed.out_degree[layers].sum(axis=0) + observed.in_degree[layers].sum(axis=0)
    return {"Edges": edges.astype(np.float64)} | model_of(fit).node_means(fit, layers)


def spreads(fit: Fit, layers: list[int] | None = None) -> list[Spread]:
    """A large cluster is drawn by members at evenly spaced ranks, from smallest to largest."""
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
    Rows that form a staircase are tiers of size. The layers are taken together, by default all.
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
    numbered = range(0, k, math.ceil(k / 40))
    ax.set_yticks(numbered, [str(cluster) for cluster in numbered])
    for cluster, label in zip(numbered, ax.get_yticklabels(), strict=True):
        label.set(**badge(cluster, 8 if k <= 24 else 6))
    ax.tick_params(axis="y", length=0, pad=6)
    ax.set_xlabel(spread.label, fontsize=9)
