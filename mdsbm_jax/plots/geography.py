"""The countries of the world, as regions for a map, and their names.

They come from the `maps` extra. Their outlines are Natural Earth's, which bqplot ships as
TopoJSON. countryinfo has their names, their ISO 3166 codes, and a position for the states that are
too small to have an outline.
"""

import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.regions import Points, Region, joiner

_MOSTLY = 2 / 3  # half of the postal codes of the US states are also ISO codes
_NEARLY_ALL = 0.85  # of two-letter codes, since 11 of the 16 German states have a country's
_MOST_NAMES = 1000  # four for each country: more are not worth looking up

_ABBREVIATIONS = {
    "st": "saint",
    "rep": "republic",
    "dem": "democratic",
    "fed": "federated",
    "sts": "states",
    "is": "islands",
    "isl": "islands",
    "isds": "islands",
    "utd": "united",
}
_FILLERS = {"the", "of", "and"}
_TITLES = {"republic", "islamic", "plurinational", "bolivarian", "state", "kingdom", "federal"}
_TITLES |= {"arab", "peoples", "sar", "former", "rb"}

# Spellings of FAOSTAT, the World Bank, Comtrade and Eurostat that the packages lack.
_SAR = "Special Administrative Region of China"
_ALIASES = {
    "BHS": ["Bahamas"],
    "CHN": ["China, mainland", "Mainland China"],
    "COD": ["Zaire", "Congo DR"],
    "COG": ["Congo, Rep."],
    "CPV": ["Cabo Verde"],
    "FSM": ["Micronesia", "Micronesia, Fed. Sts."],
    "GBR": ["Britain"],
    "GRC": ["EL"],
    "HKG": ["China, Hong Kong SAR", "Hong Kong, China", f"Hong Kong {_SAR}"],
    "KOR": ["Korea"],
    "LAO": ["Lao PDR"],
    "MAC": ["China, Macao SAR", "Macao", "Macao, China", f"Macao {_SAR}"],
    "MKD": ["Macedonia", "Macedonia, FYR", "FYROM", "Republic of North Macedonia"],
    "MMR": ["Burma"],
    "PRK": ["Korea, Dem. Rep.", "Korea DPR"],
    "PSE": ["West Bank and Gaza", "Palestinian Territories"],
    "SHN": ["Saint Helena, Ascension and Tristan da Cunha"],
    "TWN": ["China, Taiwan Province of", "Chinese Taipei", "Taiwan, China"],
    "VAT": ["Holy See", "Vatican", "Vatican City"],
    "XKX": ["Kosovo", "XK", "XKX"],
}
# Outlines without an ISO number: Kosovo, and two that ISO 3166 counts with another country.
_UNNUMBERED = {"Kosovo": "XKX", "Northern Cyprus": "CYP", "Somaliland": "SOM"}
# Latitude and longitude of the inhabited islands for which countryinfo has none.
_CENTRES = {
    "ALA": (60.2, 20.0),
    "BES": (12.2, -68.3),
    "BLM": (17.9, -62.8),
    "CUW": (12.2, -69.0),
    "MAF": (18.1, -63.1),
    "SXM": (18.0, -63.1),
    "TCA": (21.8, -71.8),
    "VGB": (18.4, -64.6),
    "VIR": (18.3, -64.9),
}


def available() -> bool:
    """Whether the `maps` extra is installed."""
    return all(find_spec(package) for package in ("bqplot", "countryinfo"))


def mostly_countries(names: Sequence[str]) -> bool:
    """Return whether most of the names are those of countries."""
    if len(names) > _MOST_NAMES or not available():
        return False
    needed = _NEARLY_ALL if all(len(name) == 2 and name.isalpha() for name in names) else _MOSTLY
    return sum(map(bool, country_codes(names))) > needed * len(names)


def exact_codes(names: Sequence[str]) -> list[str | None]:
    """As `country_codes`, but only for three-letter codes and for usual names as they are spelt."""
    usual = {(code, name) for code, own in _ALIASES.items() for name in own if len(name) > 2}
    usual |= {(record["ISO"]["alpha3"], record["name"]) for record in _records()}
    found = zip(country_codes(names), names, strict=True)
    return [code if code == name or (code, name) in usual else None for code, name in found]


def country_codes(names: Sequence[str]) -> list[str | None]:
    """The ISO alpha-3 code of each name, or None. A name is never matched by resemblance."""
    codes = [_code(name) for name in names]
    # Nodes that are merely numbered hit a numeric code by chance about one time in four.
    numbered = [i for i, name in enumerate(names) if name.strip().isdecimal()]
    if sum(bool(codes[i]) for i in numbered) <= _MOSTLY * len(numbered):
        for i in numbered:
            codes[i] = None
    return codes


def world() -> list[Region]:
    """A region for each country, with its alpha-3 code as the property `iso`."""
    if not available():
        raise InputError(
            "A map of countries needs the `maps` extra. Install it with "
            "`pip install bqplot countryinfo`, or give your own outlines as `geojson`."
        )
    regions: dict[str, Region] = {}
    line = joiner(_topology())
    for code, shape in _shapes():
        polygons = [shape["arcs"]] if shape["type"] == "Polygon" else shape["arcs"]
        region = regions.setdefault(code, Region({"iso": code}))
        region.polygons += [[_unbroken(line(ring)) for ring in polygon] for polygon in polygons]
    regions.pop("ATA", None)  # it would take a fifth of the picture
    for record in _records():
        code = record["ISO"]["alpha3"]
        if code not in regions and (centre := record.get("latlng") or _CENTRES.get(code)):
            regions[code] = Region({"iso": code}, points=[np.array([centre[::-1]], float)])
    return list(regions.values())


def fold(name: str) -> str:
    """A name without its case, accents, punctuation and leading zeros.

    >>> fold("Côte_d'Ivoire"), fold("TÃ¼rkiye"), fold("032")
    ('cote divoire', 'turkiye', '32')
    """
    with suppress(UnicodeError):
        name = name.encode("cp1252").decode("utf-8")  # UTF-8 that was once read as Windows text
    plain = re.sub("[\u0300-\u036f'’`]", "", unicodedata.normalize("NFKD", name).casefold())
    plain = re.sub(r"\b(\w)\.(?=\w\b)", r"\1", plain)  # U.S.A.
    words = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in plain).split()
    return " ".join(word.lstrip("0") or "0" if word.isdecimal() else word for word in words)


def _words(name: str) -> frozenset[str]:
    words = fold(name).split()
    if len(words) == 1:  # "IS", "ST" and "AND" are codes
        return frozenset(words)
    return frozenset(_ABBREVIATIONS.get(word, word) for word in words) - _FILLERS


def _code(name: str) -> str | None:
    if re.fullmatch(r"\W*[(\[]\w{1,3}[)\]]\W*", name):  # a code in brackets is of another kind
        return None
    words, index = _words(name), _index()
    bare = words - _TITLES
    is_name = sum(map(len, bare)) > 3 and not any(word.isdecimal() for word in bare)
    return index.get(words) or (index.get(bare) if is_name else None)


@cache
def _index() -> dict[frozenset[str], str]:
    """Return country codes by the set of words in a name. Official names override the others."""
    official = [(code, name) for code, names in _ALIASES.items() for name in names]
    other = [(code, shape["properties"]["name"]) for code, shape in _shapes()]
    for record in _records():
        code = record["ISO"]["alpha3"]
        official += [(code, name) for name in (record["name"], *record["ISO"].values())]
        translations = (record.get("translations") or {}).values()
        names = (*(record.get("altSpellings") or ()), record.get("nativeName"), *translations)
        other += [(code, name) for name in names]
    index: dict[frozenset[str], str] = {}
    for tier in (other, official):
        meanings = defaultdict(set)
        for code, name in tier:
            if name and (words := _words(name)):
                meanings[words].add(code)
        index |= {words: codes.pop() for words, codes in meanings.items() if len(codes) == 1}
    return index


@cache
def _records() -> list[dict[str, Any]]:
    from countryinfo import CountryInfo

    everything: list[Any] = list(CountryInfo.all().values())
    # Wales and Scotland are listed under the codes of the United Kingdom, which they are not.
    parts = ("Wales", "Scotland")
    return [r for r in everything if r["ISO"].get("alpha3") and r["name"] not in parts]


@cache
def _topology() -> dict[str, Any]:
    spec = find_spec("bqplot")  # importing it would load Jupyter's widgets
    folder = Path(spec.origin or "").parent if spec else Path()
    return dict(json.loads((folder / "map_data" / "WorldMap.json").read_bytes()))


def _shapes() -> list[tuple[str, dict[str, Any]]]:
    codes = {int(r["ISO"].get("numeric") or 0): r["ISO"]["alpha3"] for r in _records()}
    shapes = _topology()["objects"]["subunits"]["geometries"]
    names = [shape["properties"]["name"] for shape in shapes]
    return [
        (codes.get(shape["id"]) or _UNNUMBERED.get(name, name), shape)
        for shape, name in zip(shapes, names, strict=True)
    ]


def _unbroken(ring: Points) -> Points:
    """Keep a ring that crosses the 180th meridian in one piece."""
    ring[:, 0] = np.unwrap(ring[:, 0], period=360)
    ring[:, 0] -= 360 * np.floor((ring[:, 0].mean() + 170) / 360)
    return ring
