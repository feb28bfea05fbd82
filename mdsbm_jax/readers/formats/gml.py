"""GML: keys with values, each of which is a number, a string or a list of further such pairs."""

import html
import re
from collections.abc import Iterator
from typing import Any

from mdsbm_jax.errors import InputError
from mdsbm_jax.readers.formats.attributed import GraphFile, as_name, as_number
from mdsbm_jax.readers.pieces import File, Log, Piece, ReadOptions

_GAP = rb"(?:\s++|#[^\n]*+)*+"
_PAIR = rb'(?P<key>[A-Za-z_][\w.-]*+)%b(?P<value>"[^"]*+"|\[|[^\s\[\]"#]++)' % _GAP
_ITEM = re.compile(rb"%b(?P<item>%b|.|\Z)" % (_GAP, _PAIR))
_ENTITY = re.compile(r"&#?\w{1,32};")


def read_gml(file: File, options: ReadOptions, log: Log) -> list[Piece]:
    found, first = GraphFile(file.origin, "GML", ("label", "name")), 0
    undirected = found.edges.undirected
    for path, values, line in _lists(bytes(file.data), file.origin):
        if path == ["graph", "node"]:
            found.add_node(values.pop("id", None), values, line)
        elif path == ["graph", "edge"]:
            ends = [values.pop("source", None), values.pop("target", None)]
            own = values.pop("directed", None)  # Gephi marks the edges of a mixed graph
            found.add_edge(ends, None if own is None else _is_false(own), values, line)
        elif path == ["graph"]:
            default = _is_false(values.get("directed", 0))
            undirected[first:] = [default if own is None else own for own in undirected[first:]]
            first = len(undirected)
            found.graphs.append(as_name(values.get("label", values.get("name"))))
    if not found.graphs:
        raise InputError(f"{file.origin}: There is no `graph [ ... ]`. Is this a GML file?")
    return [found.piece(options, log)]


def _is_false(value: object) -> bool:
    return as_name(value).lower() in ("0", "false", "")


def _lists(data: bytes, origin: str) -> Iterator[tuple[list[str], dict[str, Any], int]]:
    """Yield each list as it ends, with the keys that lead to it, its values and its first line."""
    path: list[str] = []
    around: list[tuple[dict[str, Any], int]] = [({}, 1)]
    line, counted = 1, 0
    for match in _ITEM.finditer(data):
        line += data.count(b"\n", counted, counted := match.start("item"))
        if match["key"]:
            key, spelled, values = match["key"].decode(), match["value"].decode(), around[-1][0]
            if spelled == "[":
                values[key] = "[...]"
                path.append(key)
                around.append(({}, line))
                continue
            value = as_number(spelled) if spelled[0] != '"' else spelled[1:-1]
            if isinstance(value, str):
                value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), value)
            if key in values and values[key] != value:  # several values are not one weight
                value = f"{values[key]}; {value}"[:100]
            values[key] = value
        elif match["item"] == b"]" and path:
            yield path, *around.pop()
            path.pop()
        elif match["item"] or path:
            raise InputError(
                f"{origin}, line {line}: The GML file is truncated or damaged: a key with its "
                "value, or the ] that ends a list, should come here. Export it again."
            )
