"""GML, GEXF and Matrix Market are read as their specifications say, or are refused by name."""

import re
import tracemalloc
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse

from mdsbm_jax import InputError, MdsbmWarning, memory, read
from mdsbm_jax.readers.formats.catalogue import FORMATS
from mdsbm_jax.readers.text import unpack

CASES = Path(__file__).parents[1] / "cases"
RIGHT = {
    "exponent.gml": {("0", "1"): 2e-5, ("0", "2"): 0.5},
    "fortran.mtx": {("1", "2"): 1500, ("2", "3"): 0.025},
    "mixed.gexf": {("a", "b"): 5, ("b", "a"): 3},
    "default.gexf": {("a", "b"): 2, ("b", "c"): 5},
    "date_time.gexf": {("a", "b"): 2},
    "kinds.gexf": {("rice", "a", "b"): 2, ("tea", "a", "b"): 3},
    "dynamic.gexf": {
        ("2000 to 2001", "a", "b"): 10,
        ("2001 to 2002", "a", "b"): 1,
        ("2000 to 2001", "b", "c"): 3,
    },
}


def gml(body, head="directed 1"):
    return f'graph [ {head} node [ id 1 label "a" ] node [ id 2 label "b" ]\n{body} ]'


def gexf(edges, attributes="", graph='defaultedgetype="directed"'):
    return (
        f'<gexf><graph {graph}><attributes class="edge">{attributes}</attributes><nodes>'
        f'<node id="a"/><node id="b"/></nodes><edges>\n{edges}</edges></graph></gexf>'
    )


def edge(more="", *values):
    inside = "".join(f"<attvalue {value}/>" for value in values)
    return f'<edge source="a" target="b" {more}><attvalues>{inside}</attvalues></edge>'


def mtx(kind, body):
    return f"%%MatrixMarket matrix {kind}\n{body}"


@pytest.mark.parametrize("name", RIGHT)
def test_the_cases(name, edges):
    assert edges(read(CASES / name)) == RIGHT[name]


def test_periods_and_kinds_can_be_pooled(edges):
    assert edges(read(CASES / "dynamic.gexf", layer=False)) == {("a", "b"): 11, ("b", "c"): 3}
    assert edges(read(CASES / "dynamic.gexf", weight=False)) == {("a", "b"): 1, ("b", "c"): 1}
    assert edges(read(CASES / "kinds.gexf", layer=False)) == {("a", "b"): 5}


@pytest.mark.parametrize("number", ["2e-05", "1E3", "+1.5e+2", ".5", "7.", "12", '"2.5"'])
def test_a_number_in_gml(number, save, edges):
    text = gml(f"edge [ source 1 target 2 weight {number} ]")
    assert edges(read(save(text))) == {("a", "b"): float(number.strip('"'))}


ONE_WAY, BOTH_WAYS = {("a", "b"): 1}, {("a", "b"): 1, ("b", "a"): 1}
FLOW = '<attribute id="0" title="flow" type="double"/>'
VALID = {
    "GML with its direction last": (gml("edge [source 1 target 2] directed 1", ""), ONE_WAY),
    "GML with no direction": (gml("edge [ source 1 target 2 ]", ""), BOTH_WAYS),
    "GML with an edge's own direction": (gml("edge [ source 1 target 2 directed 0 ]"), BOTH_WAYS),
    "GML with comments, and lists that are not the graph's": (
        '# graph [\nCreator "x [ y"\nVersion 1\n'
        + gml('edge [ source 1 # ]\n target 2 graphics [ weight 9 edge [ ] t "#\n]" ] ]'),
        ONE_WAY,
    ),
    "GML with entities, and an edge before its node": (
        gml('edge [ source 1 target 3 ] node [ id 3 label "&eacute;&#233; R&copy &quot;" ]'),
        {("a", 'éé R&copy "'): 1},
    ),
    "GML with two graphs": (
        gml("edge [ source 1 target 2 ]", 'label "x" directed 1')
        + gml("edge [ source 2 target 1 ]", 'label "y"'),
        {("x", "a", "b"): 1, ("y", "a", "b"): 1, ("y", "b", "a"): 1},
    ),
    "GML with many blank lines": (gml("\n" * 10**6 + "edge [ source 1 target 2 ]"), ONE_WAY),
    "GEXF with no direction": (gexf(edge(), graph=""), BOTH_WAYS),
    "GEXF with a mutual edge": (gexf(edge('type="mutual"')), BOTH_WAYS),
    "GEXF with a directed edge": (gexf(edge('type="directed"'), graph=""), ONE_WAY),
    "GEXF with times and no weight": (gexf(edge('start="1" endopen="2"')), ONE_WAY),
    "GEXF with one kind": (gexf(edge('kind="x"')), ONE_WAY),
    "GEXF with a kind left out": (
        gexf(edge('kind="x"') + edge()),
        {("x", "a", "b"): 1, ("no kind", "a", "b"): 1},
    ),
    "GEXF with weights in two places": (
        gexf(
            edge('weight="2"') + edge("", 'for="0" value="4"') + edge(),
            FLOW.replace("flow", "Weight"),
        ),
        {("a", "b"): 7},
    ),
    "GEXF with timestamps beside a fixed weight": (
        gexf(
            edge('weight="9"', *(f'for="weight" value="{t}" timestamp="{t}"' for t in (2, 3)))
            + edge('weight="4"')
        ),
        {("2", "a", "b"): 2, ("3", "a", "b"): 3, ("always", "a", "b"): 4},
    ),
    "GEXF with one period for each edge": (
        gexf("".join(edge("", f'for="0" value="{t}" start="{t}"') for t in (2, 3)), FLOW),
        {("a", "b"): 5},
    ),
    "GEXF in which only a colour changes": (
        gexf(edge('weight="2"', *(f'for="colour" value="{c}" start="{c}"' for c in "xy"))),
        {("a", "b"): 2},
    ),
    "GEXF with nested and undeclared nodes": (
        '<!DOCTYPE gexf><g:gexf xmlns:g="x"><g:graph defaultedgetype="directed"><g:nodes>'
        '<g:node id="0" label="z"><g:nodes><g:node id="1" label="a"/></g:nodes></g:node></g:nodes>'
        '<g:edges><g:edge source="1" target="b"/></g:edges></g:graph></g:gexf>',
        ONE_WAY,
    ),
    "Matrix Market with comments and blank lines": (
        mtx("COORDINATE Real General", "% x\n\n2 2 1\n\n% y\n 1\t2 1d1"),
        {("1", "2"): 10},
    ),
    "Matrix Market with a fraction among integers": (
        mtx("coordinate integer general", "2 2 1\n1 2 1.5\n"),
        {("1", "2"): 1.5},
    ),
    "Matrix Market with both triangles": (
        mtx("coordinate real symmetric", "2 2 2\n1 2 3\n2 1 3\n"),
        {("1", "2"): 3, ("2", "1"): 3},
    ),
}


@pytest.mark.parametrize("case", VALID)
def test_valid_files(case, save, edges):
    text, expected = VALID[case]
    assert edges(read(save(text, "no suffix"))) == expected


def test_gexf_with_what_networkx_adds(tmp_path, edges):
    graph = nx.MultiDiGraph([("a", "b", {"type": "x"}), ("a", "b", {"type": "y"})])
    nx.write_gexf(graph, tmp_path / "a.gexf")
    assert edges(read(tmp_path / "a.gexf")) == {("a", "b"): 2}
    assert read(tmp_path / "a.gexf", layer="type").layers == ("x", "y")


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_matrix_market_as_scipy_writes_it(form, symmetry, tmp_path):
    weights = np.random.default_rng(0).integers(0, 3, (7, 7)) / 7
    weights = weights + weights.T if symmetry == "symmetric" else weights
    scipy_io.mmwrite(tmp_path / "a.mtx", form(weights), symmetry=symmetry)
    np.fill_diagonal(weights, 0)
    for undirected in (False, symmetry == "symmetric"):
        net = read(tmp_path / "a.mtx", undirected=undirected)
        np.testing.assert_allclose(net.weights[0], weights, rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "message", "total"),
    [
        (mtx("coordinate pattern general", "2 2 1\n1 2 7\n"), "rest of each line", 1),
        (mtx("coordinate real symmetric", "2 2 2\n1 2 3\n2 1 4\n"), "weights differ", 8),
        (
            gexf(edge('weight="1"', 'for="0" value="4"'), FLOW.replace("flow", "weight")),
            "two weights",
            4,
        ),
    ],
)
def test_a_weight_that_goes_unused_is_a_warning(text, message, total, save):
    with pytest.warns(MdsbmWarning, match=message):
        assert read(save(text)).weights.sum() == total


REAL = "coordinate real general"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((CASES / "cut_short.mtx").read_text(), "truncated.*6 lines.*has 3"),
        ((CASES / "no_rows.mtx").read_text(), "no entries"),
        (mtx(REAL, "2 2 1\n% nothing\n"), "no entries"),
        (mtx(REAL, "2 2 1\n1 2 1\n2 1 1\n"), "1 line.*has 2"),
        (mtx(REAL, "2 2 2\n1 2 1\n2 1"), "line 4"),
        (mtx(REAL, "2 2 2\n1 2 1,5\n2 1 1\n"), "line 3.*decimal point"),
        (mtx(REAL, "2 2 1\n1 2\n"), "3 numbers"),
        *((mtx(REAL, f"2 2 1\n{row} 2 1\n"), "in no row") for row in (0, 3, 1.5, "nan")),
        (mtx(REAL, "2 2 1\n1 2 -1\n"), r"\[1, 2\].*negative"),
        (mtx(REAL, "99999999999 99999999999 1\n1 2 1\n"), "99,999,999,999 nodes"),
        (mtx("coordinate complex general", "2 2 1\n1 2 1 1\n"), "a complex Matrix Market"),
        (mtx("coordinate real skew-symmetric", "2 2 1\n2 1 1\n"), "a skew-symmetric Matrix"),
        ("%%MatrixMarket vector coordinate real general\n2 1\n1 1\n", "a vector Matrix"),
        (mtx("coordinate", "2 2 1\n1 2 1\n"), "banner"),
        (gml("edge [ source 1 target 2 weight 1,5 ]"), "line 2.*decimal mark"),
        (gml("edge [ source 1 target 2 weight 1_0 ]"), "line 2.*'1_0'"),
        (gml("edge [ source 1 target 2 weight 1 weight 2 ]"), "line 2.*'1; 2'"),
        (gml("edge [ source 1 target 2 weight NaN ]"), "line 2.*not finite"),
        (gml("edge [ source 1 target 2 weight 1 000 ]"), "line 2.*damaged"),
        (gml('edge [ source 1 target 2 label "x ]'), "line 2.*damaged"),
        (gml("edge [ source 1 target 3 ]"), "line 2.*'3'"),
        (gml("edge [ source 1 ]"), "line 2.*a target"),
        (gml("node [ id 1 ]"), "line 2.*id of its own"),
        (gexf(edge('weight="x"')), "line 2.*not a number"),
        (gexf(edge())[:-9], "line 2.*truncated"),
    ],
)
def test_refusals(text, message, save):
    with pytest.raises(InputError, match=f"net.csv.*{message}"):
        read(save(text))


@pytest.mark.parametrize(
    ("text", "total"),
    [
        (gml("edge [ source 1 target 2 weight NaN ] edge [ source 2 target 1 weight 3 ]"), 3),
        (gml("edge [ source 1 target 2 km 4 ]"), 1),
        (gexf(edge("", *(f'for="layer" value="{t}" start="{t}"' for t in (1, 2)))), 1),
        (mtx(REAL, "2 2 2\n1 2 -1\n2 1 3\n"), 3),
    ],
)
def test_the_advice_of_a_refusal_works(text, total, save, inspect):
    advice = re.findall(r"\((--[^)]*)\)", inspect(save(text))["error"])[-1]
    assert inspect(save(text), advice)["total_weight"] == total


PAIRS = np.random.default_rng(0).integers(1, 500, (5000, 2)).tolist()
LARGE = {
    "gml": gml(
        "".join(f"node [ id {i} ]\n" for i in range(3, 500))
        + "".join(f"edge [ source {i} target {j} weight 0.{i} ]\n" for i, j in PAIRS)
    ),
    "gexf": gexf("".join(f'<edge source="{i}" target="{j}" weight="0.{i}"/>' for i, j in PAIRS)),
    "matrix_market": mtx(
        REAL, "500 500 75000\n" + "".join(f"{i} {j} 0.{i}\n" for i, j in PAIRS) * 15
    ),
}


@pytest.mark.parametrize("module", LARGE)
def test_reading_takes_no_more_memory_than_the_guard_asks_for(module, save, monkeypatch):
    path = save(LARGE[module])
    needed = path.stat().st_size * next(
        one.memory for one in FORMATS if one.reader.endswith(f".read_{module}")
    )
    read(path)  # which imports what it needs
    tracemalloc.start()
    try:
        read(path)
        assert tracemalloc.get_traced_memory()[1] < needed
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(unpack, "ALWAYS_ALLOWED", 1000)
    monkeypatch.setattr(memory, "available_bytes", lambda: needed - 1)
    with pytest.raises(InputError, match="needs about"):
        read(path)


def test_the_graphs_of_one_file_can_be_pooled(save, edges):
    graph = "graph [ directed 1 node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 weight 3 ] ]\n"
    path = save(2 * graph, "net.gml")
    assert len(read(path).layers) == 2
    assert edges(read(path, layer=False)) == {("1", "2"): 6}
