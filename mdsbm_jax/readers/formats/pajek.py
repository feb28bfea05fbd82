"""Reads Pajek networks (`.net`, `.paj`), in which each relation is a layer.

Infomap's files are first put in Pajek's terms. Their links are directed, and their ids may start
at 0, have gaps or go undeclared.
"""

import re
from functools import partial

import numpy as np

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.naming import natural_order, quoted, tidy
from mdsbm_jax.readers.formats.arrays import numbered
from mdsbm_jax.readers.pieces import File, Log, Piece, ReadOptions
from mdsbm_jax.readers.tables.labels import distinct
from mdsbm_jax.readers.tables.weights import StrictWeights

_TOKEN = re.compile(r'"[^"]*"|\S+')
_INTEGER = re.compile(r"[0-9]{1,18}")
_RELATION = re.compile(r'\s*:\s*([0-9]{1,18})\s*(?:"([^"]*)"|(.*))')
_LINE_RELATION = re.compile(r"([0-9]{1,18})\s*:")
_LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_OTHER_OBJECTS = ("partition", "vector", "permutation", "cluster", "hierarchy")
_DRAWING = re.compile(r"(w|c|p|s|a|ap|l|lp|lr|lphi|lc|la|fos|font|[hak][12])$|\[", re.I)

Lines = list[tuple[int, str]]

Section = tuple[int, str, str, Lines]  # line, keyword, rest of the line, body

_FORMS = {
    "links": ("source", "target"),
    "bipartite": ("source", "target"),
    "intra": ("layer", "source", "target"),
    "inter": ("layer", "source", "other layer"),
    "multilayer": ("layer", "source", "other layer", "target"),
    "multiplex": ("layer", "source", "other layer", "target"),
}


def read_pajek(file: File, options: ReadOptions, log: Log) -> list[Piece]:
    content, origin = file.text, file.origin
    options.refuse(
        origin, "a Pajek file", "source", "target", "weight", "layer", "where", "columns_send"
    )
    network = _Network(origin, options, log)
    sections = _from_infomap(_sections(content, origin), origin, log)
    for i, (line, keyword, rest, body) in enumerate(sections):
        place = f"{origin}, line {line}"
        if keyword == "vertices" and not network.nodes:
            if i == 0 or sections[i - 1][1] not in _OTHER_OBJECTS:
                network.read_vertices(place, rest, body)
        elif keyword in _LINKS:
            network.read_links(place, keyword, rest, body)
        elif keyword not in ("network", "vertices", *_OTHER_OBJECTS):
            raise InputError(
                f"{place}: Unknown section {quoted(['*' + keyword])}. Use *Vertices, *Arcs, "
                "*Edges, *Arcslist, *Edgeslist or *Matrix."
            )
        elif network.nodes:
            log.note(f"{origin}: Only the first network was read. It ends at line {line - 1}.")
            break
    else:
        network.require_whole_last_line(content)
    if not network.nodes:
        raise InputError(f"{origin}, line 1: There is no *Vertices line. Is this a Pajek file?")
    return [network.piece(unweighted=options.weight is False, one_layer=options.layer is False)]


def _sections(content: str, origin: str) -> list[Section]:
    """Split the file at each line that starts with a star, leaving out comments."""
    sections: list[Section] = []
    for number, line in enumerate(map(str.strip, content.split("\n")), 1):
        if line.startswith("*"):
            keyword, rest = re.split(r"(?=[^A-Za-z]|$)", line[1:].lstrip(), maxsplit=1)
            sections.append((number, keyword.lower(), rest, []))
        elif line and not line.startswith(("%", "#")):
            if not sections:
                raise InputError(
                    f"{origin}, line {number}: A Pajek file starts with *Vertices, not with "
                    f"{quoted([line])}. If this is a table, give it a name that ends in .csv."
                )
            sections[-1][3].append((number, line))
    return sections


class _Network:
    def __init__(self, origin: str, options: ReadOptions, log: Log) -> None:
        self.origin, self.log, self.weight = origin, log, StrictWeights(options)
        self.nodes: tuple[str, ...] = ()
        self.first_mode = 0  # of a two-mode network, whose matrix is not square
        self.relations: dict[int, str] = {}
        self.links: list[tuple[int, int, int, bool]] = []  # relation, ends, undirected
        self.weights: list[float] = []
        self.bare: list[int] = []  # the lines of links that give no weight

    def read_vertices(self, place: str, rest: str, body: Lines) -> None:
        sizes = rest.split()[:2]
        if not sizes or not _INTEGER.fullmatch(sizes[0]) or not int(sizes[0]):
            raise InputError(f"{place}: *Vertices must be followed by their number.")
        self.nodes = ids = numbered(int(sizes[0]), place, start=1)
        self.first_mode = int(sizes[1]) if sizes[1:] and _INTEGER.fullmatch(sizes[1]) else 0
        labels, seen = list(ids), set()
        for number, line in body:
            first, *others = _TOKEN.findall(line)
            vertex = self._vertex(first, number)
            if vertex in seen or (others and others[0].startswith('"') and line.count('"') < 2):
                raise InputError(
                    f"{self.origin}, line {number}: Each vertex needs one line, with its number "
                    "and its label in a pair of quotes."
                )
            seen.add(vertex)
            if others:
                labels[vertex] = tidy(_label(others)) or first
        self.nodes = distinct(labels, ids, self.origin, self.log) if body else ids

    def read_links(self, place: str, keyword: str, rest: str, body: Lines) -> None:
        if not self.nodes:
            raise InputError(f"{place}: *Vertices must come before *{keyword.title()}.")
        named = _RELATION.match(rest)
        relation = int(named[1]) if named else 1
        if named and (name := tidy(named[2] or named[3] or "")):
            self.relations[relation] = name
        elif named or body:
            # A bare *Matrix after another one is a further relation, as UCINET writes them.
            if keyword == "matrix" and not named:
                relation = max(self.relations, default=0) + 1
            if named or not all(_LINE_RELATION.match(line) for _, line in body):
                self.relations.setdefault(relation, "")
        if keyword == "matrix":
            self._read_matrix(place, relation, body)
            return
        for number, line in body:
            own = relation
            if prefix := _LINE_RELATION.match(line):
                own, line = int(prefix[1]), line[prefix.end() :]
                self.relations.setdefault(own, "")
            self._read_line(line.split(), number, own, keyword)

    def _read_line(self, tokens: list[str], number: int, relation: int, keyword: str) -> None:
        listing = keyword.endswith("list")
        if len(tokens) < 2 - listing:
            raise InputError(
                f"{self.origin}, line {number}: A link needs two vertex numbers. The file may be "
                "truncated."
            )
        weight = 1.0
        if not listing and len(tokens) > 2 and not _DRAWING.match(tokens[2]):
            weight = self.weight(tokens[2], partial(self._place, number))
        elif not listing:
            self.bare.append(number)
        source = self._vertex(tokens[0], number)
        for token in tokens[1:] if listing else tokens[1:2]:
            # In a list, a minus sign only asks for a dotted line.
            target = self._vertex(token.removeprefix("-") if listing else token, number)
            self.links.append((relation, source, target, keyword.startswith("edges")))
            self.weights.append(weight)

    def _read_matrix(self, place: str, relation: int, body: Lines) -> None:
        height, width = self.first_mode or len(self.nodes), len(self.nodes) - self.first_mode
        cells = [(number, token) for number, line in body for token in line.split()]
        if len(cells) != height * width or width < 1:
            raise InputError(
                f"{place}: The matrix has {count(len(cells), 'number')}, and needs {height:,} "
                f"rows of {width:,}. The file may be truncated."
            )
        for i, (number, token) in enumerate(cells):
            if weight := self.weight(token, partial(self._place, number)):
                self.links.append((relation, i // width, self.first_mode + i % width, False))
                self.weights.append(weight)

    def _place(self, number: int) -> str:
        return f"{self.origin}, line {number}"

    def _vertex(self, token: str, number: int) -> int:
        if not _INTEGER.fullmatch(token) or not 1 <= int(token) <= len(self.nodes):
            raise InputError(
                f"{self.origin}, line {number}: {quoted([token])} is not a vertex number from 1 "
                f"to {len(self.nodes):,}. Correct it, or the number after *Vertices."
            )
        return int(token) - 1

    def require_whole_last_line(self, content: str) -> None:
        last = content.count("\n") + 1
        if self.bare == [last] and len(self.links) > 1:
            raise InputError(
                f"{self.origin}, line {last}: Only the last link has no weight, so the file looks "
                "truncated. Copy it again, or give that link a weight."
            )

    def piece(self, unweighted: bool, one_layer: bool) -> Piece:
        order = sorted(self.relations)
        names = [self.relations[k] or str(k) for k in order]
        layers = distinct(names, order, self.origin, self.log)
        relation, source, target, undirected = np.array(self.links, dtype=np.int64).reshape(-1, 4).T
        layer = np.searchsorted(order, relation)
        weight = np.ones(len(layer)) if unweighted else np.array(self.weights)
        if one_layer or (len(order) < 2 and not any(self.relations.values())):
            layers, layer = ("",), np.zeros_like(layer)
        if self.bare and not unweighted:
            self.log.note(
                f"{self.origin}: Links that give no weight count as 1, as in Pajek: "
                f"{len(self.bare):,}."
            )
        edges = Edges(self.nodes, layers, layer, source, target, weight)
        kind = "a Pajek network" + (", with each link as 1" if unweighted else "")
        piece = Piece(self.origin, kind, edges, undirected=undirected > 0, nodes_ordered=True)
        piece.fault = self.weight.fault
        return piece


def _label(tokens: list[str]) -> str:
    """Return a vertex's label, which is in quotes or is the words before its coordinates."""
    if tokens[0].startswith('"'):
        return tokens[0].strip('"')
    words = tokens[:1]
    for token in tokens[1:]:
        if re.match(r"[-+.0-9\[]|(ellipse|box|diamond|triangle|cross|empty|ic|bc)$", token):
            break
        words.append(token)
    return " ".join(words)


def _from_infomap(sections: list[Section], origin: str, log: Log) -> list[Section]:
    """Rewrite Infomap's sections as *Vertices and *Arcs. Pajek's own are returned unchanged."""
    for line in [line for line, keyword, *_ in sections if keyword in ("states", "contexts")][:1]:
        raise InputError(
            f"{origin}, line {line}: This is an Infomap state network, which is not read. Export "
            "the links between its physical nodes."
        )
    if not any(keyword in _FORMS for _, keyword, *_ in sections):
        return sections
    labels, links, between = {}, [], 0
    for line, keyword, _, body in sections:
        if keyword in ("vertices", "nodes"):
            for number, text in body:
                node, *label = text.split(maxsplit=1)
                labels[node] = number, "".join(label) or node
            continue
        if keyword not in (*_FORMS, "arcs", "edges", "network"):
            raise InputError(
                f"{origin}, line {line}: Unknown section {quoted(['*' + keyword])} in an Infomap "
                "file. Use *Vertices, *Links, *Intra, *Inter or *Multilayer."
            )
        form = _FORMS.get(keyword, _FORMS["links"])
        for number, text in body:
            tokens = text.split()
            link = dict(zip((*form, "weight"), tokens, strict=False))
            if len(tokens) < len(form) or not all(map(str.isdecimal, tokens[: len(form)])):
                raise InputError(
                    f"{origin}, line {number}: A link of *{keyword.title()} needs the numbers of "
                    f"its {', '.join(form)}. The file may be truncated."
                )
            if "target" in link and link.get("other layer", link.get("layer")) == link.get("layer"):
                links.append((number, link))
            else:
                between += 1
    if between:
        log.doubt(f"{origin}: Left out {count(between, 'link')} between different layers.")
    ends = {link[end] for _, link in links for end in ("source", "target")}
    index = {node: i + 1 for i, node in enumerate(natural_order(ends | set(labels)))}
    vertices, arcs = [], []
    for node, i in index.items():
        number, name = labels.get(node, (1, node))
        vertices.append((number, f"{i} {name}"))
    for number, link in links:
        arc = f"{index[link['source']]} {index[link['target']]} {link.get('weight', '')}"
        arcs.append((number, f"{link['layer']}: {arc}" if "layer" in link else arc))
    return [(1, "vertices", str(len(index)), vertices), (1, "arcs", "", arcs)]
