"""No data is skipped in silence, and users can state where a table is."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mdsbm_jax import InputError, MdsbmWarning, read

TWO_TABLES = """Moves,,,,,,
,Origin,,,,Origin,
Destination,a,b,,Destination,a,b
a,0,1,,a,0,10
b,2,0,,b,20,0
"""


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, save, tmp_path):
    """Comma-separated text as a file, and as a sheet."""

    def write(text):
        if request.param == "csv":
            return save(text)
        book = openpyxl.Workbook()
        for line in text.splitlines():
            book.active.append([cell or None for cell in line.split(",")])
        book.save(tmp_path / "net.xlsx")
        return tmp_path / "net.xlsx"

    return write


def test_a_range_picks_one_of_two_tables_and_keeps_its_caption(saved, inspect, edges):
    path = saved(TWO_TABLES)
    assert "--cells" in inspect(path)["error"]
    assert edges(read(path, cells="A3:C5")) == {("b", "a"): 1, ("a", "b"): 2}
    assert inspect(path, "--cells e3:g")["size"] == (2, 2, 30)


def test_the_headers_row(saved, inspect, edges):
    path = saved("from,to,value\nx,y,5\n\nfrom,to,value\na,b,1\nb,a,2\n")
    assert edges(read(path, header_row=4)) == {("a", "b"): 1, ("b", "a"): 2}
    assert "Row 3 is blank" in inspect(path, "--header-row 3")["error"]


def test_a_matrix_whose_rows_are_other_nodes(saved, inspect):
    path = saved("Sales,in,all,shops\nNo,Plant,x,y\n1,a,3,4\n2,b,5,9\n")
    assert "--name-column" in inspect(path)["error"]
    for column in ("Plant", "2"):
        assert inspect(path, f"--header-row 2 --name-column {column}")["size"] == (4, 4, 21)


def test_the_column_of_names_of_a_frame(edges):
    frame = pd.DataFrame({"code": ["u", "v"], "town": ["a", "b"], "x": [1, 2]})
    with pytest.warns(MdsbmWarning, match="but no"):
        assert edges(read(frame, name_column="town")) == {("a", "x"): 1, ("b", "x"): 2}


def test_a_first_row_that_may_be_an_edge(save, inspect):
    path, ends = save("ann,bob\ncy,dee\ndee,eve\nflo,gus\n"), "--source 1 --target 2"
    assert "--header-row 0" in inspect(path, ends)["warnings"][0]
    for row, size in ((0, (7, 4, 4)), (1, (5, 3, 3))):
        told = inspect(path, f"{ends} --header-row {row}")
        assert (told["size"], told["warnings"]) == (size, [])


def test_rows_with_gaps_at_the_top_are_data(save):
    path = save("A title\na,b,1,,,\nb,c,2,,,x\nc,a,4,p,q,r\na,c,8,p,q,r\nb,a,16,p,q,r\n")
    assert read(path, source=1, target=2, weight=3).weights.sum() == 31


def test_an_odd_cell_does_not_make_a_row_the_header(save):
    path = save("i,j,,,w\na,b,,?,1\nb,c,x,5,2\nc,a,x,6,4\n")
    assert read(path, source=1, target=2, weight=5).weights.sum() == 7


def test_data_above_the_header_is_reported(save):
    with pytest.warns(MdsbmWarning, match="'a', 'b', '1' looks like data"):
        read(save("a,b,1\nfrom,to,value\nb,c,2\nc,a,4\n"))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (np.ones((2, 2)), {"header_row": 1}, "--header-row. does not apply"),
        (np.ones((2, 2)), {"drop_negative": True}, "--drop-negative. does not apply"),
        (pd.DataFrame({"from": ["a"], "to": ["b"]}), {"cells": "A1:B2"}, "does not apply"),
        ([["from", "to"], ["a", "b"]], {"cells": "B4"}, "no range"),
        ([["from", "to"], ["a", "b"]], {"cells": "F4:H9"}, "empty. Check cells"),
        ([["a", "b"], ["b", "a"]], {"header_row": 0, "name_column": 1}, "does not apply"),
    ],
)
def test_options_that_do_not_fit(source, options, message):
    with pytest.raises(InputError, match=message):
        read(source, **options)


@pytest.mark.parametrize("option", ["--header-row 2", "--name-column 1", "--cells A2:C3"])
def test_konect_has_a_layout_of_its_own(option, save, inspect):
    path = save("% asym posweighted\n1 2 3\n2 3 4\n", "out.x")
    assert f"({option.split()[0]}) does not apply" in inspect(path, option)["error"]
