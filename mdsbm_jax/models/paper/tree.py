"""What merging two clusters loses of the complete log-likelihood of the paper's model.

The part for the edges is exact. For the shares, write a Dirichlet vector as Gamma(A) weights over
their sum, and hold the distribution of each sender's sum where the fit has it, apart from a factor
for the sender's cluster. As a function of a new row A', the likelihood of a cluster's shares is
then, up to a constant, at least

    U' log(U' / U) - U' + sum over h of N[h] ( A'[h] digamma(A[h]) - lgamma(A'[h]) )

where N counts the row's edges, U is the sum of N A, and U' that of N A'. The bound touches the
likelihood at the fitted row, and is tight where senders have many edges. The shares themselves
are not needed, because the fitted A sums them up.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from mdsbm_jax.constants import MAX_CONCENTRATION, MIN_CONCENTRATION
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.analysis.tree import pooled, touched
from mdsbm_jax.results.blocks import Floats, block_pairs, ratio, shape_information
from mdsbm_jax.results.estimates import Estimates, model_of, observed_of

_STEPS = 4  # towards the concentrations of pooled blocks


class PaperBlocks(NamedTuple):
    """Sums over each block, (S, K, K), that add up when clusters are merged."""

    ties: Floats  # (2, S, K, K): the edges and the absent pairs
    shares: Floats  # (4, S, K, K): see `_share_sums`

    def losses(self, first: Indices, second: Indices) -> Floats:
        pools = touched(self.ties, first, second).pools()
        lost = np.sum([_ties_lost(parts).sum(axis=-1) for parts in pools], axis=0)
        sent, received, within = touched(self.shares, first, second)
        # The pair's two rows become one, in which their two columns are one as well.
        sent[..., np.arange(len(first)), first] = within.sum(axis=1)
        lost += _shares_lost(sent)
        # In every other row, two blocks become one, and the rest can change only in proportion.
        both = received.sum(axis=0)
        rest = np.maximum(self.shares[:2].sum(axis=-1)[:, :, None] - both[:2], 0) * (both[0] > 0)
        rest = _share_sums(rest[0], _bounded(ratio(rest[1], rest[0], 1)))
        lost += _shares_lost(np.stack([both, rest], axis=-1)[None]).sum(axis=-1)
        return lost.sum(axis=0)

    def merged(self, first: int, second: int) -> "PaperBlocks":
        rows = pooled(self.shares, first, second, axes=(-1,))
        parts = np.stack([np.delete(rows, second, axis=-2)] * 2)
        parts[1] = 0
        parts[1, :, :, first] = rows[:, :, second]
        shares = _share_sums(parts[:, 0].sum(axis=0), _concentration(parts))
        return PaperBlocks(pooled(self.ties, first, second), shares)


def blocks_of(fit: Estimates) -> PaperBlocks:
    """As in the M-step, senders count by their responsibilities if the objective is `hybrid`."""
    observed, k, n = observed_of(fit), fit.n_clusters, len(fit.nodes)
    if fit.options.objective == "hybrid":
        senders, pairs = fit.responsibilities, model_of(fit).known_pairs(fit)
    else:
        senders, pairs = np.eye(k)[fit.labels], block_pairs(observed, fit.labels, k)
    edges, informative = np.zeros((2, *pairs.shape))
    for layer in range(len(pairs)):
        for source, target, _ in observed.links(layer):
            into = np.bincount(source * k + fit.labels[target], minlength=n * k).reshape(n, k)
            edges[layer] += senders.T @ into
            # A sender's only edge has the share 1, whatever its concentration.
            informative[layer] += senders.T @ (into * (into.sum(axis=1, keepdims=True) > 1))
    absent = np.maximum(pairs - edges, 0) * observed.has_absences
    return PaperBlocks(np.stack([edges, absent]), _share_sums(informative, fit.concentration))


def _ties_lost(parts: Floats) -> Floats:
    """The loss from giving one P to the blocks along the first axis."""

    def likelihood(edges: Floats, absent: Floats) -> Floats:
        return xlogy(edges, edges) + xlogy(absent, absent) - xlogy(edges + absent, edges + absent)

    return likelihood(*parts.swapaxes(0, 1)).sum(axis=0) - likelihood(*parts.sum(axis=0))


def _share_sums(edges: Floats, concentration: Floats) -> Floats:
    """N, N A, N digamma(A), and the block's part of the bound at its own A."""
    mean_log = digamma(concentration)
    own = concentration * (mean_log - 1) - gammaln(concentration)
    return edges * np.stack([np.ones_like(own), concentration, mean_log, own])


def _shares_lost(parts: Floats) -> Floats:
    """The loss from giving one row of A to the rows of sums in `parts`, (rows, 4, ..., blocks)."""
    edges, _, logs, own = parts.sum(axis=0)
    shape = _concentration(parts)
    total, before = (parts[:, 0] * shape).sum(axis=-1), parts[:, 1].sum(axis=-1)
    of_senders = (xlogy(total, ratio(total, before, 1)) - total).sum(axis=0)
    return (own - shape * logs + edges * gammaln(shape)).sum(axis=-1) - of_senders


def _concentration(parts: Floats) -> Floats:
    """The row of A that maximises the sum of the bounds of the rows in `parts`.

    Each step solves for every block with the senders' factors held. Where A is large, that hardly
    changes the row's overall level, so the level then gets a step of its own.
    """
    counts, before = parts[:, 0], parts[:, 1].sum(axis=-1, keepdims=True)
    edges, logs = counts.sum(axis=0), parts[:, 2].sum(axis=0)

    def mean_logs(shape: Floats) -> Floats:
        factors = ratio((counts * shape).sum(axis=-1, keepdims=True), before, 1)
        return ratio(logs + (counts * np.log(np.maximum(factors, 1e-300))).sum(axis=0), edges)

    wanted = ratio(logs, edges)
    for _ in range(_STEPS):
        shape = _inverse_digamma(wanted)
        slope = (edges * shape * (mean_logs(shape) - digamma(shape))).sum(axis=-1, keepdims=True)
        curvature = (edges * shape_information(shape)).sum(axis=-1, keepdims=True)
        shape = _bounded(shape / np.maximum(1 - ratio(slope, curvature), 0.25))
        wanted = mean_logs(shape)
    return _inverse_digamma(wanted, steps=2)


def _inverse_digamma(value: Floats, steps: int = 1) -> Floats:
    """A closed form that is within 5%, and Newton's steps."""
    shape = _bounded(1 / np.logaddexp(0, -np.minimum(value, 30)))
    for _ in range(steps):
        trigamma = (shape + shape_information(shape)) / shape**2
        shape = _bounded(shape + (value - digamma(shape)) / trigamma)
    return shape


def _bounded(shape: Floats) -> Floats:
    return np.clip(shape, MIN_CONCENTRATION, MAX_CONCENTRATION)
