"""`mdsbm fit`."""

import argparse
import re
from dataclasses import fields
from pathlib import Path

from mdsbm_jax.cli import frame, reading
from mdsbm_jax.cli.console import INTERRUPTED, note
from mdsbm_jax.errors import Interrupted
from mdsbm_jax.results import options as choices

HELP = "Cluster a network, and choose the number of clusters."

_FIT_OPTIONS = (
    *(field.name for field in fields(choices.Options)),
    *("criterion", "device", "shard", "memory", "checkpoint"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model = parser.add_argument_group("the model")
    add = model.add_argument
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
    add("--objective", choices=choices.OBJECTIVES, help="of the paper's model (default: hybrid)")
    add("--criterion", choices=choices.CRITERIA, help="default: bic for hybrid, otherwise icl")
    add("--direction", choices=choices.DIRECTIONS, help="shares of what is sent (out) or received")
    add("--fill-zeros", type=float, metavar="X", help="give zeros this weight: the original DirSBM")

    add = parser.add_argument_group("output").add_argument
    add("--out", type=Path, metavar="DIR", help="write tables, the saved result and a report here")
    add("--force", action="store_true", help="overwrite earlier results in --out")
    add("--json", action="store_true", help="print the result as JSON")

    reading.add_arguments(parser)

    add = parser.add_argument_group("the search").add_argument
    add("--seed", type=int, metavar="N", help="the same seed gives the same result (default: 0)")
    add("--init", choices=choices.INITS, help="default: search; random is the paper's protocol")
    add("--n-init", type=int, metavar="N", help="starts for each K (default: by size)")
    add("--tol", type=float, metavar="X", help="relative change at convergence (default: 1e-4)")
    add("--max-iter", type=int, metavar="N", help="iterations of each run (default: 100)")
    add("--solver", choices=choices.SOLVERS, help="for the concentrations (default: newton)")

    add = parser.add_argument_group("large networks").add_argument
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

    given = {name: value for name in _FIT_OPTIONS if (value := getattr(args, name)) is not None}

    def check_options() -> None:
        model = {k: v for k, v in given.items() if k in choices.Options.__annotations__}
        choices.criterion_for(choices.Options(**model), args.criterion)

    try:
        with frame.fitting(args, check_options) as network:
            from mdsbm_jax.inference.api import select

            selection = select(network, args.k, progress=frame.leads(args), **given)
    except Interrupted as stop:
        if stop.selection is None or not frame.leads(args):
            raise
        note(f"Interrupted. Finished: K = {', '.join(map(str, stop.selection.fits))}.")
        frame.deliver(stop.selection, selection_as_dict, args, report=False)
        return INTERRUPTED
    frame.deliver(selection, selection_as_dict, args)
    return 0
