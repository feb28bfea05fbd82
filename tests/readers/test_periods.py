"""Networks that are read with `time`."""

import io
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest

from mdsbm_jax import InputError, MdsbmWarning, fit, read
from mdsbm_jax.network.multiplex import attributes_of, timeline_of, with_layers_as_periods

# The node c arrives in 1999, is away in 2000 and returns. There is no tea in 2000.
ROWS = pd.DataFrame(
    [
        (2002, "rice", "c", "a", 1),
        (1999, "tea", "b", "c", 2),
        (2000, "rice", "a", "b", 3),
        (1998, "rice", "b", "a", 4),
        (1999, "rice", "a", "b", 5),
    ],
    columns=["year", "crop", "source", "target", "weight"],
)
YEARS = ("1998", "1999", "2000", "2002")
BY_CROP = {(f"{year}, {crop}", i, j): w for year, crop, i, j, w in ROWS.to_numpy().tolist()}
BY_YEAR = {(str(year), i, j): w for year, _, i, j, w in ROWS.to_numpy().tolist()}


def test_a_column_of_periods(edges):
    net = read(ROWS, time="year")
    assert net.periods == net.layers == YEARS
    assert edges(net) == BY_YEAR
    assert "gap in time between 2000 and 2002" in str(net)
    assert read(ROWS, layer="year").periods == ()


def test_periods_and_layers_together(edges):
    net = pickle.loads(pickle.dumps(read(ROWS, time="year", layer="crop")))
    assert net.layers == ("1998, rice", "1999, rice", "1999, tea", "2000, rice", "2002, rice")
    assert edges(net) == BY_CROP
    assert timeline_of(net) == (YEARS, ("rice", "tea"), (0, 1, 1, 2, 3), (0, 0, 1, 0, 0))
    assert timeline_of(read(net, top=2)) == timeline_of(net)


def test_dates_are_cut():
    text = "day,from,to\n2/1/2021,a,b\n30/12/2020,b,a\n15/10/2020,a,b\n"
    expected = {
        "day": ("15/10/2020", "30/12/2020", "2/1/2021"),
        "day:month": ("2020-10", "2020-12", "2021-01"),
        "day:year": ("2020", "2021"),
    }
    for time, periods in expected.items():
        assert read(io.StringIO(text), time=time).periods == periods


def test_a_column_for_each_period(edges):
    wide = ROWS.pivot_table("weight", ["crop", "source", "target"], "year").reset_index()
    wide = wide[["crop", "source", "target", 2002, 2000, 1999, 1998]]
    assert edges(read(wide, weight="2002:1998", time=True)) == BY_YEAR
    net = read(wide, weight="2002:1998", layer="crop", time=True)
    assert (net.periods, edges(net)) == (YEARS, BY_CROP)


def test_a_file_for_each_period(tmp_path, edges):
    for (year, crop), rows in ROWS.groupby(["year", "crop"]):
        rows.iloc[:, 2:].to_csv(tmp_path / f"{crop}_{year}.csv", index=False)
    for year, rows in ROWS.groupby("year"):
        rows.to_csv(tmp_path / f"{year}.txt", index=False)
    for net in (
        read(tmp_path / "*.csv", time=True),
        read(tmp_path / "*.txt", time=True, layer="crop"),
        read(tmp_path / "*.txt", time="year", layer="crop"),
    ):
        assert (net.periods, edges(net)) == (YEARS, BY_CROP)
    assert edges(read(tmp_path / "*.txt", time="year")) == BY_YEAR


def test_the_layers_of_an_array():
    weights = np.arange(1.0, 13)[:, None, None] * (1 - np.eye(2))
    assert read(weights, time=True).periods == tuple(map(str, range(12)))
    for net in (
        read(weights[:3], time=True, layer_labels=[2012, 2010, 2011]),
        read({2012: weights[0], 2010: weights[1], 2011: weights[2]}, time=True),
        with_layers_as_periods(read(weights[:3], layer_labels=[2012, 2010, 2011])),
    ):
        assert net.periods == net.layers == ("2010", "2011", "2012")
        assert net.weights[:, 0, 1].tolist() == [2, 3, 1]


def test_graphs_and_stacked_matrices(edges):
    graph = nx.from_pandas_edgelist(ROWS, edge_attr=True, create_using=nx.MultiDiGraph)
    assert edges(read(graph, time="year", layer="crop")) == BY_CROP
    stacked = "year,from,a,b\n2001,a,0,1\n2001,b,2,0\n2000,a,0,3\n2000,b,4,0\n"
    net = read(io.StringIO(stacked), time="year")
    assert (net.periods, net.weights[:, 0, 1].tolist()) == (("2000", "2001"), [3, 1])


def test_plain_layers_become_periods(edges):
    net = with_layers_as_periods(read(ROWS, layer=["crop", "year"]))
    assert edges(net) == BY_CROP
    assert timeline_of(net) == timeline_of(read(ROWS, time="year", layer="crop"))


@pytest.mark.parametrize(
    ("verb", "given", "weights"),
    [
        ("keep", ["2002", "1999"], {"1999, rice": 5, "1999, tea": 2, "2002, rice": 1}),
        ("keep", ["rice", 1999, 1998], {"1998, rice": 4, "1999, rice": 5}),
        ("drop", ["rice"], {"1999, tea": 2}),
        ("merge", {"all": ["rice", "tea"]}, {"1998": 4, "1999": 7, "2000": 3, "2002": 1}),
        (
            "merge",
            {"90s": [1998, 1999], "00s": [2000, 2002]},
            {"90s, rice": 9, "90s, tea": 2, "00s, rice": 4},
        ),
    ],
)
def test_a_choice_of_layers_may_name_periods_and_kinds(verb, given, weights):
    options = {"time": "year", "layer": "crop"}
    for net in (
        getattr(read(ROWS, **options), verb)(layers=given),
        read(ROWS, **options, **{f"{verb}_layers": given}),
    ):
        assert net.layers == tuple(weights)
        assert net.weights.sum(axis=(1, 2)).tolist() == list(weights.values())
        periods = [name.split(",")[0] for name in weights]
        assert [net.periods[t] for t in timeline_of(net).period_of] == periods


def one_row_each(periods, **more):
    """An edge in each period, with the weights 1, 2, 4 and so on."""
    weights = 2 ** np.arange(len(periods))
    return pd.DataFrame({"from": "a", "to": "b", "value": weights, "t": periods, **more})


def by_period(net):
    return dict(zip(net.periods, net.weights.sum(axis=(1, 2)).tolist(), strict=True))


def test_a_guess_is_shown_and_can_be_settled(save, inspect):
    days = ["30-01-24", "31-01-24", "01-02-24"]
    with pytest.warns(MdsbmWarning, match="a guess.*'30-01-24', '31-01-24', '01-02-24'"):
        read(one_row_each(days), time="t")
    path = save(one_row_each(days).to_csv(index=False))
    for stated, order in {
        "--time-order file": days,
        "--time-order 31-01-24,01-02-24 --time-order 30-01-24": [*days[1:], days[0]],
        "--time-format %d-%m-%y": days,
        "--time-format %y-%m-%d": [days[2], *days[:2]],
    }.items():
        found = inspect(path, f"--time t {stated}")
        assert (found["periods"], found["warnings"]) == (order, [])
    assert read(ROWS, time="year", layer="crop", time_order="file").periods[:2] == ("2002", "1999")
    assert read(ROWS, time="year", time_order=range(2005, 1990, -1)).periods == YEARS[::-1]


def test_codes_and_ordered_categories_state_the_order(tmp_path):
    waves = ("2 weeks", "6 months", "1 year", "2 years")
    frame = one_row_each(pd.Categorical(waves[::-1], waves, ordered=True))
    frame.to_parquet(tmp_path / "waves.parquet")
    for source in (
        frame,
        frame.set_index(["t", "from", "to"]),
        tmp_path / "waves.parquet",
        pl.from_pandas(frame.astype({"t": str})).cast({"t": pl.Enum(waves)}),
        Path(__file__).parent / "cases/waves.dta",
    ):
        assert read(source, time="t").periods == waves
    net = read(frame.assign(year=[2021, 2020, 2021, 2020]), time=["year", "t"])
    assert list(by_period(net).values()) == [8, 2, 4, 1]
    with pytest.warns(MdsbmWarning, match="a guess"):
        read(frame.assign(t=frame.t.cat.as_unordered()), time="t")


@pytest.mark.parametrize(
    ("periods", "options", "expected"),
    [
        ("Nov-98|Dec-98|Jan-99", {"time": "t:year"}, {"1998": 3, "1999": 4}),
        ("3Q19|4Q19|1Q20", {"time": "t:year"}, {"2019": 3, "2020": 4}),
        ("12.2019|01.2020|03.2020", {"time": "t:quarter"}, {"2019-Q4": 1, "2020-Q1": 6}),
        ("2019-W52|2020-W01|2020-W02", {"time": "t:year"}, {"2019": 1, "2020": 6}),
        ("2021-01-03|2021-01-04|10 Jan 2021", {"time": "t:week"}, {"2020-W53": 1, "2021-W01": 6}),
        ("20203|20204|20211", {"time": "t:year", "time_format": "%Y%q"}, {"2020": 3, "2021": 4}),
        (
            "1/2/20|1/3/20",
            {"time": "t:day", "time_format": "%d/%m/%y"},
            {"2020-02-01": 1, "2020-03-01": 2},
        ),
        ("2008/2009|2009/2010", {"where": "t>=2009"}, {"2009/2010": 2}),
        ("98/99|99/00|00/01", {"where": "t>99/00"}, {"00/01": 4}),
        ("3Q19|4Q19|1Q20", {"where": "t<=2019Q3"}, {"3Q19": 1}),
        ("Nov-98|Dec-98|Jan-99", {"where": "t=1999"}, {"Jan-99": 4}),
        ("201912|202001", {"where": "t>=2020"}, {"202001": 2}),
        ("2011-11-30|2011-12-01", {"where": "t>=2011-12"}, {"2011-12-01": 2}),
        ("2021-01-03|2021-01-04", {"where": "t=2021-W01"}, {"2021-01-04": 2}),
    ],
)
def test_cutting_and_where_read_dates_as_ordering_does(periods, options, expected):
    assert by_period(read(one_row_each(periods.split("|")), **{"time": "t"} | options)) == expected


@pytest.mark.parametrize(
    ("periods", "options", "message"),
    [
        ("20203|20204|20211", {"time": "t:year"}, "several ways"),
        ("2020|2021", {"time": "t:month"}, "not an exact enough date"),
        ("2020Q1|2020Q2", {"time": "t:week"}, "not an exact enough date"),
        ("2020-01-31|2020-02-31", {"time": "t:month"}, "'2020-02-31' under 't' is not a date"),
        ("Nov|Dec", {"time": "t:year"}, "is not a date"),
        ("13/1/2020|1/13/2020|1/2/2020", {"time": "t:month"}, "does not fit one pattern"),
        ("2020-01-13|2020-03-13", {"where": "t>1/2/2020"}, "can be read in two ways"),
        ("a|b", {"time_order": "file"}, "without time=, so time_order= .* does not apply"),
    ],
)
def test_dates_that_do_not_settle_it_are_refused(periods, options, message):
    with pytest.raises(InputError, match=message):
        read(one_row_each(periods.split("|")), **options)


def test_several_columns_make_one_period(save, inspect):
    frame = one_row_each([2031, 2030, 2030], quarter=[1, 4, 3], month=["Jan", "Oct", "Aug"])
    pairs = frame.rename(columns={"value": "tariff"}).drop(columns="month")
    net = read(frame, time=["t", "quarter"], pair_table=pairs)
    assert list(by_period(net).items()) == [("2030-Q3", 4), ("2030-Q4", 2), ("2031-Q1", 1)]
    table = attributes_of(net).pairs
    assert list(table.columns) == ["tariff"]
    assert table.columns["tariff"].values[table.source == 0].tolist() == [4, 2, 1]
    found = inspect(save(frame.to_csv(index=False)), "--time month --time t")
    assert (found["periods"], found["warnings"]) == (["Aug-2030", "Oct-2030", "Jan-2031"], [])


def test_files_whose_dates_continue_one_another_are_one_table(tmp_path):
    frame = one_row_each(["2031-01-01", "2031-01-14", "2031-01-15", "2031-02-01"])
    for name, rows in {"x1": [0, 1], "x2": [2, 3], "rice": [0, 2], "tea": [1, 3]}.items():
        frame.iloc[rows].to_csv(tmp_path / f"{name}.csv", index=False)
    assert by_period(read(tmp_path / "x*", time="t:month")) == {"2031-01": 7, "2031-02": 8}
    assert by_period(read(tmp_path / "x*", time="t:year")) == {"2031": 15}
    net = read(tmp_path / "rice.csv", tmp_path / "tea.csv", time="t:year")
    assert net.layers == ("2031, rice", "2031, tea")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (ROWS, {"time": "yr"}, "no column 'yr' for time="),
        (ROWS, {"time": "year", "layer": "year"}, "two roles"),
        (ROWS.assign(year=[1, 2, None, 4, 5]), {"time": "year"}, r"time \('year'\) is empty"),
        (np.ones((2, 3, 3)), {"time": "year"}, "pass time=True"),
    ],
)
def test_bad_times(source, options, message):
    with pytest.raises(InputError, match=message):
        read(source, **options)


def test_a_fit_of_periods_mentions_track(planted):
    def summary(**options):
        net = read(planted[0].weights, **options)
        return " ".join(str(fit(net, 3, init=planted[1], max_iter=0)).split())

    assert "track" not in summary()
    assert "2 periods, from 0 to 1" in summary(time=True)
    assert "use `track` (mdsbm track), on a network read with" in summary(layer_labels=[2011, 2010])


def test_the_command_line(save, inspect):
    path = save(ROWS.to_csv(index=False))
    assert inspect(path, "--time year --layer crop")["periods"] == list(YEARS)
    assert inspect(path, "--layer year --time-layers")["periods"] == list(YEARS)
    assert "not both" in inspect(path, "--time year --time-layers")["error"]


def test_a_real_network_agrees_with_pandas(data_dir):
    path = data_dir / "periods/wiod_sector_trade/edges.csv.gz"
    net, totals = read(path, time="time"), pd.read_csv(path).groupby(["time", "layer"]).weight.sum()
    assert net.periods == tuple(map(str, range(1995, 2012)))
    assert net.layers == tuple(f"{year}, {sector}" for year, sector in totals.index)
    assert net.weights.sum(axis=(1, 2)) == pytest.approx(totals.to_numpy())
