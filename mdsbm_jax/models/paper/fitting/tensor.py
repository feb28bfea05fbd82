"""Putting the shares on their devices: as lists of edges if the network is sparse, and otherwise
as the dense tensor. The kernels give the same answers from either.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax.constants import ABSENT
from mdsbm_jax.errors import Notice, count, warn
from mdsbm_jax.inference.estimator import Job, Problem
from mdsbm_jax.inference.state import Labels
from mdsbm_jax.kernels.paper.tensor import Shares, n_receivers
from mdsbm_jax.kernels.step import rounded_up
from mdsbm_jax.models.paper.fitting import lists
from mdsbm_jax.models.paper.fitting.effort import SMALL_COST, surplus
from mdsbm_jax.network.multiplex import Multiplex, contents
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.shares import (
    Rows,
    edge_list,
    layer_names,
    observe,
    observe_edges,
    write_shares,
)
from mdsbm_jax.network.tensor import FetchedRows
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.placement import Placement, Site, aligned

_SPARSE = 1 / 8  # the share of the pairs up to which lists are quicker than the tensor
FEW_CELLS = 2**17  # up to here, neither lists nor float32 would save any time
_PADDING_CELLS = 2**19  # at most: they add about a millisecond to a pass
_FEW_NODES = 500  # below this, a dense network's C-step reads a list too; the screen would not pay
_TILE_BYTES = {True: 2**21, False: 2**28}  # unpacked at a time, on a CPU and on an accelerator
_LONG_CELLS = {True: 5e8, False: 1e10}  # from which a fit takes minutes, likewise

_INSTEAD = "Keep the most active nodes with top= (--top 1000)"
_ADVICE = (
    f"{_INSTEAD}, or use dtype float32, fewer layers or clusters, more memory, or several devices "
    "sharded by rows. The size-corrected model, size_corrected=True (--size-corrected), often "
    "needs less."
)


class Facts(NamedTuple):
    """What the model keeps on the host."""

    rows: Rows
    listed: lists.Listed | None  # None for a large dense network, or one that hosts divide
    cost: float  # of a pass at 16 clusters, in the time that one cell of the tensor takes

    @property
    def is_uneven(self) -> bool:
        """Whether the nodes differ far more in their degrees than planted clusters make them."""
        degree = self.rows.degree.sum(axis=0)
        return bool(degree.std() > degree.mean() / 2)


def prepare(network: Multiplex, options: Options, site: Site) -> Problem:
    n_layers, n = len(layer_names(network, options.direction)), len(network.nodes)
    size = padded_size(n, _PADDING_CELLS / n_layers)  # the same on any site, for checkpoints
    n_listed = _n_listed(network, options) * n_layers // len(network.layers)
    is_sparse = n_layers * n**2 > max(n_listed / _SPARSE, FEW_CELLS)
    store = _as_lists if is_sparse and not site.divides_rows(48 * n_listed) else _as_tensor
    shares, placement, observed, rows, listed = store(network, options, site, size)
    # An edge in a list takes as long as 25 cells, and a row's special functions as long as 500.
    # The cost does not follow the store, so that either gets the same search.
    cost = 500 * n_layers * n + min(25 * n_listed, n_layers * n**2)
    facts, has_absences = Facts(rows, listed, cost), np.array([observed.has_absences])
    fingerprint: list[Any] = [*rows[1:], observed.share_codes, has_absences]
    if observed.targets is not None:
        fingerprint.append(observed.targets)
    is_small, wide = cost <= SMALL_COST, surplus(int(rows.degree.sum()), n_layers, cost)
    spare, free_width = (4, 8) if is_small else (2, 0)
    problem = Problem(
        shares, placement, observed, facts, fingerprint, is_small, wide, spare, free_width
    )
    return problem._replace(store="tensor" if listed is None else "edges")


def _n_listed(network: Multiplex, options: Options) -> int:
    """The edges and unknown pairs. Rows that are fetched on demand are not read to count them."""
    held = contents(network)
    if options.fill_zeros is not None or isinstance(held, FetchedRows):
        return int(np.prod(network.shape))
    unknown = held.unknown_pairs()
    return network.n_edges + (0 if unknown is None else len(unknown.layer))


_Stored = tuple[Shares, Placement, Observed, Rows, lists.Listed | None]


def _as_lists(network: Multiplex, options: Options, site: Site, size: int) -> _Stored:
    with site.hosts.sharing_errors():
        edges = edge_list(network, options.direction)
        n_layers, n, _ = edges.shape
        what = f"{count(len(edges.weight), 'edge')} among {count(n, 'node')}"
        memory.require_for_fit(150 * len(edges.weight) + 64 * n_layers * n, what, _ADVICE)
        observed = observe_edges(network, options.direction, edges)
    listed = lists.of_edges(edges, size, options.dtype)
    shares = Shares(
        np.empty((n_layers, 0, size), options.dtype),  # type: ignore[arg-type]
        np.where(np.arange(size) < n, np.arange(size), size).astype(np.int32),  # type: ignore[arg-type]
        None,
        0,
        edges.unknown is not None,
        lists.incoming(listed, n_layers, size),
        lists.in_chunks(listed),
    )
    placement = Placement(site, False, sum(x.nbytes for x in jax.tree.leaves(shares)), _ADVICE)
    rows = lists.summaries(listed, n_layers, size, n)
    return jax.tree.map(placement.put_whole, shares), placement, observed, rows, listed


def _as_tensor(network: Multiplex, options: Options, site: Site, size: int) -> _Stored:
    """Each process reads only the rows that it holds."""
    n_layers, n = len(layer_names(network, options.direction)), len(network.nodes)
    itemsize, n_cells = np.dtype(options.dtype).itemsize, n_layers * n**2
    by_rows = site.divides_rows(n_cells * itemsize)
    height = -(-size // len(site.devices)) if by_rows else size
    part_bytes = n_layers * size * height * itemsize
    codes_bytes = n_cells // len(site.devices) if site.on_cpu else 0  # which share that memory
    placement = Placement(site, by_rows, part_bytes + codes_bytes, _ADVICE)

    cells, senders = {}, {}
    what = f"{count(n, 'node')} in {count(n_layers, 'layer')}"
    with site.hosts.sharing_errors():
        # The host builds its part of the tensor even for a GPU, and results keep a byte a cell.
        memory.require_for_fit(len(placement.own_parts()) * part_bytes + n_cells, what, _ADVICE)
    if n_cells >= _LONG_CELLS[site.on_cpu]:
        warn(
            f"The paper's model works on all {n_cells:,} pairs of {what}, so this fit may take "
            f"minutes or, with many clusters, hours. {_INSTEAD} for a first look.",
            Notice,
        )
    with site.hosts.sharing_errors():
        rows = Rows.empty(n_layers, n, n)
        for part in placement.own_parts():
            start = part * height
            span = range(min(start, n), min(start + height, n))
            cells[part] = aligned((n_layers, size, height), options.dtype)
            cells[part][:, n:] = ABSENT
            own = Rows._make(array[:, span.start : span.stop] for array in rows)
            real = cells[part][:, :n]
            write_shares(network, options.direction, options.fill_zeros, span, real, own)
            senders[part] = np.arange(start, start + height, dtype=np.int32)
            senders[part][len(span) :] = size
    if by_rows:
        mine = range(min(min(cells) * height, n), min((max(cells) + 1) * height, n))
        site.hosts.complete(rows, mine)

    observed = observe(network, options.direction, options.fill_zeros, rows)
    listed = incoming = None
    if n < _FEW_NODES and not (by_rows and site.hosts.several):
        whole = np.concatenate(list(cells.values()), axis=2)[..., :size] if by_rows else cells[0]
        listed = lists.of_tensor(whole)
        incoming = jax.tree.map(placement.put_whole, lists.incoming(listed, n_layers, size))
    shares = Shares(
        placement.put(cells),
        placement.put(senders),
        "rows" if by_rows else None,
        _TILE_BYTES[site.on_cpu] // itemsize,
        observed.unknown is not None,
        incoming,
    )
    return shares, placement, observed, rows, listed


def padded_size(n: int, spare_pairs: float) -> int:
    """One of a few sizes, so that compiled code serves other networks: four in each doubling, or
    more where those would add too many pairs.

    >>> [padded_size(n, 1e5) for n in (33, 100, 103, 737, 1000, 5001)]
    [40, 112, 112, 768, 1024, 5008]
    """
    steps = min(4, rounded_up(n) / 16)
    while (size := rounded_up(n, steps)) ** 2 - n**2 > spare_pairs:
        steps *= 2
    return size


def padded(job: Job, x: NDArray[Any], fill: float = 0) -> NDArray[Any]:
    """An array whose last axis runs over the nodes, as the steps take it."""
    wide = np.full((*x.shape[:-1], n_receivers(job.problem.data)), fill, x.dtype)
    wide[..., : x.shape[-1]] = x
    return wide


def padded_labels(job: Job, labels: Labels) -> Labels:
    return padded(job, labels, -1)
