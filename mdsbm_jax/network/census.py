"""Counts of a network's edges, weight and senders, made without copying its tensor."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import count, some
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.layer_table import LayerTable, marked
from mdsbm_jax.network.tensor import TILE_CELLS, Tensor, tiles


class Census(NamedTuple):
    """The edges and the total weight of each layer, and which nodes send anything in it."""

    nodes: tuple[str, ...]
    edges: NDArray[np.int64]  # (S,)
    weight: NDArray[Any]  # (S,)
    sends: LayerTable
    unknown: int = 0  # pairs

    @property
    def silent(self) -> list[str]:
        """The nodes that send nothing in any layer."""
        return [self.nodes[i] for i in np.flatnonzero(self.sends.sum(axis=0) == 0)]

    @property
    def total_weight(self) -> float:
        return sum(self.weight.tolist())

    def size(self) -> str:
        """Return a phrase with the numbers of nodes, layers and edges, and the total weight."""
        return (
            f"{count(len(self.nodes), 'node')}, {count(len(self.edges), 'layer')}, "
            f"{count(int(self.edges.sum()), 'edge')}, total weight {self.total_weight:,.14g}"
            + (f", {count(self.unknown, 'unknown pair')}" if self.unknown else "")
        )

    def silence(self) -> str:
        """Return a sentence on the nodes that send nothing."""
        silent = self.silent
        partly = int(np.count_nonzero(self.sends.sum(axis=0) < len(self.edges))) - len(silent)
        return (
            f"Nodes that send nothing: {len(silent):,}"
            + (f" ({some(silent)})." if silent else ".")
            + (f" In some layers only: {partly:,}." if partly else "")
        )


def census(net: Tensor | Edges, checked: bool = False) -> Census:
    """Count a network. `Edges` must be summed. A tensor is validated unless `checked` is true."""
    n_layers, n, _ = net.shape
    edges, weight = np.zeros(n_layers, dtype=np.int64), np.zeros(n_layers)
    if isinstance(net, Edges):
        step = max(TILE_CELLS, n_layers)
        for part in (slice(i, i + step) for i in range(0, len(net.weight), step)):
            layers = net.layer[part].astype(np.intp)
            edges += np.bincount(layers, minlength=n_layers)
            with np.errstate(over="ignore"):
                weight += np.bincount(layers, net.weight[part], n_layers)
        unknown = 0 if net.unknown is None else len(net.unknown.layer)
        senders = marked((n_layers, n), [(net.layer, net.source)])
        return Census(net.nodes, edges, weight, senders, unknown)
    sends = np.zeros((n_layers, n), dtype=bool)
    with np.errstate(over="ignore"):
        for layer, span in tiles(n_layers, n):
            rows = net.weights[layer, span] if checked else net.rows(layer, span)
            sent = rows.sum(axis=1, dtype=np.float64)
            sends[layer, span] = sent > 0
            edges[layer] += np.count_nonzero(rows > 0)
            weight[layer] += sent.sum()
    unknown = 0 if net.unknown is None else int(np.count_nonzero(net.unknown))
    return Census(net.nodes, edges, weight, LayerTable.whole(sends), unknown)
