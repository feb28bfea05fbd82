"""How much work each step of the search does.

A model sets this from the size of the problem and never from a clock, so a seed repeats exactly.
"""

from enum import IntEnum
from typing import NamedTuple


class Aim(IntEnum):
    """What a fit is for. A model may spend less on a lower aim."""

    PREDICT = 0  # to predict the hidden pairs of a fold
    DESCEND = 1  # to find the criterion's peak, by merging down from a surplus of clusters
    SCOUT = 2  # to find it in strides upwards, where most K will be discarded
    COMPARE = 3  # to choose among the K that the user has listed, all of which are reported
    ANSWER = 4


class Embedding(NamedTuple):
    """The spectral embeddings, from which the starts are drawn."""

    rank: int  # eigenvectors in each
    depth: int  # products with the network
    quick: bool  # whether the first will do, if it shows clear clusters and its starts agree
    clear: int = 0  # how many clear clusters it must show, if not K


class Starts(NamedTuple):
    """The independent starts. They are made in waves, which end as soon as the starts agree."""

    waves: tuple[int, ...]  # how many starts there are in all after each wave
    random: int = 0  # the last so many are random, and the others spectral
    surplus: tuple[int, ...] = (1,)  # times K clusters, in turn, for a model that merges them
    trials: float = float("inf")  # starts after which only the two best embeddings go on
    plain: int = 0  # the runs of `init="random"` that are made too, so as never to lose to them
    agreement_suffices: bool = False  # whether a quick search needs no full one if its starts agree
    beside_a_merge: bool = False  # whether a descent makes a wave where it has a run to merge down


class Relaxing(NamedTuple):
    """The passes that update all nodes at once."""

    passes_per_call: int
    passes: int = 32  # at most, for an independent start
    passes_after_a_move: int = 8  # a move begins near an optimum, so it needs fewer


class Polishing(NamedTuple):
    """The model's own iterations, which only the best few starts of a round get."""

    runs: int
    reach: float  # a start gets them only if it is within this much of the best run so far
    trial: int  # iterations for a run, after which it goes on only if it leads
    strictness: float  # how many times tighter than `tol` those converge
    ascends: bool = False  # whether they never lower a run's value, so that the leader stays ahead


class Combining(NamedTuple):
    """What is made of independent starts that disagree."""

    generations: int  # rounds in which each of the best is recombined with another
    groups: int  # the most clusters that a recombination may have, before the model merges them
    # The consensus is preferred to a higher run by up to this times the range of the best runs.
    allowance: float = 0.0
    replaces_moves: bool = False  # whether a consensus goes without splits and merges


class Moves(NamedTuple):
    """The splits, merges and random changes that are tried from the best run."""

    ranked: int  # splits and merges tried from each new best partition
    least_ratio: float  # of a split's gain to a merge's cost, for the pair to be tried
    least_gain: float  # for a new best to get moves of its own
    rounds: int
    random: int = 0  # moves in each round
    patience: int = 0  # rounds without a gain before random moves stop
    sure_ratio: float = float("inf")  # the ratio from which exchanges are also tried all at once
    surplus: int = 0  # if any, a move splits up to this many clusters, and the model merges as many


class Effort(NamedTuple):
    """The whole plan of the search at one K."""

    embedding: Embedding
    starts: Starts
    relaxing: Relaxing
    polishing: Polishing
    combining: Combining
    moves: Moves
    descends: bool = False  # whether a step of the descent takes the place of the whole search
