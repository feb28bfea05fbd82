"""What GraphML, GEXF and GML share: nodes with ids and labels, and edges that name those ids."""

from contextlib import suppress
from typing import Any

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.naming import tidy
from mdsbm_jax.readers.formats.attributed import EdgeList, as_name, read_attributed
from mdsbm_jax.readers.pieces import Log, Options, Piece
from mdsbm_jax.readers.tables.labels import distinct


class GraphFile:
    """The graphs of one file. Each has ids of its own, and is a layer if there are several."""

    def __init__(self, origin: str, kind: str, labels: tuple[str, ...]) -> None:
        self.origin, self.kind, self.edges = origin, kind, EdgeList()
        self.graphs: list[str] = []  # the names of those that have ended
        self.node_titles: dict[str, str] = {}  # the names of attributes that go by an id
        self._labels = labels  # the attributes that can name the nodes, the best first
        self._numbers: dict[tuple[int, str], int] = {}  # for each graph and id that is mentioned
        self._nodes: dict[int, dict[str, Any]] = {}  # the attributes of those that are declared

    def _number(self, key: object) -> int:
        return self._numbers.setdefault((len(self.graphs), str(key)), len(self._numbers))

    def add_node(self, key: object, values: dict[str, Any], line: int) -> None:
        # GEXF's own programs accept a node that is declared twice, or not at all.
        repeated = self._number(key) in self._nodes and self.kind != "GEXF"
        if key is None or not str(key).strip() or repeated:
            raise InputError(f"{self.origin}, line {line}: Each node needs an id of its own.")
        self._nodes[self._number(key)] = values

    def add_edge(self, ends: list[Any], undirected: Any, values: dict[str, Any], line: int) -> None:
        if None in ends or "" in ends:
            raise InputError(f"{self.origin}, line {line}: Each edge needs a source and a target.")
        self.edges.add([self._number(end) for end in ends], undirected, values, line)

    def piece(self, options: Options, log: Log) -> Piece:
        edges, layers = self.edges, []
        if len(self.graphs) > 1:
            given = [name or str(i) for i, name in enumerate(self.graphs)]
            layers = list(distinct(given, range(len(given)), self.origin, log))
            names = dict(enumerate(layers))
            layer_of = [names.get(graph, "") for graph, _ in self._numbers]
            edges.layers = [layer_of[source] for source in edges.sources]
            log.note(f"{self.origin}: Each of its {count(len(layers), 'graph')} is a layer.")
        position: dict[str, int] = {}
        place = [position.setdefault(name, len(position)) for name in self._names(options, log)]
        for ends in (edges.sources, edges.targets):
            ends[:] = [place[number] for number in ends]
        return read_attributed(self.origin, self.kind, tuple(position), edges, options, log, layers)

    def _names(self, options: Options, log: Log) -> list[str]:
        """The name of each node in the order of their numbers: its label, or else its id."""
        found: dict[str, dict[int, str]] = {title: {} for title in self._labels}
        for number, values in self._nodes.items() if options.node_labels is None else ():
            for key, value in values.items():
                if (title := self.node_titles.get(key, key).casefold()) in found and value != "":
                    found[title][number] = as_name(value)
        labels = next(filter(None, found.values()), {})
        by_graph: dict[int, dict[str, str]] = {}
        for (graph, key), number in self._numbers.items():
            if number not in self._nodes and self.kind != "GEXF":
                pairs = zip(self.edges.sources, self.edges.targets, strict=True)
                row = next(row for row, pair in enumerate(pairs) if number in pair)
                raise InputError(
                    f"{self.origin}, line {self.edges.lines[row]}: The edge names {key!r}, but no "
                    "node of its graph has that id. Add the node, or correct the edge."
                )
            by_graph.setdefault(graph, {})[key] = labels.get(number) or tidy(key)
        graphs = (distinct(list(own.values()), own, self.origin, log) for own in by_graph.values())
        return [name for names in graphs for name in names]


def as_number(text: str) -> int | float | str:
    """The number that a text spells, or else the text, which is an error only if it is used."""
    if "_" not in text:  # which Python alone allows in a number
        with suppress(ValueError):
            return int(text) if text.lstrip("+-").isdigit() else float(text)
    return text
