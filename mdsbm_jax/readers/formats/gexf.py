"""Gephi's GEXF, through networkx."""

import io
import re
from xml.etree import ElementTree

import networkx as nx

from mdsbm_jax.errors import InputError
from mdsbm_jax.readers.formats.graphs import read_networkx
from mdsbm_jax.readers.pieces import File, Log, Options, Piece
from mdsbm_jax.readers.text.unpack import parsed_by_library

_NAMESPACE = "{http://www.gexf.net/1.2draft}"  # which every release of networkx reads


def read(file: File, options: Options, log: Log) -> list[Piece]:
    if b"<!ENTITY" in file.data:
        raise InputError(f"{file.origin}: XML entities are not read. Export it without them.")
    with parsed_by_library(file.origin, "GEXF"):
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", file.text))
        _normalise(root)
        graph = nx.read_gexf(io.BytesIO(ElementTree.tostring(root)))
    for *_, data in graph.edges(data=True):
        data.pop("id", None)
    return [read_networkx(graph, file.origin, options, log, "GEXF")]


def _normalise(root: ElementTree.Element) -> None:
    """Put any version in the form that networkx reads whole: it refuses a mix of directions."""
    for element in list(root.iter()):
        tag = element.tag.rpartition("}")[2]
        element.tag = _NAMESPACE + tag
    for graph in root.iterfind(_NAMESPACE + "graph"):
        default = graph.get("defaultedgetype", "undirected")
        kinds = {edge.get("type", default) for edge in graph.iter(_NAMESPACE + "edge")}
        mixed = "directed" in kinds and len(kinds) > 1
        graph.set("defaultedgetype", "directed" if "directed" in kinds else "undirected")
        edges = list(graph.iter(_NAMESPACE + "edge"))
        weighted = any("weight" in edge.attrib for edge in edges)
        for number, edge in enumerate(edges):
            if weighted:
                edge.attrib.setdefault("weight", "1")  # the format's default, which Gephi omits
            edge.set("id", str(number))
            if edge.attrib.pop("type", default) != "directed" and mixed:
                edge.set("type", "mutual")
