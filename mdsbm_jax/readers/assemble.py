"""Pieces to one `Multiplex`, with the report of what was read."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from mdsbm_jax.errors import InputError, count, some
from mdsbm_jax.network.census import census
from mdsbm_jax.network.choose import Choices, choose
from mdsbm_jax.network.edges import Edges, require_memory
from mdsbm_jax.network.multiplex import COPY_LIMIT, NONE_LEFT, Multiplex
from mdsbm_jax.network.naming import lookalikes, natural_order, quoted
from mdsbm_jax.readers.formats.arrays import as_piece, stacked
from mdsbm_jax.readers.joining import aligned, joined, scattered
from mdsbm_jax.readers.pieces import Dense, Log, Options, Piece, Report, flag
from mdsbm_jax.readers.tables.labels import merge_file, name_file
from mdsbm_jax.readers.tables.totals import is_total


def assemble(
    pieces: list[Piece | Dense], options: Options, choices: Choices, log: Log, scan: bool
) -> tuple[Multiplex, Report]:
    """Join the pieces and apply the choices. `scan` counts even a memory-mapped array."""
    origin = some(list(dict.fromkeys(piece.origin for piece in pieces)), 3)
    _name_layers(pieces)
    log.notes[:0] = _how_read(pieces, options)
    report = Report()
    net = None if options.undirected else stacked(pieces, origin)
    if net is None:
        listed = [as_piece(piece) for piece in pieces]
        plans = aligned(listed, origin, log, check_size=not choices)
        simple = len(listed) == 1 and not choices and not options.undirected
        net = scattered(listed[0], plans[0], report) if simple else None
        if net is None:
            edges = joined(listed, plans, options.undirected, log, report)
            edges = choose(edges, _loaded(choices, edges, options, log), log.notes)
            require_memory(len(edges.layers), len(edges.nodes), origin)
            net = Multiplex._adopt(edges.tensor(), edges.nodes, edges.layers)
            report.census = census(edges)
    elif scan or choices or not _left_unread(pieces):
        try:
            report.self_loops = int(np.count_nonzero(net._source.diagonal(axis1=1, axis2=2)))
            net = choose(net, _loaded(choices, net, options, log), log.notes)
            report.census = census(net)
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
    if report.census is not None and not report.census.edges.any():
        raise InputError(
            f"{origin}: "
            + (
                NONE_LEFT
                if choices
                else "The network has no edges: every weight is 0, empty or on a self-loop. Check "
                "the weights, and the columns that were chosen."
            )
        )
    _summarise(net, report, log)
    net.notes, net.self_loops = tuple(log.notes), report.self_loops
    return net, report


def _left_unread(pieces: list[Piece | Dense]) -> bool:
    first = pieces[0]
    mapped = isinstance(first, Dense) and first.mapped and first.weights.nbytes > COPY_LIMIT
    return mapped and len(pieces) == 1


def _name_layers(pieces: list[Piece | Dense]) -> None:
    """Give each piece a label of its own, for a layer that has no name."""
    for fuller in (lambda p: f"{PurePath(p.origin).parent.name}/{p.label}", lambda p: p.origin):
        times = Counter(piece.label for piece in pieces)
        for piece in pieces:
            if piece.label and times[piece.label] > 1:
                piece.label = fuller(piece).lstrip("/")
    for number, piece in enumerate(pieces):
        piece.label = piece.label or str(number)
    if repeated := [name for name, n in Counter(p.label for p in pieces).items() if n > 1]:
        raise InputError(f"{quoted(repeated)} is given more than once. Give each source once.")


def _how_read(pieces: list[Piece | Dense], options: Options) -> list[str]:
    ways: dict[str, list[str]] = {}
    for piece in pieces:
        array = f"an array whose {'columns' if options.columns_send else 'rows'} send"
        ways.setdefault(piece.kind if isinstance(piece, Piece) else array, []).append(piece.origin)
    return [f"Read {some(origins, 4)} as {kind}." for kind, origins in ways.items()]


def _loaded(choices: Choices, net: Edges | Multiplex, options: Options, log: Log) -> Choices:
    """The choices, with the files that they name read."""
    changes: dict[str, object] = {}
    for name, value in vars(choices).items():
        known = net.nodes if name.endswith("nodes") else net.layers
        if name.startswith("merge") and isinstance(value, str | os.PathLike):
            changes[name] = merge_file(value, known, options.encoding, log)
        elif isinstance(value, os.PathLike):
            changes[name] = name_file(value, known, options.encoding, log)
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
    if totals := [name for name in net.layers if is_total(name) and len(net.layers) > 1]:
        log.doubt(
            f"The layer {quoted(totals)} was kept. If it is the sum of the others, remove it "
            f"with {flag('drop_layers', 'NAME')}."
        )
    if log.respelled:
        log.note(
            "Names written with and without spaces around them, or with accents stored in two "
            f"ways, were taken as one: {quoted(natural_order(log.respelled))}."
        )
    report.similar_names = lookalikes(net.nodes) + lookalikes(net.layers)
    if groups := [" and ".join(map(repr, group)) for group in report.similar_names]:
        log.doubt(
            f"Names that differ only by case or spacing, or by zeros in a number, were kept "
            f"apart: {'; '.join(groups[:10])}{'; ...' if len(groups) > 10 else ''}. Join them with "
            f"{flag('merge_nodes', 'OLD=NEW')} or {flag('merge_layers')}."
        )
    else:
        log.note("Names that differ only by case or spacing: 0.")
