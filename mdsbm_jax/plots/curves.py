"""Line plots: the criterion against K, and the objective against the iteration."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mdsbm_jax.errors import count
from mdsbm_jax.plots.panels import Target, figure_of, panels
from mdsbm_jax.plots.style import INK, MUTED, Style, tidy
from mdsbm_jax.results.estimates import score
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.views import as_fit, as_selection


def criterion(result: Fit | Selection, *, ax: Target = None) -> Figure:
    """The selection's criterion against K, with the chosen K ringed.

    A fit that did not converge, or that has a concentration at a bound, is marked.
    """
    selection = as_selection(result)
    (panel,) = panels(ax, 1, (5.6, 3.5))
    scores = {k: score(fit, selection.criterion) for k, fit in selection.fits.items()}
    panel.plot(list(scores), list(scores.values()), "o-", color=INK, markersize=5, linewidth=1.5)
    best = selection.best.n_clusters
    marks = (
        (f"Chosen: K = {best}", "o", 14, [best]),
        ("Not converged", "x", 10, [k for k, fit in selection.fits.items() if not fit.converged]),
        ("At a bound", "s", 9, [k for k, fit in selection.fits.items() if fit.at_bound]),
    )
    for label, marker, size, ks in marks:
        if ks:
            style: Style = {"marker": marker, "markersize": size, "fillstyle": "none", "color": INK}
            panel.plot(ks, [scores[k] for k in ks], linestyle="none", label=label, **style)
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=9)
    _finish(panel, "Number of clusters, K", f"{selection.criterion.upper()} (higher is better)")
    if len(scores) <= 15:
        panel.set_xticks(list(scores))
    return figure_of(panel)


def convergence(result: Fit | Selection, *, ax: Target = None) -> Figure:
    """The objective of the winning run, at its start and after each iteration."""
    fit = as_fit(result)
    (panel,) = panels(ax, 1, (5.6, 3.5))
    panel.plot(fit.trace, "o-", color=INK, markersize=4 if fit.n_iter < 40 else 2, linewidth=1.5)
    ending = "Converged" if fit.converged else "Stopped without converging"
    title = f"{ending} after {count(fit.n_iter, 'iteration')}"
    panel.set_title(title, fontsize=10, color=MUTED, loc="left")
    _finish(panel, "Iteration", f"{fit.options.objective.capitalize()} log-likelihood")
    if np.ptp(fit.trace) < 1:  # rounding noise would otherwise fill the panel
        panel.set_ylim(fit.trace.mean() - 1, fit.trace.mean() + 1)
    return figure_of(panel)


def _finish(ax: Axes, xlabel: str, ylabel: str) -> None:
    tidy(ax)
    ax.margins(0.06, 0.1)
    ax.set_xlabel(xlabel, fontsize=10)
    ax.set_ylabel(ylabel, fontsize=10)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{round(value, 6):,.15g}".replace("-", "−"))
    )
