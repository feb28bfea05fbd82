"""Carrying starts to local optima.

Many starts are first *relaxed*, by cheap passes that update all nodes at once. The best few are
then *polished*, by the model's own iterations.
"""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.iteration import iterate
from mdsbm_jax.inference.search.pool import Key, Pools, identity, leading
from mdsbm_jax.inference.state import Run, Start, Vote, ranked

_SHORTLIST = 2  # times as many starts get exact values as get iterations: expected values are rough
_SETTLED = 0.01  # the share of the nodes that a pass still wants to move
_GRACE = 4  # passes before a start can be dropped for lagging

_Held = TypeVar("_Held", Start, Run)


def admit(job: Job, pools: Pools, relaxed: Sequence[Start]) -> None:
    """Count the relaxed starts, and add the most promising new ones to their pools."""
    fresh = []
    for start in relaxed:
        pool, key = pools[start.n_clusters], identity(start)
        pool.n_starts += start.copies
        if start.copies and np.isfinite(start.expected):
            scores = job.estimator.scores(start)
            pool.votes.append(
                Vote(start.labels, start.expected, start.copies, start.source, scores)
            )
        if start.votes and np.isfinite(start.expected):
            voters = [*pool.population, start._replace(state=None)]
            pool.population = [voters[i] for i in ranked([voter.expected for voter in voters])]
        if known := pool.runs.get(key):
            pool.runs[key] = _joined(known, start)
        else:
            fresh.append(start)
    fresh = [fresh[i] for i in ranked([start.expected + start.allowance for start in fresh])]
    fresh = [
        start
        for k, pool in pools.items()
        for start in [s for s in fresh if s.n_clusters == k][
            : _SHORTLIST * pool.effort.polishing.runs
        ]
    ]
    begun = {
        identity(start): run._replace(allowance=start.allowance)
        for start, run in zip(fresh, job.estimator.init(job, fresh), strict=True)
    }
    leaders = []
    for k, pool in pools.items():
        here = {key: run for key, run in begun.items() if run.n_clusters == k}
        if not pool.stage.polishes:
            pool.runs |= here
            continue
        # Iterations are spent only on starts that they could carry past the best.
        plan, score = pool.effort.polishing, pool.stage.score
        bar = score(pool.best) - plan.reach if pool.runs else -np.inf
        leaders += [(key, run) for key, run in leading(here, score, plan.runs) if score(run) >= bar]
    polish(job, pools, leaders)
    for pool in pools.values():
        pool.let_go()


def votes_of(job: Job, runs: Iterable[Run]) -> list[Vote]:
    """The votes of those runs that come from independent starts, and have not failed."""
    return [
        Vote(run.labels, run.value, run.copies, scores=job.estimator.scores(run))
        for run in runs
        if run.copies and run.value > -np.inf
    ]


def polish(job: Job, pools: Pools, runs: Sequence[tuple[Key, Run]]) -> None:
    """Give runs a trial of some iterations, and add them to their pools."""
    plan = pools[max(pools)].effort.polishing
    _iterate(job, pools, runs, min(job.options.max_iter, plan.trial), plan.strictness)


def converge(job: Job, pools: Pools) -> None:
    """Iterate the best run at each K until it converges, and then any that has overtaken it."""
    while unfinished := [
        (key, run)
        for pool in pools.values()
        for key, run in leading(pool.runs, pool.stage.score, 1)
        if not run.converged and len(run.trace) <= job.options.max_iter and run.value > -np.inf
    ]:
        _iterate(job, pools, unfinished, job.options.max_iter, 1.0)


def _iterate(
    job: Job, pools: Pools, runs: Sequence[tuple[Key, Run]], limit: int, strictness: float
) -> None:
    polished = job.runner.journal.remember(
        lambda: iterate(job, [run for _, run in runs], limit, strictness)
    )
    for (key, _), run in zip(runs, polished, strict=True):
        pools[run.n_clusters].runs[key] = run


def relax(
    job: Job, starts: Sequence[Start], max_passes: int, passes_per_call: int, leaders: int
) -> list[Start]:
    """Update all nodes of each start until few want to move. Starts that end alike become one.

    After the first few passes, only the independent starts and the best `leaders` at each K go on.
    """
    first = _distinct(starts)
    current, going = list(first), list(range(len(first)))
    for done in range(0, max_passes, passes_per_call):
        if done >= _GRACE:
            ahead = _leading(current, leaders)
            going = [i for i in going if i in ahead or current[i].copies]
        if not going:
            break
        relaxed = job.estimator.relax(job, [current[i] for i in going], passes_per_call)
        for i, start in zip(going, relaxed, strict=True):
            current[i] = start
        going = [i for i in going if current[i].moving > _SETTLED]
    return _distinct(
        [
            job.estimator.harden(now)
            if np.isfinite([now.moving, now.expected]).all()
            else _cut(before)
            for before, now in zip(first, current, strict=True)
        ]
    )


def _cut(start: Start) -> Start:
    """A start that failed to relax, with any surplus clusters put into its last one."""
    last = start.n_clusters - 1
    senders = None if start.senders is None else np.minimum(start.senders, last)
    return start._replace(labels=np.minimum(start.labels, last), senders=senders)


def _leading(starts: Sequence[Start], limit: int) -> set[int]:
    order = ranked([float(np.nan_to_num(s.expected + s.allowance, nan=-np.inf)) for s in starts])
    return {
        i
        for k in {start.n_clusters for start in starts}
        for i in [i for i in order if starts[i].n_clusters == k][:limit]
    }


def _distinct(starts: Sequence[Start]) -> list[Start]:
    """One of each partition, which counts the copies of them all."""
    found: dict[Key, Start] = {}
    for start in starts:
        key = identity(start)
        known = found.get(key)
        found[key] = start if known is None else _joined(known, start)
        if known is not None:
            found[key] = found[key]._replace(votes=known.votes + start.votes)
    return list(found.values())


def _joined(known: _Held, start: Start) -> _Held:
    """A start or a run, with another start counted that has come to the same partition."""
    allowance = max(known.allowance, start.allowance)
    return known._replace(copies=known.copies + start.copies, allowance=allowance)
