"""Which region of a map each node is."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError, some
from mdsbm_jax.plots import countries
from mdsbm_jax.plots.geojson import Region, read_regions
from mdsbm_jax.results.estimates import observed_of
from mdsbm_jax.results.fit import Fit

Spelling = Callable[[Sequence[str]], Sequence[str | None]]


class Placement(NamedTuple):
    regions: list[Region]
    node_of: dict[int, int]  # by the position of a region
    unplaced: tuple[str, ...]


def place(fit: Fit, geojson: Any = None, key: str | None = None) -> Placement:
    """Match nodes to countries, or to the features of `geojson` by the property `key`.

    Without a key, the property that places most nodes is used. Where two nodes name one region,
    the one with more edges gets it.
    """
    spellings: list[Spelling]
    if geojson is None:
        if key is not None:
            raise InputError("`key` names a property of `geojson`. Give both, or neither.")
        regions, spellings = countries.world(), [countries.country_codes]
    else:
        regions = read_regions(geojson)
        spellings = [list, lambda names: [countries.fold(name) for name in names]]
        if countries.mostly_countries(fit.nodes):
            spellings.append(countries.country_codes)
    keys = list(dict.fromkeys(name for region in regions for name in region.properties))
    if key is not None and key not in keys:
        raise InputError(
            f"No feature has the property {key!r}. Give one of {some(list(map(repr, keys)), 30)}."
        )
    order = np.argsort(-observed_of(fit).out_degree.sum(axis=0), kind="stable").tolist()
    spelled = [(spell, spell(fit.nodes)) for spell in spellings]
    matches = (
        _match(spelled, order, [region.properties.get(name, "") for region in regions])
        for name in (keys if key is None else [key])
    )
    node_of = max(matches, key=lambda match: len(set(match.values())), default={})
    placed = set(node_of.values())
    left = tuple(name for i, name in enumerate(fit.nodes) if i not in placed)
    return Placement(regions, node_of, left)


def _match(
    spelled: list[tuple[Spelling, Sequence[str | None]]], order: list[int], values: list[str]
) -> dict[int, int]:
    """Try each spelling in turn, from the strictest, on the nodes and regions still free."""
    node_of: dict[int, int] = {}
    for spell, names in spelled:
        free = defaultdict(list)
        for position, value in enumerate(spell(values)):
            if value and position not in node_of:
                free[value].append(position)
        placed = set(node_of.values())
        for node in order:
            if node not in placed and (name := names[node]):
                node_of |= dict.fromkeys(free.pop(name, ()), node)
    return node_of
