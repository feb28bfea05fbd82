import csv
import re

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mdsbm_jax.results.tables import csv_files
from mdsbm_jax.results.tables.csv_files import as_text, write_csv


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


@given(st.text("'=+-@ \t1.a"))
@example("'-1")
def test_the_documented_rule_gives_every_name_back(name):
    assert re.sub(r"^'(?=['\s]*[=+\-@＝＋－＠])", "", as_text(name)) == name


def test_a_long_table_holds_the_same_values(tmp_path, monkeypatch):
    names = ["=1+1", 'a "b", c', "x;y", "日本", "032", "two\nlines"]
    table = pd.DataFrame({"node": names, "cluster": range(6), "p": [1, 0, 0.1, 1e-300, 1 / 3, 5e9]})
    csv_files.write_csv(table, tmp_path / "short")
    monkeypatch.setattr(csv_files, "_MANY_ROWS", 1)
    csv_files.write_csv(table, tmp_path / "long")
    short, long = (pd.read_csv(tmp_path / x) for x in ("short", "long"))
    assert short.equals(long) and long["node"][0] == "'=1+1"
