"""Which row labels and column labels of a matrix name the same node."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from mdsbm_jax.network.naming import fold
from mdsbm_jax.readers.tables.direction import names_senders
from mdsbm_jax.readers.tables.totals import name_bits

_FOOTNOTE_MARK = re.compile(
    r"(?<=.{3}) ?(?:[*†‡§¹²³⁰⁴-⁹]{1,4}|[(\[]\w{1,2}[)\]]|(?<!\d)\d\d?(?:, ?\d\d?){0,4}[/)]?)$"
)
_BETWEEN_WORDS = re.compile(r"[\W_]")


class Match(NamedTuple):
    """The node of each row label and of each column label that the other axis has too."""

    rows: dict[str, str]
    columns: dict[str, str]


def match(down: Iterable[str], top: Iterable[str]) -> Match:
    """Pair labels that are equal, or equal apart from footnote marks and an axis's own affix.

    >>> match(["Ayr, origin 1", "Ely, origin"], ["To Ely", "To Ayr", "Share"]).columns
    {'To Ayr': 'Ayr', 'To Ely': 'Ely'}
    """
    down, top = (dict.fromkeys(filter(None, labels)) for labels in (down, top))
    equal = {label: label for label in down if label in top}
    found = Match(equal, dict(equal))
    if len(equal) == min(len(down), len(top)):
        return found
    spellings = [pair for shorter in _shortened(list(top)) for pair in shorter.items()]
    columns = _by_key(pair for pair in spellings if pair[0] not in equal)
    for shorter in _shortened(list(down)):
        for key, row in _by_key(p for p in shorter.items() if p[0] not in found.rows).items():
            column = columns.get(key)
            if column and column not in found.columns and not _differ_in_number(row, column):
                node = column if _unmarked([row]) == [column] else shorter[row]
                found.rows[row] = found.columns[column] = node
    return found


def _differ_in_number(row: str, column: str) -> bool:
    """Whether two labels are like "Paris 11" and "Paris 12", whose numbers are not footnotes."""
    stems = [label.rstrip("0123456789") for label in (row, column)]
    return stems[0] == stems[1] and stems[0] not in (row, column) and loose(row) != loose(column)


def _by_key(spellings: Iterable[tuple[str, str]]) -> dict[str, str]:
    """The labels by their `loose` spellings. A spelling that two labels have is left out."""
    pairs = dict.fromkeys((loose(spelling), label) for label, spelling in dict.fromkeys(spellings))
    times = Counter(key for key, _ in pairs)
    return {key: label for key, label in pairs if times[key] == 1}


def loose(name: str) -> str:
    """A name without what R and spreadsheets change in a header.

    >>> loose("Guinea.Bissau") == loose("Guinea-Bissau"), loose("X032") == loose("32")
    (True, True)
    """
    if re.fullmatch(r"[0-9]+\.[0-9]+", name):
        return fold(name)
    return fold(re.sub(r"^X(?=[0-9])|\W", "", name)) or name


def _shortened(labels: list[str]) -> list[dict[str, str]]:
    """Ever shorter spellings of each label. No step may give two labels the same spelling."""
    steps = [labels]
    for shorten in (_unmarked, partial(_without_affix, at_end=True), _without_affix, _unmarked):
        shorter = shorten(steps[-1])
        times = Counter(shorter)
        pairs = zip(steps[-1], shorter, strict=True)
        steps.append([new if new and times[new] == 1 else old for old, new in pairs])
    return [dict(zip(labels, step, strict=True)) for step in steps]


def _unmarked(labels: list[str]) -> list[str]:
    """The labels without footnote marks, and with one plain space between words."""
    return [_FOOTNOTE_MARK.sub("", " ".join(label.split())) for label in labels]


def _without_affix(labels: list[str], at_end: bool = False) -> list[str]:
    """The labels without the words that most of them start with, or end with."""
    times = Counter(
        label[gap.start() :] if at_end else label[: gap.end()]
        for label in labels
        if len(label) < 200 and not name_bits(label)
        for gap in _BETWEEN_WORDS.finditer(label)
    )
    affix = max(times, key=lambda affix: (times[affix], len(affix)), default="")
    if times[affix] < max(2, len(labels) / 2):
        return labels
    rests = [label.removesuffix(affix) if at_end else label.removeprefix(affix) for label in labels]
    # "Plant 1" and "Market 1" are two nodes, whereas "from 1" and "to 1" are one.
    counters = sum(len(rest) == 1 or rest.isdigit() for rest in rests)
    return labels if counters > 1 and names_senders(affix) is None else rests
