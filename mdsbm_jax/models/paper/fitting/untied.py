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
from mdsbm_jax.inference.search.moves import Mover
from mdsbm_jax.inference.search.polish import admit, converge, polish, relax
from mdsbm_jax.inference.search.pool import Key, Pool, Pools, Stage, identity, leading
from mdsbm_jax.inference.search.starts import occupy, random_labels
from mdsbm_jax.inference.state import Labels, Purpose, Run, Start, generator
from mdsbm_jax.models.paper.fitting.effort import (
    is_tiny,
    perturbation_patience,
    protocol_is_cheap,
    untied_effort,
)

_AGREEMENT = 0.9  # from this share of the nodes on, the two objectives share their optimum
_CLEAR = 0.98  # and from this share on, nothing else that is tried is worth more than a moment
_UNEVEN = 0.5  # the degrees' standard deviation over their mean; planted clusters give far less
_OUTCLASSED = 3.0  # for each node: on planted clusters, untying gains far less than this
_PARENTS = (
    8  # the best optima, which all get perturbations: the way up is seldom from the leader alone
)
_RELAXED, _DIRECT = 7, 1  # perturbations for each of them in a round, with mean field and without
_DISTINCT = 0.05  # runs whose values are closer than this count as one optimum


def _agrees(run: Run, least: float = _AGREEMENT) -> bool:
    """Whether rows and labels group the nodes alike. A run may number the two in any order."""
    width = len(run.state.responsibilities)
    cells = run.state.responsibilities.argmax(axis=0) * width + run.labels
    overlap = np.bincount(cells, minlength=width**2).reshape(width, width)
    return bool(min(overlap.max(axis).sum() for axis in (0, 1)) >= least * len(run.labels))


def _enough_agreement(job: Job) -> float:
    """Where nodes differ much in size, clusters are cuts of a continuum, and a few nodes that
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


def _both_sides(run: Run) -> tuple[Labels, Labels]:
    return run.labels, occupy(run.state.responsibilities, run.n_clusters)


_UNTIED = Stage(
    purpose=Purpose.UNTIED_MOVES,
    score=lambda run: run.value,
    partitions=_both_sides,
    holds_back=False,
    progress=(0.3, 1.0),
)


def hybrid_search(search: Search) -> Pools:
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
            starts += [Start(k, *_both_sides(pool.best), copies=0)]
            starts += [Start(k, labels, labels) for labels in drawn]
    if apart:
        settled = {k: pool.best for k, pool in pools.items() if k not in apart}
        climb(search, apart, mover, starts + mover.from_known({**search.known, **settled}, apart))
        polish(job, pools, _leaders(apart.values()))
        for k, pool in apart.items():
            pools[k].n_starts += pool.n_starts
        perturb(job, {k: pools[k] for k in apart}, mover)
    converge(job, pools)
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


def perturb(job: Job, pools: Pools, mover: Mover) -> None:
    """Rounds of random moves that exact sweeps judge, until they have gained nothing for a while.

    With few edges for each node, `hybrid` has many optima of nearly one height. Mean field is only
    a rough guide to them, and carries a start away from some that exact sweeps can hold.
    """
    patience, remember = perturbation_patience(job) // len(pools), job.runner.journal.remember
    left, effort = dict.fromkeys(pools, patience), pools[max(pools)].effort
    rngs = {k: generator(job.options.seed, Purpose.PERTURBATIONS, k) for k in pools}
    while going := {k: pool.best.value for k, pool in pools.items() if left[k] > 0}:
        relaxed, direct = [], []
        for k in going:
            for parent in _parents(pools[k]):
                relaxed += mover.perturbations(
                    parent, pools[k].stage, rngs[k], _RELAXED, every_side=True
                )
                direct += mover.perturbations(
                    parent, pools[k].stage, rngs[k], _DIRECT, every_side=False
                )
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
