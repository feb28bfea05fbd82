"""The map coloured by cluster, and the matching of nodes to its regions."""

import textwrap
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path

from mdsbm_jax.errors import InputError, count, some, warn
from mdsbm_jax.plots import geography
from mdsbm_jax.plots.geography import Points, Region, read_regions, signed_area
from mdsbm_jax.plots.panels import Result, Target, figure_of, panels
from mdsbm_jax.plots.style import BLANK, MUTED, cluster_color, cluster_key
from mdsbm_jax.plots.text import literal, shown
from mdsbm_jax.results.estimates import observed_of
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.views import as_fit

Projection = Callable[[Points], Points]

_TOO_SMALL = 0.008  # of the map's width: a node's region that is smaller gets a dot as well

Spelling = Callable[[Sequence[str]], Sequence[str | None]]


class Placement(NamedTuple):
    """The regions of a map, the node that each one shows, and the nodes that have no region."""

    regions: list[Region]
    node_of: dict[int, int]  # by the position of a region
    unplaced: tuple[str, ...]
    is_world: bool  # whether the regions are the built-in countries


def cluster_map(
    result: Result, geojson: Any = None, *, key: str | None = None, ax: Target = None
) -> Figure:
    """A map with each node's region in the colour of its cluster, and the others in grey.

    Args:
        result: a fit, or a selection or cross-validation whose best fit is shown.
        geojson: a GeoJSON file, its parsed content, or a GeoDataFrame. The default is the
            countries of the world, matched by name or ISO 3166 code; it needs the `maps` extra.
        key: the property of the features that holds the nodes' names. The default is the one
            that matches most nodes.
        ax: the axes to draw on, or a figure to fill. The default is a new figure.

    Nodes that have no place are named under the map and in an `MdsbmWarning`.
    """
    fit = as_fit(result)
    placement = place(fit, geojson, key)
    if not placement.node_of:
        examples = some([repr(name) for name in fit.nodes], 3)
        raise InputError(
            f"None of the nodes ({examples}) is "
            + (
                "a country's name or ISO code. Give a map of your own as `geojson`."
                if geojson is None
                else "named by a feature of the map. Check the names, and `key`."
            )
        )
    figure = draw_map(fit, placement, ax)
    if left := placement.unplaced:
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
    return place(as_fit(result), geojson, key).unplaced


def draw_map(fit: Fit, placement: Placement, target: Target = None) -> Figure:
    regions, node_of, left, is_world = placement
    colors = {r: cluster_color(fit.labels[node]) for r, node in node_of.items()}
    if is_world:  # zoom to the nodes, without the overseas parts that would widen the view
        view = np.concatenate([_mainland(regions[r]) for r in colors])
    else:
        view = np.concatenate([part for region in regions for part in region.parts])
    project = _projection(view)
    if is_world and project is _equal_earth:
        view = np.concatenate([part for r in colors for part in regions[r].parts])
    low, high = project(view).min(axis=0), project(view).max(axis=0)
    margin = 0.04 * (high - low).max() or 1
    if is_world:
        margin = max(margin / 2, 3)
    low, high = low - margin, high + margin
    width, height = high - low
    key_rows = np.ceil(fit.n_occupied / 5)
    inches = np.clip(8.8 * height / width, 2.5, 6.5) + 0.25 * key_rows + (0.3 if left else 0.1)
    (ax,) = panels(target, 1, (9, inches))
    _draw_regions(ax, placement, colors, project, _TOO_SMALL * width)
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


def _draw_regions(
    ax: Axes, placement: Placement, colors: dict[int, str], project: Projection, too_small: float
) -> None:
    regions, is_world = placement.regions, placement.is_world
    outlines, fills, strokes, dots, inks = [], [], [], [], []
    lines: list[Points] = []
    for r in sorted(range(len(regions)), key=colors.__contains__):  # nodes on top
        region, color = regions[r], colors.get(r, BLANK)
        if region.polygons:
            outlines.append(_outline(region, project))
            fills.append(color)
        lines += map(project, region.lines)
        strokes += [color] * len(region.lines)
        points = [project(point)[0] for point in region.points if r in colors or not is_world]
        if is_world and r in colors and region.polygons:
            mainland = project(_mainland(region))
            if abs(signed_area(mainland)) < too_small**2 / 2:
                points.append(mainland.mean(axis=0))
        dots += points
        inks += [color] * len(points)
    ax.add_collection(PathCollection(outlines, facecolors=fills, edgecolors="white", lw=0.35))
    ax.add_collection(LineCollection(lines, colors=strokes, linewidths=1.5))
    if dots:
        x, y = np.transpose(dots)
        ax.scatter(x, y, 22 if is_world else 40, inks, edgecolors="white", lw=0.6, zorder=3)


def _outline(region: Region, project: Projection) -> Path:
    """Return a region's polygons as one path, with holes wound opposite to their outlines."""
    rings = []
    for polygon in region.polygons:
        for position, ring in enumerate(map(project, polygon)):
            turned = ring if (signed_area(ring) > 0) == (position == 0) else ring[::-1]
            rings.append(Path(np.concatenate([turned, turned[:1]]), closed=True))
    return Path.make_compound_path(*rings)


def _mainland(region: Region) -> Points:
    return max(region.parts, key=lambda part: abs(signed_area(part)))


def _projection(view: Points) -> Projection:
    """Choose Equal Earth for a wide view in degrees, and local proportions for a narrow one."""
    (west, south), (east, north) = view.min(axis=0), view.max(axis=0)
    if max(-south, north) > 90.5 or max(-west, east) > 360:
        return lambda points: points  # already projected
    if east - west > 120:
        return _equal_earth
    squeeze = np.array([max(np.cos(np.radians((south + north) / 2)), 0.1), 1])
    return lambda points: points * squeeze


def _equal_earth(points: Points) -> Points:
    """The projection of Šavrič, Patterson and Jenny, centred on 10° E, in units of a degree."""
    height = np.polynomial.Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])
    angle = np.arcsin(np.sqrt(3) / 2 * np.sin(np.radians(points[:, 1])))
    x = 2 / np.sqrt(3) * (points[:, 0] - 10) * np.cos(angle) / height.deriv()(angle)
    return np.column_stack([x, np.degrees(height(angle))])


def place(fit: Fit, geojson: Any = None, key: str | None = None) -> Placement:
    """Match nodes to countries, or to the features of `geojson` by the property `key`.

    Without a key, the property that places most nodes is used. Where two nodes name one region,
    the one with more edges gets it.
    """
    spellings: list[Spelling]
    if geojson is None:
        if key is not None:
            raise InputError("`key` names a property of `geojson`. Give both, or neither.")
        regions, spellings = geography.world(), [geography.country_codes]
    else:
        regions = read_regions(geojson)
        spellings = [list, lambda names: [geography.fold(name) for name in names]]
        if geography.mostly_countries(fit.nodes):
            spellings.append(geography.country_codes)
    keys = list(dict.fromkeys(name for region in regions for name in region.properties))
    if key is not None and key not in keys:
        raise InputError(
            f"No feature has the property {key!r}. Give one of {some(list(map(repr, keys)), 30)}."
        )
    order = np.argsort(-observed_of(fit).out_degree.sum(axis=0), kind="stable").tolist()
    spelled = [(spell, spell(fit.nodes)) for spell in spellings]
    matches = (
        _match(spelled, order, [region.properties.get(name, "") for region in regions])
        for name in (keys if key is None else [key])
    )
    node_of = max(matches, key=lambda match: len(set(match.values())), default={})
    placed = set(node_of.values())
    left = tuple(name for i, name in enumerate(fit.nodes) if i not in placed)
    return Placement(regions, node_of, left, is_world=geojson is None)


def _match(
    spelled: list[tuple[Spelling, Sequence[str | None]]], order: list[int], values: list[str]
) -> dict[int, int]:
    """Try each spelling in turn, from the strictest, on the nodes and regions still free."""
    node_of: dict[int, int] = {}
    for spell, names in spelled:
        free = defaultdict(list)
        for position, value in enumerate(spell(values)):
            if value and position not in node_of:
                free[value].append(position)
        placed = set(node_of.values())
        for node in order:
            if node not in placed and (name := names[node]):
                node_of |= dict.fromkeys(free.pop(name, ()), node)
    return node_of
