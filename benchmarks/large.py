"""The size-corrected model on large sparse networks: beside igraph's Leiden, and as whole commands.

Every command starts with an empty cache, and writes the tables and the report.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

import igraph
import numpy as np
import pandas as pd

import mdsbm_jax as mdsbm
from benchmarks.common import START_UP, begin, compiled_time, cpu_seconds, print_table, timed
from benchmarks.networks import ari, large_network, layered_network

N = 100_000
LAYERED = [(6_000, 60, 80_000, "1-7"), (50_000, 2_000, 200_000, "4")]
JOBS = ("compiled", "commands", "layers", "million")


def compiled() -> Iterator[list[object]]:
    frame, truth = large_network(N)
    graph = igraph.Graph(N, frame[["source", "target"]].to_numpy())
    leiden, found = timed(partial(graph.community_leiden, "modularity", n_iterations=2))
    yield [
        "igraph's Leiden",
        len(found),
        f"{ari(truth, found.membership):.3f}",
        f"{leiden:.1f} s",
        "",
    ]
    del graph, found
    base = ("Leiden", leiden)
    for k in (10, 100):
        frame, truth = large_network(N, k)
        net = mdsbm.read(frame)
        seconds, fit = compiled_time(partial(mdsbm.fit, net, k, size_corrected=True), repeats=1)
        score = ari(truth[np.array(net.nodes, int)], fit.labels)
        ratio = f"{seconds / base[1]:.2f} times {base[0]}"
        yield ["size-corrected", k, f"{score:.3f}", f"{seconds:.1f} s", ratio]
        base = (f"K = {k}", seconds)


def process(folder: Path, *arguments: object) -> tuple[float, float, float]:
    """The seconds, the CPU seconds and the peak gigabytes of a new Python process."""
    # A child's peak starts from its parent's, so a small process starts it and reports.
    launch = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_COMPILATION")}
    environment["MDSBM_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
    command = [sys.executable, "-S", "-c", launch, sys.executable, *map(str, arguments)]
    run = partial(subprocess.run, command, env=environment, capture_output=True, check=True)
    before = cpu_seconds()
    seconds, done = timed(run)
    peak = int(done.stdout) * (1 if sys.platform == "darwin" else 1024) / 1e9
    return seconds, cpu_seconds() - before, peak


def commands(folder: Path, data: Path | None, jobs: Collection[str]) -> Iterator[list[object]]:
    start_up, cpu_unit, _ = np.median([process(folder, "-c", START_UP) for _ in range(5)], axis=0)

    def row(name: str, file: Path, k: int | str, truth: np.ndarray | None) -> list[object]:
        out = Path(tempfile.mkdtemp(dir=folder))
        job = "-m", "mdsbm_jax", "fit", file, "--size-corrected", "-k", k, "--out", out
        seconds, cpu, peak = process(folder, *job)
        found = pd.read_csv(out / "clusters.csv", usecols=["node", "cluster"])
        score = "" if truth is None else f"{ari(truth[found['node']], found['cluster']):.3f}"
        sizes = (
            f"{(out / n).stat().st_size / 1e6:.1f} MB" for n in ("report.html", "result.mdsbm")
        )
        start_ups = f"{seconds / start_up:.0f} of {start_up:.2f} s"
        start_ups += f" ({cpu / cpu_unit:.0f} of {cpu_unit:.2f} s)"
        return [name, score, f"{seconds:.1f} s", start_ups, f"{peak:.2f} GB", *sizes]

    if data and "commands" in jobs:
        table = pd.read_csv(data / "grouped" / "ri_commuting_blocks" / "edges.csv.gz", dtype=str)
        table.to_csv(folder / "ri.csv", index=False)
        yield row("ri_commuting_blocks, K = 5, CSV", folder / "ri.csv", 5, None)
    for n, n_layers, n_edges, ks in LAYERED * ("layers" in jobs):
        frame, truth = layered_network(n, n_layers, n_edges)
        frame.to_csv(file := folder / "layers.csv", index=False)
        yield row(f"n = {n:,}, S = {n_layers:,}, {n_edges:,} edges, K = {ks}", file, ks, truth)
    sizes = [(N, "csv"), (N, "parquet")] * ("commands" in jobs)
    for n, kind in sizes + [(10 * N, "parquet")] * ("million" in jobs):
        frame, truth = large_network(n)
        getattr(frame, f"to_{kind}")(file := folder / f"edges.{kind}", index=False)
        del frame
        yield row(f"n = {n:,}, {kind}", file, 10, truth)


def main() -> None:
    args = begin(
        __doc__,
        data={"type": Path, "help": "the folder of real data (docs/development.md)"},
        only={"nargs": "+", "choices": JOBS, "default": JOBS, "help": "some of the jobs"},
    )
    if "compiled" in args.only:
        print_table(f"Compiled, n = {N:,}", ["method", "K", "ARI", "time", "ratio"], compiled())
    if set(args.only) - {"compiled"}:
        header = [
            "network",
            "ARI",
            "time",
            "start-ups (in CPU time)",
            "peak",
            "report",
            "saved result",
        ]
        with tempfile.TemporaryDirectory() as folder:
            rows = commands(Path(folder), args.data, args.only)
            print_table("From the file to the report", header, rows)


if __name__ == "__main__":
    main()
