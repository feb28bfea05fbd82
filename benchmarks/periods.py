"""Networks with periods: simulated ones whose labels are known, and real ones."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import mdsbm_jax as mdsbm

Table = NDArray[np.int64]  # (periods, n) labels, with -1 where a node is absent


class Kind(NamedTuple):
    n: int
    k: int
    n_periods: int
    n_layers: int
    between: float  # the rate of ties between clusters
    within: float  # what is added to it within a cluster
    moves: float  # a node's chance of moving in each period
    lasts: float = 0.0  # a pair's chance of keeping its value from one period to the next


KINDS = {
    "drifting": Kind(200, 4, 10, 1, 0.04, 0.06, 0.05),
    "steady": Kind(200, 4, 10, 1, 0.04, 0.06, 0),
    "churn": Kind(300, 5, 12, 2, 0.02, 0.04, 0.03),
    "faint": Kind(300, 3, 30, 1, 0.012, 0.014, 0.02),
    "split": Kind(200, 5, 10, 1, 0.04, 0.10, 0),
    "steady_lasting": Kind(200, 4, 10, 1, 0.04, 0.06, 0, lasts=0.7),
    "lasting_noise": Kind(200, 1, 10, 1, 0.05, 0, 0, lasts=0.7),
    "apart": Kind(100, 4, 10, 1, 0, 0.5, 0.2),
}


def paths(rng: np.random.Generator, n: int, k: int, n_periods: int, moves: float) -> Table:
    """Uniform first labels, and then in each period a move to another cluster with some chance."""
    steps = rng.integers(1, max(k, 2), (n_periods, n)) * (rng.random((n_periods, n)) < moves)
    steps[0] = rng.integers(k, size=n)
    return np.cumsum(steps, axis=0) % k


def simulated(name: str, seed: int, kind: Kind | None = None) -> tuple[mdsbm.Multiplex, Table]:
    """One of `KINDS`, whose numbers `kind` may replace. It uses no code of the package's model.

    Weights are Gamma with the shape 0.8, and twice as heavy within a cluster. In "churn", nodes
    arrive and leave. In "split", cluster 4 is part of cluster 0 for the first half of the periods.
    """
    n, k, n_periods, n_layers, between, within, moves, lasts = kind or KINDS[name]
    rng = np.random.default_rng([400 + list(KINDS).index(name), seed])
    labels, time = paths(rng, n, k, n_periods, moves), np.arange(n_periods)[:, None]
    if name == "split":
        labels[(labels == 4) & (time < n_periods // 2)] = 0
    if name == "churn":
        arrives = rng.integers(-n_periods, n_periods - 2, n)
        leaves = arrives + rng.integers(n_periods, 3 * n_periods + 1, n)
        labels[(time < arrives) | (time >= leaves)] = -1
    spread, common = np.array([0.7, 0.7, 1.0])[:, None, None], rng.standard_normal(n)
    weights = np.zeros((n_periods, n_layers, n, n))
    for t, own in enumerate(labels):
        normal = 0.8 * common + 0.6 * rng.standard_normal((3, n_layers, n))
        a, b, pull = np.exp(spread * normal - spread**2 / 2)
        inside = own[:, None] == own
        rate = a[:, :, None] * b[:, None] * (between + within * inside)
        weights[t] = rng.gamma(0.8, (1 + inside) * pull[:, None] / 0.8)
        weights[t] *= (rng.random(rate.shape) < -np.expm1(-rate)) & np.outer(own >= 0, own >= 0)
        if t and lasts:
            weights[t] = np.where(rng.random(rate.shape) < lasts, weights[t - 1], weights[t])
    weights *= rng.lognormal(0, 2, (n_periods, n_layers, n, 1)) * (1 - np.eye(n))
    period, layer, source, target = np.nonzero(weights)
    columns = {"time": period, "layer": layer, "source": source, "target": target}
    net = read_periods(pd.DataFrame(columns | {"weight": weights[weights > 0]}))
    has_edge = weights.any(axis=(1, 2)) | weights.any(axis=(1, 3))
    return net, np.where(has_edge, labels, -1)[:, np.array(net.nodes, int)]


def read_periods(edges: pd.DataFrame | Path) -> mdsbm.Multiplex:
    """A table with the columns time, layer, source, target and weight."""
    return mdsbm.read(edges, time="time", layer="layer")


def league(folder: Path) -> tuple[mdsbm.Multiplex, Table]:
    """A real network, and the groups of its nodes in each period (docs/development.md)."""
    net = read_periods(folder / "edges.csv.gz")
    groups = pd.read_csv(folder / "groups_by_time.csv", dtype=str, keep_default_na=False)
    groups["group"] = pd.factorize(groups["group"])[0]
    table = groups.pivot(index="time", columns="node", values="group")
    return net, table.reindex(net.periods, columns=net.nodes).fillna(-1).to_numpy(np.int64)


def moves(labels: Table) -> NDArray[np.bool_]:
    """Where a node's label differs from the one that it had when it was last present."""
    before = pd.DataFrame(labels).where(labels >= 0).ffill().shift().to_numpy()
    return (labels >= 0) & (before >= 0) & (labels != before)


def brief_lives(n: int, n_periods: int, k: int = 4, seed: int = 0) -> tuple[pd.DataFrame, Table]:
    """A table in which each node lives for five periods, and stays in its cluster."""
    rng, periods = np.random.default_rng([451, seed]), []
    born, labels = rng.integers(n_periods - 4, size=n), rng.integers(k, size=n)
    for t in range(n_periods):
        alive = np.flatnonzero((born <= t) & (t < born + 5))
        inside = labels[alive, None] == labels[alive]
        i, j = np.nonzero(rng.random(inside.shape) < np.where(inside, 0.12, 0.008))
        columns = {"time": t, "layer": 0, "source": alive[i], "target": alive[j]}
        periods.append(
            pd.DataFrame(columns | {"weight": rng.exponential(1 + inside[i, j])})[i != j]
        )
    return pd.concat(periods, ignore_index=True), np.broadcast_to(labels, (n_periods, n))


def large_history(n: int, n_periods: int, k: int = 10, seed: int = 0) -> tuple[pd.DataFrame, Table]:
    """A table of about 10 n edges in each period, in which 3% of the nodes move.

    Half of the receivers are drawn from the sender's own cluster, where weights are doubled.
    """
    rng, periods = np.random.default_rng([450, seed]), []
    labels, common = paths(rng, n, k, n_periods, 0.03), rng.standard_normal(n)
    for t, own in enumerate(labels):
        a, b, pull = np.exp(0.7 * (0.8 * common + 0.6 * rng.standard_normal((3, n))))
        source = np.repeat(np.arange(n), rng.multinomial(10 * n, a / a.sum()))
        order = np.argsort(own, kind="stable")
        reach = np.cumsum(b[order])
        bounds = np.append(0, reach[np.cumsum(np.bincount(own)) - 1])
        inside = rng.random(len(source)) < 0.5
        low = np.where(inside, bounds[own[source]], 0)
        high = np.where(inside, bounds[own[source] + 1], reach[-1])
        target = order[np.minimum(np.searchsorted(reach, rng.uniform(low, high)), n - 1)]
        weight = rng.exponential(pull[target] * (1 + (own[source] == own[target])))
        columns = {"time": t, "layer": 0, "source": source, "target": target, "weight": weight}
        periods.append(pd.DataFrame(columns)[source != target])
    return pd.concat(periods, ignore_index=True), labels
