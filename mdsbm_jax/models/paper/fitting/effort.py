"""How hard the search tries for the paper's model."""

import numpy as np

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
from mdsbm_jax.inference.search.starts import PAPER_STARTS

_FULL_STARTS = 24  # what the hard scenarios need; every other count is stated for this many
_FULL_COST = 2e6  # of a mean-field pass, up to which a problem gets them all
_SCOUTING_COST = 1e6  # and up to which a full search is too quick to be worth sparing
_FALL = 0.55  # starts fall with this power of the cost beyond it, so the time grows as its root
_ROW_COST = 150  # the special functions on a row's statistics cost as much as this many cells
_IDLE_GAIN = 0.05  # for each node: cutting a cluster at random already gains some hundredths
_SURPLUS, _MOST_SURPLUS = 2, 4  # clusters that an untied move has room for, and may add
_MOST_SENDERS, _SENDERS_COST = 80, 5e7  # that are moved one by one, and their passes' cost in all
_MOST_PATIENCE = 8  # rounds of perturbations

# Limits on `_sweep_cost`.
_TINY_SWEEP = 2e5  # up to here, a sweep costs no more than mean field, and judges better
_PERTURBING_SWEEP = 1.5e5  # a round of perturbations takes a tenth of a second
_CHEAP_PROTOCOL_SWEEP = 5e5  # the paper's five random starts take a fraction of a second
_PROTOCOL_SWEEP = 3.5e6  # they take a few seconds
_UNTIED_SWEEP = 2e8  # one sweep takes a second or two
_EMPTY_COST = 0.1  # of a pair in a sweep, where an edge costs 1 more


def effort(job: Job, k: int) -> Effort:
    """The plan of the search at one K.

    Small problems get many starts and moves. Large ones cannot afford them, and need fewer, since a
    node with thousands of edges is seldom in doubt. `n_init` sets the number of starts, and the
    moves grow in step with it.
    """
    n, n_init, large = job.n_nodes, job.options.n_init, not job.problem.is_small
    starts = _starts(job, k)
    scale = starts / _FULL_STARTS
    cheap = min((_TINY_SWEEP / _sweep_cost(job, k)) ** 0.5, 3) if is_tiny(job) else 1
    random = 0 if large else starts // 2  # with many nodes, random labels carry no signal at all
    affords_protocol = _sweep_cost(job, k) <= _PROTOCOL_SWEEP and not (large or _scouts(job, k))
    return Effort(
        Embedding(
            rank=8 * max(1 if large else 2, -(-(k + 3) // 8)),
            depth=10 if large else 6,
            quick=large and n_init is None,
        ),
        Starts(
            (starts,) if n_init else (int(np.clip(starts, 2, 6)), starts),
            random,
            plain=PAPER_STARTS * (affords_protocol and job.aim > Aim.PREDICT),
        ),
        Relaxing(passes_per_call=1 if large else 4),
        Polishing(
            runs=max(1, round(3 * scale * cheap)),
            reach=20 * scale * cheap,
            trial=2 if large or _scouts(job, k) else round(12 * cheap**0.5),
            strictness=cheap,
        ),
        Combining(generations=0, groups=k),
        Moves(
            ranked=max(1, round(min(6, 8 * scale) * cheap**0.5)),
            least_ratio=0.5 if large else 0.0,
            least_gain=_IDLE_GAIN * n if large else 1e-3,
            random=int(12 * scale * cheap**0.5) if starts >= 6 else 0,
            patience=3 + int(np.log2(max(scale, 1) * cheap)),
            rounds=3 if _scouts(job, k) else 10 + k + int(scale + 2 * cheap),
        ),
    )


def untied_effort(job: Job, k: int) -> Effort | None:
    """The plan of the climb with senders and receivers apart, or None if it costs too much."""
    if k == 1 or not surplus(job):
        return None
    usual, root = effort(job, k), (_starts(job, k) / _FULL_STARTS) ** 0.5
    return usual._replace(
        starts=usual.starts._replace(random=usual.starts.random * 2 // 3),
        combining=Combining(generations=2, groups=min(2 * k, job.width + _SURPLUS)),
        moves=usual.moves._replace(
            ranked=2,
            least_gain=max(usual.moves.least_gain, 0.002 * job.n_nodes),
            random=max(2, 2 * round(4 * root)),
            rounds=5 if _scouts(job, k) else round(20 * root),
            surplus=min(_MOST_SURPLUS, job.width + _SURPLUS - k),
        ),
    )


def surplus(job: Job) -> int:
    """How many clusters beyond the job's width the mean-field passes must have room for."""
    return _SURPLUS * (
        job.options.objective == "hybrid" and _sweep_cost(job, job.width) <= _UNTIED_SWEEP
    )


def is_tiny(job: Job) -> bool:
    """Whether sweeps are so cheap that the search takes extra care, and no short cut."""
    return job.aim > Aim.PREDICT and _sweep_cost(job, job.width) <= _TINY_SWEEP


def protocol_is_cheap(job: Job, k: int) -> bool:
    """Whether the paper's five random starts cost so little that they are always run."""
    return _sweep_cost(job, k) <= _CHEAP_PROTOCOL_SWEEP


def perturbation_patience(job: Job) -> int:
    """Rounds of perturbations without a gain before they stop: 0 unless sweeps are tiny."""
    return min(int(_PERTURBING_SWEEP / _sweep_cost(job, job.width)), _MOST_PATIENCE)


def doubtful_senders(job: Job, k: int) -> int:
    """How many senders are tried in their second clusters, each at the cost of an M-step."""
    if not job.problem.is_small or job.aim == Aim.PREDICT or _scouts(job, k):
        return 0
    return int(min(_SENDERS_COST / _pass_cost(job, k), _MOST_SENDERS))


def _starts(job: Job, k: int) -> int:
    usual = np.clip(_FULL_STARTS * (_FULL_COST / _pass_cost(job, k)) ** _FALL, 1, _FULL_STARTS)
    return job.options.n_init or (min(round(usual), 4) if _scouts(job, k) else round(usual))


def _scouts(job: Job, k: int) -> bool:
    is_dear = job.options.n_init is None and _pass_cost(job, k) > _SCOUTING_COST
    return job.aim <= Aim.SCOUT and is_dear


def _pass_cost(job: Job, k: int) -> float:
    return job.n_layers * job.n_nodes * max(k, 4) * (job.n_nodes + _ROW_COST)


def _sweep_cost(job: Job, k: int) -> float:
    """The cost of a `hybrid` sweep, where one edge under one pair of clusters costs 1."""
    edges = int(job.problem.observed.out_degree.sum())
    return k**2 * (edges + _EMPTY_COST * job.n_layers * job.n_nodes**2)
