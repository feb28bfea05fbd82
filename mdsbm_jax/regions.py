"""The regions of a GeoJSON or TopoJSON file: their outlines, for maps, and their centroids."""

import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError

Points = NDArray[np.float64]  # (points, 2)

OWN_ID = "feature id"
"""The property that holds a feature's own id, where another property is called "id"."""

_OF_DEGREES = re.compile(r"CRS:?8[34]|WGS ?84$|EPSG\D.*\b4\d{3}$", re.I)  # geographic systems


@dataclass(eq=False)
class Region:
    """One feature: its properties as text, and its geometry."""

    properties: dict[str, str]
    polygons: list[list[Points]] = field(default_factory=list)  # each an outline, then its holes
    lines: list[Points] = field(default_factory=list)
    points: list[Points] = field(default_factory=list)
    is_projected: bool = False  # its file names a system of coordinates that are not degrees

    @property
    def rings(self) -> list[Points]:
        return [ring for polygon in self.polygons for ring in polygon]

    @property
    def parts(self) -> list[Points]:
        return [polygon[0] for polygon in self.polygons] + self.lines + self.points


def is_map(source: Any) -> bool:
    """Whether something is for `read_regions`, and not a table. A file is if it starts as JSON."""
    if isinstance(source, str | os.PathLike):
        with suppress(OSError, ValueError):
            if Path(source).is_file():  # a pipe can be read only once
                with Path(source).open("rb") as file:
                    return re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"', file.read(1000)) is not None
        return False
    return hasattr(source, "__geo_interface__") or (isinstance(source, dict) and "type" in source)


def name_of(source: Any) -> str:
    """What messages call a map."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the map"


def read_regions(source: Any) -> list[Region]:
    """The features with a geometry, from a file, its parsed content or a `__geo_interface__`."""
    name = "The GeoJSON"
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        try:
            source = json.loads(Path(source).read_bytes())
        except OSError as error:
            raise InputError(
                f"Cannot read {name[:200]} ({error.strerror}). Check the path."
            ) from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} is not JSON ({error}). Save the map as GeoJSON.") from None
    document = getattr(source, "__geo_interface__", source)
    kind = document.get("type") if isinstance(document, Mapping) else None
    features = [document] if kind == "Feature" else kind and document.get("features")
    regions: list[Region] = []
    try:
        line: Callable[[Any], Points] = _points
        if kind == "Topology" and "objects" in document:
            line, features = joiner(document), _features(document)
        for feature in features if isinstance(features, list | tuple) else ():
            regions.append(_region(feature, line))
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{name} has a malformed feature at position {len(regions)}. Correct its geometry "
            "and properties, or remove it."
        ) from None
    if not isinstance(features, list | tuple):
        raise InputError(
            f"{name} is not a FeatureCollection or a Feature. Save the map as GeoJSON or TopoJSON, "
            "with a property that names each feature."
        )
    if not (drawable := [region for region in regions if region.parts]):
        raise InputError(f"{name} has no feature with a geometry. Give a map with outlines.")
    is_projected = _is_projected(getattr(source, "crs", None) or document.get("crs"))
    for region in drawable:
        region.is_projected = is_projected
    return drawable


def _is_projected(crs: Any) -> bool:
    """Whether the system of coordinates of a GeoDataFrame, or of a file, is that of a plane."""
    if not isinstance(crs, Mapping):
        return bool(getattr(crs, "is_projected", False))
    about = crs.get("properties")
    named = (
        about.get("name") or f"EPSG:{about.get('code', 4326)}" if isinstance(about, dict) else ""
    )
    return bool(named) and not _OF_DEGREES.search(str(named))


def are_on_the_globe(regions: list[Region]) -> bool:
    """Whether the coordinates are degrees. That is the standard, unless they cannot be."""
    return not any(
        region.is_projected or any((np.abs(part) > (360, 90.5)).any() for part in region.parts)
        for region in regions
    )


def centroid(region: Region, is_spherical: bool) -> Points:
    """(2,): the centre of a region's area, less its holes, or else the mean of its points."""
    parts = region.rings or region.parts
    if is_spherical:  # so that a region which lies across the date line is in one piece
        turns = (np.round((part[:, :1] - parts[0][0, 0]) / 360) * (360, 0) for part in parts)
        parts = [part - turn for part, turn in zip(parts, turns, strict=True)]
    signs = [-1 if i else 1 for polygon in region.polygons for i in range(len(polygon))]
    moment, total = np.zeros(2), 0.0
    for ring, sign in zip(parts, signs, strict=False):
        here, after = ring - ring[0], np.roll(ring, -1, axis=0) - ring[0]
        areas = here[:, 0] * after[:, 1] - here[:, 1] * after[:, 0]  # of triangles, doubled
        if areas.sum():
            centre = ring[0] + areas @ (here + after) / (3 * areas.sum())
            weight = (
                sign * abs(areas.sum()) * (np.cos(np.radians(centre[1])) if is_spherical else 1)
            )
            moment, total = moment + weight * centre, total + weight
    east, north = moment / total if total > 0 else np.concatenate(parts).mean(axis=0)
    return np.array([east - 360 * np.round(east / 360) if is_spherical else east, north])


def as_rows(regions: list[Region]) -> list[list[Any]]:
    """A header, and a row for each region with its properties and its centroid."""
    titles = list(dict.fromkeys(title for region in regions for title in region.properties))
    is_spherical = are_on_the_globe(regions)
    axes = (
        ["centroid lon", "centroid lat"]
        if is_spherical
        else ["centroid easting", "centroid northing"]
    )
    return [[*titles, *axes]] + [
        [*(x.properties.get(title, "") for title in titles), *centroid(x, is_spherical).tolist()]
        for x in regions
    ]


def signed_area(ring: Points) -> float:
    """Return the area of a ring, which is positive if the ring runs anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def joiner(topology: Mapping[str, Any]) -> Callable[[Any], Points]:
    """Return the function that makes a line of a TopoJSON file from the numbers of its arcs."""
    arcs = list(map(_points, topology["arcs"]))
    if transform := topology.get("transform"):
        arcs = [np.cumsum(x, axis=0) * transform["scale"] + transform["translate"] for x in arcs]
    return lambda numbers: np.concatenate([arcs[i] if i >= 0 else arcs[~i][::-1] for i in numbers])


def _features(topology: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The geometries of all a TopoJSON file's objects, as features whose lines are still arcs."""
    transform = topology.get("transform") or {"scale": 1, "translate": 0}
    features: list[Mapping[str, Any]] = []
    for shape in (x for own in topology["objects"].values() for x in own.get("geometries", [own])):
        if "coordinates" in shape:  # only points have any
            points = _points(np.atleast_2d(shape["coordinates"]))
            points = points * transform["scale"] + transform["translate"]
            shape = {**shape, "type": "MultiPoint", "coordinates": points}
        features.append({**shape, "geometry": shape["type"] and shape})
    return features


def _region(feature: Mapping[str, Any], line: Callable[[Any], Points]) -> Region:
    properties = feature.get("properties") or {}
    given = {OWN_ID if "id" in properties else "id": feature.get("id"), **properties}
    region = Region({})
    for key, value in given.items():
        if isinstance(value, str | int | float):
            is_whole = isinstance(value, float) and value.is_integer()
            region.properties[str(key)] = str(int(value) if is_whole else value)
    if feature["geometry"]:
        _add_geometry(region, feature["geometry"], line)
    return region


def _add_geometry(
    region: Region, geometry: Mapping[str, Any], line: Callable[[Any], Points]
) -> None:
    kind = geometry["type"]
    if kind == "GeometryCollection":
        for member in geometry["geometries"]:
            _add_geometry(region, member, line)
        return
    shape = geometry["arcs" if "arcs" in geometry else "coordinates"]
    for part in filter(len, shape if kind.startswith("Multi") else [shape]):
        match kind.removeprefix("Multi"):
            case "Polygon":
                region.polygons.append([line(ring) for ring in part])
            case "LineString":
                region.lines.append(line(part))
            case "Point":
                region.points.append(_points([part]))
            case _:
                raise ValueError(kind)


def _points(positions: Any) -> Points:
    points = np.array([(position[0], position[1]) for position in positions], dtype=np.float64)
    if points.ndim != 2 or not np.isfinite(points).all():
        raise ValueError("not coordinates")
    return points
