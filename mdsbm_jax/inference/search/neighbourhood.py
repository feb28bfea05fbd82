"""Partitions near a good one: with clusters split, merged or both, or with some random labels."""

import numpy as np

from mdsbm_jax.inference.ranking import Ranking, bisections
from mdsbm_jax.inference.state import Floats, Labels

_CHEAPEST = 0.3  # the chance of the cheapest merge, and then of each next one if that is passed
_SCATTER = 0.3  # the chance that a label is freed by scattering its nodes, rather than by a merge
_RECUT = 0.3  # the chance that the cluster just merged is the one to be split
_BEST_CUT = 0.4  # the chance that a cluster is cut as its ranking has it, rather than at random
_SCRAMBLED = 0.1, 0.5  # the least and the largest share of the nodes that a scramble relabels


class Neighbourhood:
    """The moves from one partition."""

    def __init__(self, labels: Labels, k: int, ranking: Ranking, embeddings: list[Floats]) -> None:
        self.labels, self.k, self._embeddings = labels, k, embeddings
        self._merges, self._splits, self._points = ranking

    def splits(self, limit: int, more: int) -> list[Labels]:
        """Partitions into k + `more` clusters, in which that many clusters are each cut in two."""
        found = []
        for first in range(min(limit, len(self._splits))):
            labels, cut = self.labels, set[int]()
            for _, cluster, nodes in self._splits[first:]:
                if cluster not in cut and len(cut) < more:
                    labels = _moved(labels, nodes, self.k + len(cut))
                    cut.add(cluster)
            found += [labels] * (len(cut) == more)
        return found

    def merges(self, limit: int) -> list[Labels]:
        """Partitions into k - 1 clusters, by the cheapest merges."""
        merged = [(_moved(self.labels, self.labels == b, a), b) for _, a, b in self._merges[:limit]]
        return [_moved(labels, labels == self.k - 1, freed) for labels, freed in merged]

    def exchanges(self, limit: int, least_ratio: float) -> list[Labels]:
        """Partitions into k clusters, in which two are merged and another is split."""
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

    def all_exchanges(self, least_ratio: float) -> list[Labels]:
        """One partition that makes several promising exchanges, of which no two share a cluster.

        Where there are many clusters, several are usually wrong at once. If only one exchange is
        promising, it is left to `exchanges`.
        """
        labels, touched, merges = self.labels, set[int](), iter(self._merges)
        for gain, cluster, nodes in self._splits:
            if cluster not in touched:
                taken = touched | {cluster}
                free = next((merge for merge in merges if taken.isdisjoint(merge[1:])), None)
                if free is None or gain <= least_ratio * free.cost:
                    break
                labels = _moved(_moved(labels, labels == free.freed, free.kept), nodes, free.freed)
                touched = taken | {free.kept, free.freed}
        return [labels] if len(touched) > 3 else []

    def redraws(self, limit: int) -> list[Labels]:
        """Partitions into k clusters, with cuts that come from the embeddings.

        Two similar clusters are merged, and then either they or another cluster are cut afresh.
        """
        found = []
        for position, (_, a, b) in enumerate(self._merges[:limit]):
            merged = _moved(self.labels, self.labels == b, a)
            for embedding in self._embeddings[-2:]:
                found += [
                    _moved(merged, nodes, b)
                    for rank, (_, cluster, nodes) in enumerate(bisections(merged, embedding))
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
        return _moved(labels, self._random_half(np.flatnonzero(labels == target), rng), freed)

    def random_splits(self, rng: np.random.Generator, more: int) -> Labels:
        """A partition into up to k + `more` clusters, by cutting clusters chosen at random."""
        labels = self.labels
        for new, position in enumerate(rng.permutation(len(self._splits))[:more], self.k):
            _, cluster, nodes = self._splits[position]
            if rng.random() > _BEST_CUT:
                nodes = self._random_half(np.flatnonzero(labels == cluster), rng)
            labels = _moved(labels, nodes, new)
        return labels

    def _random_half(self, nodes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw two of the members, and return those that are nearer to one than to the other."""
        if len(nodes) < 2:
            return nodes[:0]
        embedding = self._embeddings[rng.integers(len(self._embeddings))]
        points = (self._points if rng.random() < 0.5 else embedding)[nodes]
        first, second = points[rng.choice(len(nodes), 2, replace=False)]
        return nodes[(points - (first + second) / 2) @ (first - second) > 0]

    def scramble(self, rng: np.random.Generator) -> Labels:
        """Give some nodes random labels."""
        chosen = rng.random(len(self.labels)) < rng.uniform(*_SCRAMBLED)
        return np.where(chosen, rng.integers(self.k, size=len(chosen), dtype=np.int32), self.labels)


def _moved(labels: Labels, nodes: np.ndarray, cluster: int) -> Labels:
    labels = labels.copy()
    labels[nodes] = cluster
    return labels
