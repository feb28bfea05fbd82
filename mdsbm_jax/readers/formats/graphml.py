"""GraphML, with one file for each layer, or with an edge attribute that names the layer."""

from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.naming import quoted, tidy
from mdsbm_jax.readers.formats.attributed import AttributedEdge, read_attributed
from mdsbm_jax.readers.pieces import File, Log, Options, Piece
from mdsbm_jax.readers.tables.labels import distinct

_LABELS = ("name", "label", "v_name")


@dataclass
class _Element:
    """A key, a graph, a node or an edge."""

    attributes: dict[str, str]
    place: str
    graph: "_Element | None" = None
    edgedefault: str = ""  # of the innermost graph around it that has one
    data: dict[str, str] = field(default_factory=dict)  # by the id of the key


class _Document:
    """The elements that matter, with their lines, which a tree of XML would not keep."""

    def __init__(self, data: bytes, origin: str) -> None:
        self.origin = origin
        self.found: dict[str, list[_Element]] = {t: [] for t in ("key", "graph", "node", "edge")}
        self._open: list[tuple[str, _Element]] = []
        self._text: list[str] = []
        self._graph: _Element | None = None
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = self._refuse_entity
        body = data.lstrip()
        self._skipped = data.count(b"\n", 0, len(data) - len(body))
        try:
            parser.Parse(body, True)
        except expat.ExpatError as error:
            raise InputError(
                f"{origin}, line {error.lineno + self._skipped}: The XML is truncated or damaged "
                f"({expat.ErrorString(error.code)}). Export the file again."
            ) from None

    def _place(self) -> str:
        return f"{self.origin}, line {self._parser.CurrentLineNumber + self._skipped}"

    def _refuse_entity(self, *_: object) -> NoReturn:
        raise InputError(
            f"{self._place()}: The file declares XML entities, which can unpack to any size and "
            "are not read. Export it without them."
        )

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if not self._open and tag != "graphml":
            raise InputError(
                f"{self._place()}: This is {_kind_of_xml(tag, attributes)}, not GraphML. Export "
                "the network as GraphML or CSV."
            )
        if tag == "hyperedge":
            raise InputError(f"{self._place()}: A hyperedge cannot be read. Replace it by edges.")
        parent, outer = self._open[-1] if self._open else ("", _Element({}, ""))
        if parent == "NodeLabel":  # whose text comes before the elements that place it
            outer.data.setdefault("", "".join(self._text).strip())
        edgedefault = attributes.get("edgedefault", outer.edgedefault).lower()
        element = _Element(attributes, self._place(), self._graph, edgedefault)
        if tag in self.found and parent in ("graphml", "graph", "node", "edge"):
            if tag == "graph" and parent == "graphml":
                self._graph = element
            if tag != "graph" or parent == "graphml":  # a nested graph is a group of nodes
                self.found[tag].append(element)
        self._open.append((tag, element))
        self._text.clear()

    def _end(self, _: str) -> None:
        tag, element = self._open.pop()
        if tag in ("data", "default") and self._open:
            self._open[-1][1].data[element.attributes.get("key", "")] = "".join(self._text).strip()
        elif tag == "NodeLabel":  # where yEd keeps a node's name
            for _, node in [entry for entry in self._open[-5:] if entry[0] == "node"][-1:]:
                label = element.data.get("", "".join(self._text).strip())
                node.data["label"] = node.data.get("label") or label
        self._text.clear()

    def values(self, tag: str) -> list[dict[str, str]]:
        """The data of each node or edge, by the names of the keys, with their defaults."""
        keys = [
            key for key in self.found["key"] if key.attributes.get("for", "all") in (tag, "all")
        ]
        names, defaults = {}, {}
        for key in keys:
            own = key.attributes.get("id", "")
            names[own] = key.attributes.get("attr.name", own)
            if "" in key.data:
                defaults[names[own]] = key.data[""]
        return [
            defaults | {names.get(key, key): value for key, value in element.data.items()}
            for element in self.found[tag]
        ]


def _kind_of_xml(tag: str, attributes: dict[str, str]) -> str:
    spaces = " ".join(attributes.values()).upper()
    known = [name for name in ("XGMML", "SDMX", "KML", "SVG") if name in spaces]
    return known[0] if known else f"XML ({quoted([tag])})"


def read(file: File, options: Options, log: Log) -> list[Piece]:
    origin = file.origin
    document = _Document(bytes(file.data), origin)
    graphs = document.found["graph"]
    layers = [graph.attributes.get("id") or str(i) for i, graph in enumerate(graphs)]
    layers = list(distinct(layers, range(len(layers)), origin, log)) if len(layers) > 1 else []
    layer_of = {id(graph): layer for graph, layer in zip(graphs, layers, strict=False)}
    nodes, index = _nodes(document, options, log)
    edges = []
    for edge, values in zip(document.found["edge"], document.values("edge"), strict=True):
        ends = []
        for end in ("source", "target"):
            key = edge.attributes.get(end)
            if (id(edge.graph), key) not in index:
                raise InputError(
                    f"{edge.place}: The edge's {end} is {key!r}, but no node of its graph has "
                    "that id. Add the node, or correct the edge."
                )
            ends.append(index[id(edge.graph), key])
        directed = edge.attributes.get("directed", str(edge.edgedefault != "undirected"))
        undirected = directed.lower() in ("false", "0")
        layer = layer_of.get(id(edge.graph), "")
        edges.append(AttributedEdge(ends[0], ends[1], undirected, values, edge.place, layer))
    if any("edgedefault" not in graph.attributes for graph in graphs):
        log.doubt(
            f"{origin}: The graph has no edgedefault, and was read as directed. If its edges go "
            "both ways, pass undirected=True (--undirected)."
        )
    if layers:
        log.note(f"{origin}: Each of its {count(len(layers), 'graph')} is a layer.")
    return [read_attributed(origin, "GraphML", nodes, edges, options, log, layers)]


def _nodes(
    document: _Document, options: Options, log: Log
) -> tuple[tuple[str, ...], dict[tuple[int, str | None], int]]:
    """The names, and the position among them of each graph's ids."""
    elements, values = document.found["node"], document.values("node")
    folded = [{key.casefold(): tidy(value) for key, value in own.items()} for own in values]
    key = next((key for key in _LABELS if any(own.get(key) for own in folded)), "")
    by_graph: dict[int, dict[str, str]] = {}
    for node, own in zip(elements, folded, strict=True):
        labels = by_graph.setdefault(id(node.graph), {})
        own_id = node.attributes.get("id", "")
        if not own_id.strip() or own_id in labels:
            raise InputError(f"{node.place}: Each node needs an id of its own.")
        labels[own_id] = (key and options.node_labels is None and own.get(key)) or tidy(own_id)
    position: dict[str, int] = {}
    index: dict[tuple[int, str | None], int] = {}
    for graph, labels in by_graph.items():
        names = distinct(list(labels.values()), labels, document.origin, log)
        for own_id, name in zip(labels, names, strict=True):
            index[graph, own_id] = position.setdefault(name, len(position))
    return tuple(position), index
