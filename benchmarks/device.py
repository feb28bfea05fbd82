"""The default device against the CPU, for results and for time. Paste the output into a report.

The exit status is 1 if the two disagree.
"""

import sys
from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

import mdsbm_jax as mdsbm
from benchmarks.common import begin, compiled_time, print_table
from benchmarks.networks import ari, scenario_8
from mdsbm_jax import kernels
from mdsbm_jax.kernels.paper.c_step import sweep

TOLERANCE = {"float64": 1e-9, "float32": 1e-6}
WINDOWS = (1, 8, 32)


def fits(largest: int, verdicts: list[bool]) -> Iterator[list[object]]:
    for n, dtype in ((100, "float64"), (largest // 4, "float64"), (largest, "float32")):
        weights = scenario_8(n)[0].astype(dtype)
        for objective in ("hybrid", "complete"):
            job = partial(mdsbm.fit, weights, 5, objective=objective, dtype=dtype)
            (here, fit), (on_cpu, expected) = (
                compiled_time(partial(job, device=device), repeats=1) for device in (None, "cpu")
            )
            gap = abs(fit.log_likelihood / expected.log_likelihood - 1)
            score = ari(fit.labels, expected.labels)
            verdicts.append(score == 1 and gap <= TOLERANCE[dtype])
            times = f"{here:.2f} s", f"{on_cpu:.2f} s", f"{on_cpu / here:.1f}"
            verdict = "agree" if verdicts[-1] else "DIFFER"
            yield [f"{n:,}", dtype, objective, *times, f"{score:.3f}", f"{gap:.0e}", verdict]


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
    args = begin(__doc__, nodes={"type": int, "default": 4000, "help": "in the largest network"})
    default = jax.devices()[0]
    print(f"Default device: {default.device_kind}, {default.client.platform_version}")
    if default.platform == "cpu":
        print("JAX found no accelerator, so this compares the CPU with itself.")
    verdicts: list[bool] = []
    header = ["n", "dtype", "objective", "default device", "CPU", "times faster"]
    header += ["ARI between them", "relative gap in log-likelihood", "results"]
    print_table("Fits at S = 4, K = 5, compiled", header, fits(args.nodes, verdicts))
    header = ["objective", "moves", *(f"window {window}" for window in WINDOWS), "labels"]
    with jax.enable_x64(True):
        n = args.nodes // 4
        print_table(f"One float32 sweep at n = {n:,}", header, sweeps(n, verdicts))
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
