"""From what inference found to a `Fit`, with readable sizes and the warnings that it calls for."""

from dataclasses import replace
from typing import Any

from mdsbm_jax.models.paper.diagnostics import doubts
from mdsbm_jax.models.sized.sizes import Terms, readable
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.results.blocks import block_edges, block_pairs, ratio
from mdsbm_jax.results.fit import Fit


def make_fit(
    observed: Observed, *, terms: Terms | None = None, edges: Edges | None = None, **values: Any
) -> Fit:
    """A `Fit` of the observed network. `values` are its public fields.

    The size-corrected model gives its `terms` and the `edges` that were observed, and needs no
    `connectivity`: that is each block's edges over its known pairs.
    """
    if terms is not None:
        assert edges is not None
        labels, k = values["labels"], len(values["proportions"])
        counts = block_edges(observed, labels, k)
        values["connectivity"] = ratio(counts, block_pairs(observed, labels, k))
        values["_sizes"] = readable(terms, labels, edges, counts)
    fit = Fit(_observed=observed, **values)
    return replace(fit, warnings=(*fit.warnings, *doubts(fit)))
