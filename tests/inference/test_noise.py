"""Networks whose cells copy one another get no clusters, and no confidence, from that alone."""

import numpy as np
import pytest

import mdsbm_jax as mdsbm
from benchmarks.networks import REPEATING, matched, repeating_network
from mdsbm_jax.cli.main import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")]


def select(net, **options):
    return mdsbm.select(net, range(1, 5), size_corrected=True, **options)


def own_probability(fit):
    return fit.responsibilities[np.arange(len(fit.labels)), fit.labels]


@pytest.mark.parametrize("kind", REPEATING)
def test_noise_has_one_cluster_and_planted_ones_are_found(kind):
    net, _ = repeating_network(kind, 100)
    assert select(net).best.n_clusters == 1
    forced = mdsbm.fit(net, 3, size_corrected=True)
    assert (own_probability(forced) >= 0.9).mean() < 0.1
    np.testing.assert_allclose(forced.responsibilities.sum(axis=1), 1, rtol=1e-6)
    assert select(repeating_network(kind, 100, 3)[0]).best.n_clusters == 3


def test_both_directions_count_an_edge_twice():
    found = select(repeating_network("directed", 100)[0], direction="both").best
    assert found.n_clusters == 1 and found.design_effect == pytest.approx(2, abs=0.15)


def test_a_random_undirected_graph_from_a_file(tmp_path, capsys):
    ends = np.argwhere(np.triu(np.random.default_rng(0).random((200, 200)) < 0.05, 1))
    np.savetxt(tmp_path / "g.csv", ends, "n%d,n%d", header="source,target", comments="")
    assert main(["fit", str(tmp_path / "g.csv"), "--undirected", "--size-corrected"]) == 0
    assert "Chosen K = 1" in capsys.readouterr().out


def test_probabilities_on_weak_clusters_are_calibrated():
    stated, right = [], []
    for seed in range(100, 105):
        net, truth = repeating_network("directed", seed, 3, within=0.07)
        fit = mdsbm.fit(net, 3, size_corrected=True)
        stated += list(own_probability(fit))
        right += list(matched(fit.labels, truth, 3)[fit.labels] == truth)
    stated, right = np.array(stated), np.array(right)
    sure = stated >= 0.9
    assert min(sure.sum(), (~sure).sum()) > 100
    assert right[sure].mean() == pytest.approx(stated[sure].mean(), abs=0.03)
    # The doubtful nodes' probabilities err on the side of caution (docs/performance.md).
    assert -0.03 < right[~sure].mean() - stated[~sure].mean() < 0.1


@pytest.mark.parametrize("kind", ["returned", "lasting"])
def test_hidden_pairs_of_noise_are_no_easier_with_clusters(kind):
    check = mdsbm.cross_validate(repeating_network(kind, 100)[0], [1, 3], size_corrected=True)
    sizes_alone, clusters = check.scores
    assert sizes_alone.chosen and clusters.auc < sizes_alone.auc + 0.005


def test_a_single_run_says_that_its_repeatability_is_unknown():
    net, _ = repeating_network("directed", 100, 3)
    quick = mdsbm.fit(net, 3, size_corrected=True, init="random", n_init=1)
    full = mdsbm.fit(net, 3, size_corrected=True)
    assert quick.repeatability is None and "Only one run was made" in str(quick)
    assert full.repeatability.min() > 0.9 and "Every cluster is firm" in str(full)
