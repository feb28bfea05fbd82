"""What the plots and the report both need to know about a result."""

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.results.estimates import is_incoming as is_incoming
from mdsbm_jax.results.estimates import observed_of
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.options import criterion_for
from mdsbm_jax.results.selection import Selection
from mdsbm_jax.results.validation import Validation


def as_selection(result: Fit | Selection | Validation) -> Selection:
    """A selection as it is, or a fit, or a validation's best, as the only one tried."""
    if isinstance(result, Validation):
        result = result.best
    if isinstance(result, Selection):
        return result
    if not isinstance(result, Fit):
        raise InputError(
            f"Expected a Fit or a Selection, not {type(result).__name__}. Pass what `fit`, "
            "`select` or `load` returned."
        )
    return Selection({result.n_clusters: result}, criterion_for(result.options, None))


def as_fit(result: Fit | Selection | Validation) -> Fit:
    """A fit as it is, or the best of a selection."""
    return as_selection(result).best


def busiest_layers(fit: Fit, limit: int) -> list[int]:
    """The positions of the `limit` layers with most edges, in the network's order."""
    edges = observed_of(fit).out_degree.sum(axis=1)
    return sorted(np.argsort(-edges, kind="stable")[:limit].tolist())
