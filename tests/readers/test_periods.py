"""Networks that are read with `time`."""

import io
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import InputError, MdsbmWarning, fit, read
from mdsbm_jax.network.multiplex import timeline_of, with_layers_as_periods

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


def test_periods_with_no_order_of_their_own_give_a_warning():
    with pytest.warns(MdsbmWarning, match="No number or date says when"):
        net = read(io.StringIO("when,from,to\nbefore,a,b\nafter,b,a\n"), time="when")
    assert set(net.periods) == {"before", "after"}


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (ROWS, {"time": "yr"}, "no column 'yr' for time="),
        (ROWS, {"time": ["year", "crop"]}, "one column"),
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
