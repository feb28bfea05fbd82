"""Mean-field passes on the paper's model, which carry a start to the foot of a local optimum."""

from collections.abc import Sequence

import numpy as np

from mdsbm_jax.inference.model import Job
from mdsbm_jax.inference.search.starts import occupy
from mdsbm_jax.inference.state import Floats, Start, one_hot
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.kernels.paper.mean_field import Field

_LEAST_GAP = 1e-4  # equal shares have a gap of 0, and an infinite A


def relax(job: Job, starts: Sequence[Start], passes: int) -> list[Start]:
    step = steps.relax_step(job.problem.data, job.width)
    fields = job.runner.map(step, relaxing(job, starts), np.int32(passes))
    return [
        start._replace(
            state=field, parent=None, promise=float(field.value), unrest=float(field.change)
        )
        for start, field in zip(starts, fields, strict=True)
    ]


def harden(start: Start) -> Start:
    """Its state is then a first guess at the concentrations."""
    field, k = start.state, start.n_clusters
    return start._replace(
        labels=occupy(field.receiving, k),
        senders=None if start.senders is None else occupy(field.sending, k),
        state=field.concentration,
    )


def relaxing(job: Job, starts: Sequence[Start]) -> list[steps.Relaxing]:
    pooled = _pooled(job) if any(start.state is None for start in starts) else None

    def first_field(start: Start) -> Field:
        senders = start.labels if start.senders is None else start.senders
        receiving, sending = (one_hot(labels, job.width) for labels in (start.labels, senders))
        return Field(receiving, sending, pooled, np.float64(0), np.float64(0))

    return [
        steps.Relaxing(
            start.state or first_field(start),
            np.int32(start.n_clusters),
            np.bool_(start.senders is None),
        )
        for start in starts
    ]


def _pooled(job: Job) -> Floats:
    """For a symmetric Dirichlet, log(mean x) - mean(log x) = gap gives A in nearly closed form."""
    rows = job.problem.facts
    degree = np.maximum(rows.degree, 1)
    excess = (-degree * np.log(degree) - rows.log_sum).sum(axis=1)
    gap = np.maximum(excess / np.maximum((degree - 1).sum(axis=1), 1), _LEAST_GAP)
    pooled = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    return pooled[:, None, None] * np.ones((job.width, job.width))
