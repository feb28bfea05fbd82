"""Prediction for a pair of nodes: the probability of an edge, and the distribution of its weight.

A `Predictor` takes nodes by position, in the model's own layers and orientation. `predict` takes
them by name, as the network has them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaln, expit

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.naming import quoted, suggestion
from mdsbm_jax.network.observed import decode
from mdsbm_jax.network.pairs import Indices, Pairs
from mdsbm_jax.results.analysis.effects import effects_of
from mdsbm_jax.results.blocks import Floats, bounded_exp
from mdsbm_jax.results.estimates import (
    Estimates,
    is_incoming,
    model_of,
    observed_of,
    own_layer_names,
    responsibilities_in,
)

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("source", "target", "layer")
_ROUNDING = 1e-12  # the least fraction of a sum that remains when one term is subtracted
_CELLS = 2**20  # pairs times clusters, or times points of an integral, handled at a time
_POINTS = 96  # of the integral for an expected share, which is then right to about 1e-4
_LARGEST_EXPONENTIAL, _LOG_TAIL = 30.0, 12.0  # where that integral is cut off, above and below

Weights = tuple[Indices, Indices, Floats]  # the source, target and weight of some edges


class WeightLaw(NamedTuple):
    """The distribution of an edge's weight, given its sender's other edges.

    The weight is exp(`log_scale`) G / H, for independent Gamma variables G and H with the shapes
    `own` and `rest`. That is a scaled beta prime distribution.
    """

    own: Floats
    rest: Floats
    log_scale: Floats

    def log_density(self, logs: Floats) -> Floats:
        """Return the log-density of the log-weight, at `logs`."""
        z = logs - self.log_scale
        tails = self.own * np.logaddexp(0, -z) + self.rest * np.logaddexp(0, z)
        return -tails - betaln(self.own, self.rest)

    def below(self, logs: Floats) -> Floats:
        """Return the probability that the log-weight is below `logs`."""
        return betainc(self.own, self.rest, expit(logs - self.log_scale))

    def mean_share(self, log_others: Floats) -> Floats:
        """Return the expected share of the weight y, given the log of the other edges' total.

        It integrates E[y / (y + others)] = E[(1 + expm1(e / own) others / scale)^-rest]
        numerically, where e is a standard exponential variable.
        """
        shares, grid = np.empty(len(self.own)), np.linspace(0, 1, _POINTS)
        for part in pieces(len(shares), _POINTS):
            own, rest = self.own[part, None], self.rest[part, None]
            odds = (self.log_scale[part] - log_others[part])[:, None]
            lowest = np.minimum(0, odds + np.log(own / np.maximum(rest, 1))) - _LOG_TAIL
            span = np.log(_LARGEST_EXPONENTIAL) - lowest
            e = bounded_exp(lowest + span * grid)
            growth = e / own + np.log(-np.expm1(-e / own))
            with np.errstate(under="ignore"):
                values = e * np.exp(-e - rest * np.logaddexp(0, growth - odds))
            shares[part] = values.sum(axis=1) * span[:, 0] / (_POINTS - 1)
        return np.minimum(shares, 1)


class NewPairs(NamedTuple):
    """Pairs that join a new node, given by its position among the new ones, to a fitted node."""

    new: Indices
    old: Indices
    log_share: Floats  # less the effect of any covariates
    n_new: int
    factor: Floats  # by which covariates multiply the rate

    def take(self, kept: NDArray[np.bool_]) -> "NewPairs":
        new, old, logs, n_new, factor = self
        return NewPairs(new[kept], old[kept], logs[kept], n_new, factor[kept])

    def summed(self, values: Floats) -> Floats:
        """The sum of the pairs' values for each new node."""
        return np.bincount(self.new, values, self.n_new).astype(np.float64, copy=False)


class Predictor(ABC):
    """Predictions from a fit, with its parameters shrunk and their uncertainty allowed for.

    Each model fills in the abstract methods. The others serve as they are for a model whose nodes
    have no terms of their own.

    Attributes:
        fit: the fit.
        blocks: (S, K, K), the chance or the rate of an edge between two clusters.
        sender_labels: (n,), the cluster that describes each node as a sender.
        effects: those of the fit's covariates, if it has any.
    """

    def __init__(self, fit: Estimates, blocks: Floats, sender_labels: Indices) -> None:
        self.fit, self.blocks, self.sender_labels = fit, blocks, sender_labels
        self.effects = effects_of(fit)

    @abstractmethod
    def chances(self, layer: int, source: Indices, target: Indices) -> Floats:
        """The chance of an edge on each pair."""

    @abstractmethod
    def factors(self, layer: int) -> tuple[Floats, Floats]:
        """Return a factor for each sender and each receiver. Times `blocks`, they rank pairs."""

    @abstractmethod
    def partner_rates(self, layer: int, blocks: Floats, incoming: bool) -> Floats:
        """Return the rate of ties between a new node and each fitted node.

        `blocks` holds, for each fitted node, the value of the block that it would form with the new
        one. `incoming` says that the new node is the receiver.
        """

    def clusters(self, layer: int, source: Indices, target: Indices) -> tuple[Indices, Indices]:
        """The clusters of each pair's sender and receiver."""
        labels_in = observed_of(self.fit).labels_in
        senders, receivers = labels_in(self.sender_labels, layer), labels_in(self.fit.labels, layer)
        return senders[source], receivers[target]

    def mean_blocks(
        self, layer: int, source: Indices, target: Indices, receivers: Floats
    ) -> Floats:
        """Return each pair's value of `blocks`, averaged over the clusters of both its nodes.

        Senders are weighted by their responsibilities, and receivers by the (n, K) `receivers`.
        """
        means, senders = np.empty(len(source)), responsibilities_in(self.fit, layer)
        for part in pieces(len(source), self.fit.n_clusters):
            rows = senders[source[part]] @ self.blocks[layer]
            means[part] = np.einsum("ik,ik->i", rows, receivers[target[part]])
        return means

    def gamma_terms(
        self, layer: int, senders: Indices, receivers: Indices, target: Indices | None
    ) -> tuple[Floats, Floats]:
        """Return the Gamma shape A and log rate log rho of weights between pairs of clusters.

        For a weight y, rho y is Gamma(A, 1) up to a factor that belongs to the sender. If `target`
        is None, rho leaves out the receiving node's own term. It always leaves out the covariates.
        """
        shape = self.fit.concentration[layer, senders, receivers]
        return shape, np.zeros_like(shape)

    def edge_terms(self, layer: int, edges: Weights) -> tuple[Floats, Floats]:
        """A and rho y for some edges, whose weights must be shares or otherwise of modest size."""
        source, target, weight = edges
        senders, receivers = self.clusters(layer, source, target)
        shape, log_rate = self.gamma_terms(layer, senders, receivers, target)
        log_rate = log_rate - self.effects.on_log_weights(layer, source, target)
        return shape, weight * bounded_exp(log_rate)

    def row_sums(self, layer: int, edges: Iterable[Weights]) -> tuple[Floats, Floats]:
        """The sums of `edge_terms` for each sender."""
        n = len(self.fit.nodes)
        sums = np.zeros((2, n))
        for piece in edges:
            sums += [np.bincount(piece[0], terms, n) for terms in self.edge_terms(layer, piece)]
        return sums[0], sums[1]

    def weight_law(
        self, layer: int, source: Indices, target: Indices, shapes: Floats, scaled: Floats
    ) -> WeightLaw:
        """Return the distribution of each pair's weight, given its sender's other edges.

        `shapes` and `scaled` are the `row_sums` of those other edges.
        """
        senders, receivers = self.clusters(layer, source, target)
        own, log_rate = self.gamma_terms(layer, senders, receivers, target)
        log_rate = log_rate - self.effects.on_log_weights(layer, source, target)
        return WeightLaw(own, shapes, np.log(scaled) - log_rate)

    def mean_shares(self, law: WeightLaw, others: Floats) -> Floats:
        """Return each edge's expected share. The default is the mean of a Dirichlet."""
        return law.own / (law.own + law.rest)

    def tie_scores(self, edges: NewPairs, rates: Floats, exposure: Floats) -> Floats:
        """Return the log-likelihood of which ties each new node has.

        `rates` are those of its edges, and `exposure` is the sum of the rates of all its known
        pairs.
        """
        return edges.summed(rates + np.log(-np.expm1(-rates))) - exposure

    def received_scores(self, edges: NewPairs, law: WeightLaw) -> Floats:
        """The log-likelihood of the weights that each new node receives."""
        return edges.summed(law.log_density(edges.log_share))


def pieces(length: int, width: int) -> list[slice]:
    """Return slices that divide `length` rows of `width` numbers into pieces of bounded size."""
    step = max(1, _CELLS // width)
    return [slice(start, start + step) for start in range(0, length, step)]


def predict(fit: Estimates, pairs: Any) -> "pd.DataFrame":
    """`Fit.predict`: the chances and the expected shares of pairs that are given by name."""
    table = _as_table(fit, pairs)
    layers, sources, targets = _positions(fit, table)
    predictor, (chance, share) = model_of(fit).predictor(fit), np.empty((2, len(table)))
    for layer in np.unique(layers).tolist():
        here = layers == layer
        source, target = sources[here], targets[here]
        if is_incoming(fit, layer):
            source, target = target, source
        chance[here] = predictor.chances(layer, source, target)
        share[here] = _shares(predictor, layer, source, target)
        lacking = np.flatnonzero(here)[predictor.effects.are_missing(layer, source, target)]
        chance[lacking] = share[lacking] = np.nan
    return table.assign(probability=chance, share=share)


def _shares(predictor: Predictor, layer: int, source: Indices, target: Indices) -> Floats:
    """Return each pair's expected share if it is an edge, or 1 if its sender has no other edge."""
    observed = observed_of(predictor.fit)
    known = ((x.source, x.target, decode(x.codes).astype(float)) for x in observed.links(layer))
    totals = np.zeros(len(observed.nodes))
    for links in observed.links(layer):
        totals += np.bincount(links.source, decode(links.codes), len(totals))
    own = decode(observed.codes_at(layer, source, target)).astype(float)
    own_shape, own_scaled = predictor.edge_terms(layer, (source, target, own))
    sums = *predictor.row_sums(layer, known), totals
    has_others = observed.out_degree[layer, source] > (own > 0)
    shapes, scaled, others = (
        np.maximum(total[source] - part, _ROUNDING * total[source])[has_others]
        for total, part in zip(sums, (own_shape * (own > 0), own_scaled, own), strict=True)
    )
    law = predictor.weight_law(layer, source[has_others], target[has_others], shapes, scaled)
    shares = np.ones(len(source))
    shares[has_others] = predictor.mean_shares(law, others)
    return shares


def pairs_table(pairs: Any, columns: tuple[str, ...]) -> "pd.DataFrame":
    """Pairs as a data frame. Tuples hold the `columns`, of which the last may be left out."""
    import pandas as pd

    try:
        if hasattr(pairs, "to_pandas"):
            pairs = pairs.to_pandas()
        table = pd.DataFrame(pairs if isinstance(pairs, pd.DataFrame | Mapping) else list(pairs))
    except (TypeError, ValueError):
        table = pd.DataFrame([[]])
    if list(table.columns) in (list(range(len(columns) - 1)), list(range(len(columns)))):
        table = table.rename(columns=dict(enumerate(columns)))
    elif table.shape == (0, 0):
        table = pd.DataFrame(columns=columns)
    if not set(columns[:-1]) <= set(table.columns):
        raise InputError(
            f"Give the pairs as a data frame with the columns {', '.join(columns[:-1])} and "
            f"{columns[-1]}, or as a list of ({', '.join(columns)})."
        )
    return table


def _as_table(fit: Estimates, pairs: Any) -> "pd.DataFrame":
    table = pairs_table(pairs, _COLUMNS)
    if "layer" not in table:
        if len(names := own_layer_names(fit)) > 1:
            raise InputError(f"Give each pair its layer. There are: {quoted(names)}.")
        table = table.assign(layer=names[0])
    return table


def _positions(fit: Estimates, table: "pd.DataFrame") -> Pairs:
    """Return the positions in the fit of the layers and nodes that a table names.

    With `direction="both"`, a layer's plain name means its outgoing shares.
    """
    found = []
    for column in ("layer", "source", "target"):
        known = (*fit.layers, *own_layer_names(fit)) if column == "layer" else fit.nodes
        names = list(map(str, table[column].tolist()))
        position = places(names, known).astype(np.intp)
        for row in np.flatnonzero(position < 0)[:1]:
            kind = "layer" if column == "layer" else "node"
            advice = suggestion(names[row], tuple(dict.fromkeys(known)))
            advice += "" if column == "layer" else " `assign` places new ones."
            raise InputError(f"The fit has no {kind} {names[row]!r}. {advice}")
        found.append(position % len(fit.layers) if column == "layer" else position)
    pairs = Pairs(*found)
    for i in pairs.source[pairs.source == pairs.target][:1]:
        raise InputError(
            f"The pair from {fit.nodes[i]!r} to itself is a self-loop, which the model leaves "
            "out. Remove such pairs."
        )
    return pairs
