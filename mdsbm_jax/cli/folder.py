"""The folder of `--out`: which earlier results a run may replace, and where else its own go.

A finished result is replaced only with `--force`, and only by another that is finished. An
interrupted one is also replaced when its command is repeated.
"""

import argparse
import shlex
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, count, pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from mdsbm_jax.cli.console import note
from mdsbm_jax.errors import InputError

if TYPE_CHECKING:
    from mdsbm_jax.results.history import History
    from mdsbm_jax.results.selection import Selection
    from mdsbm_jax.results.validation import Validation

_OF_RUNNING = "--checkpoint", "--memory", "--device", "--shard"  # a repeat may change these


def check(args: argparse.Namespace) -> None:
    """Refuse a folder that the run may not fill, before any time is spent on fitting."""
    from mdsbm_jax.report.writing import check_folder

    check_folder(args.out, _may_replace(args.out, args, is_finished=True))


def fill(
    result: "Selection | Validation | History", args: argparse.Namespace, is_finished: bool
) -> None:
    """Write the result folder. If it holds results that must stay, use a subfolder."""
    from mdsbm_jax.report.writing import FolderTaken, write_folder

    out, page = args.out, {"names": args.names, "regions": args.regions}
    for folder in chain([out], (out / f"run-{number}" for number in count(2))):
        with suppress(FolderTaken):
            force = _may_replace(folder, args, is_finished)
            written = write_folder(result, folder, report=is_finished, force=force, **page)
            break
    note(f"Wrote {', '.join(path.name for path in written)} to {folder}.")
    _tell_of_apostrophes(result)
    if folder == out:
        return
    if is_finished:
        raise InputError(
            f"Another run wrote its results to {out} during this one. They are untouched, and "
            f"this run's are in {folder}. Give each run its own --out."
        )
    note(f"The earlier results in {out} are untouched, since this one is unfinished.")


def _tell_of_apostrophes(result: "Selection | Validation | History") -> None:
    from mdsbm_jax.network.naming import quoted
    from mdsbm_jax.results.tables.csv_files import as_text
    from mdsbm_jax.results.views import main_estimates

    fit = main_estimates(result)
    if marked := [name for name in (*fit.nodes, *fit.layers) if as_text(name) != name]:
        note(
            "The CSV files have an apostrophe before each name that a spreadsheet would run as a "
            f"formula: {quoted(marked, 3)}. Remove it before you join them to other tables, as "
            "the manual's page on Gephi, QGIS and R shows."
        )


def _may_replace(folder: Path, args: argparse.Namespace, is_finished: bool) -> bool:
    if args.force and is_finished:
        return True
    earlier = _interrupted_command(folder)
    return earlier is not None and _search_in(earlier[1:]) == _search_in(args.argv)


def _interrupted_command(folder: Path) -> list[str] | None:
    """The words of the command that left an unfinished result in a folder, if one did."""
    from mdsbm_jax.results.choice import command_of, is_interrupted
    from mdsbm_jax.results.views import load, main_estimates

    with suppress(ValueError, OSError):  # there is no result, or none that can be read
        fit = main_estimates(load(folder))
        if is_interrupted(fit):
            return shlex.split(command_of(fit) or "")
    return None


def _search_in(arguments: Sequence[str]) -> list[str]:
    """A command's arguments, without those that do not change its result.

    >>> _search_in(["fit", "a.csv", "--checkpoint", "kept", "--force", "--memory=1GB", "-k", "3"])
    ['fit', 'a.csv', '-k', '3']
    """
    return [
        word
        for before, word in pairwise(["", *arguments])
        if before not in _OF_RUNNING and word.partition("=")[0] not in (*_OF_RUNNING, "--force")
    ]
