"""Invented files in the shape of published ones give the values that were worked out for them."""

import re
from pathlib import Path

import pytest

from mdsbm_jax import MdsbmWarning, read

CASES = Path(__file__).with_name("cases")
TRADE = "--source reporterISO --target partnerISO --weight primaryValue"
COUNTIES = "--source y1_state --source y1_county --target y2_state --target y2_county --weight n1"
SDMX = "--source partner --target geo"
SECTORS = "--keep-nodes Farms,Mines,Mills,Shops"

# The file and its options: nodes, edges and total weight; layers; and the only warning.
RIGHT = {
    f"world_by_code.csv {TRADE}": ((5, 20, 202), 1, None),
    f"world_by_code.csv {TRADE} --drop-nodes W00": ((5, 20, 202), 1, None),
    "stock_by_destination.xlsx": ((16, 240, 2887), 1, None),
    "exit_entry.csv": ((5, 20, 202), 1, None),
    f"two_part_key.csv {COUNTIES}": ((4, 6, 210), 1, None),
    f"imports_and_exports.csv {TRADE}": ((5, 12, 235), 1, r"'flowDesc' \('Export', 'Import'\)\."),
    f"sdmx_with_totals.csv {SDMX} --weight OBS_VALUE": (
        (5, 20, 848),
        1,
        r"'sex' \('F', 'M', 'T'\)\.",
    ),
    f"sdmx_with_totals.csv {SDMX} --weight OBS_VALUE --layer sex": ((5, 60, 848), 3, "layer 'T'"),
    "symmetric.mtx": ((5, 12, 46), 1, None),
    "out.sym_konect": ((5, 12, 46), 1, None),
    "size_line.mtx": ((7, 6, 23), 1, None),
    "out.bip_konect": ((6, 6, 23), 1, None),
    "snap_undirected.txt": ((5, 12, 12), 1, None),
    "snap_temporal.txt": ((5, 20, 20), 1, "time.*--no-weight"),
    "snap_temporal.txt --no-weight": ((5, 20, 20), 1, None),
    "merged_weight.xlsx": ((3, 2, 13), 1, "counted once"),
    "merged_matrix.xlsx": ((3, 5, 17), 1, "counted once"),
    "long_ids.parquet": ((3, 3, 7), 1, None),
    "both_ends.mpx": ((3, 4, 20), 1, None),
    "global_first.mpx": ((2, 2, 12), 1, None),
    "extended_unweighted.edges": ((4, 8, 8), 2, "no header"),
    "layer_src_tgt_multiplex.edges": ((4, 7, 7), 2, "no header"),
    "nested.graphml": ((4, 3, 7), 1, None),
    "yed.graphml": ((2, 1, 5), 1, None),
    "some_weights.graphml": ((3, 2, 6), 1, "1 edge, each of which counts as 1"),
    "matrix_and_notes.xlsx --columns-send": ((5, 20, 202), 1, "Skipped the sheet 'Notes'"),
    f"io_dashes.csv {SECTORS}": ((4, 10, 115), 1, None),
    f"io_negative.csv {SECTORS}": ((4, 10, 115), 1, None),
    "estimate_moe.xlsx": ((5, 20, 202), 1, None),
    "suppressed.csv --na-values d --na-values -1": ((3, 3, 25), 1, None),
    "flagged_values.csv": ((3, 3, 24), 1, None),
    f"packed_first_column.tsv {SDMX} --weight 2021 --weight 2022": ((5, 36, 379), 2, None),
    f"packed_first_column.tsv {SDMX} --weight 2021:2022": ((5, 36, 379), 2, None),
    "trips.csv --source 2 --target 3 --where 'started_at>=2024-04-01'": ((3, 2, 2), 1, None),
    "trips.csv --source 2 --target 3 --layer started_at:month": ((3, 4, 4), 2, None),
    "korean_header.csv --weight 'People[명]'": ((3, 3, 24), 1, None),
    "spark_parquet": ((3, 4, 10), 1, None),
    "hash_comment.net": ((3, 3, 15), 1, None),
    "infomap_links.net": ((3, 3, 15), 1, None),
    "infomap_intra.net": ((3, 4, 17), 2, None),
    "negative_list.net": ((3, 2, 2), 1, None),
    "pattern.mtx": ((5, 6, 6), 1, None),
    "io_negative.csv": ((4, 10, 115), 1, None),
    "pre_post.csv": ((5, 20, 540), 1, None),
    "post_pre_corner.csv": ((5, 20, 540), 1, None),
    "grouped_pre_post.xlsx": ((5, 20, 540), 1, None),
    "grouped_names_twice.xlsx": ((5, 20, 540), 1, None),
    "suffixed_matrix.csv": ((5, 20, 540), 1, None),
    "suffixed_matrix.csv --layout matrix": ((5, 20, 540), 1, None),
    "misspelt_row.csv": ((6, 20, 540), 1, "--merge-nodes Elvett=Elvet"),
    "misspelt_row.csv --merge-nodes Elvett=Elvet": ((5, 20, 540), 1, None),
    "gappy_header.csv --source 2 --target 1 --weight 9": ((5, 20, 540), 1, None),
    "gappy_header.csv --source Seller --target Buyer --weight Worth": ((5, 20, 540), 1, None),
    "footnote_two_cells.xlsx": ((5, 20, 540), 1, None),
    "parts": ((5, 20, 540), 2, None),
    "parts --no-layer": ((5, 20, 540), 1, None),
    "contacts.tsv --source 2 --target 3 --no-weight": ((5, 20, 167), 1, None),
    "contacts.tsv --source 2 --target 3 --layer 1:day": ((5, 82, 167), 6, None),
    "trips_with_gps.csv --source 2 --target 3 --no-weight": ((5, 20, 167), 1, None),
    "other_months.csv --weight m3": ((5, 20, 1080), 1, None),
    "hash_names.csv": ((6, 6, 16), 1, None),
}


@pytest.mark.parametrize("case", RIGHT)
def test_the_right_network(case, inspect):
    name, _, options = case.partition(" ")
    size, n_layers, warning = RIGHT[case]
    found = inspect(CASES / name, options)
    assert "error" not in found, found
    assert (found["size"], found["n_layers"]) == (size, n_layers)
    assert not found["self_loops"] or name.startswith("io_")
    assert len(found["warnings"]) == bool(warning), found["warnings"]
    assert not warning or re.search(warning, found["warnings"][0])


@pytest.mark.filterwarnings("ignore::mdsbm_jax.MdsbmWarning")
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("stock_by_destination.xlsx", {("Arland", "Arvia"): 4}),
        ("exit_entry.csv", {("Arland", "Borvia"): 12}),
        ("estimate_moe.xlsx", {("Arland", "Borvia"): 12}),
        ("both_ends.mpx", {("a", "b"): 5, ("b", "a"): 5}),
        ("global_first.mpx", {("a", "b"): 5, ("b", "a"): 7}),
        ("nested.graphml", {("a", "b"): 5, ("b", "a"): None, ("c", "b"): 1}),
        ("yed.graphml", {("France", "Spain"): 5}),
        ("negative_list.net", {("a", "b"): 1, ("a", "c"): 1}),
        ("long_ids.parquet", {("100000000000000003", "100000000000000001"): 4}),
        ("out.bip_konect", {("left 1", "right 1"): 4}),
        ("size_line.mtx", {("2", "1"): 4}),
        ("pre_post.csv", {("Arland", "Borvia"): 17}),
        ("post_pre_corner.csv", {("Arland", "Borvia"): 17}),
        ("grouped_pre_post.xlsx", {("Arland", "Borvia"): 17}),
        ("grouped_names_twice.xlsx", {("Arland", "Borvia"): 17}),
        ("suffixed_matrix.csv", {("Arland", "Borvia"): 17}),
    ],
)
def test_the_right_edges(name, expected, edges):
    found = edges(read(CASES / name))
    assert {pair: found.get(pair) for pair in expected} == expected


def test_a_matrix_with_other_names_across(edges):
    with pytest.warns(MdsbmWarning, match="but no"):
        net = read(CASES / "io_codes_across.csv", layout="matrix")
    assert (len(net.nodes), net.n_edges, net.weights.sum()) == (10, 25, 211)
    assert "Left out 'T001'" in str(net)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("ucinet.dl", "UCINET"), ("ucinet_full.dl", "UCINET"), ("trips.tntp", "TNTP")],
)
def test_another_format_is_refused_by_its_name(name, kind, inspect):
    assert kind in inspect(CASES / name)["error"]


@pytest.mark.parametrize(
    ("case", "flag", "size"),
    [
        (f"imports_and_exports.csv {TRADE}", "--where", (5, 12, 114)),
        (f"imports_and_exports.csv {TRADE}", "--layer", (5, 24, 235)),
        (f"sdmx_with_totals.csv {SDMX} --weight OBS_VALUE", "--where", (5, 20, 424)),
        (f"sdmx_with_totals.csv {SDMX} --weight OBS_VALUE --layer sex", "--drop", (5, 40, 424)),
        ("suppressed.csv", "--na-values", (3, 3, 25)),
        ("small_negatives.csv --weight y1:y2", "--drop-negative", (5, 38, 1050)),
        ("small_negatives.csv --weight y1:y2", "--na-values", (5, 38, 1050)),
        ("contacts.tsv", "--source", (5, 20, 167)),
        ("misspelt_row.csv", "--merge-nodes", (5, 20, 540)),
        ("io_codes_across.csv", "--layout", (10, 25, 211)),
        ("snap_temporal.txt", "--source", (5, 20, 20)),
        ("layer_src_tgt_multiplex.edges", "--layer", (4, 7, 7)),
        ("extended_unweighted.edges", "--source", (4, 8, 8)),
        ("some_weights.graphml", "--no-weight", (3, 2, 2)),
    ],
)
def test_the_advice_works(case, flag, size, inspect):
    """The flags that a message gives in brackets are pasted into the command."""
    name, _, options = case.partition(" ")
    found = inspect(CASES / name, options)
    said = found.get("error") or found["warnings"][0]
    found = inspect(CASES / name, options + " " + re.search(rf"\(({flag}[^)]*)\)", said)[1])
    assert found["size"] == size
    assert not found["warnings"] or name == "io_codes_across.csv"
