"""The formats that are read, and those that are refused by name.

A file goes by its content first, and then by its name. Text that is nothing else is a table.
"""

import re
from dataclasses import replace
from importlib import import_module
from pathlib import Path, PurePath
from typing import NamedTuple

from mdsbm_jax.errors import InputError
from mdsbm_jax.readers.formats import delimited
from mdsbm_jax.readers.pieces import Dense, File, Log, Options, Piece
from mdsbm_jax.readers.text import unpack
from mdsbm_jax.readers.text.decoding import is_binary, to_utf8


class Format(NamedTuple):
    module: str  # in this folder, with `read(file, options, log)`, which gives a list of pieces
    opening: bytes  # a pattern for how the content starts; a zip archive lists its members
    suffixes: tuple[str, ...] = ()  # for text that no pattern recognises
    text: bool = True  # it is handed over as UTF-8
    in_place: bool = False  # a file on disk is handed over unread, or as text in a memory map


_COMMENTS = rb"(?:\s*[%#][^\n]*\n)*+\s*"
_PAJEK = rb"\*(?:network|vertices|links|intra|multilayer|multiplex)\s"
_XML = rb"\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*)*+"

FORMATS = (
    Format("npy", rb"\x93NUMPY", text=False, in_place=True),
    Format("npz", rb"PK(?:\n[^\n]*\.npy)+\Z", text=False),
    Format("parquet", rb"PAR1\x15", text=False, in_place=True),
    Format("workbook", rb"\xd0\xcf\x11\xe0|PK.*\n(?:xl/workbook\.|content\.xml)", text=False),
    Format("stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00", text=False),
    Format("spss", rb"\$FL[23]", text=False),
    Format("gexf", _XML + rb"<gexf", (".gexf",)),
    Format("graphml", rb"\s*<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?graphml)", (".graphml",)),
    Format("gml", _COMMENTS + rb"(?:(?:Creator|Version)[^\n]*\s*)*graph\s*\[", (".gml",)),
    Format("matrix_market", rb"\s*%%?MatrixMarket"),
    Format("konect", rb"% ?(?:sym|asym|bip)\b[ \t\w]*\n"),
    Format("snap", rb"(?:[#`][^\n]*\n)*?# ?(?:un)?directed (?:graph|network)", in_place=True),
    Format("pajek", _COMMENTS + _PAJEK, (".net", ".paj")),
    Format("multinet", rb"(?:.*\n)?[ \t]*# ?(?-i:TYPE|LAYERS|ACTORS|EDGES)[ \t]*\n", (".mpx",)),
)  # fmt: skip
_TABLE = Format("delimited", b"", in_place=True)

_NO_DATA = {
    rb"\s*(?:<!doctype html|<html)": "a web page, perhaps from a download that failed",
    rb"version https://git-lfs": "a Git LFS pointer: `git lfs pull` fetches the data",
    rb"%PDF-": "a PDF document",
    rb"PK\n(?:.*\n)?(?:word/document|ppt/presentation)\.xml": "a Word or PowerPoint document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
}
_ARCHIVES = {
    rb".{257}ustar[\0 ]": "a tar archive",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\x28\xb5\x2f\xfd": "Zstandard data",
}
_OTHER_FORMATS = {
    rb'\s*(?:\[\s*)?\{\s*"': "JSON",
    rb"\s*dl[\s,]+(?:n|nr|nc|nm|format)\b[ \t]*[=\d]": "a UCINET DL file",
    rb"\s*<NUMBER OF (?:ZONES|NODES)>": "a TNTP file",
    rb"\s*\*(?:node|tie) data": "a Netdraw VNA file",
    rb"\s*(?:node|edge)def>": "a GUESS GDF file",
    rb'\s*(?:strict\s+)?(?:di)?graph\s*(?:\w+|"[^"\n]*")?\s*\{': "a Graphviz DOT file",
    _COMMENTS + rb"LEDA\.GRAPH": "a LEDA file",
    rb"(?:c(?: [^\n]*)?\r?\n)*+p (?:edge|col|sp|max|min|asn) \d+ \d+": "a DIMACS file",
    rb"\s*\(tlp ": "a Tulip file",
    rb'(?:CHARSET|AXIS-VERSION)="': "a PC-Axis file",
    rb"\xe2\x9b\xbe gt": "a graph-tool file",
    rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]": "an R data file (RDS or RData)",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or NetCDF file",
    rb"SQLite format 3": "an SQLite database",
    rb"(?:ARROW1|FEA1)\0": "an Arrow (Feather) file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"\x80[\x02-\x05][\x95c}\](]": "a Python pickle, which is not safe to load",
    rb"\0\0\x27\x0a": "a shapefile",
}
_REFUSED = (
    (_NO_DATA, "Give the network as CSV or GraphML."),
    (_ARCHIVES, "Unpack it, and name the files to read."),
    (_OTHER_FORMATS, "That format is not read: export the network as CSV or GraphML."),
)
_OPENING_BYTES = 2**16
_PACKED = re.compile(r"\.(gz|bz2|xz|zip)$", re.I)


def plain_name(name: str) -> PurePath:
    """A file's name without the suffix of its packing."""
    return PurePath(_PACKED.sub("", name))


def read_path(path: Path, options: Options, log: Log) -> list[Piece | Dense]:
    origin = str(path)
    file = File(origin, unpack.first_bytes(path, _OPENING_BYTES), plain_name(origin).suffix.lower())
    found = _by_content(bytes(file.data), text=False)
    if found and found.in_place:
        return _read_as(found, replace(file, path=path), options, log)
    plain = not (found or options.encoding or is_binary(bytes(file.data)))
    mapped = unpack.mapped_text(path, delimited.LARGE) if plain else None
    if mapped is not None and (found := _text_format(file)).in_place:
        return _read_as(found, replace(file, data=mapped), options, log)
    return read_bytes(replace(file, data=unpack.file_bytes(path)), options, log)


def read_bytes(file: File, options: Options, log: Log) -> list[Piece | Dense]:
    data = bytes(file.data)
    if data.startswith(unpack.ZIP):
        inside = [member.filename for member in unpack.members(data, file.origin)]
        listing = "\n".join(["PK", *inside]).encode(errors="replace")
        if found := _by_content(listing, text=False):
            return _read_as(found, file, options, log)
        _refuse_by_name(listing, file.origin)
        name, data = unpack.only_member(data, file.origin)
        file = File(file.origin, data, PurePath(name).suffix.lower())
    if found := _by_content(data[:_OPENING_BYTES], text=False):
        return _read_as(found, file, options, log)
    _refuse_by_name(data[:_OPENING_BYTES], file.origin)
    data = to_utf8(data, file.origin, options.encoding, log, options.column_names())
    file = replace(file, data=data)
    return _read_as(_text_format(file), file, options, log)


def _by_content(opening: bytes, text: bool) -> Format | None:
    flags = re.S | (re.I if text else re.NOFLAG)
    return next(
        (f for f in FORMATS if f.text == text and re.match(f.opening, opening, flags)), None
    )


def _text_format(file: File) -> Format:
    opening = file.data[:_OPENING_BYTES].removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
    _refuse_by_name(opening, file.origin)
    by_name = (one for one in FORMATS if file.suffix in one.suffixes)
    return _by_content(opening, text=True) or next(by_name, _TABLE)


def _refuse_by_name(opening: bytes, origin: str) -> None:
    for kinds, fix in _REFUSED:
        for pattern, what in kinds.items():
            if re.match(pattern, opening, re.I | re.S):
                raise InputError(f"{origin}: This is {what}. {fix}")


def _read_as(found: Format, file: File, options: Options, log: Log) -> list[Piece | Dense]:
    if found.module != "workbook":
        options.refuse(file.origin, "not a workbook", "sheet")
    return list(import_module(f"{__package__}.{found.module}").read(file, options, log))
