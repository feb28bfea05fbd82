"""What follows from a fit of the size-corrected model: its tables, simulations and wording."""

from collections.abc import Iterator

import numpy as np

from mdsbm_jax.models.sized.criterion import icl
from mdsbm_jax.models.sized.drawing import Receivers, draw_pair_by_pair
from mdsbm_jax.models.sized.sizes import LAYOUT, sizes_of
from mdsbm_jax.network.layer_table import LayerTable
from mdsbm_jax.network.pairs import Indices, Pairs, among
from mdsbm_jax.results.analysis.diagnostics import searched_layers
from mdsbm_jax.results.analysis.effects import effects_of
from mdsbm_jax.results.blocks import Floats, block_pairs, bounded_exp, log_gamma_draws, ratio
from mdsbm_jax.results.estimates import (
    Estimates,
    as_in_the_network,
    is_incoming,
    observed_of,
    own_layers,
)
from mdsbm_jax.results.model import N_NETWORKS, Model, Simulated, Wording, on_demand


def _block_values(fit: Estimates) -> dict[str, Floats]:
    sizes = sizes_of(fit)
    weight = bounded_exp(sizes.log_block_weight)
    return {"share": sizes.share, "lift": sizes.lift, "rate": sizes.rate, "block_weight": weight}


def _node_values(fit: Estimates) -> dict[str, LayerTable]:
    sizes = sizes_of(fit)
    sending, receiving = as_in_the_network(fit, sizes.sending, sizes.receiving)
    pull = LayerTable(sending.rows, bounded_exp(sizes.log_pull.values), fill=1)
    return {"sending": sending, "receiving": receiving, "pull": pull}


def _node_means(fit: Estimates, layers: list[int]) -> dict[str, Floats]:
    """A size is the mean over the layers by their edges, and the pull the geometric mean by its
    evidence. Each is NaN where the node has no edge that bears on it.
    """
    observed, sizes = observed_of(fit), sizes_of(fit)
    edges, rows = observed.out_degree.sum(axis=1), observed.rows
    lengths = [len(observed.out_degree.stored(s)) for s in range(len(edges))]
    weights = np.repeat(ratio(edges, edges[layers].sum()), lengths)
    ties = (
        np.where(degree.over(layers), LayerTable(rows, weights * size.values).over(layers), np.nan)
        for degree, size in (
            (observed.out_degree, sizes.sending),
            (observed.in_degree, sizes.receiving),
        )
    )
    roles = ("Receiving", "Sending") if is_incoming(fit, layers[0]) else ("Sending", "Receiving")
    votes = LayerTable(rows, sizes.pull_evidence.values * sizes.log_pull.values)
    log_pull = ratio(votes.over(layers), sizes.pull_evidence.over(layers), np.nan)
    return dict(zip(roles, ties, strict=True)) | {"Pull": bounded_exp(log_pull)}


def _log_mean_weights(fit: Estimates, layer: int, source: Indices, target: Indices) -> Floats:
    sizes, block = sizes_of(fit), (layer, fit.labels[source], fit.labels[target])
    offsets = effects_of(fit).on_log_weights(layer, source, target)
    return sizes.log_block_weight[block] + sizes.log_pull[layer, target] + offsets


def _simulate(
    fit: Estimates, rng: np.random.Generator, layer: int, rows: Indices, unknown: Pairs
) -> Iterator[Simulated]:
    labels, sizes, n = fit.labels, sizes_of(fit), len(fit.labels)
    rates = sizes.sending[layer, rows][:, None] * sizes.rate[layer, labels[rows]]
    if fit.options.covariates:
        effects, receiving = effects_of(fit), sizes.receiving[layer]
        by_pair = (
            own[labels] * receiving * effects.on_ties(layer, np.array([i]), np.arange(n))
            for i, own in zip(rows, rates, strict=True)
        )
        networks = draw_pair_by_pair(rng, rows, by_pair, N_NETWORKS)
    else:
        receivers = Receivers(labels, sizes.receiving[layer], fit.n_clusters)
        networks = (receivers.draw(rng, rows, rates) for _ in range(N_NETWORKS))
    for row, target in networks:
        known = ~among(row * n + target, unknown.source * n + unknown.target)
        row, target = row[known], target[known]
        alpha = fit.concentration[layer, labels[rows[row]], labels[target]]
        means = _log_mean_weights(fit, layer, rows[row], target)
        degree = np.bincount(row, minlength=len(rows))
        yield degree, log_gamma_draws(rng, alpha) - np.log(alpha) + means


def _repeats(effect: float) -> str:
    sentence = (
        f" Ties are returned or repeated, so that the data give their evidence about {effect:.1f} "
        "times over. The probabilities and the ICL allow for that."
    )
    return sentence if effect >= 1.05 else ""


def _searched(fit: Estimates) -> str:
    n_searched, n_layers = len(searched_layers(fit)), own_layers(fit)
    sentence = f"Only the {n_searched:,} layers with most edges were searched, of {n_layers:,}."
    return sentence if n_searched < n_layers else ""


def _wording(fit: Estimates) -> Wording:
    way = "from" if fit.options.direction == "in" else "to"
    beyond = " with covariates" * bool(fit.options.covariates)
    return Wording(
        heading=f"the size-corrected model{beyond}",
        variant=f"size-corrected model{beyond}",
        diagnosis=f"The clusters explain {fit.size_explained:.0%} of the variance in the log "
        "number of edges.",
        objective="Variational bound",
        criterion="a lower bound on the log-likelihood",
        probabilities="The probabilities are averaged over independent runs."
        * (fit.repeatability is not None)
        + _repeats(fit.design_effect or 1),
        shares="the mean share that really",
        share_name="Share",
        concentration_title="How alike the edges are",
        concentration="At a high A, the weights of a block’s edges are close to what the sizes and "
        "the clusters predict. At 1 they vary as much as their mean, and below it a few edges "
        "take most.",
        share_matrix="Within a cluster the nodes with most edges come first, so a block thins out "
        "from its top left corner.",
        check="The simulations keep the nodes’ sizes, which were fitted to these degrees, so the "
        "largest shares are the harder test.",
        reading="It also allows for how many ties each node makes and gets, and how much it "
        "attracts."
        + " The clusters describe what the covariates leave unexplained."
        * bool(beyond),
        connectivity="It is the part of their known pairs that have one, so it is higher where "
        "the nodes are larger.",
        surprises=_searched(fit),
        node_terms={
            "Sending": "how readily it makes ties",
            "Receiving": "how readily it gets them",
            "Pull": f"how much a tie {way} it carries",
        },
    )


MODEL = Model(
    name="size-corrected",
    fixed={
        "objective": ("complete", "it has one objective, the joint one"),
        "fill_zeros": (None, "it learns sizes from which pairs have an edge"),
        "solver": ("newton", "its concentrations need no other"),
        "criterion": ("icl", "its criterion is the ICL"),
    },
    criteria={"icl": icl},
    warnings=lambda fit: [],
    choice_warnings=lambda best, fits, criterion: [],
    wording=_wording,
    block_values=_block_values,
    node_values=_node_values,
    node_means=_node_means,
    known_pairs=lambda fit: block_pairs(observed_of(fit), fit.labels, fit.n_clusters),
    mean_weights=lambda *pairs: bounded_exp(_log_mean_weights(*pairs)),
    predictor=on_demand("mdsbm_jax.models.sized.prediction", "SizePredictor"),
    simulate=_simulate,
    merging=on_demand("mdsbm_jax.models.sized.tree", "blocks_of"),
    saved={"sizes": LAYOUT},
    coefficients=on_demand("mdsbm_jax.models.sized.uncertainty", "coefficients"),
)
