"""`track` and its `History`. The networks have one size, so that they share compiled code."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.runtime.runner import Runner
from tests.checks import killed_after, same_partition
from tests.made_up_periods import YEARS, K, N, T, flows, wandering

pytestmark = pytest.mark.usefixtures("quick_compiling_throughout")


def yearly(weights, **more):
    return mdsbm.read(mdsbm.Multiplex(weights, layers=YEARS, **more), time=True)


def is_recovered(history, truth):
    """Whether the labels are the true ones, under one renumbering for all periods."""
    is_absent_alike = ((history.labels < 0) == (truth < 0)).all()
    return is_absent_alike and same_partition(history.labels.ravel(), truth.ravel())


def assert_same_history(first, second):
    np.testing.assert_array_equal(first.labels, second.labels)
    np.testing.assert_array_equal(first.responsibilities, second.responsibilities)
    assert (first.tried, repr(first)) == (second.tried, repr(second))
    for frame in ("to_frame", "moves_frame", "blocks_frame"):
        pd.testing.assert_frame_equal(*(getattr(x, frame)() for x in (first, second)))


@pytest.fixture(scope="module")
def truth():
    """Node 0 arrives, 1 leaves, 2 returns in another cluster, and 3 to 6 move."""
    labels = wandering(0)
    labels[:2, 0] = labels[4:, 1] = labels[2:4, 2] = -1
    labels[4:, 2], labels[3:, 3:6], labels[2:4, 6] = 3, 2, 0
    return labels


@pytest.fixture(scope="module")
def net(truth):
    return yearly(flows(truth))


@pytest.fixture(scope="module")
def history(net):
    return mdsbm.track(net, K)


def test_nodes_arrive_leave_return_and_move(history, truth):
    assert is_recovered(history, truth) and history.converged
    assert (history.periods, history.n_clusters) == (tuple(YEARS), K)
    np.testing.assert_allclose(history.responsibilities.sum(axis=2), truth >= 0)
    assert (np.diff(np.bincount(history.labels[truth >= 0])) <= 0).all()
    moves = history.moves_frame()
    assert list(zip(moves["node"], moves["period"], strict=True)) == [
        *[("6", "2003"), ("3", "2004"), ("4", "2004"), ("5", "2004")],
        *[("2", "2005"), ("6", "2005")],
    ]
    assert moves["probability"].between(0.9, 1).all()
    returned = moves.loc[4, ["from_cluster", "to_cluster"]].tolist()
    assert returned == history.labels[[1, 4], 2].tolist()
    assert "6 moves by 5 nodes" in " ".join(str(history).split())


def test_the_tables_are_those_of_the_labels_and_the_weights(history, net):
    members = history.to_frame()
    table = members.pivot(index="period", columns="node", values="cluster")
    np.testing.assert_array_equal(table[list(history.nodes)].fillna(-1), history.labels)
    shares = net.weights / np.maximum(net.weights.sum(axis=2, keepdims=True), 1e-300)
    blocks = history.blocks_frame()
    assert len(blocks) == T * K * K
    for row in blocks.itertuples():
        t = YEARS.index(row.period)
        senders, receivers = (history.labels[t] == k for k in (row.from_cluster, row.to_cluster))
        block = shares[t][senders][:, receivers]
        assert row.edges == np.count_nonzero(block)
        assert row.share == pytest.approx(block.sum() / shares[t][senders].sum())
        assert (row.lift > 1) == (row.from_cluster == row.to_cluster)


def test_groups_that_never_meet_are_recovered_though_a_fifth_move_each_period():
    truth = wandering(0.2)
    assert is_recovered(mdsbm.track(flows(truth, 0.8, 0), K), truth)


def test_a_cluster_splits():
    truth = wandering(0)
    truth[: T // 2] %= K - 1
    found = mdsbm.track(flows(truth), K)
    assert all(map(same_partition, found.labels, truth))
    assert found.moves_frame()["period"].tolist() == [str(T // 2)] * (N // K)


@pytest.mark.parametrize("lasts", [0, 0.7])
def test_no_history_is_invented(lasts):
    truth = wandering(0)
    found = mdsbm.track(flows(truth, 0.5, 0.1, lasts), K)
    assert same_partition(found.labels[0], truth[0]) and found.moves_frame().empty
    assert "No node changes its cluster." in " ".join(str(found).split())


def test_k_is_chosen_and_lasting_noise_gets_one_cluster(net):
    with pytest.warns(mdsbm.MdsbmWarning, match="largest tried"):
        assert mdsbm.track(net, range(1, K + 1)).n_clusters == K
    noise = mdsbm.track(flows(wandering(0), 0.19, 0.19, lasts=0.7), range(1, K + 1))
    assert noise.n_clusters == 1 and list(noise.tried) == [1, 2, 3, 4]


def test_weights_that_last_do_not_earn_each_pair_a_block():
    rng = np.random.default_rng(0)
    weights = rng.gamma(2, size=(24, 24)) * rng.gamma(20, size=(40, 24, 24)) * (1 - np.eye(24))
    assert mdsbm.track(weights, [1, 12], n_init=1).n_clusters == 1


def test_with_one_period_it_is_fit(net, tmp_path):
    one = net.keep(layers=YEARS[2:3])
    with pytest.warns(mdsbm.MdsbmWarning, match="1 isolated node"):
        found, fit = mdsbm.track(one, K), mdsbm.fit(one, K, size_corrected=True)
    present = found.labels[0] >= 0
    np.testing.assert_array_equal(found.labels[0, present], fit.labels[present])
    np.testing.assert_array_equal(found.responsibilities[0, present], fit.responsibilities[present])
    assert (found.log_likelihood, found.icl) == (fit.log_likelihood, fit.icl)
    found.save(tmp_path / "one")
    assert_same_history(found, mdsbm.load(tmp_path / "one"))


def test_unknown_pairs_are_not_taken_for_absent_edges():
    """Node 0 seems to change sides, unless its pairs with its own cluster are known to be lost."""
    truth = wandering(0)
    weights, unknown = flows(truth), np.zeros((T, N, N), bool)
    unknown[3:, 0, truth[0] == 0] = unknown[3:, truth[0] == 0, 0] = True
    weights[3:, 0, [1, 5]] = weights[3:, 9, 0] = 1
    assert mdsbm.track(weights * ~unknown, K).moves_frame()["node"].tolist() == ["0"]
    assert is_recovered(mdsbm.track(yearly(weights, unknown=unknown), K), truth)


def test_predictions_follow_a_node_that_moves(history):
    pairs = [("3", other, year) for year in ("2002", 2006) for other in ("7", "10")]
    found = history.predict([*pairs, ("1", "9", "2006")])
    np.testing.assert_array_equal(found["probability"][:4] > 0.3, [True, False, False, True])
    assert found["share"].between(0, 1).all() and found["probability"].between(0, 1).all()
    pd.testing.assert_frame_equal(found, history.predict(found[["source", "target", "period"]]))


def test_covariates_may_change_by_period(truth):
    """Treaties are drawn anew each year, and multiply the weights by e."""
    treaty = np.random.default_rng(1).random((T, N, N)) < 0.3
    year, source, target = np.indices(treaty.shape).reshape(3, -1)
    columns = {"from": source, "to": target, "year": year + 2001, "treaty": treaty.ravel() * 1}
    tables = {
        "pair_table": pd.DataFrame(columns)[source != target],
        "node_table": pd.DataFrame({"node": range(N), "side": ["a"] * (N // 2) + ["b"] * (N // 2)}),
    }
    net = mdsbm.read(yearly(flows(truth) * np.exp(treaty)), **tables)
    found = mdsbm.track(net, K, covariates=["treaty", "side:same"], n_init=1)
    assert is_recovered(found, truth)
    rows = found.coefficients_frame()
    assert rows["period"].unique().tolist() == YEARS
    expected = (rows["part"] == "weights") & (rows["covariate"] == "treaty")
    assert ((rows["estimate"] - expected).abs() < 4 * rows["error"]).all()
    assert rows["estimate"][expected].mean() == pytest.approx(1, abs=0.15)


def test_the_periods_may_have_layers_of_their_own(truth):
    """Three years of two products, whose blocks are opposite. The last year has only one."""
    own = truth[[0, 0, 3, 3, 5, 5]]
    weights = np.where(np.arange(T)[:, None, None] % 2, flows(own, 0, 0.25), flows(own, 0.7))[:-1]
    layer, source, target = np.nonzero(weights)
    columns = {"year": layer // 2, "product": np.array(["food", "fuel"])[layer % 2]}
    edges = columns | {"source": source, "target": target, "weight": weights[weights > 0]}
    found = mdsbm.track(mdsbm.read(pd.DataFrame(edges), time="year", layer="product"), K)
    assert is_recovered(found, own[::2, np.array(found.nodes, int)])
    chances = found.predict([("7", "11", "0", layer) for layer in found.layers])["probability"]
    assert found.layers == ("food", "fuel") and chances[0] > 0.3 > 0.05 > chances[1]
    with pytest.raises(mdsbm.InputError, match="Give each pair its layer"):
        found.predict([("7", "11", "0")])
    with pytest.raises(mdsbm.InputError, match="'2' has no layer 'fuel'"):
        found.predict([("7", "11", "2", "fuel")])


def test_a_history_is_saved_exactly_and_its_options_repeat_it(history, net, tmp_path):
    history.save(tmp_path / "history.mdsbm")
    loaded = mdsbm.load(tmp_path / "history.mdsbm")
    assert_same_history(history, loaded)
    pairs = [("3", "7", "2002")]
    pd.testing.assert_frame_equal(history.predict(pairs), loaded.predict(pairs))
    assert_same_history(history, mdsbm.track(net, K, **dataclasses.asdict(loaded.options)))


def test_a_history_holds_nothing_for_absent_nodes(tmp_path):
    """Nodes live for two periods each, and one period is far larger than the others."""
    rng, rows = np.random.default_rng(0), []
    for t in range(30):
        nodes = np.arange(6 * t, 6 * t + (60 if t == 9 else 12))
        chance = np.where(nodes[:, None] % 2 == nodes % 2, 0.9, 0.03) * (1 - np.eye(len(nodes)))
        rows += [(i, j, t) for i, j in nodes[np.argwhere(rng.random(chance.shape) < chance)]]
    edges = pd.DataFrame(rows, columns=["source", "target", "t"])
    net = mdsbm.read(edges.assign(weight=rng.exponential(size=len(edges))), time="t")
    history = mdsbm.track(net, 2, init=np.array(net.nodes, int) % 2)
    present = history.labels >= 0
    assert (history.labels == np.array(net.nodes, int) % 2)[present].all()
    np.testing.assert_allclose(history.responsibilities.sum(axis=2), present)
    history.save(tmp_path / "history.mdsbm")
    assert_same_history(history, mdsbm.load(tmp_path / "history.mdsbm"))
    with np.load(tmp_path / "history.mdsbm") as saved:
        assert saved["k2/responsibilities"].shape == (present.sum(), 2)


def test_a_killed_run_resumes_from_its_checkpoint(history, net, tmp_path):
    with killed_after() as steps:
        mdsbm.track(net, K)
    with killed_after(len(steps) // 2):
        mdsbm.track(net, K, checkpoint=tmp_path)
    with killed_after() as rest:
        resumed = mdsbm.track(net, K, checkpoint=tmp_path)
    assert 0 < len(rest) < len(steps)
    assert_same_history(history, resumed)
    with pytest.raises(mdsbm.InputError, match="differs in its data"):
        mdsbm.fit(net, K, size_corrected=True, checkpoint=tmp_path)


def test_ctrl_c_before_any_result_leaves_none(net, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Runner, "_map", stop)
    with pytest.raises(KeyboardInterrupt) as stopped:
        mdsbm.track(net, K)
    assert stopped.value.selection is None


@pytest.mark.parametrize(("moves", "verdict"), [(0.15, "better"), (0, "no better")])
def test_validation_says_whether_changing_labels_predict_better(moves, verdict):
    net = yearly(flows(wandering(moves)))
    found = mdsbm.cross_validate(net, K, folds=3, size_corrected=True)
    assert found.changes.predict_better == (moves > 0)
    assert f"predict {verdict} than fixed ones" in " ".join(str(found).split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"size_corrected": False}, "always uses the size-corrected model"),
        ({"n_clusters": N + 1}, "more than the network's 48 nodes"),
        ({"n_clusters": 0}, "number of clusters"),
        ({"objective": "hybrid"}, "objective"),
        ({"coupling": 1}, "Unknown option 'coupling'"),
        ({"n_clusters": K, "init": wandering(0)}, "label for each of the 48 nodes"),
    ],
)
def test_bad_arguments_are_refused(net, arguments, message):
    with pytest.raises(mdsbm.InputError, match=message):
        mdsbm.track(net, **arguments)


def test_an_unknown_period_or_node_is_refused(history):
    with pytest.raises(mdsbm.InputError, match="no period '2007'"):
        history.predict([("3", "7", 2007)])
    with pytest.raises(mdsbm.InputError, match="'Peru'"):
        history.predict([("3", "Peru", 2001)])
