"""The formats that are read, and those that are refused by name.

A file goes by its content first, and then by its name. Text that is nothing else is a table.

A pattern asks for marks that no table would have by chance, in its names or its comments. Every
repetition that could be tried in many ways is possessive (`*+`, `++`), so the time is linear.
"""

import re
from dataclasses import replace
from importlib import import_module
from pathlib import Path, PurePath
from typing import NamedTuple

from mdsbm_jax.errors import InputError
from mdsbm_jax.readers.formats import delimited
from mdsbm_jax.readers.formats.konect_snap import SNAP_DIRECTION
from mdsbm_jax.readers.pieces import Dense, File, Log, Piece, ReadOptions
from mdsbm_jax.readers.text import unpack
from mdsbm_jax.readers.text.decoding import is_binary, to_utf8


class Format(NamedTuple):
    reader: str  # "module.function" in this folder, which takes (file, options, log)
    opening: bytes  # a pattern for how the content starts; a zip archive lists its members
    suffixes: tuple[str, ...] = ()  # for text that no pattern recognises
    text: bool = True  # it is handed over as UTF-8
    in_place: bool = False  # a file on disk is handed over unread, or as text in a memory map
    memory: int = unpack.MEMORY_PER_BYTE  # what reading can take, in multiples of the file's size


_LISTING = "PK\0"  # how the list of a zip archive's members starts, as no text can
_WORKBOOK = rb"\xd0\xcf\x11\xe0|PK\0.*\n(?:xl/workbook\.|content\.xml)"
_STATA = rb"<stata_dta><header>|[\x68-\x73][\x01\x02]\x01\x00"
_COMMENTS = rb"(?:\s++|[%#`][^\n]*+)*+"
_NUMBERED_ROWS = _COMMENTS + rb"\d++[ \t]++\d++(?:\s|\Z)"
_XML = rb"(?:\s++|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*+>)*+"
_ROOT = rb"(?:\s*+/?>|\s++[\w:]++\s*+=)"  # what follows the name of an element
_GEXF = _XML + rb"<(?:\w++:)?gexf" + _ROOT
_GRAPHML = rb"\s*+<(?:\?xml\s|!--|!DOCTYPE\s|(?:\w++:)?graphml%b)" % _ROOT
# Keys with values may come before the graph, which starts with a key or is empty.
_GML = rb'%b(?:\w++\s++(?:"[^"]*+"|[\d.]++)%b)*+graph%b\[' % ((_COMMENTS,) * 3)
_GML += _COMMENTS + rb'(?:[a-z_]\w*+[\s\["]|\]|\Z)'
# These three can look like comments, so they count only above rows of numbered nodes.
_MATRIX_MARKET = rb"\s*+(?:%%MatrixMarket\b|%++ ?MatrixMarket[ \t]++matrix\s[^\n]*+"
_MATRIX_MARKET += _NUMBERED_ROWS + rb")"
_KONECT = rb"% ?(?:a?sym|bip)(?:[ \t]++(?:\w*weighted|\w*signed|positive|dynamic|rating))?"
_SNAP = rb"(?=%b)(?=(?:[#`][^\n]*+\s++)*?# ?(?:Nodes: *+\d|FromNodeId\s))" % _NUMBERED_ROWS
_SNAP += rb"(?:[#`][^\n]*+\s++)*?" + SNAP_DIRECTION
# A section's keyword has its line to itself, apart from a count.
_PAJEK = rb"(?:\*network\s.*?(?<=\n)[ \t]*+)?\*(?:vertices[ \t]++\d|"
_PAJEK += rb"(?:vertices|links|intra|multilayer|multiplex)[ \t\d]*+[\n#])"
# A section that gives the type, or a layer's direction, or else one of actors before the edges.
_MULTINET = rb"(?:.*\n)?[ \t]*+(?:(?-i:#TYPE|# TYPE[ \t]*+\n)\s*+multi(?:plex|layer)[ \t]*+\n|"
_MULTINET += rb"(?-i:# ?LAYERS)[ \t]*+\n\s*+[^\n#,]++,[ \t]*+(?:un)?directed\b)|"
_MULTINET += rb"(?:\s++|--[^\n]*+)*+(?-i:#(?:ACTOR|VERTI|NODE|EDGE )[A-Z ]*+\n.*\n#EDGES\s)"
_DOT = rb"(?:\s++|/\*.*?\*/|//[^\n]*+)*+(?:strict\s++)?(?:di)?graph\s*+"
_DOT += rb'(?:\w++|"[^"\n]*+")?\s*+\{.*[=;}]'

FORMATS = (
    Format("numpy_files.read_npy", rb"\x93NUMPY", text=False, in_place=True),
    Format("numpy_files.read_npz", rb"PK\0(?:\n[^\n]*\.npy)++\Z", text=False),
    Format("parquet.read_parquet", rb"PAR1\x15", text=False, in_place=True),
    Format("workbook.read_workbook", _WORKBOOK, text=False),
    Format("stata_spss.read_stata", _STATA, text=False),
    Format("stata_spss.read_spss", rb"\$FL[23].{60}[\0\x02\x03]\0\0", text=False),
    Format("xml_graphs.read_gexf", _GEXF, (".gexf",), memory=13),
    Format("xml_graphs.read_graphml", _GRAPHML, (".graphml",), memory=13),
    Format("gml.read_gml", _GML, (".gml",), memory=13),
    Format("matrix_market.read_matrix_market", _MATRIX_MARKET, memory=13),
    Format("konect_snap.read_konect", _KONECT + rb"[ \t]*+\n" + _NUMBERED_ROWS),
    Format("konect_snap.read_snap", _SNAP, in_place=True),
    Format("pajek.read_pajek", _COMMENTS + _PAJEK, (".net", ".paj")),
    Format("multinet.read_multinet", _MULTINET, (".mpx",)),
)
_TABLE = Format("delimited.read_delimited", b"", in_place=True)

_NO_DATA = {
    rb"\s*+<(?:!doctype html|html[\s>].*</)": "a web page, perhaps from a download that failed",
    rb"version https://git-lfs\.": "a Git LFS pointer: `git lfs pull` fetches the data",
    rb"%PDF-\d\.\d[ ]*+[\r\n]": "a PDF document",
    rb"PK\0.*\n(?:word/document|ppt/presentation)\.xml": "a Word or PowerPoint document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a[^\0]*+\0": "a picture",
}
_ARCHIVES = {
    rb".{257}ustar {0,2}\0": "a tar archive",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\x28\xb5\x2f\xfd": "Zstandard data",
}
_OTHER_FORMATS = {
    rb'\s*+(?:\[\s*+)?\{\s*+"(?:[^"\\]|\\.)*+"\s*+:': "JSON",
    rb"\s*+dl[\s,]++(?:n[rcm]?|format)\b[ \t]*+(?:=|\d.*\ndata\b)": "a UCINET DL file",
    rb"\s*+<NUMBER OF (?:ZONES|NODES)>": "a TNTP file",
    rb"\s*+\*(?:node|tie) data[ \t]*+[\r\n]": "a Netdraw VNA file",
    rb"\s*+(?:node|edge)def>": "a GUESS GDF file",
    _DOT: "a Graphviz DOT file",
    _COMMENTS + rb"LEDA\.GRAPH[ \t]*+[\r\n]": "a LEDA file",
    rb"(?:c\b[^\n]*+\s++)*+p (?:edge|col|sp|max|min|asn) \d++ \d++\s++[acen]\s": "a DIMACS file",
    rb'\s*+\(tlp "': "a Tulip file",
    rb'(?:CHARSET|AXIS-VERSION)="': "a PC-Axis file",
    rb"\xe2\x9b\xbe gt\x01": "a graph-tool file",
    rb"RD[ABX][23]\n[ABX]\n|X\n\0\0\0[\x02\x03]": "an R data file (RDS or RData)",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or NetCDF file",
    rb"SQLite format 3\0": "an SQLite database",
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


def read_path(path: Path, options: ReadOptions, log: Log) -> list[Piece | Dense]:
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


def read_bytes(file: File, options: ReadOptions, log: Log) -> list[Piece | Dense]:
    data = bytes(file.data)
    if data.startswith(unpack.ZIP):
        inside = [member.filename for member in unpack.members(data, file.origin)]
        listing = "\n".join([_LISTING, *inside]).encode(errors="replace")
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
    fitting = (one for one in FORMATS if one.text == text and re.match(one.opening, opening, flags))
    return next(fitting, None)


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


def _read_as(found: Format, file: File, options: ReadOptions, log: Log) -> list[Piece | Dense]:
    if found.reader != "workbook.read_workbook":
        options.refuse(file.origin, "not a workbook", "sheet")
    if found.memory > unpack.MEMORY_PER_BYTE:
        unpack.require_size(file.origin, len(file.data), memory_per_byte=found.memory)
    module, function = found.reader.split(".")
    return list(getattr(import_module(f"{__package__}.{module}"), function)(file, options, log))
