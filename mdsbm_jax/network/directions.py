"""A network with the layers that a model sees: what is sent, what is received, or both."""

import numpy as np

from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex, contents, edges_of
from mdsbm_jax.network.pairs import Pairs, distinct


def layer_names(network: Multiplex, direction: str) -> tuple[str, ...]:
    """The model's layers. With "both", all that is sent comes before all that is received."""
    if direction != "both":
        return network.layers
    return tuple(f"{name} ({way})" for way in ("out", "in") for name in network.layers)


def edge_list(network: Multiplex, direction: str) -> Edges:
    """The edges and unknown pairs of the model's layers: int32, by layer, source and target.

    The arrays may be the network's own, which are read-only.
    """
    sent = edges_of(network)
    if direction == "out":
        return sent
    received = sent.transposed()
    if direction == "in":
        return received
    pairs = sent.pairs.followed_by(received.pairs._replace(layer=received.layer + len(sent.layers)))
    weight = np.concatenate([sent.weight, received.weight])
    layers, unknown = layer_names(network, direction), unknown_pairs(network, direction)
    return Edges(network.nodes, layers, *pairs, weight, unknown)


def unknown_pairs(network: Multiplex, direction: str) -> Pairs | None:
    """The unknown pairs of the model's layers, sorted. None if there is none."""
    sent = contents(network).unknown_pairs()
    if sent is None or direction == "out":
        return sent
    n_layers, n, _ = network.shape
    if direction == "in":
        return distinct(sent.reversed(), network.shape)
    received = Pairs(sent.layer + n_layers, sent.target, sent.source)
    return distinct(sent.followed_by(received), (2 * n_layers, n, n))
