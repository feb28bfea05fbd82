"""The kernels on lists of edges, and the gains of all nodes at once, against the reference."""

from functools import partial

import jax
import numpy as np
import pytest

from mdsbm_jax import kernels
from mdsbm_jax.kernels import Parameters
from mdsbm_jax.kernels.paper.gains import DOUBT, Scores, exact_gains
from mdsbm_jax.kernels.paper.likelihood import pair_terms, row_scores, totals
from mdsbm_jax.kernels.paper.starts import Field, mean_field_pass
from tests import reference
from tests.lists import as_lists, with_incoming

OBJECTIVES = {"hybrid": reference.hybrid, "complete": reference.complete}


@partial(jax.jit, static_argnames="objective")
def gains(shares, labels, params, objective):
    stats = kernels.statistics(shares, labels, 3)
    rows, sums = row_scores(pair_terms(params), stats), totals(params.concentration, stats.edges)
    return exact_gains(shares, labels, params, 3, Scores(rows, sums), objective, tile=16)


def case(seed, scale=1.0):
    """Nearly the same number of pairs of each kind for every seed, so that little is compiled."""
    weights, labels, (theta, P, A) = reference.random_case(0, 2, 0.4)
    rng = np.random.default_rng(seed)
    unknown = np.random.default_rng(0).random(weights.shape) < 0.15
    weights = weights * rng.lognormal(size=weights.shape)
    params = Parameters(theta, P ** (1 + seed), scale * A)
    shares, x = kernels.prepare(weights, unknown), reference.compositions(weights, unknown)
    return shares, x, rng.permutation(labels), params


def test_likelihoods_from_lists_equal_the_reference():
    shares, x, labels, params = case(0)
    stats = kernels.statistics(as_lists(shares), labels, 3)
    hybrid = kernels.hybrid_log_likelihood(params, stats)
    complete = kernels.complete_log_likelihood(params, stats, np.eye(3)[labels])
    assert hybrid == pytest.approx(reference.hybrid(x, labels, *params), rel=1e-12)
    assert complete == pytest.approx(reference.complete(x, labels, *params), rel=1e-12)


def test_a_pass_is_the_same_on_either_store():
    shares, _, _, params = case(0)
    sides = np.random.default_rng(0).dirichlet(np.ones(3), (2, 9)).swapaxes(1, 2)
    field, one_pass = Field(*sides, *[params.concentration] * 2, 0.0, 0.0), jax.jit(mean_field_pass)
    for tied in (True, False):
        dense, listed = (one_pass(x, field, 3, tied, False) for x in (shares, as_lists(shares)))
        for a, b in zip(dense, listed, strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("store", [with_incoming, as_lists])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_gains_are_exact_wherever_a_move_might_gain(objective, store):
    n_gaining = 0
    for seed, scale in enumerate([1e-4, 0.1, 1, 30, 2000]):
        shares, x, labels, params = case(seed, scale)
        found = np.asarray(gains(store(shares), labels, params, objective)).T
        for node, label in enumerate(labels):
            values = reference.values_after_moving(OBJECTIVES[objective], x, labels, *params, node)
            true = values - values[label]
            matters = true > -DOUBT / 2
            np.testing.assert_allclose(found[node, matters], true[matters], rtol=1e-8, atol=1e-8)
            np.testing.assert_array_equal(found[node] > 0, true > 0)
            n_gaining += true.max() > 0
    assert n_gaining > 15


def test_the_sequential_sweep_of_complete_reads_lists():
    shares, x, labels, params = case(1)
    found = kernels.c_step(as_lists(shares), labels, params, objective="complete")
    assert (
        found.tolist() == reference.c_step(reference.complete, x, labels, *params) != list(labels)
    )
