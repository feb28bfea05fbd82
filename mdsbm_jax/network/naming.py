"""Node and layer names: their text, their order, and those that look alike."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from mdsbm_jax.errors import some

JOINT = " / "
"""Between the parts of a name that come from several columns."""

_DIGITS = re.compile(r"([0-9]+)")
_SPACING = re.compile(r"[\s_\u200b-\u200d\u2060\ufeff]+")
_STRAIGHT = str.maketrans("‘’‚‛ʼ´“”„‟", "''''''" + '""""')
_PADDED_NUMBER = re.compile(r"0*([0-9]+?)(?:\.0*)?")


def tidy(name: str) -> str:
    """A name without spaces around it, and with its accents in one form."""
    if not name.isascii():  # joining files leaves their byte-order marks in the text
        name = unicodedata.normalize("NFC", name.replace("\ufeff", ""))
    return name.strip()


def natural_order(names: Iterable[str]) -> tuple[str, ...]:
    """Sort names as people do: numbers by value, letters without regard to case or accents.

    >>> natural_order(["n10", "Zaire", "n2", "Éire"])
    ('Éire', 'n2', 'n10', 'Zaire')
    """
    names = sorted(names)
    if _differ_by_a_plain_number(names):  # as ids do, of which there may be millions
        return tuple(sorted(names, key=len))
    return tuple(sorted(names, key=_natural_key))


def _differ_by_a_plain_number(rising: list[str]) -> bool:
    """Whether sorted names are one stem and a number, which is padded in all or in none."""
    stem = rising[0].rstrip("0123456789") if rising else ""
    if not rising or not rising[-1].startswith(stem) or not stem.isascii():
        return False
    numbers = [name[len(stem) :] for name in rising] if stem else rising
    digits = "".join(numbers)
    if not (numbers[0] and digits.isascii() and digits.isdigit()):
        return False
    padded = any(number[0] == "0" and number != "0" for number in numbers[:2])
    return not padded or len(set(map(len, numbers))) == 1


def _natural_key(name: str) -> tuple[str, str]:
    plain = name.casefold()
    if not plain.isascii():
        plain = "".join(
            c for c in unicodedata.normalize("NFKD", plain) if not unicodedata.combining(c)
        )
    return _DIGITS.sub(_sortable_number, plain), name


def _sortable_number(match: re.Match[str]) -> str:
    digits = match[0].lstrip("0")
    return f"{len(digits):04}{digits}"


def fold(name: str) -> str:
    """A name without its case, its spacing, its style of quotes and a number's padding.

    >>> fold("New  York") == fold("new_york"), fold("032") == fold("32.0")
    (True, True)
    """
    return _unpadded(_plain(name).strip("#"))


def _plain(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_STRAIGHT))
    return _SPACING.sub("", text.casefold())


def _unpadded(plain: str) -> str:
    folded = plain.strip(".")
    if len(folded) >= 40 or not (folded.startswith("0") or "." in folded):
        return folded
    number = _PADDED_NUMBER.fullmatch(folded)
    return number[1] if number else folded


def lookalikes(names: Iterable[str]) -> list[list[str]]:
    """The groups of names that have the same `fold`, except that "C#" is not like "C"."""
    names = list(names)
    plain = _plain("\0".join(names)).split("\0")  # far quicker than one at a time
    folded = list(map(_unpadded, plain if len(plain) == len(names) else map(_plain, names)))
    if len(set(folded)) == len(folded):
        return []
    groups = defaultdict(list)
    for name, key in zip(names, folded, strict=True):
        groups[key].append(name)
    return [group for group in groups.values() if len(group) > 1]


def quoted(names: Iterable[object], limit: int = 10) -> str:
    """List names for a message, cutting long ones and a long list short."""
    texts = [str(name) for name in names]
    return some([repr(text if len(text) <= 60 else text[:57] + "...") for text in texts], limit)


def suggestion(name: str, known: Sequence[str]) -> str:
    """A sentence that helps with a name that is not one of `known`."""
    sample = known[:5000]
    close = [other for other in sample if fold(other) == fold(name)]
    close = close or get_close_matches(name, sample, n=3)
    return f"Did you mean {quoted(close)}?" if close else f"There are: {quoted(known)}."
