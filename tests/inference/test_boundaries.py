"""Degenerate networks give finite results, and bad input a clear error."""

import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.runtime.runner import Runner
from tests.checks import assert_finite, same_partition

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")]
both_objectives = pytest.mark.parametrize("objective", ["hybrid", "complete"])


def awkward(name, weights):
    weights, rng = weights.copy(), np.random.default_rng(0)
    if name == "empty layer":
        weights[1] = 0
    elif name == "complete layer":
        weights[1] = rng.gamma(1, size=(50, 50))
    elif name == "isolated nodes":
        weights[:, [3, 4]] = weights[:, :, [3, 4]] = 0
    elif name == "equal weights":
        weights = (weights > 0) * 7.0
    elif name == "extreme weights":
        weights = (weights > 0) * 10.0 ** rng.uniform(-300, 300, weights.shape)
    elif name == "largest weights":
        weights = (weights > 0) * rng.uniform(0.1, 1.7, weights.shape) * 1e308
    elif name == "one edge each":
        weights = np.array([np.roll(np.eye(50), shift, 1) for shift in (1, 2)])
    elif name == "one edge":
        weights = np.zeros_like(weights)
        weights[0, 0, 1] = 1
    return weights


@both_objectives
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    "name",
    [
        *("empty layer", "complete layer", "isolated nodes", "equal weights"),
        *("extreme weights", "largest weights", "one edge each", "one edge"),
    ],
)
def test_awkward_networks_are_finite(planted, name, dtype, objective):
    weights = awkward(name, planted[0].weights)
    assert_finite(mdsbm.fit(weights, 3, objective=objective, dtype=dtype, n_init=8))


@both_objectives
def test_three_nodes_at_every_k(objective):
    selection = mdsbm.select([[0, 1, 2], [3, 0, 0], [1, 5, 0]], objective=objective)
    assert list(selection.fits) == [1, 2, 3]
    for fit in selection.fits.values():
        assert_finite(fit)


def test_isolated_nodes_are_kept_and_named(planted):
    net = mdsbm.Multiplex(
        awkward("isolated nodes", planted[0].weights), [f"n{i}" for i in range(50)]
    )
    with pytest.warns(mdsbm.MdsbmWarning, match="2 isolated nodes.*: n3, n4"):
        assert len(mdsbm.fit(net, 3).labels) == 50


def test_equal_weights_are_flagged_and_cannot_win_unannounced(planted):
    with pytest.warns(mdsbm.MdsbmWarning, match="All weights of each sender are equal"):
        selection = mdsbm.select(awkward("equal weights", planted[0].weights), [1, 2, 3])
    assert selection.best.at_bound and "depends on a concentration at its bound" in str(selection)


def test_an_emptied_cluster_is_reported(planted):
    net, truth = planted
    with pytest.warns(mdsbm.MdsbmWarning, match="Only 2 of the 3 clusters"):
        fit = mdsbm.fit(net, 3, init=np.minimum(truth, 1), max_iter=0)
    assert (fit.n_clusters, fit.n_occupied) == (3, 2) and "(2 occupied)" in str(fit)
    assert_finite(fit)


@both_objectives
@pytest.mark.parametrize("seed", range(3))
def test_one_cluster_wins_without_structure(objective, seed):
    net, _ = mdsbm.simulate(50, np.full((2, 1, 1), 0.4), np.full((2, 1, 1), 0.8), seed=seed)
    assert mdsbm.select(net, [1, 2, 3], objective=objective).best.n_clusters == 1


@pytest.mark.parametrize("init", ["random", "search"])
@pytest.mark.parametrize("every", [2, 1])
def test_a_nan_run_never_wins(planted, monkeypatch, init, every):
    original, calls = Runner.map, []

    def failing(self, step, runs, *rest, **named):
        results = original(self, step, runs, *rest, **named)
        if step.function is steps.estimate:
            calls.append(len(runs))
            if every == 1 or len(calls) == 1 + (init == "search"):
                results[::every] = [
                    r._replace(hybrid=np.nan, joint=np.nan) for r in results[::every]
                ]
        return results

    monkeypatch.setattr(Runner, "map", failing)
    if every == 1:
        with pytest.raises(ValueError, match="not finite"):
            mdsbm.fit(planted[0], 3, init=init)
    else:
        fit = mdsbm.fit(planted[0], 3, init=init, n_init=12)
        assert_finite(fit)
        assert same_partition(fit.labels, planted[1])


@pytest.mark.parametrize(
    ("k", "options", "message"),
    [
        (0, {}, "K is 0.*at least 1"),
        (2.5, {}, "whole number"),
        (51, {}, "K = 51 is more than the network's 50 nodes"),
        (3, {"objective": "best"}, "Unknown objective 'best'. Use one of 'hybrid', 'complete'"),
        (3, {"init": "kmeans"}, "Unknown init"),
        (3, {"direction": "up"}, "Unknown direction"),
        (3, {"dtype": "float16"}, "Unknown dtype"),
        (3, {"solver": "adam"}, "Unknown solver"),
        (3, {"shard": "columns"}, "Unknown shard"),
        (3, {"criterion": "aic"}, "Unknown criterion"),
        (3, {"n_starts": 2}, "Unknown option 'n_starts'"),
        (3, {"n_init": 0}, "n_init is 0"),
        (3, {"seed": -1}, "seed is -1"),
        (3, {"tol": float("nan")}, "tol is nan"),
        (3, {"fill_zeros": 0}, "fill_zeros is 0"),
        (3, {"init": [0, 1]}, "each of the 50 nodes"),
        (3, {"init": np.arange(50) % 3 + 1}, "Clusters count from 0"),
        (None, {"init": [0] * 50}, "needs the number of clusters"),
        ([], {}, "No number of clusters"),
        (3, {"device": "abacus"}, "Unknown device"),
        (3, {"device": "cpu:99"}, "no device 'cpu:99'"),
        (3, {"memory": "lots"}, "memory is 'lots'"),
        (3, {"memory": "10kB"}, "needs at least 55.2 kB"),
        (3, {"memory": "60kB"}, "needs at least .* 60 kB is on offer"),
    ],
)
def test_bad_options_name_the_cause(planted, k, options, message):
    with pytest.raises(ValueError, match=message):
        mdsbm.select(planted[0], k, **options)
