"""Choosing what to analyse: keep, drop and merge nodes and layers, or keep the most active.

A choice is worked out on the names alone, and then applied to a list of edges or to a tensor.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count, some
from mdsbm_jax.network.edges import Edges, Regrouping, require_memory
from mdsbm_jax.network.naming import quoted, suggestion, tidy
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.network.tensor import Tensor, tiles

Network = TypeVar("Network", bound=Edges | Tensor)

Names = Iterable[object] | str | int
Merges = Mapping[Any, Any]


@dataclass(frozen=True)
class Choices:
    """Applied in this order, so that keeping and dropping use the names after merging."""

    merge_nodes: Merges | None = None
    merge_layers: Merges | None = None
    keep_nodes: Names | None = None
    keep_layers: Names | None = None
    drop_nodes: Names | None = None
    drop_layers: Names | None = None
    top: int | None = None

    def __bool__(self) -> bool:
        return any(value is not None for value in vars(self).values())


def choose(net: Network, choices: Choices, notes: list[str]) -> Network:
    """Apply the choices, and add a sentence on each to `notes`."""
    if not choices:
        return net
    nodes, layers = plans(net.nodes, net.layers, choices, notes)
    if nodes.names != net.nodes or layers.names != net.layers or _moves(nodes) or _moves(layers):
        net = _apply(net, nodes, layers, notes)
    if choices.top is not None:
        nodes = _most_active(net.nodes, net.activity(), choices.top, notes)
        net = _apply(net, nodes, _unchanged(net.layers), notes)
    return net


def plans(
    nodes: tuple[str, ...], layers: tuple[str, ...], choices: Choices, notes: list[str]
) -> tuple[Regrouping, Regrouping]:
    """Where merging, keeping and dropping put each node and each layer. `top` needs weights."""
    c = choices
    return (
        _plan(nodes, "node", c.merge_nodes, c.keep_nodes, c.drop_nodes, notes),
        _plan(layers, "layer", c.merge_layers, c.keep_layers, c.drop_layers, notes),
    )


def _plan(
    names: tuple[str, ...],
    kind: str,
    merge: Merges | None,
    keep: Names | None,
    drop: Names | None,
    notes: list[str],
) -> Regrouping:
    plan = _unchanged(names) if merge is None else _merged(names, merge, kind, notes)
    kept = plan.names
    if keep is not None:
        kept = known_names(keep, plan.names, kind)
        notes.append(f"Kept {len(kept):,} of {count(len(plan.names), kind)}.")
    if drop is not None:
        dropped = dict.fromkeys(known_names(drop, plan.names, kind))
        kept = tuple(name for name in kept if name not in dropped)
        notes.append(f"Dropped {count(len(dropped), kind)}: {some(list(dropped)) or 'none'}.")
    if not kept:
        raise InputError(f"No {kind} is left. Keep more {kind}s, or drop fewer.")
    if kept is plan.names:
        return plan
    return Regrouping(kept, places(plan.names, kept)[plan.place])


def places(names: Iterable[str], among: Sequence[str]) -> Indices:
    """The position of each name in `among`, or -1."""
    index = {name: i for i, name in enumerate(among)}
    kind = np.int16 if len(among) < 2**15 else np.int32  # there may be one for each edge
    return np.array([index.get(name, -1) for name in names], dtype=kind)


def _unchanged(names: tuple[str, ...]) -> Regrouping:
    return Regrouping(names, np.arange(len(names), dtype=np.int32))


def _moves(plan: Regrouping) -> bool:
    return not np.array_equal(plan.place, np.arange(len(plan.place)))


def _spelled(name: object, known: set[str]) -> str:
    return str(name) if str(name) in known else tidy(str(name))


def known_names(given: Names, names: tuple[str, ...], kind: str) -> tuple[str, ...]:
    """The given names in their order. Text that is not itself a name is split at commas."""
    known, found = set(names), []
    for item in given if _is_list(given) else [given]:  # type: ignore[union-attr]
        name = _spelled(item, known)
        parts = [name] if name in known else [tidy(part) for part in name.split(",")]
        if missing := [part for part in parts if part not in known]:
            wrong = name if len(missing) == len(parts) else missing[0]
            raise InputError(f"There is no {kind} {wrong!r}. {suggestion(wrong, names)}")
        found += parts
    if isinstance(given, set | frozenset):  # which has no order of its own
        wanted = set(found)
        return tuple(name for name in names if name in wanted)
    return tuple(dict.fromkeys(found))


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def renaming(names: tuple[str, ...], mapping: Merges, kind: str) -> dict[str, str]:
    """Return the new name for each old one in a mapping, of which one at least is in `names`."""
    if not hasattr(mapping, "items"):
        raise InputError(f"To merge {kind}s, give a mapping such as {{'old name': 'new name'}}.")
    known = set(names)
    renamed: dict[str, str] = {}
    for key, value in mapping.items():
        for old, new in [(one, key) for one in value] if _is_list(value) else [(key, value)]:
            old = _spelled(old, known)
            if new is None or new != new or not str(new).strip():
                raise InputError(f"The {kind} {old!r} has no new name. Give one, or leave it out.")
            if renamed.setdefault(old, str(new)) != str(new):
                raise InputError(
                    f"The {kind} {old!r} is merged into both {renamed[old]!r} and {str(new)!r}. "
                    "Give it one new name."
                )
    if renamed and known.isdisjoint(renamed):
        first = next(iter(renamed))
        raise InputError(f"There is no {kind} {first!r} to merge. {suggestion(first, names)}")
    return renamed


def _merged(names: tuple[str, ...], mapping: Merges, kind: str, notes: list[str]) -> Regrouping:
    renamed, known = renaming(names, mapping, kind), set(names)
    unknown = [old for old in renamed if old not in known]
    after = [renamed.get(name, name) for name in names]
    merged = tuple(dict.fromkeys(after))
    notes.append(f"Merged or renamed {count(len(names), kind)} into {len(merged):,}.")
    if unknown:
        notes.append(f"Not merged, as there is no such {kind}: {quoted(unknown)}.")
    return Regrouping(merged, places(after, merged))


def _most_active(
    names: tuple[str, ...], activity: NDArray[np.floating], top: int, notes: list[str]
) -> Regrouping:
    if isinstance(top, bool) or not isinstance(top, int | np.integer) or top < 2:
        raise InputError(f"top is {top!r}. Give the number of nodes to keep, 2 or more.")
    chosen = np.sort(np.argsort(-activity, kind="stable")[:top])
    kept, place = tuple(names[i] for i in chosen.tolist()), np.full(len(names), -1, np.int32)
    place[chosen] = np.arange(len(chosen))
    notes.append(
        f"Kept the {len(kept):,} most active of {count(len(names), 'node')}, "
        "by weight sent plus received."
    )
    return Regrouping(kept, place)


def _apply(net: Network, nodes: Regrouping, layers: Regrouping, notes: list[str]) -> Network:
    regroup: Any = _regroup_edges if isinstance(net, Edges) else _regroup_tensor
    result, loops, hidden = regroup(net, nodes, layers)
    if loops:
        notes.append(f"Dropped {count(loops, 'edge')} that merging turned into self-loops.")
    if hidden:
        notes.append(
            f"Merging put {count(hidden, 'edge')} together with an unknown pair. Such a sum is "
            "unknown too."
        )
    return result


def _regroup_edges(net: Edges, nodes: Regrouping, layers: Regrouping) -> tuple[Edges, int, int]:
    """The new network, the edges that became self-loops, and those that became unknown."""
    moved = net.regrouped(nodes, layers)
    between = moved.where(moved.source != moved.target)
    known = between.known()
    n_between = len(between.weight)
    return known.summed(), len(moved.weight) - n_between, n_between - len(known.weight)


def _regroup_tensor(net: Tensor, nodes: Regrouping, layers: Regrouping) -> tuple[Tensor, int, int]:
    """As `_regroup_edges`."""
    n = len(nodes.names)
    require_memory(len(layers.names), n)
    weights = np.zeros((len(layers.names), n, n), dtype=net.float_type)
    present = None if net.present is None else np.zeros(weights.shape, dtype=bool)
    unknown = _regroup_unknown(net, nodes, layers)
    loops = hidden = 0
    for layer, span in tiles(*net.shape[:2]):
        senders, new_layer = nodes.place[span], layers.place[layer]
        if new_layer < 0 or (senders < 0).all():
            continue
        rows = net.rows(layer, span)
        listed = rows > 0 if net.present is None else net.present[layer, span]
        i, j = np.nonzero(listed & (senders >= 0)[:, None] & (nodes.place >= 0))
        kept = senders[i] != nodes.place[j]
        loops += int(np.count_nonzero(~kept))
        if unknown is not None:
            lost = unknown[new_layer, senders[i], nodes.place[j]]
            hidden += int(np.count_nonzero(lost))
            kept &= ~lost
        i, j = i[kept], j[kept]
        cells = (senders[i], nodes.place[j])
        with np.errstate(over="ignore"):
            np.add.at(weights[new_layer], cells, rows[i, j])
        if present is not None:
            present[new_layer][cells] = True
    return Tensor(nodes.names, layers.names, weights, present, unknown), loops, hidden


def _regroup_unknown(
    net: Tensor, nodes: Regrouping, layers: Regrouping
) -> NDArray[np.bool_] | None:
    if (pairs := net.unknown_pairs()) is None:
        return None
    layer, source = layers.place[pairs.layer], nodes.place[pairs.source]
    target = nodes.place[pairs.target]
    kept = (layer >= 0) & (source >= 0) & (target >= 0) & (source != target)
    mask = np.zeros((len(layers.names), len(nodes.names), len(nodes.names)), dtype=bool)
    mask[layer[kept], source[kept], target[kept]] = True
    return mask if kept.any() else None
