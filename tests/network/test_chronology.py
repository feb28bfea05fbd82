"""The order of periods, their gaps, and layers that look like dates."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdsbm_jax import InputError
from mdsbm_jax.network.chronology import chronological
from mdsbm_jax.network.timeline import dated


@pytest.mark.parametrize(
    "rising",
    [
        ["-2", "-1", "0.5", "9", "10"],
        ["999", "1,000", "1,001"],
        ["wave9", "wave10"],
        ["Nov 2020", "Dec 2020", "Jan 2021"],
        ["Dec-99", "Jan-00"],
        ["January", "February", "April"],
        ["Q4 2020", "Q1 2021"],
        ["2020M9", "2020M10"],
        ["2020-W9", "2020-W10", "2021-W1"],
        ["11/2019", "02/2020"],
        ["1998/99", "1999/00", "2000/01"],
        ["12/31/19", "1/2/20"],
        ["31.12.2019", "2.1.2020"],
        ["9 am", "12 pm", "1 pm"],
        ["Spring 2020", "Fall 2020", "Spring 2021"],
        ["trade_2019_12", "trade_2020_1"],
    ],
)
def test_periods_go_by_their_numbers_or_dates(rising):
    for given_order in (rising[::-1], sorted(rising)):
        assert chronological(given_order)[:2] == (rising, [])


def test_an_order_that_depends_on_the_style_of_date_is_refused():
    with pytest.raises(InputError, match="day or the month first"):
        chronological(["01/02/2020", "02/01/2020"])


@pytest.mark.parametrize(
    ("periods", "gaps"),
    [
        (["1950", "1955", "1960"], []),
        (["1950", "1955", "1965", "1970"], [("1955", "1965")]),
        (["2019-12", "2020-01", "2020-02", "2020-03"], []),
        (["2019-11", "2019-12", "2020-02"], [("2019-12", "2020-02")]),
        (["2019Q3", "2019Q4", "2020Q1"], []),
        (["2020-02-28", "2020-03-01", "2020-03-02"], [("2020-02-28", "2020-03-01")]),
    ],
)
def test_gaps(periods, gaps):
    assert chronological(periods).gaps == gaps


@pytest.mark.parametrize(
    ("layers", "keys"),
    [
        (["2011", "2010"], [("2011", "all"), ("2010", "all")]),
        (["1990-1995", "1995-2000"], [("1990-1995", "all"), ("1995-2000", "all")]),
        (["tea / 2010", "tea / 2011"], [("2010", "tea"), ("2011", "tea")]),
        (
            ["2010, tea", "rice_2010", "tea 2011"],
            [("2010", "tea"), ("2010", "rice"), ("2011", "tea")],
        ),
        (["2010"], None),
        (["0", "1", "2"], None),
        (["1001", "2709", "8703"], None),
        (["rice 2010", "tea 2010"], None),
        (["like1", "like2"], None),
    ],
)
def test_layers_that_look_like_dates(layers, keys):
    timeline = dated(layers)
    assert (timeline and timeline.keys) == keys


PIECES = ["2020", "1999", "0", "01", "13", "31", "-", "/", ".", " ", ":", " / ", "Q", "may", "٣"]


@settings(max_examples=300, deadline=None)
@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=6).map("".join), unique=True))
def test_any_names_of_layers_can_be_asked_about(layers):
    timeline = dated(layers)
    assert timeline is None or len(timeline.period_of) == len(layers)
