"""Finds the columns of a node table that place the nodes, and checks their values."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.attributes import Attributes, Column
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.network.remarks import Remarks

_AFFIX = r"(?:|coord\w*|pos\w*|cent\w*|point|utm|proj\w*|k?m)"
_AXES = (  # the words for east and for north, what may stand around both, and whether in degrees
    ("longitude|longitud|long|lon|lng|längengrad", "latitude|latitud|lat|breitengrad", ".*?", True),
    ("easting|east", "northing|north", "|.*(?=easting|northing)|(?<=ing).*", False),
    ("x", "y", _AFFIX, False),
)


def position_columns(titles: Iterable[str]) -> tuple[tuple[str, str], bool] | None:
    """Return the titles of east and north, and whether they are longitude and latitude.

    The two must have the same words around them, and the plainest such pair is taken.

    >>> position_columns(["population", "INTPTLAT", "INTPTLONG", "x", "y"])
    (('INTPTLONG', 'INTPTLAT'), True)
    """
    plain = {title: re.sub(r"[\W_]", "", title.lower()) for title in titles}
    for *words, around, is_spherical in _AXES:
        east, north = (
            {
                found.group(1, 2): title
                for title, text in plain.items()
                if (found := re.fullmatch(f"({around})(?:{word})({around})", text))
            }
            for word in words
        )
        if shared := [affixes for affixes in east if affixes in north]:
            best = min(shared, key=lambda affixes: len("".join(affixes)))
            return (east[best], north[best]), is_spherical
    return None


def placed(columns: Mapping[str, Column], nodes: Sequence[str], origin: str) -> Attributes:
    """Return a node table with its positions, if it has any. Raise if one is impossible.

    Longitudes come to lie between -180 and 180. A node with one coordinate has no position.
    """
    if (found := position_columns(columns)) is None:
        return Attributes(columns)
    titles, is_spherical = found
    east, north = (_numbers(columns[title], title, nodes, origin) for title in titles)
    if is_spherical:
        _require_degrees(east, north, titles, nodes, origin)
        east = np.where(east > 180, east - 360, east)
    lacking = np.isnan(east) | np.isnan(north)
    if lacking.all():
        return Attributes(columns)
    axes = (Column(np.where(lacking, np.nan, axis)) for axis in (east, north))
    return Attributes({**columns, **dict(zip(titles, axes, strict=True))}, titles, is_spherical)


def confirmed(
    table: Attributes, nodes: Sequence[str], coordinates: str | None, remarks: Remarks
) -> Attributes:
    """Put the positions on the surface that the user states, and warn of any that look wrong."""
    if (titles := table.position) is None or (points := table.positions()) is None:
        return table
    reach = np.nanmax(np.abs(points), axis=0, initial=0)
    could_be_degrees = min(reach) <= 90 and 10 < max(reach) <= 360 and (points % 1 > 0).any()
    if coordinates == "degrees":
        _require_degrees(points[:, 0], points[:, 1], titles, nodes, "Taken as degrees")
    if coordinates is not None:
        table = replace(table, is_spherical=coordinates == "degrees")
        remarks.note(f"As stated, the positions were then taken as {coordinates!r} coordinates.")
    elif could_be_degrees and not table.is_spherical:
        remarks.doubt(
            f"The positions under {quoted(titles)} were taken to lie on a plane, but they "
            "look like degrees, for which that gives wrong distances. Pass coordinates='degrees' "
            "(--coordinates degrees) if they are longitude and latitude, and otherwise 'plane'."
        )
    at_origin = (points == 0).all(axis=1)
    others = np.abs(points[~at_origin & ~np.isnan(points[:, 0])])
    is_far = len(others) > 2 and (others.min(axis=0) > 2 * np.ptp(others, axis=0)).any()
    if at_origin.sum() > (0 if table.is_spherical or is_far else 1):
        remarks.doubt(
            f"Exactly (0, 0) is the position of {count(int(at_origin.sum()), 'node')}: "
            f"{quoted(np.array(nodes)[at_origin])}. That often stands for an unknown position, and "
            "distorts the distances. If so, correct it or leave it empty."
        )
    return table


def _numbers(column: Column, title: str, nodes: Sequence[str], origin: str) -> np.ndarray:
    """Return a coordinate's values. It may be held as text because of rows that are not used."""
    values = column.values
    if column.categories is not None:
        is_number = re.compile(r"[-+]?[0-9]*[.,]?[0-9]+").fullmatch
        parsed = [float(t.replace(",", ".")) if is_number(t) else np.inf for t in column.categories]
        values = np.array([*parsed, np.nan])[np.nan_to_num(values, nan=-1).astype(int)]
    for i in np.flatnonzero(np.isinf(values))[:1]:
        raise InputError(
            f"{origin}: The node {nodes[i]!r} has {quoted([column.shown(i)])} under {title!r}, "
            "which is no coordinate. Write a plain number, such as -33.87, or leave it empty."
        )
    return values


def _require_degrees(
    east: np.ndarray, north: np.ndarray, titles: tuple[str, str], nodes: Sequence[str], origin: str
) -> None:
    for i in np.flatnonzero((abs(north) > 90) | (east < -180) | (east > 360))[:1]:
        fix = (
            "Correct it, or leave it empty if it is unknown. If the coordinates are not degrees, "
            "call the columns x and y."
        )
        if not ((abs(east) > 90) | (north < -180) | (north > 360)).any():
            fix = f"If {titles[1]!r} and {titles[0]!r} are swapped, exchange their headings. {fix}"
        raise InputError(
            f"{origin}: The node {nodes[i]!r} has latitude {north[i]:.10g} and longitude "
            f"{east[i]:.10g}, but latitudes run from -90 to 90, and longitudes from -180 to 360. "
            + fix
        )
