import numpy as np
import pytest

from mdsbm_jax import InputError, MdsbmWarning, read
from mdsbm_jax.readers.formats import delimited

PLAIN = ",NA,B c,032\nNA,0,1,2\nB c,3,0,\n032,5,6.5,0\n"
EXPECTED = {
    ("NA", "B c"): 1,
    ("NA", "032"): 2,
    ("B c", "NA"): 3,
    ("032", "NA"): 5,
    ("032", "B c"): 6.5,
}
FORMS = {
    "plain": PLAIN,
    "corner": "from/to" + PLAIN,
    "other order": ",032,NA,B c\nB c,,3,0\n032,0,5,6.5\nNA,2,0,1\n",
    "names on the right": "NA,B c,032,\n0,1,2,NA\n3,0,,B c\n5,6.5,0,032\n",
    "no corner": PLAIN[1:],
    "names that r changed": ",NA.,B.c,X032" + PLAIN[11:],
    "marks on the diagonal": PLAIN.replace(",0,", ",x,").replace(",0\n", ",-\n"),
    "decimal comma": PLAIN.replace(",", ";").replace(".", ","),
    "titles and notes": "Table 1: trade\n,Importer,,\n" + PLAIN + "\nSource: a survey,,,\n",
    "a rule above the notes": PLAIN + "__________\n© The office, 2024\n",
    "titles with commas": "Trade, by country, in tonnes, 2020\n" + PLAIN,
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "index name on a row": PLAIN.replace("\nNA", "\nexporter,,,\nNA"),
    "totals": ",NA,B c,032,Total\nNA,0,1,2,3\nB c,3,0,,3\n032,5,6.5,0,11.5\nTotal,8,7.5,2,17.5\n",
    "totals first": ",All,NA,B c,032\nAll,17.5,8,7.5,2\nNA,3,0,1,2\nB c,3,3,0,\n032,11.5,5,6.5,0\n",
    "totals that include others": PLAIN + "Grand Total,80,75,20\n",
    "total with no name": PLAIN + ",8,7.5,2\n",
    "total in any language": PLAIN + "Yekûn,8,7.5,2\n",
    "remarks": ",NA,B c,032,Remarks\nNA,0,1,2,checked\nB c,3,0,,\n032,5,6.5,0,late\n",
    "codes before names": "no,name,NA,B c,032\n1,NA,0,1,2\n2,B c,3,0,\n3,032,5,6.5,0\n",
    "rows without names": "NA,B c,032\n0,1,2\n3,0,\n5,6.5,0\n",
}


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_matrices_as_saved(form, large, save, edges, monkeypatch):
    monkeypatch.setattr(delimited, "LARGE", 0 if large else 10**6)
    net = read(save(FORMS[form]))
    assert net.nodes == ("032", "B c", "NA")
    assert edges(net) == EXPECTED


def test_columns_send(save, edges):
    assert edges(read(save(PLAIN), columns_send=True)) == {
        (j, i): w for (i, j), w in EXPECTED.items()
    }
    with pytest.warns(MdsbmWarning, match="--columns-send"):
        read(save("Importer" + PLAIN))


def test_layers_with_different_nodes(save, edges):
    net = read(save(",a,b\na,,1\nb,2,\n", "x.csv"), save(",c,b\nb,3,\nc,,4\n", "y.csv"))
    assert edges(net) == {
        ("x", "a", "b"): 1,
        ("x", "b", "a"): 2,
        ("y", "b", "c"): 3,
        ("y", "c", "b"): 4,
    }


def test_numbers_as_names(save, edges):
    for corner in ("", "zone"):
        net = read(save(corner + ",1,2,3\n3,1,2,0\n1,0,3,0\n2,1,0,0\n"))
        assert edges(net) == {("3", "1"): 1, ("3", "2"): 2, ("1", "2"): 3, ("2", "1"): 1}


def test_nodes_named_like_columns(save, edges):
    assert edges(read(save(",from,to\nfrom,0,1\nto,2,0\n"))) == {
        ("from", "to"): 1,
        ("to", "from"): 2,
    }


@pytest.mark.parametrize("n", [5, 450])
def test_a_large_matrix_with_and_without_names(n, save):
    weights = np.random.default_rng(0).gamma(1, size=(n, n)) * (1 - np.eye(n))
    rows = [",".join(map(repr, row)) for row in weights.tolist()]
    named = [f"n{i},{row}" for i, row in enumerate(rows)][::-1]
    header = "".join(f",n{i}" for i in range(n))
    for lines in (rows, [header, *named], [header[1:], *named]):
        assert np.array_equal(read(save("\n".join(lines))).weights[0], weights)


def test_a_node_on_one_side_is_kept_and_reported(save, edges):
    with pytest.warns(MdsbmWarning, match="a row but no column for 'c'"):
        assert edges(read(save(",a,b\na,0,1\nb,2,0\nc,3,4\n")))["c", "b"] == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("6.5", "-1"), "line 4.*row '032', column 'B c'.*negative"),
        (PLAIN.replace("6.5", "many"), "line 4.*not a number"),
        (PLAIN[:-7], "line 4.*truncated"),
        (PLAIN.partition("032,5")[0], "no row for '032'.*truncated"),
        (PLAIN + "NA,1,1,1\n", "line 5.*repeats the name 'NA'"),
        (",a,b,a\na,0,1,2\nb,1,0,7\n", "column 4.*repeats"),
        (",x,y\na,0,1\nb,1,0\n", "different names.*--layout matrix"),
        (";a;b\na;0;1.000\nb;2;0\n", "ambiguous"),
    ],
)
def test_bad_matrices(text, message, save):
    with pytest.raises(InputError, match=message):
        read(save(text))
