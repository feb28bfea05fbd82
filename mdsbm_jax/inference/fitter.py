"""Fitting one network at several values of K, in groups that share their compiled code."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import groupby, pairwise

import numpy as np

from mdsbm_jax._version import __version__
from mdsbm_jax.errors import InputError
from mdsbm_jax.inference import ranges
from mdsbm_jax.inference.effort import Aim
from mdsbm_jax.inference.estimator import Geometry, Job, Problem, estimator_for
from mdsbm_jax.inference.progress import Report
from mdsbm_jax.inference.ranges import Request
from mdsbm_jax.inference.search.climb import Search
from mdsbm_jax.inference.search.polish import votes_of
from mdsbm_jax.inference.search.starts import PAPER_STARTS, plain_runs
from mdsbm_jax.inference.state import Run, Winner, best_of
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.checkpoint import Checkpoint, Journal
from mdsbm_jax.runtime.placement import Site
from mdsbm_jax.runtime.runner import Runner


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
        problem = self._problem = self._estimator.prepare(network, options, site)
        if not site.hosts.agree((wanted, checkpoint is None)):
            raise InputError("The processes differ in K or in the checkpoint. Give all the same.")
        journal = Journal()
        if checkpoint is not None:
            journal = Checkpoint(checkpoint, _identity(problem, options, wanted), site.hosts)
        self._runner = Runner(problem.data, problem.placement, journal, problem.is_small)
        self._geometries: dict[int, Geometry] = {}
        self._best: dict[int, Run] = {}
        self.scouted: set[int] = set()  # the K that have had less than a full search
        self.clear: set[int] = set()  # and those that need no more, because their starts agree
        self._widths: dict[int, int] = {}

    def close(self) -> None:
        try:
            self._runner.journal.flush()
        finally:
            self._runner.close()

    def fits(self, request: Request, is_open: bool, report: Report) -> Iterator[list[Fit]]:
        """Yield the fits of each group of K as it finishes, smallest K first.

        `is_open` means that the range of K is not known beforehand. Any K may then be asked for
        next, and its search starts from the best runs at the K around it.
        """
        groups = self._groups(request.ks, is_open)
        journal = self._runner.journal
        jobs = [
            Job(self._estimator, self._problem, self._runner, self._options, width, request.aim)
            for _, width in groups
        ]
        # Every group starts compiling its steps before the first one runs.
        searches = [self._set_up(job, ks) for job, (ks, _) in zip(jobs, groups, strict=True)]
        costs = np.cumsum([0] + [len(ks) * width for ks, width in groups])
        spans = pairwise(costs / costs[-1])
        for job, (ks, _), search, span in zip(jobs, groups, searches, spans, strict=True):
            if not (is_open or self.scouted):  # no other K will be searched again
                self._best = {k: run for k, run in self._best.items() if k == ks[0] - 1}
            tell = partial(_tell, report, ks, *span)
            winners = journal.remember(partial(self._winners, ks, job, search, tell))
            fits = [_finish(job, winner) for winner in winners]
            journal.flush()
            self._best |= {winner.run.n_clusters: winner.run for winner in winners}
            self.scouted -= set(ks)
            self.scouted |= {k for k in ks if search is not None and _is_spared(job, k)}
            self.clear |= {x.run.n_clusters for x in winners if x.is_clear} & self.scouted
            yield fits

    def _groups(self, ks: Sequence[int], is_open: bool) -> list[ranges.Group]:
        """A K that is searched again keeps its width, so that nothing more is compiled."""
        grouping = ranges.standard_groups if is_open else ranges.groups
        for group in grouping([k for k in ks if k not in self._widths], self._problem):
            self._widths |= dict.fromkeys(group.ks, group.width)
        return [ranges.Group(list(same), x) for x, same in groupby(ks, self._widths.__getitem__)]

    def _set_up(self, job: Job, ks: list[int]) -> Callable[..., Search] | None:
        search = None
        if job.options.init == "search" and ks != [1]:
            efforts = {k: job.estimator.effort(job, k) for k in ks}
            rank = job.estimator.effort(job, job.width).embedding.rank
            if rank not in self._geometries:
                self._geometries[rank] = job.estimator.geometry(job, rank)
            search = partial(Search, job, efforts, self._geometries[rank])
        job.estimator.precompile(job, search is not None)
        return search

    def _winners(
        self,
        ks: list[int],
        job: Job,
        search: Callable[..., Search] | None,
        tell: Callable[[float], None],
    ) -> list[Winner]:
        tell(0)
        if search is not None:
            pools = self._estimator.search(search(self._best, tell))
            return [pool.winner for pool in pools.values()]
        runs = plain_runs(job, dict.fromkeys(ks, job.options.n_init or PAPER_STARTS))
        rivals = [[run for run in runs if run.n_clusters == k] for k in ks]
        return [Winner(best_of(group), len(group), votes_of(job, group)) for group in rivals]


def _is_spared(job: Job, k: int) -> bool:
    """Whether the model searches this K less thoroughly for this aim than for an answer."""
    return k > 1 and job.estimator.effort(job, k) != job.estimator.effort(
        job._replace(aim=Aim.ANSWER), k
    )


def _finish(job: Job, winner: Winner) -> Fit:
    if winner.run.value == -np.inf:
        raise InputError(
            f"Every run at K = {winner.run.n_clusters} ended in a value that is not finite. "
            "Try dtype float64, the solver 'newton', or other starts."
        )
    return job.estimator.finish(job, winner)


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
