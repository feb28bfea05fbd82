"""Fitting one network at several values of K, in groups that share their compiled code."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import groupby, pairwise

import numpy as np

from mdsbm_jax._version import __version__
from mdsbm_jax.errors import InputError, TooLarge
from mdsbm_jax.inference import ranges
from mdsbm_jax.inference.effort import Aim
from mdsbm_jax.inference.estimator import Geometry, Job, Problem, estimator_for
from mdsbm_jax.inference.iteration import iterate
from mdsbm_jax.inference.progress import Report
from mdsbm_jax.inference.ranges import Explored, Request
from mdsbm_jax.inference.search.climb import Search, descent_search
from mdsbm_jax.inference.search.polish import votes_of
from mdsbm_jax.inference.search.starts import PAPER_STARTS, plain_runs
from mdsbm_jax.inference.state import Run, Winner, best_of, partition_key
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.results.estimates import score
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
        criterion: str,
        site: Site,
        checkpoint: str | os.PathLike[str] | None,
        ks: Sequence[int] | None,
        tracks: bool = False,
    ) -> None:
        """`ks` are the values of K, if any are given. If it `tracks`, labels may change."""
        self._options, self._criterion = options, criterion
        self._estimator = estimator_for(options, tracks)
        problem = self._estimator.prepare(network, options, site)._replace(is_explored=not ks)
        self._problem, wanted = problem, ks or f"until the {criterion} peaks"
        if not site.hosts.agree((wanted, checkpoint is None)):
            raise InputError("The processes differ in K or in the checkpoint. Give all the same.")
        journal = Journal()
        if checkpoint is not None:
            journal = Checkpoint(checkpoint, _identity(problem, options, wanted), site.hosts)
        self._runner = Runner(problem.data, problem.placement, journal, problem.is_small)
        self._geometries: dict[int, Geometry] = {}
        self._best: dict[int, Run] = {}
        self._scores: dict[int, float] = {}
        self._most = len(problem.observed.nodes)
        self._scouted: set[int] = set()  # the K that have had less than a full search
        self._descended: set[int] = set()  # those of them that had only a step of the descent
        self._clear: set[int] = set()  # the K whose starts agree
        self._widths: dict[int, int] = {}

    def close(self) -> None:
        try:
            self._runner.journal.flush()
        finally:
            self._runner.close()

    def explore(self) -> Request | None:
        """What to fit next if no K is given."""
        known = Explored(self._problem, self._scores, self._scouted, self._most)
        return self._estimator.explore(known)

    def contenders(self) -> Request | None:
        """What to fit again if the K are given."""
        return ranges.contenders(self._scores, self._scouted, self._clear, self._descended)

    def fits(self, request: Request, is_open: bool, report: Report) -> Iterator[list[Fit]]:
        """Yield the fits of each group of K as it finishes, smallest K first.

        `is_open` means that the range of K is not known beforehand. Any K may then be asked for
        next, and its search starts from the best runs at the K around it. Such a range ends where
        the memory does.
        """
        if request.needed is not None:
            self._best = {k: run for k, run in self._best.items() if k in request.needed}
        held = [k for k in request.ks if request.keeps_higher and k in self._best]
        rivals = {k: (self._widths[k], self._best.pop(k)) for k in held}
        if request.width:
            self._widths |= dict.fromkeys(request.ks, request.width)
        groups = self._groups(request.ks, is_open)
        jobs = [
            Job(self._estimator, self._problem, self._runner, self._options, width, request.aim)
            for _, width in groups
        ]
        try:  # Every group starts compiling its steps before the first one runs.
            searches = [self._set_up(job, ks) for job, (ks, _) in zip(jobs, groups, strict=True)]
        except TooLarge:
            if not self._scores or request.ks[0] <= max(self._scores):
                raise
            self._most = max(self._scores)
            return
        costs = np.cumsum([0] + [len(ks) * width for ks, width in groups])
        spans = pairwise(costs / costs[-1])
        for job, (ks, _), search, span in zip(jobs, groups, searches, spans, strict=True):
            if not (is_open or self._scouted):  # no other K will be searched again
                self._best = {k: run for k, run in self._best.items() if k == ks[0] - 1}
            self._scouted -= set(ks)
            self._descended -= set(ks)
            if search is not None:
                self._scouted |= {k for k in ks if _is_spared(job, k)}
                self._descended |= {k for k in ks if job.estimator.effort(job, k).descends}
            work = partial(self._winners, ks, job, search, partial(_tell, report, ks, *span))
            journal = self._runner.journal
            fits = [self._accept(job, x, rivals) for x in journal.remember(work)]
            journal.flush()
            yield fits

    def _accept(self, job: Job, winner: Winner, rivals: dict[int, tuple[int, Run]]) -> Fit:
        """Make a winner's fit, and keep of it only what a later search needs.

        `rivals` are earlier runs, each with its width. One whose criterion is higher is converged,
        and takes the place of the winner's run.
        """
        k, fit = winner.run.n_clusters, _finish(job, winner)
        found = score(fit, self._criterion)
        if k in rivals and found < self._scores[k]:
            self._widths[k], run = rivals[k]
            job = job._replace(width=self._widths[k])
            (run,) = iterate(job, [run._replace(converged=False)], job.options.max_iter)
            is_same = partition_key(run.labels) == partition_key(winner.run.labels)
            run = run._replace(copies=winner.run.copies * is_same)
            return self._accept(job, winner._replace(run=run), {})
        self._best[k], self._scores[k] = winner.run, found
        if winner.is_clear:
            self._clear.add(k)
        return fit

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
            descends = job.estimator.effort(job, max(ks)).descends
            climb = descent_search if descends else self._estimator.search
            pools = climb(search(self._best, tell))
            return [pool.winner for pool in pools.values()]
        runs = plain_runs(job, dict.fromkeys(ks, job.options.n_init or PAPER_STARTS))
        by_k = [[run for run in runs if run.n_clusters == k] for k in ks]
        return [Winner(best_of(group), len(group), votes_of(job, group)) for group in by_k]


def _is_spared(job: Job, k: int) -> bool:
    """Whether this K is searched less thoroughly for this aim than for an answer."""
    own, full = (job.estimator.effort(x, k) for x in (job, job._replace(aim=Aim.ANSWER)))
    return own.descends or (k > 1 and own != full)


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
        "covariates": options.covariates or None,  # as in a checkpoint that lacks the option
    }


def _tell(report: Report, ks: Sequence[int], begin: float, end: float, done: float) -> None:
    report(ks, begin + done * (end - begin))
