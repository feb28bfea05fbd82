"""One layer's weights with every node's own scale taken out, which is the fit with one cluster.

The model does not change when a sender's or a receiver's weights are scaled. Starting from
balanced weights makes the search as indifferent, and keeps all its numbers near 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.kernels.sized.layout import SILENT

Floats = NDArray[np.float64]
Indices = NDArray[np.integer]

_PEELS = 3  # rounds; the few lone edges that more would find only loosen the bound a little
_NEAR = 1.0  # nats: scales this close are left to the exact steps
_MOST_ROUNDS = 200  # to get there
_EXACT_STEPS = 4
_LEAST_WEIGHT = 1e-15  # of its row's and column's largest. It keeps sums from underflowing
_EQUAL = 1e-6  # log-weights this close are equal, up to float32

_WHOLE = np.arange(1.0, 4097)  # beyond these, the difference is below 3e-9
_TIE = np.concatenate(
    [[0], (_WHOLE + 0.5) * np.log1p(0.5 / _WHOLE) - (_WHOLE - 0.5) * np.log1p(-0.5 / _WHOLE) - 1]
)
"""The mean of log(y + t) over t from -1/2 to 1/2, less log y."""


class Balanced(NamedTuple):
    weights: Floats  # SILENT where a weight says nothing
    logs: Floats  # 0 there
    log_pull: Floats  # (n,): what was taken out of each receiver's log-weights
    constant: float  # -sum of the log-shares


def balance(source: Indices, target: Indices, weight: Floats, n: int) -> Balanced:
    """Balance one layer, whose edges must be sorted by source."""
    logs, tie = np.log(weight), _tie(weight)
    degree = np.bincount(source, minlength=n)
    logs -= _by_row(np.maximum, logs, degree)
    with np.errstate(under="ignore"):
        totals = _reduced(np.add, np.exp(logs), degree)
    constant = float(degree[degree > 0] @ np.log(totals) - logs.sum() - np.sum(tie))
    informative = _informative(source, target, n) & (logs.min(initial=0) < -_EQUAL)
    weights, balanced, log_pull = np.full(len(logs), SILENT), np.zeros(len(logs)), np.zeros(n)
    if informative.any():
        weights[informative], balanced[informative], log_pull = _scaled(
            np.bincount(source[informative], minlength=n), target[informative], logs[informative]
        )
        balanced += tie * informative
    return Balanced(weights, balanced, log_pull, constant)


def _tie(weight: Floats) -> Floats | float:
    """Treat whole-number weights as intervals, or a block of 1s would send A to its bound."""
    if not all((part == np.rint(part)).all() for part in (weight[:16], weight)):
        return 0.0
    return _TIE[np.where(weight < len(_TIE), weight, 0).astype(np.intp)]


def _informative(source: Indices, target: Indices, n: int) -> NDArray[np.bool_]:
    """Find the edges whose weights say something about the parameters.

    A node's only edge does not: it has the density 1 / x once the node's scale is integrated out.
    """
    informative = np.ones(len(source), bool)
    sent, received = np.bincount(source, minlength=n), np.bincount(target, minlength=n)
    for _ in range(_PEELS):
        lone = np.flatnonzero(
            informative & ((sent == 1).take(source) | (received == 1).take(target))
        )
        if not len(lone):
            break
        informative[lone] = False
        sent -= np.bincount(source[lone], minlength=n)
        received -= np.bincount(target[lone], minlength=n)
    return informative


def _scaled(degree: Indices, target: Indices, logs: Floats) -> tuple[Floats, Floats, Floats]:
    """Scale the rows and columns, first roughly in logs, and then by Sinkhorn's exact steps."""
    from scipy.sparse import csr_array

    n = len(degree)
    starts = np.concatenate([[0], np.cumsum(degree)]).astype(target.dtype)
    matrix = csr_array((logs, target, starts), (n, n))
    row_sums, column_sums = matrix @ np.ones(n), matrix.T @ np.ones(n)
    matrix.data = np.ones(len(logs))
    received, column = matrix.T @ np.ones(n), np.zeros(n)
    for _ in range(_MOST_ROUNDS):
        row = (row_sums - matrix @ column) / np.maximum(degree, 1)
        before, column = column, (column_sums - matrix.T @ row) / np.maximum(received, 1)
        if np.abs(column - before).max() < _NEAR:
            break
    logs -= column.take(target)
    logs -= _by_row(np.maximum, logs, degree)
    top = np.where(received > 0, -np.inf, 0)
    np.maximum.at(top, target, logs)
    logs -= top.take(target)
    matrix.data = np.exp(np.maximum(logs, np.log(_LEAST_WEIGHT)))
    v = np.ones(n)
    for _ in range(_EXACT_STEPS):
        u = np.maximum(degree, 1) / (matrix @ v + (degree == 0))
        v = np.maximum(received, 1) / (matrix.T @ u + (received == 0))
    scale = np.repeat(u, degree) * v.take(target)
    logs += np.log(scale)
    return matrix.data * scale, logs, column + top - np.log(v)


def _reduced(how: np.ufunc, values: Floats, degree: Indices) -> Floats:
    """Reduce the values of each row that has an edge to one number."""
    lengths = degree[degree > 0]
    return how.reduceat(values, np.cumsum(lengths) - lengths) if len(values) else values


def _by_row(how: np.ufunc, values: Floats, degree: Indices) -> Floats:
    return np.repeat(_reduced(how, values, degree), degree[degree > 0])
