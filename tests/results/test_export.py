import csv
import json
import re
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mdsbm_jax import read
from mdsbm_jax.network.multiplex import attributes_of
from mdsbm_jax.results.tables import csv_files
from mdsbm_jax.results.tables.csv_files import as_text, write_csv

DOCS = Path(__file__).parents[2] / "docs"


def written(tmp_path, names):
    write_csv(pd.DataFrame({"node": names, "p": 1 / 3}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as handle:
        return list(csv.DictReader(handle))


def test_formulas_get_an_apostrophe(tmp_path):
    names = ["=1+1", "+x", "@x", "-x", "-1+2", "\t=1", " =1", "＝1", "+44", "'=1"]
    assert [row["node"] for row in written(tmp_path, names)] == [f"'{name}" for name in names]


def test_other_names_and_numbers_are_exact(tmp_path):
    names = ["NA", "032", "a=b", "-7", "'s-Hertogenbosch", "中国", 'a "b", c', "two\nlines", " a "]
    rows = written(tmp_path, names)
    assert [row["node"] for row in rows] == names
    assert {float(row["p"]) for row in rows} == {1 / 3}


def test_the_bytes_that_excel_sees(tmp_path):
    write_csv(pd.DataFrame({"node": ["Côte"], "bic": [-1.5]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes() == b"\xef\xbb\xbfnode,bic\r\nC\xc3\xb4te,-1.5\r\n"


@pytest.mark.parametrize("separator", [";", "\t"])
def test_another_list_separator_does_not_free_a_formula(tmp_path, separator):
    assert written(tmp_path, [f"a{separator}=1+1"])[0]["node"] == f"a{separator}=1+1"
    lines = (tmp_path / "t.csv").read_text(encoding="utf-8-sig").splitlines()
    cells = [cell for row in csv.reader(lines, delimiter=separator) for cell in row]
    assert not any(cell.startswith("=") for cell in cells)


@given(st.text("'=+-@＠ \t1.a"))
@example("'-1")
def test_the_documented_rules_give_every_name_back(name):
    for pattern in documented_patterns():
        assert re.sub(pattern, "", as_text(name)) == name


@cache
def documented_patterns():
    """Those for Python, Gephi, QGIS and R, each out of the quoting that its language needs."""
    results, steps = ((DOCS / x).read_text("utf-8") for x in ("results.md", "exporting.md"))
    in_qgis = re.search(r"""regexp_replace\("node", '(.*)', ''\)""", steps)[1]
    in_r = re.search(r'sub\((".*?"), ""', steps)[1]
    return [
        re.search("replace the pattern `(.*?)`", results)[1],
        re.search("```text\n(.*)", steps)[1],
        in_qgis.replace("''", "'").replace("\\\\", "\\"),
        json.loads(in_r).removeprefix("(*UCP)"),
    ]


def test_a_table_of_clusters_is_read_back_as_a_node_table(tmp_path):
    names = ["@u0", "+44", "'s-Hertogenbosch", "'=1", "006"]
    write_csv(pd.DataFrame({"node": names, "cluster": range(5)}), tmp_path / "clusters.csv")
    edges = pd.DataFrame({"source": names, "target": names[1:] + names[:1], "weight": 2.5})
    net = read(edges, node_table=tmp_path / "clusters.csv")
    assert attributes_of(net).nodes["cluster"].values.tolist() == [
        names.index(node) for node in net.nodes
    ]


def test_a_long_table_holds_the_same_values(tmp_path, monkeypatch):
    names = ["=1+1", 'a "b", c', "x;y", "日本", "032", "two\nlines"]
    table = pd.DataFrame({"node": names, "cluster": range(6), "p": [1, 0, 0.1, 1e-300, 1 / 3, 5e9]})
    csv_files.write_csv(table, tmp_path / "short")
    monkeypatch.setattr(csv_files, "_MANY_ROWS", 1)
    csv_files.write_csv(table, tmp_path / "long")
    short, long = (pd.read_csv(tmp_path / x) for x in ("short", "long"))
    assert short.equals(long) and long["node"][0] == "'=1+1"
