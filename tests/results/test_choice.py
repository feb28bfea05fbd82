"""What a result says of its search: ties between K, interruptions, and the count of starts."""

import dataclasses
import html
import re

import pytest

from mdsbm_jax import Selection, load
from mdsbm_jax.report import figures, write_folder
from mdsbm_jax.results.selection import unfinished
from tests.made_up import make_fit, make_selection


@pytest.fixture
def shown(tmp_path, monkeypatch):
    """The summary and the report of a result that has been saved and loaded."""
    monkeypatch.setattr(figures, "draw_all", lambda _: {})

    def texts(result):
        write_folder(result, tmp_path, force=True)
        page = re.sub(r"<.*?>", "", (tmp_path / "report.html").read_text("utf-8"))
        return [" ".join(text.split()) for text in (str(load(tmp_path)), html.unescape(page))]

    return texts


def with_spreads(spreads):
    """K = 3 leads 2 and 4 by 50, and 1 by 100."""
    fits = make_selection().fits
    return Selection(
        {k: dataclasses.replace(fit, search_spread=spreads.get(k)) for k, fit in fits.items()},
        "bic",
    )


@pytest.mark.parametrize(
    ("spreads", "headline", "tied"),
    [
        ({}, "Chosen K = 3: its BIC is the highest, 50.0 above", None),
        ({1: 99.0, 2: 49.0, 3: 49.0}, "Chosen K = 3: its BIC is the highest", None),
        ({2: 51.0}, "K = 2 and 3 tie: their BICs differ by 50.0", [2, 3]),
        ({3: 60.0, 4: 0.0}, "K = 2, 3 and 4 tie: their BICs differ by at most 50.0", [2, 3, 4]),
        ({1: 101.0}, "K = 1 and 3 tie", [1, 3]),
    ],
)
def test_a_margin_within_either_spread_is_a_tie(shown, spreads, headline, tied):
    selection = with_spreads(spreads)
    for text in shown(selection):
        assert headline in text and (" tie: " in text) == bool(tied)
    table = selection.table
    assert (table.query("tied")["n_clusters"].tolist() if "tied" in table else None) == tied
    assert selection.best.n_clusters == 3


def test_an_interrupted_selection_and_each_of_its_fits_say_so(shown):
    selection = unfinished(make_selection((1, 2), k=2).fits, "bic")
    for result in (selection, selection.fits[1]):
        for text in shown(result):
            assert "The search was interrupted. It had" in text or "is unfinished" in text
            assert not re.search("Chosen K|only number of|largest tried", text)
    assert selection.table["interrupted"].all()


@pytest.mark.parametrize(
    ("n_best", "n_starts", "sentence"),
    [
        (3, 28, "3 of 28 starts reached the best value."),
        (0, 28, "The search improved on all of its 28 starts."),
        (0, 1, "The search improved on its one start."),
    ],
)
def test_the_count_of_starts(shown, monkeypatch, n_best, n_starts, sentence):
    monkeypatch.setattr(figures, "draw_all", lambda _: {"convergence": figures.Picture()})
    assert all(sentence in text for text in shown(make_fit(n_best=n_best, n_starts=n_starts)))
