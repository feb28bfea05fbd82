"""How much work the search does at one K.

A model sets this from the size of the problem and never from a clock, so a seed repeats exactly.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple


@dataclass(frozen=True)
class Effort:
    """The plan of a full search at one K. The first six fields are amounts, and the rest say how
    the model is best searched.

    Attributes:
        starts: the most independent starts. They are made in waves, until they agree.
        generations: how often each of the best lines is then recombined with another.
        rounds: the most rounds of children, each of which cuts some clusters and merges as many.
        children: in each of those rounds.
        patience: the rounds that may gain nothing before the search ends.
        finalists: the best lines that get the model's own iteration at the end.
        passes: the most passes that relax an independent start.
        child_passes: likewise for a child, which begins near an optimum.
        groups: the most groups that a child may begin with.
        merges_gradually: whether a child must be relaxed at each K on its way down from those
            groups. Otherwise the model can tell without a pass which of them to merge.
        allowance: the consensus is preferred to a higher line by up to this times the gap between
            the best line and the middle one of the best third.
        least_gain: what a round must gain for that to count.
        is_dear: whether passes cost so much that one source of starts will do, if it is clear.
        restarts: whether a K that is reached by merging down gets fresh starts too.
    """

    starts: int
    generations: int
    rounds: int
    children: int
    patience: int
    finalists: int
    passes: int
    child_passes: int
    groups: int
    merges_gradually: bool
    allowance: float
    least_gain: float
    is_dear: bool
    restarts: bool

    def __post_init__(self) -> None:
        assert min(self.starts, self.children, self.finalists, self.child_passes) >= 1, self


class Preset(NamedTuple):
    """A part of the full search."""

    most_starts: float
    most_generations: int
    share_of_children: float

    def of(self, full: Effort, n_init: int | None) -> Effort:
        """Return this part of an effort. A number of starts that the user has set is kept."""
        return replace(
            full,
            starts=n_init or int(min(full.starts, self.most_starts)),
            generations=min(full.generations, self.most_generations),
            rounds=math.ceil(full.rounds * self.share_of_children**0.5),
            patience=int(full.patience * self.share_of_children**0.5),
            children=max(1, math.ceil(full.children * self.share_of_children**0.5)),
        )


FULL = Preset(math.inf, 2, 1.0)
"""For the K that is asked for or chosen."""

QUICK = Preset(6, 1, 0.25)
"""For the other K of a list, and for the folds of a cross-validation."""

STARTS_ONLY = Preset(6, 0, 0.0)
"""For a K that has taken the lead with the peak's children. Its starts only measure agreement."""
