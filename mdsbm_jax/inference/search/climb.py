"""The search that every model shares, for several values of K that are padded to one width."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mdsbm_jax.inference.effort import Effort
from mdsbm_jax.inference.estimator import Geometry, Job
from mdsbm_jax.inference.search.combining import Combiner
from mdsbm_jax.inference.search.moves import Mover
from mdsbm_jax.inference.search.polish import admit, converge, relax
from mdsbm_jax.inference.search.pool import Pool, Pools, Stage
from mdsbm_jax.inference.search.starts import plain_runs
from mdsbm_jax.inference.state import Run, Start, start_from

_CONTENDERS = 3  # times as many moves relax to the end as can be polished
_LOOSER = 100  # times `tol`, for a step of the descent, which needs only to rank its K
_PROGRESS = 0.25  # of what is left, that a round is shown to have done: their number is unknown


class Search(NamedTuple):
    """All that a search of several K is given."""

    job: Job
    efforts: Mapping[int, Effort]  # by K
    geometry: Geometry
    known: Mapping[int, Run]  # the best runs of earlier searches, by K
    report: Callable[[float], None]


def joint_search(search: Search) -> Pools:
    """The best partitions under the joint likelihood, converged."""
    pools, mover = start_and_climb(search, Stage())
    before = {k: pool.best.joint for k, pool in pools.items()}
    add_rivals(pools, rivals(search, pools) + earlier(search))
    overtaken = [k for k, pool in pools.items() if pool.best.joint > before[k]]
    climb(search, pools, mover, [s for k in overtaken for s in mover.propose(pools, k, 1)])
    converge(search.job, pools)
    return pools


def descent_search(search: Search) -> Pools:
    """Steps of the descent, from the largest K down. Each is relaxed and loosely converged.

    A step merges down the nearest run above its K, which counts as an independent start. The first
    wave of other starts is made too where there is no such run, or where the model can afford them.
    """
    options, known = search.job.options, dict(search.known)
    job = search.job._replace(options=replace(options, tol=_LOOSER * options.tol))
    pools = {k: Pool(x, Stage(), waves=list(x.starts.waves)) for k, x in search.efforts.items()}
    top = max(pools)
    for done, k in enumerate(sorted(pools, reverse=True), 1):
        pool, plan = pools[k], pools[k].effort.relaxing
        above = [run for other, run in sorted(known.items()) if other > k > 1][:1]
        starts = [start_from(run, k, [run.labels])._replace(copies=1) for run in above]
        passes = plan.passes_after_a_move
        if pool.effort.starts.beside_a_merge or not above:
            combiner = Combiner(search.geometry, top, search.efforts[top].embedding, options.seed)
            starts, passes = starts + combiner.next_wave(pool, k), plan.passes
        work = partial(relax, job, starts, passes, plan.passes_per_call, len(starts))
        admit(job, {k: pool}, job.runner.journal.remember(work))
        converge(job, {k: pool})
        known[k] = pool.best
        search.report(done / len(pools))
    return pools


def start_and_climb(search: Search, stage: Stage) -> tuple[Pools, Mover]:
    """Make the first wave of starts at each K, and climb from it."""
    top = max(search.efforts)
    mover = Mover(search.geometry, top, search.efforts[top].embedding, search.job.options.seed)
    pools = {k: Pool(x, stage, waves=list(x.starts.waves)) for k, x in search.efforts.items()}
    starts = [start for k, pool in pools.items() for start in mover.combiner.next_wave(pool, k)]
    climb(search, pools, mover, starts + mover.from_known(search.known, pools))
    return pools, mover


def rivals(search: Search, ks: Iterable[int]) -> list[Run]:
    """Run the paper's random starts where affordable, so that the search is never worse."""
    counts = {k: search.efforts[k].starts.plain for k in ks if k > 1}
    return search.job.runner.journal.remember(partial(plain_runs, search.job, counts))


def earlier(search: Search) -> list[Run]:
    """The best runs of an earlier search at the same K. They do not count as starts again."""
    known = (search.known[k] for k in search.efforts if k in search.known)
    return [run._replace(copies=0, allowance=0.0) for run in known]


def add_rivals(pools: Pools, runs: Sequence[Run]) -> None:
    for run in runs:
        pool = pools[run.n_clusters]
        pool.runs[run.n_clusters, b"rival", str(len(pool.runs)).encode()] = run
        pool.n_starts += run.copies


def climb(search: Search, pools: Pools, mover: Mover, starts: list[Start]) -> None:
    """Relax the starts, polish the best and propose the next, until no pool has any left to try."""
    job, top = search.job, pools[max(pools)]
    plan, stage = top.effort.relaxing, top.stage
    for turn in range(max(pool.effort.moves.rounds for pool in pools.values())):
        if not starts:
            break
        passes, leaders = plan.passes, len(starts)
        if turn and not any(start.copies for start in starts):  # only moves are left
            passes, leaders = plan.passes_after_a_move, _CONTENDERS * top.effort.polishing.runs
        work = partial(relax, job, starts, passes, plan.passes_per_call, leaders)
        admit(job, pools, job.runner.journal.remember(work))
        begin, end = stage.progress
        search.report(end - (end - begin) * (1 - _PROGRESS) ** (turn + 1))
        if stage.is_futile(pools):
            break
        starts = [start for k in pools for start in mover.propose(pools, k, turn)]
