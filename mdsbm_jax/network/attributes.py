"""What is known of a network's nodes and pairs besides their edges: the node and pair tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.arrays import freeze
from mdsbm_jax.network.pairs import Indices


@dataclass(frozen=True, eq=False)
class Column:
    """A column of numbers, or of texts that are held as their positions in `categories`."""

    values: NDArray[np.float64]  # NaN where a value is missing
    categories: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        freeze(self.values)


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
