"""`track` beside one fit, separate fits, leidenalg's temporal partition and multilayer Infomap.

The ARI and the AMI are over all nodes and periods at once, so clusters must keep their numbers.
Leiden and Infomap choose their own K, and each gets the best of several couplings on each network.
"""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_mutual_info_score

import mdsbm_jax as mdsbm
from benchmarks.common import START_UP, begin, print_table
from benchmarks.large import process
from benchmarks.networks import ari
from benchmarks.periods import (
    KINDS,
    Table,
    brief_lives,
    large_history,
    league,
    moves,
    read_periods,
    simulated,
)
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import adopt, attributes_of, described, edges_of, timeline_of
from mdsbm_jax.network.pairs import Pairs
from mdsbm_jax.results.analysis.scores import HeldOut, score_fold
from mdsbm_jax.results.estimates import Estimates
from mdsbm_jax.results.history import estimates_of

JOBS = ("simulated", "peers", "invented", "league", "hidden", "cost", "large", "brief")
CHANGING = ("drifting", "churn", "faint", "steady", "split", "apart")
REAL = {"sipri_arms": 4, "wto_manufacturing_trade": 6, "unhcr_refugees": 8, "wiod_sector_trade": 5}
COUPLINGS, RELAX_RATES = (1.0, 2.0, 3.0, 5.0, 10.0), (0.15, 0.5, 0.85)


def by_period(net: mdsbm.Multiplex) -> pd.DataFrame:
    """The edges, as positions, with the weights summed over the layers of each period."""
    edges = edges_of(net)
    columns = {"period": np.take(timeline_of(net).period_of, edges.layer), "weight": edges.weight}
    table = pd.DataFrame(columns | {"source": edges.source, "target": edges.target})
    return table.groupby(["period", "source", "target"], as_index=False).sum()


def presence(net: mdsbm.Multiplex) -> np.ndarray:
    edges, present = by_period(net), np.zeros((len(net.periods), len(net.nodes)), bool)
    present[edges["period"], edges["source"]] = present[edges["period"], edges["target"]] = True
    return present


def tracked(net: mdsbm.Multiplex, k: int) -> list[Table]:
    return [mdsbm.track(net, k).labels]


def one_fit(net: mdsbm.Multiplex, k: int) -> list[Table]:
    return [np.where(presence(net), mdsbm.fit(net, k, size_corrected=True).labels, -1)]


def separate_fits(net: mdsbm.Multiplex, k: int) -> list[Table]:
    """A fit to each period, with its clusters matched to those that the nodes were last in."""
    labels = np.where(present := presence(net), 0, -1)
    latest = np.full(len(net.nodes), -1)
    for t, period in enumerate(net.periods):
        own = net.keep(nodes=np.array(net.nodes)[present[t]], layers=[period])
        found, before = mdsbm.fit(own, k, size_corrected=True).labels, latest[present[t]]
        overlap = np.zeros((k, k))
        np.add.at(overlap, (found[before >= 0], before[before >= 0]), 1)
        numbers = linear_sum_assignment(overlap, maximize=True)[1]
        labels[t, present[t]] = latest[present[t]] = numbers[found]
    return [labels]


def leiden(net: mdsbm.Multiplex, k: int) -> list[Table]:
    """Modularity on the edges, since the senders' scales would swamp it on the weights.

    It is the form that is not divided by the edges, so that a coupling of 1 weighs as one edge.
    """
    import igraph
    import leidenalg

    present, graphs, found = presence(net), [], []
    for t, edges in by_period(net).groupby("period"):
        graph = igraph.Graph(len(net.nodes), edges[["source", "target"]].to_numpy(), directed=True)
        graph.vs["id"] = range(len(net.nodes))
        graphs.append(graph.subgraph(np.flatnonzero(present[t])))
    for coupling in COUPLINGS:
        members, _ = leidenalg.find_partition_temporal(
            graphs, leidenalg.RBConfigurationVertexPartition, interslice_weight=coupling, seed=0
        )
        found.append(np.where(present, 0, -1))
        found[-1][present] = np.concatenate(members)
    return found


def infomap(net: mdsbm.Multiplex, k: int) -> list[Table]:
    """Two levels of flow on the edges, which may relax to the neighbouring periods."""
    from infomap import Network, Options

    links, found = by_period(net)[["period", "source", "target"]].to_numpy().tolist(), []
    for rate in RELAX_RATES:
        flow = Network()
        for link in links:
            flow.add_multilayer_intra_link(*link)
        options = Options(
            two_level=True, directed=True, multilayer_relax_rate=rate, multilayer_relax_limit=1
        )
        found.append(np.where(presence(net), 0, -1))
        for node in flow.run(options=options).nodes(states=True):
            found[-1][node.layer_id, node.node_id] = node.module_id
    return found


METHODS: dict[str, Callable[[mdsbm.Multiplex, int], list[Table]]] = {
    "track": tracked,
    "one fit": one_fit,
    "separate fits": separate_fits,
    "Leiden": leiden,
    "Infomap": infomap,
}


def overall(labels: Table, truth: Table, measure: Callable[..., float] = ari) -> float:
    both = (labels >= 0) & (truth >= 0)
    return measure(truth[both], labels[both])


def with_parts_swapped(truth: Table) -> Table:
    """The truth of "split" if the other part keeps the number 0. It is the very same network."""
    later = truth[len(truth) // 2 :]
    return np.vstack([truth[: len(truth) // 2], np.select([later == 0, later == 4], [4, 0], later)])


def scores(name: str, candidates: list[Table], truth: Table) -> list[float]:
    """The best ARI. For "split" it is followed by the best if either part may keep the number."""
    found = [max(overall(labels, truth) for labels in candidates)]
    if name == "split":
        swapped = with_parts_swapped(truth)
        found.append(max(*found, *(overall(labels, swapped) for labels in candidates)))
    return found


def mean(rows: Sequence[list[float]]) -> str:
    first, *other = np.mean(rows, axis=0)
    return f"{first:.3f}" + "".join(f" ({x:.3f})" for x in other)


def accuracy(names: Sequence[str], n_networks: int) -> Iterator[list[object]]:
    for name in names:
        k, given, chosen, n_right = KINDS[name].k, [], [], 0
        for net, truth in (simulated(name, seed) for seed in range(n_networks)):
            history = mdsbm.track(net)
            given.append(scores(name, tracked(net, k), truth))
            chosen.append(scores(name, [history.labels], truth))
            n_right += history.n_clusters == k
        lowest = min(row[-1] for row in given)
        yield [name, mean(given), f"{lowest:.3f}", f"{n_right} of {n_networks}", mean(chosen)]


def peers(names: Sequence[str], n_networks: int) -> Iterator[list[object]]:
    for name in names:
        networks, k = [simulated(name, seed) for seed in range(n_networks)], KINDS[name].k
        rows = ([scores(name, run(net, k), z) for net, z in networks] for run in METHODS.values())
        yield [name, *map(mean, rows)]


def invented(n_networks: int) -> Iterator[list[object]]:
    """Networks in which no node moves. The noise is not told K."""
    for name, k in (("steady", 4), ("steady_lasting", 4), ("lasting_noise", None)):
        found = [mdsbm.track(simulated(name, seed)[0], k) for seed in range(n_networks)]
        chances = np.concatenate([x.moves_frame()["probability"] for x in found])
        n_units = sum(np.count_nonzero(x.labels >= 0) for x in found)
        ks = ", ".join(map(str, sorted({x.n_clusters for x in found})))
        yield [name, ks, f"{n_units:,}", len(chances), np.count_nonzero(chances >= 0.9)]


def conferences(data: Path) -> Iterator[list[object]]:
    net, truth = league(data / "periods" / "ncaa_basketball")
    ami = partial(overall, truth=truth, measure=adjusted_mutual_info_score)
    for name, run in METHODS.items():
        labels = max(run(net, 32), key=ami)
        found, true = moves(labels), moves(truth)
        f1 = 2 * (found & true).sum() / (found.sum() + true.sum())
        yield [name, f"{ami(labels):.3f}", f"{found.sum()} of {true.sum()}", f"{f1:.2f}"]


def hidden_scores(data: Path) -> Iterator[list[object]]:
    """A tenth of the cells between present nodes are hidden: singly, or by pair in all layers."""
    for name, k in REAL.items():
        net, rng = read_periods(data / "periods" / name / "edges.csv.gz"), np.random.default_rng(0)
        periods, present = np.array(timeline_of(net).period_of), presence(net)
        possible = (
            present[periods, :, None] & present[periods, None] & ~np.eye(net.shape[1], dtype=bool)
        )
        upper = np.triu(rng.random(net.shape[1:]) < 0.1)
        for how, drawn in (("cells", rng.random(net.shape) < 0.1), ("pairs", upper | upper.T)):
            hidden = drawn & possible
            seen, fold = hide(net, hidden)
            history = mdsbm.track(seen, k)
            totals = [total(estimates_of(history), fold)]
            totals += [total(mdsbm.fit(seen, k, size_corrected=True), fold), 0.0]
            for t, period in enumerate(net.periods):
                own = net.keep(nodes=np.array(net.nodes)[present[t]], layers=[period])
                part, held_out = hide(own, hidden[np.ix_(periods == t, present[t], present[t])])
                totals[-1] += total(mdsbm.fit(part, k, size_corrected=True), held_out)
            per_edge = (f"{x / len(fold.edges.weight):.3f}" for x in totals)
            yield [name, k, how, *per_edge, len(history.moves_frame())]


def hide(net: mdsbm.Multiplex, hidden: np.ndarray) -> tuple[mdsbm.Multiplex, HeldOut]:
    """The network with some cells unknown, and those cells."""
    edges: Edges = edges_of(net)
    is_hidden, absent = hidden[edges.pairs], Pairs(*np.nonzero(hidden & (net.weights == 0)))
    seen = adopt(replace(edges.where(~is_hidden), unknown=Pairs(*np.nonzero(hidden))))
    is_whole = tuple((layer % 1 == 0).all() for layer in net.weights)
    ones = np.ones(len(absent.layer))
    fold = HeldOut(edges_of(seen), edges.where(is_hidden), absent, ones, 1.0, is_whole)
    return described(seen, attributes_of(net), timeline_of(net)), fold


def total(fit: Estimates, fold: HeldOut) -> float:
    scored = score_fold(fit, fold)
    return scored.edges.sum() + scored.shares.sum()


def processor_time(job: Callable[[], object]) -> float:
    """The processor seconds of a call, after a first call that compiles it."""
    job()
    start = time.process_time()
    job()
    return time.process_time() - start


def cost(names: Sequence[str], data: Path | None) -> Iterator[list[object]]:
    networks = [(name, simulated(name, 0)[0], KINDS[name].k) for name in names]
    for name, k in ({**REAL, "ncaa_basketball": 32} if data else {}).items():
        networks.append((name, read_periods(data / "periods" / name / "edges.csv.gz"), k))
    for name, net, k in networks:
        own = processor_time(partial(mdsbm.track, net, k))
        fixed = processor_time(partial(mdsbm.fit, net, k, size_corrected=True))
        yield [name, k, f"{own:.1f} s", f"{fixed:.1f} s", f"{own / fixed:.1f}"]


def commands(
    folder: Path, sizes: Sequence[tuple[int, int]], is_brief: bool = False
) -> Iterator[list[object]]:
    """Whole commands with an empty cache, from a CSV file to the tables and the report."""
    start_up = np.median([process(folder, "-c", START_UP)[0] for _ in range(5)])
    for n, n_periods in sizes:
        frame, truth = (brief_lives if is_brief else large_history)(n, n_periods)
        frame.drop(columns="layer").to_csv(file := folder / "edges.csv", index=False)
        n_edges, out = len(frame), Path(tempfile.mkdtemp(dir=folder))
        del frame
        job = (
            "-m",
            "mdsbm_jax",
            "track",
            file,
            "--time",
            "time",
            "-k",
            truth.max() + 1,
            "--out",
            out,
        )
        seconds, _, peak = process(folder, *job)
        history = mdsbm.load(out)
        score = overall(history.labels, truth[:, np.array(history.nodes, int)])
        start_ups = f"{seconds / start_up:.0f} of {start_up:.2f} s"
        size = f"{n:,}", n_periods, f"{n_edges:,}"
        yield [*size, f"{score:.3f}", f"{seconds:.0f} s", start_ups, f"{peak:.2f} GB"]


def main() -> None:
    args = begin(
        __doc__,
        data={"type": Path, "help": "the folder of real data (docs/development.md)"},
        only={"nargs": "+", "choices": JOBS, "default": JOBS, "help": "some of the jobs"},
        kinds={"nargs": "+", "choices": CHANGING, "default": CHANGING, "help": "to simulate"},
        networks={"type": int, "default": 10, "help": "of each simulated kind"},
    )
    each = f"{args.networks} networks of each kind"
    if "simulated" in args.only:
        header = ["kind", "ARI at the true K", "lowest", "true K chosen", "ARI with K chosen"]
        print_table(f"track, on {each}", header, accuracy(args.kinds, args.networks))
    if "peers" in args.only:
        print_table(f"ARI on {each}", ["kind", *METHODS], peers(args.kinds, args.networks))
    if "invented" in args.only:
        header = ["kind", "K", "nodes in periods", "moves", "of probability 0.9 or more"]
        print_table(f"Invented history, on {each}", header, invented(args.networks))
    if "league" in args.only and args.data:
        header = ["method", "AMI", "moves", "F1 of the moves"]
        print_table("ncaa_basketball at K = 32", header, conferences(args.data))
    if "hidden" in args.only and args.data:
        header = ["network", "K", "hidden", "track", "one fit", "separate fits", "moves"]
        print_table("Nats for each hidden edge", header, hidden_scores(args.data))
    if "cost" in args.only:
        header = ["network", "K", "track", "one fit", "ratio"]
        print_table("Processor time, compiled", header, cost(args.kinds, args.data))
    if "large" in args.only:
        header = ["nodes", "periods", "edges", "ARI", "time", "start-ups", "peak"]
        sizes = (10_000, 10), (10_000, 20), (10_000, 40), (100_000, 10)
        with tempfile.TemporaryDirectory() as folder:
            print_table("From the file to the report", header, commands(Path(folder), sizes))
    if "brief" in args.only:
        header = ["nodes", "periods", "edges", "ARI", "time", "start-ups", "peak"]
        with tempfile.TemporaryDirectory() as folder:
            rows = commands(Path(folder), [(20_000, 1000)], is_brief=True)
            print_table("Nodes that live for five periods", header, rows)


if __name__ == "__main__":
    main()
