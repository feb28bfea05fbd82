"""Combining independent runs. `benchmarks.accuracy` measures how far seeds agree in the end."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import mdsbm_jax as mdsbm
from benchmarks.networks import ari, cross_table, grouped_network
from mdsbm_jax.inference.search import consensus
from mdsbm_jax.inference.state import Vote
from tests.checks import same_partition

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")

K = 5
TRUTH = np.arange(300, dtype=np.int32) % K


def spoiled(rng, share):
    """The true partition under other numbers, with a share of its labels drawn again."""
    labels = np.where(rng.random(len(TRUTH)) < share, rng.integers(K, size=len(TRUTH)), TRUTH)
    return rng.permutation(K).astype(np.int32)[labels]


@pytest.mark.parametrize("seed", range(5))
def test_similar_partitions_are_matched_as_the_hungarian_method_does(seed):
    labels = spoiled(np.random.default_rng(seed), 0.5)
    best = linear_sum_assignment(cross_table(labels, TRUTH), maximize=True)[1]
    assert consensus.matching(labels, TRUTH, K).tolist() == best.tolist()


def test_a_matching_is_one_to_one_even_where_clusters_are_empty():
    assert sorted(consensus.matching(TRUTH // 3, TRUTH * 0, K)) == list(range(K))


def test_an_intersection_keeps_together_what_both_partitions_do():
    rng = np.random.default_rng(0)
    first, second = spoiled(rng, 0.3), spoiled(rng, 0.3)
    assert same_partition(consensus.intersection(first, second, K, K * K), first * K + second)
    limited = consensus.intersection(first, second, K, 2 * K)
    assert len(set(limited)) == len(set(zip(limited, first, strict=True))) == 2 * K


def test_the_consensus_is_right_where_every_run_is_partly_wrong():
    rng = np.random.default_rng(0)
    runs = [spoiled(rng, 0.3) for _ in range(15)]
    assert max(ari(labels, TRUTH) for labels in runs) < 0.7
    assert same_partition(consensus.consensus(runs, K), TRUTH)


def test_a_run_that_has_failed_has_no_weight_but_close_rivals_have():
    failed = consensus.weights([Vote(TRUTH, 0.0)] * 3 + [Vote(TRUTH, -500.0)])
    assert failed == pytest.approx([1 / 3] * 3 + [0])
    rivals = consensus.weights([Vote(TRUTH, -100.0 * i) for i in range(6)])
    assert rivals.sum() == pytest.approx(1) and rivals.max() < 0.5


def test_repeatability_is_the_share_of_a_cluster_that_stays():
    other = np.where(np.arange(300) < 60, np.minimum(TRUTH, 3), TRUTH)  # a fifth of cluster 4 leave
    votes = [Vote(TRUTH, 0.0), Vote((other + 2) % K, 0.0)]
    assert consensus.cluster_agreement(votes, TRUTH, K) == pytest.approx([1, 1, 1, 1, 0.9])


def test_seeds_agree_on_a_real_network_and_sure_nodes_stay(data_dir):
    """Single runs agree at an ARI of about 0.7, and the best of twelve averages 4,880."""
    net, _ = grouped_network(data_dir / "grouped" / "us_airports")
    fits = [mdsbm.fit(net, 9, size_corrected=True, seed=seed) for seed in range(30, 34)]
    assert np.mean([ari(a.labels, b.labels) for a, b in combinations(fits, 2)]) > 0.83
    assert np.mean([fit.log_likelihood for fit in fits]) > 4900
    for a, b in combinations(fits, 2):
        is_sure = a.responsibilities[np.arange(len(a.labels)), a.labels] >= 0.9
        moved = consensus.matching(b.labels, a.labels, 9)[b.labels] != a.labels
        assert is_sure.mean() > 0.3 and moved[is_sure].mean() < 0.02
