"""Where a message suggests an option, following it gives the network."""

import pytest

SQUARE = ",a,b,c\na,0,1,2\nb,3,0,4\n"
NAMED_TOTAL = ",a,b,Total\na,0,1,9\nb,2,0,8\nTotal,7,7,0\n"
TRIANGLE = ",a,b,c,d\na,,1,1,1\nb,,,1,1\nc,,,,1\nd,,,,\n"
GRAPHML = """<graphml><key id="k" attr.name="{}"/><graph {}><node id="a"/><node id="b"/>
<edge source="a" target="b"><data key="k">2</data></edge><edge source="b" target="a"/></graph>
</graphml>"""
DIRECTED = 'edgedefault="directed"'


@pytest.mark.parametrize(
    ("content", "options", "said", "followed", "size"),
    [
        ("from,to\na,b\n,c\n", "", "--where 'from!='", None, (2, 1, 1)),
        ("from,to,d\na,b,2024-01-02\nb,a,\n", "--layer d:year", "--where 'd!='", None, (2, 1, 1)),
        ("from;to;value\na;b;1.234\n", "", "--decimal ,", None, (2, 1, 1234)),
        ("from,to,value\na,b,1.234\n", "", "--decimal ,", None, (2, 1, 1234)),
        ("from,to,year\na,b,2010\n", "", "--no-weight", None, (2, 1, 1)),
        ("from,to,year\na,b,20\n", "", "--weight COLUMN", "--weight year", (2, 1, 20)),
        ("from,to,layer,layer id\na,b,x,y\n", "", "--no-layer", None, (2, 1, 1)),
        ("x,y\na,b\nb,a\n", "", "--source COLUMN", "--source x --target y", (2, 2, 2)),
        ("1,2,5\n2,3,6\n3,1,7\n", "", "--layout matrix", None, (3, 6, 19)),
        ("1,2,5\n2,3,6\n3,1,7\n", "", "--layout edges", None, (3, 3, 18)),
        (SQUARE, "", "--layout matrix", None, (3, 4, 10)),
        (SQUARE, "--layout matrix", "--drop-nodes c", None, (2, 2, 4)),
        (",x,y\na,0,1\nb,1,0\n", "", "--layout matrix", None, (4, 2, 2)),
        (TRIANGLE, "", "--undirected", None, (4, 12, 12)),
        ("from,to\na,b\nA,b\n", "", "--merge-nodes OLD=NEW", "--merge-nodes A=a", (2, 1, 2)),
        ("from,to,value\na,b,1\nb,a,2\na,Total,7\n", "", "--drop-nodes Total", None, (2, 2, 3)),
        ("from,to,value\na,b,1\nb,a,inf\n", "", "--na-values inf", None, (2, 1, 1)),
        ("from,to,value\na,b,1\nb,a,NaN\n", "", "--na-values NaN", None, (2, 1, 1)),
        ("from,to,value\na,b,1\nb,a,(D)\n", "", "--na-values '(D)'", None, (2, 1, 1)),
        ("*Vertices 2\n*Arcs\n1 2 3\n2 1 -1\n", "", "--na-values=-1", None, (2, 1, 3)),
        (NAMED_TOTAL, "", "--keep-nodes", "--keep-nodes a,b,Total", (3, 6, 34)),
        (GRAPHML.format("layer", DIRECTED), "", "--no-layer", "--no-layer --no-weight", (2, 2, 2)),
        (GRAPHML.format("km", DIRECTED), "", "--weight NAME", "--weight km", (2, 2, 3)),
        (GRAPHML.format("weight", ""), "", "--undirected", None, (2, 2, 6)),
        ("from,to\né,è\n".encode() + b"\xe9,a\n", "", "--encoding cp1252", None, (4, 2, 2)),
    ],
)
def test_following_the_advice(content, options, said, followed, size, save, inspect):
    path = save(content)
    first = inspect(path, options)
    assert said in (first.get("error") or " ".join(first["notes"]))
    assert inspect(path, f"{options} {followed or said}").get("size") == size
