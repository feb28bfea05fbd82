"""`Multiplex`, a validated network with named nodes and layers, and the ways to make one."""

from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdsbm_jax.errors import InputError, count, printable, warn
from mdsbm_jax.network.arrays import (
    NO_EDGES,
    as_presence,
    as_weights,
    cleared,
    freeze,
    frozen,
    is_left_in_place,
    names,
)
from mdsbm_jax.network.attributes import Attributes
from mdsbm_jax.network.census import census
from mdsbm_jax.network.change import Change
from mdsbm_jax.network.choose import Choices, choose
from mdsbm_jax.network.edges import Edges, require_dense
from mdsbm_jax.network.remarks import Remarks
from mdsbm_jax.network.tensor import FetchedRows, RowReader, Tensor, tiles
from mdsbm_jax.network.timeline import Timeline, arranged, split_sources

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NONE_LEFT = "No edge is left between the chosen nodes in the chosen layers. Keep more of them."
_USE_SPARSE = "Use `to_sparse()`, or keep fewer nodes with `top`."


class Multiplex:
    """A directed, weighted network with one or more layers on the same nodes.

    Args:
        weights: (S, n, n) or (n, n), non-negative and finite. Rows send. Zero is no edge.
            An array above 128 MiB is not copied, so leave it unchanged while it is in use.
            A memory-mapped array is checked as it is read, not here.
        nodes: unique names for the nodes, kept as text. The default is "0", "1", ...
        layers: unique names for the layers, with the same default.
        present: booleans shaped like `weights`, true where an edge exists even if its weight
            is zero. `fill_zeros` then fills only those zeros.
        unknown: booleans, (S, n, n) or (n, n) for every layer, true where a pair was not
            observed. Its weight is never looked at. The masked cells of a masked array are
            unknown too.

    Attributes:
        nodes: the names of the n nodes, as a tuple of strings.
        layers: the names of the S layers, as a tuple of strings.
        periods: the names of the periods in order, if it was read with `time`. Each layer then
            belongs to one period.
        self_loops: how many self-loops were dropped.
        notes: sentences on how the network was read and changed. `print(net)` shows them.
        warnings: sentences on what may have been misread, which every fit repeats.

    >>> Multiplex([[0, 3, 1], [2, 0, 0], [1, 1, 0]], nodes=["a", "b", "c"])
    <Multiplex: 3 nodes, 1 layer, 5 edges>
    """

    _attributes = Attributes()
    _timeline: Timeline | None = None

    def __init__(
        self,
        weights: ArrayLike,
        nodes: Iterable[object] | None = None,
        layers: Iterable[object] | None = None,
        present: ArrayLike | None = None,
        unknown: ArrayLike | None = None,
    ) -> None:
        array, hidden = as_weights(weights, unknown)
        marked = None if present is None else as_presence(present, array.shape, hidden)
        n_layers, n_nodes, _ = array.shape
        self.nodes = names(nodes, n_nodes, "node")
        self.layers = names(layers, n_layers, "layer")
        tensor = Tensor(self.nodes, self.layers, array, marked, hidden)
        self._contents: Tensor | Edges = tensor
        self.notes: tuple[str, ...] = ()
        self.warnings: tuple[str, ...] = ()
        self.self_loops = 0
        if isinstance(weights, np.memmap) and is_left_in_place(array.nbytes):
            return
        if not any([tensor.rows(*tile).any() for tile in tiles(n_layers, n_nodes)]):  # noqa: C419
            raise InputError(NO_EDGES)
        self.self_loops = tensor.count_self_loops()
        if self.self_loops:
            self.notes = (f"Dropped {count(self.self_loops, 'self-loop')}.",)
            warn(self.notes[0])

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of layers, senders and receivers: (S, n, n)."""
        return len(self.layers), len(self.nodes), len(self.nodes)

    @property
    def periods(self) -> tuple[str, ...]:
        """The names of the periods, in order. There are none unless it was read with `time`."""
        return () if self._timeline is None else self._timeline.periods

    @cached_property
    def weights(self) -> NDArray[np.floating]:
        """The raw weights, (S, n, n) and read-only, with 0 on the diagonal and unknown pairs.

        For a network that is held as edges, the array is made here, if memory allows.
        """
        held = self._contents
        if isinstance(held, Edges):
            require_dense(self.shape, 8, "The weights", _USE_SPARSE)
            return frozen(held.tensor())
        array = held.weights
        if array.dtype == held.float_type and held.unknown is None and not held.count_self_loops():
            return array
        return cleared(array, held.float_type, held.unknown)

    @property
    def present(self) -> NDArray[np.bool_] | None:
        """Where an edge exists even if its weight is zero, if that was given."""
        return None if isinstance(self._contents, Edges) else self._contents.present

    @cached_property
    def unknown(self) -> NDArray[np.bool_] | None:
        """(S, n, n), true where a pair was not observed. None if there is no such pair."""
        held = self._contents
        if isinstance(held, Tensor):
            return held.unknown
        if held.unknown is None:
            return None
        require_dense(self.shape, 1, "The unknown pairs", "Use `to_sparse(unknown=True)`.")
        mask = np.zeros(self.shape, dtype=bool)
        mask[held.unknown] = True
        return frozen(mask)

    @cached_property
    def n_edges(self) -> int:
        """The number of positive weights off the diagonal."""
        held = self._contents
        if isinstance(held, Edges):
            return len(held.weight)
        if held.unknown is not None:
            return int(census(held).edges.sum())
        return int(np.count_nonzero(held.weights)) - held.count_self_loops()

    def to_sparse(self, unknown: bool = False) -> "list[csr_array]":
        """Return the weights as a list of SciPy sparse arrays, one for each layer.

        Args:
            unknown: return boolean arrays that mark the unknown pairs, instead of the weights.

        >>> Multiplex([[0, 3], [2, 0]]).to_sparse()[0].toarray().tolist()
        [[0.0, 3.0], [2.0, 0.0]]
        """
        from scipy.sparse import csr_array

        advice = "Each SciPy array has one for every node, so `keep` fewer layers."
        require_dense(self.shape[:2], 4, "The starts of the rows", advice)
        edges = edges_of(self)
        pairs, values = edges.pairs, edges.weight
        if unknown:
            pairs = edges.unknown or pairs.take(slice(0))
            values = np.ones(len(pairs.layer), dtype=bool)
        return [
            csr_array((values[here], (pairs.source[here], pairs.target[here])), self.shape[1:])
            for here in map(pairs.span, range(len(self.layers)))
        ]

    def keep(self, nodes: Any = None, layers: Any = None) -> "Multiplex":
        """Return a network with only the named nodes and layers, in the order given.

        Args:
            nodes: the names of the nodes to keep. The default is all.
            layers: the names of the layers to keep. The default is all. In a network with
                periods, a name may also be a period or a kind of layer, as it may in `drop` and
                `merge`, and the layers stay in the order of time.

        >>> net = Multiplex([[0, 3, 1], [2, 0, 0], [1, 1, 0]], nodes=["a", "b", "c"])
        >>> net.keep(nodes=["c", "a"]).nodes
        ('c', 'a')
        """
        return self._chosen(keep_nodes=nodes, keep_layers=layers)

    def drop(self, nodes: Any = None, layers: Any = None) -> "Multiplex":
        """Return a network without the named nodes and layers.

        Args:
            nodes: the names of the nodes to drop. The default is none.
            layers: the names of the layers to drop. The default is none.
        """
        return self._chosen(drop_nodes=nodes, drop_layers=layers)

    def merge(
        self, nodes: Mapping[Any, Any] | None = None, layers: Mapping[Any, Any] | None = None
    ) -> "Multiplex":
        """Return a network with nodes or layers renamed, and summed where the new names agree.

        A mapping is `{old: new}` or `{new: [old, ...]}`. Names that it leaves out stay. Edges
        between the parts of a merged node are dropped. A sum with an unknown term is unknown.
        In the node and pair tables, a value is kept where the parts that have one agree, and a
        merged node lies at the mean of its parts' positions.

        Args:
            nodes: the mapping that renames nodes.
            layers: the mapping that renames layers.

        >>> net = Multiplex([[0, 3, 1], [2, 0, 0], [1, 1, 0]], nodes=["a", "b", "c"])
        >>> net.merge(nodes={"b": "a"}).weights.tolist()
        [[[0.0, 1.0], [2.0, 0.0]]]
        """
        return self._chosen(merge_nodes=nodes, merge_layers=layers)

    def top(self, n: int) -> "Multiplex":
        """Return a network with only the nodes that send plus receive the most weight.

        Args:
            n: the number of nodes to keep. Their weights are summed over all layers.
        """
        return self._chosen(top=n)

    def _chosen(self, **choices: Any) -> "Multiplex":
        notes, held = list(self.notes), contents(self)
        change = Change.of(held.nodes, held.layers, self._timeline, Choices(**choices), held.layers)
        chosen = choose(held, change.choices, notes)
        if chosen is held and change.timeline == self._timeline:
            return self
        counted = census(chosen)
        if not counted.edges.any():
            raise InputError(NONE_LEFT)
        notes.append(f"That leaves {counted.size()}.")
        attributes = self._attributes.regrouped(change.nodes(chosen.nodes), change.period_place)
        net = adopt(chosen, notes, self.warnings, self.self_loops)
        return described(net, attributes, change.timeline)

    def __repr__(self) -> str:
        held = self._contents
        if isinstance(held, FetchedRows):
            return f"<Multiplex of shape {self.shape}, read on demand>"
        unknown = "" if held.unknown is None else f", {count(census(held).unknown, 'unknown pair')}"
        return (
            f"<Multiplex: {count(len(self.nodes), 'node')}, {count(len(self.layers), 'layer')}, "
            f"{count(self.n_edges, 'edge')}{unknown}>"
        )

    def __str__(self) -> str:
        return "\n".join([repr(self), *map(printable, self.notes)])


def adopt(
    held: Tensor | Edges,
    notes: Iterable[str] = (),
    warnings: Iterable[str] = (),
    self_loops: int = 0,
) -> Multiplex:
    """Return a `Multiplex` around existing arrays, without any check or warning.

    Nothing else may write to the arrays. `Edges` must be summed, with positive weights and no
    self-loops.
    """
    if isinstance(held, Edges):
        held = held.ordered()
        freeze(*held.pairs, held.weight, *held.unknown or ())
    elif not isinstance(held, FetchedRows):
        freeze(held.weights, held.present, held.unknown)
    net = Multiplex.__new__(Multiplex)
    net._contents, net.nodes, net.layers = held, held.nodes, held.layers
    net.notes, net.warnings, net.self_loops = tuple(notes), tuple(warnings), self_loops
    return net


def contents(net: Multiplex) -> Tensor | Edges:
    """Return a network's tensor or edge list, with its current node and layer names."""
    held = net._contents
    if held.nodes is not net.nodes or held.layers is not net.layers:
        held = copy(held)
        vars(held).update(nodes=tuple(net.nodes), layers=tuple(net.layers))
    return held


def attributes_of(net: Multiplex) -> Attributes:
    """Return a network's node table and pair table."""
    return net._attributes


def timeline_of(net: Multiplex) -> Timeline | None:
    """Return the period of each of a network's layers, if it has periods."""
    return net._timeline


def described(net: Multiplex, attributes: Attributes, timeline: Timeline | None) -> Multiplex:
    """Return the same network with these tables and periods, without any check."""
    new = copy(net)
    new._attributes, new._timeline = attributes, timeline
    return new


def with_layers_as_periods(net: Multiplex) -> Multiplex:
    """Return a network whose plain layers have become periods, as with `read(time=True)`."""
    if net._timeline is not None:
        return net
    remarks = Remarks(list(net.notes))
    (keys,) = split_sources([("", net.layers, ())])
    named, timeline = arranged(keys, remarks)
    new = copy(net)
    new.layers = tuple(named[key] for key in keys)
    if new.layers != tuple(named.values()):
        new = new.keep(layers=list(named.values()))
    new.notes, new.warnings = tuple(remarks.notes), (*net.warnings, *remarks.doubts)
    return described(new, net._attributes, timeline)


def edges_of(net: Multiplex) -> Edges:
    """Return a network as a sorted list of edges, however it is stored."""
    held = contents(net)
    return held if isinstance(held, Edges) else held.edges()


def from_rows(
    get_rows: RowReader,
    shape: tuple[int, int, int],
    nodes: Iterable[object] | None = None,
    layers: Iterable[object] | None = None,
) -> Multiplex:
    """Return a network whose rows are fetched on demand, so that no process holds them all.

    Args:
        get_rows: `get_rows(layer, start, stop)` must return the (stop - start, n) weights that
            nodes start to stop - 1 send. A fit asks for each row once, a few at a time. In a fit on
            several hosts, each process is asked only for its own rows.
        shape: (S, n, n).
        nodes: unique names for the nodes. The default is "0", "1", ...
        layers: unique names for the layers, with the same default.

    >>> import numpy as np
    >>> net = from_rows(lambda layer, start, stop: np.ones((stop - start, 3)), (2, 3, 3))
    >>> net.n_edges
    12
    """
    if len(shape) != 3 or shape[1] != shape[2] or min(shape) < 1:
        raise InputError(f"shape is {shape}, but layers must be square: give (S, n, n).")
    named = names(nodes, shape[1], "node"), names(layers, shape[0], "layer")
    return adopt(FetchedRows(get_rows, *named))
