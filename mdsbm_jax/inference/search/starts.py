"""First partitions: random ones, and k-means on an embedding."""

import numpy as np

from mdsbm_jax.inference.state import Floats, Labels, one_hot

_LLOYD_STEPS = 12


def random_labels(n: int, k: int, rng: np.random.Generator) -> Labels:
    """Uniform labels, with every cluster occupied."""
    return rng.permutation(np.concatenate([np.arange(k), rng.integers(k, size=n - k)])).astype(
        np.int32
    )


def k_means(points: Floats, k: int, rng: np.random.Generator, tries: int) -> Labels:
    """The tightest of some runs of Lloyd's algorithm from k-means++ seeds."""
    norms = np.square(points).sum(axis=1)
    best, least = np.zeros(len(points), np.int32), np.inf
    for _ in range(tries):
        centres, labels = _seeds(points, k, rng), best - k
        for _ in range(_LLOYD_STEPS):
            distances = np.square(centres).sum(axis=1, keepdims=True) - 2 * centres @ points.T
            previous, labels = labels, distances.argmin(axis=0).astype(np.int32)
            if (labels == previous).all():
                break
            members = one_hot(labels, k)
            centres = members @ points / np.maximum(members.sum(axis=1, keepdims=True), 1)
        scatter = (distances.min(axis=0) + norms).sum()
        if scatter < least * (1 - 1e-6):
            best, least = labels, scatter
    return best


def _seeds(points: Floats, k: int, rng: np.random.Generator) -> Floats:
    chosen, nearest = [], np.full(len(points), np.inf)
    chance = np.ones(len(points))
    for _ in range(k):
        cumulative = np.cumsum(chance)
        chosen.append(points[np.searchsorted(cumulative, rng.random() * cumulative[-1])])
        chance = nearest = np.minimum(nearest, np.square(points - chosen[-1]).sum(axis=1))
    return np.array(chosen)


def occupy(membership: Floats, k: int) -> Labels:
    """The likeliest labels, with each empty cluster given the node that minds moving least."""
    chances = membership[:k].round(9)  # so that rounding noise does not break ties
    labels = chances.argmax(axis=0).astype(np.int32)
    for empty in np.flatnonzero(np.bincount(labels, minlength=k) == 0):
        spare = np.bincount(labels)[labels] > 1
        labels[np.argmax(np.where(spare, chances[empty] - chances.max(axis=0), -np.inf))] = empty
    return labels
