"""The habits of statistical offices: words around a matrix, headings, marks, keys and dates."""

import re

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import InputError, MdsbmWarning, read

NAMES = ["Arland", "Borvia", "Celmar", "Dunesk", "Elvora"]
FLOWS = np.random.default_rng(0).integers(100, 9000, (5, 5)) * (1 - np.eye(5, dtype=int))


def lines(*rows):
    """CSV as a spreadsheet saves it, with every row as wide as the widest."""
    width = max(map(len, rows))
    rows = [[*row, *[""] * (width - len(row))] for row in rows]
    return pd.DataFrame(rows, dtype=object).to_csv(header=False, index=False)


def matrix(corner="", *above):
    return lines(
        *above, [corner, *NAMES], *([n, *row] for n, row in zip(NAMES, FLOWS, strict=True))
    )


@pytest.mark.parametrize(
    ("corner", "above", "columns_send", "warns"),
    [
        ("Destination \\ Origin", [], True, False),
        ("to/from", [], True, False),
        ("To ↓ From →", [], True, False),
        ("Sending country (across) - Receiving country (down)", [], True, False),
        ("", [["Rows: destination; columns: origin"]], True, False),
        ("", [["Destination", "Origin"]], True, False),
        ("Current residence", [["", "Residence 1 year ago"]], True, False),
        ("", [["", "", "Country of origin"]], True, True),
        ("Destination", [], False, True),
        ("Origin", [["", "Exporter"]], False, True),
        ("Area \\ Origin", [], True, True),
        ("Prey \\ Predator", [], False, True),
        ("Ego", [["", "Alter"]], False, True),
        ("Origin \\ Destination", [], False, False),
        ("Origin -> Destination", [], False, False),
        ("Destination country (across) - Source country (down)", [], False, False),
        ("", [["Origin", "Destination"]], False, False),
        ("", [["Moves by destination and origin"], ["", "Source: a survey"]], False, False),
        ("", [["", "Trade from 2010"]], False, False),
    ],
)
def test_direction_follows_the_words(corner, above, columns_send, warns, save, inspect):
    path = save(matrix(corner, *above))
    found = inspect(path)
    assert ("whose columns send" in found["notes"][0]) == columns_send
    assert len(found["warnings"]) == warns
    for flag, side in (("--columns-send", "columns"), ("--rows-send", "rows")):
        told = inspect(path, flag)
        assert f"whose {side} send" in told["notes"][0]
        assert not told["warnings"]


def test_estimates_and_margins_with_the_headings_repeated(save):
    def pairs(values):
        return [
            cell for value in values for cell in (value or "N/A", value and f"+/- {value // 9}")
        ]

    def row(name, values):
        cells = pairs([10**6 + sum(values), sum(values), *values])
        return [name, *cells[:8], name, *cells[8:]]

    head = [
        ["Current residence in", "Population", "", "Different place 1 year ago"],
        [
            "",
            "",
            "",
            "Total",
            "",
            "Arland",
            "",
            "Borvia",
            "",
            "",
            "Celmar",
            "",
            "Dunesk",
            "",
            "Elvora",
            "",
        ],
        ["", *["Estimate", "MOE"] * 4, "", *["Estimate", "MOE"] * 3],
    ]
    body = [row(name, values) for name, values in zip(NAMES, FLOWS.T.tolist(), strict=True)]
    everywhere = row("Whole country2", FLOWS.sum(axis=1).tolist())
    text = lines(
        ["Table 1. Moves"], *head, everywhere, *body[:3], *head, *body[3:], ["Source: a survey"]
    )
    net = read(save(text))
    assert (net.nodes, net.weights[0].tolist()) == (tuple(NAMES), FLOWS.tolist())


def test_a_choice_among_the_columns_of_each_node(save, inspect):
    body = [[n, *np.outer(row, [1, 2]).ravel()] for n, row in zip(NAMES, FLOWS, strict=True)]
    path = save(lines(["", *np.repeat(NAMES, 2)], ["", *["Men", "Women"] * 5], *body))
    assert "(--weight Men)" in inspect(path)["error"]
    assert np.array_equal(read(path, weight="women").weights[0], 2 * FLOWS)


def test_years_down_a_matrix_with_codes_and_headings(save):
    rows = [["Order", "Year", "Area of destination", "Code", "Area of origin"]]
    rows += [["", "", "", "", "Total", "Other", *NAMES]]
    for year, flows in ((2010, FLOWS.T), (2020, 2 * FLOWS.T)):
        flows = np.column_stack([flows.sum(axis=1) + 7, np.full(5, 7), flows])
        rows += [[1, year, "WORLD", 900, *flows.sum(axis=0)], [2, year, "Regions", "", *[".."] * 7]]
        rows += [[3 + i, year, name, 4 * i, *flows[i]] for i, name in enumerate(NAMES)]
    path = save(lines(*rows))
    with pytest.raises(InputError, match=r"repeats the name.*--layer"):
        read(path)
    net = read(path, layer="Year", drop_nodes="Other")
    assert (net.layers, net.weights.tolist()) == (
        ("2010", "2020"),
        [FLOWS.tolist(), (2 * FLOWS).tolist()],
    )
    with pytest.warns(MdsbmWarning, match="a column but no row for 'Other'"):
        net = read(path, where="Year=2020", layout="matrix")
    assert net.weights.sum() == 2 * FLOWS.sum() + 35
    with pytest.warns(MdsbmWarning, match="Left out 'Other'"):
        assert read(path, where="Year=2020").weights.sum() == 2 * FLOWS.sum()


def test_code_columns_of_a_matrix_are_no_nodes(save):
    body = [[name, 100 + i, *FLOWS[i], 1] for i, name in enumerate(NAMES)]
    net = read(save(lines(["Country", "M49 code", *NAMES, "Footnote"], *body)))
    assert np.array_equal(net.weights[0], FLOWS)


def test_stations_with_numbers_for_names_and_margins_of_averages(save):
    names, flows = ["RM", "12", "19", "EN", "24"], FLOWS / 21
    flows = np.column_stack([flows, flows.sum(axis=1)])
    flows = np.vstack([flows, flows.sum(axis=0)]).round(2)
    body = [[name, *row] for name, row in zip([*names, "Entries"], flows, strict=True)]
    net = read(
        save(
            lines(
                ["Exit stations", "Entry stations->", "", "WEEKDAY"], ["", *names, "Exits"], *body
            )
        )
    )
    assert np.array_equal(net.keep(names).weights[0], flows[:5, :5].T)


BAD = "from,to,value,year\na,b,1,2020\nb,a,2,2020\na,c,-5,2020\nb,a,x,2021\n"


@pytest.mark.parametrize(
    "options",
    [
        {"keep_nodes": iter("ab"), "where": "year=2020"},
        {"drop_nodes": "c", "layer": "year", "keep_layers": "2020"},
        {"top": 2, "where": "year<2021"},
        {"na_values": ["X", -5.0]},
        {"na_values": "x,-5"},
        {"where": ["year=2020", "value>0"]},
    ],
)
def test_cells_that_are_not_kept_do_not_block(options, save):
    assert read(save(BAD), **options).weights.sum() == 3


@pytest.mark.parametrize("options", [{"drop_nodes": "c"}, {"top": 2}, {"merge_nodes": {"c": "b"}}])
def test_a_bad_cell_that_is_kept_does(options, save):
    with pytest.raises(InputError, match=r"line [45].*--na-values"):
        read(save(BAD), **options)


@pytest.mark.parametrize("cell", ["12 m", "12 kg", "12 t", "12e"])
def test_a_unit_is_no_flag(cell, save):
    with pytest.raises(InputError, match="not a number"):
        read(save(f"from,to,value\na,b,1\nb,a,{cell}\n"))


def test_keys_of_several_columns(save, edges):
    path = save("s1,c1,s2,c2,n\n1,11,11,1,5\n11,1,1,11,7\n1,11,99,,2\n")
    expected = {("1 / 11", "11 / 1"): 5, ("11 / 1", "1 / 11"): 7, ("1 / 11", "99 /"): 2}
    for source, target in ((["s1", "c1"], ["s2", "c2"]), ("s1,c1", "s2,c2"), ([1, 2], "3:4")):
        assert edges(read(path, source=source, target=target, weight="n")) == expected
    with pytest.raises(InputError, match="as many each"):
        read(path, source=["s1", "c1"], target="s2", weight="n")


DAYS = pd.to_datetime(
    ["2023-12-31 23:59", "2024-04-01 00:00", "2024-04-13 17:30", "2024-05-02 08:00"]
)


@pytest.mark.parametrize(
    "form", [None, "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y", "%d %b %Y", "%m/%d/%Y %I:%M %p"]
)
def test_dates(form):
    when = DAYS.strftime(form) if form else DAYS
    frame = pd.DataFrame({"from": "a", "to": "b", "value": [1, 2, 4, 8], "when": when})
    for where, total in {
        "when>=2024-04-01": 14,
        "when<=2024-04-13": 7,
        "when>2024-04": 8,
        "when<2024": 1,
        "when=2024-04": 6,
        "when!=2023": 14,
    }.items():
        assert read(frame, where=where, layer="when").weights.sum() == total
    net = read(frame, layer="when:month")
    assert (net.layers, net.weights[:, 0, 1].tolist()) == (
        ("2023-12", "2024-04", "2024-05"),
        [1, 6, 8],
    )


@pytest.mark.parametrize("unit", ["1s", "1ms", "1ns", "1D"])
def test_dates_as_unix_times_and_as_excel_serials(unit):
    since = DAYS - pd.Timestamp("1899-12-30" if unit == "1D" else "1970-01-01")
    when = since / pd.Timedelta(unit) if unit == "1D" else since // pd.Timedelta(unit)
    frame = pd.DataFrame({"from": "a", "to": "b", "value": [1, 2, 4, 8], "when": when})
    days = read(frame, layer="when:day").layers
    assert days == ("2023-12-31", "2024-04-01", "2024-04-13", "2024-05-02")
    for where, total in {"when>=2024-04-01": 14, "when=2024-04": 6}.items():
        assert read(frame, where=where, layer="when").weights.sum() == total


def test_a_date_with_its_hour_is_no_unix_time(save):
    with pytest.raises(InputError, match="not a date"):
        read(save("from,to,when\na,b,2024043012\n"), layer="when:day")


def test_dates_that_can_be_read_in_two_ways(save):
    path = save("from,to,day\na,b,01/02/2024\nb,a,03/04/2023\n")
    with pytest.raises(InputError, match=r"line 2.*day or the month first"):
        read(path, layer="day:month")
    assert read(path, layer="day:year").layers == ("2023", "2024")


def test_summed_rows_name_only_the_columns_that_tell_them_apart(save, inspect):
    rows = [
        [source, target, flow, sex, "A", 10 + i + 3 * len(flow) + len(sex), 0.37 * (i + len(sex))]
        for i, (source, target) in enumerate(["ab", "ba", "ac"])
        for flow in ("Export", "Re-import")
        for sex in ("F", "_T")
    ]
    path = save(lines(["from", "to", "trade flow", "sex", "freq", "value", "kg"], *rows))
    (warning,) = inspect(path)["warnings"]
    assert "under 'trade flow' ('Export', 'Re-import'), 'sex' ('_T', 'F')." in warning
    followed = inspect(path, re.search(r"\((--where[^)]*)\)", warning)[1])
    assert (followed["size"], followed["warnings"]) == ((3, 3, 30 + 31 + 32), [])


def test_events_are_counted_without_a_warning():
    frame = pd.DataFrame(
        {"from": list("ab") * 15, "to": list("ba") * 15, "ride": [f"r{i}" for i in range(30)]}
    )
    assert read(frame).weights.sum() == 30


def test_binary_ids_stay_apart_and_rounded_ones_are_doubted():
    ids = [b"\xff\x01", b"\xfe\x01", b"a", b"a "]
    assert len(read(pd.DataFrame({"from": ids, "to": ids[::-1]})).nodes) == 4
    with pytest.warns(MdsbmWarning, match="long id that was rounded"):
        read(pd.DataFrame({"from": [1e17, 2e17], "to": [2e17, 1e17]}))


def test_the_names_of_a_frames_axes_give_its_direction():
    frame = pd.DataFrame(FLOWS.T, NAMES, NAMES).rename_axis(index="destination", columns="origin")
    for source in (frame, frame.T):
        assert np.array_equal(read(source).weights[0], FLOWS)
