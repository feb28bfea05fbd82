"""The independent starts at one K, and what is made of them while they disagree.

The starts are made in waves, and the search stops making them as soon as they agree. Otherwise
the best of them are recombined in pairs for a few generations, and their consensus is tried last.
"""

import math
from functools import partial

import numpy as np

from mdsbm_jax.inference.effort import Embedding
from mdsbm_jax.inference.estimator import Geometry
from mdsbm_jax.inference.search.consensus import agreement, consensus, intersection
from mdsbm_jax.inference.search.pool import Pool
from mdsbm_jax.inference.search.starts import independent_start
from mdsbm_jax.inference.state import Labels, Purpose, Start, generator, ranked, start_from

# Two starts are alike if they put this share of the nodes in matching clusters, and their values
# differ by no more than a constant and so much for each node.
_SAME_NODES, _SAME_VALUE, _SAME_VALUE_PER_NODE = 0.95, 5, 0.02
# The starts agree if this number and this share of them are like the best one.
_QUORUM, _MAJORITY = 4, 0.6
# So many of the best runs, for each start, are recombined, and vote beside the starts themselves.
_PARENTS, _VOTING_PARENTS = 0.8, 0.5


class Combiner:
    """Proposes independent starts, then their recombinations, and then their consensus."""

    def __init__(self, geometry: Geometry, k: int, plan: Embedding, seed: int) -> None:
        self.embeddings, self._seed = geometry.embeddings(plan.clear or k, plan), seed
        self._all_embeddings = partial(geometry.embeddings, k, plan._replace(quick=False))

    def next_wave(self, pool: Pool, k: int) -> list[Start]:
        """The next wave of independent starts, among which the embeddings take turns."""
        plan, begin = pool.effort.starts, pool.n_starts
        sources, end = list(range(len(self.embeddings))), pool.waves.pop(0)
        if begin and len(sources) == 1:
            # The first embedding looked clear, but its starts disagree. Each other gets a start.
            self.embeddings = self._all_embeddings()
            sources = list(range(1, len(self.embeddings)))
            end = max(end, begin + len(sources))
        elif begin >= plan.trials:
            values = [[x.value for x in pool.votes if x.source == i] or [-np.inf] for i in sources]
            sources = ranked([float(np.mean(x)) for x in values])[:2]
        numbers = range(begin, max(end, len(sources)) if k > 1 else 1)
        return [
            independent_start(self.embeddings, sources, k, plan, self._seed, i) for i in numbers
        ]

    def propose(self, pool: Pool, k: int) -> list[Start]:
        """The next round's starts, or none if the starts agree or their consensus has been made."""
        plan = pool.effort.combining
        pool.settled = pool.settled or (pool.generation == 0 and _starts_agree(pool, k))
        if pool.settled or pool.generation > plan.generations:
            return []
        while pool.waves:
            if starts := self.next_wave(pool, k):
                return starts
        pool.generation += 1
        parents = _best_runs(pool, _PARENTS)
        if len(parents) < 2:
            return []
        if pool.generation <= plan.generations:
            return self._children(pool, k, parents)
        # Children agree by descent, so the independent starts have most of the votes.
        voters = _best_runs(pool, _VOTING_PARENTS)
        voters += [start for start in pool.population for _ in range(start.copies)]
        common = start_from(pool.best, k, [consensus(side, k) for side in _sides(voters)])
        spread = parents[0].expected - parents[-1].expected
        return [common._replace(allowance=plan.allowance * spread)]

    def _children(self, pool: Pool, k: int, parents: list[Start]) -> list[Start]:
        """The parents stand in a random ring, and each is recombined with its neighbour."""
        rng = generator(self._seed, Purpose.RECOMBINATION, k, pool.generation)
        ring, groups = rng.permutation(len(parents)), pool.effort.combining.groups
        sides, best = _sides(parents), pool.best
        children = (
            [intersection(side[better], side[worse], k, groups) for side in sides]
            for better, worse in map(sorted, zip(ring, np.roll(ring, 1), strict=True))
        )
        return [start_from(best, k, child)._replace(votes=1) for child in children]


def _best_runs(pool: Pool, share: float) -> list[Start]:
    """The best of the independent starts and their children, as a share of the starts' number."""
    runs = [start for start in pool.population for _ in range(start.votes)]
    return runs[: math.ceil(share * pool.n_starts)]


def _sides(starts: list[Start]) -> list[list[Labels]]:
    """The labels, and then the senders' own partitions if they have any."""
    senders = [start.senders for start in starts if start.senders is not None]
    return [[start.labels for start in starts], *([senders] if senders else [])]


def _starts_agree(pool: Pool, k: int) -> bool:
    """Whether most starts so far are like the best. With fewer than the quorum, all must be."""
    if not pool.votes:
        return False
    best = max(pool.votes, key=lambda vote: vote.value)
    least = best.value - _SAME_VALUE - _SAME_VALUE_PER_NODE * len(best.labels)
    alike = sum(
        vote.copies
        for vote in pool.votes
        if vote.value >= least and agreement(vote.labels, best.labels, k) >= _SAME_NODES
    )
    return alike >= max(min(_QUORUM, pool.n_starts), _MAJORITY * pool.n_starts)
