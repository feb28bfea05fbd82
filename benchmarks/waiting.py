"""The wait from a new file to the answer: whole processes of `mdsbm fit`, in JAX start-ups."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import START_UP, begin, print_table

_SIZED = ("--size-corrected",)


class Outcome(NamedTuple):
    seconds: float
    cpu_seconds: float
    result: dict  # as --json prints it


class Line(NamedTuple):
    job: str
    target: float  # in start-ups
    outcome: Outcome
    least_bic: float | None = None


class Bench:
    """A folder to work in, and the start-ups that have been measured there."""

    def __init__(self, folder: Path, data: Path | None) -> None:
        self.folder, self.data = folder, data
        self.start_ups: list[Outcome] = []
        self.empty_cache()

    def empty_cache(self) -> None:
        self._cache = tempfile.mkdtemp(dir=self.folder)

    def python(self, *arguments: object) -> Outcome:
        unwanted = ("MDSBM_NO_CACHE", "JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
        environment = {k: v for k, v in os.environ.items() if k not in unwanted}
        environment["MDSBM_CACHE_DIR"] = self._cache
        command = [sys.executable, *map(str, arguments)]
        cpu, start = _cpu_of_children(), time.perf_counter()
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if done.returncode:
            raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
        result = json.loads(done.stdout) if "--json" in arguments else {}
        return Outcome(seconds, _cpu_of_children() - cpu, result)

    def start_up(self) -> Outcome:
        self.start_ups.append(self.python("-c", START_UP))
        return self.start_ups[-1]

    def fit(self, file: Path, *options: object, report: bool = False) -> Outcome:
        out = ("--out", tempfile.mkdtemp(dir=self.folder)) if report else ()
        return self.python("-m", "mdsbm_jax", "fit", file, *options, *out, "--json")

    def made(self, name: str, *command: object) -> Path:
        """A file that a command of the package writes. That is not timed."""
        if not (path := self.folder / name).exists():
            self.python("-m", "mdsbm_jax", *command, "--out", path)
        return path

    def scenario_8(self, n: int, seed: int = 0) -> Path:
        return self.made(f"{n}.csv", "simulate", "--scenario", 8, "-n", n, "--seed", seed)


def small(bench: Bench, options: Sequence[str] = ()) -> Iterator[Line]:
    first, second = bench.scenario_8(100), bench.scenario_8(103, seed=1)
    flags = " ".join(["-k 1-7", *options])
    yield Line(f"scenario 8, n = 100, `{flags}`, empty cache", 4, bench.fit(first, *flags.split()))
    yield Line("then another network, n = 103", 2, bench.fit(second, *flags.split()))


def medium(bench: Bench) -> Iterator[Line]:
    file = bench.scenario_8(1000)
    yield Line("n = 1,000, `-k 1-5`, from CSV, empty cache", 7, bench.fit(file, "-k", "1-5"))
    yield Line("the same, warm", 3.5, bench.fit(file, "-k", "1-5"))


def fao(bench: Bench) -> Iterator[Line]:
    fit = partial(bench.fit, bench.made("fao.csv", "fao", "--data-dir", bench.data / "fao"))
    yield Line("FAO, `-k 1-7`, empty cache", 5, fit("-k", "1-7"))
    yield Line("the same, warm", 2.5, warm := fit("-k", "1-7"))
    whole = fit("-k", "1-7", report=True)
    added = Outcome(whole.seconds - warm.seconds, whole.cpu_seconds - warm.cpu_seconds, {})
    yield Line("what `--out` adds for the report", 1.2, added)


def grouped(
    bench: Bench, name: str, target: float, bic: float | None = None, options: Sequence[str] = ()
) -> Iterator[Line]:
    outcome = bench.fit(bench.data / "grouped" / name / "edges.csv.gz", *options, report=True)
    flags = "".join(f"`{option}`, " for option in options)
    yield Line(f"`{name}`, {flags}no `-k`, with the report, empty cache", target, outcome, bic)


def full_fao(bench: Bench) -> Iterator[Line]:
    outcome = bench.fit(bench.data / "fao" / "fao_trade_multiplex.edges", "-k", 4)
    yield Line("the full FAO file (364 layers), `-k 4`, empty cache", 20, outcome, 33_401)


SIMULATED: dict[str, Callable[[Bench], Iterator[Line]]] = {
    "small": small,
    "small-sized": partial(small, options=_SIZED),
    "medium": medium,
}
REAL: dict[str, Callable[[Bench], Iterator[Line]]] = {
    "fao": fao,
    "migration": partial(grouped, name="migration_world", target=15, bic=186_146),
    "airports": partial(grouped, name="us_airports", target=30, bic=-1_549),
    "migration-sized": partial(grouped, name="migration_world", target=15, options=_SIZED),
    "airports-sized": partial(grouped, name="us_airports", target=15, options=_SIZED),
    "full-fao": full_fao,
}
JOBS = SIMULATED | REAL


def rows(bench: Bench, names: Sequence[str], repeats: int) -> Iterator[list[str]]:
    """Each repeat of a job begins with an empty cache, and the medians are shown.

    A shared machine's speed drifts, so a job's unit is the start-ups between its own repeats.
    """
    for name in names:
        tries, start_ups = [], [bench.start_up(), bench.start_up()]
        for _ in range(repeats):
            bench.empty_cache()
            tries.append(list(JOBS[name](bench)))
            start_ups += [bench.start_up(), bench.start_up()]
        unit = _median(start_ups)
        for lines in zip(*tries, strict=True):
            line, took = lines[0], _median([line.outcome for line in lines])
            ratio = took.seconds / unit.seconds
            cpu = f"{took.cpu_seconds / unit.cpu_seconds:.1f}" if unit.cpu_seconds else ""
            target = f"{line.target:g}{'' if ratio <= line.target else ', missed'}"
            yield [line.job, f"{took.seconds:.1f} s", f"{ratio:.1f}", target, cpu, *_answer(line)]


def _answer(line: Line) -> list[str]:
    result = line.outcome.result
    bic = "" if result.get("bic") is None else f"{result['bic']:,.1f}"
    if line.least_bic is not None:
        missed = "" if round(result["bic"]) >= line.least_bic else ", missed"
        bic += f" (at least {line.least_bic:,}{missed})"
    return [str(result.get("n_clusters", "")), bic]


def _median(outcomes: Sequence[Outcome]) -> Outcome:
    seconds = statistics.median(outcome.seconds for outcome in outcomes)
    return Outcome(seconds, statistics.median(outcome.cpu_seconds for outcome in outcomes), {})


def _cpu_of_children() -> float:
    """Zero on Windows."""
    times = os.times()
    return times.children_user + times.children_system


def main() -> None:
    args = begin(
        __doc__,
        data={"type": Path, "help": "the folder of real networks (docs/development.md)"},
        rows={"nargs": "+", "choices": list(JOBS), "help": "default: all that have their data"},
        repeats={"type": int, "default": 1, "help": "of each job (default: 1)"},
    )
    names = args.rows or list(JOBS if args.data else SIMULATED)
    if args.data is None and REAL.keys() & names:
        raise SystemExit("The rows of real networks need --data.")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), args.data)
        bench.python("-c", "import mdsbm_jax as m; m.read, m.select")  # into the disk's cache
        header = ["job", "time", "start-ups", "target", "CPU time, in a start-up's", "K", "BIC"]
        print_table("From a new file to the answer", header, rows(bench, names, args.repeats))
    seconds = [outcome.seconds for outcome in bench.start_ups]
    print(
        f"\nA start-up, `python -c '{START_UP}'`, took {statistics.median(seconds):.2f} s "
        f"({min(seconds):.2f} to {max(seconds):.2f})."
    )
    if args.data is None:
        print("The real networks were left out: give --data.")


if __name__ == "__main__":
    main()
