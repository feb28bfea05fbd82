import json
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest

from mdsbm_jax import datasets, simulate

DATA = Path(os.environ.get("MDSBM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_configure(config):
    """Give the run a cache of its own, which its workers and subprocesses share.

    It is empty and temporary, unless MDSBM_TEST_CACHE names a folder to keep it in.
    """
    if "PYTEST_XDIST_WORKER" in os.environ:
        return
    if not (folder := os.environ.get("MDSBM_TEST_CACHE")):
        temporary = tempfile.TemporaryDirectory(prefix="mdsbm-tests-")
        config.add_cleanup(temporary.cleanup)
        folder = temporary.name
    os.environ["MDSBM_CACHE_DIR"] = str(Path(folder).resolve())
    os.environ.pop("MDSBM_NO_CACHE", None)


def compile_quickly():
    """For tests that call kernels on a few nodes, where optimising costs more than it saves."""
    import jax

    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


quick_compiling = pytest.fixture(compile_quickly, name="quick_compiling")
throughout = pytest.fixture(compile_quickly, name="quick_compiling_throughout", scope="module")


@pytest.fixture(scope="session")
def data_dir():
    """Other people's files, which are not part of the project."""
    if not DATA.is_dir():
        pytest.skip("the real data sets are absent: set MDSBM_TEST_DATA (docs/development.md)")
    return DATA


@pytest.fixture(scope="session")
def erasmus(data_dir):
    """The Erasmus matrix, and what the authors' R code returns for it."""
    path = data_dir / "erasmus"
    weights = np.loadtxt(path / "erasmus.csv", delimiter=",", skiprows=1, usecols=range(1, 34))
    return weights, json.loads((path / "authors_values.json").read_text())


@pytest.fixture(scope="session")
def planted():
    """50 nodes in 3 clusters and 2 layers. Tests share the shape, and so the compiled steps."""
    return simulate(*datasets.scenario(3), seed=1)
