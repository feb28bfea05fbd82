"""How well the search does on hard simulated networks, and on real ones."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mdsbm_jax as mdsbm
from benchmarks import grouped, peer, trust
from benchmarks.common import begin, print_table
from benchmarks.networks import HARD, SIZED, ari, hard_network, sized_network

SEEDS = range(5)
TABLES = ("hard", "sized", "scenarios", "noise", "real", "seeds", "grouped")
SETTINGS = ({"init": "random"}, {}, {"objective": "complete"})


def hard(seeds: range, with_peer: bool) -> Iterator[list[object]]:
    for name in HARD:
        networks, truths = zip(*(hard_network(name, seed) for seed in seeds), strict=True)
        k = max(truth.max() for truth in truths) + 1
        found = [[mdsbm.fit(net, k, **options).labels for net in networks] for options in SETTINGS]
        if with_peer:
            found.append(
                [r.labels for r in peer.fit("shares", k, [net.weights for net in networks])]
            )
        scores = [list(map(ari, truths, labels)) for labels in found]
        yield [name, *(f"{np.mean(s):.3f} ({min(s):.2f})" for s in scores)]


def sized(seeds: range) -> Iterator[list[object]]:
    for name in SIZED:
        scores, chosen = [], []
        for seed in seeds:
            net, truth = sized_network(name, seed)
            k = truth.max() + 1
            scores.append(ari(truth, mdsbm.fit(net, k, size_corrected=True).labels))
            chosen.append(mdsbm.select(net, size_corrected=True).best.n_clusters)
        listed = " ".join(map(str, chosen))
        yield [name, k, f"{np.mean(scores):.3f} ({min(scores):.2f})", chosen.count(k), listed]


def scenarios(seeds: range) -> Iterator[list[object]]:
    for number in range(1, 9):
        drawn = [mdsbm.simulate(*mdsbm.datasets.scenario(number), seed=seed) for seed in seeds]
        fits = [mdsbm.fit(net, truth.max() + 1, size_corrected=True) for net, truth in drawn]
        scores = [ari(truth, fit.labels) for (_, truth), fit in zip(drawn, fits, strict=True)]
        yield [number, f"{np.mean(scores):.3f} ({min(scores):.2f})"]


def erasmus(folder: Path) -> Iterator[list[object]]:
    net = mdsbm.read(folder / "erasmus.csv")
    for stored in json.loads((folder / "authors_values.json").read_text())["stored_fits"][1:]:
        fits = [mdsbm.fit(net, stored["K"], fill_zeros=0.001, seed=seed) for seed in SEEDS]
        theirs = stored["hybrid_log_likelihood"]
        gaps = [fit.log_likelihood - theirs for fit in fits]
        yield [stored["K"], f"{theirs:,.2f}", f"{min(gaps):+.2f}", f"{max(gaps):+.2f}"]


def fao(folder: Path) -> Iterator[list[object]]:
    net = mdsbm.datasets.fao_trade(folder)
    for name, options in zip(("5 random starts", "hybrid", "complete"), SETTINGS, strict=True):
        criterion = "icl" if name == "complete" else "bic"
        values = [getattr(mdsbm.fit(net, 5, seed=s, **options), criterion) for s in range(10)]
        yield [name, criterion.upper(), f"{min(values):,.1f}", f"{max(values):,.1f}"]


def main() -> None:
    args = begin(
        __doc__,
        data={"type": Path, "help": "the folder of real data (docs/development.md)"},
        only={"nargs": "+", "choices": TABLES, "default": TABLES, "help": "some of the tables"},
        without={"nargs": "+", "default": (), "help": "methods to leave out on grouped networks"},
        dense_nodes={"type": int, "default": 5000, "help": "the most for the paper's model there"},
        first_seed={"type": int, "default": 0},
        networks={"type": int, "default": 10, "help": "of each kind"},
        peer={"action": "store_true", "help": "fit the hard ones with graph-tool too (slow)"},
    )
    with_peer = args.peer and peer.version() is not None
    if args.peer:
        print(peer.describe())
    seeds = range(args.first_seed, args.first_seed + args.networks)
    title = f"Mean (and least) ARI at the true K, over {args.networks} networks"
    if "hard" in args.only:
        header = ["network", "5 random starts", "hybrid", "complete", *["graph-tool"] * with_peer]
        print_table(title, header, hard(seeds, with_peer))
    if "sized" in args.only:
        header = ["network", "K", "ARI", "times the true K is chosen", "chosen"]
        print_table(f"{title}: size-corrected", header, sized(seeds))
    if "scenarios" in args.only:
        print_table(f"{title}: size-corrected", ["the paper's scenario", "ARI"], scenarios(seeds))
    if "noise" in args.only:
        trust.compare(seeds)
    if args.data and "seeds" in args.only:
        trust.compare_seeds(args.data / "grouped")
    if args.data and "grouped" in args.only:
        grouped.compare(args.data / "grouped", args.without, args.dense_nodes)
    if args.data and "real" in args.only:
        header = ["K", "authors' log-likelihood", "ours minus theirs, worst seed", "best seed"]
        print_table("Erasmus, seeds 0 to 4", header, erasmus(args.data / "erasmus"))
        header = ["fit", "criterion", "worst seed", "best seed"]
        print_table("FAO at K = 5, seeds 0 to 9", header, fao(args.data / "fao"))


if __name__ == "__main__":
    main()
