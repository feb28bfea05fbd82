"""What the search has found at one K."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mdsbm_jax.inference.search.consensus import agreement
from mdsbm_jax.inference.state import Run, Start, Vote, Winner, partition_key, ranked, same_value
from mdsbm_jax.results.fit import Fit

_SAME_NODES = 0.95  # the share of the nodes that two starts which are alike put in one cluster
QUORUM, _MAJORITY = 4, 0.6  # the number and the share of the starts that must be like the best


def _near(value: float, n_nodes: int) -> float:
    """The least value that counts as the same optimum, since runs stop a little short of theirs."""
    return value - 5 - 0.02 * n_nodes


@dataclass
class Record:
    """The best partition of each line at one K, and the fit of the best of those.

    A *line* is an independent start and all that descends from it. A child competes only with its
    own line, so the lines stay different and are worth recombining.

    Attributes:
        lines: the best start of each line, best first.
        votes: the independent starts, as they were once relaxed.
        tried: the source and the value of each start that was drawn here, even if it failed.
        spread: by how much another search might end higher or lower.
        bonus: by line, what is added to its value when the lines are ranked.
        run: the run by which this K is compared with the others.
        fit: its fit.
        is_ranked: whether the leading line has been considered for that run.
        is_final: whether that fit is ready to be reported.
    """

    lines: list[Start] = field(default_factory=list)
    votes: list[Vote] = field(default_factory=list)
    tried: list[tuple[int, float]] = field(default_factory=list)
    spread: float | None = None
    bonus: dict[int, float] = field(default_factory=dict)
    run: Run | None = None
    fit: Fit | None = None
    is_ranked: bool = False
    is_final: bool = False

    @property
    def best(self) -> Start:
        return self.lines[0]

    @property
    def best_third(self) -> list[Start]:
        return self.lines[: max(2, -(-len(self.lines) // 3))]

    def finalists(self, limit: int) -> list[Start]:
        """The best few lines, if they are so near the leader that iterating them could matter."""
        merits = self._merits(self.lines)
        least = _near(merits[0], len(self.best.labels))
        return [x for x, merit in zip(self.lines[:limit], merits, strict=False) if merit >= least]

    def offer(self, start: Start, keeps_states: bool) -> None:
        """Keep a relaxed start if it is the best of its line. The leader always keeps its state."""
        leader, offered = self.best if self.lines else None, [*self.lines, start]
        best_of_line: dict[int, Start] = {}
        for i in ranked(self._merits(offered)):
            best_of_line.setdefault(offered[i].line, offered[i])
        first, *others = best_of_line.values()
        self.lines = [first, *(x if keeps_states else x._replace(state=None) for x in others)]
        if first is not leader:
            self.is_ranked = self.is_final = False

    def _merits(self, lines: list[Start]) -> list[float]:
        """What the lines are ranked by: their values, unless one partition serves the network.

        It does if senders and receivers agree in the best joint fit. `hybrid` could then gain a
        little by fitting noise, so the lines that have a joint value are ranked by that instead.
        """
        joint = max(lines, key=lambda line: line.joint)
        if joint.joint == -np.inf or joint.senders is not None:
            return [line.value + self.bonus.get(line.line, 0) for line in lines]
        return [
            x.value if x.joint == -np.inf else joint.value + x.joint - joint.joint for x in lines
        ]

    def starts_agree(self) -> bool:
        """Whether most starts are like the best line. With fewer than the quorum, all must be.

        Where senders and receivers have parted, children gain even if the starts are alike.
        """
        best = self.best
        if best.senders is not None:
            return False
        least = _near(best.value, len(best.labels))
        alike = sum(
            vote.value >= least
            and agreement(vote.labels, best.labels, best.n_clusters) >= _SAME_NODES
            for vote in self.votes
        )
        return alike >= max(min(QUORUM, len(self.votes)), _MAJORITY * len(self.votes))

    def winner(self, run: Run, own_vote: Callable[[Run], Vote]) -> Winner:
        """A run of this K, with the number of starts that found it and the search's spread.

        A K that was only reached from another has nothing to compare its run with.
        """
        if not (self.tried and self.votes):
            return Winner(run, [own_vote(run)], 1, self.spread)
        reached = {partition_key(run.labels), partition_key(self.best.labels)}
        least = _near(self.best.value, len(run.labels))
        n_best = sum(x.value >= least and partition_key(x.labels) in reached for x in self.votes)
        return Winner(run, self.votes, n_best, self.spread)

    def range_of_the_best(self) -> float | None:
        """The range of the best few lines, any of which might have led with another seed."""
        values = [x.value for x in self.lines[:QUORUM] if x.value > -np.inf]
        return float(np.ptp(values)) if len(values) > 1 else None


def winner_among(runs: list[Run], votes: list[Vote]) -> Winner:
    """The highest of some independent runs, and how many of them end where it does."""
    best = runs[ranked([run.value for run in runs])[0]]
    key, least = partition_key(best.labels), _near(best.value, len(best.labels))
    n_best = sum(
        same_value(run.value, best.value)
        or (run.value > least and partition_key(run.labels) == key)
        for run in runs
    )
    return Winner(best, votes, n_best)
