"""Runs without a search: from given labels, or from the paper's random partitions."""

from collections.abc import Mapping

import numpy as np

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.iteration import iterate
from mdsbm_jax.inference.search.starts import random_labels
from mdsbm_jax.inference.state import Purpose, Run, Start, generator

PAPER_STARTS = 5


def plain_runs(job: Job, counts: Mapping[int, int]) -> list[Run]:
    """So many runs at each K, each to its end. More runs begin with the same ones as fewer."""
    starts = [start for k, n_starts in counts.items() for start in _starts(job, k, n_starts)]
    return iterate(job, job.estimator.init(job, starts), job.options.max_iter)


def _starts(job: Job, k: int, n_starts: int) -> list[Start]:
    if isinstance(job.options.init, tuple):
        return [Start(k, np.array(job.options.init, np.int32))]
    rng = generator(job.options.seed, Purpose.RANDOM_STARTS, k)
    n_starts = min(n_starts, 1) if k == 1 else n_starts
    return [Start(k, random_labels(job.n_nodes, k, rng)) for _ in range(n_starts)]
