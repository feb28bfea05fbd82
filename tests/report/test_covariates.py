"""The plots, the report and the folder of a fit with covariates."""

import dataclasses
import html
import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import InputError, plots
from mdsbm_jax.report import covariates, rerun, write_folder
from tests.made_up import make_sized_fit, make_validation, with_coefficients

TONGUE = "<b>mother tongue of most of the people who live there, as the census has it"
SAME = {TONGUE: ["a", "b", "c"] * 10}


def slopes(line):
    x, y = np.log(line.get_data())
    return np.diff(y) / np.diff(x), np.exp(x[1:])


def test_a_decay_has_the_slopes_of_its_pieces_and_stops_at_one_that_is_unknown():
    n_pieces = len(with_coefficients(["distance:curve"], 0.0)._observed.design.columns)
    given = -np.arange(2.0 * n_pieces).reshape(2, -1) / 4
    given[1, 0] = np.nan
    fit = with_coefficients(["distance:curve"], given)
    for panel, own in zip(plots.decay(fit).axes, given, strict=True):
        found, ends = slopes(panel.lines[0])
        pieces = np.searchsorted(fit._observed.covariates.knots, ends * (1 - 1e-9))
        np.testing.assert_allclose(found, own[pieces], atol=1e-6)
        assert 1 in panel.lines[0].get_ydata()


def test_the_band_of_a_line_is_its_interval():
    panel = plots.decay(with_coefficients(["distance"], -1.0, 0.25)).axes[0]
    x, y = panel.lines[0].get_data()
    corners = panel.collections[0].get_paths()[0].vertices
    ends = np.log(np.unique(corners[corners[:, 0] == x[-1], 1])) / np.log(x[-1] / x[y == 1])
    np.testing.assert_allclose(ends, [-1.49, -0.51])


def test_without_a_distance_there_are_only_the_coefficients():
    given = [[[0.5], [0.7]], [[np.nan], [-2]]]
    fit = with_coefficients([f"{TONGUE}:same"], given, layers=("a", "b"), **SAME)
    ties, weights = plots.coefficients(fit).axes[0].lines[:2]
    np.testing.assert_array_equal(
        [ties.get_xdata(), weights.get_xdata()], [[0.5, np.nan], [0.7, -2]]
    )
    with pytest.raises(InputError, match="with `coefficients`"):
        plots.decay(fit)
    with pytest.raises(InputError, match="no covariates"):
        plots.coefficients(make_sized_fit())


def test_the_folder_and_the_page(tmp_path):
    given = [[-1.0, np.nan], [-1.65, np.nan]]
    fit = with_coefficients(["distance", f"{TONGUE}:same"], given, **SAME)
    write_folder(fit, tmp_path)
    table = pd.read_csv(tmp_path / "coefficients.csv")
    np.testing.assert_array_equal(table["estimate"], np.ravel(given))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "twice as far: 50% lower rate of ties, and 68% less weight" in page
    assert "cannot be estimated" in page and html.escape(TONGUE) in page and TONGUE not in page
    assert "could not be drawn" not in page
    assert {"decay", "coefficients"} <= set(re.findall(r'<figure id="(\w+)', page))
    assert "sizes alone" not in page and "sizes and covariates alone" in page


def test_words_stand_where_an_estimate_is_infinite(tmp_path):
    fit = with_coefficients(["distance"], [[-np.inf], [np.nan]])
    words = ["negative, with no finite estimate", "cannot be estimated"]
    for figure in (plots.coefficients(fit), plots.decay(fit)):
        texts = [text.get_text() for panel in figure.axes for text in panel.texts]
        assert all(x in text for x, text in zip(words, texts, strict=True))
    write_folder(fit, tmp_path)
    table = pd.read_csv(tmp_path / "coefficients.csv")
    assert table["note"].tolist() == words and table["estimate"][0] == -np.inf
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"The effect on the ties is {words[0]}" in page and "could not be drawn" not in page


def test_the_table_is_bounded_and_starts_with_the_busiest_layer(monkeypatch):
    monkeypatch.setattr(covariates, "_MOST_ROWS", 3)
    fit = with_coefficients(["distance"], -1.0, layers=tuple("abcdef"))
    edges = dict(zip(fit.layers, fit._observed.out_degree.sum(axis=1), strict=True))
    first, *others = (edges[layer["name"]] for layer in covariates.table(fit))
    assert [first, *sorted(others, reverse=True)] == sorted(edges.values(), reverse=True)[:3]


def test_the_rerun_of_a_validation_has_the_names_and_not_the_gravity_models_k():
    names = ["distance", f"{TONGUE}:same"]
    check = make_validation(with_coefficients(names, -1.0, **SAME))
    rows = [
        row._replace(size_corrected=True, covariates=row.size_corrected) for row in check.scores
    ]
    check = dataclasses.replace(check, scores=tuple(rows[1:]))
    with mock.patch("mdsbm_jax.cross_validate") as call:
        exec(rerun.python_call(check), {"net": None})
    assert call.call_args.args[1] == range(2, 6)
    assert call.call_args.kwargs["covariates"] == names
