"""Turns edges with named attributes, as in GraphML, GML, multinet and networkx, into a piece."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import islice, permutations
from typing import Any

import numpy as np

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.naming import JOINT, natural_order, quoted, tidy
from mdsbm_jax.readers.pieces import Columns, Log, Piece, ReadOptions, flag, listed
from mdsbm_jax.readers.tables.labels import distinct
from mdsbm_jax.readers.tables.numbers import mostly_numbers
from mdsbm_jax.readers.tables.roles import WEIGHTS, matching
from mdsbm_jax.readers.tables.table import as_cell, text
from mdsbm_jax.readers.tables.weights import StrictWeights

_NOT_WEIGHTS = ("id", "key", "networkx_key", "edge id", "suid", "label", "name", "kind", "layer")
_TIMES = ("start", "end", "startopen", "endopen", "timestamp")


class Periods(dict[str, Any]):
    """The values of an attribute that changes in time, by the names of their periods."""


class EdgeList:
    """Collects edges as they are read. It holds them by column, which takes far less memory."""

    def __init__(self) -> None:
        self.sources: list[int] = []
        self.targets: list[int] = []
        self.undirected: list[bool] = []
        self.lines = array("q")  # for messages, or 0 where the source has no lines
        self.layers: list[str] = []  # of each edge, where the format has layers of its own
        self.given: dict[Any, dict[int, Any]] = defaultdict(dict)  # each attribute, by row
        self.titles: dict[Any, str] = {}  # the names of attributes that go by an id
        self.defaults: dict[Any, Any] = {}  # by name

    def add(self, ends: Sequence[int], undirected: bool, attributes: Any, line: int = 0) -> None:
        row = len(self.sources)
        for key, value in attributes.items():
            self.given[key][row] = value
        self.sources.append(ends[0])
        self.targets.append(ends[1])
        self.undirected.append(undirected)
        self.lines.append(line)

    def declare(self, key: str, title: str, default: object) -> None:
        self.titles[key] = title
        if default is not None:
            self.defaults[title] = default

    def names(self) -> list[Any]:
        """The names of the attributes that any edge has."""
        return list(dict.fromkeys([*self.defaults, *(self.titles.get(k, k) for k in self.given)]))

    def column(self, name: object) -> dict[int, Any]:
        """An attribute's values by row. A declared attribute overrides a plain one of its name."""
        keys = [key for key in self.given if self.titles.get(key, key) == name]
        parts = [self.given[key] for key in sorted(keys, key=self.titles.__contains__)]
        if name in self.defaults and max(map(len, parts), default=0) < len(self.sources):
            parts.insert(0, dict.fromkeys(range(len(self.sources)), self.defaults[name]))
        return parts[0] if len(parts) == 1 else {k: v for part in parts for k, v in part.items()}


def read_attributed(
    origin: str,
    kind: str,
    nodes: tuple[str, ...],
    edges: EdgeList,
    options: ReadOptions,
    log: Log,
    declared_layers: Sequence[str] = (),
    declared_numbers: Sequence[str] | None = None,
) -> Piece:
    """Make a piece from edges. The options `weight` and `layer` name their attributes."""
    options.refuse(origin, kind, "source", "target", "where", "columns_send", "layout")
    keys = edges.names()
    layer_keys = _named(keys, options.layer, "layer", origin) if edges.sources else []
    time = _named(keys, options.time_column, "time", origin)
    if options.layer is None and not declared_layers:
        layer_keys = [key for key in keys if str(key).casefold() == "layer" and [key] != time][:1]
    weight_keys = _named(keys, options.weight, "weight", origin) if edges.sources else []
    if options.weight is None:
        free = [key for key in keys if key not in layer_keys + time]
        weight_keys = _weight(free, edges, origin, declared_numbers)

    def place(row: int) -> str:
        ends = f"edge {nodes[edges.sources[row]]!r} to {nodes[edges.targets[row]]!r}"
        return f"{origin}, line {edges.lines[row]}" if edges.lines[row] else f"{origin}, {ends}"

    own = edges.layers or [""] * len(edges.sources)
    parts = [_layer_parts(len(own), key, edges.column(key), place) for key in time + layer_keys]
    own = list(map(cache(_joined), *parts[: len(time)], own, *parts[len(time) :]))
    columns = {key: edges.column(key) for key in weight_keys}
    # A layer in which no edge has a weight is an unweighted layer.
    weighted = set(own) if len(columns) > 1 else {own[row] for c in columns.values() for row in c}
    timed = any(len(_by_period(cell)) > 1 for c in columns.values() for cell in c.values())
    rows, names, weights = array("q"), [], array("d")
    strict, lacking, spelled = StrictWeights(options), 0, cache(_joined)
    for key, column in columns.items() or [(None, {})]:
        suffix = str(key) if len(columns) > 1 else ""
        for row, name in enumerate(own):
            given = bool(suffix) or row in column
            lacking += not given and name in weighted
            for period, cell in _by_period(column.get(row)).items():
                when = (period or "always") if timed and options.layer is not False else ""
                rows.append(row)
                names.append(spelled(name, when, suffix))
                weights.append(strict(cell, partial(place, row)) if given else 1.0)
    if timed:
        outcome = "were summed" if options.layer is False else "each have a layer"
        log.note(f"{origin}: The weights change in time, and their periods {outcome}.")
    if lacking:
        log.doubt(
            f"{origin}: {quoted(weight_keys)} is not given for {count(lacking, 'edge')}, each of "
            "which counts as 1. Give them a weight, or count every edge as 1 with weight=False "
            "(--no-weight)."
        )
    plain = len(weight_keys) < 2 and not parts and not timed
    layers = tuple(dict.fromkeys([*(declared_layers if plain else ()), *natural_order(set(names))]))
    source, target, undirected = (
        np.array(column, dtype=np.int32)[np.asarray(rows)]
        for column in (edges.sources, edges.targets, edges.undirected)
    )
    kind += f": weight {quoted(weight_keys)}" if weight_keys else ": no weight, so each edge is 1"
    if weight_keys and (unweighted := natural_order(set(own) - weighted)):
        kind += f", but 1 for each edge of {quoted(unweighted)}"
    unused = [key for key in keys if key not in weight_keys + layer_keys + time]
    for role, named in ("time", time), ("layer", layer_keys), ("not used:", unused):
        kind += f"; {role} {quoted(named)}" if named else ""
    layer = places(names, layers)
    found = Edges(nodes, layers or ("",), layer, source, target, np.array(weights))
    both = undirected.astype(bool)
    return Piece(origin, kind, found, undirected=both, attributed=True, fault=strict.fault)


def keep_one_edge_per_pair(piece: Piece, log: Log) -> None:
    """Keep only the last edge of each pair, for a format that has no parallel edges."""
    edges, both = piece.edges, piece.undirected
    assert both is not None
    turned = both & (edges.source > edges.target)
    low, high = (np.where(turned, *ends) for ends in permutations((edges.target, edges.source)))
    pairs = (edges.layer.astype(np.int64) * len(edges.nodes) + low) * len(edges.nodes) + high
    order = np.argsort(pairs, kind="stable")
    again = np.flatnonzero(np.diff(pairs[order]) == 0)
    if not len(again):
        return
    earlier, later = order[again], order[again + 1]
    agree = np.array_equal(edges.weight[earlier], edges.weight[later], equal_nan=True)
    (log.note if agree else log.doubt)(
        f"{piece.origin}: The format has one edge for each pair, so "
        f"{count(len(again), 'repeated edge')} went unused"
        + ("." if agree else ". Their weights differ, and the last was taken.")
    )
    kept = np.ones(len(pairs), dtype=bool)
    kept[earlier] = False
    piece.keep_edges(kept)


def _by_period(cell: object) -> Mapping[str, Any]:
    return cell if isinstance(cell, Periods) else {"": cell}


def _joined(*parts: str) -> str:
    return JOINT.join(filter(None, parts))


def _last(cell: object) -> object:
    return [*_by_period(cell).values()][-1]


def as_name(cell: object) -> str:
    """An attribute's value as a name. One that changes in time gives its last value."""
    return tidy(text(as_cell(_last(cell))))


def _layer_parts(
    n_edges: int, key: object, column: dict[int, Any], place: Callable[[int], str]
) -> list[str]:
    """Return the part of each edge's layer that one attribute gives."""
    found: list[str] = []
    for row in range(n_edges):
        parts = {as_name(cell) for cell in _by_period(column.get(row)).values()}
        if len(parts) > 1 or "" in parts:
            raise InputError(
                f"{place(row)}: The edge has {'no' if '' in parts else 'more than one'} "
                f"{quoted([key])}, so its layer is unknown. Give it one, or pass layer=False "
                "(--no-layer)."
            )
        found += parts
    return found


def _named(keys: list[Any], wanted: Columns, option: str, origin: str) -> list[Any]:
    titles, found = [str(key) for key in keys], []
    for name in listed(wanted):
        for part in [name] if matching(titles, name) else str(name).split(","):
            if not (matches := matching(titles, part)):
                raise InputError(
                    f"{origin}: No edge has the attribute {str(part)!r} for {flag(option)}. "
                    f"The attributes are: {quoted(titles) or 'none'}."
                )
            found.append(keys[matches[0]])
    return list(dict.fromkeys(found))


def _weight(
    keys: list[Any], edges: EdgeList, origin: str, declared: Sequence[str] | None
) -> list[Any]:
    if standard := [key for key in keys if str(key).casefold() == "weight"]:
        return standard[:1]
    if declared is not None and len(declared) < 2:  # the format says which attributes are numbers
        return [key for key in keys if key in declared]
    numeric = []
    for key in (key for key in keys[:100] if str(key).casefold() not in _NOT_WEIGHTS + _TIMES):
        cells = islice(edges.column(key).values(), 200)
        if mostly_numbers(as_cell(value) for cell in cells for value in _by_period(cell).values()):
            numeric.append(key)
    usual = [key for key in numeric if str(key).casefold() in WEIGHTS]
    if len(usual) == 1 or not numeric:
        return usual or numeric
    raise InputError(
        f"{origin}: Cannot tell which edge attribute is the weight: it could be "
        f"{quoted(numeric)}. Name it with {flag('weight', 'NAME')}, or count each edge as 1 with "
        "weight=False (--no-weight)."
    )


class GraphFile:
    """The graphs of one file. Each has ids of its own, and is a layer if there are several."""

    def __init__(self, origin: str, kind: str, labels: tuple[str, ...]) -> None:
        self.origin, self.kind, self.edges = origin, kind, EdgeList()
        self.graphs: list[str] = []  # the names of those that have ended
        self.node_titles: dict[str, str] = {}  # the names of attributes that go by an id
        self.node_defaults: dict[str, Any] = {}  # by name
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

    def piece(self, options: ReadOptions, log: Log) -> Piece:
        edges, layers = self.edges, []
        if len(self.graphs) > 1 and options.layer is not False:
            given = [name or str(i) for i, name in enumerate(self.graphs)]
            layers = list(distinct(given, range(len(given)), self.origin, log))
            names = dict(enumerate(layers))
            layer_of = [names.get(graph, "") for graph, _ in self._numbers]
            edges.layers = [layer_of[source] for source in edges.sources]
            log.note(f"{self.origin}: Each of its {count(len(layers), 'graph')} is a layer.")
        position: dict[str, int] = {}
        nodes = self._names(options, log)
        place = [position.setdefault(name, len(position)) for name in nodes]
        log.labels |= {key: nodes[number] for (_, key), number in self._numbers.items()}
        for number, values in self._nodes.items():
            titled = {self.node_titles.get(k, k): _last(value) for k, value in values.items()}
            log.node_values.append((nodes[number], self.node_defaults | titled))
        for ends in (edges.sources, edges.targets):
            ends[:] = [place[number] for number in ends]
        return read_attributed(self.origin, self.kind, tuple(position), edges, options, log, layers)

    def _names(self, options: ReadOptions, log: Log) -> list[str]:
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
    """Parse a number. Other text is returned as it is, and is an error only if it is used."""
    if "_" not in text:  # which Python alone allows in a number
        with suppress(ValueError):
            return int(text) if text.lstrip("+-").isdigit() else float(text)
    return text
