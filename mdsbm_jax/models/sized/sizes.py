"""The terms of the size-corrected model, on scales that a person can read.

For sender i in cluster k and receiver j in cluster h, in each layer:

    the chance of an edge is   1 - exp(-sending[i] receiving[j] rate[k, h])
    its mean weight is         pull[j] block_weight[k, h], times a factor of the sender's own

With covariates x, the first product is also multiplied by exp(beta . x[i, j]), and the second by
exp(gamma . x[i, j]). Only the products are estimated, so the scales are a choice, which `Sizes`
states.
"""

from typing import Any, NamedTuple

import numpy as np

from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.layer_table import LayerTable
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.pairs import Indices, Pairs, in_layer
from mdsbm_jax.network.shares import log_shares
from mdsbm_jax.results.analysis.dependence import design_effect
from mdsbm_jax.results.analysis.effects import Effects
from mdsbm_jax.results.blocks import Floats, block_edges, block_pairs, by_block, ratio
from mdsbm_jax.results.estimates import Estimates, arrays_of, observed_of

Labels = Indices

_SCALING_STEPS = 30  # of proportional fitting


class RawSizes(NamedTuple):
    """The terms as inference found them, on arbitrary scales, with clusters in label order.

    A node has terms only in the layers that it takes part in. Each such case is a row.
    """

    rows: Indices  # (rows,), rising: layer * n + node
    sending: Floats  # a, (rows,)
    receiving: Floats  # b, (rows,)
    rate: Floats  # Omega, (S, K, K)
    log_pull: Floats  # -log E[v], (rows,)
    pull_evidence: Floats  # the shape of v's posterior, (rows,); 0 where there is none
    log_block_weight: Floats  # -log r, (S, K, K)


class Sizes(NamedTuple):
    """The terms of `RawSizes` normalised in each layer, and the observed shares of the blocks.

    The four tables are 0 where a node takes no part in a layer.
    """

    sending: LayerTable  # the ties that a node tends to make, where the mean node makes 1
    receiving: LayerTable  # likewise, those that it tends to get
    rate: Floats  # (S, K, K): the rate of ties between two nodes of size 1
    log_pull: LayerTable  # its mean is 0, and it is 0 where there is no evidence
    pull_evidence: LayerTable
    log_block_weight: Floats  # (S, K, K): its mean over the edges of each row and column is 0
    share: Floats  # (S, K, K): the mean share that the senders of k give to h
    lift: Floats  # (S, K, K): that share over what sizes and any covariates alone would give


class Expected(NamedTuple):
    """The shares that sizes and covariates alone would give to some pairs, which stand for all."""

    source: Indices
    target: Indices
    share: Floats


class Beyond(NamedTuple):
    """What a fit with covariates has besides its `RawSizes`."""

    coefficients: Floats  # (S, 2, P), of the standardised covariates
    exposure: Floats  # (S, K, K): the sum of a b exp(beta . x), as the last pass weighted it
    expected: list[Expected]  # the shares in each layer under the fit with one cluster


_BY_ROW = "sending", "receiving", "log_pull", "pull_evidence"

LAYOUT = {
    **dict.fromkeys(_BY_ROW, ("f", "Sn")),
    **dict.fromkeys(("rate", "log_block_weight", "share", "lift"), ("f", "SKK")),
}


def sizes_of(fit: Estimates) -> Sizes:
    """The terms of a fit of the size-corrected model."""
    terms: dict[str, Any] = {name: arrays_of(fit)[name] for name in LAYOUT}
    terms |= {name: LayerTable(observed_of(fit).rows, terms[name]) for name in _BY_ROW}
    return Sizes(**terms)


def fit_fields(
    terms: RawSizes, labels: Labels, edges: Edges, observed: Observed, beyond: Beyond | None = None
) -> dict[str, Any]:
    """Return the fields of a `Fit` that follow from the terms of the model.

    They are the normalised `Sizes`, the `design_effect`, and `connectivity`, which is the fraction
    of each block's known pairs that have an edge. The labels are (n,), or (periods, n).
    """
    k, rows = terms.rate.shape[1], observed.rows
    given = {name: rows.gather(terms.rows, getattr(terms, name)) for name in _BY_ROW}
    sending, receiving = (LayerTable(rows, given[x].view()) for x in ("sending", "receiving"))
    effects = Effects(observed.design, None if beyond is None else beyond.coefficients)

    def chances(s: int, i: Indices, j: Indices) -> Floats:
        sizes = np.multiply(sending[s, i], receiving[s, j], dtype=np.float64)
        own, factors = observed.labels_in(labels, s), effects.on_ties(s, i, j)
        return -np.expm1(-sizes * terms.rate[s, own[i], own[j]] * factors)

    arrays = {name: np.empty(rows.size if name in _BY_ROW else terms.rate.shape) for name in LAYOUT}
    all_counts = block_edges(observed, labels, k)
    for layer, counts in enumerate(all_counts):
        span, nodes = rows.span(layer), rows.nodes(layer)
        own = {name: x[span] for name, x in given.items()}
        own |= {"rate": terms.rate[layer], "log_block_weight": terms.log_block_weight[layer]}
        raw = RawSizes(nodes, **{name: np.asarray(x, np.float64) for name, x in own.items()})
        members = observed.labels_in(labels, layer)[nodes]
        pairs, unknown = (
            observed.renumbered(layer, in_layer(x, layer)) for x in (edges.pairs, edges.unknown)
        )
        log_pull, log_block_weight = _weight_scales(raw, members, counts)
        with np.errstate(under="ignore"):
            shares = np.exp(logs := log_shares(edges, layer), out=logs)
        if beyond is None:
            ties = _tie_scales(raw, members, len(observed.nodes))
            expected = _by_sizes_alone(pairs, shares, unknown, members, k)
        else:
            ties = _tie_scales_beyond(raw, members, len(observed.nodes), beyond.exposure[layer])
            (i, j, share), of_all = beyond.expected[layer], observed.labels_in(labels, layer)
            expected = by_block(of_all[i], of_all[j], k, share)
        sent = by_block(members[pairs.source], members[pairs.target], k, shares)
        flows = ratio(sent, sent.sum(axis=1, keepdims=True)), ratio(sent, expected, 1)
        found = *ties, log_pull, raw.pull_evidence, log_block_weight, *flows
        for name, values in zip(Sizes._fields, found, strict=True):
            arrays[name][span if name in _BY_ROW else layer] = values
    return {
        "design_effect": design_effect(observed, labels, chances),
        "connectivity": ratio(all_counts, block_pairs(observed, labels, k)),
        "_arrays": arrays if beyond is None else arrays | {"coefficients": beyond.coefficients},
    }


def _tie_scales(terms: RawSizes, labels: Labels, n: int) -> tuple[Floats, Floats, Floats]:
    """Return the sending sizes, receiving sizes and rates on the scales that `Sizes` states.

    A cluster's overall tendency to make or get ties moves from the rates into its nodes' sizes.
    The mean node is that of all n, whether or not they take part in the layer.
    """
    k = len(terms.rate)
    senders, receivers = (np.bincount(labels, x, k) for x in (terms.sending, terms.receiving))
    mean_ties = senders @ terms.rate @ receivers / n
    made, got = (ratio(x, mean_ties, 1) for x in (terms.rate @ receivers, senders @ terms.rate))
    rate = ratio(terms.rate, np.outer(made, got))
    return terms.sending * made[labels], terms.receiving * got[labels], rate


def _tie_scales_beyond(
    terms: RawSizes, labels: Labels, n: int, exposure: Floats
) -> tuple[Floats, Floats, Floats]:
    """`_tie_scales` with covariates, where a block counts by its `exposure` and not its sizes.

    A cluster's tendencies are the factors that give it all its ties under a single rate.
    """
    ties, got = exposure * terms.rate, np.ones(len(exposure))
    for _ in range(_SCALING_STEPS):
        made = ratio(ties.sum(axis=1), exposure @ got, 1)
        got = ratio(ties.sum(axis=0), made @ exposure, 1)
    sizes = terms.sending * made[labels], terms.receiving * got[labels]
    sending, receiving = (x.sum() / n for x in sizes)
    rate = ratio(terms.rate, np.outer(made, got)) * sending * receiving
    return ratio(sizes[0], sending), ratio(sizes[1], receiving), rate


def _weight_scales(terms: RawSizes, labels: Labels, counts: Floats) -> tuple[Floats, Floats]:
    """Return the log pulls and log block weights on the scales that `Sizes` states.

    A cluster's overall pull, found by least squares, moves from the blocks into its nodes.
    """
    k, informed = len(counts), terms.pull_evidence > 0
    log_pull = np.where(informed, terms.log_pull, 0)
    # Where no edges identify the relative pull of two clusters, this start makes them equal.
    level = ratio(np.bincount(labels, log_pull, k), np.bincount(labels, informed, k))
    spread = ratio(counts, counts.sum(axis=1, keepdims=True))

    def centred(block: Floats) -> Floats:
        return block - (spread * block).sum(axis=1, keepdims=True)

    block = centred(terms.log_block_weight + level)
    normal = np.diag(counts.sum(axis=0)) - counts.T @ spread
    effect = np.linalg.lstsq(normal, (counts * block).sum(axis=0), rcond=1e-10)[0]
    log_pull += (effect - level)[labels]
    log_pull -= log_pull[informed].mean() if informed.any() else 0
    return np.where(informed, log_pull, 0), centred(block - effect)


def _by_sizes_alone(edges: Pairs, shares: Floats, unknown: Pairs, labels: Labels, k: int) -> Floats:
    """The sum of the shares that each cluster would send to each by sizes alone, in one layer.

    A sender would divide its weight among all its known pairs in proportion to the shares that
    each receiver gets in all.
    """
    n, (_, source, target) = len(labels), edges
    received = np.bincount(target, shares, n).astype(np.float64)
    barred = [np.append(np.arange(n), ends) for ends in unknown[1:]]  # with the self-loops
    within_reach = received.sum() - np.bincount(barred[0], received[barred[1]], n)
    scale = ratio((np.bincount(source, minlength=n) > 0) * 1.0, within_reach)
    possible = np.outer(np.bincount(labels, scale, k), np.bincount(labels, received, k))
    lost = scale[barred[0]] * received[barred[1]]
    expected = possible - by_block(labels[barred[0]], labels[barred[1]], k, lost)
    expected[expected <= 1e-12 * possible] = 0  # rounding, in a block with no pair
    return expected
