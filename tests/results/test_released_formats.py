"""A file of every released format still opens, with the values that it was saved with."""

from pathlib import Path

import numpy as np
import pytest

from mdsbm_jax import Fit, Selection, load
from mdsbm_jax.network.timeline import Timeline
from mdsbm_jax.results.options import Options
from mdsbm_jax.results.storage import writing
from tests.checks import assert_same

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_format_1_fit():
    fit = load(FIXTURES / "format-1-fit.mdsbm")
    assert isinstance(fit, Fit)
    assert (fit.nodes, fit.layers) == (("a", "b", "=1+1", "日本", "e", "f"), ("wheat", "rice"))
    assert fit.labels.tolist() == [0, 0, 1, 1, 0, 0]
    assert fit.options == Options(init=(0, 1, 0, 1, 0, 1), seed=7, direction="in")
    assert (fit.version, fit.device, fit.warnings) == ("0.1.0", "cpu", ("A warning.",))
    assert fit.trace.tolist() == [900.0, 995.5, 1000.0, 1000.1]
    assert fit.connectivity[1, 0, 1] == 0.27325077609458953
    assert fit.concentration[0, 1, 0] == 0.7694738285947944
    assert fit._observed.share_codes[0, 0].tolist() == [0, 243, 0, 207, 237, 244]
    assert fit.node_shares("wheat")[0] == pytest.approx(
        [0.0, 0.312495, 0.0, 0.062514, 0.312495, 0.312495], abs=1e-6
    )
    assert fit.cluster_shares()[1, 0] == pytest.approx([0.900459, 0.099541], abs=1e-6)


def test_format_1_selection():
    selection = load(FIXTURES / "format-1-selection.mdsbm")
    assert (selection.criterion, selection.best.n_clusters) == ("bic", 2)
    bics = {k: fit.bic for k, fit in selection.fits.items()}
    assert bics == pytest.approx({1: 917.3452, 2: 967.3452, 3: 917.3452})
    assert selection.fits[3].labels.tolist() == [0, 0, 2, 1, 0, 0]
    assert selection.best._observed.notes == ("Simulated.",)


def test_format_2_fit():
    fit = load(FIXTURES / "format-2-fit.mdsbm")
    assert fit.options == Options(size_corrected=True) and fit.bic is None
    assert (fit.nodes[2], fit.layers) == ("=1+1", ("wheat", "rice"))
    assert fit.labels.tolist() == [0, 0, 0, 0, 1, 1]
    assert fit.icl == pytest.approx(985.7143) and fit.design_effect is fit.repeatability is None
    assert len(fit._observed.unknown.layer) == 15
    sizes = fit.sizes_frame()[["sending", "receiving", "pull"]]
    assert sizes.iloc[3].tolist() == pytest.approx([1.455104, 1.11684, 0.923523], abs=1e-6)
    assert fit.blocks_frame()["lift"][1] == pytest.approx(0.0, abs=1e-6)
    assert fit.node_shares("rice")[0] == pytest.approx([0.0, 0.0, 1.0, 0.0, 0.0, 0.0], abs=1e-6)


def test_format_2_selection():
    selection = load(FIXTURES / "format-2-selection.mdsbm")
    assert (selection.best.n_clusters, selection.best.bic) == (2, pytest.approx(967.3452))
    assert selection.best._observed.share_codes.shape == (2, 6, 6)
    assert np.array(selection.best._observed.unknown).tolist() == [[0, 1], [0, 4], [2, 1]]


def test_format_2_validation():
    validation = load(FIXTURES / "format-2-validation.mdsbm")
    assert (validation.folds, validation.best.n_clusters) == (5, 3)
    assert validation.cluster_stability.tolist() == [0.95, 0.8, 0.55]
    assert validation.table["score"].tolist()[7:] == [-3.504, -3.5, -3.53]
    assert validation.verdict.endswith("was chosen: the size-corrected model at K = 3.")


def test_format_3():
    fit = load(FIXTURES / "format-3-fit.mdsbm")
    assert (fit.design_effect, fit.repeatability.tolist()) == (1.75, [0.95, 0.5])
    assert "Cluster 0 is firm" in " ".join(str(fit).split())
    fits = load(FIXTURES / "format-3-selection.mdsbm").fits
    assert (fits[1].repeatability, fits[2].repeatability.tolist()) == (None, [1.0, 0.75])
    validation = load(FIXTURES / "format-3-validation.mdsbm")
    assert validation.other_options == {"objective": "complete"}


def test_format_4():
    fit = load(FIXTURES / "format-4-fit.mdsbm")
    assert fit._observed.rows.listed.tolist() == [4, 5, 6, 7, 15, 16, 18, 20, 28, 29]
    sizes = fit.sizes_frame()[["sending", "receiving", "pull"]]
    assert sizes.iloc[2].tolist() == pytest.approx([3.337976, 3.053982, 0.189421], abs=1e-6)
    assert sizes.iloc[0].tolist() == [0, 0, 1]
    assert load(FIXTURES / "format-4-selection.mdsbm").best.n_clusters == 2
    assert load(FIXTURES / "format-4-validation.mdsbm").best._observed.rows.listed is None


def test_format_5():
    fit = load(FIXTURES / "format-5-fit.mdsbm")
    assert fit.options.covariates == ("distance", "language:same", "tariff")
    assert fit._observed.timeline == Timeline(("1999", "2000"), ("all",), (0, 1), (0, 0))
    table = fit._observed.attributes
    assert table.positions()[1].tolist() == [7.8, 47.7] and table.is_spherical
    assert table.nodes["language"].categories == ("=x", "y")
    assert np.isnan(table.nodes["people"].values[0])
    assert table.pairs.columns["tariff"].values[:4].tolist() == [3, 1, 0, 3]
    coefficients = fit.coefficients_frame()[["estimate", "error"]]
    assert coefficients.iloc[9].tolist() == pytest.approx([-0.643713, 0.121727], abs=1e-6)
    predicted = fit.predict([("a", "b", "1999")])[["probability", "share"]]
    assert predicted.iloc[0].tolist() == pytest.approx([0.401112, 0.031696], abs=1e-6)
    fits = load(FIXTURES / "format-5-selection.mdsbm").fits
    assert [x.icl for x in fits.values()] == pytest.approx([-49.59566, 89.05473])
    validation = load(FIXTURES / "format-5-validation.mdsbm")
    assert validation.table["covariates"].tolist() == [False, True, True]
    assert "Clusters add nothing" in validation.verdict and "-3.4980" in validation.verdict


def test_format_5_history(tmp_path):
    history = load(FIXTURES / "format-5-history.mdsbm")
    assert (history.periods, history.layers) == (("2001", "2002", "2003"), ("rice", "wheat"))
    assert history.nodes == ("=1+1", "a", "b", *"efghijkl", "日本")
    assert history.labels[:, -3:].tolist() == [[1, -1, 0], [1, 1, 0], [1, 1, 1]]
    assert history.tried == {1: -217.07226076910382, 2: 9.75897188905891}
    assert history.responsibilities[2, 3].tolist() == [1.0, 1.2860424976984576e-23]
    assert history.warnings[0].startswith("The chosen K = 2 is the largest tried")
    assert history.moves_frame().values.tolist() == [["日本", "2003", 0, 1, pytest.approx(1)]]
    block = history.blocks_frame().iloc[0].tolist()
    assert block == pytest.approx(["2001", "rice", 0, 0, 29, 0.880724, 1.470256])
    found = history.predict([("a", "b", 2002, "rice")]).loc[0, ["probability", "share"]]
    assert found.tolist() == pytest.approx([0.678132, 0.252495], abs=1e-6)
    history.save(tmp_path / "again")
    assert_same(history, load(tmp_path / "again"))


def test_format_6():
    fits = load(FIXTURES / "format-6-selection.mdsbm").fits
    assert [fit.search_spread for fit in fits.values()] == [None, 2.5]
    assert load(FIXTURES / "format-5-fit.mdsbm").search_spread is None


def test_format_6_keeps_the_coefficients_as_they_were_reported():
    table = load(FIXTURES / "format-6-covariates.mdsbm").coefficients_frame()
    assert table["estimate"][1] == -np.inf and "with embargo above 0" in table["note"][1]
    assert table.loc[2, ["estimate", "error"]].tolist() == pytest.approx(
        [-1.057202, 0.153473], abs=1e-6
    )


def test_format_5_keeps_its_errors_and_says_what_they_lack(tmp_path):
    fit = load(FIXTURES / "format-5-fit.mdsbm")
    fit.save(tmp_path / "again")
    again = load(tmp_path / "again")
    assert again.coefficients_frame().equals(fit.coefficients_frame())
    assert all("saved by an earlier release" in repr(x) for x in (fit, again))


def test_every_format_has_fixtures():
    for version in range(1, writing.VERSION + 1):
        assert isinstance(load(FIXTURES / f"format-{version}-fit.mdsbm"), Fit)
        assert isinstance(load(FIXTURES / f"format-{version}-selection.mdsbm"), Selection)
