"""Puts the names of periods in the order of time. The order is certain if all the names fit one
pattern, and all the patterns that fit agree. Otherwise it is called a guess."""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.dates import LOOSE, readings
from mdsbm_jax.network.naming import natural_order, quoted, suggestion

_NUMBER = re.compile(r"[-−+]?[0-9]+(\.[0-9]*)?(e[-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([,\s][0-9]{3})+")
_YEAR = re.compile(r"(?<![0-9])(1[0-9]{3}|2[01][0-9]{2})(?![0-9])")
_DATE = re.compile(_YEAR.pattern + r"(?:[-_/. ]?[QMW]?[0-9]+)*", re.I)
_BACKWARDS = re.compile(r"(?<![a-z])(ago|before|prior|minus|lag|bce?|bp)(?![a-z])|^t ?-[0-9]", re.I)
_USUAL_YEARS = range(1700, 2101)
_ORIGIN = datetime(2000, 1, 1)
_GAP = 1.5  # a step is a gap if it is this many times the usual one


class Order(NamedTuple):
    periods: list[str]
    doubt: str = ""  # why the order is a guess, if it is one
    gaps: Sequence[tuple[str, str]] = ()  # the periods on either side of each


Names = Sequence[str]
_Way = tuple[list[float], bool]  # each name's place in time, and whether those go round a cycle


def chronological(
    periods: list[str], listed: Names = (), pattern: str | None = None, coded: Names = ()
) -> Order:
    """Sort periods, which are given in the order in which they come in the source.

    The user may have `listed` them or given their `pattern`, and the data may have `coded` them.

    >>> chronological(["Q1 2011", "Q4 2010", "Q3 2011", "Q3 2010"])[::2]
    (['Q3 2010', 'Q4 2010', 'Q1 2011', 'Q3 2011'], [('Q1 2011', 'Q3 2011')])
    """
    for name in natural_order({*periods} - {*listed})[:1] if listed else ():
        raise InputError(
            f"time_order= (--time-order) lacks the period {name!r}. List every period, or give "
            f"'file' for the order in which they come. {suggestion(name, listed)}"
        )
    coded = list(filter(set(periods).__contains__, dict.fromkeys(listed or coded)))
    if listed or len(periods) == 1:
        return Order(coded or periods)
    found = _by_names(periods, pattern)
    if found.doubt and pattern and not readings(periods, pattern, ()):
        raise InputError(f"The time format {pattern!r} does not fit {periods[0]!r}. Correct it.")
    if len(coded) < len(periods):
        return found
    # Programs number text alphabetically unless told otherwise, which says less than dates do.
    return found if not found.doubt and coded in (sorted(coded), found.periods) else Order(coded)


def _by_names(periods: list[str], pattern: str | None) -> Order:
    if not (ways := _ways(periods, pattern)):
        return Order(_guessed(periods), "their names do not all fit one pattern of date or number")
    lines = [sorted(zip(times, periods, strict=True)) for times, _ in ways]
    rising, *others = ([name for _, name in line] for line in lines)
    for twins in ([a, b] for (t, a), (u, b) in pairwise(lines[0]) if t == u):
        return Order(rising, f"two names are for the same time ({quoted(twins)}) and stay apart")
    if any(other != rising for other in others):
        return Order(rising, "their names can be read in several ways, which give different orders")
    if all(is_cycle for _, is_cycle in ways) and rising != periods:
        start = rising.index(periods[0])
        is_turned = rising[start:] + rising[:start] == periods
        return Order(periods if is_turned else rising, "their names do not say which is the first")
    return Order(rising, "", min(map(_gaps, lines), key=len))


def _guessed(periods: list[str]) -> list[str]:
    """Sort by numbers if only they differ, or else by any years, and otherwise keep the order."""
    if len({re.sub("[0-9]+", "0", name) for name in periods}) == 1:
        periods = list(natural_order(periods))
    return sorted(periods, key=lambda name: (_YEAR.findall(name) or ["9999"])[0])


def _ways(names: Sequence[str], pattern: str | None = None) -> list[_Way]:
    """Read the names as they are, or else without what they all have in common."""
    if not pattern and any(map(_BACKWARDS.search, names)):
        return []
    parts = [re.split("([0-9]+)", name) for name in names]
    varying = [own for own in zip(*parts, strict=False) if len(set(own)) > 1]
    if len(set(map(len, parts))) > 1 or not all(own[0].isdecimal() for own in varying):
        varying = []
    return (
        _as_written(names, pattern)
        or _within_years(varying)
        or _as_written(_without_shared_words(names))
        or (_as_written(varying[0]) if len(varying) == 1 else [])
    )


def _as_written(names: Sequence[str], pattern: str | None = None) -> list[_Way]:
    found = readings(names, pattern) or readings(names, None, LOOSE)
    ways = [([(x.at - _ORIGIN).total_seconds() for x in w.moments], not w.has_year) for w in found]
    texts = [re.sub(r"\D", "", x) if _THOUSANDS.fullmatch(x) else x for x in names]
    if all(map(_NUMBER.fullmatch, texts)) and not readings(names, pattern, ()):
        ways.append(([float(text.replace("−", "-")) for text in texts], False))
    return ways


def _within_years(varying: Sequence[Sequence[str]]) -> list[_Way]:
    """Read a year and one more number, which counts its terms, halves or the like."""
    for years, parts in (varying, varying[::-1]) if len(varying) == 2 else ():
        if all(map(_YEAR.fullmatch, years)) and max(map(len, parts)) < 4:
            size = max(*map(int, parts), 1) + (0 in map(int, parts))
            return [([int(y) * size + int(x) for y, x in zip(years, parts, strict=True)], False)]
    return []


def _without_shared_words(names: Sequence[str]) -> list[str]:
    """Return names without the words that they all start or end with, as those of files do."""
    parts = [re.findall(r"[0-9]+|[^\W0-9_]+|[\W_]", name) for name in names]
    for end in (0, -1):
        while all(parts) and len({x[end] for x in parts}) == 1 and not parts[0][end].isdecimal():
            for own in parts:
                own.pop(end)
    return list(map("".join, parts))


def _gaps(line: list[tuple[float, str]]) -> list[tuple[str, str]]:
    """Return the neighbours that are further apart than is usual among these periods."""
    usual = median_low(after - before for (before, _), (after, _) in pairwise(line))
    return [(a, b) for (before, a), (after, b) in pairwise(line) if after - before > _GAP * usual]


def look_like_dates(names: Sequence[str]) -> bool:
    """Whether there are several names, each with a year, that differ only in their dates."""
    years = [int(year) for name in names for year in _YEAR.findall(name)[:1]]
    if len(years) < len(names) and min(map(len, names)) > 5:  # codes such as 1.10 are not months
        ways = readings(names) or readings(_without_shared_words(names))
        years = [at.year for way in ways if way.has_year for at, _ in way.moments]
    return len(years) >= len(names) > 1 and set(years) <= set(_USUAL_YEARS) and any(_ways(names))


def date_and_rest(name: str) -> tuple[str, str]:
    """Split a name into the date in it, which starts with a year and may be empty, and the rest.

    >>> date_and_rest("rice_2010-03"), date_and_rest("1995, food")
    (('2010-03', 'rice'), ('1995', 'food'))
    """
    if (found := _DATE.search(name)) is None:
        return "", name
    around = (part.strip(" _-,./()") for part in (name[: found.start()], name[found.end() :]))
    return found[0], " ".join(filter(None, around))
