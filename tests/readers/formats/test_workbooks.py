import datetime
import os
import subprocess
import sys
import venv

import openpyxl
import pytest
import xlwt

from mdsbm_jax import InputError, MdsbmWarning, read

EDGES = [("From", "To", "Value"), ("NA", "032", 1.234), ("032", 7, 2)]
EXPECTED = {("NA", "032"): 1.234, ("032", "7"): 2}


@pytest.fixture
def book(tmp_path):
    def write(change=None, **sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for name, rows in sheets.items():
            sheet = workbook.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if change:
            change(sheet)
        workbook.save(tmp_path / "net.xlsx")
        return tmp_path / "net.xlsx"

    return write


def test_a_table_away_from_the_corner(book, edges):
    rows = [(None, "Trade"), (), *[(None, *row) for row in EDGES]]
    assert edges(read(book(trade=rows))) == EXPECTED


def test_the_old_format(tmp_path, edges):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("trade")
    for i, row in enumerate(EDGES):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    workbook.save(tmp_path / "net.xls")
    assert edges(read(tmp_path / "net.xls")) == EXPECTED


def test_each_sheet_is_a_layer_but_notes_are_not(book, edges):
    path = book(
        about=[("Exported from a database", 12, 2024)],
        readme=[("Exported from a database",), ("in 2024",)],
        rice=[(None, "a", "b"), ("a", None, 1), ("b", 2, None)],
        tea=[(None, "c", "a"), ("a", 3, None), ("c", None, None)],
    )
    with pytest.warns(MdsbmWarning, match="Skipped the sheet 'about', 'readme'"):
        net = read(path)
    assert edges(net) == {("rice", "a", "b"): 1, ("rice", "b", "a"): 2, ("tea", "a", "c"): 3}
    assert read(path, sheet="TEA").layers == read(path, sheet=4).layers == ("tea",)
    with pytest.raises(InputError, match=r"no sheet 'wine'.*'readme', 'rice', 'tea'"):
        read(path, sheet="wine")


def test_sheets_that_may_be_copies_are_not_added_up(book):
    rows = [("from", "to", "layer"), ("a", "b", "x")]
    with pytest.raises(InputError, match=r"same edges twice.*--sheet"):
        read(book(raw=rows, clean=rows))
    hidden = book(lambda sheet: setattr(sheet, "sheet_state", "hidden"), clean=rows, raw=rows)
    assert read(hidden).weights.sum() == 1


def test_merged_labels_and_dates(book, edges):
    rows = [("layer", "from", "to"), (datetime.date(2020, 1, 31), "a", "b"), (None, "b", "a")]
    net = read(book(lambda sheet: sheet.merge_cells("A2:A3"), s=[*rows, (2021, "a", "b")]))
    assert set(edges(net)) == {
        ("2020-01-31", "a", "b"),
        ("2020-01-31", "b", "a"),
        ("2021", "a", "b"),
    }


@pytest.mark.parametrize(
    ("cell", "message"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "never calculated"), (-1, "negative")]
)
def test_a_bad_cell_is_named(cell, message, book):
    with pytest.raises(InputError, match=f"sheet 's', row 4.*{message}"):
        read(book(s=[*EDGES, ("a", "b", cell)]))


def test_a_sheet_of_absurd_size(book):
    with pytest.raises(InputError, match="claims more than"):
        read(book(lambda sheet: sheet.cell(1_048_576, 16_384, 1), s=EDGES))


def test_damaged_workbooks(book, save):
    for content in (book(s=EDGES).read_bytes()[:-200], b"\xd0\xcf\x11\xe0" + bytes(600)):
        with pytest.raises(InputError, match="truncated"):
            read(save(content, "broken.xlsx"))


def test_a_merged_number_can_be_a_label(book):
    rows = [("layer", "from", "to", "value"), (2020, "a", "b", 1), (None, "b", "a", 2)]
    path = book(lambda sheet: sheet.merge_cells("A2:A3"), s=rows)
    assert read(path, where="layer>2019").weights.tolist() == [[[0, 1], [2, 0]]]


def test_packages_that_only_sys_path_reaches(book, tmp_path):
    """The interpreter of an empty environment, as in a notebook that extends `sys.path`."""
    venv.create(tmp_path / "bare", symlinks=os.name != "nt")
    python = tmp_path / "bare" / ("Scripts" if os.name == "nt" else "bin") / "python"
    code = f"import sys; sys.path += {sys.path!r}; from mdsbm_jax import read; "
    code += "print(read(sys.argv[1]))"
    done = subprocess.run([python, "-c", code, book(s=EDGES)], capture_output=True, check=True)
    assert b"3 nodes" in done.stdout
