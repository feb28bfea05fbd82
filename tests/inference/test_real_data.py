import pandas as pd
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.datasets.fao import published_labels
from mdsbm_jax.models.sized.fitting import estimators

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fao(data_dir):
    return mdsbm.datasets.fao_trade(data_dir / "fao")


def test_erasmus_with_one_cluster(erasmus):
    weights, values = erasmus
    fit, want = mdsbm.fit(weights, 1, fill_zeros=0.001), values["one_cluster"]
    assert fit.concentration.item() == pytest.approx(want["alpha"], abs=1e-6)
    assert fit.log_likelihood == pytest.approx(want["log_likelihood"], abs=1e-5)
    assert fit.icl == pytest.approx(want["icl"], abs=1e-5)


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
@pytest.mark.parametrize("seed", range(3))
def test_erasmus_reaches_the_authors_fits(erasmus, seed):
    weights, values = erasmus
    fits = mdsbm.select(weights, range(1, 7), fill_zeros=0.001, seed=seed).fits
    for stored in values["stored_fits"]:
        alone = mdsbm.fit(weights, stored["K"], fill_zeros=0.001, seed=seed)
        for fit in (fits[stored["K"]], alone):
            assert fit.log_likelihood >= stored["hybrid_log_likelihood"] - 1


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
@pytest.mark.parametrize("name", ["erasmus", "fao", "ukfaculty"])
def test_the_search_is_never_below_the_papers_starts(fao, data_dir, name):
    """Those are run to their fixed points, as the search is. `benchmarks.protocol` has more."""
    files = {"erasmus": "erasmus/erasmus.csv", "ukfaculty": "grouped/ukfaculty/edges.csv.gz"}
    net = mdsbm.read(data_dir / files[name]) if name in files else fao
    fill_zeros = None if name == "fao" else 0.001
    ours, theirs = (
        mdsbm.select(net, range(2, 8), fill_zeros=fill_zeros, **options).fits
        for options in ({}, {"init": "random", "tol": 1e-10})
    )
    assert all(ours[k].log_likelihood >= theirs[k].log_likelihood - 0.05 for k in theirs)


def test_published_fao_partition(fao):
    with pytest.warns(mdsbm.MdsbmWarning, match="by size.*--size-corrected"):
        fit = mdsbm.fit(fao, 5, init=published_labels(), max_iter=0)
    assert fit.bic == pytest.approx(37_417.0, abs=0.05)


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
def test_every_seed_isolates_the_rows_that_filling_makes_equal(fao):
    """Without a cluster for the country that exports nothing in one layer, a fit is 330 lower."""
    values = [mdsbm.fit(fao, 6, fill_zeros=0.001, seed=seed).log_likelihood for seed in range(3)]
    assert min(values) > 225_300


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
def test_search_on_fao(fao):
    """The best known BIC is 38,159, and the paper's random starts end below 38,110."""
    assert min(mdsbm.fit(fao, 5, seed=seed).bic for seed in range(3)) >= 38_150
    assert mdsbm.fit(fao, 5, objective="complete").icl >= 37_200


@pytest.mark.filterwarnings("ignore:Check the weight")  # of a tiny sale, in the year of a move
def test_the_arms_trade_shows_the_cold_war(data_dir):
    net = mdsbm.read(data_dir / "periods/sipri_arms/edges.csv.gz", time="time")
    history = mdsbm.track(net, 4)
    cluster = history.to_frame().set_index(["period", "node"])["cluster"]
    assert cluster["1980", "Poland"] == cluster["1980", "Soviet Union"] != cluster["1980", "Italy"]
    assert cluster["2015", "Poland"] != cluster["1980", "Poland"]
    assert history.moves_frame()["probability"].min() > 0.01


def test_more_passes_do_not_lose_ground_under_a_steep_decay(data_dir, monkeypatch):
    """Sizes that drift upwards run into their prior, which costs thousands of nats."""
    folder = data_dir / "grouped/us_county_migration"
    net = mdsbm.read(folder / "edges.csv.gz", node_table=folder / "nodes.csv")
    states = pd.read_csv(folder / "groups.csv", dtype=str, index_col="node")["group"]
    given = {"covariates": "distance", "init": pd.factorize(states[list(net.nodes)])[0]}
    values = []
    for passes in (12, 64):
        monkeypatch.setattr(estimators, "_FIRST_PASSES", passes)
        values.append(mdsbm.fit(net, 51, max_iter=0, **given).log_likelihood)
    assert values[1] > values[0] - 1000


def test_clusters_in_doubt_do_not_inflate_the_chances_beyond_distance(data_dir):
    folder = data_dir / "grouped/us_airports"
    net = mdsbm.read(folder / "edges.csv.gz", node_table=folder / "nodes.csv")
    fit = mdsbm.fit(net, 9, covariates="distance")
    pairs = [(source, target) for source in net.nodes for target in net.nodes if source != target]
    assert fit.predict(pairs)["probability"].sum() == pytest.approx(net.n_edges, rel=0.1)


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
@pytest.mark.parametrize("seed", range(2))
def test_london_reaches_the_authors_fits(data_dir, seed):
    net = mdsbm.read(data_dir / "london_bikes/edges.csv.gz")
    stored = 26_899.34, 27_652.28, 27_945.72, 28_297.25, 28_483.94, 28_637.49, 28_776.86
    fits = mdsbm.select(net, range(2, 9), fill_zeros=0.001, seed=seed).fits
    assert all(fits[k].log_likelihood >= value - 5 for k, value in enumerate(stored, 2))
