"""The search finds what random starts miss. `benchmarks.accuracy` runs the full tables."""

from pathlib import Path

import numpy as np
import pytest

import mdsbm_jax as mdsbm
from benchmarks.networks import HARD, ari, hard_network, scenario_8
from mdsbm_jax.inference.effort import Starts
from mdsbm_jax.inference.search import starts
from mdsbm_jax.inference.search.moves import Mover
from mdsbm_jax.inference.state import Purpose
from mdsbm_jax.models.paper.fitting import sweeping, tensor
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
    monkeypatch.setattr(starts, "k_means", lambda *_: stuck.astype(np.int32))
    assert same_partition(mdsbm.fit(weights, 5, objective="complete", n_init=1).labels, truth)


@pytest.mark.parametrize("objective", ["hybrid", "complete"])
def test_skipping_by_the_screen_changes_nothing(monkeypatch, objective):
    net, truth = mdsbm.simulate(600, *mdsbm.datasets.scenario(5)[1:])
    start = truth.copy()
    start[[5, 310, 599]] = (truth[[5, 310, 599]] + 1) % 3
    screened = mdsbm.fit(net, 3, objective=objective, init=start)
    monkeypatch.setattr(sweeping, "_SCREEN_NODES_PER_CLUSTER", 1000)
    assert_same_fit(screened, mdsbm.fit(net, 3, objective=objective, init=start))
    np.testing.assert_array_equal(screened.labels, truth)


def test_listing_the_edges_of_a_sparse_network_changes_nothing(monkeypatch):
    net, _ = mdsbm.simulate(50, np.stack([0.04 + 0.15 * np.eye(3)] * 2), np.ones((2, 3, 3)))
    listed = mdsbm.fit(net, 3, init="random")
    monkeypatch.setattr(tensor, "_LISTED", 0)
    assert_same_fit(listed, mdsbm.fit(net, 3, init="random"))
    assert listed.n_iter > 2


@pytest.mark.parametrize("objective", ["hybrid", "complete"])
def test_the_search_is_never_below_the_papers_starts(monkeypatch, objective):
    """Not even with starts of its own that are useless, and no moves."""
    monkeypatch.setattr(starts, "k_means", lambda points, k, *_: np.arange(50, dtype="i4") % k)
    monkeypatch.setattr(Mover, "propose", lambda *_: [])
    net, _ = mdsbm.simulate(50, np.full((2, 1, 1), 0.4), np.ones((2, 1, 1)))
    for seed in range(3):
        ours, theirs = (
            mdsbm.fit(net, 3, objective=objective, seed=seed, **options).log_likelihood
            for options in ({"n_init": 1}, {"init": "random"})
        )
        assert ours >= theirs - 1e-6


def test_joint_moves_end_where_senders_and_receivers_group_differently(monkeypatch):
    rng = np.random.default_rng(0)
    sends, gets = rng.integers(3, size=(2, 200))  # a tiny network would take no short cut
    apart = rng.random((2, 200, 200)) < 0.1 + 0.8 * np.eye(3)[sends][:, gets]
    stages, propose = [], Mover.propose

    def spy(mover, pools, k, turn):
        stages.append(pools[k].stage.purpose)
        return propose(mover, pools, k, turn)

    monkeypatch.setattr(Mover, "propose", spy)
    fit = mdsbm.fit(apart * rng.random(apart.shape), 3)
    assert set(stages) == {Purpose.UNTIED_MOVES}
    assert same_partition(fit.labels, gets)
    assert same_partition(fit.responsibilities.argmax(axis=1), sends)


def test_a_weak_optimum_is_found_and_not_claimed_to_be_certain():
    weights = np.load(Path(__file__).with_name("weak.npy"))
    fits = [mdsbm.fit(weights, 3, seed=seed) for seed in range(5)]
    assert sum(fit.log_likelihood > 1306.8 for fit in fits) >= 3
    assert all(fit.n_best <= 2 and fit.n_starts < 40 for fit in fits)


def test_moves_are_not_counted_as_starts(planted):
    """The paper's five are, and the first six of the search, which agree."""
    fit = mdsbm.fit(planted[0], 3)
    assert fit.n_starts == 11 and 6 <= fit.n_best <= 11


def test_n_init_buys_more_starts(planted):
    assert mdsbm.fit(planted[0], 3, n_init=60).n_starts >= 60 > mdsbm.fit(planted[0], 3).n_starts


def test_ari_of_known_partitions():
    assert ari([0, 0, 1, 1], [1, 1, 0, 0]) == 1
    assert ari([0, 0, 1, 2], [0, 0, 1, 1]) == pytest.approx(4 / 7)


def test_a_plan_without_random_starts_gets_none():
    """A large network can afford one start, but gets more to check it. They must be spectral."""
    embeddings = [np.random.default_rng(0).random((60, 4))] * 4
    plan = Starts(waves=(2, 1))
    first = [starts.independent_start(embeddings[:1], [0], 3, plan, 0, i) for i in (0, 1)]
    later = [starts.independent_start(embeddings, [1, 2, 3], 3, plan, 0, i) for i in (2, 3, 4)]
    assert [start.source for start in first] == [0, 0]
    assert sorted(start.source for start in later) == [1, 2, 3]
