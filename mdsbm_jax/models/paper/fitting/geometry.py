"""Nodes as points: a spectral embedding of all layers, and profiles against a partition."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mdsbm_jax.inference.effort import Embedding
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.ranking import Ranking, by_scatter
from mdsbm_jax.inference.state import Floats, Labels, Purpose, generator, one_hot
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.kernels.paper.starts import Scales
from mdsbm_jax.models.paper.fitting.tensor import padded

_QUICK_DEPTH = 2  # Krylov steps, which find structure that stands well clear of the noise
_CLEAR = 2.0  # the ratio of an eigenvalue to the noise at which it does
_SHARPNESS = 8  # how strongly the layers with the largest eigenvalues are favoured

_OPERATORS = ("squares", "sum", "layers")


class TensorGeometry:
    """Points from products with the standardised layers X, `rank` columns at a time."""

    def __init__(self, job: Job, rank: int) -> None:
        self._job, self.rank = job, rank
        self._step = steps.project_step(job.problem.data, rank)
        rows, n = job.problem.facts, job.n_nodes
        mean_log = rows.log_sum / np.maximum(rows.degree, 1)
        scatter = np.maximum(rows.log_square_sum - mean_log * rows.log_sum, 0).sum(axis=1)
        edges = rows.degree.sum(axis=1)
        hidden = [len(job.problem.observed.unknown_in(s).layer) for s in range(job.n_layers)]
        self._scales = Scales(
            edges / np.maximum(n * (n - 1) - np.array(hidden), 1),
            padded(job, mean_log),
            np.sqrt(scatter / np.maximum(edges, 1)),
        )
        self._shape = 2, job.n_layers, rank, self._scales.mean_log.shape[1]
        self._embeddings: dict[tuple[str, int], tuple[Floats, Floats]] = {}
        thin = np.broadcast_to(0.0, self._shape)
        job.runner.precompile(self._step, steps.Sides(thin, thin), self._scales)

    def embeddings(self, k: int, plan: Embedding) -> list[Floats]:
        """Sets of points, (nodes, rank): leading eigenvectors, weighted by their strength.

        The operators see different things. "squares", the sum of X X' + X' X, sees any block
        structure. "sum", of X + X', sees much weaker structure if the layers share its sign.
        "layers" takes the squares of each alone, and sees what the noise of the others hides.
        If the plan is quick, a quick look that shows k clear clusters is enough.
        """
        if plan.quick:
            points, values = self._remembered("squares", _QUICK_DEPTH)
            if values[k - 2] > _CLEAR * values[-1]:
                return [points]
        operators = _OPERATORS[: 2 + (self._job.n_layers > 1)]
        return [self._remembered(operator, plan.depth)[0] for operator in operators]

    def _remembered(self, *key: Any) -> tuple[Floats, Floats]:
        return self._job.runner.journal.once(self._embeddings, key, partial(self._embed, *key))

    def rankings(self, k: int, *partitions: Labels) -> list[Ranking]:
        """Rank moves by what each node sends to and receives from each cluster, in standard units.

        Where the senders have a partition of their own, labels go by what is received alone.
        """
        labels, senders = partitions[0], partitions[-1]
        thin = [one_hot(partition, self.rank) for partition in (labels, senders)]
        unit = [x / np.sqrt(np.maximum(x.sum(axis=1, keepdims=True), 1)) for x in thin]
        sent, received = (
            product[:, :, x.any(axis=1)].reshape(-1, len(labels)).T
            for product, x in zip(self._products(*unit), thin, strict=True)
        )
        profiles = [received, sent] if len(partitions) > 1 else [np.hstack([sent, received])]
        return [by_scatter(x, k, points) for x, points in zip(partitions, profiles, strict=True)]

    def _embed(self, operator: str, depth: int) -> tuple[Floats, Floats]:
        """Randomised block Krylov iteration, which needs only a few passes over the tensor.

        The first axis runs over separate problems: one for each layer, or one for their sum.
        """
        by_layer, apply = operator == "layers", self._sum if operator == "sum" else self._squares
        n, problems = self._job.n_nodes, self._job.n_layers if by_layer else 1
        rng = generator(self._job.options.seed, Purpose.EMBEDDING, _OPERATORS.index(operator))
        block = rng.standard_normal((problems, self.rank, n))
        basis, images = np.empty((problems, 0, n)), np.empty((problems, 0, n))
        for _ in range(min(depth, -(-n // self.rank))):
            length = np.square(block).sum(axis=(1, 2))[:, None]
            for _ in range(2):
                block = block - block @ basis.mT @ basis
            squares, mixes = np.linalg.eigh(block @ block.mT)
            scale = (squares > 1e-9 * length) / np.sqrt(np.maximum(squares, 1e-300))
            new = scale[..., None] * mixes.mT @ block
            block = self._job.runner.journal.remember(partial(apply, new))
            basis, images = np.hstack([basis, new]), np.hstack([images, block])
        values, vectors = np.linalg.eigh(basis @ images.mT)
        kept = min(self.rank, n)
        order = np.argsort(-np.abs(values), axis=1)[:, :kept]
        values = np.abs(np.take_along_axis(values, order, axis=1))
        vectors = np.take_along_axis(vectors, order[:, None], axis=2)
        # Noise alone gives eigenvalues up to about the smallest that is kept.
        strength = values - values[:, -1:]
        if by_layer:
            strength *= (values[:, :1] / max(values[:, 0].max(), 1e-300)) ** _SHARPNESS
        points = (np.sqrt(strength)[..., None] * vectors.mT @ basis).reshape(-1, n)
        if by_layer:
            _, lengths, directions = np.linalg.svd(points, full_matrices=False)
            points = lengths[:kept, None] * directions[:kept]
        return np.ascontiguousarray(points.T), values[0]

    def _sum(self, vectors: Floats) -> Floats:
        return np.add(*self._products(vectors, vectors)).sum(axis=(0, 1))[None]

    def _squares(self, vectors: Floats) -> Floats:
        sent, received = self._products(vectors, vectors)
        layers = np.add(*self._products(received, sent)).sum(axis=0)
        return layers if len(vectors) > 1 else layers.sum(axis=0, keepdims=True)

    def _products(self, right: Floats, left: Floats) -> Sequence[Floats]:
        run = steps.Sides(
            *(np.broadcast_to(padded(self._job, x), self._shape) for x in (right, left))
        )
        products = self._job.runner.map(self._step, [run], self._scales)[0]
        return [x[..., : self._job.n_nodes] for x in products]
