"""What the size-corrected model's criterion takes off its bound."""

import math

from numpy.typing import NDArray

_PER_BLOCK = 1.5  # half of a block's three parameters: its rate, concentration and weight


def penalty(n_nodes: int, edges_by_layer: NDArray, n_clusters: int) -> float:
    """1.5 K^2 S log(edges / S) + (K - 1) / 2 log n."""
    n_layers = len(edges_by_layer)
    mean_edges = max(float(edges_by_layer.sum()) / n_layers, math.e)
    blocks = _PER_BLOCK * n_clusters**2 * n_layers * math.log(mean_edges)
    return blocks + (n_clusters - 1) / 2 * math.log(n_nodes)
