"""Choosing K with the public kernels alone, against the library's own fits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mdsbm_jax as mdsbm
from benchmarks.networks import ari, sized_network
from mdsbm_jax import InputError
from mdsbm_jax.kernels import sized
from mdsbm_jax.kernels.sized import spectrum


def prepared_from(net):
    edges = sized.EdgeList(*np.nonzero(net.weights), net.weights[net.weights > 0])
    return sized.prepare(edges, *net.shape[:2])


def selected(net, width):
    """The K and the labels of the best run, over each K up to `width` and each view."""
    prepared = prepared_from(net)

    def run(blocks, k, points):
        first = sized.start(prepared, points, k, width, jax.random.key(0))
        found = sized.update(blocks, first, passes=30)
        return sized.icl(blocks, found), found.state.labels[: len(net.nodes)]

    runs = jax.jit(jax.vmap(jax.vmap(run, (None, None, 0)), (None, 0, None)))
    icl, labels = runs(prepared.blocks, jnp.arange(1, width + 1), sized.embed(prepared, 16))
    best = np.unravel_index(icl.argmax(), icl.shape)
    return best[0] + 1, np.asarray(labels[best])


def test_a_vmapped_selection_finds_planted_roles():
    net, truth = sized_network("roles", 0)
    k, labels = selected(net, 7)
    assert k == 6 and ari(labels, truth) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hubs", "sized_weights", "sizes_only"])
def test_a_vmapped_selection_finds_the_k_that_select_does(name):
    net, truth = sized_network(name, 0)
    k, labels = selected(net, 8)
    best = mdsbm.select(net, size_corrected=True).best
    assert k == best.n_clusters == truth.max() + 1
    assert k == 1 or ari(labels, best.labels) > 0.9


@pytest.mark.filterwarnings("ignore::mdsbm_jax.errors.MdsbmWarning")
def test_the_icl_is_a_fits_own_whatever_the_width():
    """One layer's clusters are in its weights, one's in its ties, and the third has none."""
    rng, labels = np.random.default_rng(0), np.arange(45) % 3
    same = labels[:, None] == labels[None]
    chances = np.array([0.5 + 0 * same, 0.1 + 0.6 * same, 0.3 + 0 * same])
    weights = (rng.random(chances.shape) < chances) * rng.gamma(2, size=chances.shape)
    weights[0] *= 1 + 4 * same
    weights[1, labels == 0] *= labels != 1  # an empty block
    weights = np.triu(weights, 1)
    net = mdsbm.Multiplex(weights + weights.swapaxes(1, 2))
    fit = mdsbm.fit(net, 3, size_corrected=True, init=labels, max_iter=0)
    assert fit.design_effect > 1.5

    prepared = prepared_from(net)
    first = sized.init(prepared, labels, 5)._replace(move_probability=np.float64(0))
    found = jax.jit(sized.update)(prepared.blocks, first, 12)
    assert float(found.value) == pytest.approx(fit.complete_log_likelihood, abs=1e-8)
    icl = jax.jit(sized.icl)(prepared.blocks, found, fit.design_effect)
    assert float(icl) == pytest.approx(fit.icl, abs=1e-8)


def test_equal_weights_have_no_views_of_their_own_and_all_views_at_once_are_refused():
    net, _ = sized_network("hubs", 0)
    prepared = prepared_from(mdsbm.Multiplex(1.0 * (net.weights > 0)))
    views = sized.embed(prepared, 8)
    assert views.shape == (2, 300, 8)
    np.testing.assert_allclose(np.linalg.norm(views, axis=2), 1, rtol=1e-5)
    with pytest.raises(InputError, match="one view of `embed`"):
        sized.start(prepared, views, 2, 4, jax.random.key(0))
    with pytest.raises(InputError, match="rank of at least 2"):
        sized.embed(prepared, 1)


def test_an_embedding_is_the_same_in_strips(monkeypatch):
    prepared = prepared_from(sized_network("roles", 0)[0])
    whole = sized.embed(prepared, 40)
    monkeypatch.setattr(spectrum, "_CACHED_BYTES", 300 * 64)
    strips = sized.embed(prepared, 40)
    for x, y in zip(whole, strips, strict=True):
        np.testing.assert_allclose(x @ x.T, y @ y.T, atol=1e-3)
