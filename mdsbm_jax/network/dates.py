"""Dates as people write them. A moment is the number YYYYMMDDhhmmss, in its own time zone."""

import re
from collections.abc import Sequence

_TIME = (
    r"(?:[ T]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AP]M)? ?(?:Z|UTC|[-+]\d\d:?(?:\d\d)?)?)?"
)
_YEAR_FIRST = re.compile(
    rf"(\d{{4}})(?:(?:[-/.M]|(?=\d\d))(\d\d?)(?:[-/.]?(\d\d?){_TIME})?)?", re.I
)
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_TIME}", re.I)
_NAMED_MONTH = re.compile(r"(?:(\d\d?)[- ])?([a-z]{3})[a-z]*[- ](?:(\d\d?),? )?(\d{4})(.*)", re.I)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def period(written: str) -> tuple[int, int] | None:
    """Parse a date that starts with its year, into its moment and the unit of its last part.

    >>> period("2024-04")
    (20240400000000, 100000000)
    """
    found = _YEAR_FIRST.fullmatch(written)
    moment = found and _moment(*found.groups())
    if not found or not moment:
        return None
    return moment, 100 ** found.groups()[:6].count(None)


def _moment(*parts: str | None) -> int | None:
    year, month, day, hour, minute, second = (int(part or 0) for part in parts[:6])
    if parts[6]:
        hour = hour % 12 + 12 * (parts[6].upper() == "PM")
    if month > 12 or day > 31 or hour > 24:
        return None
    return ((((year * 100 + month) * 100 + day) * 100 + hour) * 100 + minute) * 100 + second


def _without_month_name(date: str) -> str:
    """Rewrite a date that names its month in English as numbers, with the year first.

    >>> _without_month_name("1 Mar 2024 08:01"), _without_month_name("March 1, 2024")
    ('2024-3-1 08:01', '2024-3-1')
    """
    found = _NAMED_MONTH.fullmatch(date)
    if found is None or found[2].lower() not in MONTHS:
        return date
    parts = found[4], str(MONTHS.index(found[2].lower()) + 1), found[1] or found[3]
    return "-".join(filter(None, parts)) + found[5]


def readings(dates: Sequence[str]) -> list[list[int | None]]:
    """Return the moment of each date, or None where it is no date, for each way to read them all.

    There are two ways if nothing tells whether the day or the month comes first, and else one.

    >>> readings(["2/1/2024", "soon"])
    [[20240102000000, None], [20240201000000, None]]
    """
    dates = [date if date[4:5] == "-" else _without_month_name(date) for date in dates]
    late = {i: found for i, date in enumerate(dates) if (found := _YEAR_LAST.fullmatch(date))}
    day_first = any(int(found[1]) > 12 or found[0][found.end(1)] == "." for found in late.values())
    month_first = any(int(found[2]) > 12 for found in late.values())
    plain = [None if i in late else (period(date) or [None])[0] for i, date in enumerate(dates)]
    ways = []
    for is_day_first in [day_first] if day_first or month_first or not late else [True, False]:
        ways.append(list(plain))
        for i, found in late.items():
            first, second, year, *time = found.groups()
            month, day = (second, first) if is_day_first else (first, second)
            ways[-1][i] = _moment(year, month, day, *time)
    return ways
