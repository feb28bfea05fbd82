"""Fits of the paper's model to networks with unknown pairs."""

import jax
import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.models.paper.fitting.geometry import SharesGeometry
from tests import reference
from tests.checks import assert_finite, assert_same_fit, same_partition

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
both_objectives = pytest.mark.parametrize("objective", ["hybrid", "complete"])


def mask(seed=0):
    return np.random.default_rng(seed).random((2, 50, 50)) < 0.2


@both_objectives
@pytest.mark.parametrize("fill_zeros", [None, 0.001])
def test_fit_reports_the_reference_likelihood(planted, objective, fill_zeros):
    weights, truth = planted[0].weights, planted[1]
    net = mdsbm.Multiplex(weights, unknown=mask())
    fit = mdsbm.fit(net, 3, objective=objective, fill_zeros=fill_zeros)
    x = reference.compositions(np.where(weights > 0, weights, fill_zeros or 0), mask())
    found = fit.labels, fit.proportions, fit.connectivity, fit.concentration
    assert fit.log_likelihood == pytest.approx(getattr(reference, objective)(x, *found), rel=1e-11)
    assert (fit.connectivity == 1).all() if fill_zeros else same_partition(fit.labels, truth)


@both_objectives
def test_hidden_weights_change_no_fit_start_or_embedding(planted, monkeypatch, objective):
    embeddings, original = [], SharesGeometry._embed

    def spy(*arguments):
        embeddings.append(original(*arguments))
        return embeddings[-1]

    monkeypatch.setattr(SharesGeometry, "_embed", spy)
    nets = [
        mdsbm.Multiplex(np.where(mask(), hidden, planted[0].weights), unknown=mask())
        for hidden in (0, np.random.default_rng(1).lognormal(0, 5, (2, 50, 50)))
    ]
    for max_iter in (0, 100):
        first, second = (mdsbm.fit(net, 3, objective=objective, max_iter=max_iter) for net in nets)
        assert_same_fit(first, second)
        np.testing.assert_array_equal(first.trace, second.trace)
    np.testing.assert_array_equal(embeddings[0][0], embeddings[3][0])


def test_connectivity_is_unbiased():
    n, P, A = mdsbm.datasets.scenario(3)
    errors = []
    for seed in range(20):
        net, truth = mdsbm.simulate(n, P, A, seed=seed)
        hidden = mdsbm.Multiplex(net.weights, unknown=mask(seed))
        errors.append(mdsbm.fit(hidden, 3, init=truth, max_iter=0).connectivity - P)
    assert abs(np.mean(errors)) < 0.005 and np.abs(np.mean(errors, axis=0)).max() < 0.03


@both_objectives
def test_a_whole_layer_and_a_whole_node_may_be_unknown(planted, objective):
    unknown = np.zeros((2, 50, 50), bool)
    unknown[1] = unknown[:, 7] = unknown[:, :, 7] = True
    net = mdsbm.Multiplex(planted[0].weights, unknown=unknown)
    assert_finite(mdsbm.fit(net, 3, objective=objective))


def test_folds_share_compiled_code(planted):
    folds, events = np.random.default_rng(0).integers(5, size=(2, 50, 50)), []
    nets = [mdsbm.Multiplex(planted[0].weights, unknown=folds == fold) for fold in range(5)]
    mdsbm.select(nets[0], [2, 3])

    def listen(event, duration, **details):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        assert all(mdsbm.select(net, [2, 3]).best.n_clusters == 3 for net in nets[1:])
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert events == []
