"""Totals and subtotals are found by arithmetic, and real nodes are never taken for them."""

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import MdsbmWarning, read

pytestmark = pytest.mark.filterwarnings("ignore:.*(but no|No name is under)")


def flows(n, seed=0, density=0.8, scale=1000):
    """Whole numbers with the uneven sizes of real flows, and no diagonal."""
    rng = np.random.default_rng(seed)
    sizes = np.outer(*rng.lognormal(0, 1, (2, n)))
    weights = np.ceil(scale * sizes * rng.lognormal(0, 1, (n, n))) * (rng.random((n, n)) < density)
    names = [f"c{i}" for i in range(n)]
    return pd.DataFrame(weights * (1 - np.eye(n)), names, names)


def with_sums(frame, groups, rows=True):
    frame = frame.assign(**{name: frame[parts].sum(axis=1) for name, parts in groups.items()})
    if rows:
        sums = pd.DataFrame({name: frame.loc[parts].sum() for name, parts in groups.items()})
        frame = pd.concat([frame, sums.T])
    return frame


def long(frame, seed=0):
    table = frame.rename_axis(index="from", columns="to").stack().rename("value").reset_index()
    return table[table["value"] > 0].sample(frac=1, random_state=seed, ignore_index=True)


def assert_only(net, frame):
    assert set(net.nodes) == set(frame.index)
    assert np.array_equal(net.keep(list(frame.index)).weights[0], frame)


@pytest.mark.parametrize("shape", [long, lambda frame: frame])
@pytest.mark.parametrize("rows", [False, True])
def test_nested_and_crossing_groups_in_any_order(shape, rows):
    frame = flows(60)
    names = list(frame.index)
    groups = {"900": names, "903": names[:25], "910": names[:9], "911": names[9:25]}
    groups |= {"935": names[25:], "1503": names[::3], "927": names[58:], "X": names}
    net = read(shape(with_sums(frame, groups, rows)))
    assert_only(net, frame)
    assert not net.warnings


@pytest.mark.parametrize(
    "rounded",
    [lambda x: np.round(x / 1000), lambda x: float(f"{x:.3g}"), lambda x: round(x / 7, 1)],
)
def test_totals_that_were_rounded_apart_from_their_parts(rounded):
    frame = flows(20, scale=50_000)
    groups = {"W00": list(frame.index), "EUR": list(frame.index[3:11])}
    assert_only(read(long(with_sums(frame, groups, rows=False).map(rounded))), frame.map(rounded))


def test_a_region_among_more_partners_than_there_are_reporters():
    frame = flows(80).iloc[:40]
    table = long(with_sums(frame, {"Z": list(frame.columns[2::7])}, rows=False))
    assert set(read(table).nodes) == set(frame.columns)


def test_one_reporter_whose_total_is_described_in_another_column():
    table = pd.DataFrame({"from": 4, "to": [0, 8, 12], "value": [3, 1, 2], "item": "TOTAL"})
    assert "0" in read(table).nodes
    assert "0" not in read(table.assign(partner=["World", "Albania", "Algeria"])).nodes


def test_totals_whose_parts_depend_on_the_row():
    """As in migration between counties: all, within the state, and from other states."""
    frame = flows(40)
    same = np.equal.outer(*[np.arange(40) // 10] * 2)
    sums = {"97-1": (frame * same).sum(axis=1), "97-3": (frame * ~same).sum(axis=1)}
    stayers = frame + np.diag(np.arange(40) + 10.0**6)
    table = long(stayers.assign(**sums, **{"97-0": frame.sum(axis=1)}))
    assert_only(read(table), frame)


def test_a_total_with_some_parts_suppressed_is_likely():
    frame = flows(30)
    table = with_sums(frame, {"W00": list(frame.index)}, rows=False).drop(columns=["c3", "c4"])
    with pytest.warns(MdsbmWarning, match=r"'W00' was kept.*--drop-nodes W00"):
        assert "W00" in read(long(table)).nodes
    assert not read(long(table), drop_nodes="W00").warnings


def test_a_total_can_be_kept_or_renamed_and_dropped():
    frame = flows(8)
    table = long(with_sums(frame, {"W00": list(frame.index)}, rows=False))
    assert read(table, keep_nodes=["c1", "c2", "W00"]).nodes == ("c1", "c2", "W00")
    assert_only(read(table, merge_nodes={"W00": "World"}, drop_nodes="World"), frame)
    assert_only(read(table, node_labels={name: name for name in table["to"]}), frame)


def test_repeated_subtotals_in_a_matrix(save):
    frame = flows(8)
    names = list(frame.index)
    table = with_sums(frame, {"x": names[:4], "y": names[4:]})
    order = [*names[:4], "x", *names[4:], "y"]
    table = table.loc[order, order].rename(index={"x": "Region", "y": "Region"})
    assert_only(read(save(table.rename(columns={"x": "Region", "y": "Region"}).to_csv())), frame)


@pytest.mark.parametrize(
    "rows",
    [
        "a,b,1\na,c,2\na,d,3\nb,a,4\nb,c,5\nb,d,9\n",
        "a,b,1\nb,a,2\na,All Saints,3\n",
        "a,b,1\na,c,1\na,d,2\nb,a,1\nb,c,1\nb,d,2\nc,a,1\nc,b,1\nc,d,2\n",
        "".join(f"n{i},hub,7\nn{i},n{(i + 1) % 30},7\n" for i in range(30)),
    ],
)
def test_a_small_or_repeated_coincidence_drops_nothing(rows, save):
    names = {name for row in rows.splitlines() for name in row.split(",")[:2]}
    assert set(read(save("from,to,value\n" + rows)).nodes) == names


def test_products_of_sizes_are_no_sums():
    sizes = np.arange(1.0, 13)
    assert len(read(long(pd.DataFrame(np.outer(sizes + 20, sizes)))).nodes) == 12


def test_a_node_that_has_flows_of_its_own_is_at_most_doubted():
    frame = flows(6, density=1, scale=20)
    frame["c5"] = frame.iloc[:, :5].sum(axis=1) * (frame.index != "c5")
    with pytest.warns(MdsbmWarning, match="'c5' was kept"):
        assert_only(read(long(frame)), frame)


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
def test_random_tables_lose_no_node():
    rng, doubted = np.random.default_rng(1), 0
    for seed in range(150):
        n = int(rng.integers(3, 12))
        frame = flows(n, seed, rng.uniform(0.5, 1), 10 ** rng.uniform(-0.5, 2))
        frame.iloc[0, 1], frame.iloc[-1] = 1, 0
        net = read(frame)
        assert len(net.nodes) == n
        doubted += bool(net.warnings)
    assert doubted <= 1


def test_subtotals_that_cannot_be_found_show_in_the_total():
    frame = flows(30)
    table = with_sums(frame, {"World": list(frame.index), "Z": list(frame.index[:20])}, rows=False)
    table["Z"] = np.round(table["Z"] * np.linspace(0.8, 0.95, 30))
    with pytest.warns(MdsbmWarning, match="times the total 'World'.*largest are 'Z'"):
        read(long(table))
    assert_only(read(long(table), drop_nodes="Z"), frame)
