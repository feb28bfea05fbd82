"""Iterating a model's `update` until its runs converge."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.state import Run


def iterate(job: Job, runs: Sequence[Run], max_iter: int, strictness: float = 1) -> list[Run]:
    """Go on until each run converges, fails or has had `max_iter` iterations in all."""
    current, tol = list(runs), job.options.tol / strictness

    def finished(run: Run) -> bool:
        stopped = len(run.trace) > max_iter or run.value == -np.inf
        return stopped or (run.converged and steady(run, tol))

    while going := [i for i, run in enumerate(current) if not finished(run)]:
        update = partial(job.estimator.update, job, [current[i] for i in going])
        for i, run in zip(going, job.runner.journal.remember(update), strict=True):
            current[i] = run
    return current


def steady(run: Run, tol: float) -> bool:
    """The paper's test: the last relative change is at most `tol`."""
    return run.value > -np.inf and abs(run.value - run.trace[-2]) <= tol * abs(run.value)
