import dataclasses

import numpy as np
import pytest
from scipy import stats

from mdsbm_jax import plots, simulate
from mdsbm_jax.results.analysis.diagnostics import replicate
from tests.made_up import assemble, make_fit, observe, parameters


def outside(fit):
    notes = [ax.texts[0].get_text() for ax in plots.model_check(fit).axes]
    return np.array([int(note.removesuffix("% outside")) for note in notes])


def test_replicates_match_rows_drawn_edge_by_edge():
    fit = make_fit(n=25, k=2, n_layers=1)
    rng = np.random.default_rng(1)
    degrees, largest = [], []
    for i in np.tile(np.arange(25), 40):
        k, others = fit.labels[i], np.delete(fit.labels, i)
        linked = others[rng.random(24) < fit.connectivity[0, k, others]]
        degrees.append(len(linked))
        largest.append(rng.dirichlet(fit.concentration[0, k, linked]).max() if len(linked) else 0)
    ours = replicate(fit, 0)
    assert stats.mannwhitneyu(ours.out_degree.ravel(), degrees).pvalue > 0.01
    assert stats.ks_2samp(ours.largest_share.ravel(), largest).pvalue > 0.01


@pytest.mark.parametrize(("alpha", "largest"), [(1e-6, 1), (1e4, 1 / 9)])
def test_the_bounds_give_one_partner_or_equal_shares(alpha, largest):
    observed = dataclasses.replace(make_fit(n=10, n_layers=1)._observed, has_absences=False)
    ours = replicate(assemble(observed, [0] * 10, [[[0.3]]], [[[alpha]]]), 0)
    assert (ours.out_degree == 9).all()
    np.testing.assert_allclose(ours.largest_share, largest, rtol=0.06)


def test_a_large_network_is_sampled_the_same_way_each_time():
    fit = make_fit(n=400, n_layers=1)
    rows = replicate(fit, 0).rows
    assert 30 <= len(set(rows)) == len(rows) <= 300
    assert np.array_equal(rows, replicate(fit, 0).rows)
    assert plots.model_check(fit).axes[0].get_xlabel() == f"{len(rows)} random nodes, ranked"


def test_data_from_the_model_lies_in_the_band():
    assert outside(make_fit(n=80, n_layers=6)).mean() < 12


def test_hubs_and_favourite_partners_lie_outside_it():
    blocks = parameters(2, 2)
    net, labels = simulate(80, *blocks)
    weights = net.weights.copy()
    weights[0] *= np.arange(80) < np.arange(80)[:, None] + 2
    weights[1] **= 3
    degrees, _, same_degrees, shares = outside(assemble(observe(weights), labels, *blocks))
    assert degrees > 60 and shares > 60 and same_degrees < 30
