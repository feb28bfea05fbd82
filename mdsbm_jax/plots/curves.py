"""Line plots: the criterion against K, and the objective against the iteration."""

from itertools import cycle, groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mdsbm_jax.errors import count
from mdsbm_jax.plots.panels import Result, Target, figure_of, panels, tidy
from mdsbm_jax.plots.style import INK, MUTED, Style
from mdsbm_jax.results.choice import choice_among
from mdsbm_jax.results.estimates import model_of
from mdsbm_jax.results.validation import Validation, label_of
from mdsbm_jax.results.views import as_fit, as_selection


def criterion(result: Result, *, ax: Target = None) -> Figure:
    """The selection's criterion against K, with the chosen K ringed.

    A fit that ties with the chosen one, did not converge, or has a concentration at a bound, is
    marked. For a cross-validation, the score of each model, with two standard errors to each side.

    Args:
        result: a selection or a cross-validation.
        ax: the axes to draw on, or a figure to fill. The default is a new figure.
    """
    if isinstance(result, Validation):
        return _held_out_scores(result, ax)
    selection = as_selection(result)
    (panel,) = panels(ax, 1, (5.6, 3.5))
    made = choice_among(selection.fits, selection.criterion)
    scores, best = made.scores, made.best
    panel.plot(list(scores), list(scores.values()), "o-", color=INK, markersize=5, linewidth=1.5)
    state = "Interrupted, and best so far" if made.is_interrupted else "Chosen"
    marks = (
        (f"{state}: K = {best}", "o", 14, [best]),
        ("Tied with it", "D", 10, made.tied),
        ("Not converged", "x", 10, [k for k, fit in selection.fits.items() if not fit.converged]),
        ("At a bound", "s", 9, [k for k, fit in selection.fits.items() if fit.at_bound]),
    )
    for label, marker, size, ks in marks:
        if ks:
            style: Style = {"marker": marker, "markersize": size, "fillstyle": "none", "color": INK}
            panel.plot(ks, [scores[k] for k in ks], linestyle="none", label=label, **style)
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)
    _finish(panel, "Number of clusters, K", f"{selection.criterion.upper()} (higher is better)")
    if len(scores) <= 15:
        panel.set_xticks(list(scores))
    return figure_of(panel)


def convergence(result: Result, *, ax: Target = None) -> Figure:
    """The objective of the winning run, at its start and after each iteration.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        ax: the axes to draw on, or a figure to fill. The default is a new figure.
    """
    fit = as_fit(result)
    (panel,) = panels(ax, 1, (5.6, 3.5))
    panel.plot(fit.trace, "o-", color=INK, markersize=4 if fit.n_iter < 40 else 2, linewidth=1.5)
    ending = "Converged" if fit.converged else "Stopped without converging"
    title = f"{ending} after {count(fit.n_iter, 'iteration')}"
    panel.set_title(title, fontsize=10, color=MUTED, loc="left")
    _finish(panel, "Iteration", model_of(fit).wording(fit).objective)
    if np.ptp(fit.trace) < 1:  # rounding noise would otherwise fill the panel
        panel.set_ylim(fit.trace.mean() - 1, fit.trace.mean() + 1)
    return figure_of(panel)


def _held_out_scores(validation: Validation, target: Target) -> Figure:
    (panel,) = panels(target, 1, (5.6, 3.8))
    styles: list[Style] = [
        {"color": INK, "marker": "o"},
        {"color": MUTED, "marker": "s", "linestyle": "--"},
    ]
    key = []
    for (label, rows), style in zip(groupby(validation.scores[::-1], label_of), cycle(styles)):
        ks, scores, errors = np.transpose([(r.n_clusters, r.score, r.error) for r in rows][::-1])
        key += panel.plot(
            ks, scores, markersize=4, linewidth=1.5, label=label.capitalize(), **style
        )
        panel.vlines(ks, scores - 2 * errors, scores + 2 * errors, style["color"], linewidth=1)
    for row in validation.scores:
        if row.chosen:
            ring: Style = {"markersize": 14, "fillstyle": "none", "color": INK}
            label = f"Chosen: K = {row.n_clusters}"
            key += panel.plot(row.n_clusters, row.score, "o", label=label, **ring)
    above: Style = {"loc": "lower right", "bbox_to_anchor": (1, 1), "columnspacing": 1}
    panel.legend(handles=key, ncols=3, frameon=False, fontsize=9, **above)
    _finish(panel, "Number of clusters, K", "Score of hidden pairs (higher is better)")
    if len(tried := sorted({row.n_clusters for row in validation.scores})) <= 15:
        panel.set_xticks(tried)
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
