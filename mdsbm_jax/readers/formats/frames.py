"""Data frames of pandas, polars and Arrow."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.naming import fold, quoted
from mdsbm_jax.readers.pieces import Log, Options, Piece, listed
from mdsbm_jax.readers.tables.labels import distinct
from mdsbm_jax.readers.tables.layout import read_table
from mdsbm_jax.readers.tables.roles import WEIGHTS
from mdsbm_jax.readers.tables.table import Cells, Column, Table, as_cell, text


def read_arrow(frame: Any, origin: str, options: Options, log: Log) -> Piece:
    from mdsbm_jax.readers.tables.arrow import table_of

    frame = frame.collect() if hasattr(frame, "collect") else frame
    frame = frame.to_arrow() if hasattr(frame, "to_arrow") else frame
    if not hasattr(frame, "column_names"):
        raise InputError(f"{origin} is a single column. Give a whole table of edges.")
    return read_table(replace(table_of(frame, origin, 0), in_memory=True), options, log)


def read_pandas(frame: Any, origin: str, options: Options, log: Log) -> Piece:
    if frame.ndim == 1:  # as from groupby(["source", "target"]).size()
        frame = frame.to_frame(frame.name or "weight")
    if frame.empty:
        raise InputError(f"{origin}: The table is empty. Give one with a row for each edge.")
    titles = [text(as_cell(t[-1] if isinstance(t, tuple) else t)).strip() for t in frame.columns]
    columns = [_column(frame.iloc[:, i]) for i in range(len(titles))]
    table = Table(origin, titles, columns, range(len(frame)), "row")
    table = replace(table, point_is_usual=True, in_memory=True)
    index = frame.index
    if (
        index.names != [None]
        or index.dtype.kind not in "iu"
        or set(index[:9]) <= set(frame.columns)
    ):
        levels = [_column(index.get_level_values(i)) for i in range(index.nlevels)]
        names = ["" if name is None or name in titles else str(name) for name in index.names]
        above = [[""] * len(names) + [str(frame.columns.name)]] if frame.columns.name else []
        table = replace(table, header=names + titles, columns=levels + columns, above=above)
        edges = options.layout == "edges" or options.source is not None
        if index.nlevels == 1 and not edges and set(index) == set(frame.columns):
            return read_table(table, options, log, side=0)
        if edges and options.ends and options.ends[0].isdigit() and index.dtype.kind in "iu":
            table = replace(table, header=titles, columns=columns)
    return read_table(table, options, log)


def _column(series: Any) -> Column:
    import pyarrow as pa

    from mdsbm_jax.readers.tables.arrow import column_of

    try:
        if series.dtype.kind != "M" and not str(series.dtype).startswith(("period", "interval")):
            column = column_of(pa.array(series, from_pandas=True))
            if not isinstance(column.array.type, pa.BaseExtensionType):
                return column
    except (pa.ArrowException, TypeError, OverflowError):  # values of several types
        pass
    return Cells([as_cell(value) for value in series])


def read_labelled(
    frame: Any, labels: Mapping[str, Mapping[Any, str]], origin: str, options: Options, log: Log
) -> Piece:
    """The table of a statistics package, with its value labels in place of the codes."""
    weights = {fold(str(name)) for name in listed(options.weight)} or set(WEIGHTS)
    used = []
    for name, own in labels.items() if options.node_labels is not False else ():
        if fold(name) not in weights:
            codes = [code for code in frame[name].dropna().unique().tolist() if code in own]
            ids = [text(as_cell(code)) for code in own]
            names = dict(zip(own, distinct(list(own.values()), ids, origin, log), strict=True))
            if codes:
                frame[name] = (
                    frame[name]
                    .map(names)
                    .astype(object)
                    .where(frame[name].isin(codes), frame[name])
                )
                used.append(name)
    if used:
        log.note(
            f"{origin}: Value labels stand for the codes of {quoted(used)}. To keep the codes, "
            "pass node_labels=False (--no-labels)."
        )
    piece = read_pandas(frame, origin, options, log)
    piece.nodes_ordered = False
    return piece
