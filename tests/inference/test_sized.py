"""Fits of the size-corrected model. `benchmarks.accuracy` runs the full tables."""

import dataclasses
from unittest import mock

import jax
import numpy as np
import pytest
from sklearn.metrics import adjusted_mutual_info_score

import mdsbm_jax as mdsbm
from benchmarks.networks import ari, grouped_network, large_network, layered_network, sized_network
from mdsbm_jax.kernels.sized import EdgeList, layout
from mdsbm_jax.models.sized.fitting import layers, merging
from mdsbm_jax.runtime.runner import Runner
from tests.checks import ARRAYS, assert_same_fit, same_partition

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")

N = 60  # the networks here share their shapes, and so the compiled step
LAYERS = np.ones((2, 1, 1))


def fit(network, k=3, **options):
    return mdsbm.fit(network, k, size_corrected=True, **options)


@pytest.fixture(scope="module")
def clear():
    blocks = LAYERS * (0.2 + 0.5 * np.eye(3)), LAYERS * np.ones((3, 3))
    mean = LAYERS * (1 + 4 * np.eye(3))
    return mdsbm.simulate(N, *blocks, size_spread=(0.5, 1.5), block_weight=mean, seed=1)


def test_it_recovers_clusters_and_can_be_rerun(clear):
    net, truth = clear
    found = fit(net)
    assert same_partition(found.labels, truth) and found.converged and not found.warnings
    assert found.options.objective == "complete" and found.bic is None
    assert found.agreement == 1 and (np.diff(np.bincount(found.labels)) <= 0).all()
    assert_same_fit(mdsbm.fit(net, 3, **dataclasses.asdict(found.options)), found)


def test_it_recovers_the_parameters():
    rng, n = np.random.default_rng(0), 120
    labels, (a, b, pull) = np.arange(n) % 3, rng.lognormal(0, 0.5, (3, n))
    rate, alpha, mean = (x[labels][:, labels] for x in rng.uniform(0.5, 2, (3, 3, 3)))
    edges = rng.random((n, n)) < -np.expm1(-np.outer(a, b) * rate)
    found = fit(rng.gamma(alpha, mean * pull / alpha) * edges * (1 - np.eye(n)), init=labels)
    np.testing.assert_allclose(found.concentration[0], alpha[:3, :3], rtol=0.15)
    sizes = found.sizes_frame()
    for name, true in (("sending", a), ("receiving", b), ("pull", pull)):
        for k in range(3):  # a cluster's general level may lie in its blocks
            pair = np.log([sizes[name].to_numpy()[labels == k], true[labels == k]])
            assert np.corrcoef(pair)[0, 1] > 0.9


@pytest.mark.parametrize("spread", [3, 100])
def test_scaling_senders_or_receivers_changes_no_label(clear, spread):
    senders, receivers = np.exp(np.random.default_rng(0).uniform(-spread, spread, (2, 2, N)))
    scaled = fit(clear[0].weights * senders[:, :, None] * receivers[:, None])
    plain = fit(clear[0])
    np.testing.assert_array_equal(scaled.labels, plain.labels)
    np.testing.assert_allclose(scaled.concentration, plain.concentration, rtol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_objective_never_falls(clear, seed):
    found = fit(clear[0], init="random", n_init=1, seed=seed, tol=1e-7, max_iter=300)
    assert found.n_iter > 5 and (np.diff(found.trace) >= 0).all()
    assert found.log_likelihood == found.trace[-1] > found.trace[0]


def test_given_labels_keep_their_numbers_and_can_be_held(clear):
    net, truth = clear
    start = np.where(np.arange(N) < 5, (truth + 1) % 3, truth)
    np.testing.assert_array_equal(fit(net, init=start, max_iter=0).labels, start)
    np.testing.assert_array_equal(fit(net, init=start).labels, truth)


def test_labels_in_a_dict_or_a_series_are_matched_by_name(clear):
    import pandas as pd

    net = mdsbm.Multiplex(clear[0].weights, nodes=[f"n{i}" for i in range(N)])
    named = dict(reversed(list(zip(net.nodes, clear[1], strict=True))))
    for init in (named, pd.Series(named), pd.Series(clear[1]), {**named, "other": 9}):
        np.testing.assert_array_equal(fit(net, init=init, max_iter=0).labels, clear[1])
    del named["n7"]
    with pytest.raises(mdsbm.InputError, match="no label for 1 node: 'n7'"):
        fit(net, init=named)


def test_select_finds_k_and_padding_changes_nothing(clear):
    selection = mdsbm.select(clear[0], range(1, 5), size_corrected=True)
    assert selection.criterion == "icl" and selection.best.n_clusters == 3
    padded = mdsbm.select(clear[0], [3, 4], size_corrected=True, init="random")
    assert_same_fit(padded.fits[3], fit(clear[0], init="random"))


def test_direction_in_fits_the_transpose(clear):
    assert_same_fit(fit(clear[0], direction="in"), fit(clear[0].weights.swapaxes(1, 2)))
    both = fit(clear[0].keep(layers=["0"]), direction="both")
    assert both.layers == ("0 (out)", "0 (in)") and ari(both.labels, clear[1]) > 0.9


def test_float32_agrees(clear):
    single, double = (fit(clear[0], dtype=dtype) for dtype in ("float32", "float64"))
    np.testing.assert_array_equal(single.labels, double.labels)
    assert single.log_likelihood == pytest.approx(double.log_likelihood, abs=0.5)


def test_hidden_weights_change_nothing(clear):
    rng, weights = np.random.default_rng(0), clear[0].weights
    hidden = rng.random(weights.shape) < 0.2
    other = np.where(hidden, rng.lognormal(0, 3, weights.shape), weights)
    first, second = (
        fit(mdsbm.Multiplex(w * (1 - np.eye(N)), unknown=hidden)) for w in (weights, other)
    )
    np.testing.assert_array_equal(first.trace, second.trace)
    np.testing.assert_array_equal(first.responsibilities, second.responsibilities)
    assert same_partition(first.labels, clear[1])


def test_an_interrupted_fit_resumes_to_the_same_result(clear, tmp_path, monkeypatch):
    options = {"n_clusters": [2, 3, 4], "size_corrected": True}
    whole, original, left = mdsbm.select(clear[0], **options), Runner._map, [0]

    def mortal(self, *arguments):
        left[0] -= 1
        if left[0] < 0:
            raise KeyboardInterrupt
        return original(self, *arguments)

    monkeypatch.setattr(Runner, "_map", mortal)
    for attempt in range(100):  # noqa: B007
        left[0] = 1
        try:
            resumed = mdsbm.select(clear[0], checkpoint=tmp_path, **options)
            break
        except KeyboardInterrupt:
            continue
    assert attempt > 1
    for k, expected in whole.fits.items():
        assert_same_fit(resumed.fits[k], expected)


def plain_network(kind):
    """No clusters, and one oddity."""
    rng = np.random.default_rng(7)
    a, b, pull = rng.lognormal(0, 0.6, (3, 2, N))
    edges = rng.random((2, N, N)) < -np.expm1(-0.4 * a[:, :, None] * b[:, None])
    weights, noise = rng.gamma(1, pull[:, None], (2, N, N)) * edges, rng.gamma(1, 1, (2, N, N))
    if kind == "ones":
        weights = 1.0 * edges
    elif kind == "equal shares":
        weights = edges / edges.sum(axis=2, keepdims=True)
    elif kind == "only send":
        weights[:, :, :15] = 0
    elif kind == "only receive":
        weights[:, :15] = 0
    elif kind == "isolated":
        weights[:, :10] = weights[:, :, :10] = 0
    elif kind == "tied to everyone":
        weights[:, 0], weights[:, :, 0] = noise[:, 0] * pull, noise[:, :, 0]
    elif kind == "empty layer":
        weights[1] = 0
    elif kind == "complete layer":
        weights[1] = noise[1] * pull[1]
    elif kind == "extreme scales":
        weights *= 10 ** rng.uniform(-148, 148, (2, N, 1)) * 10 ** rng.uniform(-148, 148, (2, 1, N))
    elif kind == "extreme weights":
        weights = 10 ** rng.uniform(-300, 300, (2, N, N)) * edges
    return weights * (1 - np.eye(N))


def assert_finite(found):
    frames = found.sizes_frame(), found.blocks_frame()
    values = [getattr(found, name) for name in (*ARRAYS, "icl", "trace", "size_explained")]
    values += [found.node_shares(), *(frame.select_dtypes("number").to_numpy() for frame in frames)]
    assert all(np.isfinite(x).all() for x in values)


@pytest.mark.parametrize(
    "kind",
    [
        *("plain", "ones", "equal shares", "only send", "only receive", "isolated"),
        *("tied to everyone", "empty layer", "complete layer", "extreme scales", "extreme weights"),
    ],
)
def test_oddities_make_no_false_clusters(kind):
    selection = mdsbm.select(plain_network(kind), range(1, 5), size_corrected=True)
    assert selection.best.n_clusters == 1
    for found in selection.fits.values():
        assert_finite(found)


def test_components_are_the_clusters():
    parts = np.arange(N) % 3
    weights = plain_network("complete layer") * (parts[:, None] == parts)
    selection = mdsbm.select(weights, range(1, 5), size_corrected=True)
    assert same_partition(selection.best.labels, parts)
    assert_finite(selection.best)


@pytest.mark.parametrize("weights", [[[0, 1], [0, 0]], [[0, 2.5, 1], [1, 0, 0], [0, 0, 0]]])
def test_the_smallest_networks_fit_with_a_cluster_for_each_node(weights):
    for found in mdsbm.select(np.array(weights), size_corrected=True).fits.values():
        assert_finite(found)
        assert found.n_occupied == found.n_clusters


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "hybrid"}, "one objective"),
        ({"criterion": "bic"}, "its criterion is the ICL"),
        ({"fill_zeros": 0.1}, "does not take fill_zeros"),
        ({"solver": "lbfgs"}, "does not take solver"),
        ({"memory": "10kB"}, "needs at least .* 10 kB is on offer.*--top"),
    ],
)
def test_a_combination_with_no_meaning_is_refused(clear, options, message):
    with pytest.raises(mdsbm.InputError, match=message):
        mdsbm.select(clear[0], 3, size_corrected=True, **options)


def test_the_host_needs_room_even_if_the_device_has_it(clear, monkeypatch):
    monkeypatch.setattr("mdsbm_jax.memory.available_bytes", lambda: 10**6)
    with pytest.raises(mdsbm.InputError, match=r"host's memory, and 900 kB is on offer.*--top"):
        fit(clear[0], memory="80GB")


@pytest.mark.parametrize(
    "error", [MemoryError(), jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: 9 GB")]
)
def test_memory_that_runs_out_midway_is_a_refusal_too(clear, monkeypatch, error):
    monkeypatch.setattr(Runner, "_fetch", mock.Mock(side_effect=error))
    with pytest.raises(mdsbm.InputError, match=r"memory ran out.*--top"):
        fit(clear[0])


@pytest.mark.parametrize(("n", "densest", "tolerance"), [(400, 0.04, 0.02), (80, 0.7, 0.2)])
def test_a_merge_costs_what_the_likelihood_of_the_ties_loses(n, densest, tolerance):
    from scipy import optimize

    rng, labels = np.random.default_rng(0), np.arange(n, dtype=np.int32) % 4
    known = ~np.eye(n, dtype=bool)
    chances = densest * rng.uniform(0.1, 1, (4, 4))[labels][:, labels]
    edges = (rng.random((n, n)) < chances) & known
    weights, rows = np.ones(edges.sum(), "f4"), layout.Rows(np.array([0, n]), np.arange(n), n)
    layer = layers.one_cluster(EdgeList(*np.nonzero(edges[None]), weights), rows, weights, [1.0])
    sizes = np.outer(layer.sending, layer.receiving)

    def of_block(cells):
        present, absent = sizes[cells & edges], sizes[cells & known & ~edges].sum()

        def loss(rate):
            return rate * absent - np.log(-np.expm1(-rate * present)).sum()

        return -optimize.minimize_scalar(loss, bounds=(0.01, 100)).fun

    def likelihood(labels):
        members = [labels == k for k in np.unique(labels)]
        ties = sum(of_block(np.outer(a, b)) for a in members for b in members)
        return ties + sum(x.sum() * np.log(x.mean()) for x in members)

    merges = merging.cheap_merges(merging.tabulate(layer, labels, 4))
    assert len(merges) == 6
    for cost, a, b in merges:
        lost = likelihood(labels) - likelihood(np.where(labels == b, a, labels))
        assert cost == pytest.approx(lost, rel=tolerance)


@pytest.mark.parametrize(("name", "least"), [("hubs", 0.95), ("sized_weights", 0.9)])
def test_networks_whose_nodes_differ_in_size_are_recovered(name, least):
    net, truth = sized_network(name, 100)
    found = fit(net, 4)
    assert ari(found.labels, truth) >= least and found.size_explained < 0.1


def test_a_large_sparse_network_is_recovered():
    frame, truth = large_network(12_000, seed=100)
    net = mdsbm.read(frame)
    assert ari(fit(net, 10).labels, truth[np.array(net.nodes, int)]) >= 0.94


def test_many_thin_layers_are_recovered_and_a_memory_limit_holds():
    frame, truth = layered_network(400, 40, 8_000)
    net = mdsbm.read(frame)
    assert ari(fit(net, 4, n_init=4).labels, truth[np.array(net.nodes, int)]) >= 0.95
    # The data and one run would fit in this, but not the states of so many starts.
    with pytest.raises(mdsbm.InputError, match=r"100 MB is on offer.*starts"):
        fit(net, 4, n_init=200, memory="100MB")


def test_real_clusters_follow_regions_and_not_size(data_dir):
    net, regions = grouped_network(data_dir / "grouped" / "migration_world")
    found = fit(net, 10)
    assert adjusted_mutual_info_score(regions, found.labels) > 0.55  # Leiden has 0.50
