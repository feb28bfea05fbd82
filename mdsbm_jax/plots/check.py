"""The check of the model: observed statistics against networks simulated from the fit."""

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
    name_layer,
    owns_figure,
    panels,
    say_if_cut,
)
from mdsbm_jax.plots.style import BAND, MUTED, N_COLORS, cluster_color, cluster_key, tidy
from mdsbm_jax.results.analysis.diagnostics import replicate
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import is_incoming, observed_of
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.model import N_NETWORKS
from mdsbm_jax.results.options import whole_number
from mdsbm_jax.results.views import as_fit


class Ranked(NamedTuple):
    """One statistic of some nodes in rising order, and its simulated values at each rank."""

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
    """For each layer, the degrees and then the largest shares."""
    observed, found = observed_of(fit), []
    for s in layers:
        rows, degrees, shares = replicate(fit, s, seed)
        sample = "Nodes" if len(rows) == len(fit.nodes) else f"{len(rows)} random nodes"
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
    with `seed`, are compared.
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
    say_if_cut(axes[0], fit, layers, ax)
    return figure_of(axes[0])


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
