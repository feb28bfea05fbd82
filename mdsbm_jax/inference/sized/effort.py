"""How hard the search tries for the size-corrected model."""

import os

import numpy as np

from mdsbm_jax.inference.effort import Effort, Embedding, Moves, Polishing, Relaxing, Starts
from mdsbm_jax.inference.model import Job

_EXACT_WORK = float(os.environ.get("XW", 4e6))


def scores_exactly(job: Job) -> bool:
    return len(job.problem.facts.edges.weight) * job.width <= _EXACT_WORK


def effort(job: Job, k: int) -> Effort:
    n, n_init = job.n_nodes, job.options.n_init
    cost = len(job.problem.facts.edges.weight) * (1 + k / 8) + 2 * job.n_layers * n * k
    usual = float(np.clip(12 * (2e4 / cost) ** 0.5, 1, 12))
    starts = round(usual) if n_init is None else n_init
    large = not job.problem.is_small
    return Effort(
        Embedding(rank=8 * -(-(k + 4) // 8), depth=4, thrifty=large and n_init is None),
        Starts(starts, 0, first=min(starts, 5) if n_init is None else starts, by_direction=True),
        Relaxing(passes_per_call=4, passes=16, passes_after_a_move=8),
        Polishing(runs=1 + (starts > 6), reach=20 + 0.02 * n, trial=6, strictness=1),
        Moves(
            ranked=int(os.environ.get("MV", max(1, round(starts / 3)))),
            least_ratio=0.5 if large else 0.0,
            least_gain=max(1.0, 0.01 * n),
            random=int(os.environ.get("RA", 0)),
            patience=int(os.environ.get("PA", 1)),
            sure_ratio=float(os.environ.get("SR", 0.8)),
            rounds=int(os.environ.get("RO", 4 + min(k, 8))),
        ),
    )
