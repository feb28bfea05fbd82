"""`mdsbm inspect`: what a file holds, without fitting."""

import argparse
import json
import math

from mdsbm_jax.cli import reading
from mdsbm_jax.errors import count, printable, some

HELP = "Say exactly what is read from a file, without fitting."

_SHOWN_LAYERS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    parser.add_argument("--regions", metavar="FILE", help="say how a map's regions fit the nodes")
    parser.add_argument("--json", action="store_true", help="print the counts and names as JSON")


def run(args: argparse.Namespace) -> int:
    net, report = reading.read_and_count(args, scan=True)
    counted = report.census
    assert counted is not None
    if args.regions is not None:
        from mdsbm_jax.report.places import own_regions

        found = own_regions(net.nodes, net.nodes, args.regions)
        matched = f"Matched {count(len(found.node_of), 'region')} of {args.regions}"
        net.notes += (f"{matched} to the nodes, by the property {found.key!r}.",)
    if args.json:
        from mdsbm_jax.network.multiplex import attributes_of

        tables = attributes_of(net)
        counts = {name: value for name, value in vars(report).items() if name != "census"}
        described = {
            "n_nodes": len(net.nodes),
            "n_layers": len(net.layers),
            "n_edges": int(counted.edges.sum()),
            "total_weight": counted.total_weight if math.isfinite(counted.total_weight) else None,
            "n_unknown": counted.unknown,
            **counts,
            "silent_nodes": counted.silent,
            "nodes": net.nodes,
            "layers": net.layers,
            "periods": net.periods,
            "node_columns": list(tables.nodes),
            "position_columns": tables.position,
            "pair_columns": list(tables.pairs.columns) if tables.pairs else [],
            "edges_by_layer": counted.edges.tolist(),
            "notes": net.notes,
            "warnings": net.warnings,
        }
        print(json.dumps(described, indent=2))
        return 0
    for note in net.notes:
        print("Warning: " * (note in net.warnings) + printable(note))
    print(f"\nNodes: {printable(some(net.nodes, 20))}\n")
    names = [printable(name) for name in net.layers[:_SHOWN_LAYERS]]
    width = max(map(len, ["layer", *names]))
    print(f"{'layer':<{width}}  {'edges':>10}  {'senders':>8}  {'weight':>18}")
    for s, name in enumerate(names):
        print(
            f"{name:<{width}}  {counted.edges[s]:>10,}  {counted.sends[s].sum():>8,}  "
            f"{counted.weight[s]:>18,.12g}"
        )
    if len(net.layers) > len(names):
        print(f"... and {len(net.layers) - len(names):,} more: --json lists them all.")
    return 0
