"""The extra stage of `hybrid`, whose labels and responsibilities may group the nodes differently.

The shared search finds joint optima. The paper's iteration runs from the best of those, and where
labels and responsibilities then disagree, the climb is repeated with the two apart.
"""

import numpy as np

from mdsbm_jax.inference.paper.effort import sweep_cost
from mdsbm_jax.inference.search.climb import Search, climb, start_and_climb
from mdsbm_jax.inference.search.polish import converge, polish
from mdsbm_jax.inference.search.pool import Pool, Pools, Stage, leading
from mdsbm_jax.inference.search.starts import occupy, random_labels
from mdsbm_jax.inference.state import Purpose, Run, Start, generator

_AGREEMENT = 0.9  # from this share of the nodes on, the two objectives share their optimum
_AFFORDABLE_SWEEP = 1e9  # about ten seconds on a CPU
_JOINT_STARTS = 4  # the best joint partitions, which start the untied climb beside random ones


def _agrees(run: Run) -> bool:
    return bool(np.mean(run.state.responsibilities.argmax(axis=0) == run.labels) >= _AGREEMENT)


_PRELUDE = Stage(
    polishes=False,
    # The joint optimum is a poor guide to `hybrid` where labels and responsibilities disagree.
    is_worth_shaking=lambda best, turn: turn <= 1 or _agrees(best),
    progress=(0.0, 0.3),
)

_UNTIED = Stage(
    purpose=Purpose.UNTIED_MOVES,
    score=lambda run: run.value,
    partitions=lambda run: (run.labels, occupy(run.state.responsibilities, run.n_clusters)),
    holds_back=False,
    noise=5e-5,  # as runs stop at a tolerance
    progress=(0.3, 1.0),
)


def hybrid_search(search: Search) -> Pools:
    job = search.job
    joint, mover = start_and_climb(search, _PRELUDE)
    pools = {k: Pool(pool.effort, _UNTIED, n_starts=pool.n_starts) for k, pool in joint.items()}
    leaders = []
    for pool in joint.values():
        limit = 1 if pool.settled else pool.effort.polishing.runs
        leaders += leading(pool.runs, _PRELUDE.score, limit)
    polish(job, pools, leaders)

    starts: list[Start] = []
    for k, pool in pools.items():
        best = pool.best
        if job.options.max_iter and sweep_cost(job, k) <= _AFFORDABLE_SWEEP and not _agrees(best):
            rng = generator(job.options.seed, Purpose.UNTIED_MOVES, k)
            found = [run.labels for _, run in leading(joint[k].runs, _PRELUDE.score, _JOINT_STARTS)]
            found += [random_labels(job.n_nodes, k, rng) for _ in range(pool.effort.starts.random)]
            starts += [Start(k, labels, labels) for labels in found]
        else:
            pool.explored, pool.idle = best.value, pool.effort.moves.patience + 1
    if starts and search.below is not None:
        starts += mover.across(search.below, pools, _UNTIED)
    climb(search, pools, mover, starts)
    converge(job, pools)
    return pools
