"""The merges and splits of a partition, best first, and one way to rank them: by scatter."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from mdsbm_jax.inference.state import Floats, Labels, one_hot

_POWER_STEPS = 12  # towards a cluster's first principal axis, which need only be rough


class Merge(NamedTuple):
    cost: float
    kept: int
    freed: int


class Split(NamedTuple):
    gain: float  # on the scale of the merges' costs
    cluster: int
    leaving: np.ndarray  # its nodes that do


class Ranking(NamedTuple):
    merges: list[Merge]  # cheapest first
    splits: list[Split]  # best first; a cluster may have several
    points: Floats  # (nodes, dimensions), for cutting clusters at random


def by_scatter(labels: Labels, k: int, points: Floats) -> Ranking:
    """Rank merges and splits by how they change the scatter within clusters, after Ward."""
    members = one_hot(labels, k)
    sizes = members.sum(axis=1)
    means = members @ points / np.maximum(sizes, 1)[:, None]
    merges = sorted(
        Merge(_ward(means[a] - means[b], sizes[a], sizes[b]), a, b)
        for a, b in combinations(range(k), 2)
    )
    return Ranking(merges, bisections(labels, points), points)


def bisections(labels: Labels, points: Floats) -> list[Split]:
    """The best cut of each cluster, by scatter."""
    found = []
    for cluster in np.flatnonzero(np.bincount(labels) > 1):
        nodes = np.flatnonzero(labels == cluster)
        gain, leaving = _bisect(points[nodes])
        found.append(Split(gain, int(cluster), nodes[leaving]))
    return sorted(found, key=lambda split: -split.gain)


def _ward(difference: Floats, first: float, second: float) -> float:
    return float(difference @ difference * first * second / max(first + second, 1))


def _bisect(points: Floats) -> tuple[float, np.ndarray]:
    """The best cut across the first principal axis: its gain, and the points on one side."""
    centred = points - points.mean(axis=0)
    scores = centred @ centred[np.square(centred).sum(axis=1).round(6).argmax()]
    for _ in range(_POWER_STEPS):
        scores = centred @ (scores @ centred) / max(float(np.linalg.norm(scores)), 1e-30)
    order = np.argsort(scores, kind="stable")
    sizes = np.arange(1, len(points))
    cut = np.argmax(np.cumsum(scores[order])[:-1] ** 2 / (sizes * sizes[::-1])) + 1
    low, high = order[:cut], order[cut:]
    return _ward(centred[low].mean(axis=0) - centred[high].mean(axis=0), len(low), len(high)), low
