"""The records that every reader is given, and those that it returns."""

import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from mmap import mmap
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.census import Census
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.dates import CUT
from mdsbm_jax.network.edges import Edges, Regrouping
from mdsbm_jax.network.naming import quoted, tidy
from mdsbm_jax.network.remarks import Remarks

Columns = str | int | Sequence[str | int] | Literal[False] | None
Fault = Callable[[NDArray[np.float64]], InputError]  # the error for some bad cells: see `Piece`


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read` that say how to read a source."""

    source: Columns = None
    target: Columns = None
    weight: Columns = None
    layer: Columns = None
    time: Columns | bool = None
    time_order: Any = None
    time_format: str | None = None
    where: Any = None
    sheet: Columns = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    layout: str | None = None
    header_row: int | None = None
    name_column: str | int | None = None
    cells: str | None = None
    na_values: Any = None
    drop_negative: bool = False
    missing: str = "absent"
    columns_send: bool | None = None
    undirected: bool = False
    node_labels: Any = None
    layer_labels: Any = None
    node_table: Any = None
    pair_table: Any = None
    coordinates: str | None = None
    describes: bool = False  # the source is itself a node table or a pair table

    @property
    def time_column(self) -> list[Any]:
        return [] if self.time is True else listed(self.time)

    @property
    def uncut_time(self) -> list[str]:
        """The columns of the time, without any cut such as ":month"."""
        return [re.sub(CUT, "", str(name)) for name in self.time_column]

    @property
    def dividers(self) -> list[Any]:
        """The columns that divide the edges into layers, with the time first."""
        return self.time_column + listed(self.layer)

    @property
    def ends(self) -> list[str]:
        """The columns that are given for the source and the target."""
        return [str(name) for name in (*listed(self.source), *listed(self.target))]

    def column_names(self) -> list[str]:
        """List every column that the options name, for a role or in a condition."""
        tested = [re.split("[!<>=]", str(condition))[0] for condition in listed(self.where)]
        return [*self.ends, *map(str, listed(self.weight) + self.dividers), *tested]

    def refuse(self, origin: str, kind: str, *names: str) -> None:
        """Raise if one of these options is set, since it means nothing for this kind of source."""
        for name in names:
            if getattr(self, name) is not None and getattr(self, name) is not False:
                raise InputError(f"{origin} is {kind}, so {flag(name)} does not apply. Remove it.")


def flag(name: str, example: str = "") -> str:
    """An option as Python and the command line spell it.

    >>> flag("node_labels", "FILE")
    'node_labels= (--node-labels FILE)'
    """
    return f"{name}= (--{name.replace('_', '-')}{' ' + example if example else ''})"


def advice(name: str, values: Sequence[str], limit: int = 30) -> str:
    """An option with its values, to be pasted into a command.

    >>> advice("drop_nodes", ["Northern Europe", "W00"])
    "drop_nodes= (--drop-nodes 'Northern Europe' --drop-nodes W00)"
    """
    option = f"--{name.replace('_', '-')}"
    pairs = [option + "= "[value[:1] != "-"] + shlex.quote(value) for value in values[:limit]]
    return f"{name}= ({' '.join(pairs)}{' ...' if len(values) > limit else ''})"


def listed(value: Any) -> list[Any]:
    """Return the values of an option that takes one or several, as a list."""
    if value is None or value is False:
        return []
    return [value] if isinstance(value, str) or not hasattr(value, "__iter__") else list(value)


@dataclass(frozen=True)
class File:
    """The content of a file, as it is handed to the reader of its format."""

    origin: str  # for messages
    data: bytes | mmap
    suffix: str = ""
    path: Path | None = None  # if it is to be read in place; `data` is then only its opening

    @property
    def text(self) -> str:
        return str(self.data, "utf-8")


@dataclass
class Log(Remarks):
    """The notes and warnings that one call of `read` collects, and what it learns of the nodes."""

    earlier: list[str] = field(default_factory=list)  # warnings of a network that was read before
    respelled: set[str] = field(default_factory=set)  # written with and without outer spaces
    labels: dict[str, str] = field(default_factory=dict)  # the name that each node's id was given
    node_values: list[tuple[str, Any]] = field(default_factory=list)  # given beside the edges
    categories: dict[str, list[Any]] = field(default_factory=dict)  # of ordered columns, by title
    spans: list[tuple[Any, Any]] = field(default_factory=list)  # of each table's cut dates

    def tidied(self, spellings: Sequence[str]) -> list[str]:
        """Tidy names, and remember those that had more than one spelling."""
        names = [tidy(spelling) for spelling in spellings]
        first: dict[str, str] = {}
        if names != spellings:
            for name, spelling in zip(names, spellings, strict=True):
                if first.setdefault(name, spelling) != spelling and name:
                    self.respelled.add(name)
        return names


class NodeDoubt(NamedTuple):
    """A message about some nodes, which is dropped if the user's choice of nodes settles it."""

    nodes: list[str]
    sentence: str  # {names} stands for the nodes, and {drop} for the option that drops them
    level: Literal["note", "warning", "error"] = "warning"
    left_out: bool = False  # they are left out, unless `keep_nodes` lists them
    one_sided: bool = False  # each lacks a row or a column, so merging it settles the doubt
    of_all: bool = False  # it is about the nodes as a whole, so any choice among them settles it

    def about(self, origin: str, names: list[str]) -> str:
        sentence = self.sentence.replace("{drop}", advice("drop_nodes", names))
        shown = quoted(names, 100 if self.left_out else 30)
        return f"{origin}: {sentence.replace('{names}', shown)}"


@dataclass
class Piece:
    """The layers of one file, sheet or object.

    A weight is finite, or NaN where none is given. A negative one stands for a bad cell, which is
    an error only if its edge is kept: `fault` is given the weights of those, and names the cells.
    """

    origin: str  # for messages
    kind: str  # how it was read, as in "a matrix whose rows send"
    edges: Edges
    label: str = ""  # the name for a layer that has none of its own, which is ""
    undirected: NDArray[np.bool_] | None = None  # for each edge
    nodes_ordered: bool = False  # the order of the nodes means something, and is kept
    layers_ordered: bool = True
    numbered: bool = False  # the nodes have positions, and no names
    array: bool = False  # it was an array, whose rows and layers have positions
    tabular: bool = False  # it was an edge table or a matrix of cells
    attributed: bool = False  # its edges had named attributes
    headless: bool = False  # a table with no header
    fault: Fault | None = None
    doubts: list[NodeDoubt] = field(default_factory=list)
    repeats: Callable[[Log], None] | None = None  # reports how the rows that are summed differ
    periods: tuple[str, ...] = ()  # of each layer, if a column gave them
    table: Any = None  # the cells of a node table or a pair table, which has no edges

    @property
    def layers(self) -> tuple[str, ...]:
        return self.edges.layers

    @layers.setter
    def layers(self, names: tuple[str, ...]) -> None:
        self.edges = replace(self.edges, layers=names)

    def keep_edges(self, kept: NDArray[np.bool_]) -> None:
        self.edges = self.edges.where(kept)
        if self.undirected is not None:
            self.undirected = self.undirected[kept]

    def drop_nodes(self, gone: set[str]) -> None:
        nodes = tuple(name for name in self.edges.nodes if name not in gone)
        place = places(self.edges.nodes, nodes)
        self.keep_edges((place[self.edges.source] >= 0) & (place[self.edges.target] >= 0))
        self.edges = self.edges.regrouped(Regrouping(nodes, place))


@dataclass
class Dense:
    """The layers of one array. Its values are not yet checked, and it may be memory-mapped."""

    origin: str
    weights: NDArray[Any]  # (S, n, n)
    label: str = ""
    nodes: tuple[str, ...] | None = None
    layers: tuple[str, ...] | None = None
    present: NDArray[np.bool_] | None = None
    unknown: NDArray[np.bool_] | None = None
    mapped: bool = False
    periods: tuple[str, ...] = ()


@dataclass
class Report:
    """The counts behind the notes. `census` is None for a memory map, which is left unread."""

    census: Census | None = None
    self_loops: int = 0
    repeated_rows: int = 0
    rows_without_weight: int = 0
    rows_with_zero_weight: int = 0
    similar_names: list[list[str]] = field(default_factory=list)

    def count_weightless(self, edges: Edges) -> None:
        self.rows_without_weight += int(np.count_nonzero(np.isnan(edges.weight)))
        self.rows_with_zero_weight += int(np.count_nonzero(edges.weight == 0))


class Unrecognised(InputError):
    """Raised for a table that is neither edges nor a matrix, such as a sheet of notes."""
