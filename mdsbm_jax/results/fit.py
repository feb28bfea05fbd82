"""`Fit`: the model fitted at one number of clusters."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.results import exchange, summary
from mdsbm_jax.results.estimates import Estimates, layer_index
from mdsbm_jax.results.saving import write_result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimates):
    """A fitted model, as returned by `fit` and `load`. Printing it gives a summary.

    Clusters count from 0, largest first, unless the fit started from given labels. Row k of
    `connectivity` and `concentration` describes the senders with label k.
    """

    def node_shares(self, layer: int | str | None = None) -> NDArray[np.float64]:
        """W: the share that each node is expected to send to each other, given its edges.

        Returns (S, n, n), or (n, n) for one layer given by name or position.
        """
        if layer is None:
            shares = np.empty(self._observed.share_codes.shape)
            for s in range(len(self.layers)):
                shares[s] = self.node_shares(s)
            return shares
        s = layer_index(self, layer)
        return exchange.node_shares(self._observed.edges(s), self.labels, self.concentration[s])

    def cluster_shares(self) -> NDArray[np.float64]:
        """V, (S, K, K): the share that each cluster is expected to send to each cluster."""
        return np.array(
            [
                exchange.cluster_shares(self._observed.edges(s), self.labels, alpha)
                for s, alpha in enumerate(self.concentration)
            ]
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row a node: `node`, `cluster`, then `probability_0`, `probability_1`, ..."""
        import pandas as pd

        probabilities = {f"probability_{k}": z for k, z in enumerate(self.responsibilities.T)}
        return pd.DataFrame({"node": self.nodes, "cluster": self.labels, **probabilities})

    def blocks_frame(self) -> "pd.DataFrame":
        """One row for each layer and pair of clusters, with its P, A and V."""
        import pandas as pd

        layer, sender, receiver = np.indices(self.connectivity.shape).reshape(3, -1)
        return pd.DataFrame(
            {
                "layer": [self.layers[s] for s in layer],
                "from_cluster": sender,
                "to_cluster": receiver,
                "connectivity": self.connectivity.ravel(),
                "concentration": self.concentration.ravel(),
                "share": self.cluster_shares().ravel(),
            }
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, atomically. `load` reads it back exactly."""
        write_result([self], None, path)

    def __repr__(self) -> str:
        return summary.of_fit(self)
