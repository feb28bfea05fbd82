"""How hard the search tries for the size-corrected model."""

import math

from mdsbm_jax.inference.effort import QUICK, Effort
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.kernels.sized.layout import Rows

SURPLUS = 4  # times K groups come from k-means or a recombination, and the likelihood merges them
_MOST_STARTS = 28
# The cost of a pass is its edges + rows K, where a row is a node in a layer that it takes part in.
_RESTART_COST = 2e4  # up to which each step of a descent also gets a start from each embedding
_FULL_COST = 6e4  # up to which a problem gets the most starts
_DEAR_COST = 1e6  # from which two starts from the first embedding may do, if they agree


def _rows(rows: Rows) -> int:
    """The number of rows of full layers that would cost as much as these.

    A row of a thin layer costs three times as much, as its tiles are padded and less in cache.
    """
    return min(3 * len(rows.nodes), rows.n_layers * rows.n_nodes)


def surplus(n_edges: int, rows: Rows) -> int:
    """The cube root of a layer's edges, which few networks' peaks exceed.

    The parameters grow as K^2, so each block would then rest on about K edges. Where passes are
    dear the descent begins lower. A multiple of 8 lets networks share compiled code.
    """
    wanted = min(math.cbrt(n_edges / rows.n_layers), max(_DEAR_COST / _rows(rows), 16))
    return 8 * math.ceil(wanted / 8)


def effort(job: Job, k: int) -> Effort:
    """Many starts and their consensus, since a single optimum depends too much on the seed."""
    facts = job.problem.facts
    cost = len(facts.edges.weight) + _rows(facts.shape.rows) * k
    # Where K is to be chosen, the descent and the contenders take their part of the time.
    affordable = _FULL_COST / (2 if job.problem.is_explored else 1)
    starts = math.ceil(_MOST_STARTS * min(affordable / cost, 1) ** 0.6)
    return Effort(
        starts=starts,
        generations=2 if (job.options.n_init or starts) > QUICK.most_starts else 1,
        rounds=8,
        children=math.ceil(starts * 0.1),
        patience=0,
        finalists=1,
        passes=8,
        child_passes=4,
        groups=SURPLUS * k,
        merges_gradually=False,
        allowance=2.0,
        least_gain=max(1.0, 0.01 * job.n_nodes),
        is_dear=cost > _DEAR_COST and job.options.n_init in (None, 1),
        restarts=cost <= _RESTART_COST,
    )
