"""The matching of nodes to the regions of a map, by their names."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError, some
from mdsbm_jax.plots import geography
from mdsbm_jax.regions import OWN_ID, Points, Region, read_regions
from mdsbm_jax.results.estimates import Estimates, observed_of

_NEAR = 1.5  # degrees by which a position may miss the coarse outline of its country
_MOSTLY = 2 / 3

Spelling = Callable[[Sequence[str]], Sequence[str | None]]


class Placement(NamedTuple):
    """The regions of a map, and the node that each one shows."""

    regions: list[Region]
    node_of: dict[int, int]  # by the position of a region
    key: str | None  # the property that was matched, or None for the built-in countries

    def unmatched(self, n: int) -> list[int]:
        """Return the positions of those of the n nodes that have no region."""
        return sorted(set(range(n)).difference(self.node_of.values()))


def by_edges(fit: Estimates) -> list[int]:
    """Return the positions of a fit's nodes, those that send most edges first."""
    return list(np.argsort(-observed_of(fit).out_degree.sum(axis=0), kind="stable").tolist())


def place(
    names: Sequence[Sequence[str]],
    geojson: Any = None,
    key: str | None = None,
    order: Sequence[int] | None = None,
) -> Placement:
    """Match nodes to countries, or to the features of `geojson` by the property `key`.

    `names` has one or more ways to name all the nodes. The way, and without a key the property,
    that places most nodes is used. Where two nodes name one region, an exact name comes before a
    loose one, and then the first in `order` gets it.
    """
    spellings: list[Spelling]
    if geojson is None:
        if key is not None:
            raise InputError("`key` names a property of `geojson`. Give both, or neither.")
        regions, spellings = geography.world(), [geography.exact_codes, geography.country_codes]
    else:
        regions = read_regions(geojson)
        spellings = [list, lambda texts: [geography.fold(text) for text in texts]]
        if any(map(geography.mostly_countries, names)):
            spellings += [geography.exact_codes, geography.country_codes]
    keys = _properties(regions)
    if key is not None and key not in keys:
        raise InputError(
            f"No feature has the property {key!r}. Give one of {some(list(map(repr, keys)), 30)}."
        )
    ways = [[spell(way) for spell in spellings] for way in names]
    best = Placement(regions, {}, None if geojson is None else "")
    most, order = (0, 0), order or range(len(names[0]))
    for name in keys if key is None else [key, OWN_ID] if key == "id" else [key]:
        texts = [region.properties.get(name, "") for region in regions]
        values = [spell(texts) for spell in spellings]
        for way in ways:
            node_of, exact = _match(way, values, order), _match(way[:1], values[:1], order)
            if (merit := (len(set(node_of.values())), len(set(exact.values())))) > most:
                best, most = Placement(regions, node_of, None if geojson is None else name), merit
        if most[1] == len(names[0]):
            break
    return best


def countries_among(
    names: Sequence[Sequence[str]],
    order: Sequence[int] | None = None,
    positions: Points | None = None,
) -> Placement | None:
    """Match the nodes to countries, if most are countries and the `maps` extra is installed.

    The nodes' own `positions`, in degrees, come first. A node is not a country that lies elsewhere,
    and if that is true of many, the other names are taken to fit by chance.
    """
    if not (ways := list(filter(geography.mostly_countries, names))):
        return None
    found = place(ways, order=order)
    if positions is None:
        return found
    known = {r: node for r, node in found.node_of.items() if np.isfinite(positions[node]).all()}
    astray = {r for r, node in known.items() if not _is_near(positions[node], found.regions[r])}
    if len(known) - len(astray) <= _MOSTLY * len(known) and known:
        return None
    return found._replace(node_of={r: x for r, x in found.node_of.items() if r not in astray})


def _is_near(position: Points, region: Region) -> bool:
    """Whether a position lies within, or close to, the box around a region."""
    corners = np.concatenate(region.parts)
    low, high = corners.min(axis=0), corners.max(axis=0)
    east, north = position - (low + high) / 2
    return bool((np.abs([(east + 180) % 360 - 180, north]) <= (high - low) / 2 + _NEAR).all())


def require_match(placement: Placement, nodes: Sequence[str], otherwise: str = "") -> None:
    """Refuse a user's map that has none of the nodes, and show what its features are called."""
    if placement.node_of:
        return
    regions = placement.regions
    examples = [
        f"{key} = {next(r.properties[key] for r in regions if key in r.properties)[:40]!r}"
        for key in _properties(regions)
    ]
    raise InputError(
        f"None of the nodes ({some([repr(name) for name in nodes], 3)}) is named by a feature of "
        f"the map. Its features have {some(examples, 12) or 'no properties'}. Give a map in which "
        f"one property holds the nodes' names{otherwise}."
    )


def _properties(regions: list[Region]) -> list[str]:
    return list(dict.fromkeys(name for region in regions for name in region.properties))


def _match(
    names: list[Sequence[str | None]], values: list[Sequence[str | None]], order: Sequence[int]
) -> dict[int, int]:
    """Try each spelling in turn, from the strictest, on the nodes and regions still free."""
    node_of: dict[int, int] = {}
    for of_nodes, of_regions in zip(names, values, strict=True):
        free = defaultdict(list)
        for position, value in enumerate(of_regions):
            if value and position not in node_of:
                free[value].append(position)
        placed = set(node_of.values())
        for node in order:
            if node not in placed and (name := of_nodes[node]):
                node_of |= dict.fromkeys(free.pop(name, ()), node)
    return node_of
