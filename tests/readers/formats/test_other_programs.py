"""Files as other programs write them, and formats that are refused by their names."""

import gzip
import io
import pickle
import sqlite3
import sys
import tarfile
import zipfile

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy import io as scipy_io
from scipy import sparse

from mdsbm_jax import InputError, MdsbmWarning, read

FRAME = pd.DataFrame({"origin": [1, 2, 3], "destination": [2, 3, 1], "value": [1.5, 2, 4]})
LABELS = {1: "Côte", 2: "NA", 3: "c"}
EXPECTED = {("Côte", "NA"): 1.5, ("NA", "c"): 2, ("c", "Côte"): 4}
LINKS = [(*pair, weight) for pair, weight in EXPECTED.items()]


@pytest.mark.parametrize("version", [114, 118])
def test_stata(version, tmp_path, edges):
    path, labels = tmp_path / "a.dta", dict.fromkeys(["origin", "destination"], LABELS)
    FRAME.to_stata(path, write_index=False, version=version, value_labels=labels)
    assert edges(read(path)) == EXPECTED
    assert read(path, node_labels=False).nodes == ("1", "2", "3")


def test_spss(tmp_path, edges, monkeypatch):
    pyreadstat = pytest.importorskip("pyreadstat")
    labels = dict.fromkeys(["origin", "destination"], LABELS) | {"value": {2: "two"}}
    pyreadstat.write_sav(FRAME, str(tmp_path / "a.sav"), variable_value_labels=labels)
    assert edges(read(tmp_path / "a.sav")) == EXPECTED
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"SPSS.*mdsbm-jax\[spss\]"):
        read(tmp_path / "a.sav")


def test_ods_with_a_merged_label(tmp_path, edges):
    def cell(value, more=""):
        kind = (
            'o:value-type="string"'
            if isinstance(value, str)
            else f'o:value-type="float" o:value="{value}"'
        )
        return (
            f"<table:table-cell {kind} {more}><text:p>{value}</text:p></table:table-cell>".replace(
                " o:", " office:"
            )
        )

    rows = [
        [cell("from"), cell("to"), cell("value")],
        [cell("a", 'table:number-rows-spanned="2"'), cell("b"), cell(1.5)],
        ["<table:covered-table-cell/>", cell("c"), cell(2)],
    ]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    table = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet><table:table "
            f'table:name="s">{table}</table:table></office:spreadsheet></office:body>'
            "</office:document-content>",
        )
    assert edges(read(tmp_path / "a.ods")) == {("a", "b"): 1.5, ("a", "c"): 2}


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("write", [nx.write_gexf, nx.write_gml])
def test_gexf_and_gml(kind, write, tmp_path):
    graph = kind()
    graph.add_weighted_edges_from([*LINKS, ("NA", "c", 3.0)])
    graph.add_node("alone")
    write(graph, tmp_path / "no suffix")
    net = read(tmp_path / "no suffix")
    assert len(net.nodes) == 4
    assert (net.weights[0] == nx.to_numpy_array(graph, net.nodes)).all()


def test_gephi_mixes_directions_and_leaves_out_weights_of_1(save, edges):
    text = """<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph defaultedgetype="directed">
    <nodes><node id="0" label="a"/><node id="1" label="b"/><node id="2"/></nodes><edges>
    <edge source="0" target="1" weight="2.0"/><edge source="0" target="1" weight="3.0"/>
    <edge source="1" target="2" type="undirected"/></edges></graph></gexf>"""
    assert edges(read(save(text, "a.gexf"))) == {("a", "b"): 5, ("b", "2"): 1, ("2", "b"): 1}


def test_igraph_and_its_gml(tmp_path, edges):
    links = [(source.replace("ô", "o"), target.replace("ô", "o"), w) for source, target, w in LINKS]
    graph = igraph.Graph.TupleList([*links, links[0]], directed=True, weights=True)
    graph.write_gml(str(tmp_path / "a.gml"))
    for source in (graph, tmp_path / "a.gml"):
        assert edges(read(source)) == {("Cote", "NA"): 3, ("NA", "c"): 2, ("c", "Cote"): 4}
    ring = igraph.Graph.Ring(12)
    assert np.array_equal(read(ring).weights[0], ring.get_adjacency().data)


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_matrix_market(form, tmp_path, edges):
    weights = np.array([[0, 1.5, 0], [1.5, 0, 2], [0, 2, 0]])
    for array in (weights, np.triu(weights)):
        scipy_io.mmwrite(tmp_path / "a.mtx", form(array))
        assert np.array_equal(read(tmp_path / "a.mtx").weights[0], array)
    scipy_io.mmwrite(tmp_path / "a.mtx", form(weights[:1]))
    assert edges(read(tmp_path / "a.mtx")) == {("left 1", "right 2"): 1.5}


def test_parquet_datasets_and_folders_of_layers(tmp_path):
    FRAME.assign(year=["2020", "2020", "021"]).to_parquet(tmp_path / "a", partition_cols=["year"])
    net = read(tmp_path / "a", layer="year")
    assert (net.layers, net.weights.sum()) == (("021", "2020"), 7.5)
    (tmp_path / "b").mkdir()
    for name in ("rice", "tea"):
        FRAME.to_parquet(tmp_path / "b" / f"{name}.parquet")
    assert read(tmp_path / "b").layers == ("rice", "tea")


def test_konect_with_times_and_lone_nodes(save):
    text = "% asym positive\n% 3 4 4\n1 2  1\t1300000000\n1 2 1\t1300000500\n2 3 1\t1300000900\n"
    net = read(save(gzip.compress(text.encode()), "out.mail.gz"))
    assert (net.nodes, net.n_edges, net.weights.sum()) == (tuple("1234"), 2, 3)
    with pytest.warns(MdsbmWarning, match="truncated"):
        assert read(save("% sym unweighted\n% 9 3 3\n1 2 \n2 3 \n", "out.x")).n_edges == 4


def test_snap_lists_some_undirected_edges_from_both_ends(save):
    text = (
        "# Undirected graph: a.txt\n# Nodes: 3 Edges: 3\n# FromNodeId\tToNodeId\n0\t1\n1\t0\n1\t2\n"
    )
    assert read(save(text, "a.txt")).weights.sum() == 4
    assert read(save(text.replace("Und", "D"), "a.txt")).weights.sum() == 3


def test_links_between_layers_are_left_out(save, edges):
    infomap = "# a comment\n*Multilayer\n1 0 1 7 2.5\n2 7 2 0 1\n2 0 2 7 1\n1 0 2 0 1\n"
    muxviz = "0 1 7 1 2.5\n7 2 0 2 1\n0 2 7 2 1\n0 1 0 2 1\n"
    for path in (save(infomap, "a.net"), save(muxviz, "a.edges")):
        with pytest.warns(MdsbmWarning, match="1 (link|edge) between different layers"):
            net = read(path)
        assert edges(net) == {("1", "0", "7"): 2.5, ("2", "7", "0"): 1, ("2", "0", "7"): 1}


def test_a_guess_between_layouts_is_a_warning(save):
    path = save("1 1 2\n1 2 3\n1 3 4\n2 4 1\n2 1 3\n", "a.txt")
    with pytest.warns(MdsbmWarning, match=r"--layer 1 --source 2 --target 3 --no-weight"):
        assert len(read(path).layers) == 1
    assert len(read(path, layer=1, source=2, target=3, weight=False).layers) == 2


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def tarred(stream):
    with tarfile.open(fileobj=stream, mode="w:bz2") as archive:
        archive.addfile(tarfile.TarInfo("out.x"))


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table edges (a, b)")
    content = connection.serialize()
    connection.close()
    return content


REFUSED = {
    "Feather": written(FRAME.to_feather),
    "MATLAB": written(lambda stream: scipy_io.savemat(stream, {"a": np.eye(2)})),
    "pickle": pickle.dumps(EXPECTED),
    "tar archive": written(tarred),
    "SQLite": database(),
    "JSON": FRAME.to_json(),
    "DOT": "digraph g {\n a -> b;\n}\n",
    "GDF": "nodedef>name VARCHAR\na\n",
    "VNA": "*node data\nID\na\n",
    "DIMACS": "c a graph\np edge 2 1\ne 1 2\n",
    "R data": gzip.compress(b"X\n\0\0\0\x03\0\x04"),
    "state network": "*Vertices 1\n1 a\n*States\n1 1\n",
    "Stata.*damaged": written(FRAME.to_stata)[:200],
    "GML.*damaged": "graph [ node [ id 1 ] edge [",
    "Matrix Market.*damaged": "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n",
    "claims": "%%MatrixMarket matrix array real general\n900000 900000\n1\n",
    "entities": '<!DOCTYPE gexf [<!ENTITY a "b">]><gexf></gexf>',
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_format(name, save):
    with pytest.raises(InputError, match=f"net.txt.*{name}"):
        read(save(REFUSED[name], "net.txt"))


@pytest.mark.parametrize("options", [{}, {"row_group_size": 1}, {"use_dictionary": False}])
def test_parquet_with_columns_of_every_kind(options, tmp_path, edges):
    columns = dict(zip(("from", "to", "value"), zip(*LINKS, strict=True), strict=True)) | {
        "list": [["x"], [], None],
        "structure": [{"a": "x", "b": 1}] * 3,
        "map": pa.array([[("k", "v")]] * 3, pa.map_(pa.string(), pa.string())),
        "a.b": pa.array([None] * 3, pa.string()),
        "binary": pa.array([b"xy"] * 3, pa.binary(2)),
        "category": pa.array([1.5] * 3).dictionary_encode(),
    }
    parquet.write_table(pa.table(columns), tmp_path / "a.parquet", **options)
    assert edges(read(tmp_path / "a.parquet")) == EXPECTED
