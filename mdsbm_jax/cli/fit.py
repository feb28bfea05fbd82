"""`mdsbm fit`, and the steps before and after fitting that `track` and `validate` share with it."""

import argparse
import json
import re
import shlex
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mdsbm_jax.cli import folder, reading, runtime
from mdsbm_jax.cli.console import INTERRUPTED, note
from mdsbm_jax.cli.report import add_page_arguments, check_page_arguments
from mdsbm_jax.errors import InputError, Interrupted
from mdsbm_jax.results import options as choices

if TYPE_CHECKING:
    from mdsbm_jax.network.multiplex import Multiplex
    from mdsbm_jax.results.history import History
    from mdsbm_jax.results.selection import Selection
    from mdsbm_jax.results.validation import Validation

HELP = "Cluster a network, and choose the number of clusters."

_FIT_OPTIONS = (
    *(field.name for field in fields(choices.Options)),
    *("criterion", "device", "shard", "memory", "checkpoint"),
)
_OF_THE_PAPERS_MODEL = "--size-corrected", "--objective", "--criterion", "--fill-zeros", "--solver"


def add_arguments(parser: argparse.ArgumentParser, has_papers_model: bool = True) -> None:
    """Add the options of fitting. Without the paper's model, leave out those that concern it."""

    def group(title: str) -> Callable[..., object]:
        add = parser.add_argument_group(title).add_argument
        unused = () if has_papers_model else _OF_THE_PAPERS_MODEL
        return lambda flag, **details: flag in unused or add(flag, **details)

    add = group("the model")
    implied = ", and implies --size-corrected" if has_papers_model else ""
    add(
        "-k",
        type=cluster_counts,
        metavar="K",
        help="numbers of clusters, such as 5, 1-7 or 2,4,6 (default: until the criterion peaks)",
    )
    add(
        "--size-corrected",
        action="store_const",
        const=True,
        help="allow for how many ties each node has and how much it attracts: for most real "
        "networks, and for large sparse ones (default: the paper's model)",
    )
    add(
        "--covariate",
        action="append",
        dest="covariates",
        metavar="NAME",
        help="find the clusters beyond this: distance, distance:curve, a column of the pair table "
        f"as COL or COL:log, or one of the node table as COL:same. It may be repeated{implied}",
    )
    add("--objective", choices=choices.OBJECTIVES, help="of the paper's model (default: hybrid)")
    add("--criterion", choices=choices.CRITERIA, help="default: bic for hybrid, otherwise icl")
    add("--direction", choices=choices.DIRECTIONS, help="shares of what is sent (out) or received")
    add("--fill-zeros", type=float, metavar="X", help="give zeros this weight: the original DirSBM")

    add = group("output")
    add("--out", type=Path, metavar="DIR", help="write tables, the saved result and a report here")
    add("--force", action="store_true", help="overwrite earlier results in --out")
    add("--json", action="store_true", help="print the result as JSON")
    add_page_arguments(add)

    reading.add_arguments(parser)

    add = group("the search")
    add("--seed", type=int, metavar="N", help="the same seed gives the same result (default: 0)")
    add("--init", choices=choices.INITS, help="default: search; random is the paper's protocol")
    add("--n-init", type=int, metavar="N", help="starts for each K (default: by size)")
    add("--tol", type=float, metavar="X", help="relative change at convergence (default: 1e-4)")
    add("--max-iter", type=int, metavar="N", help="iterations of each run (default: 100)")
    add("--solver", choices=choices.SOLVERS, help="for the concentrations (default: newton)")

    add = group("large networks")
    add("--dtype", choices=choices.DTYPES, help="float32 halves the memory (default: float64)")
    add("--device", metavar="NAME", help="cpu, gpu, gpu:1, gpu:0,1 or all (default: JAX's)")
    add("--shard", choices=choices.SHARDS, help="what several devices divide (default: auto)")
    add("--memory", metavar="SIZE", help="the most to use on each device, such as 8GB")
    add("--checkpoint", metavar="DIR", help="keep finished work here, and resume from it")
    add("--no-cache", action="store_true", help="neither load nor keep compiled code")
    add("--coordinator", metavar="HOST:PORT", help="for several hosts: where process 0 listens")
    add("--processes", type=int, metavar="N", help="for several hosts: how many processes")
    add("--process-id", type=int, metavar="I", help="for several hosts: this one, from 0")


def cluster_counts(text: str) -> list[int]:
    """The values of K in an argument.

    >>> cluster_counts("1-3,6")
    [1, 2, 3, 6]
    """
    found: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,6})\s*(?:-\s*([0-9]{1,6})\s*)?", part)
        low, high = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= low <= high:
            raise argparse.ArgumentTypeError(
                f"cannot read {text!r} as numbers of clusters. K is at least 1: write 5, 1-7 "
                "or 2,4,6."
            )
        found += range(low, high + 1)
    return found


def run(args: argparse.Namespace) -> int:
    from mdsbm_jax.results.views import selection_as_dict

    given = given_options(args)

    def check_options() -> None:
        model = {k: v for k, v in given.items() if k in choices.Options.__annotations__}
        choices.criterion_for(choices.Options(**model), args.criterion)

    def search(network: "Multiplex") -> "Selection":
        from mdsbm_jax.inference.api import select

        return select(network, args.k, progress=leads(args), **given)

    return run_search(args, check_options, search, selection_as_dict, lambda found: found.fits)


def run_search(
    args: argparse.Namespace,
    check_options: Callable[[], object],
    search: Callable[["Multiplex"], "Selection | History"],
    as_plain: Callable[[Any], object],
    tried_in: Callable[[Any], Iterable[int]],
) -> int:
    """Search, and deliver the result. After Ctrl-C, deliver that of the K that have finished."""
    try:
        with fitting(args, check_options) as network:
            result = search(network)
    except Interrupted as stop:
        if stop.selection is None or not leads(args):
            raise
        note(f"Interrupted. Finished: K = {', '.join(map(str, tried_in(stop.selection)))}.")
        deliver(stop.selection, as_plain, args, is_finished=False)
        return INTERRUPTED
    deliver(result, as_plain, args)
    return 0


def given_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of `fit` and `select` that the command line sets."""
    return {name: value for name in _FIT_OPTIONS if (value := vars(args).get(name)) is not None}


def leads(args: argparse.Namespace) -> bool:
    """Return whether this process prints and writes. Of several, only the first does."""
    return not getattr(args, "process_id", None)


@contextmanager
def fitting(args: argparse.Namespace, check_options: Callable[[], object]) -> Iterator["Multiplex"]:
    """Check the options, read the network, join any other processes, and yield the network."""

    def get_ready() -> "Multiplex":
        check_options()
        if args.out is None and (args.names is not None or args.regions is not None):
            raise InputError("--names and --regions are for the report. Add --out DIR to write it.")
        if leads(args) and args.out is not None:
            folder.check(args)
        with runtime.importing_jax(args.files):
            network = reading.read_network(args)
        from mdsbm_jax.results.choice import COMMAND_NOTE

        if leads(args):
            note("\n".join(network.notes))
            check_page_arguments(args, network)
        network.notes += (COMMAND_NOTE + shlex.join(["mdsbm", *args.argv]),)
        return network

    with (
        runtime.processes(args.coordinator, args.processes, args.process_id, get_ready) as network,
        runtime.compiled_code(kept=not args.no_cache),
    ):
        yield network


def deliver(
    result: "Selection | Validation | History",
    as_plain: Callable[[Any], object],
    args: argparse.Namespace,
    is_finished: bool = True,
) -> None:
    """Print the result, and fill the folder if there is one."""
    if not leads(args):
        return
    try:
        print(json.dumps(as_plain(result), indent=1) if args.json else result, flush=True)
    finally:  # a closed pipe must not cost the files
        if args.out is not None:
            folder.fill(result, args, is_finished)
