"""`mdsbm track`."""

import argparse
from typing import TYPE_CHECKING

from mdsbm_jax.cli import fit
from mdsbm_jax.results.options import Options

if TYPE_CHECKING:
    from mdsbm_jax.network.multiplex import Multiplex
    from mdsbm_jax.results.history import History

HELP = "Follow clusters through time, and say which nodes changed their cluster, and when."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `fit` that apply to the size-corrected model."""
    fit.add_arguments(parser, has_papers_model=False)


def run(args: argparse.Namespace) -> int:
    from mdsbm_jax.results.views import history_as_dict

    given = fit.given_options(args)

    def check_options() -> None:
        Options(
            size_corrected=True, **{x: given[x] for x in given.keys() & Options.__annotations__}
        )

    def search(network: "Multiplex") -> "History":
        from mdsbm_jax.inference.tracking import track

        return track(network, args.k, progress=fit.leads(args), **given)

    return fit.run_search(args, check_options, search, history_as_dict, lambda found: found.tried)
