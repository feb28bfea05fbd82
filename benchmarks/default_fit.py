"""The paper's model as whole processes with an empty cache, beside another checkout.

The times are of seed 0, and include starting Python, reading the file and compiling. This
checkout's BIC is the median of three seeds, and the other's is that of seed 0.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mdsbm_jax as mdsbm
from benchmarks.common import begin, print_table
from benchmarks.networks import ari, scenario_8

HERE = Path(mdsbm.__file__).parents[1]

JOBS = {
    "us_airports": (),
    "openflights": ("-k", "10"),
    "migration_world": (),
    "fao": ("-k", "1-7"),
    "scenario-8": ("-k", "1-7"),
    "ri_commuting_blocks": ("-k", "5"),
    "dense": ("-k", "5", "--dtype", "float32"),  # last, as a child's peak includes this process's
}
ONLY_HERE = "ri_commuting_blocks"  # a checkout without lists of edges would need 8 GB and an hour


class Outcome(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float
    result: dict  # as --json prints it


def fit(checkout: Path, cache: str, file: Path, options: Sequence[str], seed: int = 0) -> Outcome:
    """Run one checkout's `mdsbm fit`, from a folder in which no other can be imported."""
    command = [sys.executable, "-m", "mdsbm_jax", "fit", str(file), *options, "--seed", str(seed)]
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "MDSBM_"))}
    environment |= {"PYTHONPATH": str(checkout.resolve()), "MDSBM_CACHE_DIR": cache}
    with tempfile.TemporaryFile() as out:
        start = time.perf_counter()
        process = subprocess.Popen(
            [*command, "--json"], cwd=cache, env=environment, stdout=out, stderr=subprocess.DEVNULL
        )
        _, process.returncode, used = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if process.returncode:
            raise SystemExit(f"{' '.join(command)} failed in {checkout}.")
        out.seek(0)
        return Outcome(seconds, used.ru_utime + used.ru_stime, used.ru_maxrss / 1e6, json.load(out))


def network(name: str, data: Path, folder: Path) -> tuple[Path, np.ndarray | None]:
    """The job's file, and the true labels if it is simulated."""
    if name == "fao":
        np.save(folder / "fao.npy", mdsbm.datasets.fao_trade(data / "fao").weights)
        return folder / "fao.npy", None
    if name in ("scenario-8", "dense"):
        weights, truth = scenario_8(5000 if name == "dense" else 100)
        np.save(folder / "simulated.npy", weights.astype("f4" if name == "dense" else "f8"))
        return folder / "simulated.npy", truth
    return data.resolve() / "grouped" / name / "edges.csv.gz", None


def rows(names: Sequence[str], data: Path, other: Path | None) -> Iterator[list[object]]:
    for name in names:
        with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
            (file, truth), options = network(name, data, Path(ours)), JOBS[name]
            seeds = range(1 if name in (ONLY_HERE, "dense") else 3)
            runs = [fit(HERE, ours, file, options, seed) for seed in seeds]
            first, bic = runs[0], statistics.median(run.result["bic"] for run in runs)
            row = [f"{name}, `{' '.join(options) or 'no -k'}`", _times(first)]
            row += [f"{first.gigabytes:.2f} GB", first.result["n_clusters"], f"{bic:,.0f}"]
            row += ["" if truth is None else f"{ari(truth, first.result['labels']):.3f}"]
            if other and name != ONLY_HERE:
                old = fit(other, theirs, file, options)
                ratios = first.cpu_seconds / old.cpu_seconds, first.seconds / old.seconds
                row += [_times(old), "{:.2f} ({:.2f})".format(*ratios), f"{old.result['bic']:,.0f}"]
            yield row


def _times(outcome: Outcome) -> str:
    return f"{outcome.cpu_seconds:.1f} s ({outcome.seconds:.1f})"


def main() -> None:
    args = begin(
        __doc__,
        data={"type": Path, "required": True, "help": "the folder of real data"},
        other={"type": Path, "help": "another checkout of this package, to compare with"},
        only={"nargs": "+", "choices": list(JOBS), "default": list(JOBS), "help": "some jobs"},
    )
    header = ["job", "time", "peak", "K", "BIC", "ARI"]
    header += ["the other's time", "ratio", "its BIC"] if args.other else []
    title = "Processor time, with wall time in brackets"
    print_table(title, header, rows(args.only, args.data, args.other))


if __name__ == "__main__":
    main()
