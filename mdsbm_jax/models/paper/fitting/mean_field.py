"""Mean-field passes on the paper's model, and the merging of a start's surplus clusters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.constants import MAX_CONCENTRATION
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.search.points import occupy
from mdsbm_jax.inference.state import Floats, Start, one_hot
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.kernels.paper.starts import Field
from mdsbm_jax.models.paper.fitting.tensor import FEW_CELLS, padded
from mdsbm_jax.results.blocks import gamma_shape

_AGREEMENT = {False: 0.9, True: 0.98}  # by whether the degrees are very uneven
_TINY = 1e-9  # pairs that every block is given, so that an empty one is free to merge


class Relaxed(NamedTuple):
    """The state of a relaxed start."""

    field: Field  # without padding
    home: int  # the K of the parent that it was cut from


def relax(job: Job, starts: Sequence[Start], passes: int) -> list[Start]:
    """Merge away any surplus clusters, and make mean-field passes.

    Under `hybrid`, a start with one partition first has tied passes. Its senders and receivers
    then go their own ways, and it has two partitions from there on if they come to differ.
    """
    step = steps.relax_step(job.problem.data, job.width, job.problem.placement.on_cpu)
    fields = job.runner.map(step, starts, prepare=lambda start: relaxing(job, start, passes))
    return [_hardened(job, start, field) for start, field in zip(starts, fields, strict=True)]


def relaxing(job: Job, start: Start, passes: int) -> steps.Relaxing:
    k, is_tied = start.n_clusters, start.senders is None
    if start.value > -np.inf:
        field = prune(start.state.field, k, is_tied)
    else:
        field, passes = _first_field(job, start), passes + 2  # new clusters must find members
    schedule = (passes if is_tied else 0, passes - 2, 2)
    if job.options.objective == "complete":
        schedule = (passes + 2, 0, 0)
    # On the smallest networks float64 costs nothing, and a seed then repeats on any device.
    dtype = job.options.dtype if job.n_layers * job.n_nodes**2 <= FEW_CELLS else "float32"
    spare = 0, job.width - k
    sides = [np.pad(padded(job, x), (spare, (0, 0))).astype(dtype) for x in field[:2]]
    alpha = np.pad(field.concentration, ((0, 0), spare, spare), constant_values=1).astype(dtype)
    wide = Field._make([*sides, alpha, alpha, np.zeros((), dtype), *np.full(2, -np.inf)])
    return steps.Relaxing(wide, np.int32(k), np.array(schedule, np.int32))


def _first_field(job: Job, start: Start) -> Field:
    """Each cluster begins with the concentrations of the parent's cluster that it comes from."""
    k, parent = start.n_clusters, start.state and start.state.field
    receiving, sending = (one_hot(x, k) for x in (start.labels, start.sides[-1]))
    alpha = _pooled(job)[:, None, None] * np.ones((k, k))
    if parent is not None:
        rows = (sending @ parent.sending.T).round(6).argmax(axis=1)
        columns = (receiving @ parent.receiving.T).round(6).argmax(axis=1)
        alpha = parent.concentration[:, rows][:, :, columns]
    return Field(receiving, sending, alpha, alpha, 0.0, 0.0)


def _hardened(job: Job, start: Start, wide: Field) -> Start:
    """Read off the labels that the passes have come to. The state loses its padding."""
    k, n = start.n_clusters, job.n_nodes
    if not np.isfinite([wide.value, wide.change]).all():
        return Start(k, np.minimum(start.labels, k - 1), line=start.line)
    sides, blocks = (x[:k, :n] for x in wide[:2]), (x[:, :k, :k] for x in wide[2:4])
    field = Field._make([*(x.astype(np.float64) for x in (*sides, *blocks)), *wide[4:]])
    labels, senders = occupy(field.receiving, k), occupy(field.sending, k)
    home = k
    if start.state is not None:  # a new child has its parent's state, and any other its own
        home = start.state.home if start.value > -np.inf else len(start.state.field.sending)
    # The halves of a cluster that was cut for no reason disagree, so a child is judged at its K.
    is_tied = start.senders is None and (
        k > home or np.mean(labels == senders) >= _enough_agreement(job)
    )
    state, value, joint = Relaxed(field, home), float(wide.value), float(wide.joint)
    return Start(k, labels, None if is_tied else senders, state, value, start.line, joint)


def _enough_agreement(job: Job) -> float:
    """The share of the nodes from which labels and responsibilities count as one partition.

    Where nodes differ much in size, clusters are cuts of a continuum, and a few nodes that disagree
    can hide far better ones. Elsewhere they are noise, which parting the sides would only fit.
    """
    if job.options.objective == "complete":
        return 0.0
    return _AGREEMENT[job.problem.facts.is_uneven]


def _pooled(job: Job) -> Floats:
    """For a symmetric Dirichlet, log(mean x) - mean(log x) = gap gives A in nearly closed form."""
    rows = job.problem.facts.rows
    degree = np.maximum(rows.degree, 1)
    excess = (-degree * np.log(degree) - rows.log_sum).sum(axis=1)
    gap = excess / np.maximum((degree - 1).sum(axis=1), 1)
    return gamma_shape(np.maximum(gap, 1 / MAX_CONCENTRATION))  # equal shares have a gap of 0


class _Blocks(NamedTuple):
    """Sums over blocks. Each is (layers, clusters to merge, clusters of the other side)."""

    edges: Floats
    gaps: Floats  # pairs with no edge
    log_concentration: Floats

    def turned(self) -> "_Blocks":
        return _Blocks(*(x.swapaxes(1, 2) for x in self))


def prune(field: Field, k: int, is_tied: bool) -> Field:
    """The field with k clusters left, after the cheapest merges.

    Unless they are tied, senders and receivers are merged each on their own. The cost of a merge is
    taken from the fitted blocks, exactly for the edges and to second order for the shares. That
    ranks merges far better than any distance between nodes does.
    """
    sending, receiving, chance = field.sending, field.receiving, field.connectivity
    pairs = np.outer(sending.sum(axis=1), receiving.sum(axis=1))
    gaps = np.maximum(1 - chance, 0) * pairs
    blocks = _Blocks(chance * pairs + _TINY, gaps + _TINY, np.log(field.concentration))
    while len(sending) > k:
        merges = np.nonzero(np.tri(len(sending), k=-1).T)
        costs = [_costs(blocks.turned(), merges), _costs(blocks, merges, sending.sum(axis=1))]
        # Costs are rounded, so that noise does not choose between equal ones.
        best = np.round([costs[0] + costs[1]] if is_tied else costs, 3).argmin(axis=1)
        receiving, blocks = _merged(receiving, blocks.turned(), *(x[best[0]] for x in merges))
        sending, blocks = _merged(sending, blocks.turned(), *(x[best[-1]] for x in merges))
    return field._replace(
        receiving=receiving, sending=sending, concentration=np.exp(blocks.log_concentration)
    )


def _pooled_blocks(a: _Blocks, b: _Blocks) -> _Blocks:
    edges, apart = a.edges + b.edges, a.log_concentration - b.log_concentration
    return _Blocks(edges, a.gaps + b.gaps, b.log_concentration + apart * a.edges / edges)


def _costs(blocks: _Blocks, merges: Sequence[NDArray], senders: Floats | None = None) -> Floats:
    """The cost of each merge. `senders` are the clusters' sizes, if they are those of senders."""
    first, second = merges
    a, b = (_Blocks(*(x[:, side] for x in blocks)) for side in merges)
    edges, apart = a.edges + b.edges, a.log_concentration - b.log_concentration
    alone = _likelihood(blocks.edges, blocks.gaps).sum(axis=(0, 2))
    cost = alone[first] + alone[second] - _likelihood(edges, a.gaps + b.gaps).sum(axis=(0, 2))
    # An edge's information on log A is about A + (A + 1) / (2 A + 1).
    weight, alpha = a.edges * b.edges / edges, np.exp(b.log_concentration + apart / 2)
    cost += (weight * (alpha + (alpha + 1) / (2 * alpha + 1)) * apart**2).sum(axis=(0, 2)) / 2
    if senders is not None:
        # Scaling a whole row of A leaves its expected shares alone, and so costs much less.
        weight *= alpha
        cost -= ((weight * apart).sum(axis=2) ** 2 / weight.sum(axis=2)).sum(axis=0) / 2
        sizes = senders + _TINY
        cost += len(edges) * _likelihood(sizes[first], sizes[second])  # each layer's mixture
    return cost


def _merged(members: Floats, blocks: _Blocks, kept: int, freed: int) -> tuple[Floats, _Blocks]:
    pooled = _pooled_blocks(*(_Blocks(*(x[:, side] for x in blocks)) for side in (kept, freed)))
    joined, left = members[kept] + members[freed], np.arange(len(members)) != freed
    members, blocks = members[left], _Blocks(*(x[:, left] for x in blocks))
    members[kept] = joined
    for x, row in zip(blocks, pooled, strict=True):
        x[:, kept] = row
    return members, blocks


def _likelihood(yes: Floats, no: Floats) -> Floats:
    """The binomial log-likelihood of these successes and failures, at its best chance."""
    both = yes + no
    return yes * np.log(yes / both) + no * np.log(no / both)
