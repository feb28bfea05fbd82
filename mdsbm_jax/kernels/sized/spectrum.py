"""Leading eigenvectors of sparse layers, with the nodes' sizes divided out. It runs on the host.

The layers X come as one matrix over the network's rows, which has a block for each of them.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mdsbm_jax.kernels.sized.layout import Rows

Thin = NDArray[np.float32]  # (nodes, columns)
Operator = Callable[[Thin], Thin]
Sparse = Any  # SciPy's csr_array, which is imported only when it is used
Variances = Callable[[Sparse], Sparse] | None
"""What gives the variances of centred entries. None if the entries are not centred."""

_ROUNDS = 3  # of subspace iteration
_DEGREE = 4  # of the polynomial between two orthogonalisations
_WIDEST_GAP = 10  # between the top and the damped eigenvalues: 10^4 still leaves float32 digits
_PROBES = 8  # random vectors that measure the rows; their scatter is corrected for
_STRIP = 16  # columns, which are one line of the cache for each node
_CACHED_BYTES = 2**22  # of a block, up to which a product finds the rows that it reads in cache
_TINY = 1e-30


def counted(entries: Sparse) -> Sparse:
    """The variances of centred entries that are all about as variable."""
    return abs(entries).sign()


def own_squares(entries: Sparse) -> Sparse:
    """The variances of residuals, most of which are tiny."""
    return entries.multiply(entries)


def summed(layers: Sparse, rows: Rows, variances: Variances) -> Operator:
    """The sum of X + X', which sees weak structure if the layers and directions share its sign."""
    total = _added(layers, rows)
    pattern, ones = (
        total if variances is None else variances(total),
        np.ones(total.shape[0], np.float32),
    )
    degree = pattern @ ones + pattern.T @ ones
    scale = _inverse_root(degree)
    by_size = _expected(degree, variances) * scale
    total.data *= np.repeat(scale, np.diff(total.indptr)) * scale.take(total.indices)

    def apply(x: Thin) -> Thin:
        if x.nbytes <= _CACHED_BYTES:  # a second thread pays only where both wait for memory
            image, received = total @ x, total.T @ x
        else:
            with ThreadPoolExecutor(1) as pool:
                other = pool.submit(total.T.dot, x)
                image, received = total @ x, other.result()
        image += received
        image -= np.outer(by_size, by_size @ x, out=received)
        return image

    return apply


def squared(layers: Sparse, rows: Rows, variances: Variances) -> Operator:
    """The sum of X X' + X' X, which sees any block structure."""
    from scipy.sparse import hstack

    wide = _by_node(hstack([layers, layers.T.tocsr()], format="csr"), rows)
    pattern = wide if variances is None else variances(wide)
    own, columns = pattern.sum(axis=1), pattern.sum(axis=0)
    left, right = _inverse_root(own), _inverse_root(columns)
    wide.data *= np.repeat(left, np.diff(wide.indptr)) * right.take(wide.indices)
    of_rows, of_columns = _expected(own, variances) * left, _expected(columns, variances) * right
    # Noise alone fills the diagonal, and unevenly.
    diagonal = wide.multiply(wide).sum(axis=1)[:, None] * (variances is not None)

    def apply(x: Thin) -> Thin:
        across = wide.T @ x - np.outer(of_columns, of_rows @ x)
        return wide @ across - np.outer(of_rows, of_columns @ across) - diagonal * x

    return apply


class _View(NamedTuple):
    operator: Callable[..., Operator]
    entries: Callable[[Any], Any]  # from a layer's balanced weights
    variances: Variances = None


def _residual(weights: Any) -> Any:
    """The cube root of a Gamma variable is close to normal."""
    roots = np.cbrt(weights)
    return roots - roots.sum() / max(len(roots), 1)


_VIEWS = (
    _View(summed, np.sqrt),  # communities: more edges inside, or heavier ones
    _View(summed, _residual, counted),  # those that only the weights show
    _View(squared, _residual, counted),  # roles that only the weights show
    _View(squared, np.ones_like),  # roles: nodes with the same partners
)


def views_of(weights: Sparse) -> list[int]:
    """The views in which there is something to see. Equal weights leave no residuals."""
    is_weighted = weights.data.min() < weights.data.max()
    return [i for i, view in enumerate(_VIEWS) if is_weighted or view.entries is not _residual]


def embed(
    weights: Sparse,
    rows: Rows,
    index: int,
    rank: int,
    rng: Generator,
    chances: Sparse | None = None,
) -> tuple[Any, NDArray[np.float64]]:
    """The nodes' points in one of the views, and how far each dimension stands out from noise.

    `weights` are balanced, and 1 where they say nothing. With covariates, `chances` are those of an
    edge under the fit with one cluster, and the view is of what they leave.
    """
    view, ends = _VIEWS[index], weights.indptr[rows.firsts]
    entries = np.concatenate([view.entries(weights.data[slice(*x)]) for x in pairwise(ends)])
    layers = type(weights)((entries, weights.indices, weights.indptr), weights.shape)
    start = rng.random((rows.n_nodes, min(rank, rows.n_nodes)), np.float32) - 0.5
    if chances is None or view.variances is not None:
        apply = view.operator(layers, rows, view.variances)
    else:
        apply = view.operator(unexplained(layers, rows, chances), rows, own_squares)
    points, values = leading(apply, start, _ROUNDS)
    # Noise alone gives eigenvalues up to about the smallest that is kept.
    points *= np.sqrt(values - values[-1]).astype(np.float32)
    points /= np.linalg.norm(points, axis=1, keepdims=True) + 1e-30
    # Only the first view's values are compared with the noise.
    return points, values / (noise(apply, start) + 1e-30 if index == 0 else 1)


def unexplained(values: Sparse, rows: Rows, chances: Sparse) -> Sparse:
    """Some values of the edges, less what the sizes and the covariates lead one to expect."""
    spans = pairwise(values.indptr[rows.firsts])
    means = [values.data[first:end].sum() / max(end - first, 1) for first, end in spans]
    return values - chances.multiply(np.array(means, np.float32)[rows.layers, None]).tocsr()


def leading(apply: Operator, block: Thin, rounds: int) -> tuple[Thin, NDArray[np.float64]]:
    """Eigenvectors and the sizes of their eigenvalues, largest first, from a random block.

    It is subspace iteration with Chebyshev's polynomials, which damp all that lies below the least
    value kept. Unlike a Krylov basis, its memory and its dense work do not grow with the depth.
    """
    for turn in range(rounds + 1):
        squares, mixes = np.linalg.eigh((block.T @ block).astype(np.float64))
        mixes /= np.sqrt(np.maximum(squares, 1e-6 * squares[-1] + _TINY))
        block = block @ mixes.astype(np.float32)
        image = _in_strips(apply, block)
        squares, mixes = np.linalg.eigh((image.T @ image).astype(np.float64))
        values, mixes = np.sqrt(np.maximum(squares[::-1], 0)), mixes[:, ::-1].astype(np.float32)
        block = block @ mixes
        if turn == rounds or values[0] == 0:
            break
        noise = float(max(values[-1], values[0] / _WIDEST_GAP))
        before, block = block, image @ (mixes / noise)
        for _ in range(_DEGREE - 1):
            image = _in_strips(apply, block)
            image *= 2 / noise
            image -= before
            before, block = block, image
        block /= np.sqrt(np.einsum("ij,ij->j", block, block)) + _TINY
    return block, values


def _in_strips(apply: Operator, block: Thin) -> Thin:
    """Apply an operator to a few columns at a time, if they fit in cache and the block does not."""
    n_columns = _STRIP * (_CACHED_BYTES // block[:, :_STRIP].nbytes)
    if not 0 < n_columns < block.shape[1]:
        return apply(block)
    firsts = range(0, block.shape[1], n_columns)
    return np.hstack([apply(block[:, first : first + n_columns].copy()) for first in firsts])


def noise(apply: Operator, random: Thin) -> float:
    """The largest eigenvalue that entries of these sizes would give with no structure in them.

    By the semicircle law, it is twice the length of a row. Long rows count for more.
    """
    squares = np.square(apply(random[:, :_PROBES])).mean(axis=1) / np.square(random[:, 0]).mean()
    return 2 * float(np.sqrt(squares @ squares / (squares.sum() * (1 + 2 / _PROBES) + _TINY)))


def _added(layers: Sparse, rows: Rows) -> Sparse:
    """(n, n): the sum of the layers."""
    arrays = layers.data, rows.nodes.take(layers.indices), layers.indptr
    total = _by_node(type(layers)(arrays, (len(rows.nodes), rows.n_nodes)), rows)
    total.sum_duplicates()
    return total


def _by_node(matrix: Sparse, rows: Rows) -> Sparse:
    """Join the rows that belong to one node. Their entries stand side by side, not yet added."""
    matrix = matrix[np.argsort(rows.nodes, kind="stable")]
    firsts = np.cumsum(np.bincount(rows.nodes + 1, minlength=rows.n_nodes + 1))
    arrays = matrix.data, matrix.indices, matrix.indptr[firsts]
    return type(matrix)(arrays, (rows.n_nodes, matrix.shape[1]))


def _inverse_root(degree: NDArray[Any]) -> NDArray[np.float32]:
    """Adding the mean keeps the smallest nodes from getting eigenvectors of their own."""
    return (1 / np.sqrt(degree + degree.mean() + _TINY)).astype(np.float32)


def _expected(degree: NDArray[Any], variances: Variances) -> NDArray[np.float32]:
    """The outer product of two of these is what sizes alone would give."""
    return (degree * (variances is None) / np.sqrt(degree.sum() + _TINY)).astype(np.float32)
