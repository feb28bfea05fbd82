"""The records that the drivers pass around: a start, a run, and the winner of a search."""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Labels = NDArray[np.int32]
Floats = NDArray[np.float64]
Source = Floats | Callable[[int, np.random.Generator], Labels]
"""What starts are drawn from: an embedding, or a function that draws a partition for a given K."""

_SAME_OPTIMUM = 1e-3  # runs with one partition differ by up to this fraction when they stop


class Start(NamedTuple):
    """A partition that a run may begin from. Relaxing improves it before the run begins."""

    n_clusters: int
    labels: Labels
    senders: Labels | None = None  # the rows' own partition, where it differs from the labels
    state: Any = None  # the model's own: what relaxing has found so far
    copies: int = 1  # how many independent starts have led here; 0 for a move
    expected: float = -np.inf  # the value that relaxing expects of it
    moving: float = 1.0  # the share of the nodes that the last pass wanted to move
    parent: Any = None  # the state of the run that a move was made from, until it is relaxed
    votes: int = 0  # how many independent starts and recombinations have led here
    source: int = -1  # the embedding that it was drawn from, if any
    allowance: float = 0.0  # as for a `Run`


class Run(NamedTuple):
    """A partition with its fitted parameters, which the model's iteration improves."""

    n_clusters: int
    labels: Labels
    state: Any  # the model's own: its parameters, padded to the K of the batch
    joint: float  # the joint log-likelihood, by which the shared search ranks runs
    trace: tuple[float, ...]  # of the objective; a numerical failure is -inf, and ranks last
    converged: bool = False
    copies: int = 1  # as for a `Start`
    allowance: float = 0.0  # how far another run must be above it to replace it

    @property
    def value(self) -> float:
        return self.trace[-1]


class Vote(NamedTuple):
    """What is kept of an independent run, to measure how far the runs agree."""

    labels: Labels
    value: float
    copies: int
    source: int = -1  # as for a `Start`
    scores: Any = None  # (K, n) log-probabilities of the labels, if the model averages them


class Winner(NamedTuple):
    """The run that a search has chosen at one K, and what it was compared with."""

    run: Run
    n_starts: int
    votes: list[Vote]
    is_clear: bool = False  # whether its starts agree so well that no fuller search is needed


def start_from(run: Run, k: int, partitions: Sequence[Labels]) -> Start:
    """A start that is derived from a run. `partitions` holds the labels, and any senders' own."""
    senders = partitions[1] if len(partitions) > 1 else None
    return Start(k, partitions[0], senders, copies=0, parent=run.state)


def one_hot(labels: Labels, width: int) -> Floats:
    return (np.arange(width)[:, None] == labels).astype(np.float64)


def partition_key(labels: Labels) -> bytes:
    """Equal for two labellings that group the nodes in the same way."""
    return first_members(labels, labels.max() + 1)[labels].tobytes()


def first_members(labels: Labels, k: int) -> Labels:
    """The first node of each cluster, and n for an empty one."""
    first = np.full(k, len(labels), np.int32)
    np.minimum.at(first, labels, np.arange(len(labels), dtype=np.int32))
    return first


class Purpose(IntEnum):
    """The uses of random numbers. Each has a stream of its own, so that none disturbs another."""

    EMBEDDING, STARTS, JOINT_MOVES, UNTIED_MOVES, RANDOM_STARTS, PASSES, PERTURBATIONS = range(7)
    RECOMBINATION = 7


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
    """The highest run. Its `copies` count the starts of every run that ends where it does."""
    best = runs[ranked([score(run) for run in runs])[0]]
    key, near = partition_key(best.labels), 1 + _SAME_OPTIMUM * abs(score(best))
    copies = sum(
        run.copies
        for run in runs
        if same_value(score(run), score(best))
        or (score(run) > score(best) - near and partition_key(run.labels) == key)
    )
    return best._replace(copies=copies)
