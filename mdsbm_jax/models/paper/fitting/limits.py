"""What a dense tensor costs, said before it is made."""

from mdsbm_jax import memory
from mdsbm_jax.errors import Notice, TooLarge, count, size, warn
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex, contents

_INSTEAD = (
    "Fit the size-corrected model, which needs only the edges, with size_corrected=True "
    "(--size-corrected), or keep the most active nodes with top= (--top 1000)."
)
ADVICE = (
    f"The paper's model holds every pair of nodes. {_INSTEAD} Or use dtype float32, fewer layers "
    "or clusters, more memory, or several devices sharded by rows."
)

_ALWAYS_FITS = 2**24  # bytes, for which the system is not asked
_USABLE = 0.9  # of the host's free memory: threads and compiling need some too
_LONG_CELLS = 5e8  # from which a fit takes minutes on a CPU, even if its clusters are clear
_LONG_SPARSE_CELLS = 5e6  # the same where nodes have few edges, and so are often in doubt
_SPARSE = 0.05  # the share of the cells that are edges, at most
_ACCELERATOR_SPEED = 20  # about this many times a CPU's


def require_host_memory(n_layers: int, n_nodes: int, tensor_bytes: int) -> None:
    """The host builds its part of the tensor even for a GPU, and results keep a byte a cell."""
    needed = tensor_bytes + n_layers * n_nodes**2
    if needed > _ALWAYS_FITS and needed > (free := _USABLE * memory.available_bytes()):
        raise TooLarge(
            f"A fit of {count(n_nodes, 'node')} in {count(n_layers, 'layer')} needs at least "
            f"{size(needed)} of the host's memory, and {size(free)} is on offer. {ADVICE}"
        )


def announce_if_long(network: Multiplex, n_layers: int, on_cpu: bool) -> None:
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
