"""Nodes as points whose directions do not depend on their sizes. It runs on the host, in SciPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.inference.effort import Embedding
from mdsbm_jax.inference.model import Job
from mdsbm_jax.inference.state import Floats, Labels, Purpose, generator

Thin = NDArray[np.float32]  # (nodes, columns)
Operator = Callable[[Thin], Thin]

_DEGREE = (
    4  # of the polynomial between two orthogonalisations: more would overflow float32's digits
)
_CLEAR = 1.15  # the ratio of an eigenvalue to the noise at which a cluster is clear


class EdgeGeometry:
    def __init__(self, job: Job, rank: int) -> None:
        self._job, self._rank = job, min(rank, job.n_nodes)
        self._known: dict[int, tuple[Floats, Floats]] = {}

    def embeddings(self, k: int, plan: Embedding) -> list[Floats]:
        points, values = self._embedding(0, plan.depth)
        if plan.thrifty and values[k - 2] > _CLEAR * values[-1]:
            self._clear = points
            return [points]
        return [self._embedding(i, plan.depth)[0] for i in range(5)]

    def profiles(self, *partitions: Labels) -> list[Floats]:
        return [self._known[0][0]] if len(self._known) == 1 else [self._profile(partitions[0])]

    def _profile(self, labels):
        members = np.eye(labels.max() + 1, dtype=np.float32)[labels]
        parts = []
        for kind in ("edges", "flows"):
            m = self._layers(kind)
            p = np.hstack([x @ members for x in m] + [x.T @ members for x in m])
            parts.append(np.sqrt(p / np.maximum(p.sum(axis=1, keepdims=True), 1e-9)))
        return np.hstack(parts)

    def _embedding(self, index: int, depth: int) -> tuple[Floats, Floats]:
        if index not in self._known:
            kind, how = [
                ("roots", _sum),
                ("flows", _sum),
                ("edges", _squares),
                ("centred", _sum),
                ("centred", _squares),
            ][index]
            rng = generator(self._job.options.seed, Purpose.EMBEDDING, index)
            start = rng.standard_normal((self._job.n_nodes, self._rank), np.float32)
            self._known[index] = _leading(how(self._layers(kind), kind != "centred"), start, depth)
        return self._known[index]

    def _layers(self, kind: str) -> list[Any]:
        from scipy.sparse import csr_array

        job, found = self._job, []
        edges, n = job.problem.facts.edges, job.n_nodes
        for layer, weights in enumerate(job.problem.facts.balanced):
            starts = np.concatenate([[0], np.cumsum(job.problem.observed.out_degree[layer])])
            telling = weights > 0
            x = np.where(telling, weights, 1)
            if kind == "edges":
                x = np.ones_like(x)
            if kind == "roots":
                x = np.cbrt(x)
            if kind == "centred":
                x = np.cbrt(x)
                x = (x - (x[telling].mean() if telling.any() else 0)) * telling
            found.append(
                csr_array(
                    (x, edges.target[edges.pairs.span(layer)], starts.astype(np.int32)), (n, n)
                )
            )
        return found


def _inverse_root(degree):
    return (1 / np.sqrt(degree + degree.mean() + 1e-30)).astype(np.float32)[:, None]


def _sum(layers, deflate):
    total = layers[0]
    for x in layers[1:]:
        total = total + x
    total = (total + total.T).tocsr()
    degree = total.sum(axis=1) if deflate else np.diff(total.indptr)
    scale = _inverse_root(degree)
    unit = (degree / np.sqrt(max(degree.sum(), 1e-30))).astype(np.float32)[:, None] * deflate

    def apply(x):
        x = x * scale
        return (total @ x - unit @ (unit.T @ x)) * scale

    return apply


def _squares(layers, deflate):
    from scipy.sparse import hstack

    wide = hstack([*layers, *(x.T for x in layers)], format="csr")
    pattern = wide if deflate else abs(wide).sign()
    rows, columns = pattern.sum(axis=1), pattern.sum(axis=0)
    left, right = _inverse_root(rows), _inverse_root(columns) ** 2
    total = max(rows.sum(), 1e-30)
    r, c = ((x / np.sqrt(total)).astype(np.float32)[:, None] * deflate for x in (rows, columns))
    diagonal = (wide.multiply(wide) @ right) * (not deflate)

    def apply(x):
        x = x * left
        y = (wide.T @ x - c @ (r.T @ x)) * right
        return (wide @ y - r @ (c.T @ y) - diagonal * x) * left

    return apply


def _leading(apply: Operator, block: Thin, rounds: int) -> tuple[Floats, Floats]:
    """Subspace iteration with Chebyshev's polynomials, which damp all that is below the noise."""
    for turn in range(rounds + 1):
        squares, mixes = np.linalg.eigh((block.T @ block).astype(np.float64))
        block = block @ (mixes / np.sqrt(np.maximum(squares, 1e-6 * squares[-1] + 1e-30))).astype(
            np.float32
        )
        image = apply(block)
        values, mixes = np.linalg.eigh(image.T @ image)
        values, mixes = np.sqrt(np.maximum(values[::-1], 0)), mixes[:, ::-1]
        block, image = block @ mixes, image @ mixes
        if turn == rounds or values[0] == 0:
            break
        noise = max(values[-1], 0.1 * values[0])
        before, block = block, image / noise
        for _ in range(_DEGREE - 1):
            before, block = block, apply(block) * (2 / noise) - before
        block /= np.sqrt(np.einsum("ij,ij->j", block, block)) + 1e-30
    points = block * np.sqrt(values - values[-1])
    return points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-30), values
