"""The report's pictures, as SVG whose text the browser draws, in any script."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import matplotlib.style
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from mdsbm_jax import plots
from mdsbm_jax.plots import grids
from mdsbm_jax.plots.covariates import has_distance
from mdsbm_jax.plots.panels import LAYERS_SHOWN, Result
from mdsbm_jax.plots.style import N_COLORS
from mdsbm_jax.report import svg_plots, tree
from mdsbm_jax.report.svg import Panels
from mdsbm_jax.results.estimates import model_of
from mdsbm_jax.results.validation import Validation
from mdsbm_jax.results.views import as_selection

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "mdsbm",  # the same result gives the same page
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
}
_PIXELS_PER_INCH = 96
_MOST_RIBBONS = 2500  # in the chord diagrams, where they take 1.5 MB

Drawing = Callable[[], Figure | Panels | None]


class Picture(NamedTuple):
    """A picture of the report: an image with its size in pixels, inline SVG, or an error."""

    source: str = ""
    width: int = 0
    height: int = 0
    inline: Panels | None = None
    failure: str = ""


def draw_all(result: Result) -> dict[str, Picture]:
    """The pictures by name."""
    selection = as_selection(result)
    fit = selection.best
    order = tree.cluster_order(fit)
    wanted: dict[str, Drawing] = {
        "sizes": partial(svg_plots.sizes, fit),
        "connectivity": partial(svg_plots.block_maps, fit, grids.of_connectivity, order),
        "concentration": partial(svg_plots.block_maps, fit, grids.of_concentration, order),
        "share_matrix": partial(svg_plots.share_matrix, fit, order),
        "model_check": partial(svg_plots.model_check, fit),
        "convergence": partial(plots.convergence, fit),
    }
    ribbons = min(len(fit.layers), LAYERS_SHOWN) * fit.n_occupied**2
    if fit.n_occupied <= N_COLORS and ribbons <= _MOST_RIBBONS:  # ribbons need distinct colours
        wanted["chord"] = partial(plots.chord, fit)
    if "lift" in model_of(fit).block_values(fit) and fit.n_occupied > 1:
        wanted["lift"] = partial(svg_plots.block_maps, fit, grids.of_lift, order)
    if has_distance(fit):
        wanted["decay"] = partial(plots.decay, fit)
    if len(fit.options.covariates) > has_distance(fit):
        wanted["coefficients"] = partial(plots.coefficients, fit)
    if isinstance(result, Validation) or len(selection.fits) > 1:
        wanted["criterion"] = partial(plots.criterion, result)
    if len(selection.fits) > 1:
        wanted["cluster_flow"] = partial(plots.cluster_flow, selection)
    return drawn(wanted)


def drawn(wanted: Mapping[str, Drawing]) -> dict[str, Picture]:
    """Draw some pictures, and leave out those that have nothing to show."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Matplotlib only measures the text here, so a glyph that it lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        found = {name: _picture(draw) for name, draw in wanted.items()}
    return {name: picture for name, picture in found.items() if picture}


def _picture(draw: Drawing) -> Picture | None:
    buffer = io.BytesIO()
    try:
        figure = draw()
        if not isinstance(figure, Figure):
            return figure and Picture(inline=figure)
        # `savefig` would draw everything twice, the first time only for the layout.
        FigureCanvasSVG(figure).print_svg(buffer, metadata=dict.fromkeys(("Date", "Creator")))
    except Exception as error:  # one picture must not cost the user the rest of the page
        return Picture(failure=f"{type(error).__name__}: {error}")
    width, height = (round(inches * _PIXELS_PER_INCH) for inches in figure.get_size_inches())
    encoded = base64.b64encode(buffer.getvalue()).decode("ascii")
    return Picture(f"data:image/svg+xml;base64,{encoded}", width, height)
