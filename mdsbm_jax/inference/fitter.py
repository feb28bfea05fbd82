"""Fitting one placed network at any values of K, a padded group at a time."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import pairwise

import numpy as np

from mdsbm_jax._version import __version__
from mdsbm_jax.errors import InputError
from mdsbm_jax.inference.iteration import Iteration
from mdsbm_jax.inference.paper.finish import to_fit
from mdsbm_jax.inference.paper.geometry import Geometry
from mdsbm_jax.inference.search.climb import Search
from mdsbm_jax.inference.search.starts import random_labels
from mdsbm_jax.inference.state import Run, Start, best_of, generator
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.shares import observe
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.checkpoint import Checkpoint, Journal
from mdsbm_jax.runtime.placement import Placement
from mdsbm_jax.runtime.runner import Engine

Report = Callable[[Sequence[int], float], None]  # the Ks under way, and the share of the job done

_PAPER_STARTS = 5
_RANDOM = 4  # the purpose of its random numbers


class Fitter:
    def __init__(
        self,
        network: Multiplex,
        placement: Placement,
        options: Options,
        checkpoint: str | os.PathLike[str] | None,
        job: object,
    ) -> None:
        """`job` names the values of K that are wanted, for the checkpoint."""
        self._observed = observe(network, options.direction, options.fill_zeros, placement.rows)
        if not placement.hosts.agree((job, checkpoint is None)):
            raise InputError("The processes differ in K or in the checkpoint. Give all the same.")
        journal = Journal()
        if checkpoint is not None:
            digest = hashlib.sha256(repr((network.nodes, network.layers)).encode())
            for array in placement.rows:
                digest.update(array.data)
            identity = {
                "data": [digest.hexdigest(), self._observed.has_absences],
                "values of K": job,
                "package version": __version__,
                "kind of device": placement.on_cpu,
                **asdict(options),
            }
            journal = Checkpoint(checkpoint, identity, placement.hosts)
        self._engine = Engine(placement, options, journal)
        self._geometries: dict[int, Geometry] = {}
        self._best: dict[int, Run] = {}

    def close(self) -> None:
        try:
            self._engine.journal.flush()
        finally:
            self._engine.close()

    def fits(self, ks: Sequence[int], report: Report) -> Iterator[list[Fit]]:
        """The fits of each group of K as it finishes, smallest K first."""
        engine, options = self._engine, self._engine.options
        groups = self._groups(ks)
        costs = np.cumsum([0] + [len(group) * width for width, group in groups])
        marks = pairwise(costs / costs[-1])
        # Each job starts compiling its steps as it is made, so all are made before the first runs.
        jobs = [
            self._job(width, group, partial(_tell, report, group, *span))
            for (width, group), span in zip(groups, marks, strict=True)
        ]
        for job in jobs:
            winners = engine.journal.remember(job)
            engine.journal.flush()
            self._best.update({run.n_clusters: run for run, _ in winners})
            device = engine.placement.describe()
            yield [to_fit(run, tried, self._observed, options, device) for run, tried in winners]

    def _job(
        self, width: int, ks: list[int], tell: Callable[[float], None]
    ) -> Callable[[], list[tuple[Run, int]]]:
        iteration = Iteration(self._engine, width)
        searches = self._engine.options.init == "search" and ks != [1]
        search = Search(iteration, self._geometry, ks, tell) if searches else None
        iteration.precompile()
        return partial(self._winners, ks, iteration, search, tell)

    def _groups(self, ks: Sequence[int]) -> list[tuple[int, list[int]]]:
        """(width, values of K). Padding costs K^2, so only similar K share a compiled shape."""
        small = self._engine.is_small  # for a large network, padding costs more than compiling
        groups: list[tuple[int, list[int]]] = []
        for k in sorted(ks, reverse=True):
            if groups and small and (groups[-1][0] <= 4 or k > 0.6 * groups[-1][0]):
                groups[-1][1].insert(0, k)
            else:
                groups.append((k, [k]))
        return groups[::-1]

    def _winners(
        self,
        ks: list[int],
        iteration: Iteration,
        search: Search | None,
        tell: Callable[[float], None],
    ) -> list[tuple[Run, int]]:
        tell(0)
        if search is not None:
            winners = search(self._best.get(ks[0] - 1))
        else:
            starts = [start for k in ks for start in self._plain_starts(k)]
            runs = iteration.iterate(iteration.begin(starts), self._engine.options.max_iter)
            rivals = [[run for run in runs if run.n_clusters == k] for k in ks]
            winners = [(best_of(group), len(group)) for group in rivals]
        if iteration.is_hybrid:
            return winners
        chances = iteration.conditionals([run for run, _ in winners])
        return [
            (run._replace(responsibilities=z), tried)
            for (run, tried), z in zip(winners, chances, strict=True)
        ]

    def _plain_starts(self, k: int) -> list[Start]:
        """The given labels, or the paper's random partitions."""
        options = self._engine.options
        if isinstance(options.init, tuple):
            return [Start(k, np.array(options.init, np.int32))]
        rng = generator(options.seed, _RANDOM, k)
        n_starts = 1 if k == 1 else options.n_init or _PAPER_STARTS
        return [Start(k, random_labels(self._engine.n_nodes, k, rng)) for _ in range(n_starts)]

    def _geometry(self, rank: int) -> Geometry:
        if rank not in self._geometries:
            self._geometries[rank] = Geometry(self._engine, rank)
        return self._geometries[rank]


def _tell(report: Report, ks: Sequence[int], begin: float, end: float, done: float) -> None:
    report(ks, begin + done * (end - begin))
