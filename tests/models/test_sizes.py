"""The readable results of the size-corrected model, against their definitions on dense arrays."""

import json

import numpy as np
import pytest
from scipy import stats

from mdsbm_jax import InputError, Multiplex, Selection, report
from mdsbm_jax.results import views
from mdsbm_jax.results.analysis.diagnostics import replicate
from mdsbm_jax.results.analysis.shares import mean_flows
from mdsbm_jax.results.options import Options, criterion_for
from tests.made_up import assemble_sized, hiding, make_fit, make_sized_fit, sized_case

N, K = 40, 3
WHOLE, LABELS, TERMS, SHAPE = sized_case(N, K)
NET = hiding(WHOLE)
FIT = assemble_sized(NET, LABELS, TERMS, SHAPE)
MEMBERS, EDGES = np.eye(K)[LABELS], NET.weights > 0
KNOWN = ~NET.unknown & ~np.eye(N, dtype=bool)


def by_node(block):
    return block[:, LABELS][:, :, LABELS]


def columns(fit):
    sizes, blocks = fit.sizes_frame(), fit.blocks_frame()
    return [
        *(sizes[name].to_numpy().reshape(N, 2).T for name in ("sending", "receiving", "pull")),
        *(blocks[name].to_numpy().reshape(2, K, K) for name in ("rate", "block_weight", "lift")),
    ]


def rows_to_one(x):
    return x / np.maximum(x.sum(axis=2, keepdims=True), 1e-300)


def test_the_reported_sizes_are_the_same_model_on_the_stated_scales():
    a, b, pull, rate, weight, _ = columns(FIT)
    rates = TERMS.sending[:, :, None] * TERMS.receiving[:, None] * by_node(TERMS.rate)
    np.testing.assert_allclose(a[:, :, None] * b[:, None] * by_node(rate), rates)
    np.testing.assert_allclose(a, rates.sum(axis=2) / rates.sum(axis=2).mean(1, keepdims=True))
    np.testing.assert_allclose(b, rates.sum(axis=1) / rates.sum(axis=1).mean(1, keepdims=True))
    shares = rows_to_one(EDGES * np.exp(TERMS.log_pull[:, None] + by_node(TERMS.log_block_weight)))
    np.testing.assert_allclose(rows_to_one(EDGES * pull[:, None] * by_node(weight)), shares)
    np.testing.assert_allclose(FIT.node_shares(), shares)
    logs = MEMBERS.T @ EDGES @ MEMBERS * np.log(weight)
    for zero in (logs.sum(axis=1), logs.sum(axis=2), np.log(pull).sum(axis=1)):
        np.testing.assert_allclose(zero, 0, atol=1e-9)


def test_the_scales_that_inference_ends_on_do_not_matter():
    u, v, w, x = np.random.default_rng(0).lognormal(0, 2, (4, 2, K))
    other = TERMS._replace(
        sending=TERMS.sending * u[:, LABELS],
        receiving=TERMS.receiving * v[:, LABELS],
        rate=TERMS.rate / u[:, :, None] / v[:, None],
        log_pull=TERMS.log_pull + w[:, LABELS],
        log_block_weight=TERMS.log_block_weight - w[:, None] + x[:, :, None],
    )
    for one, same in zip(
        columns(FIT), columns(assemble_sized(NET, LABELS, other, SHAPE)), strict=True
    ):
        np.testing.assert_allclose(one, same)


def test_shares_lifts_and_connectivity_are_those_of_the_data():
    shares = rows_to_one(NET.weights)
    sends = EDGES.any(axis=2, keepdims=True)
    by_size = rows_to_one(KNOWN * shares.sum(axis=1, keepdims=True)) * sends
    sent, expected = MEMBERS.T @ shares @ MEMBERS, MEMBERS.T @ by_size @ MEMBERS
    np.testing.assert_allclose(FIT.cluster_shares(), sent / (MEMBERS.T @ sends))
    np.testing.assert_allclose(columns(FIT)[-1], sent / expected)
    density = (MEMBERS.T @ EDGES @ MEMBERS) / (MEMBERS.T @ KNOWN @ MEMBERS)
    np.testing.assert_allclose(FIT.connectivity, density)


def test_the_lift_over_layers_counts_a_layer_that_sends_nothing_there():
    weights = WHOLE.weights * np.array([np.ones((N, N)), 1 - np.outer(*[LABELS == 0] * 2)])
    shares = rows_to_one(weights)
    sends = weights.any(axis=2, keepdims=True)
    by_size = rows_to_one((1 - np.eye(N)) * shares.sum(axis=1, keepdims=True)) * sends
    sent, expected = (
        (MEMBERS.T @ x @ MEMBERS / (MEMBERS.T @ sends)).sum(0) for x in (shares, by_size)
    )
    fit = assemble_sized(Multiplex(weights), LABELS, TERMS, SHAPE)
    np.testing.assert_allclose(mean_flows(fit, slice(2)), [sent / 2, sent / expected])


def test_sending_keeps_its_meaning_where_rows_receive():
    options = Options(size_corrected=True, direction="in")
    turned = assemble_sized(NET, LABELS, TERMS, SHAPE, options=options).sizes_frame()
    expected = FIT.sizes_frame()[["receiving", "edges_in"]]
    assert np.array_equal(turned[["sending", "edges_out"]], expected)


def test_empty_layers_and_clusters_and_extreme_weights_give_finite_tables():
    weights = WHOLE.weights * np.logspace(-300, 300, N)
    weights[1] = weights[0, :, :5] = 0
    terms = TERMS._replace(
        rate=TERMS.rate * [[[1]], [[0]]],
        log_pull=TERMS.log_pull + np.linspace(-690, 690, N),
        pull_evidence=1.0 * (weights > 0).sum(axis=1),
    )
    fit = assemble_sized(Multiplex(weights), np.minimum(LABELS, 1), terms, SHAPE)
    assert all(np.isfinite(x).all() for x in (*columns(fit), fit.node_shares()))
    assert (columns(fit)[2][0, :5] == 1).all() and "nan" not in str(fit)


def test_nothing_meaningless_is_shown(tmp_path):
    selection = Selection({K: FIT}, "icl")
    assert FIT.bic is None and "bic" not in selection.table and "BIC" not in str(selection)
    each = np.log(EDGES.sum(axis=(1, 2))).sum() / 2
    least, most = (each * free + np.log(N) for free in ((K - 1) ** 2, 2 * (K - 1) ** 2 + K**2))
    assert least < FIT.log_likelihood - FIT.icl <= most + 1e-9
    document = json.loads(json.dumps(views.selection_as_dict(selection), allow_nan=False))
    assert "bic" not in document and document["pull"] == columns(FIT)[2].tolist()
    assert "times what sizes alone would give" in str(FIT)
    assert tmp_path / "sizes.csv" in report.write_folder(FIT, tmp_path, report=False)
    with pytest.raises(InputError, match="size_corrected=True"):
        make_fit().sizes_frame()


@pytest.mark.parametrize("fit", [FIT, make_fit()], ids=["corrected", "paper"])
def test_sparse_shares_equal_the_dense(fit):
    assert np.array_equal([x.toarray() for x in fit.node_shares(sparse=True)], fit.node_shares())
    assert np.array_equal(fit.node_shares(1, sparse=True).toarray(), fit.node_shares(1))


def test_a_large_fit_is_summarised_and_checked_without_a_dense_array():
    fit = make_sized_fit(n=150_000, n_layers=1, degree=2)
    with pytest.raises(InputError, match=r"180 GB.*sparse=True"):
        fit.node_shares()
    degree = fit._observed.out_degree[0] + fit._observed.in_degree[0]
    lines = str(fit).splitlines()
    assert len(lines) < 40
    first_members = next(line for line in lines if line.startswith("  node"))
    assert first_members.startswith(f"  node {np.argmax(degree * (fit.labels == 0))},")
    rows, simulated, _ = replicate(fit, 0)
    assert simulated.mean() == pytest.approx(fit._observed.out_degree[0, rows].mean(), rel=0.15)


def test_replicates_match_rows_drawn_pair_by_pair():
    rng = np.random.default_rng(1)
    rates = TERMS.sending[0, :, None] * TERMS.receiving[0] * by_node(TERMS.rate)[0]
    edges = (rng.random((40, N, N)) < -np.expm1(-rates)) & KNOWN[0]
    mean, shape = np.exp(TERMS.log_pull[0] + by_node(TERMS.log_block_weight)[0]), by_node(SHAPE)[0]
    largest = rows_to_one(edges * rng.gamma(shape, mean / shape, edges.shape)).max(axis=2)
    ours = replicate(FIT, 0)
    assert np.abs(ours.out_degree.mean(axis=0) - edges.sum(axis=2).mean(axis=0)).max() < 1.7
    assert stats.ks_2samp(ours.largest_share.ravel(), largest.ravel()).pvalue > 0.01


@pytest.mark.parametrize(
    "given", [{"objective": "hybrid"}, {"fill_zeros": 0.1}, {"solver": "lbfgs"}, {}]
)
def test_options_without_meaning_are_refused(given):
    assert (Options().objective, Options(size_corrected=True).objective) == ("hybrid", "complete")
    with pytest.raises(InputError, match=f"does not take {next(iter(given), 'criterion')}"):
        criterion_for(Options(size_corrected=True, **given), "bic")
