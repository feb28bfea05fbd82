"""Puts the names of periods in the order of time, and finds the gaps between them."""

import os
import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from mdsbm_jax.errors import InputError
from mdsbm_jax.network.dates import MONTHS, readings

When = tuple[float, ...]  # from the largest unit of time to the smallest; empty if it is unknown

_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?(e[-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([,\s][0-9]{3})+")
_YEAR = re.compile(r"(?<![0-9])(1[0-9]{3}|2[01][0-9]{2})(?![0-9])")
_DATE = re.compile(_YEAR.pattern + r"(?:[-_/. ]?[QMW]?[0-9]+)*", re.I)
_SHORT_YEAR = re.compile(
    r"^(\d\d?[/.]\d\d?[/.]|(?:\d\d?[- ])?[a-z]{3}[-'’]|\d\d? [a-z]{3} |q\d[- '’]+)(\d\d)(?=$| )"
)
_MONTH_NAMES = "january february march april may june july august september october november"
_NAMED = {
    word: number
    for cycle in (
        MONTHS,
        f"{_MONTH_NAMES} december".split(),
        ("mon", "tue", "wed", "thu", "fri", "sat", "sun"),
        ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"),
        ("winter", "spring", "summer", "autumn"),
    )
    for number, word in enumerate(cycle, 1)
} | {"sept": 9, "fall": 4}
_WORD = re.compile(r"[^\W\d_]+")
_USUAL_YEARS = range(1700, 2101)
_GAP = 1.5  # a step is a gap if it is this many times the usual one


class Order(NamedTuple):
    periods: list[str]
    undated: list[str]  # those with no number or date, which come last and in the order given
    gaps: list[tuple[str, str]]  # the periods on either side of each


def chronological(periods: Sequence[str], strict: bool = True) -> Order:
    """Sort periods by their numbers or dates.

    If their order depends on whether the day or the month comes first, that is an error, unless
    `strict` is False.

    >>> chronological(["Q1 2011", "Q4 2010", "Q3 2011", "Q3 2010"])[::2]
    (['Q3 2010', 'Q4 2010', 'Q1 2011', 'Q3 2011'], [('Q1 2011', 'Q3 2011')])
    """
    ways = _times(periods)
    known = [i for i, when in enumerate(ways[0]) if when]
    order, *others = (sorted(known, key=way.__getitem__) for way in ways)
    if strict and any(other != order for other in others):
        example = next(name for name, a, b in zip(periods, *ways, strict=True) if a != b)
        raise InputError(
            f"The period {example!r} could have the day or the month first, and the order of the "
            "periods depends on which. Write dates as 2024-04-30."
        )
    rising = [periods[i] for i in order]
    gaps = min((_gaps(rising, [way[i] for i in order]) for way in ways), key=len)
    undated = [name for name, when in zip(periods, ways[0], strict=True) if not when]
    return Order(rising + undated, undated, gaps)


def look_like_dates(names: Sequence[str]) -> bool:
    """Whether there are several names, each with a year, that differ only in their dates."""
    times = _times(names)[0]
    if len(set(times)) < 2 or not all(when and when[0] in _USUAL_YEARS for when in times):
        return False
    words = {tuple(w for w in _WORD.findall(name.lower()) if w not in _NAMED) for name in names}
    return len(words - {("t",)}) <= 1  # a T may stand between a day and its hour


def date_and_rest(name: str) -> tuple[str, str]:
    """Split a name into the date in it, which starts with a year and may be empty, and the rest.

    >>> date_and_rest("rice_2010-03"), date_and_rest("1995, food")
    (('2010-03', 'rice'), ('1995', 'food'))
    """
    if (found := _DATE.search(name)) is None:
        return "", name
    around = (part.strip(" _-,./()") for part in (name[: found.start()], name[found.end() :]))
    return found[0], " ".join(filter(None, around))


def _times(names: Sequence[str]) -> list[list[When]]:
    """Return when each period was, for each way in which its date can be read."""
    texts = [_SHORT_YEAR.sub(_with_century, text) for text in _without_shared_words(names)]
    texts = [re.sub(r"\D", "", text) if _THOUSANDS.fullmatch(text) else text for text in texts]
    ways = readings(texts)
    numbered = [text for text in texts if re.search("[0-9]", text)]
    is_number = all(map(_NUMBER.fullmatch, numbered))
    moments = [moment for moment in ways[0] if moment]
    is_date = len(moments) == len(numbered) > 0
    if is_number:  # of which only the likes of 202401 and 20240131 are dates
        is_date = is_date and all(re.fullmatch(r"(19|20)(\d\d){2,3}", text) for text in numbered)
    if is_date:
        return [[_units(moment) if moment else () for moment in way] for way in ways]
    return [[(float(t),) if is_number and _NUMBER.fullmatch(t) else _numbers(t) for t in texts]]


def _without_shared_words(names: Sequence[str]) -> list[str]:
    """Return names in lower case, without the words that they all start with, as files do."""
    texts = [name.lower().replace("_", " ").replace("−", "-") for name in names]
    shared = os.path.commonprefix(texts)  # noqa: RUF071, since these are not paths
    start = re.match(r"(\D*[a-z])[ .-]+|", shared)
    if start is None or any(word in _NAMED for word in _WORD.findall(start[0])):
        return texts
    return [text[start.end() :] for text in texts]


def _with_century(found: re.Match[str]) -> str:
    if not all(word in (*MONTHS, "q") for word in _WORD.findall(found[1])):
        return found[0]
    return f"{found[1]}{19 if found[2] >= '69' else 20}{found[2]}"


def _units(moment: int) -> When:
    """Return a moment's year, month, day and seconds."""
    day, time = divmod(moment, 10**6)
    seconds = time // 10**4 * 3600 + time // 100 % 100 * 60 + time % 100
    return day // 10**4, day // 100 % 100, day % 100, seconds


def _numbers(text: str) -> When:
    """Return the year in a text, then any month, season or weekday, then its other numbers."""
    named = [_NAMED[word] for word in _WORD.findall(text) if word in _NAMED]
    year = _YEAR.search(text)
    rest = text if year is None else f"{text[: year.start()]} {text[year.end() :]}"
    numbers = [float(digits) for digits in re.findall("[0-9]+", rest)]
    if numbers and (half := re.search(r"[0-9] ?([ap])m\b", text)) and year is None:
        numbers[0] = numbers[0] % 12 + 12 * (half[1] == "p")
    return (*([float(year[0])] if year else []), *named[:1], *numbers)


def _gaps(periods: list[str], times: list[When]) -> list[tuple[str, str]]:
    """Return the neighbours that are further apart than is usual among these periods."""
    steps = [after - before for before, after in pairwise(_on_one_scale(times))]
    usual = median_low([step for step in steps if step > 0] or [0])
    return [(periods[i], periods[i + 1]) for i, step in enumerate(steps) if step > _GAP * usual]


def _on_one_scale(times: list[When]) -> list[float]:
    """Return each time as one number, or no number if their units are unknown."""
    lengths = set(map(len, times))
    if lengths == {4} and all(1 <= t[0] <= 9999 and t[1] <= 12 for t in times):
        firsts = (date(int(t[0]), int(t[1]) or 1, 1).toordinal() for t in times)
        return [first + t[2] + t[3] / 86400 for first, t in zip(firsts, times, strict=True)]
    if lengths == {2} and len({t[0] for t in times}) < len(times):  # such as years and quarters
        parts = [t[1] for t in times]
        return [whole * (max(parts) - min(*parts, 1) + 1) + part for whole, part in times]
    return [t[0] for t in times] if len({t[0] for t in times}) == len(times) else []
