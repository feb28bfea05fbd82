"""The report's tables of the shares and parameters between clusters."""

from typing import Any

import numpy as np

from mdsbm_jax.errors import printable
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.plots.grids import estimated_blocks
from mdsbm_jax.results.analysis import shares
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import busiest_layers, is_incoming
from mdsbm_jax.results.fit import Fit

_VALUES_EMBEDDED = 300_000  # layers times K^2 times quantities; more make the page slow to open
_PARTNERS = 4  # named for each cluster where a matrix would be too wide


def mean_flows(fit: Fit) -> list[dict[str, Any]]:
    """For each direction, the shares averaged over the layers in which a cluster has edges."""
    incoming = np.array([is_incoming(fit, s) for s in range(len(fit.layers))])
    means = []
    for way in np.unique(incoming):
        mean, lift = shares.mean_flows(fit, incoming == way)
        others = np.argsort(np.diag(np.full(len(mean), 2.0)) - mean, axis=1, kind="stable")
        means.append(
            {
                "incoming": bool(way),
                "shares": mean.tolist(),
                "lifts": lift if lift is None else _rounded(lift, digits=17),
                "partners": others[:, : min(_PARTNERS, len(mean) - 1)].tolist(),
            }
        )
    return means


def layer_blocks(fit: Fit, order: Indices) -> list[dict[str, Any]]:
    """V, P, A and any lift of as many layers as there is room for, for the page's script.

    Rows and columns are the occupied clusters, as they come in `order`.
    """
    kept = order[np.isin(order, fit.labels)]
    grid = np.ix_(kept, kept)
    blocks = {"V": fit.cluster_shares().round(3), **estimated_blocks(fit)}  # V as it is shown
    return [
        {
            "name": printable(fit.layers[s]),
            "incoming": is_incoming(fit, s),
            **{name: _rounded(values[s][grid]) for name, values in blocks.items()},
        }
        for s in busiest_layers(fit, _VALUES_EMBEDDED // (len(blocks) * len(kept) ** 2))
    ]


def _rounded(matrix: Floats, digits: int = 3) -> list[list[float | None]]:
    """Return a matrix as lists, rounded to significant digits, with None in place of NaN."""
    return [[float(f"{x:.{digits}g}") if x == x else None for x in row] for row in matrix.tolist()]
