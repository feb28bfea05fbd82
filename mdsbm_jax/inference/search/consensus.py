"""Combining independent runs: their recombination, their consensus, and how far they agree.

Real networks have many optima of nearly one height, and which of them a run finds depends on its
seed. What the runs have in common depends on it far less.
"""

from collections.abc import Sequence

import numpy as np

from mdsbm_jax.inference.state import Floats, Labels, Vote
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.blocks import by_block

_ROUNDS = 3  # of voting, and then of k-means, each from the result of the last


def matching(labels: Labels, reference: Indices, k: int) -> Labels:
    """For each cluster of `labels`, its own cluster of `reference`. The largest overlaps go first.

    >>> matching(np.array([0, 0, 1, 2]), np.array([2, 2, 0, 0]), 3)
    array([2, 0, 1], dtype=int32)
    """
    overlap = by_block(labels, reference, k).ravel()
    cells = np.argsort(-overlap, kind="stable")[: np.count_nonzero(overlap)]
    match, free = np.full(k, -1, np.int32), dict.fromkeys(range(k))
    for own, other in zip(*(x.tolist() for x in np.divmod(cells, k)), strict=True):
        if other in free and match[own] < 0:
            match[own] = other
            del free[other]
    match[match < 0] = list(free)
    return match


def agreement(labels: Labels, reference: Labels, k: int) -> float:
    """The share of the nodes that two partitions put in matching clusters."""
    return float(np.mean(matching(labels, reference, k)[labels] == reference))


def intersection(first: Labels, second: Labels, k: int, limit: int) -> Labels:
    """The groups of nodes that two partitions both keep together, but at most `limit` of them.

    The largest group of each of the first partition's clusters keeps that cluster's number, and
    takes in its groups that are too small to be kept.

    >>> intersection(np.array([0, 0, 0, 1, 1, 1]), np.array([0, 0, 1, 1, 1, 0]), 2, limit=3)
    array([0, 0, 2, 1, 1, 1], dtype=int32)
    """
    overlap = by_block(first, second, k)
    overlap[np.arange(k), overlap.argmax(axis=1)] = 0
    kept = np.argsort(-overlap.ravel(), kind="stable")[: min(limit - k, np.count_nonzero(overlap))]
    group = np.repeat(np.arange(k, dtype=np.int32), k)
    group[kept] = k + np.arange(len(kept))
    return group[first * k + second]


def consensus(partitions: Sequence[Labels], k: int) -> Labels:
    """The partition that is most like all of these, of which the best must come first.

    Each node takes its commonest label. A vote can leave a cluster almost empty, so k-means then
    goes on from it, with each node as the point that its labels in all the partitions make.
    """
    # The best few partitions each number the clusters in turn, and the clearest vote wins.
    elected = (_vote(partitions, reference, k) for reference in partitions[:4])
    labels = max(elected, key=lambda result: result[1])[0]
    for _ in range(_ROUNDS):
        sizes = np.maximum(np.bincount(labels, minlength=k), 1)
        nearness = np.zeros((len(labels), k))
        for partition in partitions:
            centres = by_block(partition, labels, k) / sizes
            nearness += (centres - np.square(centres).sum(axis=0) / 2)[partition]
        labels = nearness.round(9).argmax(axis=1).astype(np.int32)
    return labels


def _vote(partitions: Sequence[Labels], reference: Labels, k: int) -> tuple[Labels, float]:
    """Each node's commonest label, and the votes for those labels. A tie goes to the reference."""
    nodes = np.arange(len(reference))
    for _ in range(_ROUNDS):
        votes = np.zeros((len(nodes), k), np.float32)
        votes[nodes, reference] = 0.5
        for labels in partitions:
            votes[nodes, matching(labels, reference, k)[labels]] += 1
        reference = votes.argmax(axis=1).astype(np.int32)
    return reference, float(votes[nodes, reference].sum(dtype=np.float64))


def weights(votes: Sequence[Vote]) -> Floats:
    """How much each independent run counts when the runs are averaged. They sum to 1.

    A run counts for less the further it ends below the best, on the scale of how far the run a
    third of the way down does. Where several runs reach the best value, one that ends far below
    has merely failed, and is ignored. Where all end apart, any of them could have been the
    answer, and they count much alike.
    """
    gaps = max(vote.value for vote in votes) - np.array([vote.value for vote in votes])
    rising = np.sort(gaps)
    found = np.exp(-gaps / (1 + rising[min(-(-len(rising) // 3), len(rising) - 1)]))
    return found / found.sum()


def cluster_agreement(votes: Sequence[Vote], labels: Indices, k: int) -> Floats:
    """For each cluster, the share of its members that the average run puts in it too."""
    stays = sum(
        weight * (matching(vote.labels, labels, k)[vote.labels] == labels)
        for vote, weight in zip(votes, weights(votes), strict=True)
    )
    return np.bincount(labels, stays, k) / np.maximum(np.bincount(labels, minlength=k), 1)
