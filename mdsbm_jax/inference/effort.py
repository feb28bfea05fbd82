"""How hard each step of the search tries. It follows from a problem's size, never from a clock."""

from enum import IntEnum
from typing import NamedTuple


class Aim(IntEnum):
    """What a fit is for. The lower it is, the more a model may spare."""

    PREDICT = 0  # a fold's hidden pairs: a quick search will do, and need not beat other starts
    SCOUT = 1  # for the criterion's peak: a quick search will do, as most K stand no chance
    ANSWER = 2


class Embedding(NamedTuple):
    rank: int
    depth: int  # products with the network
    quick: bool  # whether a quick look may do


class Starts(NamedTuple):
    spectral: int
    random: int
    first: int  # tried before the rest, which are dropped if these agree
    surplus: tuple[int, ...] = (1,)  # times K clusters, in turn, for a model that merges them
    plain: int = 0  # the runs of `init="random"` that are made too, so as never to lose to them


class Relaxing(NamedTuple):
    passes_per_call: int
    passes: int = 32  # at most: a start may take long to find its way
    passes_after_a_move: int = 8  # a move begins near an optimum, and soon shows its worth


class Polishing(NamedTuple):
    runs: int  # the best few of each round get exact iterations
    reach: float  # but only if they are within this much of the best so far
    trial: int  # iterations for a run, after which it goes on only if it leads
    strictness: float  # how many times tighter than `tol` those converge


class Moves(NamedTuple):
    ranked: int  # splits and merges tried from each new best partition
    least_ratio: float  # of a split's gain to a merge's cost, for the pair to be tried
    least_gain: float  # for a new best to get moves of its own
    random: int  # moves in each round
    patience: int  # rounds without a gain before random moves stop
    rounds: int
    sure_ratio: float = float("inf")  # the ratio from which exchanges are also tried all at once
    surplus: int = (
        0  # if any, each move cuts up to this many clusters, and the model merges as many
    )


class Effort(NamedTuple):
    embedding: Embedding
    starts: Starts
    relaxing: Relaxing
    polishing: Polishing
    moves: Moves
