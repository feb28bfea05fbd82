"""The last moves of a `hybrid` search, which the exact likelihood judges rather than mean field.

On a small real network `hybrid` has many optima of nearly one height, which differ in a few nodes.
Mean field is only a rough guide to them, and carries a start away from some that are stable under
the paper's iteration.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mdsbm_jax.constants import MAX_CONCENTRATION
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.search.moves import Mover
from mdsbm_jax.inference.search.polish import admit, polish, relax
from mdsbm_jax.inference.search.pool import Key, Pool, Pools, identity, leading
from mdsbm_jax.inference.search.starts import occupy
from mdsbm_jax.inference.state import Labels, Purpose, Run, Start, generator, start_from
from mdsbm_jax.models.paper.fitting.effort import doubtful_senders, perturbation_patience

_PARENTS = 8  # the best optima, which all get perturbations: the way up is seldom from the leader
_RELAXED, _DIRECT = 7, 1  # perturbations for each of them in a round, with mean field and without
_DISTINCT = 0.05  # runs whose values are closer than this count as one optimum
_MOST_ISOLATED, _LEAST_ISOLATING_GAIN = 8, 50.0  # senders, and the nats that each must promise


def both_sides(run: Run) -> tuple[Labels, Labels]:
    """A run's partition of the receivers, which is its labels, and that of the senders."""
    return run.labels, occupy(run.state.responsibilities, run.n_clusters)


def perturb(job: Job, pools: Pools, mover: Mover) -> None:
    """Try rounds of random moves from the best optima, until they gain nothing for a while."""
    patience, remember = perturbation_patience(job) // len(pools), job.runner.journal.remember
    left, effort = dict.fromkeys(pools, patience), pools[max(pools)].effort
    rngs = {k: generator(job.options.seed, Purpose.PERTURBATIONS, k) for k in pools}
    while going := {k: pool.best.value for k, pool in pools.items() if left[k] > 0}:
        relaxed, direct = [], []
        for k in going:
            for parent in _parents(pools[k]):
                moves = partial(mover.perturbations, parent, pools[k].stage, rngs[k])
                relaxed += moves(_RELAXED, every_side=True)
                direct += moves(_DIRECT, every_side=False)
        passes = effort.relaxing.passes_after_a_move
        admit(job, pools, remember(partial(relax, job, relaxed, passes, passes, len(relaxed))))
        polish(job, pools, list(_new_runs(job, pools, direct).items()))
        for k, before in going.items():
            left[k] = patience if pools[k].best.value > before + _DISTINCT else left[k] - 1


def isolate_senders(job: Job, pools: Pools) -> None:
    """Try a cluster of its own for each sender whose shares are nearly equal, while that gains.

    Such a row, as `fill_zeros` makes of an empty one, gains hundreds of nats from a concentration
    of its own. It gains nothing until it is alone, so no other move finds that but by luck.
    """
    if not pools:
        return
    effort, going = pools[max(pools)].effort, list(pools)
    # Each costs about as much as a start, so there are no more of them than of those.
    candidates = _even_senders(job)[: effort.starts.waves[-1]]
    passes = effort.relaxing.passes_after_a_move
    while len(candidates) and going:
        before, starts = {k: pools[k].best for k in going}, []
        for k, run in before.items():
            labels, senders = both_sides(run)
            for node in candidates[np.bincount(senders)[senders[candidates]] > 1]:
                alone = np.where(np.arange(len(senders)) == node, np.int32(k), senders)
                starts.append(start_from(run, k, [labels, alone]))
        work = partial(relax, job, starts, passes, passes, len(starts))
        admit(job, pools, job.runner.journal.remember(work))
        going = [k for k in going if pools[k].best.value > before[k].value + _DISTINCT]


def _even_senders(job: Job) -> Labels:
    """The few senders that would gain most from a higher concentration than their layers have."""
    rows = job.problem.facts
    freedom = np.maximum(rows.degree - 1, 0)
    # For a symmetric Dirichlet, log(mean x) - mean(log x) is about 1 / (2 A).
    excess = -rows.degree * np.log(np.maximum(rows.degree, 1)) - rows.log_sum
    gaps = np.maximum(excess / np.maximum(freedom, 1), 0.5 / MAX_CONCENTRATION)
    usual = (gaps * freedom).sum(axis=1) / np.maximum(freedom.sum(axis=1), 1)
    ratios = np.maximum(usual[:, None] / gaps, 1)
    gains = (freedom / 2 * (np.log(ratios) - 1 + 1 / ratios)).sum(axis=0)[: job.n_nodes]
    best = np.argsort(-gains.astype(np.float32), kind="stable")[:_MOST_ISOLATED]
    return best[gains[best] > _LEAST_ISOLATING_GAIN].astype(np.int32)


def move_senders(job: Job, pools: Pools) -> None:
    """Try the senders that are most in doubt in their second clusters, until none of them gains.

    The E-step cannot make such a move, because a sender has helped to fit the parameters of the
    cluster that it is in. Here the parameters are fitted again before the move is judged.
    """
    going = list(pools)
    while going:
        before = {k: pools[k].best for k in going}
        for k, run in before.items():
            starts = _second_choices(run, doubtful_senders(job, k) // len(pools))
            runs, plan = _new_runs(job, pools, starts), pools[k].effort.polishing
            polish(job, pools, leading(runs, pools[k].stage.score, plan.runs))
        going = [k for k in going if pools[k].best.value > before[k].value + _DISTINCT]


def _second_choices(run: Run, limit: int) -> list[Start]:
    """Starts that each move one sender to its second cluster, the likeliest moves first."""
    k, (labels, senders) = run.n_clusters, both_sides(run)
    others = np.where(np.arange(k)[:, None] == senders, -1, run.state.responsibilities[:k])
    starts = []
    # Single precision, so that rounding does not decide the order.
    doubt = np.log(np.maximum(others.max(axis=0), 1e-300)).astype(np.float32)
    for node in np.argsort(-doubt, kind="stable")[:limit]:
        moved = senders.copy()
        moved[node] = others[:, node].argmax()
        starts.append(Start(k, labels, moved, run.state.params.concentration, copies=0))
    return starts


def _new_runs(job: Job, pools: Pools, starts: Sequence[Start]) -> dict[Key, Run]:
    """The starts that have not been tried before, with their parameters fitted."""
    new = {identity(x): x for x in starts if identity(x) not in pools[x.n_clusters].runs}
    return dict(zip(new, job.estimator.init(job, list(new.values())), strict=True))


def _parents(pool: Pool) -> list[Run]:
    """The best few runs of a pool that are different optima."""
    found: list[Run] = []
    for _, run in leading(pool.runs, pool.stage.score, len(pool.runs)):
        if -np.inf < run.value < (found[-1].value - _DISTINCT if found else np.inf):
            found.append(run)
    return found[:_PARENTS]
