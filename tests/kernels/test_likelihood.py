from dataclasses import replace

import jax
import numpy as np
import pytest

from mdsbm_jax import kernels
from mdsbm_jax.kernels import Parameters
from mdsbm_jax.kernels.paper import tensor
from tests import reference

CASES = [(s, density) for s in (1, 2, 3, 4) for density in (0.25, 1.0)]


@jax.jit
def evaluate(weights, labels, params):
    stats = kernels.statistics(kernels.prepare(weights), labels, len(params.proportions))
    z = kernels.e_step(params, stats)
    hard = jax.nn.one_hot(labels, z.shape[1])
    complete = (kernels.complete_log_likelihood(params, stats, x) for x in (hard, z))
    return kernels.hybrid_log_likelihood(params, stats), *complete, z


@jax.jit
def gradients(weights, labels, params):
    return jax.jacrev(lambda p: evaluate(weights, labels, p)[:2])(params)


@pytest.mark.parametrize(("n_layers", "density"), CASES)
@pytest.mark.parametrize("seed", range(3))
def test_values_match_the_reference(seed, n_layers, density):
    weights, labels, params = reference.random_case(seed, n_layers, density)
    x = reference.compositions(weights)
    hybrid, hard, soft, z = evaluate(weights, labels, Parameters(*params))
    expected_z = reference.e_step(x, labels, *params)
    assert hybrid == pytest.approx(reference.hybrid(x, labels, *params), rel=1e-12)
    assert hard == pytest.approx(reference.complete(x, labels, *params), rel=1e-12)
    assert soft == pytest.approx(reference.complete(x, labels, *params, expected_z), rel=1e-12)
    np.testing.assert_allclose(z, expected_z, rtol=1e-10)


@pytest.mark.parametrize(("n_layers", "density"), CASES)
def test_gradients_match_finite_differences(n_layers, density):
    weights, labels, params = reference.random_case(0, n_layers, density)
    x, rng, step = reference.compositions(weights), np.random.default_rng(0), 1e-6
    found = gradients(weights, labels, Parameters(*params))
    for gradient, objective in zip(found, (reference.hybrid, reference.complete), strict=True):
        for part in (0, 1, 2, 2):
            direction = rng.standard_normal(params[part].shape)
            up, down = (
                objective(
                    x,
                    labels,
                    *(p + h * direction if i == part else p for i, p in enumerate(params)),
                )
                for h in (step, -step)
            )
            slope = np.sum(gradient[part] * direction)
            assert slope == pytest.approx((up - down) / (2 * step), rel=1e-6, abs=1e-6)


def test_scaling_a_sender_changes_nothing():
    weights, labels, params = reference.random_case(0, 3, 0.6)
    scaled = weights * 10.0 ** np.random.default_rng(0).uniform(-200, 200, (3, 9, 1))
    for a, b in zip(
        *(evaluate(w, labels, Parameters(*params)) for w in (weights, scaled)), strict=True
    ):
        np.testing.assert_allclose(a, b, rtol=1e-9)


def test_permuting_nodes_or_layers_changes_nothing():
    weights, labels, (theta, P, A) = reference.random_case(0, 3, 0.6)
    nodes, layers = np.random.default_rng(0).permutation(9), [2, 0, 1]
    before = evaluate(weights, labels, Parameters(theta, P, A))
    shuffled = weights[layers][:, nodes][:, :, nodes]
    after = evaluate(shuffled, labels[nodes], Parameters(theta, P[layers], A[layers]))
    np.testing.assert_allclose(after[:3], before[:3], rtol=1e-12)


def test_padding_changes_nothing():
    weights, labels, (theta, P, A) = reference.random_case(0, 2, 0.6)
    blocks = (np.pad(x, ((0, 0), (0, 2), (0, 2)), constant_values=0.5) for x in (P, A))
    padded = evaluate(weights, labels, Parameters(np.pad(theta, (0, 2)), *blocks))
    plain = evaluate(weights, labels, Parameters(theta, P, A))
    np.testing.assert_allclose(padded[:3], plain[:3], rtol=1e-12)
    assert not padded[3][:, 3:].any()


def test_boundaries_have_finite_values_and_gradients():
    weights, labels, (_, P, A) = reference.random_case(0, 2, 0.6)
    weights[1] = 0
    A[0, 0] = 1e-6, 1e4, 1
    params = Parameters(np.array([0.5, 0.5, 0]), P.round(), A)
    labels = np.minimum(labels, 1)
    found = jax.tree.leaves([f(weights, labels, params) for f in (evaluate, gradients)])
    assert all(np.isfinite(x).all() for x in found)


@pytest.mark.parametrize("tile_cells", [1, 40, 81])
def test_products_by_tiles_match_numpy(tile_cells):
    weights, _, _ = reference.random_case(0, 2, 0.6)
    x = reference.compositions(weights)
    dense = x > 0, np.log(np.where(x > 0, x, 1))
    shares = replace(kernels.prepare(weights), _tile_cells=tile_cells)
    thin = np.random.default_rng(0).standard_normal((2, 2, 4, 9))
    for product, spec in (
        (tensor.sum_over_receivers, "sij,scj->sci"),
        (tensor.sum_over_senders, "sij,sci->scj"),
    ):
        for found, full, factor in zip(jax.jit(product)(shares, *thin), dense, thin, strict=True):
            np.testing.assert_allclose(found, np.einsum(spec, full, factor), atol=1e-12)


def test_wrong_shapes_are_value_errors():
    weights, labels, params = reference.random_case(0, 2, 0.6)
    with pytest.raises(ValueError, match="shape"):
        kernels.prepare(weights[:, :5])
    with pytest.raises(ValueError, match="shape"):
        evaluate(weights, labels[:5], Parameters(*params))
    with pytest.raises(ValueError, match="shape"):
        evaluate(weights[:1], labels, Parameters(*params))
