"""A fit as data frames, which are also its CSV files."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import Estimates, as_in_the_network, model_of, observed_of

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
    shared = {"connectivity": fit.connectivity, "concentration": fit.concentration}
    return shared | model_of(fit).block_values(fit)


def of_blocks(fit: Estimates) -> "pd.DataFrame":
    layer, sender, receiver = np.indices(fit.connectivity.shape).reshape(3, -1)
    keys = {"layer": named(fit.layers, layer), "from_cluster": sender, "to_cluster": receiver}
    return frame(keys | {name: array.ravel() for name, array in block_values(fit).items()})


def of_sizes(fit: Estimates) -> "pd.DataFrame":
    observed, model = observed_of(fit), model_of(fit)
    if not (values := model.node_values(fit)):
        raise InputError(
            f"This fit is of the {model.name} model, which has no sizes. Fit with "
            "size_corrected=True."
        )
    sent, received = as_in_the_network(fit, observed.out_degree, observed.in_degree)
    values |= {"edges_out": sent, "edges_in": received}
    node, layer = np.indices((len(fit.nodes), len(fit.layers))).reshape(2, -1)
    keys = {
        "node": named(fit.nodes, node),
        "cluster": fit.labels[node],
        "layer": named(fit.layers, layer),
    }
    return frame(keys | {name: array.T.ravel() for name, array in values.items()})
