"""A fit as data frames, which are also its CSV files."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.edges import require_dense
from mdsbm_jax.network.layer_table import LayerTable
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import Estimates, as_in_the_network, model_of, observed_of

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 1_000_000  # of nodes in layers that a table spells out, if most of them are absent
_CELL_BYTES = 24  # that a number or a name takes while a data frame is made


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
    """One row for every node and layer, by node."""
    tables, n, n_layers = _size_tables(fit), len(fit.nodes), len(fit.layers)
    advice = (
        "Read sizes.csv instead, which `report.write_folder` and --out write: in a long table it "
        "leaves out the nodes that are absent from a layer."
    )
    shape = n * n_layers, 3 + len(tables)
    require_dense(shape, _CELL_BYTES, "The sizes of all nodes in all layers", advice)
    node, layer = np.indices((n, n_layers)).reshape(2, -1)
    return _sizes(fit, node, layer, {name: x[:].T.ravel() for name, x in tables.items()})


def of_written_sizes(fit: Estimates) -> "pd.DataFrame":
    """The rows of `of_sizes` that go into a file, which are all unless `written_rows` says less."""
    if (rows := written_rows(fit, _MOST_ROWS)) is None:
        return of_sizes(fit)
    layer, node = rows
    order = np.argsort(node, kind="stable")
    columns = {name: table.values[order] for name, table in _size_tables(fit).items()}
    return _sizes(fit, node[order], layer[order], columns)


def written_rows(fit: Estimates, most: int) -> tuple[Any, Any] | None:
    """The layer and the node of each stored row, if S n is above `most`. Otherwise None."""
    rows = observed_of(fit).rows
    n_layers, n = rows.shape
    return None if rows.listed is None or n_layers * n <= most else np.divmod(rows.listed, n)


def _size_tables(fit: Estimates) -> dict[str, LayerTable]:
    if not (values := model_of(fit).node_values(fit)):
        raise InputError(
            f"This fit is of the {model_of(fit).name} model, which has no sizes. Fit with "
            "size_corrected=True."
        )
    observed = observed_of(fit)
    sent, received = as_in_the_network(fit, observed.out_degree, observed.in_degree)
    return values | {"edges_out": sent, "edges_in": received}


def _sizes(fit: Estimates, node: Any, layer: Any, columns: dict[str, Any]) -> "pd.DataFrame":
    keys = {
        "node": named(fit.nodes, node),
        "cluster": fit.labels[node],
        "layer": named(fit.layers, layer),
    }
    return frame(keys | columns)
