"""What every benchmark prints: the machine, and a Markdown table."""

import argparse
import os
import platform
import statistics
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import psutil

from mdsbm_jax.errors import MdsbmWarning

T = TypeVar("T")

START_UP = "import jax.numpy as jnp; print(jnp.ones(3).sum())"
"""The program whose time as a whole process is the unit of waiting."""


def environment() -> str:
    """One line on the hardware and the versions."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    packages = ", ".join(f"{p} {version(p)}" for p in ("mdsbm-jax", "jax", "numpy", "pandas"))
    return (
        f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}; "
        f"Python {platform.python_version()}, {packages}"
    )


def begin(description: str | None, **flags: dict[str, Any]) -> argparse.Namespace:
    """Read the command line, and print the machine. Each of `flags` describes one option."""
    parser = argparse.ArgumentParser(description=description)
    for name, details in flags.items():
        parser.add_argument(f"--{name.replace('_', '-')}", **details)
    args = parser.parse_args()
    warnings.simplefilter("ignore", MdsbmWarning)
    print(environment(), flush=True)
    return args


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is ready."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(str(cell) for cell in row)} |", flush=True)


def timed(job: Callable[[], T]) -> tuple[float, T]:
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def cpu_seconds() -> float:
    """Of this process and, except on Windows, of its children that have ended."""
    return sum(os.times()[:4])


def compiled_time(job: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The median seconds of a call, after a first call that compiles it."""
    result = job()
    return statistics.median(timed(job)[0] for _ in range(repeats)), result
