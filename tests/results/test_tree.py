"""The tree of clusters, against refits of the merged labels and against SciPy."""

import dataclasses
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.cluster import hierarchy
from sklearn.metrics import adjusted_rand_score

from mdsbm_jax import InputError, Multiplex, load, simulate
from mdsbm_jax.models.sized.sizes import RawSizes
from mdsbm_jax.network.shares import edge_list, observe_edges
from mdsbm_jax.results.analysis import tree
from mdsbm_jax.results.estimates import model_of
from mdsbm_jax.results.options import Options
from mdsbm_jax.results.views import as_selection
from tests import reference, reference_refit
from tests.made_up import assemble, assemble_sized, hiding, make_fit, make_sized_fit, observe

FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("*.mdsbm"))
MODELS = "paper", "sized"


def refitted(model, net, labels):
    """A fit whose estimates come from the reference, and that reference's log-likelihood."""
    value, *estimates = refit(model, net, labels)
    if model == "paper":
        observed = observe_edges(net, "out", edge_list(net, "out"))
        return assemble(observed, labels, *estimates, options=Options("complete")), value
    *terms, shape = (x.ravel() if x.ndim == 2 else x for x in estimates)
    return assemble_sized(net, labels, RawSizes(np.arange(terms[0].size), *terms), shape), value


def refit(model, net, labels):
    known = np.ones(net.shape, bool) if net.unknown is None else ~net.unknown
    labels = np.unique(labels, return_inverse=True)[1]
    return getattr(reference_refit, model)(net.weights, known, labels)


def draw(model, n, chance, shape, seed):
    return simulate(n, chance, shape, seed=seed, size_spread=0.5 if model == "sized" else None)


def assert_is_a_tree(fit):
    """SciPy takes it, and each level is SciPy's own cut, made of whole clusters."""
    linkage, k = fit.linkage, fit.n_clusters
    assert linkage.shape == (k - 1, 4) and np.isfinite(linkage).all()
    assert (fit.coarser(k) == fit.labels).all()
    if k == 1:
        return
    assert hierarchy.is_valid_linkage(linkage, throw=True) and hierarchy.is_monotonic(linkage)
    drawn = hierarchy.dendrogram(linkage, no_plot=True)["leaves"]
    assert drawn == tree.leaf_order(linkage).tolist()
    for level in range(1, fit.n_occupied):
        labels, theirs = fit.coarser(level), hierarchy.fcluster(linkage, level, "maxclust")
        assert len(set(zip(labels, theirs[fit.labels], strict=True))) == level
        assert len(sizes := np.bincount(labels)) == level and (np.diff(sizes) <= 0).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("differ_in", ["ties", "weights"])
def test_the_heights_are_what_refits_lose(model, differ_in):
    rng = np.random.default_rng(1)
    chance = rng.uniform(0.15, 0.95, (2, 4, 4)) if differ_in == "ties" else np.full((1, 4, 4), 0.8)
    shape = rng.lognormal(1, 0.9 * (differ_in == "weights"), chance.shape)
    net, labels = draw(model, 70, chance, shape, seed=2)
    net = hiding(net)
    fit, best = refitted(model, net, labels)
    assert_is_a_tree(fit)
    lost = [best - refit(model, net, fit.coarser(k))[0] for k in (3, 2, 1)]
    np.testing.assert_allclose(fit.linkage[:, 2], lost, rtol=0.1)
    merges = list(combinations(range(4), 2))
    after = [refit(model, net, np.where(labels == b, a, labels))[0] for a, b in merges]
    assert tuple(fit.linkage[0, :2]) == merges[np.argmax(after)]


@pytest.mark.parametrize("level", [0.05, 1, 300])
def test_the_original_model_against_the_papers_equations(level):
    """Every pair is an edge, as with `fill_zeros`, and the two rows differ tenfold in level."""
    shape = level * np.array([[1, 2], [0.15, 0.1]])
    net, labels = simulate(16, np.ones((2, 2)), shape, seed=3)
    x = reference.compositions(net.weights)
    values = []
    for given in (0 * labels, labels):
        estimates = reference.m_step(x, given, np.eye(given.max() + 1)[given])
        values.append(reference.complete(x, given, *estimates))
    observed = dataclasses.replace(observe(net.weights), has_absences=False)
    fit = assemble(observed, labels, *estimates[1:])
    assert fit.linkage[0, 2] == pytest.approx(values[1] - values[0], rel=0.1)


def test_hybrid_senders_count_by_their_responsibilities():
    fit = dataclasses.replace(make_fit(k=2), concentration=np.ones((2, 2, 2)))
    unsure = dataclasses.replace(fit, responsibilities=np.full((30, 2), 0.5))
    complete = dataclasses.replace(unsure, options=Options("complete"))
    pair = np.array([0]), np.array([1])
    sure, mixed, by_labels = (model_of(x).merging(x).losses(*pair) for x in (fit, unsure, complete))
    assert mixed < sure / 2 and by_labels == pytest.approx(sure)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(2))
def test_three_groups_of_four_clusters(model, seed):
    group = np.random.default_rng(seed).permutation(12) // 4
    together = group[:, None] == group
    chance, shape = 0.1 + 0.15 * together + 0.45 * np.eye(12), 1 + 0.5 * together + np.eye(12)
    net, labels = draw(model, 150, chance, shape, seed)
    fit, _ = refitted(model, net, labels)
    assert adjusted_rand_score(fit.coarser(3), group[labels]) >= 0.95


@pytest.mark.parametrize("make", [make_fit, make_sized_fit])
def test_revising_only_the_cheapest_pairs_changes_nothing(make, monkeypatch):
    fit = make(n=150, k=13, n_layers=1)
    assert_is_a_tree(fit)
    monkeypatch.setattr(tree, "_REVISED", 10**6)
    monkeypatch.setattr(tree, "_CHUNK", 500)
    np.testing.assert_allclose(tree.agglomerate(fit), fit.linkage)


def test_empty_clusters_are_merged_first():
    fit = make_fit(k=3)
    blocks = np.full((2, 2, 6, 6), 0.5)
    fit = assemble(fit._observed, np.array([4, 1, 2])[fit.labels], *blocks)
    assert_is_a_tree(fit)
    assert (fit.linkage[:3, 2] < 1e-3).all() and fit.linkage[3, 2] > 1
    assert all((fit.coarser(k) == fit.labels).all() for k in range(3, 7))


def test_degenerate_fits_have_a_tree():
    """An empty layer, a silent node, blocks without pairs, and concentrations at their bounds."""
    weights = np.array([[[0, 1, 1], [5, 0, 0], [0, 0, 0]], np.zeros((3, 3))])
    shape = np.resize([1e-6, 1e4], (2, 3, 3))
    assert_is_a_tree(assemble(observe(weights), [0, 1, 2], 0 * shape, shape))
    nodes = np.ones(6), np.zeros(6)
    terms = RawSizes(np.arange(6), nodes[0], nodes[0], shape, nodes[1], nodes[0], np.log(shape))
    assert_is_a_tree(assemble_sized(Multiplex(weights), [0, 1, 2], terms, shape))
    for make in (make_fit, make_sized_fit):
        assert_is_a_tree(make(k=1))


@pytest.mark.parametrize("k", [0, -1, 4, 2.0, "2", True, None])
def test_a_bad_level_is_refused(k):
    with pytest.raises(InputError, match=r"has 3 clusters\. Give a whole number from 1 to 3"):
        make_fit().coarser(k)


def test_the_tree_is_kept_and_cannot_be_changed():
    fit = make_fit()
    assert "linkage" not in vars(fit)
    assert fit.linkage is fit.linkage and not fit.linkage.flags.writeable
    assert fit.coarser(np.int32(2)).dtype == np.int64


@pytest.mark.parametrize(
    "path", [x for x in FIXTURES if "history" not in x.stem], ids=lambda path: path.stem
)
def test_every_saved_format_has_a_tree(path):
    for fit in as_selection(load(path)).fits.values():
        assert_is_a_tree(fit)


def test_the_tree_needs_no_jax():
    paths = [str(path) for path in FIXTURES if path.stem in ("format-1-fit", "format-2-fit")]
    script = (
        "import sys, mdsbm_jax\n"
        f"print([len(mdsbm_jax.load(path).linkage) for path in {paths}], 'jax' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[1, 1] False\n"
