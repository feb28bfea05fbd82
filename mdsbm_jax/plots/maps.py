"""The map coloured by cluster, as a figure."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path

from mdsbm_jax.errors import InputError, count, some, warn
from mdsbm_jax.plots.chart import Chart, lay_out
from mdsbm_jax.plots.panels import Result, Target, figure_of, panels
from mdsbm_jax.plots.placement import Placement, by_edges, countries_among, place, require_match
from mdsbm_jax.plots.style import BLANK, MUTED, cluster_color, cluster_key
from mdsbm_jax.plots.text import literal, shown
from mdsbm_jax.regions import Points, Region
from mdsbm_jax.results.estimates import observed_of
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.views import as_fit

_TOO_SMALL = 0.0057  # of the map's width: a country whose side is shorter gets a dot as well


def cluster_map(
    result: Result, geojson: Any = None, *, key: str | None = None, ax: Target = None
) -> Figure:
    """A map with each node's region, or else its position, in the colour of its cluster.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        geojson: a GeoJSON or TopoJSON file, its parsed content, or a GeoDataFrame. Without it,
            the nodes are drawn at their positions. Those that are countries by name or ISO 3166
            code are drawn as such, unless they lie elsewhere. That needs the `maps` extra.
        key: the property of the features that holds the nodes' names. The default is the one
            that matches most nodes.
        ax: the axes to draw on, or a figure to fill. The default is a new figure.

    Nodes that have no place are named under the map and in an `MdsbmWarning`.
    """
    fit = as_fit(result)
    placement = _placement(fit, geojson, key)
    if placement and geojson is not None:
        require_match(placement, fit.nodes)
    if (chart := _chart(fit, placement)) is None:
        raise InputError(
            f"None of the nodes ({some([repr(name) for name in fit.nodes], 3)}) is a country's "
            "name or ISO code. Give a map of your own as `geojson`, or read the network with a "
            "node table that has positions."
        )
    left = _left_out(fit, chart)
    figure = _draw(fit, chart, left, geojson is None, ax)
    if left:
        names = some([repr(name) for name in left], 30)
        warn(f"The map has no place for {count(len(left), 'node')}: {names}.")
    return figure


def unplaced(result: Result, geojson: Any = None, *, key: str | None = None) -> tuple[str, ...]:
    """Return the names of the nodes that `cluster_map` would leave out.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        geojson: the map, as in `cluster_map`.
        key: the property that names its features, as in `cluster_map`.
    """
    fit = as_fit(result)
    chart = _chart(fit, _placement(fit, geojson, key))
    return fit.nodes if chart is None else _left_out(fit, chart)


def _placement(fit: Fit, geojson: Any, key: str | None) -> Placement | None:
    attributes = observed_of(fit).attributes
    if geojson is None and key is None and attributes.position is not None:
        if not attributes.is_spherical:
            return None
        return countries_among([fit.nodes], by_edges(fit), attributes.positions())
    return place([fit.nodes], geojson, key, by_edges(fit))


def _chart(fit: Fit, placement: Placement | None) -> Chart | None:
    attributes = observed_of(fit).attributes
    return lay_out(len(fit.nodes), attributes.positions(), attributes.is_spherical, placement)


def _left_out(fit: Fit, chart: Chart) -> tuple[str, ...]:
    return tuple(fit.nodes[i] for i in np.flatnonzero(np.isnan(chart.centres[:, 0])))


def _draw(fit: Fit, chart: Chart, left: tuple[str, ...], is_world: bool, target: Target) -> Figure:
    low, high = chart.low, chart.high
    width, height = high - low
    key_rows = np.ceil(fit.n_occupied / 5)
    inches = np.clip(8.8 * height / width, 2.5, 6.5) + 0.25 * key_rows + (0.3 if left else 0.1)
    (ax,) = panels(target, 1, (9, inches))
    _draw_places(ax, chart, [cluster_color(k) for k in fit.labels], is_world)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    ax.set_anchor("N")
    legend = ax.legend(
        handles=cluster_key(fit, sizes=True),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=int(np.ceil(fit.n_occupied / key_rows)),
        frameon=False,
        fontsize=9,
        handletextpad=0.1,
        columnspacing=0.8,
    )
    if left:
        note = f"Not on the map: {some([shown(name, 30) for name in left], 6)}"
        note = textwrap.fill(note, 110)
        style = {"ha": "center", "va": "top", "size": 8, "color": MUTED, **literal(note)}
        ax.annotate(note, (0.5, 0), xycoords=legend, **style)
    return figure_of(ax)


def _draw_places(ax: Axes, chart: Chart, colors: list[str], is_world: bool) -> None:
    outlines, fills, strokes, dots, inks = [], [], [], [], []
    lines: list[Points] = []
    for r in sorted(range(len(chart.regions)), key=chart.node_of.__contains__):  # nodes on top
        region, color = chart.regions[r], colors[chart.node_of[r]] if r in chart.node_of else BLANK
        if region.polygons:
            outlines.append(_outline(region))
            fills.append(color)
        lines += region.lines
        strokes += [color] * len(region.lines)
        dots += [point[0] for point in region.points]
        inks += [color] * len(region.points)
    is_dot = np.isfinite(chart.centres[:, 0])
    is_dot[list(chart.node_of.values())] = False
    if is_world:
        is_dot |= (chart.sides > 0) & (chart.sides < _TOO_SMALL * (chart.high - chart.low)[0])
    dots += list(chart.centres[is_dot])
    inks += [colors[i] for i in np.flatnonzero(is_dot)]
    if chart.grid:
        ax.add_collection(LineCollection(chart.grid, colors=BLANK, linewidths=0.5, zorder=0))
    ax.add_collection(PathCollection(outlines, facecolors=fills, edgecolors="white", lw=0.35))
    ax.add_collection(LineCollection(lines, colors=strokes, linewidths=1.5))
    if dots:
        x, y = np.transpose(dots)
        area = min(22 if is_world and chart.node_of else 40, max(20_000 / len(dots), 1))
        ax.scatter(x, y, area, inks, edgecolors="white", lw=min(0.6, area / 35), zorder=3)


def _outline(region: Region) -> Path:
    rings = [np.concatenate([ring, ring[:1]]) for ring in region.rings]
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
