"""`mdsbm validate`."""

import argparse

from mdsbm_jax.cli import fit
from mdsbm_jax.results.options import options_by_model, whole_number

HELP = "Compare the models and numbers of clusters by how well they predict hidden pairs."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `fit`, redefine some, and hide two that validation refuses."""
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
    from mdsbm_jax.results.views import validation_as_dict

    given = fit.given_options(args)
    given.pop("size_corrected", None)

    def check_options() -> None:
        whole_number("--folds", args.folds, 2)
        options_by_model(args.size_corrected, given)

    with fit.fitting(args, check_options) as network:
        from mdsbm_jax.inference.validation.driver import cross_validate

        given |= {"size_corrected": args.size_corrected, "progress": fit.leads(args)}
        result = cross_validate(network, args.k, args.folds, **given)
    fit.deliver(result, validation_as_dict, args)
    return 0
