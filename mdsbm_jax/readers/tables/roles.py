"""Finds the columns of an edge table that hold the source, the target, the weight and the layer."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from mdsbm_jax.errors import InputError, count, some
from mdsbm_jax.network.naming import fold, quoted, tidy
from mdsbm_jax.readers.pieces import Columns, ReadOptions, Unrecognised, flag, listed
from mdsbm_jax.readers.tables.numbers import mostly_numbers
from mdsbm_jax.readers.tables.table import HEAD_ROWS, Table

ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("origin", "destination"),
    ("exporter", "importer"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("source", "destination"),
    ("source", "dest"),
    ("origin", "dest"),
    ("orig", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
)
WEIGHTS = ("weight", "value", "flow", "count", "amount", "quantity", "volume")
_LAYERS = ("layer", "layers", "layerid", "layername", "layerlabel")
_END_WORDS = {word for pair in ENDS for word in pair}


class Roles(NamedTuple):
    source: list[int]  # several columns make one key
    target: list[int]
    weights: list[int]
    layers: list[int]  # which start with the time
    time: list[int]
    direction: int | None  # Gephi's Type, which says Directed or Undirected


def words(name: str) -> list[str]:
    """The words of a column's name.

    >>> words("FromNode_id")
    ['from', 'node', 'id']
    """
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def usual_ends(header: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of columns that are named as a source and its target.

    Names that have more words, the same in both, count only if there is no plain pair.
    """
    split = {i: words(name) for i, name in enumerate(header[:500]) if len(name) < 80}
    split = {i: parts for i, parts in split.items() if _END_WORDS.intersection(parts)}
    pairs = {
        (i, j): len(first)
        for i, first in split.items()
        for sends, receives in ENDS
        if sends in first
        for j, second in split.items()
        if second == [receives if word == sends else word for word in first]
    }
    return [pair for pair, length in pairs.items() if length == 1] or list(pairs)


def matching(header: Sequence[str], name: object) -> list[int]:
    """The columns with this name, or failing that with this name in another case or spacing."""
    wanted = tidy(str(name))
    exact = [i for i, title in enumerate(header) if title == wanted]
    return exact or [i for i, title in enumerate(header) if fold(title) == fold(wanted) != ""]


def locate(table: Table, name: object, option: str) -> int:
    """The column with this name, or with this number, counting from 1."""
    found = matching(table.header, name)
    if len(found) > 1:
        raise InputError(
            f"{table.origin}: Columns {some([str(i + 1) for i in found])} are all called "
            f"{str(name)!r}. Give {flag(option)} the number of the right one."
        )
    if found:
        return found[0]
    if re.fullmatch("[1-9][0-9]{0,5}", str(name)) and int(str(name)) <= len(table.header):
        return int(str(name)) - 1
    raise Unrecognised(
        f"{table.origin}: There is no column {str(name)!r} for {flag(option)}. {listing(table)}"
    )


def listing(table: Table) -> str:
    if any(table.header):
        return f"The columns are {quoted(table.header, 40)}."
    first = quoted((table.cell(0, i) for i in range(min(len(table.header), 9))), 8)
    return f"There is no header, so columns go by their numbers, from 1. The first row is {first}."


def locate_all(table: Table, names: Columns, option: str) -> list[int]:
    """Find the columns that an option names. A name may also be a list "a,b" or a range "a:b"."""
    found = []
    for name in listed(names):
        whole = not isinstance(name, str) or matching(table.header, name)
        for part in [name] if whole else name.split(","):
            found += _range(table, str(part), option) or [locate(table, part, option)]
    return list(dict.fromkeys(found))


def _range(table: Table, name: str, option: str) -> list[int]:
    """Return the columns of a range FIRST:LAST, or none if the name is not a range."""
    for joint in [] if matching(table.header, name) else re.finditer(r":|\.\.|-", name):
        with suppress(Unrecognised):
            ends = name[: joint.start()].strip(), name[joint.end() :].strip()
            first, last = sorted(locate(table, end, option) for end in ends)
            return list(range(first, last + 1))
    return []


def find_roles(table: Table, options: ReadOptions) -> Roles:
    """Take the columns that the options name, and find the rest if only one reading is possible."""
    source, target = _ends(table, options)
    weights = locate_all(table, options.weight, "weight")
    layers = locate_all(table, options.layer, "layer")
    time = [locate(table, name, "time") for name in options.time_column]
    taken = [*source, *target, *weights, *layers, *time]
    for column in taken:
        if taken.count(column) > 1 and not _shared_key(column, source, target, taken):
            raise InputError(
                f"{table.origin}: {table.title(column)} is given two roles. The source, target, "
                f"weight, layer and time each need a column of their own. {listing(table)}"
            )
    free = [i for i in range(len(table.header)) if i not in taken]
    if options.layer is None:
        layers = [i for i in free if fold(table.header[i]) in _LAYERS]
        if len(layers) > 1:
            raise _choose(table, "layer", layers)
    if options.weight is None:
        weights = _weight(table, [i for i in free if i not in layers])
    return Roles(source, target, weights, time + layers, time, _direction(table, free))


def _shared_key(column: int, source: list[int], target: list[int], taken: list[int]) -> bool:
    """Whether a column is part of both the source and the target, as a state of two counties."""
    return column in source and column in target and source != target and taken.count(column) == 2


def _direction(table: Table, free: list[int]) -> int | None:
    for column in free:
        if fold(table.header[column]) == "type":
            kinds = {name.casefold() for name in table.names(column)[0]} - {""}
            if kinds and kinds <= {"directed", "undirected"}:
                return column
    return None


def _ends(table: Table, options: ReadOptions) -> tuple[list[int], list[int]]:
    source = locate_all(table, options.source, "source")
    target = locate_all(table, options.target, "target")
    if len(source) != len(target) and max(len(source), len(target)) > 1:
        raise InputError(
            f"{table.origin}: The source has {count(len(source), 'column')} and the target "
            f"{len(target)}. Give {flag('source')} and {flag('target')} as many each, in one order."
        )
    if source and target:
        return source, target
    pairs = usual_ends(table.header)
    if source or target:
        pairs += [(j, i) for i, j in pairs]
        pairs = [(i, j) for i, j in pairs if source in ([], [i]) and target in ([], [j])]
    if len(pairs) == 1:
        return [pairs[0][0]], [pairs[0][1]]
    problem = "More than one pair of columns could be" if pairs else "Cannot tell which columns are"
    raise (InputError if pairs else Unrecognised)(
        f"{table.origin}: {problem} the source and the target. {listing(table)} Name the sender's "
        f"with {flag('source', 'COLUMN')} and the receiver's with {flag('target', 'COLUMN')}."
        + (" For a key of several columns, give each of them." if pairs else "")
    )


def _weight(table: Table, free: list[int]) -> list[int]:
    def stems(column: int) -> list[str]:
        return [word.removesuffix("s") for word in words(table.header[column])]

    numeric = [i for i in free if mostly_numbers(table.columns[i].head(HEAD_ROWS))]
    numeric = [i for i in numeric if not _is_row_number(table, i)]
    named = [i for i in free if len(stems(i)) == 1 and stems(i)[0] in WEIGHTS]
    # A column of words called "flow" says export or import, and is no rival.
    named = [i for i in named if stems(i) != ["flow"] or i in numeric or len(named) == 1]
    partly = [i for i in free if set(stems(i)).intersection(WEIGHTS)]
    if len(named) == 1 and (named[0] in numeric or not set(partly).intersection(numeric)):
        return named
    if not named and len(numeric) == 1 and numeric[0] in partly:
        return numeric
    if candidates := sorted({*named, *numeric}) or partly:
        raise _choose(table, "weight", candidates)
    return []


def _is_row_number(table: Table, column: int) -> bool:
    """Whether a column only numbers the rows, as pandas, R and Gephi write one."""
    name = table.header[column].casefold()
    return name in ("id", "unnamed: 0") or (column == 0 and not name and any(table.header))


def _choose(table: Table, option: str, candidates: list[int]) -> InputError:
    none = "count each row as 1" if option == "weight" else "have one layer"
    return InputError(
        f"{table.origin}: Cannot tell which column is the {option}: it could be "
        f"{some([table.title(i) for i in candidates])}. {listing(table)} Name one or more with "
        f"{flag(option, 'COLUMN')}, or {none} with {option}=False (--no-{option})."
    )
