"""Mean-field passes on the paper's model, and the merging of a start's surplus clusters."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.search.starts import occupy
from mdsbm_jax.inference.state import Floats, Purpose, Start, generator, one_hot
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.kernels.paper.starts import Field
from mdsbm_jax.kernels.step import Step
from mdsbm_jax.models.paper.fitting.effort import surplus
from mdsbm_jax.models.paper.fitting.tensor import padded_labels
from mdsbm_jax.results.blocks import gamma_shape

_GROWN_PASSES = 6  # for new clusters to find their members
_LEAST_GAP = 1e-4  # equal shares have a gap of 0, and an infinite A
_TINY = 1e-9  # pairs that every block is given, so that an empty one is free to merge
_FREE = 1e-3  # costs up to this are equal, so that rounding does not choose between them
_DOUBT = 0.15  # the relative noise put on costs, which are rough, so that moves differ


def relax(job: Job, starts: Sequence[Start], passes: int) -> list[Start]:
    """Make mean-field passes. A start's surplus clusters are merged away after its first ones."""
    runs = relaxing(job, starts)
    grown = {
        i: runs[i]._replace(n_clusters=np.int32(used))
        for i, start in enumerate(starts)
        if start.state is None and (used := _clusters_used(start)) > start.n_clusters
    }
    fields = job.runner.map(relax_step(job), list(grown.values()), np.int32(_GROWN_PASSES))
    for (i, run), field in zip(grown.items(), fields, strict=True):
        rng = generator(job.options.seed, Purpose.PASSES, zlib.crc32(starts[i].labels.tobytes()))
        runs[i] = runs[i]._replace(field=prune(field, run.n_clusters, starts[i].n_clusters, rng))
    fields = job.runner.map(relax_step(job), runs, np.int32(passes))
    return [
        start._replace(
            state=field, parent=None, expected=float(field.value), moving=float(field.change)
        )
        for start, field in zip(starts, fields, strict=True)
    ]


def harden(start: Start) -> Start:
    """Read off a relaxed start's labels. Its state becomes a first guess at the concentrations."""
    field, k, n = start.state, start.n_clusters, len(start.labels)
    return start._replace(
        labels=occupy(field.receiving[:, :n], k),
        senders=None if start.senders is None else occupy(field.sending[:, :n], k),
        state=field.concentration,
    )


def relax_step(job: Job) -> Step:
    return steps.relax_step(job.problem.data, job.width + surplus(job))


def relaxing(job: Job, starts: Sequence[Start]) -> list[steps.Relaxing]:
    width, pooled = job.width + surplus(job), None
    if any(start.state is None for start in starts):
        pooled = _pooled(job)[:, None, None] * np.ones((width, width))

    def first_field(start: Start) -> Field:
        senders = start.labels if start.senders is None else start.senders
        sides = (one_hot(padded_labels(job, x), width) for x in (start.labels, senders))
        return Field._make([*sides, pooled, pooled, np.float64(0), np.float64(0)])

    return [
        steps.Relaxing(
            start.state or first_field(start),
            np.int32(start.n_clusters),
            np.bool_(start.senders is None),
        )
        for start in starts
    ]


def _clusters_used(start: Start) -> int:
    return 1 + max(int(x.max()) for x in (start.labels, start.senders) if x is not None)


def _pooled(job: Job) -> Floats:
    """For a symmetric Dirichlet, log(mean x) - mean(log x) = gap gives A in nearly closed form."""
    rows = job.problem.facts
    degree = np.maximum(rows.degree, 1)
    excess = (-degree * np.log(degree) - rows.log_sum).sum(axis=1)
    gap = np.maximum(excess / np.maximum((degree - 1).sum(axis=1), 1), _LEAST_GAP)
    return gamma_shape(gap)


class _Blocks(NamedTuple):
    """Sums over blocks. Each is (layers, clusters to merge, clusters of the other side)."""

    edges: Floats
    gaps: Floats  # pairs with no edge
    log_concentration: Floats

    def turned(self) -> "_Blocks":
        return _Blocks(*(x.swapaxes(1, 2) for x in self))


def prune(field: Field, k_now: int, k: int, rng: np.random.Generator) -> Field:
    """The field with only its first k clusters in use, after the cheapest merges.

    Senders and receivers are merged each on their own. The cost of a merge is taken from the fitted
    blocks, exactly for the edges and to second order for the shares. That ranks merges far better
    than any distance between nodes does.
    """
    sending, receiving = field.sending[:k_now], field.receiving[:k_now]
    pairs = np.outer(sending.sum(axis=1), receiving.sum(axis=1))
    chance, alpha = (x[:, :k_now, :k_now] for x in (field.connectivity, field.concentration))
    blocks = _Blocks(chance * pairs + _TINY, (1 - chance) * pairs + _TINY, np.log(alpha))
    for _ in range(k_now - k):
        receiving, blocks = _merge_cheapest(receiving, blocks.turned(), rng, are_senders=False)
        sending, blocks = _merge_cheapest(sending, blocks.turned(), rng, are_senders=True)
    memberships, alpha = np.zeros((2, *field.sending.shape)), np.ones_like(field.concentration)
    memberships[:, :k], alpha[:, :k, :k] = (receiving, sending), np.exp(blocks.log_concentration)
    return field._replace(receiving=memberships[0], sending=memberships[1], concentration=alpha)


def _merge_cheapest(
    members: Floats, blocks: _Blocks, rng: np.random.Generator, are_senders: bool
) -> tuple[Floats, _Blocks]:
    first, second = np.nonzero(np.tri(len(members), k=-1).T)
    a, b = (_Blocks(*(x[:, side] for x in blocks)) for side in (first, second))
    edges, apart = a.edges + b.edges, a.log_concentration - b.log_concentration
    merged = _Blocks(edges, a.gaps + b.gaps, b.log_concentration + apart * a.edges / edges)
    alone = _likelihood(blocks.edges, blocks.gaps).sum(axis=(0, 2))
    cost = alone[first] + alone[second] - _likelihood(edges, merged.gaps).sum(axis=(0, 2))
    # An edge's information on log A is about A + (A + 1) / (2 A + 1).
    weight, alpha = a.edges * b.edges / edges, np.exp(b.log_concentration + apart / 2)
    cost += (weight * (alpha + (alpha + 1) / (2 * alpha + 1)) * apart**2).sum(axis=(0, 2)) / 2
    if are_senders:
        # Scaling a whole row of A leaves its expected shares alone, and so costs much less.
        weight *= alpha
        cost -= ((weight * apart).sum(axis=2) ** 2 / weight.sum(axis=2)).sum(axis=0) / 2
        sizes = members.sum(axis=1) + _TINY
        cost += len(edges) * _likelihood(sizes[first], sizes[second])  # each layer's mixture
    best = (np.fmax(cost, _FREE) * rng.lognormal(0, _DOUBT, len(cost))).argmin()
    kept, freed = first[best], second[best]
    joined, left = members[kept] + members[freed], np.arange(len(members)) != freed
    members, blocks = members[left], _Blocks(*(x[:, left] for x in blocks))
    members[kept] = joined
    for x, pooled in zip(blocks, merged, strict=True):
        x[:, kept] = pooled[:, best]
    return members, blocks


def _likelihood(yes: Floats, no: Floats) -> Floats:
    """The binomial log-likelihood of these successes and failures, at its best chance."""
    both = yes + no
    return yes * np.log(yes / both) + no * np.log(no / both)
