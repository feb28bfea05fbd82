"""Prediction, assignment and surprises, from fits at the true parameters."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from mdsbm_jax import InputError, Multiplex, load, simulate
from mdsbm_jax.network.shares import edge_list, observe_edges
from mdsbm_jax.results.analysis.diagnostics import surprises
from mdsbm_jax.results.analysis.prediction import WeightLaw
from mdsbm_jax.results.options import Options
from tests.made_up import assemble, assemble_sized, hiding, make_sized_fit, parameters, sized_case

N = 60
BLOCKS = parameters(2, 3)
NET, LABELS = simulate(N, *BLOCKS)
SIZED, *TRUTH = sized_case(N, degree=12)


def paper_fit(net=NET, labels=LABELS, direction="out"):
    observed = observe_edges(net, direction, edge_list(net, direction))
    blocks = [np.tile(x, (2, 1, 1)) if direction == "both" else x for x in BLOCKS]
    return assemble(observed, labels, *blocks, options=Options(direction=direction))


def all_pairs(fit):
    s, i, j = np.nonzero(np.ones((2, N, N)) - np.eye(N))
    nodes = np.array(fit.nodes)
    table = pd.DataFrame({"source": nodes[i], "target": nodes[j], "layer": np.array(fit.layers)[s]})
    return (s, i, j), fit.predict(table)


def test_the_papers_model_predicts_p_and_the_dirichlet_mean():
    (s, i, j), table = all_pairs(paper_fit())
    np.testing.assert_allclose(table["probability"], BLOCKS[0][s, LABELS[i], LABELS[j]], atol=0.005)
    alpha = BLOCKS[1][:, LABELS][:, :, LABELS]
    known = alpha * (NET.weights > 0)
    others = known.sum(axis=2, keepdims=True) - known
    np.testing.assert_allclose(table["share"], (alpha / (alpha + others))[s, i, j])


def test_pairs_keep_the_networks_own_direction():
    fit = paper_fit()
    reverse = paper_fit(Multiplex(NET.weights.swapaxes(1, 2)), direction="in")
    both, ours = paper_fit(direction="both"), fit.predict([(1, 2, 1)])
    for other in (reverse.predict([(2, 1, 1)]), both.predict([(1, 2, 1)])):
        assert other.iloc[0, 3:].tolist() == pytest.approx(ours.iloc[0, 3:].tolist())
    incoming = both.predict({"source": [1], "target": [2], "layer": ["1 (in)"]})
    assert incoming["share"][0] == paper_fit(direction="in").predict([(1, 2, 1)])["share"][0]


@pytest.mark.parametrize("own", [0.05, 1, 300])
@pytest.mark.parametrize("rest", [0.3, 40])
def test_the_law_of_a_weight_is_beta_prime(own, rest):
    law = WeightLaw(*np.array([[own] * 3, [rest] * 3, [-4.0, 0, 5]]))
    exact, y = stats.betaprime(own, rest, scale=np.exp(law.log_scale)), np.array([0.1, 2, 30])
    np.testing.assert_allclose(law.log_density(np.log(y)), exact.logpdf(y) + np.log(y), 1e-9)
    np.testing.assert_allclose(law.below(np.log(y)), exact.cdf(y), 1e-7)
    b = special.betaincinv(own, rest, (np.arange(20_000) + 0.5) / 20_000)[:, None]
    weight = np.exp(law.log_scale) * b
    np.testing.assert_allclose(
        law.mean_share(np.zeros(3)), np.mean(weight / (weight + 1 - b), 0), 0.03
    )


def test_a_loaded_fit_predicts_the_same_and_the_shares_of_real_edges(tmp_path):
    fit = assemble_sized(SIZED, *TRUTH)
    fit.save(tmp_path / "a")
    pairs, table = all_pairs(fit)
    assert table.equals(all_pairs(load(tmp_path / "a"))[1])
    weights = SIZED.weights
    shares = (weights / np.maximum(weights.sum(axis=2, keepdims=True), 1e-300))[pairs]
    assert table["share"][shares > 0].mean() == pytest.approx(shares[shares > 0].mean(), rel=0.05)
    assert table["probability"].sum() == pytest.approx(SIZED.n_edges, rel=0.08)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([("1", "x", "0")], "no node 'x'.*assign"),
        ([("1", "2", "q")], "no layer 'q'"),
        ([("1", "2")], "its layer"),
        ([("1", "1", "0")], "self-loop"),
        (pd.DataFrame({"from": ["1"]}), "columns source, target and layer"),
        (7, "columns source, target and layer"),
    ],
)
def test_bad_pairs(pairs, message):
    assert paper_fit().predict([]).empty
    with pytest.raises(InputError, match=message):
        paper_fit().predict(pairs)


@pytest.mark.parametrize("is_sized", [False, True])
def test_surprises_are_those_of_a_search_of_all_pairs(is_sized):
    net = hiding(SIZED if is_sized else NET)
    fit = assemble_sized(net, *TRUTH) if is_sized else paper_fit(net)
    pairs, table = all_pairs(fit)
    is_edge, chance = net.weights[pairs] > 0, table["probability"]
    absent, present = surprises(fit, 5)
    likeliest = chance[~is_edge & ~net.unknown[pairs]].nlargest(5).tolist()
    assert [x.probability for x in absent] == pytest.approx(likeliest)
    assert [x.probability for x in present] == pytest.approx(chance[is_edge].nsmallest(5).tolist())
    for x in absent + present:
        cell = fit.layers.index(x.layer), fit.nodes.index(x.source), fit.nodes.index(x.target)
        assert (net.weights[cell] > 0) == (x in present) and not net.unknown[cell]


def test_surprises_of_a_network_too_large_to_be_dense():
    absent, present = surprises(make_sized_fit(n=100_000, n_layers=1, degree=3))
    assert len(absent) == len(present) == 20
    assert absent[-1].probability > 100 * present[-1].probability


def test_assignment_is_the_posterior_under_the_papers_model():
    net = hiding(NET)
    fit = paper_fit(net.keep(nodes=range(N - 1)), LABELS[:-1])
    table = fit.assign(net.keep(nodes=range(N - 1, -1, -1), layers=[1, 0]))
    scores = np.log(fit.proportions)
    for k, s, i in np.ndindex(3, 2, N):
        labels = np.append(LABELS[:-1], k)
        known = ~net.unknown[s, i] & (np.arange(N) != i)
        y, (chance, alpha) = (
            net.weights[s, i, known],
            (x[s, labels[i], labels[known]] for x in BLOCKS),
        )
        scores[k] += np.log(np.where(y > 0, chance, 1 - chance)).sum()
        a, x = alpha[y > 0], y[y > 0] / y.sum()
        scores[k] += special.gammaln(a.sum()) + np.sum((a - 1) * np.log(x) - special.gammaln(a))
    assert table["node"].tolist() == [str(N - 1)] and table["cluster"][0] == LABELS[-1]
    logs = np.log(table.iloc[0, 2:].to_numpy(float))
    np.testing.assert_allclose(logs, special.log_softmax(scores), rtol=0.02, atol=1e-6)


def test_a_new_nodes_own_scale_does_not_move_it():
    labels, terms, shape = TRUTH
    old = np.arange(N) % 6 > 0
    own = {name: x[:, old] for name, x in terms._asdict().items() if x.ndim == 2}
    seen = SIZED.keep(nodes=np.array(SIZED.nodes)[old])
    fit = assemble_sized(seen, labels[old], terms._replace(**own), shape)
    table, scale = fit.assign(SIZED), np.where(old, 1, 1e6)
    assert (table["cluster"] == labels[~old]).mean() >= 0.9
    scaled = Multiplex(SIZED.weights * scale * scale[:, None], SIZED.nodes, SIZED.layers)
    np.testing.assert_allclose(fit.assign(scaled).iloc[:, 1:], table.iloc[:, 1:], atol=1e-3)


def test_networks_that_cannot_be_matched():
    fit = paper_fit()
    assert fit.assign(NET).empty and list(fit.assign(NET)) == list(fit.to_frame())
    for net, message in [
        (Multiplex(NET.weights, layers=["x", "y"]), "none of the fit's layers"),
        (SIZED, "none of the fit's nodes"),
        ("edges.csv", "Give a Multiplex"),
    ]:
        with pytest.raises(InputError, match=message):
            fit.assign(net)


def test_filled_zeros_are_filled_for_new_nodes_too():
    filled = Multiplex(NET.weights + 0.01 * (NET.weights == 0) * (1 - np.eye(N)))
    fit = paper_fit(filled.keep(nodes=range(50)), LABELS[:50])
    observed = dataclasses.replace(fit._observed, has_absences=False)
    plain = dataclasses.replace(fit, _observed=observed)
    filling = dataclasses.replace(plain, options=Options(fill_zeros=0.01))
    assert filling.assign(NET).equals(plain.assign(filled))
    assert filling.predict([(1, 2, 0)])["probability"][0] == 1 and surprises(filling) == ([], [])
