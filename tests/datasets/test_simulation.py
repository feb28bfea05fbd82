import numpy as np
import pytest
from scipy import stats

from mdsbm_jax import InputError, datasets, simulate
from mdsbm_jax.models.sized.drawing import Receivers

P, A = np.array([[0.9, 0.2], [0.5, 0.7]]), np.array([[2.0, 0.3], [1.0, 5.0]])


def test_draws_follow_the_model():
    net, labels = simulate(400, P, A, [0.75, 0.25])
    assert stats.binomtest(labels.sum(), 400, 0.25).pvalue > 1e-3
    assert not net.weights[0].diagonal().any()
    for k, h in np.ndindex(2, 2):
        block = net.weights[0][np.outer(labels == k, labels == h) & ~np.eye(400, dtype=bool)]
        assert stats.binomtest(np.count_nonzero(block), len(block), P[k, h]).pvalue > 1e-3
        assert stats.kstest(block[block > 0], stats.gamma(A[k, h]).cdf).pvalue > 1e-3


def test_a_tiny_concentration_loses_no_edge():
    assert simulate(30, [[1.0]], [[1e-5]])[0].n_edges == 30 * 29


def test_seed_decides_the_network():
    first, again, other = (simulate(20, P, A, seed=seed)[0].weights for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


def test_scenarios_have_the_published_sizes():
    sizes = [(s.n, *s.connectivity.shape[:2]) for s in map(datasets.scenario, range(1, 9))]
    assert sizes[:4] == [(50, 2, 2), (50, 4, 2), (50, 2, 3), (50, 4, 3)]
    assert sizes[4:] == [(100, 2, 3), (100, 4, 3), (100, 2, 5), (100, 4, 5)]
    with pytest.raises(ValueError, match="from 1 to 8"):
        datasets.scenario(9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, P, A), "n is 1"),
        ((9, P * 2, A), "from 0 to 1"),
        ((9, P, A * 0), "above 0"),
        ((9, P, [A, A]), "same shape"),
        ((9, P, A, [0.5, 0.2]), "sum to 1"),
    ],
)
def test_bad_parameters_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(*arguments)


def test_edges_are_drawn_with_their_chances():
    rng, labels = np.random.default_rng(0), np.arange(12) % 2
    sizes, rates = np.append(np.geomspace(0.01, 30, 11), 0), np.array([[0.5, 2.0], [0, np.inf]])
    senders = np.tile([0, 1], 4000)
    rows, targets = Receivers(labels, sizes, 2).draw(rng, senders, rates[senders])
    seen = np.bincount(12 * senders[rows] + targets, minlength=24).reshape(2, 12) / 4000
    chance = -np.expm1(-np.minimum(rates, 1e9)[:, labels] * sizes) * (1 - np.eye(2, 12))
    assert (np.abs(seen - chance) <= 4 * np.sqrt(chance * (1 - chance) / 4000)).all()


def test_equal_sizes_give_the_blocks_that_were_asked_for():
    chance, mean = np.array([[0.6, 0.1], [0.2, 0.9]]), [[3, 1], [1, 1]]
    net, labels = simulate(300, chance, np.full((2, 2), 2), size_spread=0, block_weight=mean)
    members, weights = np.eye(2)[labels], net.weights[0]
    pairs = members.T @ (1 - np.eye(300)) @ members
    np.testing.assert_allclose(members.T @ (weights > 0) @ members / pairs, chance, atol=0.015)
    means = (weights @ members / ((weights > 0) @ members))[labels == 0]
    assert np.mean(means[:, 1] / means[:, 0]) == pytest.approx(1 / 3, rel=0.05)


def test_sizes_have_their_spread_in_a_network_too_large_to_be_dense():
    net, _ = simulate(50_000, [[1e-4]], [[1.0]], size_spread=(0.5, 1))
    degree = np.diff(net.to_sparse()[0].indptr)
    assert degree.mean() == pytest.approx(5, rel=0.03)
    assert degree.var() == pytest.approx(5 + 25 * np.expm1(0.25), rel=0.1)


@pytest.mark.parametrize(
    ("n", "given", "message"),
    [
        (9, {"size_spread": -1}, "size_spread is -1"),
        (9, {"size_spread": (1, 2, 3)}, "size_spread is"),
        (9, {"block_weight": [[1]]}, "Give size_spread too"),
        (9, {"size_spread": 1, "block_weight": [[0]]}, "above 0"),
        (10**6, {"size_spread": 1}, "edges would take"),
        (10**6, {}, "8 TB"),
    ],
)
def test_bad_sizes_are_refused(n, given, message):
    with pytest.raises(ValueError, match=message):
        simulate(n, [[0.5]], [[1.0]], **given)


def test_nodes_move_between_periods_and_their_edges_follow():
    apart = [0.05 * np.eye(3), 0.05 * np.roll(np.eye(3), 1, axis=1)]
    net, labels = simulate(600, apart, np.ones((2, 3, 3)), periods=4, move_probability=0.2)
    assert net.periods == ("0", "1", "2", "3") and net.layers[:3] == ("0, 0", "0, 1", "1, 0")
    steps = np.bincount((np.diff(labels, axis=0) % 3).ravel()) / labels[1:].size
    assert steps == pytest.approx([0.8, 0.1, 0.1], abs=0.03)
    place, source, target = np.nonzero(net.weights)
    period, layer = np.divmod(place, 2)
    assert np.array_equal((labels[period, source] + layer) % 3, labels[period, target])
    assert np.bincount(place) == pytest.approx(0.05 * 600**2 / 3, rel=0.1)


@pytest.mark.parametrize("chance", [-0.1, 2, np.nan, "often"])
def test_a_bad_move_probability_is_refused(chance):
    with pytest.raises(InputError, match="from 0 to 1"):
        simulate(10, [[0.5]], [[1.0]], periods=2, move_probability=chance)
