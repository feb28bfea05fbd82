"""Iterating a model's `update` until its runs converge, with a search before it or without."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.search.points import random_labels
from mdsbm_jax.inference.search.record import winner_among
from mdsbm_jax.inference.state import Purpose, Run, Start, Vote, Winner, generator

PAPER_STARTS = 5


def iterate(job: Job, runs: Sequence[Run]) -> list[Run]:
    """Go on until each run converges, fails or has had `max_iter` iterations in all."""
    current = list(runs)

    def finished(run: Run) -> bool:
        return run.converged or len(run.trace) > job.options.max_iter or run.value == -np.inf

    while going := [i for i, run in enumerate(current) if not finished(run)]:
        update = partial(job.estimator.update, job, [current[i] for i in going])
        for i, run in zip(going, job.runner.journal.remember(update), strict=True):
            current[i] = run
    return current


def steady(run: Run, tol: float) -> bool:
    """The paper's test: the last relative change is at most `tol`."""
    is_sound = len(run.trace) > 1 and run.value > -np.inf
    return is_sound and abs(run.value - run.trace[-2]) <= tol * abs(run.value)


def plain_winners(job: Job, ks: Sequence[int]) -> list[Winner]:
    """The best run at each K from random starts, as in the paper, or from the given labels."""
    starts = [start for k in ks for start in _plain_starts(job, k)]
    runs = iterate(job, job.estimator.init(job, starts))
    by_k = [[run for run in runs if run.n_clusters == k] for k in ks]
    return [winner_among(own, [vote_of(job, run) for run in own]) for own in by_k]


def vote_of(job: Job, run: Run) -> Vote:
    return Vote(run.labels, run.value, scores=job.estimator.scores(run))


def _plain_starts(job: Job, k: int) -> list[Start]:
    if isinstance(job.options.init, tuple):
        return [Start(k, np.array(job.options.init, np.int32))]
    rng = generator(job.options.seed, Purpose.RANDOM_STARTS, k)
    n_starts = 1 if k == 1 else job.options.n_init or PAPER_STARTS
    return [Start(k, random_labels(job.n_nodes, k, rng)) for _ in range(n_starts)]
