"""The course of a history's clusters: who is in each, and when one is born, splits or ends."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.units import UnitTable
from mdsbm_jax.results.analysis.changes import cluster_sizes
from mdsbm_jax.results.blocks import by_block

Table = NDArray[np.int64]

_SUDDEN = 4  # a cluster that grows or shrinks more than so many times at once is born or ends
_FEWEST = 5  # nodes for that, unless it has none on the other side


class Event(NamedTuple):
    """Something that happens to a whole cluster between a period and the one before.

    A cluster starts by a "split" from another, by the "arrival" of new nodes, or by a "birth" from
    several. It ends by a "merge" into another, by the "departure" of its nodes, or by a "dispersal"
    among several. In a "succession", the nodes of one that ends go on as one that starts.
    """

    period: int
    kind: str
    cluster: int
    other: int | None  # the cluster that it splits from, merges into or is succeeded by
    nodes: Indices  # those that take part


class Course:
    """Labels through time, in which a node that is absent for a while stays where it last was.

    Attributes:
        labels: (periods, n), with -1 where a node is absent.
        degrees: (periods, n), each node's edges.
        members: like `labels`, but -1 only before a node's first period and after its last.
        sizes: (periods, K), the counts of `members`.
        present: (periods, K), the counts of `labels`.
    """

    def __init__(self, labels: UnitTable, degrees: UnitTable, n_clusters: int) -> None:
        self.labels, self.degrees, self.n_clusters = labels, degrees, n_clusters
        self.members = labels.units.table(labels.values, -1, "lifetime")
        self.sizes, self.present = (cluster_sizes(x, n_clusters) for x in (self.members, labels))

    def flows(self, before: int, after: int) -> Table:
        """(K + 1, K + 1): the nodes by their clusters in two periods. The last is no cluster."""
        k = self.n_clusters + 1
        return by_block(self.members[before] % k, self.members[after] % k, k).astype(np.int64)

    def largest(self, nodes: Indices, periods: slice, limit: int) -> list[int]:
        """At most `limit` of some nodes, those with most edges in some periods first."""
        edges = self.degrees[periods, nodes].sum(axis=0)
        return list(nodes[np.argsort(-edges, kind="stable")[:limit]].tolist())

    def events(self) -> list[Event]:
        """The births and ends of clusters, in order of time."""
        return [event for t in range(1, len(self.labels)) for event in self._events_in(t)]

    def _events_in(self, t: int) -> Iterator[Event]:
        ending, starting = _sudden(*self.sizes[[t, t - 1]]), _sudden(*self.sizes[[t - 1, t]])
        if not ending and not starting:
            return
        before, after = self.members[t - 1 : t + 1]
        for k in ending.copy():
            nodes, other = _most(np.flatnonzero((before == k) & (after != k)), after)
            kind = "dispersal" if other is None else "departure" if other < 0 else "merge"
            if other in starting and 2 * len(nodes) > self.sizes[t, other]:
                kind = "succession"
                starting.remove(other)
            yield Event(t, kind, k, None if other == -1 else other, nodes)
        for k in starting:
            nodes, other = _most(np.flatnonzero((after == k) & (before != k)), before)
            kind = "birth" if other is None else "arrival" if other < 0 else "split"
            yield Event(t, kind, k, None if other == -1 else other, nodes)


def _sudden(small: Table, large: Table) -> list[int]:
    """The clusters that are far larger in one period than in another, in nodes and as a share."""
    is_far_larger = large > _SUDDEN * small * max(large.sum() / max(small.sum(), 1), 1)
    return list(np.flatnonzero(is_far_larger & ((small == 0) | (large >= _FEWEST))).tolist())


def _most(nodes: Indices, labels: Table) -> tuple[Indices, int | None]:
    """The nodes with a label that over two thirds have, and that label. Or else all, and None."""
    label = int(np.bincount(labels[nodes] + 1).argmax()) - 1
    most = nodes[labels[nodes] == label]
    return (most, label) if 3 * len(most) > 2 * len(nodes) else (nodes, None)
