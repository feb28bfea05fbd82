"""First partitions: k-means on the embeddings, random labels, or labels that are given."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mdsbm_jax.inference.effort import Starts
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.iteration import iterate
from mdsbm_jax.inference.state import Floats, Labels, Purpose, Run, Start, generator, one_hot

_LLOYD_STEPS = 12  # relaxing finishes the job
_LEAST_SAMPLE, _SAMPLE_PER_CLUSTER = 10_000, 100  # points, which place centres well enough
_CAREFUL_STARTS = 6  # these take the best of several k-means runs; later ones add variety
_SPARE_TRIES = 16  # further runs that those share, so that a lone start is a good one
PAPER_STARTS = 5


def first_partitions(
    embeddings: Sequence[Floats], k: int, plan: Starts, seed: int
) -> Iterator[Start]:
    """The embeddings take turns, with k + 1, then k - 1, then all of their dimensions."""
    n = len(embeddings[0])
    if k == 1:
        yield Start(1, np.zeros(n, np.int32))
        return
    rng = generator(seed, Purpose.STARTS, k)
    for i in range(max(plan.spectral, len(embeddings))):
        points = embeddings[i % len(embeddings)]
        dimensions = (k + 1, k - 1, None)[i // len(embeddings) % 3]
        tries = 2 + _SPARE_TRIES // plan.spectral if i < _CAREFUL_STARTS else 1
        if (surplus := plan.surplus[i // len(embeddings) % len(plan.surplus)]) > 1:
            yield Start(k, _partition(points, min(surplus * k, n), rng, 1))
        else:
            yield Start(k, _partition(points[:, :dimensions], k, rng, tries))
    for _ in range(plan.random):
        yield Start(k, random_labels(n, k, rng))


def random_labels(n: int, k: int, rng: np.random.Generator) -> Labels:
    """Uniform labels, with every cluster occupied."""
    return rng.permutation(np.concatenate([np.arange(k), rng.integers(k, size=n - k)])).astype(
        np.int32
    )


def _partition(points: Floats, k: int, rng: np.random.Generator, tries: int) -> Labels:
    """k-means, on a sample where there are many points. The rest join the nearest centre."""
    size = max(_LEAST_SAMPLE, _SAMPLE_PER_CLUSTER * k)
    if len(points) <= size:
        return k_means(points, k, rng, tries)
    chosen = rng.choice(len(points), size, replace=False)
    found = k_means(points[chosen], k, rng, tries)
    members = one_hot(found, k)
    centres = (members @ points[chosen] / np.maximum(members.sum(axis=1)[:, None], 1)).astype(
        points.dtype
    )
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
            members = one_hot(labels, k)
            centres = members @ points / np.maximum(members.sum(axis=1, keepdims=True), 1)
        scatter = (distances.min(axis=0) + norms).sum()
        if scatter < least * (1 - 1e-6):
            best, least = labels, scatter
    return best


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
    """The likeliest labels, with each empty cluster given the node that minds moving least."""
    chances = membership[:k].round(9)  # so that rounding noise does not break ties
    labels = chances.argmax(axis=0).astype(np.int32)
    for empty in np.flatnonzero(np.bincount(labels, minlength=k) == 0):
        spare = np.bincount(labels)[labels] > 1
        labels[np.argmax(np.where(spare, chances[empty] - chances.max(axis=0), -np.inf))] = empty
    return labels


def plain_runs(job: Job, counts: Mapping[int, int]) -> list[Run]:
    """So many runs at each K, each to its end. More runs begin with the same ones as fewer."""
    starts = [start for k, n_starts in counts.items() for start in _starts(job, k, n_starts)]
    return iterate(job, job.estimator.init(job, starts), job.options.max_iter)


def _starts(job: Job, k: int, n_starts: int) -> list[Start]:
    if isinstance(job.options.init, tuple):
        return [Start(k, np.array(job.options.init, np.int32))]
    rng = generator(job.options.seed, Purpose.RANDOM_STARTS, k)
    n_starts = min(n_starts, 1) if k == 1 else n_starts
    return [Start(k, random_labels(job.n_nodes, k, rng)) for _ in range(n_starts)]
