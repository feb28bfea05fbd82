"""A fit as data frames, which are also its CSV files."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.models.sized.sizes import bounded_exp
from mdsbm_jax.results.analysis.shares import cluster_shares
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import Estimates, is_incoming, observed_of, sizes_of

if TYPE_CHECKING:
    import pandas as pd


def frame(columns: Mapping[str, Any] | list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)


def named(names: tuple[str, ...], positions: Any) -> Any:
    """The names at some positions, as a column."""
    return np.array(names, dtype=object)[positions]


def membership(nodes: tuple[str, ...], labels: Any, chances: Floats) -> "pd.DataFrame":
    probabilities = {f"probability_{k}": z for k, z in enumerate(chances.T)}
    return frame({"node": nodes, "cluster": labels, **probabilities})


def block_values(fit: Estimates) -> dict[str, Floats]:
    """Each (S, K, K) array of a fit, by the name of its column."""
    values = {
        "connectivity": fit.connectivity,
        "concentration": fit.concentration,
        "share": cluster_shares(fit),
    }
    if (sizes := sizes_of(fit)) is not None:
        weight = bounded_exp(sizes.log_block_weight)
        values |= {"lift": sizes.lift, "rate": sizes.rate, "block_weight": weight}
    return values


def size_values(fit: Estimates) -> dict[str, Floats]:
    """Each (S, n) array of a size-corrected fit, by the name of its column."""
    if (sizes := sizes_of(fit)) is None:
        raise InputError(
            "This fit is of the paper's model, which has no sizes. Fit with size_corrected=True."
        )
    sending, receiving = _as_in_the_network(fit, sizes.sending, sizes.receiving)
    return {"sending": sending, "receiving": receiving, "pull": bounded_exp(sizes.log_pull)}


def _as_in_the_network(fit: Estimates, rows: Any, columns: Any) -> tuple[Any, Any]:
    """Two (S, n) arrays as those of senders and receivers: an incoming layer's rows receive."""
    incoming = np.array([[is_incoming(fit, s)] for s in range(len(fit.layers))])
    return np.where(incoming, columns, rows), np.where(incoming, rows, columns)


def of_blocks(fit: Estimates) -> "pd.DataFrame":
    layer, sender, receiver = np.indices(fit.connectivity.shape).reshape(3, -1)
    keys = {"layer": named(fit.layers, layer), "from_cluster": sender, "to_cluster": receiver}
    return frame(keys | {name: array.ravel() for name, array in block_values(fit).items()})


def of_sizes(fit: Estimates) -> "pd.DataFrame":
    observed = observed_of(fit)
    sent, received = _as_in_the_network(fit, observed.out_degree, observed.in_degree)
    values = size_values(fit) | {"edges_out": sent, "edges_in": received}
    node, layer = np.indices((len(fit.nodes), len(fit.layers))).reshape(2, -1)
    keys = {
        "node": named(fit.nodes, node),
        "cluster": fit.labels[node],
        "layer": named(fit.layers, layer),
    }
    return frame(keys | {name: array.T.ravel() for name, array in values.items()})
