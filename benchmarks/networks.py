"""Networks that are harder than the paper's, and the score of a partition."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment
from scipy.special import comb

import mdsbm_jax as mdsbm

HARD = ("weights_only", "many_clusters", "unbalanced", "sparse", "one_layer_of_eight")
SIZED = ("hubs", "sized_weights", "roles", "sparse_hubs", "sizes_only")
GRAVITY = ("gravity_only", "hidden_groups", "weights_hide", "returned")
DECAY = -1.5, -1.0  # the coefficients of log distance, for the ties and for the weights
REPEATING = ("directed", "undirected", "returned", "lasting", "complete")


def hard_network(name: str, seed: int) -> tuple[mdsbm.Multiplex, NDArray[np.int64]]:
    """One of `HARD`, with each sender's weights multiplied by a lognormal(0, 2) capacity."""
    rng, identity, proportions = np.random.default_rng([HARD.index(name), seed]), np.eye(4), None
    if name == "weights_only":
        n, chance, shape = 120, np.full((3, 4, 4), 0.4), np.stack([0.7 + 0.45 * identity] * 3)
    elif name == "many_clusters":
        n, chance, shape = 200, *(rng.uniform(*r, (3, 10, 10)) for r in ((0.2, 0.4), (0.6, 1.2)))
    elif name == "unbalanced":
        n, chance, shape = 200, *(rng.uniform(*r, (2, 5, 5)) for r in ((0.2, 0.5), (0.5, 1.5)))
        proportions = [0.6, 0.2, 0.1, 0.05, 0.05]
    elif name == "sparse":
        n, chance = 300, np.stack([0.015 + 0.025 * identity] * 3)
        shape = np.stack([0.5 + identity] * 3)
    else:
        n, chance, shape = 100, np.full((8, 4, 4), 0.3), np.full((8, 4, 4), 0.8)
        chance[0], shape[0] = 0.25 + 0.25 * identity, 0.6 + 0.8 * identity
    network, labels = mdsbm.simulate(n, chance, shape, proportions, seed=int(rng.integers(2**31)))
    return mdsbm.Multiplex(network.weights * rng.lognormal(0, 2, (1, n, 1))), labels


def scenario_8(n: int, seed: int = 0) -> tuple[NDArray[np.floating], NDArray[np.int64]]:
    """Raw weights with the parameters of the paper's scenario 8 (S = 4, K = 5), at any size."""
    network, labels = mdsbm.simulate(n, *mdsbm.datasets.scenario(8)[1:], seed=seed)
    return network.weights, labels


def sized_network(name: str, seed: int) -> tuple[mdsbm.Multiplex, NDArray[np.int64]]:
    """One of `SIZED`, whose nodes differ in size. It does not use the package's own `simulate`."""
    rng, identity = np.random.default_rng([100 + SIZED.index(name), seed]), np.eye(4)
    if name == "hubs":
        n, n_layers, blocks, spread = 300, 3, (0.05 + 0.1 * identity, 0.8, 1 + identity), (1, 1.5)
    elif name == "sized_weights":
        n, n_layers, blocks, spread = 150, 3, (0.5, 0.8, 1 + identity), (0.7, 1.5)
    elif name == "roles":
        blocks = [rng.uniform(*r, (3, 6, 6)) for r in ((0.05, 0.25), (0.5, 1.5), (0.5, 2))]
        n, n_layers, spread = 300, 3, (1, 1.5)
    elif name == "sparse_hubs":
        blocks = 0.003 + 0.015 * np.eye(5), 1, 1 + np.eye(5)
        n, n_layers, spread = 1000, 2, (0.8, 1)
    else:
        n, n_layers, blocks, spread = 200, 3, (0.15, 0.8, np.ones((1, 1))), (1, 1.5)
    k = blocks[2].shape[-1]
    labels = rng.integers(k, size=n)
    rate, shape, mean = (
        np.broadcast_to(x, (n_layers, k, k))[:, labels][..., labels] for x in blocks
    )
    a, b, pull = _sizes(rng, n_layers, n, [spread[0], *spread])
    edges = rng.random(rate.shape) < -np.expm1(-a[:, :, None] * b[:, None] * rate)
    weights = rng.gamma(shape, mean * pull[:, None] / shape) * rng.lognormal(0, 2, (n_layers, n, 1))
    return mdsbm.Multiplex(weights * edges * (1 - np.eye(n))), labels


def gravity_network(name: str, seed: int) -> tuple[mdsbm.Multiplex, NDArray[np.int64]]:
    """One of `GRAVITY`, whose flows fall with distance by `DECAY`, whatever the clusters are.

    In "returned", nine pairs in ten use the same random numbers in both directions.
    """
    rng = np.random.default_rng([500 + GRAVITY.index(name), seed])
    n, k = (150 if name == "weights_hide" else 300), (1 if name == "gravity_only" else 3)
    labels, points = rng.integers(k, size=n), rng.uniform(0, 1000, (n, 2))
    inside = labels[:, None] == labels
    rate, mean = {
        "gravity_only": (0.06, 1),
        "weights_hide": (0.5, 1 + inside),
    }.get(name, (0.05 + 0.05 * inside, 1 + 0.5 * inside))
    far = np.linalg.norm(points[:, None] - points, axis=2) / 500 + np.eye(n)
    a, b, pull = _sizes(rng, 2, n, [0.7, 0.7, 1])
    uniform, gamma = rng.random((2, n, n)), rng.gamma(0.8, 1 / 0.8, (2, n, n))
    if name == "returned":
        copies = np.tril(rng.random((2, n, n)) < 0.9)
        uniform, gamma = (np.where(copies, x.swapaxes(1, 2), x) for x in (uniform, gamma))
    edges = uniform < -np.expm1(-a[:, :, None] * b[:, None] * rate * far ** DECAY[0])
    weights = gamma * mean * pull[:, None] * far ** DECAY[1] * rng.lognormal(0, 2, (2, n, 1))
    places = pd.DataFrame({"node": np.arange(n), "x": points[:, 0], "y": points[:, 1]})
    return mdsbm.read(weights * edges * (1 - np.eye(n)), node_table=places), labels


def large_network(n: int, k: int = 10, seed: int = 0) -> tuple[pd.DataFrame, NDArray[np.int64]]:
    """A table of edges in 3 layers, each from 10 n draws of a sender and a receiver by their sizes.

    30% of the receivers are drawn again from the sender's own cluster, where weights are doubled.
    """
    rng, layers = np.random.default_rng([200, seed]), []
    labels = rng.integers(k, size=n)
    order = np.argsort(labels, kind="stable")
    ends = np.cumsum(np.bincount(labels, minlength=k))
    for layer, (a, b, pull) in enumerate(_sizes(rng, 3, n, [0.8] * 3).swapaxes(0, 1)):
        source = np.repeat(np.arange(n), rng.multinomial(10 * n, a / a.sum()))
        reach = np.cumsum(b[order])
        bounds = np.concatenate([[0], reach[ends - 1]])
        inside = rng.random(10 * n) < 0.3
        low = np.where(inside, bounds[labels[source]], 0)
        high = np.where(inside, bounds[labels[source] + 1], reach[-1])
        target = order[np.minimum(np.searchsorted(reach, rng.uniform(low, high)), n - 1)]
        weight = rng.exponential(pull[target] * (1 + (labels[source] == labels[target])))
        columns = {"source": source, "target": target, "weight": weight, "layer": layer}
        layers.append(pd.DataFrame(columns)[source != target])
    return pd.concat(layers, ignore_index=True), labels


def layered_network(
    n: int, n_layers: int, n_edges: int, k: int = 4, seed: int = 0
) -> tuple[pd.DataFrame, NDArray[np.int64]]:
    """A table of edges that fall in the layers at random, so that most nodes are absent from most.

    Senders are drawn by their sizes, and 70% of their receivers from their own cluster.
    """
    rng, labels = np.random.default_rng([201, seed]), np.arange(n) % k
    sizes = rng.lognormal(0, 0.5, n)
    source, target = rng.choice(n, n_edges, p=sizes / sizes.sum()), rng.integers(n, size=n_edges)
    target = np.where(rng.random(n_edges) < 0.7, target - labels[target] + labels[source], target)
    columns = {"source": source, "target": target % n, "weight": rng.exponential(size=n_edges)}
    frame = pd.DataFrame(columns | {"layer": rng.integers(n_layers, size=n_edges)})
    return frame[frame["source"] != frame["target"]], labels


def _sizes(rng: np.random.Generator, n_layers: int, n: int, spreads: list[float]) -> np.ndarray:
    """Lognormal sizes of mean 1, one set for each spread, that share most of their variance."""
    spread = np.array(spreads)[:, None, None]
    normal = 0.8 * rng.standard_normal(n) + 0.6 * rng.standard_normal((len(spread), n_layers, n))
    return np.exp(spread * normal - spread**2 / 2)


def repeating_network(
    kind: str, seed: int, n_clusters: int = 1, n: int = 200, within: float = 0.12
) -> tuple[mdsbm.Multiplex, NDArray[np.int64]]:
    """One of `REPEATING`: a network whose cells copy one another. With one cluster it is noise.

    Sizes are lognormal(0, 0.5), ties have the rate 0.05 and `within` more inside a planted
    cluster, and weights are exponential. In a "complete" network every pair has an edge, and
    planted clusters have doubled weights. A copied weight is multiplied by a lognormal(0, 0.2).
    """
    rng = np.random.default_rng([300 + REPEATING.index(kind), seed, n_clusters])
    labels, size = rng.integers(n_clusters, size=n), rng.lognormal(0, 0.5, n)
    inside = (labels[:, None] == labels) & (n_clusters > 1)

    def draw() -> np.ndarray:
        if kind == "complete":
            return rng.exponential(np.outer(size, size) * (1 + inside))
        chance = -np.expm1(-np.outer(size, size) * (0.05 + within * inside))
        return rng.exponential(size=(n, n)) * (rng.random((n, n)) < chance)

    def partly_copied(source: np.ndarray) -> np.ndarray:
        return np.where(rng.random((n, n)) < 0.8, source * rng.lognormal(0, 0.2, (n, n)), draw())

    layers = [draw()]
    if kind == "lasting":
        for _ in range(5):
            layers.append(partly_copied(layers[-1]))
    elif kind != "directed":
        upper = np.triu(layers[0], 1)
        layers = [upper + np.tril(upper.T if kind == "undirected" else partly_copied(upper.T), -1)]
    return mdsbm.Multiplex(np.array(layers) * (1 - np.eye(n))), labels


def grouped_network(folder: Path) -> tuple[mdsbm.Multiplex, NDArray[np.int64]]:
    """A real network, and the outside grouping of its nodes (docs/development.md)."""
    net = mdsbm.read(folder / "edges.csv.gz")
    groups = pd.read_csv(folder / "groups.csv", dtype=str, keep_default_na=False, index_col="node")
    return net, pd.factorize(groups["group"][list(net.nodes)])[0]


def cross_table(first: ArrayLike, second: ArrayLike) -> NDArray[np.int64]:
    table = np.zeros((np.max(first) + 1, np.max(second) + 1), np.int64)
    np.add.at(table, (np.asarray(first), np.asarray(second)), 1)
    return table


def matched(labels: np.ndarray, truth: np.ndarray, k: int) -> np.ndarray:
    """The true cluster that each of k fitted clusters stands for, or -1."""
    own, true = linear_sum_assignment(cross_table(labels, truth), maximize=True)
    match = np.full(k, -1)
    match[own] = true
    return match


def ari(first: ArrayLike, second: ArrayLike) -> float:
    """The adjusted Rand index of two labellings."""
    table = cross_table(first, second)
    both, rows, columns = (comb(x, 2).sum() for x in (table, table.sum(1), table.sum(0)))
    expected = rows * columns / comb(table.sum(), 2)
    top = (rows + columns) / 2
    return 1.0 if top == expected else float((both - expected) / (top - expected))
