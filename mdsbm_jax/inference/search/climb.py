"""The search for the best partition, for several values of K that are padded to one width.

Starts are relaxed by mean-field passes, and the best few get exact iterations. Then the best
partition at each K is split, merged and shaken, at its own K and into its neighbours', until
nothing improves. That is done for `complete` first. For `hybrid`, whose labels and
responsibilities may group the nodes differently, it is done again with the two apart.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from mdsbm_jax.inference.iteration import Iteration
from mdsbm_jax.inference.paper.geometry import Geometry
from mdsbm_jax.inference.search.effort import Effort, effort
from mdsbm_jax.inference.search.neighbourhood import Neighbourhood
from mdsbm_jax.inference.search.relax import Relaxation, identity
from mdsbm_jax.inference.search.starts import k_means, occupy, random_labels
from mdsbm_jax.inference.state import Run, Start, best_of, generator, ranked

_STARTS, _TIED, _UNTIED = 1, 2, 3  # purposes of random numbers
_PASSES, _PASSES_AFTER_A_MOVE = 32, 8  # of mean field, at most
_HYBRID_GAIN = 5e-5  # runs to one optimum differ by this fraction, as they stop at a tolerance


@dataclass
class _Pool:
    """What has been tried at one K."""

    effort: Effort
    score: Callable[[Run], float]
    runs: dict[tuple, Run] = field(default_factory=dict)  # by the start that led to each
    n_starts: int = 0
    explored: float = -np.inf  # the score of the last run whose ranked moves were tried
    idle: int = 0  # rounds since the best score rose
    settled: bool = False  # so many starts agree on the best that random moves are not needed
    waiting: Iterator[Start] = field(default_factory=lambda: iter(()))  # starts held back

    @property
    def best(self) -> Run:
        return best_of(list(self.runs.values()), self.score)


class Search:
    def __init__(
        self,
        iteration: Iteration,
        geometry: Callable[[int], Geometry],
        ks: Sequence[int],
        report: Callable[[float], None],
    ) -> None:
        engine = self._engine = iteration.engine
        self._iteration, self._report, self._options = iteration, report, engine.options
        self._efforts = {
            k: effort(engine.n_layers, engine.n_nodes, k, engine.options.n_init) for k in ks
        }
        self._top = self._efforts[max(ks)]
        self._geometry = geometry(self._top.rank)
        self._relax = Relaxation(engine, iteration.width, self._top.passes_per_call)
        self._embeddings: list[np.ndarray] = []
        self._neighbourhoods: dict[tuple, list[Neighbourhood]] = {}

    def __call__(self, below: Run | None) -> list[tuple[Run, int]]:
        """The best run at each K, and the starts tried. `below` has one cluster fewer."""
        top = self._top
        self._embeddings = self._geometry.embeddings(max(self._efforts), top.depth, top.thrifty)
        pools = {
            k: _Pool(plan, _joint, waiting=self._starts(k)) for k, plan in self._efforts.items()
        }
        starts = [
            start
            for pool in pools.values()
            for start in islice(pool.waiting, max(pool.effort.first, len(self._embeddings)))
        ]
        if below is not None:
            starts += self._across(below, pools, tied=True)
        self._climb(pools, starts, tied=True)
        if self._iteration.is_hybrid:
            pools = self._hybrid(pools, below)
        self._converge(pools)
        return [(pool.best, pool.n_starts) for pool in pools.values()]

    def _starts(self, k: int) -> Iterator[Start]:
        n, plan = self._engine.n_nodes, self._efforts[k]
        if k == 1:
            yield Start(1, np.zeros(n, np.int32))
            return
        rng = generator(self._options.seed, _STARTS, k)
        for i in range(max(plan.spectral, len(self._embeddings))):
            points = self._embeddings[i % len(self._embeddings)]
            dimensions = (k + 1, k - 1, None)[i // len(self._embeddings) % 3]
            tries = 2 + 16 // plan.spectral if i < 6 else 1
            yield Start(k, k_means(points[:, :dimensions], k, rng, tries))
        for _ in range(plan.random):
            yield Start(k, random_labels(n, k, rng))

    def _hybrid(self, found: Mapping[int, _Pool], below: Run | None) -> dict[int, _Pool]:
        """The paper's iteration from the best joint partitions, then moves of its own."""
        pools = {k: _Pool(pool.effort, _value, n_starts=pool.n_starts) for k, pool in found.items()}
        leaders = [
            (key, run)
            for pool in found.values()
            for key, run in _leading(pool.runs, _joint, 1 if pool.settled else pool.effort.polish)
        ]
        self._polish(pools, leaders)
        starts: list[Start] = []
        for k, pool in pools.items():
            best = pool.best
            # Where labels and responsibilities agree, the two objectives share their optimum.
            if self._options.max_iter and pool.effort.untied and not _agrees(best):
                rng = generator(self._options.seed, _UNTIED, k)
                partitions = [run.labels for _, run in _leading(found[k].runs, _joint, 4)]
                partitions += [
                    random_labels(len(best.labels), k, rng) for _ in range(pool.effort.random)
                ]
                starts += [Start(k, labels, labels) for labels in partitions]
            else:
                pool.explored, pool.idle = best.value, pool.effort.patience + 1
        if starts and below is not None:
            starts += self._across(below, pools, tied=False)
        self._climb(pools, starts, tied=False)
        return pools

    def _converge(self, pools: Mapping[int, _Pool]) -> None:
        """Iterate each leader to the end, and then any run that it has fallen behind."""
        while unfinished := [
            (key, run)
            for pool in pools.values()
            for key, run in _leading(pool.runs, _value, 1)
            if not run.converged and len(run.trace) <= self._options.max_iter
            if run.value > -np.inf
        ]:
            self._polish(pools, unfinished, final=True)

    def _climb(self, pools: Mapping[int, _Pool], starts: list[Start], tied: bool) -> None:
        rounds = max(pool.effort.rounds for pool in pools.values())
        two_stages = self._iteration.is_hybrid
        for turn in range(rounds):
            if not starts:
                break
            self._try(pools, starts, tied, are_moves=turn >= 1 + tied)
            done = 1 - 0.75 ** (turn + 1)
            self._report((0.3 * done if tied else 0.3 + 0.7 * done) if two_stages else done)
            starts = [start for k in pools for start in self._moves(pools, k, tied, turn)]

    def _try(
        self, pools: Mapping[int, _Pool], starts: list[Start], tied: bool, are_moves: bool
    ) -> None:
        # A start may take long to find its way. A move begins near an optimum, and shows its worth.
        limits = (
            (_PASSES_AFTER_A_MOVE, 3 * self._top.polish) if are_moves else (_PASSES, len(starts))
        )
        fresh = []
        for start in self._engine.journal.remember(lambda: self._relax(starts, *limits)):
            pool, key = pools[start.n_clusters], identity(start)
            pool.n_starts += start.copies
            if known := pool.runs.get(key):
                pool.runs[key] = known._replace(copies=known.copies + start.copies)
            else:
                fresh.append(start)
        fresh = [fresh[i] for i in ranked([start.promise for start in fresh])]
        fresh = [
            start
            for k, pool in pools.items()
            for start in [s for s in fresh if s.n_clusters == k][: 2 * pool.effort.polish]
        ]
        begun = dict(zip(map(identity, fresh), self._iteration.begin(fresh), strict=True))
        if tied and self._iteration.is_hybrid:
            for key, run in begun.items():
                pools[run.n_clusters].runs[key] = run
            return
        leaders = []
        for k, pool in pools.items():
            here = {key: run for key, run in begun.items() if run.n_clusters == k}
            # Sweeps are spent only on starts that they could carry past the best.
            bar = pool.score(pool.best) - pool.effort.reach if pool.runs else -np.inf
            ahead = _leading(here, pool.score, pool.effort.polish)
            leaders += [(key, run) for key, run in ahead if pool.score(run) >= bar]
        self._polish(pools, leaders)

    def _polish(
        self, pools: Mapping[int, _Pool], runs: list[tuple[tuple, Run]], final: bool = False
    ) -> None:
        limit, strictness = self._options.max_iter, 1.0
        if not final:
            limit, strictness = min(limit, self._top.trial), self._top.strictness
        polished = self._engine.journal.remember(
            lambda: self._iteration.iterate([run for _, run in runs], limit, strictness)
        )
        for (key, _), run in zip(runs, polished, strict=True):
            pools[run.n_clusters].runs[key] = run

    def _moves(self, pools: Mapping[int, _Pool], k: int, tied: bool, turn: int) -> list[Start]:
        pool, starts = pools[k], []
        best, plan = pool.best, pool.effort
        pool.idle += 1
        score = pool.score(best)
        if k == 1 or score == -np.inf:
            return []
        if score > pool.explored + max(plan.least_gain, 0 if tied else _HYBRID_GAIN * abs(score)):
            pool.explored, pool.idle = score, 0
            pool.settled = tied and turn == 0 and best.copies >= max(4, 0.66 * pool.n_starts)
            sides = self._sides(best, tied)
            limit = -(-plan.moves // (3 if pool.settled else len(sides)))
            for position, side in enumerate(sides):
                partitions = side.exchanges(limit, plan.least_ratio)
                if len(self._embeddings) > 1:  # no quick look showed clear clusters
                    partitions += side.redraws(-(-limit // 3))
                starts += [_replaced(sides, position, labels) for labels in partitions]
            starts += self._across(best, pools, tied)
        if pool.settled:
            return starts
        if held_back := list(pool.waiting):
            return starts + held_back
        # The joint optimum is a poor guide to `hybrid` where labels and responsibilities disagree.
        prelude = tied and self._iteration.is_hybrid and not _agrees(best)
        patience = plan.patience - (len(pools) > 1)  # neighbouring K supply moves of their own
        if plan.shakes and pool.idle <= patience and not (prelude and turn > 1):
            rng = generator(self._options.seed, _TIED if tied else _UNTIED, k, turn)
            sides = self._sides(best, tied)
            for _ in range(plan.shakes):
                position = int(rng.integers(len(sides)))
                side = sides[position]
                labels = side.random_exchange(rng) if rng.random() < 0.7 else side.shake(rng)
                starts.append(_replaced(sides, position, labels))
        return starts

    def _across(self, run: Run, pools: Mapping[int, _Pool], tied: bool) -> list[Start]:
        """Splits of a run for the next K up, and merges for the next K down."""
        starts, k = [], run.n_clusters
        for target, move in ((k + 1, Neighbourhood.splits), (k - 1, Neighbourhood.merges)):
            if target in pools and target > 1 and run.value > -np.inf:
                limit = -(-pools[target].effort.moves // 2)
                options = [move(side, limit) for side in self._sides(run, tied)]
                starts += [Start(target, *sides) for sides in zip(*options, strict=False)]
        return starts

    def _sides(self, run: Run, tied: bool) -> list[Neighbourhood]:
        """The moves of a run's labels and, if they are not tied to them, of its rows."""
        k = run.n_clusters
        senders = run.labels if tied else occupy(run.responsibilities, k)
        key = k, tied, run.labels.tobytes(), senders.tobytes()
        if key not in self._neighbourhoods:
            sent, received = self._geometry.profiles(run.labels, senders)
            sides = [(run.labels, received), (senders, sent)]
            if tied:
                sides = [(run.labels, np.hstack([sent, received]))]
            self._neighbourhoods = {
                old: kept for old, kept in self._neighbourhoods.items() if old[0] != k
            }
            self._neighbourhoods[key] = [
                Neighbourhood(labels, k, points, self._embeddings) for labels, points in sides
            ]
        return self._neighbourhoods[key]


def _value(run: Run) -> float:
    return run.value


def _joint(run: Run) -> float:
    return run.joint if run.value > -np.inf else -np.inf


def _leading(
    runs: Mapping[tuple, Run], score: Callable[[Run], float], limit: int
) -> list[tuple[tuple, Run]]:
    items = list(runs.items())
    return [items[i] for i in ranked([score(run) for _, run in items])[:limit]]


def _replaced(sides: Sequence[Neighbourhood], position: int, labels: np.ndarray) -> Start:
    partitions = [labels if i == position else side.labels for i, side in enumerate(sides)]
    return Start(sides[0].k, *partitions)  # type: ignore[arg-type]


def _agrees(run: Run) -> bool:
    rows = run.responsibilities.argmax(axis=0)
    return bool(np.mean(rows == run.labels) >= 0.9)
