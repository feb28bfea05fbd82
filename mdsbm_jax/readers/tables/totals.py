"""Tells totals and subtotals from nodes, by whether they add up and by their names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.sums import CERTAIN, HINT, NAMED, TOLERANCE, find_sums
from mdsbm_jax.network.tensor import Tensor
from mdsbm_jax.readers.pieces import NodeDoubt, flag
from mdsbm_jax.readers.tables.table import Table

_TOTAL = (
    r"(?:sub-?)?total(?:s|e|es|en)?|totaal|totalt|sums?|summe|somme|suma|soma|summa|gesamt\w*|"
    r"insgesamt|razem|celkem|yhteensä|toplam|итого|всего|合计|总计|合計|総計|합계|σ|∑"
)
_QUALIFIER = (
    r"grand|row|col|column|overall|general|général|generale|geral|of|all|in|out|sent|received|"
    r"incoming|outgoing|(?:in|out)?flows?|exports?|imports?|result|world"
)
_SURE = re.compile(
    rf"\W*(?:(?:{_QUALIFIER})[\W_]*)?(?:{_TOTAL})(?:[\W_]+(?:{_QUALIFIER}))*(?: ?\(.*\))?\W*", re.I
)
_MAYBE = re.compile(rf".*\b(?:{_TOTAL})\b.*|\(?all\)? .*|(?:\w+_)?(?:EU|EA) ?-?\d\d(?:_\w+)?", re.I)
_PLAIN = re.compile(r"\(?all\)?|(?:the |whole )?world|monde|welt|mundo|overall|tot\.?|margin", re.I)

LEFT_OUT = (
    "Left out {names}: totals of other nodes. To keep one, list it with the others in "
    f"{flag('keep_nodes', 'NAMES')}."
)

MARGIN = 10.0
"""The evidence, in bits, that a first or last name which is on one axis only is a total."""

_ONE_SIDED = 4.0  # bits for only receiving, where most nodes send too
_MANY_EDGES, _HEAVY = 200_000, 0.02
"""So large a table is searched only if, in a sample, some node has this share of the weight."""

_EXCESS = 1.25  # a total may leave out a few nodes, such as those abroad
_SOME_EDGES = 12  # with more edges than this, one sum does not match by chance
_EDGES_OF_LAYERS = 20_000  # about how many are searched for a layer that is a sum
_NAMED_AMONG, _DESCRIBED_ROWS = 20_000, 1000  # how many names and rows are searched for words


def is_total(name: str) -> bool:
    """Whether a name says "total" and no more.

    >>> is_total("Grand Total"), is_total("Total Energies")
    (True, False)
    """
    return len(name) < 40 and _SURE.fullmatch(name) is not None


def name_bits(name: str) -> float:
    """Return the evidence, in bits, that a name belongs to a total."""
    if len(name) > 100:
        return 0.0
    if is_total(name) or _PLAIN.fullmatch(name):
        return NAMED
    return HINT if _MAYBE.fullmatch(name) else 0.0


def described_bits(table: Table, columns: list[int], ends: list[Indices]) -> dict[int, float]:
    """Return the evidence for nodes that another column calls totals, as "World" beside a code."""
    found: dict[int, float] = {}
    for column in columns[:100]:
        cells = table.columns[column].head(_DESCRIBED_ROWS)
        said = {
            cell: name_bits(cell.strip())
            for cell in set(cells)
            if isinstance(cell, str) and not cell[-1:].isdigit()
        }
        bits = np.array([said.get(cell, 0.0) for cell in cells])  # type: ignore[arg-type]
        if not bits.any() or bits.all():
            continue
        for nodes in (end[: len(bits)] for end in ends):
            flagged = np.unique(nodes[bits > 0])
            few = 2 * len(flagged) <= len(np.unique(nodes))
            if few and np.array_equal(np.isin(nodes, flagged), bits > 0):
                found |= {int(node): float(bits[nodes == node].min()) for node in flagged}
    return found


def find_totals(
    edges: Edges, hints: Mapping[int, float], orders: Sequence[ArrayLike]
) -> list[NodeDoubt]:
    """Return the totals to leave out, and warnings about nodes that may be totals.

    `hints` are bits for some nodes, and `orders` the senders and the receivers as in the file.
    """
    nodes, n = edges.nodes, len(edges.nodes)
    priors = {
        i: bits
        for i, name in enumerate(nodes[:_NAMED_AMONG])
        if not name.isdigit() and (bits := name_bits(name))
    }
    for i, bits in hints.items():
        priors[i] = max(bits, priors.get(i, 0.0))
    if not priors and not _has_a_heavy_node(edges):
        return []
    edges = edges.where(edges.weight > 0)
    between = edges.source != edges.target
    active = [np.bincount(end[between], minlength=n) > 0 for end in (edges.source, edges.target)]
    sums = []
    for side, (end, other) in enumerate(permutations([edges.source, edges.target])):
        alone = np.flatnonzero(active[side] & ~active[1 - side])
        lonely = alone.tolist() if 2 * len(alone) < active[side].sum() else []
        known = dict.fromkeys(lonely, _ONE_SIDED) | priors
        rows = edges.layer.astype(np.int64) * n + other
        sums.append(find_sums(rows, end, edges.weight, known, orders[side], n))
    named = [i for i, bits in priors.items() if bits == NAMED]
    certain = set(_adding_up_overall(edges, named))
    for side, found in enumerate(sums):
        for i, total in found.items():
            # A node that has flows of its own the other way is more likely real.
            agrees = not active[1 - side][i] or i in sums[1 - side] or priors.get(i, 0) >= HINT
            if total.bits >= CERTAIN and agrees:
                certain.add(i)
    likely = {i for found in sums for i in found} - certain
    # Beside certain totals, a node that is called one and has only one side is likely another.
    likely |= {
        i for i, bits in priors.items() if certain and bits == HINT and active[0][i] != active[1][i]
    } - certain
    unmet = [
        i
        for i in named
        if i not in certain | likely
        and (i in hints or nodes[i].casefold() == "world" or is_total(nodes[i]))
    ]
    grand = [i for i in named if i in certain and not re.search(r"(?i)sub|[(\0]", nodes[i])]
    sure, unsure, unproven = ([nodes[i] for i in sorted(ids)] for ids in (certain, likely, unmet))
    kept = "{{names}} was kept as a node, {}. If it is a total, remove it with {{drop}}."
    return [
        NodeDoubt(sure, LEFT_OUT, "note", left_out=True),
        *_excess(edges, grand, {*sure, *unsure}),
        NodeDoubt(unsure, kept.format("though it looks like a sum of other nodes")),
        NodeDoubt(unproven, kept.format("as it is not the sum of the others")),
    ]


def _excess(edges: Edges, grand: list[int], found: set[str]) -> list[NodeDoubt]:
    """Warn if the remaining nodes outweigh a grand total, since some must then be subtotals."""
    for end, other in permutations([edges.source, edges.target]) if grand else ():
        gone = np.array([name in found for name in edges.nodes])
        rows = ~gone[other] & (end != other)
        mass = np.bincount(end[rows], edges.weight[rows], len(edges.nodes))
        total = max(grand, key=mass.__getitem__)
        whole, mass[gone] = mass[total], 0
        if mass.sum() > _EXCESS * whole and whole >= mass.max() > 0:
            sentence = (
                f"The nodes add up to {mass.sum() / whole:.2g} times the total "
                f"{edges.nodes[total]!r}, so some may be subtotals. The largest are {{names}}. "
                f"Remove any with {flag('drop_nodes', 'NAMES')}, or list the real nodes in "
                f"{flag('keep_nodes', '@FILE')}."
            )
            heaviest = [edges.nodes[i] for i in np.argsort(-mass)[:10] if mass[i]]
            return [NodeDoubt(heaviest, sentence, of_all=True)]
    return []


def _has_a_heavy_node(edges: Edges) -> bool:
    if len(edges.weight) <= _MANY_EDGES:
        return True
    # Runs of rows, since a total that ends each group of rows could fall between single ones.
    starts = np.linspace(0, len(edges.weight) - 499, 100).astype(int)
    sample = (starts[:, None] + np.arange(499)).ravel()
    sample = np.concatenate([sample, np.arange(0, len(edges.weight), len(edges.weight) // 30_011)])
    weight = np.nan_to_num(edges.weight[sample]).clip(0)
    with np.errstate(all="ignore"):
        most = max(np.bincount(end[sample], weight).max() for end in (edges.source, edges.target))
        return bool(most > _HEAVY * weight.sum())


def _adding_up_overall(edges: Edges, named: list[int]) -> Iterator[int]:
    """Yield the nodes called totals that hold the sum of all other edges, as `Total,Total` does."""
    if not 0 < len(named) <= 20:
        return
    sends, receives = np.isin(edges.source, named), np.isin(edges.target, named)
    rest = edges.weight[~sends & ~receives]
    with np.errstate(all="ignore"):
        for node in named if len(rest) > 1 else ():
            out, into = edges.source == node, edges.target == node
            sums = [edges.weight[out & into].sum()]
            if len(rest) > _SOME_EDGES:
                sums += [edges.weight[part].sum() for part in (out & ~receives, into & ~sends)]
            if np.isclose(sums, rest.sum(), rtol=TOLERANCE, atol=0).any():
                yield node


def total_layers(edges: Edges | Tensor) -> list[str]:
    """The layers that are named as totals, or hold the sums of other layers."""
    n_layers, n, _ = edges.shape
    found = {s for s, name in enumerate(edges.layers) if n_layers > 1 and is_total(name)}
    if n_layers > 2 and isinstance(edges, Edges):
        stride = len(edges.weight) // _EDGES_OF_LAYERS + 1
        some = edges.where(edges.source <= n // stride)  # the first senders
        pairs = some.source.astype(np.int64) * n + some.target
        sums = find_sums(pairs, some.layer, some.weight, {}, range(n_layers))
        found |= {s for s, total in sums.items() if total.bits >= CERTAIN}
    return [edges.layers[s] for s in sorted(found)]
