"""The arguments that say what to read, shared by `fit` and `inspect`."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mdsbm_jax.errors import InputError

if TYPE_CHECKING:
    from mdsbm_jax.network.multiplex import Multiplex
    from mdsbm_jax.readers.pieces import Report

_AS_GIVEN = (
    *("source", "target", "weight", "layer", "where", "sheet", "encoding", "delimiter", "decimal"),
    *("layout", "columns_send", "undirected", "node_labels", "layer_labels", "top"),
    *("na_values", "missing", "header_row", "name_column", "cells", "drop_negative"),
    *("time", "time_order", "time_format", "node_table", "pair_table", "coordinates"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="an edge table or a labelled matrix (CSV, Excel, ODS, Parquet, Stata, SPSS), or a "
        "Pajek, multinet, GraphML, GEXF, GML, Matrix Market, KONECT, SNAP, .edges, .npy or .npz "
        "file; several files are several layers; - is standard input",
    )
    add = parser.add_argument_group(
        "columns of an edge table", "By name, or by number from 1. Usual names are found unasked."
    ).add_argument
    column = partial(add, metavar="COL", action="append")
    column("--source", help="who sends; repeat it for a key of several columns")
    column("--target", help="who receives; likewise")
    column("--weight", help="how much; repeat it, or give FIRST:LAST, for a layer each")
    column("--layer", help="repeat it to combine columns; COL:month and the like cut dates")
    add("--no-weight", action="store_true", help="count each row as 1")
    add("--no-layer", action="store_true", help="pool all rows, files and sheets in one layer")

    add = parser.add_argument_group("periods, and what is known of nodes and pairs").add_argument
    add(
        "--time",
        metavar="COL",
        action="append",
        help="the column of periods; COL:year, :quarter, :month, :week and :day cut dates; repeat "
        "it for a period in several columns, such as a year and a quarter",
    )
    add(
        "--time-layers",
        action="store_true",
        help="the files, sheets, weight columns or layers are the periods",
    )
    add(
        "--time-order",
        metavar="NAMES",
        action="append",
        help="the periods in order, as a,b,c, or `file` for the order in which they come",
    )
    add(
        "--time-format",
        metavar="PATTERN",
        help="how dates are written, as for strptime, such as %%d/%%m/%%y; %%q is a quarter",
    )
    add(
        "--node-table",
        metavar="FILE",
        help="a row for each node, with its position, or GeoJSON regions",
    )
    add("--pair-table", metavar="FILE", help="a row for each pair, such as whether they border")
    add(
        "--coordinates",
        choices=["degrees", "plane"],
        help="what positions under titles such as x and y are (default: a plane)",
    )

    add = parser.add_argument_group("how the file is saved").add_argument
    add("--sheet", metavar="NAME", action="append", help="a sheet to read (default: all)")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1252 (default: detected)")
    add("--delimiter", metavar="CHAR", help="a character, tab or space (default: detected)")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or , (default: detected)")
    add("--layout", choices=["edges", "matrix"], help="for a table that could be either")
    add("--header-row", metavar="N", type=int, help="the header's line or row; 0 for none")
    add("--name-column", metavar="COL", help="the column that names the rows of a matrix")
    add("--cells", metavar="RANGE", help="the range that holds the table, such as B4:H20")
    add("--drop-negative", action="store_true", help="leave out a table's negative weights")
    add("--na-values", metavar="MARK", action="append", help="a further mark of a missing weight")
    add(
        "--missing",
        choices=["absent", "unknown"],
        default="absent",
        help="what a missing weight is: no edge (default), or a pair that was not observed",
    )
    add(
        "--columns-send",
        action="store_true",
        default=None,
        help="in a matrix, columns send and rows receive",
    )
    add("--rows-send", action="store_true", help="rows send, whatever the words around it say")
    add("--undirected", action="store_true", help="every edge goes both ways")
    add("--node-labels", metavar="FILE", help="lines of `id name` (default: beside a .edges file)")
    add("--layer-labels", metavar="FILE", help="the same for layers")
    add("--no-labels", action="store_true", help="keep ids and codes in place of their labels")

    add = parser.add_argument_group(
        "what to analyse",
        "Applied in this order. NAMES is a,b,c or @FILE with a name on each line. MAP is OLD=NEW "
        "or a CSV file of old and new names.",
    ).add_argument
    add("--where", metavar="COL=VALUE", action="append", help="keep rows; also != < <= > >=")
    for verb, metavar in (("merge", "MAP"), ("keep", "NAMES"), ("drop", "NAMES")):
        for kind in ("nodes", "layers"):
            add(f"--{verb}-{kind}", metavar=metavar, action="append", help=f"{verb} these {kind}")
    add("--top", metavar="N", type=int, help="keep the N nodes that send plus receive the most")


def read_network(args: argparse.Namespace) -> "Multiplex":
    """The network that the arguments describe. Nothing is printed."""
    return read_and_count(args, scan=False)[0]


def read_and_count(args: argparse.Namespace, scan: bool) -> tuple["Multiplex", "Report"]:
    from mdsbm_jax.readers.api import read_with_report

    arguments: dict[str, Any] = {name: getattr(args, name) for name in _AS_GIVEN}
    for name, switch in (
        ("weight", "no_weight"),
        ("layer", "no_layer"),
        ("columns_send", "rows_send"),
        ("node_labels", "no_labels"),
        ("layer_labels", "no_labels"),
    ):
        if getattr(args, switch):
            if arguments[name] is not None:
                raise InputError(f"Give --{name} or --{switch}, not both.".replace("_", "-"))
            arguments[name] = False
    if args.time_layers:
        if args.time is not None:
            raise InputError("Give --time or --time-layers, not both.")
        arguments["time"] = True
    by_distance = {"distance", "distance:curve"}.intersection(vars(args).get("covariates") or ())
    if by_distance and args.node_table is None and args.pair_table is None:
        arguments["node_table"] = args.regions
    for kind in ("nodes", "layers"):
        arguments[f"merge_{kind}"] = _merges(getattr(args, f"merge_{kind}"), f"--merge-{kind}")
        for verb in ("keep", "drop"):
            arguments[f"{verb}_{kind}"] = _names(getattr(args, f"{verb}_{kind}"))
    sources = [sys.stdin.buffer if file == "-" else file for file in args.files]
    return read_with_report(sources, arguments, scan)


def _names(values: list[str] | None) -> list[str] | Path | None:
    """Names, or a file of them. A node may be called @someone, so the file has to exist."""
    if values and len(values) == 1 and values[0].startswith("@") and Path(values[0][1:]).is_file():
        return Path(values[0][1:])
    return values


def _merges(values: list[str] | None, option: str) -> dict[str, list[str]] | Path | None:
    if values is None:
        return None
    if len(values) == 1 and ("=" not in values[0] or Path(values[0]).is_file()):
        return Path(values[0].removeprefix("@"))
    groups: dict[str, list[str]] = {}
    for value in values:
        old, _, new = value.rpartition("=")
        if not old:
            raise InputError(f"{value!r} is not OLD=NEW. Give {option} such pairs, or one file.")
        groups.setdefault(new.strip(), []).append(old)
    return groups
