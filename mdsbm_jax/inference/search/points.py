"""Partitions of points: by k-means, at random, or by cutting clusters in two."""

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.inference.state import Floats, Labels

_LLOYD_STEPS = 6  # relaxing finishes the job
_SAMPLE = 100  # points for each cluster, which place its centre well enough
_POWER_STEPS = 12  # towards a cluster's first principal axis, which need only be rough


def random_labels(n: int, k: int, rng: np.random.Generator) -> Labels:
    """Uniform labels, with every cluster occupied."""
    return rng.permutation(np.concatenate([np.arange(k), rng.integers(k, size=n - k)])).astype(
        np.int32
    )


def partition(points: Floats, k: int, rng: np.random.Generator, tries: int) -> Labels:
    """k-means, on a sample where there are many points. The rest join the nearest centre."""
    size = _SAMPLE * max(k, 100)
    if len(points) <= size:
        return k_means(points, k, rng, tries)
    chosen = rng.choice(len(points), size, replace=False)
    found = k_means(points[chosen], k, rng, tries)
    centres = _centres(points[chosen], found, k)
    labels = (
        (points @ centres.T - np.square(centres).sum(axis=1) / 2).argmax(axis=1).astype(np.int32)
    )
    labels[chosen] = found
    return labels


def k_means(points: Floats, k: int, rng: np.random.Generator, tries: int) -> Labels:
    """The tightest of some runs of Lloyd's algorithm from k-means++ seeds."""
    norms = np.square(points).sum(axis=1)
    best, least = np.zeros(len(points), np.int32), np.inf
    for _ in range(tries):
        centres, labels = _seeds(points, norms, k, rng), best - k
        for _ in range(_LLOYD_STEPS):
            distances = np.square(centres).sum(axis=1, keepdims=True) - 2 * centres @ points.T
            previous, labels = labels, distances.argmin(axis=0).astype(np.int32)
            if (labels == previous).all():
                break
            centres = _centres(points, labels, k)
        scatter = (distances.min(axis=0) + norms).sum()
        if scatter < least * (1 - 1e-6):
            best, least = labels, scatter
    return best


def _centres(points: Floats, labels: Labels, k: int) -> Floats:
    """The mean of each cluster's points, and 0 for an empty cluster."""
    members = np.zeros((k, len(labels)), points.dtype)
    members[labels, np.arange(len(labels))] = 1 / np.bincount(labels)[labels]
    return members @ points


def _seeds(points: Floats, norms: Floats, k: int, rng: np.random.Generator) -> Floats:
    chosen, nearest = [], np.full(len(points), np.inf)
    chance = np.ones(len(points))
    for _ in range(k):
        cumulative = np.cumsum(chance)
        chosen.append(points[np.searchsorted(cumulative, rng.random() * cumulative[-1])])
        distances = norms - 2 * (points @ chosen[-1]) + chosen[-1] @ chosen[-1]
        chance = nearest = np.clip(distances, 0, nearest)
    return np.array(chosen)


def occupy(membership: Floats, k: int) -> Labels:
    """The likeliest labels. An empty cluster is given the node that loses least by joining it."""
    chances = membership[:k].round(9)  # so that rounding noise does not break ties
    labels = chances.argmax(axis=0).astype(np.int32)
    for empty in np.flatnonzero(np.bincount(labels, minlength=k) == 0):
        spare = np.bincount(labels)[labels] > 1
        labels[np.argmax(np.where(spare, chances[empty] - chances.max(axis=0), -np.inf))] = empty
    return labels


def bisect(points: Floats) -> NDArray[np.intp]:
    """The points on one side of the cut across their first principal axis that fits them best."""
    centred = points - points.mean(axis=0)
    scores = centred @ centred[np.square(centred).sum(axis=1).round(6).argmax()]
    for _ in range(_POWER_STEPS):
        scores = centred @ (scores @ centred) / max(float(np.linalg.norm(scores)), 1e-30)
    order = np.argsort(scores, kind="stable")
    sizes = np.arange(1, len(points))
    return order[: np.argmax(np.cumsum(scores[order])[:-1] ** 2 / (sizes * sizes[::-1])) + 1]
