"""The paper's model on lists of edges: it agrees with the tensor, and ends at a fixed point."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import mdsbm_jax as mdsbm
from mdsbm_jax.inference import api
from mdsbm_jax.inference.setup import job_for
from mdsbm_jax.models.paper.fitting import geometry, tensor
from mdsbm_jax.runtime.placement import survey
from tests import reference
from tests.checks import assert_same_fit

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
both_objectives = pytest.mark.parametrize("objective", ["hybrid", "complete"])


@pytest.fixture(scope="module")
def faint():
    """Its weights and unknown pairs. The clusters are so faint that many nodes are in doubt."""
    net, _ = mdsbm.simulate(24, np.stack([0.15 + 0.2 * np.eye(3)] * 2), np.ones((2, 3, 3)))
    return net.weights, np.random.default_rng(0).random(net.shape) < 0.05


@pytest.fixture
def use_lists(monkeypatch):
    def switch():
        monkeypatch.setattr(tensor, "_SPARSE", 1)
        monkeypatch.setattr(tensor, "FEW_CELLS", 0)

    return switch


@both_objectives
@pytest.mark.parametrize("store", ["tensor", "lists"])
def test_the_search_ends_at_a_fixed_point_of_the_papers_iteration(
    faint, use_lists, objective, store
):
    """Among so many optima, rounding can lead the two stores to different ones."""
    if store == "lists":
        use_lists()
    net = mdsbm.Multiplex(faint[0], unknown=faint[1])
    fit = mdsbm.fit(net, 3, objective=objective, tol=1e-12, max_iter=1000)
    x, labels = reference.compositions(*faint), fit.labels
    params = fit.proportions, fit.connectivity, fit.concentration
    assert fit.converged
    assert reference.c_step(getattr(reference, objective), x, labels, *params) == labels.tolist()
    z = reference.e_step(x, labels, *params) if objective == "hybrid" else np.eye(3)[labels]
    theta, chance, _ = reference.m_step(x, labels, z)
    np.testing.assert_allclose(theta, fit.proportions, atol=1e-6)
    np.testing.assert_allclose(chance, fit.connectivity, atol=1e-6)


@pytest.mark.slow
@both_objectives
def test_the_papers_protocol_is_the_same_on_either_store(faint, use_lists, objective):
    net = mdsbm.Multiplex(faint[0], unknown=faint[1])
    dense = mdsbm.fit(net, 3, objective=objective, init="random", direction="both")
    use_lists()
    assert_same_fit(mdsbm.fit(net, 3, objective=objective, init="random", direction="both"), dense)


def test_the_hosts_products_are_those_of_the_device(faint):
    net = mdsbm.Multiplex(faint[0], unknown=faint[1])
    options = api._options(mdsbm.fit.__kwdefaults__, net.nodes, [3])
    thin = np.random.default_rng(0).normal(size=(2, 2, 2, 3, 24))
    with job_for(net, options, [3], "bic", survey(None, "auto", None, ()), None, False) as job:
        host, device = geometry._host_products(job), geometry._device_products(job, 3)
        np.testing.assert_allclose(host(*thin), device(*thin), atol=1e-10)


@pytest.mark.slow
def test_a_sparse_network_needs_no_array_of_all_pairs(tmp_path):
    """A byte for each of its pairs would be 900 MB."""
    n, rng = 30_000, np.random.default_rng(0)
    source = np.repeat(np.arange(n), 10)
    target = (source + 2 * rng.integers(1, n // 2, len(source))) % n  # odd to odd, even to even
    net = mdsbm.read(sparse.csr_array((rng.exponential(size=len(source)), (source, target))))
    tracemalloc.start()
    try:
        fit = mdsbm.fit(net, 2, n_init=1, memory="500MB")
        fit.save(tmp_path / "fit.npz")
        assert str(fit) and tracemalloc.get_traced_memory()[1] < 450e6
    finally:
        tracemalloc.stop()
    parity = np.array([int(name) % 2 for name in fit.nodes])
    assert abs(np.mean(fit.labels == parity) - 0.5) > 0.49
