"""How hard the search tries for the paper's model."""

import numpy as np

from mdsbm_jax.inference.effort import Effort, Embedding, Moves, Polishing, Relaxing, Starts
from mdsbm_jax.inference.model import Job

_FULL_STARTS = 24  # what the hard scenarios need; every other count is stated for this many
_FULL_COST = 2e6  # of a mean-field pass, up to which a problem gets them all
_FALL = 0.55  # starts fall with this power of the cost beyond it, so the time grows as its root
_ROW_COST = 150  # the special functions on a row's statistics cost as much as this many cells
_TINY_SWEEP = 5e5  # below this S (n K)^2, a sweep costs no more than mean field, and judges better
_IDLE_GAIN = 0.05  # for each node: cutting a cluster at random already gains some hundredths


def effort(job: Job, k: int) -> Effort:
    """Small problems get many starts and moves. Large ones cannot afford them, and need fewer:
    a node with thousands of edges is seldom in doubt. `n_init` sets the number of starts, and
    the moves grow in step with it.
    """
    n, n_init, large = job.n_nodes, job.options.n_init, not job.problem.is_small
    cost = job.n_layers * n * max(k, 4) * (n + _ROW_COST)
    usual = float(np.clip(_FULL_STARTS * (_FULL_COST / cost) ** _FALL, 1, _FULL_STARTS))
    starts = round(usual) if n_init is None else n_init
    scale = starts / _FULL_STARTS
    cheap = float(np.clip(np.sqrt(_TINY_SWEEP / sweep_cost(job, k)), 1, 3))
    random = 0 if large else starts // 2  # with many nodes, random labels carry no signal at all
    return Effort(
        Embedding(
            rank=8 * max(1 if large else 2, -(-(k + 3) // 8)),
            depth=10 if large else 6,
            thrifty=large and n_init is None,
        ),
        Starts(starts - random, random, first=min(starts, 6) if n_init is None else starts),
        Relaxing(passes_per_call=1 if large else 4),
        Polishing(
            runs=max(1, round(3 * scale * cheap)),
            reach=20 * scale * cheap,
            trial=2 if large else round(12 * cheap**0.5),
            strictness=cheap,
        ),
        Moves(
            ranked=max(1, round(min(6, 8 * scale) * cheap**0.5)),
            least_ratio=0.5 if large else 0.0,
            least_gain=_IDLE_GAIN * n if large else 1e-3,
            random=int(12 * scale * cheap**0.5) if starts >= 6 else 0,
            patience=3 + int(np.log2(max(scale, 1) * cheap)),
            rounds=10 + k + int(scale + 2 * cheap),
        ),
    )


def sweep_cost(job: Job, k: int) -> float:
    """The pairs of terms in a `hybrid` sweep."""
    return job.n_layers * (job.n_nodes * k) ** 2
