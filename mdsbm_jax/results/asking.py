"""`Fit.predict`: pairs that are given by name, to chances and shares."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.naming import quoted, suggestion
from mdsbm_jax.network.observed import decode
from mdsbm_jax.network.pairs import Indices, Pairs
from mdsbm_jax.results.analysis.prediction import Predictor
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import Estimates, is_incoming, observed_of, own_layer_names

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("source", "target", "layer")
_ROUNDING = 1e-12  # of a sum, which is all that is left when its one large term is taken off


def predict(fit: Estimates, pairs: Any) -> "pd.DataFrame":
    table = _as_table(fit, pairs)
    layers, sources, targets = _positions(fit, table)
    predictor, (chance, share) = Predictor(fit), np.empty((2, len(table)))
    for layer in np.unique(layers).tolist():
        here = layers == layer
        source, target = sources[here], targets[here]
        if is_incoming(fit, layer):
            source, target = target, source
        chance[here] = predictor.chances(layer, source, target)
        share[here] = _shares(predictor, layer, source, target)
    return table.assign(probability=chance, share=share)


def _shares(predictor: Predictor, layer: int, source: Indices, target: Indices) -> Floats:
    """The expected share of each pair beside its sender's other edges: 1 if there is none."""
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
    is_dirichlet = predictor.sizes is None
    shares[has_others] = (
        law.own / (law.own + law.rest) if is_dirichlet else law.mean_share(np.log(others))
    )
    return shares


def _as_table(fit: Estimates, pairs: Any) -> "pd.DataFrame":
    import pandas as pd

    try:
        if hasattr(pairs, "to_pandas"):
            pairs = pairs.to_pandas()
        table = pd.DataFrame(pairs if isinstance(pairs, pd.DataFrame | Mapping) else list(pairs))
    except (TypeError, ValueError):
        table = pd.DataFrame([[]])
    if list(table.columns) in ([0, 1], [0, 1, 2]):
        table = table.rename(columns=dict(enumerate(_COLUMNS)))
    elif table.shape == (0, 0):
        table = pd.DataFrame(columns=_COLUMNS)
    if not {"source", "target"} <= set(table.columns):
        raise InputError(
            "Give the pairs as a data frame with the columns source, target and layer, or as a "
            "list of (source, target, layer)."
        )
    if "layer" not in table:
        if len(names := own_layer_names(fit)) > 1:
            raise InputError(f"Give each pair its layer. There are: {quoted(names)}.")
        table = table.assign(layer=names[0])
    return table


def _positions(fit: Estimates, table: "pd.DataFrame") -> Pairs:
    """With `direction="both"`, a layer's own name stands for what is sent."""
    found = []
    for column in ("layer", "source", "target"):
        known = (*fit.layers, *own_layer_names(fit)) if column == "layer" else fit.nodes
        names = list(map(str, table[column].tolist()))
        position = places(names, known).astype(np.intp)
        for row in np.flatnonzero(position < 0)[:1]:
            kind, new = (
                ("layer", "") if column == "layer" else ("node", " `assign` places new ones.")
            )
            raise InputError(
                f"The fit has no {kind} {names[row]!r}. {suggestion(names[row], known)}{new}"
            )
        found.append(position % len(fit.layers) if column == "layer" else position)
    pairs = Pairs(*found)
    for i in pairs.source[pairs.source == pairs.target][:1]:
        raise InputError(
            f"The pair from {fit.nodes[i]!r} to itself is a self-loop, which the model leaves "
            "out. Remove such pairs."
        )
    return pairs
