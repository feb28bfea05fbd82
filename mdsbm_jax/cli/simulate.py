"""`mdsbm simulate`: write a network drawn from one of the paper's scenarios."""

import argparse
from itertools import combinations, product
from pathlib import Path

from mdsbm_jax.cli.console import note
from mdsbm_jax.errors import InputError, count

HELP = "Draw a network from one of the paper's eight scenarios, and write it as a CSV edge list."

_OF_THE_SIZED_MODEL = "size_spread", "distance", "periods", "move_probability"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--scenario", type=int, required=True, metavar="N", help="which scenario, 1 to 8")
    add("--out", required=True, metavar="FILE", help="the CSV file to write")
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    add("-n", type=int, metavar="N", help="the number of nodes (default: the scenario's)")
    add(
        "--size-spread",
        type=float,
        metavar="SD",
        help="give the nodes lognormal sizes with this spread, such as 1: the size-corrected model",
    )
    add(
        "--distance",
        type=float,
        nargs=2,
        metavar=("TIES", "WEIGHTS"),
        help="put the nodes on a square, with these coefficients of log distance, such as -1.5 -1",
    )
    add("--node-table", metavar="FILE", help="with --distance, the CSV file for the positions")
    add("--periods", type=int, metavar="N", help="draw the layers in each of N periods, for track")
    add(
        "--move-probability",
        type=float,
        metavar="P",
        help="with --periods, a node's chance of changing its cluster in a period (default: 0.05)",
    )
    add("--labels", metavar="FILE", help="also write each node's true cluster to this CSV file")
    add("--force", action="store_true", help="replace files that differ")


def run(args: argparse.Namespace) -> int:
    from mdsbm_jax.datasets.simulation import scenario, simulate
    from mdsbm_jax.network.edges import require_memory
    from mdsbm_jax.network.long_table import check_target, csv_rows, long_table, write
    from mdsbm_jax.network.multiplex import attributes_of

    n, connectivity, concentration = scenario(args.scenario)
    n = n if args.n is None else args.n
    if (args.distance is None) != (args.node_table is None):
        raise InputError("--distance needs a --node-table for the positions. Give both or neither.")
    targets = {"--out": args.out, "--labels": args.labels, "--node-table": args.node_table}
    targets = {flag: name for flag, name in targets.items() if name is not None}
    for name in targets.values():
        check_target(name)
    for one, other in combinations(targets, 2):
        if Path(targets[one]).resolve() == Path(targets[other]).resolve():
            raise InputError(f"{one} and {other} are the same file. Give two names.")
    options = {name: getattr(args, name) for name in _OF_THE_SIZED_MODEL}
    if all(value is None for value in options.values()):
        require_memory(len(connectivity), max(n, 0), advice="Give a smaller -n.")
    net, labels = simulate(n, connectivity, concentration, seed=args.seed, **options)
    files = {args.out: lambda: long_table(net)}
    if args.labels is not None:
        columns = {"node": net.nodes, "period": net.periods} if net.periods else {"node": net.nodes}
        keyed = zip(product(*columns.values()), labels.T.ravel().tolist(), strict=True)
        rows = [(*columns, "cluster"), *((*key, label) for key, label in keyed)]
        files[args.labels] = lambda: iter([csv_rows(rows)])
    if (positions := attributes_of(net).positions()) is not None:
        places = [("node", "x", "y"), *zip(net.nodes, *positions.T.tolist(), strict=True)]
        files[args.node_table] = lambda: iter([csv_rows(places)])
    write(files, args.force)
    layers = count(len(connectivity), "layer")
    layers += f" in each of {count(len(net.periods), 'period')}" if net.periods else ""
    note(
        f"Wrote {' and '.join(files)}: {count(n, 'node')} in {connectivity.shape[-1]} clusters, "
        f"{layers}, {count(net.n_edges, 'edge')}."
    )
    return 0
