"""What the drivers know about a run, before and after it has parameters."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.kernels.paper.likelihood import Parameters

Labels = NDArray[np.int32]
Floats = NDArray[np.float64]


class Start(NamedTuple):
    n_clusters: int
    labels: Labels
    senders: Labels | None = None  # the rows' own partition, where it differs from the labels
    concentration: Floats | None = None  # a first guess, padded
    copies: int = 1  # how many starts have led here
    promise: float = -np.inf  # the value that mean field expects of it


class Run(NamedTuple):
    """Arrays are padded to the K of the batch, and rows are not yet matched to labels."""

    n_clusters: int
    labels: Labels
    responsibilities: Floats  # (clusters, nodes), from an E-step on these labels and parameters
    params: Parameters
    hybrid: float
    complete: float  # with those responsibilities
    joint: float  # `complete` with the memberships that the M-step was given
    trace: tuple[float, ...]  # of the objective
    converged: bool = False
    copies: int = 1

    @property
    def value(self) -> float:
        """The objective. A run that failed numerically ranks below every other."""
        finite = np.isfinite(self.hybrid) and np.isfinite(self.complete)
        return self.trace[-1] if finite else -np.inf


def one_hot(labels: Labels, width: int) -> Floats:
    return (np.arange(width)[:, None] == labels).astype(np.float64)


def partition_key(labels: Labels) -> bytes:
    """Equal for two labellings that group the nodes in the same way."""
    first = (np.arange(labels.max() + 1)[:, None] == labels).argmax(axis=1)
    return first.astype(np.int32)[labels].tobytes()


def generator(seed: int, *purpose: int) -> np.random.Generator:
    """Random numbers that depend on the seed and on their purpose alone, not on any batch."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))


def same_value(first: float, second: float) -> bool:
    """Whether two log-likelihoods differ by rounding alone."""
    return math.isclose(first, second, rel_tol=1e-10, abs_tol=1e-6)


def ranked(values: Sequence[float]) -> list[int]:
    """Positions from the highest value down. Values equal but for rounding keep their order."""
    order = sorted(range(len(values)), key=lambda i: -values[i])
    level = dict.fromkeys(order[:1], 0)
    for above, i in pairwise(order):
        level[i] = level[above] + (not same_value(values[above], values[i]))
    return sorted(order, key=lambda i: (level[i], i))


def best_of(runs: Sequence[Run], score: Callable[[Run], float] = lambda run: run.value) -> Run:
    """The highest run, counting as its copies the starts of all that end where it does."""
    best = runs[ranked([score(run) for run in runs])[0]]
    key, near = partition_key(best.labels), 1 + 1e-3 * abs(score(best))
    copies = sum(
        run.copies
        for run in runs
        if same_value(score(run), score(best))
        or (score(run) > score(best) - near and partition_key(run.labels) == key)
    )
    return best._replace(copies=copies)
