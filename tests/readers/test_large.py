"""Large tables take another route to the same network, in memory that follows their edges."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import read
from mdsbm_jax.readers import joining
from mdsbm_jax.readers.tables import arrow


@pytest.mark.parametrize(("n", "repeats"), [(20, False), (20, True), (300, False), (300, True)])
def test_the_route_of_large_tables_changes_nothing(n, repeats, monkeypatch):
    rng = np.random.default_rng(0)
    layer, source, target = np.unravel_index(rng.choice(2 * n * n, 700, repeats), (2, n, n))
    weight = rng.choice([0, np.nan, *rng.random(20)], 700)
    frame = pd.DataFrame({"from": source, "to": 2 * (target // 2), "layer": layer, "value": weight})
    frame = frame if repeats else frame.assign(to=target)
    usual = read(frame)
    for module, name, value in ((joining, "LARGE", 0), (joining, "_STEP", 16), (arrow, "_MANY", 0)):
        monkeypatch.setattr(module, name, value)
    net = read(frame)
    assert (net.nodes, net.notes) == (usual.nodes, usual.notes)
    assert np.array_equal(net.weights, usual.weights)


def test_cells_too_long_to_share_a_key_with_their_position_are_sorted():
    cells = 2**61 + np.random.default_rng(0).permutation(5000)
    assert np.array_equal(joining._sorted(cells, 2**62)[1], np.argsort(cells))


CAPPED = """
import resource, sys, numpy as np, psutil, scipy.io, scipy.sparse as sp
from mdsbm_jax import InputError, read
read(sp.eye(2, k=1))
cap = psutil.Process().memory_info().vms + 400 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
print(repr(read(sp.eye(200_000, k=1))))
for source in (sp.coo_array((10**7, 10**7)), *sys.argv[1:]):
    try:
        read(source)
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_under_a_memory_cap(save):
    claims = save("*Vertices 5000000\n*Arcs\n1 2\n", "a.net")
    huge = save("from,to\n", "b.csv")
    with huge.open("r+b") as stream:
        stream.truncate(200 * 10**6)
    command = [sys.executable, "-c", CAPPED, claims, huge]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert "200,000 nodes, 1 layer, 199,999 edges" in said[0]
    assert "declares 10,000,000 nodes" in said[1]
    assert "declares 5,000,000 nodes" in said[2]
    assert "200 MB or more" in said[3]
