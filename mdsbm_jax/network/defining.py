"""Defining a network's covariates for a fit: their constants, their gaps, and the checks that
each can be estimated beside the nodes' own sizes and the others.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.attributes import Attributes
from mdsbm_jax.network.covariates import Covariates, Design, Floats, Term
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import (
    Multiplex,
    adopt,
    attributes_of,
    described,
    edges_of,
    timeline_of,
)
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.pairs import Indices, Pairs, among, concatenated, in_layer
from mdsbm_jax.network.panels import require_exact_size

_SAMPLE = 20_000  # edges, and as many other pairs, on which the covariates are checked and scaled
_PIECE = 2**20  # pairs that are evaluated at a time
_FLOOR = 0.001  # the least distance is half of this quantile of the edges' positive distances
_ROUNDING = 1e-6  # of a covariate's range
_UNKNOWN_BYTES = 80  # that an unknown pair takes while the network is prepared
_LEAVE_OUT = 'or leave those pairs out with --missing unknown (missing="unknown" in `read`).'


def without_gaps(network: Multiplex, names: tuple[str, ...]) -> Multiplex:
    """Return the network with the pairs that lack a covariate made unknown, if that was asked for.

    Otherwise such a pair is an error. A pair matters only in the layers that both its nodes take
    part in.
    """
    tables, timeline = attributes_of(network), timeline_of(network)
    design = Design(Covariates(names, "out", floor=1.0), tables, timeline, len(network.layers))
    edges = edges_of(network)
    _require_positive(design, edges)
    gaps = concatenated(_gaps(design, edges))
    if gaps is None:
        return network
    if not tables.skips_missing:
        raise InputError(_missing(design, edges, gaps))
    kept = replace(edges, unknown=concatenated([edges.unknown, gaps])).known()
    if not len(kept.weight):
        raise InputError(f"No edge has a value of all of {quoted(names)}. Check the tables' names.")
    note = (
        f"Left out {count(len(gaps.layer), 'pair')} with a missing covariate, and with them "
        f"{count(len(edges.weight) - len(kept.weight), 'edge')}."
    )
    known = adopt(kept, (*network.notes, note), network.warnings, network.self_loops)
    return described(known, tables, timeline)


def _require_positive(design: Design, edges: Edges) -> None:
    table = design.attributes.pairs
    for term in design.terms:
        if table is None or term.column is None or term.form in ("plain", "same"):
            continue
        values = table.columns[term.column].values
        if len(bad := np.flatnonzero(values <= 0 if term.form == "log" else values < 0)):
            ends = (edges.nodes[x[bad[0]]] for x in (table.source, table.target))
            raise InputError(
                f"The covariate {term.name!r} takes the log of the column {term.column!r}, which "
                f"is not above 0 for {count(len(bad), 'pair')}: it is {values[bad[0]]:g} from "
                f"{' to '.join(map(repr, ends))}. Add a constant to it, or give a column that "
                "needs no log by its plain name."
            )


def _gaps(design: Design, edges: Edges) -> Iterator[Pairs]:
    """The known pairs that lack a covariate, a few senders at a time."""
    n, total = len(edges.nodes), 0
    is_suspect = np.full(n, True) if design.uses_pairs else _lacks_a_value(design, n)
    if design.uses_pairs:
        require_exact_size(n, len(edges.layers))
    for layer in range(len(edges.layers) * bool(is_suspect.any())):
        unknown = in_layer(edges.unknown, layer)
        nodes = np.unique(np.concatenate([*in_layer(edges.pairs, layer)[1:], *unknown[1:]]))
        suspects, others = nodes[is_suspect[nodes]], nodes[~is_suspect[nodes]]
        for senders, receivers in ((suspects, nodes), (others, suspects)):
            step = max(1, _PIECE // max(len(receivers), 1))
            for some in np.split(senders, range(step, len(senders), step)):
                values = design.raw(design.variant_of[layer], some[:, None], receivers[None])
                rows, columns = np.nonzero(np.isnan(values).any(axis=0))
                i, j = some[rows].astype(np.int64), receivers[columns]
                is_new = (i != j) & ~among(i * n + j, unknown.source * np.int64(n) + unknown.target)
                total += int(is_new.sum())
                advice = "Give the missing covariates, or drop the nodes that lack them."
                memory.require_for_fit(_UNKNOWN_BYTES * total, count(total, "unknown pair"), advice)
                yield Pairs(np.full(len(i), layer), i, j).take(is_new).narrowed()


def _lacks_a_value(design: Design, n: int, term: Term | None = None) -> NDArray[np.bool_]:
    """Which nodes lack their part of a covariate of the node table, or of any."""
    raw = design.raw(0, np.arange(n), np.arange(n))
    return np.isnan(raw[[term is None or x.column == term.column for x in design.columns]].sum(0))


def _missing(design: Design, edges: Edges, gaps: Pairs) -> str:
    """The message for the first covariate that some pairs lack."""
    first = in_layer(gaps, int(gaps.layer[0]))
    lacks = np.isnan(design.raw(design.variant_of[first.layer[0]], first.source, first.target))
    column = int(lacks.any(axis=1).argmax())
    term = design.columns[column]
    name = next(x.name for x in design.terms if x[1:] == term[1:])
    if not term.is_of_pairs:
        lacking = np.flatnonzero(_lacks_a_value(design, len(edges.nodes), term)).tolist()
        what = "position" if term.column is None else f"value of {term.column!r}"
        return (
            f"The covariate {name!r} is missing for {count(len(lacking), 'node')} with no {what}: "
            f"{quoted([edges.nodes[i] for i in lacking])}. Add them to the node table, drop them "
            f"with --drop-nodes, {_LEAVE_OUT}"
        )
    _, source, target = first.take(lacks[column])
    ends = zip(source[:3].tolist(), target[:3].tolist(), strict=True)
    examples = ", ".join(f"{edges.nodes[i]!r} to {edges.nodes[j]!r}" for i, j in ends)
    where = f" of the layer {edges.layers[first.layer[0]]!r}" * (len(edges.layers) > 1)
    return (
        f"The covariate {name!r} is missing for {count(len(source), 'pair')}{where}, such as "
        f"{examples}. The pairs with no edge need a value too. Add them to the pair table, with 0 "
        f"where something does not hold, {_LEAVE_OUT}"
    )


def with_covariates(
    observed: Observed, edges: Edges, tables: Attributes, record: Covariates
) -> Observed:
    """Return `observed` with the covariates that `record` names, scaled to its `edges` and checked.

    Of the pair table, it keeps the columns that they use.
    """

    def design(record: Covariates) -> Design:
        return Design(record, tables, observed.timeline, len(observed.layers))

    rng, bare = np.random.default_rng(0), design(record)
    n_edges = len(edges.weight)
    tied = edges.pairs.take(rng.choice(n_edges, min(n_edges, _SAMPLE), replace=False))
    record = _with_distances(bare, tied)
    pairs = _examples(bare, tied, rng)
    values = _evaluated(design(record), pairs)
    pairs, values = pairs.take(is_known := ~np.isnan(values).any(axis=0)), values[:, is_known]
    low, high = values.min(axis=1), values.max(axis=1)
    _require_estimable(design(record), pairs, values, rng)
    centre, spread = values.mean(axis=1), (high - low) / 2
    record = record._replace(centre=tuple(centre.tolist()), spread=tuple(spread.tolist()))
    kept = None
    if tables.pairs is not None and bare.uses_pairs:
        used = [term.column for term in bare.terms if term.is_of_pairs]
        columns = {name: x for name, x in tables.pairs.columns.items() if name in used}
        kept = replace(tables.pairs, columns=columns)
    attributes = replace(tables, pairs=kept, skips_missing=False)
    return replace(observed, attributes=attributes, covariates=record)


def _by_variant(design: Design, pairs: Pairs) -> Iterator[tuple[int, Indices]]:
    variants = design.variant_of[pairs.layer]
    return ((v, np.flatnonzero(variants == v)) for v in np.unique(variants).tolist())


def _evaluated(design: Design, pairs: Pairs) -> Floats:
    values = np.empty((len(design.columns), len(pairs.layer)))
    for variant, here in _by_variant(design, pairs):
        values[:, here] = design.raw(variant, pairs.source[here], pairs.target[here])
    return values


def _with_distances(design: Design, tied: Pairs) -> Covariates:
    """The record with the floor of the distances, and a curve's knots, from some edges."""
    if not any(term.is_distance for term in design.terms):
        return design.record
    parts = (design.distances(v, *tied.take(here)[1:]) for v, here in _by_variant(design, tied))
    distances = np.concatenate([x[x > 0] for x in parts if x is not None])
    if not len(distances):
        raise InputError(
            "The covariate 'distance' is 0 on every edge, so it explains nothing. Check the "
            "positions in the node table."
        )
    knots = np.unique(np.quantile(distances, [0.25, 0.5, 0.75]))
    knots = knots[(distances.min() < knots) & (knots < distances.max())]
    return design.record._replace(
        floor=float(np.quantile(distances, _FLOOR)) / 2,
        knots=tuple(knots.tolist()) * any(term.form == "curve" for term in design.terms),
    )


def _examples(design: Design, tied: Pairs, rng: np.random.Generator) -> Pairs:
    """Some edges, some pairs of their ends, and the pairs where a table's column is most extreme.

    The last are there so that a covariate which holds for very few pairs does not seem constant.
    """
    chosen = rng.integers(len(tied.layer), size=(3, _SAMPLE))
    pairs = tied.followed_by(Pairs(*(x[some] for x, some in zip(tied, chosen, strict=True))))
    table, layers = design.attributes.pairs, np.unique(design.variant_of, return_index=True)[1]
    for term in design.terms:
        if table is not None and term.column is not None and term.is_of_pairs:
            values = np.nan_to_num(x := table.columns[term.column].values, nan=np.nanmedian(x))
            rows = np.repeat([values.argmin(), values.argmax()], len(layers))
            extreme = Pairs(np.tile(layers, 2), table.source[rows], table.target[rows])
            pairs = pairs.followed_by(extreme).followed_by(extreme.reversed())
    return pairs.take(pairs.source != pairs.target)


def _require_estimable(
    design: Design, pairs: Pairs, values: Floats, rng: np.random.Generator
) -> None:
    """Refuse a covariate that is constant, that the sizes absorb, or that others determine.

    For two pairs (i, j) and (k, l), x[i, j] - x[i, l] - x[k, j] + x[k, l] is free of all that
    belongs to a sender or to a receiver alone. It is all that is left to estimate a coefficient by.
    """
    layer, i, j = pairs
    k, m = (rng.permutation(ends) for ends in (i, j))
    corners = (_evaluated(design, Pairs(layer, *ends)) for ends in ((i, m), (k, j), (k, m)))
    contrasts = values + sum(sign * x for sign, x in zip((-1, -1, 1), corners, strict=True))
    contrasts = contrasts[:, (i != m) & (k != j) & (k != m) & ~np.isnan(contrasts).any(axis=0)]
    for column, (term, own) in enumerate(zip(design.columns, contrasts, strict=True)):
        least = _ROUNDING * np.ptp(values[column])
        if least <= _ROUNDING**2 * np.abs(values[column]).max():
            cause = f"is {values[column, 0]:g} for every pair, so it explains nothing"
        elif np.abs(own).max(initial=0) <= least:
            cause = (
                "is a part for the sender plus a part for the receiver, as the log of a product of "
                "populations is. The nodes' own sizes already allow for all such parts"
            )
        else:
            slopes = np.linalg.lstsq(contrasts[:column].T, own)[0]
            if np.abs(own - slopes @ contrasts[:column]).max() > least:
                continue
            matters = np.abs(slopes[:, None] * contrasts[:column]).max(axis=1) > 10 * least
            others = [design.columns[other].name for other in np.flatnonzero(matters).tolist()]
            cause = f"is collinear with {quoted(others)}, so their effects cannot be told apart"
        raise InputError(f"The covariate {term.name!r} {cause}. Leave it out.")
