"""Gephi's GEXF, in which edges can differ in direction and kind, and weights can change in time."""

from dataclasses import replace

from mdsbm_jax.readers.formats.attributed import EdgeList, Periods
from mdsbm_jax.readers.formats.graph_file import GraphFile, as_number
from mdsbm_jax.readers.formats.xml_elements import Element, walk
from mdsbm_jax.readers.pieces import File, Log, Options, Piece

_NUMERIC = ("integer", "long", "float", "double", "bigdecimal")


def read_gexf(file: File, options: Options, log: Log) -> list[Piece]:
    found = GraphFile(file.origin, "GEXF", ("label", "name"))
    edges, numeric = found.edges, set[str]()

    def visit(element: Element, around: list[Element]) -> None:
        tag, own, parent = element.tag, element.attributes, around[-1]
        if tag == "attvalue" and len(around) > 1:
            key, value, owner = own.get("for", own.get("id", "")), own.get("value", ""), around[-2]
            cell = as_number(value) if key in numeric and owner.tag == "edge" else value
            owner.values.setdefault(key, Periods())[_period(own)] = cell
        elif tag == "default":
            parent.values[tag] = "".join(element.text).strip()
        elif tag == "attribute" and parent.attributes.get("class") == "edge":
            key, default = own.get("id", ""), element.values.get("default")
            title = own.get("title", key)
            if own.get("type") in _NUMERIC:
                numeric.add(key)
                default = default and as_number(default)
            edges.declare(key, "weight" if title.casefold() == "weight" else title, default)
        elif tag == "attribute":
            found.node_titles[own.get("id", "")] = own.get("title", "")
        elif tag == "node":
            label = {"label": own["label"]} if "label" in own else {}
            found.add_node(own.get("id"), element.values | label, element.line)
        elif tag == "edge":
            _add_edge(found, element)
        elif tag == "graph":
            found.graphs.append(_period(own))

    walk(file, "GEXF", visit)
    if "weight" in edges.names():
        edges.defaults.setdefault("weight", 1)  # the format's default, which Gephi leaves out
    weights = edges.column("weight")
    plain = ((weights[row], value) for row, value in edges.given.get("weight", {}).items())
    if any(a is not b and a != b and not isinstance(a, Periods) for a, b in plain):
        log.doubt(f"{file.origin}: Some edges have two weights. The one in attvalues was taken.")
    return [found.piece(_with_kinds_as_layers(edges, options), log)]


def _with_kinds_as_layers(edges: EdgeList, options: Options) -> Options:
    """The format keeps edges of different kinds apart, so they are layers unless others are."""
    kinds = edges.given.get("kind", {})
    if "kind" in edges.titles or len({str(kinds.get(i)) for i in range(len(edges.sources))}) < 2:
        return options
    edges.defaults["kind"] = "no kind"
    has_layers = options.layer is not None or "layer" in map(str.casefold, edges.names())
    return options if has_layers else replace(options, layer="kind")


def _add_edge(found: GraphFile, edge: Element) -> None:
    own = edge.attributes
    direction = edge.graph.get("defaultedgetype", "undirected")
    if own.get("type", "").lower() in ("directed", "undirected", "mutual"):
        direction = own.pop("type")  # networkx also writes a user's own attribute of that name
    own.pop("id", None)
    ends = [own.pop("source", None), own.pop("target", None)]
    weight = {"weight": as_number(own["weight"])} if "weight" in own else {}
    values = {key: cell[""] if list(cell) == [""] else cell for key, cell in edge.values.items()}
    found.add_edge(ends, direction.lower() != "directed", own | weight | values, edge.line)


def _period(attributes: dict[str, str]) -> str:
    """The time to which an element applies, or an empty name if it always does."""
    ends = [attributes.get(key, attributes.get(key + "open", "...")) for key in ("start", "end")]
    return attributes.get("timestamp", "") if ends == ["...", "..."] else " to ".join(ends)
