"""The values, colour scales and labels of the heat maps, which the plots and the report share."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.observed import Observed, decode
from mdsbm_jax.plots.style import BLANK
from mdsbm_jax.plots.text import Ticks, linear_ticks, log_ticks
from mdsbm_jax.results.blocks import Floats, by_block, ratio
from mdsbm_jax.results.estimates import baseline, model_of, observed_of, total_degree
from mdsbm_jax.results.fit import Fit

NUMBERED_UP_TO = 10  # clusters; beyond it the cells are too small for their values
NAMED_UP_TO = 100  # nodes
UNKNOWN = "#8fb3c9"  # a colour that no share has
PIXELS = 400  # a larger share matrix is averaged down to this many rows and columns

_NEGLIGIBLE = 0.01  # a block with fewer expected pairs or edges than this counts as empty
_SPARSE = 0.02  # if no P is higher, two decimals would not tell the blocks apart
_LIFT_RANGE = 2, 20  # limits on the top of the colour scale, so that lifts near 1 stay pale
_NO_LIFT = 1e-9  # stands for 0 on the logarithmic scale


class Grids(NamedTuple):
    """The content of a heat map: a matrix for each chosen layer, and their common colour scale."""

    values: Floats  # (layers, rows, columns); NaN where the data say nothing
    scale: ScalarMappable
    label: str
    ticks: Ticks
    write: Callable[[float], str] = str  # a value in its cell


def estimated_blocks(fit: Fit) -> dict[str, Floats]:
    """Return P, A and any lift, with NaN for a block that has no data to estimate them from."""
    pairs = model_of(fit).known_pairs(fit)
    has_pairs, has_edges = pairs > _NEGLIGIBLE, pairs * fit.connectivity > _NEGLIGIBLE
    blocks = {
        "P": np.where(has_pairs, fit.connectivity, np.nan),
        "A": np.where(has_edges, fit.concentration, np.nan),
    }
    if (lift := model_of(fit).block_values(fit).get("lift")) is not None:
        could_have = has_pairs & (has_edges | (lift == 0))
        blocks["lift"] = np.where(could_have, lift, np.nan)
    return blocks


def of_connectivity(fit: Fit, layers: list[int]) -> Grids:
    values = estimated_blocks(fit)["P"][layers]
    highest = np.nanmax(values, initial=0)
    top = 1 if highest > 0.5 or highest == 0 else highest
    scale = _scale(Normalize(0, top), "YlGnBu")
    if top >= _SPARSE:
        return Grids(values, scale, "Probability of an edge, P", linear_ticks(0, top), _probability)
    unit = 1000 ** math.ceil(-math.log10(top) / 3)
    ticks = {at / unit: text for at, text in linear_ticks(0, top * unit).items()}
    label = f"P, in edges per {unit:,} pairs"
    return Grids(values, scale, label, ticks, lambda value: _brief(value * unit))


def of_concentration(fit: Fit, layers: list[int]) -> Grids:
    values = estimated_blocks(fit)["A"][layers]
    # A spike at a bound would flatten every other cell, so it only saturates the scale.
    usual = values[(values > 1e-3) & (values < 1e3)]
    low, high = (usual.min() / 1.1, usual.max() * 1.1) if usual.size else (1e-3, 1e3)
    scale = _scale(LogNorm(low, high), "YlOrBr")
    return Grids(values, scale, "Concentration, A", log_ticks(low, high), _magnitude)


def of_lift(fit: Fit, layers: list[int]) -> Grids:
    if "lift" not in (blocks := estimated_blocks(fit)):
        raise InputError(
            f"This fit is of the {model_of(fit).name} model, which has no sizes to compare its "
            "shares with. Fit with size_corrected=True, or see the shares with `chord`."
        )
    values = np.maximum(blocks["lift"][layers], _NO_LIFT)
    reach = np.exp(np.abs(np.log(values[values > _NO_LIFT])).max(initial=0))
    high = float(np.clip(reach, *_LIFT_RANGE))
    scale = _scale(LogNorm(1 / high, high), "RdBu_r")
    ticks = {at: f"{text}×" for at, text in log_ticks(1 / high, high).items()}
    return Grids(values, scale, f"Share, against {baseline(fit)} alone", ticks, _brief)


def of_shares(
    fit: Fit, layers: list[int], clusters: NDArray[np.intp] | None = None
) -> tuple[Grids, NDArray[np.intp]]:
    """The observed shares, 0 for no edge and NaN for unknown, and the order of their nodes.

    The clusters come in the order of `clusters`, or else of their numbers.
    """
    observed = observed_of(fit)
    places = fit.labels if clusters is None else np.argsort(clusters)[fit.labels]
    order = np.lexsort((-total_degree(fit), places))
    n = len(order)
    pixel = np.empty(n, np.int32)
    pixel[order] = np.arange(n) * min(n, PIXELS) // n
    values = np.array([_averaged(observed, layer, pixel) for layer in layers])
    positive = values[values > 0] if (values > 0).any() else np.ones(1)
    high = float(np.quantile(positive, 0.999))
    low = float(np.clip(np.quantile(positive, 0.02), high / 1e4, high / 10))
    colors = ListedColormap(colormaps["magma_r"](np.linspace(0.03, 1, 128)))
    scale = ScalarMappable(LogNorm(low, high), colors.with_extremes(bad="white"))
    label = "Share" if n <= PIXELS else "Mean share"
    return Grids(values, scale, label, log_ticks(low, high)), order


def _averaged(observed: Observed, layer: int, pixel: NDArray[np.int32]) -> Floats:
    """The mean share over the known pairs in each pixel, given the pixel of each node."""
    widths = np.bincount(pixel)
    side = len(widths)
    sums = np.zeros((side, side))
    for source, target, codes in observed.links(layer):
        sums += by_block(pixel[source], pixel[target], side, decode(codes).astype(np.float64))
    _, source, target = observed.unknown_in(layer)
    unknown = by_block(pixel[source], pixel[target], side)
    known = np.outer(widths, widths) - unknown
    return np.where((unknown > 0) & (known == np.diag(widths)), np.nan, ratio(sums, known))


def _scale(norm: Normalize, colors: str) -> ScalarMappable:
    return ScalarMappable(norm, colormaps[colors].with_extremes(bad=BLANK))


def _probability(value: float) -> str:
    return f"{value:.2f}" if value >= 0.0095 or value < 5e-5 else f"{value:.4f}"[1:]


def _magnitude(value: float) -> str:
    if not 0.001 <= value < 9999.5:
        return f"{value:.0e}".replace("e-0", "e-").replace("e+0", "e")
    return f"{value:.{3 if value < 0.01 else 2 if value < 10 else 0}f}"


def _brief(value: float) -> str:
    """Format a number with about two significant digits.

    >>> [_brief(x) for x in (0, 0.004, 0.26, 3.84, 120.4)]
    ['0', '<.01', '0.26', '3.8', '120']
    """
    if _NO_LIFT < value < 0.005:
        return "<.01"
    return f"{value:.{0 if value <= _NO_LIFT or value >= 9.95 else 1 if value >= 0.995 else 2}f}"
