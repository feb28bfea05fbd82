"""The order of periods, their gaps, and layers that look like dates."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdsbm_jax import InputError
from mdsbm_jax.network.chronology import chronological
from mdsbm_jax.network.dates import UNITS, readings
from mdsbm_jax.network.timeline import dated

CERTAIN = [
    "-2|-1|0.5|9|10",
    "999|1,000|1,001",
    "wave9|wave10",
    "2 weeks|10 weeks",
    "Nov 2020|Dec 2020|Jan 2021",
    "Dec-99|Jan-00",
    "Nov-19|Dec-19|Jan-20",
    "19-Nov|19-Dec|20-Jan|20-Feb",
    "Q4 2020|Q1 2021",
    "3Q19|4Q19|1Q20",
    "Q4'99|Q1'00",
    "H2 2020|H1 2021",
    "2020M9|2020M10",
    "2020-W9|2020-W10|2021-W1",
    "KW 52 2019|KW 1 2020",
    "11/2019|02/2020",
    "11/19|12/19|01/20",
    "1998/99|1999/00|2000/01",
    "97/98|98/99|99/00|00/01",
    "67-68|68-69|69-70",
    "1990-1995|1995-2000",
    "12/31/19|1/2/20",
    "31.12.2019|2.1.2020",
    "01/01/2020|01/02/2020|01/03/2020",
    "Monday, January 29, 2024|Monday, February 5, 2024",
    "1st March 2020|2nd April 2020",
    "30JAN2020|01FEB2020",
    "2020-01-01|2020-01-01 09:00|2020-01-01T10:00:00.5Z",
    "2019-12-30/2020-01-05|2020-01-06/2020-01-12",
    "Spring 2020|Fall 2020|Spring 2021",
    "trade_2019_12|trade_2020_1",
    "trade_Dec2019_final|trade_Jan2020_final",
    "20191231|20200101",
]
UNCERTAIN = [
    "before|after",
    "2 weeks|6 months|1 year",
    "Jan 2019|Mär 2019|Apr 2019|Mai 2019",
    "11.2019|12.2019|01.2020",
    "30-01-24|31-01-24|01-02-24",
    "01/02/2020|03/02/2020|02/03/2020",
    "98|99|00|01",
    "FY99|FY00",
    "9912|0001",
    "122019|012020",
    "31122019|01012020",
    "20209|202010|20211",
    "2019.9|2019.10",
    "Nov 19|Nov 26|Dec 03",
    "Oct|Nov|Dec|Jan",
    "Q3|Q4|Q1",
    "11 pm|1 am",
    "Fall 2020|Winter 2020|Spring 2021",
    "3 years ago|2 years ago",
    "t-2|t-1",
    "2019|2020|2021 (p)",
    "2020-01|2020-1|2020-02",
    "2020|2020-Q2",
]


@pytest.mark.parametrize("names", CERTAIN)
def test_periods_go_by_their_numbers_or_dates(names):
    rising = names.split("|")
    for given_order in (rising[::-1], sorted(rising)):
        assert chronological(given_order)[:2] == (rising, "")


@pytest.mark.parametrize("names", UNCERTAIN)
def test_any_other_order_is_called_a_guess_and_can_be_stated(names):
    rising = names.split("|")
    assert (
        chronological(rising).doubt and chronological(sorted(rising)[1:] + sorted(rising)[:1]).doubt
    )
    assert chronological(sorted(rising), listed=[*rising, "later"])[:2] == (rising, "")
    assert chronological(sorted(rising), coded=rising)[:2] == (rising, "")


@pytest.mark.parametrize("names", ["January|February|April", "9 am|12 pm|1 pm", "Mon|Tue|Sun"])
def test_a_cycle_is_certain_only_if_the_source_starts_it_as_the_calendar_does(names):
    rising = names.split("|")
    assert chronological(rising)[:2] == (rising, "")
    turned = rising[1:] + rising[:1]
    assert chronological(turned).periods == turned and chronological(turned).doubt


def test_alphabetical_codes_yield_to_dates():
    names = ["Apr 2020", "Feb 2020", "Mar 2020"]
    assert chronological(names, coded=names).periods == ["Feb 2020", "Mar 2020", "Apr 2020"]


@pytest.mark.parametrize(
    "pattern",
    [
        "%d-%m-%y",
        "%m.%d.%Y",
        "%y%j",
        "day %d (%B) %Y",
        "%a %b %d %I:%M:%S %p %Y",
        "%G %V %u",
        "%Y/%W/%a",
    ],
)
def test_a_stated_pattern_reads_what_strftime_writes(pattern):
    moments = [datetime(1999, 12, 20) + timedelta(days=9 * i) for i in range(60)]
    names = [moment.strftime(pattern) for moment in moments]
    assert [at for at, _ in readings(names, pattern)[0].moments] == moments
    assert chronological(sorted(names), pattern=pattern)[:2] == (names, "")


def test_the_periods_of_a_day():
    ((moment,), _), *_ = readings(["3 Jan 2021"])
    expected = ["2021", "2021-Q1", "2021-01", "2020-W53", "2021-01-03"]
    assert [moment.cut(unit) for unit in UNITS] == expected


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"listed": ["01/02/20", "02/01/2O"]}, "lacks the period '02/01/20'"),
        ({"pattern": "%d/%m/%Y"}, "does not fit '01/02/20'"),
        ({"pattern": "%d/%d/%("}, "does not fit"),
        ({"pattern": "01/%m/%y"}, "'02/01/20' does not fit"),
    ],
)
def test_a_slip_in_what_is_stated_is_refused(stated, message):
    with pytest.raises(InputError, match=message):
        chronological(["01/02/20", "02/01/20"], **stated)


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
    assert list(chronological(periods).gaps) == gaps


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
