"""How hard the search tries for the size-corrected model."""

import numpy as np

from mdsbm_jax.inference.effort import Aim, Effort, Embedding, Moves, Polishing, Relaxing, Starts
from mdsbm_jax.inference.estimator import Job

_FULL_STARTS = 12  # each of four embeddings, cut three ways; other counts are stated for this many
_FULL_COST = 1.2e4  # of a pass, in edges, up to which a problem gets them all
_SCOUTING_STARTS = 5  # still with every embedding, and with next to no moves
_THRIFTY_STARTS = 4  # with fewer, there is not one for each embedding, and the first may do alone


def effort(job: Job, k: int) -> Effort:
    """Starts fall as the root of a pass's cost, and moves with them. `n_init` sets the starts."""
    n, n_init = job.n_nodes, job.options.n_init
    cost = len(job.problem.facts.edges.weight) + job.n_layers * n * k
    usual = round(np.clip(_FULL_STARTS * (_FULL_COST / cost) ** 0.5, 1, _FULL_STARTS))
    starts = n_init or (min(usual, _SCOUTING_STARTS) if job.aim < Aim.ANSWER else usual)
    scale, quick = starts / _FULL_STARTS, n_init is None and starts <= _THRIFTY_STARTS
    return Effort(
        Embedding(rank=8 * -(-(k + 4) // 8), depth=3, quick=quick),
        Starts(starts, 0, first=min(starts, 8) if n_init is None else starts, surplus=(3, 1, 4)),
        Relaxing(passes_per_call=4, passes=16, passes_after_a_move=8),
        # A run that has relaxed still gains some hundredths of a nat for each node.
        Polishing(runs=max(1, round(2 * scale)), reach=20 + 0.02 * n, trial=4, strictness=1),
        Moves(
            ranked=max(1, round(4 * scale)),
            least_ratio=0.5 if quick else 0.0,
            least_gain=max(1.0, 0.01 * n),
            random=int(6 * scale**1.5),
            patience=2,
            rounds=2 + round(8 * scale),
            sure_ratio=0.8,  # relaxing adds to a split's gain, and takes from a merge's cost
        ),
    )
