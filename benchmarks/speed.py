"""Speed, as ratios to graph-tool and to one pass over the tensor."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

import mdsbm_jax as mdsbm
from benchmarks import peer
from benchmarks.common import begin, compiled_time, print_table, timed
from benchmarks.networks import ari, scenario_8
from mdsbm_jax.runtime.runner import Plan, Runner

Row = list[object]


def fit_times(n: int, seeds: range, **options: Any) -> tuple[float, float]:
    """The median compiled time from the raw array, and the least ARI, over some networks."""
    times, scores = [], []
    for seed in seeds:
        weights, truth = scenario_8(n, seed)
        job = partial(mdsbm.fit, weights.astype(options.get("dtype", "f8")), 5, **options)
        seconds, fit = compiled_time(job, repeats=3 if len(seeds) == 1 else 1)
        times.append(seconds)
        scores.append(ari(truth, fit.labels))
    return median(times), min(scores)


def against_peer(with_peer: bool) -> Iterator[Row]:
    for n, seeds in ((100, range(5)), (1000, range(3))):
        ours, score = fit_times(n, seeds)
        row: Row = [f"{n:,}", f"{ours:.2f} s", f"{score:.3f}"]
        if not with_peer:
            yield [*row, "-", "-", "-"]
            continue
        networks, truths = zip(*(scenario_8(n, seed) for seed in seeds), strict=True)
        results = peer.fit("shares", 5, networks[: len(seeds) if n == 100 else 1])
        theirs = median(result.seconds for result in results)
        if results[-1].labels is None:
            yield [*row, f"stopped at {theirs:.0f} s", "-", f"over {theirs / ours:.0f}"]
        else:
            least = min(ari(truth, r.labels) for truth, r in zip(truths, results, strict=False))
            yield [*row, f"{theirs:.1f} s", f"{least:.3f}", f"{theirs / ours:.0f}"]


def against_passes() -> Iterator[Row]:
    operands = jax.device_put((np.ones((4, 5000, 5000), "f4"), np.ones((5000, 8), "f4")))
    product = jax.jit(jax.numpy.matmul)
    one_pass, _ = compiled_time(lambda: product(*operands).block_until_ready(), repeats=15)
    for objective in ("complete", "hybrid"):
        options = {"objective": objective, "dtype": "float32"}
        (small, _), (large, score) = (fit_times(n, range(3), **options) for n in (500, 5000))
        passes = f"{large / one_pass:.0f} of {one_pass * 1000:.1f} ms"
        yield [objective, f"{large:.2f} s", f"{score:.3f}", passes, f"{large / small:.0f}-fold"]


def batching() -> Iterator[Row]:
    """The same 32 runs of the paper's protocol, with the runner's plan overridden."""
    usual = Runner.plan
    plans = (
        lambda *_: Plan(lanes=1, window=1, workers=1),
        lambda *arguments: usual(*arguments)._replace(workers=1),
        usual,
    )
    for number in (1, 3, 8):
        parameters = mdsbm.datasets.scenario(number)
        k = parameters.connectivity.shape[1]
        job = partial(mdsbm.fit, mdsbm.simulate(*parameters)[0], k, init="random", n_init=32)
        times = []
        for plan in plans:
            with patch.object(Runner, "plan", plan):
                times.append(compiled_time(job, repeats=5)[0])
        gains = (f"{times[0] / seconds:.1f} times faster" for seconds in times[1:])
        yield [f"n = {parameters.n}, K = {k}", f"{times[0]:.2f} s", *gains]


def solvers() -> Iterator[Row]:
    weights, _ = scenario_8(100)
    for solver in ("newton", "lbfgs"):
        seconds, fit = compiled_time(partial(mdsbm.fit, weights, 5, init="random", solver=solver))
        yield [solver, f"{seconds:.2f} s", f"{fit.log_likelihood:,.3f}"]


STEPS = {"project": "spectral", "relax": "mean field", "estimate": "E and M", "screen": "screen"}
STEPS |= {"gains": "gains", "classify": "sweeps"}


def profile(data_dir: Path | None) -> Iterator[Row]:
    jobs = {
        f"n = {n:,}, {dtype}": partial(mdsbm.fit, scenario_8(n)[0].astype(dtype), 5, dtype=dtype)
        for n, dtype in ((100, "float64"), (1000, "float64"), (5000, "float32"))
    }
    if data_dir:
        fao = mdsbm.datasets.fao_trade(data_dir)
        jobs["FAO, K = 1 to 7"] = partial(mdsbm.select, fao, range(1, 8))
    usual, spent = Runner.map, Counter()

    def clocked(runner: Runner, step: Any, *arguments: Any, **named: Any) -> list[Any]:
        seconds, results = timed(partial(usual, runner, step, *arguments, **named))
        spent[step.function.__name__] += seconds
        return results

    for name, job in jobs.items():
        job()
        spent.clear()
        with patch.object(Runner, "map", clocked):
            seconds, _ = timed(job)
        parts = [spent[step] for step in STEPS] + [seconds - spent.total()]
        yield [name, f"{seconds:.2f} s", *(f"{part / seconds:.0%}" for part in parts)]


def main() -> None:
    args = begin(
        __doc__,
        fao={"type": Path, "help": "the folder of FAO files, for the profile"},
        no_peer={"action": "store_true", "help": "leave out graph-tool, which takes 11 minutes"},
    )
    print(peer.describe())
    header = ["objective", "time", "ARI", "passes", "growth from n = 500"]
    print_table("Float32 at n = 5,000", header, against_passes())
    header = ["network", "one after another", "vmapped", "vmapped, on every core"]
    print_table("Batching", header, batching())
    print_table("Solvers", ["solver", "time", "log-likelihood"], solvers())
    print_table("Where the time goes", ["job", "time", *STEPS.values(), "host"], profile(args.fao))
    header = ["n", "time", "ARI", "graph-tool", "its ARI", "times faster"]
    print_table("Default fit", header, against_peer(not args.no_peer and bool(peer.version())))


if __name__ == "__main__":
    main()
