"""The Graph Challenge of 2017: the size-corrected model beside igraph's Leiden and graph-tool.

Each method chooses its own K. The networks are simulated, unweighted, and have true blocks.
"""

import json
import os
import random
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

import mdsbm_jax as mdsbm
from benchmarks import peer
from benchmarks.common import begin, cpu_seconds, print_table, timed
from benchmarks.networks import ari, grouped_network

OURS, LEIDEN, GRAPH_TOOL = "size-corrected", "Leiden", "graph-tool"


class Method(NamedTuple):
    labels: Callable[[Path, mdsbm.Multiplex], Any]  # None if it was stopped
    includes: str  # what its time does


def size_corrected(folder: Path, net: mdsbm.Multiplex) -> list[int]:
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_COMPILATION")}
    command = [sys.executable, "-m", "mdsbm_jax", "fit", folder / "edges.csv.gz"]
    done = subprocess.run(
        [*command, "--size-corrected", "--json"],
        env=environment | {"MDSBM_NO_CACHE": "1"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(f"The fit failed:\n{done.stderr}")
    return json.loads(done.stdout)["labels"]


def leiden(folder: Path, net: mdsbm.Multiplex, igraph: ModuleType) -> list[int]:
    random.seed(0)  # igraph draws from Python's generator
    graph = igraph.Graph(len(net.nodes), np.column_stack(sum(net.to_sparse()).tocoo().coords))
    return graph.community_leiden("modularity", n_iterations=-1).membership


def graph_tool(folder: Path, net: mdsbm.Multiplex, cap: float) -> list[int] | None:
    return peer.fit("corrected", 0, [net], cap=cap)[0].labels


def available(cap: float) -> dict[str, Method]:
    methods = {
        OURS: Method(
            size_corrected,
            "the whole command, from starting Python and reading the CSV file to printing the "
            "labels. It compiles all its code, and writes no report",
        )
    }
    if find_spec("igraph"):
        methods[LEIDEN] = Method(
            partial(leiden, igraph=import_module("igraph")),
            "building an undirected graph from edges in memory, and raising its "
            "modularity until an iteration gains nothing",
        )
    else:
        print("igraph is not installed (pip install igraph), so Leiden is left out")
    print(peer.describe())
    if peer.version():
        methods[GRAPH_TOOL] = Method(
            partial(graph_tool, cap=cap),
            "starting its Python, building a directed graph from an array on disk, and one "
            "`minimize_blockmodel_dl` of the degree-corrected model",
        )
    return methods


def rows(folder: Path, methods: dict[str, Method]) -> Iterator[list[object]]:
    (net, truth), ours = grouped_network(folder), None
    for name, method in methods.items():
        before = cpu_seconds()
        seconds, labels = timed(partial(method.labels, folder, net))
        cpu = cpu_seconds() - before
        ours = cpu if name == OURS else ours
        more = "over " if labels is None else ""
        found = (
            ("stopped", "") if labels is None else (len(set(labels)), f"{ari(truth, labels):.4f}")
        )
        times = f"{more}{seconds:.1f} s", f"{more}{cpu:.1f} s"
        ratio = f"{more}{cpu / ours:.2f}" if ours else ""
        yield [f"{len(truth):,}", truth.max() + 1, name, *found, *times, ratio]


def main() -> None:
    args = begin(
        __doc__,
        data={"type": Path, "help": "the folder of real data (docs/development.md)"},
        nodes={"type": int, "nargs": "+", "help": "only the networks of these sizes"},
        without={"nargs": "+", "choices": (OURS, LEIDEN, GRAPH_TOOL), "default": ()},
        cap={
            "type": float,
            "default": 3600,
            "help": "the seconds after which graph-tool is stopped",
        },
    )
    found = args.data.glob("challenge/*/edges.csv.gz") if args.data else ()
    sizes = sorted(int(path.parent.name) for path in found if path.parent.name.isdecimal())
    sizes = [n for n in sizes if not args.nodes or n in args.nodes]
    if not sizes:
        print("Skipped: --data must name a folder with challenge/NODES/ (docs/development.md).")
        return
    methods = {name: x for name, x in available(args.cap).items() if name not in args.without}
    header = ["nodes", "true K", "method", "K", "ARI", "wall time", "processor time", "over ours"]
    folders = (args.data / "challenge" / str(n) for n in sizes)
    print_table("The Graph Challenge", header, (x for f in folders for x in rows(f, methods)))
    print("\nWhat each time includes:\n")
    for name, method in methods.items():
        print(f"- {name}: {method.includes}.")


if __name__ == "__main__":
    main()
