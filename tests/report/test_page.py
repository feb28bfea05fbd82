import dataclasses
import re
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest

from mdsbm_jax import Selection, plots
from mdsbm_jax.models.paper import estimates as papers
from mdsbm_jax.plots import geography
from mdsbm_jax.report import figures, flows, page, rerun, tree
from mdsbm_jax.results.options import Options, options_by_model
from tests.made_up import (
    assemble,
    assemble_sized,
    hiding,
    make_fit,
    make_selection,
    make_sized_fit,
    make_validation,
    sized_case,
)

COUNTRIES = ["France", "Spain", "Peru", "Japan", "Atlantis"]


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(figures, "draw_all", lambda _: {})


def test_a_failing_picture_costs_only_itself(monkeypatch):
    def broken(_):
        raise RuntimeError("no <ink>")

    monkeypatch.setattr(plots, "chord", broken)
    monkeypatch.setattr(geography, "available", lambda: False)
    text = page.render(make_fit(nodes=COUNTRIES, k=2, n_layers=1))
    assert "could not be drawn (RuntimeError: no &lt;ink&gt;)" in text
    assert text.count("could not be drawn") == 1
    assert text.count("<figure ") == 6


def test_a_failing_tree_costs_only_itself(monkeypatch):
    def broken(_):
        raise MemoryError("no <room>")

    monkeypatch.setattr(papers, "MODEL", papers.MODEL._replace(merging=broken))
    monkeypatch.setattr(plots, "chord", lambda _: None)
    text = page.render(make_fit(n=8, n_layers=1))
    assert "could not be drawn (MemoryError: no &lt;room&gt;)" in text
    assert text.count("could not be drawn") == 1 and 'id="connectivity"' in text


def test_the_dendrogram_has_the_occupied_clusters_and_a_cut_for_each_level():
    fit = make_fit(k=4)
    fit = assemble(fit._observed, fit.labels + 1, *np.full((2, 2, 6, 6), 0.5))
    drawn = tree.dendrogram(fit)
    assert sorted(leaf["number"] for leaf in drawn["leaves"]) == [1, 2, 3, 4]
    merges = np.array(re.findall(r"H([\d.]+)V", drawn["path"]), float)
    for k, level in enumerate(drawn["data"]["levels"][:-1], 1):
        assert (merges < level["line"]).sum() == k - 1
        assert (np.array(level["groups"])[fit.labels] == fit.coarser(k)).all()
    assert len(merges) == 3 and tree.dendrogram(make_fit(k=2)) is None


def test_the_page_depends_on_the_result_alone():
    fit = make_fit(n=5, k=2, n_layers=1)
    plain = page.render(fit)
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        assert page.render(fit) == plain
        assert matplotlib.rcParams["text.usetex"]
        assert matplotlib.rcParams["svg.fonttype"] == "path"


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(
    ("options", "present", "absent"),
    [
        (Options(), "decided by what it receives, and its probabilities by what it sends", "come"),
        (Options(direction="in"), "share (V) that comes from each cluster", "goes to each"),
        (Options(direction="both"), "<strong>1 layer</strong>", "2 layers"),
        (Options(objective="complete"), "model, complete objective", "hybrid objective"),
    ],
)
def test_the_wording_follows_the_options(options, present, absent):
    text = " ".join(page.render(make_fit(options=options)).split())
    assert present in text
    assert absent not in text


@pytest.mark.usefixtures("no_pictures")
def test_the_embedded_blocks_are_bounded(monkeypatch):
    monkeypatch.setattr(flows, "_VALUES_EMBEDDED", 60)
    text = page.render(make_fit(k=3, n_layers=5))
    assert text.count('"incoming"') == 2
    assert "The 2 layers with most edges" in text


def test_mean_shares_skip_the_layers_in_which_a_cluster_is_silent(monkeypatch):
    shares = np.array([[[0.2, 0.8], [0, 0]], [[0.6, 0.4], [0.1, 0.9]]])
    model = papers.MODEL._replace(block_values=lambda _: {"share": shares})
    monkeypatch.setattr(papers, "MODEL", model)
    (mean,) = flows.mean_flows(make_fit(k=2))
    np.testing.assert_allclose(mean["shares"], [[0.4, 0.6], [0.1, 0.9]])


def call_made(result):
    def record(name):
        return lambda net, k, **options: (name, k, options)

    scope = {
        "net": None,
        "mdsbm": SimpleNamespace(
            **{name: record(name) for name in ("fit", "select", "cross_validate")}
        ),
    }
    exec(rerun.python_call(result).removeprefix("import mdsbm_jax as mdsbm"), scope)
    return scope.get("fit") or scope.get("check") or scope["selection"]


@pytest.mark.parametrize("counts", [(3,), (1, 2, 3), (1, 3, 7)])
def test_the_python_call_repeats_a_selection(counts):
    options = Options("complete", "random", 7, 11, 1e-7, 5, "in", 0.001, "float32", "lbfgs")
    name, tried, given = call_made(Selection(make_selection(counts, options=options).fits, "icl"))
    assert (name, tuple(tried)) == ("select", counts)
    assert given.pop("criterion") == "icl" and Options(**given) == options


def test_the_python_call_repeats_given_labels():
    name, k, given = call_made(make_fit(n=90, options=Options(init=(0, 1, 2) * 30)))
    assert (name, k, given["init"]) == ("fit", 3, [0, 1, 2] * 30)


def test_the_python_call_names_the_model_and_repeats_a_validation():
    fit = make_sized_fit()
    assert Options(**call_made(fit)[2]) == fit.options
    check = make_validation(fit)
    name, tried, given = call_made(check)
    assert (name, tried, given.pop("folds")) == ("cross_validate", range(1, 6), 5)
    models = options_by_model(given.pop("size_corrected"), given)
    assert list(models) == [(False, False), (True, False)]
    alone = dataclasses.replace(check, scores=check.scores[5:])
    assert call_made(alone)[2]["size_corrected"] is True
    other = dataclasses.replace(check, other_options={"objective": "complete"})
    assert call_made(other)[2]["objective"] == "complete"


def test_many_given_labels_come_from_the_saved_result(tmp_path, monkeypatch):
    fit = make_fit(n=90, options=Options(init=(0, 1, 2) * 30))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(rerun, "_LABELS_SPELLED", 50)
    monkeypatch.setattr("mdsbm_jax.fit", lambda net, k, **options: Options(**options))
    fit.save("result.mdsbm")
    scope = {"net": None}
    exec(rerun.python_call(fit), scope)
    assert scope["fit"] == fit.options and "0, 1, 2" not in rerun.python_call(fit)


def words(result):
    text = re.sub(r"(?s)<(script|style).*?</\1>|<.*?>", "", page.render(result))
    return " ".join(text.split())


@pytest.mark.usefixtures("no_pictures")
def test_a_size_corrected_page_has_no_figure_of_the_other_model():
    net, *truth = sized_case()
    net = hiding(net)
    fit = assemble_sized(net, *truth)
    text = words(fit)
    assert "block model: the size-corrected" in text and "size_corrected=True" in text
    assert f"explain {fit.size_explained:.0%} of the variance" in text
    assert f"It left out {net.unknown.sum():,} unknown pairs" in text
    assert not re.search(r"BIC|hybrid|\bnan\b|[a-z]\.[A-Z]", text)


@pytest.mark.usefixtures("no_pictures")
def test_every_warning_stands_once_at_the_top():
    fit = make_fit(notes=["Read it.", "A total."], warnings=("Tiers.",))
    observed = dataclasses.replace(fit._observed, warnings=("A total.",))
    text = words(make_validation(dataclasses.replace(fit, _observed=observed), ["Left out."]))
    assert "Warnings A total. Left out. Tiers. What was read" in text
    assert text.count("A total.") == 1 and "no warnings" not in text
