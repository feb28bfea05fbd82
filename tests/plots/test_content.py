"""Each plot shows the numbers that it claims to."""

import dataclasses

import numpy as np
import pytest
from matplotlib.colors import to_hex

from mdsbm_jax import InputError, Selection, plots, simulate
from mdsbm_jax.network.pairs import Pairs
from mdsbm_jax.plots import grids
from mdsbm_jax.plots.dots import node_sizes
from mdsbm_jax.results.options import Options
from tests.made_up import (
    assemble,
    assemble_sized,
    hiding,
    make_fit,
    make_selection,
    make_sized_fit,
    make_validation,
    observe,
    parameters,
    sized_case,
)


@pytest.mark.parametrize("name", ["connectivity", "concentration"])
def test_heat_maps_have_senders_as_rows(name):
    fit = make_fit(n=60)
    axes = getattr(plots, name)(fit).axes[:2]
    for ax, matrix in zip(axes, getattr(fit, name), strict=True):
        assert np.array_equal(ax.images[0].get_array(), matrix)
        assert {t.get_position(): t.get_text() for t in ax.texts}[2, 0] == f"{matrix[0, 2]:.2f}"
        assert (ax.get_ylabel(), ax.get_xlabel()) == ("Sending cluster", "Receiving cluster")
        badges = [to_hex(t.get_bbox_patch().get_facecolor()) for t in ax.get_yticklabels()]
        assert badges == [plots.cluster_color(k) for k in range(3)]
    assert axes[0].images[0].get_clim() == axes[1].images[0].get_clim()


def test_cells_without_pairs_or_edges_are_blank():
    weights = np.array([[[0, 1, 2], [5, 0, 0], [0, 0, 0]]])
    fit = assemble(observe(weights), [0, 0, 1], [[[1, 0.5], [0, 0.5]]], np.ones((1, 2, 2)))
    assert plots.connectivity(fit).axes[0].images[0].get_array().mask.tolist() == [[0, 0], [0, 1]]
    assert plots.concentration(fit).axes[0].images[0].get_array().mask.tolist() == [[0, 0], [1, 1]]
    shared = dataclasses.replace(fit, responsibilities=np.array([[1, 0], [0.5, 0.5], [0, 1]]))
    assert not plots.connectivity(shared).axes[0].images[0].get_array().mask.any()


def test_incoming_layers_have_receivers_as_rows():
    fit = make_fit(options=Options(direction="both"))
    labels = [ax.get_ylabel() for ax in plots.connectivity(fit).axes[:2]]
    assert labels == ["Sending cluster", "Receiving cluster"]


@pytest.mark.parametrize(("direction", "side"), [("out", -1), ("in", 1)])
def test_chord_ribbons_join_the_right_arcs_at_the_width_of_v(direction, side):
    fit = make_fit(n=60, n_layers=1, options=Options(direction=direction))
    ax = plots.chord(fit).axes[0]
    clusters = {plots.cluster_color(k): k for k in range(3)}

    def arc_at(point):
        angle = np.degrees(np.arctan2(point[1], point[0]))
        (arc,) = [w for w in ax.patches if (angle - w.theta1) % 360 < w.theta2 - w.theta1]
        return clusters[to_hex(arc.get_facecolor())]

    widths = np.zeros((3, 3))
    ribbons = ax.collections[0]
    for path, color in zip(ribbons.get_paths(), ribbons.get_facecolors(), strict=True):
        rim = path.vertices[np.isclose(np.hypot(*path.vertices.T), 1, rtol=1e-12)]
        own, other = rim[side * rim[:, 0] > 0], rim[side * rim[:, 0] < 0]
        k, h = arc_at(own.mean(axis=0)), arc_at(other.mean(axis=0))
        assert clusters[to_hex(color)] == k
        widths[k, h] = np.ptp(np.arccos(own[:, 1]))
        assert np.ptp(np.arccos(other[:, 1])) == pytest.approx(widths[k, h])
    np.testing.assert_allclose(widths / widths[0].sum(), fit.cluster_shares()[0])


def test_the_share_matrix_is_the_data_in_the_order_of_its_names():
    blocks = parameters(1, 3)
    net, labels = simulate(25, *blocks)
    fit = assemble(observe(net.weights), labels, *blocks)
    ax = plots.share_matrix(fit).axes[0]
    order = [fit.nodes.index(label.get_text()) for label in ax.get_yticklabels()]
    assert labels[order].tolist() == sorted(labels)
    shares = net.weights[0] / net.weights[0].sum(axis=1, keepdims=True)
    drawn = ax.images[0].get_array().filled(0)
    np.testing.assert_allclose(drawn, shares[np.ix_(order, order)], rtol=0.05, atol=1e-9)


def test_a_large_share_matrix_is_averaged():
    fit = make_fit(n=800, n_layers=1)
    drawn = plots.share_matrix(fit).axes[0].images[0].get_array().filled(0)
    assert drawn.shape == (400, 400)
    np.testing.assert_allclose(2 * drawn.sum(axis=1), 1, rtol=0.02)


@pytest.mark.parametrize("name", ["bic", "icl"])
def test_the_criterion_and_its_marks(name):
    fits = dict(make_selection((1, 3, 6)).fits)
    fits[6] = dataclasses.replace(fits[6], converged=False)
    ax = plots.criterion(Selection(fits, name)).axes[0]
    curve, *marks = ax.lines
    assert curve.get_xydata().tolist() == [[k, getattr(fit, name)] for k, fit in fits.items()]
    found = {mark.get_label(): list(mark.get_xdata()) for mark in marks}
    assert found == {"Chosen: K = 3": [3], "Not converged": [6]}
    assert ax.get_ylabel().startswith(name.upper())


def test_the_trace():
    ax = plots.convergence(make_fit(trace=np.array([-9.0, -4, -5]), converged=False)).axes[0]
    assert ax.lines[0].get_xydata().tolist() == [[0, -9], [1, -4], [2, -5]]
    assert ax.get_title("left") == "Stopped without converging after 2 iterations"


def test_flow_ribbons_count_the_nodes_that_move():
    observed = make_fit(n=7, n_layers=1)._observed
    labels = {2: [0, 0, 0, 0, 1, 1, 1], 3: [0, 0, 0, 2, 1, 1, 2]}
    fits = {k: assemble(observed, c, *parameters(1, k)) for k, c in labels.items()}
    ax = plots.cluster_flow(Selection(fits, "bic")).axes[0]

    def bar_at(y, bars):
        (bar,) = [b for b in bars if b.get_y() < y < b.get_y() + b.get_height()]
        return [plots.cluster_color(k) for k in range(3)].index(to_hex(bar.get_facecolor()))

    moves = {}
    for path in ax.collections[0].get_paths():
        x, y = path.vertices.T
        left, right = y[x == x.min()], y[x == x.max()]
        move = bar_at(left.mean(), ax.patches[:2]), bar_at(right.mean(), ax.patches[2:])
        moves[move] = round(np.ptp(left), 9)
    assert moves == {(0, 0): 3, (0, 2): 1, (1, 1): 2, (1, 2): 1}


def test_the_lift_is_the_frames_and_needs_sizes():
    fit = make_sized_fit(n=60, degree=20)
    lifts = fit.blocks_frame()["lift"].to_numpy().reshape(2, 3, 3)
    for ax, matrix in zip(plots.lift(fit).axes[:2], lifts, strict=True):
        np.testing.assert_allclose(ax.images[0].get_array(), matrix)
        assert ax.images[0].norm(1.0) == pytest.approx(0.5)
        assert float(ax.texts[1].get_text()) == pytest.approx(matrix[0, 1], abs=0.05)
    with pytest.raises(InputError, match="size_corrected=True"):
        plots.lift(make_fit())


def test_the_sizes_of_a_layer_are_the_frames():
    fit = make_sized_fit(n=60, degree=30)
    table = fit.sizes_frame().query("layer == 'layer 1' and edges_in > 0 and edges_out > 0")
    table = table.assign(edges=table["edges_in"] + table["edges_out"])
    axes = plots.sizes(fit, 1).axes
    for ax, column in zip(axes, ["edges", "sending", "receiving", "pull"], strict=True):
        x, y = ax.collections[0].get_offsets().data.T
        assert ax.get_xlabel().lower().startswith(column)
        for k, values in table.groupby("cluster")[column]:
            np.testing.assert_allclose(x[np.round(y) == k], np.sort(values))
    assert len(plots.sizes(make_fit()).axes) == 1


def test_in_incoming_layers_the_rows_receive():
    fit = make_sized_fit()
    turned = dataclasses.replace(fit, options=Options(direction="in", size_corrected=True))
    np.testing.assert_array_equal(node_sizes(turned)["Receiving"], node_sizes(fit)["Sending"])


def test_a_sparse_network_has_p_in_readable_units():
    fit = make_sized_fit(n=10_000, k=2, n_layers=1, degree=3)
    ax, bar = plots.connectivity(fit).axes
    assert bar.get_ylabel() == "P, in edges per 1,000,000 pairs"
    numbers = [float(text.get_text()) for text in ax.texts]
    np.testing.assert_allclose(numbers, 1e6 * fit.connectivity.ravel(), atol=0.5)


def test_unknown_pairs_are_not_drawn_as_absent():
    net, *truth = sized_case(n=20, n_layers=1)
    net = hiding(net)
    fit = assemble_sized(net, *truth)
    ax = plots.share_matrix(fit).axes[0]
    order = [fit.nodes.index(label.get_text()) for label in ax.get_yticklabels()]
    shares, unknown = (~image.get_array().mask for image in ax.images)
    assert np.array_equal(unknown, net.unknown[0][np.ix_(order, order)])
    assert np.array_equal(shares, net.weights[0][np.ix_(order, order)] > 0)


def test_averages_and_blocks_rest_on_the_known_pairs(monkeypatch):
    """Nodes 0 and 1 are one pixel and one cluster, and 2 and 3 the other."""
    weights = np.array([[[0, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]])
    unknown = np.array([(0, 0, 3), (0, 1, 3), (0, 2, 3), (0, 3, 2)], np.int32)
    observed = dataclasses.replace(observe(weights), unknown=Pairs(*unknown.T))
    fit = assemble(observed, [0, 0, 1, 1], [[[1, 0.5], [0, 0]]], np.ones((1, 2, 2)))
    monkeypatch.setattr(grids, "PIXELS", 2)
    means = grids.of_shares(fit, [0])[0].values[0]
    np.testing.assert_allclose(means, [[1.5 / 4, 0.5 / 2], [0, np.nan]], rtol=0.05)
    assert plots.connectivity(fit).axes[0].images[0].get_array().mask.tolist() == [[0, 0], [0, 1]]


def test_the_curves_of_a_cross_validation():
    check = make_validation()
    ax = plots.criterion(check).axes[0]
    *curves, ring = ax.lines
    for curve, bars, corrected in zip(curves, ax.collections, (True, False), strict=True):
        rows = check.table[check.table["size_corrected"] == corrected]
        assert np.array_equal(curve.get_xydata(), rows[["n_clusters", "score"]])
        np.testing.assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 1], 4 * rows["error"])
    assert ring.get_xydata().tolist() == [[3, -3.504]]
