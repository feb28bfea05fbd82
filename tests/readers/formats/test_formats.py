import networkx as nx
import pytest

from mdsbm_jax import InputError, MdsbmWarning, read

EDGES = "1 1 2 5.0\n1 2 1 1\n2 2 10 3\n"


def test_label_files_are_found_or_named(save, edges):
    path = save(EDGES, "x_multiplex.edges")
    assert edges(read(path)) == {("1", "1", "2"): 5, ("1", "2", "1"): 1, ("2", "2", "10"): 3}
    save("nodeID nodeLabel\n10 MatÃ©\n1 Korea,_South\n2 New York\n11 Alone\n", "x_nodes.txt")
    save("layerID layerLabel\n1 tea\n2 rice\n", "x_layers.txt")
    net = read(path)
    assert net.nodes == ("Korea,_South", "New York", "Maté", "Alone")
    assert edges(net)["rice", "New York", "Maté"] == 3
    assert read(path, node_labels=False).nodes == ("1", "2", "10")
    assert read(path, layer_labels=save("1,a b\n2,c\n", "l.csv")).layers == ("a b", "c")
    assert read(path, node_labels={1: "x", 2: "y", 10: "z"}).nodes == ("x", "y", "z")
    with pytest.raises(InputError, match="no label for the node '10'"):
        read(path, node_labels=save("1 a\n2 b\n", "short.txt"))
    with pytest.warns(MdsbmWarning, match="more than once"):
        assert read(path, node_labels=save("1 a\n2 a\n10 b\n", "n.txt")).nodes[0] == "a (1)"
    attributes = save("nodeID age office\n1 30 1\n2 30 1\n10 41 2\n", "people.txt")
    assert read(path, node_labels=attributes).nodes == ("1", "2", "10")


PAJEK = """% a comment
*Network test
*Vertices 4
1 "New York" 0.1 0.2 0.5
2 NA
3 "032"
*Arcs :1 "likes"
1 2 2.5 c Blue
*Edges :2 "knows"
2 3 4
*Arcs
1: 3 1 7
*Arcslist :3 "lists"
1 2 3
*Matrix :4 "grid"
0 0 0 9
0 0 0 0
0 0 0 0
0 0 0 0
*Partition colours
*Vertices 4
1
"""


def test_pajek(save, edges):
    net = read(save(PAJEK, "a.paj"))
    assert net.nodes == ("New York", "NA", "032", "4")
    assert edges(net) == {
        ("likes", "New York", "NA"): 2.5,
        ("likes", "032", "New York"): 7,
        ("knows", "NA", "032"): 4,
        ("knows", "032", "NA"): 4,
        ("lists", "New York", "NA"): 1,
        ("lists", "New York", "032"): 1,
        ("grid", "New York", "4"): 9,
    }
    assert "go both ways" in str(net)


MULTINET = """-- a comment
#TYPE multiplex
#LAYERS
work,UNDIRECTED
advice,DIRECTED
unused,DIRECTED
#EDGE ATTRIBUTES
advice,topic,STRING
advice,hours,NUMERIC
#ACTORS
Alone
#EDGES
a,b,work
a,b,advice,tax,2.5
"""


def test_multinet(save, edges):
    net = read(save(MULTINET, "a.mpx"))
    assert (net.nodes, net.layers) == (("a", "Alone", "b"), ("work", "advice", "unused"))
    assert edges(net) == {("work", "a", "b"): 1, ("work", "b", "a"): 1, ("advice", "a", "b"): 2.5}
    multilayer = "#TYPE\nmultilayer\n#LAYERS\nx,DIRECTED\nx,y,DIRECTED\n#EDGES\na,x,b,x\na,x,b,y\n"
    with pytest.warns(MdsbmWarning, match="1 edge between different layers"):
        assert edges(read(save(multilayer, "b.mpx"))) == {("a", "b"): 1}


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize(
    ("write", "name"), [(nx.write_graphml, "g.graphml"), (nx.write_pajek, "g.net")]
)
def test_files_written_by_networkx(kind, write, name, tmp_path):
    graph = kind()
    graph.add_weighted_edges_from([("a b", "NA", 1.5), ("NA", "é", 2), ("NA", "é", 4.0)])
    graph.add_node("alone")
    write(graph, tmp_path / name)
    net = read(tmp_path / name)
    assert (net.weights[0] == nx.to_numpy_array(graph, net.nodes)).all()
    assert len(net.nodes) == 4


GRAPHML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d0" for="node" attr.name="label"/>
<key id="d1" for="edge" attr.name="weight"><default>3</default></key>
<graph edgedefault="directed">
<edge source="n0" target="n1" directed="false"/>
<node id="n0"><data key="d0">é &amp; f</data></node><node id="n1"/><node id="n2"/>
<edge source="n1" target="n2"><data key="d1">0.5</data></edge>
</graph></graphml>
"""


def test_graphml(save, edges):
    net = read(save(GRAPHML, "g.xml", "latin-1"))
    assert edges(net) == {("é & f", "n1"): 3, ("n1", "é & f"): 3, ("n1", "n2"): 0.5}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.net", "*Vertices 2\n*Arcs\n1 3 1\n", "line 3.*from 1 to 2"),
        ("a.net", "*Vertices 2\n*Arcs\n1 2 -1\n", "line 3.*negative"),
        ("a.net", "*Vertices 2\n*Arcs\n1 2 1,5\n", "line 3.*decimal mark"),
        ("a.net", "*Vertices 2\n*Arcs\n1 2 3\n2 1", "line 4.*truncated"),
        ("a.net", "*Vertices 2\n*Matrix\n0 1\n1", "line 2.*truncated"),
        ("a.net", "*Vertices 99999999999\n", "line 1.*99,999,999,999 nodes.*needs"),
        ("a.net", "*Arcs\n1 2\n", "line 1.*Vertices"),
        ("a.mpx", MULTINET.replace("2.5", "x"), "line 14.*not a number"),
        ("a.mpx", MULTINET[:-5], "line 14.*actor,actor,layer,topic,hours"),
        ("a.mpx", "#EDGES\na,b,x,5\n", "line 2.*EDGE ATTRIBUTES"),
        ("a.graphml", GRAPHML[:-30], "line 8.*truncated"),
        ("a.graphml", GRAPHML.replace("0.5", "-1"), "line 8.*negative"),
        ("a.graphml", GRAPHML.replace('t="n2"', 't="n9"'), "line 8.*'n9'"),
        ("a.graphml", GRAPHML.replace('"weight"', '"length"'), "'length'.*--weight"),
        ("a.graphml", '<!DOCTYPE g [<!ENTITY a "aa">]><graphml/>', "entities"),
        (
            "a.xml",
            '<?xml version="1.0"?><graph xmlns="http://www.cs.rpi.edu/XGMML"/>',
            "XGMML, not GraphML",
        ),
    ],
)
def test_bad_files(name, text, message, save):
    with pytest.raises(InputError, match=message):
        read(save(text, name))
