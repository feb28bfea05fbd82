"""The search finds what random starts miss. `benchmarks.accuracy` runs the full tables."""

from pathlib import Path

import numpy as np
import pytest

import mdsbm_jax as mdsbm
from benchmarks.networks import HARD, ari, hard_network, scenario_8
from mdsbm_jax.models.paper.fitting import geometry, tensor
from tests.checks import assert_same_fit, same_partition

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")]


@pytest.mark.parametrize("name", HARD)
def test_hard_networks_are_recovered(name):
    scores = []
    for seed in (100, 101):
        net, truth = hard_network(name, seed)
        scores.append(ari(truth, mdsbm.fit(net, truth.max() + 1, objective="complete").labels))
    assert np.mean(scores) >= 0.98


def test_weak_structure_is_found_in_a_large_network():
    """A quick spectral look sees only noise here, and random starts carry no signal."""
    alpha = np.stack([0.8 + 0.25 * np.eye(6)] * 2)
    net, truth = mdsbm.simulate(2000, np.full((2, 6, 6), 0.2), alpha, seed=100)
    assert ari(truth, mdsbm.fit(net, 6, objective="complete", dtype="float32").labels) >= 0.98


def test_split_and_merge_repair_a_bad_start(monkeypatch):
    weights, truth = scenario_8(100)
    stuck = np.where(truth == 4, 3, truth)  # two clusters merged, and another cut in two
    stuck[np.flatnonzero(truth == 0)[::2]] = 4
    assert ari(mdsbm.fit(weights, 5, objective="complete", init=stuck).labels, truth) < 0.9
    monkeypatch.setattr(geometry.SharesGeometry, "_at_random", lambda *_: [stuck.astype("i4")])
    monkeypatch.setattr(geometry, "_by_k_means", lambda *_: [stuck.astype("i4")])
    assert same_partition(mdsbm.fit(weights, 5, objective="complete", n_init=1).labels, truth)


@pytest.mark.parametrize("objective", ["hybrid", "complete"])
def test_skipping_by_the_screen_changes_nothing(monkeypatch, objective):
    net, truth = mdsbm.simulate(600, *mdsbm.datasets.scenario(5)[1:])
    start = truth.copy()
    start[[5, 310, 599]] = (truth[[5, 310, 599]] + 1) % 3
    screened = mdsbm.fit(net, 3, objective=objective, init=start)
    monkeypatch.setattr(tensor, "_FEW_NODES", 1000)
    assert_same_fit(screened, mdsbm.fit(net, 3, objective=objective, init=start))
    np.testing.assert_array_equal(screened.labels, truth)


def test_senders_and_receivers_may_group_differently():
    rng = np.random.default_rng(0)
    sends, gets = rng.integers(3, size=(2, 200))
    apart = rng.random((2, 200, 200)) < 0.1 + 0.8 * np.eye(3)[sends][:, gets]
    fit = mdsbm.fit(apart * rng.random(apart.shape), 3)
    assert same_partition(fit.labels, gets)
    assert same_partition(fit.responsibilities.argmax(axis=1), sends)


@pytest.mark.parametrize("objective", ["hybrid", "complete"])
def test_on_noise_the_search_is_not_below_the_papers_starts(objective):
    net, _ = mdsbm.simulate(50, np.full((2, 1, 1), 0.4), np.ones((2, 1, 1)))
    for seed in range(3):
        ours, theirs = (
            mdsbm.fit(net, 3, objective=objective, seed=seed, init=init).log_likelihood
            for init in ("search", "random")
        )
        assert ours >= theirs - 1e-6


def test_a_weak_optimum_is_found_and_not_claimed_to_be_certain():
    """The best known fixed point is at 1,306.72, and the best of 300 random starts at 1,297.7."""
    weights = np.load(Path(__file__).with_name("weak.npy"))
    fits = [mdsbm.fit(weights, 3, seed=seed, tol=1e-10) for seed in range(5)]
    assert sum(fit.log_likelihood > 1306.7 for fit in fits) >= 3
    assert all(fit.n_best <= 2 and fit.n_starts < 50 for fit in fits)


def test_children_are_not_counted_as_starts(planted):
    fit = mdsbm.fit(planted[0], 3)
    assert 4 <= fit.n_best <= fit.n_starts <= 8 and fit.search_spread < 0.1


def test_n_init_buys_more_starts(planted):
    assert mdsbm.fit(planted[0], 3, n_init=60).n_starts >= 60 > mdsbm.fit(planted[0], 3).n_starts


def test_ari_of_known_partitions():
    assert ari([0, 0, 1, 1], [1, 1, 0, 0]) == 1
    assert ari([0, 0, 1, 2], [0, 0, 1, 1]) == pytest.approx(4 / 7)
