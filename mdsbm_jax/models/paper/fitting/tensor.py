"""Turning the weights into the dense tensor of shares, and putting that on its devices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax import memory
from mdsbm_jax.constants import ABSENT
from mdsbm_jax.errors import Notice, count, warn
from mdsbm_jax.inference.estimator import Job, Problem
from mdsbm_jax.inference.state import Labels
from mdsbm_jax.kernels.paper.tensor import Incoming, Shares, n_receivers
from mdsbm_jax.kernels.step import rounded_up
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex, contents
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.shares import Rows, layer_names, observe, write_shares
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.placement import Placement, Site, aligned

_SMALL_CELLS = 2e6  # up to this size, a pass over the tensor costs little beside compiling
_FREE_CELLS, _FREE_WIDTH = 5e6, 7  # up to these, one compiled width is quicker than two
_CPU_TILE_BYTES, _ACCELERATOR_TILE_CELLS = 2**21, 2**25  # unpacked at a time, to stay in cache
_PADDING_CELLS = 2**19  # at most: they add about a millisecond to a pass
_VECTOR = 8  # numbers that a CPU takes at once
_LISTED = 1 / 8  # the density up to which a sweep is quicker with a list of the edges
_LEAST_ROOM = 2**19  # for that list, which then has one shape for every small network
_LONG_CELLS = 5e8  # from which a fit takes minutes on a CPU, even if its clusters are clear
_LONG_SPARSE_CELLS = 5e6  # the same where nodes have few edges, and so are often in doubt
_SPARSE = 0.05  # the share of the cells that are edges, at most
_ACCELERATOR_SPEED = 20  # about this many times a CPU's

_INSTEAD = (
    "Fit the size-corrected model, which needs only the edges, with size_corrected=True "
    "(--size-corrected), or keep the most active nodes with top= (--top 1000)."
)
_ADVICE = (
    f"The paper's model holds every pair of nodes. {_INSTEAD} Or use dtype float32, fewer layers "
    "or clusters, more memory, or several devices sharded by rows."
)


def prepare(network: Multiplex, options: Options, site: Site) -> Problem:
    """Put the tensor of shares on the devices. Each process reads only the rows that it holds."""
    n_layers, n = len(layer_names(network, options.direction)), len(network.nodes)
    itemsize, n_cells = np.dtype(options.dtype).itemsize, n_layers * n**2
    by_rows = site.divides_rows(n_cells * itemsize)
    size = padded_size(n, _PADDING_CELLS / n_layers)  # the same on any site, for checkpoints
    height = -(-size // len(site.devices)) if by_rows else size
    part_bytes = n_layers * size * height * itemsize
    codes_bytes = n_cells // len(site.devices) if site.on_cpu else 0  # which share that memory
    placement = Placement(site, by_rows, part_bytes + codes_bytes, _ADVICE)

    cells, senders = {}, {}
    with site.hosts.sharing_errors():
        # The host builds its part of the tensor even for a GPU, and results keep a byte a cell.
        needed = len(placement.own_parts()) * part_bytes + n_cells
        memory.require_for_fit(needed, f"{count(n, 'node')} in {count(n_layers, 'layer')}", _ADVICE)
    _announce_if_long(network, n_layers, site.on_cpu)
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
    shares = Shares(
        placement.put(cells),
        placement.put(senders),
        "rows" if by_rows else None,
        _CPU_TILE_BYTES // itemsize if site.on_cpu else _ACCELERATOR_TILE_CELLS,
        observed.unknown is not None,
        _by_receiver(observed, size, placement) if options.objective == "hybrid" else None,
    )
    fingerprint = (*rows, np.array([observed.has_absences]))
    is_small, free_width = n_cells <= _SMALL_CELLS, _FREE_WIDTH * (n_cells <= _FREE_CELLS)
    return Problem(shares, placement, observed, rows, fingerprint, is_small, free_width)


def _announce_if_long(network: Multiplex, n_layers: int, on_cpu: bool) -> None:
    held, n = contents(network), len(network.nodes)
    cells = n_layers * n**2
    is_sparse = isinstance(held, Edges) and len(held.weight) <= _SPARSE * len(held.layers) * n**2
    long = (_LONG_SPARSE_CELLS if is_sparse else _LONG_CELLS) * (
        1 if on_cpu else _ACCELERATOR_SPEED
    )
    if cells >= long:
        warn(
            f"The paper's model works on all {cells:,} pairs of {count(n, 'node')} in "
            f"{count(n_layers, 'layer')}, so this fit may take minutes or, with many clusters, "
            f"hours. {_INSTEAD}",
            Notice,
        )


def padded_size(n: int, spare_pairs: float) -> int:
    """One of a few sizes, so that compiled code serves other networks: four in each doubling, or
    more where those would add too many pairs.

    >>> [padded_size(n, 1e5) for n in (33, 100, 103, 737, 1000, 5001)]
    [40, 112, 112, 768, 1024, 5008]
    """
    steps = min(4, rounded_up(n) / (2 * _VECTOR))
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


def _by_receiver(observed: Observed, size: int, placement: Placement) -> Incoming | None:
    """The edges by receiver, for a sparse network on a CPU. A GPU gains nothing from them."""
    n_layers, n, _ = observed.shape
    n_edges = int(observed.out_degree.sum())
    known = n_layers * n * (n - 1) - (0 if observed.unknown is None else len(observed.unknown[0]))
    if n_edges > _LISTED * known or placement.by_rows or not placement.on_cpu:
        return None
    pieces = [
        (links.target.astype(np.int32), (layer * size + links.source).astype(np.int32))
        for layer in range(n_layers)
        for links in observed.links(layer)
    ]
    targets, rows = map(np.concatenate, zip(*pieces, strict=True))
    # About the in-degree at a density of 1%. It follows from the shape, as compiled code must.
    piece = 2 ** max(5, (n_layers * size).bit_length() - 7)
    room = np.zeros(max(_LEAST_ROOM, 2 ** (n_edges + piece).bit_length()), np.int32)
    room[:n_edges] = rows[np.argsort(targets, kind="stable")]
    starts = np.cumsum(np.bincount(targets + 1, minlength=size + 1), dtype=np.int32)
    return Incoming(placement.put({0: starts}), placement.put({0: room}), piece)
