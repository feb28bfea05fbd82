"""What the search has tried at one K, and the rules of the stage that it is in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mdsbm_jax.inference.effort import Effort
from mdsbm_jax.inference.state import (
    Labels,
    Purpose,
    Run,
    Start,
    Vote,
    Winner,
    best_of,
    partition_key,
    ranked,
    same_value,
)

Key = tuple[int, bytes, bytes]
Score = Callable[[Run], float]


class Stage(NamedTuple):
    """One climb by relaxing, polishing and moving. The defaults climb the joint likelihood."""

    purpose: Purpose = Purpose.JOINT_MOVES
    score: Score = lambda run: run.joint + run.allowance
    partitions: Callable[[Run], tuple[Labels, ...]] = lambda run: (run.labels,)  # that moves change
    polishes: bool = True  # false where the model's iteration does not climb `score`
    is_futile: Callable[["Pools"], bool] = lambda pools: False  # which ends the climb
    progress: tuple[float, float] = (0.0, 1.0)  # the part of the whole search that it is


@dataclass
class Pool:
    """The state of the search at one K."""

    effort: Effort
    stage: Stage
    runs: dict[Key, Run] = field(default_factory=dict)  # by the start that led to each
    n_starts: int = 0
    explored: float = -np.inf  # the score of the last run whose ranked moves were tried
    idle: int = 0  # rounds since the best score rose
    settled: bool = False  # so many starts agree that neither more nor random moves are needed
    waves: list[int] = field(default_factory=list)  # of starts, that are still to be made
    generation: int = 0  # rounds of recombination so far; one more marks the consensus as made
    population: list[Start] = field(default_factory=list)  # starts and children, best first
    votes: list[Vote] = field(default_factory=list)  # the independent starts, once relaxed

    @property
    def best(self) -> Run:
        return best_of(list(self.runs.values()), self.stage.score)

    @property
    def winner(self) -> Winner:
        is_clear = self.settled and self.effort.starts.agreement_suffices
        return Winner(self.best, self.n_starts, self.votes, is_clear)

    def let_go(self) -> None:
        """Drop the model's state from the runs that can no longer win.

        Until the consensus is made, it may come to any run's partition, and lift that run by its
        allowance. After that, a run that is behind stays behind if iterations never lower a value.
        """
        is_decided = self.settled or self.generation > self.effort.combining.generations
        if self.runs and is_decided and self.effort.polishing.ascends:
            score = self.stage.score
            lead = score(self.best)
            for key, run in self.runs.items():
                if score(run) < lead and not same_value(score(run), lead):
                    self.runs[key] = run._replace(state=None)


Pools = Mapping[int, Pool]


def identity(start: Start) -> Key:
    senders = b"" if start.senders is None else partition_key(start.senders)
    return start.n_clusters, partition_key(start.labels), senders


def leading(runs: Mapping[Key, Run], score: Score, limit: int) -> list[tuple[Key, Run]]:
    items = list(runs.items())
    return [items[i] for i in ranked([score(run) for _, run in items])[:limit]]
