"""What is known of a network's nodes and pairs besides their edges: the node and pair tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.arrays import freeze
from mdsbm_jax.network.edges import Regrouping
from mdsbm_jax.network.pairs import Indices, Pairs, from_cells, renumbered


@dataclass(frozen=True, eq=False)
class Column:
    """A column of numbers, or of texts that are held as their positions in `categories`."""

    values: NDArray[np.float64]  # NaN where a value is missing
    categories: tuple[str, ...] | None = None
    slip: str = ""  # in a pair table, the message about the few cells that keep it from numbers

    def __post_init__(self) -> None:
        freeze(self.values)

    def take(self, rows: Indices) -> "Column":
        return Column(self.values[rows], self.categories, self.slip)

    def shown(self, row: int | np.integer) -> str:
        """Return one value, which is not missing, as text."""
        value = self.values[row]
        return f"{value:.15g}" if self.categories is None else self.categories[int(value)]

    def gathered(self, group: Indices, n_groups: int) -> "Column":
        """Return the value on which each group's rows agree, passing over the missing ones.

        A group with no value or with several has a missing one. Group -1 is left out.
        """
        low, high = np.full((2, n_groups + 1), np.nan)
        np.fmin.at(low, group, self.values)
        np.fmax.at(high, group, self.values)
        values = np.where(low == high, low, np.nan)[:-1]
        if self.categories is None:
            return Column(values)
        given = ~np.isnan(values)
        used, values[given] = renumbered(values[given].astype(np.int32))
        return Column(values, tuple(self.categories[k] for k in used.tolist()), self.slip)


@dataclass(frozen=True, eq=False)
class PairTable:
    """Columns with a row for each of some ordered pairs of different nodes.

    The rows are sorted by period, source and target, and none is repeated. A pair without a row
    has a missing value in every column.
    """

    source: Indices  # int32, as positions among the network's nodes
    target: Indices
    columns: Mapping[str, Column]
    period: Indices | None = None  # positions among the periods, if the values change over time

    def regrouped(self, nodes: Regrouping, period_place: Indices | None) -> "PairTable":
        """Return the table on renamed nodes and periods, sorted and with one row for each pair.

        The rows of this table may be in any order, and repeated.
        """
        period: Indices = np.zeros(len(self.source), np.int32)
        if self.period is not None:
            period = self.period if period_place is None else period_place[self.period]
        pairs = Pairs(period, nodes.place[self.source], nodes.place[self.target])
        kept = (np.minimum.reduce(pairs) >= 0) & (pairs.source != pairs.target)
        shape = int(period.max(initial=0)) + 1, len(nodes.names), len(nodes.names)
        group = np.full(len(kept), -1, np.int32)
        cells, group[kept] = renumbered(pairs.take(kept).cells(shape))
        columns = {name: one.gathered(group, len(cells)) for name, one in self.columns.items()}
        period, source, target = from_cells(cells, shape)
        freeze(period, source, target)
        return PairTable(source, target, columns, None if self.period is None else period)


@dataclass(frozen=True, eq=False)
class Attributes:
    """A network's node table and pair table. Either may be empty.

    Attributes:
        nodes: the columns of the node table, each with a value for every node, in their order.
        position: the names of the two of those that place the nodes, east first and then north.
        is_spherical: whether they are longitude and latitude in degrees, rather than a plane's.
        pairs: the pair table.
        skips_missing: whether a pair that lacks a covariate is unknown, rather than an error.
    """

    nodes: Mapping[str, Column] = field(default_factory=dict)
    position: tuple[str, str] | None = None
    is_spherical: bool = False
    pairs: PairTable | None = None
    skips_missing: bool = False

    def positions(self) -> NDArray[np.float64] | None:
        """(n, 2): where each node is, east and then north. A node without a position has NaN."""
        if self.position is None:
            return None
        return np.transpose([self.nodes[name].values for name in self.position])

    def regrouped(self, nodes: Regrouping, period_place: Indices | None = None) -> "Attributes":
        """Return the tables after nodes and periods were kept, dropped or merged.

        What is merged keeps the values on which its parts agree. A merged node lies at the mean
        of its parts' positions.
        """
        n = len(nodes.names)
        columns = {name: column.gathered(nodes.place, n) for name, column in self.nodes.items()}
        if self.position is not None and (points := self.positions()) is not None:
            centres = _centres(points, nodes.place, n, self.is_spherical)
            for name, centre in zip(self.position, centres, strict=True):
                agreed = columns[name].values
                columns[name] = Column(np.where(np.isnan(agreed), centre, agreed))
        pairs = self.pairs and self.pairs.regrouped(nodes, period_place)
        return replace(self, nodes=columns, pairs=pairs)


def _centres(
    points: NDArray[np.float64], group: Indices, n_groups: int, is_spherical: bool
) -> NDArray[np.float64]:
    """(2, groups): the mean of each group's points. On a sphere, it is their mean direction."""
    placed = (group >= 0) & ~np.isnan(points).any(axis=1)
    group, axes = group[placed], points[placed].T
    if is_spherical:
        east, north = np.radians(axes)
        axes = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    sizes = np.bincount(group, minlength=n_groups)
    means = np.array([np.bincount(group, axis, n_groups) for axis in axes])
    means = means / np.where(sizes > 0, sizes, np.nan)
    if not is_spherical:
        return means
    x, y, z = means
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
