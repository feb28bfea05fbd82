"""The moves from the best partition at each K: splits, merges and random perturbations."""

from collections.abc import Mapping

import numpy as np

from mdsbm_jax.inference.effort import Embedding
from mdsbm_jax.inference.estimator import Geometry
from mdsbm_jax.inference.search.combining import Combiner
from mdsbm_jax.inference.search.neighbourhood import Neighbourhood
from mdsbm_jax.inference.search.pool import Pool, Pools, Stage
from mdsbm_jax.inference.state import Labels, Run, Start, generator, start_from

_SETTLED_THRIFT = 3  # where the starts agree, the ranked moves are this many times fewer
_MERGES_PER_REDRAW = 3  # a redraw makes several proposals from each merge
_EXCHANGES = 0.7  # of the random moves; the rest are scrambles, which gain less often


class Mover:
    """Proposes each round's starts: those of its `combiner`, and moves from the best run."""

    def __init__(self, geometry: Geometry, k: int, plan: Embedding, seed: int) -> None:
        self._geometry, self._seed = geometry, seed
        self.combiner = Combiner(geometry, k, plan, seed)
        self._known: dict[int, tuple[list[bytes], list[Neighbourhood]]] = {}

    def propose(self, pools: Pools, k: int, turn: int) -> list[Start]:
        """The next round's starts at one K."""
        pool, starts = pools[k], []
        best, plan = pool.best, pool.effort.moves
        pool.idle += 1
        score = pool.stage.score(best)
        if k == 1 or score == -np.inf:
            return []
        combined = self.combiner.propose(pool, k)
        if combined and pool.effort.combining.allowance:  # moves wait for the consensus
            return combined
        if score > pool.explored + plan.least_gain:
            pool.explored, pool.idle = score, 0
            is_final = best.allowance and pool.effort.combining.replaces_moves
            starts = [] if plan.surplus or is_final else self._ranked(pool, best)
            for other in (k + 1, k - 1):
                starts += self._towards(pools[other], other, best) if other in pools else []
        patience = plan.patience - (len(pools) > 1)  # neighbouring K supply moves of their own
        if plan.random and pool.idle <= patience and not (pool.settled or combined):
            starts += self._random(pool, best, turn)
        return starts + combined

    def from_known(self, known: Mapping[int, Run], pools: Pools) -> list[Start]:
        """Moves to each K from the runs of earlier searches: the nearest below it, and K + 1."""
        starts = []
        for k, pool in pools.items():
            below = max((other for other in (*known, *pools) if other < k), default=0)
            for other in sorted({below, k + 1} & known.keys() - pools.keys()):
                starts += self._towards(pool, k, known[other])
        return starts

    def perturbations(
        self, run: Run, stage: Stage, rng: np.random.Generator, count: int, every_side: bool
    ) -> list[Start]:
        """Random moves that change all of a run's partitions, or one of them."""
        sides, starts = self._sides(run, stage), []
        for one in rng.integers(len(sides), size=count):
            found = [
                _perturbed(side, rng) if every_side or i == one else side.labels
                for i, side in enumerate(sides)
            ]
            starts.append(start_from(run, run.n_clusters, found))
        return starts

    def _towards(self, pool: Pool, k: int, run: Run) -> list[Start]:
        """Splits or merges that give a run k clusters."""
        if k == 1 or run.value == -np.inf:
            return []
        plan, more, sides = pool.effort.moves, k - run.n_clusters, self._sides(run, pool.stage)
        if more < 0 and plan.surplus:
            return [start_from(run, k, [side.labels for side in sides])]
        limit = -(-plan.ranked // 2)  # half from each neighbour
        options = [side.splits(limit, more) if more > 0 else side.merges(limit) for side in sides]
        return [start_from(run, k, partitions) for partitions in zip(*options, strict=False)]

    def _ranked(self, pool: Pool, best: Run) -> list[Start]:
        plan, (side,) = pool.effort.moves, self._sides(best, pool.stage)
        limit = -(-plan.ranked // (_SETTLED_THRIFT if pool.settled else 1))
        found = side.exchanges(limit, plan.least_ratio) + side.all_exchanges(plan.sure_ratio)
        if plan.random:
            found += side.redraws(-(-limit // _MERGES_PER_REDRAW))
        return [start_from(best, best.n_clusters, [labels]) for labels in found]

    def _random(self, pool: Pool, best: Run, turn: int) -> list[Start]:
        rng = generator(self._seed, pool.stage.purpose, best.n_clusters, turn)
        plan, sides = pool.effort.moves, self._sides(best, pool.stage)

        def move(side: Neighbourhood, position: int) -> Labels:
            if plan.surplus:
                return side.random_splits(rng, 1 + position % plan.surplus)
            return _perturbed(side, rng)

        return [
            start_from(best, best.n_clusters, [move(side, position) for side in sides])
            for position in range(plan.random)
        ]

    def _sides(self, run: Run, stage: Stage) -> list[Neighbourhood]:
        """The moves of each of a run's partitions."""
        k, partitions = run.n_clusters, stage.partitions(run)
        key = [labels.tobytes() for labels in partitions]
        if k not in self._known or self._known[k][0] != key:
            ranked = zip(partitions, self._geometry.rankings(k, *partitions), strict=True)
            embeddings = [x for x in self.combiner.embeddings if not callable(x)]
            sides = [Neighbourhood(x, k, ranking, embeddings) for x, ranking in ranked]
            self._known[k] = key, sides
        return self._known[k][1]


def _perturbed(side: Neighbourhood, rng: np.random.Generator) -> Labels:
    return side.random_exchange(rng) if rng.random() < _EXCHANGES else side.scramble(rng)
