"""The paper's model under its two objectives. An iteration is an E-, a C- and an M-step."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from mdsbm_jax.inference.estimator import Estimator, Job
from mdsbm_jax.inference.finish import cluster_order, to_fit
from mdsbm_jax.inference.iteration import iterate, steady
from mdsbm_jax.inference.search.points import occupy
from mdsbm_jax.inference.state import Floats, Labels, Run, Start, Winner, one_hot, ranked
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.kernels.paper.gains import Scores
from mdsbm_jax.kernels.paper.likelihood import Parameters
from mdsbm_jax.kernels.paper.steps import Given, Partition, Scored, Span
from mdsbm_jax.kernels.step import Step
from mdsbm_jax.models.paper.fitting import mean_field, sweeping
from mdsbm_jax.models.paper.fitting.effort import effort
from mdsbm_jax.models.paper.fitting.geometry import SharesGeometry
from mdsbm_jax.models.paper.fitting.tensor import FEW_CELLS, padded, padded_labels, prepare
from mdsbm_jax.results.fit import Fit


def _init(job: Job, starts: Sequence[Start]) -> list[Run]:
    """Give each start its first parameters, by an M-step on its labels."""
    given = []
    for start in starts:
        alpha, k = np.ones((job.n_layers, job.width, job.width)), start.n_clusters
        z = one_hot(start.sides[-1], job.width)
        if start.state is not None:
            alpha[:, :k, :k] = start.state.field.concentration
            if job.options.objective == "hybrid":
                z[:k] = start.state.field.sending
        given.append(Given(start.labels, z, _guess(alpha)))
    return _estimate(job, [Run(x.n_clusters, x.labels, None, ()) for x in starts], given)


def _guess(alpha: Floats) -> Parameters:
    """Parameters of which only the concentrations mean anything."""
    return Parameters._make([np.ones(alpha.shape[-1]), np.ones_like(alpha), alpha])


def _update(job: Job, runs: Sequence[Run]) -> list[Run]:
    """One iteration. A run has converged if no node moves and its objective is steady.

    In the paper's protocol, a steady `hybrid` is enough.
    """
    is_first = all(len(run.trace) == 1 for run in runs)
    if is_first and job.options.init == "search" and job.options.objective == "hybrid":
        # Relaxing has just chosen the labels, and a run cannot yet be steady.
        return _with_labels(job, runs, [run.labels for run in runs])
    if sweeping.moves_at_once(job):
        return _update_at_once(job, runs)
    following = _with_labels(job, runs, sweeping.sweep(job, runs))
    if job.options.objective == "hybrid" and job.options.init != "search":
        return [run._replace(converged=steady(run, job.options.tol)) for run in following]
    return following


def _update_at_once(job: Job, runs: Sequence[Run]) -> list[Run]:
    """Move every node that gains. Where they lose as a whole, only the best quarter of them move.

    One node alone is sure to gain, so its move is always kept.
    """
    gains = sweeping.gains(job, runs)
    movers = {i: sweeping.movers(job, run, gains[i]) for i, run in enumerate(runs)}
    following = list(runs)
    while movers:
        moved = {i: runs[i].labels.copy() for i in movers}
        for i, nodes in movers.items():
            moved[i][nodes] = gains[i][:, nodes].round(9).argmax(axis=0)
        found = _with_labels(job, [runs[i] for i in moved], list(moved.values()))
        for i, run in zip(moved, found, strict=True):
            following[i] = run
        movers = {
            i: nodes[: -(-len(nodes) // 4)]
            for i, nodes in movers.items()
            if len(nodes) > 1 and _after_moves(job, following[i]) < runs[i].value
        }
    return following


def _after_moves(job: Job, run: Run) -> float:
    """The M-step never lowers `complete`. It may lower `hybrid`, which is no fault of the moves."""
    return float(run.state.before) if job.options.objective == "hybrid" else run.value


def _with_labels(job: Job, runs: Sequence[Run], labels: Sequence[Labels]) -> list[Run]:
    """The M-step after a C-step. Under `hybrid` it takes the responsibilities from before that."""
    is_hybrid, given = job.options.objective == "hybrid", {}
    # On a tiny network, optima differ by less than the usual tolerance, and iterations cost little.
    tol = job.options.tol / (100 if job.n_layers * job.n_nodes**2 <= FEW_CELLS else 1)
    for i, (run, new) in enumerate(zip(runs, labels, strict=True)):
        may_stop = not is_hybrid or (job.options.init == "search" and steady(run, tol))
        if (new != run.labels).any() or not may_stop:
            z = run.state.responsibilities if is_hybrid else one_hot(new, job.width)
            given[i] = Given(new, z, run.state.params)
    moved = iter(_estimate(job, [runs[i] for i in given], list(given.values())))
    return [
        next(moved) if i in given else run._replace(trace=(*run.trace, run.value), converged=True)
        for i, run in enumerate(runs)
    ]


def _estimate(job: Job, runs: Sequence[Run], given: Sequence[Given]) -> list[Run]:
    following = []
    wide = [Given(padded_labels(job, c), padded(job, z), params) for c, z, params in given]
    estimates = job.runner.map(_estimate_step(job), wide)
    for run, inputs, found in zip(runs, given, estimates, strict=True):
        state = found._replace(responsibilities=found.responsibilities[:, : job.n_nodes])
        value = float(state.hybrid if job.options.objective == "hybrid" else state.joint)
        is_finite = np.isfinite(state.hybrid) and np.isfinite(state.complete)
        trace = *run.trace, value if is_finite else -np.inf
        following.append(Run(run.n_clusters, inputs.labels, state, trace))
    return following


def _move_doubtful(job: Job, runs: Sequence[Run]) -> list[Run]:
    """Try the nodes that are most in doubt in their second clusters, while one of them gains.

    The iteration cannot make such a move, because a node has helped to fit the
    parameters of the cluster that it is in. Here they are fitted again before the move is judged.
    """
    best = list(runs)
    # With one layer of some size, it gains a few nats for many rounds of iterations.
    may_pay = job.n_layers > 1 or job.n_nodes**2 <= FEW_CELLS
    is_cheap = job.problem.is_small and sweeping.moves_at_once(job)
    is_worth_it = may_pay and is_cheap and job.options.max_iter
    going = [i for i, run in enumerate(runs) if is_worth_it and run.n_clusters > 1]
    while going:
        trials, current = [], [best[i] for i in going]
        for i, run, gains in zip(going, current, sweeping.gains(job, current), strict=True):
            plan = effort(job, run.n_clusters)
            given = _second_choices(run, gains, 2 * plan.children)
            found = _estimate(job, [run._replace(trace=())] * len(given), given)
            # A gain may take a few iterations to show, so the near misses go on too.
            leading = [found[j] for j in ranked([x.value for x in found])[: plan.finalists]]
            trials += [(i, x) for x in leading if x.value > run.value - 1]
        better: dict[int, Run] = {}
        for (i, _), run in zip(trials, iterate(job, [x for _, x in trials]), strict=True):
            if run.converged and run.value > better.get(i, best[i]).value + 0.05:
                better[i] = run
        best, going = [better.get(i, run) for i, run in enumerate(best)], list(better)
    return best


def _second_choices(run: Run, gains: Floats, limit: int) -> list[Given]:
    """Each moves one sender, or one label, to its second cluster. The closest calls come first."""
    k, z, params = run.n_clusters, run.state.responsibilities, run.state.params
    sides = (np.log(np.maximum(z[:k], 1e-300)), occupy(z, k)), (gains, run.labels)
    others = np.hstack([np.where(np.arange(k)[:, None] == own, -np.inf, x) for x, own in sides])
    given = []
    # Single precision, so that rounding does not decide the order.
    for choice in np.argsort(-others.max(axis=0).astype(np.float32), kind="stable")[:limit]:
        (is_label, node), second = divmod(choice, len(run.labels)), others[:, choice].argmax()
        labels, moved = run.labels.copy(), z.copy()
        if is_label:
            labels[node] = second
        else:
            moved[:, node] = np.arange(len(z)) == second
        given.append(Given(labels, moved, params))
    return given


def _estimate_step(job: Job) -> Step:
    on_cpu, at_once = job.problem.placement.on_cpu, sweeping.moves_at_once(job)
    return steps.estimate_step(job.problem.data, job.width, job.options.solver, on_cpu, at_once)


def _precompile(job: Job) -> None:
    width, precompile = job.width, job.runner.precompile
    blocks, labels = np.ones((job.n_layers, width, width)), np.zeros(job.n_nodes, np.int32)
    if job.options.init == "search":
        example = mean_field.relaxing(job, Start(1, labels), 2)
        precompile(steps.relax_step(job.problem.data, width, job.problem.placement.on_cpu), example)
    labels = padded_labels(job, labels)
    precompile(_estimate_step(job), Given(labels, one_hot(labels, width), _guess(blocks)))
    run = Partition(labels, _guess(blocks), np.int32(1))
    if sweeping.moves_at_once(job):
        by_row = np.broadcast_to(0.0, (job.n_layers, width, len(labels)))
        precompile(sweeping.gains_step(job), Scored(run, Scores(by_row, by_row)), np.float64(0))
    elif sweeping.screens(job):  # the sweep itself is then seldom needed
        precompile(sweeping.screen_step(job), run, sweeping.least_logs(job))
    elif width > 1:
        precompile(sweeping.classify_step(job), run, Span(np.int32(0), np.int32(0)))


def hybrid_fit(job: Job, winner: Winner) -> Fit:
    run = winner.run
    z = run.state.responsibilities[: run.n_clusters]
    is_given = len(run.trace) == 1 and job.options.init != "search"
    rows = np.arange(len(z)) if is_given else _row_of_label(z, run.labels)
    caveat = ", but the hybrid iteration can cycle"
    return _fit(job, winner, z, rows, float(run.state.complete), caveat)


def complete_fit(job: Job, winner: Winner) -> Fit:
    """The `Fit` of `complete`, whose probabilities use what a node receives as well as sends."""
    run = winner.run
    if sweeping.moves_at_once(job):
        gains = sweeping.gains(job, [run], doubt=40.0)[0]
        chances = np.exp(np.maximum(gains - gains.max(axis=0), -700))
        chances /= chances.sum(axis=0)
    else:
        chances = sweeping.screen(job, [run])[0].chances
    return _fit(job, winner, chances, np.arange(run.n_clusters), run.value, "")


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
    if k <= 7:  # trying every order is then far quicker than importing SciPy
        orders = np.array(list(permutations(range(k))))
        return orders[overlap[np.arange(k), orders].sum(axis=1).round(9).argmax()]
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(overlap, maximize=True)[1]


_HYBRID = Estimator(
    prepare=prepare,
    precompile=_precompile,
    init=_init,
    update=_update,
    finish=hybrid_fit,
    effort=effort,
    geometry=SharesGeometry,
    relax=mean_field.relax,
    scores=lambda start: None,
    refine=_move_doubtful,
)
_COMPLETE = _HYBRID._replace(finish=complete_fit, refine=lambda job, runs: list(runs))

ESTIMATORS = {"hybrid": _HYBRID, "complete": _COMPLETE}
