"""The extra stage of `hybrid`, whose labels and responsibilities may group the nodes differently.

The shared search finds joint optima. The paper's iteration runs from the best of those, and where
labels and responsibilities then disagree, the climb is repeated with the two apart.
"""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.search.climb import (
    Search,
    add_rivals,
    climb,
    earlier,
    rivals,
    start_and_climb,
)
from mdsbm_jax.inference.search.polish import converge, polish, votes_of
from mdsbm_jax.inference.search.pool import Key, Pool, Pools, Stage, leading
from mdsbm_jax.inference.search.starts import random_labels
from mdsbm_jax.inference.state import Purpose, Run, Start, generator
from mdsbm_jax.models.paper.fitting.effort import is_tiny, protocol_is_cheap, untied_effort
from mdsbm_jax.models.paper.fitting.refining import (
    both_sides,
    isolate_senders,
    move_senders,
    perturb,
)

_AGREEMENT = 0.9  # from this share of the nodes on, the two objectives share their optimum
_CLEAR = 0.98  # and from this share on, nothing else that is tried is worth more than a moment
_UNEVEN = 0.5  # the degrees' standard deviation over their mean; planted clusters give far less
_OUTCLASSED = 3.0  # for each node: on planted clusters, untying gains far less than this


def _agrees(run: Run, least: float = _AGREEMENT) -> bool:
    """Whether rows and labels group the nodes alike. A run may number the two in any order."""
    width = len(run.state.responsibilities)
    cells = run.state.responsibilities.argmax(axis=0) * width + run.labels
    overlap = np.bincount(cells, minlength=width**2).reshape(width, width)
    return bool(min(overlap.max(axis).sum() for axis in (0, 1)) >= least * len(run.labels))


def _enough_agreement(job: Job) -> float:
    """The agreement between labels and responsibilities above which they are not climbed apart.

    Where nodes differ much in size, clusters are cuts of a continuum, and a few nodes that
    disagree can hide far better ones. Elsewhere they are noise, which untying would only fit.
    """
    degree = job.problem.observed.out_degree.sum(axis=0)
    return _CLEAR if degree.std() > _UNEVEN * degree.mean() else _AGREEMENT


def _is_outclassed(others: Sequence[Run], joint: Pools) -> bool:
    """Whether a run that disagrees is far ahead of a joint optimum with at least its clusters.
    On such a network, joint optima are a poor guide to `hybrid` at any K.
    """
    lead = _OUTCLASSED * len(joint[max(joint)].best.labels)
    return any(
        run.value > pool.best.value + lead and not _agrees(run)
        for k, pool in joint.items()
        for run in others
        if run.n_clusters <= k
    )


_UNTIED = Stage(
    purpose=Purpose.UNTIED_MOVES,
    score=lambda run: run.value,
    partitions=both_sides,
    progress=(0.3, 1.0),
)


def hybrid_search(search: Search) -> Pools:
    """The best runs of the paper's iteration at each K, converged."""
    job, enough = search.job, _enough_agreement(search.job)
    cheap = [k for k in search.efforts if protocol_is_cheap(job, k)]
    others = rivals(search, cheap) + earlier(search)
    is_futile = partial(_is_outclassed, [] if is_tiny(job) else [*others, *search.known.values()])
    prelude = Stage(polishes=False, is_futile=is_futile, progress=(0.0, 0.3))
    joint, mover = start_and_climb(search, prelude)
    pools = {k: Pool(pool.effort, _UNTIED, n_starts=pool.n_starts) for k, pool in joint.items()}
    add_rivals(pools, others)
    needed = [k for k, pool in pools.items() if not pool.runs] if is_futile(joint) else joint
    polish(job, pools, _leaders(joint[k] for k in needed))
    doubtful = [k for k, pool in pools.items() if k not in cheap and not _agrees(pool.best, _CLEAR)]
    add_rivals(pools, rivals(search, doubtful))

    if not job.problem.is_small:  # its short trials may leave the leaders far from their optima
        converge(job, pools)
    if job.options.max_iter:
        isolate_senders(job, {k: pool for k, pool in pools.items() if untied_effort(job, k)})
    # Runs that have had sweeps would keep the lead from better ones that have had none.
    stage = _UNTIED._replace(polishes=False)
    apart: dict[int, Pool] = {}
    starts: list[Start] = []
    for k, pool in pools.items():
        effort = untied_effort(job, k)
        if job.options.max_iter and effort and not _agrees(pool.best, enough):
            apart[k] = Pool(effort, stage)
            rng = generator(job.options.seed, Purpose.UNTIED_MOVES, k)
            drawn = [random_labels(job.n_nodes, k, rng) for _ in range(effort.starts.random)]
            starts += [Start(k, *both_sides(pool.best), copies=0)]
            starts += [Start(k, labels, labels, votes=1) for labels in drawn]
    if apart:
        settled = {k: pool.best for k, pool in pools.items() if k not in apart}
        climb(search, apart, mover, starts + mover.from_known({**search.known, **settled}, apart))
        polish(job, pools, _leaders(apart.values()))
        for k, pool in apart.items():
            pools[k].n_starts += pool.n_starts
        refined = {k: pools[k] for k in apart}
        isolate_senders(job, refined)
        perturb(job, refined, mover)
        move_senders(job, refined)
    converge(job, pools)
    for k, pool in pools.items():
        # Runs that have had the paper's iteration vote, if there are enough of them.
        votes = votes_of(job, pool.runs.values())
        pool.votes = votes if sum(x.copies for x in votes) > 1 else apart.get(k, joint[k]).votes
    return pools


def _leaders(pools: Iterable[Pool]) -> list[tuple[Key, Run]]:
    """The runs of a climb that get the paper's iteration."""
    return [
        leader
        for pool in pools
        for leader in leading(
            pool.runs, pool.stage.score, 1 if pool.settled else pool.effort.polishing.runs
        )
    ]
