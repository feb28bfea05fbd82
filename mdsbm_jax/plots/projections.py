"""From longitude and latitude to the plane of a map, for a city, a pole or the whole globe.

Both projections keep areas, and their unit is a degree of a great circle.
"""

from typing import NamedTuple

import numpy as np

from mdsbm_jax.regions import Points

KM_PER_DEGREE = 111.195

_LOCAL = 55  # degrees from its centre, up to which a view is drawn as if seen from above
_FAR_SIDE = 150  # degrees from that centre, beyond which an outline would wrap around the map
_USUAL_MERIDIAN = 10.0  # puts the edge of a world map in the Bering Strait
_NARROWER = 0.75  # another meridian must make the view this much narrower


class Plane:
    """Coordinates that are projected already."""

    def __call__(self, points: Points) -> Points:
        return points

    def pieces(self, line: Points) -> list[Points]:
        return [line]


class Azimuthal(NamedTuple):
    """Lambert's azimuthal projection. Its centre keeps its coordinates."""

    east: float
    north: float

    def __call__(self, points: Points) -> Points:
        x, y, height = self._seen(points)
        scale = np.degrees(np.sqrt(2 / np.maximum(1 + height, 1e-9)))
        return np.column_stack([scale * x + self.east, scale * y + self.north])

    def pieces(self, line: Points) -> list[Points]:
        """Return a projected line or ring, or nothing if it reaches the far side of the globe."""
        return [self(line)] if self.reach(line) < _FAR_SIDE else []

    def reach(self, points: Points) -> float:
        """Return the degrees from the centre to the farthest point."""
        return float(np.degrees(np.arccos(np.clip(self._seen(points)[2].min(), -1, 1))))

    def _seen(self, points: Points) -> tuple[Points, Points, Points]:
        """The points on the unit sphere, with axes to the east, the north and the viewer."""
        x, y, z = _directions(points - (self.east, 0)).T
        sine, cosine = np.sin(np.radians(self.north)), np.cos(np.radians(self.north))
        return y, cosine * z - sine * x, cosine * x + sine * z


class EqualEarth(NamedTuple):
    """The projection of Šavrič, Patterson and Jenny, for the whole globe."""

    meridian: float = _USUAL_MERIDIAN

    def __call__(self, points: Points) -> Points:
        return _equal_earth(_wrapped(points[:, 0] - self.meridian), points[:, 1])

    def pieces(self, line: Points) -> list[Points]:
        """Return a projected line or ring, in two pieces if it crosses the edge of the map."""
        east = line[:, 0] - self.meridian
        east = east - 360 * np.round(east.mean() / 360)
        turns = [0] + [360] * int(east.min() < -180) + [-360] * int(east.max() > 180)
        return [_equal_earth(np.clip(east + turn, -180, 180), line[:, 1]) for turn in turns]


Projection = Plane | Azimuthal | EqualEarth


def projection_for(view: Points) -> Azimuthal | EqualEarth:
    """Choose the projection that shows some points of the globe together, and undistorted."""
    directions = _directions(view)
    if _facing(directions.min(axis=0) + directions.max(axis=0)).reach(view) <= _LOCAL:
        return _facing(directions.mean(axis=0))  # so that north is up where most points are
    east = np.sort(_wrapped(view[:, 0] - _USUAL_MERIDIAN))
    gaps = np.diff(east, append=east[0] + 360)
    if 360 - gaps.max() > _NARROWER * (east[-1] - east[0]):
        return EqualEarth()
    return EqualEarth(float(_wrapped(east[gaps.argmax()] + gaps.max() / 2 + 180 + _USUAL_MERIDIAN)))


def graticule(project: Azimuthal | EqualEarth, step: int) -> list[Points]:
    """Return the projected meridians and parallels at every `step` degrees."""
    along = np.linspace(0, 30, 16)  # in short pieces, so that only those on the far side are lost
    lines = [
        np.column_stack(np.broadcast_arrays(east, north + along))
        for east in range(-180, 180, step)
        for north in range(-90, 90, 30)
    ] + [
        np.column_stack(np.broadcast_arrays(east + along, north))
        for east in range(-180, 180, 30)
        for north in range(step - 90, 90, step)
    ]
    return [piece for line in lines for piece in project.pieces(line)]


def _facing(direction: Points) -> Azimuthal:
    x, y, z = direction
    return Azimuthal(*np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).tolist())


def _directions(points: Points) -> Points:
    east, north = np.radians(points).T
    return np.transpose([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _wrapped(east: Points) -> Points:
    return (east + 180) % 360 - 180


def _equal_earth(east: Points, north: Points) -> Points:
    angle = np.arcsin(np.sqrt(3) / 2 * np.sin(np.radians(north)))
    height = [0.003796, 0, 0.000893, 0, 0, 0, -0.081106, 0, 1.340264, 0]
    x = 2 / np.sqrt(3) * east * np.cos(angle) / np.polyval(np.polyder(height), angle)
    return np.column_stack([x, np.degrees(np.polyval(height, angle))])
