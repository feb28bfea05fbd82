"""Plots of a fit's covariates: the decay with distance, and the coefficients layer by layer."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.covariates import Design
from mdsbm_jax.plots.panels import Layers, Result, Target, choose_layers, finished, panels, tidy
from mdsbm_jax.plots.style import INK, MUTED, Style
from mdsbm_jax.plots.text import literal, log_ticks, shown
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import Estimates, coefficients_of, observed_of
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.model import CLEAR
from mdsbm_jax.results.tables.coefficients import verdict
from mdsbm_jax.results.views import as_fit

_TAIL = 0.005  # of the edges' distances, at each end, which the curves leave out
_EDGES_MEASURED = 20_000  # in each piece of a layer
_WIDEST = 25.0  # the log of the largest factor that is drawn
# Layers are not clusters, so they have other colours: Tol's muted ones.
_LAYER_COLORS = "#332288", "#cc6677", "#44aa99", "#999933", "#882255", "#88ccee", "#117733", "#888"
_PARTS: dict[str, Style] = {
    "Ties": {"color": INK, "marker": "o"},
    "Weights": {"color": "#a3221c", "marker": "s"},
}


def decay(result: Result, layers: Layers = None, *, ax: Target = None) -> Figure:
    """How the rate of ties, and the weight on a tie, fall with distance, all else being equal.

    Each layer has a line, which is 1 at the median distance of the edges. Its band has every slope
    at the ends of its 95% interval. The fit must have `distance` or `distance:curve`.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        layers: a name or a position, or a list of them. The default is the 8 with most edges.
        ax: two axes, or a figure to fill. The default is a new figure.
    """
    fit = as_fit(result)
    design, chosen = _design(fit), choose_layers(fit, layers)
    if not has_distance(fit):
        raise InputError(
            "No covariate of this fit is a distance. See its coefficients with `coefficients`, or "
            "fit with covariates=['distance']."
        )
    columns = [p for p, term in enumerate(design.columns) if term.is_distance]
    low, middle, high = _usual_distances(fit, design)
    knots = [knot for knot in design.record.knots if low < knot < high]
    distances = np.unique([*np.geomspace(low, high, 40), middle, *knots])
    logs = np.array(
        design.of_distances(np.append(distances, middle), design.columns[columns[0]].form)
    )
    steps = logs[:, :-1] - logs[:, -1:]  # (pieces, distances)
    found = coefficients_of(fit)
    estimates, errors = found.estimates[:, :, columns], found.errors[:, :, columns]
    slopes = np.where(np.isfinite(estimates), estimates, np.nan)
    axes = panels(ax, 2, (4.4, 3.6), margin=(1.6 * (len(chosen) > 1), 0))
    key = []
    for part, (panel, title) in enumerate(
        zip(axes, ("Rate of ties", "Weight on a tie"), strict=True)
    ):
        for at, s in enumerate(chosen):
            color = _LAYER_COLORS[at % len(_LAYER_COLORS)]
            curve = _summed(slopes[s, part], steps)
            reach = CLEAR * _summed(errors[s, part], np.abs(steps))
            below, line, above = np.exp(
                np.clip([curve - reach, curve, curve + reach], -_WIDEST, _WIDEST)
            )
            panel.fill_between(distances, below, above, color=color, alpha=0.18, linewidth=0)
            key += panel.plot(distances, line, color=color, linewidth=1.6)[:part]
        panel.plot([low, high], [1, 1], color=MUTED, linewidth=0.8, linestyle=":")
        if gaps := _gaps(estimates[chosen, part]):
            panel.text(0.03, 0.03, gaps, transform=panel.transAxes, fontsize=9, color=INK)
        tidy(panel)
        panel.set(xscale="log", yscale="log", xlim=(low, high))
        panel.minorticks_off()
        across, up = log_ticks(low, high), log_ticks(*panel.get_ylim())
        panel.set_xticks(list(across), list(across.values()))
        panel.set_yticks(list(up), [f"{text}×" for text in up.values()])
        panel.set_title(title, fontsize=11)
        unit = " km" * design.is_in_kilometres
        panel.set_xlabel("Distance" + " (km)" * design.is_in_kilometres, fontsize=10)
        panel.set_ylabel(f"Against a pair {float(f'{middle:.2g}'):,g}{unit} apart", fontsize=10)
    if len(chosen) > 1:
        names = [shown(fit.layers[s], 22, lines=2) for s in chosen]
        beside: Style = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        legend = axes[1].legend(key, ["layer"] * len(key), fontsize=9, title="Layer", **beside)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, **literal(name))
    return finished(axes, fit, layers, ax)


def coefficients(result: Result, layers: Layers = None, *, ax: Target = None) -> Figure:
    """The coefficients of the ties and of the weights in each layer, with their 95% intervals.

    Each covariate has a panel, as does each piece of `distance:curve`. Words stand in place of a
    coefficient that has no finite estimate.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        layers: a name or a position, or a list of them. The default is the 8 with most edges.
        ax: axes, one for each panel, or a figure to fill. The default is a new figure.
    """
    fit = as_fit(result)
    terms, chosen = _design(fit).columns, choose_layers(fit, layers)
    found = coefficients_of(fit)
    estimates, errors = found.estimates[chosen], found.errors[chosen]
    names = [shown(fit.layers[s], 22) for s in chosen] if len(fit.layers) > 1 else [""]
    axes = panels(ax, len(terms), (2.6, 0.9 + 0.3 * len(chosen)), 3, margin=(2, 0.2))
    rows = np.arange(len(chosen))
    for p, (panel, term) in enumerate(zip(axes, terms, strict=True)):
        for part, style in enumerate(_PARTS.values()):
            y, x, reach = rows + 0.4 * part - 0.2, estimates[:, part, p], errors[:, part, p]
            for height, estimate in zip(y[np.isnan(reach)], x[np.isnan(reach)], strict=True):
                _write_verdict(panel, height, estimate, style["color"])
            x = np.where(np.isfinite(x), x, np.nan)
            panel.hlines(y, x - CLEAR * reach, x + CLEAR * reach, style["color"], lw=1.2)
            panel.plot(x, y, linestyle="none", markersize=4, **style)
        panel.axvline(0, color=MUTED, linewidth=0.8, linestyle=":")
        tidy(panel)
        panel.xaxis.set_major_locator(MaxNLocator(4))
        if not np.isfinite(estimates[:, :, p]).any():
            panel.set_xticks([0], ["0"])
        place = panel.get_subplotspec()
        is_named = place is None or place.is_first_col()
        panel.set_yticks(rows, names if is_named else [""] * len(rows), **literal(*names))
        panel.set_ylim(len(rows) - 0.5, -0.5)
        title = shown(term.name, 28, lines=2)
        panel.set_title(title, fontsize=10, **literal(title))
    key = [Line2D([], [], markersize=4, label=part, **style) for part, style in _PARTS.items()]
    axes[-1].legend(handles=key, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return finished(axes, fit, layers, ax)


def _write_verdict(panel: Axes, height: float, estimate: float, color: str) -> None:
    """Words in place of a bar. Those of an infinite estimate stand at its side of the panel."""
    words, across, side = verdict(estimate), 0.5, "center"
    if np.isinf(estimate):
        words, across, side = (
            (f"{words} →", 1, "right") if estimate > 0 else (f"← {words}", 0.01, "left")
        )
    ground = {"facecolor": "white", "edgecolor": "none", "pad": 0}
    style: Style = {"ha": side, "va": "center", "fontsize": 7.5, "color": color, "bbox": ground}
    panel.text(across, height, words, transform=panel.get_yaxis_transform(), **style)


def _gaps(estimates: Floats) -> str:
    """Lines that say what a panel of the decay leaves out, from its (layers, pieces) slopes."""
    cases: Counter[str] = Counter()
    for own in estimates:
        cases.update(sorted({verdict(x) for x in own[~np.isfinite(own)]}))
    slope = "The slope" if estimates.shape[1] == 1 else "Part of the curve"
    return "\n".join(
        f"{slope}{' in ' + count(n, 'layer') if len(estimates) > 1 else ''}: {words}"
        for words, n in cases.items()
    )


def has_distance(fit: Estimates) -> bool:
    """Return whether one of a fit's covariates is a distance."""
    design = observed_of(fit).design
    return design is not None and any(term.is_distance for term in design.terms)


def _design(fit: Fit) -> Design:
    if (design := observed_of(fit).design) is None:
        raise InputError(
            "This fit has no covariates. Name them when fitting, as in covariates=['distance']."
        )
    return design


def _usual_distances(fit: Fit, design: Design) -> Floats:
    """The low end, the median and the high end of the distances that the edges span."""
    found: list[Any] = []
    for s in choose_layers(fit, None):
        for source, target, _ in observed_of(fit).links(s):
            stride = 1 + len(source) // _EDGES_MEASURED
            found.append(design.distances(design.variant_of[s], source[::stride], target[::stride]))
    distances = np.maximum(np.concatenate(found), design.record.floor)
    return np.asarray(np.nanquantile(distances, [_TAIL, 0.5, 1 - _TAIL]) * [0.99, 1, 1.01])


def _summed(slopes: Floats, steps: Floats) -> Floats:
    """Sum slopes times steps over the pieces. A slope that is NaN spoils only what lies beyond."""
    return np.asarray(np.where(steps == 0, 0, slopes[:, None] * steps).sum(axis=0))
