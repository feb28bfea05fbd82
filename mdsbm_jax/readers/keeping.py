"""What depends on the nodes and layers that are kept: totals, bad cells and doubts about nodes."""

from collections import Counter

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import Choices, plans
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.naming import quoted
from mdsbm_jax.readers.pieces import Log, NodeDoubt, Piece


class Keeping:
    """The name that each node and layer has after the choices, if it is kept."""

    def __init__(self, nodes: tuple[str, ...], layers: tuple[str, ...], choices: Choices) -> None:
        self._choices = choices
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
        """The nodes of a doubt that the choices do not settle."""
        if not self._choices:
            return doubt.nodes
        chosen = self._choices.keep_nodes is not None or self._choices.drop_nodes is not None
        if doubt.of_all and chosen:
            return []
        kept = [name for name in doubt.nodes if name in self._nodes]
        return [name for name in kept if not (doubt.one_sided and self._is_merged(name))]

    def _is_merged(self, name: str) -> bool:
        return self._parts[self._nodes[name]] > 1

    def leave_out(self, piece: Piece, log: Log) -> None:
        """Remove totals and the like, and set bad cells aside until their edges are kept."""
        for doubt in (doubt for doubt in piece.doubts if doubt.left_out):
            names = self._concerned(doubt)
            if self._choices.keep_nodes is not None:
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
        """To the nodes that are left in the end."""
        left = set(nodes)
        self._nodes = {old: new for old, new in self._nodes.items() if new in left}

    def require_sound(self, pieces: list[Piece]) -> None:
        """Refuse bad cells, and the like, that are part of the network."""
        for piece, bad in self._faults:
            if self._choices:
                node = np.array([name in self._nodes for name in bad.nodes])
                layer = np.array([(name or piece.label) in self._layers for name in bad.layers])
                bad = bad.where(node[bad.source] & node[bad.target] & layer[bad.layer])
            if piece.fault is not None and len(bad.weight):
                raise piece.fault(bad.weight)
        for sentence in self.sentences(pieces, "error"):
            raise InputError(sentence)

    def sentences(self, pieces: list[Piece], level: str) -> list[str]:
        """What there is to say at this level about the nodes that stay, by their new names."""
        return [
            doubt.about(piece.origin, list(dict.fromkeys(self._nodes.get(n, n) for n in names)))
            for piece in pieces
            for doubt in piece.doubts
            if doubt.level == level and not doubt.left_out and (names := self._concerned(doubt))
        ]
