"""Networks drawn from either model, and the paper's eight simulation scenarios."""

import json
from importlib.resources import files
from itertools import product
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, in_bytes
from mdsbm_jax.models.sized.drawing import Receivers, draw_pair_by_pair
from mdsbm_jax.network.arrays import NO_EDGES, names
from mdsbm_jax.network.attributes import Attributes, Column
from mdsbm_jax.network.edges import Edges, require_dense
from mdsbm_jax.network.multiplex import Multiplex, adopt, attributes_of, described
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.tensor import tiles
from mdsbm_jax.network.timeline import ONLY_KIND, Timeline, named_in_order
from mdsbm_jax.results.blocks import Floats, log_gamma_draws
from mdsbm_jax.results.options import whole_number

_SMALLEST = np.finfo(np.float64).tiny

_COMMON, _OWN = 0.8, 0.6  # a node's sizes share 64% of their variance, in every layer
_CAPACITY_SPREAD = 2.0  # of the log of the factor on all that a node sends
_WIDEST_SPREAD = 10.0  # at which sizes already span twenty powers of ten
_SIDE, _STEEPEST = 1000.0, 10.0  # of the square, and the largest coefficient of a distance
_MOVE_PROBABILITY = 0.05
_LOG_RANGE = 708.0  # of normal float64 numbers
_EDGE_BYTES = 60  # at the peak of drawing
_DRAWS = 2**21  # edges and rates handled at a time


class Scenario(NamedTuple):
    """The parameters of a simulation scenario, which are the first arguments of `simulate`.

    Attributes:
        n: the number of nodes.
        connectivity: (S, K, K), P, the probability of an edge between two clusters.
        concentration: (S, K, K), A, the Dirichlet concentration of such an edge.
    """

    n: int
    connectivity: NDArray[np.float64]
    concentration: NDArray[np.float64]


class _Square(NamedTuple):
    """Nodes on a square, and the coefficients of the log of the distance between them."""

    points: Floats  # (2, n)
    of_ties: float
    of_weights: float

    def log_distances(self, source: Indices, target: Indices) -> Floats:
        """They are 0 at half the square's side."""
        apart = np.hypot(*(axis[source] - axis[target] for axis in self.points))
        return np.log(np.maximum(2 * apart / _SIDE, 1e-12))


def scenario(number: int) -> Scenario:
    """Return the parameters of one of the scenarios of Promskaia, O'Hagan and Fop.

    Args:
        number: the scenario's number in the paper, from 1 to 8.

    >>> from mdsbm_jax import simulate
    >>> net, labels = simulate(*scenario(8), seed=1)
    >>> net.weights.shape
    (4, 100, 100)
    """
    known = json.loads(files(__package__).joinpath("scenarios.json").read_text(encoding="utf-8"))
    if str(number) not in known:
        raise InputError(f"There is no scenario {number!r}. Give a number from 1 to {len(known)}.")
    entry = known[str(number)]
    return Scenario(entry["n"], np.array(entry["connectivity"]), np.array(entry["concentration"]))


def simulate(
    n: int,
    connectivity: ArrayLike,
    concentration: ArrayLike,
    proportions: ArrayLike | None = None,
    seed: int = 0,
    *,
    size_spread: float | tuple[float, float] | None = None,
    block_weight: ArrayLike | None = None,
    distance: tuple[float, float] | None = None,
    periods: int | None = None,
    move_probability: float | None = None,
) -> tuple[Multiplex, NDArray[np.int64]]:
    """Draw a network of raw Gamma(A, 1) weights, and return it with its true labels.

    Args:
        n: the number of nodes.
        connectivity: P, (S, K, K) or (K, K), with the sending clusters in rows.
        concentration: A, with the same shape.
        proportions: the chance of each cluster. The default is equal chances.
        seed: the same seed gives the same network.
        size_spread: draw from the size-corrected model, as edges. It is the standard deviation
            of the nodes' log sizes: one number, or one for making and getting ties and one for
            their pull. `connectivity` is then the chance of an edge between nodes of size 1.
        block_weight: with `size_spread`, the mean weight of an edge in each block, shaped like
            `concentration`, which is the default.
        distance: the coefficients of log distance for the ties and for the weights, such as
            (-1.5, -1). The nodes then lie uniformly on a square of side 1,000, whatever their
            clusters, and the network has their `x` and `y` as its node table. The blocks are those
            of two nodes 500 apart. It implies the size-corrected model, and takes time n^2.
        periods: draw all the layers in each of this many periods, for `track`. The labels are then
            (periods, n), also where a node happens to have no edge. The blocks stay the same, and
            a node keeps most of its size. It implies the size-corrected model.
        move_probability: with `periods`, a node's chance of moving in each period after the first,
            to any other cluster alike. The default is 0.05.

    A weight too small for float64 is raised to the smallest normal number, 2.2e-308, so that a
    tiny concentration never loses an edge.

    >>> net, labels = simulate(30, [[0.9, 0.2], [0.2, 0.9]], [[2.0, 0.5], [0.5, 2.0]])
    >>> net.weights.shape, labels.shape
    ((1, 30, 30), (30,))
    >>> net, labels = simulate(30, [[0.9, 0.2], [0.2, 0.9]], [[2.0, 0.5], [0.5, 2.0]], periods=3)
    >>> net.periods, labels.shape
    (('0', '1', '2'), (3, 30))
    """
    n = whole_number("n", n, 2)
    chance = _block_array(connectivity, "connectivity")
    shape = _block_array(concentration, "concentration")
    if chance.shape != shape.shape:
        raise InputError(
            f"connectivity has shape {chance.shape} and concentration {shape.shape}. "
            "Give them the same shape."
        )
    if not ((chance >= 0) & (chance <= 1)).all():
        raise InputError("connectivity holds probabilities: give values from 0 to 1.")
    if not ((shape > 0) & np.isfinite(shape)).all():
        raise InputError("concentration must be finite and above 0 everywhere.")
    n_layers, n_clusters, _ = chance.shape
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    labels = rng.choice(n_clusters, size=n, p=_proportions(proportions, n_clusters))
    if periods is not None:
        n_periods = whole_number("periods", periods, 1)
        _require_room(n_periods * _typical_edges(labels, chance).sum())
        labels = _paths(rng, labels, n_clusters, n_periods, move_probability)
    elif move_probability is not None:
        raise InputError("Nodes can only move between periods. Give periods (--periods) too.")
    if size_spread is not None or distance is not None or periods is not None:
        mean = shape if block_weight is None else _block_array(block_weight, "block_weight")
        if mean.shape != shape.shape or not ((mean > 0) & np.isfinite(mean)).all():
            raise InputError("block_weight must have the shape of concentration, and be above 0.")
        spread = 0 if size_spread is None else size_spread
        square = (
            None if distance is None else _Square(rng.uniform(0, _SIDE, (2, n)), *_slopes(distance))
        )
        return _draw_sized(rng, labels, chance, shape, mean, spread, square), labels
    if block_weight is not None:
        raise InputError("block_weight is part of the size-corrected model. Give size_spread too.")
    instead = "Give a smaller n, or size_spread (0 for equal sizes) to draw a list of edges."
    require_dense((n_layers, n, n), 8, "The weights", instead)
    weights = np.zeros((n_layers, n, n))
    for layer, span in tiles(n_layers, n):
        rows = weights[layer, span]
        edges = rng.random(rows.shape) < chance[layer][labels[span]][:, labels]
        np.fill_diagonal(edges[:, span], False)
        senders, receivers = np.nonzero(edges)
        draws = rng.standard_gamma(shape[layer, labels[span][senders], labels[receivers]])
        rows[senders, receivers] = np.maximum(draws, _SMALLEST)
    return Multiplex(weights), labels


def _block_array(values: ArrayLike, name: str) -> NDArray[np.float64]:
    array = np.asarray(values, dtype=np.float64)
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2] or array.size == 0:
        raise InputError(f"{name} has shape {array.shape}. Give it as (S, K, K) or (K, K).")
    return array.reshape((-1, *array.shape[-2:]))


def _proportions(values: ArrayLike | None, n_clusters: int) -> NDArray[np.float64]:
    if values is None:
        return np.full(n_clusters, 1 / n_clusters)
    shares = np.asarray(values, dtype=np.float64)
    if shares.shape != (n_clusters,) or not (shares >= 0).all() or abs(shares.sum() - 1) > 1e-6:
        raise InputError(
            f"proportions is {shares.tolist()}. Give {n_clusters} numbers, one for each cluster, "
            "that are not negative and sum to 1."
        )
    return shares / shares.sum()


def _paths(
    rng: np.random.Generator, first: Indices, n_clusters: int, n_periods: int, given: object
) -> NDArray[np.int64]:
    """(periods, n): a Markov chain for each node, from its first label."""
    chance = _MOVE_PROBABILITY if given is None else given
    if not isinstance(chance, Real) or not 0 <= float(chance) <= 1:
        raise InputError(f"move_probability is {given!r}. Give a number from 0 to 1, such as 0.05.")
    shape = n_periods - 1, len(first)
    steps = rng.integers(1, max(n_clusters, 2), shape) * (rng.random(shape) < float(chance))
    return np.cumsum(np.vstack([first, steps]), axis=0) % n_clusters


def _typical_edges(labels: Indices, chance: Floats) -> Floats:
    """The edges that each layer would have among nodes of size 1."""
    members = np.bincount(labels, minlength=chance.shape[1])
    return np.asarray(members @ chance @ members)


def _draw_sized(
    rng: np.random.Generator,
    all_labels: NDArray[np.int64],
    chance: Floats,
    concentration: Floats,
    block_weight: Floats,
    size_spread: object,
    square: _Square | None,
) -> Multiplex:
    """Draw from the size-corrected model, in time and memory proportional to the edges.

    The labels are (n,) or (periods, n), and the parameters (S, K, K). The nodes' sizes are
    lognormal with a mean of 1.
    """
    by_period = np.atleast_2d(all_labels)
    n_periods, n, (n_layers, k, _) = len(by_period), len(by_period[0]), chance.shape
    spreads = _spreads(size_spread)[[0, 0, 1], None]
    typical_edges = _typical_edges(by_period[0], chance)
    _require_room(typical_edges.sum())
    with np.errstate(divide="ignore"):
        rate = -np.log1p(-chance)
    common, found = rng.standard_normal(n), []
    for place, (labels, layer) in enumerate(product(by_period, range(n_layers))):
        logs = spreads * (_COMMON * common + _OWN * rng.standard_normal((3, n))) - spreads**2 / 2
        sending, receiving, log_pull = np.exp(logs[0]), np.exp(logs[1]), logs[2]
        capacity = _CAPACITY_SPREAD * rng.standard_normal(n)
        receivers = Receivers(labels, receiving, k)
        n_pieces = 1 + int(typical_edges[layer] + n * (k if square is None else n)) // _DRAWS
        for senders in np.array_split(np.arange(n), n_pieces):
            rates = sending[senders, None] * rate[layer, labels[senders]]
            if square is None:
                rows, target = receivers.draw(rng, senders, rates)
            else:
                far = square.log_distances(senders[:, None], np.arange(n))
                by_pair = rates[:, labels] * receiving * np.exp(square.of_ties * far)
                rows, target = next(draw_pair_by_pair(rng, senders, by_pair, 1))
            source = senders[rows]
            block = layer, labels[source], labels[target]
            weight = log_gamma_draws(rng, concentration[block])
            weight += np.log(block_weight[block] / concentration[block])
            weight += capacity[source] + log_pull[target]
            if square is not None:
                weight += square.of_weights * square.log_distances(source, target)
            ends = np.array([np.full(len(rows), place), source, target], dtype=np.int32)
            found.append((*ends, np.exp(np.clip(weight, -_LOG_RANGE, _LOG_RANGE))))
    layers, source, target, weight = map(np.concatenate, zip(*found, strict=True))
    del found
    if not len(weight):
        raise InputError(NO_EDGES)
    layer_names, timeline = _layers(n_layers, n_periods if all_labels.ndim == 2 else None)
    net = adopt(Edges(names(None, n, "node"), layer_names, layers, source, target, weight))
    if square is None:
        return described(net, attributes_of(net), timeline)
    x, y = map(Column, square.points)
    return described(net, Attributes({"x": x, "y": y}, position=("x", "y")), timeline)


def _layers(n_layers: int, n_periods: int | None) -> tuple[tuple[str, ...], Timeline | None]:
    """The names of all the layers, and their periods if there are any."""
    kinds = names(None, n_layers, "layer")
    if n_periods is None:
        return kinds, None
    periods, kinds = names(None, n_periods, "period"), kinds if n_layers > 1 else (ONLY_KIND,)
    named, timeline = named_in_order(product(periods, kinds), periods, kinds)
    return tuple(named.values()), timeline


def _slopes(given: object) -> list[float]:
    try:
        slopes = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        slopes = np.zeros(0)
    if slopes.shape != (2,) or not (np.abs(slopes) <= _STEEPEST).all():
        raise InputError(
            f"distance is {given!r}. Give two numbers from {-_STEEPEST:g} to {_STEEPEST:g}, for "
            "the ties and for the weights, such as (-1.5, -1)."
        )
    return slopes.tolist()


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
            f"About {n_edges:,.0f} edges would take {in_bytes(n_edges * _EDGE_BYTES)} to draw, and "
            f"{in_bytes(free)} of memory is available. Give a smaller n, or a lower connectivity."
        )
