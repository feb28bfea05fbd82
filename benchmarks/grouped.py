"""Both models beside other methods, on real networks whose nodes have an outside grouping.

`benchmarks.accuracy` prints it. The groups are a check, and nothing is tuned to them.
"""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score

import mdsbm_jax as mdsbm
from benchmarks import peer
from benchmarks.common import print_table, timed
from benchmarks.networks import ari, grouped_network

SEEDS = range(6)
PATIENCE = 15  # seconds: a method that takes longer on a network gets two seeds there
HYBRID_NODES = 1000  # above these, `complete` stands in
OURS, CHOOSING, GRAPH_TOOL = "size-corrected", "with K chosen", "graph-tool"

Method = Callable[[mdsbm.Multiplex, int, int], tuple[float, Any]]  # seconds, and labels or None


class Outcome(NamedTuple):
    ami: float
    n_clusters: float
    size_explained: float
    seconds: float
    agreement: float  # the mean ARI between two seeds


def size_corrected(net: mdsbm.Multiplex, k: int, seed: int) -> tuple[float, Any]:
    if seed == 0:  # to compile
        mdsbm.fit(net, k, size_corrected=True, init="random", n_init=1, max_iter=0)
    return timed(lambda: mdsbm.fit(net, k, size_corrected=True, seed=seed).labels)


def choosing(net: mdsbm.Multiplex, k: int, seed: int) -> tuple[float, Any]:
    """The size-corrected model, which is not told K."""
    return timed(lambda: mdsbm.select(net, size_corrected=True, seed=seed).best.labels)


def papers(net: mdsbm.Multiplex, k: int, seed: int, most_nodes: int) -> tuple[float, Any]:
    if len(net.nodes) > most_nodes:
        return 0, None
    large = {"objective": "complete", "dtype": "float32"} if len(net.nodes) > HYBRID_NODES else {}
    return timed(lambda: mdsbm.fit(net, k, seed=seed, **large).labels)


def graph_tool(net: mdsbm.Multiplex, k: int, seed: int) -> tuple[float, Any]:
    """Layered and degree-corrected, on the edges alone: with weights it scores lower.

    It is stopped after two minutes.
    """
    return peer.fit("corrected", k, [net], seed + 1, cap=120)[0]


def leiden(net: mdsbm.Multiplex, k: int, seed: int) -> tuple[float, Any]:
    """Modularity on the summed weights. It chooses its own K."""
    import igraph
    import leidenalg

    total = sum(net.to_sparse()).tocoo()
    graph = igraph.Graph(len(net.nodes), np.column_stack(total.coords), directed=True)
    find = partial(leidenalg.find_partition, graph, leidenalg.ModularityVertexPartition)
    return timed(lambda: find(weights=total.data.tolist(), seed=seed).membership)


def infomap(net: mdsbm.Multiplex, k: int, seed: int) -> tuple[float, Any]:
    """Two levels of directed flow on the summed weights. It chooses its own K."""
    from infomap import Infomap

    total = sum(net.to_sparse()).tocoo()
    flow = Infomap(two_level=True, directed=True, silent=True, seed=seed + 1)
    flow.add_links(zip(*(x.tolist() for x in (*total.coords, total.data)), strict=True))
    seconds, _ = timed(flow.run)
    modules = flow.get_modules()
    return seconds, [modules.get(node, 0) for node in range(len(net.nodes))]


def spectral(net: mdsbm.Multiplex, k: int, seed: int, weighted: bool) -> tuple[float, Any]:
    """k-means on the unit rows of K eigenvectors, with the mean degree added to each degree."""
    total = sum(layer if weighted else 1.0 * (layer > 0) for layer in net.to_sparse())

    def cluster() -> np.ndarray:
        degree = (total + total.T).sum(axis=1)
        scale = sparse.diags_array((degree + degree.mean()) ** -0.5)
        start = np.random.default_rng(seed).random(len(degree))
        _, points = sparse.linalg.eigsh(scale @ (total + total.T) @ scale, k, which="LA", v0=start)
        points /= np.linalg.norm(points, axis=1, keepdims=True) + 1e-300
        return KMeans(k, n_init=10, random_state=seed).fit_predict(points)

    return timed(cluster)


def available(dense_nodes: int) -> dict[str, Method]:
    methods: dict[str, tuple[Method, object]] = {
        OURS: (size_corrected, True),
        CHOOSING: (choosing, True),
        "paper's": (partial(papers, most_nodes=dense_nodes), True),
        GRAPH_TOOL: (graph_tool, peer.version()),
        "Leiden": (leiden, find_spec("leidenalg")),
        "Infomap": (infomap, find_spec("infomap")),
        "spectral on edges": (partial(spectral, weighted=False), True),
        "spectral on weights": (partial(spectral, weighted=True), True),
    }
    if absent := [name for name, (_, present) in methods.items() if not present]:
        print(f"Not installed, and so left out: {', '.join(absent)}")
    return {name: method for name, (method, present) in methods.items() if present}


def measure(method: Method, net: mdsbm.Multiplex, groups: np.ndarray) -> Outcome | None:
    """The mean over seeds. None where the method was left out or stopped."""
    ties = sum(1 * (layer > 0) for layer in net.to_sparse())
    size, found, partitions = np.log1p(ties.sum(axis=0) + ties.sum(axis=1)), [], []
    for seed in SEEDS:
        seconds, labels = method(net, groups.max() + 1, seed)
        if labels is None:
            return None
        labels = np.unique(labels, return_inverse=True)[1]
        explained = (np.bincount(labels, size) / np.bincount(labels))[labels].var() / size.var()
        ami = adjusted_mutual_info_score(groups, labels)
        found.append((ami, labels.max() + 1, explained, seconds))
        partitions.append(labels)
        if seed and seconds > PATIENCE:
            break
    agreement = np.mean([ari(*pair) for pair in combinations(partitions, 2)])
    return Outcome(*np.mean(found, axis=0), agreement)


def compare(folder: Path, without: Sequence[str], dense_nodes: int) -> None:
    methods = {
        name: method for name, method in available(dense_nodes).items() if name not in without
    }
    networks = {path.name: grouped_network(path) for path in folder.iterdir() if path.is_dir()}
    names = sorted(networks, key=lambda name: len(networks[name][1]))
    found = {m: {n: measure(method, *networks[n]) for n in names} for m, method in methods.items()}

    def rows(field: str, summary: Callable[[list[float]], float], label: str) -> list[list[str]]:
        table = []
        for title, chosen in (
            *((name, [name]) for name in names),
            (f"**{label} of all but the last**", names[:-1]),
            (f"**{label} of all**", names),
        ):
            columns = ([found[m][name] for name in chosen] for m in methods)
            values = (summary([getattr(x, field) for x in c]) if all(c) else None for c in columns)
            table.append([title, *("-" if x is None else f"{x:.2f}" for x in values)])
        return table

    header = ["network", *methods]
    print_table("AMI with the groups, at K = their number", header, rows("ami", np.mean, "mean"))
    print_table("Clusters", header, rows("n_clusters", np.mean, "mean"))
    print_table("ARI between seeds", header, rows("agreement", np.mean, "mean"))
    print_table("Size explained", header, rows("size_explained", np.mean, "mean"))
    print_table(
        "Seconds; the size-corrected model is compiled", header, rows("seconds", sum, "sum")
    )
    print()
    for name in names:
        ours = found[OURS][name].ami
        if ahead := [m for m in methods if found[m][name] and found[m][name].ami > ours]:
            print(f"Ahead of the size-corrected model on {name}: {', '.join(ahead)}")
    if GRAPH_TOOL in methods:
        ours, theirs = (sum(found[m][n].seconds for n in names[:-1]) for m in (OURS, GRAPH_TOOL))
        print(f"Without the last network, graph-tool takes {theirs / ours:.1f} times as long.")
