"""Two kinds of start for labels that change, and the cutting of whole clusters.

A partition of all periods together is right where each period is faint. Partitions of the single
periods, matched along time, are right where many nodes move.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.state import Floats, Labels, Purpose, Source, Start, generator
from mdsbm_jax.models.sized.fitting import geometry, merging
from mdsbm_jax.models.sized.fitting.layers import Layers, some_layers
from mdsbm_jax.models.tracked.fitting.groups import matched
from mdsbm_jax.models.tracked.fitting.problem import units_of

_VIEWS = 0, 3  # of `geometry.embed` for single periods: communities, and roles


class PathGeometry:
    def __init__(self, job: Job) -> None:
        problem, facts = job.problem, job.problem.facts
        self._job, self._units, self._layers = job, units_of(problem), facts.layers
        by_node = facts._replace(layers=facts.layers._replace(rows=facts.shape.rows))
        fixed = job._replace(problem=problem._replace(facts=by_node, units=None))
        self._fixed, self._halves = geometry.EdgeGeometry(fixed), geometry.Halves(self._layers)
        self._known: dict[tuple[int, int], list[Floats]] = {}

    @cached_property
    def _periods(self) -> list[Layers]:
        """The layers of each period that has any units."""
        periods = self._job.problem.observed.periods
        chosen = (np.flatnonzero(periods == t) for t in np.unique(self._units.period))
        return [some_layers(self._layers, own) for own in chosen]

    def sources(self, k: int, enough: int | None) -> Sequence[Source]:
        sources: list[Source] = [partial(self._together, x) for x in self._fixed.sources(k, enough)]
        for view in _VIEWS if len(sources) > 1 else ():
            work = partial(self._embed_periods, view)
            points = self._job.runner.journal.once(self._known, (view, self._fixed.rank), work)
            sources.append(partial(self._one_by_one, points))
        return sources

    def cut(self, parent: Start, more: int, rng: np.random.Generator) -> list[Labels]:
        views = [points[self._units.node] for points in self._fixed.views]
        return [self._halves.cut(parent, views, rng)]

    def _together(
        self, source: Source, k: int, turn: int, rng: np.random.Generator
    ) -> list[Labels]:
        """One label for each node in all its periods."""
        return [source(k, turn, rng)[0][self._units.node]]

    def _one_by_one(
        self, points: list[Floats], k: int, turn: int, rng: np.random.Generator
    ) -> list[Labels]:
        """A partition of each period, with the clusters numbered to agree with earlier periods."""
        found = [
            merging.coarsened(layers, geometry.groups(own, k, turn, rng)[0], k)
            for layers, own in zip(self._periods, points, strict=True)
        ]
        return [matched(self._units, np.concatenate(found), k)]

    def _embed_periods(self, view: int) -> list[Floats]:
        rng = generator(self._job.options.seed, Purpose.EMBEDDING, view, 1)
        return [
            geometry.embed(x.weights, x.rows, view, self._fixed.rank, rng, x.chances)[0]
            for x in self._periods
        ]
