"""The size-corrected model with no K given: beside another checkout, Leiden and graph-tool.

Our times are of whole processes with an empty cache. The peers' are of their fits alone, but
their CPU seconds, in brackets, include building the graph and starting graph-tool.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.metrics import adjusted_mutual_info_score

import mdsbm_jax as mdsbm
from benchmarks import grouped
from benchmarks.common import begin, cpu_seconds, print_table, timed
from benchmarks.networks import ari, grouped_network, large_network

HERE = Path(mdsbm.__file__).parents[1]
JOBS = ("grouped", "peers", "large")
PLANTED = 10


class Choice(NamedTuple):
    seconds: float
    cpu_seconds: float
    n_clusters: int
    labels: dict[str, int]  # by node


def choose(checkout: Path, file: Path, *options: object) -> Choice:
    """Run one checkout's `mdsbm fit`, from a folder in which no other can be imported."""
    command = [sys.executable, "-m", "mdsbm_jax", "fit", file.resolve(), "--size-corrected"]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_COMPILATION")}
    with tempfile.TemporaryDirectory() as folder:
        environment |= {"PYTHONPATH": str(checkout.resolve()), "MDSBM_CACHE_DIR": folder}
        arguments = [*map(str, (*command, *options)), "--json"]
        run = partial(subprocess.run, arguments, cwd=folder, env=environment, capture_output=True)
        before = cpu_seconds()
        seconds, done = timed(run)
    if done.returncode:
        raise SystemExit(f"{checkout} failed on {file}:\n{done.stderr.decode()}")
    found = json.loads(done.stdout)
    labels = dict(zip(found["nodes"], found["labels"], strict=True))
    return Choice(seconds, cpu_seconds() - before, found["n_clusters"], labels)


def icl(net: mdsbm.Multiplex, choice: Choice) -> float:
    """This checkout's criterion, for a run from the chosen labels."""
    return mdsbm.fit(net, choice.n_clusters, size_corrected=True, init=choice.labels).icl


def ami(file: Path, choice: Choice) -> float:
    """The agreement of the chosen clusters with the network's outside grouping."""
    net, groups = grouped_network(file.parent)
    return adjusted_mutual_info_score(groups, [choice.labels[node] for node in net.nodes])


def checkouts(
    networks: dict[Path, mdsbm.Multiplex], folders: Sequence[Path], seeds: range
) -> Iterator[list[object]]:
    """For each checkout, the means over the seeds of the seconds, CPU seconds, K, ICL and AMI."""

    def row(name: str, figures: np.ndarray) -> list[object]:
        cells = [
            f"{seconds:.1f} s ({cpu:.1f}), K = {k:.3g}, ICL {criterion:,.0f}, AMI {agreement:.2f}"
            for seconds, cpu, k, criterion, agreement in figures
        ]
        if len(figures) > 1:
            ours, theirs = figures
            cells += [f"{ours[0] / theirs[0]:.2f} ({ours[1] / theirs[1]:.2f})"]
            cells += [f"{ours[3] - theirs[3]:+,.0f}"]
        return [name, *cells]

    table = []
    for file, net in networks.items():
        found = [[choose(folder, file, "--seed", seed) for folder in folders] for seed in seeds]
        figures = [[(*x[:3], icl(net, x), ami(file, x)) for x in pair] for pair in found]
        table.append(np.mean(figures, axis=0))
        yield row(file.parent.name, table[-1])
    totals = np.sum(table, axis=0) / [1, 1, *[len(table)] * 3]
    yield row("**total time, and means**", totals)


def peers(
    networks: dict[Path, mdsbm.Multiplex], methods: Sequence[grouped.Method]
) -> Iterator[list[object]]:
    for file, net in networks.items():
        cells = []
        for method in methods:
            before = cpu_seconds()
            seconds, labels = method(net, 0, 0)  # a K of 0 leaves it to the method
            took = f"{seconds:.2f} s ({cpu_seconds() - before:.2f})"
            if labels is None:
                cells.append(f"stopped at {took}")
            else:
                agreement = adjusted_mutual_info_score(grouped_network(file.parent)[1], labels)
                cells.append(f"{took}, K = {len(set(labels))}, AMI {agreement:.2f}")
        yield [file.parent.name, *cells]


def large(n: int) -> Iterator[list[object]]:
    frame, truth = large_network(n, PLANTED)
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(file := Path(folder, "edges.csv"), index=False)
        found = {
            f"`-k {PLANTED}`": choose(HERE, file, "-k", PLANTED),
            "no `-k`": choose(HERE, file),
        }
    given = next(iter(found.values()))
    for name, (seconds, cpu, k, labels) in found.items():
        score = ari(truth[np.array(list(labels), int)], list(labels.values()))
        ratio = f"{seconds / given.seconds:.2f} ({cpu / given.cpu_seconds:.2f})"
        yield [name, k, f"{score:.3f}", f"{seconds:.1f} s ({cpu:.1f})", ratio]


def main() -> None:
    args = begin(
        __doc__,
        data={"type": Path, "help": "the folder of real data (docs/development.md)"},
        other={"type": Path, "help": "another checkout of this package, to compare with"},
        networks={"nargs": "+", "help": "some of the grouped networks, by name"},
        seeds={"type": int, "default": 1, "help": "how many, for the grouped networks"},
        nodes={"type": int, "default": 100_000, "help": "of the large network"},
        only={"nargs": "+", "choices": JOBS, "default": JOBS, "help": "some of the jobs"},
    )
    if args.other and not (args.other / "mdsbm_jax").is_dir():
        raise SystemExit(f"{args.other} holds no mdsbm_jax.")
    files = sorted(args.data.glob("grouped/*/edges.csv.gz")) if args.data else []
    read = {x: mdsbm.read(x) for x in files if x.parent.name in (args.networks or [x.parent.name])}
    networks = dict(sorted(read.items(), key=lambda item: len(item[1].nodes)))
    if not networks:
        print("No grouped network was found under --data, so those are left out.")
    if networks and "grouped" in args.only:
        header = ["network", "this checkout"]
        header += ["the other", "ratio of times", "gain in ICL"] if args.other else []
        rows = checkouts(networks, [HERE, *filter(None, [args.other])], range(args.seeds))
        print_table("Whole processes, with CPU seconds in brackets", header, rows)
    if networks and "peers" in args.only:
        installed = grouped.available(dense_nodes=0)
        names = [name for name in ("Leiden", grouped.GRAPH_TOOL) if name in installed]
        rows = peers(networks, [installed[name] for name in names])
        print_table("Peers that choose their own K, with CPU seconds", ["network", *names], rows)
    if "large" in args.only:
        header = ["job", "K", "ARI", "time", "ratio"]
        print_table(f"{args.nodes:,} nodes in {PLANTED} clusters", header, large(args.nodes))


if __name__ == "__main__":
    main()
