"""What a fit reports, against the literal reference."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.special import softmax

import mdsbm_jax as mdsbm
from tests import reference
from tests.checks import assert_same_fit, same_partition


def parameters(fit):
    return fit.labels, fit.proportions, fit.connectivity, fit.concentration


@pytest.mark.parametrize("init", ["search", "random"])
def test_hybrid_fit_reports_the_papers_quantities(planted, init):
    net, truth = planted
    fit, x = mdsbm.fit(net, 3, init=init), reference.compositions(net.weights)
    assert same_partition(fit.labels, truth) and fit.converged and not fit.warnings
    assert (np.diff(np.bincount(fit.labels)) <= 0).all()
    z, penalty = reference.e_step(x, *parameters(fit)), 9 * 2 * math.log(2 * 50 * 49)
    hybrid, complete = (
        reference.hybrid(x, *parameters(fit)),
        reference.complete(x, *parameters(fit), z),
    )
    assert fit.log_likelihood == pytest.approx(hybrid, rel=1e-11)
    assert fit.bic == pytest.approx(hybrid - penalty, rel=1e-11)
    assert fit.icl == pytest.approx(complete - penalty - math.log(50), rel=1e-11)
    np.testing.assert_allclose(fit.responsibilities, z, atol=1e-10)
    W, V = reference.expected_shares(x, fit.labels, fit.concentration)
    np.testing.assert_allclose(fit.node_shares(), W, rtol=1e-12)
    np.testing.assert_allclose(fit.node_shares("1"), W[1], rtol=1e-12)
    np.testing.assert_allclose(fit.cluster_shares(), V, rtol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_rows_are_matched_to_labels(planted, seed):
    net, truth = planted
    fit = mdsbm.fit(net, 3, init="random", seed=seed)
    label = [fit.labels[truth == k][0] for k in range(3)]
    found = fit.connectivity[:, label][:, :, label]
    assert np.abs(found - mdsbm.datasets.scenario(3).connectivity).max() < 0.1
    assert fit.agreement > 0.95


@pytest.mark.filterwarnings("ignore:Labels and responsibilities")
def test_one_iteration_is_e_then_c_then_m():
    weights, labels, _ = reference.random_case(3, 2, 0.9, n=16, K=2)
    x = reference.compositions(weights)
    start = reference.m_step(x, labels, np.eye(2)[labels])
    z = reference.e_step(x, labels, *start)
    moved = reference.c_step(reference.hybrid, x, labels, *start)
    after = reference.m_step(x, moved, z)
    with pytest.warns(mdsbm.MdsbmWarning, match="did not converge in 1 iteration"):
        fit = mdsbm.fit(weights, 2, init=labels, max_iter=1, tol=0)
    assert fit.labels.tolist() == moved != labels.tolist()
    expected = reference.hybrid(x, labels, *start), reference.hybrid(x, moved, *after)
    np.testing.assert_allclose(fit.trace, expected, rtol=1e-7)
    assert not fit.converged


def test_given_labels_keep_their_numbering(planted):
    net, truth = planted
    labels = np.argsort(np.argsort(np.bincount(truth)))[truth]  # smallest first
    start = mdsbm.fit(net, 3, init=labels, max_iter=0)
    expected = reference.m_step(reference.compositions(net.weights), labels, np.eye(3)[labels])
    for found, wanted in zip(parameters(start), (labels, *expected), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-6)
    assert (start.n_iter, start.n_starts) == (0, 1)
    np.testing.assert_array_equal(mdsbm.fit(net, 3, init=labels).labels, labels)


def test_complete_probabilities_use_both_directions(planted):
    net, _ = planted
    labels = np.arange(50) % 3
    fit = mdsbm.fit(net, 3, objective="complete", init=labels, max_iter=0)
    x = reference.compositions(net.weights)
    assert fit.log_likelihood == pytest.approx(reference.complete(x, *parameters(fit)), rel=1e-11)
    for node in (0, 17, 49):
        values = reference.values_after_moving(reference.complete, x, *parameters(fit), node)
        np.testing.assert_allclose(fit.responsibilities[node], softmax(values), rtol=1e-8)


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
@pytest.mark.parametrize("seed", range(8))
def test_complete_rises_at_every_step_and_empties_no_cluster(seed):
    net, _ = mdsbm.simulate(50, np.full((2, 1, 1), 0.1 + seed / 10), np.ones((2, 1, 1)), seed=seed)
    labels = np.random.default_rng(seed).integers(2, size=50)
    labels[:2] = 2
    fit = mdsbm.fit(net, 3, objective="complete", init=labels)
    assert fit.converged and fit.n_occupied == 3 and fit.n_iter > 1
    assert (np.diff(fit.trace)[:-1] > 0).all() and fit.trace[-1] == fit.trace[-2]


def test_lbfgs_gives_the_same_fit(planted):
    newton, lbfgs = (mdsbm.fit(planted[0], 3, solver=solver) for solver in ("newton", "lbfgs"))
    np.testing.assert_array_equal(newton.labels, lbfgs.labels)
    np.testing.assert_allclose(newton.concentration, lbfgs.concentration, rtol=1e-5)


def test_float32_agrees_with_float64(planted):
    single, double = (mdsbm.fit(planted[0], 3, dtype=dtype) for dtype in (np.float32, "float64"))
    np.testing.assert_array_equal(single.labels, double.labels)
    assert single.log_likelihood == pytest.approx(double.log_likelihood, rel=1e-6)


def test_scaling_senders_changes_nothing(planted):
    net, _ = planted
    capacity = 10.0 ** np.random.default_rng(0).uniform(-100, 100, (2, 50, 1))
    assert_same_fit(mdsbm.fit(net.weights * capacity, 3), mdsbm.fit(net, 3))


def test_received_shares_are_those_of_the_transpose(planted):
    net, _ = planted
    assert_same_fit(mdsbm.fit(net, 3, direction="in"), mdsbm.fit(net.weights.swapaxes(1, 2), 3))
    layer = net.weights[0]
    both = mdsbm.fit(mdsbm.Multiplex(layer, layers=["milk"]), 3, direction="both")
    assert_same_fit(both, mdsbm.fit(np.array([layer, layer.T]), 3))
    assert both.layers == ("milk (out)", "milk (in)")


def test_filling_every_zero_is_the_original_model(planted):
    net, truth = planted
    filled = np.where((net.weights == 0) & ~np.eye(50, dtype=bool), 0.001, net.weights)
    fit = mdsbm.fit(net, 3, fill_zeros=0.001, init=truth)
    assert_same_fit(fit, mdsbm.fit(filled, 3, init=truth))
    assert (fit.connectivity == 1).all()
    assert fit.log_likelihood - fit.bic == pytest.approx(9 * 2 * math.log(2 * 50 * 49) / 2)


def test_present_edges_alone_are_filled(planted):
    net, truth = planted
    present, weights = net.weights > 0, np.where(net.weights < 0.01, 0, net.weights)
    two_kinds = mdsbm.Multiplex(weights, present=present)
    fit = mdsbm.fit(two_kinds, 3, fill_zeros=0.005, init=truth)
    by_hand = mdsbm.fit(np.where(present & (weights == 0), 0.005, weights), 3, init=truth)
    assert_same_fit(fit, by_hand)
    assert fit.bic == pytest.approx(by_hand.bic)
    zeros = np.sum(present & (weights == 0))
    with pytest.warns(mdsbm.MdsbmWarning, match=f"{zeros} present edges of weight 0"):
        mdsbm.fit(two_kinds, 3, init=truth)


def test_results_are_frozen_named_and_rerunnable(planted):
    names = [f"node {i}" for i in range(50)]
    net = mdsbm.Multiplex(planted[0].weights, names, ["a", "b"])
    fit = mdsbm.fit(net, 3, seed=4)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.labels = None
    with pytest.raises(ValueError, match="read-only"):
        fit.concentration[0] = 1
    assert list(fit.to_frame().node) == names and len(fit.blocks_frame()) == 18
    text = str(fit)
    assert all(name in text for name in names) and "on cpu:0" in text
    assert f"{fit.n_best} of {fit.n_starts} starts reached the best value" in text
    assert_same_fit(mdsbm.fit(net, 3, **dataclasses.asdict(fit.options)), fit)
