"""The figure and axes that a plot draws on, and the layers that it shows."""

import io
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.plots.style import BLANK, MUTED
from mdsbm_jax.plots.text import literal, shown
from mdsbm_jax.results.estimates import busiest_layers, layer_index
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.validation import Validation

Result = Fit | Selection | Validation
Target = Axes | FigureBase | Iterable[Any] | None
Layers = int | str | Iterable[int | str] | None

LAYERS_SHOWN = 8


class _Picture(Figure):
    """A figure that shows itself in a notebook, where `pyplot` may never have been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def panels(
    target: Target,
    n_panels: int,
    size: tuple[float, float],
    columns: int = 4,
    margin: tuple[float, float] = (0, 0),
    together: int = 1,
) -> list[Axes]:
    """Return the axes of each panel: those given, or a new grid with panels of `size` inches.

    The grid has at most `columns` columns, and keeps each run of `together` panels on one row.
    """
    if target is None or isinstance(target, FigureBase):
        rows = math.ceil(n_panels / columns)
        columns = together * math.ceil(n_panels / rows / together)
        inches = (columns * size[0] + margin[0], rows * size[1] + margin[1])
        layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.08)
        figure = _Picture(inches, layout=layout) if target is None else target
        grid = figure.add_gridspec(rows, columns)
        return [figure.add_subplot(grid[i]) for i in range(n_panels)]
    axes = np.ravel(np.array(target, dtype=object)).tolist()
    if not all(isinstance(ax, Axes) for ax in axes):
        raise InputError("`ax` must be matplotlib axes, a list of them, or a figure.")
    if len(axes) != n_panels:
        raise InputError(
            f"This plot has {count(n_panels, 'panel')}, but `ax` holds {len(axes)}. Give axes for "
            "each panel, or a figure to fill; `layers` chooses the layers of a plot that has them."
        )
    return axes


def tidy(ax: Axes) -> None:
    """Keep only the left and bottom axis lines, in grey, and add a faint horizontal grid."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED, labelsize=9)
    ax.grid(axis="y", color=BLANK, linewidth=0.6)
    ax.set_axisbelow(True)


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even if `ax` is in a subfigure."""
    return ax.figure.figure


def choose_layers(fit: Fit, layers: Layers) -> list[int]:
    """Return the positions of the layers to show. The default is those with most edges."""
    if layers is None:
        return busiest_layers(fit, LAYERS_SHOWN)
    if isinstance(layers, str) or not isinstance(layers, Iterable):
        layers = [layers]
    chosen = [layer_index(fit, layer) for layer in layers]
    if not chosen:
        raise InputError("`layers` is empty. Name at least one layer, or leave it out.")
    return chosen


def name_layer(ax: Axes, fit: Fit, layer: int, width: int = 28) -> None:
    title = shown(fit.layers[layer], width, lines=2)
    ax.set_title(title, fontsize=11, **literal(title))


def finished(axes: list[Axes], fit: Fit, layers: Layers, target: Target) -> Figure:
    """Return the figure of a plot of layers, with a note if the default left some layers out."""
    if layers is None and (note := cut_note(fit)) and owns_figure(target):
        axes[0].figure.suptitle(note, fontsize=10, color=MUTED)
    return figure_of(axes[0])


def cut_note(fit: Fit) -> str:
    """Return a note that only some layers are shown by default, or "" if all are."""
    note = f"The {LAYERS_SHOWN} layers with most edges, of {len(fit.layers):,}"
    return note if len(fit.layers) > LAYERS_SHOWN else ""


def owns_figure(target: Target) -> bool:
    """Return whether the plot has a whole figure, and so may write outside its axes."""
    return target is None or isinstance(target, FigureBase)
