"""`mdsbm fao`: write the paper's FAO trade network."""

import argparse

from mdsbm_jax.cli.console import note

HELP = "Write the paper's FAO food trade network (80 countries, 4 layers) as a CSV edge list."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="FILE", help="the CSV file to write")
    parser.add_argument(
        "--data-dir",
        metavar="DIR",
        help="a folder with fao_trade_multiplex.edges (default: download it once, into a cache)",
    )
    parser.add_argument("--force", action="store_true", help="replace a file that differs")


def run(args: argparse.Namespace) -> int:
    from mdsbm_jax.datasets.fao import fao_trade
    from mdsbm_jax.network.long_table import check_target, long_table, write

    check_target(args.out)
    net = fao_trade(args.data_dir)
    write({args.out: lambda: long_table(net)}, args.force)
    note("\n".join(net.notes))
    note(f"Wrote {args.out}.")
    return 0
