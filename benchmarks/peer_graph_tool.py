"""graph-tool's block models, at a given K or at their own.

`benchmarks.peer` runs this under the system Python, which is where graph-tool installs:
`python3 peer_graph_tool.py MODEL K SEED EDGES.npz...`. For each file it prints a line when the
graph is built, and a line of JSON when the fit is done. With a K of 0, graph-tool chooses it.
"""

import json
import sys
import time
import warnings

import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about drawing, which is not used
    import graph_tool.all as gt  # version 2.98 fails if `inference` is imported first
    from graph_tool import __version__


def fit(model: str, n_clusters: int, seed: int, edges: dict[str, np.ndarray]) -> None:
    """`model` is "shares" for layers with log-shares, "layers" for binary ones, "corrected" for
    those with degree correction, and "any" or "all" for one binary layer, with an edge where any
    or all of the layers have one.
    """
    (n_layers, n), (layer, sender, receiver) = edges["shape"], edges["pairs"]
    if model in ("any", "all"):
        pairs, times = np.unique(sender * n + receiver, return_counts=True)
        sender, receiver = np.divmod(pairs[times >= (n_layers if model == "all" else 1)], n)
    graph = gt.Graph(directed=True)
    graph.add_vertex(int(n))
    graph.add_edge_list(np.column_stack([sender, receiver]))

    def on_edges(kind: str, values: np.ndarray) -> object:
        edge_property = graph.new_edge_property(kind)
        edge_property.a = values
        return edge_property

    state, options = gt.BlockState, {"deg_corr": model == "corrected"}
    if model in ("shares", "layers") or (model == "corrected" and n_layers > 1):
        state = gt.LayeredBlockState
        options |= {"ec": on_edges("int", layer), "layers": True}
    if model == "shares":
        row = layer * n + sender
        shares = edges["weights"] / np.bincount(row, edges["weights"])[row]
        options |= {"recs": [on_edges("double", np.log(shares))], "rec_types": ["real-normal"]}
    search = {"B_min": n_clusters, "B_max": n_clusters} if n_clusters else {}
    if model not in (
        "shares",
        "corrected",
    ):  # the Bernoulli model; the default one suits only sparse graphs
        search["entropy_args"] = {"dense": True, "multigraph": False}
    gt.seed_rng(seed)
    np.random.seed(seed)
    print(__version__.split()[0], flush=True)
    start = time.perf_counter()
    found = gt.minimize_blockmodel_dl(
        graph,
        state=state,
        state_args=options,
        multilevel_mcmc_args=search,
    )
    seconds = time.perf_counter() - start
    labels = np.unique(found.get_blocks().a, return_inverse=True)[1]
    print(json.dumps({"seconds": seconds, "labels": labels.tolist()}), flush=True)


if __name__ == "__main__":
    for path in sys.argv[4:]:
        fit(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), dict(np.load(path)))
