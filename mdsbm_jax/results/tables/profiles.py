"""Each cluster described by the node table: its categories and its medians, beside the whole's."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.attributes import Attributes, Column
from mdsbm_jax.network.positions import position_columns
from mdsbm_jax.results.blocks import Floats
from mdsbm_jax.results.estimates import Estimates, observed_of

if TYPE_CHECKING:
    import pandas as pd

# The titles, or their last words, under which whole numbers are codes and have no median.
_CODES = re.compile(
    r"(^(index|class|type|category|group|cluster|community|region|district|sector)"
    r"|(^|[^a-z])(id|key)|code|fips|geoid|objectid|zip|insee|iso)[\W\d_]*$"
)


class Entry(NamedTuple):
    """A category's share of a cluster, or a cluster's median, with the same for all nodes."""

    category: str  # empty for a median
    n_nodes: int  # the members in the category, or those that have a number
    value: float
    overall: float


class Profile(NamedTuple):
    """How one column of the node table differs between the clusters."""

    column: str
    statistic: str  # "share" or "median"
    explained: float  # the part of the column's variation that the clusters explain
    clusters: dict[int, list[Entry]]  # commonest first; a cluster with no values is left out


def profiles(fit: Estimates) -> list[Profile]:
    """Return the profile of each column that can describe a cluster, the most telling first."""
    found = []
    for title, column in _descriptive(observed_of(fit).attributes, fit.nodes).items():
        known = ~np.isnan(column.values)
        labels, values = fit.labels[known], column.values[known]
        if column.categories is None:
            found.append(_of_numbers(title, labels, values))
        else:
            found.append(_of_categories(title, labels, values.astype(np.int64), column.categories))
    return sorted(found, key=lambda profile: -profile.explained)


def to_frame(fit: Estimates) -> "pd.DataFrame":
    """One row for each cluster and numeric column, and for each category that a cluster has."""
    import pandas as pd

    if not observed_of(fit).attributes.nodes:
        raise InputError(
            "This fit has no node table to describe its clusters by. Read the network with "
            "node_table= (--node-table), and fit again."
        )
    rows = [
        (k, profile.column, profile.statistic, *entry, profile.explained)
        for profile in profiles(fit)
        for k, entries in profile.clusters.items()
        for entry in entries
    ]
    rows.sort(key=lambda row: row[0])
    return pd.DataFrame(
        rows, columns=["cluster", "column", "statistic", *Entry._fields, "explained"]
    )


def _descriptive(attributes: Attributes, nodes: Sequence[str]) -> dict[str, Column]:
    """The columns apart from coordinates, identifiers and constants. Codes become categories."""
    columns = {
        t: one for t, one in attributes.nodes.items() if t not in (attributes.position or ())
    }
    while coordinates := position_columns(columns):
        columns = {t: one for t, one in columns.items() if t not in coordinates[0]}
    kept = {}
    for title, column in columns.items():
        rows = np.flatnonzero(~np.isnan(column.values))
        distinct, first = np.unique(column.values[rows], return_index=True)
        if column.categories is None and _are_codes(title, column, rows, distinct, nodes):
            codes = np.where(np.isnan(column.values), np.nan, distinct.searchsorted(column.values))
            column = Column(codes, tuple(map(column.shown, rows[first].tolist())))
        # Names and identifiers have a value of their own for most nodes.
        if len(distinct) > 1 and (column.categories is None or 3 * len(distinct) <= 2 * len(rows)):
            kept[title] = column
    return kept


def _are_codes(
    title: str, column: Column, rows: NDArray[np.intp], distinct: Floats, nodes: Sequence[str]
) -> bool:
    """Whether numbers are labels: yes or no, codes by their title, or the nodes' own numbers."""
    if len(distinct) < 2 or (distinct % 1).any():
        return False
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()
    numbers_rows = len(distinct) == len(rows) == distinct[-1] - distinct[0] + 1
    return bool(
        len(distinct) == 2
        or _CODES.search(words)
        or numbers_rows
        or all(nodes[i].lstrip("0") == column.shown(i).lstrip("0") for i in rows.tolist())
    )


def _of_categories(
    title: str, labels: NDArray[np.int64], codes: NDArray[np.int64], categories: Sequence[str]
) -> Profile:
    cells, counts = np.unique(labels * len(categories) + codes, return_counts=True)
    cluster, code = np.divmod(cells, len(categories))
    shares, overall = counts / np.bincount(labels)[cluster], np.bincount(codes) / len(codes)
    clusters: dict[int, list[Entry]] = {}
    for i in np.lexsort((overall[code], -counts, cluster)).tolist():
        entry = Entry(
            categories[code[i]], int(counts[i]), float(shares[i]), float(overall[code[i]])
        )
        clusters.setdefault(int(cluster[i]), []).append(entry)
    # Goodman and Kruskal's tau: the variation is the chance that two nodes differ in category.
    left = (1 - counts @ shares / len(codes)) / (1 - overall @ overall)
    return Profile(title, "share", _explained(float(left), len(codes), len(clusters)), clusters)


def _of_numbers(title: str, labels: NDArray[np.int64], values: Floats) -> Profile:
    _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - ties / 2)[position]  # which a few huge values cannot sway
    overall, clusters, within = float(np.median(values)), {}, 0.0
    for k in np.unique(labels).tolist():
        members = np.flatnonzero(labels == k)
        clusters[k] = [Entry("", len(members), float(np.median(values[members])), overall)]
        within += len(members) * ranks[members].var()
    left = within / (len(ranks) * ranks.var())
    return Profile(title, "median", _explained(left, len(values), len(clusters)), clusters)


def _explained(left: float, n: int, n_clusters: int) -> float:
    """Adjust as for R², so that clusters that were drawn at random would explain about 0."""
    return max(0.0, float(1 - left * (n - 1) / (n - n_clusters))) if n > n_clusters > 1 else 0.0
