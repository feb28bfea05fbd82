"""The saved form of a network's node table, pair table, periods and covariates."""

import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.arrays import freeze
from mdsbm_jax.network.attributes import Attributes, Column, PairTable
from mdsbm_jax.network.covariates import Covariates, Design
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.timeline import Timeline
from mdsbm_jax.results.model import Layout
from mdsbm_jax.results.storage.members import read_arrays, read_field, read_texts, require_below

# A table has C columns and R rows.
_VALUES = {"values": ("f", "CR")}
_ENDS = {"source": ("i", "R"), "target": ("i", "R")}
_PERIOD = {"period": ("i", "R")}


def describe_attributes(observed: Observed) -> dict[str, Any]:
    """The keys that the tables, the periods and the covariates add to the network's description."""
    tables, pairs = observed.attributes, observed.attributes.pairs
    node_table = {"position": tables.position, "is_spherical": tables.is_spherical}
    return {
        "node_table": {"columns": _headings(tables.nodes), **node_table} if tables.nodes else None,
        "pair_table": pairs
        and {
            "columns": _headings(pairs.columns),
            "n_rows": len(pairs.source),
            "has_periods": pairs.period is not None,
        },
        "timeline": observed.timeline and observed.timeline._asdict(),
        "covariates": observed.covariates and observed.covariates._asdict(),
    }


def _headings(columns: Mapping[str, Column]) -> list[dict[str, Any]]:
    return [{"name": name, "categories": column.categories} for name, column in columns.items()]


def attribute_folders(tables: Attributes) -> Iterator[tuple[str, Layout, Any]]:
    """The folder of each table, the layout of its arrays, and the arrays by name."""
    if tables.nodes:
        yield "network/nodes", _VALUES, _stacked(tables.nodes)
    if (pairs := tables.pairs) is not None:
        layout = _VALUES | _ENDS | ({} if pairs.period is None else _PERIOD)
        yield "network/pairs", layout, vars(pairs) | _stacked(pairs.columns)


def _stacked(columns: Mapping[str, Column]) -> dict[str, Any]:
    return {"values": np.array([column.values for column in columns.values()], np.float64)}


def read_attributes(
    archive: zipfile.ZipFile, entry: dict[str, Any], n_layers: int, n: int
) -> dict[str, Any]:
    """The fields `attributes`, `timeline` and `covariates` of an `Observed`, checked."""
    timeline = None if entry["timeline"] is None else _timeline(entry["timeline"], n_layers)
    pairs = None if entry["pair_table"] is None else _pairs(archive, entry["pair_table"], n)
    attributes, covariates = Attributes(pairs=pairs), None
    if (table := entry["node_table"]) is not None:
        nodes = _columns(archive, "network/nodes", table, n)
        position: Any = None if table["position"] is None else read_texts(table, "position")
        if position is not None and not (len(position) == 2 and set(position) <= nodes.keys()):
            raise ValueError("the positions are not two columns of the node table")
        attributes = Attributes(nodes, position, read_field(table, "is_spherical", bool), pairs)
    if entry["covariates"] is not None:
        covariates = _covariates(entry["covariates"])
        try:
            n_columns = len(Design(covariates, attributes, timeline, n_layers).columns)
        except (InputError, IndexError, ZeroDivisionError):
            raise ValueError("the covariates do not suit the tables") from None
        if not n_columns == len(covariates.centre) == len(covariates.spread):
            raise ValueError("the covariates have the wrong number of scales")
    return {"attributes": attributes, "timeline": timeline, "covariates": covariates}


def _columns(archive: zipfile.ZipFile, folder: str, table: Any, n_rows: int) -> dict[str, Column]:
    headings, found = read_field(table, "columns", list), {}
    arrays = read_arrays(archive, folder, _VALUES, {"C": len(headings), "R": n_rows})
    for heading, values in zip(headings, arrays["values"], strict=True):
        name = read_field(heading, "name", str)
        texts = None if heading["categories"] is None else read_texts(heading, "categories")
        if texts is not None and len(given := values[~np.isnan(values)]):
            require_below(given, len(texts), "a category")
        found[name] = Column(values, texts)
    return found


def _pairs(archive: zipfile.ZipFile, table: Any, n: int) -> PairTable:
    n_rows = read_field(table, "n_rows", int)
    layout = _ENDS | (_PERIOD if read_field(table, "has_periods", bool) else {})
    arrays = read_arrays(archive, "network/pairs", layout, {"R": n_rows})
    for name in _ENDS:
        require_below(arrays[name], n, "a node of the pair table")
    freeze(*arrays.values())
    return PairTable(columns=_columns(archive, "network/pairs", table, n_rows), **arrays)


def _timeline(entry: Any, n_layers: int) -> Timeline:
    periods, kinds = read_texts(entry, "periods"), read_texts(entry, "kinds")
    period_of, kind_of = (_numbers(entry, name, int) for name in ("period_of", "kind_of"))
    if len(period_of) != len(kind_of) or n_layers not in (len(kind_of), 2 * len(kind_of)):
        raise ValueError("the periods are not those of the layers")
    require_below(np.array(period_of), len(periods), "a period")
    require_below(np.array(kind_of), len(kinds), "a kind of layer")
    return Timeline(periods, kinds, period_of, kind_of)


def _covariates(entry: Any) -> Covariates:
    return Covariates(
        read_texts(entry, "given"),
        read_field(entry, "direction", str),
        read_field(entry, "floor", float),
        *(_numbers(entry, name, float) for name in ("knots", "centre", "spread")),
    )


def _numbers(entry: Any, name: str, kind: type) -> tuple[Any, ...]:
    numbers = tuple(read_field(entry, name, list))
    if not all(type(number) is kind for number in numbers):
        raise ValueError(f"{name!r} is not a list of numbers")
    return numbers
