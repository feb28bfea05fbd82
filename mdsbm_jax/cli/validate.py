"""`mdsbm validate`."""

import argparse
import json
import shlex
from dataclasses import fields

from mdsbm_jax.cli import fit, reading, runtime
from mdsbm_jax.cli.console import note
from mdsbm_jax.results.options import Options, options_by_model, whole_number

HELP = "Compare the models and numbers of clusters by how well they predict hidden pairs."

_OPTIONS = (
    *(field.name for field in fields(Options) if field.name != "size_corrected"),
    *("criterion", "device", "shard", "memory", "checkpoint"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Those of `fit`, where some mean another thing, and two are only there to be refused."""
    parser.conflict_handler = "resolve"
    add = parser.add_argument_group("the comparison").add_argument
    fit.add_arguments(parser)
    add("-k", type=fit.cluster_counts, metavar="K", help="such as 5, 1-7 or 2,4,6 (default: 1-7)")
    add("--folds", type=int, default=5, metavar="N", help="parts to hide in turn (default: 5)")
    add(
        "--size-corrected",
        action=argparse.BooleanOptionalAction,
        help="try only the size-corrected model, or only the paper's (default: both)",
    )
    for refused in ("--criterion", "--fill-zeros"):
        add(refused, help=argparse.SUPPRESS)


def run(args: argparse.Namespace) -> int:
    from mdsbm_jax.report.writing import check_folder, write_folder
    from mdsbm_jax.results.plain import of_validation

    given = {name: value for name in _OPTIONS if (value := getattr(args, name)) is not None}
    whole_number("--folds", args.folds, 2)
    options_by_model(args.size_corrected, given)
    leads = not args.process_id
    if leads and args.out is not None:
        check_folder(args.out, args.force)
    network = reading.read_network(args)
    if leads:
        note("\n".join(network.notes))
    network.notes += (f"Command: {shlex.join(['mdsbm', *args.argv])}",)
    if not args.no_cache:
        runtime.keep_compiled_code()
    from mdsbm_jax.inference.validation.driver import cross_validate

    given |= {"size_corrected": args.size_corrected, "progress": leads}
    with runtime.processes(args.coordinator, args.processes, args.process_id):
        result = cross_validate(network, args.k, args.folds, **given)
    if not leads:
        return 0
    try:
        print(json.dumps(of_validation(result), indent=1) if args.json else result, flush=True)
    finally:  # a closed pipe must not cost the files
        if args.out is not None:
            written = write_folder(result, args.out, force=True)
            note(f"Wrote {', '.join(path.name for path in written)} to {args.out}.")
    return 0
