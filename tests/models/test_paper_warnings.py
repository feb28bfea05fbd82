import dataclasses

import numpy as np
import pytest

from mdsbm_jax import __version__, read, select, simulate
from mdsbm_jax.models.paper.diagnostics import (
    choice_warnings,
    dispersion,
    share_dispersion,
    warnings,
)
from mdsbm_jax.network.observed import decode
from mdsbm_jax.results.options import Options
from tests.made_up import assemble, make_fit, observe, parameters

BLOCKS = parameters(1, 2)


def test_size_explained_is_an_r_squared():
    fit = make_fit()
    edges = fit._observed.share_codes > 0
    size = np.log1p(edges.sum(axis=(0, 1)) + edges.sum(axis=(0, 2)))
    residual = np.linalg.lstsq(np.eye(3)[fit.labels], size)[1][0]
    assert fit.size_explained == pytest.approx(1 - residual / (30 * size.var()))
    assert assemble(observe(1 - np.eye(4)[None]), [0, 0, 1, 1], *BLOCKS).size_explained == 0


def test_tiers_of_size_are_warned_of():
    weights = simulate(150, [[0.2]], [[1]], size_spread=1)[0].weights
    degree = (weights > 0).sum(axis=(0, 1)) + (weights > 0).sum(axis=(0, 2))
    (warning,) = warnings(assemble(observe(weights), 1 * (degree > np.median(degree)), *BLOCKS))
    assert "by size" in warning and "--size-corrected" in warning


def test_clusters_that_really_differ_in_degree_are_not_even_with_mutual_ties():
    net, labels = simulate(150, [[0.8, 0.3], [0.3, 0.05]], np.ones((2, 2)))
    upper = np.triu(net.weights)
    fit = assemble(observe(upper + upper.swapaxes(1, 2)), labels, *BLOCKS)
    assert fit.size_explained > 0.9 and dispersion(fit) == pytest.approx(1, abs=0.3)
    assert not warnings(fit)


def test_tiers_of_weight_are_warned_of_where_every_pair_has_an_edge():
    rng = np.random.default_rng(0)
    pull = rng.lognormal(size=60)
    observed = observe(rng.gamma(2, size=(1, 60, 60)) * pull * (1 - np.eye(60)))
    tiers = assemble(observed, 1 * (pull > np.median(pull)), *BLOCKS)
    (warning,) = warnings(tiers)
    size = np.log(decode(observed.share_codes).sum(axis=(0, 1)))
    explained = np.corrcoef(size, tiers.labels)[0, 1] ** 2
    assert tiers.size_explained == 0 and f"by size: they explain {explained:.0%}" in warning
    assert not warnings(assemble(observed, np.arange(60) % 2, *BLOCKS))


def test_clusters_that_really_differ_in_the_shares_that_they_get_are_not():
    net, labels = simulate(150, np.full((2, 2), 0.95), [[5, 0.5], [5, 0.5]])
    fit = assemble(observe(net.weights), labels, *BLOCKS)
    assert share_dispersion(fit) == pytest.approx(1, abs=0.3) and not warnings(fit)


def test_empty_layers_cost_nothing_but_in_a_result_of_the_first_release():
    net, labels = simulate(30, *BLOCKS)
    padded = observe(np.concatenate([0 * net.weights, net.weights, 0 * net.weights]))
    old = assemble(padded, labels, *parameters(3, 2), version="0.1.0")
    new = dataclasses.replace(old, version=__version__)
    assert new.bic == pytest.approx(1000.1 - 4 * np.log(30 * 29))
    assert new.icl == pytest.approx(990.7 - 4 * np.log(30 * 29) - np.log(30) / 2)
    assert old.bic == pytest.approx(1000.1 - 4 * 3 * np.log(3 * 30 * 29))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
def test_trade_with_empty_sectors_has_three_tiers_of_importers(data_dir):
    net = read(data_dir / "sectors/trade_tariffs/edges.csv.gz", layer="sector", weight="value")
    whole = select(net, range(1, 5)).best
    without = select(net.weights[net.weights.any(axis=(1, 2))], range(1, 5)).best
    assert whole.n_clusters == without.n_clusters == 3
    assert whole.bic == pytest.approx(without.bic, rel=1e-3)
    assert any("by size" in warning for warning in whole.warnings)


def test_labels_that_their_responsibilities_contradict():
    chances = make_fit().responsibilities.copy()
    chances[:12] = np.roll(chances[:12], 1, axis=1)
    (warning,) = warnings(make_fit(responsibilities=chances))
    assert "disagree on 40% of the nodes, and 12 of 30" in warning


def test_nodes_that_only_send_have_no_hybrid_label():
    net, labels = simulate(30, *BLOCKS)
    observed = observe(net.weights * (np.arange(30) >= 3))
    (warning,) = warnings(assemble(observed, labels, *BLOCKS))
    assert "for 3 of the 30 nodes is nothing" in warning and "--objective complete" in warning
    assert not warnings(assemble(observed, labels, *BLOCKS, options=Options("complete")))


@pytest.mark.parametrize(
    ("criterion", "is_mutual", "lead", "cause"),
    [
        ("bic", False, 0.5, "charges nothing for the nodes' labels, which lets them fit noise. "),
        ("bic", False, 1.5, None),
        ("bic", True, 1.5, "fit noise, and it takes every tie as new evidence"),
        ("icl", True, 0.5, "too many clusters: it takes every tie as new evidence"),
        ("icl", True, 1.5, None),
        ("icl", False, 0.01, None),
    ],
)
def test_a_choice_that_the_labels_cost_would_undo(criterion, is_mutual, lead, cause):
    """K = 2 leads K = 1 by a multiple of what its labels cost, which is n log 2."""
    weights = simulate(100, [[0.2]], [[1]])[0].weights
    observed = observe(np.triu(weights) + np.triu(weights).swapaxes(1, 2) if is_mutual else weights)
    one, two = (assemble(observed, np.arange(100) % k, *parameters(1, k)) for k in (1, 2))
    field = "hybrid_log_likelihood" if criterion == "bic" else "complete_log_likelihood"
    gain = getattr(one, criterion) - getattr(two, criterion) + lead * 100 * np.log(2)
    two = dataclasses.replace(two, **{field: getattr(two, field) + gain})
    found = choice_warnings(two, [one, two], criterion)
    assert [cause in x and "K = 1 rather than 2" in x for x in found] == [True] * bool(cause)
