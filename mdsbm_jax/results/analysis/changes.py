"""What changes from period to period in the estimates of a `History`."""

from itertools import groupby
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.timeline import Timeline
from mdsbm_jax.network.units import Units, UnitTable
from mdsbm_jax.results.blocks import Floats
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


def degrees_by_period(fit: Estimates) -> UnitTable:
    """(periods, n): each node's edges, in and out, over the layers of each period.

    Its units are the nodes that have an edge in a period.
    """
    observed, n, cells, degrees = observed_of(fit), len(fit.nodes), [], []
    for period, layers in groupby(range(own_layers(fit)), observed.periods.__getitem__):
        own = list(layers)
        degree = observed.out_degree.over(own) + observed.in_degree.over(own)
        cells.append(period * n + np.flatnonzero(degree))
        degrees.append(degree[degree > 0])
    return Units((len(cells), n), np.concatenate(cells)).table(np.concatenate(degrees), 0)


def labels_by_period(fit: Estimates) -> UnitTable:
    """(periods, n): the labels, with -1 where a node has no edge."""
    units = degrees_by_period(fit).units
    return units.table(at_units(fit, fit.labels, units), -1)


def chances_by_period(fit: Estimates) -> UnitTable:
    """(periods, n, K): the responsibilities, with 0 where a node has no edge."""
    units = degrees_by_period(fit).units
    return units.table(at_units(fit, fit.responsibilities, units), 0)


def at_units(fit: Estimates, values: NDArray[Any], units: Units) -> NDArray[Any]:
    """A fit's labels or responsibilities at some units. With one period, they have no such axis."""
    return values[units.period, units.node] if is_tracked(fit) else values[units.node]


def cluster_sizes(labels: UnitTable, k: int) -> NDArray[np.int64]:
    """(periods, K): the members of each cluster in each period. The label -1 is in none."""
    return np.array([np.bincount(own[own >= 0], minlength=k) for own in labels])


def leading_members(labels: UnitTable, degrees: UnitTable, cluster: int) -> Indices:
    """All who are ever in a cluster, those with most edges while in it first."""
    edges = np.bincount(labels.units.node, degrees.values * (labels.values == cluster))
    nodes = np.flatnonzero(edges)
    return nodes[np.argsort(-edges[nodes], kind="stable")]


def moves_in(fit: Estimates) -> Moves:
    """Compare each node's label with the one that it had when it was last present."""
    table = labels_by_period(fit)
    units, labels = table.units, table.values
    moved = np.flatnonzero((units.previous >= 0) & (labels != labels[units.previous]))
    period, node, before = units.period[moved], units.node[moved], units.previous[moved]
    # The chain also steps through periods in which a node has only unknown pairs.
    steps = period - units.period[before]
    move = np.repeat(np.arange(len(moved)), steps)
    through = period[move] - (np.cumsum(steps)[move] - 1 - np.arange(len(move)))
    each = arrays_of(fit)["move_probability"][through, node[move]] if len(move) else np.zeros(0)
    chances = np.clip(np.bincount(move, each, len(moved)).astype(np.float64), 0, 1)
    return Moves(node, period, labels[before], labels[moved], chances)
