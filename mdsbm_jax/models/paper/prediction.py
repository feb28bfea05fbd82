"""The chance of an edge under the paper's model."""

import numpy as np

from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.analysis.prediction import Predictor
from mdsbm_jax.results.blocks import Floats, block_pairs
from mdsbm_jax.results.estimates import Estimates, observed_of

_PRIOR_EDGES = 0.5  # the pseudo-count of edges, or of absences if they are rarer, in each block
_TIE_BREAK = 1e-9  # all pairs of a block have one chance, and this puts its largest nodes first


class BlockPredictor(Predictor):
    """Predictions from the paper's model, in which all the pairs of a block are alike.

    Under `hybrid`, as in the fit, a sender is averaged over its responsibilities and a receiver has
    its label. Under `complete`, both are averaged over their responsibilities.
    """

    def __init__(self, fit: Estimates) -> None:
        senders, self._receivers = fit.labels, fit.responsibilities
        if fit.options.objective == "hybrid":
            senders = fit.responsibilities.argmax(axis=1)
            self._receivers = np.eye(fit.n_clusters)[fit.labels]
        super().__init__(fit, _shrunk_connectivity(fit), senders)

    def chances(self, layer: int, source: Indices, target: Indices) -> Floats:
        return np.minimum(self.mean_blocks(layer, source, target, self._receivers), 1)

    def factors(self, layer: int) -> tuple[Floats, Floats]:
        observed = observed_of(self.fit)
        sent, received = np.log1p([observed.out_degree[layer], observed.in_degree[layer]])
        return 1 + _TIE_BREAK * sent, 1 + _TIE_BREAK * received

    def partner_rates(self, layer: int, blocks: Floats, incoming: bool) -> Floats:
        return -np.log1p(-blocks)


def _shrunk_connectivity(fit: Estimates) -> Floats:
    """Return P shrunk towards each layer's density, so that no estimate is exactly 0 or 1."""
    observed = observed_of(fit)
    if not observed.has_absences:
        return np.ones_like(fit.connectivity)
    pairs = block_pairs(observed, fit.labels, fit.n_clusters)
    edges = observed.out_degree.sum(axis=1) + _PRIOR_EDGES
    density = (edges / (pairs.sum(axis=(1, 2)) + 2 * _PRIOR_EDGES))[:, None, None]
    prior = _PRIOR_EDGES / np.minimum(density, 1 - density)
    return (pairs * fit.connectivity + prior * density) / (pairs + prior)
