"""Networks drawn from the size-corrected model, in time and memory proportional to their edges."""

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, size
from mdsbm_jax.models.sized.drawing import Receivers
from mdsbm_jax.network.arrays import NO_EDGES, names
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex, adopt
from mdsbm_jax.results.blocks import Floats, log_gamma_draws

_COMMON, _OWN = 0.8, 0.6  # a node's sizes share 64% of their variance, in every layer
_CAPACITY_SPREAD = 2.0  # of the log of the factor on all that a node sends
_WIDEST_SPREAD = 10.0  # at which sizes already span twenty powers of ten
_LOG_RANGE = 708.0  # of normal float64 numbers
_EDGE_BYTES = 60  # at the peak of drawing
_DRAWS = 2**21  # edges and rates handled at a time


def draw_sized(
    rng: np.random.Generator,
    labels: NDArray[np.int64],
    chance: Floats,
    concentration: Floats,
    block_weight: Floats,
    size_spread: object,
) -> Multiplex:
    """The arrays are (S, K, K). Sizes are lognormal with a mean of 1."""
    n, (n_layers, k, _) = len(labels), chance.shape
    spreads = _spreads(size_spread)[[0, 0, 1], None]
    members = np.bincount(labels, minlength=k)
    typical_edges = members @ chance @ members
    _require_room(typical_edges.sum())
    with np.errstate(divide="ignore"):
        rate = -np.log1p(-chance)
    common, found = rng.standard_normal(n), []
    for layer in range(n_layers):
        logs = spreads * (_COMMON * common + _OWN * rng.standard_normal((3, n))) - spreads**2 / 2
        sending, receiving, log_pull = np.exp(logs[0]), np.exp(logs[1]), logs[2]
        capacity = _CAPACITY_SPREAD * rng.standard_normal(n)
        receivers = Receivers(labels, receiving, k)
        n_pieces = 1 + int(typical_edges[layer] + n * k) // _DRAWS
        for senders in np.array_split(np.arange(n), n_pieces):
            rates = sending[senders, None] * rate[layer, labels[senders]]
            rows, target = receivers.draw(rng, senders, rates)
            source = senders[rows]
            block = layer, labels[source], labels[target]
            weight = log_gamma_draws(rng, concentration[block])
            weight += np.log(block_weight[block] / concentration[block])
            weight += capacity[source] + log_pull[target]
            ends = np.array([np.full(len(rows), layer), source, target], dtype=np.int32)
            found.append((*ends, np.exp(np.clip(weight, -_LOG_RANGE, _LOG_RANGE))))
    layers, source, target, weight = map(np.concatenate, zip(*found, strict=True))
    del found
    if not len(weight):
        raise InputError(NO_EDGES)
    named = names(None, n, "node"), names(None, n_layers, "layer")
    return adopt(Edges(*named, layers, source, target, weight))


def _spreads(given: object) -> Floats:
    try:
        spreads = np.broadcast_to(np.asarray(given, dtype=np.float64), (2,))
    except (TypeError, ValueError):
        spreads = np.full(2, np.nan)
    if isinstance(given, bool) or not ((spreads >= 0) & (spreads <= _WIDEST_SPREAD)).all():
        raise InputError(
            f"size_spread is {given!r}. Give a number from 0 to {_WIDEST_SPREAD:g}, such as 1, or "
            "two: for the ties and for their pull."
        )
    return spreads


def _require_room(n_edges: float) -> None:
    if n_edges > _DRAWS and n_edges * _EDGE_BYTES > (free := memory.available_bytes()):
        raise InputError(
            f"About {n_edges:,.0f} edges would take {size(n_edges * _EDGE_BYTES)} to draw, and "
            f"{size(free)} of memory is available. Give a smaller n, or a lower connectivity."
        )
