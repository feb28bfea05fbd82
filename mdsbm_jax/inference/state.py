"""The records that the search passes around: a start, a run, and the winner at one K."""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Labels = NDArray[np.int32]
Floats = NDArray[np.float64]
Source = Callable[[int, int, np.random.Generator], list[Labels]]
"""Draws the `sides` of a start at a K. The second argument counts its earlier draws at that K."""


class Start(NamedTuple):
    """A partition that a run may begin from. Relaxing improves it, and gives it a value.

    If it has more groups than `n_clusters`, the model first merges them down.
    """

    n_clusters: int
    labels: Labels
    senders: Labels | None = None  # the rows' own partition, where it differs from the labels
    state: Any = None  # the model's own; until the start has a value, it is that of its parent
    value: float = -np.inf  # of the objective, as far as relaxing can tell
    line: int = 0  # the number of the independent start that it descends from
    joint: float = -np.inf  # the joint log-likelihood, if it was relaxed with one partition first

    @property
    def sides(self) -> list[Labels]:
        """The labels, and then the senders' partition if they have their own."""
        return [self.labels] if self.senders is None else [self.labels, self.senders]

    @property
    def n_groups(self) -> int:
        return 1 + max(int(side.max()) for side in self.sides)

    def child(self, k: int, sides: Sequence[Labels]) -> "Start":
        """Another partition in the same line, which is still to be relaxed."""
        return Start(k, sides[0], sides[1] if len(sides) > 1 else None, self.state, line=self.line)


class Run(NamedTuple):
    """A partition with its fitted parameters, which the model's iteration improves."""

    n_clusters: int
    labels: Labels
    state: Any  # the model's own: its parameters, padded to the K of the batch
    trace: tuple[float, ...]  # of the objective; a numerical failure is -inf, and ranks last
    converged: bool = False

    @property
    def value(self) -> float:
        return self.trace[-1]


class Vote(NamedTuple):
    """What is kept of an independent start, to measure how far the starts agree."""

    labels: Labels
    value: float
    source: int = -1  # the position of the `Source` that it was drawn from, if any
    scores: Any = None  # (K, n) log-probabilities of the labels, if the model averages them


class Winner(NamedTuple):
    """The run that was chosen at one K, and what it was compared with."""

    run: Run
    votes: list[Vote]
    n_best: int  # the votes that reached the run's optimum by themselves
    spread: float | None = None  # by how much another search might end higher or lower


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

    EMBEDDING, STARTS, CHILDREN, RECOMBINATION, RANDOM_STARTS, PASSES = range(6)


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
