"""The size-corrected model's record. Relaxing and iterating are the same pass, but an iteration
is kept only if it raises the objective.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.inference.estimator import Estimator, Job
from mdsbm_jax.inference.finish import cluster_order, final_labels, to_fit
from mdsbm_jax.inference.search.points import occupy
from mdsbm_jax.inference.state import Purpose, Run, Start, Winner, generator, one_hot
from mdsbm_jax.kernels.sized.passes import State
from mdsbm_jax.kernels.sized.preparing import MOVE_PROBABILITY, STEP_SIZE, relabelled
from mdsbm_jax.kernels.sized.scoring import Nodes
from mdsbm_jax.kernels.sized.steps import Progress, Schedule
from mdsbm_jax.kernels.step import Step
from mdsbm_jax.models.sized.fitting.effort import effort
from mdsbm_jax.models.sized.fitting.geometry import EdgeGeometry
from mdsbm_jax.models.sized.fitting.gravity import SETTLED
from mdsbm_jax.models.sized.fitting.merging import coarsened
from mdsbm_jax.models.sized.fitting.probabilities import averaged
from mdsbm_jax.models.sized.fitting.problem import prepare, step_for
from mdsbm_jax.models.sized.sizes import Beyond, RawSizes, fit_fields
from mdsbm_jax.results.fit import Fit

_SLOWING = 4  # times fewer move after an iteration that lowered the objective
_FIRST_PASSES = 12  # to fit the parameters of given labels
_PASSES_AT_ONCE = 4  # between which the driver looks whether a start has settled
_SETTLED = 0.01  # the share of the nodes that may still want to move


def until_settled(
    some_passes: Callable[[Job, Sequence[Start]], list[Start]],
    job: Job,
    starts: Sequence[Start],
    passes: int,
) -> list[Start]:
    """Relax each start until few of its nodes want to move, or it has had its passes."""
    current, going = list(starts), list(range(len(starts)))
    for _ in range(0, passes, _PASSES_AT_ONCE):
        for i, start in zip(going, some_passes(job, [current[i] for i in going]), strict=True):
            current[i] = start
        going = [i for i in going if current[i].state.n_gaining > _SETTLED * job.n_nodes]
    return current


def some_passes(job: Job, starts: Sequence[Start]) -> list[Start]:
    def state_of(start: Start) -> State:
        goes_on = start.value > -np.inf and start.n_groups <= start.n_clusters
        return start.state.state if goes_on else _first(job, start, MOVE_PROBABILITY)

    outcomes = job.runner.map(_step(job), starts, _schedule(job, _PASSES_AT_ONCE), state_of)
    return [
        start._replace(labels=found.state.labels[: job.n_nodes], state=found, value=_value(found))
        for start, found in zip(starts, outcomes, strict=True)
    ]


def _scores(start: Start | Run) -> NDArray[np.float32]:
    """(K, n): the log-probability of each label given all the others, up to a constant."""
    scores = jax.device_get(start.state.scores)[: start.n_clusters, : len(start.labels)]
    return (scores - scores.max(axis=0)).astype(np.float32)


def _init(job: Job, starts: Sequence[Start]) -> list[Run]:
    """Fit the parameters to each start's labels. One that was relaxed has them already."""
    bare = [_first(job, start, 0) for start in starts if start.state is None]
    fitted = (_moving(found, MOVE_PROBABILITY) for found in _passes(job, bare, _FIRST_PASSES))
    return [_run(Run(s.n_clusters, s.labels, None, ()), s.state or next(fitted)) for s in starts]


def _update(job: Job, runs: Sequence[Run]) -> list[Run]:
    found = _passes(job, [run.state.state for run in runs], 1)
    return [_judged(job, run, outcome) for run, outcome in zip(runs, found, strict=True)]


def _judged(job: Job, run: Run, found: Progress) -> Run:
    """Keep a pass if it has raised the objective, and otherwise slow the run down.

    Nodes that move together may each be right and yet lose as a whole, and a long step for the
    sizes may overshoot. The next pass then moves fewer nodes, and takes a shorter step.
    """
    before, tol = run.state.state, job.options.tol
    if not found.value >= run.value:
        slower = before._replace(
            move_probability=before.move_probability / _SLOWING,
            step_size=before.step_size / _SLOWING,
        )
        moved, units = np.flatnonzero(found.state.labels != before.labels), job.problem.units
        alone = len(moved if units is None else np.unique(units.node[moved])) <= 1
        stuck = alone and before.step_size < STEP_SIZE / 2
        return _run(run, run.state._replace(state=slower))._replace(converged=bool(stuck))
    promised = found.state.move_probability * found.gain
    settled = found.value - run.value <= tol * len(job.problem.facts.edges.weight)
    if before.coefficients is not None:
        settled &= np.abs(found.state.coefficients - before.coefficients).max() < SETTLED
    return _run(run, found)._replace(converged=bool(settled and promised <= tol * job.n_nodes))


def _finish(job: Job, winner: Winner) -> Fit:
    labels = final_labels(job, winner.run)
    fields = fitted_fields(job, winner.run, labels)
    chances = averaged(winner.votes, labels, fields["design_effect"])
    return to_fit(job, winner, **fields, responsibilities=chances)


def fitted_fields(job: Job, run: Run, labels: NDArray[np.int64]) -> dict[str, Any]:
    """What `to_fit` takes from a run's state. `labels` are its final ones, perhaps by period."""
    facts, observed = job.problem.facts, job.problem.observed
    n, order = len(observed.nodes), cluster_order(job, run)
    params, nodes = jax.device_get((run.state.params, run.state.state.nodes))
    rate, concentration, log_weight = (x[:, order][:, :, order] for x in params)
    sender, receiver = (Nodes(*side.T) for side in nodes.take(facts.shape.places, axis=1))
    rows = facts.shape.rows.layers * n + facts.shape.rows.nodes
    log_pull = facts.log_pull - np.log(receiver.scale)
    terms = RawSizes(
        rows, sender.size, receiver.size, rate, log_pull, receiver.evidence, log_weight
    )
    beyond = None
    if facts.expected is not None:
        exposure = jax.device_get(run.state.state.sums.exposure)[:, order][:, :, order]
        beyond = Beyond(np.array(run.state.state.coefficients), exposure, facts.expected)
    return fit_fields(terms, labels, facts.edges, observed, beyond) | {
        "concentration": concentration,
        "proportions": np.bincount(run.labels, minlength=run.n_clusters)[order] / job.n_nodes,
        "hybrid_log_likelihood": None,
        "complete_log_likelihood": run.value,
    }


def _first(job: Job, start: Start, move_probability: float) -> State:
    """The state in which a start begins, with its clusters merged or filled to make exactly K."""
    facts, labels = job.problem.facts, start.labels
    if labels.max() >= start.n_clusters:
        labels = coarsened(facts.layers, labels, start.n_clusters)
    is_given = isinstance(job.options.init, tuple)
    if not (is_given or np.bincount(labels, minlength=start.n_clusters).all()):
        labels = occupy(one_hot(labels, start.n_clusters), start.n_clusters)
    parent = facts.whole if start.state is None else start.state.state
    return relabelled(parent, labels, job.width, move_probability)


def _moving(found: Progress, move_probability: float) -> Progress:
    return found._replace(state=found.state._replace(move_probability=np.float64(move_probability)))


def _run(before: Run, found: Progress) -> Run:
    labels = found.state.labels[: len(before.labels)]
    return before._replace(labels=labels, state=found, trace=(*before.trace, _value(found)))


def _value(found: Progress) -> float:
    return float(found.value) if np.isfinite(found.value) else -np.inf


def _passes(job: Job, states: Sequence[State], passes: int) -> list[Progress]:
    return job.runner.map(_step(job), states, _schedule(job, passes))


def _step(job: Job) -> Step:
    return step_for(job.problem, job.options, job.width)


def _schedule(job: Job, passes: int) -> Schedule:
    seed = generator(job.options.seed, Purpose.PASSES).integers(2**31, dtype=np.int32)
    return Schedule(np.int32(passes), seed)


def _precompile(job: Job) -> None:
    example = _first(job, Start(1, np.zeros(job.n_nodes, np.int32)), 0)
    job.runner.precompile(_step(job), example, _schedule(job, 0))


_COMPLETE = Estimator(
    prepare=prepare,
    precompile=_precompile,
    init=_init,
    update=_update,
    finish=_finish,
    effort=effort,
    geometry=EdgeGeometry,
    relax=partial(until_settled, some_passes),
    scores=_scores,
)

ESTIMATORS = {"complete": _COMPLETE}
