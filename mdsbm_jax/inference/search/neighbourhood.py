"""Partitions near a good one: clusters split, merged, or both, and random shake-ups."""

from functools import cached_property
from itertools import combinations

import numpy as np

from mdsbm_jax.inference.state import Floats, Labels, one_hot

_POWER_STEPS = 12  # towards a cluster's first principal axis, which need only be rough
_CHEAPEST = 0.3  # the chance of the cheapest merge, and then of each next one if that is passed
_SCATTER = 0.3  # the chance that a label is freed by scattering its nodes, rather than by a merge
_RECUT = 0.3  # the chance that the cluster just merged is the one to be split
_SHAKEN = 0.1, 0.5  # the least and the largest share of the nodes that a shake relabels


class Neighbourhood:
    """The moves from one partition, ranked by what they do to the scatter of `points`."""

    def __init__(self, labels: Labels, k: int, points: Floats, embeddings: list[Floats]) -> None:
        self.labels, self.k, self._points, self._embeddings = labels, k, points, embeddings

    @cached_property
    def _merges(self) -> list[tuple[float, int, int]]:
        """(cost, kept, freed), cheapest first, by Ward's criterion."""
        members = one_hot(self.labels, self.k)
        sizes = members.sum(axis=1)
        means = members @ self._points / np.maximum(sizes, 1)[:, None]
        return sorted(
            (_ward(means[a] - means[b], sizes[a], sizes[b]), a, b)
            for a, b in combinations(range(self.k), 2)
        )

    @cached_property
    def _splits(self) -> list[tuple[float, int, np.ndarray]]:
        return _bisections(self.labels, self._points)

    def splits(self, limit: int) -> list[Labels]:
        """Partitions into k + 1."""
        return [_moved(self.labels, nodes, self.k) for _, _, nodes in self._splits[:limit]]

    def merges(self, limit: int) -> list[Labels]:
        """Partitions into k - 1."""
        merged = [(_moved(self.labels, self.labels == b, a), b) for _, a, b in self._merges[:limit]]
        return [_moved(labels, labels == self.k - 1, freed) for labels, freed in merged]

    def exchanges(self, limit: int, least_ratio: float) -> list[Labels]:
        """Partitions into k: a merge frees a label, and a split of another cluster takes it."""
        pairs = [
            (cost - gain, a, b, nodes)
            for cost, a, b in self._merges[:limit]
            for gain, cluster, nodes in self._splits[:limit]
            if cluster not in (a, b) and gain >= least_ratio * cost
        ]
        return [
            _moved(_moved(self.labels, self.labels == b, a), nodes, b)
            for _, a, b, nodes in sorted(pairs, key=lambda pair: pair[0])[:limit]
        ]

    def redraws(self, limit: int) -> list[Labels]:
        """Partitions into k from the embeddings, which also see structure inside a cluster.

        Two similar clusters are merged and cut afresh, or the freed label splits another.
        """
        found = []
        for position, (_, a, b) in enumerate(self._merges[:limit]):
            merged = _moved(self.labels, self.labels == b, a)
            for embedding in self._embeddings[-2:]:
                found += [
                    _moved(merged, nodes, b)
                    for rank, (_, cluster, nodes) in enumerate(_bisections(merged, embedding))
                    if cluster == a or position == rank == 0
                ]
        return found

    def random_exchange(self, rng: np.random.Generator) -> Labels:
        """Free a label, by a cheap merge or by scattering a cluster, and split any cluster."""
        _, kept, freed = self._merges[min(rng.geometric(_CHEAPEST), len(self._merges)) - 1]
        labels = _moved(self.labels, self.labels == freed, kept)
        if rng.random() < _SCATTER:
            freed = int(rng.integers(self.k))
            others = np.delete(np.arange(self.k, dtype=np.int32), freed)
            labels = np.where(self.labels == freed, rng.choice(others, len(labels)), self.labels)
        target = kept if rng.random() < _RECUT else labels[rng.integers(len(labels))]
        nodes = np.flatnonzero(labels == target)
        if len(nodes) < 2:
            return labels
        embedding = self._embeddings[rng.integers(len(self._embeddings))]
        points = (self._points if rng.random() < 0.5 else embedding)[nodes]
        first, second = points[rng.choice(len(nodes), 2, replace=False)]
        nearer = (points - (first + second) / 2) @ (first - second) > 0
        return _moved(labels, nodes[nearer], freed)

    def shake(self, rng: np.random.Generator) -> Labels:
        """Give some nodes random labels."""
        chosen = rng.random(len(self.labels)) < rng.uniform(*_SHAKEN)
        return np.where(chosen, rng.integers(self.k, size=len(chosen), dtype=np.int32), self.labels)


def _moved(labels: Labels, nodes: np.ndarray, cluster: int) -> Labels:
    labels = labels.copy()
    labels[nodes] = cluster
    return labels


def _ward(difference: Floats, first: float, second: float) -> float:
    return float(difference @ difference * first * second / max(first + second, 1))


def _bisections(labels: Labels, points: Floats) -> list[tuple[float, int, np.ndarray]]:
    """(gain, cluster, the nodes that leave it), best first."""
    found = []
    for cluster in np.flatnonzero(np.bincount(labels) > 1):
        nodes = np.flatnonzero(labels == cluster)
        gain, leaving = _bisect(points[nodes])
        found.append((gain, int(cluster), nodes[leaving]))
    return sorted(found, key=lambda split: -split[0])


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
