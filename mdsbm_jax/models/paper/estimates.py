"""What follows from a fit of the paper's model: its criteria, tables, simulations and wording."""

import math
from collections.abc import Iterator

import numpy as np

from mdsbm_jax.models.paper.diagnostics import choice_warnings, warnings
from mdsbm_jax.network.pairs import Indices, Pairs
from mdsbm_jax.results.blocks import Floats, log_gamma_draws, ratio
from mdsbm_jax.results.estimates import Estimates, edges_by_block, observed_of
from mdsbm_jax.results.model import N_NETWORKS, Model, Simulated, Wording, on_demand


def _bic(fit: Estimates) -> float:
    assert fit.hybrid_log_likelihood is not None
    return fit.hybrid_log_likelihood - _block_penalty(fit)


def _icl(fit: Estimates) -> float:
    proportions = (fit.n_clusters - 1) / 2 * math.log(len(fit.nodes))
    return fit.complete_log_likelihood - (_block_penalty(fit) + proportions)


def _block_penalty(fit: Estimates) -> float:
    """K^2 S log(S n (n - 1)), halved for the original DirSBM, which has no P.

    S counts the layers that have an edge, since an empty one has nothing to estimate. Version 0.1.0
    counted all, and its saved results keep their criteria, and so their choice of K.
    """
    n_layers, n, _ = observed_of(fit).shape
    if fit.version != "0.1.0":
        n_layers = int(np.count_nonzero(observed_of(fit).out_degree.sum(axis=1)))
    matrices = 2 if observed_of(fit).has_absences else 1
    return matrices * fit.n_clusters**2 * n_layers / 2 * math.log(n_layers * n * (n - 1))


def _block_values(fit: Estimates) -> dict[str, Floats]:
    """V: v[k, h] = (edges from k to h) A[k, h] / sum_g (edges from k to g) A[k, g]."""
    expected = edges_by_block(fit) * fit.concentration
    return {"share": ratio(expected, expected.sum(axis=2, keepdims=True))}


def _known_pairs(fit: Estimates) -> Floats:
    """As in the paper's M-step, senders count by their responsibilities, receivers by labels."""
    observed, k = observed_of(fit), fit.n_clusters
    own = np.array([np.bincount(fit.labels, chances, k) for chances in fit.responsibilities.T])
    every = np.outer(own.sum(axis=1), np.bincount(fit.labels, minlength=k)) - own
    pairs = np.tile(every, (len(fit.layers), 1, 1))
    if observed.unknown is not None:
        layer, source, target = observed.unknown
        column = layer.astype(np.intp) * k + fit.labels[target]
        for row, chances in enumerate(fit.responsibilities.T):
            pairs[:, row] -= np.bincount(column, chances[source], len(pairs) * k).reshape(-1, k)
    return pairs


def _simulate(
    fit: Estimates, rng: np.random.Generator, layer: int, rows: Indices, unknown: Pairs
) -> Iterator[Simulated]:
    """A row's edges into each cluster are binomial, and their weights Gamma(A)."""
    own, k = fit.labels[rows], fit.n_clusters
    known = (np.bincount(fit.labels, minlength=k) - np.eye(k, dtype=np.int64))[own]
    np.subtract.at(known, (unknown.source, fit.labels[unknown.target]), 1)
    chance = np.clip(fit.connectivity[layer, own], 0, 1) if observed_of(fit).has_absences else 1
    alpha = fit.concentration[layer, own].ravel()
    for counts in rng.binomial(known, chance, (N_NETWORKS, *known.shape)):
        yield counts.sum(axis=1), log_gamma_draws(rng, np.repeat(alpha, counts.ravel()))


def _wording(fit: Estimates) -> Wording:
    objective, direction = fit.options.objective, fit.options.direction
    wording = Wording(
        heading=f"the paper’s model, {objective} objective",
        variant=f"{objective} objective",
        diagnosis=f"Labels and responsibilities agree on {fit.agreement:.1%} of the nodes.",
        objective=f"{objective.capitalize()} log-likelihood",
        criterion="a log-likelihood",
        probabilities="These probabilities take every other node’s cluster as known, and every tie "
        "as new evidence. They leave out that another run may find other clusters, and that ties "
        "are often returned or repeated, so on real networks they are too sure.",
        shares="the expected share (V) that",
        share_name="Share, V",
        concentration_title="How much an edge carries",
        concentration="Along a row, an edge’s expected share is proportional to A. Low values mean "
        "that a few edges take most of a node’s total, and high values that it is spread evenly.",
        share_matrix="Where the model fits, each block looks the same throughout.",
        check="Dots that rise more steeply than the band are nodes that differ more than their "
        "clusters explain.",
        surprises="This model gives all pairs of two clusters much the same chance, so the lists "
        "hold examples from the fullest and the emptiest blocks.",
    )
    if objective != "hybrid":
        return wording
    label, own = {
        "out": ("what it receives", "what it sends"),
        "in": ("what it sends", "what it receives"),
        "both": ("its place in other nodes’ shares", "its own shares"),
    }[direction]
    differ = fit.agreement < 1
    return wording._replace(
        probabilities=f"{wording.probabilities} Under the hybrid objective a node’s cluster is "
        f"decided by {label}, and its probabilities by {own}, so the two can differ. Here they "
        f"agree on {fit.agreement:.1%} of the nodes.",
        blocks="A row of P or A is estimated from the nodes by their probabilities, and a column "
        f"by their clusters. These differ for {1 - fit.agreement:.1%} of the nodes." * differ,
        check=wording.check
        + " Nodes whose probabilities point to another cluster than their own add to the gap."
        * differ,
        convergence="The hybrid objective can fall from one iteration to the next.",
    )


MODEL = Model(
    name="paper's",
    fixed={},
    criteria={"bic": _bic, "icl": _icl},
    warnings=warnings,
    choice_warnings=choice_warnings,
    wording=_wording,
    block_values=_block_values,
    node_values=lambda fit: {},
    node_means=lambda fit, layers: {},
    known_pairs=_known_pairs,
    mean_weights=lambda fit, layer, i, j: fit.concentration[layer, fit.labels[i], fit.labels[j]],
    predictor=on_demand("mdsbm_jax.models.paper.prediction", "BlockPredictor"),
    simulate=_simulate,
    merging=on_demand("mdsbm_jax.models.paper.tree", "blocks_of"),
    saved={},
)
