"""Fitting one network at any values of K, a padded group at a time."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import pairwise

import numpy as np

from mdsbm_jax._version import __version__
from mdsbm_jax.errors import InputError
from mdsbm_jax.inference.estimators import estimator_for
from mdsbm_jax.inference.iteration import iterate
from mdsbm_jax.inference.model import Geometry, Job, Problem
from mdsbm_jax.inference.progress import Report
from mdsbm_jax.inference.search.climb import Search
from mdsbm_jax.inference.search.starts import random_labels
from mdsbm_jax.inference.state import Purpose, Run, Start, best_of, generator
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.checkpoint import Checkpoint, Journal
from mdsbm_jax.runtime.placement import Site
from mdsbm_jax.runtime.runner import Runner

Winners = list[tuple[Run, int]]  # the best run at each K, and the starts tried

_PAPER_STARTS = 5
_NARROW = 4  # up to this width, padding costs next to nothing
_LEAST_FILL = 0.6  # of a wider width that a K must fill to share it, as padding costs K^2


class Fitter:
    def __init__(
        self,
        network: Multiplex,
        options: Options,
        site: Site,
        checkpoint: str | os.PathLike[str] | None,
        wanted: object,
    ) -> None:
        """`wanted` names the values of K, for the checkpoint."""
        self._options, self._estimator = options, estimator_for(options)
        problem = self._problem = self._estimator.model.prepare(network, options, site)
        if not site.hosts.agree((wanted, checkpoint is None)):
            raise InputError("The processes differ in K or in the checkpoint. Give all the same.")
        journal = Journal()
        if checkpoint is not None:
            journal = Checkpoint(checkpoint, _identity(problem, options, wanted), site.hosts)
        self._runner = Runner(problem.data, problem.placement, journal, problem.is_small)
        self._geometries: dict[int, Geometry] = {}
        self._best: dict[int, Run] = {}

    def close(self) -> None:
        try:
            self._runner.journal.flush()
        finally:
            self._runner.close()

    def fits(self, ks: Sequence[int], report: Report) -> Iterator[list[Fit]]:
        """The fits of each group of K as it finishes, smallest K first."""
        groups, journal = self._groups(ks), self._runner.journal
        jobs = [
            Job(self._estimator.model, self._problem, self._runner, self._options, max(group))
            for group in groups
        ]
        # Every group starts compiling its steps before the first one runs.
        searches = [self._set_up(job, group) for job, group in zip(jobs, groups, strict=True)]
        costs = np.cumsum([0] + [len(group) * max(group) for group in groups])
        spans = pairwise(costs / costs[-1])
        for job, group, search, span in zip(jobs, groups, searches, spans, strict=True):
            tell = partial(_tell, report, group, *span)
            winners = journal.remember(partial(self._winners, group, job, search, tell))
            fits = [_finish(job, run, tried) for run, tried in winners]
            journal.flush()
            self._best = {run.n_clusters: run for run, _ in winners}
            yield fits

    def _groups(self, ks: Sequence[int]) -> list[list[int]]:
        """Similar K share a compiled shape. For a large network, padding costs more than that."""
        groups: list[list[int]] = []
        for k in sorted(ks, reverse=True):
            width = groups[-1][-1] if groups and self._problem.is_small else np.inf
            if width <= _NARROW or k > _LEAST_FILL * width:
                groups[-1].insert(0, k)
            else:
                groups.append([k])
        return groups[::-1]

    def _set_up(self, job: Job, ks: list[int]) -> Callable[..., Search] | None:
        search = None
        if job.options.init == "search" and ks != [1]:
            efforts = {k: job.model.effort(job, k) for k in ks}
            rank = efforts[job.width].embedding.rank
            if rank not in self._geometries:
                self._geometries[rank] = job.model.geometry(job, rank)
            search = partial(Search, job, efforts, self._geometries[rank])
        job.model.precompile(job, search is not None)
        return search

    def _winners(
        self,
        ks: list[int],
        job: Job,
        search: Callable[..., Search] | None,
        tell: Callable[[float], None],
    ) -> Winners:
        tell(0)
        if search is not None:
            pools = self._estimator.search(search(self._best.get(ks[0] - 1), tell))
            return [(pool.best, pool.n_starts) for pool in pools.values()]
        starts = [start for k in ks for start in _plain_starts(job, k)]
        runs = iterate(job, job.model.init(job, starts), job.options.max_iter)
        rivals = [[run for run in runs if run.n_clusters == k] for k in ks]
        return [(best_of(group), len(group)) for group in rivals]


def _plain_starts(job: Job, k: int) -> list[Start]:
    """The given labels, or the paper's random partitions."""
    options = job.options
    if isinstance(options.init, tuple):
        return [Start(k, np.array(options.init, np.int32))]
    rng = generator(options.seed, Purpose.RANDOM_STARTS, k)
    n_starts = 1 if k == 1 else options.n_init or _PAPER_STARTS
    return [Start(k, random_labels(job.n_nodes, k, rng)) for _ in range(n_starts)]


def _finish(job: Job, run: Run, tried: int) -> Fit:
    if run.value == -np.inf:
        raise InputError(
            f"Every run at K = {run.n_clusters} ended in a value that is not finite. "
            "Try dtype float64, the solver 'newton', or other starts."
        )
    return job.model.finish(job, run, tried)


def _identity(problem: Problem, options: Options, wanted: object) -> dict[str, object]:
    """All that the work in a checkpoint depends on."""
    digest = hashlib.sha256(repr((problem.observed.nodes, problem.observed.layers)).encode())
    for array in (*problem.fingerprint, *(problem.observed.unknown or ())):
        digest.update(np.ascontiguousarray(array).data)
    return {
        "data": digest.hexdigest(),
        "values of K": wanted,
        "package version": __version__,
        "kind of device": problem.placement.on_cpu,
        **asdict(options),
    }


def _tell(report: Report, ks: Sequence[int], begin: float, end: float, done: float) -> None:
    report(ks, begin + done * (end - begin))
