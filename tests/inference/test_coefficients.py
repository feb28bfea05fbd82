"""Coefficients that the data cannot give, and the standard errors of those that they can."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import mdsbm_jax as mdsbm
from benchmarks.covariates import coverage, own_slopes
from mdsbm_jax.models.sized import separation, uncertainty
from mdsbm_jax.network.multiplex import attributes_of
from mdsbm_jax.results import views
from mdsbm_jax.results.analysis import effects
from tests.checks import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")

N = 40
OTHERS = ~np.eye(N, dtype=bool)
_rng = np.random.default_rng(0)
POINTS, LOT = _rng.uniform(0, 1000, (N, 2)), _rng.random((N, N))
FAR = np.linalg.norm(POINTS[:, None] - POINTS, axis=2) + np.eye(N)
RATES = 0.3 * np.outer(*_rng.lognormal(0, 0.6, (2, N))) * (FAR / 500) ** -1.5
USUAL = (_rng.random((N, N)) < -np.expm1(-RATES)) & OTHERS
FLOWS = _rng.gamma(2, 1, (N, N)) / FAR * OTHERS
BARRED = (LOT < 0.15) & OTHERS


def network(weights, **columns):
    source, target = np.nonzero(OTHERS)
    values = {name: x[OTHERS] * 1.0 for name, x in {"km": FAR, **columns}.items()}
    pairs = pd.DataFrame({"source": source, "target": target, **values})
    return mdsbm.read(weights, pair_table=pairs)


def fitted(is_tied, x, flows=FLOWS):
    """All these fits have two covariates, and so share their compiled steps."""
    fit = mdsbm.fit(network(is_tied * flows, x=x), 1, covariates=["km:log", "x"])
    assert fit.converged and abs(fit.log_likelihood) < 1e5
    return fit, fit.coefficients_frame().set_index(["part", "covariate"])


@pytest.mark.parametrize(
    ("is_tied", "x", "estimate", "words"),
    [
        (USUAL & ~BARRED, BARRED, -np.inf, f"none of the {BARRED.sum()} pairs with x above 0 has"),
        (USUAL & ~BARRED, ~BARRED, np.inf, f"none of the {BARRED.sum()} pairs with x below 1 has"),
        (USUAL & ~BARRED, BARRED * LOT * 90, -np.inf, "pairs with x above 0 has a tie"),
        (USUAL | BARRED, BARRED, np.inf, f"each of the {BARRED.sum()} pairs with x above 0 has"),
        (USUAL, ~USUAL & (LOT < 0.003), np.nan, "negative but may well be chance"),
    ],
)
def test_separation_by_one_covariate_leaves_the_other(is_tied, x, estimate, words):
    fit, table = fitted(is_tied, x)
    own, other = table.loc["ties", "x"], table.loc["ties", "km:log"]
    np.testing.assert_array_equal(own[["estimate", "error"]].tolist(), [estimate, np.nan])
    assert words in own["note"] and words in fit.warnings[0] and "'x'" in fit.warnings[0]
    assert words in " ".join(repr(fit).split("Warning")[0].split())
    assert abs(other["estimate"] + 1.5) < 3 * other["error"] < 0.6 and not other["note"]


@pytest.mark.parametrize(
    "is_tied",
    [FAR < 300, FAR.argsort(axis=1).argsort(axis=1) <= 6, RATES > 0.5],
    ids=["within a radius", "nearest neighbours", "above a rate"],
)
def test_complete_separation_converges_and_leaves_the_weights(is_tied):
    _, table = fitted(is_tied, LOT)
    assert table.loc[("ties", "km:log"), "estimate"] == -np.inf
    weights = table.loc["weights", "km:log"]
    assert abs(weights["estimate"] + 1) < 3 * weights["error"] < 0.6


def test_two_covariates_that_separate_only_together():
    net = network((USUAL & (LOT > 0.2)) * FLOWS, p=LOT > 0.6, q=(LOT > 0.2) & (LOT <= 0.6))
    fit = mdsbm.fit(net, 1, covariates=["p", "q"])
    assert fit.coefficients_frame()["estimate"][:2].tolist() == [np.inf, np.inf]
    assert fit.converged and "each of 'p', 'q' on the ties is positive" in fit.warnings[0]


@pytest.mark.parametrize(
    ("is_tied", "words"),
    [
        (OTHERS, "every known pair has a tie"),
        (np.sort(FAR, axis=None)[-5] > FAR, "all but 6 of the known pairs have a tie"),
        (np.outer(np.arange(N) < 20, np.arange(N) >= 20), "sizes alone say which pairs"),
    ],
)
def test_ties_cannot_be_estimated_from_next_to_no_absent_pair(is_tied, words):
    fit, table = fitted(is_tied, LOT)
    assert table.loc["ties", ["estimate", "error"]].isna().all(axis=None)
    assert all(words in note for note in table.loc["ties", "note"]) and len(fit.warnings) == 1
    assert table.loc[("weights", "km:log"), "estimate"] == pytest.approx(-1, abs=0.15)


@pytest.mark.parametrize(
    ("x", "flows", "words"),
    [(LOT, OTHERS, "no sender has ties of different weights"), (USUAL, FLOWS, "same on every tie")],
)
def test_weights_that_cannot_be_estimated(x, flows, words):
    fit, table = fitted(USUAL, x, flows)
    assert np.isnan(table.loc[("weights", "x"), "estimate"]) and words in fit.warnings[-1]
    assert "no clear change in the weight" not in repr(fit)


def test_one_tie_among_the_barred_pairs_gives_a_finite_estimate():
    is_tied = USUAL & ~BARRED
    is_tied[tuple(np.argwhere(BARRED)[0])] = True
    _, table = fitted(is_tied, BARRED)
    assert -9 < table.loc[("ties", "x"), "estimate"] < -2 and not table["note"].any()


def test_a_correction_for_bias_never_turns_a_sign():
    """Nearly complete networks are where the correction is largest."""
    is_tied = np.random.default_rng(1).random((N, N)) < -np.expm1(-12 * RATES)
    fit, _ = fitted(is_tied, LOT)
    for beta in (1e-4, -1e-4):  # the bias of the second covariate is far larger than this
        given = fit._arrays["coefficients"].copy()
        given[0, 0, 1] = beta
        other = dataclasses.replace(fit, _arrays={**fit._arrays, "coefficients": given})
        found = uncertainty.coefficients(other, True).estimates[0, 0, 1]
        assert 0.49 < found * fit._observed.covariates.spread[1] / beta < 1.51


@pytest.mark.parametrize("seed", range(25))
def test_the_directions_of_separation_are_those_of_a_linear_program(seed):
    rng, n = np.random.default_rng(seed), 6
    i, j = np.nonzero(~np.eye(n, dtype=bool))
    x = np.array([rng.normal(size=len(i)), rng.random(len(i)) < 0.2, rng.random(len(i)) < 0.5])
    is_edge = x[0] + x[1] + rng.normal(size=len(i)) > 0
    rows = np.where(is_edge, -1, 1)[:, None] * np.hstack([x.T, np.eye(n)[i], np.eye(n)[j]])
    bounds = [(-1, 1)] * 3 + [(None, None)] * 2 * n
    expected = {
        (p, sign)
        for p in range(3)
        for sign in (-1, 1)
        if linprog(-sign * np.eye(len(bounds))[p], rows, 0 * i, bounds=bounds).fun < -1e-6
    }
    cases = separation.Cases(i, j, np.ones(len(i)), is_edge, x)
    assert set(separation._open_directions(cases, n)) == expected


@pytest.mark.slow
def test_a_history_says_it_for_the_period_and_saves_it(tmp_path):
    rows = [
        (str(year), i, j, FLOWS[i, j])
        for year, is_tied in ((2001, USUAL), (2002, USUAL & ~BARRED))
        for i, j in np.argwhere(is_tied)
    ]
    pairs = pd.DataFrame(np.argwhere(OTHERS), columns=["source", "target"])
    net = mdsbm.read(
        pd.DataFrame(rows, columns=["year", "source", "target", "weight"]),
        time="year",
        pair_table=pairs.assign(embargo=BARRED[OTHERS] * 1),
    )
    history = mdsbm.track(net, 1, covariates="embargo")
    table = history.coefficients_frame()
    assert np.isfinite(table["estimate"][:2]).all() and table["estimate"][2] == -np.inf
    assert "ties in 2002 is negative, with no finite estimate" in " ".join(repr(history).split())
    rows = json.loads(json.dumps(views.history_as_dict(history), allow_nan=False))["coefficients"]
    assert rows[2]["estimate"] is None and rows[2]["note"].startswith("negative")
    history.save(tmp_path / "a")
    assert_same(history, mdsbm.load(tmp_path / "a"))


def dyadic_error(i, j, x, terms):
    """Fit a GLM with dummies by Fisher scoring, and sum the scores' products pair by pair.

    `terms` gives each pair's slope and information. Returns Cameron and Miller's error.
    """
    design = np.column_stack([x, np.eye(i.max() + 1)[i], np.eye(j.max() + 1)[j]])
    fitted = np.zeros(design.shape[1])
    for _ in range(60):
        slope, information = terms(design @ fitted)
        bread = np.linalg.inv((design.T * information) @ design + 1e-6 * np.eye(len(fitted)))
        fitted += (step := bread @ (slope @ design)) / max(2, np.abs(design @ step).max())
    scores = (design @ bread[0]) * slope
    share_a_node = sum(one[:, None] == other for one in (i, j) for other in (i, j)) > 0
    return np.sqrt(scores @ share_a_node @ scores)


def test_the_errors_are_the_dyadic_ones_of_two_regressions_with_dummies(monkeypatch):
    net = own_slopes(0, 60, 0.3, 0.3)
    points, (i, j) = attributes_of(net).positions(), np.nonzero(~np.eye(60, dtype=bool))
    far, flow = np.log(np.linalg.norm(points[i] - points[j], axis=1) / 500), net.weights[0, i, j]
    tied = flow > 0

    def cloglog(eta):
        rate = np.exp(np.minimum(eta, 5))
        return tied * rate / -np.expm1(-rate) - rate, rate**2 / np.expm1(rate)

    def gamma(eta):
        return flow[tied] * np.exp(-eta) - 1, np.ones(len(eta))

    expected = [dyadic_error(i, j, far, cloglog), dyadic_error(i[tied], j[tied], far[tied], gamma)]
    fit = mdsbm.fit(net, 1, covariates="distance")
    ratios = fit.coefficients_frame()["error"] / expected
    assert ratios.between(1, 1.2).all()  # which is the allowance for leverage
    assert (uncertainty.coefficients(fit, False).errors.ravel() < 0.7 * np.array(expected)).all()
    monkeypatch.setattr(uncertainty, "_MOST_LEVERAGE", 0)
    exact = uncertainty.coefficients(fit, True).errors.ravel()
    np.testing.assert_allclose(exact, expected, rtol=0.03)
    monkeypatch.setattr(effects, "_FREE_PAIRS", 1)  # so that the absent pairs are sampled
    monkeypatch.setattr(effects, "_DENSITY", 2)
    np.testing.assert_allclose(uncertainty.coefficients(fit, True).errors.ravel(), exact, rtol=0.1)


@pytest.mark.slow
def test_the_intervals_cover_where_each_node_has_a_slope_of_its_own():
    nets = (own_slopes(seed, 100, 0.2, 0.2, n_layers=20) for seed in range(10))
    assert np.min(coverage(mdsbm.fit(net, 1, covariates="distance") for net in nets)) >= 0.88


@pytest.mark.slow
def test_real_flows(data_dir):
    def read(name, **options):
        return mdsbm.read(data_dir / name / "edges.csv.gz", **options)

    pairs = data_dir / "spatial/cepii_gravity/pairs.csv.gz"
    net = read("spatial/cepii_gravity", pair_table=pairs, missing="unknown")
    fit = mdsbm.fit(net, 1, covariates=["dist:log", "contig", "comlang_off"])
    errors = fit.coefficients_frame()["error"][[0, 3]].tolist()
    assert errors == pytest.approx([0.096, 0.056], rel=0.05)  # with no allowance for leverage

    places = data_dir / "periods/spain_migration/nodes.csv"
    net = read("periods/spain_migration", node_table=places, where="time=2018")
    fit = mdsbm.fit(net, 6, covariates="distance")
    ties, weights = fit.coefficients_frame()["estimate"]
    assert fit.converged and np.isnan(ties) and weights == pytest.approx(-1.45, abs=0.03)

    pairs = data_dir / "periods/wto_manufacturing_trade/pairs.csv.gz"
    net = read("periods/wto_manufacturing_trade", pair_table=pairs, where="time=1996")
    fit = mdsbm.fit(net, 1, covariates=["dist:log", "cntg", "lang", "clny"])
    assert "positive but may well be chance" in fit.coefficients_frame()["note"][3]
