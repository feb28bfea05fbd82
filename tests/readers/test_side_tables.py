"""Node tables and pair tables, from the file to the network's nodes."""

import csv
import gzip
import io
import pickle

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest

from mdsbm_jax import InputError, MdsbmWarning, read
from mdsbm_jax.network.multiplex import attributes_of

EDGES = "source,target,weight\nAyr,Ely,1\nEly,Rye,2\nRye,Ayr,9\n"
COUNTIES = "source,target\n01001,06037\n06037,100000\n"
PLACES = pd.DataFrame(
    {
        "town": ["Rye", "Ayr", "Oban", "Ely"],
        "Latitude": [50.951, 55.458, 56.415, 52.399],
        "Longitude": [0.733, -4.629, -5.472, 0.262],
        "country": ["England", "Scotland", "Scotland", "England"],
        "people": [4255, 46260, 8140, None],
    }
)
BY_TOWN = {
    "Latitude": {"Ayr": 55.458, "Ely": 52.399, "Rye": 50.951},
    "Longitude": {"Ayr": -4.629, "Ely": 0.262, "Rye": 0.733},
    "country": {"Ayr": "Scotland", "Ely": "England", "Rye": "England"},
    "people": {"Ayr": 46260, "Rye": 4255},
}
ROADS = {("Ayr", "Ely"): 5, ("Ayr", "Rye"): 7, ("Ely", "Rye"): 2}
BOTH_WAYS = ROADS | {(j, i): value for (i, j), value in ROADS.items()}


def with_tables(edges=EDGES, **options):
    """Read a network, taking text as the content of a file."""
    for name in ("node_table", "pair_table"):
        if isinstance(options.get(name), str):
            options[name] = io.StringIO(options[name])
    return read(io.StringIO(edges), **options)


def known(keys, column):
    values = column.values.tolist()
    return {
        key: value if column.categories is None else column.categories[int(value)]
        for key, value in zip(keys, values, strict=True)
        if not np.isnan(value)
    }


def of_nodes(net):
    return {title: known(net.nodes, one) for title, one in attributes_of(net).nodes.items()}


def of_pairs(net, title):
    table = attributes_of(net).pairs
    keys = [(net.nodes[i], net.nodes[j]) for i, j in zip(table.source, table.target, strict=True)]
    if table.period is not None:
        keys = [(net.periods[t], *pair) for t, pair in zip(table.period, keys, strict=True)]
    return known(keys, table.columns[title])


SAVED = {
    "places.csv": lambda path: PLACES.to_csv(path),
    "places.tsv.gz": lambda path: PLACES.to_csv(path, sep="\t", index=False),
    "german.csv": lambda path: PLACES.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "titled.csv": lambda path: path.write_text(f"Towns\n\n{PLACES.to_csv()}Source: a census\n"),
    "places.xlsx": lambda path: PLACES.to_excel(path, startrow=2, startcol=1, index=False),
    "places.parquet": lambda path: PLACES.to_parquet(path),
    "places.dta": lambda path: PLACES.to_stata(path, write_index=False),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_node_table_in_each_kind_of_file(name, tmp_path):
    SAVED[name](tmp_path / name)
    net = with_tables(node_table=tmp_path / name)
    assert of_nodes(net) == BY_TOWN
    assert attributes_of(net).is_spherical
    assert attributes_of(net).positions()[0].tolist() == [-4.629, 55.458]
    assert "1 name that the network does not have: 'Oban'" in str(net)


def test_a_node_table_as_a_frame():
    for frame in (PLACES, PLACES.set_index("town"), PLACES.iloc[:, ::-1], pl.from_pandas(PLACES)):
        assert of_nodes(with_tables(node_table=frame)) == BY_TOWN


def test_the_edges_and_the_nodes_can_share_a_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "both.xlsx") as book:
        pd.read_csv(io.StringIO(EDGES)).to_excel(book, sheet_name="edges", index=False)
        PLACES.to_excel(book, sheet_name="towns", index=False)
    assert of_nodes(read(path, sheet="edges", node_table=path)) == BY_TOWN


def test_the_rows_of_a_frame_are_the_nodes_of_an_array():
    ages = [0, 1, 1, 2, 3, 3, 3, 3]  # which are also the names of half the nodes
    weights, frame = np.ones((8, 8)) - np.eye(8), pd.DataFrame({"age": ages})
    assert of_nodes(read(weights, node_table=frame))["age"] == dict(
        zip("01234567", ages, strict=True)
    )
    assert of_nodes(read(weights, node_table=frame, keep_nodes=[7, 0]))["age"] == {"7": 3, "0": 0}


@pytest.mark.parametrize(
    "codes",
    [
        ("1001", "6037", "1e+05"),
        ("1001.0", "6037.0", "100000.0"),
        ("001001", "006037", "100000"),
        ('"1,001"', '"6,037"', '"100,000"'),
    ],
)
def test_codes_match_by_value(codes):
    net = with_tables(COUNTIES, node_table="fips,size\n{},5\n{},6\n{},7\n".format(*codes))
    assert of_nodes(net) == {"size": {"01001": 5, "06037": 6, "100000": 7}}
    assert "by value" in str(net)


def test_a_code_that_fits_two_nodes_matches_neither():
    with pytest.warns(MdsbmWarning):
        net = with_tables("source,target\n032,32\n32,4\n", node_table="id,size\n0032,1\n4,2\n")
    assert of_nodes(net) == {"size": {"4": 2}}


def test_names_of_several_columns_and_ids_of_labelled_nodes():
    edges = "s1,c1,s2,c2\n01,001,06,037\n06,037,06,001\n"
    table = "county,state,size\n1,1,50\n37,6,60\n1,6,70\n"
    net = with_tables(edges, source=["s1", "c1"], target=["s2", "c2"], node_table=table)
    assert of_nodes(net) == {"size": {"01 / 001": 50, "06 / 037": 60, "06 / 001": 70}}
    labels = {1: "Ayr", 2: "Ely"}
    net = with_tables("from,to\n1,2\n", node_labels=labels, node_table="id,size\n2,20\n1,10\n")
    assert of_nodes(net) == {"size": {"Ayr": 10, "Ely": 20}}


def test_columns_of_codes_stay_text():
    table = "node,zip,iso,coastal\nAyr,01,NA,TRUE\nEly,02,GB,FALSE\nRye,NA,GB,TRUE\n"
    assert of_nodes(with_tables(node_table=table)) == {
        "zip": {"Ayr": "01", "Ely": "02"},
        "iso": {"Ayr": "NA", "Ely": "GB", "Rye": "GB"},
        "coastal": {"Ayr": 1, "Ely": 0, "Rye": 1},
    }


def test_unmatched_names_are_listed_with_near_matches():
    with pytest.warns(MdsbmWarning, match=r"2 of 3 nodes.*'Ely' \(the table has 'ELY'\), 'Rye' \("):
        net = with_tables(node_table="node,size\nAyr,1\nELY,2\nRyde,3\n")
    assert of_nodes(net) == {"size": {"Ayr": 1}}
    net = with_tables(pair_table="from,to,km\nAyr,Ely,1\nEly,Rye,2\nayr,Rye,3\n")
    assert "'ayr' (the network has 'Ayr')" in str(net)


@pytest.mark.parametrize(
    ("titles", "position", "is_spherical"),
    [
        ("lat,lng", ("lng", "lat"), True),
        ("INTPTLONG,INTPTLAT", ("INTPTLONG", "INTPTLAT"), True),
        ("Y,X", ("X", "Y"), False),
        ("Easting,Northing", ("Easting", "Northing"), False),
        ("population,salon", None, False),
        ("tax,day", None, False),
    ],
)
def test_positions_are_found_by_their_titles(titles, position, is_spherical):
    found = attributes_of(with_tables(node_table=f"node,{titles}\nAyr,1,2\nEly,3,4\nRye,5,6\n"))
    assert (found.position, found.is_spherical) == (position, is_spherical)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("node,lat,lon\nAyr,151,-33\nEly,2,48\n", "'Ayr' has latitude 151.*swapped"),
        ("node,lat,lon\nAyr,1,2\nEly,620000,540000\n", "'Ely' has latitude 620000.*x and y"),
        ("node,lat,lon\nAyr,1,2\nEly,52°N,4\n", "'Ely' has '52°N' under 'lat'.*plain number"),
        ("node,size\nAYR,1\nELY,2\n", r"does not match.*'Ayr' \(the table has 'AYR'\)"),
        ("node,size\nAyr,1\nEly,2\nAyr,3\n", "rows for 'Ayr' disagree under 'size': '1', '3'"),
        ("Ayr,1,2\nEly,3,4\nRye,5,6\n", "Add a header"),
        (np.eye(3), "one table"),
    ],
)
def test_bad_node_tables(table, message):
    with pytest.raises(InputError, match=message):
        with_tables(node_table=table)


def test_a_node_that_is_dropped_cannot_block_reading():
    table = "node,lat,lon\nAyr,1,200\nEly,999,999\nRye,5,6\n"
    net = with_tables(node_table=table, drop_nodes="Ely")
    assert attributes_of(net).positions().tolist() == [[-160, 1], [6, 5]]


@pytest.mark.parametrize(
    "table",
    [
        "i,j,value\nAyr,Ely,5\nRye,Ayr,7\nEly,Rye,2\nAyr,Ayr,0\n",
        "value,iso_o,iso_d\n5,Ayr,Ely\n7,Ayr,Rye\n2,Ely,Rye\n",
        ",Ayr,Ely,Rye\nAyr,0,5,7\nEly,5,0,2\nRye,7,2,0\n",
        ",Ayr,Ely,Rye\nAyr,0,5,7\nEly,,0,2\nRye,,,0\n",
        pd.Series(ROADS, name="value"),
    ],
)
def test_a_pair_table_that_is_given_one_way_is_symmetric(table):
    assert of_pairs(with_tables(pair_table=table), "value") == BOTH_WAYS


def test_a_pair_table_that_is_given_both_ways_keeps_its_direction():
    net = with_tables(pair_table="to,from,toll\nEly,Ayr,1\nAyr,Ely,2\nRye,Ayr,3\n")
    assert of_pairs(net, "toll") == {("Ayr", "Ely"): 1, ("Ely", "Ayr"): 2, ("Ayr", "Rye"): 3}
    net = with_tables(COUNTIES, pair_table="o,d,toll\n1001,6037.0,1\n6037,1001.0,2\n1001,1e5,3\n")
    assert list(of_pairs(net, "toll").values()) == [1, 3, 2]


def test_a_pair_table_by_period():
    edges = "day,from,to\n2010-05-01,a,b\n2009-01-31,b,a\n"
    expected = {
        (year, *pair): value for year, value in (("2009", 0), ("2010", 1)) for pair in ("ab", "ba")
    }
    for table in (
        "year,from,to,pact\n2010,a,b,1\n2009,a,b,0\n2008,a,b,0\n",
        "day,from,to,pact\n2010-01-01,a,b,1\n2009-01-01,a,b,0\n",
    ):
        net = with_tables(edges, time="day:year", pair_table=table)
        assert of_pairs(net, "pact") == expected
        assert of_pairs(net.keep(layers="2010"), "pact") == {
            key: value for key, value in expected.items() if value
        }
        with pytest.raises(InputError, match=r"disagree.*time="):
            with_tables(edges, pair_table=table)


def test_only_unknown_weights_let_pairs_without_a_value_be_skipped():
    assert not attributes_of(with_tables(node_table=PLACES)).skips_missing
    assert attributes_of(with_tables(node_table=PLACES, missing="unknown").top(2)).skips_missing


def test_tables_follow_the_nodes():
    tables = {"node_table": PLACES, "pair_table": pd.Series(ROADS, name="km")}
    net = with_tables(**tables)
    for chosen in (
        net.keep(nodes=["Rye", "Ayr"]),
        net.drop(nodes="Ely"),
        net.top(2),
        pickle.loads(pickle.dumps(net)).top(2),
        read(net, top=2),
        read(with_tables(top=2), **tables),
        with_tables(**tables, keep_nodes="Rye,Ayr"),
    ):
        assert of_nodes(chosen)["people"] == {"Ayr": 46260, "Rye": 4255}
        assert of_pairs(chosen, "km") == {("Ayr", "Rye"): 7, ("Rye", "Ayr"): 7}
    south = {"South": ["Ely", "Rye"]}
    for merged in (net.merge(nodes=south), with_tables(**tables, merge_nodes=south)):
        assert of_nodes(merged)["country"] == {"Ayr": "Scotland", "South": "England"}
        assert of_nodes(merged)["Latitude"]["South"] == pytest.approx(51.675, abs=0.001)
        assert of_pairs(merged, "km") == {}  # its parts disagree


def test_a_merged_node_may_lie_across_the_date_line():
    table = "node,lat,lon\nAyr,1,0\nEly,0,178\nRye,0,-176\n"
    merged = with_tables(node_table=table).merge(nodes={"Rye": "Ely"})
    assert of_nodes(merged)["lon"] == pytest.approx({"Ayr": 0, "Ely": -179})


def test_graphs_bring_their_own_attributes(tmp_path, save):
    graph = nx.DiGraph(list(ROADS))
    for title, values in BY_TOWN.items():
        nx.set_node_attributes(graph, values, title)
    sources = [graph, igraph.Graph.from_networkx(graph, vertex_attr_hashable="name")]
    for kind in ("graphml", "gexf", "gml"):
        sources.append(tmp_path / f"towns.{kind}")
        getattr(nx, f"write_{kind}")(graph, sources[-1])
    for source in sources:
        net = read(source)
        assert of_nodes(net) == BY_TOWN
        assert attributes_of(net).position == ("Longitude", "Latitude")
    sizes = {"Ayr": 1, "Ely": 2, "Rye": 3}
    both = read(graph, node_table=pd.Series(sizes, name="people"))
    assert of_nodes(both) == BY_TOWN | {"people": sizes}
    actors = "#ACTOR ATTRIBUTES\nage,numeric\n#ACTORS\nAnn,30\nBo,40\n#EDGES\nAnn,Bo,work\n"
    assert of_nodes(read(save(actors, "people.mpx"))) == {"age": {"Ann": 30, "Bo": 40}}


def test_a_graph_is_read_whatever_its_attributes_are():
    graph = nx.DiGraph([("a", "b")])
    graph.nodes["a"].update(lat=999, lon=0, tags=["x"], size=10**400, mixed=1)
    graph.nodes["b"].update(lat=1, lon=2, mixed="one")
    net = read(graph)
    assert attributes_of(net).position is None
    assert "latitude 999" in str(net)
    assert of_nodes(net)["mixed"] == {"a": "1", "b": "one"}


def test_inspect_says_what_was_found(save, inspect):
    nodes, pairs = save(PLACES.to_csv(), "n.csv"), save("i,j,km\nAyr,Ely,5\nEly,Rye,2\n", "p.csv")
    found = inspect(save(EDGES), f"--node-table '{nodes}' --pair-table '{pairs}'")
    assert found["node_columns"] == list(BY_TOWN)
    assert found["position_columns"] == ["Longitude", "Latitude"]
    assert found["pair_columns"] == ["km"]
    assert "'km', for 4 of 6 ordered pairs" in " ".join(found["notes"])


def test_real_tables_agree_with_the_csv_module(data_dir):
    folder = data_dir / "periods/wto_manufacturing_trade"
    tables = {"node_table": folder / "nodes.csv", "pair_table": folder / "pairs_by_time.csv.gz"}
    net = read(folder / "edges.csv.gz", time="time", **tables)
    with tables["node_table"].open(encoding="utf-8") as file:
        assert of_nodes(net)["lat"] == {r["node"]: float(r["lat"]) for r in csv.DictReader(file)}
    with gzip.open(tables["pair_table"], "rt") as file:
        assert of_pairs(net, "rta") == {
            (row["time"], row["source"], row["target"]): float(row["rta"])
            for row in csv.DictReader(file)
        }
