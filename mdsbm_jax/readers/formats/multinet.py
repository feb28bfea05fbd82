"""The `.mpx` files of the multinet library."""

import re
from collections import defaultdict

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.edges import Edges, Regrouping
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.formats.attributed import EdgeList, keep_one_edge_per_pair, read_attributed
from mdsbm_jax.readers.pieces import File, Log, Piece, ReadOptions, listed
from mdsbm_jax.readers.tables.keys import JOINT
from mdsbm_jax.readers.text.rows import split_rows

_SECTIONS = {
    *("TYPE", "VERSION", "LAYERS", "ACTORS", "VERTICES", "NODES", "EDGES"),
    *("ACTOR ATTRIBUTES", "VERTEX ATTRIBUTES", "NODE ATTRIBUTES", "EDGE ATTRIBUTES"),
}
_DIRECTIONS = ("DIRECTED", "UNDIRECTED")

Rows = list[tuple[str, list[str]]]  # the place of each row, and its fields


def read_multinet(file: File, options: ReadOptions, log: Log) -> list[Piece]:
    content, origin = file.text, file.origin
    sections = _sections(content, origin, log)
    multilayer = _is_multilayer(sections["TYPE"])
    undirected = _layers(sections["LAYERS"])
    attributes = _attributes(sections["EDGE ATTRIBUTES"])
    numbers = [(owner, name) for owner, name, numeric in attributes if numeric]
    owners = [owner for owner, _ in numbers]
    if options.weight is None and None not in owners and len(set(owners)) == len(owners):
        # Each layer has one number at most, so that is its weight, whatever it is called.
        common = " or ".join(dict.fromkeys(name for _, name in numbers))
        attributes = [(owner, common if n else name, n) for owner, name, n in attributes]
    index: dict[str, int] = {}
    for place, fields in sections["ACTORS"] + sections["VERTICES"] + sections["NODES"]:
        if not fields[0]:
            raise InputError(f"{place}: The actor has no name. Give it one.")
        index.setdefault(fields[0], len(index))
    titles = [fields[0] for _, fields in sections["ACTOR ATTRIBUTES"]]
    for _, (actor, *values) in sections["ACTORS"]:
        log.node_values.append((actor, dict(zip(titles, values, strict=False))))
    edges, between = EdgeList(), 0
    form = ["actor", "layer", "actor", "layer"] if multilayer else ["actor", "actor", "layer"]
    for place, fields in sections["EDGES"]:
        if len(fields) < len(form) or not all(fields[: len(form)]):
            raise _misshapen(place, fields, form)
        source, target, layer = fields[0], fields[len(form) - 2], fields[len(form) - 1]
        i, j = (index.setdefault(name, len(index)) for name in (source, target))
        if multilayer and fields[1] != layer:
            between += 1
            continue
        names = [name for owner, name, _ in attributes if owner in (None, layer)]
        values = fields[len(form) :]
        if len(values) < len(names) or any(values[len(names) :]):
            raise _misshapen(place, fields, form + names)
        cut_short = fields is sections["EDGES"][-1][1] and not content.endswith("\n")
        if cut_short and layer not in undirected and any(n.startswith(layer) for n in undirected):
            raise _misshapen(place, fields, form + names)
        data = dict(zip(names, values, strict=False))
        # A layer that is not declared is undirected, as in multinet.
        edges.add((i, j), undirected.get(layer, True), data, int(place.rpartition(" ")[2]))
        edges.layers.append(layer)
    if between:
        log.doubt(f"{origin}: Left out {count(between, 'edge')} between different layers.")
    declared = list(dict.fromkeys(name for _, name, numeric in attributes if numeric))
    piece = read_attributed(
        origin, "a multinet file", tuple(index), edges, options, log, list(undirected), declared
    )
    keep_one_edge_per_pair(piece, log)
    if options.layer is False:
        piece.edges = _one_layer(piece.edges, listed(options.weight))
    return [piece]


def _one_layer(edges: Edges, weights: list[object]) -> Edges:
    """Pool the file's layers into one, or into one for each weight if there are several."""
    several = len(weights) > 1 or "," in "".join(map(str, weights))
    names = [name.rpartition(JOINT)[2] if several else "" for name in edges.layers]
    layers = tuple(dict.fromkeys(names))
    return edges.regrouped(layers=Regrouping(layers, places(names, layers)))


def _misshapen(place: str, fields: list[str], form: list[str]) -> InputError:
    return InputError(
        f"{place}: The edge is {quoted([','.join(fields)])}, and should be {','.join(form)}. The "
        "file may be truncated, or an attribute may be missing from #EDGE ATTRIBUTES."
    )


def _sections(content: str, origin: str, log: Log) -> defaultdict[str, Rows]:
    sections: defaultdict[str, Rows] = defaultdict(list)
    current = "EDGES"  # a file may be a bare list of edges
    for line, row in split_rows(re.sub(r"(?m)^[ \t]*--.*", "", content), ",", origin):
        place, fields = f"{origin}, line {line}", log.tidied(row)
        if fields[0].startswith("#") and not any(fields[1:]):
            words = fields[0][1:].upper().split()
            if words[:1] in (["TYPE"], ["VERSION"]) and len(words) == 2:
                sections[words[0]].append((place, [words.pop()]))
            current = " ".join(words)
            if current not in _SECTIONS:
                raise InputError(
                    f"{place}: Unknown section {quoted(fields[:1])}. Use #TYPE, #LAYERS, "
                    "#EDGE ATTRIBUTES, #ACTORS, #VERTICES or #EDGES. A comment starts with --."
                )
        else:
            sections[current].append((place, fields))
    return sections


def _is_multilayer(rows: Rows) -> bool:
    for place, fields in rows:
        if fields[0].lower() not in ("multiplex", "multilayer"):
            raise InputError(f"{place}: The type must be multiplex or multilayer.")
    return any(fields[0].lower() == "multilayer" for _, fields in rows)


def _layers(rows: Rows) -> dict[str, bool]:
    """Whether each declared layer is undirected."""
    undirected = {}
    for place, fields in rows:
        words = [field.upper() for field in fields]
        at = next((i for i in (1, 2) if words[i : i + 1] and words[i] in _DIRECTIONS), None)
        if at is None or not fields[0]:
            raise InputError(f"{place}: A layer needs its name, a comma, and (UN)DIRECTED.")
        if at == 1 or fields[0] == fields[1]:  # and not a line about edges between two layers
            undirected[fields[0]] = words[at] == "UNDIRECTED"
    return undirected


def _attributes(rows: Rows) -> list[tuple[str | None, str, bool]]:
    """List each edge attribute's layer (None for all), its name, and whether it is a number."""
    attributes = []
    for place, row in rows:
        fields = [field for field in row if field]
        if not 2 <= len(fields) <= 4:
            raise InputError(f"{place}: An edge attribute is name,type or layer,name,type.")
        if len(fields) < 4 or fields[0] == fields[1]:
            numeric = fields[-1].lower() in ("numeric", "double", "integer")
            attributes.append((fields[0] if len(fields) > 2 else None, fields[-2], numeric))
    # An edge gives the values of its layer's own attributes first.
    return sorted(attributes, key=lambda attribute: attribute[0] is None)
