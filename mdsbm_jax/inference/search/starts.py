"""First partitions: k-means on the embeddings, random labels, or labels that are given."""

from collections.abc import Mapping, Sequence

import numpy as np

from mdsbm_jax.inference.effort import Starts
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.iteration import iterate
from mdsbm_jax.inference.state import Floats, Labels, Purpose, Run, Source, Start, generator

_LLOYD_STEPS = 6  # relaxing finishes the job
_LEAST_SAMPLE, _SAMPLE_PER_CLUSTER = 10_000, 100  # points, which place centres well enough
_CAREFUL_STARTS = 6  # these take the best of several k-means runs; later ones add variety
_SPARE_TRIES = 16  # further runs that those share, so that a lone start is a good one
PAPER_STARTS = 5


def independent_start(
    embeddings: Sequence[Source], sources: Sequence[int], k: int, plan: Starts, seed: int, i: int
) -> Start:
    """The i-th start. The embeddings that `sources` lists take turns.

    Without a surplus they are cut to k + 1, then k - 1, then all of their dimensions.
    """
    rng, source = generator(seed, Purpose.STARTS, k, i), sources[i % len(sources)]
    if callable(points := embeddings[source]):
        return Start(k, points(k, rng), votes=1, source=source)
    n, turn = len(points), i // len(sources)
    n_spectral = max(max(plan.waves) - plan.random, len(embeddings))
    if k == 1 or (plan.random and i >= n_spectral):
        return Start(k, random_labels(n, k, rng), votes=1)
    if (surplus := plan.surplus[turn % len(plan.surplus)]) > 1:
        labels = partition(points, min(surplus * k, n), rng, 1)
    else:
        tries = 2 + _SPARE_TRIES // n_spectral if i < _CAREFUL_STARTS else 1
        labels = partition(points[:, : (k + 1, k - 1, None)[turn % 3]], k, rng, tries)
    return Start(k, labels, votes=1, source=source)


def random_labels(n: int, k: int, rng: np.random.Generator) -> Labels:
    """Uniform labels, with every cluster occupied."""
    return rng.permutation(np.concatenate([np.arange(k), rng.integers(k, size=n - k)])).astype(
        np.int32
    )


def partition(points: Floats, k: int, rng: np.random.Generator, tries: int) -> Labels:
    """k-means, on a sample where there are many points. The rest join the nearest centre."""
    size = max(_LEAST_SAMPLE, _SAMPLE_PER_CLUSTER * k)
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


def plain_runs(job: Job, counts: Mapping[int, int]) -> list[Run]:
    """Runs without any search, from random or given labels, each iterated until it converges.

    `counts` says how many there are at each K. A larger count begins with the same runs.
    """
    starts = [start for k, n_starts in counts.items() for start in _starts(job, k, n_starts)]
    return iterate(job, job.estimator.init(job, starts), job.options.max_iter)


def _starts(job: Job, k: int, n_starts: int) -> list[Start]:
    if isinstance(job.options.init, tuple):
        return [Start(k, np.array(job.options.init, np.int32))]
    rng = generator(job.options.seed, Purpose.RANDOM_STARTS, k)
    n_starts = min(n_starts, 1) if k == 1 else n_starts
    return [Start(k, random_labels(job.n_nodes, k, rng)) for _ in range(n_starts)]
