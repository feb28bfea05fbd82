"""Makes one `Multiplex` from the pieces, applies the user's choices, and reports what was read."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from mdsbm_jax.errors import InputError, count, some
from mdsbm_jax.network.arrays import is_left_in_place
from mdsbm_jax.network.census import census
from mdsbm_jax.network.change import Change
from mdsbm_jax.network.choose import Choices, choose, plans
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import (
    NONE_LEFT,
    Multiplex,
    adopt,
    contents,
    described,
    timeline_of,
)
from mdsbm_jax.network.naming import lookalikes, natural_order, quoted
from mdsbm_jax.network.tensor import Tensor
from mdsbm_jax.network.timeline import Timeline, arranged, split_sources
from mdsbm_jax.readers.formats.arrays import as_piece, numbered, stacked
from mdsbm_jax.readers.joining import aligned, as_edges, as_tensor, is_plain, joined
from mdsbm_jax.readers.pieces import Dense, Log, NodeDoubt, Piece, ReadOptions, Report, advice, flag
from mdsbm_jax.readers.side_tables import read_tables
from mdsbm_jax.readers.tables.dates import coded_order, spelled
from mdsbm_jax.readers.tables.labels import merge_file, name_file
from mdsbm_jax.readers.tables.totals import total_layers

_NO_EDGES = (
    "The network has no edges: every weight is 0, empty or on a self-loop. Check the weights, and "
    "the columns that were chosen."
)


def assemble(
    pieces: list[Piece | Dense],
    options: ReadOptions,
    choices: Choices,
    log: Log,
    scan: bool,
    earlier: object,
) -> tuple[Multiplex, Report]:
    """Join the pieces, emptying them, and apply the choices. `scan` counts a memory map too.

    If `earlier`, the only source, is a network, its tables and periods are kept.
    """
    origin = some(list(dict.fromkeys(piece.origin for piece in pieces)), 3)
    _name_layers(pieces, pooled=options.layer is False and options.time is not True)
    log.notes[:0] = _how_read(pieces, options)
    report, earlier = Report(), earlier if isinstance(earlier, Multiplex) else None
    timeline = timeline_of(earlier) if earlier else None
    order = pieces[0].layers or () if timeline else ()
    if timeline is None and (options.time is True or options.time_column):
        order, timeline = _name_periods(pieces, options, log)
    else:
        unused = ["time_order"] if options.where or options.layer else ["time_order", "time_format"]
        options.refuse(origin, "in order already" if timeline else "read without time=", *unused)
    held: Tensor | Edges | None = None if options.undirected else stacked(pieces, origin)
    listed = [] if held else [as_piece(piece, options.undirected) for piece in pieces]
    nodes = held.nodes if held else tuple(dict.fromkeys(n for p in listed for n in p.edges.nodes))
    own = order or tuple(dict.fromkeys(n or p.label for p in listed for n in p.layers))
    layers = held.layers if held else own
    choices = _loaded(choices, nodes, layers + (timeline.names if timeline else ()), options, log)
    change = Change.of(nodes, order, timeline, choices, layers)
    choices = change.choices
    if held is None:
        keeping = Keeping(nodes, layers, choices)
        held = _from_edges(listed, origin, options, keeping, order, log, report)
        report.census = report.census or census(held)
    elif scan or choices or not _left_unread(pieces):
        assert isinstance(held, Tensor)
        try:
            report.self_loops = held.count_self_loops()
            held = choose(held, choices, log.notes)
            report.census = census(held)
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
    if report.census is not None and not report.census.edges.any():
        raise InputError(f"{origin}: {NONE_LEFT if choices else _NO_EDGES}")
    net = adopt(held, self_loops=report.self_loops)
    _summarise(net, report, log)
    taken = {piece.origin for piece in pieces}
    net = described(net, read_tables(net, change, earlier, taken, options, log), change.timeline)
    net.notes, net.warnings = tuple(log.notes), tuple(dict.fromkeys(log.earlier + log.doubts))
    return net, report


def _name_periods(
    pieces: list[Piece | Dense], options: ReadOptions, log: Log
) -> tuple[tuple[str, ...], Timeline]:
    """Name each piece's layers by period and kind. Return all the names in order of time."""
    for piece in pieces:
        if isinstance(piece, Dense) and piece.layers is None:
            piece.layers = numbered(len(piece.weights), "") if len(piece.weights) > 1 else ("",)
    in_turn = [a[1] <= b[0] and a != b for a, b in pairwise(sorted(log.spans))]
    sources = [(piece.label, piece.layers or (), piece.periods) for piece in pieces]
    keys = split_sources(sources, len(log.spans) == len(pieces) and all(in_turn))
    coming = [own[i] for piece, own in zip(pieces, keys, strict=True) for i in _by_rows(piece)]
    periods = list(dict.fromkeys(period for period, _ in coming))
    given = spelled(options.time_order)
    given = spelled([x for one in given for x in ([one] if one in periods else one.split(","))])
    is_cut = options.uncut_time != list(map(str, options.time_column))
    pattern = None if is_cut else options.time_format
    given, coded = periods if given == ["file"] else given, coded_order({*periods}, options, log)
    names, timeline = arranged(coming, log, listed=given, pattern=pattern, coded=coded)
    for piece, own in zip(pieces, keys, strict=True):
        piece.layers = tuple(names[key] for key in own)
    return tuple(names.values()), timeline


def _by_rows(piece: Piece | Dense) -> list[int]:
    """The positions of a piece's layers, in the order of their first rows if it is a table."""
    first = np.full(len(piece.layers or ()), np.iinfo(np.int32).max, np.int32)
    if isinstance(piece, Piece) and piece.tabular:
        np.minimum.at(first, piece.edges.layer, np.arange(len(piece.edges.layer), dtype=np.int32))
    return list(np.argsort(first, kind="stable").tolist())


def _from_edges(
    pieces: list[Piece],
    origin: str,
    options: ReadOptions,
    keeping: "Keeping",
    order: tuple[str, ...],
    log: Log,
    report: Report,
) -> Edges | Tensor:
    choices = keeping.choices
    for piece in pieces:
        keeping.leave_out(piece, log)
    if choices.top is None:
        keeping.require_sound(pieces)
    alignment = aligned(pieces, origin, order, log)
    edges: Edges | Tensor
    if len(pieces) == 1 and is_plain(pieces[0], alignment[0], options):
        tensor = None if choices else as_tensor(pieces[0], alignment[0], report)
        edges = tensor or as_edges(pieces[0], alignment[0], report)
    else:
        edges = joined(pieces, alignment, options, log, report)
    for piece in pieces:
        if piece.repeats is not None and report.repeated_rows:
            piece.repeats(log)
        piece.repeats = None  # this frees the table, which the callback refers to
    edges = choose(edges, choices, log.notes)
    if choices.top is not None:
        keeping.narrow(edges.nodes)
        keeping.require_sound(pieces)
    for sentence in keeping.sentences(pieces, "warning"):
        log.doubt(sentence)
    return edges


def _left_unread(pieces: list[Piece | Dense]) -> bool:
    first = pieces[0]
    mapped = isinstance(first, Dense) and first.mapped and is_left_in_place(first.weights.nbytes)
    return mapped and len(pieces) == 1


def _name_layers(pieces: list[Piece | Dense], pooled: bool) -> None:
    """Give each piece a label to name its unnamed layer. With `pooled`, they share one label."""
    for fuller in (lambda p: f"{PurePath(p.origin).parent.name}/{p.label}", lambda p: p.origin):
        times = Counter(piece.label for piece in pieces)
        for piece in pieces:
            if piece.label and times[piece.label] > 1:
                piece.label = fuller(piece).lstrip("/")
    for number, piece in enumerate(pieces):
        piece.label = piece.label or str(number)
    if repeated := [name for name, n in Counter(p.label for p in pieces).items() if n > 1]:
        raise InputError(f"{quoted(repeated)} is given more than once. Give each source once.")
    for piece in pieces if pooled and len(pieces) > 1 else ():
        if isinstance(piece, Piece) and not piece.array:
            piece.label = "all"


def _how_read(pieces: list[Piece | Dense], options: ReadOptions) -> list[str]:
    ways: dict[str, list[str]] = {}
    for piece in pieces:
        array = f"an array whose {'columns' if options.columns_send else 'rows'} send"
        ways.setdefault(piece.kind if isinstance(piece, Piece) else array, []).append(piece.origin)
    return [f"Read {some(origins, 4)} as {kind}." for kind, origins in ways.items()]


def _loaded(
    choices: Choices,
    nodes: tuple[str, ...],
    layers: tuple[str, ...],
    options: ReadOptions,
    log: Log,
) -> Choices:
    """Return the choices with each path replaced by the names that its file lists."""
    changes: dict[str, object] = {}
    for name, value in vars(choices).items():
        known = nodes if name.endswith("nodes") else layers
        if name.startswith("merge") and isinstance(value, str | os.PathLike):
            changes[name] = merge_file(value, known, options.encoding, log)
        elif isinstance(value, os.PathLike):
            changes[name] = name_file(value, known, options.encoding, log)
        elif isinstance(value, Iterator):  # an iterator can be used only once
            changes[name] = list(value)
    return replace(choices, **changes)  # type: ignore[arg-type]


def _summarise(net: Multiplex, report: Report, log: Log) -> None:
    counted = report.census
    if counted is None:
        log.note(
            f"The network has {count(len(net.nodes), 'node')} and "
            f"{count(len(net.layers), 'layer')}. The array is memory-mapped, so it is checked as "
            "it is used. `mdsbm inspect` counts its edges."
        )
        return
    log.note(f"The network has {counted.size()}.")
    log.note(
        f"Self-loops dropped: {report.self_loops:,}. Repeated rows summed: "
        f"{report.repeated_rows:,}. Rows without a weight: {report.rows_without_weight:,}. "
        f"Rows with weight 0: {report.rows_with_zero_weight:,}."
    )
    log.note(counted.silence())
    if empty := [net.layers[s] for s in np.flatnonzero(counted.edges == 0)]:
        log.note(f"Layers with no edges: {len(empty):,} ({some(empty)}).")
    if totals := total_layers(contents(net)):
        log.doubt(
            f"The layer {quoted(totals)} was kept. If it is the sum of other layers, remove it "
            f"with {advice('drop_layers', totals)}."
        )
    if log.respelled:
        log.note(
            "Names written with and without spaces around them, or with accents stored in two "
            f"ways, were taken as one: {quoted(natural_order(log.respelled))}."
        )
    report.similar_names = lookalikes(net.nodes) + lookalikes(net.layers)
    if groups := [" and ".join(map(repr, group)) for group in report.similar_names]:
        log.doubt(
            "Names that differ only by case or spacing, by the style of quotes or by zeros in a "
            "number were kept apart: "
            f"{'; '.join(groups[:10])}{'; ...' if len(groups) > 10 else ''}. Join them with "
            f"{flag('merge_nodes', 'OLD=NEW')} or {flag('merge_layers')}."
        )
    else:
        log.note("Names that differ only by case or spacing: 0.")


class Keeping:
    """Tracks the nodes and layers that the user keeps, so that only their faults are reported."""

    def __init__(self, nodes: tuple[str, ...], layers: tuple[str, ...], choices: Choices) -> None:
        self.choices = choices
        self._nodes: dict[str, str] = {}
        self._layers: dict[str, str] = {}
        if choices:
            self._nodes, self._layers = (
                {old: plan.names[i] for old, i in zip(own, plan.place, strict=True) if i >= 0}
                for own, plan in zip(
                    (nodes, layers), plans(nodes, layers, choices, []), strict=True
                )
            )
        self._parts = Counter(self._nodes.values())  # how many nodes are merged into each
        self._faults: list[tuple[Piece, Edges]] = []

    def _concerned(self, doubt: NodeDoubt) -> list[str]:
        """Return those nodes of a doubt that the user's choices leave in question."""
        if not self.choices:
            return doubt.nodes
        chosen = self.choices.keep_nodes is not None or self.choices.drop_nodes is not None
        if doubt.of_all and chosen:
            return []
        kept = [name for name in doubt.nodes if name in self._nodes]
        return [name for name in kept if not (doubt.one_sided and self._is_merged(name))]

    def _is_merged(self, name: str) -> bool:
        return self._parts[self._nodes[name]] > 1

    def leave_out(self, piece: Piece, log: Log) -> None:
        """Remove what is no node, and set bad cells aside in case their edges are kept."""
        for doubt in (doubt for doubt in piece.doubts if doubt.left_out):
            names = self._concerned(doubt)
            if self.choices.keep_nodes is not None:
                if wanted := [name for name in names if not self._is_merged(name)]:
                    log.note(f"{piece.origin}: Kept {quoted(wanted)} only because it was listed.")
                names = [name for name in names if name not in wanted]
            if names:
                (log.note if doubt.level == "note" else log.doubt)(doubt.about(piece.origin, names))
                piece.drop_nodes(set(names))
        if piece.fault is not None and (bad := piece.edges.weight < 0).any():
            edges = piece.edges
            self._faults.append((piece, edges.where(bad & (edges.source != edges.target))))
            piece.keep_edges(~bad)

    def narrow(self, nodes: tuple[str, ...]) -> None:
        """Forget every node but these, which are the ones left after `top`."""
        left = set(nodes)
        self._nodes = {old: new for old, new in self._nodes.items() if new in left}

    def require_sound(self, pieces: list[Piece]) -> None:
        """Raise the error of any bad cell or faulty node that is still part of the network."""
        for piece, bad in self._faults:
            if self.choices:
                node = np.array([name in self._nodes for name in bad.nodes])
                layer = np.array([(name or piece.label) in self._layers for name in bad.layers])
                bad = bad.where(node[bad.source] & node[bad.target] & layer[bad.layer])
            if piece.fault is not None and len(bad.weight):
                raise piece.fault(bad.weight)
        for sentence in self.sentences(pieces, "error"):
            raise InputError(sentence)

    def sentences(self, pieces: list[Piece], level: str) -> list[str]:
        """Return the messages of this level about the nodes that stay, using their new names."""
        return [
            doubt.about(piece.origin, list(dict.fromkeys(self._nodes.get(n, n) for n in names)))
            for piece in pieces
            for doubt in piece.doubts
            if doubt.level == level and not doubt.left_out and (names := self._concerned(doubt))
        ]
