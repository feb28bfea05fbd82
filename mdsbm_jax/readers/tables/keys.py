"""Builds the names of nodes and layers from one column or from several."""

from collections.abc import Sequence

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.choose import places
from mdsbm_jax.network.naming import JOINT
from mdsbm_jax.network.pairs import Indices, renumbered
from mdsbm_jax.readers.pieces import Log
from mdsbm_jax.readers.tables.table import Table, text

Coded = tuple[list[str], Indices]  # names, which may repeat, and which of them each row has


def coded(table: Table, columns: Sequence[int], log: Log) -> list[Coded]:
    """Return the tidied names in some columns that name the same things, such as the two ends."""
    found = [table.columns[column].distinct() for column in columns]
    spellings = [cell if type(cell) is str else text(cell) for cells, _ in found for cell in cells]
    names = log.tidied(spellings)
    ends = np.cumsum([len(cells) for cells, _ in found])
    return [
        (names[end - len(cells) : end], codes)
        for end, (cells, codes) in zip(ends, found, strict=True)
    ]


def recoded(key: Coded, among: Sequence[str]) -> Indices:
    """Return, for each row, the position of its name in `among`."""
    names, codes = key
    return codes if list(among[: len(names)]) == names else places(names, among)[codes]


def unique(key: Coded) -> Coded:
    """Return the same column with each name listed only once."""
    names = list(dict.fromkeys(key[0]))
    return names, recoded(key, names)


def moved(codes: Indices, place: Indices) -> Indices:
    """Renumber the rows' codes, where `place` gives the new number of each old one."""
    if np.array_equal(place, np.arange(len(place))):
        return codes
    return (place.astype(np.int16) if place.max() < 2**15 else place)[codes]


def combined(table: Table, parts: Sequence[Coded]) -> Coded:
    """Join several columns into one name a row. The name is empty if all its parts are."""
    if len(parts) < 2:
        return parts[0] if parts else ([""], np.zeros(len(table), dtype=np.int16))
    combinations: list[tuple[str, ...]] = [()]
    codes: Indices = np.zeros(len(table), dtype=np.int32)
    for names, own in map(unique, parts):
        pairs, codes = renumbered(codes * np.int64(len(names)) + own)
        combinations = [
            (*combinations[pair // len(names)], names[pair % len(names)]) for pair in pairs.tolist()
        ]
    names = [JOINT.join(one).strip() if any(one) else "" for one in combinations]
    require_apart(names, table.origin)
    return names, codes


def require_apart(names: Sequence[str], origin: str) -> None:
    if len(set(names)) < len(names):
        raise InputError(
            f"{origin}: Two layers or nodes come out with one name. Rename the columns, or the "
            f"values that contain {JOINT!r}."
        )
