"""From the winning run to a `Fit`: padding off, rows matched to labels, clusters in order."""

from itertools import permutations

import numpy as np

from mdsbm_jax._version import __version__
from mdsbm_jax.constants import MAX_CONCENTRATION, MIN_CONCENTRATION
from mdsbm_jax.errors import InputError, count
from mdsbm_jax.inference.state import Run, one_hot
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.options import Options


def to_fit(run: Run, n_starts: int, observed: Observed, options: Options, device: str) -> Fit:
    k = run.n_clusters
    if run.value == -np.inf:
        raise InputError(
            f"Every run at K = {k} ended in a value that is not finite. "
            "Try dtype float64, the solver 'newton', or other starts."
        )
    z = run.responsibilities[:k]
    columns = np.arange(k) if isinstance(options.init, tuple) else _largest_first(run.labels, k)
    rows = columns
    if options.objective == "hybrid" and len(run.trace) > 1:
        rows = _row_of_label(z, run.labels)[columns]
    labels = np.argsort(columns)[run.labels]
    proportions, connectivity, concentration = (np.asarray(x) for x in run.params)
    concentration = concentration[:, rows][:, :, columns]
    at_bound = int(
        np.sum((concentration >= MAX_CONCENTRATION) | (concentration <= MIN_CONCENTRATION))
    )
    return Fit(
        labels=labels.astype(np.int64),
        responsibilities=np.ascontiguousarray(z[rows].T),
        proportions=proportions[rows],
        connectivity=np.ascontiguousarray(connectivity[:, rows][:, :, columns]),
        concentration=np.ascontiguousarray(concentration),
        hybrid_log_likelihood=run.hybrid,
        complete_log_likelihood=run.complete if options.objective == "hybrid" else run.joint,
        trace=np.array(run.trace),
        converged=run.converged,
        n_starts=n_starts,
        n_best=run.copies,
        at_bound=at_bound,
        warnings=(*observed.warnings, *_warnings(run, at_bound, options)),
        options=options,
        device=device,
        version=__version__,
        _observed=observed,
    )


def _row_of_label(z: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`hybrid` does not change when rows are permuted, so a run ends with them in any order."""
    k = len(z)
    overlap = (one_hot(labels, k) @ z.T).round(9)  # so that noise does not decide a tie
    if k <= 7:  # trying every order is far quicker than importing SciPy
        orders = np.array(list(permutations(range(k))))
        return orders[overlap[np.arange(k), orders].sum(axis=1).round(9).argmax()]
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(overlap, maximize=True)[1]


def _largest_first(labels: np.ndarray, k: int) -> np.ndarray:
    """Clusters by falling size; those of one size by their first node."""
    members = one_hot(labels, k)
    return np.lexsort((members.argmax(axis=1), -members.sum(axis=1)))


def _warnings(run: Run, at_bound: int, options: Options) -> list[str]:
    found, k = [], run.n_clusters
    if (occupied := len(np.unique(run.labels))) < k:
        found.append(
            f"Only {occupied} of the {k} clusters requested hold a node. The criteria are still "
            f"penalised for {k}; consider a smaller K."
        )
    if not run.converged and options.max_iter > 0:
        cycles = ", but the hybrid iteration can cycle" if options.objective == "hybrid" else ""
        found.append(
            f"The run at K = {k} did not converge in {count(options.max_iter, 'iteration')}. "
            f"A higher max_iter may help{cycles}."
        )
    if at_bound:
        found.append(
            f"At K = {k}, {count(at_bound, 'concentration')} stopped at a bound "
            f"({MIN_CONCENTRATION:g} or {MAX_CONCENTRATION:g}). Equal shares or a very small "
            "cluster do this, and it inflates the likelihood."
        )
    return found
