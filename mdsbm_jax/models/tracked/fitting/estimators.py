"""The record of the model with changing labels. It is the size-corrected model's, with another
pass, a second kind of start, changes to whole groups, and probabilities from the chain.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mdsbm_jax.inference.effort import Effort
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.finish import final_labels, to_fit
from mdsbm_jax.inference.iteration import vote_of
from mdsbm_jax.inference.search.consensus import matching, weights
from mdsbm_jax.inference.state import Floats, Run, Start, Vote, Winner
from mdsbm_jax.kernels.arithmetic import NEVER
from mdsbm_jax.kernels.step import Step
from mdsbm_jax.kernels.tracked.steps import Scored, smoothing_step
from mdsbm_jax.models.sized.fitting import estimators as sized
from mdsbm_jax.models.tracked.fitting.geometry import PathGeometry
from mdsbm_jax.models.tracked.fitting.groups import regrouped
from mdsbm_jax.models.tracked.fitting.problem import prepare, units_of
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.fit import Fit

_SIZED = sized.ESTIMATORS["complete"]
_RELAXING_PASSES = 12  # the rate of moving has to rise from 0, which takes some of them
_NEGLIGIBLE = 1e-3  # the weight of a run that is left out of the probabilities


def _effort(job: Job, k: int) -> Effort:
    return replace(_SIZED.effort(job, k), passes=_RELAXING_PASSES, child_passes=8)


def _init(job: Job, starts: Sequence[Start]) -> list[Run]:
    """Labels that the user has given are those of the nodes, and hold in all periods at first."""
    if isinstance(job.options.init, tuple):
        starts = [x._replace(labels=x.labels[units_of(job.problem).node]) for x in starts]
    return _SIZED.init(job, starts)


def _some_passes(job: Job, starts: Sequence[Start]) -> list[Start]:
    """Relax the starts, and keep any change to whole groups that then relaxes to a higher value."""
    relaxed, problem = sized.some_passes(job, starts), job.problem
    periods = problem.observed.periods
    changed = {}
    for i, start in enumerate(relaxed):
        if start.n_clusters > 1 and start.value > -np.inf:
            given = start.labels, start.n_clusters, _repeats(job)
            labels = regrouped(units_of(problem), problem.facts.layers, periods, *given)
            if labels is not None:
                changed[i] = start.child(start.n_clusters, [labels])
    for i, other in zip(changed, sized.some_passes(job, [*changed.values()]), strict=True):
        if other.value > relaxed[i].value:  # and it may gain from another such change
            relaxed[i] = other._replace(state=other.state._replace(n_gaining=np.int64(job.n_nodes)))
    return relaxed


def _finish(job: Job, winner: Winner) -> Fit:
    """A fit whose labels are (periods, n). An absent node has those of its nearest unit."""
    units, labels = units_of(job.problem), final_labels(job, winner.run)
    n_starts, winner = len(winner.votes), winner._replace(votes=_of_best_sources(winner.votes))
    table: Any = units.table(labels, 0, "always")
    fields = sized.fitted_fields(job, winner.run, table)
    marginals, moves = _probabilities(job, _with_its_own_run(job, winner), labels)
    fields["_arrays"] |= {
        "move_probability": units.table(moves, 0),
        "repeats": np.array([_repeats(job)]),
    }
    chances = units.table(marginals, fields["proportions"], "always")
    return to_fit(job, winner, **fields, labels=table, responsibilities=chances, n_starts=n_starts)


def _of_best_sources(votes: list[Vote]) -> list[Vote]:
    """The runs from the two sources of starts that did best.

    One kind of start usually fails. Its runs say nothing about how sure the labels are.
    """
    falling = sorted(votes, key=lambda vote: -vote.value)
    sources = list(dict.fromkeys(vote.source for vote in falling))[:2]
    return [vote for vote in votes if vote.source in sources]


def _with_its_own_run(job: Job, winner: Winner) -> list[Vote]:
    """The votes, and the winning run unless it is one of them.

    A move that only the winner has found would otherwise be listed with the probability 0.
    """
    return winner.votes if winner.n_best else [*winner.votes, vote_of(job, winner.run)]


def _probabilities(job: Job, votes: Sequence[Vote], labels: Indices) -> tuple[Floats, Floats]:
    """Each unit's probability of each label, and that of a move since the node's previous unit.

    Both are weighted means over the runs, with clusters numbered as in `labels`.
    """
    k, n = votes[0].scores.shape
    spare = len(job.problem.facts.whole.labels) - n

    def padded(vote: Vote) -> Scored:
        scores = np.pad(vote.scores, ((0, job.width - k), (0, spare)), constant_values=NEVER)
        return Scored(np.pad(vote.labels, (0, spare), constant_values=-1), scores)

    shares = weights(votes)
    counted = [vote for vote, share in zip(votes, shares, strict=True) if share > _NEGLIGIBLE]
    shares = shares[shares > _NEGLIGIBLE] / shares[shares > _NEGLIGIBLE].sum()
    found = job.runner.map(_smoothing(job), counted, prepare=padded)
    marginals, moves = np.zeros((n, k)), np.zeros(n)
    with np.errstate(under="ignore"):
        for vote, share, own in zip(counted, shares, found, strict=True):
            match = matching(vote.labels, labels, k)
            marginals[:, match] += share * own.marginals[:n, :k]
            moves += share * own.moves[:n]
    return marginals, moves


def _smoothing(job: Job) -> Step:
    return smoothing_step(job.problem.data.units.size, job.width)


def _precompile(job: Job) -> None:
    _SIZED.precompile(job)
    labels = job.problem.facts.whole.labels
    example = Scored(labels, np.zeros((job.width, len(labels)), np.float32))
    job.runner.precompile(_smoothing(job), example)


def _repeats(job: Job) -> float:
    return float(job.problem.data.repeats.addressable_data(0))


ESTIMATORS = {
    "complete": _SIZED._replace(
        prepare=prepare,
        precompile=_precompile,
        init=_init,
        finish=_finish,
        effort=_effort,
        geometry=PathGeometry,
        relax=partial(sized.until_settled, _some_passes),
    )
}
