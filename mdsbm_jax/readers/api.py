"""The public function `read`, which turns any supported source into a `Multiplex`."""

from dataclasses import fields
from typing import Any

from mdsbm_jax.errors import InputError, require_choice, warn
from mdsbm_jax.network.choose import Choices
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.readers.assemble import assemble
from mdsbm_jax.readers.pieces import Columns, Log, ReadOptions, Report
from mdsbm_jax.readers.sources import read_source


def read(
    *sources: Any,
    source: Columns = None,
    target: Columns = None,
    weight: Columns = None,
    layer: Columns = None,
    time: Columns | bool = None,
    time_order: Any = None,
    time_format: str | None = None,
    where: Any = None,
    sheet: Columns = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    layout: str | None = None,
    header_row: int | None = None,
    name_column: str | int | None = None,
    cells: str | None = None,
    na_values: Any = None,
    drop_negative: bool = False,
    missing: str = "absent",
    columns_send: bool | None = None,
    undirected: bool = False,
    node_labels: Any = None,
    layer_labels: Any = None,
    node_table: Any = None,
    pair_table: Any = None,
    coordinates: str | None = None,
    merge_nodes: Any = None,
    merge_layers: Any = None,
    keep_nodes: Any = None,
    keep_layers: Any = None,
    drop_nodes: Any = None,
    drop_layers: Any = None,
    top: int | None = None,
) -> Multiplex:
    """Read a network. `net.notes`, which `print(net)` shows, says exactly what was read.

    Args:
        sources: paths, open files, arrays, sparse matrices, data frames or graphs, or a list of
            them, or a dict from layer names to them. `docs/reading.md` describes edge tables and
            labelled matrices, and `docs/formats.md` the formats that were made for networks.
        source, target: the columns of the sender and the receiver, by name or by number from 1.
            Several columns make one key, such as a state and a county.
        weight: a column, or several or a range "2010:2020", each then a layer. False counts each
            row as 1.
        layer: a column, or several, whose combinations are the layers. "date:year", or quarter,
            month, week or day, cuts a column of dates. False pools all rows, files and sheets.
        time: the column of the periods, which may be a cut date such as "date:year", or several,
            such as a year and a quarter. True says that the files, sheets, dict entries, weight
            columns or layers are the periods.
        time_order: the periods in order, as a list, or "file" for the order in which they come.
        time_format: how dates are written, as a `strptime` pattern, with %q for a quarter.
        where: the rows to keep, as `{"Year": [2010, 2011]}` or `["Year>=2010", "Unit!=kg"]`.
        sheet: a workbook's sheet, or several. The default is each one that holds a network.
        encoding, delimiter, decimal: of a text file, where they are not found or found wrongly.
        layout: "edges" or "matrix", for a table that could be either.
        header_row: the line of a file or the row of a sheet that is the header, or 0 for none.
        name_column: the column that names the rows of a matrix, by name or by number from 1.
        cells: the range that holds the table, such as "B4:H20", in a sheet or in a text file.
        na_values: further marks of a missing weight, such as `["d", -1]`.
        drop_negative: a table's negative weights make no edges. By default they are errors.
        missing: whether a missing weight is an "absent" edge or an "unknown" pair.
        columns_send: in a matrix, columns send and rows receive. By default they do only if the
            words around the matrix say so.
        undirected: every edge goes both ways.
        node_labels, layer_labels: names for ids, as a file, a dict or a list. False ignores the
            label files beside an edge file.
        node_table, pair_table: a file or a data frame with a row for each node, or for each pair.
            Its columns, such as latitude and longitude, can then be covariates. A node table may
            be GeoJSON or TopoJSON, whose centroids are then the positions.
        coordinates: "degrees" or "plane", for positions under titles such as x and y.
        merge_nodes, merge_layers, keep_nodes, keep_layers, drop_nodes, drop_layers, top: as the
            methods of `Multiplex`, in this order. What is not kept cannot block reading. A
            `pathlib.Path` is a file of names, or for merging of old and new names.

    Raises:
        InputError: for anything that cannot be read, or can be read in two ways.

    >>> import io
    >>> net = read(io.StringIO("to;from;value\\nNA;032;1,5\\n032;NA;4\\n"))
    >>> net.nodes, net.weights.tolist()
    (('032', 'NA'), [[[0.0, 1.5], [4.0, 0.0]]])
    """
    return read_with_report(list(sources), locals())[0]


def read_with_report(
    sources: list[Any], arguments: dict[str, Any], scan: bool = False
) -> tuple[Multiplex, Report]:
    """Do as `read`, and also return its counts. With `scan`, even a memory map is counted."""
    options, choices = (
        kind(**{f.name: arguments[f.name] for f in fields(kind) if f.name in arguments})
        for kind in (ReadOptions, Choices)
    )
    assert isinstance(options, ReadOptions) and isinstance(choices, Choices)
    require_choice("missing", options.missing, ("absent", "unknown"))
    if options.decimal is not None:
        require_choice("decimal", options.decimal, (".", ","))
    if options.layout is not None:
        require_choice("layout", options.layout, ("edges", "matrix"))
    if options.coordinates is not None:
        require_choice("coordinates", options.coordinates, ("degrees", "plane"))
    log, earlier = Log(), sources[0] if len(sources) == 1 else None
    try:
        pieces = read_source(sources[0] if len(sources) == 1 else sources, options, log)
        if not pieces:
            raise InputError("There is nothing to read. Give a path, a table, an array or a graph.")
        result = assemble(pieces, options, choices, log, scan, earlier)
    except MemoryError:
        raise InputError(
            "There is not enough memory to read the network. Keep fewer rows, nodes or layers, "
            "or use a machine with more memory."
        ) from None
    for doubt in log.doubts:
        warn(doubt)
    return result
