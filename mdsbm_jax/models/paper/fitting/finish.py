"""From the winning run to a `Fit`: padding off, rows matched to labels, clusters in order."""

from itertools import permutations

import numpy as np

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.finish import cluster_order, to_fit
from mdsbm_jax.inference.state import Floats, Run, one_hot
from mdsbm_jax.models.paper.fitting import sweeping
from mdsbm_jax.results.fit import Fit

_MOST_ORDERED = 7  # clusters for which trying every order is far quicker than importing SciPy


def hybrid_fit(job: Job, run: Run, n_starts: int) -> Fit:
    z = run.state.responsibilities[: run.n_clusters]
    rows = _row_of_label(z, run.labels) if len(run.trace) > 1 else np.arange(len(z))
    caveat = ", but the hybrid iteration can cycle"
    return _fit(job, run, n_starts, z, rows, float(run.state.complete), caveat)


def complete_fit(job: Job, run: Run, n_starts: int) -> Fit:
    """A node's chances are given the other labels, and use what it receives too."""
    chances = sweeping.screen(job, [run])[0].chances
    return _fit(job, run, n_starts, chances, np.arange(run.n_clusters), run.joint, "")


def _fit(
    job: Job,
    run: Run,
    n_starts: int,
    z: Floats,
    row_of_label: np.ndarray,
    complete: float,
    caveat: str,
) -> Fit:
    params, columns = run.state.params, cluster_order(job, run)
    rows = row_of_label[columns]
    return to_fit(
        job,
        run,
        n_starts,
        params.concentration[:, rows][:, :, columns],
        caveat,
        responsibilities=np.ascontiguousarray(z[rows].T),
        proportions=params.proportions[rows],
        connectivity=np.ascontiguousarray(params.connectivity[:, rows][:, :, columns]),
        hybrid_log_likelihood=float(run.state.hybrid),
        complete_log_likelihood=complete,
    )


def _row_of_label(z: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`hybrid` does not change when rows are permuted, so a run ends with them in any order."""
    k = len(z)
    overlap = (one_hot(labels, k) @ z.T).round(9)  # so that noise does not decide a tie
    if k <= _MOST_ORDERED:
        orders = np.array(list(permutations(range(k))))
        return orders[overlap[np.arange(k), orders].sum(axis=1).round(9).argmax()]
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(overlap, maximize=True)[1]
