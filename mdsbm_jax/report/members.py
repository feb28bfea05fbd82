"""The nodes that the page lists, and what it says of each. Both are bounded at any size."""

import json
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import printable
from mdsbm_jax.plots.dots import node_sizes
from mdsbm_jax.results.estimates import largest_members
from mdsbm_jax.results.fit import Fit
from mdsbm_jax.results.validation import Validation

CERTAIN = 0.9
"""A member is marked as uncertain if the probability of its own cluster is below this."""

STEADY = 0.8
"""So is one that stays in its cluster in a smaller share of a cross-validation's folds."""

_ALL_LISTED = 5000  # nodes; more would make the page slow to open
_SAMPLED = 1500  # members listed in all where there are more
_SAMPLE_RANGE = 3, 50  # of each cluster
_SEARCHED_BYTES = 2_000_000  # of the other names, which only the search shows
_ENTRY_BYTES = 5  # the least that one of those takes


class Member(NamedTuple):
    name: str
    doubt: str  # empty if it is certain
    rather: int | None  # a more probable cluster


class Roster:
    """The members of each cluster: all in alphabetical order, or else those with most edges."""

    def __init__(self, fit: Fit, validation: Validation | None = None) -> None:
        self._fit, self._validation = fit, validation
        n = len(fit.nodes)
        self.own = fit.responsibilities[np.arange(n), fit.labels]
        self._stays = np.ones(n) if validation is None else validation.stability
        self.doubted = (self.own < CERTAIN) | (self._stays < STEADY)
        self.is_whole = n <= _ALL_LISTED
        limit = n if self.is_whole else int(np.clip(_SAMPLED // fit.n_occupied, *_SAMPLE_RANGE))
        self._listed = largest_members(fit, limit)

    def clusters(self) -> list[dict[str, Any]]:
        fit, validation = self._fit, self._validation
        sizes = np.bincount(fit.labels, minlength=fit.n_clusters).tolist()
        doubted = np.bincount(fit.labels[self.doubted], minlength=fit.n_clusters).tolist()
        found = []
        for k, nodes in enumerate(self._listed):
            members = [self._member(i) for i in nodes.tolist()]
            if self.is_whole:
                members.sort(key=lambda member: _alphabetical(member.name))
            found.append(
                {
                    "number": k,
                    "size": sizes[k],
                    "members": members,
                    "n_uncertain": doubted[k],
                    "stability": validation and validation.cluster_stability[k],
                }
            )
        return found

    def table(self) -> dict[str, Any]:
        """The listed nodes' edges, sizes and stability, those with most edges first."""
        fit, values = self._fit, node_sizes(self._fit)
        nodes = np.concatenate(self._listed)
        nodes = nodes[np.lexsort((nodes, -values["Edges"][nodes]))]
        columns = {name: list(map(_figure, x[nodes].tolist())) for name, x in values.items()}
        columns["Edges"] = [f"{x:,.0f}" for x in values["Edges"][nodes].tolist()]
        if self._validation is not None:
            columns["Stability"] = list(map(_percent, self._stays[nodes].tolist()))
        names = [fit.nodes[i] for i in nodes.tolist()]
        cells = zip(*columns.values(), strict=True)
        rows = zip(names, fit.labels[nodes].tolist(), cells, strict=True)
        return {"columns": list(columns), "rows": list(rows)}

    def unlisted(self) -> list[list[Any]]:
        """For the search, each cluster's other names, as pairs with a doubt if there is one.

        Empty if they would take too much room.
        """
        fit = self._fit
        if self.is_whole or len(fit.nodes) * _ENTRY_BYTES > _SEARCHED_BYTES:
            return []
        rest: NDArray[np.intp] = np.delete(np.arange(len(fit.nodes)), np.concatenate(self._listed))
        found: list[list[Any]] = [[] for _ in range(fit.n_clusters)]
        for i, k, doubted in zip(
            *(x.tolist() for x in (rest, fit.labels[rest], self.doubted[rest])), strict=True
        ):
            name = fit.nodes[i] if fit.nodes[i].isprintable() else printable(fit.nodes[i])
            found[k].append([name, self._doubt(i)] if doubted else name)
        return found if len(json.dumps(found, separators=(",", ":"))) <= _SEARCHED_BYTES else []

    def _member(self, node: int) -> Member:
        chances = self._fit.responsibilities[node]
        likeliest = int(chances.argmax())
        rather = likeliest if chances[likeliest] > self.own[node] else None
        return Member(self._fit.nodes[node], self._doubt(node), rather)

    def _doubt(self, node: int) -> str:
        own, stays = self.own[node], self._stays[node]
        doubts = [f"stays {_percent(stays)}"] if stays < STEADY else []
        return ", ".join(doubts + ([_percent(own)] if own < CERTAIN else []))


def _percent(share: float) -> str:
    return f"{int(100 * share + 1e-9)}%"  # 89.9% must not read as 90%


def _figure(value: float) -> str:
    """Two decimals, or two digits at least.

    >>> [_figure(x) for x in (1234.5, 1.5, 0.00123, 1e40)]
    ['1,234', '1.50', '0.0012', '1e+40']
    """
    if math.isnan(value):
        return "–"
    return f"{value:,.{0 if value >= 100 else 2}f}" if 0.1 <= value < 1e9 else f"{value:.2g}"


def _alphabetical(name: str) -> str:
    """A sort key that puts "node 2" before "node 10"."""
    stem = name.rstrip("0123456789")
    return stem.casefold() + name[len(stem) :].rjust(12, "0" if stem != name else "\0")
