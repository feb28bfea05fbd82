"""Sums that are the same to the bit in whatever order their terms come."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.pairs import Indices

_TERMS = 2**20  # handled at a time, so that no temporary is large


def group_sums(
    group: Indices | Sequence[Indices], values: NDArray[Any], n_groups: int
) -> NDArray[Any]:
    """The sum of each group's non-negative values. With several groupings, each adds them all.

    Each value is scaled by its group's largest, and cut into parts that lie on grids coarse
    enough for every partial sum to be exact.
    """
    step = max(_TERMS, n_groups)
    pieces = [
        (grouping[start : start + step], values[start : start + step])
        for grouping in ([group] if isinstance(group, np.ndarray) else group)
        for start in range(0, len(values), step)
    ]
    largest, terms = np.zeros(n_groups), np.zeros(n_groups, dtype=np.int64)
    for members, piece in pieces:
        np.maximum.at(largest, members, piece)
        terms += np.bincount(members, minlength=n_groups)
    exponent = np.frexp(largest)[1]
    spare = int(terms.max(initial=0)).bit_length() + 1  # bits for the carries
    rounders = [1.5 * 2.0 ** (spare - bits) for bits in range(0, 53 + spare, 52 - spare)]
    totals = np.zeros((len(rounders), n_groups))
    for members, piece in pieces:
        members = members.astype(np.intp, copy=False)
        rest = np.ldexp(piece, -exponent[members])
        for total, rounder in zip(totals, rounders, strict=True):
            part = rest + rounder
            part -= rounder
            rest -= part
            total += np.bincount(members, part, n_groups)
    with np.errstate(over="ignore"):
        return np.ldexp(sum(totals), exponent)
