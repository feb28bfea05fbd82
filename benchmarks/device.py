"""The default device against the CPU, for results and for time. Paste the output into a report.

The exit status is 1 if the two disagree.
"""

import sys
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import jax
import numpy as np

import mdsbm_jax as mdsbm
from benchmarks.common import begin, compiled_time, print_table
from benchmarks.networks import ari, large_network, layered_network, scenario_8
from mdsbm_jax import kernels
from mdsbm_jax.kernels.paper.c_step import sweep

TOLERANCE = {"float64": 1e-9, "float32": 1e-6}
USABLE_BYTES = 0.75 * 0.9 * 80e9  # JAX takes three quarters of a GPU, and a fit nine tenths of that
WINDOWS = (1, 8, 32)

Networks = list[tuple[mdsbm.Multiplex, int]]  # each with its number of clusters


def compared(job: Any, least_ari: float, most_gap: float, verdicts: list[bool]) -> list[str]:
    (here, fit), (on_cpu, expected) = (
        compiled_time(partial(job, device=device), repeats=1) for device in (None, "cpu")
    )
    repeats = np.array_equal(job().responsibilities, fit.responsibilities)
    gap = abs(fit.log_likelihood / expected.log_likelihood - 1)
    score = ari(fit.labels, expected.labels)
    verdicts.append(score >= least_ari and gap <= most_gap)
    times = f"{here:.2f} s", f"{on_cpu:.2f} s", f"{on_cpu / here:.1f}"
    verdict = "agree" if verdicts[-1] else "DIFFER"
    return [*times, f"{score:.3f}", f"{gap:.0e}", verdict, "yes" if repeats else "no"]


def fits(largest: int, verdicts: list[bool]) -> Iterator[list[object]]:
    for n, dtype in ((100, "float64"), (largest // 4, "float64"), (largest, "float32")):
        weights = scenario_8(n)[0].astype(dtype)
        for objective in ("hybrid", "complete"):
            job = partial(mdsbm.fit, weights, 5, objective=objective, dtype=dtype)
            yield [f"{n:,}", dtype, objective, *compared(job, 1, TOLERANCE[dtype], verdicts)]


def edge_fits(nets: Networks, verdicts: list[bool]) -> Iterator[list[object]]:
    """Some nodes of a sparse network are on the fence, and float32's rounding decides them."""
    limits = {"float64": (1, 1e-9), "float32": (0.99, 1e-5)}
    for (net, k), dtype in product(nets, limits):
        job = partial(mdsbm.fit, net, k, size_corrected=True, dtype=dtype)
        yield [described(net, k), dtype, "complete", *compared(job, *limits[dtype], verdicts)]


def described(net: mdsbm.Multiplex, k: int) -> str:
    return f"{len(net.nodes):,} at S = {len(net.layers)}, K = {k}"


def passes(nets: Networks) -> Iterator[list[object]]:
    for (net, k), dtype in product(nets, ("float64", "float32")):
        layers, n = [layer.tocoo() for layer in net.to_sparse()], len(net.nodes)
        ends = np.hstack([[np.full(x.nnz, s), x.row, x.col] for s, x in enumerate(layers)])
        edges = kernels.sized.EdgeList(*ends, np.concatenate([x.data for x in layers]))
        prepared = kernels.sized.prepare(edges, len(layers), n, dtype)
        tiles = prepared.blocks
        inputs = jax.device_put((tiles, kernels.sized.init(prepared, np.arange(n) % k, k)))
        update = jax.jit(kernels.sized.update).lower(*inputs, 4).compile()
        seconds, _ = compiled_time(lambda u=update, x=inputs: jax.block_until_ready(u(*x, 4)))
        memory = update.memory_analysis()
        held = (
            memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
        )
        per_edge = held / net.n_edges
        steps = f"{tiles.sides[2]:,} of {tiles.rows.shape[1]:,} entries"
        cost = f"{seconds / 4 / net.n_edges * 1e9:.0f} ns"
        most = f"{USABLE_BYTES / per_edge / 1e6:,.0f} million"
        yield [described(net, k), f"{net.n_edges:,}", dtype, steps, cost, f"{per_edge:.0f}", most]


def sweeps(n: int, verdicts: list[bool]) -> Iterator[list[object]]:
    weights, truth = scenario_8(n)
    shares, order = kernels.prepare(weights.astype("f4")), jax.numpy.arange(n)
    params = kernels.Parameters(np.full(5, 0.2), *mdsbm.datasets.scenario(8)[1:])
    run = jax.jit(sweep, static_argnames=("objective", "window"))
    for objective in ("hybrid", "complete"):
        for wrong in (0, 0.01, 0.2):
            start = np.where(np.random.default_rng(0).random(n) < wrong, (truth + 1) % 5, truth)
            cells, results = [], []
            for window in WINDOWS:
                call = partial(run, shares, start, params, 5, order, 0, n, objective, window)
                seconds, (labels, steps) = compiled_time(lambda c=call: jax.device_get(c()))
                cells.append(f"{steps:,} steps, {seconds * 1000:,.0f} ms")
                results.append(labels)
            verdicts.append(all(np.array_equal(results[0], labels) for labels in results))
            verdict = "agree" if verdicts[-1] else "DIFFER"
            yield [objective, np.sum(results[0] != start), *cells, verdict]


def main() -> None:
    args = begin(
        __doc__,
        nodes={"type": int, "default": 4000, "help": "in the largest dense network"},
        sparse_nodes={"type": int, "default": 100_000, "help": "in the network of edges"},
    )
    default = jax.devices()[0]
    print(f"Default device: {default.device_kind}, {default.client.platform_version}")
    if default.platform == "cpu":
        print("JAX found no accelerator, so this compares the CPU with itself.")
    verdicts: list[bool] = []
    header = ["n", "dtype", "objective", "default device", "CPU", "times faster"]
    header += ["ARI between them", "relative gap in log-likelihood", "results", "seed repeats"]
    print_table("The paper's model at S = 4, K = 5, compiled", header, fits(args.nodes, verdicts))
    thin = layered_network(214, 364, 3 * args.sparse_nodes)  # the shape of the FAO's trade data
    nets = [(mdsbm.read(large_network(args.sparse_nodes)[0]), 10), (mdsbm.read(thin[0]), 4)]
    print_table("The size-corrected model, compiled", header, edge_fits(nets, verdicts))
    header = ["objective", "moves", *(f"window {window}" for window in WINDOWS), "labels"]
    with jax.enable_x64(True):
        n = args.nodes // 4
        print_table(f"One float32 sweep at n = {n:,}", header, sweeps(n, verdicts))
        header = ["n", "edges", "dtype", "steps", "time for each edge", "bytes for each"]
        header += ["edges in 80 GB (an estimate)"]
        print_table("One pass of the size-corrected model", header, passes(nets))
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
