"""What depends on the nodes and layers that are kept: totals, bad cells and doubts about nodes."""

from collections import Counter

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import Choices, places, plans
from mdsbm_jax.network.edges import Edges, Regrouping
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.pieces import Log, Piece, flag


class Keeping:
    """The name that each node and layer has after the choices, if it is kept."""

    def __init__(self, nodes: tuple[str, ...], layers: tuple[str, ...], choices: Choices) -> None:
        self._named = choices.keep_nodes is not None
        self._chosen = self._named or choices.drop_nodes is not None
        self._new: list[dict[str, str]] | None = None
        if choices:
            self._new = [
                {
                    old: plan.names[i]
                    for old, i in zip(names, plan.place.tolist(), strict=True)
                    if i >= 0
                }
                for names, plan in zip(
                    (nodes, layers), plans(nodes, layers, choices, []), strict=True
                )
            ]
        self._faults: list[tuple[Piece, Edges]] = []

    def _kept(self, names: list[str]) -> list[str]:
        if self._new is None:
            return names
        return list(dict.fromkeys(self._new[0][name] for name in names if name in self._new[0]))

    def leave_out_totals(self, piece: Piece, log: Log) -> None:
        """Those that the user drops or keeps by name are left to that choice."""
        totals = [name for name in piece.totals if self._kept([name])]
        if totals and self._named and self._new is not None:
            times = Counter(self._new[0].values())
            if wanted := [name for name in totals if times[self._new[0][name]] == 1]:
                log.note(
                    f"{piece.origin}: Kept {quoted(wanted)} as asked, though taken for a total."
                )
                totals = [name for name in totals if name not in wanted]
        if not totals:
            return
        log.note(
            f"{piece.origin}: Left out {quoted(totals, 100)}: totals of other nodes. To keep one, "
            f"list it with the others in {flag('keep_nodes', 'NAMES')}."
        )
        if unproven := [name for name in piece.unproven if name in totals]:
            log.doubt(
                f"{piece.origin}: {quoted(unproven)} was left out as a total, though it is not the "
                f"sum of the others. If it is a node, list it in {flag('keep_nodes', 'NAMES')}."
            )
        edges, gone = piece.edges, set(totals)
        nodes = tuple(name for name in edges.nodes if name not in gone)
        place = places(edges.nodes, nodes)
        piece.edges = edges.regrouped(Regrouping(nodes, place))
        if piece.undirected is not None:
            piece.undirected = piece.undirected[
                (place[edges.source] >= 0) & (place[edges.target] >= 0)
            ]

    def set_bad_cells_aside(self, piece: Piece) -> None:
        if piece.fault is None or not (bad := piece.edges.weight < 0).any():
            return
        edges = piece.edges
        self._faults.append((piece, edges.where(bad & (edges.source != edges.target))))
        piece.edges = edges.where(~bad)
        if piece.undirected is not None:
            piece.undirected = piece.undirected[~bad]

    def narrow(self, nodes: tuple[str, ...]) -> None:
        """To the nodes that are left in the end."""
        if self._new is not None:
            left = set(nodes)
            self._new[0] = {old: new for old, new in self._new[0].items() if new in left}

    def require_sound(self, pieces: list[Piece]) -> None:
        """Refuse bad cells, and the like, that are part of the network."""
        for piece, bad in self._faults:
            if self._new is not None:
                node = np.array([name in self._new[0] for name in bad.nodes])
                layer = np.array([(name or piece.label) in self._new[1] for name in bad.layers])
                bad = bad.where(node[bad.source] & node[bad.target] & layer[bad.layer])
            if piece.fault is not None and len(bad.weight):
                raise piece.fault(bad.weight)
        for refusal in (refusal for piece in pieces for refusal in piece.refusals):
            if names := self._kept(refusal.nodes):
                raise InputError(refusal.sentence(names))

    def report_doubts(self, pieces: list[Piece], log: Log) -> None:
        for piece in pieces:
            if piece.excess and not self._chosen:
                log.doubt(piece.excess)
        for doubt in (doubt for piece in pieces for doubt in piece.doubts):
            if names := self._kept(doubt.nodes):
                log.doubt(doubt.sentence(names))
