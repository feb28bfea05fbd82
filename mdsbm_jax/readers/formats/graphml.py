"""GraphML, with one file or graph for each layer, or an edge attribute that names the layer."""

from mdsbm_jax.errors import InputError
from mdsbm_jax.readers.formats.graph_file import GraphFile
from mdsbm_jax.readers.formats.xml_elements import Element, walk
from mdsbm_jax.readers.pieces import File, Log, Options, Piece


def read_graphml(file: File, options: Options, log: Log) -> list[Piece]:
    found = GraphFile(file.origin, "GraphML", ("name", "label", "v_name"))

    def visit(element: Element, around: list[Element]) -> None:
        tag, own, parent = element.tag, element.attributes, around[-1]
        if tag in ("data", "default"):
            parent.values[own.get("key", "")] = "".join(element.text).strip()
        elif tag == "NodeLabel":  # where yEd keeps a node's name
            for node in [outer for outer in around[-5:] if outer.tag == "node"][-1:]:
                node.values["label"] = node.values.get("label") or "".join(element.text).strip()
        elif parent.tag not in ("graphml", "graph", "node", "edge"):
            return  # it belongs to another program's data
        elif tag == "key":
            key, title = own.get("id", ""), own.get("attr.name", own.get("id", ""))
            if own.get("for", "all") in ("node", "all"):
                found.node_titles[key] = title
            if own.get("for", "all") in ("edge", "all"):
                found.edges.declare(key, title, element.values.get(""))
        elif tag == "node":
            found.add_node(own.get("id"), element.values, element.line)
        elif tag == "edge":
            default = element.graph.get("edgedefault", "").lower() != "undirected"
            undirected = own.get("directed", str(default)).lower() in ("false", "0")
            ends = [own.get("source"), own.get("target")]
            found.add_edge(ends, undirected, element.values, element.line)
        elif tag == "hyperedge":
            place = f"{file.origin}, line {element.line}"
            raise InputError(f"{place}: A hyperedge cannot be read. Replace it by edges.")
        elif tag == "graph" and parent.tag == "graphml":  # a nested graph is a group of nodes
            found.graphs.append(own.get("id", ""))
            if "edgedefault" not in own:
                log.doubt(
                    f"{file.origin}: The graph has no edgedefault, and was read as directed. If "
                    "its edges go both ways, pass undirected=True (--undirected)."
                )

    walk(file, "GraphML", visit)
    return [found.piece(options, log)]
