"""Nodes as points: a spectral embedding of all layers, and profiles against a partition."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from mdsbm_jax.constants import MAX_CONCENTRATION, OUTLIER
from mdsbm_jax.inference.estimator import Job
from mdsbm_jax.inference.search.lines import VARIANT
from mdsbm_jax.inference.search.points import bisect, partition, random_labels
from mdsbm_jax.inference.state import Floats, Labels, Purpose, Source, Start, generator, one_hot
from mdsbm_jax.kernels.paper import steps
from mdsbm_jax.kernels.paper.starts import Scales
from mdsbm_jax.models.paper.fitting.tensor import FEW_CELLS, padded

_CLEAR = 2.0  # the ratio of an eigenvalue to the noise at which a quick look finds its cluster
_SHARPNESS = 8  # how strongly the layers with the largest eigenvalues are favoured

_OPERATORS = ("squares", "sum", "layers")


class SharesGeometry:
    """Points from products with the standardised layers X, `rank` columns at a time."""

    def __init__(self, job: Job) -> None:
        self._job, self._views = job, list[Floats]()
        self._isolated_at: set[int] = set()  # the first child at each K isolates even senders
        self.rank = 8 * max(1 + job.problem.is_small, -(-(job.width + 1) // 8))
        self._embeddings: dict[tuple[str, int], tuple[Floats, Floats]] = {}
        is_listed = job.problem.facts.listed is not None
        self._multiply = _host_products(job) if is_listed else _device_products(job, self.rank)

    def sources(self, k: int, enough: int | None) -> list[Source]:
        """Leading eigenvectors, weighted by their strength, and on a small network random labels.

        The operators see different things. "squares", the sum of X X' + X' X, sees any block
        structure. "sum", of X + X', sees much weaker structure if the layers share its sign.
        "layers" takes the squares of each alone, and sees what the noise of the others hides.
        """
        is_small = self._job.problem.is_small
        if enough is not None:
            points, values = self._remembered("squares", 2)
            if values[min(max(enough - 2, 0), len(values) - 1)] > _CLEAR * values[-1]:
                self._views = [points]
                return [partial(_by_k_means, points)]
        operators = _OPERATORS[: 2 + (self._job.n_layers > 1)]
        self._views = [self._remembered(x, 6 if is_small else 10)[0] for x in operators]
        sources: list[Source] = [partial(_by_k_means, points) for points in self._views]
        if is_small:  # with many nodes, random labels carry no signal at all
            sources.append(self._at_random)
        return sources

    def cut(self, parent: Start, more: int, rng: Generator) -> list[Labels]:
        """Cut clusters that are drawn at random, by an embedding or by the nodes' profiles.

        A profile is what a node sends to and receives from each cluster. Where the senders have a
        partition of their own, the labels go by what is received alone. Some children isolate even
        senders instead.
        """
        k, sides, senders = parent.n_clusters, parent.sides, parent.sides[-1]
        crowded = [x for x in self._even_senders if np.sum(senders == senders[x]) > 1]
        more = min(more, int(rng.integers(1, self._job.problem.spare + 1)))
        if crowded and more and (k not in self._isolated_at or rng.random() < VARIANT):
            self._isolated_at.add(k)
            nodes, alone = rng.permutation(crowded)[:more], senders.copy()
            alone[nodes] = k + np.arange(len(nodes))
            return [parent.labels, alone]
        sent, received = self._profiles(sides[0], sides[-1], k)
        profiles = [received, sent] if len(sides) > 1 else [np.hstack([sent, received])]
        return [
            _with_cuts(labels, k, more, [points, self._views[rng.integers(len(self._views))]], rng)
            for labels, points in zip(sides, profiles, strict=True)
        ]

    def _at_random(self, k: int, turn: int, rng: Generator) -> list[Labels]:
        """On a tiny network, `hybrid` has optima that no joint fit leads to. As in the paper, the
        senders of a random start then go their own way at once.
        """
        job, labels = self._job, random_labels(self._job.n_nodes, k, rng)
        is_tiny = 4 * job.n_layers * job.n_nodes**2 <= FEW_CELLS
        return [labels, labels] if is_tiny and job.options.objective == "hybrid" else [labels]

    @cached_property
    def _even_senders(self) -> list[int]:
        """The few senders that would gain most from a higher concentration than their layers have.

        A row of nearly equal shares, as `fill_zeros` makes of an empty one, gains hundreds of nats
        from a concentration of its own. It gains nothing until it is alone, so no cut finds that.
        """
        rows = self._job.problem.facts.rows
        freedom = np.maximum(rows.degree - 1, 0)
        # For a symmetric Dirichlet, log(mean x) - mean(log x) is about 1 / (2 A).
        excess = -rows.degree * np.log(np.maximum(rows.degree, 1)) - rows.log_sum
        gaps = np.maximum(excess / np.maximum(freedom, 1), 0.5 / MAX_CONCENTRATION)
        usual = (gaps * freedom).sum(axis=1) / np.maximum(freedom.sum(axis=1), 1)
        ratios = np.maximum(usual[:, None] / gaps, 1)
        gains = (freedom / 2 * (np.log(ratios) - 1 + 1 / ratios)).sum(axis=0)
        best = np.argsort(-gains.astype(np.float32), kind="stable")[:8]
        is_hybrid = self._job.options.objective == "hybrid"
        return [int(node) for node in best if is_hybrid and gains[node] > 50]

    def _profiles(self, labels: Labels, senders: Labels, k: int) -> list[Floats]:
        rank = self.rank if self._job.problem.facts.listed is None else k  # a device has one shape
        thin = [one_hot(side % rank, rank) for side in (labels, senders)]
        unit = [x / np.sqrt(np.maximum(x.sum(axis=1, keepdims=True), 1)) for x in thin]
        return [x[:, :, :k].reshape(-1, len(labels)).T for x in self._products(*unit)]

    def _remembered(self, operator: str, depth: int) -> tuple[Floats, Floats]:
        work = partial(self._embed, operator, depth)
        return self._job.runner.journal.once(self._embeddings, (operator, depth), work)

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
        shape = 2, self._job.n_layers, *right.shape[-2:]
        return self._multiply(np.broadcast_to(right, shape), np.broadcast_to(left, shape))


def _by_k_means(points: Floats, k: int, turn: int, rng: Generator) -> list[Labels]:
    """The first draws take the best of several runs, and later ones add variety."""
    dimensions = (k + 1, max(k - 1, 1), None)[turn % 3]
    return [partition(points[:, :dimensions], k, rng, tries=4 if turn < 2 else 1)]


def _with_cuts(labels: Labels, k: int, more: int, views: list[Floats], rng: Generator) -> Labels:
    """A cluster is cut across its main axis, or halfway between two members that are drawn."""
    cut, divisible = labels.copy(), np.flatnonzero(np.bincount(labels) > 1)
    for new, cluster in enumerate(rng.permutation(divisible)[:more], k):
        nodes = np.flatnonzero(labels == cluster)
        if rng.random() < 0.4:
            cut[nodes[bisect(views[0][nodes])]] = new
        else:
            points = views[rng.integers(len(views))][nodes]
            first, second = points[rng.choice(len(nodes), 2, replace=False)]
            cut[nodes[(points - (first + second) / 2) @ (first - second) > 1e-9]] = new
    return cut


Products = Callable[[Floats, Floats], Sequence[Floats]]
"""Gives X right and X' left, as `standardised_products` does, but without padding."""


def _scales(job: Job) -> Scales:
    rows, n = job.problem.facts.rows, job.n_nodes
    mean_log = rows.log_sum / np.maximum(rows.degree, 1)
    scatter = np.maximum(rows.log_square_sum - mean_log * rows.log_sum, 0).sum(axis=1)
    edges = rows.degree.sum(axis=1)
    hidden = [len(job.problem.observed.unknown_in(s).layer) for s in range(job.n_layers)]
    density = edges / np.maximum(n * (n - 1) - np.array(hidden), 1)
    return Scales(density, padded(job, mean_log), np.sqrt(scatter / np.maximum(edges, 1)))


def _device_products(job: Job, rank: int) -> Products:
    step, scales = steps.project_step(job.problem.data, rank), _scales(job)

    def multiply(right: Floats, left: Floats) -> Sequence[Floats]:
        run = steps.Sides(padded(job, right), padded(job, left))
        return [x[..., : job.n_nodes] for x in job.runner.map(step, [run], scales)[0]]

    return multiply


def _host_products(job: Job) -> Products:
    """With the edges listed, SciPy is done before a device would have compiled."""
    from scipy.sparse import csr_array

    (rows, receivers, cells), scales, n = job.problem.facts.listed, _scales(job), job.n_nodes
    layer, sender = np.divmod(rows, scales.mean_log.shape[1])
    logs = (cells - scales.mean_log.ravel()[rows]) / np.maximum(scales.spread, 1e-3)[layer]
    logs = np.where(cells <= 0, np.clip(logs, -OUTLIER, OUTLIER), 0)
    edges, size = np.where(cells <= 0, 1, scales.density[layer]), job.n_layers * n
    places = layer * n + sender, layer * n + receivers
    parts = [csr_array((values, places), (size, size)) for values in (edges, logs)]
    density = scales.density[:, None, None]

    def product(matrices: Sequence[csr_array], thin: Floats) -> Floats:
        edges, logs = (
            (matrix @ x.mT.reshape(size, -1)).reshape(job.n_layers, n, -1).mT
            for matrix, x in zip(matrices, thin, strict=True)
        )
        edges -= density * (thin[0].sum(axis=2, keepdims=True) - thin[0])
        variances = density * (1 - density), density
        return np.stack(
            [x / np.sqrt(v + 1 / n) for x, v in zip((edges, logs), variances, strict=True)]
        )

    return lambda right, left: (product(parts, right), product([x.T for x in parts], left))
