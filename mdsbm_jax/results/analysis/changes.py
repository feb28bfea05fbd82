"""What changes from period to period in the estimates of a `History`."""

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.timeline import Timeline
from mdsbm_jax.network.units import Units
from mdsbm_jax.results.blocks import Floats, partitions
from mdsbm_jax.results.estimates import Estimates, arrays_of, is_tracked, observed_of, own_layers


class Moves(NamedTuple):
    """Every change in a node's label, by period and then by node."""

    node: Indices
    period: Indices  # the node's first in the new cluster
    from_cluster: Indices
    to_cluster: Indices
    probability: Floats


def timeline_in(fit: Estimates) -> Timeline:
    """The periods of the network, which that of a history always has."""
    return cast(Timeline, observed_of(fit).timeline)


def kind_names(fit: Estimates) -> tuple[str, ...]:
    """The names of the layers within a period, by their numbers in `Observed.kinds`."""
    kinds = timeline_in(fit).kinds
    if fit.options.direction != "both":
        return kinds
    return tuple(f"{name} ({way})" for way in ("out", "in") for name in kinds)


def degrees_by_period(fit: Estimates) -> NDArray[np.int64]:
    """(periods, n): each node's edges, in and out, over the layers of each period."""
    observed = observed_of(fit)
    groups = partitions(observed, fit.labels, range(own_layers(fit)))
    return np.array([observed.out_degree.over(x) + observed.in_degree.over(x) for _, x in groups])


def labels_by_period(fit: Estimates) -> NDArray[np.int64]:
    """(periods, n): the labels, with -1 where a node has no edge."""
    return np.where(degrees_by_period(fit) > 0, fit.labels, -1)


def cluster_sizes(labels: NDArray[np.int64], k: int) -> NDArray[np.int64]:
    """(periods, K): the members of each cluster in each period. The label -1 is in none."""
    return np.array([np.bincount(own[own >= 0], minlength=k) for own in labels])


def leading_members(labels: NDArray[np.int64], degrees: NDArray[np.int64], cluster: int) -> Indices:
    """All who are ever in a cluster, those with most edges while in it first."""
    edges = degrees.sum(axis=0, where=labels == cluster)
    nodes = np.flatnonzero(edges)
    return nodes[np.argsort(-edges[nodes], kind="stable")]


def moves_in(fit: Estimates) -> Moves:
    """Compare each node's label with the one that it had when it was last present."""
    table = labels_by_period(fit)
    units, labels = Units(table >= 0), table[table >= 0]
    moved = np.flatnonzero((units.previous >= 0) & (labels != labels[units.previous]))
    period, node, before = units.period[moved], units.node[moved], units.previous[moved]
    # The chain also steps through periods in which a node has only unknown pairs.
    sums = np.cumsum(arrays_of(fit)["move_probability"], axis=0) if is_tracked(fit) else table
    chances = np.clip(sums[period, node] - sums[units.period[before], node], 0.0, 1.0)
    return Moves(node, period, labels[before], labels[moved], chances)
