"""The dense tensor is refused, or announced, before it is made."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import mdsbm_jax as mdsbm
from mdsbm_jax import memory
from mdsbm_jax.errors import Notice, TooLarge
from mdsbm_jax.network.shares import Rows
from mdsbm_jax.runtime.placement import Site

ADVICE = "--top.*--size-corrected"
FILLED = {"fill_zeros": 0.001}  # which makes a ring dense


class Started(Exception):
    pass


@pytest.fixture
def never_allocates(monkeypatch):
    def stop(*_):
        raise Started

    monkeypatch.setattr(Rows, "empty", stop)


def ring(n):
    nodes = np.arange(n)
    return mdsbm.read(sparse.csr_array((nodes + 1.0, (nodes, (nodes + 1) % n))))


def test_a_tensor_that_does_not_fit_is_refused_with_advice(never_allocates):
    with pytest.raises(TooLarge, match=f"at least 360 GB.*{ADVICE}"):
        mdsbm.fit(ring(200_000), 2, memory="100GB", **FILLED)


@pytest.mark.parametrize("on_cpu", [True, False])
def test_the_host_needs_room_for_the_tensor_and_a_byte_a_cell(never_allocates, monkeypatch, on_cpu):
    """The device has plenty, and the host enough for 8 bytes a cell."""
    net = ring(2048)
    monkeypatch.setattr(Site, "on_cpu", on_cpu)
    monkeypatch.setattr(memory, "available_bytes", lambda: 8.5 * 2048**2 / 0.9)
    with pytest.raises(TooLarge, match=f"37.7 MB of the host's memory.*{ADVICE}"):
        mdsbm.fit(net, 2, memory="80GB", **FILLED)
    with pytest.raises(Started):
        mdsbm.fit(net, 2, memory="80GB", **FILLED, dtype="float32")


def test_a_long_fit_is_announced_before_it_starts(never_allocates):
    with pytest.warns(Notice, match="529,000,000 pairs.*--top"), pytest.raises(Started):
        mdsbm.fit(ring(23_000), 2, memory="100GB", dtype="float32", **FILLED)


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_under_a_cap_that_holds_the_tensor_alone_the_refusal_is_clear():
    code = """
import resource, jax, numpy as np, psutil, mdsbm_jax as mdsbm
from scipy import sparse
n = 30_000
net = mdsbm.read(sparse.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n))))
fit, _ = mdsbm.fit, jax.devices()
cap = psutil.Process().memory_info().vms + int(4.8 * n * n)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
try:
    fit(net, 2, dtype="float32", fill_zeros=0.001)
except mdsbm.InputError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert "at least 4.5 GB" in done.stdout and "--size-corrected" in done.stdout, done.stderr
