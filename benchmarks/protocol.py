"""The default search against the paper's five random starts, with the same seed, on real networks.

Those are run to their fixed points, as the search is. The exit status is 1 if the search ends
lower anywhere.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import mdsbm_jax as mdsbm
from benchmarks.common import begin, print_table

KS = range(2, 8)
GROUPED = ("ukfaculty", "paris_commuting", "migration_world", "mushroom_body_right", "us_airports")
ROUNDING = 0.05  # runs stop this near their fixed points


def rows(data: Path, seeds: int, leads: list[float]) -> Iterator[list[object]]:
    networks = {"Erasmus": mdsbm.read(data / "erasmus" / "erasmus.csv")}
    networks["FAO"] = mdsbm.datasets.fao_trade(data / "fao")
    networks |= {name: mdsbm.read(data / "grouped" / name / "edges.csv.gz") for name in GROUPED}
    for name, net in networks.items():
        # Filled, the airports have so many edges that those starts take too long.
        for fill_zeros in (None,) if name == "us_airports" else (None, 0.001):
            pairs = [
                [
                    mdsbm.select(net, KS, seed=seed, fill_zeros=fill_zeros, **options).fits
                    for options in ({}, {"init": "random", "tol": 1e-10})
                ]
                for seed in range(seeds)
            ]
            least = [min(a[k].log_likelihood - b[k].log_likelihood for a, b in pairs) for k in KS]
            leads += least
            yield [name, "yes" if fill_zeros else "no", *(f"{lead:+,.1f}" for lead in least)]


def main() -> None:
    args = begin(
        __doc__,
        data={"type": Path, "required": True, "help": "the real data (docs/development.md)"},
        seeds={"type": int, "default": 1},
    )
    leads: list[float] = []
    header = ["network", "zeros filled", *(f"K = {k}" for k in KS)]
    title = "The search's log-likelihood minus that of five random starts, for the worst seed"
    print_table(title, header, rows(args.data, args.seeds, leads))
    sys.exit(int(min(leads) < -ROUNDING))


if __name__ == "__main__":
    main()
