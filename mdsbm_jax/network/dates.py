"""Dates as people write them. A column of dates is read as a whole, in every way that fits it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache, lru_cache
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError

UNITS = ("year", "quarter", "month", "week", "day")  # that dates can be cut into
CUT = f":({'|'.join(UNITS)})$"  # how the name of a column ends if it asks for that

_NO_YEAR = 4  # the year of a date that has none, which is a leap year
_MONTHS = "january february march april may june july august september october november december"
_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
_NUMBER_OF = {w[:3]: i for words in (_MONTHS, _DAYS) for i, w in enumerate(words.split(), 1)}
_NUMBER_OF |= {"win": 1, "spr": 3, "sum": 6, "aut": 9, "fal": 9}
_FIELDS = {  # those of `strptime`, and a quarter, the end of a span of years, and a season
    **dict.fromkeys("mdIMSVWU", r"\d\d?"),
    **dict.fromkeys("YG", r"1\d{3}|2[01]\d\d"),
    **dict.fromkeys("bB", "|".join(f"{w}|{w[:3]}" for w in _MONTHS.split()) + "|sept"),
    **dict.fromkeys("aA", "|".join(f"{w}|{w[:3]}" for w in _DAYS.split())),
    **{"y": r"\d\d", "j": r"\d{1,3}", "u": "[1-7]", "f": r"\d+", "p": "[ap]m", "Z": "[a-z]+"},
    **{"z": r"z|utc|[-+][\d:]+", "q": "[1-4]", "H": r"[01]?\d|2[0-4]", "N": r"\d\d|\d{4}"},
    **dict.fromkeys("KL", "winter|spring|summer|autumn|fall"),  # in L, winter ends the year
}
_UNIT_OF = {"S": "second", "M": "minute", "H": "hour", "I": "hour", **dict.fromkeys("dju", "day")}
_UNIT_OF |= dict.fromkeys("VWU", "week") | dict.fromkeys("mbB", "month") | {"q": "quarter"}

# These are regular expressions too. A space is any separator, and ~ is one that may be left out.
_CLOCK = "(?:[t,_\\s]+%H(?::?%M(?::?%S(?:[.,]%f)?)?)?\\s?%p?\\s?%z?)?"
_DAY, _WEEK = "%d(?:st|nd|rd|th)?", "(?:w|wk|week|[ck]w)~%V"
_DAILY = ("%d %m %Y", "%m[-/_]%d[-/_]%Y", f"{_DAY}~%b~%Y", f"%b {_DAY} %Y")
_WITH_YEAR = (
    *(f"(?:%a )?{day}(?=$|.*[:m]){_CLOCK}" for day in _DAILY),
    *(f"%Y %m %d{_CLOCK}", "%Y %m", "%m %Y", "%YM%m", "%b~%Y", "%Y~%b", "%Y %N"),
    *("%Y~Q%q", "Q%q~%Y", "%qQ~%Y", f"%Y~{_WEEK}", f"{_WEEK} %Y"),
)
DATES = (
    *(pattern.replace("%Y", year) for year in ("%Y", "%y") for pattern in _WITH_YEAR),
    *("%Y", "%Y%q", "%Y%m", rf"%Y(?=\d{{4}})%m%d{_CLOCK}", "%Y %b %d", "%Y-%m-%d/.{10}"),
    *("%b~%d", "%d~%b", "%m[-/]%d", "%d %m", "%b", "Q%q", "%a", "%K", r"(?=.*[:m])%H:?%M?\s?%p?"),
)
# These can tell an order, but are too loose to tell a date.
LOOSE = (
    *("%y", "%y(?=..$)%m", "%y(?=....$)%m%d", "%m%Y", "%d%m%Y", "%m%d%Y"),
    *("%K~%Y", "%L~%Y", "%Y~%K", "%Y~%L"),
)

_COUNT = re.compile(r"[0-9]{9,19}(\.[0-9]*)?|[0-9]\.[0-9]+e\+1[0-9]")
_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")  # YYYYMMDDhh is no Unix time
_SERIAL, _SERIAL_OF_1970 = re.compile(r"[1-6][0-9]{4}([.,][0-9]+)?"), 25569


class Moment(NamedTuple):
    """A date and how exact it is. A week has the date of its Thursday, and others their start."""

    at: datetime
    unit: str  # one of `UNITS`, or "hour", "minute" or "second"

    def cut(self, unit: str) -> str:
        """The name of the period that it lies in. Such names sort in the order of time."""
        if unit == "quarter":
            return f"{self.at.year}-Q{(self.at.month + 2) // 3}"
        end = {"year": 4, "month": 7, "day": 10, "hour": 13, "minute": 16}.get(unit, 19)
        return f"{self.at:%G-W%V}" if unit == "week" else self.at.isoformat()[:end]


class Reading(NamedTuple):
    """One way to read some names, with the moment of each."""

    moments: list[Moment]
    pattern: str = ""

    @property
    def has_year(self) -> bool:
        return self.moments[0].at.year != _NO_YEAR

    def cut(self, unit: str) -> list[str] | None:
        """The period of each moment, or None if some moment is longer than that."""
        is_coarser = {moment.unit for moment in self.moments} & {*UNITS[: UNITS.index(unit)]}
        return None if is_coarser else [moment.cut(unit) for moment in self.moments]


def readings(
    names: Sequence[str], stated: str | None = None, patterns: tuple[str, ...] = DATES
) -> list[Reading]:
    """Return each way in which all the names are dates. The one that spans least time is first.

    The user's `stated` pattern for `strptime` is the only way, unless it fits none of the names.

    >>> [way.moments[0].cut("day") for way in readings(["2/1/2024", "3/1/2024"])]
    ['2024-01-02', '2024-02-01']
    """
    own = re.sub(r"[^%\w]", lambda mark: f"\\U{ord(mark[0]):08x}", stated or "")  # all is literal
    if stated and any(any(parsed([name], own)) for name in names):
        if len(moments := list(parsed(names, own))) == len(names):
            return [Reading(moments, own)]
        raise InputError(
            f"The date {names[len(moments)]!r} does not fit time_format= (--time-format) "
            f"{stated!r}, as others do. Correct it, or leave it out with where= (--where)."
        )
    found = []
    for pattern in _of_shape(re.sub("[0-9]", "1", names[0]), patterns) if names else ():
        if len(moments := list(parsed(names, pattern))) == len(names):
            span = max(moments).at - min(moments).at
            if "%y" not in pattern or span.days < 50 * 365:  # or else the centuries are in doubt
                found.append((span, Reading(moments, pattern)))
    ways = [way for _, way in sorted(found, key=lambda one: one[0])]
    # "Nov-19" could be a day in November, but not where it is one of a run of months.
    dated = [way for way in ways if way.has_year]
    return dated if len(dated) < len(ways) and any(map(_is_a_run, dated)) else ways


@lru_cache(1000)
def _of_shape(name: str, patterns: tuple[str, ...]) -> list[str]:
    return [pattern for pattern in patterns if _compiled(pattern).fullmatch(name)]


def _is_a_run(way: Reading) -> bool:
    days = [(b.at - a.at).days for a, b in pairwise(sorted(set(way.moments)))] or [0]
    return max(days) <= min(1.5 * min(days), 190)


def parsed(names: Sequence[str], pattern: str) -> Iterator[Moment]:
    """Yield the moment of each name, up to the first that does not fit the pattern."""
    with suppress(ValueError, KeyError, re.error):
        for found in filter(None, takewhile(bool, map(_compiled(pattern).fullmatch, names))):
            yield _moment({key: text.lower() for key, text in found.groupdict().items() if text})


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    loose = pattern.replace(" ", "[-/.,_'’ ]+").replace("~", "[-/.,_'’ ]*")
    return re.compile(re.sub("%(.)", lambda x: f"(?P<{x[1]}>{_FIELDS[x[1]]})", loose), re.I | re.A)


def _moment(fields: dict[str, str]) -> Moment:
    get = fields.get
    year = int(get("Y") or get("G") or _NO_YEAR)
    if short := get("y"):
        year = int(short) + (1900 if short >= "50" else 2000)
    if (end := get("N")) and end != str(year + 1)[2:] and (short or not 0 < int(end) - year < 100):
        raise ValueError("not a span of years")
    month = int(get("m") or 3 * int(get("q", "1")) - 2)
    if word := get("b") or get("B") or get("K") or get("L"):
        month = 12 if get("L") == "winter" else _NUMBER_OF[word[:3]]
    weekday = int(get("u") or _NUMBER_OF[(get("a") or get("A") or "thu")[:3]])
    at = datetime(year, month, int(get("d") or (weekday if fields.keys() == {"a"} else 1)))
    if week := get("V"):
        at = datetime.fromisocalendar(year, int(week), weekday)
    elif way := next(filter(get, "WUj"), None):
        at = datetime.strptime(f"{year:04} {fields[way]} {weekday}", f"%Y %{way} %u")
    hour, half = int(get("H") or get("I", "0")), get("p")
    minutes = 60 * (hour % 12 + 12 * (half == "pm") if half else hour) + int(get("M", "0"))
    at += timedelta(seconds=60 * minutes + float(f"{get('S', 0)}.{get('f', 0)}"))
    return Moment(at, next(map(_UNIT_OF.__getitem__, filter(get, _UNIT_OF)), "year"))


def unix_unit(cells: Sequence[str]) -> float | None:
    """Return the units in a second if all cells are Unix times from 1979 to 2065, or else None."""
    if not cells or not all(map(_COUNT.fullmatch, cells)) or all(map(_HOUR.fullmatch, cells)):
        return None
    low, high = min(map(float, cells)), max(map(float, cells))
    return next(
        (unit for unit in (1, 1e3, 1e6, 1e9) if 3e8 < low / unit <= high / unit < 3e9), None
    )


def counted(names: Sequence[str]) -> list[Reading]:
    """The reading of names that are all Unix times (in UTC) or Excel's serial days, if they are."""
    if unit := unix_unit(names):
        seconds = np.array(names, dtype=float) // unit
    elif names and all(map(_SERIAL.fullmatch, names)):
        days = np.array([name.replace(",", ".") for name in names], dtype=float)
        seconds = np.rint((days - _SERIAL_OF_1970) * 86400)
    else:
        return []
    return [Reading([Moment(at, "second") for at in seconds.astype("datetime64[s]").tolist()])]
