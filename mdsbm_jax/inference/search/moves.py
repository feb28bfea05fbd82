"""Which partitions to try next, from the best at each K."""

from collections.abc import Sequence

import numpy as np

from mdsbm_jax.inference.model import Geometry
from mdsbm_jax.inference.search.neighbourhood import Neighbourhood
from mdsbm_jax.inference.search.pool import Pool, Pools, Stage
from mdsbm_jax.inference.state import Floats, Labels, Run, Start, generator

_QUORUM, _MAJORITY = 4, 0.66  # of the first starts must agree for a pool to be settled
_SETTLED_THRIFT = 3  # times fewer ranked moves check a best that is very likely the optimum
_MERGES_PER_REDRAW = 3  # a redraw makes several proposals from each merge
_EXCHANGES = 0.7  # of the random moves; the rest are shakes, which gain less often


class Mover:
    """It remembers the neighbourhood of the latest best run at each K."""

    def __init__(self, geometry: Geometry, embeddings: list[Floats], seed: int) -> None:
        self._geometry, self._embeddings, self._seed = geometry, embeddings, seed
        self._known: dict[int, tuple[list[bytes], list[Neighbourhood]]] = {}

    def propose(self, pools: Pools, k: int, turn: int) -> list[Start]:
        """Ranked moves from a new best, and then the starts held back, or random moves."""
        pool, starts = pools[k], []
        best, plan, stage = pool.best, pool.effort.moves, pool.stage
        pool.idle += 1
        score = stage.score(best)
        if k == 1 or score == -np.inf:
            return []
        if score > pool.explored + max(plan.least_gain, stage.noise * abs(score)):
            pool.explored, pool.idle = score, 0
            agreed = best.copies >= max(_QUORUM, _MAJORITY * pool.n_starts)
            pool.settled = stage.holds_back and turn == 0 and agreed
            starts = self._ranked(pool, best) + self.across(best, pools, stage)
        if pool.settled:
            return starts
        if held_back := list(pool.waiting):
            return starts + held_back
        patience = plan.patience - (len(pools) > 1)  # neighbouring K supply moves of their own
        if plan.random and pool.idle <= patience and stage.is_worth_shaking(best, turn):
            starts += self._random(pool, best, turn)
        return starts

    def across(self, run: Run, pools: Pools, stage: Stage) -> list[Start]:
        """Splits of a run for the next K up, and merges for the next K down."""
        starts, k = [], run.n_clusters
        for target, move in ((k + 1, Neighbourhood.splits), (k - 1, Neighbourhood.merges)):
            if target in pools and target > 1 and run.value > -np.inf:
                limit = -(-pools[target].effort.moves.ranked // 2)  # half from each neighbour
                options = [move(side, limit) for side in self._sides(run, stage)]
                starts += [_from(run, target, sides) for sides in zip(*options, strict=False)]
        return starts

    def _ranked(self, pool: Pool, best: Run) -> list[Start]:
        plan, sides, starts = pool.effort.moves, self._sides(best, pool.stage), []
        limit = -(-plan.ranked // (_SETTLED_THRIFT if pool.settled else len(sides)))
        for position, side in enumerate(sides):
            partitions = side.exchanges(limit, plan.least_ratio)
            partitions += side.all_exchanges(plan.sure_ratio)
            if len(self._embeddings) > 1:  # no quick look showed clear clusters
                partitions += side.redraws(-(-limit // _MERGES_PER_REDRAW))
            starts += [_replaced(best, sides, position, labels) for labels in partitions]
        return starts

    def _random(self, pool: Pool, best: Run, turn: int) -> list[Start]:
        rng = generator(self._seed, pool.stage.purpose, best.n_clusters, turn)
        sides, starts = self._sides(best, pool.stage), []
        for _ in range(pool.effort.moves.random):
            position = int(rng.integers(len(sides)))
            side = sides[position]
            labels = side.random_exchange(rng) if rng.random() < _EXCHANGES else side.shake(rng)
            starts.append(_replaced(best, sides, position, labels))
        return starts

    def _sides(self, run: Run, stage: Stage) -> list[Neighbourhood]:
        """The moves of each of a run's partitions."""
        k, partitions = run.n_clusters, stage.partitions(run)
        key = [labels.tobytes() for labels in partitions]
        if k not in self._known or self._known[k][0] != key:
            ranked = zip(partitions, self._geometry.rankings(k, *partitions), strict=True)
            sides = [Neighbourhood(x, k, ranking, self._embeddings) for x, ranking in ranked]
            self._known[k] = key, sides
        return self._known[k][1]


def _replaced(run: Run, sides: Sequence[Neighbourhood], position: int, labels: Labels) -> Start:
    partitions = [labels if i == position else side.labels for i, side in enumerate(sides)]
    return _from(run, run.n_clusters, partitions)


def _from(run: Run, k: int, partitions: Sequence[Labels]) -> Start:
    senders = partitions[1] if len(partitions) > 1 else None
    return Start(k, partitions[0], senders, parent=run.state)
