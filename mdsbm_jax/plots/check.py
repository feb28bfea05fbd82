"""The check of the model: observed statistics against networks simulated from the fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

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
from mdsbm_jax.plots.style import MUTED, cluster_color, cluster_key, tidy
from mdsbm_jax.results.estimates import observed_of
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.options import whole_number
from mdsbm_jax.results.replicates import N_NETWORKS, replicate
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.views import as_fit, is_incoming

_BAND = "#d3d7dc"


def model_check(
    result: Fit | Selection, layers: Layers = None, *, seed: int = 0, ax: Target = None
) -> Figure:
    """Observed out-degrees and largest shares, sorted, against 39 networks simulated from the fit.

    Each layer has two panels. The band is the range of the simulated values at each rank: where
    the model holds, 5% of the dots fall outside it on average. At most 300 nodes, drawn at random
    with `seed`, are compared.
    """
    fit = as_fit(result)
    chosen = choose_layers(fit, layers)
    seed = whole_number("seed", seed, 0)
    key_columns = 3 if len(chosen) == 1 else 7
    key_height = 0.1 + 0.22 * np.ceil((fit.n_occupied + 2) / key_columns)
    axes = panels(ax, 2 * len(chosen), (2.75, 2.6), margin=(0, key_height), together=2)
    observed = observed_of(fit)
    for s, degrees, shares in zip(chosen, axes[::2], axes[1::2], strict=True):
        rows, out_degree, largest_share = replicate(fit, s, seed)
        _compare(degrees, observed.out_degree[s, rows], out_degree, fit.labels[rows])
        _compare(shares, observed.largest_share[s, rows], largest_share, fit.labels[rows])
        degrees.set_ylabel("In-degree" if is_incoming(fit, s) else "Out-degree", fontsize=9)
        degrees.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        shares.set_ylabel("Largest share", fontsize=9)
        shares.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.3g}%"))
        sample = "Nodes" if len(rows) == len(fit.nodes) else f"{len(rows)} random nodes"
        for panel in (degrees, shares):
            panel.set_xlabel(f"{sample}, ranked", fontsize=9)
            name_layer(panel, fit, s, 24)
    key = [
        Patch(color=_BAND, label=f"{N_NETWORKS} simulations"),
        Line2D([], [], color=MUTED, linewidth=1, label="Their median"),
    ]
    if owns_figure(ax):
        managed = figure_of(axes[0]).get_constrained_layout()
        axes[0].figure.legend(
            handles=key + cluster_key(fit),
            loc="outside lower center" if managed else "lower center",
            ncols=key_columns,
            frameon=False,
            fontsize=9,
        )
    else:
        axes[0].legend(handles=key, loc="lower right", frameon=False, fontsize=8)
    say_if_cut(axes[0], fit, layers, ax)
    return figure_of(axes[0])


def _compare(
    ax: Axes,
    observed: NDArray[np.number],
    simulated: NDArray[np.number],
    labels: NDArray[np.int64],
) -> None:
    order = np.argsort(observed, kind="stable")
    values, ranked = observed[order], np.sort(simulated, axis=1)
    low, high = ranked.min(axis=0), ranked.max(axis=0)
    ranks = np.arange(1, len(values) + 1)
    ax.fill_between(ranks, low, high, color=_BAND, linewidth=0.8)
    ax.plot(ranks, np.median(ranked, axis=0), color=MUTED, linewidth=0.8)
    colors = [cluster_color(k) for k in labels[order]]
    ax.scatter(ranks, values, 12 if len(values) <= 100 else 5, colors, linewidths=0, zorder=3)
    slack = 1e-6 * high  # a share of 1 may have been computed in float32
    outside = np.mean((values < low - slack) | (values > high + slack))
    note = f"{outside:.0%} outside"
    # The curves rise to the right, so one of two corners is free.
    is_high = np.median(values) > np.mean(ax.get_ylim())
    x, y, ha, va = (0.97, 0.03, "right", "bottom") if is_high else (0.04, 0.97, "left", "top")
    ax.text(x, y, note, transform=ax.transAxes, ha=ha, va=va, fontsize=9, color=MUTED)
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    if not (high.any() or values.any()):
        ax.set_ylim(-0.05, 1.05)
    tidy(ax)
