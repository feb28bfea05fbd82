"""The units of a network with periods: each node in each period in which it takes part.

Where nodes come and go, most cells of a table of periods by nodes are empty. So what is known of
the units is held for them alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.arrays import freeze
from mdsbm_jax.network.pairs import Indices

Reach = Literal["present", "lifetime", "always"]
"""Where a unit's value holds: in its own period alone, also until its node returns, or also before
the node's first period and after its last."""


@dataclass(frozen=True, eq=False)
class Units:
    """Some cells of a (periods, n) table, numbered by period and then by node.

    >>> units = Units((3, 2), np.array([0, 1, 3, 4, 5]))
    >>> units.node.tolist(), units.previous.tolist()
    ([0, 1, 1, 0, 1], [-1, -1, 1, 0, 2])
    """

    shape: tuple[int, int]
    cells: Indices  # rising, each period * n + node

    def __post_init__(self) -> None:
        freeze(self.cells)

    @cached_property
    def period(self) -> Indices:
        return self.cells // self.shape[1]

    @cached_property
    def node(self) -> Indices:
        return self.cells % self.shape[1]

    @cached_property
    def firsts(self) -> Indices:
        """(periods + 1,): where each period's units begin."""
        return np.searchsorted(self.period, np.arange(self.shape[0] + 1))

    @cached_property
    def by_node(self) -> Indices:
        """The units in the order of their nodes, and then of time."""
        return np.argsort(self.node, kind="stable")

    @cached_property
    def previous(self) -> Indices:
        """The latest earlier unit of the same node, or -1 where the node first appears."""
        order, previous = self.by_node, np.full(len(self.cells), -1)
        previous[order[1:]] = np.where(np.diff(self.node[order]) == 0, order[:-1], -1)
        return previous

    @cached_property
    def _places(self) -> Indices:
        """Where each unit of `by_node` is in the table of nodes by periods."""
        return (self.node * self.shape[0] + self.period)[self.by_node]

    @cached_property
    def _lifetimes(self) -> tuple[Indices, ...]:
        """Each node's first and last unit, and their periods. All are -1 if it has none."""
        first, last = np.full((2, self.shape[1]), -1)
        np.maximum.at(last, self.node, np.arange(len(self.node)))
        first[self.node[self.previous < 0]] = np.flatnonzero(self.previous < 0)
        return first, last, *(np.where(x < 0, -1, self.period[x]) for x in (first, last))

    def span(self, period: int) -> slice:
        """Where a period's units are."""
        return slice(self.firsts[period], self.firsts[period + 1])

    def at(self, period: Indices, node: Indices, reach: Reach = "present") -> Indices:
        """The unit that holds in each of some cells, or -1 if none does."""
        period, node = np.broadcast_arrays(period, node)
        first, last, begins, ends = (x[node] for x in self._lifetimes)
        found = np.where(period <= begins, first, last)
        is_within = (begins < period) & (period < ends)
        wanted = node[is_within] * np.int64(self.shape[0]) + period[is_within]
        found[is_within] = self.by_node[np.searchsorted(self._places, wanted, "right") - 1]
        if reach == "always":
            return found
        return np.where(
            (self.period[found] == period) | (is_within & (reach == "lifetime")), found, -1
        )

    def table(self, values: NDArray[Any], fill: Any, reach: Reach = "present") -> "UnitTable":
        """Spread values, whose first axis is the units, over the axes (periods, n)."""
        last = np.broadcast_to(np.asarray(fill, values.dtype), (1, *values.shape[1:]))
        return UnitTable(self, np.concatenate([values, last]), reach)


@dataclass(frozen=True, eq=False)
class UnitTable:
    """A (periods, n, ...) table that stores only its units. It is indexed as an array is.

    Indexing makes only the cells that are asked for, and `np.asarray` makes them all.

    >>> units = Units((3, 2), np.array([0, 3, 4]))
    >>> units.table(np.array([7, 8, 9]), -1)[1].tolist()
    [-1, 8]
    >>> np.asarray(units.table(np.array([7, 8, 9]), -1, "lifetime")).tolist()
    [[7, -1], [7, 8], [9, -1]]
    """

    units: Units
    padded: NDArray[Any]  # the units' values, and then that of the cells where none holds
    reach: Reach

    def __post_init__(self) -> None:
        freeze(self.padded)

    @property
    def values(self) -> NDArray[Any]:
        return self.padded[:-1]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.units.shape + self.padded.shape[1:]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[NDArray[Any]]:
        return (self[period] for period in range(len(self)))

    def __getitem__(self, key: Any) -> NDArray[Any]:
        """Index by periods, or by periods and nodes."""
        n_periods, n = shape = self.units.shape
        if isinstance(key, int | np.integer) and self.reach == "present":
            span, found = self.units.span(range(n_periods)[key]), np.full(n, -1)
            found[self.units.node[span]] = np.arange(span.start, span.stop)
            return self.padded[found]
        period, node = (np.broadcast_to(x, shape)[key] for x in np.ogrid[:n_periods, :n])
        return self.padded[self.units.at(period, node, self.reach)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        whole = np.empty(self.shape, dtype or self.padded.dtype)
        for period, row in enumerate(self):
            whole[period] = row
        return whole
