"""Pairs that were not observed, in every kernel, against the literal reference."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from mdsbm_jax import kernels
from mdsbm_jax.kernels import Parameters
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.kernels.paper.c_step import gain_bounds
from mdsbm_jax.kernels.paper.starts import Field, Scales, mean_field_pass, standardised_products
from tests import reference

OBJECTIVES = {"hybrid": reference.hybrid, "complete": reference.complete}
DENSITIES = list(enumerate([0.3, 0.6, 1.0]))


def case(seed, density, n=9):
    """A third of the pairs are unknown, with a whole row, a whole column and some diagonal."""
    weights, labels, params = reference.random_case(seed, 2, density, n)
    unknown = np.random.default_rng(seed).random(weights.shape) < 0.3
    unknown[0, 4] = unknown[1, :, 5] = True
    shares = kernels.prepare(np.where(unknown, np.nan, weights), unknown)
    return shares, reference.compositions(weights, unknown), labels, Parameters(*params)


@jax.jit
def evaluate(shares, labels, params):
    stats = kernels.statistics(shares, labels, 3)
    complete = kernels.complete_log_likelihood(params, stats, jax.nn.one_hot(labels, 3))
    return kernels.hybrid_log_likelihood(params, stats), complete, kernels.e_step(params, stats)


@pytest.mark.parametrize("tile_cells", [40, 2**20])
@pytest.mark.parametrize(("seed", "density"), DENSITIES)
def test_likelihoods_match_the_reference(seed, density, tile_cells):
    shares, x, labels, params = case(seed, density)
    found = evaluate(replace(shares, _tile_cells=tile_cells), labels, params)
    for value, literal in zip(found, (*OBJECTIVES.values(), reference.e_step), strict=True):
        np.testing.assert_allclose(value, literal(x, labels, *params), rtol=1e-10)


def test_m_step_matches_the_reference():
    shares, x, labels, _ = case(0, 0.8, n=24)
    z = np.random.default_rng(0).dirichlet([0.5] * 3, 24)
    found = jax.jit(lambda: kernels.m_step(kernels.statistics(shares, labels, 3), z))()
    for value, wanted in zip(found, reference.m_step(x, labels, z), strict=True):
        np.testing.assert_allclose(value, wanted, rtol=1e-6)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_sweep_matches_brute_force(objective):
    c_step, moved = jax.jit(kernels.c_step, static_argnames="objective"), 0
    for seed, density in DENSITIES:
        shares, x, labels, params = case(seed, density)
        expected = reference.c_step(OBJECTIVES[objective], x, labels, *params)
        assert c_step(shares, labels, params, objective=objective).tolist() == expected
        moved += np.sum(labels != expected)
    assert moved > 6


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_screen_is_exact_for_complete_and_an_upper_bound_for_hybrid(objective):
    bounds = jax.jit(gain_bounds, static_argnames="objective")
    for seed, density in DENSITIES:
        shares, x, labels, params = case(seed, density)
        least = np.log(np.where(x > 0, x, 1)).min(axis=2)
        found, _ = bounds(shares, labels, params, least, objective, 3)
        for node, label in enumerate(labels):
            values = reference.values_after_moving(OBJECTIVES[objective], x, labels, *params, node)
            slack = found[:, node] - (values - values[label])
            assert slack.min() > -1e-9
            assert objective == "hybrid" or slack.max() < 1e-9


def test_spectral_products_see_an_unknown_pair_as_zero():
    shares, x, _, _ = case(0, 0.6)
    density, thin = np.array([0.4, 0.7]), np.random.default_rng(0).normal(size=(2, 2, 3, 9))
    scales = Scales(density, np.zeros((2, 9)), np.ones(2))
    sent, received = jax.jit(standardised_products)(shares, scales, thin, thin)
    p = density[:, None, None]
    centred = ((x > 0) - p) * ~(np.isnan(x) | np.eye(9, dtype=bool)) / np.sqrt(p - p**2 + 1 / 9)
    np.testing.assert_allclose(sent[0], np.einsum("sij,scj->sci", centred, thin[0]), atol=1e-12)
    np.testing.assert_allclose(received[0], np.einsum("sij,sci->scj", centred, thin[0]), atol=1e-12)


def test_mean_field_learns_nothing_about_a_node_whose_pairs_are_all_unknown():
    weights, labels, (_, _, alpha) = reference.random_case(0, 2, 0.6)
    unknown = np.zeros(weights.shape, bool)
    unknown[:, 4] = unknown[:, :, 4] = True
    members = np.eye(3)[labels].T
    field = Field(members, members, alpha, alpha, 0.0, 0.0)
    after = jax.jit(mean_field_pass)(
        kernels.prepare(weights, unknown), field, 3, *np.array([True, False])
    )
    np.testing.assert_allclose(after.sending[:, 4], 0.3 * members[:, 4] + 0.7 / 3, atol=1e-7)


def test_a_network_without_unknown_pairs_has_no_product_for_them():
    weights, labels, params = reference.random_case(0, 2, 0.6)
    given = steps.Given(labels, np.eye(3)[labels].T, Parameters(*params))

    def products(*mask):
        step = jax.make_jaxpr(lambda shares: steps.estimate(shares, given, (), solver="newton"))
        return str(step(kernels.prepare(weights, *mask))).count("dot_general")

    assert products() == products(weights > 1) - 1


def test_an_m_step_for_each_layer_in_turn_is_the_same():
    shares, _, labels, params = case(0, 0.8)
    given = steps.Given(labels, np.eye(3)[labels].T * 0.7 + 0.1, params)
    step = jax.jit(steps.estimate, static_argnames=("solver", "by_layer"))
    together, apart = (step(shares, given, (), solver="newton", by_layer=x) for x in (False, True))
    for a, b in zip(jax.tree.leaves(together), jax.tree.leaves(apart), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-7, atol=1e-12)
