"""Mean-field passes on the paper's model, which carry a start to the foot of a local optimum."""

import zlib
from collections.abc import Sequence

import numpy as np

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.search.starts import occupy
from mdsbm_jax.inference.state import Floats, Purpose, Start, generator, one_hot
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.kernels.paper.mean_field import Field
from mdsbm_jax.kernels.step import Step
from mdsbm_jax.models.paper.fitting.effort import surplus
from mdsbm_jax.models.paper.fitting.pruning import prune
from mdsbm_jax.models.paper.fitting.tensor import padded_labels

_GROWN_PASSES = 6  # for new clusters to find their members
_LEAST_GAP = 1e-4  # equal shares have a gap of 0, and an infinite A


def relax(job: Job, starts: Sequence[Start], passes: int) -> list[Start]:
    """A start with surplus clusters first has passes with them all, and then loses the surplus."""
    runs = relaxing(job, starts)
    grown = {
        i: runs[i]._replace(n_clusters=np.int32(used))
        for i, start in enumerate(starts)
        if start.state is None and (used := _clusters_used(start)) > start.n_clusters
    }
    fields = job.runner.map(relax_step(job), list(grown.values()), np.int32(_GROWN_PASSES))
    for (i, run), field in zip(grown.items(), fields, strict=True):
        rng = generator(job.options.seed, Purpose.PASSES, zlib.crc32(starts[i].labels.tobytes()))
        runs[i] = runs[i]._replace(field=prune(field, run.n_clusters, starts[i].n_clusters, rng))
    fields = job.runner.map(relax_step(job), runs, np.int32(passes))
    return [
        start._replace(
            state=field, parent=None, promise=float(field.value), unrest=float(field.change)
        )
        for start, field in zip(starts, fields, strict=True)
    ]


def harden(start: Start) -> Start:
    """Its state is then a first guess at the concentrations."""
    field, k, n = start.state, start.n_clusters, len(start.labels)
    return start._replace(
        labels=occupy(field.receiving[:, :n], k),
        senders=None if start.senders is None else occupy(field.sending[:, :n], k),
        state=field.concentration,
    )


def relax_step(job: Job) -> Step:
    return steps.relax_step(job.problem.data, job.width + surplus(job))


def relaxing(job: Job, starts: Sequence[Start]) -> list[steps.Relaxing]:
    width, pooled = job.width + surplus(job), None
    if any(start.state is None for start in starts):
        pooled = _pooled(job)[:, None, None] * np.ones((width, width))

    def first_field(start: Start) -> Field:
        senders = start.labels if start.senders is None else start.senders
        sides = (one_hot(padded_labels(job, x), width) for x in (start.labels, senders))
        return Field._make([*sides, pooled, pooled, np.float64(0), np.float64(0)])

    return [
        steps.Relaxing(
            start.state or first_field(start),
            np.int32(start.n_clusters),
            np.bool_(start.senders is None),
        )
        for start in starts
    ]


def _clusters_used(start: Start) -> int:
    return 1 + max(int(x.max()) for x in (start.labels, start.senders) if x is not None)


def _pooled(job: Job) -> Floats:
    """For a symmetric Dirichlet, log(mean x) - mean(log x) = gap gives A in nearly closed form."""
    rows = job.problem.facts
    degree = np.maximum(rows.degree, 1)
    excess = (-degree * np.log(degree) - rows.log_sum).sum(axis=1)
    gap = np.maximum(excess / np.maximum((degree - 1).sum(axis=1), 1), _LEAST_GAP)
    return (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
