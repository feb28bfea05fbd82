"""How hard the search tries for the size-corrected model."""

import math

from mdsbm_jax.inference.effort import (
    Aim,
    Combining,
    Effort,
    Embedding,
    Moves,
    Polishing,
    Relaxing,
    Starts,
)
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.ranges import Explored, Request, descent
from mdsbm_jax.kernels.sized.layout import Rows

_MOST_STARTS = 28
_QUICK_STARTS = 6  # at most, for a fold, or for a K that may not be chosen
# The cost of a pass is its edges + rows K, where a row is a node in a layer that it takes part in.
_RESTART_COST = 2e4  # up to which each step of a descent also gets a start from each embedding
_FULL_COST = 6e4  # up to which a problem gets the most starts
_FALL = 0.6  # beyond it, the starts fall with this power of the cost
_QUICK_LOOK_COST = 1e6  # from which two starts from the first embedding may do, if they agree
_LONE_COST = 2e7  # from which only one start can be afforded
_THIN_ROW = 3  # times the cost of a row in a full layer, as its tiles are padded and less in cache
_SURPLUS_STEP = 8  # a surplus is a multiple of this, so that networks share compiled code
_SURPLUS_CELLS, _LEAST_CUT = 1e6, 16  # it is cut to so many rows times K, but not below this K


def _rows(rows: Rows) -> int:
    """The number of rows of full layers that would cost as much as these."""
    return min(_THIN_ROW * len(rows.nodes), rows.n_layers * rows.n_nodes)


def _cost(job: Job, k: int) -> int:
    facts = job.problem.facts
    return int(len(facts.edges.weight) + _rows(facts.shape.rows) * k)


def explore(explored: Explored) -> Request | None:
    """Descend from the cube root of a layer's edges, which few networks' peaks exceed.

    The parameters grow as K^2, so each block would then rest on about K edges.
    """
    edges, rows = explored.problem.facts.edges, explored.problem.facts.shape.rows
    wanted = math.cbrt(len(edges.weight) / rows.n_layers)
    surplus = min(wanted, max(_SURPLUS_CELLS / _rows(rows), _LEAST_CUT))
    return descent(_SURPLUS_STEP * math.ceil(surplus / _SURPLUS_STEP), explored)


def effort(job: Job, k: int) -> Effort:
    """The plan of the search at one K.

    `n_init` sets the number of starts, which are all made, but each embedding has at least one.
    """
    n, n_init = job.n_nodes, job.options.n_init
    cost = _cost(job, k)
    starts = round(_MOST_STARTS * min(_FULL_COST / cost, 1) ** _FALL)
    starts = n_init or (starts if job.aim == Aim.ANSWER else min(starts, _QUICK_STARTS))
    quick = n_init in (None, 1) and cost > _QUICK_LOOK_COST
    waves: tuple[int, ...] = (min(4, starts), min(8, starts), starts)
    if quick:
        waves = (1,) if cost > _LONE_COST else (2, starts)
    if n_init:
        waves = (n_init,)
    has_surplus = job.aim == Aim.DESCEND
    # Where passes are dear, the listed K that share compiled code are merged down from the largest.
    is_dear = not n_init and _cost(job, job.width) > _QUICK_LOOK_COST
    descends = has_surplus or (job.aim == Aim.COMPARE and is_dear)
    return Effort(
        # No embedding shows a surplus of clusters clearly, so for a descent two are enough.
        Embedding(rank=8 * -(-(k + 4) // 8), depth=3, quick=quick, clear=2 * has_surplus),
        Starts(
            (1,) if descends else waves,
            surplus=(4,),
            trials=8 if starts >= 16 else 4,
            agreement_suffices=True,
            beside_a_merge=cost <= _RESTART_COST,
        ),
        Relaxing(passes_per_call=4, passes=8, passes_after_a_move=4 if descends else 8),
        # A run that has relaxed still gains some hundredths of a nat for each node.
        Polishing(runs=1, reach=20 + 0.02 * n, trial=1, strictness=1, ascends=True),
        Combining(
            generations=1 + (starts > _QUICK_STARTS),
            groups=4 * k,
            allowance=2.0,
            replaces_moves=starts > _QUICK_STARTS,
        ),
        Moves(
            ranked=2,
            least_ratio=0.5,
            least_gain=max(1.0, 0.01 * n),
            rounds=10,
            sure_ratio=0.8,  # relaxing adds to a split's gain, and takes from a merge's cost
        ),
        descends,
    )
