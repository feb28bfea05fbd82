"""One mistyped weight is named, and ordinary weights are not."""

import re
from pathlib import Path

import numpy as np
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.network.shares import edge_list, observe_edges
from mdsbm_jax.results.analysis import outliers
from mdsbm_jax.results.options import Options
from tests.made_up import assemble, observe, parameters


def warnings_of(weights, labels=None, direction="out", **options):
    net = mdsbm.Multiplex(weights, [f"n{i}" for i in range(weights.shape[1])])
    observed = observe_edges(net, direction, edge_list(net, direction))
    labels = np.zeros(len(net.nodes), int) if labels is None else labels
    blocks = parameters(len(observed.layers), labels.max() + 1)
    given = Options(direction=direction, **options)
    return outliers.warnings(assemble(observed, labels, *blocks, options=given))


def even_weights(n=40, shape=4, n_layers=2):
    return np.random.default_rng(0).gamma(shape, size=(n_layers, n, n)) * (1 - np.eye(n))


@pytest.mark.parametrize("direction", ["out", "in", "both"])
def test_the_edge_is_named_once_and_as_the_network_has_it(direction):
    weights = even_weights()
    assert not warnings_of(weights, direction=direction)
    weights[1, 3, 8] = 1000 * weights.max()
    (warning,) = warnings_of(weights, direction=direction)
    assert "from 'n3' to 'n8' in '1'" in warning
    assert re.search("about [12],000 times larger", warning)


def test_a_large_receiver_is_no_outlier_and_hides_none():
    weights = even_weights()
    weights[:, :, 5] *= 1e4
    assert not warnings_of(weights)
    weights[0, 3, 8] *= 1000
    assert ["from 'n3' to 'n8'" in x for x in warnings_of(weights)] == [True]


@pytest.mark.parametrize(("factor", "word"), [(10, "larger"), (1e-3, "smaller")])
@pytest.mark.parametrize("alone", [3, 8])
def test_a_lesser_slip_is_named_if_either_end_is_in_a_very_small_cluster(factor, word, alone):
    weights = even_weights(shape=100)
    weights[0, 3, 8] *= factor
    assert not warnings_of(weights)
    (warning,) = warnings_of(weights, 1 * (np.arange(40) == alone))
    assert word in warning and "the very small cluster 1" in warning


def test_a_filled_zero_is_no_weight_to_check():
    weights = even_weights(shape=100)
    weights[0, 3, 8] = 0.001
    assert not warnings_of(weights, 1 * (np.arange(40) == 3), fill_zeros=0.001)


def test_of_many_only_the_furthest_are_named():
    weights = even_weights(n=200)
    weights[0, range(5), range(10, 15)] = 10.0 ** np.arange(8, 3, -1)
    found = warnings_of(weights)
    assert [x.split("'")[1] for x in found] == ["n0", "n1", "n2"]
    assert found[-1].endswith("The same holds for 2 more edges.")


def test_it_is_found_where_only_some_senders_are_examined():
    weights = even_weights(n=700, n_layers=1)
    weights[0, 3, 8] *= 1000
    dense = assemble(observe(weights), np.zeros(700, int), *parameters(1, 1))
    assert "from 'node 3' to 'node 8'." in outliers.warnings(dense)[0]
    assert "from 'n3' to 'n8'." in warnings_of(weights)[0]


def test_ordinary_weights_are_left_alone_however_heavy_their_tails():
    rng = np.random.default_rng(0)
    laws = (
        lambda size: rng.lognormal(0, 3, size),
        lambda size: rng.pareto(0.7, size),
        lambda size: rng.gamma(0.1, size=size),
        lambda size: rng.geometric(0.9, size),
        np.ones,
    )
    shape = 2, 50, 50
    networks = [law(shape) * (rng.random(shape) < 0.3) * (1 - np.eye(50)) for law in laws * 10]
    assert sum(bool(warnings_of(weights)) for weights in networks) <= 1


@pytest.mark.parametrize("n_edges", [1, 3])
def test_a_sender_with_nothing_to_compare_it_with(n_edges):
    weights = np.zeros((2, 4, 4))
    weights[1, 0, 1 : 1 + n_edges] = [1e9, 1, 1][:n_edges]
    assert not warnings_of(weights)


@pytest.mark.slow
def test_a_history_and_a_fit_name_the_edge_behind_a_cluster_and_a_move():
    """Two clusters, between which n0 moves in 2002. Its weight of 2.06 to n20 is typed as 4000."""
    net = mdsbm.read(Path(__file__).with_name("one_outlier.csv"), time="year")
    with pytest.warns(mdsbm.MdsbmWarning, match="from 'n0' to 'n20' in '2000'") as said:
        history, fit = mdsbm.track(net, 3), mdsbm.fit(net, 3, size_corrected=True)
    assert [str(x.message) for x in said] == [*history.warnings, *fit.warnings]
    assert "cause of the very small cluster 2 and of the move of 'n0' in 2001." in str(history)
    assert "cause of the very small cluster 2." in str(fit)
