"""Reads GraphML and Gephi's GEXF one element at a time, so a file is never held as a tree.

In GEXF, edges can differ in direction and kind, and weights can change in time.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn
from xml.parsers import expat

from mdsbm_jax.errors import InputError
from mdsbm_jax.readers.formats.attributed import EdgeList, GraphFile, Periods, as_number
from mdsbm_jax.readers.pieces import File, Log, Piece, ReadOptions

_NUMERIC = ("integer", "long", "float", "double", "bigdecimal")


@dataclass(slots=True)
class Element:
    tag: str  # without its namespace
    attributes: dict[str, str]
    line: int
    graph: dict[str, str]  # the attributes of the graphs around it, of which the innermost counts
    text: list[str] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)  # what a reader found in its children


def walk(file: File, kind: str, visit: Callable[[Element, list[Element]], None]) -> None:
    """Call `visit` as each element below the root ends, with the elements that enclose it."""
    body = bytes(file.data).lstrip()
    skipped = file.data[: len(file.data) - len(body)].count(b"\n")
    parser, around = expat.ParserCreate("utf-8"), list[Element]()

    def refuse(problem: str) -> NoReturn:
        raise InputError(f"{file.origin}, line {parser.CurrentLineNumber + skipped}: {problem}")

    def start(name: str, attributes: dict[str, str]) -> None:
        tag, graph = name.rpartition(":")[2], around[-1].graph if around else {}
        if not around and tag != kind.lower():
            spaces = " ".join(attributes.values()).upper()
            known = (other for other in ("XGMML", "SDMX", "KML", "SVG") if other in spaces)
            found = next(known, f"XML ({tag[:60]!r})")
            refuse(f"This is {found}, not {kind}. Export the network as {kind} or CSV.")
        graph = graph | attributes if tag == "graph" else graph
        around.append(Element(tag, attributes, parser.CurrentLineNumber + skipped, graph))

    def end(_: str) -> None:
        element = around.pop()
        if around:
            visit(element, around)

    def characters(text: str) -> None:
        if around[-1].text or not text.isspace():
            around[-1].text.append(text)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.buffer_text = characters, True
    parser.EntityDeclHandler = lambda *_: refuse(
        "The file declares XML entities, which can unpack to any size and are not read. Export it "
        "without them."
    )
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        refuse(f"The XML is truncated or damaged ({reason}). Export the file again.")


def read_graphml(file: File, options: ReadOptions, log: Log) -> list[Piece]:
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
                found.node_titles[key], found.node_defaults[title] = title, element.values.get("")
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


def read_gexf(file: File, options: ReadOptions, log: Log) -> list[Piece]:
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
            found.node_defaults[own.get("title", "")] = element.values.get("default")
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


def _with_kinds_as_layers(edges: EdgeList, options: ReadOptions) -> ReadOptions:
    """Make the edges' kinds the layers, unless the file or the user gives other layers."""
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
