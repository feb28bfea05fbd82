"""Making a network ready for a fit: its model, its data on the devices, and its checkpoint."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict

import numpy as np

from mdsbm_jax._version import __version__
from mdsbm_jax.errors import InputError
from mdsbm_jax.inference.estimator import Job, Problem, estimator_for
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.checkpoint import Checkpoint, Journal
from mdsbm_jax.runtime.placement import Site
from mdsbm_jax.runtime.runner import Runner


@contextmanager
def job_for(
    network: Multiplex,
    options: Options,
    ks: Sequence[int] | None,
    criterion: str,
    site: Site,
    checkpoint: str | os.PathLike[str] | None,
    tracks: bool,
) -> Iterator[Job]:
    """The job for some K, or for a surplus of clusters. If it `tracks`, labels may change."""
    estimator = estimator_for(options, tracks)
    problem = estimator.prepare(network, options, site)._replace(is_explored=not ks)
    wanted = ks or f"until the {criterion} peaks"
    if not site.hosts.agree((wanted, checkpoint is None)):
        raise InputError("The processes differ in K or in the checkpoint. Give all the same.")
    journal = Journal()
    if checkpoint is not None:
        journal = Checkpoint(checkpoint, _identity(problem, options, wanted), site.hosts)
    width = min(problem.surplus, len(network.nodes))
    if ks:
        width = ks[-1]
        if options.init == "search" and problem.spare and width > 1:
            width = 4 * -(-(width + problem.spare) // 4)  # which vectorises well
    with closing(Runner(problem.data, problem.placement, journal, problem.is_small)) as runner:
        try:
            yield Job(estimator, problem, runner, options, max(width, problem.free_width))
        finally:
            journal.flush()


def _identity(problem: Problem, options: Options, wanted: object) -> dict[str, object]:
    """All that the work in a checkpoint depends on."""
    digest = hashlib.sha256(repr((problem.observed.nodes, problem.observed.layers)).encode())
    for array in (*problem.fingerprint, *(problem.observed.unknown or ())):
        digest.update(np.ascontiguousarray(array).data)
    return {
        "data": digest.hexdigest(),
        "values of K": wanted,
        "package version": __version__,
        "way of holding the network, which follows `shard`": problem.store,
        "kind of device": problem.placement.on_cpu,
        **asdict(options),
        "covariates": options.covariates or None,  # as in a checkpoint that lacks the option
    }
