"""What comes before and after the work, in every command that fits."""

import argparse
import json
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mdsbm_jax.cli import reading, runtime
from mdsbm_jax.cli.console import note
from mdsbm_jax.errors import InputError

if TYPE_CHECKING:
    from mdsbm_jax.network.multiplex import Multiplex
    from mdsbm_jax.results.selection import Selection
    from mdsbm_jax.results.validation import Validation


def leads(args: argparse.Namespace) -> bool:
    """Of several processes, only the first prints and writes."""
    return not getattr(args, "process_id", None)


@contextmanager
def fitting(args: argparse.Namespace, check_options: Callable[[], object]) -> Iterator["Multiplex"]:
    """The network, once the checks that cost nothing are made and the processes have met."""

    def get_ready() -> "Multiplex":
        check_options()
        if leads(args) and args.out is not None:
            from mdsbm_jax.report.writing import check_folder

            check_folder(args.out, args.force)
        with runtime.importing_jax(args.files):
            network = reading.read_network(args)
        if leads(args):
            note("\n".join(network.notes))
        network.notes += (f"Command: {shlex.join(['mdsbm', *args.argv])}",)
        return network

    with (
        runtime.processes(args.coordinator, args.processes, args.process_id, get_ready) as network,
        runtime.compiled_code(kept=not args.no_cache),
    ):
        yield network


def deliver(
    result: "Selection | Validation",
    as_plain: Callable[[Any], object],
    args: argparse.Namespace,
    report: bool = True,
) -> None:
    """Print the result, and fill the folder if there is one."""
    if not leads(args):
        return
    try:
        print(json.dumps(as_plain(result), indent=1) if args.json else result, flush=True)
    finally:  # a closed pipe must not cost the files
        if args.out is not None:
            _write(result, args.out, args.force, report)


def _write(result: "Selection | Validation", out: Path, force: bool, report: bool) -> None:
    """If another run has filled the folder since it was checked, both keep their results."""
    from mdsbm_jax.report.writing import FolderTaken, write_folder

    for folder in chain([out], (out / f"run-{number}" for number in count(2))):
        with suppress(FolderTaken):
            written = write_folder(result, folder, report=report, force=force)
            break
    note(f"Wrote {', '.join(path.name for path in written)} to {folder}.")
    if folder != out:
        raise InputError(
            f"Another run wrote its results to {out} during this one. They are untouched, and "
            f"this run's are in {folder}. Give each run its own --out."
        )
