"""Covariates of pairs of nodes: what their names mean, and their values for any pairs.

The values are computed from the node and pair tables when they are asked for, so that a covariate
of positions or of node attributes needs no n x n array.
"""

import re
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.attributes import Attributes
from mdsbm_jax.network.naming import quoted, suggestion
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.timeline import Timeline

Floats = NDArray[np.float64]

EARTH_RADIUS = 6371.0088
"""The mean radius, in kilometres."""


class Covariates(NamedTuple):
    """The covariates of a fit, and the constants that were taken from its network to define them.

    Attributes:
        given: their names, as the user gave them.
        direction: the fit's option, which says in which layers a pair is read backwards.
        floor: the least distance. Nodes may share a position, and the log of 0 is not finite.
        knots: the distances at which `distance:curve` bends.
        centre: what is subtracted from each column of the design. A curve has several columns.
        spread: what each is then divided by, so that it lies between about -1 and 1.
    """

    given: tuple[str, ...]
    direction: str
    floor: float = 0.0
    knots: tuple[float, ...] = ()
    centre: tuple[float, ...] = ()
    spread: tuple[float, ...] = ()


class Term(NamedTuple):
    """One covariate, as it was understood."""

    name: str
    form: str  # "distance", "curve", "plain", "log" or "same"
    column: str | None  # None for a distance between positions

    @property
    def is_of_pairs(self) -> bool:
        """Whether its values come from the pair table."""
        return self.column is not None and self.form != "same"

    @property
    def is_distance(self) -> bool:
        return self.form in ("distance", "curve")


class Variant(NamedTuple):
    """A way to read the pair table. Layers that read it in the same way have equal covariates."""

    period: int
    is_reversed: bool


def understand(name: str, attributes: Attributes) -> Term:
    """Return what a covariate's name stands for, or say why the tables cannot supply it."""
    pairs = {} if attributes.pairs is None else attributes.pairs.columns
    if name in ("distance", "distance:curve"):
        form = name.removeprefix("distance:")
        if attributes.position is not None:
            return Term(name, form, None)
        if "distance" not in pairs:
            alike = [x for x in pairs if re.search("dist|km|mile", x.lower())] or pairs
            own = quoted(x if re.match("l(n|og|dist)", x.lower()) else f"{x}:log" for x in alike)
            instead = f"If the pair table has the distance, write {own} instead. " if own else ""
            raise InputError(
                f"The covariate {name!r} needs the nodes' positions, and the network has none. "
                f"{instead}Give a node table (--node-table, or node_table= in `read`) with the "
                "columns latitude and longitude, or x and y, or the nodes' regions as GeoJSON."
            )
        column = "distance"
    elif name in pairs or name.rpartition(":")[2] not in ("log", "same"):
        column, form = name, "plain"
    else:
        column, _, form = name.rpartition(":")
    if column not in (attributes.nodes if form == "same" else pairs):
        raise InputError(_no_such_column(name, column, attributes))
    if form != "same" and pairs[column].slip:
        raise InputError(pairs[column].slip)
    if form != "same" and (texts := pairs[column].categories) is not None:
        raise InputError(
            f"The covariate {name!r} needs numbers, but the pair table's column {column!r} holds "
            f"text: {quoted(texts)}. Give each category a column of 0 and 1, and leave one out."
        )
    return Term(name, form, column)


def _no_such_column(name: str, column: str, attributes: Attributes) -> str:
    pairs = () if attributes.pairs is None else tuple(attributes.pairs.columns)
    if column in attributes.nodes:
        return (
            f"The covariate {name!r} is a column of the node table. The nodes' own sizes already "
            f"allow for anything that belongs to one node. Write '{column}:same' for whether it "
            "is equal at both ends of a pair."
        )
    if column in pairs:
        return (
            f"The covariate {name!r} needs a column of the node table, but {column!r} is in the "
            f"pair table. Write {column!r} or '{column}:log'."
        )
    if not (pairs or attributes.nodes):
        return (
            f"The covariate {name!r} needs a table, and the network has none. Give one with "
            "--node-table or --pair-table (node_table= or pair_table= in `read`)."
        )
    offered = ["distance", "distance:curve"] * (attributes.position is not None) + list(pairs)
    offered += [f"{x}:same" for x in attributes.nodes if x not in (attributes.position or ())]
    return f"There is no covariate {name!r}. {suggestion(name, offered)}"


class Design:
    """The covariates of a network's pairs, for each of the model's layers.

    Attributes:
        record: the covariates and their constants.
        terms: what each of them stands for.
        variants: the different ways in which the layers read the pair table.
        variant_of: for each layer, its position in `variants`.
    """

    def __init__(
        self, record: Covariates, attributes: Attributes, timeline: Timeline | None, n_layers: int
    ) -> None:
        self.record, self.attributes = record, attributes
        self.terms = [understand(name, attributes) for name in record.given]
        self.uses_pairs = any(term.is_of_pairs for term in self.terms)
        own = n_layers // (2 if record.direction == "both" else 1)
        periods: tuple[int, ...] = (0,) * own
        table = attributes.pairs
        if self.uses_pairs and timeline and table is not None and table.period is not None:
            periods = timeline.period_of
        ways = [
            Variant(periods[s % own], self.uses_pairs and (record.direction == "in" or s >= own))
            for s in range(n_layers)
        ]
        self.variants = sorted(set(ways))
        self.variant_of = np.array([self.variants.index(way) for way in ways], np.int32)

    @cached_property
    def columns(self) -> list[Term]:
        """The columns of the design. A curve has one for each of its pieces."""
        unit = " km" if self.is_in_kilometres else ""
        knots = [f"{float(f'{knot:.3g}'):,g}" for knot in self.record.knots]
        pieces = [f"{low} to {high}" for low, high in pairwise(knots)]
        pieces = [f"below {knots[0]}", *pieces, f"above {knots[-1]}"] if knots else []
        found = []
        for term in self.terms:
            names = [f"distance {piece}{unit}" for piece in pieces if term.form == "curve"]
            found += [term._replace(name=name) for name in names] or [term]
        return found

    @property
    def is_in_kilometres(self) -> bool:
        return self.attributes.position is not None and self.attributes.is_spherical

    @cached_property
    def points(self) -> Floats | None:
        """(2 or 3, n): the nodes in space, if a covariate is the distance between them."""
        positions = self.attributes.positions()
        if positions is None or all(term.column is not None for term in self.terms):
            return None
        if not self.attributes.is_spherical:
            return np.ascontiguousarray(positions.T)
        east, north = np.radians(positions.T)
        ring = np.cos(north)
        return EARTH_RADIUS * np.array([ring * np.cos(east), ring * np.sin(east), np.sin(north)])

    def at(self, layer: int, source: Indices, target: Indices) -> Floats:
        """(P, ...): the standardised covariates of some pairs. A missing value is NaN."""
        return self.standardised(self.raw(self.variant_of[layer], source, target))

    def standardised(self, raw: Floats) -> Floats:
        return ((raw.T - self.record.centre) / self.record.spread).T

    def raw(
        self, variant: int, source: Indices, target: Indices, places: Floats | None = None
    ) -> Floats:
        """(P, ...): the covariates on their own scales. The two ends are broadcast together.

        `places` are points from which distances are measured in place of the targets' own.
        """
        found: list[Floats] = []
        rows = self._rows(variant, source, target) if self.uses_pairs else None
        for term in self.terms:
            values = self._values(term, source, target, rows, places)
            if term.is_distance:
                found += self.of_distances(values, term.form)
            else:
                found.append(_logs(values) if term.form == "log" else values)
        return np.array(found)

    def distances(self, variant: int, source: Indices, target: Indices) -> Floats | None:
        """The distances of some pairs, or None if no covariate is a distance."""
        rows = self._rows(variant, source, target) if self.uses_pairs else None
        terms = (term for term in self.terms if term.is_distance)
        return next((self._values(term, source, target, rows, None) for term in terms), None)

    def of_distances(self, distances: Floats, form: str) -> list[Floats]:
        """The log of some distances, or for a curve the part of it that lies in each piece."""
        logs = np.log(np.maximum(distances, self.record.floor))
        bends = np.log(self.record.knots if form == "curve" else ())
        return [np.clip(logs, low, high) for low, high in pairwise([-np.inf, *bends, np.inf])]

    def _values(
        self, term: Term, source: Indices, target: Indices, rows: Indices | None, to: Floats | None
    ) -> Floats:
        if term.column is None:
            assert self.points is not None
            to = self.points[:, target] if to is None else to
            chord = np.sqrt(sum((x[source] - y) ** 2 for x, y in zip(self.points, to, strict=True)))
            if not self.attributes.is_spherical:
                return chord
            return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1))
        if term.form == "same":
            values = self.attributes.nodes[term.column].values
            return 1 - np.sign(np.abs(values[source] - values[target]))
        assert self.attributes.pairs is not None and rows is not None
        return np.where(rows < 0, np.nan, self.attributes.pairs.columns[term.column].values[rows])

    @cached_property
    def _keys(self) -> Indices:
        table = self.attributes.pairs
        assert table is not None
        return _key(0 if table.period is None else table.period, table.source, table.target)

    def _rows(self, variant: int, source: Indices, target: Indices) -> Indices:
        """Where some pairs are in the pair table, or -1."""
        period, is_reversed = self.variants[variant]
        wanted = _key(period, target, source) if is_reversed else _key(period, source, target)
        rows = np.searchsorted(self._keys, wanted).clip(max=len(self._keys) - 1)
        return np.where(self._keys[rows] == wanted, rows, -1)


def _key(period: int | Indices, source: Indices, target: Indices) -> Indices:
    """A number by which pairs sort as the pair table's rows do."""
    return (np.int64(2**24) * period + source) * 2**24 + target


def _logs(values: Floats) -> Floats:
    """The log, which is missing for a value that is not above 0."""
    return np.log(np.where(values > 0, values, np.nan))
