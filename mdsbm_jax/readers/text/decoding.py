"""Converts text in any encoding to UTF-8 with plain line ends."""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

from mdsbm_jax.errors import InputError
from mdsbm_jax.readers.pieces import Log, flag

_MARKS = (  # UTF-32's come first, because one starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding=["']([\w.-]+)["']""")
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_LATIN_PAGES = ("cp1252", "cp1250", "mac_roman", "cp850")
_PAGES = (
    *_LATIN_PAGES,
    *("cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874", "cp852"),
    *("cp866", "koi8_r", "iso8859_2", "cp932", "euc_jp", "cp949", "gb18030", "cp950"),
)
_ACCENTED_WORD = re.compile(r"[A-Za-z]{0,30}[^\x00-\x7f][^\x00-\x40\x5b-\x60\x7b-\x7f]{0,30}")
_PUNCTUATION = "\xa0’‘“”«»–—€£°©®…·"
_FIX = f"Name the encoding with {flag('encoding', 'cp1252')}, or save the file as UTF-8."


def to_utf8(
    data: bytes, origin: str, encoding: str | None, log: Log, expected: Sequence[str] = ()
) -> bytes:
    """Decode a text file. A guess is reported, and an empty or binary file is refused.

    `expected` are names that the file should hold, which can settle its encoding.
    """
    encoding = encoding or _marked(data)
    if encoding is None and (encoding := _unmarked_utf16(data)):
        log.doubt(f"{origin}: Guessed the encoding {encoding}. If names look wrong: {_FIX}")
    if encoding is None:
        _require_text(data, origin)
        if not data.isascii() and not _is_utf8(data):
            encoding = _guess(data, origin, expected, log)
    if encoding is not None:
        data = _recode(data, encoding, origin)
        _require_text(data, origin)
    if marks := re.match(b"(?:%b)++" % codecs.BOM_UTF8, data):
        data = data[marks.end() :]
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    if not data or data.isspace():
        raise InputError(f"{origin}: The file is empty. Export or download it again.")
    return data


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    declared = _DECLARED.match(data[:200])
    # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    return declared[1].decode() if declared and b"utf" not in declared[1].lower() else None


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:4096:2], data[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.3 * len(high) > 1 and low.count(0) < 0.05 * len(low):
            return encoding
    return None


def is_binary(opening: bytes) -> bool:
    sample = opening[:8192]
    return len(_CONTROLS.findall(sample)) > max(1, len(sample) // 100)


def _require_text(data: bytes, origin: str) -> None:
    if is_binary(data):
        raise InputError(
            f"{origin}: The file is binary, and not in a format that can be read. Save the "
            "network as CSV, Excel, Parquet or GraphML."
        )
    if (position := data.find(0)) >= 0:
        raise InputError(
            f"{origin}, line {_line(data, position)}: There is a NUL byte, so the file is binary "
            "or damaged. Remove the byte, or export the file again."
        )


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _line(data: bytes, position: int) -> int:
    return (data.count(b"\n", 0, position) or data.count(b"\r", 0, position)) + 1


def _recode(data: bytes, encoding: str, origin: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        raise InputError(
            f"{origin}, line {_line(data, error.start)}: The text is not valid {encoding}: the "
            f"file is truncated, or in another encoding, or in two. {_FIX}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"{origin}: Cannot read the encoding {encoding!r}. {_FIX}") from None


def _guess(data: bytes, origin: str, expected: Sequence[str], log: Log) -> str:
    lines = sorted({line for line in data[: 2**25].splitlines() if not line.isascii()})
    sample = b"\n".join(lines[:2000]) or data
    if any(_is_utf8(line) for line in lines) and _mostly_utf8(sample):
        return "utf-8"  # which fails, naming the line of the stray byte
    readings = _readings_with(data[: 2**16], sample, expected)
    if len(set(readings.values())) == 1:
        settled = next(iter(readings))
        log.note(f"{origin}: The names of the columns show that the encoding is {settled}.")
        return settled
    latin = [page for page in _LATIN_PAGES if page in readings or not readings]
    plausible = (page for page in latin if _reads_as_latin(sample, page))
    encoding = next(plausible, None) or next(iter(readings), None)
    if encoding is None:
        from charset_normalizer import from_bytes

        best = from_bytes(sample[: 2**18], cp_exclusion=["utf_16_be", "utf_16_le", "utf_16"]).best()
        if best is None:
            raise InputError(f"{origin}: The file is binary, or its encoding is unclear. {_FIX}")
        encoding = best.encoding
    example = _ACCENTED_WORD.search(sample.decode(encoding, "replace"))
    log.doubt(
        f"{origin}: The text is not UTF-8. Guessed the encoding {encoding}"
        + (f", which gives {example[0]!r}" if example else "")
        + f". If names look wrong, pass {flag('encoding', 'NAME')}."
    )
    return encoding


def _readings_with(opening: bytes, sample: bytes, expected: Sequence[str]) -> dict[str, str]:
    """Decode the sample with each code page that gives the expected names their accents."""
    names = [unicodedata.normalize("NFC", name).casefold() for name in expected]
    words = [word for name in names for word in re.findall(r"[^\s,:]+", name) if not word.isascii()]
    readings = {}
    for page in _PAGES if words else ():
        spelled = opening.decode(page, "replace").casefold()
        if all(word in spelled for word in words):
            with suppress(UnicodeDecodeError):
                readings[page] = sample.decode(page)
    return readings


def _mostly_utf8(sample: bytes) -> bool:
    text = sample.decode("utf-8", "replace")
    return sum(c > "\x7f" for c in text) >= 2 * text.count("\ufffd")


def _reads_as_latin(sample: bytes, page: str) -> bool:
    """Whether a code page gives words of a Latin script, with an accent here and there.

    Names are too short for statistical detection to tell these pages apart.
    """
    try:
        words = set(_ACCENTED_WORD.findall(sample.decode(page)))
    except UnicodeDecodeError:
        return False
    for word in words:
        for part in re.split(f"[{_PUNCTUATION}]", word):
            accents = [c for c in part if not c.isascii()]
            if not accents:
                continue
            if not all(unicodedata.category(c) in ("Ll", "Lu") for c in accents):
                return False
            if len(accents) > max(2, 0.6 * len(part)):
                return False
            if not part.isupper() and any(c.isupper() and not c.isascii() for c in part[1:]):
                return False
        if re.search(r"[a-z][‘“”«»…€£©][a-z]", word):
            return False
    return True


def repaired(name: str) -> str:
    """Undo UTF-8 that was taken for a Western code page and saved again.

    >>> repaired("MatÃ©"), repaired("São")
    ('Maté', 'São')
    """
    for page in ("cp1252", "latin-1") if re.search("[ÂÃÄÅ]", name) else ():
        try:
            return name.encode(page).decode()
        except UnicodeError:
            continue
    return name
