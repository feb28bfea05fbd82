import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from mdsbm_jax import InputError, MdsbmWarning, read
from mdsbm_jax.readers.formats import delimited

PLAIN = "source,target,weight\nCôte,NA,1234.5\nNA,032,2\n032,Côte,12000\n"
EXPECTED = {("Côte", "NA"): 1234.5, ("NA", "032"): 2, ("032", "Côte"): 12000}
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")
ROWS = PLAIN.partition("\n")[2]


@pytest.fixture(autouse=True, params=["small", "large"])
def parser(request, monkeypatch):
    """Every test here runs through the parser of small files, and through that of large ones."""
    if request.param == "large":
        monkeypatch.setattr(delimited, "LARGE", 0)


FORMS = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-32": PLAIN.encode("utf-32"),
    "windows line ends": PLAIN.replace("\n", "\r\n"),
    "old mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "decomposed accent": PLAIN.replace("ô", "o\u0302", 1),
    "bars": PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", "   "),
    "spaces after commas": PLAIN.replace(",", ", "),
    "quotes and spaces": PLAIN.replace("NA", ' "NA" '),
    "decimal comma": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1234", "1.234").replace("12000", "12.000"),
    "thousands spaces": SEMICOLONS.replace("1234", "1\xa0234").replace("12000", "12 000"),
    "thousands commas": PLAIN.replace("1234.5", '"1,234.5"').replace("12000", '"12,000"'),
    "thousands apostrophes": PLAIN.replace("1234", "1'234"),
    "currency": PLAIN.replace(",1", ",$1").replace(",2", ",$2"),
    "exponents": PLAIN.replace("12000", "1.2E+04"),
    "full-width digits": PLAIN.replace(",2", ",２"),
    "excel's hint": "sep=;\n" + SEMICOLONS,
    "titles": "Flows from origin to destination, 2020\nUnit:,tonnes\n\n" + PLAIN,
    "details like a header": "From,2010,To,2020\n" + PLAIN,
    "comments": "# made by a script\n" + PLAIN.replace("\nNA", "\n# more\nNA"),
    "commented header": "# " + PLAIN.replace(",", " "),
    "blank rows": PLAIN.replace("\nNA", "\n\n  \n,,\nNA") + "\n,,\n",
    "empty line": PLAIN.replace("\nNA", "\n\nNA"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "trailing separators on rows": "source,target,weight\n" + ROWS.replace("\n", ",\n"),
    "case and spaces": " Source ,TARGET,Weight \n" + ROWS,
    "units": "source,target,weight\n,,kg\n" + ROWS,
    "total row": PLAIN + "Total,,13236.5\n",
    "total node": PLAIN + "Total,Total,13236.5\n",
    "world": PLAIN + "Côte,World,1234.5\nNA,World,2\n032,World,12000\n",
    "footnote": PLAIN + "\nSource: a survey\nAll rights reserved\n",
    "header again": PLAIN.replace("\nNA", "\nsource,target,weight\nNA"),
    "files joined": PLAIN.replace("\nNA", "\n\ufeffsource,target,weight\nNA"),
    "reversed": "value,importer,exporter\n1234.5,NA,Côte\n2,032,NA\n12000,Côte,032\n",
    "longer names": "Origin country,Destination country,Trade value (USD)\n" + ROWS,
    "pandas index": ",from,to,flow\n0,Côte,NA,1234.5\n1,NA,032,2\n2,032,Côte,12000\n",
    "r row names": '"from" "to" "count"\n"1" Côte NA 1234.5\n"2" NA 032 2\n"3" 032 Côte 12000\n',
    "no header": ROWS,
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_saved(form, save, edges):
    net = read(save(FORMS[form]))
    assert net.nodes == ("032", "Côte", "NA")
    assert edges(net) == EXPECTED


def test_zip_and_streams(save, edges):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("trade.csv", PLAIN)
    for source in (
        save(packed.getvalue(), "a.zip"),
        io.StringIO(PLAIN),
        io.BytesIO(PLAIN.encode()),
    ):
        assert edges(read(source)) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Côte d’Ivoire", "Österreich", "España"]),
        ("cp1250", ["Łódź", "Wrocław", "Plzeň"]),
        ("mac_roman", ["Côte", "Réunion", "Curaçao"]),
        ("cp850", ["Côte", "Réunion", "München"]),
        ("cp1251", ["Российская Федерация", "Республика Беларусь", "Германия"]),
        ("utf-16-le", ["Côte", "b", "c"]),
    ],
)
def test_a_guessed_encoding_is_reported(encoding, names, save):
    path = save("from,to\n{0},{1}\n{1},{2}\n".format(*names), encoding=encoding)
    with pytest.warns(MdsbmWarning, match="Guessed the encoding"):
        assert set(read(path).nodes) == set(names)
    assert set(read(path, encoding=encoding).nodes) == set(names)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("from;to;value\na;b;1.234\nb;a;7\n", {}, "line 2.*1.234 or as 1234.*--decimal"),
        ("from\tto\tvalue\na\tb\t7\nb\ta\t1,234\n", {}, "line 3.*1234 or as 1.234"),
        ('from,to,value\na,b,"1,234"\n', {}, "ambiguous"),
        ("from;to;value\na;b;1,5\nb;a;2.5\n", {}, "line 3.*'2.5'"),
        ("from;to;value\na;b;1,5\n", {"decimal": "."}, "line 2.*decimal mark"),
        ("from,to,value\na,b,$1\nb,a,€2\n", {}, "line 3.*same unit"),
        ("from,to,value\na,b,1\n\nb,a,-2\n", {}, "net.csv, line 4.*negative"),
        ('from,to,value\n"a\nx",b,1\nb,a,inf\n', {}, "line 4.*not finite"),
        ("from,to,value\na,b,1\nb,a,NaN\n", {}, "line 3.*not finite"),
        ("from,to,value\na,b,1e999\n", {}, "line 2.*not finite"),
        ("from,to,value\na,b,1\nb,a,1_0\n", {}, "line 3.*not a number"),
        ("from,to,value\na,b,1e308\na,b,1e308\n", {}, "add up"),
        ("from,to,value\na,b,1\nb,a", {}, "line 3.*truncated"),
        ("from,to,value\na,b,1\n(other),a", {}, "line 3.*truncated"),
        ("from,to,value\na,b,1\nUnited Sta", {}, "line 3.*truncated"),
        ('from,to,value\na,b,1\nb,a,"2', {}, "line 3.*truncated"),
        ("from,to,value\na,b,1,5\nb,a,2,5\n", {}, "line 2.*4 fields"),
        ("from,to,value\na,b,1\n,a,2\n", {}, "line 3.*source.*empty.*from!="),
        ("from,to,value,layer\na,b,1,x\nb,a,2,\n", {}, "line 3.*layer.*empty"),
        ("from,to,value\n", {}, "no rows"),
        ("from,to,value\na,a,1\na,b,0\n", {}, "no edges"),
        ("buyer,seller,value\na,b,1\nb,a,2\n", {}, "'buyer', 'seller', 'value'.*--source"),
        ("buyer,seller\na,b\nb,a\n", {}, "--source"),
        ("i,j,2010\na,b,1\nb,a,2\n", {}, "--source"),
        ("0,1,2\na,b,1\nb,a,2\n", {}, "--source"),
        ("from,to,source,target\na,b,c,d\n", {}, "More than one pair"),
        ("from,to,weight,value\na,b,1,2\n", {}, "'weight', 'value'.*--weight"),
        ("from,to,year\na,b,2010\n", {}, "'year'.*--no-weight"),
        ("from,to,value,value\na,b,1,2\n", {"weight": "value"}, "Columns 3, 4"),
        ("from,to,value\na,b,1\n", {"weight": "tonnes"}, "no column 'tonnes'.*'from', 'to'"),
        ("from,to,value\na,b,1\n", {"layer": "to"}, "two roles"),
        ("from,to,value\na,b,1\n", {"where": "from=z"}, "No row has 'z'"),
        ("from,to,value\na,b,1\n", {"where": "from"}, "not a condition"),
        ("from,to,value\na,b,1\n", {"columns_send": True}, "does not apply"),
        ("from,to,value\na,b,1\n", {"sheet": "x"}, "does not apply"),
        ("from,to,value\na,b,1\n", {"encoding": "nonsense"}, "Cannot read the encoding"),
        ("from,to,value\na,b,1\n", {"decimal": ";"}, "Unknown decimal"),
        ("1,2,5,7\n2,1,6,7\n", {}, "no header.*--source"),
        ("1,2,5\n2,3,6\n3,1,7\n", {}, "matrix or a list of edges"),
    ],
)
def test_doubt_and_damage_are_refused(text, options, message, save):
    with pytest.raises(InputError, match=message):
        read(save(text), **options)


def test_the_decimal_mark_comes_from_evidence_or_the_option(save):
    path = save("from;to;value\na;b;1.234\n")
    assert read(path, decimal=".").weights.sum() == 1.234
    assert read(path, decimal=",").weights.sum() == 1234
    late = "from;to;value\n" + "a;b;1.000\n" * 600 + "b;a;0,5\n"
    assert read(save(late)).weights.tolist() == [[[0, 600_000], [0.5, 0]]]
    commas = read(save("from,to,value\na,b,1.234\n"))
    assert commas.weights.sum() == 1.234
    assert "If it means 1234" in str(commas)


WIDE = "from,to,year,item,t,usd\na,b,2010,rice,1,10\nb,a,2010,tea,2,\na,b,9,rice,4,40\n"


@pytest.mark.filterwarnings("ignore:.*Rows were summed")
def test_layers_from_several_columns(save, edges):
    net = read(save(WIDE), weight="t", layer=["year", "item"])
    assert net.layers == ("9 / rice", "2010 / rice", "2010 / tea")
    assert edges(net)["2010 / tea", "b", "a"] == 2
    assert edges(read(save(WIDE), weight=["t", "usd"])) == {
        ("t", "a", "b"): 5,
        ("t", "b", "a"): 2,
        ("usd", "a", "b"): 50,
    }
    assert edges(read(save(WIDE), weight="T,USD", layer="item"))["rice / usd", "a", "b"] == 50
    assert edges(read(save(WIDE), source=2, target=1, weight=False)) == {
        ("b", "a"): 2,
        ("a", "b"): 1,
    }


@pytest.mark.parametrize(
    ("where", "total"),
    [
        ({"year": 2010}, 3),
        ({"year": [2010, 9], "item": "rice"}, 5),
        (["item=rice", "item=tea"], 7),
        ("item!=rice", 2),
        (["year>10", "year<=2010"], 3),
        ("usd!=", 5),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Rows were summed")
def test_where(where, total, save):
    assert read(save(WIDE), weight="t", where=where).weights.sum() == total


def test_the_report_counts_everything(save):
    rows = "a,b,1\na,b,2\na ,b,4\nb,b,9\nb,c,\nb,d,NA\nb,a,0\nNew York,a,1\nnew  york,a,1\n"
    with pytest.warns(MdsbmWarning, match="'new  york' and 'New York'"):
        net = read(save("from,to,value\n" + rows))
    report = str(net)
    assert "6 nodes, 1 layer, 3 edges, total weight 9." in report
    assert (
        "dropped: 1. Repeated rows summed: 2. Rows without a weight: 2. Rows with weight 0: 1"
        in report
    )
    assert "send nothing: 3 (b, c, d)" in report
    assert "taken as one: 'a'" in report
    assert net.self_loops == 1


def test_names_that_differ_by_their_quotes_are_reported(save):
    with pytest.warns(MdsbmWarning, match="style of quotes.*d'Or.*d’Or"):
        assert len(read(save("from,to\nVal d'Or,b\nb,Val d’Or\n")).nodes) == 3


@pytest.mark.parametrize("first", ["1", "1.5"])
def test_minus_infinity_as_a_mark(first, save):
    path = save(f"from,to,value\na,b,{first}\nb,a,-inf\n")
    for source in (path, pd.read_csv(path)):
        assert read(source, na_values="-inf").weights.sum() == float(first)
        with pytest.raises(InputError, match="not finite"):
            read(source, drop_negative=True)


def test_negative_weights_are_dropped_and_counted(save):
    net = read(save("from,to,value\na,b,2\na,b,-1\nb,a,-0.5\n"), drop_negative=True)
    assert net.weights.sum() == 2
    assert "Took 2 negative weights as 0" in str(net)


def test_a_company_called_total_is_kept(save):
    with pytest.warns(MdsbmWarning, match="kept as a node"):
        assert "Total" in read(save("from,to,value\na,b,1\nb,a,2\na,Total,7\n")).nodes


def test_names_that_look_like_comments_or_columns_are_names(save, edges):
    text = "from,to,value\n#tag,from,1\nfrom,to,2\n"
    for content in (text, text.replace("1\n", "1,\n").replace("2\n", "2,\n")):
        assert edges(read(save(content))) == {("#tag", "from"): 1, ("from", "to"): 2}


def test_several_files(save, edges):
    first, second = save("from,to\na,b\n", "2010.csv"), save("to,from\nc,b\n", "2011.csv")
    expected = {("2010", "a", "b"): 1, ("2011", "b", "c"): 1}
    for net in (read(first, second), read([first, second]), read(first.parent)):
        assert edges(net) == expected
    assert read(first.parent / "*.csv").layers == ("2010", "2011")
    assert read({"old": first, "new": second}).layers == ("old", "new")
    assert read({"old": first, "new": second}, layer=False).layers == ("old", "new")
    assert read(first, second, layer=False).weights.shape == (1, 3, 3)
    assert read(first, save("from,to\na,b\n", "x/2010.csv")).layers[1] == "x/2010"
    with pytest.raises(InputError, match="more than once"):
        read(first, first)


def test_undirected(save, edges):
    net = read(save("from,to,value\na,b,1\nb,a,2\nb,c,5\n"), undirected=True)
    assert edges(net) == {("a", "b"): 3, ("b", "a"): 3, ("b", "c"): 5, ("c", "b"): 5}
    assert "go both ways" in str(net)
    assert "Repeated rows summed: 1." in str(net)


def test_gephi_marks_undirected_rows(save, edges):
    text = "Source,Target,Type,Id,Weight\na,b,Undirected,0,2\nb,c,Directed,1,3\n"
    assert edges(read(save(text))) == {("a", "b"): 2, ("b", "a"): 2, ("b", "c"): 3}


def test_quoted_rows_are_checked_to_the_end(save):
    rows = [f'"n {i % 50}","m, {i % 7}","{i}.5"\n' for i in range(12_000)]
    text = 'from,to,value\n"m, 0","n 0",1\n' + "".join(rows)
    assert read(save(text)).weights.sum() == 1 + 12_000**2 / 2
    with pytest.raises(InputError, match=r"line 11002.*quotation mark"):
        read(save(text.replace('"10999.5"', '"10999"5')))


def test_a_small_file_needs_no_heavy_import(save):
    code = "import sys, mdsbm_jax; mdsbm_jax.read(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, save(PLAIN)], capture_output=True, check=True
    )
    assert not {b"jax", b"pandas", b"pyarrow", b"scipy"} & set(done.stdout.split())
