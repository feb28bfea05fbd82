"""Fits whose nodes are absent from most layers: the same results, for the cost of the rows."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import Multiplex, Selection, load, report
from mdsbm_jax.errors import TooLarge
from mdsbm_jax.inference.validation.folds import Folds
from mdsbm_jax.models.sized import shrinking
from mdsbm_jax.network import shares
from mdsbm_jax.network.census import census
from mdsbm_jax.network.layer_table import RowIndex
from mdsbm_jax.plots.dots import node_sizes
from mdsbm_jax.results import views
from mdsbm_jax.results.analysis import dependence, diagnostics
from mdsbm_jax.results.analysis.shares import mean_flows
from mdsbm_jax.results.estimates import model_of
from mdsbm_jax.results.tables import frames
from tests.made_up import assemble_sized, hiding, scattered_case

S, N, K = 12, 60, 3
WHOLE, LABELS, TERMS, SHAPE = scattered_case(N, K, S)
NET = hiding(WHOLE, 0.001)
FIT = assemble_sized(NET, LABELS, TERMS, SHAPE)
MEMBERS, EDGES = np.eye(K)[LABELS], NET.weights > 0
KNOWN = ~NET.unknown & ~np.eye(N, dtype=bool)
TAKES_PART = (EDGES | NET.unknown).any(axis=1) | (EDGES | NET.unknown).any(axis=2)


def dense(values):
    table = np.zeros((S, N))
    table.flat[TERMS.rows] = values
    return table * TAKES_PART


def by_node(block):
    return block[:, LABELS][:, :, LABELS]


def column(name):
    return FIT.sizes_frame()[name].to_numpy().reshape(N, S).T


def rows_to_one(x):
    return x / np.maximum(x.sum(axis=2, keepdims=True), 1e-300)


def all_pairs(fit):
    s, i, j = np.nonzero(np.ones((S, N, N)) - np.eye(N))
    nodes, layers = np.array(fit.nodes), np.array(fit.layers)
    return pd.DataFrame({"source": nodes[i], "target": nodes[j], "layer": layers[s]})


def test_the_sizes_and_lifts_follow_their_definitions():
    assert FIT._observed.rows.size == TAKES_PART.sum() < S * N / 2
    rates = dense(TERMS.sending)[:, :, None] * dense(TERMS.receiving)[:, None] * by_node(TERMS.rate)
    for name, axis in (("sending", 2), ("receiving", 1)):
        total = rates.sum(axis=axis)
        np.testing.assert_allclose(column(name), total / total.mean(axis=1, keepdims=True))
    assert (column("pull")[~TAKES_PART] == 1).all()
    assert np.array_equal(column("edges_in"), EDGES.sum(axis=1))
    means = np.exp(dense(TERMS.log_pull)[:, None] + by_node(TERMS.log_block_weight))
    is_informed = (dense(TERMS.pull_evidence) > 0)[:, None]
    np.testing.assert_allclose(FIT.node_shares(), rows_to_one(EDGES * is_informed * means))
    sent, sends = rows_to_one(NET.weights), EDGES.any(axis=2, keepdims=True)
    by_size = rows_to_one(KNOWN * sent.sum(axis=1, keepdims=True)) * sends
    sent, expected = (MEMBERS.T @ x @ MEMBERS for x in (sent, by_size))
    lift = FIT.blocks_frame()["lift"].to_numpy().reshape(S, K, K)
    np.testing.assert_allclose(lift[expected > 0], sent[expected > 0] / expected[expected > 0])


def test_a_nodes_mean_size_weighs_the_layers_by_their_edges():
    layers = [7, 0, 3]
    mean = np.average(column("sending")[layers], 0, EDGES.sum(axis=(1, 2))[layers])
    expected = np.where(EDGES[layers].any(axis=(0, 2)), mean, np.nan)
    np.testing.assert_allclose(node_sizes(FIT, layers)["Sending"], expected)


def test_a_nodes_totals_count_the_layers_that_it_is_absent_from():
    a, b, rate = column("sending"), column("receiving"), by_node(FIT._arrays["rate"]) * KNOWN
    made, got = np.einsum("sij,sj->si", rate, b), np.einsum("sij,si->sj", rate, a)
    expected = (made * a + got * b).sum(axis=0), (made + got).sum(axis=0)
    np.testing.assert_allclose(shrinking.ShrunkSizes(FIT)._tie_totals, expected)


def test_storing_every_row_gives_the_same_results(monkeypatch):
    pairs = all_pairs(FIT)[::7]
    copied = [*range(N), EDGES.sum(axis=(0, 1)).argmax()]
    larger = Multiplex(WHOLE.weights[:, copied][:, :, copied], [*NET.nodes, "new"], NET.layers)
    monkeypatch.setattr(shrinking, "_KEPT_ROWS", 1)
    monkeypatch.setattr(shares, "rows_to_store", lambda shape, entries: RowIndex(shape))
    kept = TAKES_PART.flat[TERMS.rows]
    terms = TERMS._replace(**{name: x[kept] for name, x in TERMS._asdict().items() if x.ndim == 1})
    whole = assemble_sized(NET, LABELS, terms, SHAPE)
    assert whole._observed.rows.size == S * N and str(whole) == str(FIT)
    np.testing.assert_allclose(mean_flows(whole, slice(S)), mean_flows(FIT, slice(S)))
    pd.testing.assert_frame_equal(whole.predict(pairs), FIT.predict(pairs), rtol=1e-9)
    pd.testing.assert_frame_equal(whole.assign(larger), FIT.assign(larger), rtol=1e-9)


def test_absent_nodes_and_clusters_and_empty_layers_have_a_small_chance():
    weights = WHOLE.weights.copy()
    weights[0] = weights[1, LABELS == 0] = weights[1][:, LABELS == 0] = 0
    fit = assemble_sized(Multiplex(weights), LABELS, TERMS, SHAPE)
    chance = fit.predict(all_pairs(fit))["probability"].to_numpy().reshape(S, -1)
    assert chance.min() > 1e-9 and chance[0].sum() < 0.1
    assert chance.sum() == pytest.approx(np.count_nonzero(weights), rel=0.3)


@pytest.mark.parametrize("dense_cells", [0, np.inf])
def test_the_design_effect_of_layers_that_come_in_threes(monkeypatch, dense_cells):
    monkeypatch.setattr(dependence, "_DENSE_CELLS", dense_cells)
    rng, n = np.random.default_rng(0), 120
    group = np.arange(n) // 30 == np.arange(4)[:, None]
    chance = 0.2 * (group[:, :, None] & group[:, None]) * (1 - np.eye(n))
    edges = np.repeat(rng.random(chance.shape) < chance, 3, axis=0)
    net, chance = Multiplex(1.0 * edges), np.repeat(chance, 3, axis=0)
    seen = shares.observe_edges(net, "out", shares.edge_list(net, "out"))
    found = dependence.design_effect(seen, np.zeros(n, int), lambda s, i, j: chance[s, i, j])
    i, j = np.triu_indices(n, 1)
    residuals = np.vstack([(edges - chance)[:, i, j], (edges - chance)[:, j, i]])
    assert seen.rows.listed is not None
    assert found == pytest.approx(np.linalg.eigvalsh(np.corrcoef(residuals))[-1], rel=0.15)


def test_long_files_leave_out_the_absent_nodes(monkeypatch, tmp_path):
    selection, every = Selection({K: FIT}, "icl"), FIT.sizes_frame()
    assert frames.of_written_sizes(FIT).equals(every)
    assert views.selection_as_dict(selection)["pull"] == column("pull").tolist()
    monkeypatch.setattr(frames, "_MOST_ROWS", S * N - 1)
    monkeypatch.setattr(views, "_MOST_CELLS", S * N - 1)
    assert FIT.sizes_frame().equals(every)
    assert frames.of_written_sizes(FIT).equals(every[TAKES_PART.T.ravel()].reset_index(drop=True))
    report.write_folder(FIT, tmp_path, report=False)
    assert len(pd.read_csv(tmp_path / "sizes.csv")) == TAKES_PART.sum()
    document = json.loads(json.dumps(views.selection_as_dict(selection)))
    sizes = document["sizes"]
    assert np.array_equal([sizes["layer"], sizes["node"]], np.nonzero(TAKES_PART))
    assert "pull" not in document and sizes["pull"] == column("pull")[TAKES_PART].tolist()


def test_the_checks_look_where_the_edges_are(monkeypatch):
    assert np.array_equal(diagnostics.replicate(FIT, 5).rows, np.flatnonzero(TAKES_PART[5]))
    assert model_of(FIT).wording(FIT).surprises == ""
    monkeypatch.setattr(diagnostics, "_SEARCHED_ROWS", 9 * N)
    busiest = np.argsort(-EDGES.sum(axis=(1, 2)), kind="stable")[:9]
    present = diagnostics.surprises(FIT, EDGES.sum())[1]
    assert {pair.layer for pair in present} == {FIT.layers[s] for s in busiest}
    assert "Only the 9 layers with most edges" in model_of(FIT).wording(FIT).surprises


def test_what_would_have_a_row_for_every_node_and_layer_is_refused(monkeypatch):
    monkeypatch.setattr("mdsbm_jax.memory.available_bytes", lambda: 1000)
    monkeypatch.setattr("mdsbm_jax.network.edges._ALWAYS_FITS", 0)
    with pytest.raises(TooLarge, match=r"138 kB.*sizes\.csv"):
        FIT.sizes_frame()
    with pytest.raises(TooLarge, match="one layer at a time"):
        FIT.node_shares(sparse=True)
    with pytest.raises(TooLarge, match="fewer layers"):
        NET.to_sparse()
    with pytest.raises(TooLarge, match="hidden in all layers together"):
        Folds(NET, 2, np.random.default_rng(0))


def test_no_step_makes_an_array_of_layers_by_nodes(tmp_path, monkeypatch):
    monkeypatch.setattr(dependence, "_CELLS", 0)
    monkeypatch.setattr(dependence, "_DENSE_CELLS", 0)
    n, n_layers = 12_000, 100
    net, *truth = scattered_case(n, 2, n_layers)
    assert census(shares.edge_list(net, "out")).sends.rows.size <= net.n_edges
    FIT.predict([("node 1", "node 2", "layer 7")])  # so that no import is counted
    tracemalloc.start()
    try:
        fit = assemble_sized(net, *truth)
        str(fit), node_sizes(fit), frames.of_written_sizes(fit), fit.save(tmp_path / "a")
        load(tmp_path / "a").predict([("node 1", "node 2", "layer 7")])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5 * n * n_layers  # one array of float64 would take 8
