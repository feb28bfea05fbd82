"""Writing a network as a CSV table `source,target,weight,layer`, which `read` takes as it is."""

import codecs
import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError
from mdsbm_jax.files import atomic_write
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex, contents, timeline_of
from mdsbm_jax.network.pairs import Pairs

_ROWS = 2**16  # written at a time


def long_table(net: Multiplex) -> Iterator[bytes]:
    """Yield the CSV file in pieces. A node or a layer with no edge gets one row of weight 0.

    An unknown pair has an empty weight, which `read` takes as such with `missing="unknown"`. A
    network with periods has the further column `period`, to be read with `time="period"`.
    """
    nodes, layers, timeline = net.nodes, net.layers, timeline_of(net)
    keys: list[tuple[str, ...]] = (
        [key[::-1] for key in timeline.keys] if timeline else [(name,) for name in layers]
    )
    if not "".join(nodes + layers).isascii():
        yield codecs.BOM_UTF8  # without which Excel garbles accents
    yield csv_rows([("source", "target", "weight", "layer", *["period"] * bool(timeline))])
    node_seen, layer_seen = np.zeros(len(nodes), dtype=bool), np.zeros(len(layers), dtype=bool)
    for pairs, weights in _pieces(net):
        node_seen[pairs.source] = node_seen[pairs.target] = layer_seen[pairs.layer] = True
        senders, receivers = (map(nodes.__getitem__, ends.tolist()) for ends in pairs[1:])
        values = [""] * len(pairs.layer) if weights is None else map(_exact, weights.tolist())
        named = [map(own.__getitem__, pairs.layer.tolist()) for own in zip(*keys, strict=True)]
        yield csv_rows(zip(senders, receivers, values, *named, strict=True))
    yield csv_rows((nodes[i], nodes[i], 0, *keys[0]) for i in np.flatnonzero(~node_seen))
    yield csv_rows((nodes[0], nodes[0], 0, *keys[s]) for s in np.flatnonzero(~layer_seen))


def _pieces(net: Multiplex) -> Iterator[tuple[Pairs, NDArray[np.floating] | None]]:
    """The edges with their weights, and then the unknown pairs, a few at a time."""
    held = contents(net)
    if isinstance(held, Edges):
        for start in range(0, len(held.weight), _ROWS):
            yield held.pairs.take(slice(start, start + _ROWS)), held.weight[start : start + _ROWS]
    else:
        yield from held.edge_tiles()
    if (unknown := held.unknown_pairs()) is not None:
        for start in range(0, len(unknown.layer), _ROWS):
            yield unknown.take(slice(start, start + _ROWS)), None


def csv_rows(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _exact(weight: float) -> str:
    return repr(weight).removesuffix(".0")


def check_target(name: str) -> None:
    """Refuse a path that cannot become a CSV file, before any work is done."""
    path = Path(name)
    if path.exists() and not path.is_file():
        raise InputError(f"{name} is a folder or a device. Give the name of a CSV file.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}. Create it, or write elsewhere.")
    if path.suffix.lower() in (".xlsx", ".xls", ".parquet", ".npy", ".npz", ".gz", ".tsv"):
        raise InputError(f"{name} would hold CSV text. Give it a name that ends in .csv.")


def write(files: Mapping[str, Callable[[], Iterable[bytes]]], force: bool) -> None:
    """Write files atomically. Without `force`, write none if any exists with other content."""
    for name, content in files.items():
        if not force and Path(name).exists() and not _holds(Path(name), content()):
            raise InputError(
                f"{name} exists, and has other content. Pass --force to replace it, or give "
                "another name."
            )
    for name, content in files.items():
        with atomic_write(name) as stream:
            stream.writelines(content())


def _holds(path: Path, parts: Iterable[bytes]) -> bool:
    with path.open("rb") as stream:
        if not stream.peek(1):  # an empty file, as mktemp makes, has nothing to lose
            return True
        return all(stream.read(len(part)) == part for part in parts) and not stream.read(1)
