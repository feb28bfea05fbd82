"""`mdsbm report`: a saved result to an HTML page."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from mdsbm_jax.errors import InputError, printable

if TYPE_CHECKING:
    from mdsbm_jax.network.multiplex import Multiplex

HELP = "Write the HTML report of a saved result, without fitting again."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("saved", metavar="SAVED", type=Path, help="a saved result, or a result folder")
    add(
        "--out",
        metavar="FILE",
        type=Path,
        help="the page to write (default: report.html in a result folder, NAME.html beside any "
        "other saved file)",
    )
    add("--force", action="store_true", help="replace the page if it exists")
    add_page_arguments(add)


def add_page_arguments(add: Callable[..., object]) -> None:
    """Add the options of the page, which every command that writes one has."""
    add("--names", metavar="COL", help="a column of the node table, to show in the report")
    add("--regions", metavar="FILE", type=Path, help="GeoJSON or TopoJSON, for the report's map")


def check_page_arguments(args: argparse.Namespace, network: "Multiplex") -> None:
    """Refuse names or regions that do not fit a network, before any time is spent on fitting."""
    if args.names is None and args.regions is None:
        return
    from mdsbm_jax.network.multiplex import attributes_of
    from mdsbm_jax.report.places import own_regions, shown_names

    names = shown_names(network.nodes, attributes_of(network), args.names)
    if args.regions is not None:
        own_regions(network.nodes, names, args.regions)


def run(args: argparse.Namespace) -> int:
    from mdsbm_jax.report.writing import REPORT_NAME, write_report
    from mdsbm_jax.results.storage.reading import locate
    from mdsbm_jax.results.storage.writing import RESULT_NAME
    from mdsbm_jax.results.views import load

    saved = locate(args.saved)
    result = load(saved)
    beside = saved.with_name(REPORT_NAME if saved.name == RESULT_NAME else f"{saved.stem}.html")
    page = args.out or beside
    if page.is_dir():
        page /= REPORT_NAME
    if page.exists() and page.samefile(saved):
        raise InputError(f"{page} is the saved result itself. Give the page another --out name.")
    if page.exists() and not args.force:
        raise InputError(f"{page} exists. Pass --force to replace it, or --out with another name.")
    page.parent.mkdir(parents=True, exist_ok=True)
    write_report(result, page, names=args.names, regions=args.regions)
    print(printable(str(page)))
    return 0
