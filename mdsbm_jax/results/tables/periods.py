"""The estimates of a `History` as data frames and as plain text."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from mdsbm_jax.errors import InputError, count, printable, some
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.naming import quoted, suggestion
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.analysis import changes
from mdsbm_jax.results.choice import Choice
from mdsbm_jax.results.estimates import Estimates, edges_by_block, model_of, observed_of
from mdsbm_jax.results.tables import coefficients
from mdsbm_jax.results.tables.frames import frame, named
from mdsbm_jax.results.tables.summary import WIDTH, repeatability, warning_lines

if TYPE_CHECKING:
    import pandas as pd

LIKELY = 0.9
"""The probability from which a move is called likely."""

_MEMBERS_SHOWN, _GROUPS_SHOWN, _MOVERS_SHOWN = 8, 20, 6


def of_members(fit: Estimates) -> "pd.DataFrame":
    labels = changes.labels_by_period(fit)
    order = labels.units.by_node
    node, period = labels.units.node[order], labels.units.period[order]
    chances = changes.at_units(fit, fit.responsibilities, labels.units)[order]
    keys = {
        "node": named(fit.nodes, node),
        "period": named(changes.timeline_in(fit).periods, period),
        "cluster": labels.values[order],
    }
    return frame(keys | {f"probability_{k}": z for k, z in enumerate(chances.T)})


def of_moves(fit: Estimates) -> "pd.DataFrame":
    moves, periods = changes.moves_in(fit), changes.timeline_in(fit).periods
    names = {"node": named(fit.nodes, moves.node), "period": named(periods, moves.period)}
    return frame(moves._asdict() | names)


def of_blocks(fit: Estimates) -> "pd.DataFrame":
    periods, values = observed_of(fit).periods, model_of(fit).block_values(fit)
    order = np.argsort(periods, kind="stable")
    sizes = changes.cluster_sizes(changes.labels_by_period(fit), fit.n_clusters)
    occupied = sizes[periods[order]] > 0
    place, sender, receiver = np.nonzero(occupied[:, :, None] & occupied[:, None])
    layer = order[place]
    return frame(
        {
            **_layer_keys(fit, layer),
            "from_cluster": sender,
            "to_cluster": receiver,
            "edges": edges_by_block(fit)[layer, sender, receiver].astype(np.int64),
            **{name: values[name][layer, sender, receiver] for name in ("share", "lift")},
        }
    )


def of_coefficients(fit: Estimates) -> "pd.DataFrame":
    table = coefficients.as_frame(fit)
    layer = places(table.pop("layer").tolist(), fit.layers)
    return frame(_layer_keys(fit, layer) | dict(table.items()))


def _layer_keys(fit: Estimates, layer: Indices) -> dict[str, Any]:
    """The columns `period` and `layer` for some of the model's layers."""
    observed = observed_of(fit)
    return {
        "period": named(changes.timeline_in(fit).periods, observed.periods[layer]),
        "layer": named(changes.kind_names(fit), observed.kinds[layer]),
    }


def of_predictions(fit: Estimates, pairs: Any) -> "pd.DataFrame":
    """`History.predict`, which finds the model's layer of each period and kind."""
    from mdsbm_jax.results.analysis.prediction import pairs_table, predict

    table = pairs_table(pairs, ("source", "target", "period", "layer"))
    observed, timeline, kinds = observed_of(fit), changes.timeline_in(fit), changes.kind_names(fit)
    if "layer" not in table:
        if len(timeline.kinds) > 1:
            raise InputError(f"Give each pair its layer. There are: {quoted(timeline.kinds)}.")
        table = table.assign(layer=timeline.kinds[0])
    period = _positions(table, "period", timeline.periods)
    # With both directions, a layer's plain name means its outgoing shares.
    kind = _positions(table, "layer", (*kinds, *timeline.kinds)) % len(kinds)
    layer_of = np.full((len(timeline.periods), len(kinds)), -1)
    layer_of[observed.periods, observed.kinds] = np.arange(len(fit.layers))
    for row in np.flatnonzero(layer_of[period, kind] < 0)[:1]:
        raise InputError(
            f"The period {timeline.periods[period[row]]!r} has no layer {kinds[kind[row]]!r}. "
            "Leave such pairs out."
        )
    found = predict(fit, table.assign(layer=named(fit.layers, layer_of[period, kind])))
    return found.assign(layer=table["layer"].to_numpy())


def _positions(table: "pd.DataFrame", column: str, known: tuple[str, ...]) -> Indices:
    names = list(map(str, table[column].tolist()))
    found = places(names, known).astype(np.intp)
    for row in np.flatnonzero(found < 0)[:1]:
        raise InputError(f"There is no {column} {names[row]!r}. {suggestion(names[row], known)}")
    return found


def summary(fit: Estimates, choice: Choice, warnings: Iterable[str]) -> str:
    """The model, what changed and when, and the clusters."""
    periods, options = [printable(x) for x in changes.timeline_in(fit).periods], fit.options
    span = f"{periods[0]} to {periods[-1]}" if len(periods) > 1 else periods[0]
    model = "size-corrected model" + printable(f" beyond {some(options.covariates)}") * bool(
        options.covariates
    )
    ending = "Converged" if fit.converged else "Stopped without converging"
    sentences = [
        f"{count(fit.n_clusters, 'cluster')} of {count(len(fit.nodes), 'node')} over "
        f"{count(len(periods), 'period')} ({span}); {model}, {options.dtype} on "
        f"{fit.device}, seed {options.seed}.",
        f"Log-likelihood {fit.log_likelihood:,.1f}, ICL {choice.scores[fit.n_clusters]:,.1f}. "
        f"{ending} after {count(fit.n_iter, 'iteration')}.",
        choice.headline,
        repeatability(fit),
        headline(fit),
    ]
    lines = [line for sentence in sentences for line in textwrap.wrap(sentence, WIDTH)]
    lines += [*_moves(fit, periods), "", *_clusters(fit, periods), *warning_lines(warnings)]
    return "\n".join(lines)


def headline(fit: Estimates) -> str:
    """One sentence on how much has changed."""
    if len(changes.timeline_in(fit).periods) == 1:
        return (
            "There is only one period, so nothing can change. If the data have more, name their "
            "column with --time (time= in `read`)."
        )
    if changes.degrees_by_period(fit).units.previous.max() < 0:
        return "No node occurs in two periods, so none can change its cluster."
    moves = changes.moves_in(fit)
    if not len(moves.node):
        return "No node changes its cluster."
    return (
        f"{count(len(moves.node), 'move')} by {count(len(np.unique(moves.node)), 'node')}, "
        f"{np.count_nonzero(moves.probability >= LIKELY):,} of them with a probability of at least "
        f"{LIKELY}."
    )


def _moves(fit: Estimates, periods: list[str]) -> list[str]:
    """The groups that move together, in order of time. If they are many, only the weightiest."""
    moves = changes.moves_in(fit)
    keys = np.transpose([moves.period, moves.from_cluster, moves.to_cluster])
    groups, group = np.unique(keys, axis=0, return_inverse=True)
    weight = np.bincount(group.ravel(), moves.probability, len(groups))
    lines = []
    for shown in np.sort(np.argsort(-weight, kind="stable")[:_GROUPS_SHOWN]):
        own = np.flatnonzero(group.ravel() == shown)
        own = own[np.argsort(-moves.probability[own], kind="stable")]
        names = [f"{printable(fit.nodes[moves.node[i]])} ({moves.probability[i]:.2f})" for i in own]
        period, left, joined = groups[shown]
        lines += _wrapped(
            f"  In {periods[period]}, from cluster {left} to {joined}: {some(names, _MOVERS_SHOWN)}"
        )
    if len(groups) > _GROUPS_SHOWN:
        lines.append("  These are the largest groups that move together. `moves_frame()` has all.")
    return lines


def _clusters(fit: Estimates, periods: list[str]) -> list[str]:
    """Each cluster's lifetime and size, and the members that have most edges while in it."""
    labels, degrees = changes.labels_by_period(fit), changes.degrees_by_period(fit)
    lines = []
    for k, sizes in enumerate(changes.cluster_sizes(labels, fit.n_clusters).T):
        if not sizes.any():
            lines.append(f"Cluster {k} is empty.")
            continue
        first, last = np.flatnonzero(sizes)[[0, -1]]
        size = f"{count(sizes[first], 'node')} in {periods[first]}"
        size += f", {sizes[last]:,} in {periods[last]}" if last > first else ""
        names = [printable(fit.nodes[i]) for i in changes.leading_members(labels, degrees, k)]
        lines += _wrapped(f"Cluster {k} ({size}): {some(names, _MEMBERS_SHOWN)}")
    return lines


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, WIDTH, subsequent_indent="    ", break_long_words=False)
