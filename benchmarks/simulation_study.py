"""The paper's simulation study: its protocol, our default and its three competitors."""

import json
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans

import mdsbm_jax as mdsbm
from benchmarks import peer
from benchmarks.common import begin, print_table
from benchmarks.networks import ari, cross_table
from mdsbm_jax import kernels
from mdsbm_jax.models.paper.fitting import estimators

PUBLISHED = json.loads(Path(__file__).with_name("published.json").read_text())

Scores = dict[str, list[float]]  # one value for each network, by what was measured


def run_scenario(number: int, seeds: range) -> Scores:
    scenario, scores = mdsbm.datasets.scenario(number), defaultdict(list)
    k, ks = scenario.connectivity.shape[1], range(1, PUBLISHED[str(number)]["largest_k"] + 1)
    networks, truths = zip(*(mdsbm.simulate(*scenario, seed=seed) for seed in seeds), strict=True)
    models = ("any", "all", "layers") if peer.version() else ()
    with ThreadPoolExecutor(1) as background:
        weights = [net.weights for net in networks]
        binary = {model: background.submit(peer.fit, model, k, weights) for model in models}
        for net, truth in zip(networks, truths, strict=True):
            (paper, unmatched), default = papers_protocol(net, ks), mdsbm.select(net, ks)
            for name, fit, selection in (
                ("paper", paper.fits[k], paper),
                ("default", mdsbm.fit(net, k), default),
            ):
                scores[f"ari {name}"].append(ari(truth, fit.labels))
                for part, distance in distances(fit, truth, scenario).items():
                    scores[f"{part} {name}"].append(distance)
                for criterion in ("bic", "icl"):
                    chosen = mdsbm.Selection(selection.fits, criterion).best.n_clusters
                    scores[f"{criterion} {name}"].append(chosen)
            scores["icl matched"].append(icl_from_labels(net, paper))
            scores["icl unmatched"].append(icl_from_labels(net, unmatched))
            # The paper stacks the layers into an (S n) x n matrix, whose columns are the nodes.
            columns = net.weights.reshape(-1, scenario.n).T
            labels = KMeans(k, n_init=10, random_state=0).fit_predict(columns)
            scores["ari kmeans"].append(ari(truth, labels))
    for model, results in binary.items():
        scores[f"ari {model}"] = list(map(ari, truths, (r.labels for r in results.result())))
    return scores


def papers_protocol(net: mdsbm.Multiplex, ks: range) -> tuple[mdsbm.Selection, mdsbm.Selection]:
    """Five random starts, as reported and as they would be with rows left unmatched."""
    unmatched = {}

    def both_ways(*arguments: Any) -> mdsbm.Fit:
        with patch.object(estimators, "_row_of_label", lambda z, labels: np.arange(len(z))):
            fit = estimators.hybrid_fit(*arguments)
        unmatched[fit.n_clusters] = fit
        return estimators.hybrid_fit(*arguments)

    usual = estimators.ESTIMATORS["hybrid"]
    spying = usual._replace(finish=both_ways)
    with patch.dict(estimators.ESTIMATORS, hybrid=spying):
        return mdsbm.select(net, ks, init="random"), mdsbm.Selection(unmatched, "icl")


def distances(fit: mdsbm.Fit, truth: np.ndarray, scenario: tuple) -> dict[str, float]:
    """The Frobenius distances of P and A, averaged over layers, with clusters matched to truth."""
    overlap = np.zeros((fit.n_clusters, fit.n_clusters))
    table = cross_table(truth, fit.labels)
    overlap[: table.shape[0], : table.shape[1]] = table
    order = linear_sum_assignment(overlap, maximize=True)[1]
    return {
        name: np.linalg.norm(found[:, order][:, :, order] - true, axis=(1, 2)).mean()
        for name, found, true in zip(
            "PA", (fit.connectivity, fit.concentration), scenario[1:], strict=True
        )
    }


@jax.jit
def _with_labels(weights: jax.Array, labels: jax.Array, params: kernels.Parameters) -> jax.Array:
    k = len(params.proportions)
    stats = kernels.statistics(kernels.prepare(weights), labels, k)
    return kernels.complete_log_likelihood(params, stats, jax.nn.one_hot(labels, k))


def icl_from_labels(net: mdsbm.Multiplex, selection: mdsbm.Selection) -> int:
    """The K that the ICL chooses when labels stand in for the responsibilities."""

    def icl(fit: mdsbm.Fit) -> float:
        params = kernels.Parameters(fit.proportions, fit.connectivity, fit.concentration)
        with jax.enable_x64(True):
            complete = float(_with_labels(net.weights, fit.labels, params))
        return fit.icl - fit.complete_log_likelihood + complete

    return max(selection.fits.values(), key=icl).n_clusters


def spread(values: list[float]) -> str:
    return f"{np.mean(values):.3f} ({np.std(values, ddof=1):.3f})" if values else "-"


def quoted(number: int, table: str, column: str) -> str:
    return "{:.3f} ({:.3f})".format(*PUBLISHED[str(number)][table][column])


def frobenius(study: dict[int, Scores], part: str) -> Iterator[list[object]]:
    for number, scores in study.items():
        paper, default = scores[f"{part} paper"], scores[f"{part} default"]
        ratio = np.mean(default) / PUBLISHED[str(number)]["frobenius"][part][0]
        published = quoted(number, "frobenius", part)
        yield [number, published, spread(paper), spread(default), f"{ratio:.2f}"]


def choices(study: dict[int, Scores], criterion: str, columns: list[str]) -> Iterator[list[object]]:
    right = np.zeros(len(columns) + 1, int)
    for number, scores in study.items():
        k = mdsbm.datasets.scenario(number).connectivity.shape[1]
        published = PUBLISHED[str(number)]["chosen_k"][criterion]
        tallies = [Counter({int(key): times for key, times in published.items()})]
        tallies += [Counter(scores[f"{criterion} {column}"]) for column in columns]
        right += [tally[k] for tally in tallies]
        yield [number, k, *(" ".join(f"{c}×{t[c]}" for c in sorted(t)) for t in tallies)]
    yield ["right", "", *right]


def print_study(study: dict[int, Scores]) -> None:
    ours = ["published", "paper's protocol", "default"]
    print_table(
        "ARI at the true K: mean (standard deviation)",
        ["scenario", *ours],
        (
            [i, quoted(i, "ari", "multi_dirsbm"), spread(s["ari paper"]), spread(s["ari default"])]
            for i, s in study.items()
        ),
    )
    rivals = {
        "kmeans": {"kmeans": "k-means"},
        "binary_sbm": {"any": "SBM, edge in any layer", "all": "SBM, edge in all layers"},
        "multiplex_sbm": {"layers": "multiplex SBM"},
    }
    rows = {number: [number] for number in study}
    for theirs, versions in rivals.items():
        for number, scores in study.items():
            rows[number] += [spread(scores[f"ari {version}"]) for version in versions]
            rows[number].append(quoted(number, "ari", theirs))
    names = [name for versions in rivals.values() for name in (*versions.values(), "published")]
    print_table("ARI of the competitors", ["scenario", *names], rows.values())
    for part in "PA":
        header = ["scenario", *ours, "default / published"]
        print_table(f"Frobenius distance of {part}", header, frobenius(study, part))
    header, columns = ["scenario", "true K", *ours], ["paper", "default"]
    print_table("K chosen by the BIC (K×networks)", header, choices(study, "bic", columns))
    print_table(
        "K chosen by the ICL (K×networks)",
        [*header, "labels, rows matched", "labels, rows unmatched"],
        choices(study, "icl", [*columns, "matched", "unmatched"]),
    )


def main() -> None:
    args = begin(
        __doc__,
        networks={"type": int, "default": 20, "help": "in each scenario"},
        first_seed={"type": int, "default": 0},
    )
    print(peer.describe(), flush=True)
    start, study = time.perf_counter(), {}
    for number in range(1, 9):
        first = 1000 * number + args.first_seed
        study[number] = run_scenario(number, range(first, first + args.networks))
    print_study(study)
    print(f"\nThe study took {(time.perf_counter() - start) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
