"""The prior of the labels: a Markov chain whose transition matrices are integrated out.

Each period has its own matrix. Its rows are Dirichlet around a matrix in which a node moves with
one rate, to any other cluster alike. So a group that moves together pays little more than to say
who belongs to it. The rate, and the strength of the pull to it, are estimated.

A label belongs to a *unit*, which is a node in a period in which it is present. A node keeps its
label while it is absent, and takes one step of the chain when it returns.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import widest
from mdsbm_jax.kernels.special import lgamma
from mdsbm_jax.kernels.step import Held

STRENGTHS = 8.0, 32.0, 128.0, 512.0, 4096.0, 65536.0
"""The candidates for the sum of each row's Dirichlet parameters, which is a number of nodes."""


class Links(NamedTuple):
    """The units in a table of rows and slots, and how each node's units follow one another.

    A period fills one row or several, in the order of time, so the table is about as large as the
    units are many. A cell is numbered row * slots + slot, and -1 is no cell.
    """

    period: Int[Held, " rows"]
    previous: Int[Held, "rows slots"]  # the cell of the same node's latest earlier unit
    following: Int[Held, "rows slots"]  # and that of its next one


class Prior(NamedTuple):
    """The chain at some labels. Its weights are the counts plus their Dirichlet parameters."""

    links: Links
    labels: Int[Array, "rows slots"]  # -1 in an empty cell
    before: Int[Array, "rows slots"]  # each node's latest earlier label, or -1
    arrivals: Float[Array, " clusters"]  # the weights of the nodes' first labels
    steps: Float[Array, "periods clusters clusters"]  # those of the steps into each period
    value: Float[Array, ""]  # the log-probability of the labels


class Chances(NamedTuple):
    """The chain of each node in one row, given the labels of all the other nodes.

    A node's own step is left out of the counts, so one row of its matrix is its own.
    """

    matrix: Float[Array, "clusters clusters"]
    row: Int[Array, "1 nodes"]  # which is the node's own; -1 where it arrives
    own: Float[Array, "clusters nodes"]  # that row, or the chances of its first label


def chain_prior(
    links: Links, labels: Int[Array, "rows slots"], n_periods: int, width: int
) -> Prior:
    """Count the steps, and choose the strength under which they are likeliest."""
    before = jnp.where(links.previous < 0, -1, labels.ravel()[links.previous])
    counts = jnp.zeros((n_periods, width + 1, width), widest())
    cells = links.period[:, None], before + 1, labels
    counts = counts.at[cells].add(1, mode="drop", wrap_negative_indices=False)
    arrivals, steps = counts[:, 0].sum(axis=0), counts[:, 1:]

    is_used = (counts.sum(axis=(0, 1)) > 0).astype(widest())
    stays = jnp.eye(width, dtype=widest())
    rate = ((steps.sum(axis=0) * (1 - stays)).sum() + 0.5) / (steps.sum() + 1) * (is_used.sum() > 1)
    others = (1 - stays) * is_used[None] / jnp.maximum(is_used.sum() - 1, 1)
    centre = (1 - rate) * stays + rate * others
    candidates = jnp.array(STRENGTHS, widest())[:, None, None, None] * centre[None, None]
    values = _log_marginal(steps[None], candidates).sum(axis=(1, 2))
    value = values.max() + _log_marginal(arrivals, is_used)
    weights = steps + candidates[values.argmax()]
    return Prior(links, labels, before, arrivals + is_used, weights, value)


def chances(prior: Prior, row: Array, dtype: jnp.dtype) -> Chances:
    labels, before, weights = (
        prior.labels[row],
        prior.before[row],
        prior.steps[prior.links.period[row]],
    )
    rows = jnp.concatenate([prior.arrivals[None], weights])
    own = rows.T[:, before + 1] - (jnp.arange(len(weights))[:, None] == labels[None])
    own /= (rows.sum(axis=1)[before + 1] - (labels >= 0))[None]
    matrix = weights / weights.sum(axis=1, keepdims=True)
    return Chances(matrix.astype(dtype), before[None], own.astype(dtype))


def _log_marginal(counts: Array, alpha: Array) -> Array:
    """The Dirichlet-multinomial log-probability of a sequence with the counts of the last axis."""

    def log_rising(x: Array, steps: Array) -> Array:
        return jnp.where(steps > 0, lgamma(x + steps + (x == 0)) - lgamma(x + (x == 0)), 0)

    totals = alpha.sum(axis=-1), counts.sum(axis=-1)
    return log_rising(alpha, counts).sum(axis=-1) - log_rising(*totals)
