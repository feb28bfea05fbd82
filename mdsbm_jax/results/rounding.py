"""The precision of a large fit's tables of nodes.

At full precision, nearly all of a large result is digits that are noise. They are dropped when the
fit is made, and not when it is saved, so that a saved result still comes back exactly.
"""

from typing import Any

import numpy as np

from mdsbm_jax.results.blocks import Floats

LARGE = 500_000
"""A table with more numbers than this is rounded."""

PARTS = 10_000
"""The probabilities of such a table are whole numbers of parts in this many."""

_AT_ONCE = 2**14  # rows


def rounded(chances: Floats, parts: int) -> Floats:
    """Round rows of probabilities to whole `parts`, so that each row keeps its sum.

    All are rounded down, and the parts that are left go to the largest remainders.

    >>> rounded(np.array([[0.334, 0.333, 0.333]]), 10).tolist()
    [[0.4, 0.3, 0.3]]
    """
    found = np.empty(chances.shape)
    for start in range(0, len(chances), _AT_ONCE):
        rows = slice(start, start + _AT_ONCE)
        whole, rest = np.divmod(chances[rows] * parts, 1)
        rank = np.argsort(np.argsort(-rest, axis=1, kind="stable"), axis=1)
        found[rows] = (whole + (rank < np.rint(rest.sum(axis=1, keepdims=True)))) / parts
    return found


def with_fewer_digits(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of a fit, with any large table of its nodes' probabilities or terms rounded."""
    chances, arrays = fields["responsibilities"], dict(fields.get("_arrays", {}))
    if chances.ndim == 2 and chances.size > LARGE:
        chances = rounded(chances, PARTS)
    for name, array in arrays.items():
        if array.ndim == 1 and array.size > LARGE:
            with np.errstate(under="ignore"):
                arrays[name] = array.astype(np.float32).astype(np.float64)
    return fields | {"responsibilities": chances, "_arrays": arrays}
