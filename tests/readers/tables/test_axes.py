"""The nodes of a matrix are the names on both axes, unless the axes are different sets of nodes."""

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import InputError, MdsbmWarning, read

NAMES = ["Arland", "New Borvia", "Celmar", "St. Dunesk", "Elvora"]
FLOWS = np.random.default_rng(0).integers(100, 9000, (5, 5)) * (1 - np.eye(5, dtype=int))


def frame(rows="{}", columns="{}"):
    return pd.DataFrame(FLOWS, map(rows.format, NAMES), map(columns.format, NAMES))


def assert_flows(net, flows=FLOWS):
    assert set(net.nodes) == set(NAMES)
    assert np.array_equal(net.keep(NAMES).weights[0], flows)


@pytest.mark.parametrize(
    ("rows", "columns", "flows"),
    [
        ("From {}", "To {}", FLOWS),
        ("to_{}", "from_{}", FLOWS.T),
        ("{} (destination)", "{} (origin)", FLOWS.T),
        ("{}", "Residence 1 year ago: {}", FLOWS.T),
        ("{}", "Estimate!!{}!!Persons", FLOWS),
        ("{}, place of origin 6", "{}, place of destination", FLOWS),
    ],
)
def test_an_affix_that_an_axis_shares(rows, columns, flows, save):
    assert_flows(read(save(frame(rows, columns).to_csv())), flows)
    assert_flows(read(frame(rows, columns)), flows)


@pytest.mark.parametrize("mark", ["2", " 12", "²", " (a)", "[3]", " 1/", " 1, 2", "†"])
def test_footnote_marks(mark, save):
    marked = frame().rename(index={"Celmar": "Celmar" + mark}, columns={"Arland": "Arland" + mark})
    assert_flows(read(save(marked.to_csv())))


@pytest.mark.parametrize("gap", ["\xa0", "\n"])
def test_an_affix_with_other_spacing_in_one_label(gap, save):
    table = frame("{} of origin", "{} of destination")
    assert_flows(read(save(table.to_csv().replace("Celmar of origin", f'"Celmar{gap}of origin"'))))


def test_a_caption_over_a_matrix_whose_names_are_on_the_right(save):
    table = frame().assign(Destination=NAMES)
    assert_flows(read(save("Origin,,,,,\n" + table.to_csv(index=False))), FLOWS.T)


def test_footnotes_show_that_a_matrix_is_not_cut_short(save):
    text = frame().assign(Abroad=[7, 1, 8, 2, 8]).to_csv()
    with pytest.warns(MdsbmWarning, match="Left out 'Abroad'"):
        assert_flows(read(save(text + "Source: a survey\n")))
    with pytest.raises(InputError, match=r"truncated.*--drop-nodes Abroad"):
        read(save(text))
    assert_flows(read(save(text), drop_nodes="Abroad"))


@pytest.mark.filterwarnings("ignore:.*but no")
@pytest.mark.parametrize("labels", [("Plant {}", "Market {}"), ("Zone 1{}", "Zone 2{}")])
def test_numbered_nodes_of_two_kinds_stay_apart(labels, save):
    path = save(pd.DataFrame(FLOWS, *(map(label.format, range(5)) for label in labels)).to_csv())
    with pytest.raises(InputError, match="--layout matrix"):
        read(path)
    assert len(read(path, layout="matrix").nodes) == 10


def test_numbered_nodes_with_their_roles(save):
    table = pd.DataFrame(FLOWS, *([f"{role} {i}" for i in range(5)] for role in ("from", "to")))
    assert np.array_equal(read(save(table.to_csv())).weights[0], FLOWS)


def published():
    table = frame().assign(Abroad=[7, 1, 8, 2, 8], Change=-3)
    table.insert(0, "Area", [31, 41, 59, 26, 53])
    table.loc["Births"] = 5
    return "Table 1. Moves\n" + table.to_csv()


def test_names_on_one_axis_fall_away_with_a_warning(save, inspect):
    found = inspect(save(published()))
    assert found["size"] == (5, 20, FLOWS.sum())
    assert "Left out 'Births'" in found["warnings"][0]
    assert "Left out 'Area', 'Abroad', 'Change'" in found["warnings"][1]


def with_totals(table):
    table = table.assign(Total=table.sum(axis=1))
    return pd.concat([table, table.sum().to_frame("Total").T])


def test_names_beyond_the_totals_fall_away_with_a_note(save):
    net = read(save(with_totals(frame()).assign(Area=[31, 41, 59, 26, 53, 58]).to_csv()))
    assert_flows(net)
    assert "Left out 'Area'" in str(net)


@pytest.mark.parametrize("title", ["", "Moves\n"])
@pytest.mark.parametrize("totals", [False, True])
@pytest.mark.parametrize("axis", ["index", "columns"])
@pytest.mark.parametrize("name", NAMES[:4])
def test_a_node_on_one_axis_never_vanishes_in_silence(name, axis, totals, title, save, inspect):
    table = frame().drop(**{axis: name})
    path = save(title + (with_totals(table) if totals else table).to_csv())
    found, whole = inspect(path), table.to_numpy().sum()
    assert repr(name) in found["warnings"][0]
    assert (found["total_weight"] == whole) == (not title)
    assert inspect(path, "--layout matrix")["total_weight"] == whole


@pytest.mark.filterwarnings("ignore:.*but no")
def test_and_can_be_kept(save):
    path = save(published())
    assert read(path, keep_nodes=[*NAMES, "Abroad"]).weights.sum() == FLOWS.sum() + 26
    assert read(path, merge_nodes={"Abroad": "Celmar"}).weights.sum() == FLOWS.sum() + 26 - 8
    assert len(read(path, layout="matrix", drop_negative=True).nodes) == 9


def test_one_that_stands_amid_the_nodes_is_left_out_with_a_warning(save):
    with pytest.warns(MdsbmWarning, match="Left out 'Celmar'.*--layout matrix"):
        assert len(read(save("Moves\n" + frame().drop(index="Celmar").to_csv())).nodes) == 4


def test_a_row_and_a_column_in_one_place_may_be_one_node(save):
    path = save("Moves\n" + frame().rename(index={"Elvora": "Old Town"}).to_csv())
    with pytest.warns(MdsbmWarning, match="--merge-nodes 'Old Town=Elvora'"):
        read(path)
    assert_flows(read(path, merge_nodes={"Old Town": "Elvora"}))


@pytest.mark.parametrize("silent", NAMES)
def test_a_cross_tabulation_keeps_a_node_that_only_sends(silent, save):
    table = frame().sort_index().sort_index(axis=1).drop(columns=silent)
    for source in (save(table.to_csv()), table.rename_axis(index="from", columns="to")):
        with pytest.warns(MdsbmWarning, match="a row but no column"):
            assert read(source).weights.sum() == table.to_numpy().sum()


def test_a_row_of_codes_above_the_names(save):
    assert_flows(read(save("Code,11,12,13,14,15\n" + frame().to_csv())))


def test_a_row_without_a_name_is_reported(save):
    with pytest.warns(MdsbmWarning, match="line 7: The row has numbers but no name"):
        assert_flows(read(save(frame().to_csv() + ",1,2,3,4,5\n")))


@pytest.mark.parametrize("code", ["NO", "SE", "ID"])
def test_a_code_that_is_also_a_usual_heading_is_a_node(code, save):
    codes = ["AT", code, "BE", "DE", "FR"]
    table = pd.DataFrame(FLOWS, codes, codes).drop(index=code)
    with pytest.warns(MdsbmWarning, match=f"a column but no row for '{code}'"):
        assert read(save(table.to_csv())).weights.sum() == table.to_numpy().sum()


def test_names_that_end_in_different_numbers_are_two_nodes(save):
    table = frame().rename(index={"Celmar": "Paris 11"}, columns={"Celmar": "Paris 12"})
    with pytest.warns(MdsbmWarning, match="'Paris 11', 'Paris 12'"):
        assert len(read(save(table.to_csv())).nodes) == 6


def test_affixes_that_name_no_roles_may_tell_nodes_apart(save, inspect):
    path = save(frame("Men of {}", "Women in {}").to_csv())
    assert "--layout matrix" in inspect(path)["warnings"][0]
    assert inspect(path, "--layout matrix")["size"] == (10, 20, FLOWS.sum())


def test_headings_that_are_blank_on_both_axes(save):
    order = ["North", *NAMES[:2], "South", *NAMES[2:]]
    table = frame().reindex(index=order, columns=order)
    assert_flows(read(save(table.to_csv())))
    with pytest.warns(MdsbmWarning, match="--drop-nodes North --drop-nodes South"):
        assert len(read(save(table.where(table > 4000).to_csv())).nodes) == 7
    assert len(read(save(table.drop(index="South", columns="South").to_csv())).nodes) == 6


@pytest.mark.parametrize("flipped", [False, True])
def test_the_direction_of_a_saved_frame_with_groups(flipped, save):
    rows, columns = (
        pd.MultiIndex.from_arrays([list("NNSSS"), NAMES], names=["region", role])
        for role in ("origin", "destination")
    )
    table = pd.DataFrame(FLOWS, rows, columns)
    assert_flows(read(save((table.T if flipped else table).to_csv())))


def test_a_cross_tabulation_with_a_title_keeps_a_name_that_is_sorted_in(save):
    table = frame().sort_index().sort_index(axis=1).drop(columns="Elvora")
    with pytest.warns(MdsbmWarning, match="has a row but no column for 'Elvora'"):
        assert read(save("Moves\n" + table.to_csv())).weights.sum() == table.to_numpy().sum()
