"""`Fit`: the model fitted at one number of clusters."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.results.analysis import shares as exchange
from mdsbm_jax.results.estimates import Estimates, layer_index
from mdsbm_jax.results.storage.writing import write_result
from mdsbm_jax.results.tables import frames, summary

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimates):
    """A fitted model, as returned by `fit` and `load`. Printing it gives a summary.

    Clusters count from 0, largest first, unless the fit started from given labels. Row k of
    `connectivity` and `concentration` describes the senders with label k.
    """

    def node_shares(self, layer: int | str | None = None, *, sparse: bool = False) -> Any:
        """W: the share that each node is expected to send to each other, given its edges.

        Returns (S, n, n), or (n, n) for one layer given by name or position. With `sparse`, each
        layer is a SciPy `csr_array`, and all of them are a list.
        """
        layers = list(range(len(self.layers))) if layer is None else [layer_index(self, layer)]
        shares: Any = (
            [exchange.sparse_node_shares(self, s) for s in layers]
            if sparse
            else exchange.node_shares(self, layers)
        )
        return shares if layer is None else shares[0]

    def cluster_shares(self) -> NDArray[np.float64]:
        """V, (S, K, K): the share that each cluster is expected to send to each cluster.

        For the size-corrected model, the mean share that its members really send.
        """
        return exchange.cluster_shares(self)

    def to_frame(self) -> "pd.DataFrame":
        """One row a node: `node`, `cluster`, then `probability_0`, `probability_1`, ..."""
        return frames.membership(self.nodes, self.labels, self.responsibilities)

    def blocks_frame(self) -> "pd.DataFrame":
        """One row for each layer and pair of clusters, with its P, A and V.

        The size-corrected model adds `lift`, how many times more is sent than sizes alone would
        give, and its own terms, `rate` and `block_weight`.
        """
        return frames.of_blocks(self)

    def sizes_frame(self) -> "pd.DataFrame":
        """One row for each node and layer of a size-corrected fit, where 1 is a typical node.

        `sending` and `receiving` are how readily the node makes and gets ties, and `pull` is how
        much a tie to it carries.
        """
        return frames.of_sizes(self)

    def predict(self, pairs: Any) -> "pd.DataFrame":
        """The `probability` of an edge on each pair, and its expected `share` if there is one.

        `pairs` is a data frame with the columns `source`, `target` and `layer`, or a list of such
        tuples, by name. A network of one layer needs no `layer`. The share is beside the sender's
        other known edges, or with `direction="in"` the receiver's.
        """
        from mdsbm_jax.results.asking import predict

        return predict(self, pairs)

    def assign(self, network: Multiplex) -> "pd.DataFrame":
        """Like `to_frame`, for the nodes of a larger network that this fit has not seen.

        Each is placed by its edges to and from the fit's nodes, without fitting again. Nodes and
        layers are matched by name.
        """
        from mdsbm_jax.results.analysis.assignment import assign

        return assign(self, network)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, atomically. `load` reads it back exactly."""
        write_result([self], None, path)

    def __repr__(self) -> str:
        return summary.of_fit(self)
