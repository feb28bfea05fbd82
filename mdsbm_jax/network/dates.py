"""Dates as people write them. A column of dates is read as a whole, in every way that fits it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError

UNITS = ("year", "quarter", "month", "week", "day")
"""What dates can be cut into, from the coarsest."""

CUT = f":({'|'.join(UNITS)})$"
"""How the name of a column ends if it asks for such a cut."""

NO_YEAR = 4  # the year of a date that has none: a leap year

_MONTHS = "january february march april may june july august september october november december"
_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
_NUMBER_OF = {"sept": 9, "winter": 1, "spring": 3, "summer": 6, "autumn": 9, "fall": 9} | {
    spelling: number
    for words in (_MONTHS, _DAYS)
    for number, word in enumerate(words.split(), 1)
    for spelling in (word, word[:3])
}
_PARTS = {  # the fields have the letters of `strptime`
    "Y": r"(?P<Y>1\d{3}|2[01]\d\d)",
    "y": r"(?P<y>\d\d)",
    "n": r"(?P<n>\d\d|\d{4})",  # the year in which a season ends
    "q": "(?P<q>[1-4])",
    "m": r"(?P<m>\d\d?)",
    "b": f"(?P<b>sept|{'|'.join(f'{word}|{word[:3]}' for word in _MONTHS.split())})",
    "s": "(?P<s>winter|spring|summer|autumn|fall)",
    "S": "(?P<s>(?P<late>winter)|spring|summer|autumn|fall)",  # where winter ends the year
    "V": r"(?:w|wk|week|[ck]w) ?(?P<V>\d\d?)",
    "d": r"(?P<d>\d\d?)(?:st|nd|rd|th)?",
    "a": f"(?P<a>{'|'.join(f'{word}|{word[:3]}' for word in _DAYS.split())})",
    "H": r"(?P<H>\d\d?)(?::?(?P<M>\d\d)(?::?(?P<S>\d\d)(?:[.,](?P<f>\d+))?)?)? ?(?P<p>[ap]m)?",
    "Q": "q",
    "M": "m",
    " ": "[-/.,_'’ ]+",
    "~": "[-/.,_'’ ]*",
    "-": "[-/_ ]",  # with points, the day comes first
}
_WEEKDAY, _CLOCK = f"(?:{_PARTS['a']},? )?", rf"(?:[ t,_]+{_PARTS['H']} ?(?P<z>z|utc|[-+][\d:]+)?)?"
_WITH_ANY_YEAR = (
    *("Y m d", "d m Y", "m-d-Y", "d~b~Y", "b d Y", "Y m", "m Y", "b~Y", "Y~b", "YMm"),
    *("Y~Qq", "Qq~Y", "qQ~Y", "Y~V", "V Y", "Y n"),
)
DATES = (
    *_WITH_ANY_YEAR,
    *(pattern.replace("Y", "y") for pattern in _WITH_ANY_YEAR),
    *("Y b d", "Y", "Yq", "Ym", r"Y(?=....)md", "Y-m-d/.{10}"),  # the last is a week of pandas
    *("b~d", "d~b", "m-d", "d m", "b", "Qq", "a", "s", "(?=.*[:m])H"),
)
"""The patterns that are tried, in the letters of `_PARTS`."""

SEQUENCES = ("y", "y(?=..$)m", "y(?=....$)md", "mY", "dmY", "mdY", "s~Y", "S~Y", "Y~s", "Y~S")
"""Further patterns, which may tell an order but are too loose to tell a date."""

_COUNT = re.compile(r"[0-9]{9,19}(\.[0-9]*)?|[0-9]\.[0-9]+e\+1[0-9]")
_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")  # YYYYMMDDhh is no Unix time
_SERIAL, _SERIAL_OF_1970 = re.compile(r"[1-6][0-9]{4}([.,][0-9]+)?"), 25569


class Moment(NamedTuple):
    """A date and how exact it is. A week has the date of its Thursday, and others their start."""

    at: datetime
    unit: str  # one of `UNITS`, or "hour", "minute" or "second"

    def cut(self, unit: str) -> str:
        """The name of the period that it lies in. Such names sort in the order of time.

        >>> [Moment(datetime(2021, 1, 3), "day").cut(unit) for unit in UNITS]
        ['2021', '2021-Q1', '2021-01', '2020-W53', '2021-01-03']
        """
        if unit == "quarter":
            return f"{self.at.year}-Q{(self.at.month + 2) // 3}"
        if unit == "week":
            return "{}-W{:02}".format(*self.at.isocalendar())
        length = {"year": 4, "month": 7, "day": 10, "hour": 13, "minute": 16, "second": 19}[unit]
        return self.at.isoformat()[:length]


class Reading(NamedTuple):
    """One way to read some names, with the moment of each."""

    moments: list[Moment]
    pattern: str = ""  # one of `DATES`, or the user's
    pivot: int = 69  # two-digit years from this one on are in the 1900s

    @property
    def has_year(self) -> bool:
        return self.moments[0].at.year != NO_YEAR

    def steps(self) -> list[timedelta]:
        return [b - a for a, b in pairwise(sorted({moment.at for moment in self.moments}))]

    def moment(self, name: str) -> Moment | None:
        """Read a further name in the same way."""
        return next(_parsed([name], self.pattern, self.pivot), None)


def readings(names: Sequence[str], patterns: Sequence[str] = DATES) -> list[Reading]:
    """Return each way in which all the names are dates. The one that spans least time is first.

    >>> [way.moments[0].cut("day") for way in readings(["2/1/2024", "3/1/2024"])]
    ['2024-01-02', '2024-02-01']
    """
    found = []
    for pattern in patterns if names else ():
        for pivot in (69, 30):  # two-digit years must lie within 50 years of one another
            moments = list(_parsed(names, pattern, pivot))
            if len(moments) < len(names):
                break
            if "y" not in pattern or max(moments).at.year - min(moments).at.year < 50:
                found.append(Reading(moments, pattern, pivot))
                break
    if len(found) > 1:
        found.sort(key=lambda way: max(way.moments).at - min(way.moments).at)
    # "Nov-19" could be a day in November, but not where it is one of a run of months.
    if not all(way.has_year for way in found) and any(map(_is_a_run, found)):
        return [way for way in found if way.has_year]
    return found


def _is_a_run(way: Reading) -> bool:
    days = [step.days for step in way.steps()] or [0]
    return way.has_year and max(days) <= min(1.5 * min(days), 190)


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


def as_stated(names: Sequence[str], pattern: str) -> Reading:
    """Read names by the user's pattern, and raise if one does not fit."""
    moments = list(_parsed(names, pattern, 69)) if "%" in pattern else []
    if len(moments) < len(names):
        raise InputError(
            f"The date {names[len(moments)]!r} does not fit time_format= (--time-format) "
            f"{pattern!r}. Give a `strptime` pattern for the whole of it, such as '%d/%m/%y', "
            "or '%Y%q' for quarters."
        )
    return Reading(moments, pattern)


def _parsed(names: Sequence[str], pattern: str, pivot: int) -> Iterator[Moment]:
    """Yield the moment of each name, up to the first that does not fit."""
    with suppress(ValueError, re.error):
        if "%" in pattern:
            yield from (_by_strptime(name, pattern) for name in names)
        else:
            matches = takewhile(bool, map(_compiled(pattern).fullmatch, names))
            yield from (_moment(found.groupdict(), pivot) for found in matches if found)


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    fields = re.sub(r"\(.*\)|.", lambda part: _PARTS.get(part[0], part[0]), pattern)
    return re.compile(_WEEKDAY + fields + _CLOCK if "d" in pattern else fields, re.I | re.A)


def _moment(fields: dict[str, str | None], pivot: int) -> Moment:
    get = fields.get
    year = int(get("Y") or get("y") or NO_YEAR)
    if get("y"):
        year += 1900 if year >= pivot else 2000
    if (end := get("n")) and end != str(year + 1)[2:] and not year < int(end) < year + 100:
        raise ValueError("not a season")
    if week := get("V"):
        return Moment(datetime.fromisocalendar(year, int(week), 4), "week")
    month = int(get("m") or 3 * int(get("q") or 1) - 2)
    if word := get("b") or get("s"):
        month = 12 if get("late") else _NUMBER_OF[word.lower()]
    day, hour = int(get("d") or _NUMBER_OF[(get("a") or "mon").lower()]), int(get("H") or 0)
    if half := get("p"):
        hour = hour % 12 + 12 * (half.lower() == "pm")
    clock = int(get("M") or 0), int(get("S") or 0), int((get("f") or "").ljust(6, "0")[:6])
    if hour == 24:
        hour, clock = 23, (59, 59, 999_999)
    return Moment(datetime(year, month, day, hour, *clock), _unit(filter(get, "SMHdmbq")))


def _unit(letters: Iterator[str]) -> str:
    """The unit of the first of some fields."""
    units = {"S": "second", "M": "minute", "H": "hour", "I": "hour", "q": "quarter", "Y": "year"}
    letter = next(letters, "Y")
    return units.get(letter, "day" if letter in "djuwcx" else "month")


def _by_strptime(name: str, pattern: str) -> Moment:
    """Parse as `strptime` does, but also a quarter, and a week that is given without a day."""
    letters = re.findall("%(.)", pattern)
    unit = _unit(filter(letters.__contains__, "SMHIdjuwcxmbBq"))
    if "V" in letters:
        pattern = pattern.replace("%Y", "%G")
    if {*"VWU"} & {*letters} and not {*"aAuw"} & {*letters}:
        name, pattern, unit = f"{name} 4", f"{pattern} %u", "week"
    if not {*"YyGcx"} & {*letters}:
        name, pattern = f"{name} {NO_YEAR:04}", f"{pattern} %Y"
    at = datetime.strptime(name, pattern.replace("%q", "%m")).replace(tzinfo=None)
    return Moment(at.replace(month=3 * at.month - 2) if "q" in letters else at, unit)
