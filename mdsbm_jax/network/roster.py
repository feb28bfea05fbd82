"""The names by which a table may know a network's nodes, and the columns that hold them."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from mdsbm_jax.network.attributes import Column
from mdsbm_jax.network.change import Change
from mdsbm_jax.network.edges import Regrouping
from mdsbm_jax.network.naming import JOINT, tidy
from mdsbm_jax.network.pairs import Indices

Coded = tuple[list[str], Indices]  # names, and which of them each row has

_WHOLE_NUMBER = re.compile(r"[0-9]{1,25}(\.0*|(\.[0-9]{1,25})?[eE]\+?[0-9]{1,2})?")
_FRACTION = re.compile("[0-9][.,][0-9]")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([,.'\s])[0-9]{3}(\1[0-9]{3})*")


class Sheet(NamedTuple):
    """A table as it was read, whose columns are converted only when they are asked for."""

    origin: str
    titles: list[str]
    names: Callable[[int], Coded]  # a column, spelled as the names of nodes are
    values: Callable[[int], Column]
    ends: Sequence[tuple[int, int]] = ()  # the columns that are titled as a source and its target
    time: Sequence[int] = ()  # those that are titled like the network's column of periods
    fractional: Sequence[int] = ()  # those of numbers that are not all whole


class Key(NamedTuple):
    """The columns that name a node, or a period, in each row.

    `found` is -1 for an unknown name. A node that was read but not kept has a number of its own
    below that, so that which column is the key does not depend on which nodes are kept.
    """

    columns: tuple[int, ...]
    names: list[str]
    codes: Indices  # for each row, a position in `names`
    found: Indices  # for each name, a position among the roster's names or the periods

    @property
    def by_row(self) -> Indices:
        """The position that each row names, or -1."""
        return np.maximum(self.found, -1)[self.codes]

    @property
    def n_found(self) -> int:
        return len(np.unique(self.found[self.found != -1]))

    @property
    def n_rows_found(self) -> int:
        return int(np.count_nonzero((self.found != -1)[self.codes]))

    def strays(self) -> list[str]:
        """Return the names that were not found."""
        return [name for name, at in zip(self.names, self.found, strict=True) if at == -1 and name]


def plain_code(name: str) -> str:
    """Return a numeric code in one spelling, whichever program saved it. Other names stay.

    >>> [plain_code(name) for name in ("01001", "1001.0", "1,001", "1e+05", "06 / 037", "A01")]
    ['1001', '1001', '1001', '100000', '6 / 37', 'A01']
    """
    if name.isdigit():
        return name.lstrip("0") or "0"
    if JOINT in name:
        return JOINT.join(map(plain_code, name.split(JOINT)))
    if _WHOLE_NUMBER.fullmatch(name):
        return f"{Decimal(name).normalize():f}"
    grouped = _THOUSANDS.fullmatch(name)
    return name.replace(grouped[1], "") if grouped else name


def looked_up(names: Sequence[str], known: Mapping[str, int]) -> Indices:
    """Return the number that `known` gives each name, or -1.

    A numeric code may be spelled in another way, as a spreadsheet turns 01001 into 1001. It then
    matches if only one known name has its value, and that name is not itself among `names`.
    So does a name with an apostrophe before it, which the CSV files of a result give to `@ann`.
    """
    found = np.array([known.get(name, -1) for name in names], dtype=np.int64)
    listed = set(found.tolist())
    if -1 in listed:
        codes = {name: plain_code(name) for name in known if name[:1].isdigit()}
        times = Counter(codes.values())
        free = {c: known[n] for n, c in codes.items() if times[c] == 1 and known[n] not in listed}
        for i in np.flatnonzero(found == -1).tolist() if free else ():
            found[i] = free.get(plain_code(names[i]), -1)
        for i in np.flatnonzero(found == -1).tolist():
            if names[i][:1] == "'" and (bare := known.get(names[i][1:], -1)) not in listed:
                found[i] = bare
    return found


def is_fractional(number: str) -> bool:
    """Whether the text of a number cannot be that of a whole one."""
    return _FRACTION.search(plain_code(number)) is not None


class Roster:
    """The names by which a table may know a network's nodes.

    A merged node goes by its own name or by those of its parts, and a labelled one also by its id.

    Attributes:
        final: the network's nodes.
        as_read: its nodes before any were kept, dropped or merged.
        names: those of `as_read` that are part of the network, and then the merged nodes.
    """

    def __init__(self, change: Change, final: tuple[str, ...], labels: Mapping[str, str]) -> None:
        self.final, self.as_read = final, change.old_nodes
        old = zip(self.as_read, change.nodes(final).place.tolist(), strict=True)
        place = {name: at for name, at in old if at >= 0}
        self._n_parts = len(place)
        place |= {name: at for at, name in enumerate(final) if name not in place}
        self.names, self._place = list(place), np.array(list(place.values()))
        index = {name: -2 - i for i, name in enumerate(self.as_read)}
        index |= {name: i for i, name in enumerate(self.names)}
        self._spellings = [{tidy(name): i for name, i in index.items()} | index]
        if ids := {key: index[label] for key, label in labels.items() if label in index}:
            self._spellings.append(ids)

    def key(self, columns: tuple[int, ...], coded: Coded) -> Key:
        """Match a column by the nodes' names or by their ids, whichever fits more of them."""
        ways = (Key(columns, *coded, looked_up(coded[0], known)) for known in self._spellings)
        return max(ways, key=lambda key: key.n_found)

    def keys(self, sheet: Sheet) -> list[Key]:
        """Return each column that could be a key, and several together for names of parts."""
        # Spelling out a measure's many values is slow, and can only find a name such as 1.5.
        skipped = () if _FRACTION.search("\n".join(self.names)) else sheet.fractional
        columns = [j for j in range(len(sheet.titles)) if j not in skipped] or [0]
        keys = [self.key((j,), sheet.names(j)) for j in columns]
        parts = [name.split(JOINT) for name in self.names]
        if (width := len(parts[0])) > 1 and all(len(own) == width for own in parts):
            wanted = [set(map(plain_code, part)) for part in zip(*parts, strict=True)]
            left = list(keys)
            while len(left) >= width:
                chosen = [left.pop(_most_alike(left, names)) for names in wanted]
                rows, codes = np.unique([k.codes for k in chosen], axis=1, return_inverse=True)
                spelled = (np.array(k.names, object)[r] for k, r in zip(chosen, rows, strict=True))
                names = list(map(JOINT.join, zip(*spelled, strict=True)))
                keys.append(self.key(tuple(k.columns[0] for k in chosen), (names, codes.ravel())))
                if not keys[-1].n_found:
                    break
        return keys

    def spelled(self, key: Key) -> list[str]:
        """Return the names of a key, with the network's own spelling of those that were found."""
        matched = zip(key.names, key.found.tolist(), strict=True)
        return [name if at < 0 else self.names[at] for name, at in matched]

    def regrouping(self, listed: Indices) -> Regrouping:
        """Return where each name belongs. A merged node that is itself listed needs no parts."""
        own = self._place[listed[listed >= self._n_parts]]
        is_part = np.arange(len(self.names)) < self._n_parts
        place = np.where(is_part & np.isin(self._place, own), -1, self._place)
        return Regrouping(self.final, place)

    def lacking(self, listed: Indices) -> list[str]:
        """Return the nodes for which no name is listed."""
        is_listed = np.zeros(len(self.final), dtype=bool)
        is_listed[self._place[listed[listed >= 0]]] = True
        return [self.final[i] for i in np.flatnonzero(~is_listed)]


def _most_alike(keys: list[Key], names: set[str]) -> int:
    held = (set(map(plain_code, key.names)) for key in keys)
    return int(np.argmax([len(names & own) / len(names | own) for own in held]))
