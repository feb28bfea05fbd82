"""Many more moves, judged by the paper's iteration itself, where that costs next to nothing.

With few edges for each node, `hybrid` has many optima of nearly one height. Mean field is a rough
guide to them, and carries a start away from some that only exact sweeps can hold.
"""

from functools import partial

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.search.moves import Mover
from mdsbm_jax.inference.search.polish import admit, polish
from mdsbm_jax.inference.search.pool import Pool, Pools, identity, leading
from mdsbm_jax.inference.search.relax import relax
from mdsbm_jax.inference.state import Purpose, Run, generator
from mdsbm_jax.models.paper.fitting.effort import kick_patience

_PARENTS = 8  # the best optima, which all get kicks: the way up is seldom from the leader alone
_RELAXED, _DIRECT = 7, 1  # kicks for each of them in a round, with mean field and without
_DISTINCT = 0.05  # runs whose values are closer than this count as one optimum


def kick(job: Job, pools: Pools, mover: Mover) -> None:
    """Rounds of kicks, until they have gained nothing for a while."""
    patience, remember = kick_patience(job) // len(pools), job.runner.journal.remember
    left, effort = dict.fromkeys(pools, patience), pools[max(pools)].effort
    rngs = {k: generator(job.options.seed, Purpose.KICKS, k) for k in pools}
    while going := {k: pool.best.value for k, pool in pools.items() if left[k] > 0}:
        relaxed, direct = [], []
        for k in going:
            for parent in _parents(pools[k]):
                relaxed += mover.kicks(parent, pools[k].stage, rngs[k], _RELAXED, every_side=True)
                direct += mover.kicks(parent, pools[k].stage, rngs[k], _DIRECT, every_side=False)
        passes = effort.relaxing.passes_after_a_move
        admit(job, pools, remember(partial(relax, job, relaxed, passes, passes, len(relaxed))))
        new = {identity(x): x for x in direct if identity(x) not in pools[x.n_clusters].runs}
        polish(job, pools, list(zip(new, job.estimator.init(job, list(new.values())), strict=True)))
        for k, before in going.items():
            left[k] = patience if pools[k].best.value > before + _DISTINCT else left[k] - 1


def _parents(pool: Pool) -> list[Run]:
    found: list[Run] = []
    for _, run in leading(pool.runs, pool.stage.score, len(pool.runs)):
        if run.value < (found[-1].value - _DISTINCT if found else float("inf")):
            found += [run] * (run.value > -float("inf"))
    return found[:_PARENTS]
