"""Several CPU devices, and two processes on loopback, give the single-device result."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.cli import runtime
from tests.checks import assert_same_fit, killed_after
from tests.runtime.worker import source_for

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")]

N, PADDED = 49, 56  # the last device holds real senders and padding
WORKER = [sys.executable, "-m", "tests.runtime.worker"]
JOBS = {
    "runs": {"n_clusters": [2, 3], "shard": "runs", "n_init": 3},
    "rows": {"n_clusters": [2, 3], "shard": "rows", "n_init": 3},
    "unknown": {"n_clusters": [3], "shard": "rows", "n_init": 3},
    "sized": {"n_clusters": [2, 3], "shard": "runs", "size_corrected": True, "n_init": 4},
    "edges": {"n_clusters": [3], "shard": "rows", "size_corrected": True, "n_init": 4},
    "distance": {
        "n_clusters": [3],
        "shard": "rows",
        "covariates": "distance",
        "init": [0, 1, 2] * 16 + [0],
    },
    "complete": {"n_clusters": [3], "shard": "rows", "objective": "complete", "init": "random"},
    "lbfgs": {
        "n_clusters": [3],
        "shard": "rows",
        "solver": "lbfgs",
        "max_iter": 0,
        "init": [0, 1, 2] * 16 + [0],
    },
}


@pytest.fixture
def weights(tmp_path, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])  # where the worker is found
    weights = mdsbm.simulate(N, *mdsbm.datasets.scenario(3)[1:])[0].weights
    np.save(tmp_path / "weights.npy", weights)
    return weights


def plan(folder, names, **more):
    (folder / "jobs.json").write_text(json.dumps({name: JOBS[name] for name in names} | more))


def check(folder, weights, names, index=0):
    for name in names:
        found, alone = (
            mdsbm.load(folder / f"{name}-{index}.mdsbm"),
            mdsbm.select(source_for(name, weights, weights), **JOBS[name]),
        )
        assert f"sharded by {JOBS[name]['shard']}" in found.best.device
        for k, fit in alone.fits.items():
            assert_same_fit(found.fits[k], fit)
        np.testing.assert_allclose(found.best.node_shares(), alone.best.node_shares(), rtol=1e-6)
    return json.loads((folder / f"facts-{index}.json").read_text())


@pytest.mark.parametrize(
    ("n_devices", "names"),
    [(2, ["sized", "distance", "complete", "lbfgs"]), (4, ["runs", "rows", "unknown", "edges"])],
)
def test_several_devices(tmp_path, weights, n_devices, names):
    plan(tmp_path, names)
    subprocess.run([*WORKER, tmp_path, str(n_devices)], check=True, timeout=600)
    facts = check(tmp_path, weights, names)
    assert facts["shards"] == [[2, PADDED, PADDED // n_devices]] * n_devices
    whole, *parts = facts["edge_bytes"]
    assert len(parts) == n_devices and max(parts) <= 1.2 * whole / n_devices
    assert facts["batch"] == [8, 0, 0, 0][:n_devices]  # a device without a run computes nothing


@pytest.mark.parametrize("shard", ["runs", "rows"])
def test_a_run_resumes_on_another_number_of_devices(tmp_path, weights, shard):
    """It begins on one device, goes on with four, and ends on one."""
    job = JOBS[shard] | {"checkpoint": str(tmp_path / "kept")}
    with killed_after() as steps:
        whole = mdsbm.select(weights, **JOBS[shard])
    third = len(steps) // 3
    with killed_after(third):
        mdsbm.select(weights, **job)
    plan(tmp_path, [], middle=job | {"killed_after": third})
    subprocess.run([*WORKER, tmp_path, "4"], check=True, timeout=600)
    with killed_after() as rest:
        resumed = mdsbm.select(weights, **job)
    assert 0 < len(rest) < len(steps) - third
    for k, fit in whole.fits.items():
        assert_same_fit(resumed.fits[k], fit)


@contextmanager
def on_loopback():
    """Start processes in a network namespace that has nothing but loopback."""
    isolate = ["unshare", "--user", "--map-root-user", "--net", "--uts", "sh", "-c"]
    setup = "ip link set lo up && hostname localhost && echo ready && exec cat"
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        pytest.skip("needs unshare, nsenter and ip, to keep the processes on loopback")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    started = []
    with subprocess.Popen([*isolate, setup], **pipes) as holder:
        if holder.stdout.readline() != "ready\n":
            pytest.skip("cannot make a network namespace here")
        enter = [
            "nsenter",
            f"--target={holder.pid}",
            "--user",
            "--net",
            "--uts",
            "--preserve-credentials",
        ]

        def start(command, log):
            with log.open("w") as file:
                started.append(subprocess.Popen([*enter, *command], stdout=file, stderr=file))
            return started[-1]

        try:
            yield start
        finally:
            for process in started:
                process.kill()
                process.wait()


PORT = 20000  # free, since the namespace is new


def command_line(folder, index, *options, command="fit"):
    hosts = ["--coordinator", f"127.0.0.1:{PORT}", "--processes", "2", "--process-id", str(index)]
    return [
        sys.executable,
        "-m",
        "mdsbm_jax",
        command,
        folder / "weights.npy",
        *hosts,
        *options,
    ]


def test_two_processes_read_and_hold_only_their_own_rows(tmp_path, weights):
    plan(tmp_path, ["rows", "edges"])
    with on_loopback() as start:
        both = [
            start([*WORKER, tmp_path, "1", str(PORT), str(i)], tmp_path / f"{i}.log")
            for i in (0, 1)
        ]
        assert [process.wait(600) for process in both] == [0, 0], (tmp_path / "0.log").read_text()
    for index, rows in enumerate([range(28), range(28, N)]):
        facts = check(tmp_path, weights, ["rows", "edges"], index)
        assert facts["rows"] == list(rows) and facts["shards"] == [[2, PADDED, 28]]
        assert "The weight at [0, 48, 0]" in facts["error"]  # which only process 1 could see


def test_only_the_first_process_prints_and_writes(tmp_path, weights):
    with on_loopback() as start:
        both = [
            start(
                command_line(
                    tmp_path, i, "-k", "3", "--init", "random", "--out", tmp_path / f"out{i}"
                ),
                tmp_path / f"{i}.log",
            )
            for i in (0, 1)
        ]
        assert [process.wait(600) for process in both] == [0, 0], (tmp_path / "0.log").read_text()
    assert "2 x cpu in 2 processes" in (tmp_path / "0.log").read_text()
    assert "Cluster" not in (tmp_path / "1.log").read_text() and not (tmp_path / "out1").exists()
    assert_same_fit(mdsbm.load(tmp_path / "out0").best, mdsbm.fit(weights, 3, init="random"))


def test_two_processes_validate_as_one_does(tmp_path, weights):
    options = "-k", "3", "--folds", "2", "--init", "random", "--no-size-corrected"
    with on_loopback() as start:
        both = [
            start(
                command_line(tmp_path, i, *options, "--out", tmp_path / "out", command="validate"),
                tmp_path / f"{i}.log",
            )
            for i in (0, 1)
        ]
        assert [process.wait(600) for process in both] == [0, 0], (tmp_path / "0.log").read_text()
    found = mdsbm.load(tmp_path / "out")
    alone = mdsbm.cross_validate(weights, 3, 2, size_corrected=False, init="random")
    assert found.scores[0].score == pytest.approx(alone.scores[0].score, rel=1e-6)
    assert_same_fit(found.best, alone.best)


@pytest.mark.parametrize("victim", [0, 1])
def test_when_a_process_dies_the_other_ends_with_an_error(tmp_path, weights, victim):
    endless = "-k", "3", "--init", "random", "--n-init", "20000", "--checkpoint", tmp_path / "kept"
    with on_loopback() as start:
        both = [start(command_line(tmp_path, i, *endless), tmp_path / f"{i}.log") for i in (0, 1)]
        while not (tmp_path / "kept" / "checkpoint.npz").exists():
            assert both[0].poll() is None
            time.sleep(0.1)
        both[victim].kill()
        assert both[1 - victim].wait(180) != 0
    assert "Traceback" not in (tmp_path / f"{1 - victim}.log").read_text()


@pytest.mark.parametrize(
    ("culprit", "fault", "message"),
    [
        (0, ["--out", "weights.npy/out"], "is not a folder"),
        (1, ["absent.npy"], "absent.npy"),
        (1, ["-k", "50"], "more than the network's 49 nodes"),
    ],
)
def test_bad_input_in_one_process_stops_both(
    tmp_path, weights, monkeypatch, culprit, fault, message
):
    monkeypatch.chdir(tmp_path)
    with on_loopback() as start:
        commands = [command_line(tmp_path, i) for i in (0, 1)]
        commands[culprit][5:5] = fault  # after the file
        both = [start(commands[i], tmp_path / f"{i}.log") for i in (0, 1)]
        statuses = [process.wait(120) for process in both]
    logs = [(tmp_path / f"{i}.log").read_text() for i in (0, 1)]
    assert statuses == [2, 2], logs
    assert all(message in log and "Traceback" not in log for log in logs)
    assert f"Error: In process {culprit}: " in logs[1 - culprit]


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (ValueError("UNKNOWN: Gloo all-reduce failed: Connection reset"), 1, "another has stopped"),
        (ValueError("operands could not be broadcast"), 1, "Traceback"),
        (jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory"), 1, "Traceback"),
        (OSError(28, "No space left on device", "kept/checkpoint.npz"), 2, "checkpoint.npz: No"),
    ],
)
def test_only_a_broken_exchange_is_blamed_on_another_process(
    monkeypatch, capsys, error, status, message
):
    monkeypatch.setattr(runtime, "_join", lambda *_: None)
    monkeypatch.setattr(os, "_exit", sys.exit)
    with pytest.raises(SystemExit) as ended, runtime.processes(f"127.0.0.1:{PORT}", 2, 0, tuple):
        raise error
    said = capsys.readouterr().err
    assert ended.value.code == status and message in said
    assert ("another has" in said) == ("another has" in message)
