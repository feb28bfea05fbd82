"""Calling graph-tool, which lives in another Python (set MDSBM_PEER_PYTHON to name it)."""

import json
import os
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import timed
from mdsbm_jax import Multiplex

PYTHON = os.environ.get("MDSBM_PEER_PYTHON", "/usr/bin/python3")
CAP_SECONDS = 600


class Result(NamedTuple):
    seconds: float  # of the fit alone
    labels: list[int] | None  # None where it was stopped at the cap


@cache
def version() -> str | None:
    """None where graph-tool is not installed."""
    probe = [PYTHON, "-c", "import graph_tool; print(graph_tool.__version__.split()[0])"]
    try:
        return subprocess.run(probe, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def describe() -> str:
    if version() is None:
        return (
            "graph-tool is not installed (Debian: python3-graph-tool), so its figures are left out"
        )
    return f"graph-tool {version()}"


def fit(
    model: str,
    k: int,
    networks: Sequence[np.ndarray | Multiplex],
    seed: int = 1,
    cap: float = CAP_SECONDS,
) -> list[Result]:
    """Fit each network in turn. A fit that reaches the cap ends the list."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{i}.npz" for i in range(len(networks))]
        for path, network in zip(paths, networks, strict=True):
            _save(path, network if isinstance(network, Multiplex) else Multiplex(network))
        script = Path(__file__).with_name("peer_graph_tool.py")
        command = [PYTHON, script, model, str(k), str(seed), *paths]
        results = []
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            while process.stdout.readline():
                timer = threading.Timer(cap, process.kill)
                timer.start()
                seconds, line = timed(process.stdout.readline)
                timer.cancel()
                if not line and seconds >= cap - 1:
                    return [*results, Result(cap, None)]
                results.append(Result(**json.loads(line)))
        if process.returncode:
            raise RuntimeError("graph-tool failed: its message is above.")
        return results


def _save(path: Path, network: Multiplex) -> None:
    layers = [layer.tocoo() for layer in network.to_sparse()]
    pairs = np.hstack([[np.full(x.nnz, s), x.row, x.col] for s, x in enumerate(layers)])
    weights = np.concatenate([x.data for x in layers])
    np.savez(path, shape=network.shape[:2], pairs=pairs.astype(np.int64), weights=weights)
