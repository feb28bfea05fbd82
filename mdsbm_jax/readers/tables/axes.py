"""Reads the labels of a matrix: which row and column are one node, and which axis sends."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from mdsbm_jax.network.naming import fold, quoted
from mdsbm_jax.readers.pieces import Log, ReadOptions
from mdsbm_jax.readers.tables.roles import words
from mdsbm_jax.readers.tables.totals import name_bits

_FOOTNOTE_MARK = re.compile(
    r"(?<=.{3}) ?(?:[*†‡§¹²³⁰⁴-⁹]{1,4}|[(\[]\w{1,2}[)\]]|(?<!\d)\d\d?(?:, ?\d\d?){0,4}[/)]?)$"
)
_BETWEEN_WORDS = re.compile(r"[\W_]")

_SENDS = re.compile(
    r"\b(origins?|orig|origine?n?|herkunft\w*|export(er|ing)s?|send(ers?|ing)|entry|entries|"
    r"boarding|departures?|ago|earlier|previous|former|birth|home|sell(ers?|ing)|suppl(ier|ying)s?|"
    r"donors?|src|pre ?synaptic|citing|lenders?|provenance|procedencia)\b|^from( \D+)?$|\bfrom$|"
    r"^source( [a-z]+)?$|^(pre|von|van|desde)$|^pre (neuron|cell)"
)
_RECEIVES = re.compile(
    r"\b(destinations?|dest|destino|ziel\w*|import(er|ing)s?|receiv(ers?|ing)|recipients?|exits?|"
    r"alighting|arrivals?|now|current|asylum|work|workplace|buy(ers?|ing)|dst|post ?synaptic|cited|"
    r"borrowers?)\b|^to( \D+)?$|\bto$|^target( [a-z]+)?$|^(post|nach|naar|hacia)$|"
    r"^post (neuron|cell)"
)
_ROWS = re.compile(r"\b(rows?|down)\b|[↓▼⬇]", re.I)
_COLUMNS = re.compile(r"\b(columns?|cols?|across)\b|(->|[→►▶➡])\W*$", re.I)
_CLAUSES = re.compile(r"[;,.\n/\\|]| - | and |(?<=[↓▼⬇])(?=\s*\w)")
_AFTER_ARROWS = re.compile(r"(?<=[→►▶➡>])(?=\s*\w.*[↓▼⬇])")
_HALVES = re.compile(r"[/\\|]")


class Match(NamedTuple):
    """Maps each row label and each column label to its node, if the other axis has it too."""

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
    """Map each `loose` spelling to its label, leaving out a spelling that two labels share."""
    pairs = dict.fromkeys((loose(spelling), label) for label, spelling in dict.fromkeys(spellings))
    times = Counter(key for key, _ in pairs)
    return {key: label for key, label in pairs if times[key] == 1}


def loose(name: str) -> str:
    """Return a name without the characters that R and spreadsheets change in a header.

    >>> loose("Guinea.Bissau") == loose("Guinea-Bissau"), loose("X032") == loose("32")
    (True, True)
    """
    if re.fullmatch(r"[0-9]+\.[0-9]+", name):
        return fold(name)
    return fold(re.sub(r"^X(?=[0-9])|\W", "", name)) or name


def _shortened(labels: list[str]) -> list[dict[str, str]]:
    """Spell the labels ever more briefly, step by step, without making any two the same."""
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


class Words(NamedTuple):
    """The words around a matrix that may say who sends, grouped by where they stand."""

    corners: list[str]  # over the names of the rows, or beside them
    captions: list[str]  # over the names of the columns
    titles: list[str]  # anywhere above
    row_affix: str  # in the label of every row
    column_affix: str


def columns_send(origin: str, around: Words, options: ReadOptions, log: Log) -> bool:
    """Whether the columns send, by the options, or else by the words around the matrix."""
    if options.columns_send is not None or options.undirected:
        return bool(options.columns_send)
    votes = list(_votes(around))
    for_columns = list(dict.fromkeys(label for label, columns, _ in votes if columns))
    if not votes and (roles := _unknown_roles(around)):
        log.doubt(
            f"{origin}: The words {quoted(roles)} do not say who sends, so rows "
            "were taken to. Confirm that with columns_send=False (--rows-send), or pass "
            "columns_send=True (--columns-send)."
        )
    if not for_columns:
        return False
    said = f"{origin}: The words {quoted(for_columns)}"
    weight = sum(weight for _, _, weight in votes)
    if not all(columns for _, columns, _ in votes) or weight < _CAPTION:
        log.doubt(
            f"{said} suggest that columns send, but rows were taken to. If columns send, pass "
            "columns_send=True (--columns-send)."
        )
        return False
    (log.note if weight > _CAPTION else log.doubt)(
        f"{said} say that columns send, as with --columns-send. If rows send, pass "
        "columns_send=False (--rows-send)."
    )
    return True


_CORNER, _CAPTION, _EXPLICIT = 1, 2, 3
"""How much a label counts. A corner may describe either axis, and a caption may be a title."""


def _votes(around: Words) -> Iterator[tuple[str, bool, int]]:
    """Yield each label that gives a direction, whether it says columns send, and its weight."""
    corners = around.corners
    for affix, of_columns in ((around.row_affix, False), (around.column_affix, True)):
        if (sends := names_senders(affix)) is not None:
            yield affix, sends == of_columns, _EXPLICIT
            corners = []  # a corner may repeat the affix of either axis, so it is ignored
    for label in dict.fromkeys([*corners, *around.captions, *around.titles]):
        explicit = list(_about_an_axis(label))
        halves = [names_senders(half) for half in _HALVES.split(label)]
        sends = names_senders(label)
        if explicit:
            yield from ((label, columns, _EXPLICIT) for columns in explicit)
        elif label in corners and halves in ([True, False], [False, True]):  # rows \ columns
            yield label, bool(halves[1]), _EXPLICIT
        elif sends is not None and label in corners and "\\" in label and halves[0] is None:
            yield label, sends, _CAPTION
        elif sends is not None and label in corners:
            yield label, not sends, _CORNER
        elif sends is not None and label in around.captions:
            yield label, sends, _CAPTION


def _unknown_roles(around: Words) -> list[str]:
    """Return two labels that seem to name the axes but are unknown, as in "Prey \\ Predator"."""
    labels = "\\".join(around.corners[:1] + around.captions).split("\\")
    roles = list(dict.fromkeys(map(str.strip, labels)))
    shapes = {(len(role.split()), role[:1].isupper()) for role in roles}
    alike = len(shapes) == 1 and "".join(roles).replace(" ", "").isalpha()
    return roles if around.corners and len(roles) == 2 and alike else []


def _about_an_axis(label: str) -> Iterator[bool]:
    """For each clause such as "rows: destination", yield whether it says that columns send."""
    for clause in _CLAUSES.split(_AFTER_ARROWS.sub(";", label[:300])):
        rows, columns = _ROWS.search(clause), _COLUMNS.search(clause)
        sends = names_senders(_COLUMNS.sub(" ", _ROWS.sub(" ", clause)))
        if sends is not None and bool(rows) != bool(columns):
            yield sends == bool(columns)


def names_senders(label: str) -> bool | None:
    """Return True if a label names senders, False if receivers, and None if both or neither."""
    plain = "" if re.match(r"\W*sources?\s*:\s*\w", label, re.I) else " ".join(words(label))
    sends, receives = bool(_SENDS.search(plain)), bool(_RECEIVES.search(plain))
    return None if sends == receives else sends
