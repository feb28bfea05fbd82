"""GML, through networkx."""

import re

import networkx as nx

from mdsbm_jax.readers.formats.graphs import read_networkx
from mdsbm_jax.readers.pieces import File, Log, Options, Piece
from mdsbm_jax.readers.text.unpack import parsed_by_library


def read(file: File, options: Options, log: Log) -> list[Piece]:
    content = file.text.encode("ascii", "xmlcharrefreplace").decode()
    # Other programs repeat an edge without the mark that networkx asks for.
    if not re.search(r"(?m)^\s*multigraph\s+1", content):
        content = re.sub(r"(?m)^\s*multigraph\s+0", "", content)
        content = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", content, count=1)
    with parsed_by_library(file.origin, "GML"):
        graph = nx.parse_gml(content, label=None)
    return [read_networkx(graph, file.origin, options, log, "GML")]
