"""The drivers of the C-step: the paper's sequential sweep, and moves of all nodes at once."""

from collections.abc import Sequence

import numpy as np

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.state import Floats, Labels, Run
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.kernels.paper.gains import DOUBT
from mdsbm_jax.kernels.paper.steps import Partition, Scored, Screened, Span
from mdsbm_jax.kernels.paper.tensor import lists_edges
from mdsbm_jax.kernels.step import Step
from mdsbm_jax.models.paper.fitting.tensor import padded, padded_labels

_WINDOW = {True: 8, False: 32}  # nodes that are scored at once, on a CPU and on an accelerator
_SEGMENT_WORK = {True: 2e8, False: 2e10}  # about a second, likewise


def moves_at_once(job: Job) -> bool:
    """Whether the C-step takes all the gains at once, as a search does if the edges are listed."""
    return job.options.init == "search" and job.problem.facts.listed is not None


def gains(job: Job, runs: Sequence[Run], doubt: float = DOUBT) -> list[Floats]:
    """For each run, the (K, n) gains of moving one node while the others stay."""
    scored = map(Scored, _partitions(job, runs), (run.state.scores for run in runs))
    found = job.runner.map(gains_step(job), list(scored), np.float64(doubt))
    return [x[: run.n_clusters, : job.n_nodes] for run, x in zip(runs, found, strict=True)]


def movers(job: Job, run: Run, gains: Floats) -> Labels:
    """The nodes that gain by moving, best first. Under `complete`, each cluster keeps a node."""
    best = gains.max(axis=0)
    order = np.argsort(-best.astype(np.float32), kind="stable").astype(np.int32)
    # A gain below this is rounding, as in the sweep.
    may_move = best > (1e-9 if job.options.dtype == "float64" else 1e-3)
    if job.options.objective == "complete":
        last = order[::-1][np.unique(run.labels[order[::-1]], return_index=True)[1]]
        may_move[last] = False
    return order[may_move[order]]


def gains_step(job: Job) -> Step:
    on_cpu = job.problem.placement.on_cpu
    return steps.gains_step(job.problem.data, job.width, job.options.objective, on_cpu)


def sweep(job: Job, runs: Sequence[Run]) -> list[Labels]:
    """Each run's labels after a sweep in node order."""
    swept = iter(_sweep(job, [run for run in runs if run.n_clusters > 1]))
    return [next(swept) if run.n_clusters > 1 else run.labels for run in runs]


def _sweep(job: Job, runs: Sequence[Run]) -> list[Labels]:
    """Sweep the nodes in order, and skip the stretches in which none can move."""
    if not runs:
        return []
    n, step, runs = job.n_nodes, classify_step(job), list(runs)
    # A long sweep goes in segments, between which it can be interrupted or checkpointed.
    segment = max(16, int(_SEGMENT_WORK[job.problem.placement.on_cpu] / step.needs.elements))
    position, stale, screening = 0, True, screens(job)
    if screening:
        segment = min(segment, n // 4)
    doubtful = np.arange(n)
    while True:
        if stale and screening:
            doubtful = np.flatnonzero(np.any([s.doubtful for s in screen(job, runs)], axis=0))
            screening = len(doubtful) <= 2 * n // segment
        if not len(ahead := doubtful[doubtful >= position]):
            return [run.labels for run in runs]
        position = min(n, ahead[0] + segment)
        span = Span(np.int32(ahead[0]), np.int32(position))
        swept = job.runner.map(step, _partitions(job, runs), span)
        pairs = [(run, found.labels[:n]) for run, found in zip(runs, swept, strict=True)]
        stale = any((run.labels != labels).any() for run, labels in pairs)
        runs = [run._replace(labels=labels) for run, labels in pairs]
        if stale:
            doubtful, screening = np.arange(n), screening and position < n


def screens(job: Job) -> bool:
    """Whether it pays to bound all the gains before a sweep, as on a large dense network."""
    return job.problem.facts.listed is None


def screen(job: Job, runs: Sequence[Run]) -> list[Screened]:
    found = job.runner.map(screen_step(job), _partitions(job, runs), least_logs(job))
    return [Screened(*(x[..., : job.n_nodes] for x in one)) for one in found]


def least_logs(job: Job) -> Floats:
    return padded(job, job.problem.facts.rows.least_log)


def screen_step(job: Job) -> Step:
    return steps.screen_step(job.problem.data, job.width, job.options.objective)


def classify_step(job: Job) -> Step:
    on_cpu, window = job.problem.placement.on_cpu, _WINDOW[False]
    if on_cpu:
        # A window pays only where few nodes move, as after mean field. Small networks fill their
        # steps with a batch instead.
        pays = job.options.init == "search" and not job.problem.is_small
        window = _WINDOW[True] if pays and not lists_edges(job.problem.data) else 1
    return steps.classify_step(job.problem.data, job.width, job.options.objective, window, on_cpu)


def _partitions(job: Job, runs: Sequence[Run]) -> list[Partition]:
    return [
        Partition(padded_labels(job, run.labels), run.state.params, np.int32(run.n_clusters))
        for run in runs
    ]
