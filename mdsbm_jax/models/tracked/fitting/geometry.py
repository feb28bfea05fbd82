"""Two kinds of start for labels that change, and the splits and merges of whole clusters.

A partition of all periods together is right where each period is faint. Partitions of the single
periods, matched along time, are right where many nodes move.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from mdsbm_jax.inference.effort import Embedding
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.ranking import Ranking
from mdsbm_jax.inference.search.starts import partition
from mdsbm_jax.inference.state import Floats, Labels, Purpose, Source, generator
from mdsbm_jax.models.sized.fitting import geometry, merging
from mdsbm_jax.models.sized.fitting.layers import Layers, some_layers
from mdsbm_jax.models.tracked.fitting.groups import matched
from mdsbm_jax.models.tracked.fitting.problem import units_of

_SURPLUS = 4  # times K groups come from k-means, and the likelihood merges them
_VIEWS = 0, 3  # of `geometry.embed` for single periods: communities, and roles


class PathGeometry:
    def __init__(self, job: Job, rank: int) -> None:
        problem, facts = job.problem, job.problem.facts
        self._job, self._rank, self._units, self._layers = (
            job,
            rank,
            units_of(problem),
            facts.layers,
        )
        by_node = facts._replace(layers=facts.layers._replace(rows=facts.shape.rows))
        fixed = job._replace(problem=problem._replace(facts=by_node, units=None))
        self._fixed, self._in_use = geometry.EdgeGeometry(fixed, rank), list[Floats]()
        self._known: dict[int, list[Floats]] = {}

    @cached_property
    def _periods(self) -> list[Layers]:
        """The layers of each period that has any units."""
        periods = self._job.problem.observed.periods
        chosen = (np.flatnonzero(periods == t) for t in np.unique(self._units.period))
        return [some_layers(self._layers, own) for own in chosen]

    def embeddings(self, k: int, plan: Embedding) -> Sequence[Source]:
        self._in_use = self._fixed.embeddings(k, plan)
        sources: list[Source] = [partial(self._together, points) for points in self._in_use]
        for view in _VIEWS if len(self._in_use) > 1 else ():
            work = partial(self._embed_periods, view, plan.depth)
            points = self._job.runner.journal.once(self._known, view, work)
            sources.append(partial(self._one_by_one, points))
        return sources

    def rankings(self, k: int, *partitions: Labels) -> list[Ranking]:
        (labels,) = partitions
        views = [points[self._units.node] for points in self._in_use]
        views += [geometry.profile(self._layers, labels, k)] if len(views) > 1 else []
        return [geometry.ranking(self._layers, labels, k, views)]

    def _together(self, points: Floats, k: int, rng: np.random.Generator) -> Labels:
        """One label for each node in all its periods."""
        return _groups(points, k, rng)[self._units.node]

    def _one_by_one(self, points: list[Floats], k: int, rng: np.random.Generator) -> Labels:
        """A partition of each period, with the clusters numbered to agree with earlier periods."""
        found = [
            merging.coarsened(layers, _groups(own, k, rng), k)
            for layers, own in zip(self._periods, points, strict=True)
        ]
        return matched(self._units, np.concatenate(found), k)

    def _embed_periods(self, view: int, depth: int) -> list[Floats]:
        rng = generator(self._job.options.seed, Purpose.EMBEDDING, view, 1)
        return [
            geometry.embed(x.weights, x.rows, view, self._rank, depth, rng, x.chances)[0]
            for x in self._periods
        ]


def _groups(points: Floats, k: int, rng: np.random.Generator) -> Labels:
    return partition(points, min(_SURPLUS * k, len(points)) if k > 1 else 1, rng, 1)
