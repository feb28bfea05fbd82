"""A fit among whatever else its process does: threads, forks, JAX's settings and devices."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.runtime import compiled, process
from mdsbm_jax.runtime.runner import Runner
from tests.checks import assert_same_fit


def test_two_threads_fit_at_once_and_blas_is_restored(planted, monkeypatch):
    alone = [mdsbm.fit(planted[0], 3, init="random", seed=seed) for seed in (0, 1)]
    blas = process._blas()
    before = blas.info()
    started, first_is_over, seen = [threading.Event(), threading.Event()], threading.Event(), set()
    mine, original = threading.local(), Runner.map

    def overlapping(*arguments):
        """The first to start is the first to end, which nested limits do not survive."""
        started[mine.seed].set()
        assert (first_is_over if mine.seed else started[1]).wait(120)
        if not mine.seed:
            seen.update(pool["num_threads"] for pool in blas.info())
        return original(*arguments)

    def fit(seed):
        mine.seed = seed
        assert not seed or started[0].wait(120)
        try:
            return mdsbm.fit(planted[0], 3, init="random", seed=seed)
        finally:
            first_is_over.set()

    monkeypatch.setattr(Runner, "map", overlapping)
    with ThreadPoolExecutor(2) as pool:
        for found, expected in zip(pool.map(fit, (0, 1)), alone, strict=True):
            assert_same_fit(found, expected)
        assert seen <= {1} and blas.info() == before


@pytest.mark.skipif(sys.platform != "linux", reason="forking is Linux's habit")
def test_a_forked_worker_is_told_to_spawn():
    program = """
import multiprocessing, numpy as np, jax, mdsbm_jax as mdsbm

def fit(_=None):
    return mdsbm.fit(mdsbm.simulate(*mdsbm.datasets.scenario(3), seed=1)[0], 1).n_clusters

def in_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.apply_async(fit).get(120))
        except mdsbm.InputError as error:
            print(error)

in_a_fork()
jax.devices()
in_a_fork()
fit()
in_a_fork()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    before_jax, after_jax, after_a_fit = done.stdout.splitlines()
    assert before_jax == "1" and "'spawn'" in after_jax and "'spawn'" in after_a_fit


@pytest.mark.parametrize("size_corrected", [False, True])
def test_the_users_settings_change_nothing_and_stay(planted, monkeypatch, size_corrected):
    theirs = {
        "jax_numpy_dtype_promotion": "strict",
        "jax_numpy_rank_promotion": "raise",
        "jax_disable_jit": True,
        "jax_debug_nans": True,
        "jax_debug_infs": True,
        "jax_default_matmul_precision": "bfloat16",
        "jax_transfer_guard": "disallow",
    }
    expected = mdsbm.fit(planted[0], 3, size_corrected=size_corrected)
    before, load, traced = dict(jax.config.values), compiled.Executable._load, []

    def trace_and_load(self, name):
        """Tracing is what the settings would break, and it costs far less than compiling."""
        traced.append(jax.jit(compiled.batched(self.program)).lower(*self.program.arguments))
        return load(self, name)

    monkeypatch.setattr(compiled.Executable, "_load", trace_and_load)
    compiled.executable.cache_clear()
    try:
        for name, value in theirs.items():
            jax.config.update(name, value)
        assert_same_fit(mdsbm.fit(planted[0], 3, size_corrected=size_corrected), expected)
        assert traced and theirs.items() <= jax.config.values.items()
    finally:
        for name in before:
            if jax.config.values[name] != before[name]:
                jax.config.update(name, before[name])


def test_a_platform_that_is_absent_is_named(tmp_path, planted):
    if jax.default_backend() == "gpu":
        pytest.skip("there is a GPU")
    np.save(tmp_path / "weights.npy", planted[0].weights)
    command = [sys.executable, "-m", "mdsbm_jax", "fit", tmp_path / "weights.npy"]
    environment = os.environ | {"JAX_PLATFORMS": "cuda"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert "with JAX_PLATFORMS=cuda" in done.stderr and "Set JAX_PLATFORMS=cpu" in done.stderr


@pytest.mark.parametrize(
    ("device", "errors"),
    [
        (None, {None: "Unable to initialize backend 'cuda': the driver is too old"}),
        (
            "gpu",
            {
                "gpu": "Unknown backend: 'gpu' requested",
                "cuda": "Backend 'cuda' failed to initialize: the driver is too old",
            },
        ),
    ],
)
def test_a_gpu_that_fails_to_start_shows_jaxs_reason(planted, monkeypatch, device, errors):
    real = jax.devices

    def devices(platform=None):
        if platform in errors:
            raise RuntimeError(errors[platform])
        return real(platform)

    monkeypatch.setattr(jax, "devices", devices)
    with pytest.raises(mdsbm.InputError, match="the driver is too old"):
        mdsbm.fit(planted[0], 3, device=device)


@pytest.mark.parametrize("platform", ["tpu", "METAL"])
def test_a_device_without_float64_gives_way_to_the_cpu(planted, monkeypatch, platform):
    class Other(SimpleNamespace):
        __hash__ = object.__hash__

    other, real = Other(platform=platform, process_index=0, id=0), jax.devices
    monkeypatch.setattr(jax, "Device", jax.Device | Other)
    monkeypatch.setattr(jax, "devices", lambda kind=None: real(kind) if kind else [other])
    with pytest.warns(mdsbm.MdsbmWarning, match=f"on the CPU, because {platform} lacks"):
        assert f"cpu:0 ({platform} lacks the float64" in str(mdsbm.fit(planted[0], 3))
    for device in (other, "all"):
        with pytest.raises(mdsbm.InputError, match=r"lacks the float64.*Use the device 'cpu'"):
            mdsbm.fit(planted[0], 3, device=device)
