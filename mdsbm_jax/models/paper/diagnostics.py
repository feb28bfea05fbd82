"""Signs that a fit of the paper's model has not found what its user is looking for."""

from collections.abc import Collection
from weakref import WeakKeyDictionary

import numpy as np

from mdsbm_jax.errors import count
from mdsbm_jax.network.observed import Observed, decode
from mdsbm_jax.network.pairs import first_of_each
from mdsbm_jax.results.analysis.dependence import design_effect, label_cost
from mdsbm_jax.results.blocks import (
    Floats,
    block_pairs,
    partner_sums,
    ratio,
    sampled_links,
    variance_explained,
)
from mdsbm_jax.results.estimates import Estimates, edges_by_block, observed_of, own_layers, score

_MOSTLY = 0.5  # of the variance in size
_OVERDISPERSED = 2.0  # the model itself gives 1, and chance alone stays well below this
_CONTRADICTED = 0.1  # a label with less probability than this is contradicted, not just unsure
_MANY_CONTRADICTED = 0.25  # of the nodes
_MANY_UNLABELLED = 0.05  # of the nodes

# The fits of all K to one network share it.
_received: WeakKeyDictionary[Observed, Floats] = WeakKeyDictionary()


def warnings(fit: Estimates) -> list[str]:
    """The warnings that a fit's own clusters call for."""
    if fit.n_clusters == 1:
        return []
    found = _sorted_by_size(fit)
    if fit.options.objective == "hybrid":
        found += _unlabelled(fit) or _contradicted(fit)
    return found


def choice_warnings(best: Estimates, fits: Collection[Estimates], criterion: str) -> list[str]:
    """A warning if fewer clusters would be chosen with the labels paid for in full.

    The ICL pays for each label once, where the data may repeat their evidence several times. The
    BIC does not pay at all: the hybrid likelihood is maximised over the receivers' labels, which
    are n free choices, so it gains from cutting pure noise in two.
    """
    fewer = [fit for fit in fits if fit.n_clusters <= best.n_clusters]
    paid = 1 if criterion == "icl" else 0

    def chosen(effect: float) -> Estimates:
        return max(
            fewer, key=lambda x: score(x, criterion) - (effect - paid) * label_cost(x.labels)
        )

    if chosen(2 * len(best.layers)) is best:  # no design effect can be larger
        return []
    labels, density = best.labels, _density(best)
    effect = design_effect(
        observed_of(best), labels, lambda s, i, j: density[s, labels[i], labels[j]]
    )
    if (other := chosen(effect)) is best:
        return []
    causes = {
        "it charges nothing for the nodes' labels, which lets them fit noise": not paid,
        f"it takes every tie as new evidence, though returned or lasting ties give theirs about "
        f"{effect:.1f} times over": effect > 1,
    }
    return [
        f"The {criterion.upper()} may have chosen too many clusters: "
        f"{', and '.join(cause for cause, applies in causes.items() if applies)}. Allowing for "
        f"that gives K = {other.n_clusters} rather than {best.n_clusters}. Check with `mdsbm "
        "validate`, or use --size-corrected, whose criterion allows for it."
    ]


def _density(fit: Estimates) -> Floats:
    """(S, K, K): the share of each block's known pairs that have an edge, by the labels."""
    return ratio(edges_by_block(fit), block_pairs(observed_of(fit), fit.labels, fit.n_clusters))


def dispersion(fit: Estimates) -> float:
    """The variance of degrees within clusters, over the variance that the model allows.

    Edges sent and edges received count apart, so that mutual ties alone do not raise it.
    """
    observed, labels = observed_of(fit), fit.labels
    squares = allowed = 0.0
    for incoming, degree in enumerate((observed.out_degree, observed.in_degree)):
        for layer, chance in enumerate(_density(fit)[: own_layers(fit)]):
            mean, variance = (
                partner_sums(observed, layer, labels, block, incoming=bool(incoming))
                for block in (chance, chance * (1 - chance))
            )
            squares += np.square(degree[layer] - mean).sum()
            allowed += variance.sum()
    return squares / allowed if allowed > 0 else 0.0


def share_dispersion(fit: Estimates) -> float:
    """How much the members of a cluster differ in the shares that they get, over what chance gives.

    In the model, a sender treats all its receivers in one cluster alike. So an edge's log-share,
    less the mean of those, is noise, and the square of its sum over a receiver's edges is on
    average the sum of its squares. This is the ratio of the two.
    """
    observed, between, total = observed_of(fit), 0.0, 0.0
    for layer in range(len(fit.layers)):
        sums = np.zeros(len(fit.nodes))
        for source, target, codes in sampled_links(observed, layer):
            cell = np.cumsum(first_of_each(source)) * fit.n_clusters + fit.labels[target]
            residuals = codes - ratio(np.bincount(cell, codes), np.bincount(cell))[cell]
            sums += np.bincount(target, residuals, len(sums))
            total += float(residuals @ residuals)
        between += float(sums @ sums)
    return between / total if total > 0 else 0.0


def _shares_received(observed: Observed) -> Floats:
    """(n,): the sum of the shares that each node gets, over all senders and layers."""
    if observed not in _received:
        shares = np.zeros(len(observed.nodes))
        for layer in range(len(observed.layers)):
            for _, target, codes in sampled_links(observed, layer):
                shares += np.bincount(target, decode(codes), len(shares))
        _received[observed] = shares
    return _received[observed]


def _sorted_by_size(fit: Estimates) -> list[str]:
    """A node's size shows in its number of edges, or in a dense network only in their weights."""
    if fit.size_explained > _MOSTLY and (excess := dispersion(fit)) > _OVERDISPERSED:
        explained, size, varying = fit.size_explained, "log number of edges", "degrees"
    else:
        shares = _shares_received(observed_of(fit))
        explained = variance_explained(np.log(shares[shares > 0]), fit.labels[shares > 0])
        if explained <= _MOSTLY or (excess := share_dispersion(fit)) <= _OVERDISPERSED:
            return []
        verb = {"out": "receives", "in": "supplies", "both": "receives and supplies"}
        size = f"log of the summed shares that a node {verb[fit.options.direction]}"
        varying = "the nodes' mean log-shares"
    instead = "" if fit.options.fill_zeros is None else ", and leave out fill_zeros"
    return [
        f"The clusters mostly sort the nodes by size: they explain {explained:.0%} of the variance "
        f"in the {size}, and {varying} still vary {excess:,.1f} times as much within clusters as "
        "this model allows. To cluster by pattern instead, pass --size-corrected "
        f"(size_corrected=True in Python){instead}."
    ]


def _unlabelled(fit: Estimates) -> list[str]:
    observed = observed_of(fit)
    sent, received = observed.out_degree.sum(axis=0), observed.in_degree.sum(axis=0)
    only_send = int(((sent > 0) & (received == 0)).sum())
    if only_send <= _MANY_UNLABELLED * len(fit.nodes):
        return []
    verb = "sends" if fit.options.direction == "in" else "receives"
    return [
        f"The hybrid objective labels a node by what it {verb}, which for {only_send:,} of the "
        f"{count(len(fit.nodes), 'node')} is nothing, so their labels say little. Pass "
        "--objective complete (objective='complete' in Python), which uses all of a node's edges."
    ]


def _contradicted(fit: Estimates) -> list[str]:
    own = fit.responsibilities[np.arange(len(fit.labels)), fit.labels]
    contradicted = int((own < _CONTRADICTED).sum())
    if contradicted <= _MANY_CONTRADICTED * len(own) and fit.agreement >= _MOSTLY:
        return []
    return [
        f"Labels and responsibilities disagree on {1 - fit.agreement:.0%} of the nodes, and "
        f"{contradicted:,} of {len(own):,} have under {_CONTRADICTED:.0%} for their own cluster: "
        "the hybrid objective groups the two ends of the edges apart. For one label from both, "
        "pass --objective complete (objective='complete' in Python)."
    ]
