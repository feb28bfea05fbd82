"""Folds, scores and the choice, and that hidden pairs neither leak into a fit nor bias it."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mdsbm_jax as mdsbm
from mdsbm_jax.cli.main import main
from mdsbm_jax.inference import api
from mdsbm_jax.inference.validation import folds as folding
from mdsbm_jax.inference.validation.comparing import Tally, compare
from mdsbm_jax.inference.validation.folds import Folds
from mdsbm_jax.network.long_table import long_table
from mdsbm_jax.network.shares import observe_edges
from mdsbm_jax.results.analysis.scores import corrected_chances, score_fold
from mdsbm_jax.results.estimates import model_of
from tests.checks import assert_same_fit, killed_after
from tests.made_up import assemble, hiding, parameters

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")

N = 90
P, A = np.array([[[0.45, 0.1], [0.2, 0.35]]] * 2), np.array([[[2, 0.7], [0.7, 2]]] * 2)
LARGER = {
    False: mdsbm.simulate(N + 10, P, A),
    True: mdsbm.simulate(N + 10, P, A, size_spread=(0.7, 1.2)),
}
NETWORKS = {key: (net.keep(nodes=range(N)), truth[:N]) for key, (net, truth) in LARGER.items()}
OFF_DIAGONAL = ~np.eye(N, dtype=bool)
MASK = (np.random.default_rng(1).random((2, N, N)) < 0.2) & OFF_DIAGONAL


def deal(net, n_folds=5):
    return Folds(net, n_folds, np.random.default_rng(0))


def at_the_truth(seen, held_out, labels, chance=P, shape=A):
    return assemble(observe_edges(seen, "out", held_out.seen), labels, chance, shape)


@pytest.mark.parametrize("is_mutual", [False, True])
def test_folds_hide_each_pair_once_in_both_directions_and_all_layers(is_mutual):
    weights = NETWORKS[False][0].weights
    net = mdsbm.Multiplex(weights + is_mutual * weights.swapaxes(1, 2), unknown=MASK)
    times, n_hidden = np.zeros(net.shape, int), []
    for seen, held_out in (deal(net).split(fold, "out") for fold in range(5)):
        hidden = np.zeros(net.shape, bool)
        hidden[held_out.edges.pairs] = hidden[held_out.absent] = True
        times += hidden
        n_hidden.append(len(held_out.edges.weight))
        assert np.array_equal(seen.weights + held_out.edges.tensor(), net.weights)
        assert not net.weights[held_out.absent].any()
        assert np.array_equal(seen.unknown, hidden | MASK)
        assert seen.unknown[:, hidden.any(axis=0) | hidden.any(axis=0).T].all()
    assert np.array_equal(times, ~MASK & OFF_DIAGONAL)
    assert np.ptp(n_hidden) <= 4  # the cells of one pair


def test_a_fold_is_scored_by_its_definition():
    net, labels = NETWORKS[False]
    seen, held_out = deal(hiding(net)).split(0, "out")
    fit = at_the_truth(seen, held_out, labels)
    scored, (s, i, j) = score_fold(fit, held_out), held_out.edges.pairs
    chance, alpha = (x[:, labels][:, :, labels] for x in (P, A))
    present, absent = chance[s, i, j], chance[held_out.absent]
    assert scored.edges.sum() == pytest.approx(
        np.log(present).sum() + np.log(1 - absent).sum(), 2e-3
    )
    ratio = held_out.edges.weight / seen.weights.sum(axis=2)[s, i]
    law = stats.betaprime(alpha[s, i, j], (alpha * (seen.weights > 0)).sum(axis=2)[s, i])
    assert scored.shares.sum() == pytest.approx(np.sum(law.logpdf(ratio) + np.log(ratio)), 5e-3)
    wins = stats.mannwhitneyu(present, absent).statistic
    assert scored.auc == pytest.approx(wins / len(present) / len(absent), abs=0.005)


def test_tied_weights_cannot_inflate_the_score():
    net, labels = NETWORKS[False]
    seen, held_out = deal(mdsbm.Multiplex(net.weights > 0)).split(0, "both")
    assert held_out.is_whole == (True,) * 4 and held_out.edges.layer.max() == 3
    seen, held_out = deal(mdsbm.Multiplex(net.weights > 0)).split(0, "out")
    scored = score_fold(at_the_truth(seen, held_out, labels, shape=A * 0 + 1e4), held_out)
    assert scored.shares.sum() / len(held_out.edges.weight) == pytest.approx(
        -np.log(np.log(3)), 0.02
    )


def test_a_sample_of_absent_pairs_gives_the_chances_and_scores_of_all(monkeypatch):
    chance, shape = parameters(1, 2)
    net, labels = mdsbm.simulate(600, chance / 20, shape)
    members = np.eye(2)[labels]

    def measured(seen, held_out):
        known = members.T @ (~seen.unknown & ~np.eye(600, dtype=bool)) @ members
        density = members.T @ (seen.weights > 0) @ members / known
        fit = at_the_truth(seen, held_out, labels, density, shape)
        predictor = model_of(fit).predictor(fit)
        chances = corrected_chances(predictor, held_out.absent, held_out.odds_factor)
        mean = np.average(chances, weights=held_out.absent_weight)
        return len(chances), mean, score_fold(fit, held_out).edges.sum()

    found = []
    for few in (10**6, 0):
        monkeypatch.setattr(folding, "_FEW_CELLS", few)
        folds = deal(net)
        found.append(np.mean([measured(*folds.split(i, "out")) for i in range(5)], axis=0))
    assert found[1][0] < found[0][0] / 5
    assert found[1][1:] == pytest.approx(found[0][1:], rel=0.02)


def test_folds_of_a_network_too_large_to_be_dense():
    net, _ = mdsbm.simulate(100_000, [[1e-5]], [[1]], size_spread=0)
    seen, held_out = deal(net).split(0, "in")
    assert seen.n_edges + len(held_out.edges.weight) == net.n_edges
    assert held_out.absent_weight.sum() == pytest.approx(2e9, rel=1e-3)


def test_the_simplest_within_the_error_is_chosen():
    base, noise = np.random.default_rng(0).normal(size=(2, 400))
    noise = (noise - noise.mean()) / noise.std()
    sums = {(True, 2): base, (False, 3): base + noise - 0.09, (False, 2): base + noise - 0.11}
    tallies = {(m, False, k): Tally(x, 0 * x, np.ones(400), [0.5]) for (m, k), x in sums.items()}
    rows = compare(tallies)
    assert [row.error for row in rows] == pytest.approx([0.05, 0.05, 0])
    assert [(row.as_good, row.chosen) for row in rows] == [(0, 0), (1, 1), (1, 0)]


@pytest.fixture(scope="module", params=[False, True], ids=["paper", "corrected"])
def masked(request):
    net, truth = NETWORKS[request.param]
    seen = mdsbm.Multiplex(net.weights, unknown=MASK)
    return net, truth, mdsbm.select(seen, [1, 2], size_corrected=request.param).fits[2]


def test_hidden_weights_change_no_fit(masked):
    net, _, fit = masked
    other = np.ma.array(np.where(MASK, 1e6 * (net.weights == 0), net.weights), mask=MASK)
    again = mdsbm.select(other, [1, 2], size_corrected=fit.options.size_corrected).fits[2]
    for name in ("responsibilities", "connectivity", "concentration", "trace", "n_starts"):
        assert np.array_equal(getattr(fit, name), getattr(again, name))


def test_p_is_unbiased_and_chances_are_calibrated(masked):
    net, _, fit = masked
    members = np.eye(2)[fit.labels]
    whole = members.T @ (net.weights > 0) @ members / (members.T @ OFF_DIAGONAL @ members)
    assert np.mean(fit.connectivity / whole) == pytest.approx(1, abs=0.03)
    hidden = pd.DataFrame(np.argwhere(MASK), columns=["layer", "source", "target"])
    chance = fit.predict(hidden)["probability"].to_numpy()
    for part in np.array_split(np.argsort(chance), 5):
        gap = (net.weights[MASK][part] > 0).sum() - chance[part].sum()
        assert abs(gap) < 3 * np.sqrt(np.sum(chance[part] * (1 - chance[part])))


def test_new_nodes_are_assigned_as_well_as_a_fit_labels_them(masked):
    _, _, fit = masked
    larger, truth = LARGER[fit.options.size_corrected]
    right = np.append(fit.labels, fit.assign(larger)["cluster"]) == truth
    assert (right if right.mean() > 0.5 else ~right)[N:].all()


@pytest.mark.parametrize("corrected", [False, True])
def test_the_true_model_and_k_are_chosen(corrected):
    check = mdsbm.cross_validate(NETWORKS[corrected][0], [1, 2])
    assert (check.best.options.size_corrected, check.best.n_clusters) == (corrected, 2)
    assert check.table[["size_corrected", "n_clusters"]].to_numpy(int).tolist() == [
        [0, 1],
        [0, 2],
        [1, 1],
        [1, 2],
    ]
    assert check.best._observed.unknown is None and check.stability.mean() > 0.95
    assert check.verdict in str(check) and "largest tried" in check.warnings[-1]


def test_the_options_of_the_model_that_loses_are_kept():
    check = mdsbm.cross_validate(NETWORKS[True][0], 2, folds=2, objective="complete")
    assert check.best.options.size_corrected and check.other_options == {"objective": "complete"}


def test_a_killed_validation_resumes(tmp_path):
    validate = partial(mdsbm.cross_validate, NETWORKS[True][0], [1, 2], folds=2)
    with killed_after() as steps:
        whole = validate()
    with killed_after(2 * len(steps) // 3):
        validate(checkpoint=tmp_path)
    with killed_after() as rest:
        resumed = validate(checkpoint=tmp_path)
    assert 0 < len(rest) < len(steps) / 2 and resumed.scores == whole.scores
    assert_same_fit(resumed.best, whole.best)


def test_a_model_that_does_not_fit_is_left_out(monkeypatch):
    def select(network, ks, criterion, options, *more, real=api.quietly_select):
        memory = None if options["size_corrected"] else "1kB"
        return real(network, ks, criterion, options | {"memory": memory}, *more)

    monkeypatch.setattr(api, "quietly_select", select)
    check = mdsbm.cross_validate(NETWORKS[True][0], [1, 2])
    assert check.table["size_corrected"].all() and "paper's model was left out" in str(check)
    with pytest.raises(mdsbm.InputError, match="needs"):
        mdsbm.cross_validate(NETWORKS[True][0], 2, size_corrected=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": 10**6}, "fewer folds"),
        ({"fill_zeros": 0.1}, "does not take fill_zeros"),
        ({"init": [0] * N}, "labels as init"),
        ({"size_corrected": True, "objective": "hybrid"}, "does not take objective"),
        ({"seed": -1}, "seed is -1"),
        ({"sed": 1}, "Unknown option 'sed'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(mdsbm.InputError, match=message):
        mdsbm.cross_validate(NETWORKS[False][0], 2, **options)


def test_the_command(tmp_path, capsys):
    (tmp_path / "a.csv").write_bytes(b"".join(long_table(NETWORKS[False][0])))
    arguments = ["validate", str(tmp_path / "a.csv"), "-k", "1-2", "--no-size-corrected"]
    assert main([*arguments, "--criterion", "bic"]) == 2
    assert main([*arguments, "--json", "--out", str(tmp_path / "out")]) == 0
    printed, saved = json.loads(capsys.readouterr().out), mdsbm.load(tmp_path / "out")
    assert printed["table"] == saved.table.to_dict("records") and printed["n_clusters"] == 2
    assert pd.read_csv(tmp_path / "out/clusters.csv")["stability"].tolist() == printed["stability"]
