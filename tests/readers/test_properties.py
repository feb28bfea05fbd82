"""Any bytes give a network or a clear error, and tables read back as they were written."""

import csv
import io
import math
import os
import re
import warnings
from collections import defaultdict
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdsbm_jax import InputError, MdsbmWarning, read
from mdsbm_jax.network.edges import group_sums
from mdsbm_jax.readers.formats import delimited

EXAMPLES = int(os.environ.get("MDSBM_FUZZ_EXAMPLES", "100"))
quick = settings(max_examples=EXAMPLES, derandomize=True, database=None, deadline=None)


def saved(save, *args, **kwargs):
    stream = io.BytesIO()
    save(stream, *args, **kwargs)
    return stream.getvalue()


SEEDS = {
    "a.csv": b'title\n\nfrom,to,value,layer\n"a",b,1.5,x\nb,c,"1,200",y\nTotal,,3,\n',
    "b.csv": b"from,to,value\r\na,b,1.5\r\nb,c,2.25\r\nc,a,3\r\na,b,4e1\r\n",
    "m.csv": b";a;b;Total\na;0;1,5;1,5\nb;2;;2\nTotal;2;1,5;3,5\n",
    "a.edges": b"1 1 2 5\n1 2 3 1\n2 3 1 2\n",
    "a.net": b'*Vertices 2 1\n1 "a"\n*Arcs :1 "x"\n1 2 3\n*Edgeslist\n2: 1 2\n*Matrix :3\n1\n',
    "a.mpx": b"#TYPE\nmultiplex\n#LAYERS\nx,DIRECTED\n#EDGE ATTRIBUTES\nx,w,numeric\n"
    b"#ACTORS\nc\n#EDGES\na,b,x,2\nb,c,y\n",
    "a.graphml": b'<graphml><key id="w" attr.name="weight"/><graph edgedefault="directed"><node '
    b'id="a"/><node id="b"/><edge source="a" target="b"><data key="w">2</data></edge></graph>'
    b"</graphml>",
    "a.mtx": b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 1 2\n",
    "out.a": b"% bip posweighted\n% 2 2 2\n1 1 4\n2 1 3\n",
    "i.net": b'*Vertices 2\n0 "a"\n*Intra\n1 0 1 2\n*Multilayer\n1 0 2 1\n',
    "s.txt": b"# Undirected graph\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n",
    "a.gml": b'graph [ node [ id 1 label "a" ] node [ id 2 ] edge [ source 1 target 2 value 3 ] ]',
    "e.csv": b"to,from,,,\n,a,,b,\n,Estimate,MOE,Estimate,MOE\na,,,1,2\nb,3,1,,\n",
    "r.csv": b"from,to,value,sex\na,b,1,F\na,b,2 e,M\na,W,3,F\nb,a,4,F\n",
    "a.npy": saved(np.save, np.ones((2, 2))),
    "a.npz": saved(np.savez, weights=np.ones((2, 2)), nodes=["a", "b"]),
}
TOKENS = [
    *(bytes([byte]) for byte in b'\n\r\t ,;"#%*:-.01ae\0\xff\xe9'),
    *(b"", b"1e999", b"nan", b"9" * 30, b"Total", b"\xef\xbb\xbf", "²".encode(), b"\xc2\xa0"),
]


@st.composite
def damaged(draw, seed):
    data = seed
    for _ in range(draw(st.integers(1, 5))):
        start = draw(st.integers(0, len(data)))
        end = start + draw(st.sampled_from([0, 0, 1, 1, 2, 5, 12, 1000]))
        copied = st.integers(0, len(seed)).map(lambda i: seed[i : i + 9])
        patch = draw(st.sampled_from(TOKENS) | copied | st.binary(max_size=3))
        data = data[:start] + patch + data[end:]
    return data


def outcome(source):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MdsbmWarning)
        try:
            net = read(source)
        except InputError as error:
            return str(error)
    assert np.isfinite(net.weights).all()
    assert net.weights.min() >= 0
    assert net.n_edges > 0
    return net.nodes, net.layers, net.weights.tolist()


@pytest.mark.parametrize("name", SEEDS)
@quick
@given(data=st.data())
def test_any_bytes_give_a_network_or_an_error(name, tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(data.draw(damaged(SEEDS[name]) | st.binary(max_size=40)))
    result = outcome(path)
    assert isinstance(result, tuple) or name in result


@pytest.mark.parametrize("name", ["a.csv", "b.csv", "m.csv", "a.edges"])
@quick
@given(data=st.data())
def test_the_parser_of_large_files_reads_no_other_network(name, tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(data.draw(damaged(SEEDS[name])))
    small = outcome(path)
    with mock.patch.object(delimited, "LARGE", 0):
        large = outcome(path)
    assert small == large or isinstance(small, str) is isinstance(large, str) is True


names = st.text('ab0é,;"\t #=.', min_size=1, max_size=4).filter(
    lambda name: name == name.strip() and not re.match(r"#+\s", name)
)
weights = st.floats(1e-300, 1e300).filter(lambda weight: len(repr(weight)) > 8)


@quick
@given(st.lists(names, min_size=2, max_size=4, unique=True), st.sampled_from(",;\t"), st.data())
def test_tables_read_back_in_any_order(nodes, delimiter, data):
    row = st.tuples(st.permutations(nodes), weights, st.sampled_from("xy"))
    rows = [(*ends[:2], *rest) for ends, *rest in data.draw(st.lists(row, min_size=1, max_size=20))]
    results = []
    for order in (rows, data.draw(st.permutations(rows))):
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows([("from", "to", "flow", "layer"), *order])
        results.append(outcome(io.StringIO(text.getvalue())))
    assert results[0] == results[1]
    found_nodes, layers, tensor = results[0]
    parts = defaultdict(list)
    for source, target, weight, layer in rows:
        parts[layers.index(layer), found_nodes.index(source), found_nodes.index(target)].append(
            weight
        )
    assert np.count_nonzero(tensor) == len(parts)
    for (s, i, j), values in parts.items():
        assert tensor[s][i][j] == pytest.approx(math.fsum(values), rel=1e-14, abs=0)


KEYWORDS = ["Creator", "Version 1", "graph", "undirected", "Nodes: 3", "Source: x", "Note", "pre"]
words = st.lists(st.sampled_from([*KEYWORDS, "from", "to", "1", "a"]), min_size=1, max_size=3)


@quick
@given(
    st.lists(
        st.sampled_from(KEYWORDS) | st.text("abé '.", min_size=1).map("n{}n".format),
        min_size=4,
        max_size=4,
        unique=True,
    ),
    st.lists(st.tuples(st.integers(0, 7), words), max_size=3),
)
def test_an_edge_table_reads_the_same_whatever_its_names_and_comments(nodes, comments):
    pairs = [(0, 1), (1, 0), (1, 2), (2, 3), (3, 0), (0, 2)]
    rows = [f"{nodes[i]},{nodes[j]},{3**k}" for k, (i, j) in enumerate(pairs)]
    rows.insert(0, "source,target,weight")
    for at, comment in comments:
        rows.insert(at, "# " + " ".join(comment))
    found, _, (matrix,) = outcome(io.StringIO("\n".join(rows) + "\n"))
    weights = [matrix[found.index(nodes[i])][found.index(nodes[j])] for i, j in pairs]
    assert (weights, np.sum(matrix)) == ([1, 3, 9, 27, 81, 243], 364)


@quick
@given(st.lists(st.tuples(st.integers(0, 2), st.floats(0, 1e300)), min_size=1), st.randoms())
def test_sums_are_accurate_and_do_not_depend_on_order(pairs, random):
    sums = group_sums(*map(np.array, zip(*pairs, strict=True)), 3)
    exact = [math.fsum(value for group, value in pairs if group == g) for g in range(3)]
    assert sums.tolist() == pytest.approx(exact, rel=5e-16, abs=0)
    random.shuffle(pairs)
    assert np.array_equal(group_sums(*map(np.array, zip(*pairs, strict=True)), 3), sums)
