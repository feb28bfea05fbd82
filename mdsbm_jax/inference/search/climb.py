"""The search that every model shares, for several values of K that are padded to one width."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import islice
from typing import NamedTuple

from mdsbm_jax.inference.effort import Effort
from mdsbm_jax.inference.model import Geometry, Job
from mdsbm_jax.inference.search.moves import Mover
from mdsbm_jax.inference.search.polish import admit, converge
from mdsbm_jax.inference.search.pool import Pool, Pools, Stage
from mdsbm_jax.inference.search.relax import relax
from mdsbm_jax.inference.search.starts import first_partitions
from mdsbm_jax.inference.state import Run, Start

_CONTENDERS = 3  # times as many moves relax to the end as can be polished
_PROGRESS = 0.25  # of what is left, that a round is shown to have done: their number is unknown


class Search(NamedTuple):
    job: Job
    efforts: Mapping[int, Effort]  # by K
    geometry: Geometry
    below: Run | None  # the best run with one cluster fewer than the least K
    report: Callable[[float], None]


def joint_search(search: Search) -> Pools:
    """The best partitions under the joint likelihood, converged."""
    pools, _ = start_and_climb(search, Stage())
    converge(search.job, pools)
    return pools


def start_and_climb(search: Search, stage: Stage) -> tuple[Pools, Mover]:
    top, seed = max(search.efforts), search.job.options.seed
    # 1. Embed.
    embeddings = search.geometry.embeddings(top, search.efforts[top].embedding)
    mover = Mover(search.geometry, embeddings, seed)
    # 2. Start.
    pools: dict[int, Pool] = {}
    starts: list[Start] = []
    for k, effort in search.efforts.items():
        waiting = first_partitions(embeddings, k, effort.starts, seed)
        starts += islice(waiting, max(effort.starts.first, len(embeddings)))
        pools[k] = Pool(effort, stage, waiting=waiting)
    if search.below is not None:
        starts += mover.across(search.below, pools, stage)
    climb(search, pools, mover, starts)
    return pools, mover


def climb(search: Search, pools: Pools, mover: Mover, starts: list[Start]) -> None:
    """Rounds, until no pool has anything left to try."""
    job, top = search.job, pools[max(pools)]
    plan, stage = top.effort.relaxing, top.stage
    for turn in range(max(pool.effort.moves.rounds for pool in pools.values())):
        if not starts:
            break
        # 3. Relax.
        passes, leaders = plan.passes, len(starts)
        if turn > stage.holds_back:  # only moves are left
            passes, leaders = plan.passes_after_a_move, _CONTENDERS * top.effort.polishing.runs
        work = partial(relax, job, starts, passes, plan.passes_per_call, leaders)
        relaxed = job.runner.journal.remember(work)
        # 4. Polish.
        admit(job, pools, relaxed)
        begin, end = stage.progress
        search.report(end - (end - begin) * (1 - _PROGRESS) ** (turn + 1))
        # 5. Move.
        starts = [start for k in pools for start in mover.propose(pools, k, turn)]
