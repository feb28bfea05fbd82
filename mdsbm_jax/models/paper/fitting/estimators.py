"""The paper's model under its two objectives. An iteration is an E-, a C- and an M-step."""

from collections.abc import Sequence
from functools import partial
from itertools import permutations
from operator import attrgetter

import numpy as np

from mdsbm_jax.inference.estimator import Estimator, Job
from mdsbm_jax.inference.finish import cluster_order, to_fit
from mdsbm_jax.inference.iteration import steady
from mdsbm_jax.inference.ranges import strides
from mdsbm_jax.inference.search.climb import joint_search
from mdsbm_jax.inference.state import Floats, Run, Start, Winner, one_hot
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.kernels.paper.likelihood import Parameters
from mdsbm_jax.kernels.paper.steps import Given, Partition, Span
from mdsbm_jax.kernels.step import Step
from mdsbm_jax.models.paper.fitting import mean_field, sweeping
from mdsbm_jax.models.paper.fitting.effort import effort
from mdsbm_jax.models.paper.fitting.geometry import TensorGeometry
from mdsbm_jax.models.paper.fitting.tensor import padded, padded_labels, prepare
from mdsbm_jax.models.paper.fitting.untied import hybrid_search
from mdsbm_jax.results.fit import Fit

_HYBRID, _JOINT = attrgetter("hybrid"), attrgetter("joint")  # of an `Estimate`
_MOST_ORDERED = 7  # clusters for which trying every order is far quicker than importing SciPy


def _init(objective: attrgetter, job: Job, starts: Sequence[Start]) -> list[Run]:
    """Give each start its first parameters, by an M-step on its labels."""
    ones = np.ones((job.n_layers, job.width, job.width))
    given = [
        Given(
            start.labels,
            one_hot(start.labels if start.senders is None else start.senders, job.width),
            ones if start.state is None else start.state[:, : job.width, : job.width],
        )
        for start in starts
    ]
    empty = [Run(s.n_clusters, s.labels, None, -np.inf, (), copies=s.copies) for s in starts]
    return _estimate(objective, job, empty, given)


def _update_hybrid(job: Job, runs: Sequence[Run]) -> list[Run]:
    """The M-step takes the new labels, and the responsibilities from before the sweep."""
    given = [
        Given(labels, run.state.responsibilities, run.state.params.concentration)
        for run, labels in zip(runs, sweeping.sweep(job, runs), strict=True)
    ]
    following = _estimate(_HYBRID, job, runs, given)
    return [run._replace(converged=steady(run, job.options.tol)) for run in following]


def _update_complete(job: Job, runs: Sequence[Run]) -> list[Run]:
    """The parameters follow from the labels, so a run has converged when no node moves."""
    given = {
        i: Given(labels, one_hot(labels, job.width), runs[i].state.params.concentration)
        for i, labels in enumerate(sweeping.sweep(job, runs))
        if (labels != runs[i].labels).any()
    }
    moved = iter(_estimate(_JOINT, job, [runs[i] for i in given], list(given.values())))
    return [
        next(moved) if i in given else run._replace(trace=(*run.trace, run.value), converged=True)
        for i, run in enumerate(runs)
    ]


def _estimate(
    objective: attrgetter, job: Job, runs: Sequence[Run], given: Sequence[Given]
) -> list[Run]:
    step = _estimate_step(job)
    following = []
    wide = [Given(padded_labels(job, c), padded(job, z), alpha) for c, z, alpha in given]
    for run, inputs, found in zip(runs, given, job.runner.map(step, wide), strict=True):
        state = found._replace(responsibilities=found.responsibilities[:, : job.n_nodes])
        finite = np.isfinite(state.hybrid) and np.isfinite(state.complete)
        joint, value = (float(x) if finite else -np.inf for x in (state.joint, objective(state)))
        following.append(
            Run(run.n_clusters, inputs.labels, state, joint, (*run.trace, value), False, run.copies)
        )
    return following


def _estimate_step(job: Job) -> Step:
    on_cpu = job.problem.placement.on_cpu
    return steps.estimate_step(job.problem.data, job.width, job.options.solver, on_cpu)


def _precompile(job: Job, relaxes: bool, *, ends_with_screen: bool) -> None:
    width, precompile = job.width, job.runner.precompile
    blocks, labels = np.ones((job.n_layers, width, width)), np.zeros(job.n_nodes, np.int32)
    if relaxes:
        example = mean_field.relaxing(job, [Start(1, labels)])[0]
        precompile(mean_field.relax_step(job), example, np.int32(0))
    labels = padded_labels(job, labels)
    given = Given(labels, one_hot(labels, width), blocks)
    precompile(_estimate_step(job), given)
    run = Partition(labels, Parameters._make([np.ones(width), blocks, blocks]), np.int32(1))
    if width > 1 and (job.problem.is_small or not sweeping.screens(job)):  # else it is seldom run
        precompile(sweeping.classify_step(job), run, Span(np.int32(0), np.int32(0)))
    if ends_with_screen or sweeping.screens(job):
        precompile(sweeping.screen_step(job), run, sweeping.least_logs(job))


def hybrid_fit(job: Job, winner: Winner) -> Fit:
    run = winner.run
    z = run.state.responsibilities[: run.n_clusters]
    rows = _row_of_label(z, run.labels) if len(run.trace) > 1 else np.arange(len(z))
    caveat = ", but the hybrid iteration can cycle"
    return _fit(job, winner, z, rows, float(run.state.complete), caveat)


def complete_fit(job: Job, winner: Winner) -> Fit:
    """The `Fit` of `complete`, whose probabilities use what a node receives as well as sends."""
    run = winner.run
    chances = sweeping.screen(job, [run])[0].chances
    return _fit(job, winner, chances, np.arange(run.n_clusters), run.joint, "")


def _fit(
    job: Job,
    winner: Winner,
    z: Floats,
    row_of_label: np.ndarray,
    complete: float,
    caveat: str,
) -> Fit:
    params, columns = winner.run.state.params, cluster_order(job, winner.run)
    rows = row_of_label[columns]
    return to_fit(
        job,
        winner,
        params.concentration[:, rows][:, :, columns],
        caveat,
        responsibilities=np.ascontiguousarray(z[rows].T),
        proportions=params.proportions[rows],
        connectivity=np.ascontiguousarray(params.connectivity[:, rows][:, :, columns]),
        hybrid_log_likelihood=float(winner.run.state.hybrid),
        complete_log_likelihood=complete,
    )


def _row_of_label(z: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Match each label to a row of the parameters.

    `hybrid` does not change when the rows are permuted, so a run ends with them in any order.
    """
    k = len(z)
    overlap = (one_hot(labels, k) @ z.T).round(9)  # so that noise does not decide a tie
    if k <= _MOST_ORDERED:
        orders = np.array(list(permutations(range(k))))
        return orders[overlap[np.arange(k), orders].sum(axis=1).round(9).argmax()]
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(overlap, maximize=True)[1]


_PAPERS = Estimator(
    prepare=prepare,
    precompile=partial(_precompile, ends_with_screen=False),
    init=partial(_init, _HYBRID),
    update=_update_hybrid,
    finish=hybrid_fit,
    effort=effort,
    geometry=TensorGeometry,
    relax=mean_field.relax,
    harden=mean_field.harden,
    scores=lambda start: None,
    search=hybrid_search,
    explore=strides,
)

_COMPLETE = _PAPERS._replace(
    precompile=partial(_precompile, ends_with_screen=True),
    init=partial(_init, _JOINT),
    update=_update_complete,
    finish=complete_fit,
    search=joint_search,
)

ESTIMATORS = {"hybrid": _PAPERS, "complete": _COMPLETE}
