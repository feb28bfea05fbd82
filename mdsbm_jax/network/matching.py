"""Matches the rows of a node table or a pair table to a network's nodes, by name."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, count, some
from mdsbm_jax.network.attributes import Attributes, Column, PairTable
from mdsbm_jax.network.change import Change
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.naming import fold, quoted
from mdsbm_jax.network.pairs import Indices, Pairs, among, renumbered
from mdsbm_jax.network.positions import placed
from mdsbm_jax.network.remarks import Remarks
from mdsbm_jax.network.roster import Key, Roster, Sheet, looked_up, plain_code

_KEYS = ("node", "nodeid", "nodename", "id", "name", "label", "nodelabel", "vertex", "code", "key")
_TIMES = ("time", "period", "year", "date", "month", "quarter", "wave", "t")
_NEAR_AMONG = 5000  # near matches in spelling are looked for among this many names


def node_table(sheets: Sequence[Sheet], roster: Roster, remarks: Remarks) -> Attributes:
    """Match a node table. Of several sheets, the one that has the most nodes is taken."""
    found = ((sheet, _node_key(sheet, roster)) for sheet in sheets)
    sheet, key = max(found, key=lambda one: (one[1].n_found, -len(one[1].codes)))
    if not key.n_found:
        raise _no_match(sheet, roster, "a column with the nodes' names")
    _require_header(sheet, key, roster)
    columns = _columns(sheet, key.columns)
    nodes = key.by_row
    for title, said in _disagreements(
        sheet, columns, nodes, lambda i: repr(key.names[key.codes[i]])
    ):
        if columns[title].categories is None:
            raise InputError(f"{said} Keep one row for each node.")
        remarks.doubt(f"{said} Such text was left out. Keep one row for each node.")
    columns = {name: one.gathered(nodes, len(roster.names)) for name, one in columns.items()}
    table = placed(columns, roster.names, sheet.origin).regrouped(roster.regrouping(key.found))
    remarks.note(
        f"Read {sheet.origin} as the node table, with the names under {_titles(sheet, key)}: "
        f"{_contents(table)}."
    )
    _report_unmatched(sheet, [key], roster, remarks)
    return table


def _node_key(sheet: Sheet, roster: Roster) -> Key:
    """Return the column that names the most nodes, unless one with a usual title comes close."""

    def merit(key: Key) -> float:
        title = fold(sheet.titles[key.columns[0]])
        if not title and key.names[0] in ("0", "1") and key.names[-1].isdigit():
            # What may be mere row numbers must fit exactly, and yields to any likely column.
            counted = [str(int(key.names[0]) + i) for i in range(len(key.names))]
            if key.names == counted:
                return 0.4 * key.n_found * (set(counted) == set(roster.as_read))
        # The values of a measure may equal some ids, but they tend to repeat.
        repeats = key.n_rows_found / max(key.n_found, 1)
        return key.n_found / max(repeats, 1) ** 0.5 * (1.25 if title in _KEYS else 1)

    best = max(roster.keys(sheet), key=merit)
    return best if merit(best) else best._replace(found=np.full(len(best.found), -1))


def graph_table(sheet: Sheet, roster: Roster, remarks: Remarks) -> Attributes:
    """Return the attributes of graphs' nodes, which the first column names. Nothing is refused."""
    key = roster.key((0,), sheet.names(0))
    columns = {
        name: column.gathered(key.by_row, len(roster.names))
        for name, column in _columns(sheet, key.columns).items()
    }
    columns = {name: one for name, one in columns.items() if _says_more(one, roster.names)}
    try:
        table = placed(columns, roster.names, sheet.origin)
    except InputError as error:
        table = Attributes(columns)
        remarks.note(f"No positions were taken from {error}")
    if columns:
        remarks.note(f"The nodes' own attributes are the node table: {_contents(table)}.")
    return table.regrouped(roster.regrouping(key.found))


def _says_more(column: Column, names: list[str]) -> bool:
    """Whether a column holds anything but the nodes' names."""
    return any(column.shown(i) != names[i] for i in np.flatnonzero(~np.isnan(column.values)))


def overlaid(under: Attributes, over: Attributes) -> Attributes:
    """Return the columns of two node tables. Where both have a column or positions, `over` wins."""
    is_kept = under.position and not (over.position or set(under.position) & set(over.nodes))
    placing = under if is_kept else over
    return replace(placing, nodes={**under.nodes, **over.nodes}, pairs=under.pairs)


def pair_table(
    sheets: Sequence[Sheet], roster: Roster, change: Change, remarks: Remarks
) -> PairTable:
    """Match a pair table. Of several sheets, the one that has the most nodes is taken."""
    found = ((sheet, _ends(sheet, roster)) for sheet in map(_unstacked, sheets))
    sheet, ends = max(found, key=lambda one: sum(key.n_found for key in one[1]))
    if len(ends) < 2 or not all(key.n_found for key in ends):
        raise _no_match(sheet, roster, "two columns with the nodes' names, as source and target")
    source, target = ends
    _require_header(sheet, source, roster)
    used = source.columns + target.columns
    time = _time_key(sheet, used, change.old_periods, remarks)
    columns = _columns(sheet, used + (time.columns if time else ()))
    if not columns:
        raise InputError(f"{sheet.origin}: The pair table has only names. Add a column of values.")
    period = time.by_row if time else np.zeros(len(source.codes), np.int32)
    pairs = Pairs(period, source.by_row, target.by_row)
    kept = (np.minimum.reduce(pairs) >= 0) & (pairs.source != pairs.target)
    if not kept.any():
        raise _no_match(sheet, roster, "rows in which both names are nodes")
    n = len(roster.names)
    group = np.full(len(kept), -1)
    group[kept] = renumbered(pairs.take(kept).cells((len(change.old_periods) + 1, n, n)))[1]

    def pair(row: int) -> str:
        when = f" in {time.names[time.codes[row]]}" if time else ""
        return " to ".join(repr(key.names[key.codes[row]]) for key in ends) + when

    by_period = "call their column 'time'" if change.old_periods else "read with time= (--time)"
    fix = "Keep one row for each pair." + f" If the rows are periods, {by_period}." * (not time)
    for _, said in _disagreements(sheet, columns, group, pair):
        raise InputError(f"{said} {fix}")
    has_value = np.any([~np.isnan(column.values) for column in columns.values()], axis=0)
    rows = np.flatnonzero(kept)
    pairs = pairs.take(rows)
    if is_symmetric := _is_one_way(source, target, has_value, roster):
        pairs, rows = pairs.followed_by(pairs.reversed()), np.tile(rows, 2)
    columns = {name: column.take(rows) for name, column in columns.items()}
    table = PairTable(pairs.source, pairs.target, columns, pairs.layer if time else None)
    listed = np.concatenate([source.found, target.found])
    table = table.regrouped(roster.regrouping(listed), change.period_place)
    n_pairs = len(roster.final) * (len(roster.final) - 1)
    n_pairs *= len(change.timeline.periods) if time and change.timeline else 1
    remarks.note(
        f"Read {sheet.origin} as the pair table, from {_titles(sheet, source)} to "
        f"{_titles(sheet, target)}{f' by {_titles(sheet, time)}' if time else ''}: "
        f"{quoted(columns, 20)}, for {len(table.source):,} of {count(n_pairs, 'ordered pair')}."
    )
    if is_symmetric:
        remarks.note(f"{sheet.origin}: No pair is given both ways, so each stands for both.")
    _report_unmatched(sheet, ends, roster, remarks)
    return table


def _unstacked(sheet: Sheet) -> Sheet:
    """Return a labelled matrix as a row for each cell, and any other table as it is."""
    (down, codes), top = sheet.names(0), sheet.titles[1:]
    if len(top) < 2 or len(codes) > len(down):
        return sheet
    if 2 * len(set(map(plain_code, top)) & set(map(plain_code, down))) <= len(top):
        return sheet
    columns = [sheet.values(j + 1) for j in range(len(top))]
    for title, one in zip(top, columns, strict=True):
        if one.categories is not None:
            text = f"{sheet.origin}: The matrix has text under {title!r}. Give only numbers."
            raise InputError(one.slip or text)
    values = Column(np.concatenate([column.values for column in columns]))
    ends = (down, np.tile(codes, len(top))), (top, np.repeat(np.arange(len(top)), len(codes)))
    titles = ["rows", "columns", "value"]
    return Sheet(sheet.origin, titles, ends.__getitem__, lambda _: values, [(0, 1)])


def _ends(sheet: Sheet, roster: Roster) -> list[Key]:
    """Return the source and the target: by their titles, or else the two that name most nodes."""
    titled = [[roster.key((j,), sheet.names(j)) for j in pair] for pair in sheet.ends]
    if titled := [ends for ends in titled if all(key.n_found for key in ends)]:
        return max(titled, key=lambda ends: sum(key.n_found for key in ends))

    def merit(key: Key) -> float:  # a measure's values may equal some ids, but most of them do not
        return key.n_found * key.n_rows_found

    keys = sorted((k for k in roster.keys(sheet) if not _numbers_rows(sheet, k)), key=merit)
    best = [key for key in keys if merit(key) >= merit(keys[-1]) / 2]
    return sorted(best if len(best) > 1 else keys[-2:], key=lambda key: key.columns)[:2]


def _numbers_rows(sheet: Sheet, key: Key) -> bool:
    return not sheet.titles[key.columns[0]] and len(key.names) == len(key.codes)


def _time_key(
    sheet: Sheet, used: tuple[int, ...], periods: tuple[str, ...], remarks: Remarks
) -> Key | None:
    """Return the column that gives each row's period, if the network has periods."""
    usual = [j for j, title in enumerate(sheet.titles) if fold(title) in _TIMES and j not in used]
    for j in [*sheet.time, *usual] if periods else []:
        names, codes = sheet.names(j)
        key = Key((j,), names, codes, looked_up(names, {name: i for i, name in enumerate(periods)}))
        if key.n_found:
            if lacking := [period for i, period in enumerate(periods) if i not in key.found]:
                remarks.doubt(f"{sheet.origin}: No row is for the period {quoted(lacking)}.")
            if strays := key.strays():
                remarks.note(f"{sheet.origin}: Left out the rows for the period {quoted(strays)}.")
            return key
        if j in sheet.time:
            raise InputError(
                f"{sheet.origin}: {sheet.titles[j]!r} holds {quoted(names, 3)}, but the periods "
                f"are {quoted(periods, 3)}. Write them alike, or remove the column."
            )
    return None


def _is_one_way(source: Key, target: Key, has_value: NDArray[np.bool_], roster: Roster) -> bool:
    """Whether no pair has values in both directions, also among names that are not nodes."""
    names = list(dict.fromkeys(roster.spelled(source) + roster.spelled(target)))
    first, second = (
        places(roster.spelled(key), names).astype(np.int64)[key.codes] for key in (source, target)
    )
    counts = has_value & (first != second)
    first, second = first[counts], second[counts]
    return not among(second * len(names) + first, np.sort(first * len(names) + second)).any()


def _columns(sheet: Sheet, used: Sequence[int]) -> dict[str, Column]:
    """Return the other columns that have a title. A repeated title gets its column's number."""
    columns: dict[str, Column] = {}
    for j, title in enumerate(sheet.titles):
        if j not in used and title and title != "Unnamed: 0":
            columns[f"{title} ({j + 1})" if title in columns else title] = sheet.values(j)
    return columns


def _require_header(sheet: Sheet, key: Key, roster: Roster) -> None:
    title = sheet.titles[key.columns[0]]
    if title in roster.names and title not in key.names and fold(title) not in _KEYS:
        raise InputError(
            f"{sheet.origin}: The first row holds the node {title!r}. Add a header that names the "
            "columns."
        )


def _disagreements(
    sheet: Sheet, columns: Mapping[str, Column], group: Indices, who: Callable[[int], str]
) -> Iterator[tuple[str, str]]:
    """Each column in which two rows of one group differ, with a sentence. -1 is no group."""
    sizes = np.bincount(group + 1)[1:]
    for title, column in columns.items() if sizes.max(initial=0) > 1 else ():
        given: NDArray[np.bool_] = (group >= 0) & ~np.isnan(column.values)
        lost = np.isnan(column.gathered(group, len(sizes)).values)[group]
        for row in np.flatnonzero(given & lost)[:1]:
            values = dict.fromkeys(map(column.shown, np.flatnonzero(given & (group == group[row]))))
            rows = f"{sheet.origin}: The rows for {who(row)}"
            yield title, f"{rows} disagree under {title!r}: {quoted(values, 4)}."


def _titles(sheet: Sheet, key: Key) -> str:
    return some([repr(sheet.titles[j]) if sheet.titles[j] else "no title" for j in key.columns])


def _contents(table: Attributes) -> str:
    others = [name for name in table.nodes if name not in (table.position or ())]
    if table.position is None:
        return quoted(others, 20) or "no other column"
    surface = "the globe" if table.is_spherical else "a plane"
    where = f"positions on {surface} from {table.position[0]!r} and {table.position[1]!r}"
    return f"{where}; {quoted(others, 20)}" if others else where


def _with_near_matches(
    names: Sequence[str], others: Sequence[str], owner: str = "table", limit: int = 10
) -> str:
    """List names for a message, each with the one of `others` that is most like it, if any is."""
    folded = {fold(other): other for other in others}
    shown = []
    for name in names[:limit]:
        close = [fold(name)] if fold(name) in folded else []
        if not close and not name.isdigit():  # codes that differ in a digit are not alike
            close = get_close_matches(fold(name), list(folded)[:_NEAR_AMONG], 1, 0.7)
        hint = f" (the {owner} has {quoted([folded[close[0]]])})" if close else ""
        shown.append(quoted([name]) + hint)
    return some([*shown, *names[limit:]], limit)


def _report_unmatched(sheet: Sheet, keys: list[Key], roster: Roster, remarks: Remarks) -> None:
    respelled = {
        name: own
        for key in keys
        for name, own in zip(key.names, roster.spelled(key), strict=True)
        if name != own and plain_code(name) == plain_code(own)
    }
    for name, own in list(respelled.items())[:1]:
        remarks.note(
            f"{sheet.origin}: Matched {count(len(respelled), 'code')} by value, such as {name!r} "
            f"to the node {own!r}."
        )
    strays = list(dict.fromkeys(name for key in keys for name in key.strays()))
    if lacking := roster.lacking(np.concatenate([key.found for key in keys])):
        remarks.doubt(
            f"{sheet.origin}: There is no row for {len(lacking):,} of "
            f"{count(len(roster.final), 'node')}, whose values are therefore missing: "
            f"{_with_near_matches(lacking, strays)}."
        )
    if strays:
        # A pair table names a node many times, so it may misspell one that it does not lack.
        meant = roster.final if len(keys) > 1 else lacking
        remarks.note(
            f"{sheet.origin}: Left out the rows of {count(len(strays), 'name')} that the network "
            f"does not have: {_with_near_matches(strays, meant, 'network')}."
        )


def _no_match(sheet: Sheet, roster: Roster, needed: str) -> InputError:
    cells = [name for j in range(len(sheet.titles)) for name in sheet.names(j)[0]]
    others = [cell for cell in cells if cell not in roster.final[:5]]
    return InputError(
        f"{sheet.origin}: The table does not match the network. It needs {needed}, spelled as in "
        f"the network: {_with_near_matches(roster.final, others, limit=5)}. Its columns are "
        f"{quoted(sheet.titles, 20)}."
    )
