"""A format is recognised by firm marks, which no table has by chance, and in linear time."""

import random
from pathlib import Path

import pytest

from mdsbm_jax import InputError, read
from mdsbm_jax.readers.formats import catalogue
from mdsbm_jax.readers.pieces import File

CASES = Path(__file__).parents[1] / "cases"

# Words with which other formats start.
NAMES = [
    *("Creator", "creator_from", "Version", "graph", "digraph", "strict", "node", "edge", "DL"),
    *("n", "NC", "format", "c", "p", "max", "PK", "content.xml", "a.npy", "PAR1", "$FL2", "GIF89a"),
    *("*Vertices", "*links", "*Network", "LEDA.GRAPH", "MATLAB", "<html>", "<gexf", "RDA2", "sym"),
    *("mustard", "MatrixMarket", "TYPE", "multiplex", "nodedef", "(tlp", "{", "[", "X"),
]
COMMENTS = [
    *("# Undirected network of meetings", "# Directed graph: x.txt", "# Undirected graph"),
    *("# Nodes: 3 Edges: 2", "# TYPE", "# TYPE multiplex", "# LAYERS", "# ACTORS", "# EDGES"),
    *("% sym", "% bip unweighted", "% asym links between files", "% MatrixMarket matrix of x"),
    *("# graph [", "# *Vertices 3", "# <?xml", "# " + "ustar " * 60, "% PDF-1.4"),
]


@pytest.mark.parametrize(
    ("name", "options", "size"),
    [
        ("undirected_comment.csv", "", (3, 2, 4)),
        ("snap_mentions_undirected.txt", "", (3, 2, 2)),
        ("creators.csv", "--source 1 --target 2 --weight 3", (40, 40, 820)),
    ],
)
def test_the_cases(name, options, size, inspect):
    found = inspect(CASES / name, options)
    assert (found["size"], found["warnings"]) == (size, [])


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
@pytest.mark.parametrize("separator", ",;\t ")
def test_an_edge_table_reads_the_same_whatever_its_names_and_comments(separator, save, edges):
    rng = random.Random(separator)
    for _ in range(100):
        source, target, weight = rng.sample(NAMES, 3)
        a, b, c = rng.sample(sorted(set(NAMES) - {source, target, weight}), 3)
        rows = [(source, target, weight), (a, b, "1"), (a, b, "2"), (b, c, "5"), (c, b, "7")]
        lines = [*rng.sample(COMMENTS, rng.randrange(4)), *map(separator.join, rows)]
        path = save("\n".join(lines) + "\n", rng.choice(["net.csv", "net.txt"]))
        net = read(path, source=source, target=target, weight=weight)
        assert edges(net) == {(a, b): 3, (b, c): 5, (c, b): 7}, lines


def recognised(text):
    try:
        return catalogue._text_format(File("net", text.encode())).reader.partition(".read_")[2]
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("separator", ",\t")
def test_no_two_names_make_a_table_without_a_header_another_format(separator):
    for source in NAMES:
        for target in NAMES:
            text = f"{source}{separator}{target}{separator}5\n{target}{separator}a{separator}2\n"
            assert recognised(text) == "delimited", text


@pytest.mark.parametrize(
    ("text", "module"),
    [
        ("# Undirected graph (x): y\n\n# Nodes: 2 Edges: 1\n0 1\n", "snap"),
        ("# Undirected graph\n# FromNodeId\tToNodeId\n0\t1\n", "snap"),
        ("# Undirected graph\n0 1\n", "delimited"),
        ("# Undirected graph\n# Nodes: 2 Edges: 1\n0,1\n", "delimited"),
        ("% sym links\n1 2\n", "delimited"),
        ("% MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n", "matrix_market"),
        ("% x\n*Network a\n% y\n*vertices 2\n", "pajek"),
        ("-- x\n#TYPE\nmultiplex\n#EDGES\na,b,x\n", "multinet"),
        ("#LAYERS\nx,UNDIRECTED\n#EDGES\na,b,x\n", "multinet"),
        ("#ACTORS\na\n#EDGES\na,b,x\n", "multinet"),
        ('Creator "x"\ngraph\n[\n  node\n', "gml"),
    ],
)
def test_firm_marks(text, module):
    assert recognised(text) == module


@pytest.mark.parametrize("start", ["", "graph", "*Network ", "c", "Creator ", "<?xml ?>"])
def test_long_repetitions_end(start):
    """A pattern that backtracks would take hours over any of these."""
    for unit in (" ", "\n", "# x\n", "creator1,", "Version 1 ", "c\n", "<!-- -->", "% \n"):
        assert recognised(start + unit * 8000 + "=") in ("delimited", "graphml")


@pytest.mark.parametrize("comment", ["", "/* Created by igraph */\n", "// x\n"])
def test_a_dot_file_is_refused_by_name(comment):
    assert "Graphviz DOT" in recognised(comment + "digraph {\n  0 -> 1;\n}\n")
