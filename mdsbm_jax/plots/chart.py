"""Where everything on a map goes. The figure and the report's map are both drawn from this."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.plots import geography
from mdsbm_jax.plots.placement import Placement
from mdsbm_jax.plots.projections import (
    Azimuthal,
    EqualEarth,
    Plane,
    Projection,
    graticule,
    projection_for,
)
from mdsbm_jax.regions import Points, Region, are_on_the_globe, signed_area

_WIDE = 12  # degrees. In a narrower view, the countries' outlines are too coarse to be of use.
_MARGIN = 0.04  # of the view's longer side
_COUNTRY_MARGIN = 3  # degrees, so that a few small countries are seen with their neighbours


class Chart(NamedTuple):
    """A map in the plane of the page, with north at the top."""

    regions: list[Region]  # projected, with holes wound opposite to their outlines
    node_of: dict[int, int]  # by the position of a region; the other regions are background
    centres: Points  # (n, 2): a node's position or the middle of its region, and otherwise NaN
    sides: NDArray[np.float64]  # (n,): the square root of its largest polygon's area, or 0
    grid: list[Points]  # meridians and parallels
    low: Points  # the corners of the view
    high: Points
    projection: Projection


def lay_out(
    n: int, positions: Points | None, is_spherical: bool, placement: Placement | None = None
) -> Chart | None:
    """Lay out n nodes, or return None if none of them has a region or a position.

    A node is drawn as its region if it has one, and otherwise at its position, provided that the
    regions and the positions are both in degrees or both in a plane.
    """
    regions, node_of = (placement.regions, placement.node_of) if placement else ([], {})
    is_own = placement is not None and placement.key is not None
    everything = _together([part for region in regions for part in region.parts])
    if regions and are_on_the_globe(regions) != is_spherical:
        positions, is_spherical = None, not is_spherical
    dots = np.full((n, 2), np.nan) if positions is None else np.array(positions, np.float64)
    dots[list(node_of.values())] = np.nan
    has_dot = np.isfinite(dots).all(axis=1)
    if not node_of and not has_dot.any():
        return None

    # Overseas parts of countries would widen a view that is not of the whole world anyway.
    whole = _together([dots[has_dot], *(part for r in node_of for part in regions[r].parts)])
    view = whole if is_own else _together([dots[has_dot], *(_main(regions[r]) for r in node_of)])
    project = projection_for(view) if is_spherical else Plane()
    low, high = _corners(project(whole if isinstance(project, EqualEarth) else view))
    if is_own:  # show the map's other regions too, as far as they are near
        around, reach = _corners(project(everything)), (high - low).max() or np.inf
        low, high = np.clip(around[0], low - reach, low), np.clip(around[1], high, high + reach)
    width = (high - low).max()
    margin = (
        max(_MARGIN * width / 2, _COUNTRY_MARGIN) if regions and not is_own else _MARGIN * width
    )
    grid = []
    if not isinstance(project, Plane) and not regions and width > _WIDE:
        regions = geography.world() if geography.available() else []
        grid = graticule(project, 30 if width > 5 * _WIDE else 10)

    centres, sides = np.full((n, 2), np.nan), np.zeros(n)
    centres[has_dot] = project(dots[has_dot])
    for r, node in node_of.items():
        part = project(_main(regions[r]))
        side = np.sqrt(abs(signed_area(part))) if regions[r].polygons else 0
        if side >= sides[node]:
            centres[node] = part.mean(axis=0) if regions[r].polygons else part[len(part) // 2]
            sides[node] = side
    # The built-in countries that are mere points are no use as a background.
    drawn = [
        _projected(region, project, is_own or r in node_of) for r, region in enumerate(regions)
    ]
    margin = margin or 1
    return Chart(drawn, node_of, centres, sides, grid, low - margin, high + margin, project)


def is_local(chart: Chart) -> bool:
    """Return whether the map is of so little of the globe that one scale holds throughout."""
    return isinstance(chart.projection, Azimuthal)


def _projected(region: Region, project: Projection, with_points: bool) -> Region:
    rings = [
        [
            piece if (signed_area(piece) > 0) == (position == 0) else piece[::-1]
            for position, ring in enumerate(polygon)
            for piece in project.pieces(_unbroken(ring, project))
        ]
        for polygon in region.polygons
    ]
    lines = [piece for line in region.lines for piece in project.pieces(_unbroken(line, project))]
    points = [project(point) for point in region.points if with_points]
    return Region(region.properties, list(filter(None, rings)), lines, points)


def _unbroken(line: Points, project: Projection) -> Points:
    """Undo any jump of longitude at the date line, unless the line goes all round the globe."""
    if isinstance(project, Plane) or np.ptp(line[:, 0]) <= 180:
        return line
    east = np.unwrap(line[:, 0], period=360)
    return np.column_stack([east, line[:, 1]]) if np.ptp(east) < 300 else line


def _main(region: Region) -> Points:
    return max(region.parts, key=lambda part: abs(signed_area(part)))


def _together(parts: list[Points]) -> Points:
    return np.concatenate([np.zeros((0, 2)), *parts])


def _corners(points: Points) -> tuple[Points, Points]:
    return points.min(axis=0), points.max(axis=0)
