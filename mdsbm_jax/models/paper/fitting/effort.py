"""How hard the search tries for the paper's model."""

import math

from mdsbm_jax.inference.effort import Effort
from mdsbm_jax.inference.estimator import Job

# Costs are those of a pass, as in `Facts`.
SMALL_COST = 5e6  # up to which a pass costs little beside compiling and Python
_USUAL_COST = 5e5  # at which a full search has this breadth, and so many rounds
_BREADTH = 9  # starts, and children in each round
_ROUNDS = 12


def surplus(n_edges: int, n_layers: int, cost: float) -> int:
    """A number of clusters somewhat above the peak, which grows as the cube root of the edges."""
    wanted = 0.6 * math.cbrt(n_edges / n_layers) + 1
    return 4 * math.ceil(max(8, min(wanted, 24 * (SMALL_COST / cost) ** 0.5)) / 4)


def effort(job: Job, k: int) -> Effort:
    """Few starts and many children, since `hybrid` gains most from cutting and merging.

    The amounts fall as a pass's cost rises: a node with thousands of edges is seldom in
    doubt. With `n_init`, the children follow the number of starts.
    """
    scale = min((_USUAL_COST / (job.problem.facts.cost * max(k + 4, 12) / 16)) ** 0.5, 6)
    if job.options.n_init:
        scale = job.options.n_init / _BREADTH
    return Effort(
        starts=max(2, round(_BREADTH * scale)),
        # With uneven degrees the sides of `hybrid` part, and then tied recombinations are no use.
        generations=0 if job.problem.facts.is_uneven and job.options.objective == "hybrid" else 2,
        rounds=math.ceil(_ROUNDS * min(scale, 1) ** 0.8),
        children=math.ceil(_BREADTH * scale**0.8),
        patience=3,
        finalists=math.ceil(2.5 * scale),
        passes=24,
        child_passes=3,
        groups=k + job.problem.spare,
        merges_gradually=True,
        allowance=0.0,
        least_gain=max(0.1, 0.002 * job.n_nodes),
        is_dear=not job.problem.is_small and job.options.n_init is None,
        restarts=job.problem.facts.cost <= _USUAL_COST,
    )
