"""The units of a network with periods: each node in each period in which it takes part."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.pairs import Indices


@dataclass(frozen=True, eq=False)
class Units:
    """The true cells of a (periods, n) table, numbered by period and then by node.

    >>> units = Units(np.array([[True, True], [False, True], [True, True]]))
    >>> units.node.tolist(), units.previous.tolist()
    ([0, 1, 1, 0, 1], [-1, -1, 1, 0, 2])
    """

    present: NDArray[np.bool_]

    @cached_property
    def firsts(self) -> Indices:
        """(periods + 1,): where each period's units begin."""
        return np.append(0, np.cumsum(self.present.sum(axis=1)))

    @cached_property
    def period(self) -> Indices:
        return np.repeat(np.arange(len(self.present)), np.diff(self.firsts))

    @cached_property
    def node(self) -> Indices:
        return np.nonzero(self.present)[1]

    @cached_property
    def numbers(self) -> Indices:
        """(periods, n): the number of each unit, and -1 where a node is absent."""
        return self.table(np.arange(len(self.node)), -1)

    @cached_property
    def previous(self) -> Indices:
        """The latest earlier unit of the same node, or -1 where the node first appears."""
        latest = np.maximum.accumulate(self.numbers, axis=0)
        return np.where(self.period > 0, latest[self.period - 1, self.node], -1)

    @cached_property
    def nearest(self) -> Indices:
        """(periods, n): a node's latest unit, or before it appears its first. -1 if it has none."""
        latest = np.maximum.accumulate(self.numbers, axis=0)
        first = self.numbers[self.present.argmax(axis=0), np.arange(latest.shape[1])]
        return np.where(latest < 0, first, latest)

    def span(self, period: int) -> slice:
        """Where a period's units are."""
        return slice(self.firsts[period], self.firsts[period + 1])

    def table(self, values: NDArray[Any], fill: float) -> NDArray[Any]:
        """Spread values, whose first axis is the units, over the axes (periods, n)."""
        table = np.full(self.present.shape + values.shape[1:], fill, values.dtype)
        table[self.present] = values
        return table
