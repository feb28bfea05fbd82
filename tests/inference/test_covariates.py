"""Fits with covariates, and all that is made from them. `benchmarks.covariates` has the tables."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import mdsbm_jax as mdsbm
from benchmarks.networks import ari
from mdsbm_jax.network import panels
from mdsbm_jax.network.multiplex import attributes_of
from mdsbm_jax.results.analysis import diagnostics
from tests.checks import assert_same_fit, killed_after, same_partition

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")

N, DECAY = 90, (-1.5, -1.0)  # the networks here share their shapes, and so the compiled steps
OTHERS = ~np.eye(N, dtype=bool)


def gravity(k, seed):
    blocks = 0.15 + 0.25 * np.eye(k), np.ones((k, k))
    options = {"size_spread": 0.5, "block_weight": 1 + 2 * np.eye(k), "distance": DECAY}
    return mdsbm.simulate(N, *blocks, seed=seed, **options)


def places(net):
    x, y = attributes_of(net).positions().T
    return pd.DataFrame({"node": net.nodes, "x": x, "y": y})


def log_distances(net):
    points = attributes_of(net).positions()
    return np.log(np.linalg.norm(points[:, None] - points, axis=2) + np.eye(N))


@pytest.fixture(scope="module")
def hidden():
    return gravity(3, seed=1)


@pytest.fixture(scope="module")
def found(hidden):
    return mdsbm.fit(hidden[0], 3, covariates="distance")


def test_clusters_behind_distance_are_found_with_the_coefficients(hidden, found):
    assert same_partition(found.labels, hidden[1]) and found.converged and not found.warnings
    table = found.coefficients_frame()
    assert table["part"].tolist() == ["ties", "weights"]
    assert (np.abs(table["estimate"] - list(DECAY)) < 3 * table["error"]).all()
    assert table["error"].between(0.02, 0.08).all() and "twice as far: 6" in repr(found)
    assert_same_fit(mdsbm.fit(hidden[0], 3, **dataclasses.asdict(found.options)), found)


@pytest.mark.parametrize("k", [1, 3])
def test_k_is_chosen_beyond_distance(k):
    net, _ = gravity(k, seed=2)
    assert mdsbm.select(net, range(1, 5), covariates=["distance"]).best.n_clusters == k


def test_one_cluster_is_two_generalised_linear_models():
    net, _ = gravity(1, seed=3)
    (i, j), weight = np.nonzero(OTHERS), net.weights[0][OTHERS]
    far, tied = log_distances(net)[OTHERS] - 6, weight > 0

    def maximum(terms, rows):
        def loss(x):
            value, slope = terms(x[0] * far[rows] + x[1:][i[rows]] + x[1:][N + j[rows]])
            margins = (np.bincount(ends[rows], slope, N) for ends in (i, j))
            return -value.sum(), -np.hstack([slope @ far[rows], *margins])

        return optimize.minimize(loss, np.zeros(2 * N + 1), jac=True, method="L-BFGS-B").x[0]

    def cloglog(eta):
        rate = np.exp(eta)
        chance = -np.expm1(-rate)
        return np.where(tied, np.log(chance), -rate), tied * rate / chance - rate

    def gamma(eta):
        scaled = weight[tied] * np.exp(-eta)
        return -scaled - eta, scaled - 1

    expected = np.array([maximum(cloglog, slice(None)), maximum(gamma, tied)])
    ties, weights = mdsbm.fit(net, 1, covariates="distance").coefficients_frame()["estimate"]
    assert weights == pytest.approx(expected[1], abs=0.01)
    assert 0 < ties - expected[0] < 0.08  # the fixed effects' bias is taken off


def test_a_pair_table_of_distances_gives_what_positions_give(hidden, found):
    source, target = np.nonzero(OTHERS)
    kilometres = np.exp(log_distances(hidden[0]))[OTHERS]
    table = pd.DataFrame({"source": source, "target": target, "km": kilometres})
    by_pairs = mdsbm.fit(mdsbm.read(hidden[0].weights, pair_table=table), 3, covariates="km:log")
    np.testing.assert_array_equal(by_pairs.labels, found.labels)
    estimates = (x.coefficients_frame()["estimate"] for x in (by_pairs, found))
    np.testing.assert_allclose(*estimates, atol=0.01)


def test_direction_in_fits_the_transpose(hidden):
    net = hidden[0]
    turned = mdsbm.read(net.weights.swapaxes(1, 2), node_table=places(net))
    incoming = mdsbm.fit(turned, 3, covariates="distance", direction="in")
    assert_same_fit(incoming, mdsbm.fit(net, 3, covariates="distance"))


def test_pooling_far_nodes_changes_little(hidden, found, monkeypatch):
    monkeypatch.setattr(panels, "EXACT_NODES", 0)
    pooled = mdsbm.fit(hidden[0], 3, covariates="distance", dtype="float32", init=found.labels)
    assert panels.panels_of(pooled._observed).levels > 0
    np.testing.assert_array_equal(pooled.labels, found.labels)
    estimates = (x.coefficients_frame()["estimate"] for x in (pooled, found))
    np.testing.assert_allclose(*estimates, atol=0.01)


def test_a_checkpoint_resumes_and_knows_its_covariates(hidden, found, tmp_path):
    options = {"covariates": "distance", "checkpoint": tmp_path}
    with killed_after() as steps:
        mdsbm.fit(hidden[0], 3, covariates="distance")
    with killed_after(len(steps) - 3):
        mdsbm.fit(hidden[0], 3, **options)
    with killed_after() as rest:
        assert_same_fit(mdsbm.fit(hidden[0], 3, **options), found)
    assert len(rest) < len(steps)
    moved = mdsbm.read(hidden[0].weights, node_table=places(hidden[0]).assign(x=np.arange(N)))
    with pytest.raises(mdsbm.InputError, match="checkpoint"):
        mdsbm.fit(moved, 3, **options)


def test_hidden_pairs_are_predicted_by_their_distance(hidden):
    net = hidden[0]
    unknown = (np.random.default_rng(0).random((1, N, N)) < 0.15) & OTHERS
    seen = mdsbm.read(mdsbm.Multiplex(net.weights, unknown=unknown), node_table=places(net))
    _, i, j = np.nonzero(unknown)
    fit = mdsbm.fit(seen, 3, covariates="distance")
    chance = fit.predict(pd.DataFrame({"source": i, "target": j}))["probability"].to_numpy()
    for third in np.array_split(np.argsort(log_distances(net)[i, j]), 3):
        assert chance[third].mean() == pytest.approx(
            (net.weights[0, i, j] > 0)[third].mean(), abs=0.06
        )


def test_new_nodes_are_assigned_beyond_their_distances(hidden):
    net, truth = hidden
    fit = mdsbm.fit(net.keep(nodes=net.nodes[:-9]), 3, covariates="distance")
    labels = np.append(fit.labels, fit.assign(net)["cluster"])
    assert ari(labels, truth) == 1
    with pytest.raises(mdsbm.InputError, match="positions"):
        fit.assign(mdsbm.read(net.weights))


def test_the_surprises_are_the_pairs_with_the_most_extreme_chances(hidden, found):
    pairs = pd.DataFrame(np.argwhere(OTHERS), columns=["source", "target"])
    chance, is_edge = found.predict(pairs)["probability"], hidden[0].weights[0][OTHERS] > 0
    absent, present = ([x.probability for x in some] for some in diagnostics.surprises(found, 5))
    np.testing.assert_allclose(absent, chance[~is_edge].nlargest(5))
    np.testing.assert_allclose(present, chance[is_edge].nsmallest(5))


def test_the_model_check_simulates_the_degrees_and_the_largest_shares(hidden, found):
    drawn, weights = diagnostics.replicate(found, 0), hidden[0].weights[0]
    chance = found.predict(pd.DataFrame(np.argwhere(OTHERS), columns=["source", "target"]))
    expected = chance["probability"].to_numpy().reshape(N, -1).sum(axis=1)
    np.testing.assert_allclose(drawn.out_degree.mean(axis=0), expected, atol=2.5)  # 4 errors
    largest = weights.max(axis=1) / weights.sum(axis=1)
    assert drawn.largest_share.mean() == pytest.approx(largest.mean(), abs=0.04)
    assert np.corrcoef(drawn.largest_share.mean(axis=0), largest)[0, 1] > 0.5


def test_the_tree_and_a_saved_fit_keep_the_covariates(found, tmp_path):
    found.save(tmp_path / "fit.mdsbm")
    loaded, pairs = mdsbm.load(tmp_path / "fit.mdsbm"), [("0", "1"), ("5", "2")]
    pd.testing.assert_frame_equal(loaded.coefficients_frame(), found.coefficients_frame())
    pd.testing.assert_frame_equal(loaded.blocks_frame(), found.blocks_frame())
    pd.testing.assert_frame_equal(loaded.predict(pairs), found.predict(pairs))
    np.testing.assert_array_equal(loaded.linkage, found.linkage)


def test_lifts_and_the_tree_are_beyond_distance():
    """Halves of the map differ by distance alone, so they have no lift and merge at no cost."""
    net, _ = gravity(1, seed=4)
    halves = (places(net)["x"] > 500).to_numpy().astype(int)
    beyond, plain = (
        mdsbm.fit(net, 2, size_corrected=True, covariates=names, init=halves, max_iter=0)
        for names in ("distance", None)
    )
    assert np.abs(np.log(beyond.blocks_frame()["lift"])).max() < 0.2
    assert np.abs(np.log(plain.blocks_frame()["lift"])).max() > 0.5
    assert beyond.linkage[0, 2] < plain.linkage[0, 2] / 10


@pytest.mark.parametrize(("k", "verdict"), [(1, "Clusters add nothing"), (3, "Clusters add to")])
def test_validation_says_whether_clusters_add_to_gravity(k, verdict, tmp_path):
    result = mdsbm.cross_validate(gravity(k, seed=5)[0], [3], 2, covariates="distance")
    assert verdict in result.verdict
    assert (result.best.n_clusters, result.best.options.covariates) == (k, ("distance",))
    assert result.table[["covariates", "n_clusters"]].to_numpy().tolist() == [
        [0, 3],
        [1, 1],
        [1, 3],
    ]
    result.save(tmp_path / "a")
    assert mdsbm.load(tmp_path / "a").verdict == result.verdict


def test_the_papers_model_takes_no_covariates(hidden):
    with pytest.raises(mdsbm.InputError, match="covariates"):
        mdsbm.fit(hidden[0], 3, covariates="distance", objective="hybrid")
