"""How hard the search tries. It follows from the problem's size, never from a clock."""

from typing import NamedTuple

import numpy as np

SMALL_CELLS = 2e6
"""Up to this size of tensor, a pass over it costs little beside compiling and Python."""


class Effort(NamedTuple):
    rank: int  # of the spectral embedding
    depth: int  # Krylov steps for it
    thrifty: bool  # whether a quick embedding may do
    spectral: int  # starts
    random: int  # starts
    first: int  # starts tried before the rest, which are dropped if these agree
    passes_per_call: int  # of mean field
    moves: int  # ranked splits and merges tried from each new best partition
    least_ratio: float  # of a split's gain to a merge's cost, for the pair to be tried
    shakes: int  # random moves in each round
    patience: int  # rounds without a gain before random moves stop
    rounds: int
    untied: bool  # whether `hybrid` can afford moves of its own
    least_gain: float  # for a new best to get moves of its own
    polish: int  # the best few of each round get exact sweeps
    reach: float  # but only if they are within this much of the best so far
    trial: int  # iterations for a run, after which it goes on only if it leads
    strictness: float  # how many times tighter than `tol` those converge


def effort(n_layers: int, n_nodes: int, k: int, n_init: int | None) -> Effort:
    """Small problems get many starts and moves. Large ones cannot afford them, and need fewer:
    a node with thousands of edges is seldom in doubt. `n_init` sets the number of starts, and
    the moves grow in step with it.
    """
    # The cost of one mean-field pass: matrix products, and special functions on the statistics.
    cost = n_layers * n_nodes * max(k, 4) * (n_nodes + 150)
    usual = float(np.clip(24 * (2e6 / cost) ** 0.55, 1, 24))
    starts = round(usual) if n_init is None else n_init
    scale = starts / 24
    # On a tiny network an exact sweep costs no more than mean field, and is a better judge.
    sweep = n_layers * (n_nodes * k) ** 2
    cheap = float(np.clip(np.sqrt(5e5 / sweep), 1, 3))
    large = n_layers * n_nodes**2 > SMALL_CELLS
    random = 0 if large else starts // 2  # with many nodes, random labels carry no signal at all
    return Effort(
        rank=8 * max(1 if large else 2, -(-(k + 3) // 8)),
        depth=10 if large else 6,
        thrifty=large and n_init is None,
        spectral=starts - random,
        random=random,
        first=min(starts, 6) if n_init is None else starts,
        passes_per_call=1 if large else 4,
        moves=max(1, round(min(6, 8 * scale) * cheap**0.5)),
        least_ratio=0.5 if large else 0.0,
        shakes=int(12 * scale * cheap**0.5) if starts >= 6 else 0,
        patience=3 + int(np.log2(max(scale, 1) * cheap)),
        rounds=10 + k + int(scale + 2 * cheap),
        untied=sweep <= 1e9,
        # Cutting a cluster at random already gains some hundredths of a nat for each node.
        least_gain=0.05 * n_nodes if large else 1e-3,
        polish=max(1, round(3 * scale * cheap)),
        reach=20 * scale * cheap,
        trial=2 if large else round(12 * cheap**0.5),
        strictness=cheap,
    )
