"""What moving one node does to an objective, with the parameters held fixed.

A move changes one pair in every sender's row, so it is scored from a state that the sweep carries
and one slice of the tensor: O(S n K^2) for `hybrid` and O(S n K) for `complete`.
"""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.constants import UNKNOWN
from mdsbm_jax.kernels.paper.likelihood import PairTerms
from mdsbm_jax.kernels.paper.tensor import Shares, real_senders
from mdsbm_jax.kernels.special import lgamma_swap


class Visit(NamedTuple):
    node: Int[Array, ""]
    label: Int[Array, ""]
    received: Float[Array, "layers senders"]  # its slice of the tensor


class Moves(Protocol):
    """An objective, as the sweep sees it."""

    start: Any  # the state before any move

    def bounds(self, state: Any, visit: Visit, new: Array) -> Array:
        """At least the gain of moving a node to each of `new`."""

    def attempt(self, state: Any, visit: Visit, new: Array, bound: Array) -> tuple[Array, Any]:
        """The exact gain of one of those moves, and the state after it."""


def pair_change(cells: Array, sums: Array, old: PairTerms, new: PairTerms) -> Array:
    """The change in a sender's row when one receiver's terms go from `old` to `new`."""
    with_edge = (
        (new.present - old.present)
        + (new.concentration - old.concentration) * cells
        + lgamma_swap(sums, old.concentration, new.concentration)
    )
    return jnp.where(cells <= 0, with_edge, new.absent - old.absent)


def swapped(cells: Array, sums: Array, old: Array, new: Array) -> Array:
    """T after a receiver's concentration goes from `old` to `new`, where there is an edge."""
    return jnp.where(cells <= 0, jnp.maximum(sums + (new - old), new), sums)


def known_senders(shares: Shares, visit: Visit) -> Bool[Array, "#layers senders"]:
    """Those that are known to have an edge to the node, or to have none."""
    others = ((shares._senders != visit.node) & real_senders(shares))[None]
    return others & (visit.received != UNKNOWN) if shares._has_unknown else others


def pick(terms: PairTerms, clusters: Array) -> PairTerms:
    """Index the first axis."""
    return PairTerms(*(x.at[clusters].get(mode="promise_in_bounds") for x in terms))
