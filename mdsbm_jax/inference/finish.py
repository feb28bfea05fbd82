"""What every model does to turn its winning run into a `Fit`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax._version import __version__
from mdsbm_jax.constants import MAX_CONCENTRATION, MIN_CONCENTRATION
from mdsbm_jax.errors import count
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.search.consensus import cluster_agreement
from mdsbm_jax.inference.state import Floats, Run, Winner, first_members
from mdsbm_jax.results.fit import Fit, new_fit


def cluster_order(job: Job, run: Run) -> NDArray[np.intp]:
    """The clusters by falling size, and then by their first node. Given labels keep their order."""
    k = run.n_clusters
    if isinstance(job.options.init, tuple):
        return np.arange(k)
    return np.lexsort((first_members(run.labels, k), -np.bincount(run.labels, minlength=k)))


def final_labels(job: Job, run: Run) -> NDArray[np.int64]:
    """The run's labels, with the clusters numbered in `cluster_order`."""
    return np.argsort(cluster_order(job, run))[run.labels].astype(np.int64)


def to_fit(job: Job, winner: Winner, concentration: Floats, caveat: str = "", **values: Any) -> Fit:
    """Make the `Fit`. `values` are the fields that the model supplies, in `cluster_order`, and
    `caveat` ends the warning that a run did not converge.
    """
    at_bound = int(
        np.sum((concentration >= MAX_CONCENTRATION) | (concentration <= MIN_CONCENTRATION))
    )
    run, observed = winner.run, job.problem.observed
    values.setdefault("labels", final_labels(job, run))
    values.setdefault("n_starts", len(winner.votes))
    return new_fit(
        observed,
        concentration=np.ascontiguousarray(concentration),
        trace=np.array(run.trace),
        converged=run.converged,
        n_best=winner.n_best,
        search_spread=winner.spread,
        repeatability=_repeatability(job, winner),
        at_bound=at_bound,
        warnings=(*observed.warnings, *_warnings(run, at_bound, job.options.max_iter, caveat)),
        options=job.options,
        device=job.problem.placement.describe(),
        version=__version__,
        **values,
    )


def _repeatability(job: Job, winner: Winner) -> Floats | None:
    if len(winner.votes) < 2:
        return None
    return cluster_agreement(winner.votes, final_labels(job, winner.run), winner.run.n_clusters)


def _warnings(run: Run, at_bound: int, max_iter: int, caveat: str) -> list[str]:
    found, k = [], run.n_clusters
    if (occupied := len(np.unique(run.labels))) < k:
        found.append(
            f"Only {occupied} of the {k} clusters requested hold a node. The criteria are still "
            f"penalised for {k}; consider a smaller K."
        )
    if not run.converged and len(run.trace) <= max_iter:
        found.append(f"The run at K = {k} was stopped before it converged.")
    elif not run.converged and max_iter > 0:
        found.append(
            f"The run at K = {k} did not converge in {count(max_iter, 'iteration')}. "
            f"A higher max_iter may help{caveat}."
        )
    if at_bound:
        found.append(
            f"At K = {k}, {count(at_bound, 'concentration')} stopped at a bound "
            f"({MIN_CONCENTRATION:g} or {MAX_CONCENTRATION:g}). Equal shares or a very small "
            "cluster do this, and it inflates the likelihood."
        )
    return found
