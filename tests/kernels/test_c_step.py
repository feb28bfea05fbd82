from functools import partial

import jax
import numpy as np
import pytest

from mdsbm_jax import datasets, kernels, simulate
from mdsbm_jax.kernels import Parameters
from mdsbm_jax.kernels.paper.c_step import gain_bounds, sweep
from tests import reference

OBJECTIVES = {"hybrid": reference.hybrid, "complete": reference.complete}
c_step = jax.jit(kernels.c_step, static_argnames="objective")


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("n_layers", [1, 2, 3, 4])
def test_sweep_matches_brute_force(objective, n_layers):
    moved = 0
    for seed, density in enumerate([0.2, 0.4, 0.7, 1.0]):
        weights, labels, params = reference.random_case(seed, n_layers, density)
        order = np.random.default_rng(seed).permutation(9)
        x, shares = reference.compositions(weights), kernels.prepare(weights)
        expected = reference.c_step(OBJECTIVES[objective], x, labels, *params, order)
        found = c_step(shares, labels, Parameters(*params), order, objective=objective)
        assert found.tolist() == expected
        moved += np.sum(labels != expected)
    assert moved > 8


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_batch_over_padded_k_matches_brute_force(objective):
    weights, labels, (theta, P, A) = reference.random_case(1, 2, 0.6, n=10, K=4)
    ks = np.array([1, 2, 3, 4])
    thetas = np.array([theta * (np.arange(4) < k) / theta[:k].sum() for k in ks])

    def one(k, theta):
        shares, params = kernels.prepare(weights), Parameters(theta, P, A)
        return kernels.c_step(shares, labels % k, params, n_clusters=k, objective=objective)

    x = reference.compositions(weights)
    for k, padded, found in zip(ks, thetas, jax.jit(jax.vmap(one))(ks, thetas), strict=True):
        assert found.tolist() == reference.c_step(
            OBJECTIVES[objective], x, labels % k, padded[:k], P, A
        )


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_window_gives_the_sequential_result_in_few_steps(objective):
    n, P, A = datasets.scenario(5)
    net, truth = simulate(n, P, A)
    nearly = truth.copy()
    nearly[[7, 8, 60]] = (truth[[7, 8, 60]] + 1) % 3
    starts = np.array([truth, nearly, np.random.default_rng(0).integers(3, size=n)])
    shares, params = kernels.prepare(net.weights), Parameters(np.full(3, 1 / 3), P, A)

    @partial(jax.jit, static_argnums=0)
    def run(window, shares, params):
        order = jax.numpy.arange(n)
        return jax.vmap(lambda c: sweep(shares, c, params, 3, order, 0, n, objective, window))(
            starts
        )

    (one_by_one, all_steps), (windowed, steps) = (run(w, shares, params) for w in (1, 32))
    np.testing.assert_array_equal(windowed, one_by_one)
    np.testing.assert_array_equal(windowed[:2], [truth, truth])
    assert all_steps.tolist() == [n] * 3
    assert steps[:2].tolist() == [4, 6]
    assert steps[2] <= 4 + np.sum(windowed[2] != starts[2])


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_screen_is_exact_for_complete_and_an_upper_bound_for_hybrid(objective):
    bounds = jax.jit(gain_bounds, static_argnames="objective")
    for seed, density in enumerate([0.2, 0.5, 0.8, 1.0]):
        weights, labels, params = reference.random_case(seed, 2, density)
        x = reference.compositions(weights)
        least = np.log(np.where(x > 0, x, 1)).min(axis=2)
        found, _ = bounds(
            kernels.prepare(weights), labels, Parameters(*params), least, objective, 3
        )
        for node, label in enumerate(labels):
            values = reference.values_after_moving(OBJECTIVES[objective], x, labels, *params, node)
            slack = found[:, node] - (values - values[label])
            assert slack.min() > -1e-9
            assert objective == "hybrid" or slack.max() < 1e-9


def test_kernels_run_in_float32_without_x64():
    weights, labels, params = reference.random_case(0, 2, 0.7)
    x = reference.compositions(weights)
    with jax.enable_x64(False):
        shares = kernels.prepare(weights)
        found = c_step(shares, labels, Parameters(*params))
        stats = kernels.statistics(shares, labels, 3)
        z = kernels.e_step(Parameters(*params), stats)
        alpha = jax.jit(kernels.m_step)(stats, z * 0.5 + 0.5 / 3).concentration
    assert found.tolist() == reference.c_step(reference.hybrid, x, labels, *params)
    assert alpha.dtype == np.float32
    expected = reference.m_step(x, labels, np.asarray(z, float) * 0.5 + 0.5 / 3)[2]
    np.testing.assert_allclose(alpha, expected, rtol=1e-3)
