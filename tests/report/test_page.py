from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest

from mdsbm_jax import Selection, plots
from mdsbm_jax.plots import countries
from mdsbm_jax.report import figures, page, rerun
from mdsbm_jax.results.options import Options
from tests.made_up import make_fit, make_selection

COUNTRIES = ["France", "Spain", "Peru", "Japan", "Atlantis"]


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(figures, "draw_all", lambda _: ({}, ()))


def test_a_failing_picture_costs_only_itself(monkeypatch):
    def broken(_):
        raise RuntimeError("no <ink>")

    monkeypatch.setattr(plots, "chord", broken)
    monkeypatch.setattr(countries, "available", lambda: False)
    text = page.render(make_fit(nodes=COUNTRIES, k=2, n_layers=1))
    assert "could not be drawn (RuntimeError: no &lt;ink&gt;)" in text
    assert text.count("could not be drawn") == 1
    assert text.count("<img ") == 5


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
        (Options(direction="in"), "expected to come from each cluster", "go to each"),
        (Options(direction="both"), "<strong>1 layer</strong>", "2 layers"),
        (Options(objective="complete"), "the complete objective", "hybrid"),
    ],
)
def test_the_wording_follows_the_options(options, present, absent):
    text = " ".join(page.render(make_fit(options=options)).split())
    assert present in text
    assert absent not in text


@pytest.mark.usefixtures("no_pictures")
def test_the_embedded_blocks_are_bounded(monkeypatch):
    monkeypatch.setattr(page, "_BLOCKS_EMBEDDED", 20)
    text = page.render(make_fit(k=3, n_layers=5))
    assert text.count('"incoming"') == 2
    assert "The 2 layers with most edges" in text


def test_mean_shares_skip_the_layers_in_which_a_cluster_is_silent():
    shares = np.array([[[0.2, 0.8], [0, 0]], [[0.6, 0.4], [0.1, 0.9]]])
    (mean,) = page._mean_shares(make_fit(k=2), shares)
    np.testing.assert_allclose(mean["rows"], [[0.4, 0.6], [0.1, 0.9]])


def call_made(result):
    def record(name):
        return lambda net, k, **options: (name, k, options)

    scope = {"net": None, "mdsbm": SimpleNamespace(fit=record("fit"), select=record("select"))}
    exec(rerun.python_call(result).removeprefix("import mdsbm_jax as mdsbm"), scope)
    return scope.get("fit") or scope["selection"]


@pytest.mark.parametrize("counts", [(3,), (1, 2, 3), (1, 3, 7)])
def test_the_python_call_repeats_a_selection(counts):
    options = Options("complete", "random", 7, 11, 1e-7, 5, "in", 0.001, "float32", "lbfgs")
    name, tried, given = call_made(Selection(make_selection(counts, options=options).fits, "icl"))
    assert (name, tuple(tried)) == ("select", counts)
    assert given.pop("criterion") == "icl" and Options(**given) == options


def test_the_python_call_repeats_given_labels():
    name, k, given = call_made(make_fit(n=90, options=Options(init=(0, 1, 2) * 30)))
    assert (name, k, given["init"]) == ("fit", 3, [0, 1, 2] * 30)
